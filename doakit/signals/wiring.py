"""From a radio's channels to the array's elements: channel map, calibration, polarity, conjugation and geometry."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from doakit.array import Array
from doakit.errors import InputError
from doakit.files.arrays import Geometry
from doakit.files.provenance import Provenance
from doakit.frame import Frame
from doakit.notices import Notice
from doakit.signals.calibration import Calibration, RadioSettings
from doakit.signals.delays import FractionalAdvance, align, split
from doakit.signals.sample_times import synchronise

Value = TypeVar("Value")

_REDRAWN = Notice(
    "stale-calibration",
    "The radio's chips were retuned or restarted, which changes their phases. Bearings may be wrong: calibrate again.",
)


class Wiring:
    """Applies those steps to consecutive blocks, but for the ones that a recording has had `done` already.

    Attributes:
        provenance: What has been done to the samples once they have passed.
    """

    def __init__(
        self,
        geometry: Geometry | None,
        channels: list[int] | None,
        calibration: Calibration | None,
        conjugate: bool,
        done: Provenance,
        *,
        polarity: Sequence[int] | None = None,
        sample_times: Sequence[float] | None = None,
    ) -> None:
        self._geometry, self._channels, self._rows = geometry, channels, done.still_to_pick(channels)
        self._done = done
        self._calibration = None if done.calibrated else calibration
        self._conjugate = conjugate and not done.conjugated
        self._polarity = None if done.calibrated and done.polarity else polarity
        self._sample_times = None if done.synchronised else sample_times
        self._situation: tuple[object, ...] = ()
        self._hardware: Array | None = None
        self._tail: Frame | None = None
        self._advance: FractionalAdvance | None = None

    @property
    def provenance(self) -> Provenance:
        done = self._done.picked(self._rows)
        polarity = done.polarity if self._polarity is None else self._in_use(self._polarity, "polarity")
        if self._calibration is not None and self._calibration.on_air:  # it holds the antennas' signs already
            polarity = [1] * len(done.channels or self._calibration.channels)
        return Provenance(
            calibrated=done.calibrated or self._calibration is not None,
            conjugated=done.conjugated or self._conjugate,
            channels=done.channels,
            polarity=polarity,
            synchronised=done.synchronised or self._sample_times is not None,
        )

    def __call__(self, block: Frame, settings: RadioSettings, phases_redrawn: bool = False) -> Frame:
        situation = block.channels, block.frequency, block.sample_rate, block.array, settings, phases_redrawn
        if situation != self._situation:
            self._prepare(block, settings, phases_redrawn)
            self._situation, self._tail = situation, None
        samples, start = block.samples if self._rows is None else _pick(block.samples, self._rows), block.start
        if self._calibration is not None:
            if spread := int(self._delays.max()):
                # The last samples of the early channels wait for their partners in the next block.
                if self._tail is not None and self._tail.start + self._tail.length == start:
                    samples, start = np.hstack([self._tail.samples, samples]), self._tail.start
                self._tail = Frame(samples[:, -spread:], start=start + max(0, samples.shape[1] - spread))
            samples = align(samples, self._delays)
            samples = samples if self._advance is None else self._advance.streamed(samples, start)
        samples = samples if self._factors is None else samples * self._factors
        samples = samples.conj() if self._conjugate else samples
        return replace(block, samples=samples, array=self._array, start=start, warnings=block.warnings + self._warnings)

    def synchronised(self, frame: Frame, offset: float) -> Frame:
        """The step for sample times. It comes after framing, since each frame may have a tone of its own."""
        if self._sample_times is None:
            return frame
        return synchronise(frame, self._in_use(self._sample_times, "sample_times"), offset)

    def covariance(self, matrix: Frame) -> Frame:
        """The same for a frame that holds R in place of samples. It gives G R Gᴴ, G being what becomes of I."""
        identity = replace(matrix, samples=np.eye(matrix.channels, dtype=complex))
        self(identity, RadioSettings())
        self._advance = self._tail = None  # fractions of a sample leave the centre frequency as it is
        gains = self(identity, RadioSettings())
        if gains.length < matrix.length or self._sample_times is not None:
            cause = "calibration has delays" if self._sample_times is None else "channels have sample times"
            raise InputError(f"The {cause}, which a covariance matrix cannot undo. Give the samples.")
        r = matrix.samples.conj() if self._conjugate else matrix.samples
        return replace(gains, samples=gains.samples @ r @ gains.samples.conj().T)

    def _prepare(self, block: Frame, settings: RadioSettings, phases_redrawn: bool) -> None:
        rows = self._rows or list(range(block.channels))
        if max(rows) >= block.channels:
            raise InputError(
                f"Wrong channel count: the source has channels 0 to {block.channels - 1}, so there is no channel "
                f"{max(rows)} to use. Correct --channels."
            )
        self._array = self._placed(block, rows)
        self._warnings: tuple[str, ...] = ()
        self._factors: np.ndarray | None = None
        self._advance = None
        for name, values in (("polarity", self._polarity), ("sample_times", self._sample_times)):
            if values is not None and not self._done.channels and len(values) != block.channels:
                raise InputError(f"The source has {block.channels} channels, and {name} {len(values)}. Give one each.")
        if self._calibration is not None:
            channels = self._calibration.channels_of(block, self.provenance.channels)
            factors, delays = self._calibration.corrections(channels)
            self._delays, fractions = split(delays)
            self._advance = FractionalAdvance(fractions) if fractions.any() else None
            self._factors = (factors.conj() if self._done.conjugated else factors)[:, None]
            self._warnings = self._calibration.warnings(settings.with_tuning_of(block)) or (_REDRAWN,) * phases_redrawn
        signs = np.multiply(self.provenance.polarity or 1, self._done.picked(self._rows).polarity or 1)
        if (signs < 0).any():
            self._factors = signs.astype(np.float32)[:, None] * (1 if self._factors is None else self._factors)

    def _in_use(self, values: Sequence[Value], name: str) -> list[Value]:
        """Of a value for each of the radio's channels, those of the rows that are delivered."""
        channels = self._done.picked(self._rows).channels or range(len(values))
        if max(channels) >= len(values):
            raise InputError(f"{name} has no value for channel {max(channels)}. Give one for each of the radio's.")
        return [values[channel] for channel in channels]

    def _placed(self, block: Frame, rows: list[int]) -> Array | None:
        array = block.array
        if self._geometry is not None:
            # Wavelengths hold at the first frequency. After a retune the antennas are still where they were.
            if self._hardware is None or self._hardware.frequency is None:
                self._hardware = self._geometry.at(block.frequency)
            array = self._hardware
        if array is not None and block.frequency is not None:
            array = array.at_frequency(block.frequency)
        if array is None or len(array) == len(rows):
            return array
        if len(array) == block.channels:
            return array.subset(rows)
        if self._channels and self._rows is None and len(array) > max(self._channels):
            return array.subset(self._channels)  # a recording of some of the rig's elements
        given = "--channels lists" if self._channels else "the source has"
        raise InputError(
            f"Wrong channel count: {given} {len(rows)} channels and the array {len(array)} elements. "
            "Correct the array, or list the channels that have an antenna with --channels."
        )


def _pick(samples: np.ndarray, rows: list[int]) -> np.ndarray:
    """Interleaved samples stay interleaved, which is several times quicker than gathering rows."""
    return samples.T.take(rows, axis=1).T if samples.flags.f_contiguous else samples[rows]
