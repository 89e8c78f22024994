"""The bounded queue between capture and estimation."""

from collections import deque
from dataclasses import replace
from threading import Condition

from doakit.frame import Frame
from doakit.notices import Notice

MAX_BYTES = 64 * 2**20

_LEAST_FRAMES = 3
_MOST_FRAMES = 4096


class FrameQueue:
    """When full it drops its oldest frame, and adds that to the `lost` of the one that then comes first.

    Frames that are dropped before any has been asked for are no loss: the stream just begins later.
    """

    def __init__(self) -> None:
        self._frames: deque[Frame] = deque()
        self._changed = Condition()
        self._dropped = 0
        self._begun = self._ended = False

    def put(self, frame: Frame) -> None:
        room = min(max(_LEAST_FRAMES, MAX_BYTES // frame.samples.nbytes), _MOST_FRAMES)
        with self._changed:
            while len(self._frames) >= room:
                self._dropped += 1 + self._frames.popleft().lost
            self._frames.append(frame)
            self._changed.notify_all()

    def wait_for_room(self, seconds: float) -> bool:
        """For a source that can wait, and so need lose nothing."""
        with self._changed:
            return self._changed.wait_for(lambda: len(self._frames) < _LEAST_FRAMES, seconds)

    def get(self, seconds: float) -> Frame | None:
        """The oldest frame, or None if none came in time. EOFError once the queue has ended and is empty."""
        with self._changed:
            if self._dropped and not self._begun:
                self._frames, self._dropped = deque([self._frames[-1]]), 0
            self._begun = True
            if not self._frames and not self._ended:
                self._changed.wait(seconds)
            if not self._frames:
                if self._ended:
                    raise EOFError
                return None
            frame, dropped, self._dropped = self._frames.popleft(), self._dropped, 0
            self._changed.notify_all()
        if not dropped:
            return frame
        advice = "Frames were dropped because they came faster than they were used. Use longer frames or a lower rate."
        return replace(frame, lost=frame.lost + dropped, warnings=(*frame.warnings, Notice("gap", advice)))

    def peek(self) -> Frame | None:
        with self._changed:
            return self._frames[0] if self._frames else None

    def clear(self) -> None:
        with self._changed:
            self._frames.clear()
            self._dropped = 0

    def end(self) -> None:
        with self._changed:
            self._ended = True
            self._changed.notify_all()
