"""Monte Carlo sweeps: trials at every combination of some settings, on any number of workers."""

import json
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

from doakit.doa.methods import REGISTRY
from doakit.doa.methods.base import Method
from doakit.errors import InputError, look_up
from doakit.shown import Shown
from doakit.sim import Scenario
from doakit.sim.scenario import as_scenario
from doakit.study import journal
from doakit.study.intervals import Interval, as_plain, positive_mean
from doakit.study.plan import Plan, Value, make_plan
from doakit.study.scoring import Accuracy, Tally
from doakit.study.trials import Chunk, Options, Trials
from doakit.study.workers import mapper

Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Point:
    """The figures at one combination of settings.

    Attributes:
        bound: The deterministic Cramér–Rao bound in degrees, for an array without errors.
        time: Processor seconds per trial on the batch path, without the simulation.
        checksum: Of all the estimates, so that two runs can be shown to agree.
        refusal: Why the method would not run here, if so. All trials then count as failed.
    """

    settings: dict[str, Value]
    accuracy: Accuracy
    bound: float
    time: Interval
    checksum: str
    refusal: str | None

    def to_dict(self) -> dict[str, Any]:
        figures = asdict(self)
        return as_plain({"settings": figures.pop("settings"), **figures.pop("accuracy"), **figures})


@dataclass(frozen=True)
class Sweep(Shown):
    """The points that have trials so far, the last setting varying fastest, and the settings of the whole run."""

    points: tuple[Point, ...]
    settings: dict[str, Any]
    complete: bool

    _view = "sweep"

    def to_dict(self) -> dict[str, Any]:
        points = [point.to_dict() for point in self.points]
        return {"points": points, "complete": self.complete, "settings": self.settings}


def sweep(
    scenario: Scenario | str | Path,
    over: Mapping[str, Any],
    *,
    trials: int = 1000,
    counted: int = 1000,
    path: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Sweep:
    """Run trials of a scenario, with its seed, at every combination of the values in `over`.

    Args:
        over: Values for any of array, method, snr, snapshots, separation, correlation, phase, gain_error,
            phase_error and position_error.
        trials: At each point.
        counted: How many of them run a second time, with the method left to count the sources. That is far slower.
        path: Where to save results as they come. If this sweep has already saved some there, it goes on from them.
        workers: Local processes; by default one for each core.
        scheduler: The address of a Dask scheduler to use in their place.
        progress: Called with the trials done and their total.
        options: As for `compare`.
    """
    plan = make_plan(as_scenario(scenario), over, trials, counted, options)
    return run_plan(plan, None if path is None else Path(path), workers, scheduler, progress)


def load_sweep(path: str | Path) -> Sweep:
    """The results that a sweep has saved, finished or not."""
    totals = _Totals(journal.read_plan(Path(path)))
    totals.restore(Path(path))
    return totals.sweep()


def run_plan(
    plan: Plan, path: Path | None, workers: int | None, scheduler: str | None, progress: Progress | None
) -> Sweep:
    totals = _Totals(plan)
    if path is not None and path.exists():
        if journal.read_plan(path).model_dump(mode="json") != plan.model_dump(mode="json"):
            raise InputError(f"{path} holds a sweep with other settings. Name another file, or delete that one.")
        totals.restore(path)
    if totals.remaining:
        _check_runnable(plan)
    with mapper(workers, scheduler, totals.remaining) as mapped:
        for chunk in mapped(_run_chunk, islice(_tasks(plan), totals.chunks, None)):
            if path is not None:
                journal.append(path, plan, totals.chunks, chunk)
            totals.add(chunk)
            if progress:
                progress(totals.trials, plan.trials * plan.point_count)
    return totals.sweep()


def _check_runnable(plan: Plan) -> None:
    """Raise a refusal that every point shares, since that is a mistake and not a finding.

    One trial here also compiles the kernels once, where each worker would otherwise do so.
    """
    refusals = []
    for point in plan.points():
        refusals.append(Trials(plan.scenario_at(point), plan.options).run(0, 1).refusal)
        if refusals[-1] is None:
            return
    raise InputError(refusals[0])


def _tasks(plan: Plan) -> Iterator[tuple[str, Method, int, int, int]]:
    """Every point uses the same random numbers, so differences between points are not down to luck."""
    for point in plan.points():
        scenario = plan.scenario_at(point)
        setup, method = (
            json.dumps([scenario.model_dump(), plan.options.model_dump()]),
            look_up(REGISTRY, scenario.method, "method"),
        )
        for number, first in enumerate(range(0, plan.trials, plan.chunk)):
            yield setup, method, number, min(plan.chunk, plan.trials - first), max(0, plan.counted - first)


def _run_chunk(setup: str, method: Method, number: int, trials: int, counted: int) -> Chunk:
    """The method comes with the task, since a worker has not seen it being registered."""
    return _prepared(setup, method).run(number, trials, counted=counted)


@lru_cache(maxsize=4)
def _prepared(setup: str, method: Method) -> Trials:
    scenario, options = json.loads(setup)
    REGISTRY[scenario["method"].lower()] = method
    return Trials(Scenario(**scenario), Options(**options))


@dataclass
class _Sums:
    """One point's chunks, added up."""

    tally: Tally
    bound: float
    refusal: str | None
    chunks: int = 0
    time: float = 0.0
    time_squared: float = 0.0
    checksum: int = 0


class _Totals:
    """Adds chunks in their one fixed order, so that even the rounding is the same on any number of workers."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.chunks, self.trials = plan, 0, 0
        self._points: list[_Sums] = []

    @property
    def remaining(self) -> int:
        return self.plan.point_count * self.plan.chunks_per_point - self.chunks

    def restore(self, path: Path) -> None:
        for chunk in islice(journal.read_chunks(path), self.remaining):
            self.add(chunk)

    def add(self, chunk: Chunk) -> None:
        if self.chunks % self.plan.chunks_per_point == 0:
            self._points.append(_Sums(Tally(), chunk.bound, chunk.refusal))
        sums, time = self._points[-1], chunk.seconds / chunk.tally.trials
        sums.tally += chunk.tally
        sums.chunks += 1
        sums.time += time
        sums.time_squared += time**2
        sums.checksum = zlib.crc32(chunk.checksum.to_bytes(4), sums.checksum)
        self.chunks += 1
        self.trials += chunk.tally.trials

    def sweep(self) -> Sweep:
        points = tuple(
            Point(
                settings=settings,
                accuracy=sums.tally.accuracy(),
                bound=sums.bound,
                time=positive_mean(sums.time, sums.time_squared, sums.chunks),
                checksum=f"{sums.checksum:08x}",
                refusal=sums.refusal,
            )
            for settings, sums in zip(self.plan.points(), self._points, strict=False)
        )
        return Sweep(points, {"seed": self.plan.scenario.seed, **self.plan.model_dump(mode="json")}, not self.remaining)
