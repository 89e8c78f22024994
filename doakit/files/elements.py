"""Element patterns as users name them: after an array's name, or as keys of a table in a settings file."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from doakit.antennas.patterns import OUTWARD, SHAPES, Pattern
from doakit.errors import InputError, suggestion
from doakit.files.direction_tables import read_pattern
from doakit.files.tables import file_and_options

_KEYS = ("format", "positions", "frequency", "pattern", "power", "azimuth", "elevation", "roll")
_FACING: dict[str, dict[str, Any]] = {OUTWARD: {"azimuth": OUTWARD}, "up": {"elevation": 90.0}}


def pattern_keys(text: str, folder: Path | None) -> dict[str, Any] | None:
    """The keys that ARRAY+PATTERN:POWER:FACING stands for. None for a plain array, or a file with a + in its name."""
    parts = re.fullmatch(r"(.+)(?<!\de)(?<!:)\+\s*([^+]+)", text)  # not the sign of a number
    if parts is None:
        return None
    path, options = file_and_options(text, folder)
    if path.is_file() and "+" not in "".join(options):
        return None
    keys: dict[str, Any] = {"positions": parts[1]}
    name, _, last = parts[2].rpartition(":")
    if name and last.lower() in _FACING:
        keys |= _FACING[last.lower()]
    else:
        name = parts[2]
    if power := re.fullmatch(r"(.+):([\d.]*\d)", name):
        name, keys["power"] = power[1], float(power[2]) if power[2].count(".") < 2 else power[2]
    return keys | {"pattern": name}


def pattern_from(keys: Mapping[str, Any], positions: np.ndarray, folder: Path | None) -> Pattern:
    """`positions`, (N, 3) in any unit, tell where outward is."""
    for key in keys.keys() - _KEYS:
        raise InputError(f"Unknown key {key!r} of an array. {suggestion(key, _KEYS)}")
    angles = (keys.get(name, 0.0) for name in ("azimuth", "elevation", "roll"))
    shape = keys["pattern"]
    if isinstance(shape, str) and shape.lower() not in SHAPES:
        if file_and_options(shape, folder)[0].is_file():
            shape = read_pattern(shape, folder)
        elif Path(shape).suffix:
            raise InputError(f"There is no pattern file {shape}. Check the path, or choose from {', '.join(SHAPES)}.")
    return Pattern.placed(shape, keys.get("power", 1.0), positions, *angles)
