"""Channels that are not sampled at one instant: switched antennas, and time-multiplexed virtual arrays."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from doakit.errors import InputError
from doakit.files.recording import as_frame
from doakit.files.units import format_frequency
from doakit.frame import Frame
from doakit.notices import Notice

_FEWEST_BINS = 1024  # so that a frame of a few samples has its peak sampled finely
_DOUBTFUL = 0.45  # of the rate: a tone this far from the stated offset has a second alias almost as near
_TONE = 0.5  # share of the power from which the strongest frequency is a tone


def synchronise(frame: Frame, sample_times: ArrayLike, offset: float = 0.0) -> Frame:
    """The frame as if all channels had been sampled at once.

    A channel that is sampled t later sees the frequency f turned by 2π f t. Its samples tell f only up to a multiple
    of their rate, so the alias nearest to `offset` is taken. The strongest tone is measured and turned back exactly,
    however short the frame. The rest of the band is turned back bin by bin.

    Args:
        frame: With the rate at which each one channel is sampled.
        sample_times: When each channel is sampled within a snapshot, in seconds.
        offset: The signal's nominal distance from the centre frequency in Hz, right to within half that rate.
    """
    frame, times = as_frame(frame), np.asarray(sample_times)
    if times.shape != (frame.channels,) or times.dtype.kind not in "iuf" or not np.isfinite([*times, offset]).all():
        raise InputError(f"Give a sample time in seconds for each of the {frame.channels} channels; got {times}.")
    if (rate := frame.sample_rate) is None or not np.iscomplexobj(frame.samples):
        raise InputError("Sample times need I/Q samples, and the rate of each one channel. Give --sample-rate.")
    if np.ptp(times) * rate > frame.channels:
        raise InputError(
            f"The sample times span {np.ptp(times):g} s, and a channel is sampled every {1 / rate:g} s. "
            "A bare number is in seconds: give the unit, as in 4us."
        )
    lags, nominal = (times - times.min())[:, None] * rate, offset / rate
    if frame.length < 2:
        text = f"One snapshot cannot show the tone's frequency, so it is taken to be {format_frequency(offset)}."
        samples = frame.samples * np.exp(-2j * np.pi * nominal * lags)
        return replace(frame, samples=samples, warnings=(*frame.warnings, Notice("sample-times", text)))

    def nearest(cycles: np.ndarray | float) -> np.ndarray:
        return cycles - np.round(np.subtract(cycles, nominal))

    tone = _strongest(frame.samples)
    carrier = np.exp(2j * np.pi * tone * np.arange(frame.length))
    spectrum = np.fft.fft(frame.samples * carrier.conj())
    samples = (
        np.fft.ifft(spectrum * np.exp(-2j * np.pi * nearest(tone + np.fft.fftfreq(frame.length)) * lags)) * carrier
    )
    warnings, power = frame.warnings, np.sum(np.abs(spectrum) ** 2, axis=0)
    if abs(nearest(tone) - nominal) > _DOUBTFUL and power[0] > _TONE * power.sum():
        text = (
            f"The tone lies about half the sample rate from the stated offset of {format_frequency(offset)}, and may "
            "be on either side of it. Bearings may be wrong: give a closer --offset."
        )
        warnings += (Notice("sample-times", text),)
    return replace(frame, samples=samples.astype(frame.samples.dtype), warnings=warnings)


def _strongest(samples: np.ndarray) -> float:
    """Cycles per sample at the peak of the channels' summed periodograms, refined by a parabola."""
    size = max(2 * samples.shape[1], _FEWEST_BINS)
    height = np.linalg.norm(np.fft.fft(samples, size), axis=0)
    peak = int(height.argmax())
    left, middle, right = height.take([peak - 1, peak, peak + 1], mode="wrap").astype(float)
    return float(peak + (right - left) / (2 * (2 * middle - left - right) + 1e-300)) / size
