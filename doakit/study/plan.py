"""What a sweep runs: a scenario, the settings to vary, and the points that their product makes."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import product
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from doakit.array import wrap
from doakit.doa.methods import REGISTRY
from doakit.errors import InputError, look_up
from doakit.files.responses import array_document
from doakit.files.settings import Settings, check_settings
from doakit.sim import Scenario
from doakit.sim.scenario import array_and_weights
from doakit.sim.simulator import check_size
from doakit.study.trials import Options, chunk_size

MAX_POINTS = 10_000

Value = int | float | str


class Axis(NamedTuple):
    """A setting that can be swept: its caption, and the scenario with it set to a value."""

    caption: str
    apply: Callable[[Scenario, Any], Scenario]


def _with_each_source(scenario: Scenario, key: str, values: Iterable[Any]) -> Scenario:
    changed = [dict(source) | {key: value} for source, value in zip(scenario.sources, values, strict=True)]
    return scenario.replace(sources=changed)


def _with_separation(scenario: Scenario, gap: float) -> Scenario:
    """The sources equally spaced about their mean, in the order in which they stood."""
    if len(scenario.sources) < 2 or isinstance(gap, str) or not gap > 0:
        raise InputError(f"A separation needs two or more sources and an angle above 0; got {gap!r}.")
    first = scenario.sources[0].azimuth
    offsets = wrap([source.azimuth - first for source in scenario.sources])
    places = np.argsort(np.argsort(offsets)) - (len(offsets) - 1) / 2
    return _with_each_source(scenario, "azimuth", wrap(first + offsets.mean() + gap * places).tolist())


def _with_phase(scenario: Scenario, step: float | str) -> Scenario:
    """Each path that much further in phase than the one listed before it, or all at random."""
    numbers = range(len(scenario.sources))
    return _with_each_source(scenario, "phase", [step if isinstance(step, str) else step * n for n in numbers])


def _setting(key: str) -> Callable[[Scenario, Any], Scenario]:
    return lambda scenario, value: scenario.replace(**{key: value})


def _error(key: str) -> Callable[[Scenario, Any], Scenario]:
    return lambda scenario, value: scenario.replace(errors=dict(scenario.errors) | {key: value})


AXES = {
    "array": Axis("Array", lambda scenario, layout: scenario.replace(array=layout.positions, weights=layout.weights)),
    "method": Axis("Method", _setting("method")),
    "snr": Axis("SNR (dB)", _setting("snr")),
    "snapshots": Axis("Snapshots", _setting("samples")),
    "separation": Axis("Separation (°)", _with_separation),
    "correlation": Axis("Correlation", _setting("correlation")),
    "phase": Axis("Path phase step (°)", _with_phase),
    "gain_error": Axis("Gain error (dB)", _error("gain")),
    "phase_error": Axis("Phase error (°)", _error("phase")),
    "position_error": Axis("Position error (λ)", _error("position")),
}


class Layout(Settings):
    """An array written out, so that a saved sweep depends on no other file."""

    positions: list[tuple[float, float, float]] | dict[str, Any]
    weights: Any = None


class Plan(Settings):
    """Everything that decides a sweep's estimates. `over["array"]` holds labels, which `layouts` explains."""

    scenario: Scenario
    over: dict[str, list[Value]]
    layouts: dict[str, Layout]
    options: Options
    trials: Annotated[int, Field(ge=1, le=10**10)]
    counted: Annotated[int, Field(ge=0)]
    chunk: Annotated[int, Field(ge=1)] = 1

    def points(self) -> Iterator[dict[str, Value]]:
        return (dict(zip(self.over, values, strict=True)) for values in product(*self.over.values()))

    def scenario_at(self, point: Mapping[str, Value]) -> Scenario:
        scenario = self.scenario
        for name, value in point.items():
            scenario = AXES[name].apply(scenario, self.layouts[str(value)] if name == "array" else value)
        return scenario

    @property
    def point_count(self) -> int:
        return math.prod(map(len, self.over.values()))

    @property
    def chunks_per_point(self) -> int:
        return math.ceil(self.trials / self.chunk)


def make_plan(scenario: Scenario, over: Mapping[str, Any], trials: int, counted: int, options: dict[str, Any]) -> Plan:
    """A plan whose every point has been checked, so that no bad value turns up hours into a run."""
    if not isinstance(over, Mapping):
        raise InputError(f"Give the settings to sweep by name, such as {{'snr': [0, 10]}}; got {over!r:.60}.")
    given = {}
    for name, values in over.items():
        look_up(AXES, name, "setting to sweep")
        several = isinstance(values, Iterable) and not isinstance(values, str | Path)
        given[name.lower()] = list(values) if several else [values]
        if not given[name.lower()]:
            raise InputError(f"Give at least one value of {name} to sweep.")
    layouts = _layouts(scenario, given.get("array", []))
    axes = {
        name: list(layouts) if name == "array" else list(dict.fromkeys(map(_plain, given[name])))
        for name in AXES
        if name in given
    }
    settings = {"over": axes, "layouts": layouts, "options": options, "trials": trials, "counted": counted}
    plan = check_settings({"scenario": scenario, **settings}, Plan, "The sweep")
    if plan.point_count > MAX_POINTS:
        raise InputError(
            f"The sweep has {plan.point_count:,} points, and {MAX_POINTS:,} is the most. Use fewer values."
        )
    largest = 1
    for point in plan.points():
        scene = plan.scenario_at(point)
        look_up(REGISTRY, scene.method, "method")
        check_size(scene.samples, len(scene.array))
        largest = max(largest, len(scene.array) * scene.samples)
    return plan.model_copy(update={"chunk": chunk_size(plan.trials, largest)})


def _layouts(scenario: Scenario, arrays: list[Any]) -> dict[str, Layout]:
    layouts: dict[str, Layout] = {}
    for given in arrays:
        placed = scenario.with_array(*array_and_weights(given, scenario.frequency))
        label = str(given) if isinstance(given, str | Path) else f"{len(placed.array)} elements"
        label = Path(label).stem if label.lower().endswith(".json") else label
        label += f" ({len(layouts) + 1})" if label in layouts else ""
        layouts[label] = Layout(positions=array_document(placed.array), weights=placed.weights)
    return layouts


def _plain(value: Any) -> Value:
    """One spelling for each value, so that 10, 10.0 and NumPy's 10 make the same plan."""
    value = value.item() if isinstance(value, np.generic) else value
    if not isinstance(value, Value):
        raise InputError(f"A value to sweep must be a number or a name; got {value!r}.")
    return int(value) if isinstance(value, float) and value.is_integer() else value
