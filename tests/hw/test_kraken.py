import signal
import socket
import struct
import sys
import time
from contextlib import contextmanager
from itertools import islice

import numpy as np
import pytest

from doakit import DoakitError, hw
from doakit.files.heimdall import Header
from doakit.hw.emulator import heimdall as emulated
from doakit.hw.emulator.server import Server
from doakit.hw.links import kraken
from doakit.hw.rig import load_rig
from doakit.sim import Simulator
from tests.hw.support import ARRAY, KRAKEN, PATIENT, SCENE, Child, assert_bearings, doakit, readings, scene, wait_until


def message(azimuth, index, **fields):
    samples = Simulator(scene(azimuth)).frame(1000).samples
    header = Header(active_ant_chs=4, cpi_length=1000, cpi_index=index, sampling_freq=10**6, rf_center_freq=10**8)
    return header._replace(**fields).pack() + samples.tobytes()


@contextmanager
def heimdall(*connections):
    """A server that answers each request of its nth connection with the next of that connection's messages."""
    scripts = list(connections)

    def converse(client):
        for reply in scripts.pop(0) if scripts else ():
            client.recv(10)
            client.sendall(reply)

    server = Server("127.0.0.1", 0, converse)
    try:
        yield f"kraken://127.0.0.1:{server.port}"
    finally:
        server.close()


def test_only_synchronised_data_frames_are_used():
    flaws = [{"frame_type": 3}, {"iq_sync_flag": 0}, {"delay_sync_flag": 0}, {"frame_type": 2}]
    unusable = [message(-50, 2 + index, **flaw) for index, flaw in enumerate(flaws)]
    dummy = Header(frame_type=1, active_ant_chs=4, cpi_index=6).pack()
    with heimdall([message(20, 1), *unusable, dummy, message(20, 7, adc_overdrive_flags=0b1010), b""]) as address:
        found = readings(address, 2, array=ARRAY)
    assert_bearings(found, [20])
    assert found[1].frame.lost == 5
    assert "The radio clipped on its channels 1, 3. Lower the gain." in found[1].warnings


@pytest.mark.parametrize(
    ("damaged", "words"),
    [
        (message(-50, 2)[:-100], "truncated"),
        (message(-50, 2, cpi_length=2**31)[:1024], "oversized"),
        (b"HTTP/1.1 400 Bad Request".ljust(1024), "not a Heimdall frame"),
    ],
    ids=["truncated", "oversized", "foreign"],
)
def test_a_damaged_frame_is_reported_and_gives_no_bearing(damaged, words):
    notices = []
    with heimdall([message(20, 1), damaged], [message(20, 1), b""]) as address:
        found = readings(address, 2, array=ARRAY, notices=notices)
    assert_bearings(found, [20])
    assert words in notices[0]
    assert found[1].frame.lost > 0


def test_frequency_and_gain_are_set_and_unaligned_frames_skipped():
    with hw.Emulator(SCENE, KRAKEN, frame=4096) as radio:
        found = readings(radio.address, 3, array=ARRAY, frequency="433.92 MHz", gain=30)
    assert_bearings(found)
    assert (found[0].frequency, found[-1].lost_total) == (433.92e6, 0)
    assert found[0].level == pytest.approx(-20 - (40 - 29.7), abs=0.3)


def test_after_a_retune_the_next_frame_has_the_new_size_and_no_old_samples():
    tone = scene({"azimuth": 20, "offset": 0}, frequency=915e6, waveform="tone")
    with hw.Emulator(tone, KRAKEN, frame=4096) as radio, hw.open_source(radio.address, **PATIENT) as source:
        assert next(source).length == 4096
        source.tune(frequency=914.9e6, frame=1000)
        for frame in islice(source, 6):
            assert (frame.length, frame.frequency, frame.lost) == (1000, 914.9e6, 0)
            assert np.abs(np.fft.fft(frame.samples[0])[100]) == pytest.approx(100, rel=0.03)


def test_a_wrong_channel_count_is_an_error_and_a_subset_can_be_chosen():
    with hw.Emulator(scene(20, array="ula:5:0.5"), KRAKEN, frame=4096) as radio:
        with pytest.raises(DoakitError, match="the source has 5 channels and the array 4"):
            readings(radio.address, 1, array=ARRAY)
        assert_bearings(readings(radio.address, 1, array=ARRAY, channels=[1, 2, 3, 4]), [20])
        assert_bearings(readings(radio.address, 1, array="ula:5:0.5", channels=[0, 1, 4]), [20])


def test_settings_beyond_the_tuner_are_refused_at_once():
    with pytest.raises(DoakitError, match="24 to 1766 MHz"):
        hw.open_source("kraken://127.0.0.1:1", frequency=2.4e9)


@contextmanager
def survivor(scenario=SCENE, **options):
    """An emulator that must still serve a client at the end."""
    deaths = []
    with hw.Emulator(scenario, KRAKEN, notify=deaths.append, **({"frame": 4096} | options)) as radio:
        yield radio
        with hw.open_source(radio.address, timeout=20) as source:
            next(source)
    assert deaths == []


def connect(radio, port=0):
    return socket.create_connection(("127.0.0.1", int(radio.address.rpartition(":")[2]) + port), 60)


def test_the_emulator_dies_as_heimdall_does():
    deaths = []
    with hw.Emulator(SCENE, KRAKEN, notify=deaths.append) as radio:
        with connect(radio) as client:
            client.sendall(b"streaming")
        wait_until(lambda: deaths)
        with pytest.raises(DoakitError, match="No usable samples"):
            readings(radio.address, 1, timeout=0.5)


def test_the_emulator_miscorrects_after_two_quick_retunes_as_heimdall_does():
    with hw.Emulator(scene(20), KRAKEN, frame=4096) as radio:
        with connect(radio, 1) as control:
            for hertz in (433_000_000, 434_000_000):
                control.sendall(struct.pack("<4sQ116x", b"FREQ", hertz))
                control.recv(128, socket.MSG_WAITALL)
        (found,) = readings(radio.address, 1, array=ARRAY, options={"sources": 1})
    assert abs(found.result.azimuth[0] - 20) > 2


@pytest.mark.parametrize("frame", [4096, 300_000])
def test_heimdall_survives_a_frame_limit_and_errors(cli, frame):
    with survivor(frame=frame) as radio:
        assert cli("stream", radio.address, "--array", ARRAY, "--frames", 2).status == 0
        assert "Wrong channel count" in cli("stream", radio.address, "--array", "ula:3:0.5").err
        assert "cannot set it to 2 MHz" in cli("stream", radio.address, "--array", ARRAY, "--sample-rate", "2MHz").err
        with socket.create_server(("127.0.0.1", 0)) as taken:
            assert cli("stream", radio.address, "--array", ARRAY, "--listen", taken.getsockname()[1]).status == 2


@pytest.mark.parametrize("how", ["SIGINT", "SIGTERM", "SIGHUP", "SIGINT SIGINT", "SIGTERM SIGTERM"])
def test_heimdall_survives_signals(tmp_path, how):
    with (
        survivor(stall_every=3, stall=0.7) as radio,
        doakit("record", radio.address, "-o", tmp_path / "r", "--timeout", 120) as recorder,
    ):
        recorder.wait_for(lambda: recorder.said("Recording"))
        for name in how.split():
            time.sleep(0.1)
            recorder.process.send_signal(getattr(signal, name))
        recorder.end()
    assert not recorder.said("Traceback")


def test_heimdall_survives_a_program_that_never_closes_its_source():
    program = "import sys; from doakit import hw; next(hw.open_source(sys.argv[1])); raise KeyError"
    with survivor(frame=100_000) as radio, Child(sys.executable, "-c", program, radio.address) as child:
        assert child.end() == 1
        assert child.said("KeyError")


def test_heimdall_survives_a_timeout_while_it_is_slow():
    notices = []
    with survivor(stall_every=3, stall=2.5) as radio, pytest.raises(DoakitError, match="No usable samples"):
        readings(radio.address, 9, array=ARRAY, retry=0.5, notices=notices)
    assert "Waiting for Heimdall's last answer. Leaving now would kill it." in notices


def test_heimdall_survives_reconnections():
    with survivor() as radio:
        radio._server._servers[1].close()  # without its control port, the client tries again and again
        with pytest.raises(DoakitError, match="control port"):
            readings(radio.address, 1, array=ARRAY, frequency=433e6, timeout=1.5)


def test_heimdall_survives_leaving_with_a_command_unanswered(monkeypatch):
    carry_out, asked = emulated.HeimdallServer._carry_out, []

    def slowly(server, command):
        asked.append(command)
        time.sleep(0.5)
        carry_out(server, command)

    monkeypatch.setattr(emulated.HeimdallServer, "_carry_out", slowly)
    with survivor() as radio, hw.open_source(radio.address, **PATIENT) as source:
        source.tune(frequency=433e6)
        wait_until(lambda: asked)


def test_commands_wait_for_tracking_so_quick_retunes_keep_the_bearing(monkeypatch):
    carry_out, calibrating = emulated.HeimdallServer._carry_out, []

    def watched(server, command):
        calibrating.append(bool(server._stages))
        carry_out(server, command)

    monkeypatch.setattr(emulated.HeimdallServer, "_carry_out", watched)
    with survivor(scene(20), frame=20_000) as radio, hw.open_source(radio.address, array=ARRAY, **PATIENT) as source:
        found = hw.find_bearings(source)
        next(found)
        for pause in (0.0, 0.05, 0.1, 0.15):
            source.tune(frequency=433e6, gain=20)
            time.sleep(pause)
            source.tune(frequency=915e6, gain=40.2)
            assert_bearings([next(found)], [20])
    assert calibrating
    assert not any(calibrating)


def test_a_control_reply_may_take_as_long_as_the_frames(monkeypatch):
    monkeypatch.setattr(kraken, "_ANSWER_SECONDS", 0.01)
    notices = []
    with survivor(frame=250_000, loop=1000) as radio:
        assert readings(radio.address, 1, array=ARRAY, gain=30, notices=notices)[0].level < -29
    assert not [notice for notice in notices if "control port" in notice]


def test_a_command_without_effect_is_an_error(monkeypatch):
    monkeypatch.setattr(kraken, "_ANSWER_SECONDS", 1.5)
    monkeypatch.setattr(emulated.HeimdallServer, "_carry_out", lambda *_: None)
    with hw.Emulator(SCENE, KRAKEN, frame=4096) as radio, pytest.raises(DoakitError, match="confirmed FREQ"):
        readings(radio.address, 1, array=ARRAY, frequency=433e6)


def test_left_over_frames_are_skipped_and_not_counted_as_lost():
    with survivor() as radio:
        time.sleep(0.1)
        began = time.time()
        found = readings(radio.address, 3, array=ARRAY)
    assert found[0].frame.time >= began
    assert found[-1].lost_total == 0


@pytest.mark.parametrize("ahead", [-3600, 3600])
def test_times_are_heimdalls_whatever_its_clock(ahead):
    now, notices = round(time.time()) + ahead, []
    left_over = [message(-50, index, time_stamp=1000 * (now - 60)) for index in (1, 2)]
    with heimdall([*left_over, message(20, 900, time_stamp=1000 * now), b""]) as address:
        found = readings(address, 2, array=ARRAY, frame=500, notices=notices)
    assert_bearings(found, [20])
    assert [reading.frame.time - now for reading in found] == pytest.approx([-0.0005, 0], abs=1e-6)
    assert notices[0].kind == "clock"


def test_a_rate_that_cannot_be_set_is_refused_and_the_stream_goes_on():
    with survivor() as radio, hw.open_source(radio.address, sample_rate=1e6, **PATIENT) as source:
        next(source)
        with pytest.raises(DoakitError, match="sample rate is 1 MHz"):
            source.tune(sample_rate=2e6)
        assert next(source).sample_rate == 1e6


def test_the_linear_rig_has_the_sign_of_krakensdrs_software(root):
    along_minus_y = [[0, -element * 0.3 * 433.92e6 / 299_792_458] for element in range(5)]
    with survivor(scene(30, array=along_minus_y, frequency=433.92e6)) as radio:
        assert_bearings(readings(load_rig(root / "hw/kraken-linear.toml", address=radio.address), 1), [30])
