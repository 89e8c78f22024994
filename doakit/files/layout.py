"""Which rows of a text are the header and which the numbers. Every other line is named as ignored, or refused."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path

import numpy as np

from doakit.errors import InputError
from doakit.files.cells import NUMBER, Row, decimal_mark, is_quantity, parse_cells
from doakit.files.delimited import COMMENT, REMARK, SPREADSHEET_ERROR, Line, find_delimiter, numbers_in, rows_of, split
from doakit.files.headings import is_familiar, role_of, words_of

_DAMAGED = re.compile(rf"{SPREADSHEET_ERROR}|(?i:n/?a|null|none)$|[(\[]?[+-]?[.,]?\d\S*$")
_RULE = re.compile(r'"?sep=|[\s|+=:-]{3,}$', re.I)
_UNIT = re.compile(
    r"|-|[(\[].*[)\]]|[ckmμ]?m|in|ft|deg|rad|db|°|%|λ(?:/\d)?|s|(?:wavelength|met[re]{2}|degree)s?", re.I
)
_ONE_DECIMAL = re.compile(r"\s*[+-]?\d+(,\d+(e[+-]?\d+)?)?([+-]\d+(,\d+)?[ij])?\s*([#%/!].*)?", re.I)
_SUMMARIES = {"total", "sum", "mean", "average"}


@dataclass(frozen=True, eq=False)
class Table:
    """The contents of a text file, a sheet or a stored matrix.

    Attributes:
        values: The columns of numbers, (rows, columns), complex only if a cell is written so. NaN where one is empty.
        header: A heading for each of them, or None.
        labels: The heading and the cells of each other column, by its place.
        title: The text around the numbers.
        lines: Each row's line in the file.
        ignored: The lines that hold a digit and are neither a row nor the header.
        may_be_headed: Whether the first row is 0, 1, 2, ..., which may be a header as well as numbers.
    """

    values: np.ndarray
    header: list[str] | None = None
    labels: dict[int, tuple[str, list[str]]] = field(default_factory=dict)
    title: str = ""
    lines: list[int] = field(default_factory=list)
    ignored: list[int] = field(default_factory=list)
    may_be_headed: bool = False
    cut_off: bool = False
    delimiter: str = ","
    decimal_mark: str = "."


def parse_table(lines: list[Line], path: str | Path, *, delimiter: str = "", may_be_cut: bool = False) -> Table:
    """With `may_be_cut`, a last line that stops short is left out; otherwise it is an error."""
    found = not delimiter
    delimiter, text = delimiter or find_delimiter(lines), {number: line for number, line in lines if line.strip()}
    above, rows = _parted(list(rows_of(lines, delimiter)), text, path)
    comments = [line for line in lines if line[0] < rows[0][0] and COMMENT.match(line[1])]
    heading_lines, header = _header(above, comments, delimiter, rows[0][1])
    headed = not is_familiar(header) and _numbers_the_columns(rows)
    if headed:
        heading_lines, header, rows = set(), rows[0][1], rows[1:]
    if (
        found
        and delimiter == ","
        and len(header or ()) < 2
        and all(_ONE_DECIMAL.fullmatch(text[number]) for number, _ in rows)
    ):
        return _one_column_of_decimal_commas(lines, rows[0], path)
    rows = [row for row in rows if row[1] != header and row[1][0].lower().rstrip(":") not in _SUMMARIES] or rows
    cut_off = may_be_cut and len(rows) > 2 and _incomplete(lines[-1][1], rows[-1][1], rows[-2][1])
    rows = _same_width(rows[:-1] if cut_off else rows, path)
    columns = list(zip(*(cells for _, cells in rows), strict=True))
    kept = [place for place, cells in enumerate(columns) if any(map(is_quantity, cells))]
    if len(rows) == 1 and not header:  # a list, in which a damaged entry is no column of names
        last = max(place for place, (cell,) in enumerate(columns) if cell)
        kept = list(range(0 if _DAMAGED.match(columns[0][0]) else kept[0], last + 1))
    headings = dict(enumerate(header or ()))
    labels = {place: (headings.get(place, ""), list(cells)) for place, cells in enumerate(columns) if place not in kept}
    rows = [(number, [cells[place] for place in kept]) for number, cells in rows]
    mark, numbers = decimal_mark(rows, path, delimiter), [number for number, _ in rows]
    used = {*numbers, *heading_lines}
    rest = [line for line in lines if line[0] not in used or COMMENT.match(line[1])]
    return Table(
        values=parse_cells(rows, path, mark),
        header=header and [headings.get(place, "") for place in kept],
        labels=labels,
        title="\n".join(line for _, line in rest),
        lines=numbers,
        ignored=[n for n, line in rest if n not in used and re.search(r"\d", line) and not _continues(n, text)],
        may_be_headed=headed is None,
        cut_off=cut_off,
        delimiter=delimiter,
        decimal_mark=mark,
    )


def _continues(number: int, text: dict[int, str]) -> bool:
    """Whether a line ends a cell in quotes."""
    return text[number].count('"') % 2 == 1 and not COMMENT.match(text[number])


def _parted(rows: list[Row], text: dict[int, str], path: str | Path) -> tuple[list[Row], list[Row]]:
    """The rows above the numbers, and the numbers. A damaged row is one of those, so that it is refused."""
    patterns = {id(cells): tuple(map(is_quantity, cells)) for _, cells in rows}
    remarks = {number for number, _ in rows if REMARK.match(text[number])}
    counted = [pattern for number, cells in rows if any(pattern := patterns[id(cells)]) and number not in remarks]
    counts = Counter(reversed(counted or [pattern for pattern in patterns.values() if any(pattern)]))
    if not counts:
        raise InputError(f"{path} holds no table of numbers. Check the file, or save it as CSV.")
    usual = counts.most_common(1)[0][0]

    def like_the_numbers(cells: list[str]) -> bool:
        due = [cell for cell, numeric in zip(cells, usual, strict=False) if numeric]
        numbers = sum(is_quantity(cell) or _DAMAGED.match(cell) is not None for cell in due)
        return numbers > 0 and (numbers == len(due) or (len(cells) == len(usual) and 2 * numbers >= len(due)))

    def is_remark(cells: list[str]) -> bool:
        """A name may hold a colon too, so a line that fills the columns is a row. A lone number does not show that."""
        lone = bool(counted) and sum(usual) == 1 and cells[0].endswith(":")
        return lone or len(cells) != len(usual) or sum(patterns[id(cells)]) < sum(usual)

    rows = [(number, cells) for number, cells in rows if number not in remarks or not is_remark(cells)]
    rows = [(number, cells) for number, cells in rows if not _RULE.match(text[number])]
    first = [patterns[id(cells)] for _, cells in rows].index(usual)
    while first and like_the_numbers(rows[first - 1][1]):
        first -= 1
    return rows[:first], rows[first:]


def _numbers_the_columns(rows: list[Row]) -> bool | None:
    """Whether the first row is the header 0, 1, 2, ... that pandas writes. None if it may be numbers as well."""
    top, below = rows[0][1], [cells for _, cells in rows[1:]]
    indexed = not NUMBER.fullmatch(top[0])
    starts = [first for first in (0, 1) if top[indexed:] == [str(first + n) for n in range(len(top) - indexed)]]
    if not starts or not below:
        return False
    if indexed:
        return not top[0] or (
            role_of(top[0]) is not None and [cells[0] for cells in below[:2]] in (["0", "1"], ["1", "2"])
        )
    if len(top) > 1 and all(re.search(r"\d[ij]", cell) for cells in below for cell in cells):
        return True
    # pandas writes a column in one form, and a float never without its point.
    forms = (r"-?\d+", r"-?\d+(?:[.,]\d+|[.,]?\d*e[+-]\d+)", r"\(.*j\)|-?[\d.]+j")
    columns = list(zip(*below, strict=False))
    found = [
        next((form for form in forms if all(re.fullmatch(form, cell) for cell in cells)), None) for cells in columns
    ]
    if starts != [0] or None in found:
        return False
    if len(top) == 1:
        rises = (
            found == [forms[1]] and (np.diff([0, *(float(cell.replace(",", ".")) for cell in columns[0])]) > 0).all()
        )
        return False if found == [forms[0]] or rises or len(set(columns[0])) == 1 else None
    if any(re.fullmatch(r"-?\d+[.,]0", cell) for cells in below for cell in cells) or min(len(top), len(rows)) > 3:
        return True
    return None


def _header(
    above: list[Row], comments: list[Line], delimiter: str, first_row: list[str]
) -> tuple[set[int], list[str] | None]:
    """The lines that head the columns, and their headings, joined to any row of units below them.

    The nearest line with a familiar word serves, or else the nearest plain one. NumPy writes its header as a comment,
    with whatever delimiter it was typed.
    """
    width = max(place for place, cell in enumerate(first_row, 1) if is_quantity(cell) or _DAMAGED.match(cell))
    units: list[Row] = []
    if above and len(last := above[-1][1]) >= width:
        known = [is_familiar(cells) for _, cells in above[-2:] if len(cells) == len(last) > 1]
        if known == [True, False] or all(map(_UNIT.fullmatch, last)):
            above, units = above[:-1], above[-1:]

    def fits(cells: list[str], spaced: bool) -> bool:
        named = [place for place, cell in enumerate(cells, 1) if cell]
        if len(cells) == 1 and _is_sentence(cells[0]):
            return False
        if spaced:
            return width <= len(cells) <= len(first_row) and "positions" not in words_of(" ".join(cells[1:]))
        return len(named) >= min(width - 1, 2) and width <= max(named, default=0) <= len(first_row) + 2 * (width > 1)

    plain = [row for row in reversed(above) if fits(row[1], delimiter == " ")][:1]
    commented = [
        (number, cells)
        for number, line in reversed(comments)
        for other in ((delimiter, ",", " ") if width > 1 else (delimiter,))
        if fits(cells := split(re.sub(r"(?i)^columns:", "", COMMENT.sub("", line, 1)), other), other == " ")
        if not any(map(is_quantity, cells)) and not REMARK.match(f"{cells[0]} ")
    ]
    familiar = [row for row in plain + commented if is_familiar(row[1])]
    rows = (familiar or plain)[:1] + units
    headings = [" ".join(filter(None, parts)) for parts in zip_longest(*(cells for _, cells in rows))]
    return {number for number, _ in rows}, headings or None


def _is_sentence(text: str) -> bool:
    """Whether a lone cell is a title. A heading is short, or ends in a unit."""
    words = text.split()
    return len(words) + any(map(str.isdigit, words)) > 3 and not re.search(r"[(\[][^=\d]*(/\d)?[)\]]$", text)


def _one_column_of_decimal_commas(lines: list[Line], first: Row, path: str | Path) -> Table:
    table = parse_table(lines, path, delimiter=";")
    if not is_familiar(table.header):
        raise InputError(
            f"{path}, line {first[0]}: {','.join(first[1])!r} may be two numbers or one with a decimal comma. "
            "Add a header row such as weight, position or x,y."
        )
    return table


def _incomplete(last_line: str, last: list[str], before: list[str]) -> bool:
    damaged = bool(NUMBER.fullmatch(before[-1])) and not NUMBER.fullmatch(last[-1])
    real = before[-1][-1:] in ("i", "j") and last[-1][-1:] not in ("i", "j")
    return bool(last_line.strip()) and (len(last) < len(before) or damaged or real or last_line.count('"') % 2 == 1)


def _same_width(rows: list[Row], path: str | Path) -> list[Row]:
    width = len(rows[0][1])
    for number, cells in rows:
        if numbers_in(cells[width:]) or any(map(_DAMAGED.match, cells[width:])) or numbers_in(rows[0][1][len(cells) :]):
            raise InputError(
                f"{path}, line {number}: {len(cells)} cells where line {rows[0][0]} has {width}. "
                "Give every row the same columns, and start a line of text with #."
            )
    return [(number, cells[:width] + [""] * (width - len(cells))) for number, cells in rows]
