"""Tables from text, spreadsheets and stored matrices; the weights in them; and CSV for spreadsheets."""

import csv
import io
import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from doakit.errors import InputError, suggestion
from doakit.files.atomic import replacing
from doakit.files.columns import (
    NUMBERINGS,
    Column,
    amplitudes,
    ignored,
    label_columns,
    paired_columns,
    row_order,
    with_role,
)
from doakit.files.delimited import find_delimiter, numbered_lines
from doakit.files.headings import is_familiar, role_of, roles_of
from doakit.files.layout import Table, parse_table
from doakit.files.recording import listed
from doakit.files.text import read_text, reading
from doakit.files.variables import holds_variables, read_variables

SPREADSHEETS = (".xlsx", ".xlsm", ".xls", ".ods")

_WORD_AND_NUMBER = re.compile(r"(?<![\w.(/])[\d.]*\d")  # such as "about 1", but not "w1" or "(λ/2)"
_log = logging.getLogger("doakit.files")
_Part = TypeVar("_Part")


def file_and_options(spec: str | Path, folder: Path | None = None) -> tuple[Path, list[str]]:
    """The file that FILE:OPTION:OPTION names, and the options. Where there is no such file, all is the name."""
    parts = str(spec).split(":")
    paths = [Path(folder or "") / Path(":".join(parts[:end])).expanduser() for end in range(len(parts), 0, -1)]
    return next(((path, parts[len(parts) - n :]) for n, path in enumerate(paths) if path.is_file()), (paths[0], []))


def read_table(path: Path, names: Sequence[str] = (), *, several_columns: bool = False) -> tuple[Table, str]:
    """A table of elements, and what to call it. `names` picks a sheet or a variable."""
    if path.suffix.lower() in SPREADSHEETS:
        return read_sheet(path, names)
    if holds_variables(path):
        return _stored(path, names)
    if names:
        raise InputError(
            f"Unknown unit or option ':{names[0]}' after {path}. Give a unit such as :mm, or leave it out."
        )
    lines = numbered_lines(read_text(path), path)
    table = parse_table(lines, path, delimiter=find_delimiter(lines) if several_columns else "")
    heading = table.header[0] if table.header and len(table.header) == 1 else ""
    if not is_familiar([heading]) and _WORD_AND_NUMBER.search(heading) and not heading.isdigit():
        raise InputError(f"{path}: {heading!r} may be a heading or a number. Mend it, or start it with #.")
    return _upright(table), str(path)


def read_sheet(path: Path, names: Sequence[str]) -> tuple[Table, str]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with reading(path), path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    except CalamineError as error:
        raise InputError(f"{path} is not a whole spreadsheet ({error}). Save it again, or as CSV.") from None
    filled = [name for name, rows in sheets.items() if any(type(cell) in (int, float) for row in rows for cell in row)]
    name, rows = _chosen(sheets, filled or list(sheets)[:1], names, path, "sheet")
    text = io.StringIO()
    for row in rows:
        cells = (f"{cell:.17g}" if isinstance(cell, float) else " ".join(str(cell).split()) for cell in row)
        csv.writer(text, delimiter="\t", lineterminator="\n").writerow(cells)
    table = parse_table(numbered_lines(text.getvalue(), path), path, delimiter="\t")
    if not is_familiar(table.header) and np.array_equal(table.values[0], range(table.values.shape[1])):
        # A sheet does not show whole numbers apart from pandas's header. A line of elements from 0 on is plain enough.
        table = replace(
            table, may_be_headed=table.values.shape[1] > 1 or bool((np.diff(table.values.real.T) <= 0).any())
        )
    return _upright(table), f"{path}, sheet {name!r}"


def _stored(path: Path, names: Sequence[str]) -> tuple[Table, str]:
    """One matrix or vector, or vectors named as columns are: x, y and z."""
    variables = {name: np.squeeze(values) for name, values in read_variables(path)[0].items()}
    tables = {name: values for name, values in variables.items() if values.ndim in (1, 2)}
    used = [name for name, values in tables.items() if values.ndim == 1 and role_of(name) not in (None, "time")]
    if len(used) > 1 and not names and len({len(tables[name]) for name in used}) == 1:
        table = Table(np.column_stack([tables[name] for name in used]), used)
    else:
        name, values = _chosen(tables, list(tables), names, path, "variable")
        used, values = [name], values.reshape(len(values), -1)
        table = Table(values, [name] if name and values.shape[1] == 1 else None, title=name)
    others = [name for name in variables if name not in used]
    but = f" (not {listed('', others)})" if others else ""
    source = f"{path}, {listed('variable', used)}{but}" if all(used) else str(path)
    return replace(table, values=table.values + 0.0), source


def _chosen(
    parts: Mapping[str, _Part], likely: list[str], names: Sequence[str], path: Path, noun: str
) -> tuple[str, _Part]:
    choice = list(names) or likely
    if not choice:
        raise InputError(f"{path} holds no table of numbers. Save a vector, or a matrix with one row an element.")
    if len(choice) > 1:
        raise InputError(
            f"{path} has {listed(noun, choice)}, and any may be meant. Name one, as in {path}:{choice[0]}."
        )
    if choice[0] not in parts:
        raise InputError(f"{path} has no {noun} {choice[0]!r}. {suggestion(choice[0], parts)}")
    return choice[0], parts[choice[0]]


def _upright(table: Table) -> Table:
    """A table whose headings stand at the left, turned."""
    headings = table.labels[0][1] if 0 in table.labels else []
    roles = set(roles_of(headings)) - {None}
    headed_above = set(roles_of(table.header or [])) - {None, *NUMBERINGS}
    if not headings or not all(headings) or len(roles) < len(headings) or headed_above:
        return table
    return Table(table.values.T, headings, title=table.title, ignored=table.ignored)


def check_numbers(values: np.ndarray, table: Table, path: Path, *, real: bool) -> None:
    """Refuse cells that are empty or unfit, and a first row that may be a header."""
    if table.may_be_headed:
        raise InputError(
            f"{path}, line {table.lines[0]} may be numbers, or a header that counts the columns from 0. "
            "Write headings such as x,y or weight in its place if it is a header, or else above it."
        )
    faulty = (~np.isfinite(values) | (real & np.iscomplex(values))).reshape(len(table.values), -1).any(axis=1)
    if faulty.any():
        place = f"line {table.lines[faulty.argmax()]}" if table.lines else f"entry {faulty.argmax() + 1}"
        raise InputError(
            f"{path}, {place}: a cell is empty or not a {'real' if real else 'finite'} number. Fill it in."
        )


def report(opening: str, table: Table, columns: list[Column], used: Sequence[Column], order: str | None) -> None:
    """Log what was read. Commands print it; a program sees it only if numbers of unknown meaning were ignored."""
    unknown = table.ignored or any(column.role is None and column not in used for column in columns)
    ordered = f", in the order of {order!r}" if order else ""
    _log.log(logging.WARNING if unknown else logging.INFO, f"{opening}{ordered}.{ignored(table, columns, used, order)}")


def read_weights(path: str | Path) -> np.ndarray:
    """Complex weights, (M,), from one row or column, or from real and imaginary or magnitude and phase columns."""
    path, names = file_and_options(path)
    table, source = read_table(path, names)
    columns = label_columns(table, path)
    found = paired_columns(table, columns, path)
    if not found:
        single = with_role(columns, "weight", "magnitude", "attenuation") or with_role(columns, None, "real")
        if len(table.values) == 1 and len(single) == len(columns):
            single = columns = [Column(table.values[0], " ".join(dict.fromkeys(table.header or ())))]
        found = [amplitudes(table, column, path) for column in single]
    if len(found) != 1:
        raise InputError(
            f"{path}: cannot tell which of its {table.values.shape[1]} columns hold the weights. Add a header row "
            "that names them: weight, or real and imaginary, or magnitude and phase (deg)."
        )
    weights, used, unit = found[0]
    check_numbers(weights, table, path, real=False)
    order, heading = row_order(table, columns, path)
    headings = f"{listed('column', (repr(column.heading) for column in used))} as " if used[0].heading else ""
    report(f"Read {len(weights)} weights from {source}: {headings}{unit}", table, columns, used, heading)
    return (weights[order] if heading else weights).astype(complex)


def write_csv(path: str | Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write rows as they come, whole or not at all. None and NaN become empty cells, and text never a formula."""
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return None if isinstance(value, float | np.floating) and np.isnan(value) else value
