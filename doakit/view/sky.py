"""Plots of patterns in two dimensions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from doakit.array import Array
from doakit.errors import InputError
from doakit.pattern.factor import as_weights, decibels, magnitude_of, point, tangents
from doakit.pattern.metrics import summit
from doakit.pattern.regions import normal
from doakit.view.figure import COLOURS, literal, new_figure

_FLOOR = -60.0  # dB
_PIXELS = 12  # to a lobe


def plot_pattern_2d(array: Array, weights: ArrayLike | None = None, ax: Axes | None = None) -> Figure:
    """A map of the pattern in dB: over direction cosines for a flat array, and otherwise over azimuth and elevation."""
    if len(array.axes) == 1:
        raise InputError("A line's pattern has one dimension. Plot it with plot_patterns.")
    checked, axis = as_weights(array, weights), ax or new_figure(size=(6.0, 5.0))[1][0]
    _draw_map(axis, array, checked, summit(array, checked))
    figure = axis.get_figure()
    assert isinstance(figure, Figure)
    return figure


def plot_skies(patterns: Mapping[str, tuple[Array, ArrayLike | None]], beam: np.ndarray) -> Figure:
    """A row for each array: its map and its elements. Under them, two cuts through the beam."""
    figure, axes = new_figure(len(patterns) + 1, 2, size=(10.0, 3.6 * len(patterns) + 2.8))
    axes[0].get_gridspec().set_height_ratios([3.6] * len(patterns) + [2.4])  # type: ignore[union-attr]
    turns = np.linspace(-90, 90, 1441)
    for row, (label, (array, given)) in enumerate(patterns.items()):
        weights = as_weights(array, given)
        _draw_map(axes[2 * row], array, weights, beam)
        _draw_elements(axes[2 * row + 1], array, weights, beam)
        axes[2 * row].set_title(literal(label))
        axes[2 * row + 1].set_title(f"{len(array)} elements")
        for axis, tangent in zip(axes[-2:], tangents(beam), strict=True):
            points = np.cos(np.radians(turns))[:, None] * beam + np.sin(np.radians(turns))[:, None] * tangent
            levels, facing = magnitude_of(array, weights)(points), normal(array, beam)
            shown = np.where(facing is None or points @ facing >= -1e-9, decibels(levels / levels.max()), np.nan)
            axis.plot(turns, shown, "--" if row % 2 else "-", linewidth=1.2, label=literal(label))
    for axis, way in zip(axes[-2:], ("across", "upward"), strict=True):
        axis.set(xlabel=f"Angle from the beam, {way} (°)", ylabel="Level (dB)", xlim=(-90, 90), ylim=(_FLOOR, 2))
    if len(patterns) > 1:
        axes[-2].legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False)
    return figure


def _plane(array: Array, beam: np.ndarray) -> tuple[np.ndarray, tuple[str, str]]:
    """Two axes in a flat array's plane, and their names. Other arrays are seen from above."""
    facing = normal(array, beam)
    if facing is None or len(array.axes) != 2 or abs(facing[2]) > 1 - 1e-9:
        return np.eye(3)[:2], ("x", "y")
    return tangents(facing), ("across", "upward")


def _draw_map(axis: Axes, array: Array, weights: np.ndarray, beam: np.ndarray) -> None:
    count, facing = int(np.clip(2 * _PIXELS * array.aperture, 180, 600)) | 1, normal(array, beam)
    look: dict[str, Any]
    if facing is None or len(array.axes) != 2:
        points = point(np.linspace(-180, 180, 2 * count), np.linspace(-90, 90, count)[:, None])
        hidden, extent = np.zeros(points.shape[:2], bool), (-180, 180, -90, 90)
        look = {"xlabel": "Azimuth (°)", "ylabel": "Elevation (°)", "aspect": "auto"}
    else:
        (plane, names), extent = _plane(array, beam), (-1, 1, -1, 1)
        cosines = np.stack(np.meshgrid(*[np.linspace(-1, 1, count)] * 2), axis=-1)
        left = 1 - np.sum(cosines**2, axis=-1)
        points, hidden = cosines @ plane + np.sqrt(np.maximum(left, 0))[..., None] * facing, left < 0
        look = {"xlabel": f"Direction cosine, {names[0]}", "ylabel": f"Direction cosine, {names[1]}"}
    levels = np.ma.masked_array(magnitude_of(array, weights)(points), hidden)
    shown = np.ma.masked_array(decibels(levels.data / levels.max()), hidden)
    image = axis.imshow(shown, origin="lower", extent=extent, vmin=_FLOOR, vmax=0, cmap="viridis")
    axis.figure.colorbar(image, ax=axis, label="Level (dB)")
    axis.grid(False)
    axis.set(**look)


def _draw_elements(axis: Axes, array: Array, weights: np.ndarray, beam: np.ndarray) -> None:
    (plane, names), levels = _plane(array, beam), decibels(weights / np.abs(weights).max())
    places = plane @ array.centred().positions.T
    if levels.min() > -0.01:
        axis.scatter(places[0], places[1], color=COLOURS[0], s=30)
    else:
        dots = axis.scatter(places[0], places[1], c=levels, s=30, cmap="plasma", vmin=max(levels.min(), -40), vmax=0)
        axis.figure.colorbar(dots, ax=axis, label="Amplitude (dB)")
    axis.set(xlabel=f"Position, {names[0]} (wavelengths)", ylabel=f"Position, {names[1]} (wavelengths)", aspect="equal")
