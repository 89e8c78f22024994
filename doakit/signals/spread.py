"""Observations of signals that one wavelength does not serve, being wide or away from the carrier."""

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from doakit.array import Array
from doakit.observation import Observation
from doakit.response import direction, plane_wave
from doakit.signals.observing import covariance

NARROW = 0.01  # radians r.m.s. by which the elements' phases may vary over a signal that one wavelength serves

_GRID = 2.0**-16  # relative step between the frequencies at which arrays are kept: at most 0.0005° at 45° off broadside
_LEAST_APERTURE = 0.011  # wavelengths
_MOST_LOUD = 4000  # cells that are kept
_LOUD = 10.0  # power of a cell over its bin's median, which a steady Gaussian signal reaches once in a thousand cells


def phase_per_hertz(array: Array, carrier: float | None) -> float:
    """How fast the elements' phases change with frequency, in radians r.m.s., for the worst direction."""
    return 0.0 if carrier is None else 2 * math.pi * _radius(array) / (carrier or array.frequency or math.inf)


@lru_cache(maxsize=256)
def _radius(array: Array) -> float:
    return float(np.sqrt(np.linalg.eigvalsh(np.cov(array.positions.T, bias=True))[-1]))


def shows_its_width(r: np.ndarray, smear: float, snapshots: float) -> bool:
    """Whether an eigenvalue stands above the noise that could be a strong source's, smeared by so many radians r.m.s.

    It would be taken for a second source beside the first.
    """
    values = np.linalg.eigvalsh(r)
    noise = max(values[0], 1e-12 * values[-1]) * (1 + 5 * (len(r) / snapshots) ** 0.5)
    return bool(np.any((noise < values[:-1]) & (values[:-1] < noise + 2 * smear**2 * values[-1])))


def tuned(array: Array, carrier: float | None, offset: float) -> Array:
    """An array as it is so far from its carrier. Nearby offsets give one object, whose work is cached."""
    base = carrier or array.frequency
    if carrier is None or not base:
        return array
    ratio = max((carrier + offset) / base, _LEAST_APERTURE / array.aperture)
    return _on_grid(array, base, round(math.log(ratio) / _GRID))


@lru_cache(maxsize=1024)
def _on_grid(array: Array, carrier: float, steps: int) -> Array:
    own = array.frequency or carrier
    return array.at_frequency(own).at_frequency(own * math.exp(steps * _GRID)) if steps else array


def steering_at(array: Array, ratios: np.ndarray, azimuth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
    """(K, M, G) for K multiples of the array's frequency and G directions, with the phases referred to its middle."""
    response = array.centred().response
    if response.gains is not None and response.frequency:
        return np.array(
            [response.at_frequency(ratio * response.frequency).steering(azimuth, elevation) for ratio in ratios]
        )
    field = plane_wave(response.positions, direction(azimuth, elevation) * ratios[:, None, None])
    return response.received(field.swapaxes(0, 1), azimuth, elevation).swapaxes(0, 1)


@dataclass(frozen=True, eq=False)
class Spread:
    """An observation by frequency.

    Attributes:
        centre: The frequency in Hz at which the observation's array holds.
        frequency: Of each bin, (K,).
        sums: Σ x xᴴ over each bin's cells, (K, M, M).
        counts: How many cells those are, (K,).
        loud: Cells far above what their bin usually holds, as those of speech and bursts are: (J, M).
        loud_frequency, loudness: Of each of those, the latter over the usual power.
    """

    centre: float
    frequency: np.ndarray
    sums: np.ndarray
    counts: np.ndarray
    loud: np.ndarray
    loud_frequency: np.ndarray
    loudness: np.ndarray

    @classmethod
    def of(cls, cells: np.ndarray, frequency: np.ndarray, centre: float) -> "Spread":
        """From (M, T, K) cells and each bin's frequency."""
        slices, power = cells.shape[1], (cells.real**2 + cells.imag**2).sum(axis=0)
        usual = np.median(power[:: -(-slices // 256)], axis=0)
        loudness = (power / np.maximum(usual, 1e-6 * power.mean() + 1e-30)).ravel()
        loud = np.flatnonzero(loudness > _LOUD)
        loud = loud[_greatest(loudness[loud])]
        rows, columns = np.unravel_index(loud, power.shape)
        sums, counts = slices * covariance(cells.transpose(2, 0, 1)), np.full(len(frequency), float(slices))
        return cls(centre, frequency, sums, counts, cells[:, rows, columns].T, frequency[columns], loudness[loud])

    def __add__(self, other: "Spread") -> "Spread":
        frequency, places = np.unique(np.concatenate([self.frequency, other.frequency]), return_inverse=True)
        sums = np.zeros((len(frequency), *self.sums.shape[1:]), complex)
        sums[places[: len(self.sums)]] += self.sums
        sums[places[len(self.sums) :]] += other.sums
        counts = np.bincount(places, np.concatenate([self.counts, other.counts]))
        both = {name: np.concatenate([getattr(self, name), getattr(other, name)]) for name in _OF_LOUD}
        kept = _greatest(both["loudness"])
        return replace(self, frequency=frequency, sums=sums, counts=counts, **{k: v[kept] for k, v in both.items()})


_OF_LOUD = ("loud", "loud_frequency", "loudness")


def _greatest(values: np.ndarray) -> np.ndarray:
    return np.argpartition(-values, _MOST_LOUD)[:_MOST_LOUD] if len(values) > _MOST_LOUD else np.arange(len(values))


@dataclass(eq=False, slots=True)
class SpreadObservation(Observation):
    """Has one of two things more, from which the estimator learns the signals' own frequencies.

    Attributes:
        spread: If the band is wide.
        glimpse: If it is narrow: some consecutive samples, and their rate over the carrier.
    """

    spread: Spread | None = field(default=None, repr=False)
    glimpse: tuple[np.ndarray, float] | None = field(default=None, repr=False)

    def subset(self, channels: ArrayLike) -> Observation:
        rows, spread, glimpse = np.asarray(channels), self.spread, self.glimpse
        spread = spread and replace(spread, sums=spread.sums[:, rows[:, None], rows], loud=spread.loud[:, rows])
        glimpse = glimpse and (glimpse[0][rows], glimpse[1])
        return like(Observation.subset(self, rows), SpreadObservation, spread=spread, glimpse=glimpse)


def like(observation: Observation, kind: type[Observation] = Observation, **changes: Any) -> Observation:
    """The same observation as one of another kind."""
    return kind(**{name: getattr(observation, name) for name in Observation.__dataclass_fields__} | changes)
