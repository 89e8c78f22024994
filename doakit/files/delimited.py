"""Text into rows of cells: delimiters, quotes, comments, and lists as Python or MATLAB prints them."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from doakit.errors import InputError
from doakit.files.cells import MAGNITUDE, NUMBER, Row, is_quantity

Line = tuple[int, str]  # a line's number and its text

SPREADSHEET_ERROR = r"#(?:N/A|[A-Z/0]+[!?])"
COMMENT = re.compile(rf'\s*"?(?!{SPREADSHEET_ERROR})(?:#+|%+|//|!|```)\s*')

_DELIMITERS = ("\t", ";", ",", "|", " ")
_LINES_TO_SNIFF = 200
_MOST_LINES_IN_A_ROW = 50
_LOOKALIKES = str.maketrans({"−": "-", "–": "-", "\u200b": None})
_INLINE_COMMENT = re.compile(rf"(?!{SPREADSHEET_ERROR})(?:#(?!\d)|//|!|(?<!\d)%(?=\s*[^\s%]))")
_SPACED_IMAGINARY = re.compile(rf"(?<=[\d.])\s+([+-])\s+(?={MAGNITUDE}[ij])|(?<=[\d.])\s+([+-])(?=[\d.]+j)", re.I)
_WORD = re.compile(r'"(?:[^"]|"")*"|\S+(?:\s+[(\[][^\d)\]]*(?:/\d)?[)\]])?')  # "x (mm)" is one heading
_NAME = re.compile(r"(?:[^-+.(\d](?!.*\s[-+.]?\d+\s+[-+.]?\d).*)?")  # such as "Mast 2", but no run of numbers
_IN_LIST = r"[-+\d\s.,;()eEij]"
_LIST = re.compile(
    rf"^[ \t]*(?:(?P<name>\w+)[ \t]*=\s*)?(?:[\w.]*array\()?(?:[\[{{](?P<items>(?:{_IN_LIST}|\[{_IN_LIST}*\])+)[\]}}]"
    r"|\((?P<tuple>[-+\d .eE]+(?:,[-+\d .eE]+)+)\))\)?[;,]?[ \t]*(?P<comment>[#%].*)?$",
    re.M,
)
_INNER_LIST = re.compile(r"\[([^\[\]]*)\]|\(([^()]*,[^()]*)\)")
REMARK = re.compile(r"(?!Unnamed)[^\d,;\t]+:(?:[\s,;]|$)")  # such as "Rate: 2400000"


def numbered_lines(text: str, path: str | Path, first: int = 1) -> list[Line]:
    """The lines of a text. A list in brackets becomes plain rows, with its name at their left."""
    text = unicodedata.normalize("NFKC", text).translate(_LOOKALIKES)
    lines: list[Line] = []
    end = 0
    for match in _LIST.finditer(text):
        items = match["items"] or match["tuple"]
        if match[0].strip().startswith("(") and re.fullmatch(r"[\d.]+,\d+", items) and not match["name"]:
            continue  # may be a spreadsheet's negative number
        lines += enumerate(text[end : match.start()].split("\n"), first)
        first, end, rows = lines[-1][0], match.end(), _list_rows(items)
        if len(rows) > 1 and not re.search(r"[;\]]|,.*\)", items) and rows[0].count("\t") > 2:
            raise InputError(f"{path}, line {first}: this may be one long list or several rows. End each row with ;")
        lines += [(first, f"# {match['name'] or ''} {match['comment'] or ''}")]
        lines += [(first, f"{match['name']}\t{row}" if match["name"] else row) for row in rows]
        first += match[0].count("\n")
    return [*lines, *enumerate(text[end:].split("\n"), first)]


def _list_rows(items: str) -> list[str]:
    rows = ["".join(inner) for inner in _INNER_LIST.findall(items)]
    if not rows or re.search(r"\d", _INNER_LIST.sub("", items)):
        rows = re.split(r"[;\n]", re.sub(r",\s+", ",", items))
    return ["\t".join(split(row.replace(",", " "), " ")) for row in rows if row.strip()]


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [word.strip('"') for word in _WORD.findall(_SPACED_IMAGINARY.sub(r"\1\2", line))]
    try:
        return _tidy(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []))
    except csv.Error:
        return [line]


def _tidy(cells: list[str]) -> list[str]:
    return [" ".join(cell.split()).removeprefix("=").strip('"') for cell in cells]


def numbers_in(cells: Iterable[str]) -> int:
    return sum(NUMBER.fullmatch(cell) is not None for cell in cells)


def rows_of(lines: list[Line], delimiter: str) -> Iterator[Row]:
    """The rows that are neither empty nor comments. A cell in quotes may run over several lines."""
    following = 0
    for index, (number, line) in enumerate(lines):
        heads_row_numbers = delimiter != " " and line.startswith(f"#{delimiter}")
        if index < following or (COMMENT.match(line) and not heads_row_numbers):
            continue
        cells = split(line, delimiter)
        if line.count('"') % 2:
            cells, count = _wrapped([text for _, text in lines[index : index + _MOST_LINES_IN_A_ROW]], delimiter)
            following = index + count
        if any(cells):
            yield number, _without_comment(cells) if _INLINE_COMMENT.search(" ".join(cells)) else cells


def _wrapped(lines: list[str], delimiter: str) -> tuple[list[str], int]:
    """The row that begins with an open quote, and its count of lines. Stray quotes must not swallow rows."""
    apart = [split(line.replace('"', ""), delimiter) for line in lines]
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True, strict=True)
    with suppress(csv.Error):
        cells = _tidy(next(reader))
        patterns = [list(map(is_quantity, row)) for row in apart[: reader.line_num]]
        if not any(patterns[0]) or patterns[0] not in patterns[1:]:
            return cells, reader.line_num
    return apart[0], 1


def _without_comment(cells: list[str]) -> list[str]:
    """A comment begins right after a number. Elsewhere, # is part of a name."""
    for column, cell in enumerate(cells):
        if mark := _INLINE_COMMENT.search(" ".join(cells[column : column + 2])):
            kept = [*cells[:column], *filter(None, [cell[: mark.start()].strip()])]
            if mark.start() < len(cell) and kept and NUMBER.fullmatch(kept[-1]):
                return kept
    return cells


def find_delimiter(lines: list[Line]) -> str:
    """One that parts every row cleanly, else the one that leaves most digits in numbers; of equals the first in use."""
    content = [line for line in lines if line[1].strip() and not COMMENT.match(line[1])][:_LINES_TO_SNIFF]
    content = [line for line in content if not REMARK.match(line[1])] or content

    def merit(delimiter: str) -> tuple[bool, int, bool, bool]:
        parsed = list(rows_of(content, delimiter))
        rows = [cells for number, cells in parsed if number >= content[len(content) // 2][0]]  # past any title
        rows = rows or [cells for _, cells in parsed]
        headed = any(len(cells) == len(rows[-1]) and not numbers_in(cells) for _, cells in parsed)
        least = 3 if delimiter == "," and not headed else 2  # one comma may be a decimal comma
        clean = all(len(cells) >= least and numbers_in(cells) for cells in rows)
        clean &= all(is_quantity(cell) or _NAME.fullmatch(cell) for cells in rows for cell in cells)
        numbers = "".join(cell for cells in rows for cell in cells if NUMBER.fullmatch(cell.strip("[]")))
        digits = sum(map(str.isdigit, numbers))
        return clean and delimiter != " ", digits, any(len(cells) > 1 for cells in rows), headed

    return max(_DELIMITERS, key=merit)
