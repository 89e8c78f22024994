"""The numbers in a table's cells: 1+2i, (1+2j), 1.5D+03, decimal commas and grouped thousands."""

import re
from pathlib import Path

import numpy as np

from doakit.errors import InputError

MAGNITUDE = r"(?:(?:\d{1,3}(?:[ ']\d{3})+|\d+|[.,]\d+)(?:[.,]\d*)*(?:[ed][+-]?\d+)?|nan|inf)"
NUMBER = re.compile(rf"'?\(?\s*[+-]?{MAGNITUDE}(?:\s*[+-]\s*[+-]?(?:{MAGNITUDE}\*?)?[ij]|[ij])?\s*\)?", re.I)

_WITH_UNIT = re.compile(rf"[+-]?{MAGNITUDE}\s*(?:[ckmμ]?m|in|ft|λ|deg|°|rad|db|%)", re.I)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-"}

Row = tuple[int, list[str]]  # a line's number and its cells


def is_quantity(cell: str) -> bool:
    """Whether a cell is a number, even with a unit or a stray bracket. Such a cell must not pass for a name."""
    return bool(NUMBER.fullmatch(cell.strip("[]{}")) or _WITH_UNIT.fullmatch(cell))


def parse_cells(rows: list[Row], path: str | Path, mark: str) -> np.ndarray:
    """(rows, columns), complex only if a cell is so. NaN where a cell is empty."""
    values = np.empty((len(rows), len(rows[0][1])), dtype=complex)
    for row, (number, cells) in enumerate(rows):
        for column, cell in enumerate(cells):
            try:
                values[row, column] = _number(cell.lower(), mark)
            except ValueError:
                remedy = "Mend it, or start the line with # if it is a comment."
                if _WITH_UNIT.fullmatch(cell):
                    remedy = "Move the unit to the column's heading, as in x (mm)."
                raise InputError(f"{path}, line {number}: {cell!r:.60} is not a plain number. {remedy}") from None
    return values if values.imag.any() else values.real.copy()


def decimal_mark(rows: list[Row], path: str | Path, delimiter: str) -> str:
    """A point or a comma: whichever appears where it cannot be grouping thousands, or else the delimiter's usual."""
    usual, other = ",." if delimiter == ";" else ".,"
    doubtful = None
    for number, cells in rows:
        for cell in cells:
            mark = max(".,", key=cell.rfind)
            if mark in cell and not _GROUPED[mark].fullmatch(cell.strip("()")):
                return mark
            if other in cell:
                doubtful = doubtful or (number, cell)
    if doubtful:
        raise InputError(
            f"{path}, line {doubtful[0]}: the {other!r} in {doubtful[1]!r} may mark decimals or thousands. "
            "Save the table as comma-separated, with decimal points and without grouping."
        )
    return usual


def _number(cell: str, mark: str) -> complex:
    if cell in _MISSING:
        return complex(np.nan)
    if cell[0] == "(" and cell[-1] == ")" and cell[-2] not in "ij":
        return -_number(cell[1:-1], mark)  # a spreadsheet's way with negative numbers
    if cell.count("(") != cell.count(")"):
        raise ValueError(cell)
    grouping = "," if mark == "." else "."
    if grouping in cell:
        if not _GROUPED[grouping].fullmatch(cell.partition(mark)[0]):
            raise ValueError(cell)
        cell = cell.replace(grouping, "")
    try:
        return complex(cell[:-1] + "j" if cell.endswith("i") else cell)
    except ValueError:
        if not NUMBER.fullmatch(cell):
            raise
    plain = re.sub(r"[\s'()*]", "", cell).replace(",", ".").replace("d", "e").replace("+-", "-")
    return complex(re.sub("i$", "j", plain))
