"""The analogue side of the emulated radio: tuners, gain, channel errors and a 12-bit converter."""

from collections.abc import Callable, Sequence
from threading import RLock

import numpy as np

from doakit.errors import InputError
from doakit.files.units import format_frequency
from doakit.signals.calibration import SAME_HERTZ, align
from doakit.sim import Scenario, Simulator
from doakit.sim.waveforms import NARROWEST, white_noise

FULL_SCALE = 2048
DEFAULT_FREQUENCY = 915e6
DEFAULT_GAIN = 40.0  # dB, at which the whole scene is 20 dB below full scale


class FrontEnd:
    """Receives a scenario. Hold `lock` to make several changes between two reads.

    The transmitters of a scenario that has a frequency stay there, and tuning moves them through the band or out of it.
    A scenario without one is heard alike at any tuning. Channels beyond the scenario's elements hear noise.
    """

    def __init__(
        self,
        scenario: Scenario,
        channels: int,
        *,
        phases: str,
        delays: Sequence[int] | None,
        loop: int | None,
        seed: int | None,
        notify: Callable[[str], None],
    ) -> None:
        self._delays = np.zeros(channels, int) if delays is None else np.array(delays)
        if self._delays.shape != (channels,) or self._delays.dtype.kind != "i" or np.ptp(self._delays) > 2**20:
            raise InputError(f"Give a delay in whole samples for each of the {channels} channels; got {delays}.")
        self.lock = RLock()
        self.channels = channels
        self.frequencies = np.full(channels, scenario.frequency or DEFAULT_FREQUENCY)
        self.sample_rate = scenario.sample_rate
        self.gains = np.full(channels, DEFAULT_GAIN)
        self._scenario, self._redraws, self._loop, self._notify = scenario, phases == "retune", loop, notify
        self._seed = scenario.seed if seed is None else seed
        self._phase_rng, self._noise_rng = np.random.default_rng([self._seed, 1]).spawn(2)
        self._phases = np.zeros(channels) if phases == "none" else self._draw_phases()
        self._simulator: Simulator | None = self._listen()
        self._looped: np.ndarray | None = None
        self._position = 0
        noise = 10 ** (-scenario.snr / 10)
        self._noise_level = noise**0.5
        self._level = (sum(10 ** (source.power / 10) for source in scenario.sources) + noise) ** 0.5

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
        self._simulator = self._looped = None
        if self._redraws:
            self._phases = self._draw_phases()

    def _listen(self) -> Simulator:
        """A simulator of what lies in the band."""
        scenario, rate = self._scenario, self.sample_rate
        shift = 0.0 if scenario.frequency is None else scenario.frequency - self.frequency
        sources = list(scenario.sources)
        heard: list[int] = []
        for paths, _ in scenario.transmitters():
            _, offset, bandwidth = scenario.signal_of(paths)
            offset = (offset or 0.0) + shift if shift else offset
            bandwidth = bandwidth and min(max(bandwidth, NARROWEST * rate), rate)
            heard += paths if abs(offset or 0.0) <= rate / 2 else []
            for path in paths:
                sources[path] = sources[path].model_copy(update={"offset": offset, "bandwidth": bandwidth})
        if sources and not heard:
            self._notify(f"Tuned to {format_frequency(self.frequency)}, where the scenario has no signal.")
        changes = {"sources": [sources[path] for path in sorted(heard)], "sample_rate": rate}
        if scenario.frequency is not None:
            changes |= {"array": scenario.array.at_frequency(scenario.frequency), "frequency": self.frequency}
        self._tail = np.zeros((0, self.channels), np.complex64)
        return Simulator(scenario.model_copy(update=changes), seed=self._seed)

    def _receive(self, count: int) -> np.ndarray:
        self._simulator = self._simulator or self._listen()
        lead = self._delays.max() - self._delays
        needed = count + int(lead.max()) - len(self._tail)
        samples = self._simulator.frame(needed).samples.T[:, : self.channels]
        if spare := self.channels - samples.shape[1]:
            samples = np.hstack([samples, self._noise_level / 2**0.5 * white_noise(self._noise_rng, needed, spare)])
        if lead.any():
            samples = np.vstack([self._tail, samples])
            samples, self._tail = align(samples.T, lead).T, samples[count:]
        scale = 0.1 * FULL_SCALE / self._level * 10 ** ((self.gains - DEFAULT_GAIN) / 20)
        samples = np.multiply(samples, (scale * np.exp(1j * self._phases)).astype(np.complex64), order="C")
        for channel in np.flatnonzero(np.abs(self.frequencies - self.frequency) > SAME_HERTZ):
            # A chip on another frequency hears nothing that the first one hears.
            samples[:, channel] = scale[channel] * self._noise_level / 2**0.5 * white_noise(self._noise_rng, count)
        counts = samples.view(np.float32)
        np.clip(np.rint(counts, out=counts), -FULL_SCALE, FULL_SCALE - 1, out=counts)
        counts *= 1 / FULL_SCALE
        return samples
