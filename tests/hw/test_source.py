"""Framing, the queue, and files in a radio's place."""

import time
from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from doakit import DoakitError, Frame, hw
from doakit.hw import buffering
from doakit.signals.framing import Framer
from tests.hw.support import ARRAY, KRAKEN, PATIENT, SCENE, ZEROMQ, assert_bearings, free_port, readings, wait_until


@given(st.lists(st.tuples(st.integers(0, 1), st.integers(1, 30), st.integers(1, 40)), max_size=30), st.integers(1, 25))
def test_frames_hold_consecutive_samples_and_every_hole_is_counted(blocks, size):
    framer, position, frames = Framer(), 0, []
    for has_gap, gap, length in blocks:
        position += has_gap * gap * bool(position)
        frames += framer.push(Frame(np.arange(position, position + length)[None] * 1.0, start=position), size)
        position += length
    end = 0
    for frame in frames:
        assert frame.samples[0].tolist() == list(range(frame.start, frame.start + size))
        assert frame.lost == -((end - frame.start) // size)
        end = frame.start + size


def test_positions_never_go_back_and_an_outage_counts_by_its_length():
    framer, block = Framer(), Frame(np.ones((2, 100)), sample_rate=1000.0)
    first, restarted = framer.push(block, 100) + framer.push(block, 100)
    framer.interrupt(2.0)
    (late,) = framer.push(block, 100)
    assert [(frame.start, frame.lost) for frame in (first, restarted, late)] == [(0, 0), (101, 1), (2201, 20)]


def test_a_slow_reader_loses_the_oldest_frames_and_each_is_counted(monkeypatch):
    monkeypatch.setattr(buffering, "MAX_BYTES", 5 * 4 * 4096 * 8)
    with hw.Emulator(SCENE, ZEROMQ, wire="doakit") as radio, hw.open_source(radio.address, **PATIENT) as source:
        first, queue = next(source), source._capture.queue
        wait_until(lambda: queue._dropped > 20)  # capture goes on while nobody reads
        assert len(queue._frames) <= 5
        frames = list(islice(source, 10))
    assert frames[0].lost > 20
    assert "faster than they were used" in frames[0].warnings[0]
    assert source.lost - first.lost == (frames[-1].start - first.start) // 4096 - 10


def test_a_scenario_waits_for_its_reader_unless_it_is_paced():
    assert_bearings(found := readings(SCENE, 20))
    assert [reading.frame.start for reading in found] == list(range(0, 20 * 4096, 4096))
    with hw.open_source(SCENE, realtime=True, sample_rate=1e4, frame=1000) as source:
        began = time.monotonic()
        assert len(list(islice(source, 5))) == 5
        assert time.monotonic() - began >= 0.49


def test_a_recording_ends_and_needs_a_rate_to_be_paced(tmp_path):
    np.save(tmp_path / "x.npy", readings(SCENE, 1, frame=10_000)[0].frame.samples)
    found = readings(tmp_path / "x.npy", 9, array=ARRAY)
    assert_bearings(found)
    assert len(found) == 2
    assert len(readings(tmp_path / "x.npy", 9, array=ARRAY, realtime=True, sample_rate=1e6)) == 2
    with pytest.raises(DoakitError, match="--sample-rate"):
        readings(tmp_path / "x.npy", 1, array=ARRAY, realtime=True)
    with pytest.raises(DoakitError, match="--array"):
        readings(tmp_path / "x.npy", 1)


@pytest.mark.parametrize("scheme", ["tcp://", "ip:", "kraken://"])
def test_an_absent_peer_is_an_error_after_the_timeout(adi, scheme):
    address = f"{scheme}127.0.0.1:{free_port()}"
    with hw.open_source(address, array=ARRAY, timeout=0.3) as source, pytest.raises(DoakitError) as error:
        next(source)
    assert str(error.value).startswith(f"No usable samples from {address} for 0.3 s.")
    assert ("refused" in str(error.value)) == (scheme != "tcp://")


def test_retrying_can_be_limited():
    with hw.Emulator(SCENE, KRAKEN, frame=4096) as radio, hw.open_source(radio.address, retry=1) as source:
        next(source)
        radio.close()
        with pytest.raises(DoakitError, match="Lost the link"):
            list(source)


def test_a_sender_has_no_controls_but_its_frames_can_change_size():
    with hw.Emulator(SCENE, ZEROMQ) as radio, hw.open_source(radio.address, array=ARRAY, **PATIENT) as source:
        next(source)
        with pytest.raises(DoakitError, match="no controls"):
            source.tune(frequency=1e9)
        source.tune(frame=123)
        assert next(source).length == 123
