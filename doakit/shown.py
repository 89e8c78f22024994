"""How the values of every layer print and plot themselves, while the layout and the drawing stay in `view/`."""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, ClassVar

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Shown:
    """A value that prints as a short table, as text or in a notebook, and has a plot.

    `_view` names a module of `doakit.view.shown`, which is loaded on first use. Its `summary(value)` gives sentences
    and tables, and its `draw(value, axis)` draws.
    """

    _view: ClassVar[str]

    def __str__(self) -> str:
        return _load("table").as_text(_load(f"shown.{self._view}").summary(self))

    def _repr_html_(self) -> str:
        return _load("table").as_html(_load(f"shown.{self._view}").summary(self))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw on Matplotlib axes, by default those of a new pyplot figure, and return the axes."""
        axis = _load("figure").pyplot_axis() if ax is None else ax
        _load(f"shown.{self._view}").draw(self, axis)
        return axis


def _load(module: str) -> ModuleType:
    return import_module(f"doakit.view.{module}")
