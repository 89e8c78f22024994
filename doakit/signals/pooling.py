"""One observation from frames that state their rate and carrier: without a DC spike, and aware of frequency."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from doakit.array import Array
from doakit.frame import Frame
from doakit.kernels.cells import glance
from doakit.kernels.fourier import transforms
from doakit.observation import Observation
from doakit.signals import spike
from doakit.signals.band import Band
from doakit.signals.detection import chance_coherence, coherence
from doakit.signals.observing import Pool, UnusableSamples, as_samples, covariance
from doakit.signals.spread import Spread, SpreadObservation, like, phase_per_hertz, shows_its_width

SHORTEST = 64  # samples, below which a frame has no spectrum to speak of

_WIDE = 0.03  # radians r.m.s. by which phases vary over the sampled band. Less is within any array's calibration.
_PER_BIN = 0.002  # the same over one bin
_LEAST_BINS, _MOST_BINS = 32, 256
_GLANCED = 32, 256  # the least and most samples at which a first look is taken
_BATCH = 2**20  # samples of all channels whose cells are held at a time
_TURNING = 7.0  # for each channel, which one strong white signal exceeds once in a thousand frames
_GLIMPSES, _GLIMPSE = 64, 16  # runs of samples that are kept of a narrow band, and their length
_EDGE = 0.02  # share of the bins at each end in which the two ends of the band are mixed


class FramePool:
    """Adds up blocks as `Pool` does. A first look at a few samples tells whether a frame needs more than that.

    Args:
        band: That from which the frames were filtered, if they were.
    """

    def __init__(self, new_pool: Callable[[], Pool], array: Array, elevation: bool, band: Band | None = None) -> None:
        self._new_pool, self._array, self._elevation, self._band = new_pool, array, elevation, band
        self._pool = new_pool()
        self._spread: Spread | None = None
        self._glimpse: tuple[np.ndarray, float] | None = None
        self._warnings: tuple[str, ...] = ()
        self._spiky, self._bins = False, 0

    @property
    def length(self) -> int:
        return self._pool.length

    def add(self, frame: ArrayLike | Frame) -> None:
        if not isinstance(frame, Frame) or not frame.sample_rate or not (frame.frequency or self._band):
            return self._pool.add(frame)
        samples, rate, first = as_samples(frame, len(self._array)), frame.sample_rate, not self._pool.length
        if self._spiky or self._band:
            frame = self._without_spike(frame, samples) or frame
        self._pool.add(frame)
        try:
            so_far = self._pool.observation()
        except UnusableSamples:
            return None
        steady = turning = snr = 0.0
        if frame.length >= SHORTEST:
            steady, turning, snr = glance(
                samples, so_far.covariance, min(max(frame.length >> 5, _GLANCED[0]), _GLANCED[1])
            )
        limit = _chance(len(samples))
        suspect = steady > limit and not self._spiky and not self._band
        if suspect and (clean := self._without_spike(frame, samples)) and first:
            frame, self._pool, turning = clean, self._new_pool(), np.inf
            self._pool.add(frame)
        smear = self._smear(frame)
        strong = first and smear**2 * snr * so_far.independent**0.5 > 1
        if smear > _WIDE or self._bins or (strong and shows_its_width(so_far.covariance, smear, so_far.independent)):
            self._spread_out(frame)
        elif turning > _TURNING * len(samples) and frame.frequency and self._glimpse is None and self._is_misled:
            self._glimpse = _glimpse(frame.samples), rate / frame.frequency
        return None

    def observation(self) -> Observation:
        observation = self._pool.observation()
        if self._warnings:
            observation = replace(observation, warnings=(*observation.warnings, *self._warnings))
        if self._spread is None and self._glimpse is None:
            return observation
        return like(observation, SpreadObservation, spread=self._spread, glimpse=self._glimpse)

    @property
    def _is_misled(self) -> bool:
        """Whether a wrong wavelength moves the bearings. On a level circle or square it does not."""
        return self._elevation or not _is_round(self._array)

    def _smear(self, frame: Frame) -> float:
        """By how much the elements' phases vary over the sampled band, in radians r.m.s."""
        return phase_per_hertz(self._array, frame.frequency) * (frame.sample_rate or 0.0) / 12**0.5

    def _without_spike(self, frame: Frame, samples: np.ndarray) -> Frame | None:
        """None if it has none. A constant that is all there is stays: it may be a tone on an uncalibrated array."""
        band, turn = self._band, np.ones(1)
        if band is not None:
            low, high = band.edges
            if not low < 0 < high:
                return None
            turn = np.exp(-2j * np.pi * band.offset / (frame.sample_rate or 1) * np.arange(frame.length))
        mean, is_wave = spike.constant(
            samples * turn.conj() if band and band.offset else samples, self._array, self._elevation
        )
        if mean is None or is_wave:
            self._warnings = (spike.UNTOLD,) if is_wave and len(samples) <= spike.FEW else self._warnings
            return None
        clean = samples - np.outer(mean, turn if band and band.offset else 1).astype(samples.dtype)
        if band is None and not self._spiky and not _holds_signal(clean):
            self._warnings = (spike.SUSPECTED,)
            return None
        self._spiky, self._warnings = True, (spike.LEFT_OUT,)
        return replace(frame, samples=clean)

    def _spread_out(self, frame: Frame) -> None:
        assert frame.frequency
        assert frame.sample_rate
        if not self._bins and frame.length >= SHORTEST:
            needed = max(self._smear(frame) / _PER_BIN, _LEAST_BINS)
            self._bins = 1 << min(int(2 * needed), frame.length // 4, _MOST_BINS).bit_length() - 1
        size, hop = self._bins, self._bins // 2
        if not size:
            return
        frequency = frame.frequency + (np.arange(size) / size - 0.5) * frame.sample_rate
        step = max(_BATCH // frame.channels // hop, 16) * hop
        for first in range(0, frame.length - size + 1, step):
            part = frame.samples[:, first : first + step + hop]
            cells = np.empty((part.shape[1] // hop - 1, frame.channels, size), np.complex64)
            transforms(part, cells)
            used = _clear_of_the_ends(cells)
            spread = Spread.of(cells[..., used].swapaxes(0, 1), frequency[used], frame.frequency)
            self._spread = spread if self._spread is None else self._spread + spread


@lru_cache(maxsize=16)
def _chance(channels: int) -> float:
    """What a gamma variable of this shape exceeds about once in a thousand times."""
    return channels + 3 * channels**0.5 + 3


@lru_cache(maxsize=16)
def _is_round(array: Array) -> bool:
    least, most = np.linalg.eigvalsh(np.cov(array.positions[:, :2].T))
    return bool(most - least < 1e-3 * most)


def _holds_signal(samples: np.ndarray) -> bool:
    return bool(coherence(covariance(samples)) > chance_coherence(len(samples), samples.shape[1], 1e-3))


def _glimpse(samples: np.ndarray) -> np.ndarray:
    """(M, runs, length), spread over the frame."""
    runs = min(_GLIMPSES, samples.shape[1] // _GLIMPSE)
    step = samples.shape[1] // runs
    return samples[:, : runs * step].reshape(len(samples), runs, step)[..., :_GLIMPSE].copy()


def _clear_of_the_ends(cells: np.ndarray) -> slice:
    """The bins whose frequency is not in doubt, and also the others if a signal stands out in them."""
    power, edge = np.mean(np.abs(cells[:: -(-len(cells) // 32)]) ** 2, axis=(0, 1)), round(_EDGE * cells.shape[2]) + 1
    inner = power[edge + 1 : -edge]
    return slice(None) if power.max() > 3 * inner.max() else slice(edge + 1, -edge)
