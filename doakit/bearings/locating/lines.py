"""Lines of bearing, on the Earth or on a plane.

On a plane, a point is the complex number north + j east, in metres, so that its angle is a compass bearing.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from doakit.errors import InputError
from doakit.pose import earth

_MOST_PLACES = 64
_SAME_PLACE = 1 / 150  # of the stations' extent


@dataclass(frozen=True)
class Chart:
    """A plane with its origin at (y, x): latitude and longitude, or north and east in metres.

    The Earth is drawn in the azimuthal equidistant projection, where each geodesic to the origin is a straight line.
    """

    y: float
    x: float
    geographic: bool

    def points(self, y: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points on the plane, and the angle in radians by which north is turned at each."""
        if not self.geographic:
            return y - self.y + 1j * (x - self.x), np.zeros(len(y))
        origin = [self.x] * len(x), [self.y] * len(y)  # pyproj would take an array of one for a number
        out, back, distance = np.array(earth().inv(*origin, x.tolist(), y.tolist()))
        return distance * np.exp(1j * np.radians(out)), np.radians(out - back - 180) * (distance > 0)

    def coordinates(self, points: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The y and x of points on the plane."""
        flat = np.atleast_1d(np.asarray(points, complex))
        if not self.geographic:
            return self.y + flat.real, self.x + flat.imag
        origin = [self.x] * len(flat), [self.y] * len(flat)
        x, y, _ = earth().fwd(*origin, np.angle(flat, deg=True).tolist(), np.abs(flat).tolist())
        return np.array(y), np.array(x)

    def moved_to(self, point: complex) -> "Chart":
        y, x = self.coordinates(point)
        return Chart(float(y[0]), float(x[0]), self.geographic)


@dataclass(frozen=True, eq=False)
class Lines:
    """N bearings and where they were taken.

    Attributes:
        y, x: Latitude and longitude if `geographic`, otherwise north and east in metres.
        bearings: (N, A) degrees from north: each bearing, then its aliases, then NaN.
        std: Degrees, NaN where it is not known.
        station: A number for each station, whose bearings may share an error of heading.
        station_error: Degrees by which each station is expected to be off, besides `std` and whatever the fit finds.
    """

    y: np.ndarray
    x: np.ndarray
    bearings: np.ndarray
    std: np.ndarray
    station: np.ndarray
    geographic: bool = True
    station_error: float = 0.0

    @classmethod
    def checked(
        cls,
        y: Any,
        x: Any,
        bearing: Any,
        std: Any = None,
        aliases: Any = None,
        station: Any = None,
        *,
        geographic: bool,
    ) -> Self:
        """From a user's columns. Rows with no position or no bearing are left out."""
        try:
            given = [
                np.atleast_1d(np.asarray(column, float)) for column in (y, x, bearing, np.nan if std is None else std)
            ]
            names = np.unique(np.atleast_1d("" if station is None else station).astype(str), return_inverse=True)[1]
            y, x, bearing, std, station = np.broadcast_arrays(*given, names)
            others = _padded(aliases, len(bearing))
        except (TypeError, ValueError):
            raise InputError(
                "Give latitude, longitude and bearing as numbers in degrees, one of each for every bearing. "
                "So too std, aliases and station, if you give them."
            ) from None
        if bearing.ndim != 1:
            raise InputError(f"Give the bearings as one list; got the shape {bearing.shape}.")
        usable = np.isfinite(y) & np.isfinite(x) & np.isfinite(bearing)
        lines = cls(y, x, np.column_stack([bearing, others]), std, station, geographic).subset(usable)
        if not len(lines):
            raise InputError("There is no bearing with a position to locate from.")
        if geographic and (np.abs(lines.y).max() > 90 or np.abs(lines.x).max() > 360):
            raise InputError(
                "A latitude is beyond ±90° or a longitude beyond ±360°. Give both in degrees, the latitude first."
            )
        if (lines.std <= 0).any():
            raise InputError(f"A bearing's std must be above 0°; got {np.nanmin(lines.std):g}.")
        return lines

    def __len__(self) -> int:
        return len(self.y)

    def subset(self, rows: np.ndarray | slice) -> Self:
        columns = ("y", "x", "bearings", "std", "station")
        return replace(self, **{name: getattr(self, name)[rows] for name in columns})

    def distinct(self) -> Self:
        """Without the rows that repeat another, which tell nothing new."""
        columns = np.array([self.y, self.x, self.bearings[:, 0]])
        order = np.lexsort(columns)
        return self.subset(np.sort(order[np.r_[True, np.diff(columns[:, order]).any(axis=0)]]))

    def chart(self) -> Chart:
        """One with its origin amid the stations."""
        first, some = Chart(self.y[0], self.x[0], self.geographic), slice(None, None, 1 + len(self) // 1000)
        return first.moved_to(first.points(self.y[some], self.x[some])[0].mean())

    def on(self, chart: Chart) -> tuple[np.ndarray, np.ndarray]:
        """The stations (N,) on a chart, and the bearings (N, A) there in radians."""
        points, turn = chart.points(self.y, self.x)
        return points, np.radians(self.bearings) + turn[:, None]


def _padded(aliases: Any, count: int) -> np.ndarray:
    if aliases is None:
        return np.empty((count, 0))
    if len(aliases) != count:
        raise ValueError
    rows = [row if isinstance(row, list) else np.ravel(row).tolist() for row in aliases]
    width = max(map(len, rows), default=0)
    return np.array([row + [np.nan] * (width - len(row)) for row in rows], float).reshape(count, width)


def places_of(points: np.ndarray, station: np.ndarray) -> np.ndarray:
    """A number for each point, shared by one station's neighbouring points, by farthest-first clustering."""
    distance, places = np.abs(points - points[0]), np.zeros(len(points), int)
    near = _SAME_PLACE * distance.max()
    for place in range(1, _MOST_PLACES):
        if distance[farthest := distance.argmax()] <= near:
            break
        to_new = np.abs(points - points[farthest])
        places[to_new < distance] = place
        distance = np.minimum(distance, to_new)
    apart = np.unique(station * _MOST_PLACES + places, return_inverse=True)[1]
    return apart if apart.max() < 4 * _MOST_PLACES else places


def turned(radians: np.ndarray) -> np.ndarray:
    """Angles brought within ±π."""
    return radians - 2 * np.pi * np.rint(radians / (2 * np.pi))
