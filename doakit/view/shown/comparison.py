"""A comparison: each array's time, with what it costs in accuracy."""

from typing import TYPE_CHECKING

import numpy as np

from doakit.study import Comparison
from doakit.view.comparison import comparison_table, conclusions, terms
from doakit.view.table import Summary, warned
from doakit.view.wording import degrees

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def summary(comparison: Comparison) -> Summary:
    return [*conclusions(comparison), comparison_table(comparison), terms(comparison), *warned(comparison.warnings)]


def draw(comparison: Comparison, axis: "Axes") -> None:
    from doakit.view.figure import literal

    entries, error = comparison.entries, "RMS difference" if comparison.truth is None else "RMSE"
    value, low, high = 1e6 * np.array([entry.time for entry in entries]).T
    axis.barh(range(len(entries)), value, 0.6, xerr=(value - low, high - value), capsize=4)
    costs = [f"{error} {degrees(entry.accuracy.rmse.value)}" if entry.accuracy else "reference" for entry in entries]
    axis.set_yticks(
        range(len(entries)), [f"{literal(one.label)}\n{cost}" for one, cost in zip(entries, costs, strict=True)]
    )
    axis.set(xlabel="Time per frame (µs), with its 95% interval", ylim=(len(entries) - 0.5, -0.5), axisbelow=True)
    axis.grid(False, axis="y")
