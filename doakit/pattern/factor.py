"""The pattern of an array with weights. A *point* is a direction as a unit vector, on the last axis."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from doakit.array import Array
from doakit.errors import InputError
from doakit.response import direction

_FLOOR = -300.0  # dB; a deeper null is rounding error
BLOCK = 2**20  # entries of the steering matrix held at once

Magnitude = Callable[[np.ndarray], np.ndarray]


def as_weights(array: Array, weights: ArrayLike | None) -> np.ndarray:
    """Complex excitations, (M,), checked against the array. None stands for equal weights."""
    try:
        checked = np.ones(len(array), complex) if weights is None else np.array(weights, dtype=complex)
    except (TypeError, ValueError) as error:
        raise InputError("Weights must be numbers, real or complex, one for each element.") from error
    if checked.shape != (len(array),):
        raise InputError(f"The array has {len(array)} elements and needs as many weights; got shape {checked.shape}.")
    if not np.isfinite(checked).all() or not checked.any():
        raise InputError("Weights must be finite, and not all zero.")
    return checked


def decibels(amplitude: ArrayLike) -> np.ndarray:
    return 20 * np.log10(np.maximum(np.abs(amplitude), 10 ** (_FLOOR / 20)))


def ratio(level: float) -> float:
    return float(10 ** (level / 20))


def point(azimuth: ArrayLike, elevation: ArrayLike = 0.0) -> np.ndarray:
    return np.moveaxis(direction(azimuth, elevation), 0, -1)


def angles(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The azimuths and elevations of points, in degrees."""
    x, y, z = np.moveaxis(points, -1, 0)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def tangents(points: np.ndarray) -> np.ndarray:
    """Unit vectors, (..., 2, 3), along which azimuth and elevation rise."""
    azimuth, elevation = angles(points)
    return np.stack([point(azimuth + 90.0), point(azimuth, elevation + 90.0)], axis=-2)


def steering(array: Array, points: np.ndarray) -> np.ndarray:
    """The array's steering vectors, with the elements on the last axis."""
    return np.moveaxis(array.steering(*angles(points)), 0, -1)


def pointing(array: Array, points: np.ndarray) -> np.ndarray:
    """The phase shifts, (..., M), that bring the elements into phase for each point."""
    return np.exp(-1j * np.angle(steering(array, points)))


def array_factor(array: Array, weights: ArrayLike | None, azimuth: ArrayLike, elevation: ArrayLike = 0.0) -> np.ndarray:
    """AF = Σ wₙ aₙ, shaped like the directions (degrees). The weights are not conjugated.

    a is `array.steering`, so element patterns and measured responses count.
    """
    checked = as_weights(array, weights)
    az, el = np.broadcast_arrays(np.asarray(azimuth, dtype=float), np.asarray(elevation, dtype=float))
    blocks = 1 + az.size * len(array) // BLOCK
    parts = zip(np.array_split(az.ravel(), blocks), np.array_split(el.ravel(), blocks), strict=True)
    return np.concatenate([checked @ array.steering(*part) for part in parts]).reshape(az.shape)


def magnitude_of(array: Array, weights: np.ndarray) -> Magnitude:
    """|AF| as a function of points."""
    return lambda points: np.abs(array_factor(array, weights, *angles(points)))


def levels(array: Array, weights: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
    """Azimuths in view, fine enough to show every lobe, and the pattern there in dB relative to its peak."""
    azimuth = view(array)
    magnitude = np.abs(array_factor(array, weights, azimuth))
    return azimuth, decibels(magnitude / magnitude.max())


def view(array: Array) -> np.ndarray:
    """A grid of azimuths over the half circle that a line faces, or else all round."""
    centre, half = (0.0, 180.0) if array.broadside is None else (array.broadside, 90.0)
    return centre + np.linspace(-half, half, 1 + 2 * int(half * max(20.0, array.aperture / 5)))
