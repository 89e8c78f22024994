"""One signal itself, reading after reading: a beam that follows its bearing, and its sound."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from doakit.array import wrap
from doakit.bearings.beams import beam_weights
from doakit.doa import Result
from doakit.errors import InputError
from doakit.frame import Frame
from doakit.signals.audio import Demodulator

_MEMORY = 4096  # snapshots that the beam's covariance averages, unless one frame has more
_RENEWAL = 1024  # and after which the beam is formed anew
_SAME_SOURCE = 15.0  # degrees from the azimuth that was asked for


class Beam:
    """Steers at the strongest source, or at the one near `towards`, and keeps its direction through a pause."""

    def __init__(self, towards: float | None = None) -> None:
        self._towards = towards
        self._direction = None if towards is None else (towards, 0.0)
        self._nulls = np.empty(0)
        self._tuning: object = None

    def push(self, frame: Frame, result: Result | None) -> Frame:
        """The beam's one channel, for a signal's samples and the sources that were found in them."""
        if frame.tuning != self._tuning:
            self._tuning, self._count, self._fresh = frame.tuning, 0.0, _RENEWAL
            self._sum = np.zeros((frame.channels, frame.channels), complex)
            self._weights: np.ndarray | None = None
        if result is not None and len(result.azimuth):
            self._aim(result)
        samples, before = np.nan_to_num(frame.samples, posinf=0, neginf=0), self._weights
        kept = max(1 - frame.length / _MEMORY, 0)
        wide = samples.astype(complex)
        self._sum, self._count = kept * self._sum + wide @ wide.conj().T, kept * self._count + frame.length
        self._fresh += frame.length
        if self._fresh >= _RENEWAL and self._count:
            self._weights = self._formed(frame)
            self._fresh = 0 if self._weights is not None else self._fresh
        if self._weights is None:  # no direction yet, so the first element stands in
            return replace(frame, samples=samples[:1].astype(np.complex64), array=None)
        beam = self._weights.conj() @ wide
        if before is not None and before is not self._weights:  # a step in the weights would click
            fading = min(frame.length, _RENEWAL // 16)
            beam[:fading] += np.linspace(1, 0, fading) * ((before - self._weights).conj() @ wide[:, :fading])
        return replace(frame, samples=beam[None].astype(np.complex64), array=None)

    def _aim(self, result: Result) -> None:
        wanted = int(result.power.argmax())
        if self._towards is not None:
            distances = np.abs(wrap(result.azimuth - self._towards))
            if distances[wanted := int(distances.argmin())] > _SAME_SOURCE:
                self._nulls = result.azimuth
                return
        self._direction = float(result.azimuth[wanted]), float(result.elevation[wanted])
        self._nulls = np.delete(result.azimuth, wanted)

    def _formed(self, frame: Frame) -> np.ndarray | None:
        if self._direction is None or frame.array is None:
            return None
        scene, (azimuth, elevation) = (self._sum / self._count, self._count, frame.array), self._direction
        with suppress(InputError):  # more nulls than the array can hold, or one too near
            return beam_weights(*scene, azimuth, self._nulls, elevation)
        return beam_weights(*scene, azimuth, (), elevation)


class Sound:
    """Demodulates a beam's frames, whose rate may change."""

    def __init__(self, mode: str) -> None:
        self._mode = mode
        self._tuning: object = None

    def push(self, beam: Frame, bandwidth: float | None, muted: bool) -> np.ndarray:
        if not (rate := beam.sample_rate):
            raise InputError("Sound needs the sample rate, which this source does not send. Give --sample-rate.")
        if (rate, bandwidth) != self._tuning:
            self._tuning, self._demodulate = (rate, bandwidth), Demodulator(self._mode, rate, bandwidth or rate)
        return self._demodulate(beam.samples[0]) * (not muted)
