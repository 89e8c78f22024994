"""No command costs the user a file, or leaves half of one."""

import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from doakit.cli.outputs import check_outputs
from doakit.errors import InputError
from doakit.files import write_recording
from doakit.files.writing import may_be_simulated, recording_files
from tests.cli.test_estimate import received, scratch  # noqa: F401
from tests.hw.support import SCENE, doakit


@pytest.mark.parametrize(
    ("outputs", "message"),
    [(["link"], "is an input"), (["."], "Name a file"), (["no/a"], "Name a file"), (["a", "./a"], "two outputs")],
)
def test_outputs_that_would_fail_or_do_harm(outputs, message):
    Path("input").touch()
    Path("link").symlink_to("input")
    with pytest.raises(InputError, match=message):
        check_outputs(map(Path, outputs), ["input", None, "tcp://127.0.0.1:1"])


@pytest.mark.parametrize("name", ["a.csv", "a.jsonl"])
def test_estimate_replaces_results_and_nothing_else(cli, name):
    np.save("x.npy", received())
    line = ("estimate", "x.npy", "--array", "ula:4:0.5", "-o", name)
    Path(name).write_text("1,2\n")
    assert "--overwrite" in cli(*line).err
    assert Path(name).read_text() == "1,2\n"
    assert [cli(*line, "--overwrite").status, cli(*line).status] == [0, 0]


@pytest.mark.parametrize("name", ["r", "r.sigmf", "r.sigmf-data", "r.npy"])
@pytest.mark.parametrize("simulated", [False, True])
def test_a_simulation_is_told_from_a_capture(name, simulated):
    write_recording(name, received(), simulated=simulated)
    assert set(map(may_be_simulated, recording_files(Path(name)))) == {simulated}


def test_kill_leaves_no_draft(tmp_path):
    with doakit("simulate", SCENE, "--frames", 20_000, "-o", tmp_path / "big.sigmf-meta") as run:
        run.wait_for(lambda: any(tmp_path.iterdir()))
        assert run.end(signal.SIGTERM) == 130
    assert not any(tmp_path.iterdir())


def test_simulate_replaces_its_own_npy_and_no_other(cli):
    line = ("simulate", SCENE, "-o", "x.npy")
    assert [cli(*line).status, cli(*line).status] == [0, 0]
    np.save("x.npy", measured := 2 * np.load("x.npy"))
    assert "--overwrite" in cli(*line).err
    assert np.array_equal(np.load("x.npy"), measured)
    assert cli(*line, "--overwrite").status == 0


@pytest.mark.parametrize("name", ["big.sigmf-meta", "big.sigmf", "big.npy"])
def test_what_a_killed_simulation_left_is_cleared_but_not_while_it_runs(cli, tmp_path, name):
    with doakit("simulate", SCENE, "--frames", 20_000, "-o", tmp_path / name) as run:
        run.wait_for(lambda: any(tmp_path.iterdir()))
        cli("simulate", SCENE, "-o", tmp_path / "small.npy")
        run.end(signal.SIGKILL)
    assert len(list(tmp_path.iterdir())) > 1
    cli("simulate", SCENE, "-o", tmp_path / "small.npy")
    assert [path.name for path in tmp_path.iterdir()] == ["small.npy"]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has /dev/full")
@pytest.mark.parametrize("line", [("--version",), ("simulate", SCENE, "-o", "x.npy")])
def test_a_full_standard_output_is_one_error(line, root, tmp_path):
    line = [tmp_path / word if word == "x.npy" else word for word in line]
    with Path("/dev/full").open("w") as full:
        run = subprocess.run([sys.executable, "-m", "doakit", *line], stdout=full, stderr=subprocess.PIPE, cwd=root)
    assert (run.returncode, run.stderr.count(b"\n")) == (2, 1)
    assert run.stderr.startswith(b"error: Cannot write to standard output: No space")


def test_a_table_named_with_options_is_guarded_as_an_input(cli):
    np.save("places.npy", [[0, 0, 0, 0], [0, 0.5, 1, 1.5]])
    line = ("simulate", SCENE, "--array", "places.npy:columns:wavelengths", "-o", "places.npy", "--overwrite")
    assert "is an input" in cli(*line).err


def test_help_shows_switches_bare(cli):
    assert "bool" not in cli("stream", "--help").out
