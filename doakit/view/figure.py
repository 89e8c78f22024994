"""The look that all plots share. Only `pyplot_axis` uses pyplot, so nothing else opens a window or keeps state."""

from io import BytesIO
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from doakit.errors import InputError, suggestion
from doakit.files.atomic import replacing

# Okabe and Ito's palette, which stays distinct for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")


class _NotebookFigure(Figure):
    """A notebook knows how to show a plain Figure only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        picture = BytesIO()
        self.savefig(picture, format="png", dpi=96)
        return picture.getvalue()


def new_figure(rows: int = 1, columns: int = 1, size: tuple[float, float] = (8.0, 4.0)) -> tuple[Figure, list[Axes]]:
    """A figure, sized in inches, and its axes row by row."""
    figure = _NotebookFigure(figsize=size, dpi=120, layout="constrained")
    return figure, [_styled(axis) for axis in figure.subplots(rows, columns, squeeze=False).flat]


def pyplot_axis() -> Axes:
    """The axes of a new figure that a notebook, or `pyplot.show()`, shows."""
    from matplotlib import pyplot

    return _styled(pyplot.subplots(figsize=(8.0, 4.0), layout="constrained")[1])


def _styled(axis: Axes) -> Axes:
    axis.set_prop_cycle(color=COLOURS)
    axis.grid(alpha=0.25)
    axis.spines[["top", "right"]].set_visible(False)
    return axis


def reach_95(std: ArrayLike) -> np.ndarray:
    """The length in degrees of an error bar's arms."""
    return 1.96 * np.nan_to_num(np.asarray(std, dtype=float), posinf=180.0)


def literal(text: str) -> str:
    """A user's text, made safe from Matplotlib's reading of $...$ as mathematics."""
    return text.replace("$", r"\$")


def check_plot_path(path: str | Path) -> None:
    """Refuse a path whose suffix names no format, before any work is spent on the plot."""
    suffix, known = Path(path).suffix.lower(), (".png", ".svg", ".pdf", ".jpg")
    if suffix not in known:
        raise InputError(f"Cannot tell the plot format of {path}. {suggestion(suffix, known)}")


def save(figure: Figure, path: str | Path) -> None:
    """Write a figure in the format that the path's suffix names."""
    check_plot_path(path)
    with replacing(path) as draft:
        figure.savefig(draft)
