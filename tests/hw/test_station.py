"""Position and heading in readings: from the rig, the real gpsd, a scenario, the emulator and a recording."""

import csv
import json
import os
import shutil
import signal
from contextlib import closing
from functools import reduce
from itertools import islice
from xml.etree import ElementTree

import numpy as np
import pytest

from doakit import DoakitError, hw
from doakit.hw.gpsd import Gpsd
from doakit.hw.mapping import is_mappable, kraken_xml
from doakit.hw.rig import Station
from doakit.sim import Scenario, Simulator
from tests.bearings.hunts import placed, towards
from tests.hw.support import KRAKEN, PATIENT, Child, free_port, wait_until

FOX = np.ravel(placed(1500, 900))
ROUTE = np.transpose(placed([0, 3000, 3000], [0, 0, 2000])).tolist()
DRIVE = f"""
array = "uca:5:0.35"
frequency = "145 MHz"
sample_rate = 2000
samples = 1000
sources = [{{ latitude = {FOX[0]}, longitude = {FOX[1]} }}]
station = {{ route = {ROUTE}, speed = 100 }}
"""


@pytest.fixture
def written(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    write("scene.toml", 'array = "uca:5:0.35"\nsamples = 1000\nsources = [{azimuth = -40}]')
    return write


def test_azimuth_minus_40_at_heading_100_is_bearing_140(cli, written, tmp_path):
    rig = written("rig.toml", 'address = "scene.toml"\n[station]\nlatitude = 48.5\nlongitude = -11\nheading = 100')
    (line,) = cli("stream", rig, "--frames", 1, "--json", "-o", tmp_path / "log.csv").lines
    assert (line["latitude"], line["longitude"], line["heading"]) == (48.5, -11, 100)
    assert line["bearing"] == pytest.approx([140], abs=0.15)
    (row,) = csv.DictReader((tmp_path / "log.csv").read_text().splitlines())
    assert float(row["bearing_deg"]) == line["bearing"][0]
    shown = f"{line['bearing'][0]:.1f}"
    assert f"bearing {shown}°" in cli("stream", rig, "--frames", 1).out
    assert shown in cli("estimate", tmp_path / "scene.toml", "--heading", 100).out
    (moved,) = cli("estimate", rig, "--position", "-33.9,151.2", "--json").lines
    assert (moved["latitude"], moved["bearing"]) == (-33.9, line["bearing"])


@pytest.mark.parametrize("station", ["", "latitude = 0.0\nlongitude = 0.0\nheading = 0.0", "latitude = 48"])
def test_a_heading_that_was_not_stated_gives_no_bearing(cli, written, station):
    (line,) = cli("estimate", written("rig.toml", f'address = "scene.toml"\n[station]\n{station}'), "--json").lines
    assert (line["heading"], line["bearing"], line["latitude"]) == (None, None, 48 if "48" in station else None)


def sentence(body):
    return f"${body}*{reduce(int.__xor__, body.encode()):02X}\r\n"


def nmea(knots):
    """A fix a second at 33° 30' S, 70° 45' W on a course of 100°."""
    for second, speed in enumerate(knots):
        time, place = f"12{second // 60:02}{second % 60:02}.00", "3330.0000,S,07045.0000,W"
        yield sentence(f"GPGGA,{time},{place},1,08,0.9,545.4,M,46.9,M,,")
        yield sentence(f"GPRMC,{time},A,{place},{speed:.1f},100.0,150624,,,A")


def test_the_real_gpsd_gives_a_heading_only_while_moving(require, written, tmp_path):
    require(shutil.which("gpsfake"), "gpsfake")
    log, port, notices = written("drive.nmea", "".join(nmea([20] * 15 + [0.2] * 15))), free_port(), []
    settings = {"gpsd": f"127.0.0.1:{port}", "station": {"mounting": 90, "heading": 7}, "frame": 50_000}
    environment = os.environ | {"PATH": f"/usr/bin:/usr/sbin:{os.environ['PATH']}", "TMPDIR": str(tmp_path)}
    with hw.open_source(tmp_path / "scene.toml", notify=notices.append, realtime=True, **settings) as source:
        readings = hw.find_bearings(source)

        def first(condition):
            return wait_until(lambda: condition((reading := next(readings)).pose) and reading)

        assert next(readings).pose.latitude is None  # gpsd is not there yet
        with Child("gpsfake", "-q", "-n", "-P", port, "-c", 0.05, log, env=environment, start_new_session=True) as fake:
            try:
                moving = first(lambda pose: (pose.speed or 0) > 5 and pose.heading is not None)
                standing = first(lambda pose: pose.speed is not None and pose.speed < 1)
            finally:
                os.killpg(fake.process.pid, signal.SIGTERM)
        first(lambda pose: pose.latitude is None)
    assert moving.pose[:4] == pytest.approx((-33.5, -70.75, 190, 10.29), abs=0.01)
    assert moving.bearing == pytest.approx([230], abs=0.1)
    assert (standing.pose.latitude, standing.pose.heading, standing.bearing) == (-33.5, None, None)
    assert (is_mappable(moving), is_mappable(standing)) == (True, False)
    assert float(ElementTree.fromstring(kraken_xml(moving, Station())).findtext("LOCATION/HEADING")) == 190
    assert notices[0].kind == "no-position"


def test_reports_are_carried_forward_but_not_through_a_turn_or_for_long():
    with closing(Gpsd("localhost", 2.0, print)) as gpsd:  # never started

        def report(second, course, **fields):
            tpv = {"class": "TPV", "mode": 3, "time": second, "lat": 0, "lon": 0, "speed": 20, "track": course}
            gpsd.take(json.dumps(tpv | fields).encode(), second)

        report(100, 89), report(101, 90)
        gpsd.take(b"[1, \xff", 101), report(101.4, 200, mode=1)
        assert gpsd.pose(101.5)[:3] == pytest.approx((0, 10 / 111_319.5, 90.5))
        report(102, 120)
        assert (gpsd.pose(102.05).heading, gpsd.pose(102.5).heading) == (pytest.approx(121.5), None)
        assert gpsd.pose(105).latitude is None
        report(110, 0, speed=0), gpsd.take(b'{"class": "ATT", "heading": 33.0}', 110)
        assert gpsd.pose(110.5).heading == 33


def test_a_frame_that_spans_a_corner_has_no_heading():
    with closing(Gpsd("localhost", 2.0, print)) as gpsd:
        for tenth in range(30):
            tpv = {"class": "TPV", "mode": 3, "time": tenth, "lat": 0, "lon": 0, "speed": 20}
            gpsd.take(json.dumps(tpv | {"track": 90 if tenth < 15 else 0}).encode(), 100 + tenth / 10)
        headings = [gpsd.pose_during(when, 0.44).heading for when in (101.0, 101.3, 101.6, 102.0)]
    assert headings == [90, None, None, 0]


def test_a_scenario_drives_its_route():
    scenario = Scenario(
        array="uca:5:0.35",
        sources=[{"latitude": FOX[0], "longitude": FOX[1]}, {"azimuth": 5}],
        station={"route": ROUTE, "speed": 100},
    )
    simulator = Simulator(scenario)
    east, north, end = (simulator.pose_at(seconds * 1e6) for seconds in (15, 39, 99))
    assert east[:4] == pytest.approx((*np.ravel(placed(1500, 0)), 90.015, 100), abs=1e-3)
    assert end[:2] == pytest.approx(ROUTE[-1])
    assert (north.speed, end.speed) == (100, 0)
    np.testing.assert_allclose(simulator.azimuth_at([15e6, 39e6]), [[90, 5], [90, 5]], atol=0.01)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"sources": [{"latitude": 1, "longitude": 2}]}, r"needs a \[station\]"),
        ({"sources": [{"latitude": 1}]}, "a latitude and a longitude"),
        ({"sources": [{"power": 1}]}, "needs an azimuth"),
        ({"station": {"route": ROUTE, "heading": 3}}, "Leave out heading"),
    ],
)
def test_a_scenario_with_half_a_place_is_refused(keys, words):
    with pytest.raises(DoakitError, match=words):
        Scenario(array="ula:4:0.5", **keys)


@pytest.mark.parametrize(("array", "log"), [("uca:5:0.35", "log.jsonl"), ("ula:4:0.5", "log.csv")])
def test_a_recording_keeps_the_track_and_leads_to_the_transmitter(cli, written, tmp_path, array, log):
    drive, recording = written("drive.toml", DRIVE.replace("uca:5:0.35", array)), tmp_path / "drive.sigmf-meta"
    live = cli("stream", drive, "--frames", 98, "--record", recording, "--json").lines
    replayed = cli("estimate", recording, "--json", "-o", tmp_path / log).lines
    for key in ("latitude", "longitude", "heading", "bearing"):
        assert [line[key] for line in replayed] == [pytest.approx(line[key], abs=1e-4) for line in live]
    assert "has its own position" in cli("estimate", recording, "--heading", 5, "--frames", 1).err
    pytest.importorskip("sigmf").sigmffile.fromfile(recording).validate()
    (fix,) = cli("locate", tmp_path / log, "--json").lines
    assert [fix["latitude"], fix["longitude"]] == pytest.approx(FOX, abs=1e-4)
    assert not fix["warnings"]


def test_the_stored_sample_of_a_track_opens(root):
    with hw.open_source(root / "tests" / "samples" / "drive-1.sigmf-meta") as source:
        poses = [frame.pose for frame in source]
    assert [pose[:4] for pose in poses] == [(48.0, 11.0, 90.0, 15.0), (48.0, 11.001, None, 0.0), (None,) * 4]


def test_the_emulator_drives_on_through_a_retune(written):
    scenario = written("drive.toml", DRIVE.replace("2000\n", "250e3\n", 1).replace("speed = 100", "speed = 30"))
    with (
        hw.Emulator(scenario, KRAKEN, gpsd="127.0.0.1:0", frame=8192) as radio,
        hw.open_source(radio.address, array="uca:5:0.35", gpsd=radio.gpsd, **PATIENT) as source,
    ):
        readings = (reading for reading in hw.find_bearings(source) if reading.pose.complete)
        before = next(reading for reading in readings if reading.pose.longitude > 11.0004)
        source.tune(frequency=145.01e6)
        after = next(readings)
    assert after.pose.longitude > 11.0003
    for reading in (before, after):
        true = towards(([reading.pose.latitude], [reading.pose.longitude]), FOX[:, None])[0]
        assert reading.bearing == pytest.approx(true, abs=1.5)


def test_a_drive_round_a_beacon_measures_the_array(cli, written, tmp_path):
    loop = np.transpose(placed([1000, 2000, 1000, 2000, 1000], [400, 1400, 1400, 400, 400])).tolist()  # a figure of 8
    errors = "errors = { phase = [0, 40, -30, 20, -50] }\n"
    drive = written("drive.toml", DRIVE.replace(str(ROUTE), str(loop)).replace(str(FOX[1]), "11.02") + errors)
    drive.write_text(drive.read_text().replace(str(FOX[0]), "48.011").replace("samples = 1000", "samples = 200"))
    recording, array = tmp_path / "drive.sigmf-meta", tmp_path / "car.json"
    assert cli("simulate", drive, "--frames", 480, "-o", recording).status == 0
    outcome = cli("calibrate", recording, "--sweep", "beacon:48.011,11.02", "-o", array)
    assert outcome.status == 0, outcome.err
    scene = written("scene.toml", 'array = "uca:5:0.35"\nfrequency = 145e6\nsources = [{azimuth = -40}]\n' + errors)
    assert cli("estimate", scene, "--array", array, "--json").lines[0]["azimuth"] == pytest.approx([-40], abs=0.5)
    assert "no recording of a drive" in cli("calibrate", scene, "--sweep", "beacon:48,11", "-o", array).err


def test_a_source_keeps_its_track_round_a_corner(written):
    with hw.open_source(written("drive.toml", DRIVE)) as source:
        readings = list(islice(hw.find_bearings(source), 50, 70))
    assert np.ptp([reading.pose.heading for reading in readings]) > 89
    assert set.intersection(*({track.id for track in reading.tracks} for reading in readings))
