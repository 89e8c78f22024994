"""How many sources there are."""

import math
from enum import Enum, auto
from statistics import median

import numpy as np

from doakit.doa.assessment import TOLERATED_MISFIT
from doakit.doa.fitting import Fit, SignalSubspace, best_fit, faint_field, fit_robustly, freedom
from doakit.doa.search import Search
from doakit.doa.subspace import Eigensystem, decompose
from doakit.notices import Notice

_CHANCE = 2e-3  # how often a wave that is not there may pass for one
_WORST_CALIBRATION = 0.35**2  # share of a source's power that errors of 20° r.m.s. leave unexplained
_SMOOTH_ERROR = 0.02  # share of the power that smooth errors may put into one wave
_UNEVEN_NOISE = 2.5  # ratio within which the noise eigenvalues of a real receiver lie
_CANCELLING = 4.0  # ratio of the waves' own powers to that of their sum
_PATIENCE, _LONG_PATIENCE = 3, 10  # waves tried beyond the last convincing one
_MOST = 32
_MOST_MARGINAL = 12  # eigenvalues within the scatter of the noise that are still tried as sources

_STRONG = Notice(
    "array-error", "Several paths of one signal were found, but one source on an uncalibrated array can look the same."
)
_PHASES = Notice(
    "array-error",
    "All channels have one level but their phases fit no direction, as with crossed or uncalibrated cables.",
)
_FAINT = Notice(
    "more-sources",
    "Fainter waves were left out, as errors of the array could have made them. Give the count to include them.",
)


class _Wave(Enum):
    NONE = auto()
    REAL = auto()
    STRONG = auto()  # too strong for an error of a calibrated array, though not beyond chance
    FAINT = auto()  # beyond chance, though faint enough for an error


def information_count(data: Eigensystem, criterion: str) -> int:
    """The k with the least N (M − k) log(a / g) + p k (2M − k). It counts independent signals, not coherent paths.

    a and g are the arithmetic and geometric means of the M − k least eigenvalues, and p is ½ log N for MDL and 1 for
    AIC. M. Wax and T. Kailath, "Detection of signals by information theoretic criteria", IEEE Trans. ASSP 33(2), 1985.
    """
    values = data.values[0, : data.snapshots]
    size, samples = len(values), max(data.snapshots, data.values.shape[1])
    counts = np.arange(size)
    rest = size - counts
    spread = rest * np.log(np.cumsum(values[::-1])[::-1] / rest) - np.cumsum(np.log(values[::-1]))[::-1]
    penalty = np.log(samples) / 2 if criterion == "mdl" else 1.0
    return int(np.argmin(samples * spread + penalty * counts * (2 * size - counts)))


def count_waves(search: Search, data: Eigensystem) -> int:
    return len(fewest_waves(search, data).directions)


def fewest_waves(search: Search, data: Eigensystem) -> Fit:
    """The fit with the fewest plane waves that explain the signal eigenvectors, coherent paths each counting."""
    signal = SignalSubspace.of(data, data.vectors.shape[1])
    if signal.few:
        return _add_waves(search, data, signal, _MOST)
    rank = signal.rank and min(signal.rank, _rank_at_equal_gains(data))
    if rank == 0:
        return _no_waves(search, data, signal)
    if rank > 1:
        certain = max(1, min(rank, _rank_over_uneven_noise(data.values[0, : data.snapshots].tolist())))
        if rank <= certain + _MOST_MARGINAL:
            fit = best_fit(search, data, data.vectors[0, :rank], signal.weights[:rank], rank)
            if fit.clean:
                return fit
        rank = certain
    signal = SignalSubspace.of(data, rank)
    if rank > 1 and (faint := faint_field(search, data, fit_robustly(search, data, signal, rank, count=rank))):
        fit = _add_waves(search, data, signal, 2 * rank if search.elevation is None else 0)
        return fit if fit.clean else faint
    return _add_waves(search, data, signal, _MOST)


def _no_waves(search: Search, data: Eigensystem, signal: SignalSubspace) -> Fit:
    count = max(signal.rank, 1)
    return Fit(
        np.empty((0, search.coordinates)), data.vectors[0, :count], signal.weights[:count], np.ones(count), False
    )


def _rank_at_equal_gains(data: Eigensystem) -> int:
    """The rank once all channels have one power, so that a noisier channel does not pass for a signal."""
    gains = np.maximum(data.covariance[0].diagonal().real, data.values[0, -1]) ** -0.5
    values, vectors = decompose(data.covariance * gains * gains[:, None], 1)
    return SignalSubspace.of(Eigensystem(data.covariance, values, vectors, data.snapshots)).rank


def _rank_over_uneven_noise(values: list[float]) -> int:
    """How many eigenvalues stand out from the scatter of the lowest ones, where the noise is not quite white."""
    floor = [value for value in values if value < _UNEVEN_NOISE * values[-1]]
    middle = median(floor)
    limit = min(middle + 6 * median(abs(value - middle) for value in floor), floor[0]) * (1 + 1e-9)
    return sum(value > limit for value in values)


def _add_waves(search: Search, data: Eigensystem, signal: SignalSubspace, most: int) -> Fit:
    """Add waves until noise accounts for the rest, and keep those up to the last that was convincing.

    Real arrays never get that far. There a wave must explain more than an error of the array could.
    """
    kept = before = _no_waves(search, data, signal)
    faint = False
    for sources in range(1, min(search.size, most + 1)):
        doubted = sources - 1 - max(len(kept.directions), 0 if signal.few else signal.rank - 1)
        # Equal paths convince only once all are in, so while much is unexplained the search goes further.
        patience = min(_LONG_PATIENCE, search.size // 2) if before.residuals.min() > TOLERATED_MISFIT else 0
        if freedom(search, sources, signal.rank) <= 0 or doubted >= max(patience + 1, _PATIENCE):
            break
        fit = fit_robustly(search, data, signal, sources, before.directions, signal.rank)
        verdict = _judge(search, data, signal, before, fit, max(doubted, 0))
        if verdict is _Wave.REAL:
            kept, faint = fit, False
        elif verdict is _Wave.STRONG:
            kept, faint = fit._replace(warnings=(_STRONG,) * (sources > signal.rank)), False
        elif verdict is _Wave.FAINT:
            faint = True
        if fit.clean:
            break
        if sources == 1 == signal.rank and not signal.few and _only_phases_are_off(fit):
            return fit._replace(warnings=(_PHASES,))
        before = fit
    return kept._replace(warnings=(*kept.warnings, _FAINT)) if faint else kept


def _judge(search: Search, data: Eigensystem, signal: SignalSubspace, before: Fit, after: Fit, doubted: int) -> _Wave:
    """What the wave is that `after` has more than `before`, whose last `doubted` waves did not convince."""
    sources, rank = len(after.directions), signal.rank
    weights, explained = signal.weights[:rank], before.residuals - after.residuals
    lobes = max(search.lobes, 2.0) * (search.fit_grid.shape[1] / 2.5 if search.elevation else 1)
    lobes *= max(lobes / 2, 1.0) ** doubted  # those were free to go wherever they help this one

    def by_chance(gain: float) -> bool:
        """Whether a gamma variable of shape `rank` reaches `gain` somewhere in the search too often."""
        terms = (n * math.log(gain) - math.lgamma(n + 1) - gain for n in range(rank))
        return gain <= rank or lobes * gain ** (search.coordinates / 2) * sum(map(math.exp, terms)) > _CHANCE

    if not signal.few and sources <= rank and after.clean:
        return _Wave.REAL
    if (not signal.few and by_chance(weights @ explained)) or (not after.clean and _splits(search, after)):
        return _Wave.NONE

    # Errors of the array, or noise of unknown level, mostly leave a residual that favours no direction.
    left = freedom(search, sources, rank)
    floor = (1e-3 if signal.few else left) / weights
    shrinkage = np.maximum(before.residuals, floor) / np.maximum(after.residuals, floor)
    power = data.values[0, :rank] - signal.noise
    share, rest = power @ explained / power.sum(), power @ after.residuals / power.sum()
    if not by_chance(left * np.log(shrinkage).sum()):
        # Smooth errors, such as a curved wavefront's, do favour some, but one wave takes up only a part of them.
        return _Wave.REAL if after.clean or share > _SMOOTH_ERROR or shrinkage.max() > 2.5 else _Wave.FAINT
    if signal.few:
        return _Wave.NONE
    checked = sources <= rank or left >= 1  # with less left over, so many paths fit nearly anything
    strong = sources == 1 or (share > _WORST_CALIBRATION * 5 / max(search.size, 4) and rest < share / 5 and checked)
    return _Wave.STRONG if strong else _Wave.NONE


def _only_phases_are_off(one: Fit) -> bool:
    """Whether one wave fits poorly though every element has the same level. Further paths would make them differ."""
    level, misfit = np.abs(one.vectors[0]), one.residuals[0]
    ripple = (level.var() - 0.5 / one.weights[0]) * len(level)  # less what the noise brings
    return bool(misfit > TOLERATED_MISFIT and ripple < 0.01 * misfit)


def _splits(search: Search, fit: Fit) -> bool:
    """Whether some waves largely cancel each other, as two do that together stand for one distorted source."""
    waves = search.steering(fit.directions).T
    amplitudes = np.linalg.lstsq(waves, fit.vectors.T * np.sqrt(fit.weights))[0]
    return bool(np.sum(np.abs(amplitudes) ** 2) * search.size > _CANCELLING * np.sum(np.abs(waves @ amplitudes) ** 2))
