"""Files that GNU Radio's own File Meta Sink writes."""

import subprocess

import numpy as np
import pytest

from doakit.errors import InputError
from doakit.files import open_recording
from tests.hw.test_gnuradio import python  # noqa: F401

FLOWGRAPHS = """
import numpy, pmt
from gnuradio import blocks, gr

def tag(offset, key, value):
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), value))

def time(seconds):
    return pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(0.25))

tags = [tag(0, "rx_freq", pmt.from_double(915e6)), tag(0, "rx_time", time(1700000000))]
tags += [tag(20, "rx_time", time(1700000001)), tag(25, "rx_freq", pmt.from_double(868e6))]
for name, width, detached in (("inline", 4, False), ("detached", 4, True), ("stream", 1, False), ("gaps", 1, False)):
    source = blocks.vector_source_c(numpy.arange(120) + 1j, False, width, [] if name == "stream" else tags)
    sink = blocks.file_meta_sink(8 * width, name, 1e6, 1, blocks.GR_FILE_FLOAT, True, 13, pmt.make_dict(), detached)
    graph = gr.top_block()
    graph.connect(source, sink)
    graph.run()
    sink.close()
"""
SAMPLES = (np.arange(120) + 1j).reshape(30, 4).T


@pytest.fixture(scope="module")
def folder(tmp_path_factory, python):  # noqa: F811
    folder = tmp_path_factory.mktemp("meta")
    subprocess.run([*python, "-c", FLOWGRAPHS], cwd=folder, check=True, timeout=120)
    return folder


@pytest.mark.parametrize("name", ["inline", "detached"])
def test_vectors_with_a_gap_and_a_retune(folder, whole, name):
    recording = open_recording(folder / name)
    assert [(frame.start, frame.length, frame.frequency) for frame in recording.frames()] == [
        (0, 20, 915e6),
        (1_000_000, 5, 915e6),
        (1_000_005, 5, 868e6),
    ]
    assert (recording.sample_rate, recording.warnings) == (1e6, ())
    assert np.array_equal(whole(folder / name), SAMPLES)


def test_channels_that_take_turns_in_one_stream(folder, whole):
    assert np.array_equal(whole(folder / "stream", channels=4), SAMPLES)
    with pytest.raises(InputError, match="gaps"):
        open_recording(folder / "gaps", channels=4)


def test_a_file_that_is_cut_off_keeps_its_start(folder, saved):
    recording = open_recording(saved((folder / "inline").read_bytes()[:-40], "a.cfile"))
    assert (recording.length, "cut off" in recording.warnings[0]) == (28, True)
