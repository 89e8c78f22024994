"""What a receiver adds to the waves: noise, unequal and filtered, and a DC spike."""

import numpy as np

from doakit.sim.impairments import per_channel
from doakit.sim.scenario import Scenario
from doakit.sim.waveforms import Waveform, filtered, white_noise

_TAPS_PER_BAND = 48  # over the noise's bandwidth; it then falls within a tenth of that


class Receiver:
    """Its flaws are drawn once.

    Attributes:
        noise: Each channel's noise power, (M,), before the filter.
        dc: The constant that each channel gains, (M,).
        delays: Samples by which each channel lags, (M,).
    """

    def __init__(self, scenario: Scenario, noise_rng: np.random.Generator, flaw_rng: np.random.Generator) -> None:
        channels, errors = len(scenario.array), scenario.errors
        self._rng, self._power, self._taps = noise_rng, 10 ** (-scenario.snr / 10), _noise_filter(scenario)
        self._scale = 10 ** (per_channel(errors, "noise", (channels,), flaw_rng) / 20)
        self.noise = self._power * self._scale**2
        self.delays = per_channel(errors, "delay", (channels,), flaw_rng)
        level = 0.0 if scenario.dc is None else 10 ** (scenario.dc / 20)
        self.dc = level * np.exp(2j * np.pi * flaw_rng.random(channels))
        self._stream = self._shaped(channels)

    def next(self, count: int) -> np.ndarray:
        """The stream's next samples, interleaved: (count, M)."""
        if self._taps is None:
            return self._flawed(white_noise(self._rng, count, len(self.dc), power=self._power).T).T
        return self._flawed(np.asfortranarray(self._stream(count))).T

    def trials(self, frames: int, count: int) -> np.ndarray:
        """(frames, M, count)."""
        return self._flawed(np.ascontiguousarray(self._shaped(frames, len(self.dc))(count)))

    def _shaped(self, *shape: int) -> Waveform:
        def white(count: int) -> np.ndarray:
            return white_noise(self._rng, *shape, count, power=self._power)

        return white if self._taps is None else filtered(white, self._taps)

    def _flawed(self, noise: np.ndarray) -> np.ndarray:
        if np.any(self._scale != 1):
            noise *= self._scale[:, None].astype(np.float32)
        if self.dc.any():
            noise += self.dc[:, None].astype(np.complex64)
        return noise


def _noise_filter(scenario: Scenario) -> np.ndarray | None:
    """Taps whose gain is 1 at the carrier, so that the noise's density there is as without them."""
    share = min((scenario.noise_bandwidth or np.inf) / scenario.sample_rate, 1.0)
    if share == 1 and not scenario.noise_slope:
        return None
    length = int(_TAPS_PER_BAND / share) | 1
    cycles = np.fft.fftfreq(16 * length)
    gain = (np.abs(cycles) <= share / 2) * 10 ** (scenario.noise_slope * cycles / 20)
    return (np.roll(np.fft.ifft(gain), length // 2)[:length] * np.kaiser(length, 8.0)).astype(np.complex64)
