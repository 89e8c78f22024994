"""Choosing signals out of the band that a radio delivers, by filters that run on from frame to frame."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from doakit.array import Array
from doakit.errors import InputError
from doakit.files.units import format_frequency
from doakit.frame import Frame

_REJECTION = 70.0  # dB that the filters are designed for, so that two in a row keep 60 everywhere
_GUARD, _WIDEST_GUARD = 0.1, 0.01  # in which the filter falls, inside each edge: shares of the band and of the rate
_OVERSAMPLING = 4  # of the band after the first stage, which may then be short
_FEW_PHASES = 12  # taps for each input sample up to which multiplying is faster than the FFT
_BATCH = 2**17  # samples of all channels that are filtered at a time, to stay in the cache


@dataclass(frozen=True)
class Band:
    """A signal's distance from the centre frequency and its width, in Hz."""

    offset: float
    bandwidth: float

    @classmethod
    def between(cls, low: float, high: float) -> "Band":
        return cls((low + high) / 2, high - low)

    @classmethod
    def whole(cls, frame: Frame) -> "Band":
        """All that a frame holds."""
        half = (frame.sample_rate or 0.0) / 2
        return cls.between(0.0 if is_real(frame) else -half, half)

    @property
    def edges(self) -> tuple[float, float]:
        return self.offset - self.bandwidth / 2, self.offset + self.bandwidth / 2

    def checked(self, frame: Frame) -> "Band":
        (low, high), (lowest, highest) = self.edges, Band.whole(frame).edges
        if low < lowest or high > highest:
            sampled = f"±{format_frequency(highest)}" if lowest else f"0 to {format_frequency(highest)}"
            raise InputError(
                f"A signal {format_frequency(self.bandwidth)} wide at {format_frequency(self.offset)} does not fit in "
                f"the {sampled} that are sampled. Give its offset from the centre frequency."
            )
        return self


def is_real(frame: Frame) -> bool:
    """Whether a frame holds the waves themselves, as from microphones, and not I and Q around a carrier."""
    return frame.frequency == 0 and bool(frame.sample_rate) and frame.samples.dtype.kind == "f"


class Channel:
    """One band's samples, at a lower rate and at their own frequency and wavelength.

    Every element passes the same filter, so the phases between them are kept. The filter is flat but for a guard band
    inside each edge, and 60 dB down from the edges on. It begins anew after a gap or a retune.
    """

    def __init__(self, band: Band) -> None:
        self.band = band
        self._quick: _Filter | None = None
        self._expected: tuple[object, int] | None = None

    def push(self, frame: Frame) -> Frame:
        """What a frame adds to the band's samples, which join without a seam. None come until the filter is full."""
        if (frame.tuning, frame.start) != self._expected:
            self._begin(frame)
        self._expected = frame.tuning, frame.start + frame.length
        made = self._filter.push(frame)
        if self._filter.latest.length >= _least(frame):
            self._quick = None
        elif self._quick is not None:
            self._quick.push(frame)
        return made

    @property
    def fill(self) -> float:
        """How many independent snapshots of noise each of the `latest` samples is worth."""
        return (self._quick or self._filter).fill

    @property
    def latest(self) -> Frame | None:
        """The newest samples, and enough of them for a bearing however short the frames are.

        While the filter fills, they come from a shorter one that rejects as much and is flat only at its centre.
        """
        latest = (self._quick or self._filter).latest
        return latest if latest.length >= _least(latest) else None

    def _begin(self, frame: Frame) -> None:
        band, rate = self.band, frame.sample_rate
        if rate is None or (band.offset and frame.frequency is None):
            raise InputError(
                "Choosing a signal needs the sample rate and the centre frequency, which this source does not send. "
                "Give --sample-rate and --frequency."
            )
        if band.checked(frame).bandwidth < 1e-7 * rate:
            raise InputError(f"A bandwidth of {band.bandwidth:g} Hz is too narrow. Give its unit, as in 12.5kHz.")
        self._filter = _Filter(band, frame, min(_GUARD * band.bandwidth, _WIDEST_GUARD * rate))
        self._quick = _Filter(band, frame, band.bandwidth / 2)


def filtered(frames: Iterable[Frame], bands: Sequence[Band]) -> Iterator[Frame]:
    """The frames as they are, or one band of each from when its filter has enough samples."""
    if len(bands) > 1:
        raise InputError(f"This works on one signal, and {len(bands)} bands are chosen. Choose one.")
    channel = Channel(bands[0]) if bands else None
    for frame in frames:
        if channel is None:
            yield frame
        elif channel.push(frame) and (latest := channel.latest):
            yield latest


def _least(frame: Frame) -> int:
    """Snapshots that a bearing should have."""
    return max(2 * frame.channels, 8)


class _Filter:
    """A short stage brings the rate down to a few times the band, at which the sharp one costs little."""

    def __init__(self, band: Band, frame: Frame, guard: float) -> None:
        assert frame.sample_rate
        rate, width = frame.sample_rate, band.bandwidth / frame.sample_rate
        coarse, cycles = max(1, int(1 / (_OVERSAMPLING * width))), band.offset / rate
        self._stages = [_Stage(width / 2, 1 / coarse - width / 2, coarse, cycles)] if coarse > 1 else []
        edge, fine = coarse * width / 2, max(1, int(1 / (coarse * width)))
        self._stages.append(_Stage(edge - coarse * guard / rate, edge, fine, cycles * (coarse == 1)))
        delay = (len(self._stages[0].taps) * (coarse > 1) + coarse * len(self._stages[-1].taps)) / 2
        frequency = None if frame.frequency is None else frame.frequency + band.offset
        array = _at(frame.array, frequency) if frame.array and frequency else frame.array
        empty, start = np.empty((frame.channels, 0), np.complex64), round((frame.start + delay) / (coarse * fine))
        self.latest = Frame(empty, rate / (coarse * fine), frequency, array, start, attitude=frame.attitude)
        self.fill = (band.bandwidth - guard) / rate * coarse * fine

    def push(self, frame: Frame) -> Frame:
        before, step, parts = self.latest, max(_BATCH // frame.channels, 4 * len(self._stages[0].taps)), []
        with np.errstate(all="ignore"):  # faulty samples are named later
            for first in range(0, frame.length, step):
                parts.append(self._stages[0].push(frame.samples[:, first : first + step]))
            samples = np.hstack(parts)
            for stage in self._stages[1:]:
                samples = stage.push(samples)
        start = before.start + before.length
        made = replace(before, samples=samples, start=start, time=frame.time, lost=frame.lost, warnings=frame.warnings)
        kept = min(max(_least(frame) - made.length, 0), before.length)
        self.latest = made
        if kept:
            self.latest = replace(made, samples=np.hstack([before.samples[:, -kept:], samples]), start=start - kept)
        return made


class _Stage:
    """Shifts, filters, and keeps one sample in D: y[n] = Σ h[i] x[nD + i] exp(−j2πf (nD + i))."""

    def __init__(self, passed: float, stopped: float, factor: int, cycles: float) -> None:
        # Kaiser's rules for the length and the window
        count = factor * int(np.ceil(((_REJECTION - 7.95) / (14.36 * (stopped - passed)) + 1) / factor))
        n = np.arange(count)
        taps = np.sinc((passed + stopped) * (n - (count - 1) / 2)) * np.kaiser(count, 0.1102 * (_REJECTION - 8.7))
        self.taps = (taps / taps.sum() * np.exp(-2j * np.pi * cycles * n)).astype(np.complex64)
        self._factor, self._step, self._turns = factor, cycles * factor % 1, 0.0
        self._held: list[np.ndarray] = []

    def push(self, samples: np.ndarray) -> np.ndarray:
        self._held.append(samples)
        factor, length = self._factor, sum(part.shape[1] for part in self._held)
        count = (length - len(self.taps)) // factor + 1
        if count < 1:
            self._held[-1] = samples.copy()
            return np.empty((len(samples), 0), np.complex64)
        run = np.concatenate(self._held, axis=1, out=np.empty((len(samples), length), np.complex64))
        self._held = [run[:, count * factor :].copy()]
        made = (self._by_phases if len(self.taps) <= _FEW_PHASES * factor else self._by_fft)(run, count)
        if self._step:
            made *= np.exp(-2j * np.pi * (self._turns + self._step * np.arange(count))).astype(np.complex64)
            self._turns = (self._turns + self._step * count) % 1
        return made

    def _by_phases(self, run: np.ndarray, count: int) -> np.ndarray:
        phases = self.taps.reshape(-1, self._factor)
        rows = run[:, : (count + len(phases) - 1) * self._factor].reshape(len(run), -1, self._factor)
        products = phases @ rows.swapaxes(1, 2)
        return np.sum([products[:, p, p : p + count] for p in range(len(phases))], axis=0)

    def _by_fft(self, run: np.ndarray, count: int) -> np.ndarray:
        """By overlap and save."""
        from scipy import fft

        size = fft.next_fast_len(min(8 * len(self.taps), run.shape[1]))
        step, wanted = size - len(self.taps) + 1, (count - 1) * self._factor + 1
        padded = np.zeros((len(run), -(-wanted // step) * step + size), np.complex64)
        padded[:, : run.shape[1]] = run
        spectra = fft.fft(sliding_window_view(padded, size, axis=1)[:, :wanted:step])
        spectra *= fft.fft(self.taps[::-1], size)
        valid = fft.ifft(spectra, overwrite_x=True)[..., size - step :].reshape(len(run), -1)
        return valid[:, : wanted : self._factor].copy()


@lru_cache(maxsize=64)
def _at(array: Array, frequency: float) -> Array:
    return array.at_frequency(frequency)
