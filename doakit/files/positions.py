"""The positions of an array's elements, from a table."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from doakit.array import MAX_ELEMENTS
from doakit.errors import InputError
from doakit.files.columns import NUMBERINGS, Column, label_columns, row_order, stated_unit, with_role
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
    given, table = table.header, _headed(table, path, layout, headings)
    columns = label_columns(table, path)
    used = _coordinates(columns, table, path)
    check_numbers(np.column_stack([column.values for column in used]), table, path, real=True)
    base: str | None
    if used[0].role == "latitude":
        positions, base, stated = _east_north_up(used, path, unit), "m", "degrees, as metres east, north and up"
    else:
        units = _units(used, table, path, unit)
        positions, base = _placed(used, units), _UNITS[units[0]][1] if units[0] else None
        sizes = (f"units of {_UNITS[name][0]:g} wavelengths" if " " in name else name for name in dict.fromkeys(units))
        stated = (
            " and ".join("inches" if size == "in" else size for size in sizes) or "wavelengths, as it names no unit"
        )
    order, heading = row_order(table, columns, path)
    points = positions.reshape(len(positions), -1)[:MAX_ELEMENTS]
    aperture = max(np.linalg.norm(points - point, axis=1).max() for point in points)
    shape = f"aperture {aperture:.4g} {base or 'wavelengths'}" + ", along y" * (positions.ndim == 1)
    named = listed("column", (repr(column.heading) for column in used))
    named += "" if table.header == given or headings else " (it has no headings)"
    report(f"Read {len(positions)} elements from {source}: {named} in {stated}; {shape}", table, columns, used, heading)
    return positions[order], base


def _headed(table: Table, path: Path, layout: str | None, headings: list[str] | None) -> Table:
    """The table with one row an element, and headings: the user's, its own, or x, y and z if nothing else fits."""
    header = table.header or []
    indexed = len(header) > 1 and not header[0] and all(heading.isdigit() for heading in header[1:])  # by pandas
    if not (layout or headings or indexed or all(heading.isdigit() for heading in header)):
        return table
    values = table.values[:, indexed:]
    rows, width = values.shape
    if layout == "columns" or (not layout and not headings and (rows == 1 or width > 3 >= rows)):
        values, table = values.T, replace(table, lines=[], labels={} if rows > 1 else table.labels, header=None)
    elif (
        not layout
        and not headings
        and not table.labels
        and rows <= width
        and _apart(values.T)
        and not np.array_equal(values, values.T)
    ):
        raise InputError(
            f"{path} has {rows} rows of {width} numbers, so its elements may be the rows or the columns. "
            f"Say which: {path}:rows or {path}:columns."
        )
    width = values.shape[1]
    if headings is None and table.header and not indexed and not table.header[0].isdigit():
        return table
    if headings is None:
        headings = ["x", "y", "z"][:width] if width > 1 else ["position"]
        counts = width > 1 and any(
            np.array_equal(line, np.arange(len(line)) + first) for first in (0, 1) for line in [values[:, 0]]
        )
        axes = [word for word in words_of(table.title) if word in ("x", "y", "z")]
        if (
            width > 3
            or (counts and _apart(values[:, 1:]))
            or (width > 1 and len(axes) > 1 and axes[-width:] != headings)
        ):
            numbered = ",".join(["element", *(["x", "y", "z"][: width - 1] if width > 2 else ["y"])])
            plain = f" or {path}:{','.join(headings)}" * (width <= 3)
            raise InputError(
                f"{path}: cannot tell which columns are coordinates. Add a header row, or name the columns, "
                f"as in {path}:{numbered}{plain}."
            )
    elif len(headings) != width:
        raise InputError(f"{path} has {width} columns of numbers, but {len(headings)} are named. Name each.")
    else:
        table, stated = replace(table, may_be_headed=False), (table.header or [""] * (width + indexed))[indexed:]
        units = [
            unit_of(old, _UNITS, path, strict=False) if role_of(new) in _PLACES else None
            for old, new in zip(stated, headings, strict=True)
        ]
        headings = [f"{name} ({unit})" if unit else name for name, unit in zip(headings, units, strict=True)]
    return replace(table, values=values, header=headings)


def _apart(points: np.ndarray) -> bool:
    return len(np.unique(points, axis=0)) == len(points)


def _coordinates(columns: list[Column], table: Table, path: Path) -> list[Column]:
    """The columns that hold the positions, in the order x, y, z or latitude, longitude, height."""
    geodetic = not with_role(columns, "x", "y") and with_role(columns, "latitude", "longitude")
    axes = ("latitude", "longitude", "z") if geodetic else ("x", "y", "z")
    found = [column for axis in axes for column in with_role(columns, axis)]
    if len({column.role for column in found}) < len(found):
        names = listed("", (repr(column.heading) for column in found))
        raise InputError(f"{path} has two columns for one coordinate among {names}. Keep one each of x, y and z.")
    unknown = with_role(columns, None)
    used = found or with_role(columns, "position") or [column for column in columns if column.role not in NUMBERINGS]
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
    from pymap3d import geodetic2enu

    latitude, longitude = (column.values.real for column in used[:2])
    for column in used[:2]:
        unit_of(column.heading, _DEGREES, path)
    unit = unit_of(used[-1].heading, _UNITS, path) or given or "m" if len(used) > 2 else "m"
    if np.abs(latitude).max() > 90 or np.abs(longitude).max() > 360 or _UNITS[unit][1] != "m":
        raise InputError(f"{path}: give latitude and longitude in decimal degrees, and heights in metres or feet.")
    height = _scaled(used[2], unit) if len(used) > 2 else np.zeros(len(latitude))
    return np.column_stack(geodetic2enu(latitude, longitude, height, latitude[0], longitude[0], height[0]))
