"""Tables with a direction in each row: an element's pattern, an array's response, or the log of a sweep."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from doakit.errors import InputError
from doakit.files.columns import NUMBERINGS, Column, amplitudes, label_columns, paired_columns, with_role
from doakit.files.headings import unit_of, words_of
from doakit.files.layout import Table
from doakit.files.sample_tables import in_numbered_order
from doakit.files.tables import file_and_options, read_table

_ANGLES = {"deg": 1.0, "degree": 1.0, "degrees": 1.0, "°": 1.0, "rad": 180 / np.pi, "radians": 180 / np.pi}
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3}
_FILE = {"file", "filename", "recording", "path"}


@dataclass(frozen=True)
class Directions:
    """Degrees, and what else the rows of a log state: seconds into a recording, or a recording each."""

    azimuth: np.ndarray
    elevation: np.ndarray | None = None
    time: np.ndarray | None = None
    files: Sequence[str] = ()


class _Rows:
    """A table whose columns are taken one by one, by their headings."""

    def __init__(self, spec: str | Path, folder: Path | None = None) -> None:
        self.path, names = file_and_options(spec, folder)
        self.table: Table = read_table(self.path, names, several_columns=True)[0]
        self.columns = label_columns(self.table, self.path)
        azimuth = self.take("azimuth az azim", _ANGLES)
        if azimuth is None and self.columns and "angle" in words_of(self.columns[0].heading):
            azimuth = self.take("angle", _ANGLES)
        if azimuth is None:
            raise InputError(f"{self.path} has no column of numbers headed azimuth. Add that heading.")
        self.azimuth, self.elevation = azimuth, self.take("elevation elev el", _ANGLES)

    def take(self, names: str, units: Mapping[str, float]) -> np.ndarray | None:
        for column in self.columns:
            if not set(names.split()).isdisjoint(words_of(column.heading)):
                self.columns.remove(column)
                unit = unit_of(column.heading.lower(), units, self.path, strict=False)
                return column.values.real * units.get(unit or "", 1.0)
        return None

    def complex_columns(self) -> tuple[list[np.ndarray], list[Column]]:
        """Those that pairs of columns make, and all columns that are left."""
        rest = in_numbered_order([column for column in self.columns if column.role not in ("time", *NUMBERINGS)])
        return [values for values, _, _ in paired_columns(self.table, rest, self.path)], rest


def read_pattern(spec: str | Path, folder: Path | None = None) -> np.ndarray:
    """The rows that `Array.with_pattern` takes."""
    rows = _Rows(spec, folder)
    for column in rows.columns:
        if words_of(column.heading) == ("gain",) and amplitudes(rows.table, column, rows.path)[1] != "dB":
            raise InputError(f"{rows.path}: a gain may be in dB or not. Head the column gain (dB) or amplitude.")
    found, rest = rows.complex_columns()
    found = found or [amplitudes(rows.table, column, rows.path)[0] for column in with_role(rest, "magnitude") or rest]
    if len(found) != 1:
        raise InputError(
            f"{rows.path} must hold one pattern beside its angles: a column headed gain (dB) or amplitude, "
            "and if you like phase (deg)."
        )
    return np.column_stack([rows.azimuth, *([] if rows.elevation is None else [rows.elevation]), found[0]])


def read_responses(spec: str | Path) -> tuple[Directions, np.ndarray, np.ndarray | None]:
    """The directions, the channels' values there, (M, rows), and each row's frequency if the table has it."""
    rows = _Rows(spec)
    frequency = rows.take("frequency freq", _HERTZ)
    found, rest = rows.complex_columns()
    if not found and np.iscomplexobj(rows.table.values):
        found = [column.values for column in rest]
    if len(found) < 2:
        raise InputError(
            f"{rows.path} must hold each channel's value beside the angles: as a complex number, as columns headed "
            "re0, im0, re1, im1, or as gain0 (dB), phase0 (deg) and so on."
        )
    return Directions(rows.azimuth, rows.elevation), np.array(found), frequency


def read_log(spec: str | Path) -> Directions:
    """Where the source was: for each recording, at each time, or simply in turn."""
    rows = _Rows(spec)
    time = rows.take("time t seconds", _SECONDS)
    named = (cells for heading, cells in rows.table.labels.values() if _FILE & set(words_of(heading)))
    files = [str(rows.path.parent / cell) for cell in next(named, ())]
    if not files and any("time" in words_of(heading) for heading, _ in rows.table.labels.values()):
        raise InputError(f"{rows.path}: give each time as a number, in seconds from the start of the recording.")
    return Directions(rows.azimuth, rows.elevation, None if files else time, files)
