"""The block of snapshots that simulators, recordings and radios all deliver."""

from dataclasses import dataclass

import numpy as np

from doakit.array import Array
from doakit.pose import Pose


@dataclass(frozen=True, eq=False)
class Frame:
    """Consecutive snapshots of all channels, with what their source knows about them.

    Attributes:
        samples: (channels, samples). May be a transposed view of interleaved data.
        sample_rate: Hz.
        frequency: Centre frequency in Hz.
        array: The geometry, in wavelengths at `frequency`.
        start: Position of the first sample in the source's stream. A jump marks a gap.
        time: Unix time at which the last sample arrived, for live sources.
        lost: Frames lost between the previous frame and this one.
        warnings: What the source found wrong, such as clipping or an overflow.
        attitude: The array's compass heading, tilt and roll in degrees, each None unless a recording states it.
        pose: Where the station was in the middle of the frame and which way it faced, if any of that is known.
    """

    samples: np.ndarray
    sample_rate: float | None = None
    frequency: float | None = None
    array: Array | None = None
    start: int = 0
    time: float | None = None
    lost: int = 0
    warnings: tuple[str, ...] = ()
    attitude: tuple[float | None, ...] = (None, None, None)
    pose: Pose | None = None

    @property
    def channels(self) -> int:
        return int(self.samples.shape[0])

    @property
    def length(self) -> int:
        """Samples per channel."""
        return int(self.samples.shape[1])

    @property
    def tuning(self) -> tuple[object, ...]:
        """Equal for frames whose samples may be put together."""
        return self.channels, self.sample_rate, self.frequency, self.array and self.array.fingerprint, self.attitude
