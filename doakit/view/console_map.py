"""The console's map, in latitudes and longitudes: the drive, and one signal's bearings, likelihood and fixes."""

from base64 import b64encode
from threading import Lock
from time import monotonic
from typing import Any

import numpy as np

from doakit.array import wrap
from doakit.bearings.locating.fix import Fix
from doakit.bearings.locating.lines import Lines, turned
from doakit.bearings.locating.logbook import Logbook
from doakit.bearings.locating.solving import fixes_from
from doakit.pose import Pose

_MOST_POINTS = 600
_LEAST_STEP = 5e-5  # degrees, about 5 m, within which a standing station's GPS wanders
_PAUSE, _REST = 1.0, 10  # between fixes: seconds at least, and times the time that the last one took
_CELLS, _VOTES, _LINES = 72, 96, 40
_NARROWEST = 3.0  # degrees: a sharper likelihood would fall between the cells
_FALSE = 0.05  # the density of a false bearing, against the peak of a true one


class Drive:
    """The station's track, which coarsens as it grows."""

    def __init__(self) -> None:
        self._points: list[tuple[float, float]] = []
        self._step = _LEAST_STEP

    def add(self, pose: Pose) -> None:
        if pose.latitude is None or pose.longitude is None:
            return
        point = round(pose.latitude, 6), round(pose.longitude, 6)
        if not self._points or np.abs(np.subtract(point, self._points[-1])).max() > self._step:
            self._points.append(point)
        if len(self._points) > _MOST_POINTS:
            self._points, self._step = self._points[::2], 2 * self._step

    def points(self) -> list[tuple[float, float]]:
        return list(self._points)


class HuntMap:
    """Worked out seldom, and once for any number of browsers, so that the stream keeps the processor."""

    def __init__(self) -> None:
        self._drawn: dict[str, Any] | None = None
        self._due, self._working = 0.0, Lock()
        self._newest: object = None

    def of(self, logbook: Logbook) -> dict[str, Any] | None:
        channel = logbook.channel(None)
        if channel is None or not channel.entries or channel.entries[-1] is self._newest or monotonic() < self._due:
            return self._drawn
        if self._working.acquire(blocking=False):
            try:
                began, self._newest = monotonic(), channel.entries[-1]
                self._drawn = _drawn(logbook.lines_of(channel))
                self._due = monotonic() + max(_PAUSE, _REST * (monotonic() - began))
            finally:
                self._working.release()
        return self._drawn


def _drawn(lines: Lines) -> dict[str, Any]:
    fixes = fixes_from(lines)
    some = lines.subset(np.unique(np.linspace(0, len(lines) - 1, _VOTES).astype(int)))
    shown = some.subset(slice(None, None, -(1 + len(some) // _LINES)))
    return {
        "fixes": [fix.to_dict() | {"cells": fix.cells(), "outline": _outline(fix)} for fix in fixes],
        "lines": np.column_stack([shown.y, shown.x, shown.bearings]).round(6),
        "likelihood": _likelihood(some, fixes[0]),
    }


def _outline(fix: Fix) -> np.ndarray | None:
    return np.transpose(fix.chart.coordinates(fix.outline())).round(6) if fix.has_range else None


def _likelihood(lines: Lines, fix: Fix) -> dict[str, Any]:
    """The geometric mean of the bearings' likelihoods, as bytes in rows from north to south, around the fix.

    Their product would be a dot, and the ellipse draws that.
    """
    stations, angles = lines.on(fix.chart)
    half = max(1.2 * np.abs(stations).max(), 1000.0)
    latitudes, longitudes = fix.chart.coordinates(half * np.array([1, -1, -1j, 1j]))
    north, south, (west, east) = *latitudes[:2], fix.longitude + wrap(longitudes[2:] - fix.longitude)
    middles = (np.arange(_CELLS) + 0.5) / _CELLS
    grid = np.meshgrid(north + (south - north) * middles, west + (east - west) * middles, indexing="ij")
    sight = np.angle((fix.chart.points(*map(np.ravel, grid))[0][:, None] - stations).astype(np.complex64))
    squares = np.nanmin(turned(angles.astype(np.float32) - sight[..., None]) ** 2, axis=2)
    width = float(np.radians(max(fix.scatter, _NARROWEST)))
    mean = np.log1p(np.exp(-np.minimum(squares / (2 * width**2), 50)) / _FALSE).mean(axis=1)
    levels = (255 * np.expm1(mean) / max(np.expm1(mean.max()), 1e-9)).astype(np.uint8)
    return {"corners": [[north, west], [south, east]], "size": _CELLS, "levels": b64encode(levels.tobytes()).decode()}
