"""The filter bank, and signals on their way through the route."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from doakit import Array, Frame
from doakit.bearings.route import Route
from doakit.files import write_recording
from doakit.signals import joining
from doakit.signals.band import Band, Channel
from doakit.sim import Scenario, Simulator
from tests.signals.scenes import CARRIER, RATE, WIDTH, band, heard, kinds, source


def cut(frame, size):
    return [replace(frame, samples=frame.samples[:, n : n + size], start=n) for n in range(0, frame.length, size)]


def tone(hertz, length):
    return Frame(np.tile(np.exp(2j * np.pi * hertz / RATE * np.arange(length)), (2, 1)), RATE, CARRIER, Array.linear(2))


@pytest.mark.parametrize("width", [WIDTH, 1e5, 5e5, 1.5e6])
@pytest.mark.parametrize("size", [100, 4096, 20_000])
def test_the_filter_is_flat_inside_its_guard_and_60_db_down_from_its_edges(width, size):
    def levels(place):
        channel, found = Channel(Band(1e5, width)), []
        for frame in cut(tone(1e5 + place * width, 20_000), size):
            channel.push(frame)
            found += [] if channel.latest is None else [np.abs(channel.latest.samples).max()]
        return 20 * np.log10(found)

    assert [levels(place)[-1] for place in (-0.4, 0, 0.23)] == pytest.approx([0, 0, 0], abs=0.02)
    outside = [place for place in (0.5, -0.5, 0.52, -0.6, 1, 3.6, -4.1, 8.2, 37) if abs(place) * width < RATE / 2]
    assert max(levels(place).max() for place in outside) < -60


@given(st.sampled_from([3e4, 2e5, 9e5]), st.integers(30, 5000))
def test_a_bands_samples_are_the_same_however_the_stream_is_cut(width, size):
    frame, channel = heard(samples=9000), Channel(Band(-123e3, width))
    whole, parts = Channel(channel.band).push(frame), [channel.push(part) for part in cut(frame, size)]
    assert np.hstack([part.samples for part in parts]) == pytest.approx(whole.samples, abs=1e-4)
    assert parts[-1].start + parts[-1].length == whole.start + whole.length


def test_a_chosen_tone_runs_on_from_reading_to_reading():
    readings = Route([Band(1e5, WIDTH)], None).readings(cut(tone(1.01e5, 60_000), 3000))
    chosen = [reading.chosen[0] for reading in readings]
    samples = np.concatenate([frame.samples[0] for frame in chosen])
    assert samples[1:] / samples[:-1] == pytest.approx(np.exp(2j * np.pi * 1e3 / chosen[0].sample_rate), abs=1e-3)


@pytest.mark.parametrize("size", [512, 4096])
def test_a_stronger_neighbour_is_never_heard(size):
    frame = heard(source(40, 1e5, waveform="fm"), source(-70, 1.125e5, 10, waveform="fm"))
    readings = list(Route([Band(1e5, WIDTH)], None).readings(cut(frame, size)))[4096 // size - 1 :]
    found = [reading.result.azimuth for reading in readings]
    assert np.abs(np.concatenate(found) - 40).max() < 6
    assert np.mean([len(azimuths) for azimuths in found]) > 0.95


@pytest.mark.parametrize("signals", [False, True])
def test_a_burst_on_the_edge_of_two_frames_is_not_lost(signals):
    frame = heard(source(40, 3e5, 0, waveform="tone", start=(2**15 - 150) / RATE, on=300 / RATE), samples=2**16)
    readings = Route([] if signals else [Band(3e5, 5e4)], None, signals).readings(cut(frame, 2**15))
    found = [(azimuth, one) for reading in readings for one in reading.signals for azimuth in one.result.azimuth]
    assert found
    assert [azimuth for azimuth, _ in found] == pytest.approx([40] * len(found), abs=5)


@pytest.mark.parametrize("offset", [0, 3e3])
def test_a_spike_in_a_chosen_band_is_left_out(offset):
    frame = heard(source(40, offset, 0, waveform="fm"), dc=0)
    for reading in list(Route([Band(offset, 2e4)], None).readings(cut(frame, 2**14))):
        assert (reading.result.azimuth.round(), kinds(reading)) == ([40], ["dc-spike"])


@pytest.mark.parametrize("signals", [False, True])
def test_a_keyed_handheld_keeps_its_track(signals):
    keys = band(source(40, 5e3, 5, bandwidth=4e3, on=1, off=3.5), sample_rate=2e4, samples=4096)
    simulator = Simulator(Scenario(**keys))
    readings = list(Route([], None, signals).readings(simulator.frame() for _ in range(50)))
    assert {track.id for reading in readings for track in reading.tracks} == {1}
    assert readings[-3].tracks
    assert not readings[10].tracks


def test_tracks_follow_frequency_and_join_the_bursts_of_one_frame():
    sources = source(40, -2e5, on=0.05), source(40, 1e5, start=0.06), source(-90, 4e5, on=0.01, off=0.01)
    simulator, ids = Simulator(Scenario(**band(*sources))), set()
    for reading in Route([], None, True).readings(simulator.frame() for _ in range(3)):
        ids |= {(round(signal.offset / 1e5), track.id) for signal in reading.signals for track in signal.tracks}
        assert [track.azimuth for track in reading.tracks] == pytest.approx(reading.result.azimuth, abs=1)
    assert len(ids) == len({number for _, number in ids}) == 3


def test_the_power_spectrum_shows_a_tone_at_its_level():
    (reading,) = Route([], None).readings([heard(source(40, 3e5, -6, waveform="tone"), snr=30)])
    offsets, levels = reading.power_spectrum
    assert (offsets[levels.argmax()], levels.max()) == pytest.approx((3e5, -6), abs=0.05)


@pytest.fixture
def recording(tmp_path):
    sources = source(40, -2e5), source(-70, 1e5), source(120, 5e5, start=0.02, on=0.02)
    return write_recording(tmp_path / "x.sigmf-meta", [heard(*sources, dc=0, samples=2**18)])


@pytest.mark.parametrize("part", [2**20, 2**15])
def test_a_file_gives_one_list_of_signals_in_however_many_parts(cli, recording, tmp_path, monkeypatch, part):
    monkeypatch.setattr(joining, "_PART", 5 * part)
    (line,) = cli("estimate", recording, "--signals", "--json", "-o", tmp_path / "x.csv").lines
    found = [[one[key] for key in ("offset", "begin", "end")] + one["azimuth"] for one in line["signals"]]
    expected = [[-2e5, 0, 0.1092, 40], [1e5, 0, 0.1092, -70], [5e5, 0.02, 0.04, 120]]
    assert np.all(np.abs(np.subtract(found, expected)) < [1e3, 1e-3, 1e-3, 1])
    assert (np.round(line["azimuth"], -1).tolist(), line["warning_kinds"]) == ([-70, 40, 120], ["dc-spike"])
    rows = list(csv.DictReader((tmp_path / "x.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert [float(row["frequency_hz"]) - CARRIER for row in rows] == pytest.approx(
        [float(row["offset_hz"]) for row in rows]
    )
    assert [row["signal"] for row in rows] == ["0", "1", "2"]


@pytest.mark.parametrize("command", ["estimate", "stream"])
@pytest.mark.parametrize(
    "options",
    [
        "--band -210kHz:-190kHz --band 90e3:110e3",
        "--offset -200kHz --offset 100kHz --bandwidth 20kHz",
        "--offset -200kHz --bandwidth 20kHz --offset 100kHz --bandwidth 30kHz",
        "--offset -200kHz --bandwidth 20kHz --band 90e3:110e3",
        "--signals --band -300kHz:300kHz",
    ],
)
def test_every_band_that_is_given_is_heard(cli, recording, command, options):
    (line,) = cli(command, recording, "--frame", 2**18, "--json", *options.split()).lines
    found = [(one["offset"] / 1e3, *one["azimuth"]) for one in line["signals"]]
    assert np.abs(np.subtract(found, [(-200, 40), (100, -70)])).max() < 0.6
    assert "-200." in (text := cli(command, recording, "--frame", 2**18, *options.split()).out) or "-199." in text


def test_a_band_is_the_same_as_an_offset_with_a_bandwidth(cli, recording):
    a, b = (
        cli("estimate", recording, "--json", *o.split()).lines[0]
        for o in ("--band 9e4:11e4", "--offset 1e5 --bandwidth 2e4")
    )
    assert (a["azimuth"], a["frequency"]) == (b["azimuth"], CARRIER + 1e5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--band 100kHz", "LO:HI"),
        ("--band 2e5:1e5", "lower edge first"),
        ("--band 433e6:434e6", "offset from the centre"),
        ("--band 1:2", "too few samples"),
        ("--offset 1 --offset 2 --offset 3 --bandwidth 1e4 --bandwidth 2e4", "one for each"),
        ("--signals --frame 100", "128"),
    ],
)
def test_a_mistaken_choice_is_refused(cli, recording, options, words):
    outcome = cli("estimate", recording, *options.split())
    assert (outcome.status, words in outcome.err) == (2, True), outcome.err
