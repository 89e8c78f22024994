"""The fair terms on which arrays are timed, whether their frames are simulated or observed."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from doakit.array import Array
from doakit.doa import Estimator
from doakit.errors import InputError
from doakit.study import timing
from doakit.study.comparison import Entry
from doakit.study.intervals import Interval
from doakit.study.scoring import Tallies
from doakit.study.trials import Options
from doakit.study.views import View, fields_to_search

FULL = "full"
FIRST_FRAMES = 16  # enough to tell what is usual

_TIMED_VALUES = 2**23
_SAMPLE_BYTES = 8  # complex float32


@dataclass(frozen=True, eq=False)
class Contender:
    """An array whose accuracy is known and whose time is still to be measured."""

    label: str
    build: Callable[[], Estimator]
    array: Array
    frames: Sequence[np.ndarray]
    view: View
    tallies: Tallies | None
    weights: np.ndarray | None = None
    bounds: tuple[float, float] = (math.nan, math.nan)


def measure(contenders: list[Contender], sample_rate: float | None, seconds: float, threads: int) -> tuple[Entry, ...]:
    """Time the contenders against the first."""
    work = [timing.Work(one.build, one.frames) for one in contenders]
    with threadpool_limits(threads):
        times = timing.time_interleaved(work, seconds * 2 / 3)
        batches = timing.time_batches(work, sum(one.whole.mean() for one in times), seconds / 3)
    estimators = [contender.build() for contender in contenders]
    return tuple(
        Entry(
            label=contender.label,
            array=contender.array,
            weights=contender.weights,
            search=estimators[number].search,
            time=timing.typical(times[number].whole),
            stages=times[number].stages,
            saving=timing.saving(times[0].whole, times[number].whole) if number else None,
            accuracy=contender.tallies.azimuth.accuracy() if contender.tallies else None,
            bound=contender.bounds[0],
            data_rate=len(contender.array) * _SAMPLE_BYTES * (sample_rate or math.nan),
            estimator=estimators[number],
            example=contender.frames[0].copy(),
            view=contender.view,
            elevation_rmse=_elevation_rmse(contender.tallies),
            elevation_bound=contender.bounds[1],
            batch_time=timing.typical(batches[number]),
            batch_saving=timing.saving(batches[0], batches[number]) if number else None,
        )
        for number, contender in enumerate(contenders)
    )


def _elevation_rmse(tallies: Tallies | None) -> Interval | None:
    return tallies.elevation.accuracy().rmse if tallies and tallies.elevation.trials else None


def common_terms(
    options: Options,
    arrays: Mapping[str, Array],
    views: Mapping[str, View],
    method: str,
    azimuth: np.ndarray,
    elevation: np.ndarray | None,
) -> dict[str, Options]:
    """Each array's options, with one grid for all, so that a narrower field of view does not pass for speed.

    It spans the field that all arrays share. If a source lies outside that, each searches its own with as many points.

    Args:
        elevation: That of the sources, if elevations are searched.
    """
    ranges: dict[str, dict[str, Any]] = {label: {} for label in arrays}
    if options.search is None:
        for label, field in fields_to_search({label: view.azimuth for label, view in views.items()}, azimuth).items():
            ranges[label]["search"] = field
    if elevation is not None and (options.model_extra or {}).get("elevation", True) is True:
        for label, field in fields_to_search(
            {label: view.elevation for label, view in views.items()}, elevation
        ).items():
            ranges[label] |= {"elevation": field} if field and arrays[label].broadside is None else {}
    own, grids = {label: options.model_copy(update=ranges[label]) for label in arrays}, []
    for label, array in arrays.items():
        with naming(label):
            grids.append(own[label].estimator(array, method, len(azimuth)).grid)
    return {label: each.model_copy(update={"grid": max(grids)}) for label, each in own.items()}


def check_request(reductions: Mapping[str, Any], trials: int, seconds: float) -> None:
    if not isinstance(reductions, Mapping) or not reductions or FULL in reductions:
        raise InputError(f"Give at least one reduced array, as {{label: array}} with a label other than {FULL!r}.")
    if not isinstance(trials, Integral) or trials < 1:
        raise InputError(f"The number of trials or frames must be whole and at least 1; got {trials}.")
    if not 0 < seconds <= 3600:
        raise InputError(f"The time to measure for must be above 0 and at most 3600 seconds; got {seconds}.")


def timed_frames(values_per_frame: int) -> int:
    return max(1, min(timing.SESSIONS * timing.FRAMES_A_SESSION, _TIMED_VALUES // values_per_frame))


def usual_warnings(contender: Contender) -> list[str]:
    """The estimator's own warnings, if it gives some on most frames."""
    estimator, frames = contender.build(), contender.frames[:FIRST_FRAMES]
    given = [warnings for frame in frames if (warnings := estimator(frame).warnings)]
    return [f"{contender.label}: {text}" for text in given[0]] if 2 * len(given) > len(frames) else []


@contextmanager
def naming(label: str) -> Iterator[None]:
    """Say which array an error is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"With the array {label!r}: {error}") from None
