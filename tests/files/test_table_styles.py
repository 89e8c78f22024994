"""Positions and weights in many styles: the same values come back, or a refusal. Never others."""

import csv
import io
import logging

import h5py
import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from doakit.array import SPEED_OF_LIGHT
from doakit.errors import InputError
from doakit.files import load_array, read_weights

WAVELENGTH = 0.25
CARRIER = SPEED_OF_LIGHT / WAVELENGTH
LENGTH_UNITS = {
    "": 1,
    "λ": 1,
    "wavelengths": 1,
    "λ/2": 0.5,
    "m": 4,
    "cm": 0.04,
    "mm": 0.004,
    "in": 0.1016,
    "yd": 3.6576,
}
AXES = ["x y z", "X Y Z", "xPos yPos zPos", "pos_x pos_y pos_z", "E N Up", "east north altitude", "East North Height"]
NAMES = ["A", "Ref: centre", "North\nmast", "Ant #2", 'the 3" one', "left, top", "B7", "50% up", "East"]
TITLES = [
    "",
    "# Line array (M = 4)\n",
    "Roof array 2\n\n",
    "Rate: 2400000\n",
    "% wavelength (m): 0.25\n",
    "# Taylor, 30 dB\n",
]

one_of = st.sampled_from
STYLES = st.fixed_dictionaries(
    {
        "delimiter": one_of([",", ";", "\t", " "]),
        "decimal": one_of([".", ".", ","]),
        "number": one_of(["{:.9g}", "{:.9f}", "{:.9e}", "{!r}"]),
        "unit": one_of(["{} ({})", "{} [{}]", "{}_{}", "{}\n({})", "title"]),
        "title": one_of(TITLES),
        "header": one_of(["plain", "plain", "plain", "comment", "none", "pandas", "left"]),
        "numbering": one_of([None, None, "element", "channel", "No."]),
        "first": one_of([0, 1]),
        "names": st.booleans(),
        "comment": one_of(["", "", " # edge", " % 1st", " // ref, 2"]),
        "form": one_of(["text", "text", "text", "list", "xlsx"]),
        "encoding": one_of(["utf-8", "utf-8-sig", "utf-16"]),
        "seed": st.integers(0, 2**16),
    }
)


def written(folder, columns, style):
    """A file of columns (heading, unit, values), as this style writes them. None if it cannot say what they are."""
    random, count = np.random.default_rng(style["seed"]), len(columns[0][2])
    headed = style["header"] in ("plain", "comment", "left") and style["form"] != "list"
    units = {unit for _, unit, _ in columns if unit}
    in_title = units and (style["unit"] == "title" or not headed)
    if in_title and len(units) > 1:
        return None
    title = style["title"] + (f"# units: {min(units)}\n" if in_title else "")
    header = [style["unit"].format(name, unit) if unit and not in_title else name for name, unit, _ in columns]
    rows = np.transpose([values for _, _, values in columns]).tolist()
    if style["form"] == "list":
        (folder / "t.txt").write_text(title + str(rows if len(columns) > 1 else [row[0] for row in rows]), "utf-8")
        return folder / "t.txt"
    if style["form"] == "text":
        rows = [[style["number"].format(value).replace(".", style["decimal"]) for value in row] for row in rows]
    if style["numbering"] and style["header"] != "pandas" and (headed or count > 3):
        header, rows = [style["numbering"], *header], [[n, *row] for n, row in enumerate(rows, style["first"])]
        if headed and style["numbering"] != "No.":
            rows = [rows[n] for n in random.permutation(count)]
    if style["names"] and style["header"] in ("plain", "none"):
        header, rows = ["name", *header], [[str(random.choice(NAMES)), *row] for row in rows]
    rows = [header] * headed + [list(range(len(header)))] * (style["header"] == "pandas") + rows
    if style["header"] == "pandas":  # which writes every number with a point
        rows[1:] = np.transpose([values for _, _, values in columns]).tolist()
        if len(columns) == 1 and (np.all(np.diff([0, *columns[0][2]]) > 0) or np.ptp(columns[0][2]) == 0):
            return None  # the very text of a list that starts with 0
    rows = list(zip(*rows, strict=True)) if style["header"] == "left" else rows
    if style["form"] == "xlsx":
        book = openpyxl.Workbook()
        for row in [*([line] for line in title.splitlines()), *rows]:
            book.active.append(row)
        book.save(folder / "t.xlsx")
        return folder / "t.xlsx"
    lines = []
    for row in rows:
        csv.writer(line := io.StringIO(), delimiter=style["delimiter"], lineterminator="\n").writerow(row)
        lines.append(line.getvalue()[:-1])
    if style["header"] == "comment":
        lines[0] = "# " + lines[0].replace("\n", " ")
    if not lines[-1].endswith('"'):
        lines[-1] += style["comment"]
    (folder / "t.csv").write_text(title + "\n".join(lines) + "\n", style["encoding"])
    return folder / "t.csv"


def check(read, path, expected):
    try:
        found = read(path)
    except InputError:
        return
    assert found == pytest.approx(expected, abs=1e-6), path.read_bytes()[:600]


@settings(max_examples=400)
@given(
    style=STYLES,
    axes=one_of(AXES),
    unit=one_of(list(LENGTH_UNITS)),
    width=st.integers(1, 3),
    quarters=st.lists(st.tuples(*[st.integers(-6, 6)] * 3), min_size=3, max_size=7, unique_by=lambda point: point[1]),
)
def test_positions_come_back_or_are_refused(tmp_path_factory, style, axes, unit, width, quarters):
    kept = [[1], [0, 1], [0, 1, 2]][width - 1]
    expected = np.array(quarters) / 4 * np.isin(range(3), kept)
    names = axes.split() if width > 1 else ["", "position"]
    columns = [(names[axis], unit, expected[:, axis] / LENGTH_UNITS[unit]) for axis in kept]
    if path := written(tmp_path_factory.getbasetemp(), columns, style):
        check(lambda path: load_array(path, frequency=CARRIER).positions, path, expected)


WEIGHT_FORMS = [
    lambda w: [("weight", "", abs(w))],
    lambda w: [("Level", "dB", 20 * np.log10(abs(w)))],
    lambda w: [("amplitude", "%", 100 * abs(w))],
    lambda w: [("re", "", w.real), ("im", "", w.imag)],
    lambda w: [("Q", "", w.imag), ("I", "", w.real)],
    lambda w: [("mag", "", abs(w)), ("phase", "rad", np.angle(w))],
    lambda w: [("Phase", "deg", np.angle(w, True)), ("Gain", "dB", 20 * np.log10(abs(w)))],
    lambda w: [("mag", "", abs(w)), ("phase", "turns", np.angle(w) / 2 / np.pi)],
]


@settings(max_examples=400)
@given(
    style=STYLES,
    form=one_of(WEIGHT_FORMS),
    polar=st.lists(st.tuples(st.integers(1, 8), st.integers(-3, 4)), min_size=3, max_size=7),
)
def test_weights_come_back_or_are_refused(tmp_path_factory, style, form, polar):
    weights = np.array([size / 8 * np.exp(0.25j * np.pi * turn) for size, turn in polar])
    columns = form(weights)
    if path := written(tmp_path_factory.getbasetemp(), columns, style):
        check(read_weights, path, weights if len(columns) > 1 else abs(weights))


LINE = [[0, 0, 0], [0, 0.5, 0], [0, 1, 0], [0, 1.5, 0]]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("[[0,0],[0,0.5],[0,1],[0,1.5]]", ""),
        ("pos_mm = [0 0; 0 125; 0 250; 0 375];", ""),
        ("array([0. , 0.5, 1. ,\n       1.5])", ""),
        ("[[0.  0. ]\n [0.  0.5]\n [0.  1. ]\n [0.  1.5]]", ""),
        ("(0, 0)\n(0, 0.5)\n(0, 1)\n(0, 1.5)", ""),
        ("y = [0, 0.5, 1, 1.5]  # along the roof\nx = [0, 0, 0, 0]", ""),
        ("y (mm),0,125,250,375\nx (mm),0,0,0,0", ""),
        ("y_half_wavelengths\n0\n1\n2\n3", ""),
        ("# positions in half wavelengths\n0\n1\n2\n3", ""),
        ("# half-wavelength spacing\nx,y\n0,0\n0,.5\n0,1\n0,1.5", ""),
        ("Line array (M = 4)\n0\n.5\n1\n1.5", ""),
        ("# Element positions of the roof array\n0\n.5\n1\n1.5", ""),
        ("# Antenna positions\n0 0\n0 .5\n0 1\n0 1.5", ""),
        ("# Mast height in m is 10\nx,y\n0,0\n0,.5\n0,1\n0,1.5", ""),
        ("x,y,unit\n0,0,mm\n0,125,mm\n0,250,mm\n0,375,mm", ""),
        ('x,y,note\n0,0,"\n0,.5,"\n0,1,new\n0,1.5,"', ""),
        ("port,x,y\nRX2,0,1\nRX0,0,0\nRX10,0,1.5\nRX1,0,.5", ""),
        ("RF channel,level,y\n2,roof,1\n0,roof,0\n3,roof,1.5\n1,roof,.5", ""),
        ("Spacing: 0.5\nA 0\nB 0.5\nC 1\nD 1.5", ""),
        ("x,y\n0,0\n0,.5\n0,1\n0,1.5\nMeasured: 12 May 2024", ""),
        (",0,1\n0,0.0,0.0\n1,0.0,0.5\n2,0.0,1.0\n3,0.0,1.5", ""),
        ("0,0\n1,125\n2,250\n3,375", ":element,y:mm"),
        ("across (mm),along (mm)\n0,0\n0,125\n0,250\n0,375", ":x,y"),
        ("0\n1\n2\n3", ":λ/2"),
        ("Var1,Var2\n0,0\n0,0.5\n0,1\n0,1.5", ""),
        ("pos1 (mm),pos2 (mm),pos3 (mm),pos4 (mm)\n0,125,250,375", ""),
        ("0,1,2,3\n0,0,0,0", ":columns:y,x:λ/2"),
    ],
)
def test_positions_that_must_be_read(saved, text, options):
    assert load_array(f"{saved(text)}{options}", frequency=CARRIER).positions == pytest.approx(np.array(LINE))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x_furlongs,y_furlongs\n0,0\n0,1", "unknown unit"),
        ("x (10 mm),y (10 mm)\n0,0\n0,15", "unknown unit"),
        ("x,y\nyd,yd\n0,0\n0,1", "unknown unit"),
        ("# units: furlongs\nx,y\n0,0\n0,1", "unknown unit"),
        ("x,y,unit\n0,0,mm\n0,15,cm", "cm, mm"),
        ("[0, 0.5, 1, 1.5", "'.0' is not a plain number"),
        ("[0, 0.5, ..., 1.5]", "not a plain number"),
        ("channel,x,y\n0,0,0\n0,0,1", "each row's channel"),
        ("y position z position\n0 0\n0 .5\n0 1", "name the columns"),
        ("x,y\n1,0,0\n2,0,.5\n3,0,1\n4,0,1.5", ":element,x,y"),
        ("weight\n0.5\n1", "cannot tell the coordinates"),
        ("x,lateral\n0,0\n0,1", "cannot tell the coordinates"),
        ("0\n0.0\n0.5\n1.0", "header that counts"),
        ("0,0,0\n0,0.5,1", ":rows or"),
        ("lat,lon\n4808.2,1134.5\n4808.3,1134.5", "decimal degrees"),
    ],
)
def test_positions_that_must_be_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        load_array(saved(text), frequency=CARRIER)


@pytest.mark.parametrize(
    "text",
    [
        "# taper in dB\n-6.0206\n0",
        "attenuation (dB)\n6.0206\n0",
        "-6.0206 dB\n0 dB",
        "Element,Chebyshev 30 dB\n1,0.5\n2,1",
        "# sidelobe level in dB is 30\n0.5\n1",
        "element,weight\n2,1\n1,.5",
        "[0.5+0.j 1. +0.j]",
        "w = [(0.5+0j), (1+0j)]",
    ],
)
def test_weights_that_must_be_read(saved, text):
    assert read_weights(saved(text)) == pytest.approx([0.5, 1], abs=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("-9\n-3\n-9", "dB or linear"),
        ("power\n.25\n1", "no amplitude"),
        ("weight (Np)\n-1\n0", "unknown unit"),
        ("re (dB),im (dB)\n-1,0\n0,1", "cannot be in dB"),
        ("0.5,1,1x", "'1x'"),
        ("0.5,,1", "empty"),
    ],
)
def test_weights_that_must_be_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_weights(saved(text))


def test_a_program_is_told_of_ignored_numbers_and_of_nothing_else(saved, caplog):
    caplog.set_level(logging.WARNING)
    load_array(saved("name,x,y\nA,0,0\nB,0,1\n"))
    assert not caplog.messages
    load_array(saved("x,y,cable\n0,0,5\n#0,0.5,5\n0,1,5\n"))
    assert caplog.messages[0].endswith("Ignored column 'cable' and line 3.")


def test_a_plus_in_a_name_with_options_is_no_pattern(saved):
    path = saved("0 0 0 0\n0 1 2 3", "a+b.csv")
    assert load_array(f"{path}:columns:λ/2").spacing == 0.5


def test_positions_from_stored_matrices(tmp_path):
    line = np.array(LINE)
    np.save(tmp_path / "rows.npy", line)
    np.save(tmp_path / "columns.npy", line.T)
    np.savez(tmp_path / "axes.npz", y_mm=line[:, 1] * 250, x_mm=line[:, 0], fc=CARRIER)
    savemat(tmp_path / "one.mat", {"pos_m": line.T / 4, "fc": CARRIER})
    savemat(tmp_path / "two.mat", {"planned": line * 2, "built": line})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["array/position"] = line[:, 1]
    for name in ("rows.npy", "columns.npy", "axes.npz", "one.mat", "two.mat:built", "a.h5"):
        assert load_array(name, folder=tmp_path, frequency=CARRIER).positions == pytest.approx(line)
    with pytest.raises(InputError, match=r"two\.mat:planned"):
        load_array(tmp_path / "two.mat")


def test_a_workbook_of_two_tables_asks_which(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the roof array"])
    for name, heading in (("Places", "y"), ("Taper", "weight")):
        sheet = book.create_sheet(name)
        for row in ([heading], [0.5], [1], [1.5]):
            sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="sheets Places, Taper"):
        load_array(tmp_path / "a.xlsx")
    assert load_array(tmp_path / "a.xlsx:Places").spacing == 0.5
    assert read_weights(tmp_path / "a.xlsx:Taper").tolist() == [0.5, 1, 1.5]
