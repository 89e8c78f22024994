"""A signal in the band, with its bearing."""

from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from doakit.array import Array, wrap
from doakit.bearings.tracks import Track
from doakit.doa import Estimator, Result
from doakit.doa.estimator import variant
from doakit.doa.together import PER_SOURCE
from doakit.errors import InputError
from doakit.frame import Frame
from doakit.notices import kind_of
from doakit.observation import Observation
from doakit.shown import Shown
from doakit.signals.band import Band
from doakit.signals.emission import Emission
from doakit.signals.joining import Survey
from doakit.signals.separating import Separator

_SILENCE = 1e-30
_SAME_SOURCE = 2.0  # degrees, besides three deviations, within which a neighbour's leakage appears


def decibels(power: Any) -> np.ndarray:
    return 10 * np.log10(np.add(power, _SILENCE))


def level_of(observation: Observation) -> float:
    """Its power, averaged over the channels, in dB of full scale."""
    return float(decibels(observation.covariance.trace().real / len(observation.covariance)))


@dataclass(eq=False)
class Signal(Shown):
    """A stretch of time and frequency that holds a transmission, and the directions from which it came.

    Attributes:
        offset, bandwidth: Hz. The offset is that of its middle from the centre frequency.
        begin, end: Seconds from the frame's start. A burst that was held over from the frame before begins below 0.
        snr: Per element, in dB within its own band.
        result: With several sources if they share the channel.
        frequency: In Hz, if the centre frequency is known.
        observation: What the estimator was given. Any other method can be run on it.
        tracks: In a stream, one for each azimuth of the result.
    """

    offset: float
    bandwidth: float
    begin: float
    end: float
    snr: float
    result: Result = field(repr=False)
    frequency: float | None = field(repr=False)
    observation: Observation = field(repr=False)
    tracks: list[Track] = field(default_factory=list, repr=False)

    _view = "signals"

    def __repr__(self) -> str:
        bearings = ", ".join(f"{azimuth:.1f}°" for azimuth in self.result.azimuth) or "no direction"
        return (
            f"<Signal at {self.offset / 1e3:+.1f} kHz, {self.bandwidth / 1e3:.1f} kHz wide, "
            f"{self.begin:.4f} to {self.end:.4f} s, {self.snr:.1f} dB, from {bearings}>"
        )

    def to_dict(self) -> dict[str, Any]:
        """Its own fields and those of its result, as plain lists and numbers."""
        own = {name: getattr(self, name) for name in ("offset", "bandwidth", "begin", "end", "snr", "frequency")}
        return own | self.result.to_dict() | {"tracks": [track._asdict() for track in self.tracks]}


class _Signals(Shown, list[Signal]):
    """A list that shows as one table and one plot."""

    _view = "signals"


def find_signals(frame: Frame, array: Array | None = None, **options: Any) -> list[Signal]:
    """Every signal in a frame, in order of frequency, each with its bearing. `options` are those of `Estimator`.

    The frame must state its sample rate, and its array unless that is given. If it states its centre frequency too,
    each signal is steered at its own wavelength. `sources` is the number within each signal.
    """
    if not isinstance(frame, Frame) or not frame.sample_rate:
        raise InputError("Finding signals needs the sample rate. Give doakit.Frame(samples, rate, frequency, array).")
    if (array := array or frame.array) is None:
        raise InputError("The frame carries no geometry. Give the array, such as doakit.Array.linear(8).")
    try:
        estimator = _estimator(array, **options)
    except TypeError:  # an option that cannot be a key of the cache
        estimator = Estimator(array, **options)
    survey = Survey(separator := separator_for(options), array)
    with suppress(IndexError):
        separator.memory = _spare.pop()
    survey.add(frame)
    emissions, warnings = survey.emissions()
    _spare.append(separator.memory)
    signals = estimated(emissions, estimator, frame.frequency)
    spike = tuple(warning for warning in warnings if kind_of(warning) == "dc-spike")
    for signal in signals:  # there is no reading to name it in, so it is named where it lay
        signal.result.warnings += spike * (abs(signal.offset) < signal.bandwidth)
    return _Signals(signals)


_estimator = lru_cache(maxsize=8, typed=True)(Estimator)  # it keeps what it has prepared for each frequency
_spare = deque[np.ndarray | None](maxlen=1)  # the last call's memory: fresh pages would add a seventh to the time


def separator_for(options: Mapping[str, Any], bands: Sequence[Band] = ()) -> Separator:
    """For the estimator with these options. Only the default method is known to need no samples."""
    as_they_are = options.get("method", "auto") != "auto" or options.get("noise") is not None
    return Separator(bands, bool(options.get("elevation")), keep_samples=as_they_are)


def estimated(emissions: list[Emission], estimator: Estimator, carrier: float | None) -> list[Signal]:
    """Each with its own sources: those that a neighbour's skirts bring into it are left to the neighbour."""
    results = {emission: _at_least_one(emission.observation, estimator) for emission in emissions}
    signals = []
    for one, result in results.items():
        for other, may_be_stronger in one.neighbours if len(result.azimuth) > 1 else ():
            if other in results and len(result.azimuth) > 1:
                result = _without(result, results[other], may_be_stronger)
        frequency = None if carrier is None else carrier + one.offset
        signals.append(
            Signal(one.offset, one.bandwidth, one.begin, one.end, one.snr, result, frequency, one.observation)
        )
    return signals


def _at_least_one(observation: Observation, estimator: Estimator) -> Result:
    """Detection has shown that there is a source, where a few snapshots may be too few to count it."""
    result = estimator(observation)
    if len(result.azimuth) or estimator.sources or "outside-search" in map(kind_of, result.warnings):
        return result
    return variant(estimator, sources=1)(observation)


def _without(result: Result, neighbour: Result, may_be_stronger: bool) -> Result:
    if not len(neighbour.azimuth):
        return result
    main = neighbour.power.argmax()
    reach = _SAME_SOURCE + 3 * np.hypot(result.std, neighbour.std[main])
    leaked = np.abs(wrap(result.azimuth - neighbour.azimuth[main])) < reach
    leaked &= result.power < neighbour.power[main]
    leaked[result.power.argmax()] &= may_be_stronger
    if leaked.all():
        return result
    return replace(result, **{name: getattr(result, name)[~leaked] for name in PER_SOURCE})
