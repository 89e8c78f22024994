"""What an estimator returns."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from doakit.array import Array
from doakit.notices import kind_of
from doakit.shown import Shown


class _Curve(NamedTuple):
    azimuth: np.ndarray
    level: np.ndarray


class Spectrum(_Curve):
    """A method's spectrum. It unpacks as azimuths in degrees, ascending, and levels in dB relative to the highest.

    Attributes:
        label: What the levels are, since some methods have no spectrum of their own.
        elevation: Degrees, if elevation was searched. `level` is then the highest over all elevations.
        level_2d: With it, the levels as (azimuths, elevations).
    """

    label: str = "Spectrum"
    elevation: np.ndarray | None = None
    level_2d: np.ndarray | None = None


@dataclass(eq=False)
class Result(Shown):
    """The sources in one frame, in order of azimuth. Angles are in degrees, and each array has shape (K,).

    Attributes:
        elevation: Zero unless elevation was searched, and so is `elevation_std`.
        std: The standard deviation of the azimuth, from noise and from any misfit of the model.
        power: Per element, in the square of the samples' unit, and so is `noise`.
        warnings: Reasons to doubt the result, each a `Notice`: a sentence with a `kind`.
        spectrum: None unless it was asked for.
    """

    azimuth: np.ndarray
    elevation: np.ndarray
    std: np.ndarray
    elevation_std: np.ndarray
    power: np.ndarray
    noise: float
    method: str
    warnings: tuple[str, ...]
    array: Array = field(repr=False)
    spectrum: Spectrum | None = field(default=None, repr=False)

    _view = "result"

    @cached_property
    def _aliases(self) -> list[np.ndarray]:
        return [self.array.aliases(*source) for source in zip(self.azimuth, self.elevation, strict=True)]

    @property
    def aliases(self) -> list[list[float]]:
        """For each source, the azimuths of the other directions that the array cannot tell from it."""
        return [rows[:, 0].tolist() for rows in self._aliases]

    @property
    def alias_elevation(self) -> list[list[float]]:
        """The elevations that go with `aliases`."""
        return [rows[:, 1].tolist() for rows in self._aliases]

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain lists and numbers, without the array and the spectrum."""
        per_source = ("azimuth", "elevation", "std", "elevation_std", "power")
        return {name: getattr(self, name).tolist() for name in per_source} | {
            "aliases": self.aliases,
            "alias_elevation": self.alias_elevation,
            "noise": self.noise,
            "method": self.method,
            "warnings": list(self.warnings),
            "warning_kinds": list(map(kind_of, self.warnings)),
        }


@dataclass(eq=False)
class BatchResult(Shown):
    """The fields of `Result` for many frames: (frames, K), NaN where a source was not found.

    Attributes:
        noise: (frames,).
        doubtful: (frames,), true for the frames that `warnings` speaks of.
    """

    azimuth: np.ndarray
    elevation: np.ndarray
    std: np.ndarray
    elevation_std: np.ndarray
    power: np.ndarray
    noise: np.ndarray
    doubtful: np.ndarray
    method: str
    warnings: tuple[str, ...]
    array: Array = field(repr=False)

    _view = "batch"

    @cached_property
    def aliases(self) -> list[list[list[float]]]:
        """Each frame's `Result.aliases`."""
        return [
            [self.array.aliases(*source)[:, 0].tolist() for source in frame if not np.isnan(source[0])]
            for frame in np.stack([self.azimuth, self.elevation], axis=-1)
        ]
