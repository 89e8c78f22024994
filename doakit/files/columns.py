"""A table's columns by what they hold, and the account of which were used."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from doakit.errors import InputError
from doakit.files.headings import role_of, roles_of, title_units, unit_of, words_of
from doakit.files.layout import Table
from doakit.files.recording import listed
from doakit.files.units import LENGTHS

NUMBERINGS = ("channel", "element", "number")

_OF_AMPLITUDES = ("real", "imaginary", "magnitude", "attenuation", "phase", "weight")
_MOST_DECIBELS = 300  # no measured level is higher, and its power of ten would overflow
_SIDELOBE_LEVEL = re.compile(r"(?i)[(\[]?-?\b\d\d ?dB\b[\w ]*[)\]]?")  # "Chebyshev 30 dB" names no unit
_DECIBELS = ("db", "d b", "dbi", "dbm", "dbv", "dbw", "dbc", "dbfs", "decibel", "decibels")
_PLAIN = ("linear", "lin", "v", "mv", "a", "ma", "volts", "au", "a u", "counts")
_LEVELS = {**dict.fromkeys(_DECIBELS, "dB"), **dict.fromkeys(_PLAIN, "linear"), "%": "%", "percent": "%"}
_ANGLES = {
    **dict.fromkeys(("deg", "degree", "degrees", "°"), "deg"),
    **dict.fromkeys(("rad", "radian", "radians"), "rad"),
}


@dataclass(frozen=True, eq=False)
class Column:
    """A column's values, its heading as written, and its role, such as "phase"."""

    values: np.ndarray
    heading: str = ""
    role: str | None = None


class Quantity(NamedTuple):
    """Linear values, with the columns that gave them and the unit that those were in."""

    values: np.ndarray
    columns: tuple[Column, ...]
    unit: str


def label_columns(table: Table, path: str | Path, needed: Collection[str] = _OF_AMPLITUDES) -> list[Column]:
    """The columns of numbers. One that is headed as numbering the rows has that role only if it holds whole numbers.

    A column with a `needed` role must hold numbers.
    """
    for heading, _ in table.labels.values():
        if role_of(heading) in needed:
            raise InputError(f"{path}: the column {heading!r} holds no numbers. Fill it in, or remove it.")
    if table.header is None:
        return [Column(values) for values in table.values.T]
    columns = []
    for values, heading, role in zip(table.values.T, table.header, roles_of(table.header), strict=True):
        counts = role not in NUMBERINGS or np.array_equal(values, np.round(values.real))
        columns.append(Column(values, heading, role if counts else None))
    return columns


def with_role(columns: list[Column], *roles: str | None) -> list[Column]:
    return [column for column in columns if column.role in roles]


def row_order(table: Table, columns: list[Column], path: str | Path) -> tuple[np.ndarray, str | None]:
    """The rows in the order of their channel numbers, or else of their element numbers, and that column's heading."""
    given = [(column.heading, column.values.real) for column in columns]
    for heading, cells in table.labels.values():  # such as RX0, RX1
        numbers = [re.fullmatch(r"(\D*)(\d+)", cell) for cell in cells]
        if len({match and match[1] for match in numbers}) == 1 and all(numbers):
            given.append((heading, np.array([float(match[2]) for match in numbers if match])))
    for role in ("channel", "element"):
        found = [(heading, values) for heading, values in given if role_of(heading) == role]
        orders = {tuple(np.argsort(values)): heading for heading, values in found if _distinct(values)}
        if len(orders) > 1 or (found and not orders and role == "channel"):
            names = listed("column", (repr(heading) for heading, _ in found))
            raise InputError(
                f"{path}: cannot tell each row's {role} from {names}. Give each row one number of its own."
            )
        for order, heading in orders.items():
            return np.array(order), heading
    return np.arange(len(table.values)), None


def _distinct(numbers: np.ndarray) -> bool:
    return len(set(numbers)) == len(numbers) and all(number.is_integer() for number in numbers)


def ignored(table: Table, columns: Iterable[Column], used: Collection[Column], order: str | None = None) -> str:
    """A sentence, after a space, that names what was not used; or nothing."""
    names = [repr(column.heading) for column in columns if column not in used and column.heading not in ("", order)]
    names += [
        repr(heading) if heading else str(place + 1)
        for place, (heading, cells) in table.labels.items()
        if any(cells) and heading != order and not _holds_units(heading, cells)
    ]
    parts = [listed(noun, items) for noun, items in (("column", names), ("line", table.ignored)) if items]
    return f" Ignored {' and '.join(parts)}." if parts else ""


def stated_unit(table: Table, units: Collection[str], path: str | Path, *, others: Collection[str] = ()) -> set[str]:
    """The units that the title or a column of units states. Those in `others` belong to other quantities."""
    stated = {cell for heading, cells in table.labels.values() if _holds_units(heading, cells) for cell in cells}
    text = "\n".join([table.title, *(f"unit: {cell}" for cell in stated)])
    return title_units(text, {*units, *others}, path).intersection(units)


def _holds_units(heading: str, cells: list[str]) -> bool:
    if heading:
        return words_of(heading) in (("unit",), ("units",))
    return {cell.lower() for cell in cells} <= {*LENGTHS, *_ANGLES, "db", "%"}


def paired_columns(
    table: Table, columns: list[Column], path: str | Path, phase_unit: str | None = None
) -> list[Quantity]:
    """Complex columns from real and imaginary, or magnitude and phase, columns."""
    for first, second in (("real", "imaginary"), ("magnitude", "phase")):
        if seconds := with_role(columns, second):
            firsts = with_role(columns, first) or with_role(columns, "weight", "attenuation")
            if len(firsts) != len(seconds):
                raise InputError(
                    f"{path} has {len(firsts)} {first} and {len(seconds)} {second} columns. Give both of each."
                )
            return [_joined(table, *pair, path, phase_unit) for pair in zip(firsts, seconds, strict=True)]
    return []


def _joined(table: Table, first: Column, second: Column, path: str | Path, phase_unit: str | None) -> Quantity:
    if second.role == "phase":
        size, (phase, unit) = amplitudes(table, first, path), _radians(table, second, path, phase_unit)
        return Quantity(size.values * np.exp(1j * phase), (first, second), f"{size.unit} and {unit}")
    if set(words_of(f"{first.heading} {second.heading}")).intersection(_DECIBELS):
        raise InputError(f"{path}: real and imaginary parts cannot be in dB. Give magnitude (dB) and phase.")
    return Quantity(first.values + 1j * second.values, (first, second), "real and imaginary parts")


def amplitudes(table: Table, column: Column, path: str | Path) -> Quantity:
    own = unit_of(_SIDELOBE_LEVEL.sub("", column.heading), _LEVELS, path, strict=False)
    stated = [own] if own else stated_unit(table, _LEVELS.keys() - {"a"}, path, others=_ANGLES)  # not "in a line"
    units, values = {_LEVELS[unit] for unit in stated}, column.values
    may_be_levels = not np.iscomplex(values).any() and not (values.real > _MOST_DECIBELS).any()
    if units == {"dB"} and may_be_levels:
        levels = -np.abs(values) if column.role == "attenuation" else values.real
        return Quantity(10 ** (levels / 20), (column,), "dB")
    name = f"the column {column.heading!r}" if column.heading else "the weights"
    if column.role == "attenuation" or "power" in words_of(column.heading):
        raise InputError(f"{path}: {name} is no amplitude. Give it in dB, and add (dB) to its heading.")
    like_decibels = may_be_levels and values.real.max() <= 0 and values.real.min() < -1
    if len(units) > 1 or "dB" in units or (like_decibels and not units):
        raise InputError(f"{path}: {name} may be in dB or linear. Head the column weight (dB) or weight (linear).")
    if units == {"%"}:
        return Quantity(values / 100, (column,), "percent")
    return Quantity(values, (column,), "linear amplitudes")


def _radians(table: Table, phase: Column, path: str | Path, given: str | None) -> tuple[np.ndarray, str]:
    own = unit_of(re.sub(r"(?i)(?:ch\w*?|ant\w*?)?\d+", " ", phase.heading), _ANGLES, path) or given
    units = {_ANGLES[unit] for unit in ([own] if own else stated_unit(table, _ANGLES, path, others=_LEVELS))}
    if units == {"rad"}:
        return phase.values.real, "radians"
    if units != {"deg"} and (units or 0 < np.abs(np.nan_to_num(phase.values)).max() <= 2 * np.pi + 0.01):
        raise InputError(
            f"{path}: the column {phase.heading!r} may be in degrees or radians. Add (deg) or (rad) to its heading."
        )
    return np.radians(phase.values.real), "degrees"
