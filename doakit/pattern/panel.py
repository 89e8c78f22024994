"""Panels: arrays whose elements fill a rectangular grid, whichever way it faces."""

from typing import NamedTuple

import numpy as np

from doakit.array import Array
from doakit.pattern.factor import unit

_SAME_ROW = 2e-3  # wavelengths


class Panel(NamedTuple):
    """Unit vectors along the two sides, (2, 3), and each element's number along each side, (2, M)."""

    sides: np.ndarray
    ranks: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(int(count) for count in self.ranks.max(axis=1) + 1)


def as_panel(array: Array) -> Panel | None:
    if len(array.axes) != 2:
        return None
    baselines = array.positions[1:] - array.positions[0]
    first = unit(baselines[np.linalg.norm(baselines, axis=1).argmin()])  # the nearest neighbour shares a row
    sides = np.array([first, np.cross(np.cross(*array.axes), first)]).round(12)
    ranks = np.empty((2, len(array)), int)
    for rank, places in zip(ranks, sides @ array.positions.T, strict=True):
        order = np.argsort(places)
        rank[order] = np.cumsum(np.diff(places[order], prepend=places.min()) > _SAME_ROW)
    panel = Panel(sides, ranks)
    return panel if np.prod(panel.shape) == len(array) == np.unique(ranks, axis=1).shape[1] else None
