"""What the route does with the samples of one reading: pool them whole, pool chosen bands, or search them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from doakit.array import Array
from doakit.bearings.signal import Signal, decibels, estimated, level_of
from doakit.doa import Estimator, Result
from doakit.doa.together import together
from doakit.frame import Frame
from doakit.notices import Notice
from doakit.observation import Observation
from doakit.signals.band import Band, Channel
from doakit.signals.joining import Survey
from doakit.signals.observing import UnusableSamples
from doakit.signals.picture import Picture
from doakit.signals.pooling import FramePool
from doakit.signals.separating import Separator

Estimators = Callable[[Array | None], Estimator]


@dataclass(eq=False)
class Heard:
    """The fields of a `Reading` that the samples decide."""

    estimator: Estimator
    frequency: float | None
    level: float = -300.0
    squelched: bool = False
    result: Result | None = None
    observation: Observation | None = None
    faults: tuple[str, ...] = ()
    signals: list[Signal] | None = None
    chosen: list[Frame] = field(default_factory=list)
    picture: Picture | None = None

    def estimate(self, observation: Observation, squelch: float | None) -> "Heard":
        self.observation, self.level = observation, level_of(observation)
        self.squelched = squelch is not None and self.level < squelch
        self.result = None if self.squelched else self.estimator(observation)
        return self

    def hold(self, signals: list[Signal], warnings: Sequence[str]) -> "Heard":
        """The result lists the sources of all signals, and the strongest signal stands for the rest."""
        self.signals, results = signals, [signal.result for signal in signals]
        if signals:
            strongest = max(signals, key=lambda signal: signal.result.power.max(initial=0))
            self.observation, result = strongest.observation, together(results, strongest.result)
        else:
            nothing, estimator = np.empty(0), self.estimator
            result = Result(nothing, nothing, nothing, nothing, nothing, np.nan, estimator.method, (), estimator.array)
        self.result = replace(result, warnings=tuple(dict.fromkeys((*warnings, *result.warnings))))
        return self


class Whole:
    """All that is sampled, as one signal."""

    def __init__(self, first: Frame, estimators: Estimators, band: Band | None = None) -> None:
        self._frequency, self._estimator = first.frequency, estimators(first.array)
        self._pool: FramePool = self._estimator.pool(band=band)

    def add(self, frame: Frame) -> None:
        self._pool.add(frame)

    def heard(self, squelch: float | None) -> Heard:
        heard = Heard(self._estimator, self._frequency)
        try:
            observation = self._observation()
        except UnusableSamples as fault:  # a dropout must not end the file or the stream
            heard.faults = (Notice("unusable", str(fault)),)
            return heard
        return heard.estimate(observation, squelch)

    def _observation(self) -> Observation:
        return self._pool.observation()


class _OneBand(Whole):
    def __init__(self, first: Frame, estimators: Estimators, channel: Channel) -> None:
        super().__init__(first, estimators, channel.band)
        self.channel = channel

    def _observation(self) -> Observation:
        band, latest = self.channel.band, self.channel.latest
        if self._pool.length < (latest.length if latest else 1):
            if latest is None:
                raise UnusableSamples("There are too few samples so far to filter out so narrow a band.")
            self._pool = self._estimator.pool(band=band)
            self._pool.add(latest)
        observation = self._pool.observation()
        observation.bandwidth = band.bandwidth
        observation.independent = max(min(observation.independent, observation.snapshots * self.channel.fill), 1.0)
        return observation


class Bands:
    """Some chosen bands, each as one signal."""

    def __init__(self, estimators: Estimators, channels: list[Channel]) -> None:
        self._estimators, self._channels = estimators, channels
        self._bands: list[_OneBand] = []
        self._chosen: list[Frame] = []
        self._carrier: float | None = None
        self._seconds = 0.0

    def add(self, frame: Frame) -> None:
        chosen = [channel.push(frame) for channel in self._channels]
        if not self._bands:
            self._bands = [_OneBand(f, self._estimators, c) for f, c in zip(chosen, self._channels, strict=True)]
            self._chosen, self._carrier = chosen, frame.frequency
        for band, samples in zip(self._bands, chosen, strict=True):
            if samples.length:
                band.add(samples)
        self._seconds += frame.length / (frame.sample_rate or np.nan)

    def heard(self, squelch: float | None) -> Heard:
        each, signals = [band.heard(squelch) for band in self._bands], []
        for channel, one in zip(self._channels, each, strict=True):
            if one.result is not None and one.observation is not None:
                snr = decibels(one.result.power.sum()) - decibels(one.result.noise) if len(one.result.power) else np.nan
                place = channel.band.offset, channel.band.bandwidth, 0.0, self._seconds
                signals.append(Signal(*place, float(snr), one.result, one.frequency, one.observation))
        heard = max(each, key=lambda one: one.level)
        if len(each) > 1:
            faults = tuple(dict.fromkeys(text for one in each for text in one.faults))
            heard = Heard(heard.estimator, self._carrier, heard.level, heard.squelched, faults=faults)
            heard = heard.hold(signals, faults) if signals else heard
        heard.signals, heard.chosen = signals, self._chosen
        return heard


class Search:
    """Every signal that can be found."""

    def __init__(self, first: Frame, estimators: Estimators, separator: Separator) -> None:
        self._carrier, self._estimator = first.frequency, estimators(first.array)
        self._survey = Survey(separator, self._estimator.array)
        self.add = self._survey.add

    def heard(self, squelch: float | None) -> Heard:
        heard = Heard(self._estimator, self._carrier, signals=[])
        try:
            found, warnings = self._survey.emissions()
        except UnusableSamples as fault:
            heard.faults = (Notice("unusable", str(fault)),)
            return heard
        loud = [one for one in found if squelch is None or level_of(one.observation) >= squelch]
        heard.level, heard.picture = float(decibels(self._survey.power)), self._survey.picture
        heard.squelched = bool(found) and not loud
        return heard.hold(estimated(loud, self._estimator, self._carrier), warnings)
