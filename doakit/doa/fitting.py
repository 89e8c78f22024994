"""Fitting a given number of plane waves to a covariance's eigenvectors."""

from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from doakit.array import SAME_RESPONSE
from doakit.doa.preprocess import average_backward, smooth
from doakit.doa.search import Pseudospectrum, Search, beam_scan
from doakit.doa.subspace import Eigensystem, decompose, thresholds, too_few
from doakit.kernels.fit import fit_waves
from doakit.kernels.noise import weigh
from doakit.response import plane_wave

_RIVAL = 4.6  # a fit is a rival while it is at least a hundredth as likely as the best
_DIFFUSE = 0.3  # share of every eigenvector that point sources leave unexplained in a diffuse field
_WELL_DETERMINED = 50.0  # weight of an eigenvector that noise hardly turns
_ATTEMPTS = 6  # further rounds of starts while a fit stays poor
_TYPICAL_ERROR = 0.05**2  # share of a source's power that a calibrated array fails to explain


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
    def of(cls, data: Eigensystem, most: int | None = None) -> Self:
        """Eigenvalues after the first `most` count as noise, however they stand out."""
        _, count, size = data.vectors.shape
        if too_few(size, data.snapshots):
            noise = 1e-9 * data.values[0, 0]  # unknown, so the weights have only their proportions
            return cls(min(data.snapshots, count), noise, data.values[0, :count] / noise, True)
        weights = np.empty(count)
        limits, most = thresholds(size, data.snapshots), size if most is None else most
        rank, noise = weigh(data.values, 0, limits, float(data.snapshots), most, weights)
        return cls(min(rank, most), noise, weights, False)


class Fit(NamedTuple):
    """Directions (K, C), with the eigenvectors and weights that they were fitted to.

    Attributes:
        residuals: The share of each eigenvector that is left unexplained.
        clean: Whether noise accounts for those.
        rival: Other directions that fit nearly as well, if any were met.
    """

    directions: np.ndarray
    vectors: np.ndarray
    weights: np.ndarray
    residuals: np.ndarray
    clean: bool
    rival: np.ndarray | None = None
    warnings: tuple[str, ...] = ()


def freedom(search: Search, sources: int, vectors: int) -> float:
    """Complex degrees of freedom that a fit leaves in each eigenvector."""
    return search.size - sources - sources * search.coordinates / (2 * vectors)


def best_fit(
    search: Search,
    data: Eigensystem,
    vectors: np.ndarray,
    weights: np.ndarray,
    sources: int,
    start: np.ndarray | None = None,
) -> Fit:
    """The least weighted residual over all directions. `start` offers some or all of them."""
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
    if search.wraps:
        found[..., 0] = search.wrapped(found[..., 0])
    best = int(costs.argmin())
    left = max(len(vectors) * freedom(search, starts.shape[1], len(vectors)), 0.5)
    clean = bool(costs[best] < left + 3.1 * np.sqrt(left) + 3)
    margin = _RIVAL * (1.0 if clean else costs[best] / left)
    rival = _rival(search, found[best], found[costs < costs[best] + margin])
    return Fit(found[best], vectors, weights, residuals[best], clean, rival)


def fit_robustly(
    search: Search,
    data: Eigensystem,
    signal: SignalSubspace,
    sources: int,
    start: np.ndarray | None = None,
    count: int = 0,
) -> Fit:
    """Weighted subspace fitting to `count` eigenvectors, by default as many as can hold the sources.

    It minimises Σ wᵢ ‖P⊥ eᵢ‖², with P⊥ the projection off the steering vectors and wᵢ = N (λᵢ − σ²)² / (λᵢ σ²).
    M. Viberg and B. Ottersten, "Sensor array processing based on subspace fitting", IEEE Trans. SP 39(5), 1991.

    With calibration errors a strong source leaves more unexplained than a weak one brings, and weights from noise
    alone would spend a second wave on the strong one. So a fit that noise does not account for is tried again
    with weights that allow for such errors, and the likelier is kept, each eigenvector's error being unknown.
    """
    count = count or (signal.rank if signal.few else min(sources, max(signal.rank + 1, 2), data.snapshots))
    vectors, weights = data.vectors[0, :count], signal.weights[:count]
    fit = best_fit(search, data, vectors, weights, sources, start)
    if signal.few:
        return fit._replace(clean=bool(weights @ fit.residuals < 1e-2))
    if fit.clean or min(count, signal.rank) < 2:
        return fit
    left = max(freedom(search, sources, count), 0.5)
    levelled = best_fit(search, data, vectors, 1 / (1 / weights + _TYPICAL_ERROR / search.size), sources, start)
    fit = min(fit, levelled, key=lambda fit: np.log(fit.residuals + left / weights).sum())
    weights = 1 / np.maximum(1 / weights, fit.residuals / left)
    return _best_from(search, fit.directions[None], vectors, weights, 0)._replace(clean=False, rival=fit.rival)


def faint_field(search: Search, data: Eigensystem, fit: Fit) -> Fit | None:
    """MUSIC's peaks in place of `fit`, if that leaves much of several faint and similar eigenvectors unexplained.

    That is the mark of point sources against diffuse ones, such as the sky. The best fit would then spend its
    waves on the halo of the brightest.
    """
    sources, values = len(fit.directions), data.values[0]
    if not 2 <= sources <= data.vectors.shape[1] or fit.residuals.min() < _DIFFUSE:
        return None
    floor = values[(len(values) + sources) // 2]
    if values[0] > 4 * floor or values[sources - 1] - floor < 0.25 * (values[0] - floor):
        return None
    peaks = search.peaks(Pseudospectrum(np.ascontiguousarray(data.vectors[:, :sources]), "signal"), sources)[0]
    return None if np.isnan(peaks).any() else fit._replace(directions=peaks, clean=False, rival=None)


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


@lru_cache(maxsize=8)
def _grid(search: Search) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The kernel's grid, its unit vectors, and its bounds."""
    grid = np.ascontiguousarray(search.fit_grid.reshape(-1, search.coordinates))
    bounds = np.column_stack([search.ranges, 2 * search.fit_cell])
    if search.wraps:
        bounds[0, :2] = -np.inf, np.inf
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
    padded = np.full((len(starts), sources, search.coordinates), np.nan)
    for row, start in zip(padded, starts, strict=True):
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
