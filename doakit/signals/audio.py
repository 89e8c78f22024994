"""AM and FM to sound, block by block and without a seam."""

import numpy as np
from scipy.signal import butter, sosfilt, sosfilt_zi

from doakit.errors import look_up

AUDIO_RATE = 24_000
MODES = {"fm": "fm", "am": "am"}

_BROADCAST = 100e3  # Hz of bandwidth from which FM is taken for a broadcast
_EMPHASIS = 2100.0  # Hz above which a broadcast's treble was raised: 75 µs
_LOWEST, _HIGHEST_VOICE, _HIGHEST_BROADCAST = 60.0, 4000.0, 10_000.0
_CARRIER = 10.0  # Hz below which an AM envelope is the carrier's fading
_FULL = 0.7  # of full scale, for full modulation


class _Filter:
    """Butterworth's, with its state kept. It begins as if its first sample had always been there."""

    def __init__(self, order: int, corner: float, rate: float, kind: str = "lowpass") -> None:
        self._sections = butter(order, min(corner, 0.45 * rate), kind, fs=rate, output="sos")
        self._state: np.ndarray | None = None

    def __call__(self, values: np.ndarray) -> np.ndarray:
        if not len(values):
            return values
        state = sosfilt_zi(self._sections) * values[0] if self._state is None else self._state
        filtered, self._state = sosfilt(self._sections, values, zi=state)
        return filtered


class Demodulator:
    """Turns one signal's complex samples into sound at AUDIO_RATE, within ±1.

    FM is the turn of phase from sample to sample, over that at the edge of the band. AM is the envelope over its mean.
    """

    def __init__(self, mode: str, sample_rate: float, bandwidth: float) -> None:
        self._fm, broadcast = look_up(MODES, mode, "demodulation") == "fm", bandwidth >= _BROADCAST
        highest = min(_HIGHEST_BROADCAST if broadcast else _HIGHEST_VOICE, bandwidth / 2)
        self._edge, self._step = np.pi * bandwidth / sample_rate, sample_rate / AUDIO_RATE
        self._carrier, self._against_aliases = _Filter(1, _CARRIER, sample_rate), _Filter(6, highest, sample_rate)
        self._after = [_Filter(6, highest, AUDIO_RATE), _Filter(2, _LOWEST, AUDIO_RATE, "highpass")]
        self._after += [_Filter(1, _EMPHASIS, AUDIO_RATE)] * (self._fm and broadcast)
        self._last_sample, self._last_value, self._position = 0j, 0.0, 0.0

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        if not len(samples):
            return np.empty(0)
        samples = np.nan_to_num(samples.astype(complex), posinf=0, neginf=0)
        if self._fm:
            values = np.angle(samples * np.r_[self._last_sample, samples[:-1]].conj()) / self._edge
            self._last_sample = samples[-1]
        else:
            carrier = self._carrier(envelope := np.abs(samples))
            values = np.minimum((envelope - carrier) / (carrier + 1e-30), 1 / _FULL)
        sound = self._resampled(self._against_aliases(values))
        for stage in self._after:
            sound = stage(sound)
        return np.clip(_FULL * sound, -1, 1)

    def _resampled(self, values: np.ndarray) -> np.ndarray:
        """By straight lines between the samples. The filters on either side remove what that adds."""
        places = np.arange(self._position, len(values), self._step)
        resampled = np.interp(places, np.arange(len(values) + 1), np.r_[self._last_value, values])
        self._position += len(places) * self._step - len(values)
        self._last_value = values[-1]
        return resampled


def pcm(sound: np.ndarray) -> bytes:
    """16 bits a sample, little-endian."""
    return np.rint(sound * 32767).astype("<i2").tobytes()
