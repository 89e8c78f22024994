"""`estimate` and `stream` are one route, so they agree on every file and option."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from doakit import Array, Frame, Notice, hw
from doakit.files import write_recording
from tests.cli.test_estimate import near, received

CIRCLE = Array.circular(5, 0.35)
RAW = ["--array", "uca:5:0.35", "--sample-rate", "1MHz", "--frequency", "433MHz"]
FILES = {"x.sigmf-meta": [], "x.npy": RAW, "x.iq": [*RAW, "--raw", "cf32"]}
OPTIONS = [
    ["--channels 4,2,1,0", "--channels 1,2,3,4,0"],
    ["--calibration c.json"],
    ["--conjugate"],
    ["--offset 100kHz --bandwidth 200kHz"],
    ["--squelch -20", "--squelch 20"],
    ["--method music", "--method capon --counting mdl", "--method sbl --option iterations=20"],
    ["--sources 1", "--sources 2"],
    ["--search -30:170", "--elevation", "--coupling dipoles"],
    ["--frames 2"],
]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def calibration(channels, delay=None):
    lists = {"gain": [0.1 * n for n in range(channels)], "phase": list(range(channels))}
    hw.Calibration(channels=list(range(channels)), delay=delay or [0] * channels, **lists).save("c.json")


def without_clock(lines):
    """A stream's `time` is that of the computer's clock."""
    return [{key: value for key, value in line.items() if key not in ("time", "latency")} for line in lines]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=60)
@given(
    name=st.sampled_from(list(FILES)),
    frame=st.integers(300, 900),
    fault=st.sampled_from([None, np.nan, 0]),
    chosen=st.tuples(*(st.sampled_from(["", "", *choices]) for choices in OPTIONS)),
)
def test_estimate_and_stream_give_the_same_readings(cli, name, frame, fault, chosen):
    x = received(CIRCLE, (20, 130))
    if fault is not None:
        x[:, 850:1500] = fault
    pieces = [Frame(x[:, :1000], 1e6, 433e6, CIRCLE), Frame(x[:, 1000:], 1e6, 433e6, CIRCLE, start=1500)]
    write_recording("x.sigmf-meta", pieces)
    np.save("x.npy", x)
    x.T.tofile("x.iq")
    calibration(5, [0, 0, 2, 0, 1])
    line = [name, *FILES[name], "--frame", frame, *" ".join(chosen).split(), "--json"]
    estimated, streamed = cli("estimate", *line), cli("stream", *line)
    assert (estimated.status, without_clock(estimated.lines)) == (streamed.status, without_clock(streamed.lines))
    assert estimated.lines or "error:" in estimated.err


@pytest.mark.parametrize("command", ["estimate", "stream", "record -o out", "compare --channels 0-2"])
def test_a_calibration_of_other_channels_is_refused_by_all(cli, command):
    np.save("x.npy", received())
    calibration(5)
    outcome = cli(*command.split(), "x.npy", "--array", "ula:4", "--calibration", "c.json")
    assert (outcome.status, outcome.out) == (2, "")
    assert "for 5 channels and the samples have 4" in outcome.err


@pytest.mark.parametrize("command", ["estimate", "stream"])
def test_one_signal_of_a_raw_capture_with_its_elevation(cli, command):
    tone = np.exp(0.2j * np.pi * np.arange(8192))
    x = received(CIRCLE, (-100,), length=8192) * 0.01 + np.outer(CIRCLE.steering(40, 30), tone) + 3
    x.astype(np.complex64).T.tofile("x.iq")
    line = ["x.iq", *FILES["x.iq"], "--offset", "100kHz", "--bandwidth", "20kHz", "--elevation", "--sources", 1]
    first = cli(command, *line, "--json", "-o", "out.csv", "--plot", "out.png").lines[0]
    assert (first["azimuth"], first["elevation"], first["frequency"]) == (near(40), near(30), 433.1e6)
    assert Path("out.csv").read_text().startswith("frame,")
    assert Path("out.png").stat().st_size > 5000
    assert "30.0" in cli(command, *line).out


def test_estimate_takes_the_next_frame_of_a_source_that_never_ends(cli, root):
    assert len(cli("estimate", root / "sim/two-sources-4ch.toml", "--json").lines) == 1
    assert len(cli("estimate", root / "sim/two-sources-4ch.toml", "--json", "--frames", 3).lines) == 3


@pytest.mark.parametrize("frame", [700, 1000])
def test_a_frame_too_long_to_hold_gives_the_same_in_parts(cli, monkeypatch, frame):
    x = received(length=5000)
    write_recording(
        "x", [Frame(x[:, :2000], array=Array.linear(4)), Frame(x[:, 2000:], array=Array.linear(4), start=2500)]
    )
    whole = cli("estimate", "x", "--frame", frame, "--json").lines
    monkeypatch.setattr("doakit.files.recording.BLOCK_VALUES", 1000)
    monkeypatch.setattr("doakit.hw.bearings._MOST_VALUES", 1000)
    in_parts = cli("estimate", "x", "--frame", frame, "--json").lines
    assert [(one["start"], one["samples"], near(*one["azimuth"], within=1e-6)) for one in whole] == [
        (one["start"], one["samples"], one["azimuth"]) for one in in_parts
    ]


def test_json_gives_each_warnings_kind_and_a_recording_keeps_it(cli):
    x = received()
    x[1] = x[1].real.clip(-0.5, 0.5) + 1j * x[1].imag.clip(-0.5, 0.5)
    x[2] = 0
    write_recording("x", Frame(x, array=Array.linear(4), warnings=(Notice("gap", "Overflow."), "A remark.")))
    (line,) = cli("estimate", "x", "--sources", 1, "--json").lines
    assert line["warning_kinds"][:4] == ["gap", "other", "silent-channel", "clipped"]
    assert len(line["warnings"]) == len(line["warning_kinds"])
