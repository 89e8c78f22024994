"""Arrays as users name them: a shape such as ula:12:0.5, a design file, or a table of positions."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from doakit.array import Array
from doakit.errors import InputError, look_up
from doakit.files.designs import read_design
from doakit.files.responses import array_from_document
from doakit.files.tables import read_positions
from doakit.files.units import LENGTHS, parse_length
from doakit.response import Response

_FORMS = "ula:12:0.5, uca:5:0.3, uca:5:175mm:cw, ura:3x4:0.5, a design file or a table of positions"
_SHAPE = re.compile(
    r"(?P<shape>ula|uca|ura):(?P<count>\d{1,9})(?:[x×](?P<columns>\d{1,9}))?(?::(?P<size>[^:]+))?(?::(?P<turn>\w+))?"
)
_CLOCKWISE = {"cw": True, "clockwise": True, "ccw": False}


@dataclass(frozen=True, eq=False)
class Geometry:
    """An array whose carrier may not be known yet.

    Attributes:
        positions: (M,), (M, 2) or (M, 3).
        metres: Metres per unit of `positions`, or None where they are in wavelengths.
        frequency: The carrier that a design file states.
        file: The file that the positions came from.
        unit_assumed: Whether that file is a table that names no unit.
        response: That of the elements at `frequency`, if they are not ideal.
    """

    positions: np.ndarray
    metres: float | None = None
    frequency: float | None = None
    file: Path | None = None
    unit_assumed: bool = False
    response: Response | None = None

    @classmethod
    def of(cls, array: Array, file: Path | None = None) -> "Geometry":
        return cls(array.positions, frequency=array.frequency, file=file, response=array.response)

    def __len__(self) -> int:
        return len(self.positions)

    def at(self, frequency: float | None) -> Array:
        if self.metres is None:
            array = Array(self.positions, self.frequency, self.response)
            return array if frequency is None else array.at_frequency(frequency)
        if frequency is None:
            raise InputError(
                "The array is given in metres or a like unit, so it needs the carrier. "
                "Give the frequency, such as --frequency 433.92MHz."
            )
        return Array.from_metres(self.positions * self.metres, frequency)


def load_array(spec: str | Path | ArrayLike, *, frequency: float | None = None, folder: Path | None = None) -> Array:
    """The array that a user names.

    Args:
        spec: `ula:ELEMENTS:SPACING`, `uca:ELEMENTS:RADIUS` (`:cw` appended for clockwise), `ura:ROWSxCOLUMNS:SPACING`,
            a design file, a table of positions (`:mm` or the like appended if it names no unit), or the positions.
            Lengths are in wavelengths unless they carry a unit.
        frequency: The carrier in Hz. Lengths with a unit need it.
        folder: Where a relative path starts from.
    """
    return load_geometry(spec, folder=folder).at(frequency)


def load_geometry(spec: str | Path | ArrayLike, *, folder: Path | None = None) -> Geometry:
    if isinstance(spec, Array | Mapping):
        return Geometry.of(spec if isinstance(spec, Array) else array_from_document(spec))
    if not isinstance(spec, str | Path):
        return Geometry(Array(spec).positions)
    text = str(spec).strip()
    if shape := _SHAPE.fullmatch(re.sub(r"\s", "", text.lower())):
        return _regular(shape)
    name, colon, unit = text.rpartition(":")
    if not colon or unit.lower() not in LENGTHS:
        name, unit = text, ""
    path = Path(folder or "") / Path(name).expanduser()
    if not path.is_file():
        raise InputError(f"The array {text!r} is neither a known shape nor a file. Give {_FORMS}.")
    if path.suffix.lower() == ".json":
        return Geometry.of(read_design(path)[0], path)
    positions, found = read_positions(path, unit.lower() or None)
    return Geometry(positions, LENGTHS[found] if found else None, file=path, unit_assumed=found is None)


def _regular(spec: re.Match[str]) -> Geometry:
    shape, count = spec["shape"], int(spec["count"])
    circle = shape == "uca"
    if (shape == "ura") != bool(spec["columns"]) or (not spec["size"] if circle else spec["turn"]):
        raise InputError(f"Cannot read the array {spec[0]!r}. Give {_FORMS}.")
    size, metres = parse_length(spec["size"] or "0.5")
    if size <= 0:
        raise InputError(f"The {'radius' if circle else 'spacing'} in {spec[0]!r} must be a positive number.")
    if circle:
        unit = Array.circular(count, 1.0, clockwise=look_up(_CLOCKWISE, spec["turn"] or "ccw", "sense of rotation"))
    else:
        unit = Array.linear(count, 1.0) if shape == "ula" else Array.rectangular(count, int(spec["columns"]), 1.0)
    return Geometry(unit.positions * size, metres)
