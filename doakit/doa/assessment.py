"""Error bars, powers and figures of the fit for found directions, under each model of the sources."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from doakit.doa.bounds import as_real, whitened_jacobian
from doakit.doa.search import Search
from doakit.doa.subspace import Eigensystem, thresholds, too_few
from doakit.kernels.assess import FOUND, LEFT_OUT, MISFIT, WEAKEST, assess

DETECTABLE = 12.0  # log likelihood ratio that the best peak of noise alone seldom reaches
TOLERATED_MISFIT = 0.05  # share of the signal power that paths of one signal may leave, as errors of 13° r.m.s. would

Assessment = tuple[np.ndarray, np.ndarray]  # per source and per frame, in the rows that the kernel names


@dataclass(frozen=True, eq=False)
class Model:
    """What the sources are taken to be, the misfit that is borne, and what to say when the data contradict it."""

    assess: Callable[[Search, Eigensystem, np.ndarray], Assessment]
    tolerated: float
    poor_fit: str
    more_signals: str = "The data hold more independent signals than the sources reported."

    def fits(self, per_frame: np.ndarray, sources: int) -> bool:
        """Whether in one frame all sources were found, and they account for the data."""
        figures = per_frame[:, 0]
        return bool(figures[FOUND] == sources and figures[MISFIT] <= self.tolerated and figures[LEFT_OUT] <= 0.1)

    def is_sure(self, per_frame: np.ndarray, sources: int) -> bool:
        """Whether they fit, and noise could have made none of them."""
        return self.fits(per_frame, sources) and per_frame[WEAKEST, 0] >= DETECTABLE


def _by_kernel(in_phase: bool, search: Search, data: Eigensystem, directions: np.ndarray) -> Assessment:
    positions = search.positions - search.positions[0] if in_phase else search.positions
    _, values, vectors, snapshots, _, _ = data
    limits, wide = thresholds(len(positions), snapshots), True if len(values) > 1 else None
    few = too_few(len(positions), snapshots)
    per_source, per_frame = assess(
        positions,
        search.gains,
        search.limits,
        directions,
        values,
        vectors,
        limits,
        float(snapshots),
        few,
        search.error,
        in_phase,
        wide,
    )
    if in_phase and few:  # the noise is unknown, so a small misfit means nothing
        per_frame[MISFIT] *= per_frame[MISFIT] > TOLERATED_MISFIT
    return per_source, per_frame


def _uncorrelated(search: Search, data: Eigensystem, directions: np.ndarray) -> Assessment:
    """Independent sources on a line, however many: the same error bar, from the fit of the whole covariance."""
    frames, sources, _ = directions.shape
    per_source, per_frame = np.full((6, frames, sources), np.nan), np.zeros((8, frames))
    for frame, sines in enumerate(directions[..., 0]):
        sines = sines[~np.isnan(sines)]
        sines = sines[np.argsort(search.azimuth(sines))]
        scale, level = data.values[frame].mean(), np.zeros(len(sines))
        spread, ratios, powers, noise, misfit = _fit_powers(
            search, data.covariance[frame] / scale, data.snapshots, sines
        )
        std = np.degrees(np.minimum(spread / np.sqrt(np.maximum(1 - sines**2, 1e-30)), np.sqrt(2 * spread)))
        per_source[:, frame, : len(sines)] = (
            search.azimuth(sines),
            level,
            std.clip(0, 180),
            level,
            powers * scale,
            ratios,
        )
        clearances = np.minimum(sines - search.limits[2], search.limits[3] - sines) / spread
        least = (figures.min(initial=np.inf) for figures in (ratios, clearances))
        per_frame[:, frame] = noise * scale, misfit, sources, 0.0, len(sines), np.inf, *least
    return per_source, per_frame


_NOT_IN_PHASE = "The data contradict MV-SVD's assumption that all paths are in phase at element 0"

PLANE_WAVES = Model(
    partial(_by_kernel, False),
    TOLERATED_MISFIT,
    "The sources reported explain the data poorly, as with further paths or an array that is not as described. Check "
    "the calibration, the channel order, the geometry and the elements' patterns.",
)
IN_PHASE = Model(
    partial(_by_kernel, True),
    0.0,
    f"{_NOT_IN_PHASE}, or the count is too low. The bearings may be wrong: use auto.",
    f"{_NOT_IN_PHASE}: they hold independent signals. Use auto.",
)
UNCORRELATED = Model(
    _uncorrelated, 0.0, "The data do not fit independent sources in these directions, as the coarray needs."
)


def _fit_powers(
    search: Search, covariance: np.ndarray, snapshots: int, sines: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float, float]:
    """Each sine's deviation, log likelihood ratio and power; the noise; and the share of R that does not fit."""
    count, size = len(sines), search.size
    steering = search.steering(sines[:, None]).T
    terms = as_real(np.array([*(np.outer(wave, wave.conj()) for wave in steering.T), np.eye(size)])).T
    levels = np.linalg.lstsq(terms, as_real(covariance))[0]
    unexplained = np.linalg.norm(as_real(covariance) - terms @ levels) / np.linalg.norm(covariance)
    # Plain least squares gives weak levels poorly, so weighted steps follow.
    levels = np.maximum(levels, 1e-2)
    for _ in range(4):
        jacobian, whitener = whitened_jacobian(
            steering, 2j * np.pi * search.positions * steering, levels[:-1], levels[-1]
        )
        residual = as_real(whitener @ covariance @ whitener.conj().T - np.eye(size))
        inverse = np.linalg.pinv(jacobian / (norms := np.linalg.norm(jacobian, axis=0))) / norms[:, None]
        step = inverse @ residual
        levels = np.maximum(levels + step[count:], levels / 10)
    cost, left = snapshots * np.sum((residual - jacobian @ step) ** 2), max(size**2 - 2 * count - 1, 1)
    poor = cost > left + 4.4 * np.sqrt(left) + 6
    variance = np.sum(inverse[:count] ** 2, axis=1) / snapshots * (cost / left if poor else 1.0)
    likelihood = 1 / (2 * variance * (2 * np.pi) ** 2 * np.mean(search.positions**2))
    return np.sqrt(variance + step[:count] ** 2), likelihood, levels[:-1], levels[-1], poor * max(unexplained, 1e-6)
