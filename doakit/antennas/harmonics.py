"""Gains as series of harmonics: Fourier's in azimuth, or spherical ones in azimuth and elevation."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from doakit.coverage import WIDEST_STEP
from doakit.frozen import ByValue

_BLOCK = 4096  # directions at a time, which bounds the memory for their harmonics


def degrees_of(order: int, spherical: bool) -> np.ndarray:
    """The degree of each term of a series up to this order."""
    return np.array([n for n in range(order + 1) for _ in range(2 * n + 1 if spherical else min(n + 1, 2))])


def harmonics(azimuth: np.ndarray, elevation: np.ndarray, terms: int, spherical: bool) -> np.ndarray:
    """The first real harmonics, (terms, K), each of mean square 1, for K directions in degrees.

    In azimuth: 1, √2 cos φ, √2 sin φ, √2 cos 2φ and so on. On the sphere, degree n has the first 2n + 1 of these,
    each times the normalised Legendre function Pₙᵐ(sin elevation) for its multiple m of φ.
    """
    order = math.isqrt(terms - 1) if spherical else terms // 2
    turns = np.outer(np.arange(1, order + 1), np.radians(azimuth))
    fourier = np.ones((2 * order + 1, len(azimuth)))
    fourier[1::2], fourier[2::2] = math.sqrt(2) * np.cos(turns), math.sqrt(2) * np.sin(turns)
    if not spherical:
        return fourier[:terms]
    sin, cos = np.sin(np.radians(elevation)), np.cos(np.radians(elevation))
    rows, before, legendre = [fourier[:1]], np.empty((0, len(sin))), fourier[:1]
    for n in range(1, order + 1):
        m = np.arange(n)[:, None]
        lower = sin * legendre
        lower[:-1] -= np.sqrt(((n - 1) ** 2 - m[:-1] ** 2) / (4 * (n - 1) ** 2 - 1)) * before
        sectoral = math.sqrt(1 + 1 / (2 * n)) * cos * legendre[-1]
        before, legendre = legendre, np.vstack([np.sqrt((4 * n**2 - 1) / (n**2 - m**2)) * lower, sectoral])
        rows.append(legendre.repeat(2, axis=0)[1:] * fourier[: 2 * n + 1])
    return np.vstack(rows)[:terms]


@dataclass(frozen=True, eq=False)
class Series(ByValue):
    """The `Gains` g = C h(azimuth, elevation), for the column h of `harmonics`.

    Attributes:
        coefficients: C at each frequency, (F, N, terms).
        frequencies: Rising, in Hz. They do not matter if F is 1.
    """

    coefficients: np.ndarray
    spherical: bool
    frequencies: tuple[float, ...] = ()

    def __call__(self, azimuth: np.ndarray, elevation: np.ndarray, frequency: float | None) -> np.ndarray:
        series, az, el = self._at(frequency), np.ravel(azimuth), np.ravel(elevation)
        gains = np.empty((len(series), len(az)), complex)
        for first in range(0, len(az), _BLOCK):
            part = slice(first, first + _BLOCK)
            gains[:, part] = series @ harmonics(az[part], el[part], series.shape[1], self.spherical)
        return gains.reshape(len(series), *np.shape(azimuth))

    def subset(self, elements: np.ndarray) -> Self:
        return replace(self, coefficients=self.coefficients[:, elements])

    def _at(self, frequency: float | None) -> np.ndarray:
        """Linear between two frequencies, but for each channel's own phase, which turns as a cable's does."""
        if frequency is None or len(self.coefficients) == 1:
            return self.coefficients[0]
        place = float(np.interp(frequency, self.frequencies, np.arange(len(self.frequencies))))
        below = min(int(place), len(self.frequencies) - 2)
        if self.frequencies[below + 1] > WIDEST_STEP * self.frequencies[below]:
            return self.coefficients[round(place)]
        (lower, upper), share = self.coefficients[below : below + 2], place - below
        turn = np.angle(np.sum(upper * lower.conj(), axis=1, keepdims=True))
        return ((1 - share) * lower + share * upper * np.exp(-1j * turn)) * np.exp(1j * share * turn)
