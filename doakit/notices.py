"""Warnings, and keeping one that recurs with every frame from flooding the screen."""

import re
from time import monotonic
from typing import Self

_REPEAT_SECONDS = 10.0
_MOST_REMEMBERED = 1000


class Notice(str):
    """A warning: a sentence, with a `kind` for programs to test. The wording may change; the kind does not."""

    kind: str

    def __new__(cls, kind: str, text: str) -> Self:
        notice = super().__new__(cls, text)
        notice.kind = kind
        return notice

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.kind, str(self)


def kind_of(warning: str) -> str:
    """A warning that a user's own code put into a frame may be a plain string."""
    return getattr(warning, "kind", "other")


def gist(message: str) -> Notice:
    """A warning without the figures that change from frame to frame, by which its repeats are known."""
    measured = r"(?:[-−]?\d[\d,]*\.\d+°?(?:, | or )?)+"
    counted = r"\d[\d,]*(?= (?:of \d+ )?(?:samples|bytes))|(?<=sample )\d+"
    return Notice(kind_of(message), re.sub(f"{measured}|{counted}", "…", message))


class Repeats:
    def __init__(self) -> None:
        self._told: dict[str, float] = {}

    def is_news(self, message: str) -> bool:
        """False if the same was said in the last ten seconds, its figures aside."""
        said, now = gist(message), monotonic()
        if now < self._told.get(said, 0.0):
            return False
        if len(self._told) > _MOST_REMEMBERED:
            self._told.clear()
        self._told[said] = now + _REPEAT_SECONDS
        return True
