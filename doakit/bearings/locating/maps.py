"""Fixes as GeoJSON (RFC 7946) and KML 2.2: for each a point, its 95% ellipse and some of its bearings."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from doakit.array import wrap
from doakit.bearings.locating.fix import Fix
from doakit.errors import InputError
from doakit.files.atomic import write_text
from doakit.files.text import json_line, reading

_MAKER = "doakit locate"
_LINE_POINTS = 5  # along a bearing, which a map's projection bends
_Path = list[list[float]]


def check_map_path(path: Path) -> None:
    if path.suffix.lower() not in (".geojson", ".json", ".kml"):
        raise InputError(f"Cannot tell which format to write {path} in. End its name in .geojson or .kml.")


def holds_map(path: Path) -> bool:
    """Whether a file is empty, or begins as those of `write_map` do."""
    with reading(path), path.open("rb") as file:
        opening = file.read(200)
    return not opening or _MAKER.encode() in opening


def write_map(path: Path, fixes: Sequence[Fix]) -> None:
    if not all(fix.chart.geographic for fix in fixes):
        raise InputError(f"{path} needs latitudes and longitudes. Say what the metres are, as in --crs EPSG:32633.")
    write_text(path, kml(fixes) if path.suffix.lower() == ".kml" else json_line(geojson(fixes)) + "\n")


def _path(fix: Fix, points: np.ndarray) -> _Path:
    """Longitudes and latitudes, the longitudes running on past ±180°."""
    latitude, longitude = fix.chart.coordinates(points)
    return np.column_stack([fix.longitude + wrap(longitude - fix.longitude), latitude]).round(7).tolist()


def _bearings(fix: Fix) -> list[_Path]:
    return [_path(fix, np.linspace(start, end, _LINE_POINTS)) for start, end in zip(*fix.some_lines(), strict=True)]


def _cut(path: _Path, closed: bool) -> list[_Path]:
    """The parts on each side of the date line, as GeoJSON wants them."""
    whole = path[:1]
    for (x0, y0), (x1, y1) in pairwise(path):
        whole += [
            [edge, y0 + (y1 - y0) * (edge - x0) / (x1 - x0)] for edge in (-180, 180) if (x0 - edge) * (x1 - edge) < 0
        ]
        whole.append([x1, y1])
    parts = [[[round(x - turn, 7), y] for x, y in whole if abs(x - turn) <= 180] for turn in (0, -360, 360)]
    return [part + part[:1] * (closed and part[0] != part[-1]) for part in parts if len(part) > 1 + closed]


def geojson(fixes: Sequence[Fix]) -> dict[str, Any]:
    features = []
    for fix in fixes:
        lines = [part for line in _bearings(fix) for part in _cut(line, closed=False)]
        shapes: list[tuple[str, str, Any]] = [("bearings", "MultiLineString", lines)]
        if fix.has_range:
            rings = [[ring] for ring in _cut(_path(fix, fix.outline()), closed=True)]
            ellipse = ("ellipse", "Polygon", rings[0]) if len(rings) == 1 else ("ellipse", "MultiPolygon", rings)
            shapes = [("fix", "Point", [fix.longitude, fix.latitude]), ellipse, *shapes]
        for role, kind, coordinates in shapes:
            about = fix.to_dict() if role == shapes[0][0] else {"name": fix.name, "frequency": fix.frequency}
            geometry = {"type": kind, "coordinates": coordinates}
            features.append({"type": "Feature", "geometry": geometry, "properties": {"shows": role, **about}})
    return {"type": "FeatureCollection", "name": _MAKER, "features": features}


def kml(fixes: Sequence[Fix]) -> str:
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = _nested(root, "Document")
    _nested(document, "name").text = _MAKER
    style = SubElement(document, "Style", id="fix")
    _nested(style, "LineStyle", "color").text = "c0005ed5"  # alpha, blue, green, red
    _nested(style, "PolyStyle", "color").text = "50005ed5"

    def placemark(folder: Element, name: str, description: str = "") -> Element:
        mark = _nested(folder, "Placemark")
        # Viewers read a description as HTML, so it holds no text of the user's.
        for tag, text in (("name", name), ("description", description), ("styleUrl", "#fix")):
            _nested(mark, tag).text = text
        return mark

    def trace(parent: Element, path: _Path) -> None:
        _nested(parent, "coordinates").text = " ".join(f"{float(wrap(x)):.7f},{y:.7f}" for x, y in path)

    for number, fix in enumerate(fixes, 1):
        folder, name = _nested(document, "Folder"), "".join(filter(str.isprintable, fix.label)) or f"Fix {number}"
        _nested(folder, "name").text = name
        about = " ".join([f"95% ellipse: {fix.cells()['95% ellipse']}.", *fix.warnings])
        if fix.has_range:
            trace(_nested(placemark(folder, name, about), "Point"), [[fix.longitude, fix.latitude]])
            ring = _nested(placemark(folder, "95% ellipse"), "Polygon", "outerBoundaryIs", "LinearRing")
            trace(ring, _path(fix, fix.outline()))
        lines = _nested(placemark(folder, "Bearings", about), "MultiGeometry")
        for line in _bearings(fix):
            _nested(string := _nested(lines, "LineString"), "tessellate").text = "1"
            trace(string, line)
    indent(root)
    return tostring(root, "unicode", xml_declaration=True) + "\n"


def _nested(parent: Element, *tags: str) -> Element:
    for tag in tags:
        parent = SubElement(parent, tag)
    return parent
