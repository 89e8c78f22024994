"""Recordings and scenarios in a radio's place: as fast as they are read, or at their sample rate."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from time import monotonic, sleep
from typing import Any

from doakit.errors import InputError
from doakit.files import open_recording
from doakit.files.provenance import Recorded
from doakit.files.recording import ChannelCountError, Recording
from doakit.files.units import format_frequency
from doakit.frame import Frame
from doakit.hw.links.base import DEFAULT_FRAME, PATIENCE, Link
from doakit.hw.pacing import Pacer
from doakit.hw.rig import FILE_KEYS, Rig
from doakit.notices import Notice
from doakit.pose import Pose
from doakit.signals.framing import frame_for_signals


class _Replay(Link):
    timeout = float("inf")

    def __init__(self, rig: Rig, notify: Callable[[str], None]) -> None:
        super().__init__(rig, notify)
        self.waits = not rig.realtime

    @abstractmethod
    def _blocks(self) -> Iterator[Frame]: ...

    def open(self) -> None:
        self._reads = self._paced() if self.rig.realtime else ([block] for block in self._blocks())

    def close(self) -> None:
        """Nothing is held open."""

    def read(self) -> list[Frame]:
        try:
            return next(self._reads)
        except StopIteration:
            raise EOFError from None

    def _paced(self) -> Iterator[list[Frame]]:
        pacer = Pacer()
        for block in self._blocks():
            if block.sample_rate is None:
                raise InputError(f"{self.rig.address} does not give its sample rate. Add --sample-rate to pace it.")
            step = max(1, min(self.rig.frame or self.frame or DEFAULT_FRAME, round(block.sample_rate * PATIENCE)))
            for first in range(0, block.length, step):
                piece = replace(block, samples=block.samples[:, first : first + step], start=block.start + first)
                due = monotonic() + pacer.delay(piece.length, block.sample_rate)
                while due - monotonic() > 2 * PATIENCE:
                    sleep(PATIENCE)
                    yield []
                sleep(max(0.0, due - monotonic()))
                yield [piece]


class RecordingLink(_Replay):
    controls = FILE_KEYS
    recording: Recording

    def __init__(self, rig: Rig, notify: Callable[[str], None]) -> None:
        super().__init__(rig, notify)
        self.recording = recording = _opened(rig)
        content = "a covariance matrix"
        if recording.covariance is None or rig.frame:
            recording.check_frame(rig.frame)
            usual = frame_for_signals(recording.sample_rate) if rig.signals else DEFAULT_FRAME
            self.frame = min(recording.frame_length or usual, max(part.length for part in recording.stretches))
            content = f"{recording.length} sample{'s' * (recording.length > 1)}"
            if rig.snapshots is not None:
                raise InputError(f"{rig.address} holds samples, which need no counting. Leave out --snapshots.")
        self.provenance = recording.provenance
        skipped = self.provenance.not_repeated(
            channels=rig.channels, calibrate=rig.calibration is not None, conjugate=rig.conjugate
        )
        carrier = f" at {format_frequency(recording.frequency)}" if recording.frequency else ""
        summary = f"{rig.address}: {recording.channels} channels, {content}{carrier}{_geometry(recording, rig)}"
        self.notes = (*recording.notes, *skipped, summary)
        if recording.trail.moves and rig.frame is None:
            self.rig = rig.changed(frame=self.frame)
            self.notes += (f"The station moves, so each frame of {self.frame} samples is taken alone.",)
        self._kept = tuple(warning for warning in recording.warnings if isinstance(warning, Recorded))
        self.warnings = tuple(warning for warning in recording.warnings if warning not in self._kept)
        if rig.frequency and rig.array and rig.array.unit_assumed:
            text = f"{rig.array.file} names no unit, so it is read as wavelengths. For metres, give {rig.array.file}:m."
            self.warnings += (Notice("unit", text),)
        for warning in self.warnings:
            notify(warning)

    def _blocks(self) -> Iterator[Frame]:
        return (replace(block, warnings=self._kept + block.warnings) for block in self.recording.blocks(with_nan=True))

    def pose_at(self, sample: int) -> Pose | None:
        return self.recording.trail.at(sample)


def _geometry(recording: Recording, rig: Rig) -> str:
    if recording.array is None:
        return ""
    if rig.array is not None:
        return "; its own positions are ignored for the given array"
    return f"; its own {len(recording.array)} positions, aperture {recording.array.aperture:.4g} wavelengths"


def _is_wav(rig: Rig) -> bool:
    return rig.address.lower().endswith(".wav") and rig.raw is None


def _opened(rig: Rig) -> Recording:
    """The file has as many channels as the array has elements, unless it says otherwise and some are picked from it."""
    layout = rig.layout or ("covariance" if rig.snapshots else None)
    options: dict[str, Any] = {"variables": rig.variables, "raw": rig.raw, "layout": layout, "pairs": rig.pairs}
    options |= {"captures": rig.captures, "real": rig.speed is not None and not rig.frequency and _is_wav(rig)}
    read = partial(
        open_recording, rig.files or rig.address, **options, frequency=rig.frequency, sample_rate=rig.sample_rate
    )
    expected = rig.channel_count or (len(rig.array) if rig.array else None)
    if rig.channels is None:
        return read(channels=expected)
    if expected and max(rig.channels) < expected:
        with suppress(ChannelCountError):  # a recording may hold only the listed channels of the rig's radio
            return read(channels=expected)
    return read()


class ScenarioLink(_Replay):
    def __init__(self, rig: Rig, notify: Callable[[str], None]) -> None:
        from doakit.sim import Simulator, load_scenario

        super().__init__(rig, notify)
        scenario = load_scenario(rig.address)
        self._first_tuning = rig.carrier  # a scenario has no converter
        for name, value in (("frequency", rig.carrier), ("sample_rate", rig.sample_rate)):
            if value is not None:
                scenario = scenario.replace(**{name: value})
        self._simulator = Simulator(scenario)
        self.frame = scenario.samples

    def _blocks(self) -> Iterator[Frame]:
        while True:
            yield self._simulator.frame(self.rig.frame)

    def pose_at(self, sample: int) -> Pose | None:
        return self._simulator.pose_at(sample)
