"""Choosing a signal, squelch, tracks, and KrakenSDR's outputs."""

from xml.etree import ElementTree

import numpy as np
import pytest

from doakit import Array, DoakitError, Frame, hw
from doakit.bearings.tracks import Tracker
from doakit.files import write_recording
from doakit.hw.mapping import kraken_csv, kraken_xml
from doakit.hw.rig import Station
from doakit.sim import Simulator
from tests.hw.support import SCENE, assert_bearings, readings, scene

# The offsets are a tenth and more of the carrier, so steering at the centre frequency would be degrees out.
CROWDED = scene(
    {"azimuth": 50, "offset": 300e3, "bandwidth": 20e3},
    {"azimuth": -40, "offset": -200e3, "bandwidth": 20e3, "power": -10},
    {"azimuth": 5, "offset": 100_123, "waveform": "tone", "power": 40},
    frequency=2e6,
)


@pytest.fixture
def record(tmp_path):
    def write(scenario, samples=80_000):
        frames = scenario if isinstance(scenario, list) else [Simulator(scenario).frame(samples)]
        return write_recording(tmp_path / "x.sigmf-meta", frames)

    return write


@pytest.mark.parametrize(("offset", "azimuth", "power"), [(300e3, 50, 0), (-200e3, -40, -10)])
def test_one_signal_is_chosen_and_steered_at_its_own_wavelength(record, offset, azimuth, power):
    found = readings(record(CROWDED), 4, frame=16_384, offset=offset, bandwidth="40 kHz")
    assert_bearings(found, [azimuth], 0.1)
    assert found[0].frequency == 2e6 + offset
    assert found[0].level == pytest.approx(power, abs=0.7)


def test_the_deviation_of_a_chosen_signal_covers_the_truth(record):
    weak = scene({"azimuth": 20, "offset": 1e5, "bandwidth": 5e4}, frequency=1e9, snr=0)
    found = readings(record(weak, 400 * 2048), 400, frame=2048, offset=1e5, bandwidth=5e4, options={"sources": 1})
    covered = np.mean([abs(one.result.azimuth[0] - 20) < 1.96 * one.result.std[0] for one in found])
    assert 0.91 <= covered <= 0.99


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"offset": 1e5}, "--bandwidth"),
        ({"offset": 1e5, "bandwidth": 1e4}, "--frequency"),
        ({"offset": 915e6, "bandwidth": 1e4, "frequency": 915e6}, "offset from the centre"),
        ({"bandwidth": 0.0125}, "its unit"),
    ],
)
def test_a_signal_that_cannot_be_chosen_is_refused(settings, words):
    with pytest.raises(DoakitError, match=words):
        readings(SCENE, 1, **settings)


def test_squelch_silence_and_noise_give_no_bearing_and_the_same_fields(record):
    loud, noise = (Simulator(scenario).frame(1000).samples for scenario in (scene(20), scene(snr=0)))
    blocks = [loud, loud / 10, noise, loud]
    path = record([Frame(block, 1e6, array=Array.linear(4), start=1000 * n) for n, block in enumerate(blocks)])
    lines = [reading.to_dict() for reading in readings(path, 4, squelch=-10)]
    assert [(line["squelched"], len(line["azimuth"])) for line in lines] == [(0, 1), (1, 0), (0, 0), (0, 1)]
    assert lines[0].keys() == lines[1].keys()
    assert lines[0]["tracks"][0]["id"] == lines[3]["tracks"][0]["id"]
    (silent,) = readings(record([Frame(0 * loud, array=Array.linear(4))]), 1)
    assert (silent.result, silent.warnings[0].kind) == (None, "unusable")


def test_tracks_keep_their_numbers_through_180_degrees(record):
    moving = scene({"azimuth": 150, "rate": 1000}, {"azimuth": 20, "rate": -500}, array="uca:5:0.35")
    found = readings(record(moving), 80, frame=1000, options={"sources": 2})
    for reading in found:
        seconds = (reading.frame.start + 500) / 1e6
        truth = {2: 150 + 1000 * seconds, 1: 20 - 500 * seconds}
        assert {track.id for track in reading.tracks} == {1, 2}
        assert all(abs((track.azimuth - truth[track.id] + 180) % 360 - 180) < 1.5 for track in reading.tracks)
        assert all(-180 < track.azimuth <= 180 for track in reading.tracks)
    assert [track.id for track in found[-1].tracks] == [2, 1]


def test_tracks_cross_without_swapping_and_a_long_silence_ends_one():
    tracker = Tracker()
    for step in range(40):
        rising, falling = -20.3 + step, 20.0 - step
        tracks = tracker.update(sorted([rising, falling]), [0.1, 0.1], step / 10)
    assert [track.id for track in tracks] == [2, 1]
    for step in range(30):
        assert tracker.update([90.0], [float("nan")], 4 + step / 10)[0].id == 3
    assert tracker.update([rising], [0.1], 40)[0].id == 4


@pytest.mark.parametrize("method", ["auto", "music", "bartlett"])
@pytest.mark.parametrize(
    ("array", "kind", "azimuth", "theta", "bearing"),
    [("uca:5:0.35:cw", "UCA", 30, 30, 330), ("uca:5:0.35", "UCA", -100, 260, 100), ("ula:4:0.5", "ULA", -30, 330, 30)],
)
def test_exported_angles_and_spectrum_follow_krakens_conventions(record, method, array, kind, azimuth, theta, bearing):
    path = record(scene(azimuth, array=array, frequency=433.92e6), 4096)
    (reading,) = readings(path, 1, options={"method": method})
    station = Station(name="R&D <roof>", latitude=52.5, longitude=-1.25, heading=-90)
    fields = kraken_csv(reading, station).rstrip("\n").split(", ")
    spectrum = np.array(fields[17:], float)
    assert float(fields[1]) == pytest.approx(bearing, abs=0.2)
    assert (len(spectrum), spectrum.argmax(), spectrum.min()) == (360, theta, 0)
    assert fields[4:6] + fields[7:17] == [
        "433920000",
        kind,
        "R&amp;D &lt;roof&gt;",
        "52.5",
        "-1.25",
        "270.0",
        "270.0",
        "GPS",
        *"RRRR",
    ]
    assert float(fields[2]) == pytest.approx(spectrum.max() - 10 * np.log10(np.mean(10 ** (spectrum / 10))), abs=0.02)
    assert int(fields[0]) == pytest.approx(1000 * reading.frame.time, abs=1)

    data = ElementTree.fromstring(kraken_xml(reading, station))
    assert (data.tag, data.findtext("STATION_ID"), data.findtext("FREQUENCY")) == ("DATA", "R&D <roof>", "433.92")
    assert float(data.findtext("DOA")) == pytest.approx(theta, abs=0.2)
    assert float(data.findtext("PWR")) == pytest.approx(100, abs=0.5)
    assert float(data.findtext("SNR_DB")) == pytest.approx(20 + 10 * np.log10(reading.frame.channels), abs=0.5)
    assert data.findtext("LOCATION/HEADING") == "270.0"


@pytest.mark.parametrize("method", ["auto", "music"])
def test_of_several_sources_the_strongest_is_exported(record, method):
    path = record(scene({"azimuth": -70, "power": -3}, 100, {"azimuth": 10, "power": -6}, array="uca:5:0.35"))
    for reading in readings(path, 10, frame=1000, options={"method": method}):
        fields = kraken_csv(reading, Station()).split(", ")
        assert (round(float(fields[1])), np.array(fields[17:], float).argmax()) == (260, 100)


def test_a_bad_method_is_refused_before_the_source_is_touched():
    with hw.open_source("tcp://127.0.0.1:1") as source, pytest.raises(DoakitError, match="Did you mean 'music'"):
        hw.find_bearings(source, method="musik")
