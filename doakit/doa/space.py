"""The directions that an estimator searches, in the coordinates that suit the array."""

from functools import cached_property

import numpy as np

from doakit.array import Array, within, wrap
from doakit.errors import InputError
from doakit.response import direction, plane_wave

Range = tuple[float, float]

MAX_GRID = 2_000_000
MAX_TABLE = 40_000_000  # grid points times elements that are kept
_MAX_SCAN = 2_000_000_000  # and that are worked through, in pieces, on the sphere
_CELLS_PER_LOBE = 16
_TABLE_ERROR = 1e-5  # r.m.s. error of the tabulated gains, which moves a bearing by about as many beamwidths
_MOST_NODES = 2048  # along a coordinate, per wavelength of aperture; only a pattern with a kink gets there


class Space:
    """A search range on one array.

    A direction is a row of one or two coordinates: for a line the sine of the angle from the azimuth that it
    faces; otherwise the azimuth, and on request the elevation, in turns.

    Attributes:
        positions: Centred, in wavelengths: (M, 1) along a line, (M, 2) for azimuth, (M, 3) with elevation.
        low, high: The range of the first coordinate, never more than one period.
        wraps: Whether that range is a whole period.
        lags: Each element's place on the line's grid, if it has one and is ideal; `pitch` is that grid's step.
        error: The variance that the array's known error gives each entry of a unit eigenvector.
        cells: Cells of the peak finder's grid.
    """

    positions: np.ndarray
    search: Range
    low: float
    high: float

    def __init__(
        self, array: Array, search: Range | None, elevation: bool | Range, grid: int | None, *, whole: bool = False
    ) -> None:
        """With `whole`, the range grows to all that the array can tell apart, still holding `search`."""
        self.array, self._chosen = array, search is not None
        self.elevation = _elevation_range(array, elevation, whole)
        self.size, self.coordinates = len(array), 2 if self.elevation else 1
        self.facing, self.sense, self.pitch, self.period = 0.0, 1.0, 1.0, 1.0
        self.lags: np.ndarray | None = None
        if np.ptp(array.positions[:, :2], axis=0).max() < 0.005:
            raise InputError("The elements stand on one vertical line, which cannot sense azimuth. Lay it along y.")
        if search is not None:
            search = _checked_range(search, "search", 360.0)
        # Element patterns may tell a line's front from its back.
        two_sided = array.response.gains is not None and np.ptp(search or array.sector) > 180
        self.is_line = self.elevation is None and array.broadside is not None and not two_sided
        if self.is_line:
            self._along_line(search, whole)
        else:
            self._all_round(search, whole)
        periodic = array.response.gains is None or not self.is_line
        self.wraps = bool(periodic and self.high - self.low > self.period * (1 - 1e-9))
        self.positions = np.ascontiguousarray(self.positions - self.positions.mean(axis=0))
        self.aperture = float(np.ptp(self.positions)) if self.is_line else array.aperture
        self.lobes = (self.high - self.low) * self.aperture * (1 if self.is_line else 2 * np.pi)
        self.cells = self._cells(grid)
        self.error = (array.response.error or 0.0) ** 2 / len(array)

    def _along_line(self, search: Range | None, whole: bool) -> None:
        array = self.array
        assert array.offsets is not None
        assert array.broadside is not None
        self.search = search or array.sector
        self.facing, offsets = array.broadside, array.offsets
        if abs(wrap(np.mean(self.search) - self.facing)) > 90:
            self.facing, self.sense = self.facing + 180, -1.0
        angles = self.sense * (np.array(self.search) - self.facing)
        angles = np.clip(angles - 360 * np.round(angles.mean() / 360), -90, 90)
        sines = np.sort(np.sin(np.radians(angles)))
        if offsets[-1] < offsets[0]:  # so that the phase grows with the element number
            self.sense, offsets, sines = -self.sense, -offsets, -sines[::-1]
        self.positions = offsets[:, None]
        self.period = 2 * np.sin(np.radians(np.diff(array.sector)[0] / 2))
        if (lattice := _lattice(offsets)) is not None:
            self.lags, self.pitch = lattice[0] if array.ideal else None, lattice[1]
            self.period = 1 / self.pitch
        elif self.period > 2 - 1e-9:
            self.period = np.inf
        half = min(self.period / 2, 1.0)
        self.low, self.high = map(float, sines)
        if whole or search is None or self.high - self.low > 2 * half:
            middle = sorted((self.low + half, 0.0, self.high - half))[1]
            self.low, self.high = middle - half, middle + half

    def _all_round(self, search: Range | None, whole: bool) -> None:
        front = self.array.broadside
        self.search = search or (self.array.sector if front is None or not self.elevation else (front - 90, front + 90))
        low, high = self.search
        if whole and front is None:
            low, high = -180.0, 180.0  # also beyond what was measured, so that a source there is named
        self.low, self.high = low / 360, high / 360
        self.positions = self.array.positions[:, : 3 if self.elevation else 2]

    def _cells(self, grid: int | None) -> int:
        needed = max(int(_CELLS_PER_LOBE * self.lobes * (1 if self.lags is not None else 1.6)), 32)
        if grid is not None and not (isinstance(grid, int | np.integer) and 8 <= grid <= MAX_GRID):
            raise InputError(f"The grid must have a whole number of points from 8 to {MAX_GRID}; got {grid!r}.")
        points = needed + (self.fit_points if self.elevation else 0)
        if points > MAX_GRID or (
            self.lags is None and points * len(self.array) > (_MAX_SCAN if self.elevation else MAX_TABLE)
        ):
            raise InputError(
                f"An aperture of {self.aperture:.0f} wavelengths needs a grid of {points} directions, which is too "
                "many. Check the unit of the positions, or give the number of sources and narrow the search."
            )
        return needed if grid is None else int(grid) - 1

    @cached_property
    def is_uniform(self) -> bool:
        """Whether the elements are equally spaced on a line, in channel order."""
        return self.lags is not None and np.array_equal(self.lags, np.arange(self.size))

    @cached_property
    def _fit_shape(self) -> tuple[int, ...]:
        if self.elevation is None:
            return (max(int(6 * self.lobes), 16),)
        lobes_up = np.radians(self.elevation[1] - self.elevation[0]) * self.aperture
        return max(int(2.5 * self.lobes), 24), max(int(2.5 * lobes_up), 8)

    @property
    def fit_points(self) -> int:
        return int(np.prod(self._fit_shape))

    @cached_property
    def resolution_cells(self) -> float:
        """How many directions the array tells apart."""
        return max(self.lobes, 2.0) * (self._fit_shape[1] / 2.5 if self.elevation else 1)

    @cached_property
    def ranges(self) -> np.ndarray:
        """Each coordinate's least and greatest value, (C, 2)."""
        return np.array([(self.low, self.high), *([np.divide(self.elevation, 360)] if self.elevation else [])])

    @cached_property
    def fit_cell(self) -> np.ndarray:
        """The sides of a cell of `fit_grid`, (C,)."""
        return np.diff(self.ranges)[:, 0] / self._fit_shape

    @cached_property
    def fit_grid(self) -> np.ndarray:
        """Directions, a few to a lobe, from which a local search reaches every peak: (azimuths, [elevations,] C)."""
        return (np.moveaxis(np.indices(self._fit_shape), 0, -1) + 0.5) * self.fit_cell + self.ranges[:, 0]

    @cached_property
    def field_of_view(self) -> Range:
        """The azimuths from which the user expects sources: those searched, or by default a line's whole front."""
        return (self.facing - 90, self.facing + 90) if self.is_line and not self._chosen else self.search

    @cached_property
    def limits(self) -> tuple[float, float, float, float]:
        """`facing`, `sense`, and the range of the first coordinate that is clear of ends and of aliases."""
        low, high = (-np.inf, np.inf) if self.wraps else (self.low, self.high)
        if self.is_line:
            if not within(np.array(self.field_of_view), (self.facing - 90, self.facing + 90)).all():
                return self.facing, self.sense, 0.0, 0.0  # mirror images are in view
            first, last = np.sort(self.first_coordinate(np.array(self.field_of_view)))
            low, high = max(first, last - self.period), min(last, first + self.period)
        return self.facing, self.sense, float(low), float(high)

    def units(self, directions: np.ndarray) -> np.ndarray:
        """What `positions` multiply to give path lengths: (..., C) to (..., axes)."""
        if self.is_line:
            return directions
        angles = 360 * np.moveaxis(directions, -1, 0)
        return np.moveaxis(direction(*angles)[: self.positions.shape[1]], 0, -1)

    def steering(self, directions: np.ndarray) -> np.ndarray:
        """Steering vectors of length √M as rows: (..., C) to (..., M)."""
        if self.array.ideal:
            return plane_wave(self.units(directions), self.positions.T)
        known = np.nan_to_num(directions)
        waves = self.array.steering(self.azimuth(known[..., 0]), 360 * known[..., 1] if self.elevation else 0.0)
        waves = np.moveaxis(waves / np.sqrt(np.mean(np.abs(waves) ** 2, axis=0) + 1e-30), 0, -1)
        return np.where(np.isnan(directions[..., :1]), np.nan, waves)

    @cached_property
    def gains(self) -> np.ndarray:
        """The response over the plane wave as a table for the kernels, made finer until cubics follow it."""
        if self.array.ideal:
            return np.empty((0, 1, self.size), complex)
        nodes = np.array([32, 16 if self.elevation else 0])
        while True:
            first = np.linspace(-1, 1, nodes[0] + 1) / (1 if self.is_line else 2)
            second = np.linspace(-0.25, 0.25, nodes[1] + 1) if self.elevation else np.zeros(1)
            grid = np.stack(np.meshgrid(first, second, indexing="ij"), axis=-1)
            waves = Array(self.array.positions).steering(self.azimuth(grid[..., 0]), 360 * grid[..., 1])
            table = np.ascontiguousarray(self.steering(grid[..., : self.coordinates]) / np.moveaxis(waves, 0, -1))
            # A cubic errs by up to a fortieth of the fourth difference.
            errors = [np.linalg.norm(np.diff(table, 4, axis=axis)) / 40 / np.sqrt(table.size) for axis in (0, 1)]
            coarse = (np.array(errors) > _TABLE_ERROR) & (nodes < _MOST_NODES * max(self.aperture, 1))
            if not coarse.any() or table.size * 2 ** coarse.sum() > MAX_TABLE / 4:
                return table
            nodes = nodes * (1 + coarse)

    def apart(self, one: np.ndarray, other: np.ndarray, beamwidths: float = 0.5) -> np.ndarray:
        """Whether directions, which broadcast against each other, lie in different lobes."""
        return np.linalg.norm(self.units(one) - self.units(other), axis=-1) * self.aperture > beamwidths

    @property
    def covered(self) -> Range:
        """The azimuths that are looked at, which for counting are more than those of `search`."""
        if not self.is_line:
            return 360 * self.low, 360 * self.high
        low, high = self.facing + np.sort(self.sense * np.degrees(np.arcsin(np.clip([self.low, self.high], -1, 1))))
        return float(low), float(high)

    def directions(self, azimuth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
        """Rows of coordinates from angles in degrees."""
        return np.stack([self.first_coordinate(azimuth), elevation / 360][: self.coordinates], axis=-1)

    def azimuth(self, first: np.ndarray) -> np.ndarray:
        """Degrees from the first coordinate."""
        if self.is_line:
            return wrap(self.facing + self.sense * np.degrees(np.arcsin(np.clip(first, -1, 1))))
        return wrap(360 * first)

    def first_coordinate(self, azimuth: np.ndarray) -> np.ndarray:
        return self.sense * np.sin(np.radians(azimuth - self.facing)) if self.is_line else azimuth / 360

    def wrapped(self, first: np.ndarray) -> np.ndarray:
        """The first coordinate, moved by whole periods to lie nearest the range."""
        if not np.isfinite(self.period):
            return first
        return first - self.period * np.round((first - (self.low + self.high) / 2) / self.period)


def _checked_range(given: Range, name: str, widest: float) -> Range:
    try:
        low, high = map(float, given)
    except (TypeError, ValueError):
        raise InputError(f"The {name} range must be two angles, such as (-60, 60); got {given!r}.") from None
    if not 0 < high - low <= widest:
        crossing = " To cross ±180°, write 150 to 210." if widest == 360 else ""
        raise InputError(f"The {name} range must rise, by at most {widest:g}°; got {low:g} to {high:g}.{crossing}")
    return low, high


def _elevation_range(array: Array, elevation: bool | Range, whole: bool) -> Range | None:
    if elevation is False or elevation is None:
        return None
    if len(array.axes) == 1:
        raise InputError("A line array senses one angle only, so it cannot give elevation. Use a flat or solid array.")
    # A plane cannot tell above from below, and an array whose height is a small part of a wavelength hardly can.
    one_sided = array.broadside is None and (len(array.axes) == 2 or np.ptp(array.positions[:, 2]) < 0.1)
    if elevation is True:
        return (0.0 if one_sided else -90.0, 90.0)
    low, high = _checked_range(elevation, "elevation", 180.0)
    if low < -90 or high > 90:
        raise InputError(f"The elevation range must lie within ±90°; got {low:g} to {high:g}.")
    if whole and one_sided:
        return (0.0, 90.0) if high > -low else (-90.0, 0.0)
    return (-90.0, 90.0) if whole else (low, high)


def _lattice(offsets: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Whole-number places and the step of the coarsest grid that the elements lie on, if there is a useful one."""
    distances = offsets - offsets.min()
    gaps = np.diff(np.sort(distances))
    for parts in range(1, 9):
        steps = round(distances.max() * parts / gaps[gaps > 1e-3].min(initial=distances.max()))
        pitch = distances.max() / steps
        lags = np.round(distances / pitch).astype(np.intp)
        if np.abs(lags * pitch - distances).max() <= 2e-4 and (pitch >= 0.1 or steps < len(offsets)):
            return lags, float(pitch)
    return None
