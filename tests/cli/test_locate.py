"""`doakit locate` on tables, on doakit's own logs, and on stations that publish."""

import csv
import json
import signal
from contextlib import ExitStack, closing
from xml.etree import ElementTree

import numpy as np
import pytest

from doakit.bearings.locating.logbook import Logbook
from doakit.hw.publishing import ResultPublisher
from tests.bearings.hunts import l_drive, placed, towards
from tests.hw.support import doakit, free_port

# Three stations around 48.01° N, 11.02° W
PLAIN = "lat,lon,bearing\n48,-11,306.7\n48,-11.04,53.3\n48.025,-11.02,180\n"


def position(fix):
    return [fix["latitude"], fix["longitude"]]


def reading(station, target, heading=0.0, **fields):
    bearing = towards(station, target)[0, 0]
    place = {"latitude": station[0][0], "longitude": station[1][0], "heading": heading}
    return place | {"azimuth": [heading - bearing], "bearing": [bearing], "std": [0.1], "aliases": [[]]} | fields


@pytest.fixture
def table(tmp_path):
    def write(text, name="log.csv", encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding=encoding)
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", ";"),
        "Fox hunt\n\n# Latitude Longitude Azimuth\n48 -11 306.7\n48 -11.04 53.3\n# a note\n48.025 -11.02 180\n",
        "True bearing (deg)\tLong\tLat\tGPS error (m)\n306.7°\t11 W\t48°N\t900\n53.3°\t11°2.4'W\t48 N\t900\n"
        "180°\t11°01'12\"W\t48°01'30\"N\t900\n",
        'tx_lat,tx_lon,lat,lon,bearing (rad),note\n1,1,48,-11,5.3529,\n1,1,48,-11.04,0.9303,"a, b"\n'
        "1,1,48.025,-11.02,3.1416\n1,1,48,-11,,nothing heard\n",
    ],
)
def test_tables_as_people_write_them(cli, table, text):
    (fix,) = cli("locate", table(text, encoding="utf-16"), "--std", 1, "--json").lines
    assert position(fix) == pytest.approx([48.01, -11.02], abs=3e-5)
    assert fix["ellipse"]["major"] < 100


def test_tables_in_metres_keep_transmitters_and_frequencies_apart(cli, table):
    rows = "a,149.1,0,0,45,1\nb,149.1,0,0,0,1\na,149.1,1,0,315,1\nb,149.1,1,0,315,1\na,150,0,0,135,1\na,150,1,0,225,1\n"
    fixes = cli("locate", table(f"bird,freq,x (km),y (km),bearing,std\n{rows}"), "--by", "bird", "--json").lines
    assert [(fix["name"], fix["frequency"]) for fix in fixes] == [("a", 149.1e6), ("a", 150e6), ("b", 149.1e6)]
    places = [[fix["east"], fix["north"]] for fix in fixes]
    np.testing.assert_allclose(places, [[500, 500], [500, -500], [0, 1000]], atol=0.1)


def test_a_grid_and_a_declination_are_applied(cli, table):
    log = table("easting,northing,magnetic bearing\n499000,-1000,40\n501000,-1000,310\n")
    assert "--declination" in cli("locate", log).err
    (fix,) = cli("locate", log, "--crs", "EPSG:32633", "--declination", 5, "--std", 1, "--json").lines
    assert position(fix) == pytest.approx([0, 15], abs=1e-6)  # zone 33 has its origin there


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("a,b,c\n1,2,3\n", [], "needs a header row"),
        ("lat,lon,bearing\n", [], "no bearings"),
        ("lat,lon,bearing\n48,11,nne\n", [], "line 2"),
        ("lat,lon,bearing\n48,5,11,5,30\n", [], "5 cells under 3"),
        ("lat,lon,heading,azimuth\n48,11,100,-40\n", [], "add or subtract"),
        ("x,y,bearing\n0,0,45\n9,0,0\n", ["-o", "map.kml"], "--crs"),
        ("x,y,bearing\n0,0,45\n9,0,0\n", ["--crs", "flat"], "Unknown --crs"),
        (PLAIN, ["--by", "fox"], "no column"),
        (PLAIN, ["-o", "map.gpx"], ".geojson or .kml"),
        (PLAIN, ["--frequency", "1GHz"], "No bearing is of a signal"),
        ('{"frame": 0, "azimuth": [20], "std": [1]}\n', [], "[station]"),
        ('{"format": 1}\n', [], "holds no reading"),
    ],
)
def test_bad_input_is_named(cli, table, text, options, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = cli("locate", table(text), *options)
    assert (outcome.status, outcome.out) == (2, "")
    assert words in outcome.err


def test_a_log_of_a_line_array_with_two_signals_and_a_torn_last_line(cli, table):
    targets, lines = {-50e3: placed(2500, 1500), 12.5e3: placed(1000, -2000)}, []
    for east, north, heading in zip(*l_drive(60), strict=True):
        signals = []
        for offset, target in targets.items():
            one = reading(placed(east, north), target, heading)
            front = np.degrees(np.arcsin(np.sin(np.radians(one["azimuth"][0]))))
            heard = {"azimuth": [front], "bearing": [heading - front], "aliases": [[180 - front]], "std": [0.1]}
            signals.append(heard | {"offset": offset + 800 * np.sin(east), "bandwidth": 11e3})
        lines.append(json.dumps(one | {"frequency": 433e6, "signals": signals}))
    outcome = cli("locate", table("\n".join([*lines, lines[0][:70]]), "drive.jsonl"), "--json")
    np.testing.assert_allclose(list(map(position, outcome.lines)), np.squeeze(list(targets.values())), atol=2e-4)
    assert "left out 1 of 61 lines" in outcome.err
    assert all(fix["ellipse"]["major"] > 30 for fix in outcome.lines)  # the heading may be off, whatever std says


def test_maps_across_the_date_line(cli, table, tmp_path):
    log = table("fox,lat,lon,bearing\n<b>&,-0.01,179.99,45\n<b>&,-0.01,-179.99,315\n")
    geojson, kml, plot = (tmp_path / name for name in ("map.geojson", "map.kml", "map.png"))
    for _ in range(2):  # its own output is replaced
        assert cli("locate", log, "--std", 2, "-o", geojson, "-o", kml, "--plot", plot).status == 0
    point, ellipse, lines = (feature["geometry"] for feature in json.loads(geojson.read_text())["features"])
    assert np.abs(point["coordinates"]) == pytest.approx([180, 0], abs=2e-4)
    assert (ellipse["type"], len(ellipse["coordinates"]), len(lines["coordinates"])) == ("MultiPolygon", 2, 4)
    for (ring,) in ellipse["coordinates"]:
        x, y = np.transpose(ring)
        assert ring[0] == ring[-1]
        assert np.ptp(x) < 0.01
        assert np.abs(x).max() == 180
        assert np.sum((x[:-1] - x[0]) * y[1:] - (x[1:] - x[0]) * y[:-1]) > 0  # counter-clockwise
    document = ElementTree.parse(kml)
    assert document.findtext(".//{*}Placemark/{*}name") == "<b>&"
    assert len(document.findtext(".//{*}LinearRing/{*}coordinates").split()) == 73
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert "--overwrite" in cli("locate", log, "-o", table("<kml>mine</kml>", "mine.kml")).err


def test_collars_are_found_as_well_as_the_field_allows(cli, recordings):
    log = recordings / "collar-bearings.csv"
    with log.open() as file:
        truth = {row["trial"]: [float(row["true_east_m"]), float(row["true_north_m"])] for row in csv.DictReader(file)}
    fixes = cli("locate", log, "--json").lines
    errors = np.array([np.subtract(truth[fix["name"]], [fix["east"], fix["north"]]) for fix in fixes])
    sizes = [error @ np.linalg.solve(fix["covariance"], error) for error, fix in zip(errors, fixes, strict=True)]
    assert len(fixes) == 50
    assert np.median(np.hypot(*errors.T)) < 125
    assert np.mean(np.less(sizes, 5.991)) > 0.7


def test_a_full_logbook_keeps_every_place():
    logbook, target = Logbook(most=200), placed(2000, 1500)
    for east in [*range(0, 4000, 100), *[4000] * 500]:
        logbook.add_reading(reading(placed(east, 0), target))
    (fix,) = logbook.fixes()
    assert fix.total == 41
    assert len(logbook.channel(None).entries) <= 200


def test_stations_may_come_and_go():
    target, rng = placed(2000, 1500), np.random.default_rng(0)
    places = {f"tcp://127.0.0.1:{free_port()}": placed(*at) for at in [(0, 0), (4000, 0), (2000, 4500)]}
    lost = list(places)[-1]
    with ExitStack() as stack, doakit("locate", *places, "--json", "--every", 0.3, "--window", 3) as locating:
        senders = {address: stack.enter_context(closing(ResultPublisher(address))) for address in places}

        def after_sending(condition):
            for address, sender in senders.items():
                one = reading(places[address], target)
                sender.send(one | {"bearing": [one["bearing"][0] + rng.normal(0, 0.2)]})
            return condition()

        locating.wait_for(lambda: after_sending(lambda: len(locating.lines) > 2))
        senders.pop(lost).close()
        next(iter(senders.values())).send({"not": "a reading"})
        locating.wait_for(lambda: after_sending(lambda: locating.said(f"No readings from {lost}")))
        count = len(locating.lines)
        locating.wait_for(lambda: after_sending(lambda: len(locating.lines) > count))
        assert position(locating.lines[-1]) == pytest.approx(np.ravel(target), abs=3e-4)
        senders[lost] = stack.enter_context(closing(ResultPublisher(lost)))
        locating.wait_for(lambda: after_sending(lambda: locating.said(f"from {lost} again")))
        assert locating.end(signal.SIGINT) == 0
        assert locating.said("something other than")
