"""The figures that describe a beam."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from doakit.array import Array, wrap
from doakit.errors import InputError
from doakit.pattern import factor
from doakit.pattern.factor import Magnitude, angles, array_factor, decibels, magnitude_of, point, ratio, tangents
from doakit.pattern.panel import as_panel
from doakit.pattern.regions import LARGEST_SKY, Zone, crests, horizon, sky, vector, zoom
from doakit.pattern.survey import Survey
from doakit.pattern.usable import RIVAL
from doakit.response import plane_wave

# dB by which the sky must beat the horizon for the beam to count as being up there. Rings and the like are built for
# the horizon, though their weights often raise the pattern somewhat above it.
_PANEL_MARGIN, _OTHER_MARGIN = 0.001, 3.0
_TIE = 1 - 1e-6

Direction = float | tuple[float, float]


@dataclass(frozen=True)
class Metrics:
    """What `measure` finds. Angles are in degrees and levels in dB relative to the peak; None means there is none.

    Attributes:
        peak: The azimuth of the beam.
        sidelobe_level: The highest level beyond the first nulls, grating lobes included.
        half_power_width: The width of the beam at half its power, from left to right.
        first_nulls: The azimuths of the minima to the left and right of the beam.
        first_null_width: The angle between them.
        null_depths: The level at each direction asked for.
        directivity: In dBi, over the whole sphere. A flat array of isotropic elements radiates to both sides.
        grating_lobes: The azimuths of other lobes within 3 dB of the beam.
        scan_limit: For a line, how far from broadside the beam can be steered before such a lobe's peak is in view.
        elevation: That of the beam, if it was measured in two dimensions.
        half_power_height: In two dimensions, the width of the beam in the upright plane through it.
    """

    peak: float
    sidelobe_level: float | None
    half_power_width: float | None
    first_nulls: list[float]
    first_null_width: float
    null_depths: list[float]
    directivity: float
    grating_lobes: list[float]
    scan_limit: float | None
    elevation: float | None = None
    half_power_height: float | None = None

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def measure(
    array: Array, weights: ArrayLike | None = None, *, nulls: Sequence[Direction] = (), beam: Direction | None = None
) -> Metrics:
    """Measure a pattern along the horizon or, if its beam is above or below the horizon, in two dimensions.

    The horizon is the half circle that a line faces, or the whole circle for any other array.

    Args:
        weights: Excitations, (M,). Equal by default.
        nulls: Azimuths, or pairs of azimuth and elevation, at which to report the level.
        beam: Of lobes that are equally high, the one nearest this direction is the beam. Broadside by default.
            An azimuth alone asks for the horizon, and a pair of azimuth and elevation for two dimensions.
    """
    checked = factor.as_weights(array, weights)
    checked = checked / np.abs(checked).max()
    spots = np.reshape([point(*np.atleast_1d(null)) for null in nulls], (-1, 3))
    if beam is not None and np.ndim(beam) and len(array.axes) > 1:
        return _measure_sky(array, checked, spots, summit(array, checked, point(*np.ravel(beam))))
    if beam is None and (above := _beam_off_horizon(array, checked)) is not None:
        return _measure_sky(array, checked, spots, above)
    return _measure_horizon(array, checked, spots, None if beam is None else float(np.ravel(beam)[0]))


def summit(array: Array, weights: np.ndarray, near: np.ndarray | None = None) -> np.ndarray:
    """The highest point of the sky; of equal ones, that nearest to `near` or else to the array's normal."""
    zone, magnitude, lobe = sky(array, near), magnitude_of(array, weights), 1 / (array.aperture + 1)
    lattice = zone.lattice(array.aperture)
    sampled, wanted = magnitude(lattice.points), np.array(zone.axis) if near is None else near
    starts = np.vstack([wanted, lattice.points[lattice.tops(sampled) & (sampled >= sampled.max() / 2)]])
    points, heights = zone.climb(magnitude, starts, lobe, finest=1e-6)
    tied = points[heights >= heights.max() * _TIE]
    return tied[(tied @ wanted).argmax()]


def _beam_off_horizon(array: Array, weights: np.ndarray) -> np.ndarray | None:
    if len(array.axes) == 1 or array.aperture > LARGEST_SKY:
        return None
    enough = horizon(array).crests(magnitude_of(array, weights), array.aperture)[1].max()
    enough *= ratio(_PANEL_MARGIN if as_panel(array) else _OTHER_MARGIN)
    if array.ideal and enough > np.abs(weights).sum():
        return None
    highest = summit(array, weights)
    return highest if magnitude_of(array, weights)(highest) > enough else None


def _measure_horizon(array: Array, weights: np.ndarray, nulls: np.ndarray, beam: float | None) -> Metrics:
    def magnitude(azimuth: np.ndarray) -> np.ndarray:
        return np.abs(array_factor(array, weights, azimuth))

    grid, is_line = factor.view(array), array.broadside is not None
    places, heights = crests(magnitude, grid)
    height = heights.max()
    if height < 1e-12:
        raise InputError(
            "These weights cancel in every direction at zero elevation, so there is no pattern to measure."
        )
    tied = places[heights >= height * _TIE]
    peak = float(tied[np.abs(wrap(tied - (grid.mean() if beam is None else beam))).argmin()])
    if not is_line:  # put the seam of the circle behind the beam
        grid = grid + peak
        places, heights = crests(magnitude, grid)
    flanks = [np.append(peak, grid[grid < peak][::-1]), np.append(peak, grid[grid > peak])]
    (left, left_half), (right, right_half) = (_descend(magnitude, flank, height) for flank in flanks)
    outside = (places < left) | (places > right)
    sidelobes = decibels(heights[outside] / height)
    halves = [half for half in (left_half, right_half) if half is not None]
    if is_line and len(halves) == 1:  # a beam near the axis merges with its mirror image
        halves.append(2 * grid[0 if left_half is None else -1] - halves[0])
    return Metrics(
        peak=round(float(wrap(peak)), 5),
        sidelobe_level=float(sidelobes.max()) if outside.any() else None,
        half_power_width=float(abs(halves[1] - halves[0])) if len(halves) == 2 else None,
        first_nulls=wrap([left, right]).tolist(),
        first_null_width=right - left,
        null_depths=decibels(magnitude_of(array, weights)(nulls) / height).tolist(),
        directivity=_directivity(array, weights, height),
        grating_lobes=np.unique(wrap(places[outside][sidelobes >= RIVAL].round(3))).tolist(),
        scan_limit=_scan_limit(array, weights, peak),
    )


def _measure_sky(array: Array, weights: np.ndarray, nulls: np.ndarray, peak: np.ndarray) -> Metrics:
    magnitude, (azimuth, elevation) = magnitude_of(array, weights), np.round(angles(peak), 4) + 0.0
    if abs(elevation) > 89.999:  # straight up has no azimuth
        azimuth, peak = 0.0, point(0.0, elevation)
    height = float(magnitude(peak))
    if height < 1e-12:
        raise InputError("These weights cancel in every direction, so there is no pattern to measure.")
    lobes, levels = Survey(array, sky(array, peak)).sidelobes(weights, peak)
    (first_nulls, null_width, width), (_, _, upright) = (principal_cut(array, weights, peak, way) for way in (0, 1))
    return Metrics(
        peak=float(wrap(azimuth)),
        sidelobe_level=float(levels.max()) if len(levels) else None,
        half_power_width=width,
        first_nulls=angles(first_nulls)[0].tolist(),
        first_null_width=null_width,
        null_depths=decibels(magnitude(nulls) / height).tolist(),
        directivity=_directivity(array, weights, height),
        grating_lobes=np.unique(wrap(angles(lobes[levels >= RIVAL])[0].round(1))).tolist(),
        scan_limit=None,
        elevation=float(elevation),
        half_power_height=upright,
    )


def principal_cut(
    array: Array, weights: np.ndarray, peak: np.ndarray, way: int
) -> tuple[np.ndarray, float, float | None]:
    """The first nulls, their distance and the half-power width, on the level (0) or upright (1) circle of a beam."""
    magnitude, tangent = magnitude_of(array, weights), tangents(peak)[way]

    def along(degrees: np.ndarray) -> np.ndarray:
        turn = np.radians(degrees)[..., None]
        return np.cos(turn) * peak + np.sin(turn) * tangent

    flank, height = np.linspace(0, 180, 3601), float(magnitude(peak))
    (left, left_half), (right, right_half) = (
        _descend(lambda degrees: magnitude(along(degrees)), side * flank, height) for side in (-1, 1)
    )
    width = None if left_half is None or right_half is None else right_half - left_half
    return along(np.array([left, right])), right - left, width


def _descend(magnitude: Magnitude, flank: np.ndarray, height: float) -> tuple[float, float | None]:
    """Follow one flank of the beam outward from its peak: the first minimum, and the half-power point."""
    sampled = magnitude(flank)
    rises = np.flatnonzero(np.diff(sampled) > 1e-12 * height)
    rises = rises[rises > 0]
    null = flank[-1]
    if len(rises):
        null = zoom(lambda azimuth: -magnitude(azimuth), flank[rises[:1] - 1], flank[rises[:1] + 1])[0]
    below = np.flatnonzero(sampled < height / np.sqrt(2))
    if not len(below):
        return float(null), None
    pair = [below[0], below[0] - 1]
    return float(null), float(np.interp(height / np.sqrt(2), sampled[pair], flank[pair]))


def _directivity(array: Array, weights: np.ndarray, height: float) -> float:
    """D = |AF|² over its mean on the sphere. For isotropic elements that mean is Σₘ Σₙ wₘ* wₙ sinc(2 |pₘ − pₙ|)."""
    if array.ideal:
        overlap = [np.sinc(2 * np.linalg.norm(array.positions - each, axis=1)) @ weights for each in array.positions]
        mean = np.vdot(weights, overlap).real
    else:
        mean = _mean_power(array, weights)
    return float(10 * np.log10(height**2 / max(mean, 1e-300)))


def _mean_power(array: Array, weights: np.ndarray) -> float:
    """Gauss–Legendre quadrature along the array's longest axis, and even steps around it."""
    from scipy.special import roots_legendre

    axis = array.axes[0]
    girth = 2 * np.linalg.norm(np.cross(array.positions - array.positions.mean(axis=0), axis), axis=1).max()
    along, shares = roots_legendre(int(4 * array.aperture) + 48)
    turns = np.linspace(0, 2 * np.pi, int(7 * girth) + 96, endpoint=False)
    points = Zone(vector(axis)).around(np.arccos(along)[:, None], turns)
    return float(shares @ np.mean(magnitude_of(array, weights)(points) ** 2, axis=1) / 2)


def _scan_limit(array: Array, weights: np.ndarray, peak: float) -> float | None:
    """asin(s − 1), s being the step in sine from the beam to the nearest grating lobe, in view or not."""
    if array.offsets is None or array.broadside is None:
        return None
    offsets, unsteered = array.offsets, weights / factor.pointing(array, point(peak))

    def magnitude(step: np.ndarray) -> np.ndarray:
        parts = np.array_split(step, 1 + step.size * len(array) // factor.BLOCK)
        return np.abs(np.concatenate([plane_wave(part[..., None], offsets[None]) @ unsteered for part in parts]))

    height = float(magnitude(np.zeros(1))[0]) + 1e-300
    grid = np.linspace(-2, 2, 401 + 32 * int(array.aperture))
    steps, heights = crests(magnitude, grid)
    low = np.abs(grid[decibels(magnitude(grid) / height) < RIVAL]).min(initial=2.0)
    nearest = np.abs(steps[(decibels(heights / height) >= RIVAL) & (np.abs(steps) > low)]).min(initial=2.0)
    return float(np.degrees(np.arcsin(np.clip(round(nearest, 6) - 1, 0, 1))))
