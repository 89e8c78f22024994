"""Where a recording's samples came from, and what has been done to them since."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

from doakit.errors import InputError
from doakit.notices import Notice


class Recorded(Notice):
    """A warning that a recording kept from its source, whose own words are `original`."""

    original: str

    def __new__(cls, kind: str, text: str) -> Self:
        notice = super().__new__(cls, kind, f"While recording: {text}")
        notice.original = text
        return notice

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.kind, self.original


@dataclass(frozen=True)
class Provenance:
    """`channels` is the radio's number for each row, if they were picked, and `polarity` the sign that it was given."""

    simulated: bool = False
    calibrated: bool = False
    conjugated: bool = False
    channels: Sequence[int] | None = None
    polarity: Sequence[int] | None = None
    synchronised: bool = False

    @classmethod
    def from_sigmf(cls, top: Mapping[str, Any], count: int) -> Self:
        flags = [top.get(f"doakit:{name}") is True for name in ("simulated", "calibrated", "conjugated")]
        channels = top.get("doakit:channels")
        if channels is not None and [type(channel) for channel in channels] != [int] * count:
            raise InputError(f"doakit:channels must list {count} channel numbers; got {channels!r}.")
        polarity = top.get("doakit:polarity")
        if polarity is not None and [sign in (1, -1) for sign in polarity] != [True] * count:
            raise InputError(f"doakit:polarity must list {count} signs, each 1 or -1; got {polarity!r}.")
        return cls(flags[0], flags[1], flags[2], channels, polarity, top.get("doakit:synchronised") is True)

    def to_sigmf(self) -> dict[str, Any]:
        return {f"doakit:{name}": value for name, value in asdict(self).items() if value}

    def still_to_pick(self, channels: Sequence[int] | None) -> list[int] | None:
        """The rows to take for a channel list: None if it is the one that the samples were recorded with."""
        return None if channels is None or list(channels) == self.channels else list(channels)

    def not_repeated(
        self, *, channels: Sequence[int] | None = None, calibrate: bool = False, conjugate: bool = False
    ) -> tuple[str, ...]:
        """A remark on the steps that are asked for and have been taken already."""
        steps = {
            "channel map": channels is not None and self.still_to_pick(channels) is None,
            "calibration": calibrate and self.calibrated,
            "conjugation": conjugate and self.conjugated,
        }
        done = ", ".join(step for step, taken in steps.items() if taken)
        return (f"Applied while recording, so not applied again: {done}.",) if done else ()

    def picked(self, rows: Sequence[int] | None) -> Self:
        if rows is None:
            return self
        channels = [self.channels[row] if self.channels else row for row in rows]
        return replace(self, channels=channels, polarity=self.polarity and [self.polarity[row] for row in rows])
