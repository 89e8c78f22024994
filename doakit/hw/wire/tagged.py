"""GNU Radio's samples with the tag header, whose offsets reveal vector length, drops and where snapshots begin."""

import math
from collections import Counter
from itertools import pairwise

import numpy as np

from doakit.errors import InputError
from doakit.frame import Frame
from doakit.hw.wire import Damaged, complex_samples, tags, wrong_count
from doakit.hw.wire.layout import ENOUGH, CountCheck

_MESSAGES_TO_LEARN = 6
_SETTINGS = {"rx_freq": "frequency", "rx_rate": "sample_rate"}
_TIME_SLACK = 1.5  # samples; a resampler rounds the position of a tag
_LONGEST_GAP = 3600.0  # seconds; beyond it the clock was set


class TaggedStream:
    """`channels` may be None if the items are vectors. `check` tests the count of interleaved channels on the data.

    `frequency` and `sample_rate` hold until a tag says otherwise.
    """

    def __init__(self, channels: int | None, check: bool, frequency: float | None, sample_rate: float | None) -> None:
        self._channels, self._check = channels, check
        self._item: int | None = None  # samples in an item
        self._unsorted: list[tuple[tags.Message, np.ndarray]] = []
        self._count_check: CountCheck | None = None
        self._unchecked: list[Frame] = []
        self._carry = np.empty(0, np.complex64)
        self._next = 0  # index of the next sample, all channels counted
        self._settings = {"frequency": frequency, "sample_rate": sample_rate}
        self._clock: tuple[int, tags.Tag] | None = None  # the last rx_time, and its snapshot
        self._skipped = 0  # snapshots that the radio lost, which the offsets do not count

    def feed(self, body: memoryview) -> list[Frame]:
        message = tags.parse(body)
        samples = complex_samples(message.payload)
        if self._item is not None and message.offset * self._item < self._next:
            self._item, self._next, self._clock = None, 0, None  # the flowgraph began again, perhaps with other vectors
        if self._item is not None:
            return self._checked(self._block(message, samples, self._item))
        self._unsorted.append((message, samples))
        return self._learn(patient=True)

    def skip(self) -> None:
        """The next offset shows what is missing."""

    def flush(self) -> list[Frame]:
        return (self._learn(patient=False) if self._item is None else []) + self._checked([], patient=False)

    def _learn(self, patient: bool) -> list[Frame]:
        """Find the vector length: samples in a message over the step of the offset. A drop makes it seem shorter."""
        ratios = Counter(
            len(samples) / (later.offset - message.offset)
            for (message, samples), (later, _) in pairwise(self._unsorted)
            if later.offset > message.offset
        )
        item = int(max((ratio for ratio in ratios if ratio.is_integer()), default=0))
        if item != self._channels and patient and len(self._unsorted) < _MESSAGES_TO_LEARN:
            return []
        if not item:
            if len(self._unsorted) < _MESSAGES_TO_LEARN:
                return []
            self._unsorted.clear()
            raise Damaged("A run of messages has offsets that do not fit its sizes, so it is not complex64.")
        if item > 1 and self._channels not in (None, item):
            raise wrong_count(item, self._channels or 0)
        if item == 1 and self._channels is None:
            raise InputError("Interleaved samples do not say how many channels they hold. Give --channel-count.")
        self._item, self._channels = item, self._channels or item
        self._count_check = CountCheck(self._channels) if item == 1 and self._check else None
        held, self._unsorted = self._unsorted, []
        whole = [(message, samples) for message, samples in held if len(samples) % item == 0]
        return self._checked([block for message, samples in whole for block in self._block(message, samples, item)])

    def _block(self, message: tags.Message, samples: np.ndarray, item: int) -> list[Frame]:
        channels = self._channels or item
        if len(samples) % item:
            raise Damaged(f"A message is truncated: its {len(samples):,} samples are not whole vectors of {item}.")
        first = begin = message.offset * item
        if first == self._next and len(self._carry):
            samples, first = np.concatenate([self._carry, samples]), first - len(self._carry)
        self._next = first + len(samples)
        for tag in message.tags:
            name = _SETTINGS.get(tag.key)
            if name and 0 < tag.value < math.inf and tag.value != self._settings[name]:
                if name == "sample_rate" and self._settings[name] is not None:
                    self._clock = None
                self._settings[name] = tag.value
                begin = max(begin, tag.item * item)  # what precedes the tag belongs to the old setting
        start = -(-(first if begin == message.offset * item else begin) // channels)
        samples = samples[start * channels - first :]
        whole = len(samples) // channels * channels
        self._carry = samples[whole:]
        return self._cut_at_gaps(samples[:whole].reshape(-1, channels).T, start, message.tags, item)

    def _cut_at_gaps(self, samples: np.ndarray, start: int, found: list[tags.Tag], item: int) -> list[Frame]:
        rate, frequency = self._settings["sample_rate"], self._settings["frequency"]
        blocks = []
        for tag in sorted(tag for tag in found if tag.key == "rx_time"):
            snapshot = tag.item * item // len(samples)
            if missing := self._missing_before(snapshot, tag):
                before, samples = np.split(samples, [max(0, snapshot - start)], axis=1)
                blocks.append(Frame(before, rate, frequency, start=start + self._skipped))
                start, self._skipped = start + before.shape[1], self._skipped + missing
        blocks.append(Frame(samples, rate, frequency, start=start + self._skipped))
        return [block for block in blocks if block.length]

    def _missing_before(self, snapshot: int, time: tags.Tag) -> int:
        """How far the radio's clock has run ahead of the samples. A gap of unknown length counts as one sample."""
        last, self._clock = self._clock, (snapshot, time)
        if last is None or last[0] == snapshot:  # each channel brings its own copy of a tag
            return 0
        seconds = (time.value - last[1].value) + (time.fraction - last[1].fraction)
        if (rate := self._settings["sample_rate"]) is None:
            return 1
        missing = seconds * rate - (snapshot - last[0])
        if abs(missing) < _TIME_SLACK:
            return 0
        return round(missing) if 0 < missing < _LONGEST_GAP * rate else 1

    def _checked(self, blocks: list[Frame], patient: bool = True) -> list[Frame]:
        if self._count_check is None or self._count_check.confirmed:
            return blocks
        self._unchecked += blocks
        if not self._unchecked or (patient and sum(block.length for block in self._unchecked) < ENOUGH):
            return []
        blocks, self._unchecked = self._unchecked, []
        self._count_check(np.concatenate([block.samples.T.ravel() for block in blocks]))
        return blocks
