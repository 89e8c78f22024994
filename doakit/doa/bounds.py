"""Cramér–Rao bounds on azimuth."""

import numpy as np
from numpy.typing import ArrayLike

from doakit.array import Array
from doakit.errors import InputError, look_up
from doakit.response import direction, plane_wave


def bound(
    array: Array,
    azimuth: ArrayLike,
    source_covariance: ArrayLike,
    noise: float,
    snapshots: int,
    *,
    kind: str = "stochastic",
    elevation: ArrayLike = 0.0,
) -> np.ndarray:
    """The least standard deviation of an unbiased azimuth estimate, in degrees: (K,), infinite where none exists.

    The deterministic information is (2N/σ²) Re[(Dᴴ P⊥ D) ⊙ Sᵀ], with D the derivatives of the array's response, P⊥ the
    projection off its steering vectors and S the source covariance. The stochastic one has S Aᴴ R⁻¹ A S for S.
    P. Stoica and A. Nehorai, "Performance study of conditional and unconditional direction-of-arrival estimation",
    IEEE Trans. ASSP 38(10), 1990.

    Args:
        azimuth: The K sources, in degrees.
        source_covariance: (K, K), or the powers of independent sources. Its phases refer to element 0.
        noise: Noise power per element.
        kind: "stochastic" (Gaussian sources of unknown covariance), "deterministic" (unknown waveforms) or
            "uncorrelated" (Gaussian sources known to be independent, which may outnumber the elements).
        elevation: The sources' known elevations.
    """
    information = look_up(_KINDS, kind, "kind of bound")
    azimuth = np.atleast_1d(np.asarray(azimuth, dtype=float))
    sources = np.asarray(source_covariance)
    if sources.ndim < 2 and sources.size in (1, len(azimuth)):
        sources = np.eye(len(azimuth)) * sources
    if azimuth.ndim != 1 or sources.shape != (len(azimuth),) * 2:
        raise InputError(f"{azimuth.size} azimuths need as many powers, or a square covariance; got {sources.shape}.")
    if not azimuth.size or np.size(elevation) not in (1, len(azimuth)) or not np.isfinite(azimuth + elevation).all():
        raise InputError("Give at least one azimuth, all finite, and one elevation for all or one for each.")
    if not (np.isfinite(sources).all() and np.all(sources.diagonal().real > 0)):
        raise InputError(f"The sources' powers must be positive and finite; got {sources.diagonal().real}.")
    if not (noise > 0 and snapshots > 0):
        raise InputError(f"The noise power and the snapshots must be positive; got {noise} and {snapshots}.")

    reference = plane_wave(array.positions[0], direction(azimuth, elevation))
    steering = array.steering(azimuth, elevation) / reference
    slopes = array.response.derivatives(azimuth, elevation)[0] / reference
    values, vectors = np.linalg.eigh(snapshots * information(steering, slopes, sources, noise))
    # What an angle would have alone sets the scale below which information is rounding error.
    least = 1e-14 * max(values[-1], snapshots * np.abs(sources).max() / noise)
    variances = (vectors**2 / np.maximum(values, least)).sum(axis=1)[: len(azimuth)]
    return np.where(variances * least > 1e-3, np.inf, np.degrees(np.sqrt(variances)))


def _deterministic(steering: np.ndarray, slopes: np.ndarray, sources: np.ndarray, noise: float) -> np.ndarray:
    unexplained = slopes - steering @ np.linalg.pinv(steering) @ slopes
    return 2 / noise * (unexplained.conj().T @ unexplained * sources.T).real


def _stochastic(steering: np.ndarray, slopes: np.ndarray, sources: np.ndarray, noise: float) -> np.ndarray:
    seen = steering @ sources
    covariance = seen @ steering.conj().T + noise * np.eye(len(steering))
    return _deterministic(steering, slopes, seen.conj().T @ np.linalg.solve(covariance, seen), noise)


def _uncorrelated(steering: np.ndarray, slopes: np.ndarray, sources: np.ndarray, noise: float) -> np.ndarray:
    jacobian = whitened_jacobian(steering, slopes, sources.diagonal().real, noise)[0]
    angles, nuisance = np.split(jacobian, [steering.shape[1]], axis=1)
    nuisance = nuisance / np.linalg.norm(nuisance, axis=0)
    unexplained = angles - nuisance @ np.linalg.lstsq(nuisance, angles)[0]
    return unexplained.T @ unexplained


def whitened_jacobian(
    steering: np.ndarray, slopes: np.ndarray, powers: np.ndarray, noise: float
) -> tuple[np.ndarray, np.ndarray]:
    """For R = A diag(p) Aᴴ + σ² I: the derivatives of W R Wᴴ by angles, powers and noise, and the whitener W.

    Each derivative is a column of `as_real` numbers, so Jᵀ J is one snapshot's Fisher information.
    """
    model = (steering * powers) @ steering.conj().T + noise * np.eye(len(steering))
    whitener = np.linalg.inv(np.linalg.cholesky(model))
    waves, turns = (whitener @ steering).T, (whitener @ slopes * powers).T
    by_angle = turns[:, :, None] * waves[:, None].conj()
    by_power = waves[:, :, None] * waves[:, None].conj()
    derivatives = [*(by_angle + by_angle.conj().swapaxes(1, 2)), *by_power, whitener @ whitener.conj().T]
    return as_real(np.array(derivatives)).T, whitener


def as_real(hermitian: np.ndarray) -> np.ndarray:
    """Hermitian matrices (..., M, M) as M² real numbers with the same inner products."""
    return (hermitian.real + hermitian.imag).reshape(*hermitian.shape[:-2], -1)


_KINDS = {"stochastic": _stochastic, "deterministic": _deterministic, "uncorrelated": _uncorrelated}
