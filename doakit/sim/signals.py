"""From a scenario's sources to the independent signals behind them."""

from dataclasses import dataclass

import numpy as np

from doakit.sim.scenario import Scenario
from doakit.sim.schedule import Schedule
from doakit.sim.waveforms import WAVEFORMS, Waveform, shifted


@dataclass(frozen=True)
class Signal:
    """One independent waveform. Frequencies are shares of the sample rate."""

    waveform: str
    offset: float
    bandwidth: float
    audio: float | None
    schedule: Schedule

    def steady(self, rng: np.random.Generator) -> Waveform:
        """As it is before it is keyed and hops."""
        modulation = () if self.audio is None else (self.audio,)
        return shifted(WAVEFORMS[self.waveform](rng, self.bandwidth, *modulation), self.offset)

    @property
    def occupied(self) -> float:
        return 0.0 if self.waveform == "tone" else self.bandwidth


def independent_signals(scenario: Scenario) -> tuple[list[Signal], np.ndarray]:
    """The G independent signals, and the real (K, G) matrix that mixes them into K sources of unit power.

    A path is √ρ times its transmitter's signal plus √(1 − ρ) times one of its own, so two paths correlate by ρ.
    """
    signals: list[Signal] = []
    columns: list[np.ndarray] = []
    unit = np.eye(len(scenario.sources))
    for paths, correlation in scenario.transmitters():
        waveform, offset, bandwidth = scenario.signal_of(paths)
        rate, audio, schedule = scenario.sample_rate, scenario.stated(paths, "audio"), _schedule(scenario, paths)
        mixes = [correlation**0.5 * unit[paths].sum(axis=0)] if correlation > 0 else []
        mixes += [(1 - correlation) ** 0.5 * unit[path] for path in paths if correlation < 1]
        for mix in mixes:
            if offset is not None:
                cycles = offset / rate
            else:
                # Tones are independent only if their frequencies differ. Golden-ratio steps keep them far apart.
                cycles = (
                    (0.1 + 0.618034 * len(signals) + 0.5) % 1 - 0.5 if waveform == "tone" and not schedule.hops else 0.0
                )
            signals.append(Signal(waveform, cycles, (bandwidth or rate) / rate, audio and audio / rate, schedule))
            columns.append(mix)
    return signals, np.array(columns).reshape(len(signals), len(unit)).T


def _schedule(scenario: Scenario, paths: list[int]) -> Schedule:
    rate, seconds = scenario.sample_rate, (scenario.stated(paths, key) for key in ("start", "on", "off", "dwell"))
    start, on, off, dwell = (time and time * rate for time in seconds)
    # An emulated radio may be tuned so that some hops lie outside its band.
    offset, listed = scenario.stated(paths, "offset") or 0.0, scenario.stated(paths, "hops") or ()
    hops = tuple(hop / rate if abs(offset + hop) <= rate / 2 else None for hop in listed)
    return Schedule(start, on, off, hops, dwell)
