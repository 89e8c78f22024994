"""A sweep as a table, as plots and as sections of a report."""

import math
from collections.abc import Callable
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from doakit.study.intervals import Interval
from doakit.study.plan import AXES
from doakit.study.sweeps import Point, Sweep
from doakit.view.table import Table
from doakit.view.wording import MISSING, degrees, digits, duration, percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

_CURVES_A_FIGURE = 6
_MOST_FIGURES = 12
_RMSE, _RATIO = "RMSE of all trials (°)", "RMSE over the bound"


def _scaled(interval: Interval, factor: float) -> Interval:
    return Interval(*(factor * end for end in interval))


def _failed(point: Point) -> Interval:
    value, low, high = point.accuracy.success
    return Interval(100 - 100 * value, 100 - 100 * high, 100 - 100 * low)


_PANELS: dict[str, Callable[[Point], Interval]] = {
    _RMSE: lambda point: point.accuracy.rmse,
    _RATIO: lambda point: _scaled(point.accuracy.rmse, 1 / point.bound if point.bound else math.nan),
    "Time per trial (µs)": lambda point: _scaled(point.time, 1e6),
    "Failed trials (%)": _failed,
    "Resolved (%)": lambda point: _scaled(point.accuracy.resolution, 100),
    "Right count of sources (%)": lambda point: _scaled(point.accuracy.count, 100),
}


def sweep_table(sweep: Sweep) -> Table:
    """A row for each point. Columns with nothing in them are left out."""
    header = [AXES[name].caption for name in sweep.settings["over"]]
    header += ["Failed", "RMSE", "Bound", "Ratio", "Resolved", "Right count", "Time"]
    rows = [
        [
            *map(_name, point.settings.values()),
            "refused" if point.refusal else f"{point.accuracy.failed}/{point.accuracy.trials}",
            degrees(point.accuracy.rmse),
            degrees(point.bound),
            digits(_PANELS[_RATIO](point).value),
            percent(point.accuracy.resolution),
            percent(point.accuracy.count),
            duration(point.time),
        ]
        for point in sweep.points
    ]
    filled = [column for column in range(len(header)) if any(row[column] != MISSING for row in rows)]
    return Table([header[column] for column in filled], [[row[column] for column in filled] for row in rows])


def conclusion(sweep: Sweep) -> str:
    """Where the errors are least and greatest, and how often trials failed."""
    ranked = sorted(sweep.points, key=lambda point: point.accuracy.rmse.value)

    def described(point: Point) -> str:
        place = ", ".join(_named(name, value) for name, value in point.settings.items())
        return degrees(point.accuracy.rmse.value) + f" ({place})" * bool(place)

    errors = " to ".join(dict.fromkeys(map(described, ranked[:1] + ranked[-1:])))
    failing = sum(point.accuracy.failed > 0 for point in ranked)
    return f"The RMS error is {errors}. Trials failed at {failing} of {len(ranked)} points."


def terms(sweep: Sweep) -> str:
    counted = sweep.settings["counted"]
    some = f" of the first {counted} trials" if counted < sweep.settings["trials"] else ""
    count = f"Right count judges the number of sources alone, not their directions, in a second pass{some}. "
    return (
        f"A trial fails unless every source is within {sweep.settings['options']['tolerance']:g}° of the truth. "
        "The RMSE includes failed trials, and charges a missed source the error of a blind guess. "
        f"{count if counted else ''}The bound is the deterministic Cramér–Rao bound. "
        f"Seed {sweep.settings['seed']}. Intervals are 95%."
    )


def refusals(sweep: Sweep) -> list[str]:
    reasons = dict.fromkeys(point.refusal for point in sweep.points if point.refusal)
    return [f"Where a method refused, every trial counts as failed: {reason}" for reason in reasons]


def plot_sweep(sweep: Sweep) -> list["Figure"]:
    """Every figure against the setting with the most values, with a curve for each combination of the others."""
    across, curves = _curves(sweep)
    groups = [list(curves.items())[first:][:_CURVES_A_FIGURE] for first in range(0, len(curves), _CURVES_A_FIGURE)]
    return [_figure(dict(group), across) for group in groups[:_MOST_FIGURES]]


def draw_errors(axis: "Axes", sweep: Sweep) -> None:
    """The first panel of `plot_sweep` alone, with all its curves."""
    across, curves = _curves(sweep)
    _draw_panel(axis, _RMSE, curves, across)
    axis.legend(handles=_legend(curves), frameon=False)


def _curves(sweep: Sweep) -> tuple[str | None, dict[str, list[Point]]]:
    """The setting for the horizontal axis, and the points of each curve by its label."""
    over = sweep.settings["over"]
    numeric = {name: not any(isinstance(value, str) for value in values) for name, values in over.items()}
    across = max(over, key=lambda name: (numeric[name] and len(over[name]) > 1, len(over[name])), default=None)
    curves: dict[str, list[Point]] = {}
    for point in sweep.points:
        others = [_named(name, value) for name, value in point.settings.items() if name != across]
        curves.setdefault(", ".join(others), []).append(point)
    return across, curves


def sweep_sections(sweep: Sweep) -> dict[str, list["str | Table | Figure"]]:
    return {
        "Conclusion": [conclusion(sweep)],
        "Plots": [terms(sweep), *plot_sweep(sweep)],
        "Figures": [sweep_table(sweep), *refusals(sweep)],
    }


def _figure(curves: dict[str, list[Point]], across: str | None) -> "Figure":
    from doakit.view.figure import new_figure

    figure, axes = new_figure(2, 3, size=(11.0, 6.4))
    for axis, title in zip(axes, _PANELS, strict=True):
        _draw_panel(axis, title, curves, across)
    figure.legend(handles=_legend(curves), loc="outside upper center", ncols=4, frameon=False)
    return figure


def _draw_panel(axis: "Axes", title: str, curves: dict[str, list[Point]], across: str | None) -> None:
    from doakit.view.figure import COLOURS, literal

    measure = _PANELS[title]
    for number, (points, colour) in enumerate(zip(curves.values(), cycle(COLOURS))):
        values = [point.settings[across] if across else "" for point in points]
        named = any(isinstance(value, str) for value in values)
        x = np.arange(len(values)) + 0.08 * (number - (len(curves) - 1) / 2) if named else np.array(values, float)
        _curve(axis, x, np.array([measure(point) for point in points]), colour, joined=not named)
        if named:
            axis.set_xticks(range(len(values)), [literal(_name(value)) for value in values], rotation=20, ha="right")
            axis.set_xlim(-0.5, len(values) - 0.5)
        if title == _RMSE:
            bounds = np.array([point.bound for point in points])[np.argsort(x)]
            axis.plot(np.sort(x), bounds, "_" if named else "--", color=colour, linewidth=1, markersize=12)
    if title == _RATIO and _has_bound(curves):
        axis.axhline(1, color="0.3", linestyle="--", linewidth=1)
    axis.set(ylabel=title, xlabel=AXES[across].caption if across else "")
    if across == "snapshots":
        plain_log_scale(axis, "x")
    if not np.isfinite([measure(point).value for points in curves.values() for point in points]).any():
        axis.text(0.5, 0.5, "does not apply", ha="center", color="0.4", transform=axis.transAxes)
        axis.set_yticks([])
    elif title.endswith("(%)"):
        axis.set_ylim(-3, 103)
    else:
        plain_log_scale(axis, "y")


def _has_bound(curves: dict[str, list[Point]]) -> bool:
    return any(math.isfinite(point.bound) for points in curves.values() for point in points)


def _legend(curves: dict[str, list[Point]]) -> list["Line2D"]:
    from matplotlib.lines import Line2D

    from doakit.view.figure import COLOURS, literal

    named = [(label, colour) for label, colour in zip(curves, cycle(COLOURS)) if label]
    entries = [Line2D([], [], color=colour, marker="o", markersize=4, label=literal(label)) for label, colour in named]
    return entries + [Line2D([], [], color="0.3", linestyle="--", linewidth=1, label="bound")] * _has_bound(curves)


def _curve(axis: "Axes", x: np.ndarray, intervals: np.ndarray, colour: str, joined: bool) -> None:
    value, low, high = intervals[np.argsort(x)].T
    axis.plot(np.sort(x), value, "o-" if joined else "o", color=colour, markersize=3.5, linewidth=1.3)
    axis.vlines(np.sort(x), low, high, color=colour, alpha=0.5)


def _name(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.10g}"


def _named(axis: str, value: float | str) -> str:
    return _name(value) if axis in ("array", "method") else f"{AXES[axis].caption} {_name(value)}"


def plain_log_scale(axis: "Axes", which: str) -> None:
    """A logarithmic x or y axis, labelled 0.2 and 50 in place of powers of ten."""
    from matplotlib.ticker import AutoLocator, FuncFormatter, LogLocator, NullFormatter

    axis.set(**{f"{which}scale": "log"})
    scale = axis.xaxis if which == "x" else axis.yaxis
    low, high = scale.get_view_interval()
    steps = (1.0, 2.0, 5.0) if high < 1000 * low else (1.0,)
    scale.set_major_locator(AutoLocator() if high < 5 * low else LogLocator(subs=steps))
    scale.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    scale.set_minor_formatter(NullFormatter())
