"""SigMF both ways, with the sigmf package as the other party."""

import gc
import json
import shutil
import signal
import subprocess
import sys
import tarfile

import numpy as np
import pytest
import sigmf

from doakit import Array, Frame
from doakit.errors import InputError
from doakit.files import SigmfWriter, open_recording, write_recording

pytestmark = pytest.mark.usefixtures("small_blocks")

ARRAY = Array.from_metres([[0, 0], [0.1, 0.3], [-0.2, 0.5]], 433e6)
GEOMETRY = [{"point": point} for point in ARRAY.metres.tolist()]


def their_recording(path, values, datatype, channels, top=None, capture=None):
    values.tofile(path.with_suffix(".sigmf-data"))
    extensions = [{"name": "spatial", "version": "1.1.0", "optional": True}]
    info = {"core:datatype": datatype, "core:num_channels": channels, "core:extensions": extensions} | (top or {})
    recording = sigmf.SigMFFile(data_file=path.with_suffix(".sigmf-data"), global_info=info)
    recording.add_capture(0, {"core:frequency": 433e6} | (capture or {}))
    recording.tofile(path.with_suffix(".sigmf-meta"))
    return recording


def eventful(samples):
    """Two frames in a row, one after a gap, and one after a retune."""
    first, second, third, fourth = np.hsplit(samples, 4)
    return [
        Frame(first, 1e6, 433e6, ARRAY, start=0, time=1.7e9),
        Frame(second, 1e6, 433e6, ARRAY, start=10),
        Frame(third, 1e6, 433e6, ARRAY, start=40, lost=2),
        Frame(fourth, 1e6, 868e6, ARRAY.at_frequency(868e6), start=50),
    ]


def assert_same(recording, frames):
    assert recording.warnings == ()
    for read, written in zip(recording.frames(recording.frame_length), frames, strict=True):
        assert np.array_equal(read.samples, written.samples)
        assert (read.start, read.lost, read.frequency) == (written.start, written.lost, written.frequency)
        assert read.array.positions == pytest.approx(written.array.positions)


@pytest.mark.parametrize(
    "datatype", ["cf32_le", "cf64_le", "cf32_be", "ci32_le", "ci16_le", "ci16_be", "cu16_le", "ci8", "cu8"]
)
def test_every_type_reads_as_the_sigmf_package_reads_it(tmp_path, whole, datatype):
    dtype = np.dtype(f"{'>' if '_be' in datatype else '<'}{datatype[1]}{int(datatype[2:].split('_')[0]) // 8}")
    values = np.random.default_rng(0).integers(0, 256, 120).astype(dtype)
    theirs = their_recording(tmp_path / "a", values, datatype, 3)
    assert whole(tmp_path / "a") == pytest.approx(theirs.read_samples().T)


@pytest.mark.parametrize("name", ["a.sigmf-meta", "a.sigmf"])
def test_what_we_write_is_valid_to_the_sigmf_package_and_reads_back(tmp_path, samples, name):
    path = write_recording(tmp_path / name, eventful(samples))
    theirs = sigmf.fromfile(str(path))
    theirs.validate()
    assert np.array_equal(theirs.read_samples().T, samples)
    assert [capture["core:global_index"] for capture in theirs.get_captures()] == [0, 40, 50]
    assert theirs.get_captures()[0]["spatial:element_geometry"] == GEOMETRY
    assert_same(open_recording(path), eventful(samples))


def test_the_frozen_sample_of_format_1_opens(root, samples):
    recording = open_recording(root / "tests/samples/recording-1.sigmf-meta")
    assert [(frame.start, frame.length, frame.frequency) for frame in recording.frames()] == [
        (0, 20, 433e6),
        (40, 10, 433e6),
        (50, 10, 868e6),
    ]
    assert recording.array.metres == pytest.approx(ARRAY.metres)
    assert next(recording.frames()).samples[:, 1].tolist() == [1 + 1j, 41 + 41j, 81 + 81j]


def test_geometry_in_wavelengths_survives_without_a_frequency(tmp_path, samples):
    recording = open_recording(write_recording(tmp_path / "a", [Frame(samples, array=Array.linear(3, 0.4))] * 2))
    assert (recording.array.spacing, recording.frequency) == (pytest.approx(0.4), None)
    assert [frame.length for frame in recording.frames()] == [80]


@pytest.fixture
def collection(tmp_path, samples):
    """One recording a channel, listed out of order, the last with a phase offset."""
    for index, row in enumerate(samples):
        top = {"spatial:num_elements": 3, "spatial:channel_index": index}
        offset = {"spatial:phase_offset": 90} if index == 2 else {}
        their_recording(tmp_path / f"ch{index}", row * (1j if offset else 1), "cf32_le", 1, top, offset)
    theirs = sigmf.SigMFCollection([f"ch{index}.sigmf-meta" for index in (2, 0, 1)], base_path=tmp_path)
    theirs.set_collection_field("spatial:element_geometry", GEOMETRY)
    theirs.tofile(str(tmp_path / "all.sigmf-collection"))
    return tmp_path / "all.sigmf-collection"


@pytest.mark.parametrize("packing", [None, "tar", "gztar", "xztar", "zip"])
def test_a_collection_is_stacked_in_element_order(collection, tmp_path_factory, samples, packing):
    path = collection
    if packing:
        base = tmp_path_factory.mktemp("packed") / "all"
        packed = shutil.make_archive(str(base), packing, collection.parent.parent, collection.parent.name)
        path = shutil.move(packed, packed.replace(".tar", ".sigmf").replace("all.zip", "all.sigmf.zip"))
    recording = open_recording(path)
    gc.collect()
    assert next(recording.frames()).samples == pytest.approx(samples, abs=1e-6)
    assert recording.array.metres == pytest.approx(ARRAY.metres)


def test_their_archive_reads_and_a_cut_off_one_keeps_its_start(tmp_path, samples, whole):
    their_recording(tmp_path / "a", samples.T, "cf32_le", 3).archive(str(tmp_path / "b.sigmf"))
    assert np.array_equal(whole(tmp_path / "b.sigmf"), samples)
    path = write_recording(tmp_path / "c.sigmf", [Frame(samples)])
    with tarfile.open(path) as archive:
        end = archive.getmember("c/c.sigmf-data").offset_data + 24 * 30
    path.write_bytes(path.read_bytes()[:end])
    assert np.array_equal(whole(path), samples[:, :30])
    assert "cut off" in open_recording(path).warnings[0]


@pytest.mark.parametrize("cut", [5, 24])
def test_a_cut_is_noticed_even_between_snapshots(tmp_path, samples, cut):
    their_recording(tmp_path / "theirs", samples.T, "cf32_le", 3)
    write_recording(tmp_path / "ours", [Frame(samples)])
    for data in tmp_path.glob("*.sigmf-data"):
        data.write_bytes(data.read_bytes()[:-cut])
        recording = open_recording(data)
        assert (recording.length, "cut off" in recording.warnings[0]) == (39, True)


def test_a_dataset_with_headers_of_its_own(saved, samples, whole):
    saved(b"head" + samples.T[:10].tobytes() + b"hd" + samples.T[10:].tobytes() + b"end", "dump.bin")
    top = {"core:datatype": "cf32_le", "core:num_channels": 3, "core:dataset": "dump.bin", "core:trailing_bytes": 3}
    captures = [{"core:sample_start": 0, "core:header_bytes": 4}, {"core:sample_start": 10, "core:header_bytes": 2}]
    path = saved(json.dumps({"global": top, "captures": captures}), "a.sigmf-meta", "utf-16")
    assert np.array_equal(next(open_recording(path).frames()).samples, samples)


def test_geometry_waits_for_a_carrier(saved, samples):
    saved(samples.T.tobytes(), "a.sigmf-data")
    top = {"core:datatype": "cf32_le", "core:num_channels": 3}
    path = saved(json.dumps({"global": top, "captures": [{"spatial:element_geometry": GEOMETRY}]}), "a.sigmf-meta")
    assert "--frequency" in open_recording(path).warnings[0]
    assert open_recording(path, frequency=433e6).array.positions == pytest.approx(ARRAY.positions)


@pytest.mark.parametrize(
    ("top", "message"),
    [
        ({"core:datatype": "cf16_le"}, "Unknown sample type"),
        ({"core:num_channels": 10**9}, "4096"),
        ({"core:num_channels": 2.5}, "core:num_channels"),
        ({"core:sample_rate": "fast"}, "core:sample_rate"),
        ({"core:dataset": "gone.bin"}, "gone.bin"),
        ({"doakit:format": 2}, "Upgrade"),
    ],
)
def test_bad_metadata_is_refused_with_the_key(saved, top, message):
    saved(bytes(64), "a.sigmf-data")
    with pytest.raises(InputError, match=message):
        open_recording(saved(json.dumps({"global": {"core:datatype": "cf32_le"} | top}), "a.sigmf-meta"))


def test_a_killed_writer_leaves_every_frame(tmp_path, samples, root):
    script = f"""
import os, numpy, doakit
with doakit.files.SigmfWriter({str(tmp_path / "a")!r}) as writer:
    for start in (0, 10, 50, 90):
        writer.write(doakit.Frame(numpy.full((3, 10), start + 1j), 1e6, 433e6, start=start))
    os.kill(os.getpid(), 9)
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=root).returncode == -signal.SIGKILL
    frames = list(open_recording(tmp_path / "a").frames(10))
    assert [(frame.start, frame.samples[2, 9]) for frame in frames] == [
        (start, start + 1j) for start in (0, 10, 50, 90)
    ]
    sigmf.fromfile(str(tmp_path / "a.sigmf-meta")).validate()


def test_a_change_of_rate_stops_the_writer_and_keeps_what_came_before(tmp_path, samples):
    with SigmfWriter(tmp_path / "a") as writer:
        writer.write(Frame(samples, 1e6))
        with pytest.raises(InputError, match="sample_rate changed"):
            writer.write(Frame(samples, 2e6))
    assert open_recording(writer.path).length == 40


@pytest.mark.parametrize("name", ["a.sigmf-meta", "a.sigmf", "a.npy"])
def test_a_failed_write_leaves_the_earlier_recording(tmp_path, samples, name):
    write_recording(tmp_path / name, [Frame(samples)])
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError):
        write_recording(tmp_path / name, [Frame(2 * samples), Frame(samples[:2])])
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.fixture
def captured(saved, samples):
    """Open a recording at 1 kS/s whose captures hold 10 samples each."""

    def open_with(*captures, **top):
        saved(samples.T.tobytes(), "a.sigmf-data")
        top = {"core:datatype": "cf32_le", "core:num_channels": 3, "core:sample_rate": 1000} | top
        captures = [{"core:sample_start": 10 * n} | capture for n, capture in enumerate(captures)]
        return open_recording(saved(json.dumps({"global": top, "captures": captures}), "a.sigmf-meta"))

    return open_with


def at(seconds, **more):
    return {"core:datetime": f"2026-01-01T00:00:{seconds:07.4f}Z"} | more


@pytest.mark.parametrize(
    ("captures", "starts"),
    [
        ([at(0), at(0.0104), at(0.0197)], [0]),
        ([at(0), at(5), {}, at(7)], [0, 5000, 7000]),
        ([at(0), at(0.5, **{"core:global_index": 20})], [0, 20]),
        ([at(0), at(30, **{"core:global_index": 10})], [0, 30000]),
    ],
)
def test_time_stamps_show_gaps_but_their_jitter_does_not(captured, captures, starts):
    assert [frame.start for frame in captured(*captures).frames()] == starts


def test_fields_that_are_not_used_are_named(captured):
    recording = captured({"core:datetime": "noon", "radio:inverted": True}, **{"antenna:gain": 3, "core:author": "A"})
    assert recording.notes == ("Ignored in the metadata: antenna:gain, radio:inverted, core:datetime.",)


def test_a_calibration_signal_is_left_out_unless_there_is_nothing_else(captured):
    marked = {"spatial:calibration": {"caltype": "tone"}}
    assert [(frame.start, frame.length) for frame in captured({}, marked, {}).frames()] == [(0, 10), (20, 20)]
    only = captured(marked)
    assert (only.length, "calibration signal" in only.warnings[0]) == (40, True)


def test_a_tilt_parts_captures_as_a_turn_does(captured):
    bearings = [{"spatial:aperture_bearing": {"azimuth": 90, "elevation": tilt}} for tilt in (0, 0, 10)]
    assert [frame.start for frame in captured(*bearings).frames()] == [0, 20]


FULL_DISK = """
import json, resource, signal, sys, numpy, doakit
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
kept = {}
for room in range(700, 1300, 25):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
    writer = doakit.files.SigmfWriter(f"{sys.argv[1]}/{room}")
    try:
        for start in range(0, 1000, 2):
            writer.write(doakit.Frame(numpy.ones((2, 1), complex), 1e6, 433e6, start=start))
    except doakit.DoakitError:
        kept[room] = writer.length
        if room % 2:
            writer.close()
print(json.dumps(kept))
"""


def test_a_full_disk_leaves_whole_metadata_at_any_fill_level(tmp_path, root):
    """A limit on the size of files makes writes fall short just as a full disk does."""
    run = subprocess.run([sys.executable, "-c", FULL_DISK, tmp_path], cwd=root, capture_output=True, check=True)
    kept = json.loads(run.stdout)
    assert len(kept) == 24
    for room, length in kept.items():
        recording = open_recording(tmp_path / room)
        assert (recording.length, recording.warnings) == (length, ())
