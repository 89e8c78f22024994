"""The outcome of synthesis."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from doakit.array import Array
from doakit.errors import InputError
from doakit.files.atomic import write_text
from doakit.files.designs import BEAM_COLUMNS, ELEMENT_COLUMNS, design_document, read_design, write_elements
from doakit.files.text import read_json, read_text
from doakit.shown import Shown


@dataclass(frozen=True, eq=False)
class Design(Shown):
    """An array with its excitations.

    Attributes:
        array: Centred on the origin.
        weights: Complex, (M,). The pattern is Σ wₙ aₙ, with no conjugate.
        metrics: Measured from `array` and `weights` alone, apart from the method's name, seed and proofs.
        history: The method's best cost after each iteration or start. It is not saved.
    """

    array: Array
    weights: np.ndarray
    metrics: dict[str, Any]
    history: np.ndarray = field(default_factory=lambda: np.empty(0), repr=False)

    _view = "design"

    @property
    def misses(self) -> list[str]:
        """A sentence for each demand that is not met."""
        return list(self.metrics.get("misses") or ())

    @property
    def warnings(self) -> list[str]:
        """The misses, and whatever else should be known before the array is built."""
        return [*self.misses, *(self.metrics.get("cautions") or ())]

    def to_dict(self) -> dict[str, Any]:
        return design_document(self.array, self.weights, self.metrics)

    def save(self, path: str | Path) -> None:
        """Write the whole design as .json, or a row for each element as .csv."""
        if check_suffix(path) == ".json":
            write_text(path, json.dumps(self.to_dict(), indent=1, allow_nan=False) + "\n")
        else:
            write_elements(path, self.array, self.weights, self.metrics.get("hardware", {}))

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read a design that was saved as .json."""
        return cls(*read_design(path))


def holds_design(path: Path) -> bool:
    """Whether a file is one that `doakit synth` writes as a design or a table of beams."""
    try:
        if check_suffix(path) == ".csv":
            return read_text(path).startswith((",".join(ELEMENT_COLUMNS), ",".join(BEAM_COLUMNS)))
        return read_json(path).keys() >= {"positions", "weights", "metrics"}
    except InputError:
        return False


def check_suffix(path: str | Path) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in (".json", ".csv"):
        raise InputError(f"Cannot tell in which format to write {path}. End its name in .json or .csv.")
    return suffix
