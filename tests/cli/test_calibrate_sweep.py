"""`doakit calibrate --sweep`, from each kind of measurement to an array file that gives right bearings."""

import io
import json

import numpy as np
import pytest

from doakit import Array, DoakitError, Frame, hw
from doakit.antennas.smoothing import misfit
from doakit.coupling import coupling_matrix
from doakit.files import load_array, write_recording
from tests.antennas.nec import CIRCLE, FREQUENCY, received

TRUE = CIRCLE.transformed(np.exp(1j * np.arange(5) ** 2)[:, None] * coupling_matrix(CIRCLE))
SWEEP, BETWEEN = np.arange(0, 360, 15), np.arange(2, 360, 5)


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def heard(azimuth, elevation=0.0, samples=512, true=TRUE, snr=30):
    rng = np.random.default_rng([int(azimuth % 360), int(elevation)])
    return received(rng, true.steering([azimuth], elevation), snr, samples)


def save(name, samples, frequency=FREQUENCY):
    return write_recording(f"{name}.sigmf-meta", [Frame(samples, 1e4, frequency)])


def assert_true(outcome, elevation=0.0, true=TRUE):
    assert outcome.status == 0, outcome.err
    array = load_array("array.json", frequency=true.frequency)
    assert misfit(array.steering(BETWEEN, elevation), true.steering(BETWEEN, elevation)).max() < 0.02


def test_one_recording_an_angle_then_bearings(cli):
    files = [save(f"at{azimuth}", heard(azimuth)) for azimuth in SWEEP]
    outcome = cli("calibrate", *files, "--sweep", "0:345:15", "--json")
    assert_true(outcome)
    summary = {"channels": 5, "directions": 24, "sector": [-180, 180], "elevations": [0, 0], "frequencies": [FREQUENCY]}
    assert outcome.lines == [summary | {"error": pytest.approx(0.003, abs=0.002)}]
    (line,) = cli("estimate", save("x", heard(-98)), "--array", "array.json", "--json").lines
    assert (line["azimuth"], line["warnings"]) == (pytest.approx([-98], abs=0.1), [])
    assert "says nothing of 868 MHz" in cli("estimate", save("x", heard(0), 868e6), "--array", "array.json").err
    again = cli("calibrate", *sorted(files), "--sweep", "0:345:15")  # as a shell sorts them
    assert_true(again)
    assert "array.previous.json" in again.err
    numbered = sorted(save(f"run{number}", heard(azimuth)) for number, azimuth in enumerate(SWEEP))
    assert "Check the angles" in cli("calibrate", *numbered, "--sweep", "0:345:15").err


def test_a_log_of_files_with_elevations_and_frequencies(cli, tmp_path):
    rows = ["file,Azimuth (deg),Elevation (deg)"]
    for frequency in (FREQUENCY, 450e6):
        for azimuth, elevation in ((azimuth, up) for azimuth in SWEEP for up in (0, 20, 40)):
            samples = heard(azimuth, elevation, 128, TRUE.at_frequency(frequency), 40)
            rows.append(f"{save(f'r{len(rows)}', samples, frequency)},{azimuth},{elevation}")
    (tmp_path / "log.csv").write_text("\n".join(rows))
    outcome = cli("calibrate", "log.csv", "--sweep", "log.csv", "--array", "uca:5:0.35")
    assert_true(outcome, 30, TRUE.at_frequency(442e6))
    assert "elevations 0° to 40°" in outcome.out


def test_equal_parts_with_a_pause_a_dropout_and_a_neighbour(cli):
    parts = [heard(azimuth, samples=4096) for azimuth in SWEEP]
    parts[3], parts[7][2, :1500] = heard(45, samples=4096, snr=-30), np.nan
    neighbour = 3 * TRUE.steering([77]) * np.exp(2j * np.pi * 0.4 * np.arange(24 * 4096))
    path = save("turn", np.hstack(parts) + neighbour)
    assert (
        "Nothing of the sweep can be used"
        in cli("calibrate", save("noise", heard(0, 0, 2400, snr=-30)), "--sweep", "0:345:15").err
    )
    outcome = cli("calibrate", path, "--sweep", "0:345:15", "--bandwidth", "4kHz")
    assert_true(outcome)
    assert "directions without one clear signal: 1" in outcome.err


def test_a_walk_round_the_array_with_its_log(cli, tmp_path):
    seconds = np.arange(200_000) / 1e4
    signal = received(np.random.default_rng(0), np.ones((1, 1)), 300, len(seconds))
    path = save("walk", TRUE.steering(100 - 20 * (seconds - 1), 6) * signal)
    rows = [f"{time},{(100 - 20 * (time - 1)) % 360}" for time in range(1, 20)]
    (tmp_path / "walk.csv").write_text("\n".join(["time (s),azimuth", *rows]))
    assert_true(cli("calibrate", path, "--sweep", "walk.csv", "--elevation", 6, "--array", "uca:5:0.35"), 6)


def test_a_turntable_that_sigmf_describes(cli):
    """Turning the array clockwise, to a higher heading, moves the source to a higher azimuth."""
    path = save("turn", np.hstack([heard(heading - 90) for heading in SWEEP]))
    assert "spatial:aperture_azimuth" in cli("calibrate", path, "--sweep", "turntable").err
    meta = json.loads(path.read_text())
    meta["captures"] = [
        {"core:sample_start": 512 * number, "core:frequency": FREQUENCY, "spatial:aperture_azimuth": int(heading)}
        for number, heading in enumerate(SWEEP)
    ]
    path.write_text(json.dumps(meta))
    assert_true(cli("calibrate", path, "--sweep", "turntable:90"))


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("ch{0}", lambda value: f"{value:.6f}"),
        ("re{0},im{0}", lambda value: f"{value.real},{value.imag}"),
        ("gain{0} (dB),phase{0} (deg)", lambda value: f"{20 * np.log10(abs(value))},{np.angle(value, deg=True)}"),
    ],
)
def test_a_table_of_responses(cli, tmp_path, headings, cells):
    rows = [f"{azimuth},433.92,{','.join(map(cells, TRUE.steering(azimuth).conj()))}" for azimuth in [*SWEEP, 360]]
    header = f"azimuth,frequency (MHz),{','.join(map(headings.format, range(5)))}"
    (tmp_path / "chamber.csv").write_text("\n".join([header, *rows]))
    assert_true(cli("calibrate", "chamber.csv", "--sweep", "table", "--conjugate", "--array", "uca:5:241.8mm"))


def test_a_live_source_is_read_once_for_each_direction(cli, tmp_path, monkeypatch):
    class Operator(io.StringIO):
        angles = iter(SWEEP)

        def readline(self):
            place(next(self.angles))
            return "\n"

    def place(azimuth):
        scene = f'array = "uca:5:0.35"\nfrequency = {FREQUENCY}\ncoupling = "dipoles"\nsnr = 30\n'
        (tmp_path / "air.toml").write_text(f"{scene}sources = [{{ azimuth = {azimuth} }}]")

    place(0)
    monkeypatch.setattr("sys.stdin", Operator())
    outcome = cli("calibrate", "air.toml", "--sweep", "0:345:15", "--samples", 500)
    assert_true(outcome, true=CIRCLE.transformed(coupling_matrix(CIRCLE)))
    assert "azimuth 345°, and press Enter" in outcome.err
    monkeypatch.setattr("sys.stdin", io.StringIO("\n"))
    assert "input ended" in cli("calibrate", "air.toml", "--sweep", "0:345:15", "--samples", 500).err


def test_frames_with_a_direction_each_and_unequal_noise():
    rng, loud = np.random.default_rng(5), np.array([[0.6], [0], [0], [0], [0]])
    frames = [Frame(heard(az, samples=20_000) + loud * received(rng, np.ones((1, 1)), 300, 20_000)) for az in SWEEP]
    array = hw.measure_array(zip(frames, SWEEP, strict=True), Array(CIRCLE.positions))
    assert misfit(array.steering(BETWEEN), TRUE.steering(BETWEEN)).max() < 0.008
    with pytest.raises(DoakitError, match="each frame with its direction"):
        hw.measure_array(frames)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--sweep", "0:345:0"), "FIRST:LAST:STEP"),
        (("--sweep", "0:345"), "FIRST:LAST:STEP"),
        (("--sweep", "missing.csv"), "a log file"),
        (("--sweep", "0:330:15"), "not 23 equal parts"),
        (("x.sigmf-meta", "--sweep", "0:345:15"), "These are 2"),
        (("--sweep", "0:345:15", "--azimuth", 3), "Leave out --azimuth"),
        (("--sweep", "0:345:15", "-o", "other.json"), "--overwrite"),
        (("--bandwidth", "1kHz"), "serve a --sweep"),
    ],
)
def test_mistakes_are_named_and_cost_no_file(cli, tmp_path, arguments, words):
    (tmp_path / "other.json").write_text("{}")
    outcome = cli("calibrate", save("x", heard(0, samples=2400)), *arguments)
    assert (outcome.status, words in outcome.err) == (2, True), outcome.err
    assert [path.read_text() for path in tmp_path.glob("*.json")] == ["{}"]
