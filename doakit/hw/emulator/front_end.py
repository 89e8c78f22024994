"""The analogue side of the emulated radio: tuners, gain, channel errors and a 12-bit converter."""

from collections.abc import Sequence
from threading import RLock

import numpy as np

from doakit.errors import InputError
from doakit.hw.emulator.scenes import Listener, Scene
from doakit.signals.calibration import SAME_HERTZ
from doakit.signals.delays import align
from doakit.sim.waveforms import white_noise

FULL_SCALE = 2048
DEFAULT_FREQUENCY = 915e6
DEFAULT_GAIN = 40.0  # dB, at which the whole scene is 20 dB below full scale

_WANDER = 0.1  # radians from one read to the next


class FrontEnd:
    """Receives a scene. Channels beyond its elements hear noise. Hold `lock` to make several changes between reads.

    Attributes:
        wandering: Channels whose common phase drifts, if phases are ever drawn anew.
    """

    def __init__(
        self, scene: Scene, channels: int, *, phases: str, delays: Sequence[int] | None, loop: int | None
    ) -> None:
        self._delays = np.zeros(channels, int) if delays is None else np.array(delays)
        if self._delays.shape != (channels,) or self._delays.dtype.kind != "i" or np.ptp(self._delays) > 2**20:
            raise InputError(f"Give a delay in whole samples for each of the {channels} channels; got {delays}.")
        self.lock = RLock()
        self.channels = channels
        self.frequencies = np.full(channels, scene.frequency or DEFAULT_FREQUENCY)
        self.sample_rate = scene.sample_rate
        self.gains = np.full(channels, DEFAULT_GAIN)
        self.wandering: list[int] = []
        self._scene, self._redraws, self._loop = scene, phases == "retune", loop
        self._phase_rng, self._noise_rng = np.random.default_rng([scene.seed, 1]).spawn(2)
        self._phases = np.zeros(channels) if phases == "none" else self._draw_phases()
        self._listener: Listener | None = self._listen()
        self._looped: np.ndarray | None = None
        self._position = 0

    @property
    def frequency(self) -> float:
        return float(self.frequencies[0])

    def tune(self, frequency: float, channels: Sequence[int] | slice = slice(None)) -> None:
        with self.lock:
            self.frequencies[channels] = frequency
            self._retuned()

    def set_rate(self, sample_rate: float) -> None:
        with self.lock:
            self.sample_rate = sample_rate
            self._retuned()

    def relock(self) -> None:
        """The oscillators start afresh."""
        with self.lock:
            self._looped = None
            if self._redraws:
                self._phases = self._draw_phases()

    def set_gain(self, gain: float, channel: int) -> None:
        with self.lock:
            self.gains[channel], self._looped = gain, None

    def read(self, count: int) -> np.ndarray:
        """The next samples, (count, channels), on the converter's steps and with full scale at 1."""
        with self.lock:
            if self._loop is None:
                return self._receive(count)
            if self._looped is None:
                self._looped = self._receive(self._loop)
            first = self._position % self._loop
            self._position = first + count
            if self._position <= self._loop:
                return self._looped[first : self._position]
            return self._looped.take(range(first, self._position), axis=0, mode="wrap")

    def _draw_phases(self) -> np.ndarray:
        return self._phase_rng.uniform(-np.pi, np.pi, self.channels)

    def _retuned(self) -> None:
        self._listener = None
        self.relock()

    def _listen(self) -> Listener:
        self._tail = np.zeros((0, self.channels), np.complex64)
        return self._scene.listen(self.frequency, self.sample_rate)

    def _receive(self, count: int) -> np.ndarray:
        self._listener = self._listener or self._listen()
        if self._redraws and self.wandering:
            self._phases[self.wandering] += self._phase_rng.normal(0, _WANDER)
        noise = self._scene.noise_level / 2**0.5
        lead = self._delays.max() - self._delays
        needed = count + int(lead.max()) - len(self._tail)
        samples = self._listener(needed)[:, : self.channels]
        if spare := self.channels - samples.shape[1]:
            samples = np.hstack([samples, noise * white_noise(self._noise_rng, needed, spare)])
        if lead.any():
            samples = np.vstack([self._tail, samples])
            samples, self._tail = align(samples.T, lead).T, samples[count:]
        scale = 0.1 * FULL_SCALE / self._scene.level * 10 ** ((self.gains - DEFAULT_GAIN) / 20)
        samples = np.multiply(samples, (scale * np.exp(1j * self._phases)).astype(np.complex64), order="C")
        for channel in np.flatnonzero(np.abs(self.frequencies - self.frequency) > SAME_HERTZ):
            # A chip on another frequency hears nothing that the first one hears.
            samples[:, channel] = scale[channel] * noise * white_noise(self._noise_rng, count)
        counts = samples.view(np.float32)
        np.clip(np.rint(counts, out=counts), -FULL_SCALE, FULL_SCALE - 1, out=counts)
        counts *= 1 / FULL_SCALE
        return samples
