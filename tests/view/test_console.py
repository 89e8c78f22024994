"""The console: a whole hunt in Chromium on the emulator, and who may control it."""

import json
import os
import shutil
import signal
import socket
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from urllib.error import HTTPError
from urllib.parse import urlsplit
from urllib.request import ProxyHandler, Request, build_opener

import numpy as np
import pytest

from doakit import DoakitError, hw
from doakit.files import open_recording
from doakit.hw.rig import Station
from doakit.hw.session import Session
from doakit.sim import load_scenario
from doakit.view.console import Console
from doakit.view.live_page import serving
from doakit.view.live_state import LiveState
from tests.bearings.hunts import towards
from tests.hw.support import KRAKEN, doakit, wait_until

FOX = [48.0065], [11.0165]
SECONDS = 180


@pytest.fixture
def page(require):
    from playwright.sync_api import sync_playwright

    require(shutil.which("chromium"), "Chromium")
    with (
        sync_playwright() as driver,
        closing(driver.chromium.launch(executable_path=shutil.which("chromium"))) as browser,
    ):
        page, faults = browser.new_page(), []
        page.set_default_timeout(1000 * SECONDS)
        page.on("pageerror", lambda error: faults.append(error))
        yield page
        assert not faults


def call(url, path, body=None, **headers):
    """The status, the headers and the body. The token is sent if the URL has one."""
    base, _, token = url.partition("#token=")
    headers = ({"Authorization": f"Bearer {token}"} if token else {}) | headers
    request = Request(base + path, None if body is None else json.dumps(body).encode(), headers)
    try:
        answer = build_opener(ProxyHandler({})).open(request, timeout=SECONDS)
    except HTTPError as error:
        answer = error
    with answer:
        content = answer.read()
        return (
            answer.status,
            answer.headers,
            json.loads(content) if "json" in answer.headers["Content-Type"] else content,
        )


@contextmanager
def local_server(served):
    """Another origin on loopback, which notes what it is asked for."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            served.append(self.path)
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_a_hunt_in_the_browser(page, root, tmp_path):
    scenario, asked = load_scenario(root / "sim" / "fox-hunt.toml"), []
    scenario = scenario.replace(station=dict(scenario.station) | {"speed": 150})
    with (
        hw.Emulator(scenario, KRAKEN, gpsd="127.0.0.1:0", frame=16_384) as radio,
        doakit(
            *("stream", radio.address, "--array", "uca:5:0.35:cw", "--gpsd", radio.gpsd, "--signals"),
            *("--listen", 0, "--timeout", SECONDS),
            cwd=tmp_path,
        ) as stream,
    ):
        url = stream.wait_for(lambda: stream.said("#token=")).split()[-1]
        page.on("request", lambda request: asked.append(request.url))
        page.goto(url)
        fox = page.locator("#signals tr", has_text="145.050").or_(page.locator("#signals tr", has_text="145.049"))
        fox.first.click()
        assert page.locator("#signals tr").count() >= 4
        page.wait_for_selector("#direction.paused >> text=/°.* at 145.0(49|50).* ago/")  # it stays through the pause
        assert "N" in page.locator("#polar .point").all_text_contents()

        page.get_by_label("Frequency in MHz").fill("145.03")
        page.keyboard.press("Enter")
        page.wait_for_selector("#frequency >> text=145.03 MHz")
        page.wait_for_selector("#signals [aria-selected=true]:not(.paused) >> text=now")
        page.click("#fm")
        page.wait_for_selector("#activity >> text=/Listening, [1-9]/")
        page.click("#record")
        page.wait_for_selector("#activity >> text=Recording to")

        def settled():
            position, ellipse = [*page.inner_text("#fix").split("\n"), ""][:2]
            if ellipse.startswith("95%") and "km" not in ellipse and float(ellipse.split("±")[1].split()[0]) < 100:
                return [[float(degrees)] for degrees in position.split(",")]
            return None

        assert towards(wait_until(settled, SECONDS), FOX)[2, 0] < 100
        page.set_viewport_size({"width": 360, "height": 740})
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert {urlsplit(one).netloc for one in asked if not one.startswith("data:")} == {urlsplit(url).netloc}

        page.goto(url.partition("#")[0])
        page.wait_for_selector("#activity >> text=open the link with the token")
        assert page.is_disabled("#record")
        assert stream.end(signal.SIGINT) == 0
    recording = open_recording(next(tmp_path.glob("doakit-*.sigmf-meta")))
    assert (recording.frequency, recording.trail.moves) == (145.03e6, True)


@pytest.fixture
def console(root, tmp_path, monkeypatch):
    """A console on a scenario whose frames the test takes itself."""
    monkeypatch.chdir(tmp_path)

    @contextmanager
    def opened(tiles=None):
        with (
            hw.open_source(root / "sim" / "fox-hunt.toml", signals=True) as source,
            closing(Session(source, {}, print)) as session,
        ):
            state, console, readings = LiveState("fox"), Console(session), session.readings()

            def advance(count=1):
                for _ in range(count):
                    state.show(reading := next(readings))
                    console.show(reading)
                return reading

            with serving(state, Station(), "0", console, tiles) as url:
                advance()
                yield url, advance

    return opened


def test_control_and_audio_are_for_the_token_holder_on_this_origin(console):
    with console() as (url, _):
        bare, port = url.partition("#")[0], urlsplit(url).port
        foreign = {"Host": f"rebound.example:{port}", "Origin": f"http://rebound.example:{port}"}
        for path, body in (("control", {"squelch": -3}), ("audio?follow=1", None)):
            assert call(bare, path, body)[0] == 403
            assert call(url[:-1], path, body)[0] == 403
            assert call(url, path, body, Origin="http://127.0.0.1:1")[0] == 403
            assert call(url, path, body, Origin="null")[0] == 403
            assert call(url, path, body, **foreign)[0] == 403
        assert call(bare, "console.json", **foreign)[0] == 403
        shown = call(bare, "console.json")[2]
        assert (shown["settings"]["squelch"], shown["allowed"]) == (None, False)
        for path in ("", "state.json", "doa.xml", "DOA_value.html", "live_page.js", "console.json"):
            status, _, content = call(bare, path, **foreign if path != "console.json" else {})
            assert (status, url[-22:] in str(content)) == (200, False)
        assert call(url, "control", {"squelch": -3}, Origin=bare[:-1])[2]["squelch"] == -3


def test_settings_change_without_a_restart_and_bad_ones_change_nothing(console):
    with console() as (url, advance):
        for request, words in [
            ({"band": ["1 MHz", "2 MHz"]}, "does not fit"),
            ({"band": [2, 1]}, "lower edge first"),
            ({"method": "mv-svd"}, "line"),
            ({"method": "musik"}, "Did you mean"),
            ({"frequency": "146 MHz", "squelch": 0}, "has no controls"),
            ({"squelch": "loud"}, "squelch"),
            ({"path": "/tmp/x"}, "Unknown key"),
            ([1], "one JSON object"),
        ]:
            status, _, answer = call(url, "control", request)
            assert (status, words in answer["error"]) == (400, True), answer
        assert len(advance().signals) >= 4
        assert call(url, "control", {"band": ["44 kHz", "56 kHz"], "signals": False, "method": "music"})[0] == 200
        reading = advance()
        assert (reading.number, reading.frequency, reading.result.method) == (2, 145.05e6, "music")
        call(url, "control", {"squelch": 0})
        assert advance().squelched
        call(url, "control", {"squelch": None, "band": None})
        assert (advance().squelched, advance().frequency) == (False, 145e6)

        names = []
        for count in (2, 1):
            names.append(call(url, "control", {"recording": True})[2]["recording"])
            advance(count)
            call(url, "control", {"recording": False})
        assert [open_recording(name).length for name in names] == [2 * 32768, 32768]


def test_the_sound_is_the_chosen_signals(console):
    with console() as (url, advance):
        fox = next(
            one["id"] for one in call(url, "console.json")[2]["signals"] if abs(one["frequency"] - 145.05e6) < 2e3
        )
        end = call(url, f"audio?follow={fox}")[1]["X-End"]
        advance(4)
        _, headers, content = call(url, f"audio?follow={fox}&after={end}")
        assert call(url, "audio?follow=999")[0] == 400
    sound = np.frombuffer(content, "<i2")[-2400:]
    power = np.abs(np.fft.rfft(sound * np.hanning(2400))) ** 2
    assert (headers["X-Rate"], power.argmax()) == ("24000", 80)  # 800 Hz
    assert power[77:84].sum() > 20 * np.delete(power, range(77, 84)).sum()


def test_a_browser_that_never_reads_holds_nothing_up(console):
    with console() as (url, advance), socket.create_connection(("127.0.0.1", urlsplit(url).port)) as stalled:
        stalled.sendall(b"GET /console.json HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n" * 100)
        assert advance(3).number == 3
        assert call(url, "state.json")[2]["reading"]["lost_total"] == 0


def test_tiles_come_only_from_the_server_named_and_another_page_cannot_control(console, page):
    served = []
    with local_server(served) as other, console(other + "/{z}/{x}/{y}.png") as (url, _):
        page.goto(url)
        wait_until(lambda: page.is_visible("#map") and served)
        zoom, x, y = map(int, os.path.splitext(served[0])[0].split("/")[1:])  # noqa: PTH122
        assert np.divide([x, y], 2**zoom) == pytest.approx([0.53056, 0.34761], abs=4 / 2**zoom)  # 48° N, 11° E
        page.goto(other)
        base, _, token = url.partition("#token=")
        page.evaluate(
            """async ([url, token]) => {
                for (const options of [{ mode: "no-cors" }, { headers: { Authorization: `Bearer ${token}` } }])
                    await fetch(url, { method: "POST", body: '{"squelch": 1}', ...options }).catch(() => {});
            }""",
            [base + "control", token],
        )
        assert call(url, "console.json")[2]["settings"]["squelch"] is None
    with pytest.raises(DoakitError, match="--tiles wants"), console("tiles.example; script-src *"):
        pass
