"""Tables too long to parse cell by cell. The opening gives their form, and NumPy parses each piece that keeps to it."""

import re
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from doakit.files.delimited import SPREADSHEET_ERROR, Line, find_delimiter, numbered_lines, split
from doakit.files.layout import Table, parse_table
from doakit.files.text import read_text, text_pieces

_PIECE = 2**17  # characters, rounded up to whole lines
_FIRST_LINES, _FIRST_CELLS = 1000, 32
_COMMENT = re.compile(rf"(?m)^[ \t]*(?!{SPREADSHEET_ERROR})(?:[#%!]|//).*")


def read_long_table(path: Path) -> Table:
    """Text of more than two pieces is kept in single precision, and `lines` lists only its first rows."""
    opening, wide = _opening(path)
    table = _in_pieces(path, opening, wide) if opening else None
    return table or parse_table(numbered_lines(read_text(path), path), path, may_be_cut=True)


def _opening(path: Path) -> tuple[list[Line], bool]:
    """The first lines of a long text, and whether they are so wide that only their first cells are kept."""
    pieces = list(islice(text_pieces(path, _PIECE), 3))
    lines = [line for piece in pieces for line in piece.splitlines()]
    if max(map(len, lines), default=0) <= _PIECE:
        return numbered_lines("\n".join(lines[:-1][:_FIRST_LINES]), path) if len(pieces) == 3 else [], False
    starts = numbered_lines("\n".join(line[: 100 * _FIRST_CELLS] for line in lines), path)
    delimiter = find_delimiter(starts)
    return [(number, delimiter.join(split(line, delimiter)[:_FIRST_CELLS])) for number, line in starts], True


def _in_pieces(path: Path, opening: list[Line], wide: bool) -> Table | None:
    """None if the whole text must be parsed cell by cell after all."""
    form = parse_table(opening, path)
    if wide and any(not heading.isdigit() for heading in (form.header or ())[1:]):
        return None  # every heading counts
    lead = [line for line in opening if line[0] <= form.lines[:2][-1]]  # shows the form to a piece that is not plain
    ignored, cut_off, first = {number for number in form.ignored if number < form.lines[0]}, False, 1
    stored, width = bytearray(), 0 if wide else form.values.shape[1]  # grows in place, as no list of arrays does
    kind: np.dtype = np.dtype(np.float32)
    for piece in text_pieces(path, _PIECE):
        skipped = max(0, form.lines[0] - first)
        first, number = first + piece.count("\n"), first + skipped
        piece = piece.split("\n", skipped)[-1] if number <= first else ""
        if any(mark in piece for mark in "#%!/"):
            ignored |= {number + piece.count("\n", 0, line.start()) for line in _COMMENT.finditer(piece)}
            piece = _COMMENT.sub("", piece)
        if not piece.strip():
            continue
        values = _plain(piece, form) if wide or piece.endswith("\n") else None
        if values is None or width not in (0, values.shape[1]):
            if wide:
                return None
            lines = lead + numbered_lines(piece, path, number)
            table = parse_table(lines, path, delimiter=form.delimiter, may_be_cut=True)
            if table.values.shape[1] != width:
                return None
            values, cut_off = table.values[len(form.lines[:2]) :], table.cut_off
            ignored |= set(table.ignored)
        if np.iscomplexobj(values) and kind != np.complex64:
            stored, kind = bytearray(np.frombuffer(stored, kind).astype(np.complex64).data), np.dtype(np.complex64)
        stored += values.astype(kind).tobytes()
        width = width or values.shape[1]
    return replace(
        form, values=np.frombuffer(stored, kind).reshape(-1, width), ignored=sorted(ignored), cut_off=cut_off
    )


def _plain(piece: str, form: Table) -> np.ndarray | None:
    """The numbers of a piece, or None if it holds anything else, such as a comment or a damaged cell."""
    kind: Any = complex if ("i" in piece or "j" in piece) and re.search(r"\d[ij]", piece) else float
    if form.decimal_mark == ",":
        if form.delimiter == ",":  # each cell that has a comma is in quotes
            piece = "".join(part.replace(",", "\0") if n % 2 else part for n, part in enumerate(piece.split('"')))
        piece = piece.replace(".", "?").replace("\0" if form.delimiter == "," else ",", ".")
    rows = piece.replace(" + ", "+").replace(" - ", "-").replace("i", "j").split("\n")
    skipped: Any = dict.fromkeys(form.labels, lambda _: 0)
    try:
        values = np.loadtxt(rows, kind, None, form.delimiter.strip(" ") or None, skipped, ndmin=2, quotechar='"')
    except ValueError:
        return None
    return np.delete(values, list(form.labels), axis=1) if form.labels else values
