"""One peak finder for every spectrum, and the same spectra drawn on a grid."""

import math
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from doakit.array import SAME_RESPONSE
from doakit.doa.space import MAX_TABLE, Space
from doakit.kernels.peaks import diagonal_sums, highest_peaks
from doakit.response import plane_wave

_PER_LOBE = 32  # points at which a line's lobes are sampled
_MOST_DRAWN = 2**21  # entries of the steering rows for a map, which are kept: 32 MB


class Pseudospectrum(NamedTuple):
    """A spectrum in terms of the projection f = Σ |vᴴ a|² of the steering vector on some vectors v.

    Attributes:
        vectors: The v as rows, (frames, count, elements).
        kind: "beam" for f itself, "signal" for 1 / (M − f), or "noise" for 1 / f.
        virtual: Whether the elements are those of an equally spaced line made from the array.
    """

    vectors: np.ndarray
    kind: Literal["beam", "signal", "noise"]
    virtual: bool = False


def beam_scan(vectors: np.ndarray, powers: np.ndarray, virtual: bool = False) -> Pseudospectrum:
    """The beam scan Σ p |vᴴ a|² of eigenvectors with their powers, (frames, count), relative to the strongest."""
    return Pseudospectrum(vectors * np.sqrt(powers / powers.max(axis=1, keepdims=True))[..., None], "beam", virtual)


class Search(Space):
    """A space with what it takes to find and draw peaks in it."""

    def peaks(self, spectrum: Pseudospectrum, count: int) -> np.ndarray:
        """The directions of the highest peaks, highest first and refined off the grid: (frames, count, C).

        Peaks that do not exist are NaN.
        """
        vectors, kind, virtual = spectrum
        sign = -1.0 if kind == "noise" else 1.0
        if self.elevation:
            return np.array([self._peaks_on_sphere(rows, sign, count) for rows in vectors])
        lags = np.arange(vectors.shape[2]) if virtual else self.lags
        if lags is not None:
            coefficients = diagonal_sums(vectors, lags, True if len(vectors) > 1 else None)
            pitch = self.pitch
            return highest_peaks(coefficients, sign, count, self.low * pitch, self.high * pitch, self.cells, 1 / pitch)
        # Any other array's spectrum is periodic in azimuth, with few enough harmonics to be sampled exactly.
        samples = _power(vectors, self._ring)
        coefficients = np.fft.rfft(samples, norm="forward")
        if not self.is_line and self.array.has_grating_lobes:
            found = highest_peaks(coefficients, sign, 4 * count, self.low, self.high, self.cells, 1.0)
            return np.array([self._without_repeats(directions, count, apart=0.5) for directions in found])
        if not self.is_line:
            return highest_peaks(coefficients, sign, count, self.low, self.high, self.cells, 1.0)
        # The range stops just short of the line's ends, where every spectrum is level.
        low, high = np.arcsin(np.clip([self.low, self.high], -1 + 1e-9, 1 - 1e-9)) / (2 * np.pi)
        return np.sin(highest_peaks(coefficients, sign, count, low, high, self.cells, 2 * np.pi))

    @cached_property
    def _ring(self) -> np.ndarray:
        reach = 2 * np.pi * self.aperture
        # A table of gains has some ten nodes to a period of its highest harmonic.
        points = 2 * int(reach + 9 * reach ** (1 / 3) + 6 + len(self.gains) / 4) + 1
        turns = np.arange(points)[:, None] / points
        return self.steering(np.sin(2 * np.pi * turns) if self.is_line else turns).conj().T.copy()

    @cached_property
    def _sphere(self) -> np.ndarray:
        return self.steering(self.fit_grid.reshape(-1, 2)).conj().T.copy()

    def _on_sphere(self, vectors: np.ndarray) -> np.ndarray:
        pieces = -(-self.fit_points * self.size * 8 // MAX_TABLE)
        if pieces <= 8:
            return _power(vectors, self._sphere)
        grid = np.array_split(self.fit_grid.reshape(-1, 2), pieces)
        return np.concatenate([_power(vectors.conj(), self.steering(piece).T) for piece in grid])

    def _peaks_on_sphere(self, vectors: np.ndarray, sign: float, count: int) -> np.ndarray:
        height = sign * self._on_sphere(vectors).reshape(self.fit_grid.shape[:2])
        padded = np.pad(height, 1, constant_values=-np.inf)
        if self.wraps:
            padded[0], padded[-1] = padded[-2], padded[1]
        tops = np.flatnonzero(height >= np.lib.stride_tricks.sliding_window_view(padded, (3, 3)).max(axis=(2, 3)))
        at = self.fit_grid.reshape(-1, 2)[tops[np.argsort(-height.flat[tops])[: 3 * count + 4]]]

        # A pattern search: move to the best of 25 neighbours, and close in once that is not on the rim.
        pattern = (np.indices((5, 5)).reshape(2, -1).T - 2) / 2
        reach, rows = np.ones(len(at)), np.arange(len(at))
        for _ in range(60):
            cell = self.fit_cell / np.column_stack([np.cos(2 * np.pi * at[:, 1]).clip(0.05), np.ones(len(at))])
            trials = at[:, None] + pattern * (reach[:, None] * cell)[:, None]
            trials[..., self.wraps :] = trials[..., self.wraps :].clip(*self.ranges[self.wraps :].T)
            heights = sign * _power(vectors, self.steering(trials.reshape(-1, 2)).conj().T).reshape(len(at), -1)
            best = np.where(heights[:, 12] >= heights.max(axis=1), 12, heights.argmax(axis=1))
            at, top = trials[rows, best], heights[rows, best]
            reach = np.where(np.abs(pattern[best]).max(axis=1) < 1, 0.4 * reach, reach)
            if reach.max() < 1e-5:
                break

        return self._without_repeats(at[np.argsort(-top)], count, apart=-1.0)

    def _without_repeats(self, directions: np.ndarray, count: int, apart: float) -> np.ndarray:
        """The first `count` that do not respond like an earlier one more than `apart` beamwidths away."""
        waves = self.steering(directions)
        alike = np.abs(waves.conj() @ waves.T) > SAME_RESPONSE * self.size
        repeated = np.tril(alike & self.apart(directions[:, None], directions, apart), -1)
        return np.vstack([directions[~repeated.any(axis=1)], np.full((count, self.coordinates), np.nan)])[:count]

    @cached_property
    def worst_likeness(self) -> float:
        """An upper estimate of |aᴴ b| / M for directions in different lobes."""
        if self.is_line and self.array.ideal:  # where it depends on their distance alone
            step = 1 / (_PER_LOBE * self.aperture)
            distances = np.arange(0.5 / self.aperture, min(self.high - self.low, self.period / 2) + step, step)
            pieces = np.array_split(distances[:, None], 1 + len(distances) * self.size // MAX_TABLE)
            highest = max(np.abs(self.steering(piece).sum(axis=1)).max(initial=0.0) for piece in pieces)
            return min(0.999, (math.pi / _PER_LOBE) ** 2 / 8 + float(highest) / self.size)
        if self.fit_points <= 1000:
            grid = self.fit_grid.reshape(-1, self.coordinates)
            waves = self.steering(grid)
            likeness = np.abs(waves.conj() @ waves.T)[self.apart(grid[:, None], grid)]
        else:
            return 0.999
        return min(0.999, 0.03 + float(likeness.max(initial=0.0)) / self.size)

    @cached_property
    def drawn_azimuth(self) -> np.ndarray:
        """The azimuths at which a spectrum is drawn."""
        low, high = self.search
        return np.linspace(low, high, max(round((high - low) * (1 if self.elevation else 10)), self.cells // 4) + 1)

    @cached_property
    def drawn_elevation(self) -> np.ndarray:
        """The elevations at which it is drawn, if they are searched: a degree apart, where memory allows."""
        low, high = 360 * self.ranges[1]
        affordable = _MOST_DRAWN // (self.size * len(self.drawn_azimuth))
        return np.linspace(low, high, max(min(round(high - low) + 1, affordable), self.fit_grid.shape[1]))

    @cached_property
    def drawn_steering(self) -> np.ndarray:
        """Steering rows for `drawn_azimuth`, each at all of `drawn_elevation` if those are searched."""
        first = self.first_coordinate(self.drawn_azimuth)[:, None]
        if self.elevation is None:
            return self.steering(first)
        return self.steering(np.stack(np.broadcast_arrays(first, self.drawn_elevation / 360), axis=-1).reshape(-1, 2))

    def draw(self, spectrum: Pseudospectrum) -> np.ndarray:
        """The first frame's spectrum at the rows of `drawn_steering`."""
        steering = self.drawn_steering
        if spectrum.virtual:
            line = self.pitch * np.arange(spectrum.vectors.shape[2])
            steering = plane_wave(self.first_coordinate(self.drawn_azimuth)[:, None], line[None])
        power = _power(spectrum.vectors[0].conj(), steering.T)
        if spectrum.kind == "beam":
            return power
        null = np.abs(steering.shape[1] - power) if spectrum.kind == "signal" else power
        return 1 / np.maximum(null, 1e-12 * power.max() + 1e-30)


def _power(vectors: np.ndarray, columns: np.ndarray) -> np.ndarray:
    products = vectors @ columns
    return (products.real**2 + products.imag**2).sum(axis=-2)
