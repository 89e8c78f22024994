"""How many sources there are.

Each signal eigenvector is a sum of plane waves plus an error. The error's variance is that of the noise, plus an
unknown one of the array. So a wave is judged by the factor by which it shrinks the residual, which is known for an
error of any size. docs/methods.md explains the model.
"""

import math
from typing import NamedTuple

import numpy as np

from doakit.doa.causes import NOTICEABLE, likely_cause
from doakit.doa.fitting import (
    PLAUSIBLE_ERROR,
    Fit,
    SignalSubspace,
    faint_field,
    first_fit,
    fit_robustly,
    freedom,
    no_waves,
)
from doakit.doa.noise import CLEAR_ALONE, clear_signals, is_diffuse, over_distortion, signals_over_noise
from doakit.doa.search import Search
from doakit.doa.subspace import Eigensystem, too_few
from doakit.notices import Notice

_CHANCE = 2e-3  # how often a wave that is not there may pass for one
_SECOND_CHANCE = 0.03  # the same where there is other evidence: an eigenvalue, or more misfit than an array leaves
_UNTRUSTED = 0.1  # that misfit, as a share of the signal: errors of 13° and of 2 dB at once
_SMOOTH_ERROR = 0.02  # share of the power that errors which neighbours have in common may put into one wave
_FAINT_SHRINKAGE = 4.0  # by which so faint a wave must shrink the residual
_WORST_ERROR = math.radians(35.0) ** 2  # an element's mean square error, in the worst of arrays and by bad luck
_ALIKE = 2.0  # ratio within which the residuals of two sources on one array lie
_CANCELLING = 4.0  # ratio of the waves' own powers to that of their sum
_EXPLAINED = 0.05  # residual below which only one further wave is tried
_PATIENCE, _MOST = 10, 32  # waves that are tried beyond the last convincing one, and in all

_DIFFUSE = Notice(
    "diffuse-noise",
    "The noise is diffuse: it comes from all round, and can hide or move sources. Record it alone, and give that with "
    "--noise (in Python, noise=).",
)
_PATHS = Notice("array-error", "Several paths of one signal fit, but so could one source on an uncalibrated array.")
_UNEXPLAINED = Notice(
    "more-sources",
    "The channels share something that fits no direction. It may be noise, or as many sources as there are elements: "
    "the array can count no more than one fewer.",
)


class Count(NamedTuple):
    """A number of sources, and the data in which to locate them: as given, or with the noise made equal."""

    sources: int
    data: Eigensystem
    warnings: tuple[str, ...] = ()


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


def count_waves(search: Search, data: Eigensystem) -> Count:
    fit, data = fewest_waves(search, data)
    return Count(len(fit.directions), data, fit.warnings)


def fewest_waves(search: Search, data: Eigensystem) -> tuple[Fit, Eigensystem]:
    """The fit with the fewest plane waves that explain the signal eigenvectors, and the data that it was made to."""
    fit = first_fit(search, data, None)
    return search_waves(search, data) if fit is None else (fit, data)


def search_waves(search: Search, data: Eigensystem) -> tuple[Fit, Eigensystem]:
    """The same where a first fit does not settle it."""
    signal = SignalSubspace.of(search, data, over_distortion(data))
    if too_few(search.size, data.snapshots):
        # There may be more signals than snapshots, and then no eigenvalue shows the noise.
        fits = [_add_waves(search, data, SignalSubspace.without_noise(data), 0)]
        fits += [_add_waves(search, data, signal, max(clear_signals(data, signal.rank), 1))] if signal.rank else []
        return max(reversed(fits), key=lambda fit: len(fit.directions)), data
    if (
        1 < signal.rank <= min(search.size - 2, _PATIENCE)
        and (fit := fit_robustly(search, data, signal, signal.rank)).clean
    ):
        return fit, data
    data, rank = signals_over_noise(data, signal.rank)
    signal = SignalSubspace.of(search, data, rank)
    if not signal.rank:
        return no_waves(search, data, signal), data
    if signal.rank > 1 and (faint := faint_field(search, data, signal)):
        return faint, data
    fit = _add_waves(search, data, signal, clear_signals(data, signal.rank))
    for sources in range(
        0 if fit.clean or fit.residuals.max() < NOTICEABLE else min(len(fit.directions), signal.rank - 1) + 1
    ):
        fewer = fit_robustly(search, data, signal, sources) if sources else no_waves(search, data, signal)
        if is_diffuse(search, data, fewer.directions):
            return fewer._replace(warnings=(_DIFFUSE,)), data
    unexplained = not len(fit.directions) and data.values[0, 0] > CLEAR_ALONE * data.values[0, : data.snapshots][-1]
    return fit._replace(warnings=(_UNEXPLAINED,)) if unexplained else fit, data


def _add_waves(search: Search, data: Eigensystem, signal: SignalSubspace, least: int) -> Fit:
    """Add waves from `least` on until noise accounts for the rest, and keep those up to the last that convinced."""
    kept = fit = _fitting_alike(search, data, signal, least)
    least = len(kept.directions)
    for sources in range(least + 1, min(search.size, _MOST + 1)):
        # Equal paths convince only once all are in, so while much is unexplained the search goes further.
        thorough = kept.residuals.max() > _EXPLAINED
        tried = sources - max(len(kept.directions), 0 if signal.few else signal.rank - 1)
        patience = max(min(_PATIENCE, search.size // 2), 3) if kept.residuals.min() > _EXPLAINED else 2
        if fit.clean or freedom(search, sources, signal.rank) <= 0 or tried > patience:
            break
        fit = fit_robustly(search, data, signal, sources, fit.directions, signal.rank, thorough)
        kept = _likelier(search, data, signal, kept, fit)
    return kept


def _fitting_alike(search: Search, data: Eigensystem, signal: SignalSubspace, most: int) -> Fit:
    """A wave for each of the first signals that could have come through the antennas.

    One that fits far worse than the strongest, and than any array errs, has arisen in the receiver.
    """
    for sources in range(most, 0, -1):
        fit = fit_robustly(search, data, signal, sources, count=signal.rank)
        by_errors = _WORST_ERROR * freedom(search, sources, signal.rank) / search.size
        if fit.residuals[sources - 1] <= max(by_errors, _ALIKE * fit.residuals[0]):
            return fit
    return no_waves(search, data, signal)


def _likelier(search: Search, data: Eigensystem, signal: SignalSubspace, before: Fit, after: Fit) -> Fit:
    """`after`, if its further waves explain more than noise and errors of the array would; otherwise `before`."""
    known, sources, rank = len(before.directions), len(after.directions), signal.rank
    added, left, weights = sources - known, freedom(search, sources, rank), signal.weights[:rank]
    noise = (1e-3 if signal.few else left) / weights
    if not signal.few and after.clean and (sources <= rank or (not known and left >= 2)):
        return after
    power = data.values[0, :rank] / data.values[0, :rank].sum()
    share, remains = power @ (before.residuals - after.residuals), power @ after.residuals
    faint = sources > rank and share < _SMOOTH_ERROR * added and share + remains < remains * _FAINT_SHRINKAGE**added
    if not after.clean and (faint or _splits(search, after)):
        return before

    # Phases and amplitudes have variances of their own, and a further wave would disturb both.
    phase, amplitude = (np.maximum(part, noise / 2) for part in (before.residuals - before.ripples, before.ripples))
    misfit = 2 * np.sqrt(phase * amplitude) if known else before.residuals
    of_phases = (before.residuals > NOTICEABLE) & (before.ripples < before.residuals / 4)
    if known == rank and not signal.few and of_phases.any():
        misfit = np.minimum(misfit, before.residuals * likely_cause(search, data, before.directions[None]).left)
    gain = left * np.log(np.maximum(misfit, noise) / np.maximum(after.residuals, noise)).sum()

    # At fixed directions the gain has a gamma distribution. The search gives it so many tries.
    shape = added * rank
    if gain <= shape:
        return before
    tries = (search.resolution_cells * (gain / added) ** (search.coordinates / 2)) ** added / math.factorial(added)
    chance = tries * sum(math.exp(n * math.log(gain) - math.lgamma(n + 1) - gain) for n in range(shape))
    seen = not signal.few and known > 0
    ordinary = seen and misfit.min() > _UNTRUSTED and remains * search.size < PLAUSIBLE_ERROR * left
    if chance < (_SECOND_CHANCE if ordinary or (seen and sources <= rank) else _CHANCE):
        return after
    # Few elements cannot tell the two apart, but an ordinary array with an echo is far commoner than so bad an array.
    return after._replace(warnings=(_PATHS,)) if ordinary and added == 1 and left >= 1 else before


def _splits(search: Search, fit: Fit) -> bool:
    """Whether some waves largely cancel each other, as two do that together stand for one distorted source."""
    waves = search.steering(fit.directions).T
    amplitudes = np.linalg.lstsq(waves, fit.vectors.T * np.sqrt(fit.weights))[0]
    return bool(np.sum(np.abs(amplitudes) ** 2) * search.size > _CANCELLING * np.sum(np.abs(waves @ amplitudes) ** 2))
