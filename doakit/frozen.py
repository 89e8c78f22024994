"""Equality for frozen dataclasses that hold NumPy arrays."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class ByValue:
    """Instances with equal fields are equal and hash alike. Subclasses are dataclasses with `eq=False`."""

    @cached_property
    def _value(self) -> tuple[object, ...]:
        return tuple(_hashable(getattr(self, field.name)) for field in fields(self))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self._value == other._value

    def __hash__(self) -> int:
        return hash(self._value)


def _hashable(value: object) -> object:
    return (value.shape, (value + 0.0).tobytes()) if isinstance(value, np.ndarray) else value  # −0 + 0 is 0
