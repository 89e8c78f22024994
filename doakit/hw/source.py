"""One way to read every source of samples."""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from time import monotonic
from typing import Any, Self

from doakit.errors import DeviceError
from doakit.files.provenance import Provenance
from doakit.files.recording import without_nan
from doakit.frame import Frame
from doakit.hw.capture import Capture
from doakit.hw.links import kind_of
from doakit.hw.links.base import PATIENCE
from doakit.hw.navigation import Navigator
from doakit.hw.rig import Rig, load_rig
from doakit.signals.calibration import Calibration, RadioSettings
from doakit.signals.framing import GAP, Framer, frame_for_signals

_TUNING_SECONDS = 60.0


class Source:
    """An iterator of frames and a context manager, made by `open_source`. Capture begins when a frame is asked for.

    Frames are in element order, calibrated, and carry the geometry if it is known.

    Attributes:
        lost: Frames lost so far, in the radio, on the way or in the queue.
        notes: How a recording is read: what was chosen, and what is not applied to it again.
        recording: The opened file, if the source is one, and `warnings` what is wrong with it as a whole.
        waits: Whether the source waits for its reader, as a file does, so that no frame is lost.
    """

    def __init__(self, rig: Rig, notify: Callable[[str], None]) -> None:
        self.lost = 0
        self._capture = Capture(rig, notify)
        link = self._capture.link
        self.notes, self.recording, self.warnings, self.waits = link.notes, link.recording, link.warnings, link.waits
        self._framer = Framer(link.recording.stretches[0].start if link.recording else 0)
        self._cut = deque[Frame]()
        frames = self._on_demand(framed=True) if link.waits else self._captured()
        self._frames = map(self._synchronised, frames if link.recording is None else without_nan(frames))
        self._placed = Navigator(link, notify)

    @property
    def provenance(self) -> Provenance:
        """What has been done to the frames, for `SigmfWriter` to store."""
        return self._capture.link.wiring.provenance

    @property
    def rig(self) -> Rig:
        return self._capture.link.rig

    @property
    def settings(self) -> RadioSettings:
        """What the radio is set to, as last read back from it."""
        return self._capture.link.settings

    @property
    def tunable(self) -> bool:
        """Whether `tune` can set its frequency and gain."""
        return "gain" in self._capture.link.controls

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Frame:
        frame = next(self._frames)
        self.lost += frame.lost
        return self._placed(frame)

    def blocks(self) -> Iterator[Frame]:
        """In place of the frames, every sample of a recording, in blocks of a few megabytes."""
        return map(self._placed, map(self._synchronised, without_nan(self._on_demand(framed=False))))

    def covariance(self) -> Frame:
        """In place of the frames, the matrix that a recording holds, as the samples of one frame."""
        assert self.recording is not None
        assert self.recording.covariance is not None
        matrix = Frame(self.recording.covariance, frequency=self.recording.frequency, array=self.recording.array)
        return self._placed(self._capture.link.wiring.covariance(self._capture.link.at_antennas(matrix)))

    def preview(self) -> Frame | None:
        """Begin the capture of a live source, and give its next frame, if one has come, without taking it."""
        return self._started().queue.peek()

    def _synchronised(self, frame: Frame) -> Frame:
        return self._capture.link.wiring.synchronised(frame, self.rig.offset)

    def _on_demand(self, framed: bool) -> Iterator[Frame]:
        link = self._capture.link
        link.open()
        with suppress(EOFError):
            while not self._capture.stopping:
                if self._cut:
                    frame = self._cut.popleft()
                    yield replace(frame, warnings=(GAP,)) if frame.lost and framed and not frame.warnings else frame
                    continue
                for block in link.read():
                    self._cut += self._framer.push(link.wired(block), link.rig.frame or link.frame if framed else None)

    def _captured(self) -> Iterator[Frame]:
        capture = self._started()
        with suppress(EOFError):
            while not capture.stopping:
                if (frame := capture.queue.get(PATIENCE)) is not None:
                    yield frame
        if capture.error is not None and not capture.stopping:
            raise capture.error

    def tune(
        self,
        *,
        frequency: float | str | None = None,
        sample_rate: float | str | None = None,
        gain: float | list[float] | None = None,
        frame: int | None = None,
    ) -> None:
        """Change settings while running. The next frame has them, and holds no sample from before."""
        rig = self.rig.changed(frequency=frequency, sample_rate=sample_rate, gain=gain, frame=frame)
        if self.waits:
            self._capture.link.tune(rig)
            self._framer.interrupt(loss=False)
            self._cut.clear()
            return
        capture, done, deadline = self._started(), Future[None](), monotonic() + _TUNING_SECONDS
        capture.request = rig, done
        while not wait([done], PATIENCE).done:
            if not capture.is_alive() or monotonic() > deadline:
                capture.request = None
                raise capture.error or DeviceError(f"Cannot tune {rig.address}, which is not delivering samples.")
        done.result()

    def stop(self) -> None:
        """End the iteration. Safe in a signal handler or another thread."""
        self._capture.stopping = True

    def close(self) -> None:
        """Stop, and let go of the radio."""
        self._capture.finish()
        self._placed.close()

    def _started(self) -> Capture:
        if self._capture.ident is None and not self._capture.stopping:
            self._capture.start()
        return self._capture


def open_source(
    source: str | Path | Rig | list[str], *, notify: Callable[[str], None] | None = None, **settings: Any
) -> Source:
    """Open a radio, a ZeroMQ sender, a recording or a scenario.

    Args:
        source: tcp://HOST:PORT, a libiio URI, kraken://HOST, kraken2://HOST, a rig file, a scenario, a recording, or
            a list of one file a channel.
        notify: Is told of trouble as it happens, such as a lost link, from another thread. By default it is logged.
        settings: Any keys of a rig file, such as `array`, `radio`, `frequency`, `gain`, `frame` or `calibration`.
            They replace those of the file; None is ignored, and an unknown key is an error.
    """
    rig = load_rig(source, **settings)
    if isinstance(rig.calibration, Path):
        rig = rig.changed(calibration=Calibration.load(rig.calibration))
    if rig.signals and rig.frame is None and kind_of(rig.address) not in ("scenario", "recording", "kraken"):
        rig = rig.changed(frame=frame_for_signals(rig.sample_rate))
    return Source(rig, notify or logging.getLogger("doakit").warning)
