"""From frames to readings: choose the signal, observe, squelch, estimate, track. Files and radios all come this way."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from time import time
from typing import Any

import numpy as np

from doakit.array import Array
from doakit.bearings.reading import Reading, decibels
from doakit.bearings.tracks import Tracker
from doakit.doa import Estimator
from doakit.errors import InputError
from doakit.frame import Frame
from doakit.notices import Notice
from doakit.observation import Observation
from doakit.signals.band import Band
from doakit.signals.framing import Part
from doakit.signals.observing import Pool, UnusableSamples, observe_covariance


class Route:
    """One source's way to its readings. `options` are those of `Estimator`."""

    def __init__(self, band: Band, squelch: float | None, **options: Any) -> None:
        self._band, self._squelch, self._options = band, squelch, options
        self._estimators: dict[object, Estimator] = {}
        self._tracker = Tracker()
        self._count = self._lost = 0

    def estimator(self, array: Array | None) -> Estimator:
        if array is None:
            raise InputError("The source does not say where its elements are. Give --array, such as ula:4:0.5.")
        if (key := (array.fingerprint, array.frequency)) not in self._estimators:
            self._estimators[key] = Estimator(array, **self._options)
        return self._estimators[key]

    def readings(self, frames: Iterable[Frame]) -> Iterator[Reading]:
        """One for each frame."""
        return self.pooled(Part(frame, None, True) for frame in frames)

    def pooled(self, parts: Iterable[Part]) -> Iterator[Reading]:
        """One for each whole that the parts make up. Its `frame` is the first of them."""
        gathering: dict[object, tuple[Frame, Frame, Estimator, Pool]] = {}
        for frame, whole, last in parts:
            if frame is not None:
                signal = self._band.chosen_from(frame)
                if whole not in gathering:
                    estimator = self.estimator(signal.array)
                    gathering[whole] = frame, signal, estimator, estimator.pool()
                gathering[whole][-1].add(signal, frame.length)
            if last:
                first, signal, estimator, pool = gathering.pop(whole)
                try:
                    observation = pool.observation()
                except UnusableSamples as fault:  # a dropout must not end the file or the stream
                    first = replace(first, warnings=(*first.warnings, Notice("unusable", str(fault))))
                    observation = None
                yield self._reading(first, pool.length, signal.frequency, estimator, observation)

    def of_covariance(self, matrix: Frame, snapshots: int | None) -> Reading:
        """For a frame that holds a covariance in place of samples."""
        if self._band != Band():
            raise InputError("A covariance matrix has no spectrum to choose a signal from. Give the samples.")
        estimator = self.estimator(matrix.array)
        observation = observe_covariance(matrix.samples, estimator.array, snapshots)
        observation.warnings = (*matrix.warnings, *observation.warnings)
        # One snapshot with the matrix's powers gives the reading its levels.
        frame = replace(matrix, samples=np.sqrt(np.abs(matrix.samples.diagonal()))[:, None])
        return self._reading(frame, snapshots, matrix.frequency, estimator, observation)

    def _reading(
        self,
        frame: Frame,
        samples: int | None,
        frequency: float | None,
        estimator: Estimator,
        observation: Observation | None,
    ) -> Reading:
        level = float(decibels(0.0 if observation is None else observation.covariance.trace().real / frame.channels))
        squelched = self._squelch is not None and level < self._squelch
        result = None if observation is None or squelched else estimator(observation)
        seconds = frame.start / frame.sample_rate if frame.sample_rate else frame.time or 0.0
        azimuths, deviations = ([], []) if result is None else (result.azimuth.tolist(), result.std.tolist())
        self._count, self._lost = self._count + 1, self._lost + frame.lost
        return Reading(
            number=self._count - 1,
            frame=frame,
            samples=samples,
            frequency=frequency,
            result=result,
            tracks=self._tracker.update(azimuths, deviations, seconds),
            level=level,
            squelched=squelched,
            lost_total=self._lost,
            latency=0.0 if frame.time is None else time() - frame.time,
            warnings=frame.warnings if result is None else result.warnings,
            observation=observation,
            estimator=estimator,
        )
