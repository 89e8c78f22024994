"""The stages from observation to result: decompose, count and locate, assess."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from doakit.array import Array, within
from doakit.doa import doubts, preprocess
from doakit.doa.assessment import PLANE_WAVES
from doakit.doa.causes import likely_cause
from doakit.doa.counting import information_count
from doakit.doa.methods.base import Found, Method
from doakit.doa.methods.spectral import music
from doakit.doa.noise import whitener
from doakit.doa.options import NAMES, Options
from doakit.doa.result import Result, Spectrum
from doakit.doa.search import Pseudospectrum, Search, beam_scan
from doakit.doa.subspace import FEW, Eigensystem, decompose, thresholds
from doakit.errors import InputError, look_up, suggestion
from doakit.kernels.assess import AZIMUTH, ELEVATION, ELEVATION_STD, FOUND, LIKELIHOOD, NOISE, POWER, STD
from doakit.kernels.fused import music_on_a_grid
from doakit.notices import Notice
from doakit.observation import Observation
from doakit.signals.observing import silent_channels

_MOST_FUSED = 32  # elements up to which the calls between the stages are worth saving
_MOST_COUNTED = 40  # eigenvectors kept for counting


class Pipeline:
    """A method with its options, checked, and all that can be prepared from them for one array."""

    def __init__(self, array: Array, method: Method, options: Options) -> None:
        self.array, self.method, self.options, self.name = array, method, options, options.method.lower()
        for name in options.own.keys() - method.options:
            raise InputError(f"{self.name} has no option {name!r}. {suggestion(name, [*NAMES, *method.options])}")
        if not isinstance(options.threads, int) or options.threads < 1:
            raise InputError(f"threads must be a whole number from 1; got {options.threads!r}.")
        self.counting = look_up({name: name for name in ("auto", "mdl", "aic")}, options.counting, "way of counting")
        averaged = options.forward_backward or options.smoothing is not None
        if averaged and not method.smooths:
            raise InputError(f"{self.name} handles coherent sources in its own way. Smooth with music or esprit.")
        self.needs_rank = method.needs_rank and not averaged

        if options.coupling is not None:
            array = options.coupled(array)
            preprocess.check_invertible(array.response.matrix)
        self._whitener, self._noise_snapshots = None, np.inf
        if options.noise is not None:
            self._whitener, self._noise_snapshots = whitener(options.noise, array)
            self._unwhitened, array = array, array.transformed(self._whitener)
        self._decoupling = None
        if not array.ideal and (averaged or method.needs_ideal):
            array, self._decoupling = preprocess.made_ideal(array, self.name if method.needs_ideal else "Averaging")
            if method.needs_complementary:
                raise InputError(f"{self.name} cannot allow for coupling or recorded noise. Use mv-svd.")
        # A source outside the search must be counted too, or its sidelobes would be.
        counted, elevation = options.sources is None, options.elevation or False
        self.space = Search(array, options.search, elevation, options.grid, whole=counted)
        self._narrowed = counted and (options.search is not None or not isinstance(elevation, bool))
        self._measured = array.response.coverage is not None
        self.decisive = doubts.decisive_likelihood(self.space)
        self._locate = method.bind(self.space, options)

        line_for = self.name if method.needs_line else None
        self._steps, length = preprocess.plan(self.space, line_for, options.smoothing, bool(options.forward_backward))
        self._virtual, size = length is not None, length or len(array)
        self.is_preprocessed = bool(self._steps)
        self._most = method.most(self.space, size) if method.most else size - 1
        self.sources = None if counted else self._checked_count(options.sources, size)
        plain = self.space.lags is not None and not (self._steps or counted) and self.space.array is self.array
        self._setting = None
        if method.locate is music and plain and len(array) <= _MOST_FUSED:
            space = self.space
            self._setting = np.array([*space.limits, space.error, space.low, space.high, space.cells, space.pitch])
        self._vectors = max(method.vectors or self.sources or 1, _MOST_COUNTED * counted)

    def _checked_count(self, sources: Any, size: int) -> int:
        if not isinstance(sources, int | np.integer) or sources < 1:
            raise InputError(f"sources must be a whole number from 1, or None to count; got {sources!r}.")
        if sources > self._most:
            elements = f"{size} {'virtual ' if size != len(self.array) else ''}elements"
            raise InputError(
                f"With {elements}, {self.name} finds at most {self._most} source{'s' * (self._most > 1)}; "
                f"{sources} were asked for."
            )
        return int(sources)

    def __reduce__(self) -> tuple[type, tuple[Array, Method, Options]]:
        return Pipeline, (self.array, self.method, self.options)

    def estimate(self, observation: Observation, spectrum: bool) -> Result:
        """All stages. Silent channels are left out if the method can do without."""
        pipeline = self
        if observation.warnings:
            pipeline, observation = self._without_silent(observation)
        elif self._setting is not None and not spectrum and (result := self._in_one_call(observation)) is not None:
            return result
        data = pipeline.decompose(observation.covariance[None], [observation])
        return pipeline.report(data, pipeline.locate(data), observation.warnings, spectrum)

    def _in_one_call(self, observation: Observation) -> Result | None:
        """MUSIC with the count given, unless there is anything to say about the result."""
        space, snapshots, sources = self.space, round(observation.independent), self.sources or 0
        if snapshots <= FEW:
            return None
        limits = thresholds(space.size, snapshots)
        array: Any = space.positions, space.gains, space.lags, self._setting
        rows, per_frame = music_on_a_grid(observation.covariance[None], limits, float(snapshots), sources, *array)
        figures = per_frame[:, 0].tolist()
        if (
            any(doubts.tests_of_fit(space, PLANE_WAVES, figures, -1, sources, True))
            or doubts.needs_closer_look(figures, self.decisive)
            or doubts.may_have_cause(space, PLANE_WAVES, figures)
        ):
            return None
        return Result(
            rows[0, 0], rows[1, 0], rows[2, 0], rows[3, 0], rows[4, 0], figures[NOISE], self.name, (), self.array
        )

    def decompose(self, covariance: np.ndarray, observations: Sequence[Observation]) -> Eigensystem:
        """For a stack of covariances. A batch describes only its first frame, unless the method reads more."""
        # The scatter of the recorded noise adds to that of the frame's own.
        snapshots = max(1, round(1 / (1 / observations[0].independent + 1 / self._noise_snapshots)))
        if self._whitener is not None:
            covariance = self._whitener @ covariance @ self._whitener.conj().T
        if self._decoupling is not None:
            covariance = preprocess.decouple(covariance, self._decoupling, snapshots, self.sources)
        count = self._vectors if snapshots > FEW else max(self._vectors, snapshots)
        values, vectors = decompose(covariance, count, observations[0].snapshots if self._decoupling is None else 0)
        return Eigensystem(covariance, values, vectors, snapshots, False, observations)

    def locate(self, data: Eigensystem) -> Found:
        method, sources, seen = self.method, self.sources, data
        if self._steps:
            covariance = data.covariance
            for step in self._steps:
                covariance = step(covariance)
            seen = Eigensystem(covariance, *decompose(covariance, self._vectors), data.snapshots, self._virtual)
        if sources is None and self.counting != "auto":
            sources = min(information_count(seen, self.counting), self._most, seen.vectors.shape[1])
        elif sources is None and method.count:
            sources, equalised, warnings = method.count(self.space, data)
            found = self.located(seen if self._steps else equalised, min(sources, self._most))
            return found._replace(warnings=warnings + found.warnings, data=equalised)
        return self.located(seen, sources)

    def located(self, data: Eigensystem, sources: int | None) -> Found:
        if sources == 0:
            beams = beam_scan(data.vectors, data.values[:, : data.vectors.shape[1]], data.virtual)
            return Found(np.empty((1, 0, self.space.coordinates)), beams, label="Beam scan (no source was found)")
        return self._locate(self.space, data, sources)

    def report(self, data: Eigensystem, found: Found, warnings: tuple[str, ...], spectrum: bool) -> Result:
        """Assess the directions found in one frame, and put the doubts into words."""
        space, asked, data = self.space, found.directions.shape[1], found.data or data
        warnings += found.warnings
        rows, noise, closer_look = np.empty((6, 0)), 0.0, False
        if asked:
            per_source, per_frame = found.model.assess(space, data, found.directions)
            figures = per_frame[:, 0].tolist()
            rows, noise = per_source[:, 0, : int(figures[FOUND])], figures[NOISE]
            cause = -1
            if figures[FOUND] == asked and doubts.may_have_cause(space, found.model, figures):
                cause = int(likely_cause(space, data, found.directions).which[0])
            tests = doubts.tests_of_fit(space, found.model, figures, cause, asked, self.needs_rank)
            if any(tests):
                warnings += tuple(
                    doubt for doubt, holds in zip(doubts.of_fit(found.model), tests, strict=True) if holds
                )
            if self.sources is None and rows.shape[1] == space.size - 1:
                warnings += doubts.of_full_count(found.model, rows, noise)
            closer_look = doubts.needs_closer_look(figures, self.decisive)
        else:
            noise = float(data.values.mean())
        if self._narrowed:
            inside = self.in_range(rows)
            if inside.size and not inside.any():
                warnings += (Notice("outside-search", "The only sources lie outside the search range."),)
            rows = rows[:, inside]
        if self._whitener is not None:
            rows[POWER] *= self.unwhitening(rows[AZIMUTH], rows[ELEVATION])
        result = Result(rows[0], rows[1], rows[2], rows[3], rows[4], noise, self.name, warnings, self.array)
        if closer_look:
            result.warnings += tuple(doubts.of_sources(space, result, rows[LIKELIHOOD]))
        if self._measured:
            result.warnings += tuple(doubts.of_coverage(result))
        if spectrum:
            result.spectrum = self._spectrum(found)
        return result

    def _spectrum(self, found: Found) -> Spectrum:
        space = self.space
        power = space.draw(found.spectrum) if isinstance(found.spectrum, Pseudospectrum) else found.spectrum()
        levels = 10 * np.log10(np.maximum(power / power.max(), 1e-15)).reshape(len(space.drawn_azimuth), -1)
        spectrum = Spectrum(space.drawn_azimuth.copy(), levels.max(axis=1))
        spectrum.label = found.label or f"Spectrum of {self.name}"
        if levels.shape[1] > 1:
            spectrum.elevation, spectrum.level_2d = space.drawn_elevation.copy(), levels
        return spectrum

    def unwhitening(self, azimuth: np.ndarray, elevation: np.ndarray) -> np.ndarray | float:
        """The factor from the power that a source has after whitening to that which the array received."""
        if self._whitener is None or self._decoupling is not None:
            return 1.0
        angles = np.nan_to_num(azimuth), np.nan_to_num(elevation)
        received, whitened = (
            np.linalg.norm(one.steering(*angles), axis=0) for one in (self._unwhitened, self.space.array)
        )
        return (received / whitened) ** 2

    def in_range(self, rows: np.ndarray) -> np.ndarray:
        """Which counted sources are to be reported."""
        if not self._narrowed:
            return np.ones(rows.shape[1:], bool)
        inside = within(rows[AZIMUTH], self.space.search, np.minimum(3 * rows[STD], 2.0) + 1e-6)
        if (elevation := self.options.elevation) and elevation is not True:
            inside &= within(rows[ELEVATION], elevation, np.minimum(3 * rows[ELEVATION_STD], 2.0))
        return inside

    def _without_silent(self, observation: Observation) -> tuple["Pipeline", Observation]:
        silent = silent_channels(observation.covariance)
        if not len(silent) or self.space.array is not self.array:
            return self, observation
        live = np.setdiff1d(np.arange(len(self.array)), silent)
        if len(live) < 2:
            raise InputError(f"Only channel {live[0]} carries a signal, and a bearing needs two. Check the cables.")
        try:
            smaller = Pipeline(self.array.subset(live), self.method, self.options)
        except InputError:
            return self, observation
        return smaller, observation.subset(live)
