"""Telling signals from noise that is not white across the array: unequal, diffuse, or known from a recording."""

from statistics import median
from typing import Any

import numpy as np

from doakit.array import Array
from doakit.doa.fitting import CLEAR, DISTORTED
from doakit.doa.search import Search
from doakit.doa.subspace import Eigensystem, decompose, rank_of
from doakit.errors import InputError
from doakit.frame import Frame
from doakit.observation import Observation
from doakit.signals.independence import correlation_time
from doakit.signals.observing import observe

CLEAR_ALONE = 1.5  # CLEAR for the first eigenvalue, which only noise that the channels share could imitate
_DISPERSION = 0.01  # share of a signal that delays and drift between the channels may put in a second eigenvalue
_UNEVEN_NOISE = 2.5  # ratio within which the noise eigenvalues of a real receiver lie

_SCORING_STEPS = 6  # Fisher's scoring converges in three or four
_SETTLED = 0.02  # relative change of the levels, in units of their scatter, at which it stops
_MOST_FACTORS = 8  # more signals than this are not sought among unequal noise levels
_DIFFUSE = 0.85  # share of the noise's pattern that a diffuse field must explain; errors of 20° leave this much
_LARGEST = 512  # elements up to which it is looked for; beyond, that would take longer than all the rest
_SINGULAR = 1e-10  # least eigenvalue over the largest, below which a recording of noise cannot be inverted


def over_distortion(data: Eigensystem) -> int:
    """The rank, less the eigenvalues that are both barely above the noise and far below the strongest."""
    values, rank = data.values[0, : data.snapshots], rank_of(data.values, data.snapshots)
    noise = values[rank:].mean()
    faint = (values < DISTORTED * noise) & (values - noise < _DISPERSION * (values[0] - noise))
    return min(int(np.sum(~faint[:rank])), data.vectors.shape[1])


def signals_over_noise(data: Eigensystem, rank: int) -> tuple[Eigensystem, int]:
    """The data with the noise made equal, and how many of the `rank` eigenvalues above white noise are then signals."""
    data, rank = with_equal_noise(data, rank)
    rank = min(rank, over_distortion(data))
    if rank > max(2, data.values.shape[1] // 3):  # the tail of noise that is not white passes for many signals
        rank = min(rank, _rank_over_uneven_noise(data.values[0, : data.snapshots]))
    return data, rank


def _rank_over_uneven_noise(values: np.ndarray) -> int:
    """How many eigenvalues stand out from the scatter of the lowest ones, where the noise is not quite white."""
    floor = values[values < _UNEVEN_NOISE * values[-1]].tolist()
    middle = median(floor)
    limit = min(middle + 6 * median(abs(value - middle) for value in floor), floor[0]) * (1 + 1e-9)
    return max(1, int(np.sum(values > limit)))


def clear_signals(data: Eigensystem, rank: int) -> int:
    """How many signals are sources however poorly waves fit them."""
    values, samples = data.values[0, : data.snapshots], data.observations[0].samples
    if rank > 1 and samples is not None and samples.shape[1] < (rank + 1) * correlation_time(samples[:8, :1024]):
        return 0  # noise in a band so narrow that it has this few snapshots would look the same
    clear = [k + 1 for k in range(1, rank) if values[k] > max(CLEAR * values[k + 1 :].mean(), _DISPERSION * values[0])]
    return max(clear, default=int(values[0] > CLEAR_ALONE * values[1:].mean()))


def with_equal_noise(data: Eigensystem, rank: int, least: int = 0) -> tuple[Eigensystem, int]:
    """Factor analysis: the fewest signals k with R = L Lᴴ + diag(d), and the data with d made equal.

    D^−½ R D^−½ must then pass the test for white noise. Only a k that leaves the model something to check is tried.
    D. N. Lawley and A. E. Maxwell, "Factor analysis as a statistical method", 1971.
    """
    r, size = data.covariance[0], data.values.shape[1]
    for signals in range(least, min(rank, _MOST_FACTORS + 1)):
        if (size - signals) ** 2 <= size or data.snapshots < 2 * size:
            break
        if data.values[0, signals] > 2 * r.diagonal().real.max():
            continue  # no channel's noise could make so large an eigenvalue
        levels, values = _noise_levels(r, signals, data.values[0, signals:].mean(), data.snapshots)
        if rank_of(values, data.snapshots) <= signals:
            equal = (r + np.diag(levels.max() - levels))[None]
            values, vectors = decompose(equal, data.vectors.shape[1])
            return data._replace(covariance=equal, values=values, vectors=vectors), signals
    return data, rank


def _noise_levels(r: np.ndarray, signals: int, start: float, snapshots: int) -> tuple[np.ndarray, np.ndarray]:
    """d, and the eigenvalues of D^−½ R D^−½. Each step solves |P|² δ = diag(P (R − I) P), P projecting on the noise."""
    size = len(r)
    levels = np.full(size, start) if signals else r.diagonal().real + 1e-12 * start
    for _ in range(_SCORING_STEPS):
        scale = levels**-0.5
        values, vectors = decompose((r * scale * scale[:, None])[None], size)
        noise = vectors[0, signals:]
        excess = (values[0, signals:] - 1) @ np.abs(noise) ** 2
        change = np.linalg.solve(np.abs(noise.T @ noise.conj()) ** 2 + 1e-6 * np.eye(size), excess)
        if np.abs(change).max() ** 2 * snapshots < _SETTLED * size:
            break
        levels = levels * np.clip(1 + change, 0.3, 3.0)
    return levels, values


def is_diffuse(search: Search, data: Eigensystem, directions: np.ndarray) -> bool:
    """Whether what these sources leave of R is noise from all round the horizon, or from all over the sphere.

    Between elements d apart its correlation is J₀(2πd) or sinc(2d). That must explain more than a further source could.
    """
    from scipy.special import j0

    size, positions = search.size, search.array.positions
    if not 3 + len(directions) <= size <= _LARGEST:
        return False
    others = np.linalg.svd(search.steering(directions).T, full_matrices=True)[0][:, len(directions) :]

    def pattern(matrix: np.ndarray) -> np.ndarray:
        seen = others.conj().T @ matrix @ others
        seen = seen - np.trace(seen) / len(seen) * np.eye(len(seen))
        return seen / (np.linalg.norm(seen) + 1e-12 * np.linalg.norm(matrix))

    found, distances = pattern(data.covariance[0]), np.linalg.norm(positions[:, None] - positions, axis=2)
    likeness = max(np.vdot(pattern(field), found).real for field in (j0(2 * np.pi * distances), np.sinc(2 * distances)))
    by_a_source = np.linalg.eigvalsh(found)[-1] ** 2 * len(found) / (len(found) - 1)
    return likeness > 0 and likeness**2 > max(_DIFFUSE, by_a_source)


def whitener(noise: Any, array: Array) -> tuple[np.ndarray, float]:
    """W with W Q Wᴴ white and of Q's mean power, for a recording of noise with covariance Q; and its snapshots."""
    if not isinstance(noise, Observation):
        noise = observe(noise if isinstance(noise, Frame) else np.asarray(noise), array)
    if noise.covariance.shape != (len(array),) * 2:
        raise InputError(f"The noise was recorded on {len(noise.covariance)} channels, and the array has {len(array)}.")
    values, vectors = np.linalg.eigh(noise.covariance)
    if noise.independent < 4 * len(array) or values[0] < _SINGULAR * values[-1]:
        raise InputError(
            f"The recording of noise must have noise on every channel, and at least {4 * len(array)} independent "
            f"snapshots; it has {noise.independent:.0f}. Record for longer, with the gain that the signals have."
        )
    return (vectors * np.sqrt(values.mean() / values)) @ vectors.conj().T, noise.independent
