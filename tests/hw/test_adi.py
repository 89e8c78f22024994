"""The pyadi-iio source, through the real library against the emulator."""

import gc
import sys
import time
from contextlib import contextmanager
from itertools import islice

import numpy as np
import pytest

from doakit import DoakitError, hw
from doakit.hw.emulator import boards, iiod
from tests.hw.support import ARRAY, IIOD, PATIENT, SCENE, assert_bearings, readings, scene, wait_until

pytestmark = pytest.mark.usefixtures("adi")
TONE = scene({"azimuth": 20, "offset": 0}, frequency=915e6, waveform="tone")


@contextmanager
def opened(scenario=SCENE, board="fmcomms5", notices=None, **settings):
    notify = None if notices is None else notices.append
    with (
        hw.Emulator(scenario, IIOD, radio=board) as radio,
        hw.open_source(radio.address, notify=notify, **(PATIENT | settings)) as source,
    ):
        yield source


def tone_offset(frame):
    return np.fft.fftfreq(frame.length, 1 / frame.sample_rate)[np.abs(np.fft.fft(frame.samples)).argmax(axis=1)]


@pytest.mark.parametrize("radio", ["fmcomms5", "adrv9009-zu11eg", "ad9081"])
def test_each_board_is_recognised_and_all_its_chips_are_tuned(radio):
    with hw.Emulator(SCENE, IIOD, radio=radio) as emulator:
        found = readings(emulator.address, 3, array=ARRAY, frequency="433.92 MHz")
    assert_bearings(found)
    assert (found[0].frequency, found[0].warnings) == (433.92e6, ())
    assert found[0].level == pytest.approx(-20, abs=0.3)


def test_gains_are_manual_and_read_back():
    with opened(gain=[40, 30, 20.9, 40], sample_rate="2 MHz", frame=20_000) as source:
        frame = next(source)
        assert source.settings.gain == [40, 30, 20, 40]
    assert frame.sample_rate == 2e6
    np.testing.assert_allclose(20 * np.log10(frame.samples.std(axis=1)), [-20, -30, -40, -20], atol=0.3)


def test_after_a_change_of_size_and_frequency_the_next_frame_has_no_old_samples():
    with opened(TONE, frame=4000, array=ARRAY) as source:
        assert list(tone_offset(next(source))) == [0] * 4
        for frequency, size in ((914.9e6, 1000), (915.2e6, 2500)):
            source.tune(frequency=frequency, frame=size)
            frame = next(source)
            assert (frame.length, frame.frequency, frame.lost) == (size, frequency, 0)
            assert frame.array.spacing == pytest.approx(0.5 * frequency / 915e6)
            turned = frame.samples * np.exp(-2j * np.pi * (915e6 - frequency) / 1e6 * np.arange(size))
            assert np.abs(turned - turned.mean(axis=1, keepdims=True)).max() < 0.05  # every sample is of the new tone


def test_a_retune_by_another_program_is_followed(adi):
    notices = []
    with opened(TONE, "ad9361", notices, frame=1000) as source:
        next(source)
        adi.ad9361(source.rig.address).rx_lo = 914_900_000
        for frame in source:
            assert list(tone_offset(frame)) == [915e6 - frame.frequency] * 2
            if frame.frequency != 915e6:
                break
    assert "Another program changed the radio: it now has frequency 914.9 MHz, not 915 MHz." in notices


def test_clipping_names_the_channel():
    with opened(gain=[40, 40, 70, 40]) as source:
        assert next(source).warnings == ("The radio clipped on its channel 2. Lower the gain.",)


def test_an_overflow_is_reported_once_and_counted():
    with hw.Emulator(SCENE, IIOD, drop_every=5) as radio, hw.open_source(radio.address, **PATIENT) as source:
        frames = list(islice(source, 6))
    assert [frame.lost for frame in frames] == [0, 0, 0, 1, 0, 0]
    assert [any("overflowed" in text for text in frame.warnings) for frame in frames] == [0, 0, 0, 1, 0, 0]


def test_a_short_read_is_dropped_and_counted(monkeypatch):
    whole, calls = iiod.IiodServer._samples, []

    def sometimes_short(server, buffer, size):
        calls.append(size)
        reply = whole(server, buffer, size)
        return reply if len(calls) != 3 else f"1600\n{buffer.mask}\n".encode() + reply[-1600:] + b"0\n"

    monkeypatch.setattr(iiod.IiodServer, "_samples", sometimes_short)
    notices = []
    with opened(notices=notices) as source:
        frames = list(islice(source, 3))
    assert [(frame.length, frame.lost) for frame in frames] == [(4096, 0), (4096, 1), (4096, 0)]
    assert notices == ["Short read: the radio gave 100 of 4096 samples. The frame is dropped."]


@pytest.mark.parametrize("fails", [False, True])
def test_the_buffer_is_destroyed_however_the_stream_ends(fails):
    gc.disable()
    try:
        with hw.Emulator(SCENE, IIOD) as radio:
            with hw.open_source(radio.address, array="ula:3:0.5" if fails else ARRAY, **PATIENT) as source:
                if fails:
                    with pytest.raises(DoakitError, match="4 channels and the array 3"):
                        next(source)
                else:
                    next(source)
                    assert radio._server._buffers
            wait_until(lambda: not radio._server._buffers and not radio._server._server._clients)
    finally:
        gc.enable()


@pytest.mark.parametrize(
    ("board", "settings", "words"),
    [
        ("ad9361", {"radio": "fmcomms5"}, "not an FMComms5.*Give --radio ad9361"),
        ("ad9361", {"frequency": 433.92}, "failed to set rx_lo to 434"),
        ("ad9361", {"sample_rate": 1e5}, "below 521e3"),
        ("ad9361", {"gain": [1, 2, 3]}, "2 channels"),
        ("ad9361", {"attributes": {"rx_rf_bandwith": 1}}, "Did you mean 'rx_rf_bandwidth'"),
        ("ad9361", {"radio": {"driver": "ad9316", "frequency": ["x"], "sample_rate": "x"}}, "no class 'ad9316'"),
        ("adrv9009-zu11eg", {"sample_rate": 5e6}, "fixed at 1000000"),
        ("ad9081", {"gain": 10}, "no gain control"),
    ],
)
def test_settings_that_the_radio_cannot_take_are_errors(board, settings, words):
    with opened(board=board, **settings) as source, pytest.raises(DoakitError, match=words):
        next(source)


def test_a_gain_that_does_not_take_is_an_error(monkeypatch):
    monkeypatch.setattr(boards.FrontEnd, "set_gain", lambda *_: None)
    with opened(gain=10) as source, pytest.raises(DoakitError, match=r"set to 10\.0 and reads back as 40"):
        next(source)


def test_a_one_channel_pluto_gets_its_remedy(monkeypatch):
    def one_channel(front):
        devices = boards._ad9361(front)
        del devices[-1].scan_channels[2:]
        return devices

    monkeypatch.setitem(boards.BOARDS, "pluto", boards.Board(2, one_channel))
    with opened(board="pluto", radio="pluto") as source, pytest.raises(DoakitError, match="mode=2r2t"):
        next(source)


def test_a_refused_retune_leaves_the_stream_running():
    with opened() as source:
        with pytest.raises(DoakitError, match="rx_lo"):
            source.tune(frequency=1e6)
        assert next(source).frequency == 915e6


@pytest.mark.parametrize("failure", [FileNotFoundError, AttributeError])
def test_without_the_c_library_the_error_says_what_to_install(monkeypatch, tmp_path, failure):
    (tmp_path / "adi.py").write_text(f"raise {failure.__name__}('libiio')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "adi")
    with pytest.raises(DoakitError, match="apt install libiio0"):
        hw.open_source("ip:127.0.0.1:1")
    with hw.Emulator(SCENE, "tcp://127.0.0.1:0") as radio:
        assert_bearings(readings(radio.address, 1, array=ARRAY))


@pytest.fixture
def traffic(monkeypatch):
    """The words of every command that the emulator gets."""
    answer, commands = iiod.IiodServer._answer, []

    def watched(server, words, *rest):
        commands.append(words)
        return answer(server, words, *rest)

    monkeypatch.setattr(iiod.IiodServer, "_answer", watched)
    return commands


@pytest.mark.parametrize(
    ("settings", "width"),
    [({}, 1e6), ({"sample_rate": 61.44e6}, 56e6), ({"attributes": {"rx_rf_bandwidth": 400_000}}, 400e3)],
)
def test_both_chips_filters_suit_the_rate_unless_the_rig_sets_them(adi, settings, width):
    with opened(**settings) as source:
        next(source)
        sdr = adi.FMComms5(source.rig.address)
        assert (sdr.rx_rf_bandwidth, sdr.rx_rf_bandwidth_chip_b) == (width, width)


def test_the_filter_follows_a_change_of_rate(adi):
    with opened(board="ad9361") as source:
        source.tune(sample_rate=3e6)
        assert adi.ad9361(source.rig.address).rx_rf_bandwidth == 3e6


def test_an_fmcomms5_is_synchronised_once_and_keeps_its_calibration(adi, require, traffic):
    require(adi.fmcomms5.libad9361, "libad9361")
    notices = []
    with hw.Emulator(scene(35), IIOD, phases="retune") as radio:
        with hw.open_source(radio.address, array=ARRAY, **PATIENT) as source:
            calibration = hw.calibrate(source, azimuth=35)
        assert any("multichip_sync" in words for words in traffic)
        traffic.clear()
        readings(radio.address, 1, array=ARRAY)  # a look without the calibration must not spoil it either
        found = readings(radio.address, 30, array=ARRAY, calibration=calibration, notices=notices)
    assert_bearings(found, [35], 0.1)
    assert (found[-1].warnings, notices) == ((), [])
    assert not [words for words in traffic if words[0] == "WRITE" and "DEBUG" not in words]


def test_an_fmcomms5_that_restarted_since_its_calibration_is_reported_and_left_alone(root, traffic):
    notices = []
    with opened(notices=notices, calibration=str(root / "tests/samples/calibration-1.json")) as source:
        next(source)
    assert "as after a restart" in notices[-1]
    assert not any("multichip_sync" in words for words in traffic)


def test_a_missing_libad9361_gets_its_whole_remedy(adi, monkeypatch):
    monkeypatch.setattr(adi.fmcomms5, "libad9361", None)
    notices = []
    with opened(notices=notices) as source:
        next(source)
    assert "`sudo apt install libad9361-0` and `pip install pylibad9361`" in notices[0]


def test_settings_are_polled_by_time(traffic):
    with opened(board="ad9361", frame=256) as source:
        next(source)
        began, before = time.monotonic(), len(traffic)
        assert len(list(islice(source, 500))) == 500
        polls = sum("frequency" in words for words in traffic[before:])
        assert 1 <= polls <= 3 + 12 * (time.monotonic() - began)


def test_a_gain_one_small_step_away_is_set():
    with opened(board="adrv9009-zu11eg", gain=29.5) as source:
        next(source)
        assert source.settings.gain == [29.5] * 4


@pytest.mark.parametrize(("conjugate", "moved"), [(False, 10.6e9), (True, 10.4e9)])
def test_behind_a_converter_the_array_is_steered_at_the_antennas_frequency(conjugate, moved):
    rig = {"array": "ula:2:14mm", "frequency": "2.2 GHz", "antenna_frequency": "10.5 GHz", "conjugate": conjugate}
    on_air = scene(-30 if conjugate else 30, array=f"ula:2:{0.014 * 10.5e9 / 299_792_458}")
    with opened(on_air, "ad9361", **rig) as source:
        reading = next(hw.find_bearings(source))
        assert (reading.frequency, source.settings.frequency) == (10.5e9, 2.2e9)
        source.tune(frequency=2.3e9)
        assert next(source).frequency == moved
    assert_bearings([reading], [30])


def test_a_converters_rig_replays_its_recording_and_runs_on_a_scenario(cli, tmp_path):
    (tmp_path / "scene.toml").write_text('array = "ula:2:14mm"\nfrequency = 10.5e9\nsources = [{ azimuth = 30 }]')
    rig = ("--array", "ula:2:14mm", "--frequency", "2.2GHz", "--antenna-frequency", "10.5GHz", "--frames", 1)
    assert cli("record", tmp_path / "scene.toml", *rig, "-o", tmp_path / "r").status == 0
    for options in ((), rig):
        (line,) = cli("stream", tmp_path / "r.sigmf-meta", *options, "--json").lines
        assert (line["frequency"], line["azimuth"]) == (10.5e9, [pytest.approx(30, abs=0.5)])
