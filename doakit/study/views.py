"""Where each array of a comparison can be used, and so where it is searched."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from doakit.array import Array, within
from doakit.pattern import measure
from doakit.pattern.factor import point, pointing
from doakit.pattern.regions import LARGEST_SKY, normal
from doakit.pattern.usable import field_limits, scan_range

Range = tuple[float, float]


class View(NamedTuple):
    """An array's field of view.

    Attributes:
        usable: Degrees off the normal within which no two directions respond within 3 dB of alike. None for a solid.
        azimuth: `array.sector`. That overlooks the near-grating lobes of an uneven line, which gets its usable field.
        elevation: For a level array whose usable field ends above the horizon, that field.
    """

    usable: float | None
    azimuth: Range
    elevation: Range | None = None

    @classmethod
    def of(cls, array: Array) -> Self:
        usable, (low, high) = (field_limits(array) or (None,))[0], array.sector
        if usable is None:
            return cls(None, array.sector)
        if array.broadside is None:
            level = np.ptp(array.positions[:, 2]) < 1e-3
            return cls(usable, array.sector, (90.0 - usable, 90.0) if level and usable < 90 else None)
        if len(array.axes) > 1 or array.spacing or array.response.coverage:
            return cls(usable, array.sector)
        half = min(usable, (high - low) / 2)
        return cls(usable, ((low + high) / 2 - half, (low + high) / 2 + half))


def fields_to_search(ranges: Mapping[str, Range | None], sources: np.ndarray) -> dict[str, Range | None]:
    """The range that all share if the sources lie in it; else each array's own if they lie in that; else None."""
    stated = [each for each in ranges.values() if each]
    shared = (max(low for low, _ in stated), min(high for _, high in stated)) if stated else None

    def holds(field: Range | None) -> bool:
        return field is not None and field[0] < field[1] and bool(within(sources, field).all())

    return {label: shared if holds(shared) else own if holds(own) else None for label, own in ranges.items()}


def outside_view(label: str, array: Array, view: View, azimuth: np.ndarray, elevation: np.ndarray | None) -> list[str]:
    """Warnings about the sources that lie outside the field of view. Elevations count if they are given."""

    def left_out(name: str, field: Range, angles: np.ndarray, fate: str) -> list[str]:
        outside = ", ".join(f"{angle:.1f}°" for angle in angles[~within(angles, field)])
        return [f"{label}: its {name}, {field[0]:.1f}° to {field[1]:.1f}°, leaves out {outside}, {fate}."] * bool(
            outside
        )

    doubt = "which it may take for another direction"
    return (
        left_out("field of view", array.sector, azimuth, "which it sees as an alias")
        or left_out("field of view", view.azimuth, azimuth, doubt)
    ) + (
        left_out("field in elevation", view.elevation, elevation, doubt)
        if view.elevation and elevation is not None
        else []
    )


def steerable_range(array: Array, weights: np.ndarray | None) -> float | None:
    """The scan range of a line's or a flat array's beam: with its weights, or else with equal ones on the normal."""
    facing = normal(array)
    if facing is None or array.aperture > LARGEST_SKY:
        return None
    if weights is None or np.all(weights == weights[0]):
        return scan_range(array, pointing(array, facing), facing)
    beam = measure(array, weights)
    return scan_range(array, weights, point(beam.peak, beam.elevation or 0.0))
