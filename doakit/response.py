"""What an array receives from a direction. The estimator, the bound, the simulator and synthesis all ask here."""

from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from doakit.coverage import Coverage
from doakit.errors import InputError

_STEP = 1e-3  # degrees for a central difference, whose error is then under 1e-6 up to 20 wavelengths of radius


def direction(azimuth: ArrayLike, elevation: ArrayLike = 0.0) -> np.ndarray:
    """Unit vectors, (3, ...), that point at the given directions in degrees."""
    az, el = np.broadcast_arrays(np.radians(azimuth), np.radians(elevation))
    return np.stack([np.cos(el) * np.cos(az), np.cos(el) * np.sin(az), np.sin(el)])


def plane_wave(positions: np.ndarray, towards: np.ndarray) -> np.ndarray:
    """exp(+j 2π p·u) for rows of positions p, in wavelengths, and columns of directions u."""
    return np.exp(2j * np.pi * (positions @ towards))


class Gains(Protocol):
    """Each antenna's complex gain over an isotropic one in the same place."""

    def __call__(self, azimuth: np.ndarray, elevation: np.ndarray, frequency: float | None) -> np.ndarray:
        """(N, ...) for directions in degrees of one shape."""

    def subset(self, elements: np.ndarray) -> Self: ...


@dataclass(frozen=True, eq=False)
class Response:
    """The steering vector a = T (g ⊙ exp(+j 2π P u)) of M channels fed by N antennas, for each direction u.

    Attributes:
        positions: P, (N, 3), in wavelengths at `frequency`.
        gains: g, from element patterns or a measurement. None for isotropic antennas.
        matrix: T, (M, N), such as coupling or whitening. None if each channel is one antenna.
        error: The r.m.s. relative error of an element's response, if a calibration has measured it.
        coverage: Where it was measured. None for a model, which holds everywhere.
    """

    positions: np.ndarray
    frequency: float | None = None
    gains: Gains | None = None
    matrix: np.ndarray | None = None
    error: float | None = None
    coverage: Coverage | None = None

    def __len__(self) -> int:
        return len(self.positions if self.matrix is None else self.matrix)

    @property
    def ideal(self) -> bool:
        """Whether a is the plane wave itself, which has the structure that fast paths and some methods need."""
        return self.gains is None and self.matrix is None

    def steering(self, azimuth: ArrayLike, elevation: ArrayLike = 0.0) -> np.ndarray:
        """a for directions in degrees: (M,) for one, (M, ...) for many."""
        towards = direction(azimuth, elevation)
        field = plane_wave(self.positions, towards.reshape(3, -1)).reshape(len(self.positions), *towards.shape[1:])
        return self.received(field, azimuth, elevation)

    def covers(self, azimuth: ArrayLike, elevation: ArrayLike = 0.0) -> np.ndarray:
        """Whether a is known in each direction at this frequency. Elsewhere it is a smooth guess."""
        if self.coverage is None:
            return np.ones(np.broadcast(azimuth, elevation).shape, bool)
        return self.coverage.covers(azimuth, elevation, self.frequency)

    def received(self, field: np.ndarray, azimuth: ArrayLike, elevation: ArrayLike) -> np.ndarray:
        """What the channels get, (M, ...), of a field at the antennas, (N, ...), that comes from these directions."""
        if self.gains is not None:
            angles = (np.broadcast_to(np.asarray(angle, float), field.shape[1:]) for angle in (azimuth, elevation))
            field = field * self.gains(next(angles), next(angles), self.frequency)
        return field if self.matrix is None else np.tensordot(self.matrix, field, 1)

    def derivatives(self, azimuth: ArrayLike, elevation: ArrayLike = 0.0) -> np.ndarray:
        """∂a/∂azimuth and ∂a/∂elevation per radian: (2, M, ...)."""
        at = np.array(np.broadcast_arrays(azimuth, elevation), float)
        steps = _STEP * np.eye(2).reshape(2, 2, *[1] * (at.ndim - 1))
        changes = [self.steering(*(at + step)) - self.steering(*(at - step)) for step in steps]
        return np.array(changes) / np.radians(2 * _STEP)

    def at_frequency(self, frequency: float) -> Self:
        """The same hardware at another frequency. T stays as it is. Without a frequency so far, so does P."""
        scale = frequency / (self.frequency or frequency)
        coverage = self.coverage and self.coverage.at_frequency(frequency)
        return replace(self, positions=self.positions * scale, frequency=frequency, coverage=coverage)

    def subset(self, elements: np.ndarray) -> Self:
        """Some of the channels. Antennas that couple into them remain."""
        if self.matrix is not None:
            return replace(self, matrix=self.matrix[elements])
        gains = None if self.gains is None else self.gains.subset(elements)
        return replace(self, positions=self.positions[elements], gains=gains)

    def transformed(self, matrix: ArrayLike) -> Self:
        """The response C a, for an (M, M) matrix C."""
        given, size = np.asarray(matrix), len(self)
        if given.shape != (size, size) or given.dtype.kind not in "cfi" or not np.isfinite(given).all():
            raise InputError(f"The coupling or other transform must be a finite ({size}, {size}) matrix C, giving C a.")
        return replace(self, matrix=given.astype(complex) if self.matrix is None else given @ self.matrix)
