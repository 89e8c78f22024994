"""Fitting a given number of plane waves to a covariance's eigenvectors."""

import math
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from doakit.array import SAME_RESPONSE
from doakit.doa.preprocess import average_backward, smooth
from doakit.doa.search import Pseudospectrum, Search, beam_scan
from doakit.doa.subspace import Eigensystem, decompose, rank_of, thresholds, too_few
from doakit.kernels.fit import CLEAN, first_fits, fit_waves
from doakit.kernels.weights import weigh
from doakit.response import plane_wave

CLEAR = 4.0  # times the noise: no error in the model of the noise makes such an eigenvalue

DISTORTED = 1.25  # times the noise: a strong signal's quantisation and distortion may raise an eigenvalue so far

_RIVAL = 4.6  # a fit is a rival while it is at least a hundredth as likely as the best
_DIFFUSE = 0.3  # share of every eigenvector that point sources leave unexplained in a diffuse field
_FAINT = 4.0  # ratio within which such a field's eigenvalues lie of the noise, and of each other
_WELL_DETERMINED = 50.0  # weight of an eigenvector that noise hardly turns
_ATTEMPTS = 6  # further rounds of starts while a fit stays poor
PLAUSIBLE_ERROR = math.radians(10.0) ** 2  # an element's mean square error in an ordinary, calibrated array
_PROMISING = 8.0  # log likelihood ratio below which no search is large or small enough for a wave to convince
_DISTINCT = 0.85  # likeness of two lobes up to which the coarse grid ranks them rightly
_TYPICAL_ERROR = 0.05**2  # share of a source's power that a calibrated array fails to explain

_MANY = 4  # signals from which MUSIC's peaks are a quicker start than adding the waves one by one

_NOTHING, _NO_STARTS = np.zeros(1), np.empty((1, 0, 1))


class SignalSubspace(NamedTuple):
    """Which of one frame's eigenvectors hold signals, and how well each is known.

    Attributes:
        rank: How many stand above the noise; all that there are if the snapshots are `few`.
        weights: For each that was computed, the reciprocal of its variance.
    """

    rank: int
    noise: float
    weights: np.ndarray
    few: bool

    @classmethod
    def of(cls, search: Search, data: Eigensystem, most: int | None = None) -> Self:
        """Eigenvalues after the first `most` count as noise, however they stand out."""
        weights, size = np.empty(data.vectors.shape[1]), search.size
        limits, most = thresholds(size, data.snapshots), size if most is None else most
        rank, noise = weigh(data.values, 0, limits, float(data.snapshots), search.error, most, weights)
        return cls(min(rank, most), noise, weights, False)

    @classmethod
    def without_noise(cls, data: Eigensystem) -> Self:
        """Every snapshot counts as signal. The noise is unknown, so the weights have only their proportions."""
        count, noise = data.vectors.shape[1], 1e-9 * data.values[0, 0]
        return cls(min(data.snapshots, count), noise, data.values[0, :count] / noise, True)


class Fit(NamedTuple):
    """Directions (K, C), with the eigenvectors and weights that they were fitted to.

    Attributes:
        residuals: The share of each eigenvector that is left unexplained.
        ripples: The part of that which lies in the amplitudes, and not in the phases.
        clean: Whether noise accounts for those.
        rival: Other directions that fit nearly as well, if any were met.
    """

    directions: np.ndarray
    vectors: np.ndarray
    weights: np.ndarray
    residuals: np.ndarray
    ripples: np.ndarray
    clean: bool
    rival: np.ndarray | None = None
    warnings: tuple[str, ...] = ()


def freedom(search: Search, sources: int, vectors: int) -> float:
    """Complex degrees of freedom that a fit leaves in each eigenvector."""
    return search.size - sources - sources * search.coordinates / (2 * vectors)


def no_waves(search: Search, data: Eigensystem, signal: SignalSubspace) -> Fit:
    count = max(signal.rank, 1)
    whole = np.ones(count)
    return Fit(np.empty((0, search.coordinates)), data.vectors[0, :count], signal.weights[:count], whole, whole, False)


def first_directions(search: Search, data: Eigensystem, sources: int | None) -> tuple[np.ndarray, np.ndarray]:
    """One wave for each signal in each frame of a stack, and the figures by which `is_settled` judges them."""
    limits, snapshots = thresholds(search.size, data.snapshots), float(data.snapshots)
    array = search.positions, search.gains, *_grid(search)
    starts = _NO_STARTS
    if (
        search.size > _MANY
        and not search.elevation
        and (rank := sources or rank_of(data.values, data.snapshots)) >= _MANY
    ):
        starts = search.peaks(Pseudospectrum(np.ascontiguousarray(data.vectors[:, :rank]), "signal"), rank)
    return first_fits(*array, data.values, data.vectors, limits, snapshots, search.error, sources or 0, starts)


def is_settled(search: Search, figures: Any, sources: int | None) -> Any:
    """Whether no further start, wave or model of the noise could change a first fit, for one frame or for many.

    Either noise accounts for its residual, or a small error of the array does and one wave more does not help.
    """
    rank, excess, least_weight, residual, last, further = figures
    spare = search.size - rank
    # M − 1 waves fit nearly any eigenvectors, such as those of unequal noise.
    clean = (excess <= CLEAN) & ((spare >= 2) | ((last > CLEAR) & search.is_uniform))
    imperfect = (residual * search.size < PLAUSIBLE_ERROR) & (further < _PROMISING) & (spare >= 2)
    imperfect &= _has_distinct_lobes(search)  # or the wrong one of two would pass for an error
    distinct = (least_weight > _WELL_DETERMINED) & ((rank == 1) | (last > DISTORTED))
    return (distinct & (clean | imperfect)) | ((rank == 0) & (sources is None))


def takes_first_fits(search: Search, snapshots: int) -> bool:
    """Whether the eigenvalues show the noise, and one start is enough."""
    return (search.is_line or _has_distinct_lobes(search)) and not too_few(search.size, snapshots)


def _has_distinct_lobes(search: Search) -> bool:
    return search.is_uniform or search.elevation is not None or search.worst_likeness < _DISTINCT


def first_fit(search: Search, data: Eigensystem, sources: int | None) -> Fit | None:
    """The fit to one frame, if it is settled from a single start. Its residuals are not kept."""
    if not takes_first_fits(search, data.snapshots):
        return None
    directions, per_frame = first_directions(search, data, sources)
    figures = per_frame[:, 0].tolist()
    if not is_settled(search, figures, sources):
        return None
    rank = int(figures[0])
    vectors, powers = data.vectors[0, : rank or 1], data.values[0, : rank or 1]
    return Fit(directions[0, :rank], vectors, powers, _NOTHING, _NOTHING, True)


def best_fit(
    search: Search,
    data: Eigensystem,
    vectors: np.ndarray,
    weights: np.ndarray,
    sources: int,
    start: np.ndarray | None = None,
    thorough: bool = True,
) -> Fit:
    """The least weighted residual over all directions, or only from `start`, which offers some or all of them."""
    if not thorough:
        return _best_from(search, _padded(search, [] if start is None else [start], sources), vectors, weights, 0)
    if search.is_uniform and 4 * sources <= search.size:
        # So few waves on a filled line have one solution, which adding them one by one mostly finds.
        fit = best_fit(search, data, vectors, weights, sources, start, thorough=False)
        if fit.clean and weights[0] > _WELL_DETERMINED:
            return fit
    if sources == len(vectors) > 1 and search.is_uniform:
        # Independent sources on a filled line have one solution, so a start that fits settles it.
        peaks = search.peaks(Pseudospectrum(vectors[None], "signal"), sources)
        if (fit := _best_from(search, peaks, vectors, weights, 0)).clean and weights.min() > _WELL_DETERMINED:
            return fit
    starts = _starts(search, data, vectors, weights, sources, start)
    exchanges = sources if sources > 1 and search.fit_points * search.size * sources**2 < 5e7 else 0
    fit = _best_from(search, starts, vectors, weights, exchanges)
    crowded = search.size < (2 if search.is_uniform else 4) * sources
    for attempt in range(
        _ATTEMPTS if crowded and exchanges and sources > max(2, int(np.sum(weights > _WELL_DETERMINED))) else 0
    ):
        # Many paths on few elements have deep false minima, and from M / 2 paths on even one that fits may be false.
        if (fit.clean or fit.residuals.max() < _TYPICAL_ERROR) and (attempt > 1 or search.size > 2 * sources):
            break
        known = [fit.directions] if fit.rival is None else [fit.directions, fit.rival]
        fit = _best_from(
            search, np.vstack([np.array(known), _scattered(search, sources, attempt)]), vectors, weights, exchanges
        )
    return fit


def _best_from(search: Search, starts: np.ndarray, vectors: np.ndarray, weights: np.ndarray, exchanges: int) -> Fit:
    found, costs, residuals = fit_waves(
        search.positions, search.gains, *_grid(search), starts, vectors, weights, exchanges
    )
    best = int(costs.argmin())
    left = max(len(vectors) * freedom(search, starts.shape[1], len(vectors)), 0.5)
    clean = bool(costs[best] < left + CLEAN * math.sqrt(left) + 3)
    margin = _RIVAL * (1.0 if clean else costs[best] / left)
    rival = _rival(search, found[best], found[costs < costs[best] + margin])
    return Fit(found[best], vectors, weights, residuals[best, 0], residuals[best, 1], clean, rival)


def fit_robustly(
    search: Search,
    data: Eigensystem,
    signal: SignalSubspace,
    sources: int,
    start: np.ndarray | None = None,
    count: int = 0,
    thorough: bool = True,
) -> Fit:
    """Weighted subspace fitting to `count` eigenvectors, by default as many as can hold the sources.

    It minimises Σ wᵢ ‖P⊥ eᵢ‖², with P⊥ the projection off the steering vectors and wᵢ = N (λᵢ − σ²)² / (λᵢ σ²).
    M. Viberg and B. Ottersten, "Sensor array processing based on subspace fitting", IEEE Trans. SP 39(5), 1991.

    An error of the array adds its variance to 1 / wᵢ, as in M. Jansson, A. L. Swindlehurst and B. Ottersten, "Weighted
    subspace fitting for general array error models", IEEE Trans. SP 46(9), 1998. Without that, a second wave would be
    spent on a strong source's error. Where noise does not account for the fit, each residual gives that variance.
    """
    count = count or (signal.rank if signal.few else min(sources, max(signal.rank + 1, 2), data.snapshots))
    vectors, weights = data.vectors[0, :count], signal.weights[:count]
    fit = best_fit(search, data, vectors, weights, sources, start, thorough)
    if signal.few:
        return fit._replace(clean=bool(weights @ fit.residuals < 1e-2))
    if fit.clean or min(count, signal.rank) < 2:
        return fit
    left, typical = max(freedom(search, sources, count), 0.5), 1 / (1 / weights + _TYPICAL_ERROR / search.size)
    levelled = best_fit(search, data, vectors, typical, sources, start, thorough)
    fit = min(fit, levelled, key=lambda fit: np.log(fit.residuals + left / weights).sum())
    weights = 1 / np.maximum(1 / weights, fit.residuals / left)
    return _best_from(search, fit.directions[None], vectors, weights, 0)._replace(clean=False, rival=fit.rival)


def faint_field(search: Search, data: Eigensystem, signal: SignalSubspace) -> Fit | None:
    """MUSIC's peaks, if the signals are faint and alike and point sources leave much of each unexplained.

    That is the mark of point sources against extended ones, such as the sky. The best fit would then put its waves
    on the bright area around the strongest.
    """
    sources, values = signal.rank, data.values[0]
    floor = values[(len(values) + sources) // 2]
    if sources < 2 or values[0] > _FAINT * floor or values[sources - 1] - floor < (values[0] - floor) / _FAINT:
        return None
    fit = fit_robustly(search, data, signal, sources, count=sources)
    peaks = search.peaks(Pseudospectrum(np.ascontiguousarray(data.vectors[:, :sources]), "signal"), sources)[0]
    if fit.clean or fit.residuals.min() < _DIFFUSE or np.isnan(peaks).any():
        return None
    return fit._replace(directions=peaks, rival=None)


def allow_for_slopes(search: Search, fit: Fit) -> Fit:
    """Move a fit on a line towards the one in which each wave's amplitude may rise or fall along the array.

    Real arrays have such slopes, and they pull close sources together or apart. Without snapshots enough to tell
    them from noise, the move is James and Stein's: none unless the slopes explain more than noise would on average.
    """
    sines, data = fit.directions[:, 0], fit.vectors.T * np.sqrt(fit.weights)
    sources, left = len(sines), 2 * len(fit.vectors) * (search.size - len(sines)) - 2 * len(sines)
    if sources < 2 or left < 4 or fit.clean or not search.array.ideal:
        return fit
    phases, complex_sines, costs = 2j * np.pi * search.positions, sines.astype(complex), []
    for _ in range(4):
        waves = plane_wave(search.positions, complex_sines[None])
        inverse = np.linalg.pinv(waves)
        amplitudes, turns = inverse @ data, phases * waves - waves @ (inverse @ (phases * waves))
        residual = data - waves @ amplitudes
        costs.append(np.sum(np.abs(residual) ** 2))
        normal = (turns.conj().T @ turns) * (amplitudes.conj() @ amplitudes.T)
        complex_sines += np.linalg.lstsq(normal, np.sum(turns.conj().T @ residual * amplitudes.conj(), axis=1))[0]
        if np.abs(complex_sines - sines).max() * search.aperture > 0.25:
            return fit
    ratio = (costs[0] - costs[-1]) / sources / (costs[-1] / left)
    moved = sines + (1 - 1 / max(ratio, 1.0)) * (complex_sines.real - sines)
    return fit._replace(directions=(search.wrapped(moved) if search.wraps else moved.clip(*search.ranges[0]))[:, None])


@lru_cache(maxsize=256)
def _grid(search: Search) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The kernel's grid, its unit vectors, and its bounds."""
    grid = np.ascontiguousarray(search.fit_grid.reshape(-1, search.coordinates))
    if search.is_line and not _has_distinct_lobes(search):
        grid = search.low + (np.arange(4 * len(grid))[:, None] + 0.5) * search.fit_cell / 4
    bounds = np.column_stack(
        [search.ranges, 2 * search.fit_cell, np.zeros(search.coordinates), search.ranges.mean(axis=1)]
    )
    if search.wraps:
        bounds[0, [0, 1, 3]] = -np.inf, np.inf, search.period
    return grid, np.ascontiguousarray(search.units(grid)), bounds


def _starts(
    search: Search, data: Eigensystem, vectors: np.ndarray, weights: np.ndarray, sources: int, given: np.ndarray | None
) -> np.ndarray:
    """Starting directions (S, K, C), with NaN where the kernel is to find them."""
    size, starts = search.size, [np.empty((0, search.coordinates)) if given is None else given]
    if not search.is_uniform and not (search.elevation and sources > 1):
        # A sparse array has lobes of nearly equal height, which a coarse grid may rank wrongly.
        beams = beam_scan(vectors[None], weights[None])
        starts += list(search.peaks(beams, 3)[0, :, None])
    if sources > 1:
        if sources <= data.vectors.shape[1] and data.values[0, sources - 1] > 1.5 * data.values[0, sources]:
            starts.append(
                search.peaks(Pseudospectrum(np.ascontiguousarray(data.vectors[:, :sources]), "signal"), sources)[0]
            )
        length = max(sources + 1, min(2 * size // 3, 32))
        if search.is_uniform:
            smoothed = decompose(average_backward(smooth(data.covariance, length)), sources)[1]
            starts.append(search.peaks(Pseudospectrum(smoothed, "signal", True), sources)[0])
        if size <= 4 * sources or (size <= 16 and not search.is_uniform):
            # With few elements to a source, the likelihood has deep minima far from any beam's peak.
            grid = _grid(search)[0]
            seeds = min(max(int(1.5 * search.lobes), 8), max(96 // sources**2, 4), len(grid))
            starts += list(grid[((np.arange(seeds) * 0.618034) % 1 * len(grid)).astype(int), None])
    return _padded(search, starts, sources)


def _padded(search: Search, starts: list[np.ndarray], sources: int) -> np.ndarray:
    padded = np.full((len(starts) or 1, sources, search.coordinates), np.nan)
    for row, start in zip(padded, starts, strict=False):
        row[: len(start)] = start
    return padded


def _scattered(search: Search, sources: int, seed: int) -> np.ndarray:
    """Starts with all waves but the last at random. The seed is fixed, so that a result can be repeated."""
    grid = _grid(search)[0]
    starts = grid[np.random.default_rng(seed).integers(len(grid), size=(24, sources))]
    starts[:, -1] = np.nan
    return starts


def _rival(search: Search, best: np.ndarray, near: np.ndarray) -> np.ndarray | None:
    """The first of the near-best fits with a wave in another lobe than any of the best, aliases aside."""
    if len(near) == 1:
        return None
    gaps = np.abs(near[:, :, None] - best).max(axis=3).min(axis=2)
    for other in near[gaps.max(axis=1) > 3 * search.fit_cell.max()]:
        likeness = np.abs(search.steering(other).conj() @ search.steering(best).T) / search.size
        if np.all(search.apart(other[:, None], best) & (likeness < SAME_RESPONSE), axis=1).any():
            return other
    return None
