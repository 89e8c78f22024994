"""The files in inputs/, each of a kind that is easily misread. A recording holds one source at 20°."""

from pathlib import Path

import numpy as np
import pytest

from doakit.files import load_array, open_recording, read_weights

LINE = ("--array", "ula:4:0.5")


@pytest.fixture(autouse=True)
def in_the_folder(monkeypatch):
    monkeypatch.chdir(Path(__file__).parent / "inputs")


def at_915(recording, array):
    return (recording, "--frequency", "915MHz", "--array", array)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (at_915("ula4_20deg.npy", "half_wavelengths.csv"), "in units of 0.5 wavelengths; aperture 1.5 wavelengths"),
        (at_915("ula4_20deg.npy", "title_M.csv"), "Ignored line 1."),
        (at_915("ula4_20deg.npy", "pandas_no_index.csv"), "Read 4 elements"),
        (at_915("ula4_20deg.npy", "channel_column.csv"), "in the order of 'channel'"),
        (at_915("ula4_20deg.npy", "index_from_0.csv:element,y"), "column 'y'"),
        (at_915("ula4_20deg.npy", "wrapped_header.csv"), "'Y position (mm)' in mm; aperture 0.4914 m"),
        (at_915("ula4_20deg.npy", "name_with_colon.csv"), "Ignored column 'name'."),
        (at_915("ula4_20deg.npy", "xPos.csv"), "columns 'xPos', 'yPos', 'zPos'"),
        (at_915("ula4_20deg.npy", "positions.xlsx"), "sheet"),
        (at_915("ula3_20deg.npy", "matlab_3x3.csv:columns"), "Read 3 elements"),
        (at_915("five_20deg.npy", "E_N_Up.csv"), "columns 'E (m)', 'N (m)', 'Up (m)'"),
        (at_915("five_20deg.npy", "lat_lon_height.csv"), "as metres east, north and up"),
        (("calseg.sigmf-meta",), "Left out capture 0"),
        (("colarch.sigmf",), ""),
        (("IQsteer.mat", *LINE), "Ignored variable a."),
        (("structIQ.mat", *LINE), "d.I+jd.Q"),
        (("iq_first.npy", *LINE, "--pairs", "re-im"), ""),
        (("stale.wav", *LINE), "counts 100 samples, but 1024 are there"),
        (("grmeta.cfile", *LINE), ""),
        (("grmeta.cfile", *LINE, "--raw", "cf32"), ""),
        ((*(f"short.0{n}.dat" for n in range(4)), *LINE, "--raw", "sc16"), ""),
        (("h.h5", *LINE), "variable iq"),
        (("struct.npy", *LINE), ""),
        (("octave.txt", *LINE), "variable x"),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, tuple) else "",
)
def test_the_source_is_found_and_the_reading_is_told(cli, arguments, said):
    outcome = cli("estimate", *arguments, "--json")
    assert [line["azimuth"] for line in outcome.lines] == [[pytest.approx(20, abs=0.3)]]
    assert said in outcome.err + outcome.out


def test_altitude_is_the_third_coordinate(cli):
    (line,) = cli("estimate", *at_915("five_20deg_el30.npy", "east_north_altitude.csv"), "--elevation", "--json").lines
    assert [*line["azimuth"], *line["elevation"]] == pytest.approx([20, 30], abs=0.5)


@pytest.mark.parametrize(
    ("arguments", "option"),
    [
        (at_915("ula4_20deg.npy", "index_from_0.csv"), "index_from_0.csv:element,y"),
        (at_915("ula3_20deg.npy", "matlab_3x3.csv"), "matlab_3x3.csv:columns"),
        (("iq_first.npy", *LINE), "--pairs re-im"),
    ],
)
def test_a_question_names_the_option_that_settles_it(cli, arguments, option):
    outcome = cli("estimate", *arguments)
    assert (outcome.status, outcome.out, option in outcome.err) == (2, "", True)


@pytest.mark.parametrize(
    ("name", "weights"),
    [
        ("weights_level_dB.csv", 10 ** (np.array([-9, -3, -1, -1, -3, -9]) / 20)),
        ("weights_list.txt", [0.3, 0.6, 1, 1, 0.6, 0.3]),
        ("weights_inline_comment.csv", [0.5, 1, 1, 0.5]),
    ],
)
def test_weights(name, weights):
    assert read_weights(name) == pytest.approx(weights)


@pytest.mark.parametrize(("problem", "unit"), [("weights_level_dB.toml", "as dB"), ("weights_list.toml", "linear")])
def test_synth_says_once_what_it_read(cli, tmp_path, problem, unit):
    lines = cli("synth", problem, "-o", tmp_path / "design.json").err.splitlines()
    assert [unit in line for line in lines if line.startswith("Read 6 weights")] == [True]


def test_no_element_is_dropped():
    assert load_array("positions_list.txt").positions[:, 1].tolist() == [0, 0.5, 1, 1.5, 2, 2.5]
    y = load_array("newline_in_name.csv", frequency=1e9).metres[:, 1]
    assert y == pytest.approx([-1.2505, -0.4105, 0.41525, 1.2455, 0.0025])


def test_latitude_and_longitude_give_the_same_array_as_metres():
    geodetic, local = (load_array(name, frequency=1e9).metres for name in ("lat_lon_height.csv", "E_N_Up.csv"))
    assert geodetic == pytest.approx(local, abs=1e-3)


def test_a_stale_header_hides_no_samples():
    recording = open_recording("stale.wav")
    assert (recording.length, recording.warnings[0].kind) == (1024, "damaged")


def test_a_turn_of_the_aperture_gives_a_result_for_each_capture(cli):
    lines = cli("estimate", "turntable.sigmf-meta", "--json").lines
    assert [line["azimuth"] for line in lines] == [[pytest.approx(angle, abs=0.3)] for angle in (20, -10)]
    assert [line["heading"] for line in lines] == [0, 330]


def test_a_copy_keeps_the_turn(cli, tmp_path):
    cli("record", "turntable.sigmf-meta", "--frame", 512, "-o", tmp_path / "copy")
    assert [frame.attitude[0] for frame in open_recording(tmp_path / "copy").frames()] == [0, 330]


def test_a_calibration_capture_keeps_its_time_and_serves_to_calibrate(cli, tmp_path):
    assert cli("estimate", "calseg.sigmf-meta", "--json").lines[0]["start"] == 1024
    line = ("calibrate", "calseg.sigmf-meta", "-o", tmp_path / "cal.json", "--json")
    assert "--captures 0" in cli(*line).err
    assert cli(*line, "--captures", 0).lines[0]["phase"] == pytest.approx([0] * 4, abs=1)
    assert "captures 0 to 1" in cli(*line, "--captures", 2).err


def test_captures_ten_minutes_apart_have_a_gap_and_true_times(cli):
    lines = cli("estimate", "timegap.sigmf-meta", "--frame", 600, "--json").lines
    assert [(line["time"], line["samples"]) for line in lines] == [(0, 600), (600, 600)]


def test_a_panel_of_4096_elements_is_searched_in_two_dimensions(cli, tmp_path):
    cli("simulate", "ura64.toml", "-o", tmp_path / "panel")
    (line,) = cli("estimate", tmp_path / "panel", "--elevation", "--json").lines
    assert [*line["azimuth"], *line["elevation"]] == pytest.approx([-31, 20, 25, 25], abs=0.05)
