"""From frames to readings: choose or find signals, observe, squelch, estimate, track. Every source comes this way."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from time import time
from typing import Any

import numpy as np

from doakit.array import Array
from doakit.bearings.listening import Bands, Heard, Search, Whole
from doakit.bearings.reading import Reading
from doakit.bearings.signal import separator_for
from doakit.bearings.tracks import Place, Track, Tracker
from doakit.doa import Estimator
from doakit.errors import InputError
from doakit.frame import Frame
from doakit.signals.band import Band, Channel, is_real
from doakit.signals.framing import Part
from doakit.signals.observing import observe_covariance


class Route:
    """One source's way to its readings. `options` are those of `Estimator`.

    Each of the `bands` is one signal, or with `signals` a place in which to find them.
    """

    def __init__(self, bands: Sequence[Band], squelch: float | None, signals: bool = False, /, **options: Any) -> None:
        self._squelch, self._options = squelch, options
        self._channels = [Channel(band) for band in bands]
        self._separator = separator_for(options, bands) if signals else None
        self._estimators: dict[object, Estimator] = {}
        self._tracker = Tracker()
        self._count = self._lost = 0

    def following(self, before: "Route") -> "Route":
        """This route in another's place, going on with its counts and tracks."""
        self._tracker, self._count, self._lost = before._tracker, before._count, before._lost
        return self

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
        gathering: dict[object, tuple[Frame, int, Whole | Bands | Search]] = {}
        for frame, whole, last in parts:
            if frame is not None:
                first, length, listener = gathering.get(whole) or (frame, 0, self._listener(frame))
                listener.add(frame)
                gathering[whole] = first, length + frame.length, listener
            if last:
                first, length, listener = gathering.pop(whole)
                yield self._reading(first, length, listener.heard(self._squelch))

    def of_covariance(self, matrix: Frame, snapshots: int | None) -> Reading:
        """For a frame that holds a covariance in place of samples."""
        if self._channels or self._separator:
            raise InputError("A covariance matrix has no spectrum to choose a signal from. Give the samples.")
        estimator = self.estimator(matrix.array)
        observation = observe_covariance(matrix.samples, estimator.array, snapshots)
        observation.warnings = (*matrix.warnings, *observation.warnings)
        # One snapshot with the matrix's powers gives the reading its levels.
        frame = replace(matrix, samples=np.sqrt(np.abs(matrix.samples.diagonal()))[:, None])
        return self._reading(frame, snapshots, Heard(estimator, matrix.frequency).estimate(observation, self._squelch))

    def _listener(self, frame: Frame) -> Whole | Bands | Search:
        if self._separator is not None:
            return Search(frame, self.estimator, self._separator)
        if not self._channels and is_real(frame):
            self._channels = [Channel(Band.whole(frame))]
        return Bands(self.estimator, self._channels) if self._channels else Whole(frame, self.estimator)

    def _reading(self, frame: Frame, samples: int | None, heard: Heard) -> Reading:
        if heard.faults:
            frame = replace(frame, warnings=(*frame.warnings, *heard.faults))
        self._tracker.face(frame.pose.heading if frame.pose else None)
        self._count, self._lost = self._count + 1, self._lost + frame.lost
        return Reading(
            number=self._count - 1,
            frame=frame,
            samples=samples,
            frequency=heard.frequency,
            result=heard.result,
            tracks=self._tracks(heard, frame.start / frame.sample_rate if frame.sample_rate else frame.time or 0.0),
            level=heard.level,
            squelched=heard.squelched,
            lost_total=self._lost,
            latency=0.0 if frame.time is None else time() - frame.time,
            warnings=frame.warnings if heard.result is None else heard.result.warnings,
            observation=heard.observation,
            estimator=heard.estimator,
            signals=heard.signals,
            chosen=heard.chosen,
            picture=heard.picture,
        )

    def _tracks(self, heard: Heard, seconds: float) -> list[Track]:
        """In the order of the result's azimuths. Each signal is given its own."""
        if not heard.signals:
            result = heard.result
            azimuths, deviations = ([], []) if result is None else (result.azimuth.tolist(), result.std.tolist())
            return self._tracker.update(azimuths, deviations, seconds)
        sources = [(signal, n) for signal in heard.signals for n in range(len(signal.result.azimuth))]
        azimuths = [float(signal.result.azimuth[n]) for signal, n in sources]
        deviations = [float(signal.result.std[n]) for signal, n in sources]
        places = [
            Place(s.offset if s.frequency is None else s.frequency, s.bandwidth, s.begin, s.end) for s, _ in sources
        ]
        tracks = self._tracker.update(azimuths, deviations, seconds, places)
        for (signal, _), track in zip(sources, tracks, strict=True):
            signal.tracks.append(track)
        return [tracks[n] for n in sorted(range(len(tracks)), key=azimuths.__getitem__)]
