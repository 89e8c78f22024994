"""The fields of KrakenSDR's outputs beside the angles."""

from xml.etree import ElementTree

import numpy as np
import pytest

from doakit import hw
from doakit.hw.mapping import KrakenFiles, kraken_csv, kraken_xml
from doakit.hw.rig import Station
from doakit.sim import Simulator
from tests.hw.support import ARRAY, KRAKEN, SCENE, readings, scene


def field(reading, name):
    return float(ElementTree.fromstring(kraken_xml(reading, Station())).findtext(name))


def test_latency_is_the_frames_length_and_overdrive_a_mask():
    with hw.Emulator(scene(20), KRAKEN, frame=25_000) as radio:
        radio._server._front.gains[[1, 3]] = 62
        (reading,) = readings(radio.address, 1, array=ARRAY, options={"sources": 1})
    assert (field(reading, "LATENCY"), field(reading, "ADC_OVERDRIVE")) == (25, 0b1010)
    assert kraken_csv(reading, Station()).split(", ")[6] == "25"


def test_correlated_sources_are_the_rank_deficit(tmp_path):
    assert field(readings(SCENE, 1)[0], "NUM_CORRELATED_SOURCES") == 0
    np.save(tmp_path / "clean.npy", Simulator(scene(20, snr=120)).frame(4096).samples)
    assert field(readings(tmp_path / "clean.npy", 1, array=ARRAY)[0], "NUM_CORRELATED_SOURCES") == 3


def test_the_files_exist_from_the_start_and_a_name_stays_text(tmp_path):
    files = KrakenFiles(tmp_path, Station(name="a<script>&"))
    data = ElementTree.parse(tmp_path / "doa.xml")
    assert (data.findtext("STATION_ID"), data.findtext("CONF")) == ("a<script>&", "0")
    files.show(readings(SCENE, 1)[0])
    assert (tmp_path / "DOA_value.html").read_text().split(", ")[7] == "a&lt;script&gt;&amp;"
    assert float(ElementTree.parse(tmp_path / "doa.xml").findtext("PWR")) == pytest.approx(103, abs=0.3)
