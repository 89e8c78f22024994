"""A transmitter's position, as Python, JSON and tables have it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from doakit.bearings.locating.lines import Chart, Lines
from doakit.bearings.locating.uncertainty import CHI2_95
from doakit.files.units import format_frequency
from doakit.notices import kind_of
from doakit.shown import Shown

_DRAWN_LINES = 200


@dataclass(frozen=True, eq=False)
class Fix(Shown):
    """Where a transmitter is.

    Attributes:
        latitude, longitude: Degrees on WGS 84. NaN if the stations were given in metres.
        covariance: (2, 2) in m², east and north.
        warnings: Reasons to doubt the fix, each a `Notice`.
        used, total: How many bearings point at this transmitter, and how many there were.
        scatter: The RMS by which the used bearings miss it, in degrees.
        others: Further transmitters that the same bearings show.
    """

    covariance: np.ndarray
    warnings: tuple[str, ...]
    used: int
    total: int
    scatter: float
    chart: Chart = field(repr=False)  # with the fix as its origin
    lines: Lines = field(repr=False)  # the used bearings, each as the alias that fits
    others: tuple["Fix", ...] = field(default=(), repr=False)
    name: str = ""
    frequency: float | None = None

    _view = "fix"

    @property
    def latitude(self) -> float:
        return self.chart.y if self.chart.geographic else np.nan

    @property
    def longitude(self) -> float:
        return self.chart.x if self.chart.geographic else np.nan

    @property
    def has_range(self) -> bool:
        """False if the bearings give a direction only. The position is then just one point of many that fit."""
        return "no-range" not in map(kind_of, self.warnings)

    @property
    def ellipse(self) -> tuple[float, float, float]:
        """The 95% ellipse: its two half-axes in metres, and the compass bearing of the longer one."""
        values, vectors = np.linalg.eigh(self.covariance)
        minor, major = np.sqrt(CHI2_95 * np.maximum(values, 0))
        return float(major), float(minor), float(np.degrees(np.arctan2(*vectors[:, 1])) % 180)

    def outline(self) -> np.ndarray:
        """That ellipse on the fix's chart, counter-clockwise and closed."""
        major, minor, bearing = self.ellipse
        angles = np.radians(np.arange(0, 361, 5) % 360)
        return (major * np.cos(angles) - 1j * minor * np.sin(angles)) * np.exp(1j * np.radians(bearing))

    def some_lines(self, most: int = _DRAWN_LINES) -> tuple[np.ndarray, np.ndarray]:
        """The starts and ends on the fix's chart of bearings spread over all that were used."""
        starts, angles = self.lines.subset(slice(None, None, 1 + (len(self.lines) - 1) // most or 1)).on(self.chart)
        return starts, starts + 1.25 * np.abs(starts) * np.exp(1j * angles[:, 0])

    def to_dict(self) -> dict[str, Any]:
        y, x = ("latitude", "longitude") if self.chart.geographic else ("north", "east")
        return {
            "name": self.name,
            "frequency": self.frequency,
            y: self.chart.y,
            x: self.chart.x,
            "covariance": self.covariance.tolist(),
            "ellipse": dict(zip(("major", "minor", "bearing"), self.ellipse, strict=True)),
            "used": self.used,
            "total": self.total,
            "scatter": self.scatter,
            "warnings": list(self.warnings),
            "warning_kinds": list(map(kind_of, self.warnings)),
        }

    @property
    def label(self) -> str:
        return ", ".join(filter(None, [self.name, self.frequency and format_frequency(self.frequency)]))  # type: ignore[list-item]

    def cells(self) -> dict[str, str]:
        """The fix in words, by heading."""
        (major, minor, bearing), chart = self.ellipse, self.chart
        position = f"{chart.y:.6f}, {chart.x:.6f}" if chart.geographic else f"{chart.x:.1f} m E, {chart.y:.1f} m N"
        return {
            "transmitter": self.label,
            "position": position,
            "95% ellipse": f"±{_length(major)} by ±{_length(minor)}, along {bearing:.0f}°"
            if self.has_range
            else "no range",
            "bearings": f"{self.used} of {self.total}",
            "scatter": f"{self.scatter:.1f}°",
        }


def _length(metres: float) -> str:
    return f"{metres / 1000:.1f} km" if metres >= 1000 else f"{metres:.0f} m" if metres >= 10 else f"{metres:.2g} m"
