"""Cutting blocks of any length into frames that span no gap and no retune."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from time import time
from typing import NamedTuple

import numpy as np

from doakit.frame import Frame
from doakit.notices import Notice

GAP = Notice("gap", "Samples are missing from the stream. They are counted as lost frames.")


def frame_for_signals(sample_rate: float | None) -> int:
    """A frame that is long enough to part narrow channels, and lasts no more than half a second."""
    return 1 << min(max(int((sample_rate or 2e6) / 2).bit_length() - 1, 10), 19)


class Framer:
    """Numbers the samples without ever going back, and counts what is missing in frames, rounded up."""

    def __init__(self, start: int = 0) -> None:
        self._parts: list[Frame] = []
        self._gathered = 0
        self._last: Frame | None = None
        self._end = start  # position after the last block
        self._shift = 0  # from the source's positions to ours
        self._missing = 0
        self._break: tuple[float, bool] | None = None

    def interrupt(self, seconds: float = 0.0, *, loss: bool = True) -> None:
        """The next block does not follow the last, whatever its position says."""
        self._break = (seconds, loss)

    def push(self, block: Frame, size: int | None) -> list[Frame]:
        """The frames that a block completes. Without a size, the block is the frame."""
        if not block.length:
            return []
        self._place(block)
        size, ended, frames, used = size or block.length, block.time or time(), [], 0
        while self._gathered + block.length - used >= size:
            count = size - self._gathered
            samples, warnings = block.samples[:, used : used + count], block.warnings
            if self._parts:
                samples = np.concatenate([*(part.samples for part in self._parts), samples], axis=1)
                warnings = tuple(dict.fromkeys(text for part in (*self._parts, block) for text in part.warnings))
            used += count
            start, lost = self._end - block.length + used - size, -(-self._missing // size)
            at = ended - (block.length - used) / block.sample_rate if block.time and block.sample_rate else ended
            tuning = block.sample_rate, block.frequency, block.array
            frames.append(Frame(samples, *tuning, start, at, lost, warnings, block.attitude))
            self._parts, self._gathered, self._missing = [], 0, 0
        if used < block.length:
            self._parts.append(Frame(block.samples[:, used:], warnings=block.warnings))
            self._gathered += block.length - used
        return frames

    def _place(self, block: Frame) -> None:
        last, gap, loss = self._last, block.start + self._shift - self._end, True
        if last is None:
            gap, loss = 0, False
        elif self._break is not None or gap < 0:
            seconds, loss = self._break or (0.0, True)
            gap = max(1, round(seconds * (block.sample_rate or 0)))
        retuned = last is not None and last.tuning != block.tuning
        if gap or retuned:
            self._missing += (gap + self._gathered) * (loss and not (retuned and self._break is None))
            self._parts, self._gathered = [], 0
        self._shift = self._end + gap - block.start
        self._last, self._break, self._end = block, None, self._end + gap + block.length


class Part(NamedTuple):
    """Samples that belong to a `whole` which is too long to hold. The `last` part, which may be empty, ends it."""

    frame: Frame | None
    whole: object
    last: bool


def by_tuning(blocks: Iterable[Frame]) -> Iterator[Part]:
    """All blocks of one frequency, rate, array and attitude make a whole."""
    tunings: dict[object, None] = {}
    for block in blocks:
        tunings[block.tuning] = None
        yield Part(block, block.tuning, False)
    yield from (Part(None, tuning, True) for tuning in tunings)


def in_parts(blocks: Iterable[Frame], size: int) -> Iterator[Part]:
    """Each `size` samples make a whole. One that a gap or a retune cuts short is never ended."""
    tuning, end = None, 0
    for block in blocks:
        if block.lost or block.tuning != tuning:
            tuning, end = block.tuning, block.start + size
        while block.length:
            count = max(end - block.start, 0)
            yield Part(replace(block, samples=block.samples[:, :count]) if count else None, end, count <= block.length)
            end += size * (count <= block.length)
            block = replace(block, samples=block.samples[:, count:], start=block.start + count, lost=0)
