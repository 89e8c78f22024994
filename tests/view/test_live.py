"""The live page in headless Chromium, and the terminal view on a real pseudo-terminal."""

import json
import os
import pty
import re
import shutil
import subprocess
import sys
from contextlib import suppress
from urllib.request import ProxyHandler, build_opener
from xml.etree import ElementTree

import pytest

from doakit import DoakitError, hw
from doakit.hw.rig import Station
from doakit.view import live_state
from doakit.view.live_page import serving
from doakit.view.live_state import LiveState
from tests.hw.support import ARRAY, SCENE, ZEROMQ, doakit, readings

QUIET = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"


def fetch(url):
    with build_opener(ProxyHandler({})).open(url, timeout=60) as response:
        return response.read().decode()


@pytest.fixture
def rendered(require, tmp_path):
    """The page's DOM once its script has polled a few times."""
    chromium = shutil.which("chromium")
    require(chromium, "Chromium")
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    command = [chromium, "--headless", *QUIET.split(), "--disable-sync", *as_root, f"--user-data-dir={tmp_path}"]
    command += ["--virtual-time-budget=1000", "--dump-dom"]
    return lambda url: subprocess.run([*command, url], capture_output=True, text=True, check=True, timeout=240).stdout


def part(dom, name):
    return re.search(rf'<(\w+) id="{name}"[^>]*>(.*?)</\1>', dom, re.DOTALL)[2]


def test_the_page_shows_a_live_stream(rendered):
    with (
        hw.Emulator(SCENE, ZEROMQ, wire="tags", drop_every=5) as radio,
        doakit("stream", radio.address, "--array", ARRAY, "--web", "--listen", 0, "--timeout", 120) as stream,
    ):
        url = stream.wait_for(lambda: stream.said("The live page")).split()[-1]
        stream.wait_for(lambda: len(stream.out) > 20)
        dom = rendered(url)
        served = fetch(url) + fetch(url + "live_page.js")
        kraken = fetch(url + "DOA_value.html").split(", "), fetch(url + "doa.xml")
    assert url.startswith("http://127.0.0.1:")
    assert "//" not in re.sub(r"(?m)^\s*// .*", "", served)  # nothing from outside
    assert (part(dom, "source"), part(dom, "frequency")) == (radio.address, "915 MHz")
    assert int(part(dom, "lost").split()[0]) >= 4
    shown = [float(text.replace("−", "-")) for text in re.findall(r"<td>(−?\d+\.\d\d)°", part(dom, "bearings"))]
    assert shown == pytest.approx([-20, 25], abs=0.5)
    left = [float(x) for x in re.findall(r'd="M0 0L(-?[\d.]+),[^"]*" class="bearing"', part(dom, "polar"))]
    assert sorted(left) == pytest.approx([-65.5, 53.0], abs=1.5)  # −155 sin(azimuth): positive angles are to the left
    assert "Quality of the fit as one source moves" in dom
    assert len(re.search(r'points="([^"]*)"', part(dom, "spectrum"))[1].split()) > 100
    assert part(dom, "history").count('class="track"') >= 2
    assert part(dom, "levels").count("<meter") == 4
    assert (len(kraken[0]), kraken[1][:6]) == (377, "<DATA>")


def test_text_stays_text_on_the_page(rendered):
    state = LiveState("<b>source</b>")
    state.notify('<img src="x">')
    with serving(state, Station(), "127.0.0.1:0") as url:
        dom = rendered(url)
        with pytest.raises(DoakitError, match="Cannot listen"), serving(state, Station(), url[7:-1]):
            pass
    assert part(dom, "source") == "&lt;b&gt;source&lt;/b&gt;"
    assert (part(dom, "notices"), part(dom, "status")) == ('<li>&lt;img src="x"&gt;</li>', "waiting")


def test_the_mapping_outputs_answer_before_the_first_bearing():
    with serving(LiveState("radio"), Station(name="R&D", latitude=52.5), "0") as url:
        data, line = ElementTree.fromstring(fetch(url + "doa.xml")), fetch(url + "DOA_value.html")
    assert (data.findtext("STATION_ID"), float(data.findtext("LOCATION/LATITUDE")), line) == ("R&D", 52.5, "")
    assert [int(data.findtext(name)) for name in ("TIME", "FREQUENCY", "DOA", "PWR", "CONF")] == [0] * 5


def test_old_bearings_do_not_pass_for_present_ones(monkeypatch):
    state = LiveState("radio")
    state.show(readings(SCENE, 1)[0])
    monkeypatch.setattr(live_state, "_STALE_SECONDS", 1e9)
    with serving(state, Station(), "0") as url:
        assert len(json.loads(fetch(url + "state.json"))["reading"]["azimuth"]) == 2
        monkeypatch.setattr(live_state, "_STALE_SECONDS", 0.0)
        later = json.loads(fetch(url + "state.json"))
    assert (later["status"], later["reading"]["azimuth"], later["spectrum"]) == ("no samples", [], None)


def test_a_terminal_gets_the_live_view():
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "doakit", "stream", SCENE, "--frames", "20"]
    environment = os.environ | {"TERM": "xterm-256color", "COLUMNS": "80", "LINES": "30"}
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=environment) as stream:
        os.close(theirs)
        drawn = b""
        with open(ours, "rb", 0) as terminal, suppress(OSError):  # noqa: PTH123
            while chunk := terminal.read(65_536):
                drawn += chunk
    text = re.sub(r"\x1b\[[\d;?]*\w", "", drawn.decode())
    assert stream.returncode == 0
    assert re.search(r"#1 +-(20\.0|19\.9)\d°.*\n.*#2 +(25\.0|24\.9)\d°", text)
    assert all(words in text for words in ("frame 19", "0 lost", "█", "▲", "ch 3", "Frames: 20 used"))
