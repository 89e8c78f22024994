"""The emulator against clients that know nothing of doakit."""

import shutil
import socket
import struct
import subprocess

import numpy as np
import pytest
import zmq

import doakit
from doakit import hw
from doakit.files import SigmfWriter
from doakit.sim import Simulator, load_scenario
from tests.hw.support import IIOD, KRAKEN, KRAKEN2, SCENE, TRUTH, ZEROMQ, assert_bearings, readings, scene

COUNTS_PER_UNIT = 204.8 / np.sqrt(2.01)  # the scene's RMS lies 20 dB under 2048


def expected_counts(samples):
    return np.round(Simulator(load_scenario(SCENE)).frame(samples).samples * COUNTS_PER_UNIT)


@pytest.fixture
def board(adi):
    """Open a pyadi-iio class on an emulator, and take both down in the safe order."""
    opened = []

    def connect(name, scenario=SCENE, **options):
        emulator = hw.Emulator(scenario, IIOD, radio=name.lower(), **options)
        opened.append((getattr(adi, name)(emulator.address), emulator))
        return opened[-1][0]

    yield connect
    for sdr, emulator in opened:
        sdr.rx_destroy_buffer()
        emulator.close()


@pytest.mark.parametrize(("name", "channels"), [("FMComms5", 4), ("ad9361", 2)])
def test_unmodified_pyadi_reads_the_simulated_samples(board, name, channels):
    sdr = board(name)
    sdr.rx_buffer_size = 2000
    np.testing.assert_allclose(sdr.rx(), expected_counts(2000)[:channels], atol=1.5)


def test_iio_readdev_and_iio_info_accept_it(require):
    require(shutil.which("iio_readdev"), "libiio-utils")
    with hw.Emulator(SCENE, IIOD, radio="fmcomms5") as radio:
        command = ["iio_readdev", "-u", radio.address, "-b", "4096", "-s", "4096", "cf-ad9361-A"]
        read = subprocess.run(command, capture_output=True, check=True, timeout=60)
        info = subprocess.run(["iio_info", "-u", radio.address], capture_output=True, check=True, timeout=60)
    samples = np.frombuffer(read.stdout, "<i2").astype(np.float32).view(np.complex64).reshape(-1, 4).T
    np.testing.assert_allclose(samples, expected_counts(4096), atol=1.5)
    np.testing.assert_allclose(doakit.estimate(samples, doakit.Array.linear(4)).azimuth, TRUTH, atol=0.5)
    assert b"ad9361-phy-B" in info.stdout
    assert read.stderr == info.stderr == b""


def test_gain_acts_only_in_manual_mode_and_clips_at_12_bits(board):
    sdr = board("ad9361")

    def levels(gain):
        sdr.rx_hardwaregain_chan0 = gain
        sdr.rx_destroy_buffer()
        return np.array(sdr.rx())

    sdr.rx_buffer_size = 8192
    assert np.std(levels(20)[0]) == pytest.approx(204.8, rel=0.05)
    sdr.gain_control_mode_chan0 = "manual"
    assert np.std(levels(20), axis=1) == pytest.approx([20.48, 204.8], rel=0.05)
    loud = levels(70)[0].real
    assert (loud.min(), loud.max()) == (-2048, 2047)


def test_tuning_moves_a_signal_through_the_band_after_four_stale_buffers(board):
    sdr = board("ad9361", scene({"azimuth": 0, "offset": 0}, array="ula:2:0.5", frequency=915e6, waveform="tone"))
    sdr.rx_buffer_size = 1000

    def peak():
        return np.fft.fftfreq(1000, 1e-6)[np.abs(np.fft.fft(sdr.rx()[0])).argmax()]

    assert peak() == 0
    sdr.rx_lo = 914_900_000
    assert [peak() for _ in range(5)] == [0, 0, 0, 0, 100e3]
    sdr.rx_lo = 2_400_000_000
    sdr.rx_destroy_buffer()
    assert np.std(sdr.rx()[0]) == pytest.approx(20.4, rel=0.1)  # noise alone


def test_a_chip_left_on_another_frequency_is_not_coherent(board):
    sdr = board("FMComms5", scene(0))
    sdr.rx_lo = 433_000_000
    assert np.abs(np.corrcoef(sdr.rx()))[0] == pytest.approx([1, 1, 0, 0], abs=0.1)


@pytest.mark.parametrize(("phases", "moves"), [("random", False), ("retune", True)])
def test_phases_are_drawn_anew_on_a_retune_if_asked(board, phases, moves):
    sdr = board("ad9361", scene(0, array="ula:2:0.5"), phases=phases)
    before = np.vdot(*sdr.rx())
    sdr.rx_lo = 433_000_000
    sdr.rx_destroy_buffer()
    assert abs(np.angle(before)) > 0.1
    assert (abs(np.angle(np.vdot(*sdr.rx()) / before)) > 0.1) == moves


def test_values_out_of_range_are_refused(board):
    with pytest.raises(OSError, match="Invalid argument"):
        board("ad9361").rx_lo = 1_000_000


def test_zeromq_default_is_bare_vectors_on_12_bit_steps():
    with hw.Emulator(SCENE, ZEROMQ) as radio, zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        subscriber.rcvtimeo = 60_000
        subscriber.subscribe(b"")
        subscriber.connect(radio.address)
        (message,) = subscriber.recv_multipart()
    counts = 2048 * np.frombuffer(message, "<c8").reshape(4096, 4).T
    assert np.array_equal(counts, counts.round())
    np.testing.assert_allclose(doakit.estimate(counts, doakit.Array.linear(4)).azimuth, TRUTH, atol=0.5)


def test_heimdall_frames_have_the_published_layout_and_other_text_ends_the_connection():
    with hw.Emulator(SCENE, KRAKEN, frame=1000) as radio:
        port = int(radio.address.rpartition(":")[2])
        with socket.create_connection(("127.0.0.1", port), 60) as client, client.makefile("rb") as incoming:
            client.sendall(b"streaming")
            header, payload = incoming.read(1024), incoming.read(8 * 4 * 1000)
            client.sendall(b"IQDownload")
            second = incoming.read(1024 + len(payload))
            client.sendall(b"0123456789")
            assert incoming.read(1) == b""
    fields = {0: 0x2BF7B95A, 4: 0, 28: 4, 40: 915_000_000, 56: 1_000_000, 64: 1000, 100: 32, 108: 400, 240: 1, 1020: 7}
    assert {offset: struct.unpack_from("<I", header, offset)[0] for offset in fields} == fields
    assert struct.unpack_from("<I", second, 84)[0] == struct.unpack_from("<I", header, 84)[0] + 1
    np.testing.assert_allclose(2048 * np.frombuffer(payload, "<c8").reshape(4, -1), expected_counts(1000), atol=1.5)


def test_a_loop_repeats_across_messages_of_another_length():
    with (
        hw.Emulator(SCENE, KRAKEN, frame=700, loop=1000) as radio,
        hw.open_source(radio.address, frame=3000, timeout=60) as source,
    ):
        samples = next(source).samples
    assert np.array_equal(samples[:, :2000], samples[:, 1000:])
    assert not np.array_equal(samples[:, :700], samples[:, 700:1400])


@pytest.mark.parametrize("address", [ZEROMQ, IIOD, KRAKEN])
def test_dropped_messages_are_counted(adi, address):
    options = {"wire": "tags"} if address == ZEROMQ else {}
    with hw.Emulator(SCENE, address, drop_every=4, frame=4096, **options) as radio:
        found = readings(radio.address, 13, array="ula:4:0.5")
    assert_bearings(found)
    assert found[-1].lost_total == 4
    assert all(reading.warnings for reading in found if reading.frame.lost)
    assert found[-1].frame.start - found[0].frame.start == 16 * 4096


@pytest.mark.parametrize("address", [ZEROMQ, IIOD, KRAKEN])
def test_a_disconnect_is_reported_and_retried(adi, address):
    notices = []
    with hw.Emulator(SCENE, address, disconnect_every=60, frame=4096) as radio:
        found = readings(radio.address, 70, array="ula:4:0.5", notices=notices)
    assert_bearings(found)
    assert found[-1].lost_total > 0
    assert any(notice.startswith(f"Lost the link to {radio.address}") for notice in notices)
    assert f"Samples arrive from {radio.address} again." in notices


def test_a_stall_is_reported_and_costs_nothing():
    notices = []
    with hw.Emulator(SCENE, KRAKEN, stall_every=3, stall=3.5, frame=4096) as radio:
        found = readings(radio.address, 3, array="ula:4:0.5", notices=notices)
    assert_bearings(found)
    assert found[-1].lost_total == 0
    assert notices[0] == f"No samples from {radio.address} for 2 s. Still waiting."


@pytest.mark.parametrize(
    ("address", "options", "words"),
    [
        ("usb:1.2.5", {}, "network address"),
        (ZEROMQ, {"radio": "fmcomms5"}, "does not go with"),
        (IIOD, {"wire": "tags"}, "does not go with"),
        (IIOD, {"radio": "fmcoms5"}, "Did you mean 'fmcomms5'"),
        (ZEROMQ, {"delays": [0, 1]}, "each of the 4 channels"),
        (ZEROMQ, {"drop_every": 1}, "every 3 messages"),
        (ZEROMQ, {"frame": 10**9}, "--frame"),
    ],
)
def test_bad_options_are_refused(address, options, words):
    with pytest.raises(doakit.DoakitError, match=words):
        hw.Emulator(SCENE, address, **options)


@pytest.mark.parametrize("address", [ZEROMQ, IIOD, KRAKEN])
def test_a_port_in_use_is_an_error(address):
    with hw.Emulator(SCENE, address) as first, pytest.raises(doakit.DoakitError, match="Cannot listen"):
        hw.Emulator(SCENE, first.address)


@pytest.mark.parametrize("address", [ZEROMQ, IIOD, KRAKEN, KRAKEN2])
def test_a_recording_is_served_over_and_over(adi, tmp_path, address):
    recorded = Simulator(scene(*TRUTH, frequency=433.92e6, sample_rate=2.4e6)).frame(3000)
    with SigmfWriter(tmp_path / "field") as writer:
        writer.write(recorded)
    wire = {"wire": "tags"} if address == ZEROMQ else {}
    with hw.Emulator(tmp_path / "field.sigmf-meta", address, **wire) as radio:
        (found,) = readings(radio.address, 1, array="ula:4:0.5", frame=6000)
    assert_bearings([found])
    assert (found.frequency, found.frame.sample_rate, found.level) == (433.92e6, 2.4e6, pytest.approx(-20, abs=0.3))
    np.testing.assert_allclose(*np.split(found.frame.samples, 2, axis=1), atol=1e-6)


def test_a_recording_is_not_heard_at_another_tuning_and_needs_a_signal(tmp_path):
    with SigmfWriter(tmp_path / "field") as writer:
        writer.write(Simulator(scene(20, frequency=433.92e6)).frame(3000))
    remarks = []
    with hw.Emulator(tmp_path / "field.sigmf-meta", KRAKEN, frame=4096, notify=remarks.append) as radio:
        (found,) = readings(radio.address, 1, array="ula:4:0.5", frequency=868e6)
    assert len(found.result.azimuth) == 0
    assert remarks == ["Set to 868 MHz, and the recording was made at 433.92 MHz. Only noise is served."]
    np.save(tmp_path / "zeros.npy", np.zeros((4, 100), complex))
    with pytest.raises(doakit.DoakitError, match="zero"):
        hw.Emulator(tmp_path / "zeros.npy", KRAKEN)
