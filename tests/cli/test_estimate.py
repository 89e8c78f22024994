import csv
import json
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.image import imread

from doakit import Array, Frame
from doakit.coupling import coupling_matrix
from doakit.files import write_recording
from doakit.hw import Calibration

LINE = Array.linear(4)


def received(array=LINE, azimuth=(20,), elevation=0.0, length=2000, seed=0):
    rng = np.random.default_rng(seed)
    signals, noise = (rng.normal(size=(rows, length, 2)) @ [1, 1j] / 2**0.5 for rows in (len(azimuth), len(array)))
    return (array.steering(np.array(azimuth), elevation) @ signals + 0.1 * noise).astype(np.complex64)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def found(cli):
    """The one result of a command line."""

    def run(line, *more):
        outcome = cli("estimate", *line.split(), *more, "--json")
        assert outcome.status == 0, outcome.err
        (result,) = outcome.lines
        return result

    return run


def near(*azimuths, within=0.1):
    return pytest.approx(list(azimuths), abs=within)


def test_the_table_goes_to_stdout_and_the_rest_to_stderr(cli):
    np.save("x.npy", received(azimuth=(120,)).T)
    outcome = cli("estimate", "x.npy", "--array", "ula:4:0.5")
    _, azimuth, _, _, alias = outcome.out.splitlines()[-1].split()
    assert [float(azimuth), float(alias)] == near(60, 120, within=0.2)
    assert "4 channels, 2000 samples" in outcome.err


@pytest.mark.parametrize("name", ["x.npy", "x.sigmf-meta"])
def test_a_simulated_recording_reads_back(cli, found, root, name):
    assert cli("simulate", root / "sim/two-sources-4ch.toml", "-o", name).status == 0
    assert found(name + " --array ula:4:0.5" * name.endswith("npy"))["azimuth"] == near(-20, 25, within=0.2)


def test_cables_out_of_order_need_a_channel_map(found):
    write_recording("x.sigmf", [Frame(received()[[2, 3, 0, 1]], array=LINE)])
    assert found("x.sigmf --method music --sources 1")["azimuth"] == near(36.35)
    assert found("x.sigmf --channels 2,3,0,1")["azimuth"] == near(20)


def test_a_channel_map_lists_the_channel_of_each_element(found):
    np.save("x.npy", received()[[1, 2, 3, 0]])
    assert found("x.npy --array ula:4 --channels 3,0,1,2")["azimuth"] == near(20)


@pytest.mark.parametrize(
    "line",
    [
        "x.npy --array ula:6:0.5 --channels 0,1,4",
        "x.npy --array ula:3:0.5 --channels 2-4",
        "x.npy --array ula:3:0.5 --channels 0-2",
        "x.cf32 --array ula:6:0.5 --channels 0,1,4",
        "x.cf32 --array ula:3:0.5 --channels 0-2 --channel-count 6",
    ],
)
def test_a_subset_leaves_out_a_dead_channel(found, line):
    x = received(Array.linear(6))
    x[5] = np.nan
    np.save("x.npy", x.reshape(6, 4, 500).swapaxes(0, 1))
    x.T.tofile("x.cf32")
    result = found(line)
    assert (result["azimuth"], result["samples"]) == (near(20, within=0.15), 2000)


@pytest.mark.parametrize("name", ["x.npy", "r.npy"])
def test_calibration_comes_before_conjugation(found, name):
    phases = [0, 40, 80, 120]
    x = (received() * np.exp(1j * np.radians(phases))[:, None]).conj()
    np.save("x.npy", x)
    np.save("r.npy", x @ x.conj().T / 2000)
    Calibration(channels=[0, 1, 2, 3], gain=[0] * 4, phase=[-phase for phase in phases], delay=[0] * 4).save("c.json")
    assert found(f"{name} --array ula:4 --conjugate")["azimuth"] == near(34.35)
    assert found(f"{name} --array ula:4 --conjugate --calibration c.json")["azimuth"] == near(20)


def test_a_covariance_gives_the_result_of_its_samples(found):
    x = received(azimuth=(-10, 30))
    np.save("x.npy", x)
    np.savetxt("r.csv", x @ x.conj().T / 2000, "%.6f", ",")
    samples, matrix = found("x.npy --array ula:4"), found("r.csv --array ula:4 --snapshots 2000")
    assert matrix["azimuth"] == near(*samples["azimuth"], within=1e-3)
    assert matrix["std"] == pytest.approx(samples["std"], rel=0.02)
    assert "snapshots" in found("r.csv --array ula:4")["warnings"][0]


def test_the_estimator_options_arrive(found):
    circle, line = Array.circular(7, 0.5), Array.linear(8)
    np.save("above.npy", received(circle, (100,), 40.0))
    assert found("above.npy --array uca:7:0.5 --elevation")["elevation"] == near(40, within=0.3)
    assert found("above.npy --array uca:7:0.5 --elevation-search -90:0")["elevation"] == near(-40, within=0.3)
    np.save("echo.npy", received(line, (-10,)) + received(line, (15,)) * 1j)
    options = "--method music --smoothing 6 --forward-backward --counting mdl --grid 721 --threads 2 --search -60:60"
    assert found(f"echo.npy --array ula:8 {options} --sources 2")["azimuth"] == near(-10, 15, within=0.2)
    np.save("coupled.npy", coupling_matrix(LINE) @ received())
    assert found("coupled.npy --array ula:4 --sources 1")["azimuth"] != near(20)
    assert found("coupled.npy --array ula:4 --sources 1 --coupling dipoles")["azimuth"] == near(20)


@pytest.mark.parametrize("array", [[], ["--array", "ula:4:0.3"], ["--array", "ula:4:89.9377mm"]])
def test_each_tuning_is_steered_at_its_own_wavelength(cli, array):
    low = Array.linear(4, 0.3).at_frequency(1e9)
    tunings = [low, low.at_frequency(1.5e9), low]
    write_recording("x", (Frame(received(tuned), 1e6, tuned.frequency, tuned) for tuned in tunings))
    lines = cli("estimate", "x.sigmf-meta", *array, "--json").lines
    assert [(line["frequency"], line["samples"], line["azimuth"]) for line in lines] == [
        (1e9, 4000, near(20)),
        (1.5e9, 2000, near(20)),
    ]


@pytest.fixture
def moving():
    """Frames of 500 samples: three bearings, a dropout filled with zeros, and a few samples over."""
    parts = [received(azimuth=(azimuth,), length=500) for azimuth in (-30, 0, 30)]
    np.hstack([*parts, np.zeros((4, 520), np.complex64)]).T.tofile("x.cf32")
    return ["estimate", "x.cf32", "--array", "ula:4", "--frame", "500", "--sample-rate", "1kHz"]


def test_frames_export_as_csv_and_json_lines(cli, moving, tmp_path):
    printed = cli(*moving, "--json", "-o", "out.jsonl")
    assert [line["azimuth"] for line in printed.lines] == [*(near(angle, within=0.3) for angle in (-30, 0, 30)), []]
    assert (tmp_path / "out.jsonl").read_text() == printed.out
    assert "20 samples do not fill a frame" in printed.err
    assert "no source" in cli(*moving, "-o", "out.csv").out
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [float(row["time_s"]) for row in rows] == [0, 0.5, 1, 1.5]
    assert [float(row["azimuth_deg"]) for row in rows[:3]] == [line["azimuth"][0] for line in printed.lines[:3]]
    assert json.loads(rows[2]["aliases_deg"]) == near(150, within=0.3)
    assert (rows[3]["azimuth_deg"], "zero" in rows[3]["warnings"]) == ("", True)


@pytest.mark.parametrize("frame", [[], ["--frame", "700"]])
def test_the_block_size_does_not_change_the_result(cli, monkeypatch, frame):
    received().T.tofile("x.cf32")
    at_once = cli("estimate", "x.cf32", "--array", "ula:4", "--json", *frame).lines
    monkeypatch.setattr("doakit.files.recording.BLOCK_VALUES", 1000)
    in_blocks = cli("estimate", "x.cf32", "--array", "ula:4", "--json", *frame).lines
    for one, other in zip(at_once, in_blocks, strict=True):
        assert (one["start"], one["samples"]) == (other["start"], other["samples"])
        assert one["azimuth"] == near(*other["azimuth"], within=1e-4)


def test_a_warning_that_every_frame_has_is_shown_once(cli):
    np.save("x.npy", received() * np.array([[1], [1], [0], [1]]))
    outcome = cli("estimate", "x.npy", "--array", "ula:4", "--frame", 200, "--sources", 1, "--json")
    assert outcome.err.count("Channel 2 is silent") == 1
    assert ["Channel 2 is silent" in line["warnings"][0] for line in outcome.lines] == [True] * 10


def test_both_plots_are_drawn(cli, moving):
    assert cli(*moving, "--plot", "bearings.png").status == cli(*moving[:4], "--plot", "spectrum.png").status == 0
    assert imread("bearings.png").std() > 0.02 < imread("spectrum.png").std()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("x.npy", "Give --array"),
        ("gone.npy --array ula:4", "gone.npy is neither a file"),
        ("x.npy --array ula:5", "does not fit 5 channels"),
        ("x.npy --array ula:4:79.35mm", "--frequency"),
        ("x.npy --array ula:4:79.35mm --frequency 3550", "aperture is 0.0000028 wavelengths"),
        ("x.npy --array ula:4:79.35mm --frequency 2.4MS/s", "aperture is 0.0019 wavelengths"),
        ("x.npy --array ula:4 --frequency -1", "greater than 0"),
        ("x.npy --array ula:4 --channels 0,1,2,7", "no channel 7"),
        ("x.npy --array ula:3 --channels 0,1", "3 elements"),
        ("x.npy --array ula:4 --frame 5000", "from 1 to 2000"),
        ("x.npy --array ula:4 --method musik -o out.csv", "Did you mean 'music'"),
        ("x.npy --array ula:4 --grid 1000000000", "grid"),
        ("x.npy --array ula:4 --snapshots 10", "square"),
        ("skew.npy --array ula:4 --snapshots 10", "not Hermitian"),
        ("real.npy --array ula:4", "real"),
        ("x.npy --array ula:4 -o out.xlsx", ".csv or .jsonl"),
        ("x.npy --array ula:4 -o out.csv --plot out.bmp", "plot format"),
        ("x.npy --array ula:4 --plot no/out.png", "folder"),
        ("x.csv --array ula:4 -o ./x.csv", "would be lost"),
        ("x.npy --array line.csv -o line.csv", "would be lost"),
    ],
)
def test_bad_input_gets_one_message_and_changes_no_file(cli, tmp_path, line, message):
    x = received()
    for name, values in {"x": x, "real": x.real, "skew": x @ x.T}.items():
        np.save(name, values)
    np.savetxt("x.csv", x[:, :50])
    np.savetxt("line.csv", LINE.positions)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    outcome = cli("estimate", *line.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err.splitlines()[-1]
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_table_with_no_unit_beside_a_frequency_warns(found):
    np.save("x.npy", received())
    np.savetxt("line.csv", LINE.positions)
    assert "line.csv:m" in found("x.npy --array line.csv --frequency 1GHz")["warnings"][0]


def test_a_small_file_loads_no_library_that_it_does_not_need(root, tmp_path):
    np.save("x.npy", received())
    command = [sys.executable, "-X", "importtime", "-m", "doakit", "estimate", tmp_path / "x.npy", "--array", "ula:4"]
    run = subprocess.run(command, capture_output=True, text=True, cwd=root, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "numba" in loaded
    assert not loaded & {"matplotlib", "sigmf", "h5py", "scipy.io", "scipy.signal", "zmq"}


@pytest.mark.parametrize(
    ("number", "truth", "left_out"),
    [(1, -11.8, None), (3, 2.9, "output_samples_frame_6"), (5, 21.1, None), (7, 26.8, "output_samples_frame_17")],
)
def test_powder_pools_its_rows_and_names_those_with_nan(cli, recordings, number, truth, left_out):
    options = ["--array", "ula:4:79.35mm", "--frequency", "3.55GHz", "--conjugate", "--json"]
    outcome = cli("estimate", recordings / f"powder-{number}.mat", *options)
    (result,) = outcome.lines
    assert result["azimuth"][np.argmax(result["power"])] == pytest.approx(truth, abs=2.5)
    assert "Pooled 20 variables" in outcome.err
    assert (f"NaN: row 1 of {left_out}." in outcome.err) == (left_out is not None)


@pytest.mark.parametrize("options", ["ula:86:0.5", "ula:86:0.5 --channels 0-15", "ula:16:0.5 --channels 0-15"])
def test_radar_from_one_snapshot(found, recordings, options):
    assert found(f"--array {options} --sources 2", recordings / "radar-86.mat")["azimuth"] == near(0, 7, within=0.3)


def test_lofar_from_its_covariance_and_positions(found, recordings):
    files = [recordings / "lofar-covariance.npy", "--array", recordings / "lofar-positions.csv"]
    result = found("--frequency 68.359375MHz --elevation --sources 3", *files)
    assert result["azimuth"] == near(-7.6, 150.0, 154.0, within=1.5)
    assert result["elevation"] == near(35.2, 68.9, 32.7, within=1.5)


def test_a_long_pooled_recording_with_several_sources_suggests_frames(cli):
    np.save("x.npy", np.hstack([received(azimuth=(angle,), length=40_000) for angle in (0, 30)]))
    np.save("still.npy", received(length=80_000))
    assert "try --frame" in cli("estimate", "x.npy", "--array", "ula:4:0.5").err
    assert "try --frame" not in cli("estimate", "x.npy", "--array", "ula:4:0.5", "--frame", 80_000).err
    assert "try --frame" not in cli("estimate", "still.npy", "--array", "ula:4:0.5").err


def test_a_warning_whose_counts_vary_is_shown_once(cli):
    samples = received()
    samples[1, [10, 600, 601, 1200]] = np.nan
    write_recording("x", Frame(samples, array=LINE))
    assert cli("estimate", "x", "--frame", 500).err.count("for NaN") == 1
