"""Snapshots of a scene: x = G A s + n, for channel gains G, responses A, coupling included, and signals s."""

from numbers import Integral
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from doakit.array import Array, wrap
from doakit.coupling import coupling_matrix
from doakit.errors import InputError
from doakit.frame import Frame
from doakit.response import direction, plane_wave
from doakit.sim.impairments import digitise, draw_errors
from doakit.sim.scenario import Scenario, as_scenario
from doakit.sim.signals import independent_signals
from doakit.sim.waveforms import WAVEFORMS, shifted, white_noise

MAX_VALUES = 2**28  # samples of all channels in one call: 2 GiB

_MOTION_STEP = 1e-3  # degrees that a source may move before its steering vector is computed anew


class Simulator:
    """Draws complex64 snapshots of a scenario.

    Signals, noise and errors have random streams of their own, so arrays simulated with one seed see the same signals.

    Args:
        scenario: The scene, or its file.
        array: Replaces the scenario's array.
        seed: Replaces the scenario's seed.

    Attributes:
        array: The nominal geometry, without position errors.
        azimuth, elevation: The truth at the first sample, (K,) degrees, in the scenario's order.
        noise: Noise power per element. A source of 0 dB has power 1.
        coupling: The (M, M) coupling matrix, or None.
        coupled: The array with that coupling in its response.
    """

    def __init__(
        self,
        scenario: Scenario | str | Path,
        *,
        array: Array | None = None,
        seed: int | np.random.Generator | None = None,
    ) -> None:
        scenario = as_scenario(scenario)
        if array is not None:
            scenario = scenario.with_array(array)
        sources = scenario.sources
        self.scenario = scenario
        self.array = scenario.array
        if scenario.frequency is not None:
            self.array = self.array.at_frequency(scenario.frequency)
        self.azimuth = wrap([source.azimuth for source in sources])
        self.elevation = np.array([source.elevation for source in sources])
        self.noise = 10 ** (-scenario.snr / 10)
        self.coupling = None if scenario.coupling is None else coupling_matrix(self.array, scenario.coupling)
        self.coupled = self.array if self.coupling is None else self.array.transformed(self.coupling)

        self._excitations = scenario.excitations if scenario.excitation_gain else 1.0
        self._amplitude = 10 ** (np.array([source.power for source in sources]) / 20)
        self._rate = np.array([source.rate for source in sources]) / scenario.sample_rate
        signals, self._mix = independent_signals(scenario)
        self._frequency_ratio = np.ones(len(sources))
        if scenario.frequency is not None:
            for paths, _ in scenario.transmitters():
                self._frequency_ratio[paths] += (scenario.signal_of(paths)[1] or 0.0) / scenario.frequency

        streams = np.random.default_rng(scenario.seed if seed is None else seed).spawn(3 + len(signals))
        self._noise_rng, self._error_rng, self._phase_rng = streams[:3]
        self._waveforms = [
            shifted(WAVEFORMS[signal.waveform](rng, signal.bandwidth), signal.offset)
            for signal, rng in zip(signals, streams[3:], strict=True)
        ]
        self._setting = self._draw_setting(1)
        self._position = 0

    @property
    def source_covariance(self) -> np.ndarray:
        """E[s sᴴ], (K, K), at element 0 as `doa.bound` takes it, with the path phases that `frame` uses."""
        mix = self._setting[2][0][:, None] * self._mix
        return mix @ mix.conj().T

    def azimuth_at(self, sample: ArrayLike) -> np.ndarray:
        """The true azimuths, (..., K), at positions in the stream, such as `frame.start + frame.length / 2`."""
        return wrap(self.azimuth + np.multiply.outer(sample, self._rate))

    def frame(self, samples: int | None = None) -> Frame:
        """The next samples of one endless stream. Errors and random path phases stay as first drawn."""
        count = self._checked_count(samples, 1)
        step, azimuths = self._motion(self._position, count)
        signals = np.pad(self._signals(count), ((0, 0), (0, -count % step)))
        stretches = signals.T.reshape(len(azimuths), step, len(signals))
        heard = _product(stretches, self._response(azimuths, *self._setting).swapaxes(1, 2))
        interleaved = white_noise(self._noise_rng, count, len(self.array), power=self.noise)
        interleaved += heard.reshape(-1, len(self.array))[:count]
        self._digitise(interleaved)
        start, self._position = self._position, self._position + count
        return Frame(interleaved.T, self.scenario.sample_rate, self.array.frequency, self.array, start)

    def batch(self, frames: int, samples: int | None = None) -> np.ndarray:
        """Independent trials, (frames, M, N). Each draws errors and random path phases anew and starts at time zero."""
        count = self._checked_count(samples, frames)
        signals = self._signals(frames * count).reshape(len(self._waveforms), frames, count).swapaxes(0, 1)
        setting = self._draw_setting(frames) if self.scenario.varies_by_trial else self._setting
        stack = white_noise(self._noise_rng, frames, len(self.array), count, power=self.noise)
        step, azimuths = self._motion(0, count)
        for first, azimuth in zip(range(0, count, step), azimuths, strict=True):
            part = slice(first, first + step)
            stack[..., part] += _product(self._response(azimuth, *setting), signals[..., part])
        self._digitise(stack)
        return stack

    def _draw_setting(self, trials: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Channel gains (trials, M), true positions (trials, M, 3) and complex path amplitudes (trials, K)."""
        gains, displacements = draw_errors(self.scenario.errors, len(self.array), trials, self._error_rng)
        phases = self._phase_rng.uniform(0, 360, (trials, len(self.azimuth)))
        for number, source in enumerate(self.scenario.sources):
            if source.phase != "random":
                phases[:, number] = source.phase
        antennas = self.array.response.positions - self.array.positions[0]
        if len(antennas) != len(self.array):  # some of a coupled array's channels
            displacements = np.zeros((trials, *antennas.shape))
        positions = antennas + displacements
        return gains * self._excitations, positions, self._amplitude * np.exp(1j * np.radians(phases))

    def _response(self, azimuth: np.ndarray, gains: np.ndarray, positions: np.ndarray, paths: np.ndarray) -> np.ndarray:
        """What each independent signal puts on each channel: (trials, M, G), or for (S, K) azimuths (S, M, G)."""
        towards = np.moveaxis(direction(azimuth, self.elevation), 0, -2) * self._frequency_ratio
        field = np.moveaxis(plane_wave(positions, towards), -2, 0)
        steering = np.moveaxis(self.coupled.response.received(field, azimuth, self.elevation), 0, -2)
        response = (steering * paths[:, None]) @ self._mix
        return (gains[..., None] * response).astype(np.complex64)

    def _motion(self, start: int, count: int) -> tuple[int, np.ndarray]:
        """The length of the S stretches in which the sources as good as stand still, and their (S, K) azimuths."""
        fastest = np.abs(self._rate).max(initial=0.0)
        step = count if fastest * count <= _MOTION_STEP else max(1, int(_MOTION_STEP / fastest))
        return step, self.azimuth_at(start + np.arange(0, count, step) + (step - 1) / 2)

    def _signals(self, count: int) -> np.ndarray:
        return np.array([draw(count) for draw in self._waveforms], np.complex64).reshape(len(self._waveforms), count)

    def _digitise(self, samples: np.ndarray) -> None:
        if adc := self.scenario.adc:
            rms = np.sqrt((np.sum(self._amplitude**2) + self.noise) / 2)
            digitise(samples, adc.bits, float(rms * 10 ** (adc.headroom / 20)))

    def _checked_count(self, samples: int | None, frames: int) -> int:
        count = self.scenario.samples if samples is None else samples
        if not all(isinstance(number, Integral) and number >= 1 for number in (count, frames)):
            raise InputError(f"Counts of frames and samples must be whole and positive; got {frames} and {count}.")
        check_size(frames * count, len(self.array))
        return count


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The matrix product. With an inner length of one, broadcasting is several times as fast."""
    return left * right if left.shape[-1] == 1 else left @ right


def check_size(samples: int, channels: int) -> None:
    if samples * channels > MAX_VALUES:
        raise InputError(
            f"{samples:,} samples of {channels} channels are more than the {MAX_VALUES:,} values "
            "that one call simulates. Ask for fewer at a time."
        )
