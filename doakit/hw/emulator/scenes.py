"""What is on the air for the emulated radio: a scenario, or a recording that repeats."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from doakit.array import Array
from doakit.errors import InputError
from doakit.files import open_recording
from doakit.files.units import format_frequency
from doakit.notices import Notice
from doakit.signals.calibration import SAME_HERTZ
from doakit.sim import Scenario, Simulator, load_scenario
from doakit.sim.waveforms import NARROWEST, white_noise

Listener = Callable[[int], np.ndarray]  # a count -> the next samples, (count, elements)

_DEFAULT_RATE = 1e6
_CREST = 8.0  # peak over level that fits the converter, whose full scale is 10 times the level
_QUIET = 0.01  # noise, against its level, where a recording has nothing to give


class Simulated:
    """The transmitters of a scenario that has a frequency stay there, and tuning moves them through the band or out.

    A scenario without a frequency is heard alike at any tuning.

    Attributes:
        level, noise_level: Amplitudes of everything on an element, and of its noise.
        seconds: How long it has been listened to.
    """

    def __init__(self, scenario: Scenario, seed: int | None, notify: Callable[[str], None]) -> None:
        self._scenario, self._notify = scenario, notify
        self.array: Array | None = scenario.array
        self.elements, self.frequency, self.sample_rate = len(scenario.array), scenario.frequency, scenario.sample_rate
        self.seed = scenario.seed if seed is None else seed
        self.station, self.seconds = scenario.station, 0.0
        noise, spike = 10 ** (-scenario.snr / 10), 0.0 if scenario.dc is None else 10 ** (scenario.dc / 10)
        self.noise_level = noise**0.5
        self.level = (sum(10 ** (source.power / 10) for source in scenario.sources) + noise + spike) ** 0.5

    def listen(self, frequency: float, rate: float) -> Listener:
        scenario = self._scenario
        shift = 0.0 if scenario.frequency is None else scenario.frequency - frequency
        sources = list(scenario.sources)
        heard: list[int] = []
        for paths, _ in scenario.transmitters():
            _, offset, bandwidth = scenario.signal_of(paths)
            offset = (offset or 0.0) + shift if shift else offset
            bandwidth = bandwidth and min(max(bandwidth, NARROWEST * rate), rate)
            hops = scenario.stated(paths, "hops") or [0.0]
            heard += paths if any(abs((offset or 0.0) + hop) <= rate / 2 for hop in hops) else []
            for path in paths:
                sources[path] = sources[path].model_copy(update={"offset": offset, "bandwidth": bandwidth})
        if sources and not heard:
            self._notify(
                Notice("emulator", f"Tuned to {format_frequency(frequency)}, where the scenario has no signal.")
            )
        changes = {"sources": [sources[path] for path in sorted(heard)], "sample_rate": rate}
        if scenario.frequency is not None:
            changes |= {"array": scenario.array.at_frequency(scenario.frequency), "frequency": frequency}
        if station := scenario.station:  # the drive goes on through a retune
            changes["station"] = station.model_copy(update={"elapsed": station.elapsed + self.seconds})
        simulator = Simulator(scenario.model_copy(update=changes), seed=self.seed)

        def read(count: int) -> np.ndarray:
            self.seconds += count / rate
            return simulator.frame(count).samples.T

        return read


class Recorded:
    """A recording is heard at the frequency and rate that it states. Parts made at another tuning are left out."""

    def __init__(self, path: str | Path, seed: int | None, notify: Callable[[str], None]) -> None:
        recording = open_recording(path)
        recording.blocks()  # refuses a covariance matrix
        alike = tuple(part for part in recording.stretches if part.tuning == recording.stretches[0].tuning)
        for warning in recording.warnings:
            notify(warning)
        if len(alike) < len(recording.stretches):
            notify(Notice("emulator", f"{path} was retuned. Only what it holds at its first tuning is served."))
        self._recording, self._notify = replace(recording, stretches=alike), notify
        self.array, self.elements, self.frequency = recording.array, recording.channels, recording.frequency
        self.sample_rate = recording.sample_rate or _DEFAULT_RATE
        self.seed = seed or 0
        energy = peak = 0.0
        for block in self._recording.blocks():
            size = np.abs(block.samples).astype(float)
            energy, peak = energy + float(np.sum(size**2)), max(peak, float(size.max()))
        if not peak:
            raise InputError(f"{path} holds only zeros. Give a recording with a signal.")
        self.level = max((energy / self.elements / self._recording.length) ** 0.5, peak / _CREST)
        self.noise_level = _QUIET * self.level

    def listen(self, frequency: float, rate: float) -> Listener:
        recording = self._recording
        for stated, asked in ((recording.frequency, frequency), (recording.sample_rate, rate)):
            if stated is not None and abs(stated - asked) > SAME_HERTZ:
                self._notify(
                    Notice(
                        "emulator",
                        f"Set to {format_frequency(asked)}, and the recording was made at {format_frequency(stated)}. "
                        "Only noise is served.",
                    )
                )
                rng = np.random.default_rng(self.seed)
                return lambda count: self.noise_level / 2**0.5 * white_noise(rng, count, self.elements)
        blocks, rest = self._endless(), np.empty((0, self.elements), np.complex64)

        def read(count: int) -> np.ndarray:
            nonlocal rest
            parts, gathered = [rest], len(rest)
            while gathered < count:
                parts.append(next(blocks))
                gathered += len(parts[-1])
            samples, rest = np.split(np.vstack(parts) if len(parts) > 1 else rest, [count])
            return samples

        return read

    def _endless(self) -> Iterator[np.ndarray]:
        while True:
            yield from (block.samples.T.astype(np.complex64) for block in self._recording.blocks())


Scene = Simulated | Recorded


def open_scene(source: Scenario | str | Path, seed: int | None, notify: Callable[[str], None]) -> Scene:
    if isinstance(source, str | Path) and Path(source).suffix.lower() != ".toml":
        return Recorded(source, seed, notify)
    return Simulated(source if isinstance(source, Scenario) else load_scenario(source), seed, notify)
