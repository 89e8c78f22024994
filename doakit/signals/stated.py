"""What a rig states about each channel, as a list or as the text of an option."""

import re
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from doakit.errors import InputError

_SECONDS = {"": 1.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9}


def _items(given: Any) -> list[Any]:
    if isinstance(given, str):
        return [item.strip() for item in given.replace("−", "-").split(",")]
    if not isinstance(given, list | tuple | np.ndarray):
        raise InputError(f"Give a list with a value for each channel; got {given!r}.")
    return np.asarray(given, object).tolist()


def _signs(given: Any) -> list[Any]:
    words = {"+": 1, "+1": 1, "1": 1, "1.0": 1, "-": -1, "-1": -1, "-1.0": -1}
    return [words.get(str(item), item) for item in _items(given)]


def _seconds(given: Any) -> list[float]:
    times = []
    for item in _items(given):
        match = re.fullmatch(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(\D*)", str(item).lower())
        if match is None or match[2] not in _SECONDS:
            raise InputError(f"{item!r} is not a time. Write seconds as 4e-6, or add a unit: ms, us or ns.")
        times.append(float(match[1]) * _SECONDS[match[2]])
    return times


Polarity = Annotated[list[Literal[1, -1]], BeforeValidator(_signs), Field(min_length=2)]
SampleTimes = Annotated[list[float], BeforeValidator(_seconds), Field(min_length=2)]
