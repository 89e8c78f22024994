"""The stages from observation to result: decompose, count and locate, assess."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from doakit.array import Array, within
from doakit.coupling import coupling_matrix
from doakit.doa import doubts, preprocess
from doakit.doa.counting import information_count
from doakit.doa.methods.base import Found, Method
from doakit.doa.options import NAMES, Options
from doakit.doa.result import Result, Spectrum
from doakit.doa.search import Pseudospectrum, Search, beam_scan
from doakit.doa.subspace import FEW, Eigensystem, decompose
from doakit.errors import InputError, look_up, suggestion
from doakit.kernels.assess import AZIMUTH, ELEVATION, ELEVATION_STD, FOUND, LIKELIHOOD, NOISE, STD
from doakit.notices import Notice
from doakit.observation import Observation
from doakit.signals.observing import silent_channels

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

        if (coupling := options.coupling) is not None:
            array = array.transformed(
                coupling_matrix(array, coupling) if isinstance(coupling, str | Path) else coupling
            )
            preprocess.check_invertible(array.response.matrix)
        self._decoupling = None
        if not array.ideal and (averaged or method.needs_ideal):
            array, self._decoupling = preprocess.made_ideal(array, self.name if method.needs_ideal else "Averaging")
            if method.needs_complementary:
                raise InputError(f"{self.name} cannot compensate coupling. Use mv-svd.")
        # A source outside the search must be counted too, or its sidelobes would be.
        counted, elevation = options.sources is None, options.elevation or False
        self.space = Search(array, options.search, elevation, options.grid, whole=counted)
        self._narrowed = counted and (options.search is not None or not isinstance(elevation, bool))
        self.decisive = doubts.decisive_likelihood(self.space)
        self._locate = method.bind(self.space, options)

        line_for = self.name if method.needs_line else None
        self._steps, length = preprocess.plan(self.space, line_for, options.smoothing, bool(options.forward_backward))
        self._virtual, size = length is not None, length or len(array)
        self._most = method.most(self.space, size) if method.most else size - 1
        self.sources = None if counted else self._checked_count(options.sources, size)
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
        data = pipeline.decompose(observation.covariance[None], [observation])
        return pipeline.report(data, pipeline.locate(data), observation.warnings, spectrum)

    def decompose(self, covariance: np.ndarray, observations: Sequence[Observation]) -> Eigensystem:
        """For a stack of covariances. A batch describes only its first frame, unless the method reads more."""
        snapshots = max(1, round(observations[0].independent))
        if self._decoupling is not None:
            covariance = preprocess.decouple(covariance, self._decoupling, snapshots, self.sources)
        values, vectors = decompose(covariance, self._vectors if snapshots > FEW else max(self._vectors, snapshots))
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
            sources = min(method.count(self.space, data), self._most)
        if sources == 0:
            beams = beam_scan(data.vectors, data.values[:, : data.vectors.shape[1]])
            return Found(np.empty((1, 0, self.space.coordinates)), beams)
        return self._locate(self.space, seen, sources)

    def report(self, data: Eigensystem, found: Found, warnings: tuple[str, ...], spectrum: bool) -> Result:
        """Assess the directions found in one frame, and put the doubts into words."""
        space, asked = self.space, found.directions.shape[1]
        warnings += found.warnings
        rows, noise, closer_look = np.empty((6, 0)), 0.0, False
        if asked:
            per_source, per_frame = found.model.assess(space, data, found.directions)
            figures = per_frame[:, 0].tolist()
            rows, noise = per_source[:, 0, : int(figures[FOUND])], figures[NOISE]
            tests = doubts.tests_of_fit(space, found.model, figures, asked, self.needs_rank)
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
            inside = self._in_range(rows)
            if inside.size and not inside.any():
                warnings += (Notice("outside-search", "The only sources lie outside the search range."),)
            rows = rows[:, inside]
        result = Result(rows[0], rows[1], rows[2], rows[3], rows[4], noise, self.name, warnings, self.array)
        if closer_look:
            result.warnings += tuple(doubts.of_sources(space, result, rows[LIKELIHOOD]))
        if spectrum:
            power = space.draw(found.spectrum) if isinstance(found.spectrum, Pseudospectrum) else found.spectrum()
            power = power.reshape(len(space.drawn_azimuth), -1).max(axis=1)
            level = 10 * np.log10(np.maximum(power / power.max(), 1e-15))
            result.spectrum = Spectrum(space.drawn_azimuth.copy(), level)
        return result

    def _in_range(self, rows: np.ndarray) -> np.ndarray:
        inside = within(rows[AZIMUTH], self.space.search, np.minimum(3 * rows[STD], 2.0) + 1e-6)
        if (elevation := self.options.elevation) and elevation is not True:
            inside &= within(rows[ELEVATION], elevation, np.minimum(3 * rows[ELEVATION_STD], 2.0))
        return inside

    def _without_silent(self, observation: Observation) -> tuple["Pipeline", Observation]:
        silent = silent_channels(observation.covariance)
        if not len(silent) or self.options.coupling is not None or self.method.needs_complementary:
            return self, observation
        live = np.setdiff1d(np.arange(len(self.array)), silent)
        if len(live) < 2:
            raise InputError(f"Only channel {live[0]} carries a signal, and a bearing needs two. Check the cables.")
        try:
            smaller = Pipeline(self.array.subset(live), self.method, self.options)
        except InputError:
            return self, observation
        covariance = observation.covariance[live[:, None], live]
        samples = None if observation.samples is None else observation.samples[live]
        return smaller, replace(observation, covariance=covariance, array=smaller.array, samples=samples)
