"""Snapshots of a scene: x = G A s + n, for channel gains G, responses A, coupling included, and signals s."""

from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from doakit.array import Array, wrap
from doakit.coupling import coupling_matrix
from doakit.errors import InputError
from doakit.files.settings import check_settings
from doakit.frame import Frame
from doakit.pose import Pose
from doakit.response import direction, plane_wave
from doakit.sim.impairments import digitise, draw_errors
from doakit.sim.receiver import Receiver
from doakit.sim.scenario import Scenario, as_scenario
from doakit.sim.schedule import Transmission
from doakit.sim.signals import independent_signals

MAX_VALUES = 2**28  # samples of all channels in one call: 2 GiB

_MOTION_STEP = 1e-3  # degrees that a source may move before its steering vector is computed anew
_DRIVING_STEP = 0.02  # the same on a drive, where each azimuth costs two geodesics
_DELAYED_MOTION = 100  # such steps that a source may move while its delays stay as they are
_ONE_WAVELENGTH = 0.01  # radians r.m.s. by which the elements' phases may vary over the band of a narrow source
_RINGING = 256  # samples on each side that a fractional delay reaches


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
        dc: The DC spike of each channel, (M,).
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
        self._places = {k: (s.latitude, s.longitude or 0.0) for k, s in enumerate(sources) if s.latitude is not None}
        if self._places:
            self.azimuth = self.azimuth_at(0)
        signals, self._mix = independent_signals(scenario)
        self._signals = signals
        self._frequency_ratio = np.ones(len(sources))
        if scenario.frequency is not None:
            for paths, _ in scenario.transmitters():
                self._frequency_ratio[paths] += (scenario.signal_of(paths)[1] or 0.0) / scenario.frequency

        streams = np.random.default_rng(scenario.seed if seed is None else seed).spawn(4 + len(signals))
        noise_rng, self._error_rng, self._phase_rng, *signal_rngs, flaw_rng = streams
        self._waveforms = [signal.steady(rng) for signal, rng in zip(signals, signal_rngs, strict=True)]
        self._receiver = Receiver(scenario, noise_rng, flaw_rng)
        self.dc = self._receiver.dc
        self._setting = self._draw_setting(1)
        self._position = 0

        self._delays = np.array([source.delay for source in sources]) * scenario.sample_rate
        self._share = scenario.sample_rate / (scenario.frequency or np.inf)
        self._wide = self._wide_sources()
        self._margin = self._reach()
        self._ahead = self._draw(-self._margin, 2 * self._margin)[0] if self._margin else None
        self._last = np.zeros((len(signals), 0), np.complex64)

    @property
    def sent(self) -> np.ndarray:
        """What each source's transmitter sent during the last frame, (K, samples), of power 1 while it is on."""
        return self._mix.astype(np.float32) @ self._last

    def transmissions(self, start: int, stop: int) -> list[Transmission]:
        """Where in time and frequency each source is between two positions in the stream, in order of time."""
        rate, found = self.scenario.sample_rate, []
        for source, mix in enumerate(self._mix):
            signal = self._signals[mix.argmax()]
            for begin, end, hop in signal.schedule.stays(start, stop):
                place = (signal.offset + hop) * rate, signal.occupied * rate, begin / rate, end / rate
                found.append(Transmission(source, *place))
        return sorted(found, key=lambda transmission: transmission.begin)

    @property
    def source_covariance(self) -> np.ndarray:
        """E[s sᴴ], (K, K), at element 0 as `doa.bound` takes it, with the path phases that `frame` uses."""
        mix = self._setting[2][0][:, None] * self._mix
        return mix @ mix.conj().T

    def azimuth_at(self, sample: ArrayLike) -> np.ndarray:
        """The true azimuths, (..., K), at positions in the stream, such as `frame.start + frame.length / 2`."""
        azimuths = self.azimuth + np.multiply.outer(sample, self._rate)
        if self._places and (station := self.scenario.station):
            seconds = np.divide(sample, self.scenario.sample_rate)
            azimuths[..., list(self._places)] = station.azimuths(seconds, list(self._places.values()))
        return wrap(azimuths)

    def pose_at(self, sample: float) -> Pose | None:
        """The scenario's station, if it has one, at a position in the stream."""
        return self.scenario.station.pose(sample / self.scenario.sample_rate) if self.scenario.station else None

    def frame(self, samples: int | None = None) -> Frame:
        """The next samples of one endless stream. Errors and random path phases stay as first drawn."""
        count = self._checked_count(samples, 1)
        interleaved = self._receiver.next(count)
        if self._ahead is None:
            self._last = self._draw(self._position, count)[0]
            step, azimuths = self._motion(self._position, count)
            signals = np.pad(self._last, ((0, 0), (0, -count % step)))
            stretches = signals.T.reshape(len(azimuths), step, len(signals))
            heard = _product(stretches, self._response(azimuths, *self._setting).swapaxes(1, 2))
            interleaved += heard.reshape(-1, len(self.array))[:count]
        else:
            run = np.hstack([self._ahead, self._draw(self._position + self._margin, count)[0]])
            self._ahead, self._last = run[:, count:].copy(), run[:, self._margin : -self._margin]
            interleaved += self._delayed(run[None], self._position, self._setting)[0].T
        self._digitise(interleaved)
        start, self._position = self._position, self._position + count
        pose = self.pose_at(start + count / 2)
        return Frame(interleaved.T, self.scenario.sample_rate, self.array.frequency, self.array, start, pose=pose)

    def batch(self, frames: int, samples: int | None = None) -> np.ndarray:
        """Independent trials, (frames, M, N). Each draws errors and random path phases anew and starts at time zero."""
        count = self._checked_count(samples, frames)
        signals = self._draw(-self._margin, count + 2 * self._margin, frames)
        setting = self._draw_setting(frames) if self.scenario.varies_by_trial else self._setting
        stack = self._receiver.trials(frames, count)
        if self._margin:
            stack += self._delayed(signals, 0, setting)
        else:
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

    def _wide_sources(self) -> np.ndarray:
        """Which sources one wavelength does not serve, (K,)."""
        spans = np.array(
            [signal.occupied + np.ptp([0, *filter(None, signal.schedule.hops)]) for signal in self._signals]
        )
        radius = np.sqrt(self.array.positions.var(axis=0).max())
        return (self._mix != 0) @ (2 * np.pi * radius * spans * self._share / 12**0.5 > _ONE_WAVELENGTH)

    def _reach(self) -> int:
        """How many samples before and after a frame bear on it: none, unless something is delayed."""
        lag = self._delays.max(initial=0.0) + np.abs(self._receiver.delays).max()
        if not self._signals or not (lag or self._wide.any()):
            return 0
        return _RINGING + int(lag + self.array.aperture * self._share)

    def _delayed(self, signals: np.ndarray, start: int, setting: tuple[np.ndarray, ...]) -> np.ndarray:
        """What the channels hear, (trials, M, N), of (trials, G, N + 2 margins), each frequency by its own response."""
        from scipy import fft

        gains, positions, paths = setting
        count, parts = signals.shape[-1] - 2 * self._margin, []
        step, azimuths = self._motion(start, count, _DELAYED_MOTION * _MOTION_STEP)
        for first, azimuth in zip(range(0, count, step), azimuths, strict=True):
            length = min(step, count - first) + 2 * self._margin
            cycles = fft.fftfreq(fft.next_fast_len(length))
            spectra = self._mix.astype(np.float32) @ fft.fft(signals[..., first : first + length], len(cycles))
            heard = np.zeros((len(signals), len(self.array), len(cycles)), np.complex64)
            for k, towards in enumerate(direction(azimuth, self.elevation).T):
                ratio = 1 + cycles * self._share if self._wide[k] else self._frequency_ratio[k, None]
                field = _phasor((positions @ towards).T[..., None] * ratio)
                steering = self.coupled.response.received(field, azimuth[k], self.elevation[k]).swapaxes(0, 1)
                centre = self._signals[self._mix[k].argmax()].offset  # where the path has its stated phase
                late = _phasor((centre - cycles) * self._delays[k]) if self._delays[k] else 1
                heard += steering * (paths[:, k, None].astype(np.complex64) * late * spectra[:, k])[:, None]
            heard *= gains[..., None] * _phasor(-np.outer(self._receiver.delays, cycles))
            parts.append(fft.ifft(heard, overwrite_x=True)[..., self._margin : length - self._margin])
        return np.concatenate(parts, axis=-1)

    def _motion(self, start: int, count: int, degrees: float = _MOTION_STEP) -> tuple[int, np.ndarray]:
        """The length of the S stretches in which the sources as good as stand still, and their (S, K) azimuths."""
        fastest = np.abs(self._rate).max(initial=0.0)
        if self._places:  # by the calmer half, since a corner of the route is a jump that no step could follow
            halves = np.abs(wrap(np.diff(self.azimuth_at(start + count * np.array([0, 0.5, 1])), axis=0)))
            fastest, degrees = halves.max(axis=1).min() * 2 / count, max(degrees, _DRIVING_STEP)
        step = count if fastest * count <= degrees else max(1, int(degrees / fastest))
        return step, self.azimuth_at(start + np.arange(0, count, step) + (step - 1) / 2)

    def _draw(self, first: int, count: int, trials: int = 1) -> np.ndarray:
        """The independent signals' next samples, (trials, G, count), keyed as from position `first`."""
        rows = [
            signal.schedule.applied(draw(trials * count).reshape(trials, count), first)
            for signal, draw in zip(self._signals, self._waveforms, strict=True)
        ]
        return np.array(rows, np.complex64).reshape(len(rows), trials, count).swapaxes(0, 1)

    def _digitise(self, samples: np.ndarray) -> None:
        if adc := self.scenario.adc:
            rms = np.sqrt((np.sum(self._amplitude**2) + np.mean(self._receiver.noise + np.abs(self.dc) ** 2)) / 2)
            digitise(samples, adc.bits, float(rms * 10 ** (adc.headroom / 20)))

    def _checked_count(self, samples: int | None, frames: int) -> int:
        count = self.scenario.samples if samples is None else samples
        if not all(isinstance(number, Integral) and number >= 1 for number in (count, frames)):
            raise InputError(f"Counts of frames and samples must be whole and positive; got {frames} and {count}.")
        check_size(frames * count, len(self.array))
        return count


def simulate(array: Any, sources: Any = (), **keys: Any) -> Frame:
    """One frame of a scene, such as `simulate(Array.linear(8), [-20, 10], snr=10, samples=200)`.

    Args:
        array: An `Array`, or text such as "ula:8:0.5".
        sources: Azimuths in degrees, or dictionaries with the keys of a scenario's sources.
        keys: Any other keys of a scenario.
    """
    return Simulator(check_settings({"array": array, "sources": sources} | keys, Scenario, "The scenario")).frame()


def _phasor(turns: np.ndarray) -> np.ndarray:
    """exp(j 2π turns) in single precision, which is many times as fast."""
    angle = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    return np.cos(angle) + 1j * np.sin(angle)


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The matrix product. With an inner length of one, broadcasting is several times as fast."""
    return left * right if left.shape[-1] == 1 else left @ right


def check_size(samples: int, channels: int) -> None:
    if samples * channels > MAX_VALUES:
        raise InputError(
            f"{samples:,} samples of {channels} channels are more than the {MAX_VALUES:,} values "
            "that one call simulates. Ask for fewer at a time."
        )
