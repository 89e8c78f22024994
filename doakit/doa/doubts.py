"""When a result is in doubt, and the sentences in which it says why."""

import math
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from doakit.array import SAME_RESPONSE, within, wrap
from doakit.doa.assessment import DETECTABLE, PLANE_WAVES, Model
from doakit.doa.causes import CAUSES, NOTICEABLE
from doakit.doa.result import Result
from doakit.doa.search import Pseudospectrum, Search
from doakit.kernels.assess import CLEARANCE, FOUND, MISFIT, POWER, RANK, WEAKEST
from doakit.notices import Notice

# The log likelihood ratio between two lobes is that of the source times (1 − likeness), with twice that as its
# variance. From this value on it is negative less than twice in a hundred frames.
_DECISIVE = 9.5
_MARGIN = 3.0  # deviations within which a limit of the search or an alias counts as near
_WORST_ERROR = math.radians(30.0) ** 2  # an element's mean square error past which `std`, which is linear in it, fails
_SIZEABLE = 0.1  # share of the strongest eigenvalue from which a signal that was left out is worth a warning
_CROWDED = 0.03  # noise over the weakest source's power, above which the noise may hide further sources


def decisive_likelihood(search: Search) -> float:
    """The log likelihood ratio from which a source cannot be mistaken for noise, nor for another lobe."""
    if search.is_uniform:
        return DETECTABLE
    if not search.is_line and (search.elevation or search.array.has_grating_lobes):
        return np.inf
    return max(DETECTABLE, _DECISIVE / (1 - search.worst_likeness))


def needs_closer_look(figures: Any, decisive: float) -> Any:
    """Whether `of_sources` may have something to say, from an assessment's figures for one frame or for many."""
    return (figures[WEAKEST] < decisive) | (figures[CLEARANCE] < _MARGIN)


def may_have_cause(search: Search, model: Model, figures: Any) -> Any:
    """Whether `likely_cause` is worth asking, for one frame or for many."""
    spare = model is PLANE_WAVES and search.size > 3
    return spare & (figures[MISFIT] > NOTICEABLE) & (figures[RANK] >= figures[FOUND])


def tests_of_fit(
    search: Search, model: Model, figures: Any, cause: Any, asked: int, needs_rank: bool
) -> tuple[Any, ...]:
    """Whether each doubt `of_fit` holds, from an assessment's figures and the likely cause, for one frame or many."""
    _, misfit, rank, left_out, found, spare, _, _ = figures
    # A wave for each signal leaves the array's errors in the residual, and `std` has them. More waves may hide them.
    beyond_errors = misfit * search.size > _WORST_ERROR * (search.size - found - search.coordinates / 2)
    return (
        rank == 0,
        needs_rank & (rank > 0) & (rank < asked),
        left_out > _SIZEABLE,
        (misfit > model.tolerated) & ((model is not PLANE_WAVES) | (rank < found) | beyond_errors) & (cause < 0),
        found < asked,
        (asked > 1) & (spare <= 1),
        (model is PLANE_WAVES and not search.is_uniform) & (found > 1) & (found == search.size - 1),
        cause == 0,
        cause == 1,
        cause == 2,
    )


@cache
def of_fit(model: Model) -> tuple[Notice, ...]:
    """The doubts that concern a frame as a whole."""
    return (
        Notice("no-signal", "No signal stands above the noise, so the bearings may be noise."),
        Notice(
            "coherent",
            "Fewer independent signals than sources stand above the noise. If the sources are coherent this method "
            "misplaces them: use auto, or smoothing.",
        ),
        Notice("more-sources", model.more_signals),
        Notice("poor-fit", model.poor_fit),
        Notice("fewer-sources", "Fewer sources were found than were asked for."),
        Notice(
            "ambiguous",
            "So many coherent sources leave the array next to nothing to check them by, so other bearings may fit "
            "as well.",
        ),
        Notice("ambiguous", "With one source fewer than elements, other bearings may fit this array equally well."),
        *CAUSES,
    )


def of_full_count(model: Model, rows: np.ndarray, noise: float) -> tuple[Notice, ...]:
    """The doubt about a count of M − 1, which leaves one eigenvalue to the noise."""
    text = "The array can count no more sources than these. If there are more, the bearings are blends of them."
    return (Notice("more-sources", text),) if model is PLANE_WAVES and noise > _CROWDED * rows[POWER].min() else ()


def of_coverage(result: Result) -> Iterator[Notice]:
    for azimuth in result.azimuth[~result.array.response.covers(result.azimuth, result.elevation)]:
        text = (
            f"The source at {azimuth:.1f}° lies outside the directions or frequencies at which the array was measured."
        )
        yield Notice("extrapolated", text)


def of_sources(search: Search, result: Result, likelihood: np.ndarray) -> Iterator[Notice]:
    """The doubts that concern single sources."""
    for n, azimuth in enumerate(result.azimuth):
        source = f"The source at {azimuth:.1f}°"
        if likelihood[n] < DETECTABLE:
            yield Notice("weak", f"{source} is too weak, too close to another, or fits too poorly to be trusted.")
            continue
        if not search.is_line or _near_limit(search, azimuth, result.std[n]):
            yield from _of_limits(search, result, n, source)
        if not search.is_uniform and likelihood[n] < _DECISIVE / (1 - search.worst_likeness):
            yield from _of_lobes(search, result, n, source, likelihood[n])


def _near_limit(search: Search, azimuth: float, std: float) -> bool:
    facing, sense, low, high = search.limits
    sine, margin = sense * math.sin(math.radians(azimuth - facing)), _MARGIN * math.radians(std)
    return sine - margin < low or sine + margin > high


def _of_limits(search: Search, result: Result, n: int, source: str) -> Iterator[Notice]:
    azimuth, elevation, std = result.azimuth[n], result.elevation[n], min(result.std[n], 10.0)
    low, high = search.field_of_view
    if high - low < 360 and not within(azimuth, (low, high), -2 * std - 1e-6):
        yield Notice("edge", f"{source} is at the edge of the search range, and may lie beyond it.")
    if not (search.is_line or search.elevation or search.array.has_grating_lobes):
        return
    lowest, highest = search.elevation or (-3.0, 3.0)
    for shift in (0, -_MARGIN * std, _MARGIN * std):  # an alias may come into view within the error bar
        aliases = search.array.aliases(azimuth + shift, elevation)
        distinct = np.hypot(wrap(aliases[:, 0] - azimuth), aliases[:, 1] - elevation) > 2 * _MARGIN * std + 0.01
        aliases = aliases[
            distinct & within(aliases[:, 0], (low, high)) & (lowest <= aliases[:, 1]) & (aliases[:, 1] <= highest)
        ]
        if len(aliases):
            names = " or ".join(dict.fromkeys(_name(search, *alias) for alias in aliases[:6]))
            yield Notice("alias", f"{source} is equally likely at {names}: the array cannot tell these apart.")
            return


def _of_lobes(search: Search, result: Result, n: int, source: str, likelihood: float) -> Iterator[Notice]:
    """Warn if another lobe of the array is so like the source's that noise could have chosen between them."""
    at = search.directions(result.azimuth[n], result.elevation[n])
    wave = search.steering(at)
    for lobe in search.peaks(Pseudospectrum(wave[None, None], "beam"), 4)[0]:
        likeness = abs(np.vdot(search.steering(lobe), wave)) / search.size
        if search.apart(lobe, at) and likeness < SAME_RESPONSE and likelihood * (1 - likeness) < _DECISIVE:
            name = _name(search, float(search.azimuth(lobe[0])), 360 * lobe[-1])
            yield Notice("ambiguous", f"{source} could be at {name}, where the array responds almost alike.")
            return


def _name(search: Search, azimuth: float, elevation: float) -> str:
    return f"{azimuth:.1f}°" + (f" (elevation {elevation:.1f}°)" if search.elevation else "")
