"""Tables of compass bearings and where they were taken, as people keep them in the field."""

import csv
import io
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from doakit.errors import InputError, suggestion
from doakit.files.cells import Row, decimal_mark, parse_cells
from doakit.files.headings import words_of
from doakit.files.units import LENGTHS, parse_frequency

# In order of precedence: "bearing error" is a std, and "bearing from north" no coordinate.
_ROLES = {
    "aliases": {"aliases"},
    "std": {"std", "sd", "stdev", "sigma", "σ", "error", "err", "uncertainty"},
    "bearing": {"bearing", "bearings", "brg", "lob"},
    "azimuth": {"azimuth", "az", "azi", "doa", "aoa", "direction", "angle"},
    "heading": {"heading", "course"},
    "latitude": {"latitude", "lat"},
    "longitude": {"longitude", "lon", "long", "lng"},
    "east": {"east", "easting", "x"},
    "north": {"north", "northing", "y"},
    "offset": {"offset"},
    "bandwidth": {"bandwidth"},
    "frequency": {"frequency", "freq", "hz", "khz", "mhz", "ghz"},
    "transmitter": {"transmitter", "trial", "emitter", "target", "beacon", "fox", "collar", "tag", "animal"},
    "station": {"station", "site", "receiver", "observer"},
}
_COORDINATES = {"latitude", "longitude", "east", "north"}
_ANGLES = {"latitude", "longitude", "bearing", "std"}
_OF_THE_ANSWER = {"true", "truth", "actual", "tx", "estimated", *_ROLES["transmitter"]}
_NOT_OF_A_BEARING = {"gps", "position", "location", "elevation", "heading", *LENGTHS} - {"in"}
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_TITLE_LINES = 50
_PLAIN = re.compile(r"(?:-?[0-9]++(?:\.[0-9]*+)?+ )++")
_COMMENT = re.compile(r"#(?![\dN])|%")
_NUMBER = r"(\d+(?:[.,]\d+)?)"
_SEXAGESIMAL = re.compile(
    rf"([NSEW-]?)\s*{_NUMBER}\s*(?:(?:[°º]|deg)\s*(?:{_NUMBER}\s*['′’]\s*(?:{_NUMBER}\s*(?:\"|″|”|'')?)?)?)?\s*([NSEW]?)"
)


@dataclass(frozen=True, eq=False)
class BearingTable:
    """A column for each role that the table has: degrees, metres or Hz, and text for transmitter and station.

    `own` says that doakit wrote it, so that its errors are those of the array alone.
    """

    columns: dict[str, np.ndarray]
    aliases: list[list[float]] | None
    own: bool
    magnetic: bool


def read_bearing_table(text: str, path: str | Path, by: str | None = None) -> BearingTable:
    """`by` heads the column that names the transmitters, if its heading does not say so."""
    header, rows, delimiter = _split(text.replace("−", "-"), path)
    roles = _roles(header, path)
    if by is not None:
        if by.lower() not in (headings := [heading.lower() for heading in header]):
            raise InputError(f"{path} has no column {by!r}. {suggestion(by, header)}")
        roles["transmitter"] = headings.index(by.lower())
    own = header[:2] == ["frame", "start"]
    if "bearing" not in roles:
        if "heading" in roles and "azimuth" in roles:
            raise InputError(
                f"{path} has {header[roles['azimuth']]!r} and {header[roles['heading']]!r}, which may add or subtract. "
                "Add a column named bearing, in degrees clockwise from north."
            )
        roles["bearing"] = roles.pop("azimuth" if "azimuth" in roles else "heading")
    unused = {"heading", "offset", *(() if own else ("azimuth", "aliases", "bandwidth"))}
    unused |= {"east", "north"} if {"latitude", "longitude"} <= roles.keys() else {"latitude", "longitude"}
    columns = {
        role: _column(role, header[at], at, rows, path, delimiter) for role, at in roles.items() if role not in unused
    }
    aliases = None
    if own:
        turns = columns["bearing"] + columns.pop("azimuth")
        listed = (re.findall(r"-?[\d.]+", cell) for cell in columns.pop("aliases"))
        aliases = [[turn - float(alias) for alias in row] for turn, row in zip(turns, listed, strict=True)]
    return BearingTable(columns, aliases, own, bool({"magnetic", "mag"} & set(words_of(header[roles["bearing"]]))))


def _role(heading: str) -> str | None:
    words = set(words_of(heading))
    role = next((role for role, known in _ROLES.items() if words & known), None)
    if role in _COORDINATES and words & _OF_THE_ANSWER:
        return None
    return None if role == "std" and words & _NOT_OF_A_BEARING else role


def _roles(header: list[str], path: str | Path) -> dict[str, int]:
    """The column for each role. Of several, that with the plainest heading."""
    roles = {}
    for role in set(map(_role, header)) - {None}:
        rivals = sorted((len(words_of(heading)), at) for at, heading in enumerate(header) if _role(heading) == role)
        if len(rivals) > 1 and rivals[0][0] == rivals[1][0] and role in {"bearing", *_COORDINATES}:
            raise InputError(
                f"{path}: both {header[rivals[0][1]]!r} and {header[rivals[1][1]]!r} may be the {role}. Rename one."
            )
        roles[str(role)] = rivals[0][1]
    return roles


def _is_header(cells: list[str]) -> bool:
    roles = set(map(_role, cells))
    placed = {"latitude", "longitude"} <= roles or {"east", "north"} <= roles
    return placed and bool(roles & {"bearing", "azimuth", "heading"})


def _split(text: str, path: str | Path) -> tuple[list[str], list[Row], str]:
    """The header, the rows below it, and their delimiter."""
    lines = text.split("\n")
    for first in range(min(len(lines), _TITLE_LINES)):
        for delimiter in "\t;,| ":
            body = "\n".join([lines[first].lstrip("#% "), *lines[first + 1 :]])
            reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True)
            try:
                if _is_header(header := _tidy(next(reader, []))):
                    rows = [(first + reader.line_num, _tidy(cells)) for cells in reader]
                    return header, _of_data(rows, header, path), delimiter
            except csv.Error as error:
                raise InputError(f"{path}, line {first + reader.line_num}: {error}. Mend it.") from None
    raise InputError(
        f"{path} is neither doakit's JSON lines nor a table of bearings. A table needs a header row such as "
        "latitude,longitude,bearing or east,north,bearing."
    )


def _tidy(cells: list[str]) -> list[str]:
    return [cell.strip('=" \t\n\xa0') for cell in cells]


def _of_data(rows: list[Row], header: list[str], path: str | Path) -> list[Row]:
    kept, width = [], len(header)
    for number, cells in rows:
        if cells == header or not "".join(cells).strip("-:") or _COMMENT.match(cells[0]):
            continue
        if any(cells[width:]) or "\n" in "".join(cells):
            raise InputError(f"{path}, line {number}: {len(cells)} cells under {width} headings. Mend the row.")
        kept.append((number, cells + [""] * (width - len(cells))))
    if not kept:
        raise InputError(f"{path} has a header and no bearings.")
    return kept


def _column(role: str, heading: str, at: int, rows: list[Row], path: str | Path, delimiter: str) -> np.ndarray:
    cells, words = [row[at] for _, row in rows], words_of(heading)
    if role in ("transmitter", "station", "aliases"):
        return np.array(cells)
    if (role in _ANGLES or delimiter != ";") and _PLAIN.fullmatch(" ".join(cells) + " ") and " " not in "".join(cells):
        values = np.array(cells, float)  # many times as fast
    else:
        column = [(number, [_bare(cell, role, words)]) for (number, _), cell in zip(rows, cells, strict=True)]
        values = parse_cells(column, path, "." if role in _ANGLES else decimal_mark(column, path, delimiter))[:, 0].real
    if role == "frequency":  # without a unit, a small number is in MHz
        return values * _hertz(words, 1e6 if (values < 1e5).any() else 1.0)
    if role in ("east", "north"):
        return values * next((scale for word in reversed(words) if (scale := LENGTHS.get(word))), 1.0)
    return np.degrees(values) if {"rad", "radians"} & set(words) else values


def _bare(cell: str, role: str, words: tuple[str, ...]) -> str:
    """A cell's number without its unit."""
    if role == "frequency" and cell[-1:].lower() == "z":
        return repr(parse_frequency(cell) / _hertz(words, 1.0))
    return _decimal_degrees(cell).replace(",", ".") if role in _ANGLES else cell  # angles have no thousands to group


def _hertz(words: tuple[str, ...], default: float) -> float:
    return next((_HERTZ[word] for word in words if word in _HERTZ), default)


def _decimal_degrees(cell: str) -> str:
    """Such as 48°07'30"N, 11.5 W or 306° as a plain number. Anything else stays as it is."""
    match = _SEXAGESIMAL.fullmatch(cell)
    if match is None or not re.search(r"[NSEW°ºd]", cell):
        return cell
    degrees = sum(float(part.replace(",", ".")) / 60**n for n, part in enumerate(match.groups()[1:4]) if part)
    return f"{-degrees if {match[1], match[5]} & set('SW-') else degrees:.9f}"
