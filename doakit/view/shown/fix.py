"""A fix: its position, and a map in metres from it."""

from typing import TYPE_CHECKING

import numpy as np

from doakit.bearings.locating.fix import Fix
from doakit.bearings.locating.lines import Chart
from doakit.view.table import Summary, Table, warned

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def fixes_table(fixes: list[Fix]) -> Table:
    """A row for each fix, which begins with its label or else its number."""
    cells = [fix.cells() | {"transmitter": fix.label or str(number)} for number, fix in enumerate(fixes, 1)]
    return Table(list(cells[0]), [list(row.values()) for row in cells])


def summary(fix: Fix) -> Summary:
    return [fixes_table([fix, *fix.others]), *warned(fix.warnings)]


def draw(fix: Fix, axis: "Axes") -> None:
    for number, one in enumerate((fix, *fix.others)):
        _draw_one(one, axis, fix.chart, f"C{number}")
    axis.set(xlabel="East of the fix (m)", ylabel="North of the fix (m)")
    axis.set_aspect("equal", adjustable="datalim")
    axis.legend(fontsize="small")


def _draw_one(fix: Fix, axis: "Axes", chart: Chart, colour: str) -> None:
    from doakit.view.figure import literal

    def east_north(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        moved = chart.points(*fix.chart.coordinates(points.ravel()))[0].reshape(points.shape)
        return moved.imag, moved.real

    starts, ends = fix.some_lines()
    axis.plot(*east_north(np.array([starts, ends])), color=colour, lw=0.6, alpha=min(0.8, 0.1 + 5 / max(len(ends), 1)))
    axis.plot(*east_north(starts), ".", color="0.3", ms=4)
    if fix.has_range:
        axis.plot(*east_north(fix.outline()), color="black", lw=1)
    label = literal(": ".join(filter(None, [fix.label, fix.cells()["95% ellipse"]])))
    axis.plot(*east_north(np.zeros(1)), "X", color=colour, mec="black", mew=0.6, label=f" {label}")
