"""The directions and frequencies for which a measured response is known."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from doakit.errors import InputError
from doakit.frozen import ByValue

if TYPE_CHECKING:
    from scipy.spatial import KDTree

CUT = 10.0  # degrees of elevation over which a response hardly changes, so that less is one cut in azimuth
WIDEST_STEP = 1.3  # ratio of two measured frequencies up to which the response is interpolated between them

_NEAR, _FAR = 0.01, 0.05  # relative detuning that is harmless, and that is about a dipole's whole band
_HOLE = 2.5  # usual steps. One lost direction leaves a gap of two, which is bridged.
_BRIDGED = (20.0, 90.0)  # degrees: a gap below the first is never a hole, and one above the second always is
_EDGE = 1.0  # degrees past the last direction, so that noise does not push a source there outside


@dataclass(frozen=True, eq=False)
class Coverage(ByValue):
    """Where a measurement was made.

    Attributes:
        azimuth, elevation: The directions in degrees, (K,).
        frequencies: Rising, in Hz. Empty if the frequency was not stated.
    """

    azimuth: np.ndarray
    elevation: np.ndarray
    frequencies: tuple[float, ...] = ()

    def __str__(self) -> str:
        low, high = self.elevation.min(), self.elevation.max()
        parts = ["all azimuths" if np.ptp(self.sector) == 360 else "azimuths {:z.0f}° to {:z.0f}°".format(*self.sector)]
        parts += [f"elevation {low:z.0f}°" if high - low < 1 else f"elevations {low:z.0f}° to {high:z.0f}°"]
        return ", ".join(parts + [self._band_names] * bool(self.frequencies))

    @cached_property
    def sector(self) -> tuple[float, float]:
        """All round, or else all but the widest hole."""
        around = np.sort(self.azimuth % 360)
        gaps = np.diff(around, append=around[0] + 360)
        if gaps.max() <= 2 * self._reach + 1e-6:
            return (-180.0, 180.0)
        low, width = around[(gaps.argmax() + 1) % len(around)], 360 - gaps.max()
        low -= 360 * np.ceil((low + width / 2 - 180) / 360)
        return (round(float(low), 6), round(float(low + width), 6))

    def covers(self, azimuth: ArrayLike, elevation: ArrayLike, frequency: float | None) -> np.ndarray:
        az, el = np.broadcast_arrays(np.asarray(azimuth, float), np.asarray(elevation, float))
        (first, last), low, high = self.sector, self.elevation.min(), self.elevation.max()
        inside = (az - first + _EDGE) % 360 <= last - first + 2 * _EDGE
        inside &= (el >= low - CUT) & (el <= high + CUT) & (self._detuning(frequency) <= _NEAR)
        nearest = self._tree.query(self._points(np.nan_to_num(az), np.clip(np.nan_to_num(el), low, high)))[0]
        return inside & (_arc(nearest) <= self._reach + 1e-6)

    def at_frequency(self, frequency: float) -> Self:
        """A measurement of unknown frequency is taken to have been made at the first one that it meets."""
        if self._detuning(frequency) > _FAR:
            raise InputError(
                f"The array was measured at {self._band_names}, which says nothing of {frequency / 1e6:.7g} MHz. "
                "Check the frequency, or measure the array there too."
            )
        return self if self.frequencies else replace(self, frequencies=(frequency,))

    @cached_property
    def _bands(self) -> list[tuple[float, float]]:
        bands = [(first, first) for first in self.frequencies[:1]]
        for lower, upper in pairwise(self.frequencies):
            bands.append((bands.pop()[0] if upper <= WIDEST_STEP * lower else upper, upper))
        return bands

    @property
    def _band_names(self) -> str:
        names = (" to ".join(f"{edge / 1e6:.7g}" for edge in dict.fromkeys(band)) for band in self._bands)
        return f"{' and '.join(names)} MHz"

    def _detuning(self, frequency: float | None) -> float:
        if frequency is None:
            return 0.0
        return min((abs(frequency / min(max(frequency, low), high) - 1) for low, high in self._bands), default=0.0)

    @cached_property
    def _reach(self) -> float:
        """Degrees from a measured direction within which the response counts as known: half the narrowest hole."""
        steps = [np.diff(np.unique(self.azimuth.round(1) % 360))]
        if np.ptp(self.elevation) >= CUT:
            neighbours = self._tree.query(self._tree.data, 2)[0][:, 1]
            steps += [np.diff(np.unique(self.elevation.round(1))), _arc(neighbours)]
        return float(np.clip(_HOLE * max(np.median(step) if len(step) else 0.0 for step in steps), *_BRIDGED)) / 2

    @cached_property
    def _tree(self) -> "KDTree":
        from scipy.spatial import KDTree

        return KDTree(self._points(self.azimuth, self.elevation))

    def _points(self, azimuth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
        az, el = np.radians(azimuth), np.radians(elevation) * (np.ptp(self.elevation) >= CUT)
        return np.stack([np.cos(el) * np.cos(az), np.cos(el) * np.sin(az), np.sin(el)], axis=-1)


def _arc(chord: np.ndarray) -> np.ndarray:
    return np.degrees(2 * np.arcsin(np.minimum(chord / 2, 1)))
