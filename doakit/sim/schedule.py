"""When a transmitter is on the air, and at which frequency."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Transmission(NamedTuple):
    """A source's stay on one frequency: Hz from the carrier, and seconds from the start of the stream."""

    source: int
    offset: float
    bandwidth: float
    begin: float
    end: float


@dataclass(frozen=True)
class Schedule:
    """Times are in samples, and hops in cycles a sample. The hops begin at `start` and run on through pauses.

    A hop of None is not heard.
    """

    start: float | None = None
    on: float | None = None
    off: float | None = None
    hops: tuple[float | None, ...] = ()
    dwell: float | None = None

    def applied(self, signal: np.ndarray, first: int) -> np.ndarray:
        """(..., N) samples of a steady signal that begin at position `first`, keyed and moved in frequency."""
        if self == Schedule():
            return signal
        keyed = np.zeros_like(signal)
        for begin, end, hop in self.stays(first, first + signal.shape[-1]):
            turn = np.exp(2j * np.pi * hop * np.arange(begin, end)) if hop else 1
            keyed[..., begin - first : end - first] = signal[..., begin - first : end - first] * turn
        return keyed

    def stays(self, first: int, stop: int) -> Iterator[tuple[int, int, float]]:
        """The begin, end and hop of each stay between two positions."""
        origin = self.start or 0.0
        if self.on is None:
            keyed = [(first if self.start is None else max(first, round(origin)), stop)]
        elif self.off is None:
            keyed = [(max(first, round(origin)), min(stop, round(origin + self.on)))]
        else:
            keyed = [span[1:] for span in _repeats(origin, self.on + self.off, self.on, first, stop) if span[0] >= 0]
        for begin, end in keyed:
            if self.dwell is not None:
                for n, low, high in _repeats(origin, self.dwell, self.dwell, begin, end):
                    if (hop := self.hops[n % len(self.hops)]) is not None:
                        yield low, high, hop
            elif begin < end:
                yield begin, end, 0.0


def _repeats(origin: float, period: float, length: float, first: int, stop: int) -> Iterator[tuple[int, int, int]]:
    """The number, begin and end of what lies between two positions of a stretch that recurs."""
    for n in range(math.floor((first - origin) / period), math.ceil((stop - origin) / period)):
        begin, end = max(first, round(origin + n * period)), min(stop, round(origin + n * period + length))
        if begin < end:
            yield n, begin, end
