"""GNU Radio's samples without a header: nothing gives the channel count, the start of a snapshot, or a drop.

So the samples are examined before they are passed on. While every message holds whole snapshots, a look now and then
suffices. Once one does not, a lost or truncated message can turn the channels round at any time. Each piece is then
examined, and held back until the next one shows that nothing slipped in between.
"""

import math
from collections.abc import Callable
from time import monotonic

import numpy as np

from doakit.frame import Frame
from doakit.hw.wire import Damaged, complex_samples
from doakit.hw.wire.layout import ENOUGH, RECHECK_SECONDS, CountCheck, find_alignment
from doakit.notices import Notice

_WHOLE_AGAIN = 32  # whole messages after which a single odd one counts as an accident
_LARGEST_POWER = 1e30
_REMEDY = "Send vectors or turn on Pass Tags; --no-layout-check trusts the messages as they come."


class BareStream:
    def __init__(self, channels: int, check: bool, steering: np.ndarray | None, notify: Callable[[str], None]) -> None:
        self._channels, self._check, self._steering, self._notify = channels, check, steering, notify
        self._count_check = CountCheck(channels)
        self._pending: list[np.ndarray] = []
        self._gathered = 0
        self._held: list[Frame] = []
        self._position = 0
        self._unit = 0  # greatest common divisor of the messages' lengths
        self._odd_messages = self._whole_run = 0
        self._split = False
        self._trusted_until = 0.0
        self._warnings: tuple[str, ...] = ()

    def feed(self, body: memoryview) -> list[Frame]:
        samples = complex_samples(body)
        odd = len(samples) % self._channels != 0
        if not self._check:
            if odd:
                raise Damaged(f"A message is truncated or split: {self._describe(samples)}.")
            return [self._block(samples)]
        self._unit = math.gcd(self._unit, len(samples))
        self._odd_messages, self._whole_run = self._odd_messages + odd, 0 if odd else self._whole_run + 1
        if odd and self._odd_messages == 1:
            self._notify(
                Notice(
                    "layout",
                    f"A message is truncated or splits a snapshot: {self._describe(samples)}. "
                    "The order of the channels is now checked on the samples themselves.",
                )
            )
        self._split |= odd
        if not self._split and not self._pending and self._count_check.confirmed and monotonic() < self._trusted_until:
            return [self._block(samples)]
        self._pending.append(samples)
        self._gathered += len(samples)
        return self._examine() if self._gathered >= ENOUGH * self._channels else []

    def skip(self) -> None:
        self._position += 1 + self._gathered // self._channels
        self._pending, self._gathered, self._trusted_until = [], 0, 0.0

    def flush(self) -> list[Frame]:
        if self._split and self._gathered < 64 * self._channels:  # too few to judge, and too few to do harm
            blocks = [self._block(self._take())] if self._held and self._gathered >= self._channels else []
        else:
            blocks = self._examine() if self._pending else []
            blocks, self._held = blocks + self._held, []
        held, self._held = self._held, []
        return held + blocks

    def _describe(self, samples: np.ndarray) -> str:
        return f"its {len(samples):,} samples do not divide into {self._channels} channels"

    def _take(self) -> np.ndarray:
        """The whole snapshots that have gathered. The rest stays."""
        samples = self._pending[0] if len(self._pending) == 1 else np.concatenate(self._pending)
        self._gathered = len(samples) % self._channels
        whole = len(samples) - self._gathered
        self._pending = [samples[whole:]] if self._gathered else []
        return samples[:whole]

    def _block(self, samples: np.ndarray) -> Frame:
        block = Frame(samples.reshape(-1, self._channels).T, start=self._position, warnings=self._warnings)
        self._position += block.length
        return block

    def _examine(self) -> list[Frame]:
        samples = self._take()
        with np.errstate(all="ignore"):
            sane = abs(np.vdot(samples, samples)) < _LARGEST_POWER
        if not sane:
            self._held = []
            raise Damaged("A message holds NaN or absurd values, so it is probably not complex64.")
        self._count_check(samples, message_unit=self._unit)
        return self._examine_split(samples) if self._split else self._examine_whole(samples)

    def _examine_whole(self, samples: np.ndarray) -> list[Frame]:
        if monotonic() < self._trusted_until:
            return [self._block(samples)]
        alignment = find_alignment(samples, self._channels, self._steering)
        if alignment.by_rank:
            # Channels that lag by one sample look the same, so the order is not mended on this evidence alone.
            self._notify(
                Notice("layout", f"The messages seem to begin in the middle of a snapshot, and are dropped. {_REMEDY}")
            )
            self._block(samples)
            return []
        self._warnings = ()
        if alignment.by_geometry:
            self._warnings = (
                Notice(
                    "layout",
                    f"The signal would fit the array better if channel {alignment.by_geometry} came first. "
                    "Check the order of the cables, and that messages begin with a snapshot.",
                ),
            )
        self._trusted_until = monotonic() + RECHECK_SECONDS if alignment.signal else 0.0
        return [self._block(samples)]

    def _examine_split(self, samples: np.ndarray) -> list[Frame]:
        alignment = find_alignment(samples, self._channels, self._steering)
        skip = alignment.by_geometry if alignment.by_rank is None else alignment.by_rank
        unverified = (Notice("layout", "No signal is strong enough to confirm the order of the interleaved channels."),)
        self._warnings = () if alignment.signal else unverified
        block = self._block(samples)
        if skip == 0 or not alignment.signal:
            released, self._held = self._held, [block]
            if skip == 0 and self._odd_messages == 1 and self._whole_run >= _WHOLE_AGAIN and not self._pending:
                released, self._held, self._split, self._odd_messages = released + self._held, [], False, 0
            return released
        self._held = []
        if skip is None:
            self._notify(
                Notice("layout", f"The samples do not show where a snapshot begins, and are dropped. {_REMEDY}")
            )
            return []
        self._notify(
            Notice(
                "layout",
                "The channels slipped after a truncated or lost message. "
                "That stretch is dropped, and they are realigned.",
            )
        )
        rest = np.concatenate([samples[len(samples) - self._channels + skip :], *self._pending])
        rest = rest[len(rest) // self._channels * self._channels :]
        self._pending, self._gathered = [rest] if len(rest) else [], len(rest)
        return []
