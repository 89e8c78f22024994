from dataclasses import replace

import numpy as np
import pytest

from doakit import Array, DoakitError
from doakit.hw import Emulator
from doakit.sim import Scenario, Simulator, load_scenario
from doakit.study import compare, compare_frames
from doakit.study.intervals import Interval
from doakit.synth import reduce
from doakit.view.comparison import comparison_section

QUICK = ("--seconds", 0.01, "--json")


def scene(*azimuths, **keys):
    keys = {"array": "ula:8:0.5", "snr": 10, "method": "music"} | keys
    return Scenario(sources=[{"azimuth": azimuth} for azimuth in azimuths], **keys)


def frames_of(scenario, count):
    simulator = Simulator(scenario)
    return [simulator.frame() for _ in range(count)]


@pytest.fixture
def recording(cli, root, tmp_path):
    cli("simulate", root / "sim/two-sources-4ch.toml", "-o", tmp_path / "two.sigmf-meta", "--frames", 4)
    return tmp_path / "two.sigmf-meta"


def test_all_arrays_get_the_same_grid_and_the_same_signals():
    full, twin, wide = compare(scene(10), {"twin": "ula:8:0.5", "wide": Array.linear(5, 0.9)}, seconds=0.01).entries
    assert full.search == twin.search == wide.search == wide.array.sector
    assert full.estimator.grid == wide.estimator.grid
    assert twin.accuracy.rmse == full.accuracy.rmse
    assert (full.data_rate, wide.data_rate) == (64e6, 40e6)
    assert "covariance" in wide.stages


def test_the_rmse_follows_the_closed_form_bound():
    for entry in compare(scene(0), {"half": range(4)}, trials=2000, seconds=0.01).entries:
        m = len(entry.array)
        bound = np.degrees(np.sqrt(6 / (100 * 10 * m * (m**2 - 1))) / np.pi)
        assert entry.bound == pytest.approx(bound, rel=1e-3)
        assert entry.accuracy.rmse.value == pytest.approx(bound, rel=0.06)


def test_a_source_outside_a_reduced_field_of_view_fails_there_alone():
    comparison = compare(scene(50), {"wide": Array.linear(5, 0.9)}, trials=20, seconds=0.01)
    assert [entry.accuracy.failed for entry in comparison.entries] == [0, 20]
    assert "leaves out 50.0°" in comparison.warnings[0]


def test_the_estimators_own_warning_is_passed_on():
    paths = [{"azimuth": 0}, {"azimuth": 20, "phase": 90}]
    scenario = scene(method="mv-svd", correlation=1, snr=20).replace(sources=paths)
    assert any("phase" in text for text in compare(scenario, {"six": range(6)}, trials=5, seconds=0.01).warnings)


@pytest.mark.parametrize(
    ("saving", "verdict"),
    [((0.1, 0.05, 0.15), "faster"), ((0.02, -0.01, 0.05), "no measurable difference"), ((-0.1, -0.2, -0.01), "slower")],
)
def test_the_verdict_follows_the_interval(saving, verdict):
    entry = compare(scene(10), {"half": range(4)}, trials=1, seconds=0.01).entries[1]
    assert replace(entry, saving=Interval(*saving)).verdict == verdict


def test_coupling_distorts_and_compensation_undoes_it():
    scenario = scene(-20, 35, coupling="dipoles", snr=20)
    distorted, compensated = (
        compare(scenario, {"six": "ula:6:0.5"}, seconds=0.01, compensate=wanted).entries for wanted in (False, True)
    )
    assert all(entry.accuracy.rmse.value > 4 * entry.bound for entry in distorted)
    assert all(entry.accuracy.rmse.value < 1.5 * entry.bound for entry in compensated)


def test_any_number_of_reductions_stand_side_by_side(cli, root, tmp_path):
    reduce(Array.linear(12), None, elements=8, method="doa").save(tmp_path / "best.json")
    reductions = ("--design", tmp_path / "best.json", "--design", "ula:9:0.5", "--elements", 10, "--channels", "0-7")
    (result,) = cli("compare", root / "sim/multipath-four.toml", *reductions, "--trials", 10, *QUICK).lines
    assert [(entry["label"], entry["channels"]) for entry in result["arrays"]] == [
        ("full", 12),
        ("best", 8),
        ("ula:9:0.5", 9),
        ("channels 0-7", 8),
        ("GE/PSO 10", 10),
    ]
    assert all(entry["saving"]["low"] < entry["saving"]["high"] for entry in result["arrays"][1:])


def test_a_scenario_alone_is_reduced_by_ge_pso_and_reported(cli, root, tmp_path):
    outcome = cli("compare", root / "sim/paper.toml", "--seconds", 0.01, "--report", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for text in ("GE/PSO 10", "±56.", "Time saved", "Success rate", "RMSE", "80.0 MB/s", "covariance"):
        assert text in outcome.out
        assert text in page
    assert page.count("<img") == 3


def test_a_recording_is_held_against_the_full_array_or_the_truth(cli, recording):
    arguments = ("compare", recording, "--channels", "0,1,2", "--frame", 512, "--method", "music", *QUICK)
    (result,) = cli(*arguments).lines
    full, subset = result["arrays"]
    assert (result["settings"]["sources"], result["truth"], "rmse" in full) == (2, None, False)
    assert (subset["trials"], subset["failed"], subset["data_rate"]) == (32, 0, 24e6)
    full, subset = cli(*arguments, "--truth", "-20,25").lines[0]["arrays"]
    assert full["rmse"]["value"] < subset["rmse"]["value"] < 0.2
    assert cli(*arguments, "--truth", "-20,25", "--conjugate").lines[0]["arrays"][0]["failed"] == 32


def test_a_live_source(cli, root):
    with Emulator(load_scenario(root / "sim/two-sources-4ch.toml"), "tcp://127.0.0.1:0") as radio:
        arguments = ("--array", "ula:4:0.5", "--channels", "0,1,3", "--truth", "-20,25", "--frames", 20)
        (result,) = cli("compare", radio.address, *arguments, *QUICK).lines
    assert [(entry["channels"], entry["trials"], entry["failed"]) for entry in result["arrays"]] == [
        (4, 20, 0),
        (3, 20, 0),
    ]


def test_a_rigs_address_and_calibration_can_be_replaced(cli, recording, tmp_path):
    (tmp_path / "rig.toml").write_text('address = "tcp://127.0.0.1:1"\narray = "ula:4:0.5"\n')
    arguments = ("compare", tmp_path / "rig.toml", "--address", recording, "--channels", "0-2", *QUICK)
    assert cli(*arguments).lines[0]["settings"]["sources"] == 2
    assert "absent.json" in cli(*arguments, "--calibration", tmp_path / "absent.json").err


def test_a_default_reduction_that_misses_its_tolerance_warns(cli, root):
    outcome = cli("compare", root / "sim/two-sources-4ch.toml", "--trials", 2, *QUICK)
    assert "warning: GE/PSO 3: The pattern's error is 0.002" in outcome.err


def test_a_design_on_the_recordings_grid_picks_its_channels():
    frames = frames_of(scene(10), 3)
    comparison = compare_frames(frames, {"sparse": Array([-1.0, -0.5, 1.0, 2.0])}, seconds=0.01)
    assert comparison.settings["channels"]["sparse"] == [0, 1, 4, 6]
    with pytest.raises(DoakitError, match="not among those of the full array"):
        compare_frames(frames, {"off": Array.linear(4, 0.6)})


def test_odd_frames_are_left_out_aloud_and_a_retune_ends_the_run():
    frames = frames_of(scene(10, frequency=1e9), 7)
    frames[1] = replace(frames[1], samples=frames[1].samples * np.nan)
    frames[2] = replace(frames[2], samples=frames[2].samples[:, :9])
    frames[3] = replace(frames[3], samples=frames[3].samples * 0)
    frames[5] = replace(frames[5], frequency=2e9)
    comparison = compare_frames(frames, {"half": range(4)}, seconds=0.01)
    assert comparison.settings["trials"] == 2
    assert all(word in " ".join(comparison.warnings) for word in ("NaN", "100 samples long", "frequency changed"))


def test_noise_alone_is_refused():
    with pytest.raises(DoakitError, match="finds no source"):
        compare_frames(frames_of(scene(), 3), {"half": range(4)})
    with pytest.raises(DoakitError, match="has no sources"):
        compare(scene(), {"half": range(4)})


@pytest.mark.parametrize(
    ("scenario", "arguments", "message"),
    [
        ("paper", ["--channels", "0-3,5-11"], "With the array 'channels 0-3,5-11'"),
        ("paper", ["--channels", "0-7"], "With the array 'channels 0-7'"),
        ("paper", ["--channels", "3-12"], "from 0 to 11"),
        ("paper", ["--design", "absent.json"], "absent.json"),
        ("paper", ["--method", "musik"], "Did you mean 'music'"),
        ("paper", ["--seconds", "nan"], "seconds"),
        ("paper", ["--tolerance", "0"], "tolerance"),
        ("paper", ["--truth", "3"], "does not apply to a scenario"),
        ("paper", ["--compensate"], "no coupling"),
        ("paper", ["--report", "absent/report.html"], "folder that exists"),
        ("kraken-moving", [], "--design or --channels"),
        ("absent", [], "absent.toml"),
    ],
)
def test_mistakes_get_a_message(cli, root, scenario, arguments, message):
    outcome = cli("compare", root / f"sim/{scenario}.toml", *arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


def test_a_recording_needs_a_subset_and_is_never_overwritten(cli, recording):
    assert "--channels" in cli("compare", recording).err
    assert "would be lost" in cli("compare", recording, "--channels", "0-2", "--report", recording).err


@pytest.mark.parametrize(("columns", "intervals"), [(120, True), (72, True), (55, False)])
def test_the_table_fits_the_terminal(cli, root, monkeypatch, columns, intervals):
    monkeypatch.setenv("COLUMNS", str(columns))
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    out = cli("compare", root / "sim/multipath-wide.toml", "--channels", "0-5", "--seconds", 0.01, "--trials", 9).out
    assert "Time per frame" in out
    assert ("(70.1 to 100)" in out, "widen" in out) == (intervals, not intervals)


def test_a_report_opens_with_its_conclusion_and_words_a_loss_as_a_factor():
    comparison = compare(scene(-20, 25), {"few": range(3)}, trials=8, seconds=0.05)
    full, few = comparison.entries
    assert few.to_dict()["batch_highest_rate"] == pytest.approx(few.example.shape[1] / few.batch_time.value)
    few = replace(few, saving=Interval(-3.15, -3.3, -3.0), batch_saving=Interval(0.23, 0.22, 0.24))
    opening, table, *_ = comparison_section(replace(comparison, entries=(full, few)))
    assert "is 4.2 times slower in single calls, and saves 23% of the time in a batch" in opening
    assert ["Time saved", "", "4.2 times slower (4.0 to 4.3)"] in table.rows
