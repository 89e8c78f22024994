"""Signals as SigMF annotations and as a plot, from the emulator, and from microphones."""

import json
from dataclasses import replace

import numpy as np
import pytest
import sigmf
from scipy.io import wavfile

from doakit import Array, hw
from doakit.array import wrap
from doakit.bearings.route import Route
from doakit.files import write_recording
from doakit.kernels.fourier import transforms
from doakit.sim import Scenario
from doakit.view.signals import SignalsPlot
from tests.signals.scenes import CARRIER, RATE, band, heard, source

BURST = source(120, 5e5, start=0.02, on=0.01)


@pytest.mark.parametrize("size", [16, 32, 64, 1024, 2048])
@pytest.mark.parametrize("order", ["C", "F"])
def test_the_transforms_are_numpys(size, order):
    x = np.array(heard(samples=2 * size + 3).samples, order=order)[:, 1:]
    transforms(x, cells := np.empty((3, 5, size), np.complex64))
    window = np.hanning(size + 1)[:-1] / (0.375 * size) ** 0.5
    expected = [np.fft.fftshift(np.fft.fft(x[:, n * size // 2 :][:, :size] * window), axes=1) for n in range(3)]
    assert cells == pytest.approx(np.array(expected), abs=1e-5)


@pytest.mark.parametrize("options", [[], ["--frame", 2**16]])
@pytest.mark.parametrize("name", ["x.sigmf-meta", "other.sigmf-meta"])
def test_annotations_lie_on_the_files_samples_after_a_gap(cli, tmp_path, name, options):
    frames = [replace(heard(samples=2**16), start=700), replace(heard(BURST), start=10**6)]
    path, own = write_recording(tmp_path / "x.sigmf-meta", frames), {"core:sample_start": 5, "core:label": "mine"}
    path.write_text(json.dumps(json.loads(path.read_text()) | {"annotations": [own]}))
    for _ in range(2):
        assert cli("estimate", path, "--signals", "-o", tmp_path / name, *options).status == 0
    sigmf.validate.validate(document := json.loads((tmp_path / name).read_text()))
    kept, first, *rest = document["annotations"]
    assert (kept, len(rest)) == (own, len(options) // 2)
    assert first["core:sample_start"] == pytest.approx(2**16 + 0.02 * RATE, abs=1024)
    assert sum(one["core:sample_count"] for one in (first, *rest)) == pytest.approx(0.01 * RATE, abs=2048)
    edges = first["core:freq_lower_edge"] - CARRIER, first["core:freq_upper_edge"] - CARRIER
    assert edges == pytest.approx((494e3, 506e3), abs=2.5e3)
    assert first["doakit:azimuth"] == pytest.approx([120], abs=1.5)
    assert document["global"].get("core:metadata_only", False) == (name != path.name)
    assert cli("estimate", path).status == 0


def test_annotations_of_a_bare_file_are_valid_and_never_replace_a_recording(cli, tmp_path):
    np.save(tmp_path / "x.npy", (frame := heard(BURST)).samples)
    other = write_recording(tmp_path / "other.sigmf-meta", [frame])
    line = ["estimate", tmp_path / "x.npy", "--array", "uca:5:0.35", "--sample-rate", RATE, "-o"]
    assert "another recording" in cli(*line, other, "--signals", "--overwrite").err
    assert "--signals" in cli(*line, tmp_path / "a.sigmf-meta").err
    assert cli(*line, tmp_path / "a.sigmf-meta", "--signals").status == 0
    sigmf.validate.validate(document := json.loads((tmp_path / "a.sigmf-meta").read_text()))
    assert document["annotations"][0]["core:sample_start"] == pytest.approx(0.02 * RATE, abs=1024)


def test_the_plot_has_one_box_for_a_signal_that_lasts_and_one_for_a_burst(cli, tmp_path):
    frame, plot = heard(source(40, -2e5), BURST), SignalsPlot()
    halves = [replace(frame, samples=frame.samples[:, n : n + 2**16], start=n) for n in (0, 2**16)]
    for reading in Route([], None, True).readings(halves):
        plot.add(reading)
    above = plot.figure().axes[0]
    boxes = sorted((box.get_center()[0] - CARRIER / 1e6, box.get_y(), box.get_height()) for box in above.patches)
    assert np.array(boxes) == pytest.approx(np.array([(-0.2, 0, 0.0546), (0.5, 0.02, 0.01)]), abs=1e-3)
    assert sorted(text.get_text() for text in above.texts) == ["120°", "40°"]
    path = write_recording(tmp_path / "x.sigmf-meta", [heard()])
    for options in (["--signals"], ["--band", "0:1e5", "--band", "2e5:3e5"]):
        assert cli("estimate", path, "--plot", tmp_path / "x.png", *options).status == 0


def test_a_repeated_option_is_not_dropped_in_silence(cli, tmp_path):
    path = write_recording(tmp_path / "x.sigmf-meta", [heard(samples=100)])
    assert "--squelch is given more than once" in cli("estimate", path, "--squelch", 1, "--squelch", 2).err


def test_an_emulated_radio_hears_only_the_hops_in_its_band():
    hopper = source(30, 0, 0, hops=[0, 3e5, -1e6], dwell=0.02)
    scenario = Scenario(**band(hopper, source(-20, 6e5, waveform="fm"), array="ula:4", dc=0))
    with (
        hw.Emulator(scenario, "ip:127.0.0.1:0") as radio,
        hw.open_source(radio.address, array="ula:4", frequency=CARRIER + 5e5, signals=True) as samples,
    ):
        reading = next(hw.find_bearings(samples))
    found = {(round(one.frequency - CARRIER, -4), *one.result.azimuth.round(-1)) for one in reading.signals}
    assert (found, reading.samples) == ({(0, 30), (3e5, 30), (6e5, -20)}, 2**19)


@pytest.mark.parametrize("options", [[], ["--band", "500:3000"], ["--signals"]])
@pytest.mark.parametrize("speed", [343, 1480])
def test_a_wav_file_of_real_channels_gives_the_direction_of_a_sound(cli, tmp_path, speed, options):
    rng, hertz, radius = np.random.default_rng(0), np.fft.rfftfreq(32_000, 1 / 16_000), speed / 10_000
    ahead = Array.circular(5, 1).positions[:, :2] @ [np.cos(1), np.sin(1)] * radius / speed
    sound = np.fft.rfft(rng.standard_normal(32_000)) * (np.abs(hertz - 1800) < 1000)
    x = np.fft.irfft(sound * np.exp(2j * np.pi * np.outer(ahead, hertz))) + 0.05 * rng.standard_normal((5, 32_000))
    wavfile.write(tmp_path / "x.wav", 16_000, (3000 * x.T).astype(np.int16))
    line = ["estimate", tmp_path / "x.wav", "--array", f"uca:5:{radius}m", "--json", *options]
    assert "--speed" in cli(*line).err
    (found,) = cli(*line, "--speed", speed).lines
    assert (found["azimuth"], found["warnings"]) == (pytest.approx([np.degrees(1)], abs=0.1), [])
    assert "--signals" not in options or found["signals"][0]["offset"] == pytest.approx(1800, abs=50)


@pytest.mark.parametrize("talkers", [1, 2, 3])
def test_talkers_in_a_room(cli, recordings, talkers):
    errors, folder = [], recordings / "microphones"
    for path in folder.glob(f"{talkers}src-*.wav"):
        options = ["--array", folder / "positions.csv", "--speed", 343, "--band", "500:5000", "--sources", talkers]
        (line,) = cli("estimate", path, "--json", *options).lines
        errors += list(wrap(np.sort(np.mod(line["azimuth"], 360)) - [180, 225, 270][:talkers]))
    assert len(errors) == 3 * talkers
    assert np.sqrt(np.mean(np.square(errors))) < 5
