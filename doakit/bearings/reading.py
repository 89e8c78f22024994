"""What one frame gave, as Python and JSON have it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from doakit.bearings.signal import Signal, decibels
from doakit.bearings.tracks import Track
from doakit.doa import Estimator, Result, Spectrum
from doakit.doa.together import PER_SOURCE
from doakit.frame import Frame
from doakit.notices import kind_of
from doakit.observation import Observation
from doakit.pose import Pose
from doakit.signals.picture import Picture, power_spectrum

_LEVEL_SAMPLES = 512


@dataclass(frozen=True, eq=False)
class Reading:
    """What one frame gave.

    Attributes:
        number: Counts the frames used, from 0.
        frame: The samples, as the source gave them.
        samples: How many went in, per channel.
        frequency: That of the chosen signal, in Hz.
        result: None if the frame was squelched or unusable. With several signals, it lists the sources of them all.
        tracks: One for each azimuth of the result, in the same order.
        level: Power of the chosen signal with its noise, averaged over the channels, in dB of full scale.
        lost_total: Frames lost since the start.
        latency: Seconds from the arrival of the last sample until the result.
        warnings: Those of the source and of the estimator.
        observation: What the estimator was given, unless the frame was unusable. Of several signals, the strongest's.
        signals: Those that were found, or the chosen bands that are above the squelch. None if neither was asked.
        chosen: Each chosen band's samples, at a lower rate. They join those of the reading before without a seam.
    """

    number: int
    frame: Frame
    samples: int | None
    frequency: float | None
    result: Result | None
    tracks: list[Track]
    level: float
    squelched: bool
    lost_total: int
    latency: float
    warnings: tuple[str, ...]
    observation: Observation | None = field(repr=False)
    estimator: Estimator = field(repr=False)
    signals: list[Signal] | None = None
    chosen: list[Frame] = field(default_factory=list, repr=False)
    picture: Picture | None = field(default=None, repr=False)

    @property
    def seconds(self) -> float | None:
        """From the start of the source to that of the frame, if the sample rate is known."""
        return self.frame.start / self.frame.sample_rate if self.frame.sample_rate else None

    @property
    def pose(self) -> Pose:
        """The station's position and heading, as far as they are known."""
        return self.frame.pose or Pose()

    @property
    def bearing(self) -> list[float] | None:
        """The compass bearing of each azimuth, or None if the heading is not known."""
        return self.pose.bearing([] if self.result is None else self.result.azimuth)

    @cached_property
    def spectrum(self) -> Spectrum | None:
        """Computed when first asked for, since few frames are ever drawn."""
        if self.result is None or self.observation is None:
            return None
        return self.estimator(self.observation, spectrum=True).spectrum

    @cached_property
    def levels(self) -> np.ndarray:
        """Each channel's power over the whole band, (M,) in dB of full scale, from all samples or some."""
        seen = self.observation
        if seen is not None and seen.samples is self.frame.samples:
            return decibels(seen.covariance.diagonal().real)
        some = self.frame.samples[:, :: max(1, self.frame.length // _LEVEL_SAMPLES)]
        with np.errstate(all="ignore"):
            return decibels(np.vecdot(some, some).real.astype(float) / some.shape[1])

    @cached_property
    def power_spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """Offsets in Hz, or in shares of the rate if that is unknown, and the power there in dB of full scale.

        It has up to 1024 bins, is averaged over the channels and over 16 windows, and takes under a millisecond.
        """
        cycles, power = power_spectrum(self.frame.samples)
        return cycles * (self.frame.sample_rate or 1.0), decibels(power)

    def to_dict(self) -> dict[str, Any]:
        """The fields of the result, and the stream's own."""
        frame, pose = self.frame, self.pose
        return {
            "frame": self.number,
            "start": frame.start,
            "samples": self.samples,
            "time": frame.time,
            "seconds": self.seconds,
            "frequency": self.frequency,
            "station": pose.station,
            "latitude": pose.latitude,
            "longitude": pose.longitude,
            "heading": frame.attitude[0] if pose.heading is None else pose.heading,
            "speed": pose.speed,
            "bearing": self.bearing,
            **(_no_result() if self.result is None else self.result.to_dict()),
            "warnings": list(self.warnings),
            "warning_kinds": list(map(kind_of, self.warnings)),
            "tracks": [track._asdict() for track in self.tracks],
            "level": round(self.level, 1),
            "levels": self.levels.round(1).tolist(),
            "squelched": self.squelched,
            "lost": frame.lost,
            "lost_total": self.lost_total,
            "latency": round(self.latency, 6),
            **({} if self.signals is None else {"signals": list(map(self._of_signal, self.signals))}),
        }

    def _of_signal(self, signal: Signal) -> dict[str, Any]:
        return signal.to_dict() | {"bearing": self.pose.bearing(signal.result.azimuth)}


def _no_result() -> dict[str, Any]:
    return {key: [] for key in (*PER_SOURCE, "aliases", "alias_elevation")} | dict.fromkeys(("noise", "method"))
