"""A design: its figures and its pattern."""

from typing import TYPE_CHECKING

from doakit.synth import Design
from doakit.view.design_tables import headline, metrics_table
from doakit.view.table import Summary, warned

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def summary(design: Design) -> Summary:
    title = headline(design) if "status" in design.metrics else f"A design of {len(design.array)} elements"
    return [title, metrics_table(design), *warned(design.warnings)]


def draw(design: Design, axis: "Axes") -> None:
    from doakit.view.design import draw_pattern

    draw_pattern(axis, design)
