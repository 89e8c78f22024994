"""Regions of directions, the points that sample them, and a pattern's crests in them.

A lobe is about 1 / aperture wide, in radians or in sine, so densities are given in points to a lobe.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from doakit.array import Array, within
from doakit.errors import InputError
from doakit.pattern.factor import Magnitude, angles, point, tangents, unit

LARGEST_SKY = 100.0  # wavelengths of aperture; the sky then has a million points

_ARC_DENSITY, _ZONE_DENSITY = 32, 4  # of the lattices on which crests are sought
_FINEST_STEP = 1 / 100  # lobes; a crest missed by this much reads 0.004 dB low at most
_MOST_STEPS = 60
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))

Vector = tuple[float, float, float]


class Lattice(NamedTuple):
    """Points, (N, 3), close enough to show every lobe, and the numbers of each one's neighbours, (N, K)."""

    points: np.ndarray
    neighbours: np.ndarray

    def tops(self, sampled: np.ndarray) -> np.ndarray:
        """Which of the values, (N, ...), are as high as all their neighbours."""
        return np.all([sampled >= sampled[column] for column in self.neighbours.T], axis=0)


def crests(magnitude: Magnitude, grid: np.ndarray, sampled: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The places and heights of the local maxima of a function of one number, the grid's ends included."""
    padded = np.pad(magnitude(grid) if sampled is None else sampled, 1, constant_values=-np.inf)
    top = np.flatnonzero((padded[1:-1] > padded[:-2]) & (padded[1:-1] >= padded[2:]))
    places = zoom(magnitude, grid[np.maximum(top - 1, 0)], grid[np.minimum(top + 1, len(grid) - 1)])
    return places, magnitude(places)


def zoom(score: Magnitude, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The highest point of each bracket, to a 30,000th of its width."""
    rows = np.arange(len(low))
    for _ in range(7):
        trials = np.linspace(low, high, 9, axis=1)
        best = score(trials).argmax(axis=1)
        low, high = trials[rows, np.maximum(best - 1, 0)], trials[rows, np.minimum(best + 1, 8)]
    return trials[rows, best]


@dataclass(frozen=True)
class Arc:
    """A stretch of the horizon, between two *places*.

    For a line that is `facing` some azimuth, a place is u, the sine of the angle from there. For any other array it
    is the azimuth in radians, which may run past π.
    """

    facing: float | None
    low: float
    high: float

    @property
    def is_point(self) -> bool:
        return self.low == self.high

    def at(self, places: ArrayLike) -> np.ndarray:
        return point(self.azimuth(places))

    def azimuth(self, places: ArrayLike) -> np.ndarray:
        if self.facing is None:
            return np.degrees(places)
        return self.facing + np.degrees(np.arcsin(np.clip(places, -1, 1)))

    def holds(self, points: np.ndarray) -> np.ndarray:
        low, high = self.azimuth([self.low, self.high])
        return within(angles(points)[0], (low, high))

    def places(self, aperture: float, density: float) -> np.ndarray:
        return np.linspace(self.low, self.high, 1 + int(np.ceil((self.high - self.low) * (aperture + 1) * density)))

    def points(self, aperture: float, density: float) -> np.ndarray:
        return self.at(self.places(aperture, density))

    def lattice(self, aperture: float) -> Lattice:
        points = self.points(aperture, _ARC_DENSITY)
        return Lattice(points, np.clip(np.arange(len(points))[:, None] + [-1, 1], 0, len(points) - 1))

    def crests(
        self, magnitude: Magnitude, aperture: float, sampled: np.ndarray | None = None, above: float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The points and heights of the local maxima, given the values on the lattice if they are at hand."""
        places, heights = crests(
            lambda places: magnitude(self.at(places)), self.places(aperture, _ARC_DENSITY), sampled
        )
        return self.at(places[heights >= above]), heights[heights >= above]


@dataclass(frozen=True)
class Zone:
    """The directions from `inner` to `outer` radians off an axis, and on the side of a plane that `front` points to."""

    axis: Vector
    inner: float = 0.0
    outer: float = np.pi
    front: Vector | None = None

    @property
    def is_point(self) -> bool:
        return self.outer == 0

    def around(self, off_axis: ArrayLike, turn: ArrayLike) -> np.ndarray:
        """The points with these polar angles about the axis."""
        off, turns = (each[..., None] for each in np.broadcast_arrays(off_axis, turn))
        first, second = tangents(np.array(self.axis))
        return np.cos(off) * self.axis + np.sin(off) * (np.cos(turns) * first + np.sin(turns) * second)

    def holds(self, points: np.ndarray) -> np.ndarray:
        along = points @ self.axis
        inside = (along <= np.cos(self.inner) + 1e-12) & (along >= np.cos(self.outer) - 1e-12)
        return inside if self.front is None else inside & (points @ self.front >= -1e-12)

    def points(self, aperture: float, density: float) -> np.ndarray:
        """A Fibonacci spiral over the zone, and points along its edges."""
        if aperture > LARGEST_SKY:
            raise InputError(
                f"Patterns in two dimensions are found for apertures of up to {LARGEST_SKY:g} wavelengths, and this "
                f"one is {aperture:.0f}. Give the beam's azimuth alone for a cut along the horizon."
            )
        per_radian, top, bottom = (aperture + 1) * density, np.cos(self.inner), np.cos(self.outer)
        count = int(np.ceil(2 * np.pi * (top - bottom) * per_radian**2))
        heights = top - (top - bottom) * (np.arange(count) + 0.5) / max(count, 1)
        parts = [self.around(np.arccos(heights), _GOLDEN_ANGLE * np.arange(count))]
        edges = [(self, off_axis) for off_axis in {self.inner, self.outer}]
        for zone, off_axis in edges + ([] if self.front is None else [(Zone(self.front), np.pi / 2)]):
            count = 1 + int(2 * np.pi * np.sin(off_axis) * per_radian)
            parts.append(zone.around(off_axis, 2 * np.pi * np.arange(count) / count))
        points = np.concatenate(parts)
        return points[self.holds(points)]

    def lattice(self, aperture: float) -> Lattice:
        return _zone_lattice(self, aperture)

    def crests(
        self, magnitude: Magnitude, aperture: float, sampled: np.ndarray | None = None, above: float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """As for an arc. Several may lie on one ridge, or have climbed to one summit."""
        lattice = self.lattice(aperture)
        sampled = magnitude(lattice.points) if sampled is None else sampled
        # Between the lattice's points a lobe rises by less than a third.
        starts = lattice.points[lattice.tops(sampled) & (sampled > 0.75 * above)]
        points, heights = self.climb(magnitude, starts, 1 / (aperture + 1))
        return points[heights >= above], heights[heights >= above]

    def climb(
        self, magnitude: Magnitude, starts: np.ndarray, lobe: float, finest: float = _FINEST_STEP
    ) -> tuple[np.ndarray, np.ndarray]:
        """Compass search from each start: step to the highest of six points around it, or else shorten the step."""
        points, heights = starts.copy(), magnitude(starts)
        steps, turns = np.full(len(starts), lobe / 2 / _ZONE_DENSITY), np.arange(6) * np.pi / 3
        for done in range(_MOST_STEPS):
            if not len(moving := np.flatnonzero(steps > finest * lobe)):
                break
            compass = np.column_stack([np.cos(turns + done), np.sin(turns + done)]) @ tangents(points[moving])
            trials = self._nearest(unit(points[moving, None] + steps[moving, None, None] * compass))
            values = np.where(self.holds(trials), magnitude(trials), -np.inf)
            higher = values.max(axis=1) > heights[moving] * (1 + finest**2)
            points[moving[higher]] = trials[higher, values.argmax(axis=1)[higher]]
            heights[moving[higher]] = values.max(axis=1)[higher]
            steps[moving[~higher]] /= 2.5
        return points, heights

    def _nearest(self, points: np.ndarray) -> np.ndarray:
        """Points that have left the zone, put back on its edge."""
        if self.front is not None:
            points = unit(points - np.minimum(points @ self.front, 0)[..., None] * self.front)
        along = (points @ self.axis)[..., None]
        kept = np.clip(along, np.cos(self.outer), np.cos(self.inner))
        return np.where(
            kept == along, points, kept * self.axis + np.sqrt(1 - kept**2) * unit(points - along * self.axis)
        )


Region = Arc | Zone


@lru_cache(maxsize=4)
def _zone_lattice(zone: Zone, aperture: float) -> Lattice:
    from scipy.spatial import KDTree

    points = zone.points(aperture, _ZONE_DENSITY)
    if not len(points):
        return Lattice(points, np.empty((0, 1), int))
    return Lattice(points, KDTree(points).query(points, min(9, len(points)))[1].reshape(len(points), -1))


def vector(values: np.ndarray) -> Vector:
    return float(values[0]), float(values[1]), float(values[2])


def horizon(array: Array, centre: float = 0.0) -> Arc:
    """The half circle that a line faces, or else the whole circle with its seam opposite the azimuth `centre`."""
    if array.broadside is not None:
        return Arc(array.broadside, -1.0, 1.0)
    return Arc(None, np.radians(centre) - np.pi, np.radians(centre) + np.pi)


def normal(array: Array, beam: np.ndarray | None = None) -> np.ndarray | None:
    """Where a line or a flat array faces. Of a flat array's two sides: the beam's, else the upper, else broadside."""
    if len(array.axes) != 2:
        return point(array.broadside) if len(array.axes) == 1 and array.broadside is not None else None
    across = np.cross(*array.axes).round(12)
    hints = [*([] if beam is None else [beam]), point(0.0, 90.0), point(array.broadside or 0.0)]
    return unit(across * next((np.sign(across @ hint) for hint in hints if abs(across @ hint) > 1e-6), 1.0) + 0.0)


def sky(array: Array, beam: np.ndarray | None = None) -> Zone:
    """All directions, or for a flat array those on its beam's side, since the other side is their mirror image."""
    facing = normal(array, beam) if len(array.axes) == 2 else None
    return Zone((0.0, 0.0, 1.0)) if facing is None else Zone(vector(facing), 0.0, np.pi / 2)
