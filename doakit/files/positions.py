"""The positions of an array's elements, from a table."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from doakit.array import MAX_ELEMENTS
from doakit.errors import InputError
from doakit.files.columns import Column, label_columns, row_order, stated_unit, with_role
from doakit.files.headings import role_of, unit_of, words_of
from doakit.files.layout import Table
from doakit.files.recording import listed
from doakit.files.tables import check_numbers, read_table, report
from doakit.files.units import LENGTHS

# By the words of each unit: its size, and whether that is in "m" or in "wavelengths".
_UNITS = {name: (metres or 1.0, "m" if metres else "wavelengths") for name, metres in LENGTHS.items()}
_UNITS |= {
    form.format(name): (size, "wavelengths")
    for name, metres in LENGTHS.items()
    for form, size in (("{} 2", 0.5), ("half {}", 0.5), ("{} 4", 0.25), ("quarter {}", 0.25))
    if metres is None
}
_DEGREES = ("deg", "degree", "degrees", "°", "wgs 84")
_PLACES = ("x", "y", "z", "position")
_LAYOUTS = ("rows", "columns")


def read_positions(path: Path, options: Sequence[str] = ()) -> tuple[np.ndarray, str | None]:
    """Positions, (M,) or (M, 3), and their unit: "m", "wavelengths", or None if none is named.

    Args:
        options: What the user says of the table: a unit, "rows" or "columns" for where its elements are, its
            headings with commas between them, or the name of its sheet or variable.
    """
    unit = next((words for text in options if (words := " ".join(words_of(text))) in _UNITS), None)
    layout = next((text for text in options if text in _LAYOUTS), None)
    headings = next((text.split(",") for text in options if "," in text), None)
    names = [text for text in options if " ".join(words_of(text)) != unit and text != layout and "," not in text]
    table, source = read_table(path, names, several_columns=bool(headings or layout))
    bare = _is_bare(table.header)
    if bare or layout:
        table = _one_row_an_element(table, path, layout or ("rows" if headings else None), bare)
    if headings:
        table = _renamed(table, path, headings)
    elif table.header is None:
        table = replace(table, header=_plain_headings(table, path))
    columns = label_columns(table, path, needed=("x", "y", "z"))
    used = _coordinates(columns, table, path)
    check_numbers(np.column_stack([column.values for column in used]), table, path, real=True)
    geodetic = used[0].role == "latitude"
    units = ["m"] if geodetic else _units(used, table, path, unit)
    positions = _east_north_up(used, path, unit) if geodetic else _placed(used, units)
    base = _UNITS[units[0]][1] if units[0] else None
    order, heading = row_order(table, columns, path)
    named = listed("column", (repr(column.heading) for column in used)) + " (by place)" * (bare and not headings)
    stated = "degrees, as metres east, north and up" if geodetic else " and ".join(map(_spelt, dict.fromkeys(units)))
    shape = f"aperture {_aperture(positions):.4g} {base or 'wavelengths'}" + ", along y" * (positions.ndim == 1)
    report(f"Read {len(positions)} elements from {source}: {named} in {stated}; {shape}", table, columns, used, heading)
    return positions[order], base


def _spelt(unit: str) -> str:
    if " " in unit:
        return f"units of {_UNITS[unit][0]:g} wavelengths"
    return {"": "wavelengths, as it names no unit", "in": "inches"}.get(unit, unit)


def _aperture(positions: np.ndarray) -> float:
    points = positions.reshape(len(positions), -1)[:MAX_ELEMENTS]
    with np.errstate(over="ignore"):
        return float(max(np.linalg.norm(points - point, axis=1).max() for point in points))


def _is_bare(header: list[str] | None) -> bool:
    """Whether there are no headings, or only such as count the columns: 0, 1, 2 or Var1, Var2."""
    named = [heading for heading in header or () if heading]
    stems = {re.sub(r"\d+", "#", heading) for heading in named}
    return not named or stems == {"#"} or (len(stems) == 1 and len(set(named)) > 1)


def _one_row_an_element(table: Table, path: Path, layout: str | None, bare: bool) -> Table:
    """The table turned if its elements are the columns, and without headings that only count."""
    if bare and (header := table.header):
        indexed = len(header) > 1 and not header[0]  # by pandas
        table = replace(table, values=table.values[:, indexed:], header=None, title="\n".join([table.title, *header]))
    values = table.values
    rows, width = values.shape
    if layout == "columns" or (layout is None and (rows == 1 or width > 3 >= rows)):
        return replace(table, values=values.T, header=None, labels={}, lines=[], may_be_headed=False)
    either = rows <= width and not table.labels and _apart(values.T) and not np.array_equal(values, values.T)
    if layout is None and either:
        raise InputError(
            f"{path} has {rows} rows of {width} numbers, so its elements may be the rows or the columns. "
            f"Say which: {path}:rows or {path}:columns."
        )
    return table


def _plain_headings(table: Table, path: Path) -> list[str]:
    """x, y and z in that order, unless the first column may count the rows or the title tells of another order."""
    rows, width = table.values.shape
    if width == 1:
        return ["position"]
    axes, first, rest = ["x", "y", "z"][:width], table.values[:, 0], table.values[:, 1:]
    counts = first[0] in (0, 1) and np.array_equal(first - first[0], range(rows)) and _apart(rest)
    in_title = [word for word in words_of(table.title) if word in ("x", "y", "z")]
    if width > 3 or counts or (len(in_title) > 1 and in_title[-width:] != axes):
        choices = [["element", *(axes[: width - 1] if width > 2 else ["y"])], axes]
        examples = " or ".join(f"{path}:{','.join(choice)}" for choice in choices[: 1 if width > 3 else 2])
        raise InputError(
            f"{path}: cannot tell which columns are coordinates. Add a header row, or name the columns, "
            f"as in {examples}."
        )
    return axes


def _renamed(table: Table, path: Path, headings: list[str]) -> Table:
    """The table under the user's headings. A unit that its own headings name still holds."""
    width = table.values.shape[1]
    if len(headings) != width:
        raise InputError(f"{path} has {width} columns of numbers, but {len(headings)} are named. Name each.")
    header = []
    for old, new in zip(table.header or [""] * width, headings, strict=True):
        unit = role_of(new) in _PLACES and unit_of(old, _UNITS, path, strict=False)
        header.append(f"{new} ({unit})" if unit else new)
    return replace(table, header=header, may_be_headed=False)


def _apart(points: np.ndarray) -> bool:
    return len(np.unique(points, axis=0)) == len(points)


def _coordinates(columns: list[Column], table: Table, path: Path) -> list[Column]:
    """The columns that hold the positions, in the order x, y, z or latitude, longitude, height."""
    geodetic = not with_role(columns, "x", "y") and with_role(columns, "latitude", "longitude")
    axes = ("latitude", "longitude", "z") if geodetic else ("x", "y", "z")
    found = [column for axis in axes for column in with_role(columns, axis)]
    scaled = [
        column for column in found if "wavelengths" in words_of(column.heading)
    ]  # a design lists millimetres as well
    found = scaled if {column.role for column in scaled} == {column.role for column in found} else found
    if len({column.role for column in found}) < len(found):
        names = listed("", (repr(column.heading) for column in found))
        raise InputError(f"{path} has two columns for one coordinate among {names}. Keep one each of x, y and z.")
    unknown = with_role(columns, None)
    used = found or with_role(columns, "position") or unknown
    # One coordinate makes a line, but not if another column may hold a second.
    whole = len(geodetic) == 2 if geodetic else len(found) > 1 or (len(used) == 1 and set(unknown) <= set(used))
    if not whole:
        raise InputError(
            f"{path}: cannot tell the coordinates among {table.header}. Head them x, y and z, or name the columns, "
            f"as in {path}:{','.join(['x', 'y', 'z', *['other'] * len(columns)][: len(columns)])}."
        )
    return used


def _units(used: list[Column], table: Table, path: Path, given: str | None) -> list[str]:
    """Each column's unit: its heading's, else another heading's, the user's or the title's. Empty if none."""
    own = [unit_of(column.heading, _UNITS, path, strict=not given and column.role is not None) for column in used]
    stated = [name for name in own if name]
    if given and any(_UNITS[name] != _UNITS[given] for name in stated):
        raise InputError(f"{path} states its positions in {stated[0]}, not in {given}. Leave out the unit after it.")
    defaults = stated or ([given] if given else sorted(stated_unit(table, _UNITS, path)))
    if None in own and len({_UNITS[name] for name in defaults}) > 1:
        raise InputError(f"{path} names the units {listed('', defaults)}. Put one in each heading, as in x (mm).")
    units = [name or (defaults[0] if defaults else "") for name in own]
    if len({_UNITS[name][1] for name in units if name}) > 1:
        raise InputError(f"{path} gives some coordinates in wavelengths and some not. Use one unit.")
    return units


def _scaled(column: Column, unit: str) -> np.ndarray:
    return column.values.real * (_UNITS[unit][0] if unit else 1.0) * (-1 if "down" in words_of(column.heading) else 1)


def _placed(used: list[Column], units: list[str]) -> np.ndarray:
    if len(used) == 1 and used[0].role != "z":
        return _scaled(used[0], units[0])  # a line, whatever its axis is called, has its azimuth from broadside
    xyz = np.zeros((len(used[0].values), 3))
    for column, unit in zip(used, units, strict=True):
        xyz[:, "xyz".index(str(column.role))] = _scaled(column, unit)
    return xyz


def _east_north_up(used: list[Column], path: Path, given: str | None) -> np.ndarray:
    """Metres from the first element, on the WGS 84 ellipsoid. Heights are in metres unless they name a unit."""
    from pyproj import Transformer

    latitude, longitude = (column.values.real for column in used[:2])
    for column in used[:2]:
        unit_of(column.heading, _DEGREES, path)
    unit = (unit_of(used[2].heading, _UNITS, path) if len(used) > 2 else None) or given or "m"
    if np.abs(latitude).max() > 90 or np.abs(longitude).max() > 360 or _UNITS[unit][1] != "m":
        raise InputError(f"{path}: give latitude and longitude in decimal degrees, and heights in metres or feet.")
    height = _scaled(used[2], unit) if len(used) > 2 else np.zeros(len(latitude))
    origin = f"+lat_0={latitude[0]:.12f} +lon_0={longitude[0]:.12f} +h_0={height[0]:.6f}"
    steps = f"+proj=pipeline +step +proj=cart +ellps=WGS84 +step +proj=topocentric +ellps=WGS84 {origin}"
    return np.column_stack(Transformer.from_pipeline(steps).transform(longitude, latitude, height))
