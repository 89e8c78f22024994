"""Arrays as users name them: a shape such as ula:12:0.5, a design file, or a table of positions."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from doakit.antennas.patterns import Pattern
from doakit.array import Array, as_xyz
from doakit.errors import InputError, look_up
from doakit.files.designs import read_design
from doakit.files.elements import pattern_from, pattern_keys
from doakit.files.positions import read_positions
from doakit.files.responses import array_from_document, holds_array
from doakit.files.tables import file_and_options
from doakit.files.text import check_format, read_json
from doakit.files.units import LENGTHS, parse_frequency, parse_length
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
        pattern: The elements' pattern, if it was named apart from the positions.
    """

    positions: np.ndarray
    metres: float | None = None
    frequency: float | None = None
    file: Path | None = None
    unit_assumed: bool = False
    response: Response | None = None
    pattern: Pattern | None = None

    @classmethod
    def of(cls, array: Array, file: Path | None = None) -> "Geometry":
        return cls(array.positions, frequency=array.frequency, file=file, response=array.response)

    def __len__(self) -> int:
        return len(self.positions)

    def at(self, frequency: float | None) -> Array:
        if self.pattern is not None:
            plain = replace(self, pattern=None).at(frequency)
            return Array(plain.positions, plain.frequency, replace(plain.response, gains=self.pattern))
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
            a design file, a table of positions, or the positions. What a table leaves open is appended to its name:
            a unit (`:mm`), headings (`:element,x,y`), `:rows` or `:columns`, or a sheet or variable.
            Lengths are in wavelengths unless they carry a unit.
            A pattern may follow, as in `uca:6:0.5+cardioid:2:outward`.
            Or an array file, from `write_array` or `doakit calibrate --sweep`.
        frequency: The carrier in Hz. Lengths with a unit need it.
        folder: Where a relative path starts from.
    """
    return load_geometry(spec, folder=folder).at(frequency)


def load_geometry(spec: str | Path | ArrayLike, *, folder: Path | None = None) -> Geometry:
    if isinstance(spec, Array | Mapping):
        return Geometry.of(spec) if isinstance(spec, Array) else _from_keys(spec, folder)
    if not isinstance(spec, str | Path):
        return Geometry(Array(spec).positions)
    text = str(spec).strip()
    if keys := pattern_keys(text, folder):
        return _from_keys(keys, folder)
    if shape := _SHAPE.fullmatch(re.sub(r"\s", "", text.lower())):
        return _regular(shape)
    path, options = file_and_options(text, folder)
    if not path.is_file():
        raise InputError(f"The array {text!r} is neither a known shape nor a file. Give {_FORMS}.")
    if path.suffix.lower() == ".json":
        if options:
            raise InputError(f"{path} states its own unit. Leave out ':{options[0]}'.")
        return _from_json(path)
    positions, found = read_positions(path, options)
    return Geometry(positions, LENGTHS[found] if found else None, file=path, unit_assumed=found is None)


def _from_json(path: Path) -> Geometry:
    if not holds_array(path):
        return Geometry.of(read_design(path)[0], path)
    check_format(keys := read_json(path), path)
    try:
        return replace(_from_keys(keys, path.parent), file=path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except RecursionError:
        raise InputError(f"{path} names itself for its positions. List them, or name a shape.") from None


def _from_keys(keys: Mapping[str, Any], folder: Path | None) -> Geometry:
    """An array as it is stored, or as a user writes it: positions in any form, and the keys of a pattern."""
    if "response" in keys and "pattern" not in keys:
        return Geometry.of(array_from_document(keys))
    if not {"positions", "pattern"} <= keys.keys():
        raise InputError("An array written as a table needs the keys 'positions' and 'pattern'.")
    geometry = load_geometry(keys["positions"], folder=folder)
    if "frequency" in keys:
        geometry = Geometry.of(geometry.at(parse_frequency(keys["frequency"])), geometry.file)
    if geometry.response is not None and geometry.response.coverage is not None:
        raise InputError("A measured array holds its elements' patterns already. Leave out the pattern.")
    antennas = geometry.positions if geometry.response is None else geometry.response.positions
    return replace(geometry, pattern=pattern_from(keys, as_xyz(antennas), folder))


def _regular(spec: re.Match[str]) -> Geometry:
    shape, count = spec["shape"], int(spec["count"])
    circle = shape == "uca"
    reverse = shape == "ula" and spec["turn"] == "reversed"  # along −y, as KrakenSDR numbers a line
    if (shape == "ura") != bool(spec["columns"]) or (not spec["size"] if circle else spec["turn"] and not reverse):
        raise InputError(f"Cannot read the array {spec[0]!r}. Give {_FORMS}.")
    size, metres = parse_length(spec["size"] or "0.5")
    if size <= 0:
        raise InputError(f"The {'radius' if circle else 'spacing'} in {spec[0]!r} must be a positive number.")
    if circle:
        unit = Array.circular(count, 1.0, clockwise=look_up(_CLOCKWISE, spec["turn"] or "ccw", "sense of rotation"))
    else:
        unit = Array.linear(count, 1.0) if shape == "ula" else Array.rectangular(count, int(spec["columns"]), 1.0)
    return Geometry(unit.positions * (-size if reverse else size), metres)
