"""Arrays whose positions are the unknowns: lines by their offsets or gaps, and elements moved anywhere."""

from dataclasses import replace

import numpy as np

from doakit.array import Array
from doakit.errors import InputError
from doakit.pattern.factor import steering
from doakit.pattern.regions import Zone
from doakit.response import direction, plane_wave

PROBES = Zone((0.0, 0.0, 1.0)).points(1.0, 2.0)  # some 200 directions, at which elements are compared


def is_level_line(array: Array) -> bool:
    return len(array.axes) == 1 and array.broadside is not None


def centred_offsets(array: Array) -> np.ndarray:
    """Each element's distance along the line from its midpoint, (M,)."""
    assert array.offsets is not None
    return array.offsets - (array.offsets.min() + array.offsets.max()) / 2


def line_axis(line: Array) -> np.ndarray:
    return direction((line.broadside or 0.0) + 90.0).round(15)


def along(line: Array, offsets: np.ndarray) -> Array:
    """An array with these offsets that faces as `line` does."""
    return moved(line, np.outer(offsets, line_axis(line)) + 0.0)


def from_gaps(gaps: np.ndarray) -> np.ndarray:
    """Centred offsets, (..., M), from the gaps between neighbours, (..., M − 1)."""
    reach = np.cumsum(gaps, axis=-1)
    return np.concatenate([np.zeros_like(reach[..., :1]), reach], axis=-1) - reach[..., -1:] / 2


def waves(offsets: np.ndarray, u: np.ndarray) -> np.ndarray:
    """exp(+j 2π x u) for offsets, (M,), and values of u, (N,), as (N, M)."""
    return plane_wave(u[:, None], offsets[None])


def element_gains(array: Array, points: np.ndarray) -> np.ndarray:
    """What each element adds to the plane wave, (N, M)."""
    return steering(array, points) / plane_wave(points, array.positions.T)


def shared_gain(array: Array, points: np.ndarray) -> np.ndarray:
    """The gain at each point, (N,), of elements that are all alike."""
    return np.ones(len(points)) if array.ideal else element_gains(array, points)[:, 0]


def has_like_elements(array: Array) -> bool:
    """Whether all elements have one pattern and no coupling, so that they would respond the same if moved."""
    if array.ideal or array.response.matrix is not None or array.response.coverage is not None:
        return array.ideal
    gains = element_gains(array, PROBES)
    return bool(np.allclose(gains, gains[:, :1], atol=1e-9))


def check_movable(array: Array, remedy: str) -> None:
    if not has_like_elements(array):
        raise InputError(
            "These elements differ in their patterns, or are coupled or measured, so their response holds only "
            f"where they stand. {remedy}"
        )


def moved(array: Array, positions: np.ndarray) -> Array:
    """Any number of the array's elements, which must be alike, at other positions."""
    response = array.response.subset(np.zeros(len(positions), int))
    return Array(positions, array.frequency, replace(response, positions=positions))
