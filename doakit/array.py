"""Array geometry: positions, steering vectors, and the directions that an array cannot tell apart."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral, Real
from operator import add, mul
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from doakit.antennas.measurement import measured_response
from doakit.antennas.patterns import Pattern
from doakit.errors import InputError
from doakit.response import Response, direction, plane_wave
from doakit.shown import Shown

SPEED_OF_LIGHT = 299_792_458.0
MAX_ELEMENTS = 4096

_APERTURE_LIMITS = (0.01, 10_000.0)  # wavelengths; outside them a unit has been mistaken
_FLAT = 2e-3  # wavelengths by which an element may leave a line or plane that it still counts as lying in
_EVEN = 2e-4  # wavelengths by which an element may leave an equally spaced grid
_REAR_FACING = 2.0  # power from behind a line over that from ahead, above which its elements face backwards
SAME_RESPONSE = 0.9995  # correlation of two steering vectors above which the directions are aliases


def wrap(degrees: ArrayLike) -> np.ndarray:
    """Angles brought into (−180, 180]."""
    return 180.0 - np.mod(180.0 - np.asarray(degrees, dtype=float), 360.0)


def within(azimuth: ArrayLike, sector: tuple[float, float], margin: ArrayLike = 1e-6) -> np.ndarray:
    """Whether azimuths lie in a range, which may cross ±180°."""
    return np.abs(wrap(np.subtract(azimuth, (sector[0] + sector[1]) / 2))) <= np.add(
        (sector[1] - sector[0]) / 2, margin
    )


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Array(Shown):
    """Elements at fixed positions.

    Args:
        positions: In wavelengths: (M,) along y, (M, 2) in the xy plane, or (M, 3). Stored as (M, 3).
        frequency: The frequency in Hz at which those wavelengths hold, if known.
        response: What the elements receive. By default the plane wave itself, as isotropic elements would.
    """

    positions: np.ndarray
    frequency: float | None
    response: Response

    _view = "array"

    def __init__(self, positions: ArrayLike, frequency: float | None = None, response: Response | None = None) -> None:
        object.__setattr__(self, "positions", as_xyz(positions))
        object.__setattr__(self, "frequency", None if frequency is None else _positive(frequency, "frequency"))
        object.__setattr__(self, "response", response or Response(self.positions, self.frequency))
        self.positions.flags.writeable = False
        if len(self.response) != len(self):
            raise InputError(f"The response has {len(self.response)} channels and the array {len(self)} elements.")
        if not _APERTURE_LIMITS[0] <= self.aperture <= _APERTURE_LIMITS[1]:
            width = np.format_float_positional(self.aperture, precision=2, fractional=False, trim="-")
            at = "" if self.frequency is None else f" at {self.frequency:g} Hz"
            raise InputError(
                f"The array's aperture is {width} wavelengths{at}; direction finding needs {_APERTURE_LIMITS[0]:g} "
                f"to {_APERTURE_LIMITS[1]:g}. Check the unit of the positions, and that the frequency is the "
                "carrier in Hz, not in MHz and not the sample rate."
            )

    @classmethod
    def linear(cls, elements: int, spacing: float = 0.5) -> Self:
        """A line along +y, with element 0 at the origin."""
        return cls(np.arange(_element_count(elements)) * _positive(spacing, "spacing"))

    @classmethod
    def circular(cls, elements: int, radius: float, clockwise: bool = False) -> Self:
        """A circle in the xy plane, with element 0 on +x. KrakenSDR numbers its elements clockwise."""
        angles = np.arange(_element_count(elements)) * (-360.0 if clockwise else 360.0) / elements
        return cls(_positive(radius, "radius") * direction(angles).T)

    @classmethod
    def rectangular(cls, rows: int, columns: int, spacing: float = 0.5) -> Self:
        """A grid in the xy plane, numbered row by row. Each row is a line along +y, and rows follow along +x."""
        _element_count(_element_count(rows, least=1) * _element_count(columns, least=1))
        return cls(np.indices((rows, columns)).reshape(2, -1).T * _positive(spacing, "spacing"))

    @classmethod
    def from_metres(cls, positions: ArrayLike, frequency: float) -> Self:
        """An array from positions in metres and the carrier in Hz."""
        return cls(as_xyz(positions) * _positive(frequency, "frequency") / SPEED_OF_LIGHT, frequency)

    @classmethod
    def measured(
        cls,
        azimuth: ArrayLike,
        values: ArrayLike,
        like: "Array | None" = None,
        frequency: ArrayLike | None = None,
        *,
        elevation: ArrayLike = 0.0,
    ) -> Self:
        """The array that received these values from known directions, interpolated between them.

        `response.error` is its error on directions that were left out, and `sector` the azimuths that were covered.

        Args:
            azimuth, elevation: Degrees, (directions,). Repeated directions are averaged.
            values: (M, directions), each column of any gain and phase. Columns with NaN, and outliers, are skipped.
                For several frequencies, (frequencies, M, directions).
            like: The nominal array, if known. Where the values say little, the result is drawn towards it.
            frequency: Hz: one, one for each column, or one for each matrix of values.
        """
        if like is not None and not isinstance(like, Array):
            raise InputError(f"like must be a doakit.Array, such as Array.circular(5, 0.35); got {like!r:.60}.")
        nominal = None if like is None else (like.positions, like.response)
        positions, response = measured_response(azimuth, elevation, values, frequency, nominal)
        return cls(positions, response.frequency, response)

    def __len__(self) -> int:
        return len(self.positions)

    def __repr__(self) -> str:
        shape = f"spaced {self.spacing:.4g}" if self.spacing else f"across {self.aperture:.4g}"
        return f"<Array of {len(self)} elements, {shape} wavelengths>"

    @property
    def metres(self) -> np.ndarray:
        """Positions in metres, (M, 3)."""
        if self.frequency is None:
            raise InputError("The array is given in wavelengths only. Give its frequency to have it in metres.")
        return self.positions * SPEED_OF_LIGHT / self.frequency

    def at_frequency(self, frequency: float) -> Self:
        """The same hardware at another frequency. An array without a frequency keeps its positions and gains one."""
        if self.frequency == _positive(frequency, "frequency"):
            return self
        scale = frequency / (self.frequency or frequency)
        return type(self)(self.positions * scale, frequency, self.response.at_frequency(frequency))

    def centred(self) -> Self:
        """The same array with the midpoint of its extent on the origin."""
        middle = (self.positions.min(0) + self.positions.max(0)) / 2
        moved = replace(self.response, positions=self.response.positions - middle)
        return type(self)(self.positions - middle, self.frequency, moved)

    def subset(self, elements: ArrayLike) -> Self:
        """The elements with the given numbers, in the given order."""
        chosen = np.asarray(elements)
        valid = chosen.ndim == 1 and chosen.dtype.kind in "iu" and bool(np.all((chosen >= 0) & (chosen < len(self))))
        if not valid or len(np.unique(chosen)) < len(chosen):
            raise InputError(f"Choose distinct elements from 0 to {len(self) - 1}; got {chosen.tolist()}.")
        return type(self)(self.positions[chosen], self.frequency, self.response.subset(chosen))

    def transformed(self, matrix: ArrayLike) -> Self:
        """The array that receives C a where this one receives a, for an (M, M) matrix C such as its coupling."""
        return type(self)(self.positions, self.frequency, self.response.transformed(matrix))

    def with_pattern(
        self,
        pattern: str | ArrayLike,
        power: float = 1.0,
        *,
        azimuth: ArrayLike = 0.0,
        elevation: ArrayLike = 0.0,
        roll: ArrayLike = 0.0,
    ) -> Self:
        """The same array with directional elements, in place of any pattern that they had.

        Args:
            pattern: The amplitude at an angle ψ from where an element faces: "cosine" for cos ψ, "cardioid" for
                (1 + cos ψ)/2, or "dipole" for a half-wave dipole, upright unless tilted or rolled. Or a table,
                with rows of azimuth and amplitude, or of azimuth, elevation and amplitude, for an element facing +x.
            power: To which a named pattern's amplitude is raised.
            azimuth, elevation: Where the elements face, in degrees: one for all, or one each. An azimuth of
                "outward" points away from the array's centre.
            roll: Degrees by which they are turned about that direction.
        """
        if self.response.coverage is not None:
            raise InputError("A measured array holds its elements' patterns already. Give the pattern to `like`.")
        gains = Pattern.placed(pattern, power, self.response.positions, azimuth, elevation, roll)
        return type(self)(self.positions, self.frequency, replace(self.response, gains=gains))

    def steering(self, azimuth: ArrayLike, elevation: ArrayLike = 0.0) -> np.ndarray:
        """The response, ideally exp(+j 2π p·u), for directions in degrees: (M,) for one, (M, ...) for many."""
        return self.response.steering(azimuth, elevation)

    @property
    def ideal(self) -> bool:
        """Whether the elements are isotropic and uncoupled."""
        return self.response.ideal

    @cached_property
    def fingerprint(self) -> tuple[object, ...]:
        """Equal for arrays that respond alike, which their positions alone do not show."""
        response = self.response
        matrix = None if response.matrix is None else response.matrix.tobytes()
        return self.positions.tobytes(), response.gains, matrix, response.error, response.coverage

    @cached_property
    def aperture(self) -> float:
        """The largest distance between two elements, in wavelengths."""
        return float(max(np.linalg.norm(self.positions - position, axis=1).max() for position in self.positions))

    @cached_property
    def broadside(self) -> float | None:
        """The azimuth that the array faces if, seen from above, it is a line; otherwise None."""
        axes = _spanned_axes(self.positions[:, :2])
        if len(axes) != 1:
            return None
        facing = round(float(np.degrees(np.arctan2(-axes[0, 0], axes[0, 1]))), 9)
        return 90.0 - (90.0 - facing) % 180.0

    @cached_property
    def offsets(self) -> np.ndarray | None:
        """Each element's coordinate along the line, (M,), if the array has a broadside; otherwise None."""
        return None if self.broadside is None else self.positions @ direction(self.broadside + 90.0)

    @cached_property
    def spacing(self) -> float | None:
        """The gap in wavelengths if the elements are equally spaced on a line; otherwise None."""
        if self.offsets is None:
            return None
        grid, gap = np.linspace(self.offsets.min(), self.offsets.max(), len(self), retstep=True)
        return float(gap) if np.abs(np.sort(self.offsets) - grid).max() <= _EVEN else None

    @cached_property
    def sector(self) -> tuple[float, float]:
        """The azimuths to search: all round, or for a line ±asin(1/2d) about broadside, d being its grid's step.

        For a measured array, those that were covered. A line keeps to one side of them if they hold aliases.
        """
        coverage = self.response.coverage
        covered = (-180.0, 180.0) if coverage is None else coverage.sector
        if self.broadside is None or self.offsets is None:
            return covered
        probes = np.linspace(*covered, 25)[:-1] + np.ptp(covered) / 48
        if coverage is not None and not any(within(self.aliases(probe)[:, 0], covered).any() for probe in probes):
            return covered
        facing = self.broadside
        if self.response.gains is not None:
            heard = np.linalg.norm(self.steering(probes), axis=0) ** 2
            ahead = within(probes, (facing - 90, facing + 90))
            facing += 180.0 * bool(heard[~ahead].sum() > _REAR_FACING * heard[ahead].sum())
        shifts = np.abs(_grating_shifts(self.offsets[:, None]))
        half = float(np.degrees(np.arcsin(min(1.0, shifts[shifts > 0].min(initial=2.0) / 2))))
        low, high = np.add(covered, 360 * round((facing - np.mean(covered)) / 360)).tolist()
        if high - low == 360 or min(high, facing + half) <= max(low, facing - half):
            return (facing - half, facing + half)
        return (max(low, facing - half), min(high, facing + half))

    @cached_property
    def axes(self) -> np.ndarray:
        """Orthonormal rows that span the array: one for a line, two for a plane, three for a solid."""
        return _spanned_axes(self.positions)

    @cached_property
    def _basis(self) -> list[list[float]]:
        """The axes along which directions differ, then the normal across which the array mirrors, if it does.

        A line is taken as seen from above, since its aliases are sought at one elevation.
        """
        axes = self.axes if len(self.axes) > 1 else direction((self.broadside or 0.0) + 90.0)[None]
        normal = np.cross(axes[0], axes[1] if len(axes) > 1 else (0.0, 0.0, 1.0))
        return [*axes.tolist(), normal.tolist()][:3]

    @cached_property
    def _places(self) -> np.ndarray:
        return self.positions @ np.transpose(self._basis[: len(self.axes)])

    @cached_property
    def _shifts(self) -> list[list[float]]:
        return _grating_shifts(self._places).tolist() if np.ptp(self._places) > _FLAT else []

    @cached_property
    def _clear(self) -> float:
        """For a level line, the direction cosine up to which no grating lobe comes near."""
        level = self.broadside is not None and abs(self.axes[0, 2]) < 1e-9
        return min((abs(shift[0]) - 1.02 for shift in self._shifts if shift[0]), default=1.0) if level else 0.0

    @property
    def has_grating_lobes(self) -> bool:
        """Whether some direction has an alias other than its mirror image."""
        return len(self._shifts) > 1

    def aliases(self, azimuth: float, elevation: float = 0.0) -> np.ndarray:
        """The other directions that give the same response, as (n, 2) rows of azimuth and elevation.

        These are mirror images and grating lobes. A line responds alike on a whole cone about its axis;
        of each cone, the two directions at the given elevation are listed.
        """
        # Plain floats, since a stream asks this of every source in every frame.
        az, el = math.radians(azimuth), math.radians(elevation)
        source = [math.cos(el) * math.cos(az), math.cos(el) * math.sin(az), math.sin(el)]
        seen = [sum(map(mul, axis, source)) for axis in self._basis[: len(self.axes)]]
        radius, height = (math.cos(el), source[2]) if len(seen) == 1 else (1.0, 0.0)
        if len(seen) == 1 and self.response.gains is None and abs(seen[0]) < min(self._clear, radius - 1e-6):
            mirrored = 180.0 - (azimuth - 2 * (self.broadside or 0.0)) % 360.0  # a line's usual and only alias
            return np.array([[mirrored, float(elevation)]])
        found = [source]
        for shift in self._shifts:
            cosines = list(map(add, seen, shift))
            length = math.hypot(*cosines)
            if length < radius and len(cosines) < 3:
                candidates = [[*cosines, side * math.sqrt(radius**2 - length**2)] for side in (1, -1)]
            elif abs(length - radius) < 0.02 and self._alike(np.multiply(cosines, radius / length - 1)):
                candidates = [[cosine * radius / length for cosine in cosines]]
            else:
                continue
            for candidate in candidates:
                x, y, z = (sum(map(mul, candidate, column)) for column in zip(*self._basis, strict=True))
                if all(math.dist((x, y, z + height), other) > 1e-6 for other in found):
                    found.append([x, y, z + height])
        angles = sorted(
            (math.atan2(y if abs(y) > 1e-12 else 0.0, x), math.atan2(z, math.hypot(x, y))) for x, y, z in found[1:]
        )
        aliases = np.degrees(angles).reshape(-1, 2) + 0.0
        if self.response.gains is None:
            return aliases
        own, others = self.steering(azimuth, elevation), self.steering(*aliases.T)
        lengths = np.linalg.norm(own) * np.linalg.norm(others, axis=0)
        # Two measurements of one vector, each with a relative error e, have a correlation of about 1 − e².
        return aliases[np.abs(own.conj() @ others) > (SAME_RESPONSE - 2 * (self.response.error or 0) ** 2) * lengths]

    def _alike(self, change: np.ndarray) -> bool:
        """Whether a change of the direction cosines along `_basis` leaves the response as it was."""
        return bool(abs(plane_wave(self._places, change).mean()) >= SAME_RESPONSE)


def as_xyz(positions: ArrayLike) -> np.ndarray:
    try:
        given = np.asarray(positions).astype(float, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise InputError("Positions must be real numbers, the same count for each element.") from error
    if given.ndim != 1 and given.shape[1:] not in ((2,), (3,)):
        raise InputError(f"Positions must have shape (M,), (M, 2) or (M, 3); got {given.shape}.")
    xyz = np.zeros((_element_count(len(given)), 3))
    xyz[:, 1 if given.ndim == 1 else slice(given.shape[1])] = given
    if not np.isfinite(xyz).all():
        raise InputError(f"The position of element {np.isfinite(xyz).all(axis=1).argmin()} is not a finite number.")
    return xyz


def _element_count(elements: int, least: int = 2) -> int:
    if not isinstance(elements, Integral) or not least <= elements <= MAX_ELEMENTS:
        raise InputError(f"An array needs a whole number of elements from {least} to {MAX_ELEMENTS}; got {elements}.")
    return int(elements)


def _positive(value: float, name: str) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"The {name} must be a positive number; got {value!r}.")
    return float(value)


def _spanned_axes(points: np.ndarray) -> np.ndarray:
    centred = points - points.mean(axis=0)
    axes = np.linalg.svd(centred, full_matrices=False)[2]
    return axes[np.abs(centred @ axes.T).max(axis=0) > _FLAT]


def _grating_shifts(points: np.ndarray) -> np.ndarray:
    """Changes of direction cosine, zero included, that turn every element's phase alike: (n, dimensions).

    Such a change puts a whole number of cycles on each baseline. The shortest independent baselines leave
    few candidates, which are then tried on all elements.
    """
    near = points[:64]
    baselines = (points[:, None] - near).reshape(-1, points.shape[1])
    baselines = baselines[np.argsort(np.linalg.norm(baselines, axis=1))]
    basis, rest = [], baselines
    for _ in range(points.shape[1]):
        lengths = np.linalg.norm(rest, axis=1)
        first = np.argmax(lengths > min(0.05, lengths.max() / 2))
        basis.append(baselines[first])
        rest = rest - np.outer(rest @ rest[first], rest[first]) / lengths[first] ** 2
    reach = np.minimum(2.02 * np.linalg.norm(basis, axis=1), 1e5 ** (1 / len(basis)) / 2).astype(int)
    cycles = np.indices(2 * reach + 1).reshape(len(basis), -1).T - reach
    shifts = np.linalg.solve(np.array(basis), cycles.T).T
    shifts = shifts[np.linalg.norm(shifts, axis=1) <= 2.02]
    return shifts[np.abs(plane_wave(points, shifts.T).mean(axis=0)) >= SAME_RESPONSE]
