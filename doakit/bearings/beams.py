"""A beam on one source, with nulls on the others."""

import numpy as np
from numpy.typing import ArrayLike

from doakit.array import Array
from doakit.errors import InputError
from doakit.frame import Frame

_NOISE_EDGE = 1.2  # margin over the largest eigenvalue that noise alone gives, (1 + √(M/N))² (Marchenko and Pastur)
_SAME_WAVE = 0.999  # a null on a wave this like the wanted one would cost 27 dB of noise
# Relative errors of a steering vector, as from 1° and 17° of phase. A greater one is taken for another direction.
_LEAST_ERROR, _MOST_ERROR = 0.02, 0.3
_ERROR_MARGIN = 4.0  # on the squared error, of which the noise subspace gives only a rough measure
_LOADING = 1e-10  # of the mean eigenvalue, for samples with no noise


def beamform(
    x: ArrayLike | Frame, array: Array, azimuth: float, nulls: ArrayLike = (), *, elevation: float = 0.0
) -> np.ndarray:
    """The signal from one direction, (samples,), with every other source nulled as far as the array allows.

    Args:
        x: (channels, samples), or a `Frame`.
        azimuth, elevation: Of the wanted source, in degrees.
        nulls: Azimuths to null in any case. Sources that are on the air are nulled without being named, but an echo
            of the wanted signal must be named, or it cancels the signal.
    """
    if not isinstance(array, Array):
        raise InputError(f"Give the array as a doakit.Array; got {type(array).__name__}.")
    samples = np.asarray(x.samples if isinstance(x, Frame) else x)
    if samples.ndim != 2 or len(samples) != len(array) or samples.dtype.kind not in "cfiu" or not samples.size:
        raise InputError(f"Give samples as ({len(array)}, samples), a row for each element; got {samples.shape}.")
    if not np.isfinite(samples).all():
        raise InputError("The samples hold NaN or infinity. Leave those out.")
    wide = samples.astype(complex, copy=False)
    weights = beam_weights(wide @ wide.conj().T / wide.shape[1], wide.shape[1], array, azimuth, nulls, elevation)
    return weights.conj().astype(np.result_type(samples, np.complex64)) @ samples


def beam_weights(
    covariance: np.ndarray,
    snapshots: float,
    array: Array,
    azimuth: float,
    nulls: ArrayLike = (),
    elevation: float = 0.0,
) -> np.ndarray:
    """w, for the beam wᴴx. The signal comes out with its amplitude at one element."""
    try:
        direction, others = np.array([azimuth, elevation], float), np.ravel(np.asarray(nulls, float))
    except (TypeError, ValueError):
        direction = others = np.full(2, np.nan)
    if not np.isfinite([*direction, *others]).all():
        raise InputError(f"Give one azimuth and a list of nulls, in degrees; got {azimuth!r} and {nulls!r}.")
    wanted, unwanted = array.steering(*direction), array.steering(others)
    free = _clear_of(unwanted, wanted)
    if snapshots < len(array) or not covariance.any():  # nothing to adapt to
        return free @ (free.conj().T @ wanted) / np.linalg.norm(free.conj().T @ wanted) ** 2
    weights, noise_space = _adapted(covariance, snapshots, wanted)
    # The samples know where a source is better than its azimuth does, so one that they have nulled needs no more.
    on_the_air = np.linalg.norm(noise_space.conj().T @ unwanted, axis=0) < _MOST_ERROR * np.linalg.norm(
        unwanted, axis=0
    )
    nulled = np.abs(weights.conj() @ unwanted) < _MOST_ERROR * np.linalg.norm(weights)
    if (on_the_air & nulled).all():
        return weights
    free = _clear_of(unwanted[:, ~(on_the_air & nulled)], wanted)
    return free @ _adapted(free.conj().T @ covariance @ free, snapshots, free.conj().T @ wanted)[0]


def _adapted(covariance: np.ndarray, snapshots: float, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The minimum-variance weights R⁻¹â / aᴴR⁻¹â, and the noise subspace.

    R⁻¹ magnifies the steering vector's error ε along the weak eigenvectors, which cancels the signal. So each
    component is shrunk to âᵢ = aᵢ vᵢ / (vᵢ + ε²), where vᵢ is how large the true one can be for a signal of power p:
    λᵢ / p, for the eigenvalue λᵢ less the noise, and less again by λᵢ / Mp where the signal outweighs λᵢ.
    """
    values, vectors = np.linalg.eigh(covariance)
    values = np.maximum(values, _LOADING * abs(values[-1]) + 1e-300)
    noise = _noise_count(values, snapshots)
    values[:noise] = floor = values[:noise].mean()
    parts = vectors.conj().T @ wanted
    shares = np.abs(parts) ** 2 / np.vdot(parts, parts).real
    # What a has in the noise subspace measures ε. If that is much, the signal is too weak to show, or to cancel itself.
    if (outside := shares[:noise].sum()) < _MOST_ERROR**2:
        error = max(outside / noise, _LEAST_ERROR**2 / len(values))
        own = _own_power(values, shares, outside + _ERROR_MARGIN * error)
        above = (values - floor * (noise > 1)) / own  # a lone least eigenvalue may be a signal's
        possible = above * np.minimum(above, 1)
        parts = parts * possible / (possible + _ERROR_MARGIN * error)
    weights = vectors @ (parts / values)
    return weights / np.vdot(wanted, weights), vectors[:, :noise]


def _own_power(values: np.ndarray, shares: np.ndarray, distance: float) -> float:
    """Mp, the most for a wave within a squared `distance` of the steering vector (Li, Stoica and Wang, 2003)."""
    loadings = np.geomspace(values[0] / 100, values[-1] * 100, 200)[:, None]
    kept = values / (values + loadings)
    kept = kept[np.abs((1 - kept) ** 2 @ shares - distance).argmin()] ** 2 * shares
    return float(kept.sum() / (kept / values).sum())


def _clear_of(unwanted: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span the weights which null these steering vectors."""
    size, count = unwanted.shape
    if not count:
        return np.eye(size)
    vectors, sizes, _ = np.linalg.svd(unwanted)
    free = vectors[:, np.count_nonzero(sizes > 1e-9 * sizes[0]) :]
    if not free.size:
        raise InputError(f"{size} elements can hold at most {size - 1} nulls; got {count}.")
    if np.linalg.norm(free.conj().T @ wanted) ** 2 < (1 - _SAME_WAVE**2) * np.linalg.norm(wanted) ** 2:
        raise InputError("The array cannot tell the wanted direction from the nulls. Leave out the nearest null.")
    return free


def _noise_count(values: np.ndarray, snapshots: float) -> int:
    """How many of the ascending eigenvalues lie no further apart than those of white noise."""
    for count in range(len(values), 1, -1):
        if values[count - 1] <= _NOISE_EDGE * (1 + np.sqrt(count / snapshots)) ** 2 * values[:count].mean():
            return count
    return 1
