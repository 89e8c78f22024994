"""What `doakit stream` says on connecting."""

import time

import numpy as np
import pytest

from doakit import Frame, hw
from doakit.hw import bearings, buffering, first_look
from doakit.sim import Simulator
from tests.hw.support import ARRAY, IIOD, KRAKEN, SCENE, ZEROMQ, assert_bearings, scene

BRIEFLY = ("--array", ARRAY, "--frames", 3, "--timeout", 60, "--json")


def warnings_for(samples, **settings):
    warnings = []
    with hw.open_source(SCENE, **settings) as source:
        first_look.FirstLook(source, lambda _: None, warnings.append)(Frame(samples))
    return warnings


def test_a_sound_receiver_is_described_once_and_without_warnings(cli):
    with hw.Emulator(SCENE, KRAKEN, frame=50_000) as radio:
        said = cli("stream", radio.address, *BRIEFLY).err
    assert said.count("Found 4 channels, KrakenSDR, 915 MHz, 1 MS/s, aligned by the receiver.\n") == 1
    assert "Levels: -20.0, -20.0, -20.0, -20.0 dBFS." in said
    assert "warning" not in said


@pytest.mark.usefixtures("adi")
def test_clipping_a_missing_antenna_and_no_calibration_are_named_even_under_squelch(cli, tmp_path):
    with hw.Emulator(scene(20, array="ula:3:0.5"), IIOD) as radio:
        (tmp_path / "rig.toml").write_text(f'address = "{radio.address}"\ngain = [40, 62, 40, 40]\nsquelch = 10')
        said = cli("stream", tmp_path / "rig.toml", *BRIEFLY).err
    for words in ("Found 4 channels, FMComms5", "clipped on its channel 1.", "Channel 3 is 23 dB weaker", "No calibr"):
        assert words in said


@pytest.mark.parametrize(("noise", "words"), [(0, "is silent"), (1, "does not hear")])
def test_a_dead_channel_is_named_whatever_its_level(noise, words):
    samples = Simulator(scene(20, snr=3)).frame(4096).samples.copy()
    samples[2] = noise * np.random.default_rng(1).normal(size=(4096, 2)) @ [1, 1j]
    (warning,) = warnings_for(samples)
    assert (warning.kind, warning.startswith(f"Channel 2 {words}")) == ("silent-channel", True)
    if noise:
        assert warnings_for(samples, channels=[2, 3, 0, 1])[0].startswith("The radio's channel 0 ")


@pytest.mark.parametrize("array", ["ula:2:0.5", "ula:4:0.5", "uca:5:0.4", "ula:8:0.5"])
def test_sound_channels_are_not_suspected(array):
    rng = np.random.default_rng(0)
    for seed in range(60):
        sources = rng.uniform(-90, 90, seed % 3).tolist()
        scenario = scene(*sources, array=array, snr=rng.uniform(-15, 30), seed=seed)
        assert warnings_for(Simulator(scenario).frame(int(2 ** rng.uniform(6, 13))).samples) == []


def test_compiling_does_not_hold_up_the_report_nor_count_as_loss(cli, monkeypatch):
    order, summary = [], first_look.FirstLook._summary

    def compiling(source, *_):
        deadline = time.monotonic() + 60
        while not (order and source._capture.queue._dropped) and time.monotonic() < deadline:
            time.sleep(0.05)
        order.append("compiled")

    monkeypatch.setattr(first_look, "_SLOW_START", 0.0)
    monkeypatch.setattr(buffering, "MAX_BYTES", 2**22)
    monkeypatch.setattr(bearings, "_warm_up", compiling)
    monkeypatch.setattr(first_look.FirstLook, "_summary", lambda *given: order.append("found") or summary(*given))
    with hw.Emulator(SCENE, ZEROMQ, wire="doakit") as radio:
        outcome = cli("stream", radio.address, *BRIEFLY)
    assert order == ["found", "compiled"]
    assert_bearings(outcome.lines)
    assert outcome.lines[0]["lost"] == 0
