"""Element patterns: one shape, turned for each element."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from doakit.errors import InputError, look_up
from doakit.frozen import ByValue
from doakit.response import direction

# The amplitude for a direction's cosines along an element's own axes: ahead, left and up.
Shape = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

OUTWARD = "outward"

_FLOOR = 1e-5  # amplitude in a null, so that every direction has a steering vector
_ROUNDING = 0.02  # of the cosine's corner at 90°, which a search cannot follow; it leaves −40 dB there
_WIDEST_GAP = 90.0  # degrees between a table's rows, beyond which the pattern would be a guess
_OVERLAP = 3  # rows repeated past ±180°, so that the interpolation closes smoothly


def _cosine(ahead: np.ndarray, left: np.ndarray, up: np.ndarray) -> np.ndarray:
    """max(cos ψ, 0), with its corner rounded."""
    return (ahead + np.hypot(ahead, _ROUNDING)) / (1 + np.hypot(1, _ROUNDING))


def _cardioid(ahead: np.ndarray, left: np.ndarray, up: np.ndarray) -> np.ndarray:
    return np.maximum(1 + ahead, 0) / 2


def _dipole(ahead: np.ndarray, left: np.ndarray, up: np.ndarray) -> np.ndarray:
    """cos(π/2 cos θ) / sin θ, for the angle θ from the wire."""
    return np.abs(np.cos(np.pi / 2 * up)) / np.maximum(np.hypot(ahead, left), 1e-6)


SHAPES: dict[str, Shape] = {"cosine": _cosine, "cardioid": _cardioid, "dipole": _dipole}


@dataclass(frozen=True, eq=False)
class Pattern(ByValue):
    """The `Gains` of equal elements that face in directions of their own.

    Attributes:
        shape: A name in `SHAPES`, or a table's rows: azimuth, perhaps elevation, and the complex amplitude.
        power: To which a named shape is raised.
        orientation: Each element's azimuth, elevation and roll in degrees, (N, 3).
    """

    shape: str | np.ndarray
    power: float
    orientation: np.ndarray

    @classmethod
    def placed(cls, shape: str | ArrayLike, power: float, positions: np.ndarray, *angles: ArrayLike) -> Self:
        """From what `Array.with_pattern` takes, checked."""
        if isinstance(power, bool) or not isinstance(power, Real) or not 0 < float(power) <= 1000:
            raise InputError(f"A pattern's power must be a positive number, such as 1.5; got {power!r}.")
        if isinstance(shape, str):
            look_up(SHAPES, shape, "pattern")
        elif power != 1:
            raise InputError("A power serves the named patterns only. Leave it out for a table.")
        azimuth, *others = angles
        if isinstance(azimuth, str) and azimuth.lower() == OUTWARD:
            x, y = (positions - positions.mean(axis=0)).T[:2]
            azimuth = np.degrees(np.arctan2(y, x)).round(9)
        orientation = np.column_stack([_one_each(angle, len(positions)) for angle in (azimuth, *others)])
        pattern = cls(shape.lower() if isinstance(shape, str) else _checked_table(shape), float(power), orientation)
        pattern(np.zeros(1), np.zeros(1), None)  # a table with holes is refused now, and not in the first search
        return pattern

    def __call__(self, azimuth: np.ndarray, elevation: np.ndarray, frequency: float | None) -> np.ndarray:
        axes, kinds = self._axes
        gains = self._amplitude(*np.tensordot(axes, direction(azimuth, elevation), 1))
        return (np.hypot(gains**self.power, _FLOOR) if isinstance(self.shape, str) else gains)[kinds]

    def subset(self, elements: np.ndarray) -> Self:
        return replace(self, orientation=self.orientation[elements])

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self.shape, self.power, self.orientation)

    @cached_property
    def _axes(self) -> tuple[np.ndarray, np.ndarray]:
        """Ahead, left and up for each distinct orientation, (3, kinds, 3), and each element's kind."""
        distinct, kinds = np.unique(self.orientation, axis=0, return_inverse=True)
        azimuth, elevation, roll = distinct.T
        left, up = direction(azimuth + 90), direction(azimuth, elevation + 90)
        cos, sin = np.cos(np.radians(roll)), np.sin(np.radians(roll))
        axes = np.stack([direction(azimuth, elevation), cos * left + sin * up, cos * up - sin * left])
        return axes.swapaxes(1, 2), kinds.ravel()

    @cached_property
    def _amplitude(self) -> Shape:
        if isinstance(self.shape, str):
            return SHAPES[self.shape]
        *angles, values = self.shape.T
        if len(angles) == 2 and np.ptp(angles[1].real):
            return _over_sphere(angles[0].real, angles[1].real, values)
        return _from_cut(angles[0].real, values)


def _one_each(angle: ArrayLike, count: int) -> np.ndarray:
    given = np.asarray(angle)
    if given.dtype.kind not in "iuf" or given.shape not in ((), (count,)) or not np.isfinite(given).all():
        raise InputError(
            f"Give the elements' angles in degrees, one for all or one for each of the {count}, "
            f"or the azimuth {OUTWARD!r}; got {angle!r:.60}."
        )
    return np.broadcast_to(given, count).astype(float)


def _checked_table(given: ArrayLike) -> np.ndarray:
    try:
        table = np.array(given, complex)
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.shape[1:] not in ((2,), (3,)) or table[:, :-1].imag.any():
        raise InputError(
            f"A pattern is one of {', '.join(SHAPES)}, or a table with rows of azimuth and amplitude, "
            "or of azimuth, elevation and amplitude."
        )
    table = table[np.isfinite(table).all(axis=1)]
    if not table[:, -1].any():
        raise InputError("The pattern's table holds no amplitude but zero and NaN.")
    if not table[:, -1].imag.any() and (table[:, -1].real <= 0).all():
        raise InputError("The pattern's table seems to be in dB. Give amplitudes, which are 10^(dB/20).")
    return table


def _all_round(azimuth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rising azimuths that run a little past ±180°, and the row for each. A table of one side is mirrored."""
    rows = np.arange(len(azimuth))
    if azimuth.min() >= 0 and azimuth.max() <= 180:
        azimuth, rows = np.concatenate([azimuth, -azimuth]), np.tile(rows, 2)
    around, first = np.unique(((azimuth + 180) % 360 - 180).round(6), return_index=True)
    gaps = np.diff(around, append=around[0] + 360)
    if gaps.max() > _WIDEST_GAP:
        start = around[gaps.argmax()]
        raise InputError(
            f"The pattern's table has no azimuth between {start:g}° and {start + gaps.max():g}°. "
            "Add rows there, even if the gain is only known to be low."
        )
    turns, places = np.divmod(np.arange(-_OVERLAP, len(around) + _OVERLAP), len(around))
    return around[places] + 360 * turns, rows[first][places]


def _from_cut(azimuth: np.ndarray, values: np.ndarray) -> Shape:
    """The cut turned about the element's axis, going over from its left half to its right."""
    from scipy.interpolate import Akima1DInterpolator

    around, rows = _all_round(azimuth)
    cut = Akima1DInterpolator(around, np.column_stack([values.real, values.imag])[rows], method="makima")

    def amplitude(ahead: np.ndarray, left: np.ndarray, up: np.ndarray) -> np.ndarray:
        aside = np.hypot(left, up)
        angle, share = np.degrees(np.arctan2(aside, ahead)), (1 + left / (aside + 1e-300)) / 2
        return share * (cut(angle) @ [1, 1j]) + (1 - share) * (cut(-angle) @ [1, 1j])

    return amplitude


def _over_sphere(azimuth: np.ndarray, elevation: np.ndarray, values: np.ndarray) -> Shape:
    """A spline through a grid. Past its lowest and highest elevation, those rows hold."""
    from scipy.interpolate import RectBivariateSpline

    (across, column), (upward, row) = (np.unique(angle, return_inverse=True) for angle in (azimuth, elevation))
    grid = np.full((len(across), len(upward)), np.nan, complex)
    grid[column, row] = values
    if np.isnan(grid).any() or np.abs(upward).max() > 90:
        raise InputError("A pattern's table needs a row for each azimuth at each elevation, the latter within ±90°.")
    around, rows = _all_round(across)
    real, imaginary = (
        RectBivariateSpline(around, upward, part[rows], ky=min(3, len(upward) - 1)) for part in (grid.real, grid.imag)
    )

    def amplitude(ahead: np.ndarray, left: np.ndarray, up: np.ndarray) -> np.ndarray:
        angles = np.degrees([np.arctan2(left, ahead), np.arctan2(up, np.hypot(ahead, left))])
        return real.ev(*angles) + 1j * imaginary.ev(*angles)

    return amplitude
