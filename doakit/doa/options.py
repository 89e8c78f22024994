"""The estimator's options. This is their only list: every function that takes them passes them on by name."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Self

from numpy.typing import ArrayLike

from doakit.array import Array
from doakit.coupling import coupling_matrix
from doakit.doa.space import Range


@dataclass(frozen=True, eq=False)
class Options:
    """`Estimator` explains each. `own` holds those of a registered method."""

    method: str = "auto"
    sources: int | None = None
    search: Range | None = None
    elevation: bool | Range = False
    forward_backward: bool = False
    smoothing: int | None = None
    coupling: ArrayLike | str | Path | None = None
    noise: Any = None
    counting: str = "auto"
    grid: int | None = None
    threads: int = 1
    own: Mapping[str, Any] = field(default_factory=dict)

    def coupled(self, array: Array) -> Array:
        """The array with `coupling` in its response, at its own frequency."""
        if (coupling := self.coupling) is None:
            return array
        return array.transformed(coupling_matrix(array, coupling) if isinstance(coupling, str | Path) else coupling)

    @classmethod
    def of(cls, **given: Any) -> Self:
        return cls(**{name: given.pop(name) for name in NAMES if name in given}, own=given)


NAMES = tuple(option.name for option in fields(Options) if option.name != "own")
