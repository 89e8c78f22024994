"""A sweep: the RMSE beside the bound."""

from typing import TYPE_CHECKING

from doakit.study import Sweep
from doakit.view.sweep import draw_errors, refusals, sweep_table, terms
from doakit.view.table import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def summary(sweep: Sweep) -> Summary:
    if not sweep.points:
        return ["The sweep has no results yet."]
    unfinished = [] if sweep.complete else ["The sweep is not finished."]
    return [sweep_table(sweep).shortened(), terms(sweep), *refusals(sweep), *unfinished]


def draw(sweep: Sweep, axis: "Axes") -> None:
    draw_errors(axis, sweep)
