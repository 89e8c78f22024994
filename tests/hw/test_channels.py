"""Fractional delays, elevation, polarity and sample times, on samples made here from their definitions."""

import numpy as np
import pytest

from doakit import Array, Frame, estimate, hw
from doakit.files import SigmfWriter, write_recording
from doakit.signals.delays import FractionalAdvance

RATE, CARRIER = 2.4e6, 2.4e9
THREE, PHASES = Array.linear(3), np.exp(1j * np.radians([0, 70, -130]))[:, None]


def gaussian(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def band(centre, width, length=65_536, seed=0):
    """Noise of power 1 within so many cycles per sample."""
    inside = np.abs(np.fft.fftfreq(length) - centre) <= width / 2
    return np.fft.ifft(np.fft.fft(gaussian(length, seed=seed)) * inside) / np.sqrt(inside.mean())


def lagging(samples, delays):
    return np.fft.ifft(np.fft.fft(samples) * np.exp(-2j * np.pi * np.outer(delays, np.fft.fftfreq(samples.shape[-1]))))


@pytest.fixture
def saved(tmp_path):
    def save(name, samples, rate=RATE, carrier=CARRIER, noise=0.1):
        samples = samples + noise * gaussian(*samples.shape, seed=99)
        return write_recording(tmp_path / f"{name}.sigmf-meta", [Frame(samples, rate, carrier)])

    return save


def calibrated(path, azimuth=None, elevation=0.0, **settings):
    with hw.open_source(path, **settings) as source:
        return hw.calibrate(source, azimuth=azimuth, elevation=elevation)


def results(path, options=None, **settings):
    with hw.open_source(path, **settings) as source:
        return [reading.result for reading in hw.find_bearings(source, **{"sources": 1} | (options or {}))]


@pytest.mark.parametrize("delays", [[0, 37.15, -120.1], [0, 37.4, -120.1], [0, 0.5, -0.5], [0, 0.03, 12]])
def test_fractional_delays_are_found_and_undone(saved, cli, tmp_path, delays):
    feed = saved("feed", lagging(band(0, 1), delays) * PHASES)
    outcome = cli("calibrate", feed, "-o", tmp_path / "c.json", "--json")
    assert outcome.lines[0]["delay"] == pytest.approx(delays, abs=0.002)
    assert outcome.lines[0]["phase"] == pytest.approx([0, 70, -130], abs=0.2)
    settings = {"array": THREE, "calibration": tmp_path / "c.json", "frame": 8192}
    for signal in (band(900e3 / RATE, 0.01), band(0, 1)):
        path = saved("air", lagging(np.outer(THREE.steering(40), signal), delays) * PHASES)
        found = results(path, {"sources": None}, **settings)
        assert np.concatenate([result.azimuth for result in found]) == pytest.approx([40] * len(found), abs=0.15)


def test_a_narrow_or_weak_feed_gives_no_false_fraction(saved):
    for seed, (width, noise) in enumerate([(0.01, 0.1), (0.05, 0.5), (0.3, 0.6), (1, 0.6), (0.002, 0.01)]):
        path = saved("feed", band(0.2, width, seed=seed) * PHASES + [[0.1], [0.1j], [-0.1]], noise=noise)
        assert calibrated(path).delay == [0, 0, 0]


def test_sources_on_two_frequencies_are_not_taken_for_delays(saved):
    line = Array.linear(4)
    waves = line.steering([-10, 15]) @ [band(-0.2, 0.3), band(0.2, 0.3, seed=1)]
    assert calibrated(saved("two", waves), [-10, 15], array=line).delay == [0] * 4


def test_the_path_across_the_array_is_not_taken_for_a_delay(saved):
    path_lags = -THREE.offsets * np.sin(np.radians(40)) * 0.1
    waves = lagging(np.outer(THREE.steering(40), band(0, 0.8)), path_lags)
    assert calibrated(saved("wide", waves, 1e7, 1e8), 40, array=THREE).delay == [0, 0, 0]


def test_the_filter_gives_the_same_in_blocks_and_keeps_their_length():
    x, fractions = band(0, 0.85, 4096) * np.ones((2, 1)), np.array([0.5, -0.2])
    advance = FractionalAdvance(fractions)
    assert advance(x)[:, 32:-32] == pytest.approx(lagging(x, -fractions)[:, 32:-32], abs=3e-3)
    streamed = np.hstack([advance.streamed(x[:, a:b], a) for a, b in ((0, 10), (10, 10), (10, 3000), (3000, 4096))])
    assert streamed[:, 32:] == pytest.approx(advance(x)[:, :-32], abs=1e-5)
    calibration = hw.Calibration(channels=[0, 1], gain=[0, 0], phase=[0, 0], delay=[0, 3.3])
    corrected = calibration.apply(Frame(lagging(x, [0, 3.3]))).samples
    assert corrected[:, 32:-32] == pytest.approx(x[:, 32:-35], abs=3e-3)


def test_a_calibration_takes_the_elevation_of_its_source(saved, cli, tmp_path):
    solid = Array([(0, 0, 0), (0.4, 0, 0), (0, 0.4, 0), (0, 0, 0.4)])
    np.savetxt(table := tmp_path / "solid.csv", solid.positions, delimiter=",", header="x,y,z", comments="")
    errors = np.exp(1j * np.arange(4))[:, None]
    beacon, later = (np.outer(solid.steering(*at), band(0, 1)) * errors for at in ((30, 6), (-70, 25)))
    found = []
    for stated in ((), ("--elevation", 6)):
        cli("calibrate", saved("beacon", beacon), "--array", table, "--azimuth", 30, *stated, "-o", tmp_path / "c.json")
        settings = {"array": solid, "calibration": tmp_path / "c.json"}
        found += results(saved("later", later), {"elevation": True}, **settings)[0].elevation.tolist()
    assert found[0] < 20
    assert found[1] == pytest.approx(25, abs=0.05)
    assert "azimuth too" in cli("calibrate", saved("beacon", beacon), "--elevation", 6, "-o", tmp_path / "d.json").err


def test_inverted_rows_are_right_once_polarity_or_a_calibration_states_them(saved, cli, tmp_path):
    panel, signs = Array.rectangular(2, 3, 0.4), [1, 1, 1, -1, -1, -1]
    cables, signal = np.exp(1j * np.arange(6) ** 2)[:, None], band(0, 1, 8192)
    beacon, target = (np.outer(panel.steering(azimuth) * signs, signal) for azimuth in (-50, 20))
    assert results(saved("x", target), array=panel)[0].azimuth != pytest.approx([20], abs=10)
    outcome = cli("estimate", saved("x", target), "--array", "ura:2x3:0.4", "--polarity", "1,1,1,-1,-1,-1", "--json")
    assert outcome.lines[0]["azimuth"] == pytest.approx([20], abs=0.1)

    # A feed bypasses the antennas and a beacon does not. Either way the signs count once, also after recording.
    path, stated = saved("x", target * cables), {"array": panel, "polarity": signs}
    feed, air = saved("feed", signal * cables), saved("air", beacon * cables)
    made = [
        calibrated(feed),
        calibrated(feed, **stated),
        calibrated(air, -50, array=panel),
        calibrated(air, -50, **stated),
    ]
    for calibration in made:
        for first in ({}, {"calibration": calibration}, {"polarity": signs}, {"calibration": calibration} | stated):
            again = recorded(path, tmp_path, **first)
            assert results(again, calibration=calibration, **stated)[0].azimuth == pytest.approx([20], abs=0.1)
    assert results(path, array=panel, calibration=made[3])[0].azimuth == pytest.approx([20], abs=0.1)


def recorded(path, folder, **settings):
    with (
        hw.open_source(path, **settings) as source,
        SigmfWriter(folder / "again", provenance=source.provenance) as writer,
    ):
        for frame in source:
            writer.write(frame)
    return writer.path


FOUR, DWELL = Array.from_metres(np.arange(4) * 0.05, 2.44e9), 4e-6


def switched(tone, snapshots):
    times = np.arange(4 * snapshots).reshape(-1, 4).T * DWELL
    return FOUR.steering(20)[:, None] * np.exp(2j * np.pi * tone * times)


@pytest.mark.parametrize("snapshots", [2, 4, 9, 1000])
@pytest.mark.parametrize("tone", [260e3, 225e3])
def test_switched_antennas(snapshots, tone):
    frame = Frame(switched(tone, snapshots) + 1e-3 * gaussian(4, snapshots), 1 / (4 * DWELL), array=FOUR)
    if tone == 260e3:
        assert estimate(frame, sources=1).azimuth == pytest.approx([26.12], abs=0.05)
    frame = hw.synchronise(frame, np.arange(4) * DWELL, 250e3)
    assert (estimate(frame, sources=1).azimuth, frame.warnings) == (pytest.approx([20], abs=0.05), ())


def test_each_packet_has_its_own_tone_and_is_corrected_once(saved, cli, tmp_path):
    packets = np.hstack([switched(tone, 8) for tone in (260e3, 235e3, 271e3)])
    path = saved("packets", packets[[2, 3, 0, 1]], 62.5e3, 2.44e9, noise=1e-3)
    stated = {"array": "ula:4:50mm", "channels": [2, 3, 0, 1], "sample_times": "8us,12us,0,4us", "offset": "250kHz"}
    flags = ("--array", "ula:4:50mm", "--channels", "2,3,0,1", "--sample-times", "8us,12us,0,4us", "--offset", "250kHz")
    for source in (path, recorded(path, tmp_path, frame=8, **stated)):
        lines = cli("estimate", source, *flags, "--frame", 8, "--json").lines
        assert [line["azimuth"] for line in lines] == [pytest.approx([20], abs=0.05)] * 3


def test_a_time_multiplexed_virtual_array_with_moving_targets(saved):
    """A quarter cycle of Doppler a snapshot puts 45° between the halves, which are sampled half a snapshot apart."""
    line, rate, halves = Array.linear(8), 1e4, np.repeat([0, 0.5], 4)
    one, other = (
        line.steering(azimuth)[:, None] * np.exp(2j * np.pi * doppler * (np.arange(128) + halves[:, None]))
        for azimuth, doppler in ((20, 0.25), (-35, -0.1234))
    )
    stated = {"array": line, "sample_times": halves / rate}
    (result,) = results(saved("one", one, rate), {"sources": None}, **stated)
    assert (result.azimuth, result.warnings) == (pytest.approx([20], abs=0.1), ())
    (result,) = results(saved("two", one + other, rate), {"sources": 2}, **stated)
    assert result.azimuth == pytest.approx([-35, 20], abs=0.1)


def test_a_tone_that_cannot_be_measured_brings_a_warning():
    for samples in (switched(280.5e3, 16), switched(250e3, 1)):
        (warning,) = hw.synchronise(Frame(samples, 62.5e3), np.arange(4) * DWELL, 250e3).warnings
        assert warning.kind == "sample-times"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--polarity", "1,-1"), "4 channels, and polarity 2"),
        (("--polarity", "1,0,1,1"), "1 or -1"),
        (("--sample-times", "0,4,8,12"), "give the unit"),
        (("--sample-times", "0,4 furlongs"), "not a time"),
    ],
)
def test_wrong_statements_are_refused(saved, cli, flags, words):
    outcome = cli("estimate", saved("x", switched(260e3, 8), 62.5e3), "--array", "ula:4:0.4", *flags)
    assert (outcome.status, words in outcome.err) == (2, True)
