"""Every wire format, whole and damaged, from a sender that the test drives by hand."""

import json
import pickle
import struct
import time
from itertools import cycle, pairwise

import numpy as np
import pytest

from doakit import Array, DoakitError, Frame, hw
from doakit.hw import buffering
from doakit.hw.links import zeromq
from doakit.hw.wire import tags
from tests.hw.support import ARRAY, PATIENT, TRUTH, assert_bearings, interleaved, readings, scene, sender

SAMPLES = interleaved(scene(*TRUTH), 40_000)
TONE = interleaved(scene({"azimuth": 25, "offset": 70e3}, waveform="tone"), 40_000)


def cut(samples, sizes, *, item=None, first=0):
    """Messages of the given sizes in turn. With the length of an item, they get GNU Radio's header."""
    edges, sizes = [first], cycle(sizes)
    while edges[-1] < len(samples):
        edges.append(edges[-1] + next(sizes))
    return [
        (tags.header(begin // item, {}) if item else b"") + samples[begin:end].tobytes()
        for begin, end in pairwise(edges)
    ]


def native(size=4096):
    rows = SAMPLES.reshape(-1, 4).T
    array = Array.linear(4).at_frequency(1e9)
    return [hw.encode_frame(Frame(rows[:, at : at + size], 2e6, 1e9, array, at)) for at in range(0, 36_000, size)]


FORMATS = {
    "vectors": lambda: cut(SAMPLES, [16_384]),
    "vectors of any size": lambda: cut(SAMPLES, [4, 400, 36_004, 28]),
    "interleaved": lambda: cut(SAMPLES, [1001, 7, 4099, 1]),
    "tagged vectors": lambda: cut(SAMPLES, [4, 400, 16_004], item=4),
    "tagged interleaved": lambda: cut(SAMPLES, [1001, 7, 4099, 1], item=1),
    "doakit": lambda: native(3000),
}


@pytest.mark.parametrize("envelope", ["pub", "key", "push"])
@pytest.mark.parametrize("name", FORMATS)
def test_every_sample_arrives_in_its_place(name, envelope):
    messages = [[b"iq", body] if envelope == "key" else body for body in FORMATS[name]()]
    with (
        sender(messages, push=envelope == "push") as address,
        hw.open_source(address, array=ARRAY, frame=4000, **PATIENT) as source,
    ):
        frames = [next(source) for _ in range(9)]
    assert np.array_equal(np.hstack([frame.samples for frame in frames]).T.ravel(), SAMPLES[:144_000])
    assert source.lost == 0


@pytest.mark.parametrize("item", [None, 1], ids=["bare", "tagged"])
@pytest.mark.parametrize(("samples", "truth"), [(SAMPLES, TRUTH), (TONE, [25])], ids=["wideband", "tone"])
@pytest.mark.parametrize("first", [1, 2, 3])
def test_joining_within_a_snapshot_and_losing_messages_never_turns_the_channels(first, samples, truth, item):
    messages = cut(samples, [1001, 333, 2050], item=item, first=first)
    del messages[80], messages[31]
    with sender(messages) as address:
        found = readings(address, 12, array=ARRAY, frame=2048)
    assert_bearings(found, truth)
    assert found[-1].lost_total >= 2


@pytest.mark.parametrize("missing", [3, 8, 16, 8003], ids="{} bytes".format)
@pytest.mark.parametrize("name", ["vectors", "tagged", "doakit"])
def test_a_truncated_message_is_reported_and_gives_no_wrong_bearing(name, missing):
    messages = native() if name == "doakit" else cut(SAMPLES, [16_384], item=4 if name == "tagged" else None)
    messages[3] = messages[3][:-missing]
    notices = []
    with sender(messages) as address:
        found = readings(address, 6, array=ARRAY, notices=notices)
    assert_bearings(found)
    assert "truncated" in notices[0]
    assert found[-1].lost_total >= 1


def test_an_oversized_message_is_reported_and_dropped():
    messages = cut(SAMPLES, [16_384])
    messages.insert(2, bytes(zeromq.MAX_MESSAGE + 32))
    notices = []
    with sender(messages) as address:
        found = readings(address, 5, array=ARRAY, notices=notices)
    assert_bearings(found)
    assert "A message of 67,108,896 bytes is oversized: the limit is 67,108,864. It is dropped." in notices
    assert [reading.frame.lost for reading in found] == [0, 0, 1, 0, 0]


@pytest.mark.parametrize("elements", [2, 3, 5, 8])
@pytest.mark.parametrize("name", ["vectors", "tagged vectors", "tagged interleaved", "doakit"])
def test_a_wrong_channel_count_is_an_error_before_any_frame(name, elements):
    with (
        sender(FORMATS[name]()) as address,
        hw.open_source(address, array=f"ula:{elements}:0.5", frame=100, **PATIENT) as source,
        pytest.raises(DoakitError, match=r"Wrong channel count: .* 4 channels"),
    ):
        next(source)


def test_a_wrong_count_is_caught_when_sizes_fit_and_the_signal_comes_late():
    samples = np.concatenate([interleaved(scene(), 6000), TONE])
    with (
        sender(cut(samples, [12_000])) as address,
        hw.open_source(address, array="ula:3:0.5", frame=1000, **PATIENT) as source,
    ):
        assert all(next(source).samples.std() < 0.2 for _ in range(8))
        with pytest.raises(DoakitError, match="4 channels, not 3"):
            next(source)


def test_whole_messages_that_begin_within_a_snapshot_are_withheld():
    with sender(cut(SAMPLES, [16_384], first=1)[:-1]) as address, pytest.raises(DoakitError) as error:
        readings(address, 1, array=ARRAY, timeout=3)
    assert "middle of a snapshot" in str(error.value)


def test_an_order_that_the_samples_cannot_settle_is_withheld():
    carrier = interleaved(scene({"azimuth": 25, "offset": 0}, array="uca:5:0.4", waveform="tone"), 10_000)
    with sender(cut(carrier, [1001], first=2)) as address, pytest.raises(DoakitError, match="Pass Tags"):
        readings(address, 1, array="uca:5:0.4", timeout=3)


def test_without_the_check_only_whole_messages_pass():
    messages = cut(SAMPLES, [16_384])
    messages[1] = messages[1][:-8]
    with sender(messages) as address:
        found = readings(address, 3, array=ARRAY, check_layout=False)
    assert_bearings(found)
    assert [reading.frame.lost for reading in found] == [0, 1, 0]


def test_tags_retune_the_stream_at_their_sample():
    def tag(item, key, value):
        return struct.pack("<Q", item) + struct.pack(">BH7sBdB", 2, 7, key, 4, value, 1)

    messages = cut(SAMPLES, [16_384], item=4)
    messages[0] = tags.header(0, {"rx_freq": 1e9, "rx_rate": 2e6}) + messages[0][19:]
    messages[2] = struct.pack("<HBQQ", 0x5FF0, 1, 8192, 1) + tag(9000, b"rx_freq", 5e8) + messages[2][19:]
    with sender(messages) as address, hw.open_source(address, array=ARRAY, **PATIENT) as source:
        frames = [next(source) for _ in range(3)]
    assert [(frame.frequency, frame.start, frame.array.spacing) for frame in frames] == [
        (1e9, 0, 0.5),
        (1e9, 4096, 0.5),
        (5e8, 9000, 0.25),
    ]
    assert (frames[2].sample_rate, source.lost) == (2e6, 0)


def test_doakit_frames_need_no_description(root):
    """The message is a frozen sample of format 1."""
    with sender([(root / "tests/samples/frame-1.zmq").read_bytes()]) as address:
        (reading,) = readings(address, 1)
    assert_bearings([reading])
    assert (reading.frame.length, reading.frame.sample_rate, reading.frequency) == (64, 2e6, 1e9)


def test_a_push_sender_waits_for_a_slow_reader(monkeypatch):
    monkeypatch.setattr(buffering, "MAX_BYTES", 1)
    messages = [hw.encode_frame(Frame(np.ones((2, 10), complex), start=10 * number)) for number in range(50)]
    with sender(messages, push=True) as address, hw.open_source(address, **PATIENT) as source:
        starts = [next(source).start]
        time.sleep(0.3)
        starts += [next(source).start for _ in range(3)]
    assert starts == [0, 10, 20, 30]


def test_nothing_is_unpickled(tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    def with_header(text):
        return b"DOAKITIQ" + struct.pack("<I", len(text)) + text

    newer = json.dumps({"format": 2, "channels": 4, "samples": 1}).encode()
    bad = [pickle.dumps(Marker()), with_header(pickle.dumps(Marker())), with_header(newer), with_header(b"[" * 9999)]
    with sender([native()[0], *bad, native()[1]]) as address:
        assert_bearings(readings(address, 2))
    assert not (tmp_path / "unpickled").exists()


def test_a_stray_first_message_does_not_decide_the_format():
    with sender([b"hello", *native()]) as address:
        assert_bearings(readings(address, 2, array=ARRAY))


def test_samples_of_another_type_give_no_frame():
    shorts = np.round(1000 * SAMPLES.view(np.float32)).astype("<i2")
    with sender(cut(shorts, [65_536])) as address, pytest.raises(DoakitError, match="not complex64"):
        readings(address, 1, array=ARRAY, timeout=3)


def test_keys_are_never_mixed():
    other = cut(interleaved(scene(-50), 40_000), [16_384])
    messages = [
        m for pair in zip(FORMATS["vectors"](), other, strict=True) for m in ([b"a", pair[0]], [b"ab", pair[1]])
    ]
    with sender(messages) as address:
        assert_bearings(readings(address, 4, array=ARRAY, key="a"))
    with sender(messages) as address, pytest.raises(DoakitError, match="--key"):
        readings(address, 4, array=ARRAY)


def test_bare_samples_need_a_count():
    with sender(FORMATS["vectors"]()) as address, pytest.raises(DoakitError, match="--channel-count"):
        readings(address, 1)


@pytest.mark.parametrize(("channels", "azimuth"), [(None, 36.35), ([2, 3, 0, 1], 20)])
def test_cables_out_of_order_are_mended_by_the_channel_map(channels, azimuth):
    miswired = interleaved(scene(20), 8192).reshape(-1, 4)[:, [2, 3, 0, 1]].ravel()
    with sender(cut(miswired, [16_384])) as address:
        found = readings(address, 2, array=ARRAY, channels=channels, options={"method": "music", "sources": 1})
    assert_bearings(found, [azimuth], 0.1)
