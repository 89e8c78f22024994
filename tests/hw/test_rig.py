import shutil
from pathlib import Path

import pytest

from doakit import DoakitError, hw
from doakit.hw.address import parse_address
from doakit.hw.radios import RADIOS
from doakit.hw.rig import load_rig
from tests.hw.support import IIOD, KRAKEN, KRAKEN2, SCENE, TRUTH, ZEROMQ, assert_bearings, readings, scene

RIGS = sorted((Path(__file__).parents[2] / "hw").glob("*.toml"))


@pytest.mark.parametrize("shipped", RIGS, ids=lambda path: path.stem)
def test_every_shipped_rig_goes_from_plugging_in_to_bearings(adi, cli, tmp_path, shipped):
    path = shutil.copy(shipped, tmp_path)
    rig = load_rig(path)
    array, kind = rig.array.at(rig.frequency), parse_address(rig.address).kind
    board = next((name for name, radio in RADIOS.items() if radio == rig.radio), "ad9361")
    flaws = {"radio": board, "phases": "retune"} if kind == "iio" else {}
    emulated = {"iio": IIOD, "kraken": KRAKEN, "kraken2": KRAKEN2, "zeromq": ZEROMQ}[kind]
    with hw.Emulator(scene(35, array=array, frequency=rig.frequency), emulated, **flaws) as radio:
        where = ("--address", radio.address, "--timeout", 60)
        if rig.calibration:
            assert "doakit calibrate" in cli("stream", path, *where).err
            assert cli("calibrate", path, *where, "--azimuth", 35).status == 0
        outcome = cli("stream", path, *where, "--frames", 3, "--json")
    assert_bearings(outcome.lines, [35])
    assert [(line["frequency"], line["warnings"]) for line in outcome.lines] == [(rig.frequency, [])] * 3


def test_the_frozen_sample_opens_and_runs(adi, root):
    errors = {"gain": [0.0, 1.0, -2.0, 0.5], "phase": [0.0, 40.0, 80.0, 120.0]}
    with hw.Emulator(scene(*TRUTH, errors=errors), IIOD, delays=[0, 0, 3, 3]) as radio:
        found = readings(load_rig(root / "tests/samples/rig-1.toml", address=radio.address), 2)
    assert_bearings(found)
    assert (found[0].frequency, found[0].frame.length, found[0].warnings) == (914.9e6, 8192, ())


def test_files_are_found_beside_the_rig_and_options_replace_its_keys(tmp_path):
    shutil.copy(SCENE, tmp_path / "scene.toml")
    (tmp_path / "mirror.csv").write_text("x,y\n0,0\n0,-0.5\n0,-1\n0,-1.5\n")
    (tmp_path / "rig.toml").write_text('address = "scene.toml"\narray = "mirror.csv"\nframe = 1000', "utf-16")
    assert_bearings(readings(tmp_path / "rig.toml", 1), [-25, 20])
    assert readings(tmp_path / "rig.toml", 1, frame=500)[0].frame.length == 500
    assert [hw.is_live(source) for source in (tmp_path / "rig.toml", SCENE, ZEROMQ, "x.npy")] == [1, 0, 1, 0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('adress = "ip:127.0.0.1"\nradio = "pluto"', "Did you mean 'address'"),
        ('radio = "pluto"', "address: This key is missing"),
        ('format = 2\naddress = "ip:127.0.0.1"', "Upgrade doakit"),
        ('address = "ip:"', "names no device"),
        ('address = "usb:"', "names no device"),
        ('address = "tcp://127.0.0.1"', "HOST:PORT"),
        ('address = "tcp://127.0.0.1:70000"', "HOST:PORT"),
        ('address = "http://127.0.0.1:1"', "Cannot use the address"),
        ('address = "127.0.0.1:5555"', "neither a file nor an address"),
        ('address = "ip:127.0.0.1"\nradio = "plato"', "Did you mean 'pluto'"),
        ('address = "ip:127.0.0.1"\nchannels = [0, 0]', "each channel once"),
        ('address = "ip:127.0.0.1"\nfrequency = "fast"', "not a frequency"),
        ('address = "ip:127.0.0.1"\nstation.name = "=1+1"', "letter or digit"),
        ('address = "ip:127.0.0.1"\nstation.name = "a, b"', "no comma"),
    ],
)
def test_a_bad_rig_names_cause_and_remedy(tmp_path, text, words):
    (tmp_path / "rig.toml").write_text(text)
    with pytest.raises(DoakitError, match=words):
        hw.open_source(tmp_path / "rig.toml")


def test_a_mistyped_setting_is_not_swallowed():
    with pytest.raises(DoakitError, match="Did you mean 'frequency'"):
        hw.open_source(SCENE, frequncy=1e9)


@pytest.mark.parametrize(
    ("text", "same"),
    [("IP:pluto.local", "ip:pluto.local"), ("kraken://pi/", "kraken://pi:5000"), ("tcp://[::1]:5", "tcp://[::1]:5")],
)
def test_addresses_are_written_as_their_clients_want_them(text, same):
    assert str(parse_address(text)) == same
