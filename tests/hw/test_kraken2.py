"""KrakenSDR Suite V2: against packets built here from its protocol notes, and against the emulator."""

import json
import socket
import struct
from contextlib import contextmanager
from itertools import islice

import numpy as np
import pytest

from doakit import DoakitError, hw
from doakit.hw.address import parse_address
from doakit.hw.emulator.server import Server
from doakit.sim import Simulator
from tests.hw.support import ARRAY, KRAKEN2, PATIENT, TRUTH, assert_bearings, readings, scene

SCENE = scene(*TRUTH, sample_rate=2.4e6)


def packet(azimuth, state=4, noise=0, retunes=0, retuning=0, frequencies=(433.92e6,) * 4, gain=28.0, scale=20):
    samples = np.ascontiguousarray(Simulator(scene(azimuth)).frame(1000).samples).view(np.float32)
    counts = np.clip(np.rint(scale * samples + 135), 0, 255).astype(np.uint8)  # with an offset, as converters have
    tuners = b"".join(struct.pack("<2f", frequency, gain) for frequency in frequencies)
    return struct.pack(">8I", 0x4D434851, 4, 1000, state, noise, retunes, 0, retuning) + tuners + counts.tobytes()


@contextmanager
def suite(*connections):
    scripts = list(connections)
    server = Server("127.0.0.1", 0, lambda client: client.sendall(b"".join(scripts.pop(0) if scripts else ())))
    try:
        yield f"kraken2://127.0.0.1:{server.port}"
    finally:
        server.close()


def test_a_packet_gives_its_bearing_tuning_and_the_default_rate():
    with suite([packet(20), packet(20, scale=200), packet(20, gain=-1)]) as address:
        found, clipped, automatic = readings(address, 3, array=ARRAY)
    assert_bearings([found], [20])
    assert (found.frequency, found.frame.sample_rate, found.warnings) == (433.92e6, 2.4e6, ())
    assert found.level == pytest.approx(20 * np.log10(20 / 127.5), abs=0.3)
    assert "clipped on its channels 0, 1, 2, 3" in clipped.warnings[0]
    assert "gain is automatic" in automatic.warnings[0]
    assert str(parse_address("kraken2://pi")) == "kraken2://pi:8091"


@pytest.mark.parametrize(
    "flaw",
    [{"state": state} for state in (0, 1, 2, 3, 5, 0x204, 0x404, 0x804)] + [{"frequencies": (1e8, 2e8, 3e8, 4e8)}],
    ids=str,
)
def test_only_converged_packets_of_coherent_tuners_are_used(flaw):
    notices = []
    with suite([packet(20), packet(-50, **flaw), packet(20, state=0x104)]) as address:
        found = readings(address, 2, array=ARRAY, notices=notices)
    assert_bearings(found, [20])
    assert found[1].frame.lost == 1
    assert "KrakenSDR" in notices[0]


@pytest.mark.parametrize("cause", [{"noise": 1}, {"retuning": 1}, {"retunes": 7}], ids=str)
def test_750_ms_are_ignored_after_the_noise_source_or_a_retune(cause):
    after = {"retunes": cause.get("retunes", 0)}
    with suite([packet(20), packet(-50, **cause), *[packet(-50, **after)] * 3, packet(20, **after)]) as address:
        found = readings(address, 2, array=ARRAY, sample_rate=4000)
    assert_bearings(found, [20])
    assert found[1].frame.lost == 4


@pytest.mark.parametrize(
    ("damaged", "words"),
    [
        (packet(-50)[:-100], "truncated"),
        (struct.pack(">4s7I", b"MCHQ", 4, 2**31, 4, 0, 0, 0, 0), "oversized"),
        (struct.pack(">4s7I", b"MCHQ", 0, 0, 4, 0, 0, 0, 0), "empty"),
        (packet(-50, frequencies=[np.nan] * 4), "no valid frequency"),
        (b"HTTP/1.1 400 Bad Request".ljust(100), "not a packet of Suite V2"),
    ],
    ids=["truncated", "oversized", "empty", "nan", "foreign"],
)
def test_a_damaged_packet_is_reported_and_gives_no_bearing(damaged, words):
    notices = []
    with suite([packet(20), damaged], [packet(20)]) as address:
        assert_bearings(readings(address, 2, array=ARRAY, notices=notices), [20])
    assert words in notices[0]


def test_frequency_and_gain_are_set_while_another_client_listens():
    with (
        hw.Emulator(SCENE, KRAKEN2, loop=50_000) as radio,
        hw.open_source(radio.address, array=ARRAY, **PATIENT) as other,
    ):
        watched = hw.find_bearings(other)
        assert next(watched).frame.length == 16_384
        found = readings(radio.address, 3, array=ARRAY, frequency=915_002_013, gain=34)
        assert_bearings([next(reading for reading in watched if reading.frequency != 915e6)])
    assert_bearings(found)
    assert found[0].frequency == 915_002_013
    assert found[0].level == pytest.approx(-20 - (40 - 33.8), abs=0.3)


def test_after_a_retune_no_old_samples_come_and_a_refused_one_changes_nothing():
    tone = scene({"azimuth": 20, "offset": 24e3}, frequency=915e6, sample_rate=2.4e6, waveform="tone")
    with hw.Emulator(tone, KRAKEN2, frame=24_000) as radio, hw.open_source(radio.address, **PATIENT) as source:
        next(source)
        for settings, words in (({"frequency": 2.4e9}, "refused set_frequency"), ({"sample_rate": 1e6}, "cannot be")):
            with pytest.raises(DoakitError, match=words):
                source.tune(**settings)
        for frequency in (914.9e6, 914.9005e6):
            source.tune(frequency=frequency)
            for frame in islice(source, 3):
                peak = np.abs(np.fft.fft(frame.samples[0])).argmax()
                assert (frame.frequency, 100 * peak) == (frequency, 915.024e6 - frequency)


def test_gains_that_differ_are_refused():
    with pytest.raises(DoakitError, match="one gain for all"):
        hw.open_source("kraken2://127.0.0.1:1", gain=[10, 20, 10, 10])


def test_the_emulator_has_the_published_layout():
    with hw.Emulator(SCENE, KRAKEN2, frame=1000) as radio:
        port = parse_address(radio.address).port
        with socket.create_connection(("127.0.0.1", port), 60) as data, data.makefile("rb") as incoming:
            first, second = incoming.read(64 + 8000), incoming.read(4)
        with socket.create_connection(("127.0.0.1", port + 1), 60) as control, control.makefile("rb") as incoming:
            control.sendall(b'{"command":"set_gain","gain":49.6}{"command":"set_gain","gain":51}')
            lines = (json.loads(line) for line in incoming)
            assert "settings" in next(lines)
            replies = (line["status"] for line in lines if "settings" not in line)
            assert list(islice(replies, 2)) == ["success", "error"]
    assert (struct.unpack_from(">4s7I", first), second) == ((b"MCHQ", 4, 1000, 4, 0, 0, 0, 0), b"MCHQ")
    assert struct.unpack_from("<8f", first, 32) == (915e6, 40) * 4
