"""What every kind of source has to provide."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

from doakit.errors import DeviceError, InputError
from doakit.files.provenance import Provenance
from doakit.files.recording import Recording, listed
from doakit.frame import Frame
from doakit.hw.rig import FILE_KEYS, Rig
from doakit.notices import Notice
from doakit.pose import Pose
from doakit.signals.band import Band, is_real
from doakit.signals.calibration import Calibration, RadioSettings
from doakit.signals.wiring import Wiring

DEFAULT_FRAME = 4096
PATIENCE = 0.1  # seconds that a read waits, so that a request to stop is seen soon


class LinkLost(DeviceError):
    """The peer is absent or went away, and trying again may help. The message is a phrase."""


class Clipping(Notice):
    """A radio's own word that the converters of some `channels` reached full scale."""

    channels: Sequence[int] = ()


class Link(ABC):
    """A connection that delivers blocks of samples. One thread opens, reads and closes it, perhaps many times.

    Attributes:
        frame: Samples per frame unless the rig says, or None to keep the blocks as they come.
        timeout: Seconds to wait for the first samples unless the rig says.
        waits: Whether the sender waits for a slow reader, so that it needs no thread and no queue.
        can_be_held_up: Whether a live sender waits while nothing is read, so that no frame has to be dropped.
        controls: Which of the rig's keys for a radio or a file mean something here.
        settings: What the radio is set to.
        phases_redrawn: Whether the radio has done something that gives its channels new phases.
        provenance: What has been done to the samples already.
        notes: How they are read, where there was a choice.
        recording: The file, if it is one.
        warnings: What is wrong with that file as a whole.
    """

    frame: int | None = DEFAULT_FRAME
    timeout = 10.0
    waits = False
    can_be_held_up = False
    controls: tuple[str, ...] = ()
    settings = RadioSettings()
    phases_redrawn = False
    provenance = Provenance()
    notes: tuple[str, ...] = ()
    recording: Recording | None = None
    warnings: tuple[str, ...] = ()

    def __init__(self, rig: Rig, notify: Callable[[str], None]) -> None:
        self.rig = rig
        self.notify = notify
        self._first_tuning = rig.frequency
        for key in ("radio", "gain", "attributes", *FILE_KEYS):
            if getattr(rig, key) not in (None, {}, []) and key not in self.controls:
                notify(Notice("ignored", f"The setting {key!r} has no effect on {rig.address}."))

    @cached_property
    def wiring(self) -> Wiring:
        rig = self.rig
        calibration = rig.calibration if isinstance(rig.calibration, Calibration) else None
        stated = rig.geometry, rig.channels, calibration, rig.conjugate
        return Wiring(*stated, self.provenance, polarity=rig.polarity, sample_times=rig.sample_times)

    def wired(self, block: Frame) -> Frame:
        if is_real(block):  # there is no carrier, so the array is given at the middle of the band
            middle = replace(block, frequency=Band.whole(block).offset)
            return replace(self.wiring(middle, self.settings), frequency=0.0)
        return self.wiring(self.at_antennas(block), self.settings, self.phases_redrawn)

    def at_antennas(self, block: Frame) -> Frame:
        """The block with the frequency that it had before a converter. One that mirrors it turns a retune round."""
        if (frequency := self.rig.antenna_frequency) is None:
            return block
        if block.frequency is not None:
            self._first_tuning = self._first_tuning or block.frequency
            frequency += (block.frequency - self._first_tuning) * (-1 if self.rig.conjugate else 1)
        return replace(block, frequency=frequency)

    @abstractmethod
    def open(self) -> None:
        """Connect, and set the radio as the rig says."""

    @abstractmethod
    def read(self) -> list[Frame]:
        """The next blocks, if any came. Their `start` jumps over lost samples. EOFError ends a finite source."""

    @abstractmethod
    def close(self) -> None:
        """Let go of everything, however far `open` came."""

    def tune(self, rig: Rig) -> None:
        """Take on another rig's frequency, rate, gain and frame length."""
        if (rig.frequency, rig.sample_rate, rig.gain) != (self.rig.frequency, self.rig.sample_rate, self.rig.gain):
            raise InputError(f"{rig.address} has no controls. Set frequency, rate and gain where the samples are made.")
        self.rig = rig

    def pose_at(self, sample: int) -> Pose | None:
        """The station at a position in the stream, if the source itself knows."""
        return None

    def clipping(self, channels: Sequence[int]) -> tuple[str, ...]:
        """The warning for those of the channels in use whose converter reached full scale."""
        used = [channel for channel in channels if self.rig.channels is None or channel in self.rig.channels]
        if not used:
            return ()
        notice = Clipping("clipped", f"The radio clipped on its {listed('channel', used)}. Lower the gain.")
        notice.channels = used
        return (notice,)
