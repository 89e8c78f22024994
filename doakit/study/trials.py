"""Monte Carlo trials of one method on one scene, run in numbered chunks that any process can reproduce."""

import math
import zlib
from dataclasses import dataclass, replace
from functools import cached_property
from time import thread_time
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from doakit.array import Array, wrap
from doakit.doa import Estimator, bound
from doakit.errors import InputError
from doakit.response import direction, plane_wave
from doakit.sim import Scenario, Simulator
from doakit.study.scoring import Tally, apparent_azimuth, score

_LARGEST_CHUNK = 256
_CHUNK_VALUES = 2**21
_FEWEST_CHUNKS = 8  # the interval of the time is taken over chunks
_WARM_UP = 16
_PHASE_DRAWS = 200
_NO_BOUND = 180.0  # degrees; beyond this the data do not fix the directions at all


class Options(BaseModel):
    """How directions are estimated, and how far off one may be, in degrees, to count as found.

    All but the last two go to `Estimator`. Those named here are written into every saved sweep; others if given.
    """

    model_config = ConfigDict(frozen=True, extra="allow", defer_build=True)

    search: tuple[float, float] | None = None
    grid: int | None = None
    forward_backward: bool = False
    smoothing: int | None = None
    counting: Literal["auto", "mdl", "aic"] = "auto"
    compensate: bool = False
    tolerance: Annotated[float, Field(gt=0, le=180)] = 2.5

    def estimator(self, array: Array, method: str, sources: int | None, **more: Any) -> Estimator:
        return Estimator(array, method, sources, **(more | self.model_dump(exclude={"compensate", "tolerance"})))


@dataclass(frozen=True)
class Chunk:
    """What a chunk of trials leaves behind.

    Attributes:
        seconds: Processor time of the estimation alone.
        checksum: Of the estimates, so that two runs can be shown to agree.
        refusal: Why the method would not run, if so. Every trial then counts as failed.
    """

    tally: Tally
    seconds: float
    bound: float
    checksum: int
    refusal: str | None = None


class Trials:
    """A scenario with its method, seen through all of its array or through some of the channels."""

    def __init__(self, scenario: Scenario, options: Options, channels: list[int] | None = None) -> None:
        if not scenario.sources:
            raise InputError("The scenario has no sources, so there is nothing to find. Add a [[sources]] table.")
        if options.compensate and scenario.coupling is None:
            raise InputError('There is no coupling to compensate. Set coupling = "dipoles" or a file in the scenario.')
        self.scenario, self.options = scenario, options
        self._simulator = Simulator(scenario)
        self._rows = slice(None) if channels is None else channels
        self.array = scenario.array if channels is None else scenario.array.subset(channels)
        midway = self._simulator.azimuth_at((scenario.samples - 1) / 2)
        self.truth = apparent_azimuth(self.array, midway, self._simulator.elevation)
        self.elevation = self._simulator.elevation * (self.array.broadside is None)
        if len(self.array.axes) > 1 and (options.model_extra or {}).get("elevation"):  # such as an upright panel
            self.truth, self.elevation = wrap(midway), self._simulator.elevation

    def estimator(self, *, told: bool = True, threads: int = 1) -> Estimator:
        """A new estimator, told how many sources there are or left to count them."""
        coupling = self._simulator.coupling if self.options.compensate else None
        return self.options.estimator(
            self.array,
            self.scenario.method,
            len(self.truth) if told else None,
            elevation=bool(self.elevation.any()),
            coupling=None if coupling is None else coupling[self._rows][:, self._rows],
            threads=threads,
        )

    def simulate(self, chunk: int, trials: int) -> np.ndarray:
        """(trials, M, N). The random numbers depend on the seed and the chunk's number alone."""
        stack = Simulator(self.scenario, seed=np.random.default_rng([self.scenario.seed, chunk])).batch(trials)
        return np.ascontiguousarray(stack[:, self._rows])

    def run(self, chunk: int, trials: int, *, counted: int = 0) -> Chunk:
        """Simulate, estimate and score. The first `counted` trials run again with the method left to count."""
        told, untold = self._told, self._untold if counted else None
        if isinstance(told, str):
            missed = np.full((trials, len(self.truth)), np.nan)
            tally = score(self.truth, missed, self.options.search or self.array.sector, self.options.tolerance)
            return Chunk(tally, math.nan, self.bound, 0, told)
        stack = self.simulate(chunk, trials)
        start = thread_time()
        azimuth = told.batch(stack).azimuth
        seconds = thread_time() - start
        tally = score(self.truth, azimuth, told.search, self.options.tolerance)
        if isinstance(untold, Estimator):
            counts = np.isfinite(untold.batch(stack[:counted]).azimuth).sum(axis=1)
            tally = replace(tally, counted=len(counts), counted_rightly=int(np.sum(counts == len(self.truth))))
        return Chunk(tally, seconds, self.bound, zlib.crc32(np.nan_to_num(azimuth, nan=999.0).tobytes()))

    @cached_property
    def bound(self) -> float:
        """The deterministic Cramér–Rao bound without the errors, as an RMS over sources and random path phases."""
        return float(self.bounds(with_elevation=False)[0])

    def bounds(self, *, with_elevation: bool) -> np.ndarray:
        """That bound on azimuth and, if they are unknown too, on the elevations. NaN where there is none."""
        # The draws need only the path phases, and are quick without errors and coupling.
        flawless = self.scenario.replace(errors={}, coupling=None)
        coupled = self._simulator.coupled.subset(np.arange(len(flawless.array))[self._rows])
        # Path phases refer to the full array's element 0, which a subset may lack.
        turn = plane_wave(self.array.positions[0] - flawless.array.positions[0], direction(self.truth, self.elevation))
        variances = []
        for draw in range(_PHASE_DRAWS if flawless.varies_by_trial else 1):
            scene = Simulator(flawless, seed=draw)
            terms = (np.outer(turn, turn.conj()) * scene.source_covariance, scene.noise, flawless.samples)
            if with_elevation:
                variances.append(_joint_variances(coupled, self.truth, self.elevation, *terms))
            else:
                deviations = bound(coupled, self.truth, *terms, kind="deterministic", elevation=self.elevation)
                variances.append(np.array([deviations**2, np.full(len(deviations), np.inf)]))
        rms = np.sqrt(np.mean(variances, axis=(0, 2)))
        return np.where(rms < _NO_BOUND, rms, math.nan)

    @cached_property
    def _told(self) -> Estimator | str:
        return self._warmed_up(told=True)

    @cached_property
    def _untold(self) -> Estimator | str:
        return self._warmed_up(told=False)

    def _warmed_up(self, told: bool) -> Estimator | str:
        """An estimator that has run once, so that no loading of kernels is timed, or else why it refuses."""
        # One frame alone would miss the kernels that take several at a time.
        sample = self.simulate(0, min(_WARM_UP, chunk_size(10**6, len(self.scenario.array) * self.scenario.samples)))
        try:
            estimator = self.estimator(told=told)
            estimator.batch(sample if told else sample[:2])
        except InputError as refusal:
            return str(refusal)
        return estimator


def _joint_variances(
    array: Array, azimuth: np.ndarray, elevation: np.ndarray, sources: np.ndarray, noise: float, snapshots: int
) -> np.ndarray:
    """The deterministic bound in square degrees, (2, K): as `doa.bound`, with the derivatives by both angles in D."""
    reference = plane_wave(array.positions[0], direction(azimuth, elevation))
    steering = array.steering(azimuth, elevation) / reference
    slopes = np.hstack(array.response.derivatives(azimuth, elevation) / reference)
    rest = slopes - steering @ np.linalg.pinv(steering) @ slopes
    values, vectors = np.linalg.eigh(2 * snapshots / noise * (rest.conj().T @ rest * np.tile(sources.T, (2, 2))).real)
    return np.degrees(1.0) ** 2 * (vectors**2 / np.maximum(values, 1e-14 * values[-1] + 1e-30)).sum(axis=1).reshape(
        2, -1
    )


def chunk_size(trials: int, values_per_trial: int) -> int:
    """Trials in a chunk. It must never depend on the number of workers, since it decides the random numbers."""
    return max(1, min(_LARGEST_CHUNK, _CHUNK_VALUES // values_per_trial, math.ceil(trials / _FEWEST_CHUNKS)))
