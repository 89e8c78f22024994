"""A chosen signal's samples and sound, against what was sent."""

import wave

import numpy as np
import pytest
import zmq

from doakit.files import open_recording
from doakit.signals.audio import AUDIO_RATE, Demodulator
from tests.hw.support import doakit, free_port

# Two FM stations on one channel, the unwanted one 20 dB stronger
SCENE = """
array = "uca:5:0.35"
frequency = "145 MHz"
sample_rate = "200 kHz"
samples = 8192
snr = 10
errors = { phase = 2 }
sources = [
    { azimuth = 20, waveform = "fm", audio = "700 Hz", offset = "50 kHz", bandwidth = "10 kHz", power = -10 },
    { azimuth = 100, waveform = "fm", audio = "1100 Hz", offset = "50.33 kHz", bandwidth = "10 kHz", power = 10 },
]
"""
BAND = "--band", "43kHz:57kHz"


@pytest.fixture
def scene(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scene.toml").write_text(SCENE)
    return "scene.toml"


def tone_in(sound, hertz):
    """The amplitude of a tone, and dB by which it outweighs all else, once the filters have settled."""
    sound = sound[AUDIO_RATE // 4 :]
    carrier = np.exp(2j * np.pi * hertz / AUDIO_RATE * np.arange(len(sound)))
    basis = np.column_stack([carrier.real, carrier.imag])
    parts, rest, *_ = np.linalg.lstsq(basis, sound)
    return np.hypot(*parts), 10 * np.log10(np.sum((basis @ parts) ** 2) / rest[0])


@pytest.mark.parametrize("rate", [13_333.3, 250e3])
@pytest.mark.parametrize("mode", ["am", "fm"])
def test_a_tone_comes_back_without_seams(mode, rate):
    seconds = np.arange(int(rate)) / rate
    tone = np.sin(2 * np.pi * 600 * seconds)
    sent = 1 + 0.5 * tone if mode == "am" else np.exp(2500j / 600 * tone)
    samples = 1e-3 * sent * np.exp(2j * np.pi * 300 * seconds)  # tuned a little off
    demodulate = Demodulator(mode, rate, 10e3)
    sound = np.concatenate([demodulate(part) for part in np.split(samples, [0, 1, 2, 700, 5001, 5003, 9000])])
    amplitude, purity = tone_in(sound, 600)
    assert len(sound) == pytest.approx(AUDIO_RATE, abs=2)
    assert amplitude == pytest.approx(0.35, rel=0.03)  # half of full modulation
    assert purity > 40


@pytest.mark.parametrize(("options", "hertz"), [(["--towards", 25], 700), ([], 1100)])
def test_the_beam_picks_one_of_two_stations_on_a_channel(cli, scene, options, hertz):
    outcome = cli("stream", scene, *BAND, "--seconds", 1, "--audio", "a.wav", "--beam", "beam", *options)
    assert outcome.status == 0, outcome.err
    with wave.open("a.wav") as file:
        assert (file.getframerate(), file.getnchannels()) == (AUDIO_RATE, 1)
        sound = np.frombuffer(file.readframes(10**6), "<i2") / 32767
    assert len(sound) == pytest.approx(AUDIO_RATE, rel=0.04)
    assert tone_in(sound, hertz)[1] > 20
    recording = open_recording("beam.sigmf-meta")
    (frame,) = recording.frames()
    assert (frame.channels, frame.frequency) == (1, 145.05e6)
    assert np.abs(frame.samples[0, 2000:]).mean() == pytest.approx(10 ** (-0.5 if options else 0.5), rel=0.1)


def test_the_beam_is_published_as_bare_samples(scene):
    address = f"tcp://127.0.0.1:{free_port()}"
    with (
        zmq.Context() as context,
        context.socket(zmq.SUB) as port,
        doakit("stream", scene, *BAND, "--realtime", "--beam", address) as stream,
    ):
        port.linger = 0
        port.subscribe(b"")
        port.connect(address)
        stream.wait_for(lambda: port.poll(50))
        samples = [np.frombuffer(port.recv(), "<c8") for _ in range(3)][-1]
    assert np.abs(samples) == pytest.approx(10**0.5, rel=0.2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--audio", "a.mp3"], "in .wav"),
        (["--audio", "kept.wav"], "--overwrite"),
        (["--audio", "a.wav", "--demodulate", "ssb"], "Unknown demodulation"),
        (["--audio", "a.wav", "--signals"], "one signal"),
        (["--beam", "x", "--record", "x"], "two outputs"),
        (["--beam", "kraken://127.0.0.1"], "--beam wants"),
        (["--towards", 3], "go with --beam"),
    ],
)
def test_bad_requests_are_named_and_cost_nothing(cli, scene, tmp_path, options, words):
    (tmp_path / "kept.wav").write_text("mine")
    outcome = cli("stream", scene, "--frames", 1, *options)
    assert (outcome.status, words in outcome.err) == (2, True), outcome.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["kept.wav", "scene.toml"]
