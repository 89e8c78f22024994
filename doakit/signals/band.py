"""Choosing one signal out of the band that a radio delivers."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from doakit.array import Array
from doakit.errors import InputError
from doakit.files.units import format_frequency
from doakit.frame import Frame

_SLOPE = 0.125  # share of the frame under each slope of the window
_FADED = 0.08  # share at each end that is left out, so that the rest count as equal snapshots


@dataclass(frozen=True)
class Band:
    """A signal's distance from the centre frequency and its width, in Hz."""

    offset: float = 0.0
    bandwidth: float | None = None

    def chosen_from(self, frame: Frame) -> Frame:
        """The signal alone, at its own frequency and wavelength. Without a bandwidth, the frame as it is.

        The frame is windowed, and the bins of its spectrum within the bandwidth are turned back into samples at a
        lower rate. Every channel passes the same filter, so the phases between them are kept, and so is the power.
        """
        if self.bandwidth is None:
            if self.offset:
                raise InputError("An offset chooses a signal only together with its width. Give --bandwidth too.")
            return frame
        if frame.sample_rate is None or (self.offset and frame.frequency is None):
            raise InputError(
                "Choosing a signal needs the sample rate and the centre frequency, which this source does not send. "
                "Give --sample-rate and --frequency."
            )
        bins = _bins(frame.length, frame.sample_rate, self.offset, self.bandwidth, frame.channels)
        spectrum = np.fft.fft(frame.samples * _window(frame.length), norm="forward")
        samples, faded = (
            np.fft.ifft(np.fft.ifftshift(spectrum[:, bins], axes=1), norm="forward"),
            round(_FADED * len(bins)),
        )
        frequency = frame.frequency and frame.frequency + self.offset
        return replace(
            frame,
            samples=samples[:, faded : len(bins) - faded],
            sample_rate=frame.sample_rate * len(bins) / frame.length,
            frequency=frequency,
            array=_at(frame.array, frequency) if frame.array and frequency else frame.array,
        )


@lru_cache(maxsize=4)
def _window(length: int) -> np.ndarray:
    """Tukey's window, of mean square 1 over the part that is kept."""
    from_edge = 0.5 - np.abs((np.arange(length) + 0.5) / length - 0.5)
    window = np.sin(np.pi * np.minimum(from_edge / _SLOPE, 1) / 2) ** 2
    return (window / np.sqrt(np.mean(window[from_edge > _FADED] ** 2))).astype(np.float32)


@lru_cache(maxsize=4)
def _bins(length: int, sample_rate: float, offset: float, bandwidth: float, channels: int) -> np.ndarray:
    if abs(offset) + bandwidth / 2 > sample_rate / 2:
        raise InputError(
            f"A signal {format_frequency(bandwidth)} wide at {format_frequency(offset)} does not fit in the "
            f"±{format_frequency(sample_rate / 2)} that are sampled. Give its offset from the centre frequency."
        )
    count = round(length * bandwidth / sample_rate)
    if count < 2 * channels:
        raise InputError(
            f"A frame of {length} samples is too short for a signal {format_frequency(bandwidth)} wide. "
            f"Give --frame {int(np.ceil(2 * channels * sample_rate / bandwidth))} or more."
        )
    return (round(length * offset / sample_rate) + np.arange(count) - count // 2) % length


@lru_cache(maxsize=4)
def _at(array: Array, frequency: float) -> Array:
    return array.at_frequency(frequency)
