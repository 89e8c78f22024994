import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from doakit.errors import InputError
from doakit.files import load_array, open_recording, read_weights
from doakit.files.tables import write_csv

WEIGHTS = [1, 0.5j, -0.25, -2j]
WEIGHT_TABLES = {
    "matlab": "1+0i\n0+0.5i\n-0.25+0i\n0-2i\n",
    "matlab row": "1+0i,0+0.5i,-0.25+0i,0-2i\n",
    "matlab display": "w =\n\n   1.0000 + 0.0000i   0.0000 + 0.5000i  -0.2500 + 0.0000i   0.0000 - 2.0000i\n",
    "numpy": " (1.0e+00+0.0e+00j)\n (0.0e+00+5.0e-01j)\n (-2.5e-01+0.0e+00j)\n (0.0e+00+-2.0e+00j)\n",
    "python": "(1+0j)\n0.5j\n-0.25\n-2J",
    "parts": "Element,Real,IMAG\n1,1,0\n2,0,0.5\n3,-0.25,0\n4,0,-2\n",
    "parts swapped": "Q\tI\n0\t1\n0.5\t0\n0\t-0.25\n-2\t0\n",
    "header as comment": "# made today\n# re im\n1 0\n0 0.5\n-0.25 0\n0 -2\n",
    "decimal commas": "Weights of 12 May;;\n\nn;Amplitude;Phase [°]\n0;1;0\n1;0,5;90\n;;\n2;0,25;180\n3;2;−90\n",
    "quoted decimal commas": 're,im\n1,0\n0,"0,5"\n"-0,25",0\n0,-2\n',
    "spaces and decimal commas": "re im\n1,0 0,0\n0,0 0,5\n-0,25 0,0\n0,0 -2,0\n",
    "decibels": "gain (dB),phase_rad\n0,0\n-6.0206,1.5707963\n-12.0412,3.1415927\n6.0206,-1.5707963\n",
    "row of units": "mag,phase\n-,deg\n1,0\n0.5,90\n0.25,180\n2,270\n",
    "brackets and total": "sep=;\nname;re;im\nA;1;0\nB;0;0.5\nC;(0.25);0\nD;0;(2)\nTotal;0.75;(1.5)\n",
    "pandas": ",0\n0,(1+0j)\n1,0.5j\n2,(-0.25+0j)\n3,-2j\n",
    "with positions": "element,y (wavelengths),real,imaginary\n0,0,1,0\n1,.5,0,.5\n2,1,-.25,0\n3,1.5,0,-2\n",
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", WEIGHT_TABLES.values(), ids=WEIGHT_TABLES)
def test_weights_however_written(saved, text, encoding):
    assert read_weights(saved(text.replace("\n", "\r\n"), encoding=encoding)) == pytest.approx(WEIGHTS, abs=1e-5)


@settings(max_examples=300)
@given(
    cells=st.lists(st.sampled_from(["0", "1", "2", "-1", "0.5", "2+0.5i", "1i", "(1-2j)"]), min_size=2, max_size=5),
    form=st.sampled_from([("", "{1}", "\n"), ("Weight\n", "{1}", "\n"), ("n;w\n", "{0};{1}", "\n"), ("", "{1}", ", ")]),
    ending=st.sampled_from(["", "\n"]),
)
def test_no_weight_typed_by_hand_passes_for_a_header(tmp_path_factory, cells, form, ending):
    header, row, between = form
    path = tmp_path_factory.getbasetemp() / "typed.csv"
    path.write_text(header + between.join(row.format(*pair) for pair in enumerate(cells)) + ending)
    assert read_weights(path).tolist() == [complex(cell.replace("i", "j")) for cell in cells]


def test_one_column_of_decimal_commas_under_a_heading(saved):
    assert read_weights(saved("weight\n1\n0,5\n0,25\n")) == pytest.approx([1, 0.5, 0.25])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 0\n0.5 90\n", "Add a header row"),
        ("1,0\n0,5\n0,25\n", "line 1.*decimal comma"),
        ("mag,phase\n1,0\n1,1.5\n", "degrees or radians"),
        ("weight\n1\n0.5x\n0.25\n", "line 3: '0.5x'"),
        ("weight\nabout 1\n0.5\n0.25\n", "heading or a number"),
        ("weight\nn/a\n0.5\n0.25\n", "line 2"),
        ("re,im\n#DIV/0!,0\n1,0.5\n1,0.5\n", "line 2"),
        ("re,im\n1,0.5\n1\n1,0.5\n", "line 3: 1 cells"),
        ("re,im\n1.5,0.5\n1,0.5\n1", "line 4: 1 cells"),
        ("re,im\n1.5,\n2.5,\n", "'im' holds no numbers"),
        ("re\tim\n1,307\t5\n12\t7\n", "decimals or thousands"),
        ("re;im\n1.307;5\n12;7\n", "decimals or thousands"),
        ("weight\n", "no table of numbers"),
        ("\x00\x01\x02\x00\x00\x00", "binary"),
    ],
)
def test_doubtful_weights_are_refused_with_the_cause(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_weights(saved(text))


METRES = [[0, 0, 0], [0.12, -0.08, 0], [1.25, 0.3, 0], [-0.5, 2, 0]]
POSITION_TABLES = {
    "metres": "x_m,y_m,z_m\n0,0,0\n0.12,-0.08,0\n1.25,0.3,0\n-0.5,2,0\n",
    "labels, order": "Name;Y [cm];X [cm]\nA1;0;0\nA2;-8,0;12\nA3;30;125\nA4;200;-50\n",
    "spaces": "#  x (mm)  y (mm)\n0 0\n120 -80\n1250 300\n-500 2000\n",
    "numbered": "#,east (m),north (m)\n1,0,0\n2,0.12,-0.08\n3,1.25,0.3\n4,-0.5,2\n",
    "unit in title": "Roof array, positions in mm\nx,y\n0,0\n120,-80\n1250,300\n-500,2000\n",
    "grouped": 'x (mm),y (mm)\n0.0,0\n120,-80\n"1,250.0",300\n-500,"2,000"\n',
    "title over a comment": "Roof array 2\nElements: 4\n# n x_m y_m\n1 0 0\n2 0.12 -0.08\n3 1.25 0.3\n4 -0.5 2\n",
    "rows": "% in metres\n0 0.12 1.25 -0.5\n0 -0.08 0.3 2\n",
}


@pytest.mark.parametrize("text", POSITION_TABLES.values(), ids=POSITION_TABLES)
def test_positions_however_written(saved, text):
    assert load_array(saved(text), frequency=1e9).metres == pytest.approx(np.array(METRES))


def test_positions_without_a_unit_are_wavelengths_unless_told(saved):
    path = saved("0\n0.5\n1.25\n")
    assert load_array(path, frequency=1e9).positions[:, 1] == pytest.approx([0, 0.5, 1.25])
    assert load_array(f"{path}:m", frequency=1e9).metres[:, 1] == pytest.approx([0, 0.5, 1.25])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x (furlongs),y (furlongs)\n0,0\n1,1\n", "unknown unit"),
        ("x,y\n0 mm,0\n80 mm,1\n", "line 2.*heading"),
        ("n/a,0\n0.5,0.5\n1.5,2\n", "line 1"),
        ("1,0.5\n2,1.0\n3,1.5\n", "header row"),
        ("radius,bearing\n1,0\n1,120\n", "x, y and z"),
        ("x_m,y_m\n0,0\n1,1\n", "needs the carrier"),
    ],
)
def test_doubtful_positions_are_refused_with_the_cause(saved, text, message):
    with pytest.raises(InputError, match=message):
        load_array(saved(text))


@given(
    delimiter=st.sampled_from([",", ";", "\t", " ", ", "]),
    form=st.sampled_from(["{0:.7f}{1:+.7f}i", "({0:.9e}{1:+.9e}j)", "{0:.7f} + {1:.7f}I", "pairs"]),
    comma=st.booleans(),
    transposed=st.booleans(),
    preamble=st.sampled_from(["", "Capture 3 of 12 May\n\n", "% rate 2.4e6\n", "Rate: 2400000\n"]),
)
def test_samples_in_any_dialect(tmp_path_factory, delimiter, form, comma, transposed, preamble):
    x = np.random.default_rng(1).normal(size=(3, 10, 2))
    if form == "pairs":
        header = [f"ch{channel}_{part}" for channel in range(3) for part in ("re", "im")]
        rows = [header, *([f"{value:.7f}" for value in row.ravel()] for row in x.swapaxes(0, 1))]
    else:
        rows = [[form.format(*z).replace("+ -", "- ") for z in row] for row in (x.swapaxes(0, 1) if transposed else x)]
    text = "\n".join(delimiter.join(row) for row in rows)
    path = tmp_path_factory.mktemp("dialect") / "samples.txt"
    path.write_text(preamble + (text.replace(".", ",") if comma and "," not in delimiter else text))
    assert next(open_recording(path, channels=3).frames()).samples == pytest.approx(x @ [1, 1j], abs=1e-6)


def test_samples_from_numpy_savetxt(saved, samples, whole):
    text = io.StringIO()
    np.savetxt(text, samples, header="three channels")
    assert np.array_equal(whole(saved(text.getvalue()), channels=3), samples)


def test_time_columns_are_dropped_and_numbered_headings_set_the_order(saved, whole):
    path = saved("sample,time (s),ch10,ch2\n0,0.0,1+1i,2+2i\n1,0.1,3+3i,4+4i\n2,0.2,5+5i,6+6i\n")
    assert whole(path, channels=2).real.tolist() == [[2, 4, 6], [1, 3, 5]]


def test_bare_pairs_need_the_option_that_says_what_they_are(saved, whole):
    path = saved("2,90,1,180\n1,0,3,-90\n1,0,1,0\n")
    with pytest.raises(InputError, match="--pairs"):
        whole(path, channels=2)
    assert whole(path, channels=2, pairs="mag-deg") == pytest.approx(np.array([[2j, 1, 1], [-1, -3j, 1]]))
    assert whole(path, channels=2, pairs="re-im")[:, 0].tolist() == [2 + 90j, 1 + 180j]


@pytest.mark.parametrize("last", ["7+7i", "7+7i,", "7+7i,8", "7+7i,8+", "7+7i,8+8"])
def test_a_cut_off_table_keeps_its_whole_rows(saved, last):
    recording = open_recording(saved(f"1+1i,2+2i\n3+3i,4+4i\n5+5i,6+6i\n{last}"), channels=2)
    assert recording.length == 3
    assert "cut off" in recording.warnings[0]


LONG_FORMS = {
    "complex": ("", lambda row, n: ",".join(f"{z.real:g}{z.imag:+g}i" for z in row)),
    "spaced": (
        "% made today\n",
        lambda row, n: "  ".join(f"{z.real:g} + {z.imag:g}i".replace("+ -", "- ") for z in row),
    ),
    "stamped": (
        "time;re0;im0;re1;im1\n",
        lambda row, n: ";".join([f"12:00:{n}", *(f"{part:.3f}".replace(".", ",") for part in row.view(float))]),
    ),
    "quoted": (
        "n,re0,im0,re1,im1\n",
        lambda row, n: f"{n}," + ",".join(f'"{p:.4f}"'.replace(".", ",") for p in row.view(float)),
    ),
}


@pytest.fixture
def long_samples(monkeypatch):
    """(300, 2), for a reader that takes a few lines at a time."""
    monkeypatch.setattr("doakit.files.long_tables._PIECE", 300)
    return np.random.default_rng(0).integers(-7, 8, (300, 4)).astype(float).view(complex) / 8


@pytest.mark.parametrize(("header", "line"), LONG_FORMS.values(), ids=LONG_FORMS)
def test_a_long_table_is_read_in_pieces_as_a_short_one_is(saved, long_samples, whole, header, line):
    lines = [line(row, n) for n, row in enumerate(long_samples)]
    lines[150:151] = ["# gain 20", "", lines[150] + " # overflow"]
    path = saved(header + "\n".join(lines))
    assert np.array_equal(whole(path, channels=2), long_samples.T)
    assert f"line {151 + header.count(chr(10))}." in open_recording(path, channels=2).notes[0]
    cut = open_recording(saved(header + "\n".join(lines)[: -len(lines[-1]) // 2]), channels=2)
    assert (cut.length, "cut off" in cut.warnings[0]) == (299, True)
    lines[200] = lines[200][:-1] + "x"
    with pytest.raises(InputError, match=f"line {201 + header.count(chr(10))}:"):
        whole(saved(header + "\n".join(lines)), channels=2)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_long_table_with_a_line_for_each_channel(saved, long_samples, whole, encoding):
    text = "".join(",".join(f"{z.real:g}{z.imag:+g}i" for z in row) + "\r\n" for row in long_samples.T)
    assert np.array_equal(whole(saved(text, encoding=encoding), channels=2), long_samples.T)


def test_csv_keeps_text_from_becoming_a_formula(tmp_path):
    write_csv(tmp_path / "out.csv", ["=name", "value"], [["@SUM(A1)", -1.5], ['a,"b"', np.nan]])
    rows = list(csv.reader((tmp_path / "out.csv").read_text().splitlines()))
    assert rows == [["'=name", "value"], ["'@SUM(A1)", "-1.5"], ['a,"b"', ""]]
