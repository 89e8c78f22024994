"""Delays between channels, in whole samples and fractions of one: measuring them, and undoing them."""

from collections.abc import Sequence

import numpy as np

_TAPS = 64
_BETA = 6.0  # of Kaiser's window: errors below −60 dB, and with these taps a slope 0.06 of the rate wide
_CUTOFF = 0.47  # of the rate: flat to 0.44, and closed at 0.5, where a fractional delay has no meaning
_FINEST = 0.005  # samples, which turn the band's edge by under 1°; less is not worth a filter
_SURE = 4.0  # standard deviations by which a fraction must differ from none
_MOST_BINS, _FEWEST_SEGMENTS = 1024, 32
_COHERENT = 0.3  # squared coherence that noise alone reaches in one bin of 60,000, over the fewest segments


def align(samples: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """(M, N) samples with each row advanced by its whole delay, which is 0 or more: (M, N − the largest delay)."""
    if not delays.any():
        return samples
    length = max(0, samples.shape[1] - int(delays.max()))
    return np.stack([row[delay : delay + length] for row, delay in zip(samples, delays, strict=True)])


def split(delays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whole samples counted from the earliest channel, and the fractions that remain, within ±½."""
    whole = np.round(delays).astype(int)
    return whole - whole.min(), delays - whole


class FractionalAdvance:
    """Advances each channel by a fraction of a sample, with a windowed sinc: Laakso et al., "Splitting the unit delay",
    IEEE Signal Processing Magazine 13(1), 1996. All channels pass the same low-pass, so they stay alike at its edge.
    """

    def __init__(self, fractions: np.ndarray) -> None:
        time = np.arange(_TAPS) - _TAPS // 2 + fractions[:, None]
        window = np.i0(_BETA * np.sqrt(1 - (time / (_TAPS // 2 + 0.5)) ** 2)) / np.i0(_BETA)
        taps = np.pad(2 * _CUTOFF * np.sinc(2 * _CUTOFF * time) * window, ((0, 0), (_TAPS, _TAPS)))
        # As a matrix from two rows of samples to one, the convolution is several times quicker than by FFT.
        self._matrix = taps[:, 2 * _TAPS - 1 + np.arange(_TAPS) - np.arange(2 * _TAPS)[:, None]].astype(np.float32)
        self._history = np.empty(0)
        self._end: int | None = None

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """For samples that stand alone."""
        return self._filtered(np.pad(samples, ((0, 0), (_TAPS // 2 - 1, _TAPS // 2))))

    def streamed(self, samples: np.ndarray, start: int) -> np.ndarray:
        """For the block at this position of a stream. As many samples come out, half the filter's length late."""
        if start != self._end:
            self._history = np.zeros((len(samples), _TAPS - 1), samples.dtype)
        joined = np.hstack([self._history, samples])
        self._history, self._end = joined[:, 1 - _TAPS :], start + samples.shape[1]
        return self._filtered(joined)

    def _filtered(self, padded: np.ndarray) -> np.ndarray:
        channels, length = len(padded), padded.shape[1] - _TAPS + 1
        parts = np.zeros((2, channels, (length // _TAPS + 2) * _TAPS), padded.real.dtype)
        parts[0, :, : padded.shape[1]], parts[1, :, : padded.shape[1]] = padded.real, padded.imag
        rows = parts.reshape(2, channels, -1, _TAPS)
        sums = rows[:, :, :-1] @ self._matrix[:, :_TAPS]
        sums += rows[:, :, 1:] @ self._matrix[:, _TAPS:]
        filtered = np.empty((channels, length), padded.dtype)
        filtered.real, filtered.imag = sums.reshape(2, channels, -1)[..., :length]
        return filtered


def undelayed(samples: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """Samples that stand alone, with any delays undone. They are shorter by the spread of the whole samples."""
    whole, fractions = split(delays)
    samples = align(samples, whole)
    return FractionalAdvance(fractions)(samples) if fractions.any() else samples


def measure_delays(stretches: Sequence[np.ndarray], expected: np.ndarray) -> np.ndarray:
    """The lag of each channel behind the first, in samples, beyond what is `expected` of the wave's own path.

    A lag that the signal cannot tell from a whole number is given as that number.
    """
    peaks, wide = _correlation_peaks(stretches)
    slopes, deviations = _phase_slopes([align(stretch, peaks - peaks.min()) for stretch in stretches])
    delays = np.where(wide & np.isfinite(deviations), peaks + slopes - (expected - expected[0]), peaks)
    whole = np.abs(delays - delays.round()) < np.maximum(_SURE * deviations, _FINEST)
    return np.where(whole, delays.round(), delays.round(4))


def _correlation_peaks(stretches: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The whole lag at which each channel's correlation with the first peaks, and whether that peak is distinct.

    The correlation of a tone is as high at every lag, so a lag other than zero has to stand out to be believed.
    """
    reach = max(stretch.shape[1] for stretch in stretches) // 4
    lags = np.arange(-reach, reach + 1)
    correlation = np.zeros((len(stretches[0]), len(lags)), complex)
    for stretch in stretches:
        spectra = np.fft.fft(_without_mean(stretch), 1 << (stretch.shape[1] + 2 * reach).bit_length())
        correlation += np.fft.ifft(spectra * spectra[0].conj())[:, lags]
    height = np.abs(correlation)
    wide = height.max(axis=1) > 6 * np.median(height, axis=1)
    return np.where(wide & (height.max(axis=1) > 1.02 * height[:, reach]), lags[height.argmax(axis=1)], 0), wide


def _phase_slopes(stretches: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The lag that the slope of each cross-spectrum's phase shows, and its standard deviation.

    A line is fitted to the phases, with the weight γ² / (1 − γ²) for a bin of coherence γ: Knapp and Carter,
    IEEE Transactions on Acoustics, Speech, and Signal Processing 24(4), 1976.
    """
    channels, lengths = len(stretches[0]), [stretch.shape[1] for stretch in stretches]
    size = min(_MOST_BINS, sum(lengths) // _FEWEST_SEGMENTS, max(lengths))
    if size < 8:
        return np.zeros(channels), np.full(channels, np.inf)
    pieces = (_without_mean(stretch)[:, : stretch.shape[1] // size * size] for stretch in stretches)
    spectra = np.fft.fft(np.hstack(list(pieces)).reshape(channels, -1, size) * np.hanning(size))
    cross, power = np.sum(spectra * spectra[0].conj(), axis=1), np.sum(np.abs(spectra) ** 2, axis=1)
    coherence, frequency = np.abs(cross) ** 2 / (power * power[0] + 1e-300), np.fft.fftfreq(size)
    # A bin beside the band's edge holds some of the other edge.
    usable = (coherence > _COHERENT) & (np.abs(frequency) < 0.5 - 2 / size)
    weights = usable * 2 * spectra.shape[1] * coherence / np.maximum(1 - coherence, 1e-4) + 1e-30
    phases = np.angle(cross * np.sum(weights * np.exp(-1j * np.angle(cross)), axis=1, keepdims=True))
    turns = 2 * np.pi * (frequency - (weights @ frequency / weights.sum(axis=1))[:, None])
    information = np.sum(weights * turns**2, axis=1)
    # The window makes neighbouring bins depend on each other, which about doubles the variance.
    deviations = np.where(usable.sum(axis=1) > 2, np.sqrt(2 / information), np.inf)
    return -np.sum(weights * turns * phases, axis=1) / information, deviations


def _without_mean(samples: np.ndarray) -> np.ndarray:
    """A receiver's DC spike is the same at every lag."""
    return samples - samples.mean(axis=1, keepdims=True) if samples.size else samples
