"""The shipped flowgraph, compiled and run by GNU Radio itself."""

import os
import shutil
import subprocess
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

from doakit import hw
from doakit.hw.wire import Damaged, tags
from tests.hw.support import ARRAY, PATIENT, Child, assert_bearings, free_port

SERIALISE = """
import sys, pmt
values = [pmt.PMT_T, pmt.PMT_NIL, pmt.from_long(-5), pmt.from_long(2**40), pmt.from_uint64(7), pmt.from_complex(1j),
          pmt.intern("text"), pmt.cons(pmt.PMT_F, pmt.from_double(1)), pmt.to_pmt({"a": 1, "b": {"c": 2.0}}),
          pmt.make_tuple(pmt.from_uint64(1), pmt.from_double(0.5)), pmt.make_vector(3, pmt.PMT_T)]
values += [getattr(pmt, f"init_{kind}vector")(3, [1, 2, 3])
           for kind in "u8 s8 u16 s16 u32 s32 u64 s64 f32 f64 c32 c64".split()]
print(*(pmt.serialize_str(value).hex() for value in values))
"""

# Four channels whose samples count the radio's clock, tagged as UHD's source tags them. 2500 are lost at sample 10,300.
OVERFLOW = """
import sys, time, pmt
from gnuradio import blocks, gr, zeromq

def tags(offset, clock, rate):
    seconds, ticks = divmod(900_000 + clock, 1_000_000)
    stamp = pmt.make_tuple(pmt.from_uint64(1_800_000_000 + seconds), pmt.from_double(ticks / 1e6))
    values = {"rx_time": stamp, "rx_rate": pmt.from_double(rate), "rx_freq": pmt.from_double(915e6)}
    return [gr.tag_utils.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F)) for key, value in values.items()]

address, vlen, late_rate = sys.argv[1], int(sys.argv[2]), float(sys.argv[3])
clock = [*range(10_300), *range(12_800, 200_000)]
marks = tags(0, 0, 1e6) + tags(5000, 5000, 1e6) + tags(10_300, 12_800, 1e6) + tags(120_000, 122_500, late_rate)
graph = gr.top_block()
merge = blocks.streams_to_vector(8, 4) if vlen == 4 else blocks.interleave(8)
for channel in range(4):
    graph.connect(blocks.vector_source_c([complex(n, channel) for n in clock], False, 1, marks), (merge, channel))
graph.connect(merge, zeromq.push_sink(8, vlen, address, 100, True))
graph.start()
time.sleep(600)
"""


@pytest.fixture(scope="module")
def python(require):
    """The interpreter that GNU Radio is installed for."""
    grcc = shutil.which("grcc")
    require(grcc, "GNU Radio")
    return Path(grcc).read_text().splitlines()[0].removeprefix("#!").split()


@pytest.fixture(scope="module")
def flowgraph(python, root, tmp_path_factory):
    folder = tmp_path_factory.mktemp("gnuradio")
    environment = os.environ | {"HOME": str(folder)}
    subprocess.run(["grcc", "-o", folder, root / "hw/four_channels.grc"], check=True, env=environment, timeout=300)
    return lambda *arguments: Child(*python, folder / "four_channels.py", *arguments, env=environment)


@pytest.mark.parametrize("sink", [(), ("--key", "iq"), ("--push", 1)], ids=["pub", "key", "push"])
@pytest.mark.parametrize("tagged", [0, 1], ids=["bare", "tags"])
@pytest.mark.parametrize("vlen", [4, 1], ids=["vectors", "interleaved"])
def test_each_wire_variant_feeds_the_stream(flowgraph, cli, root, vlen, tagged, sink):
    address = f"tcp://127.0.0.1:{free_port()}"
    source = [address, "--array", "ula:4:0.5"] if tagged else [root / "hw/gnuradio.toml", "--address", address]
    with flowgraph("--address", address, "--vlen", vlen, "--tags", tagged, *sink):
        outcome = cli("stream", *source, "--frames", 30, "--timeout", 120, "--retry", 60, "--json")
    assert outcome.status == 0, outcome.err
    assert_bearings(outcome.lines)
    assert (len(outcome.lines), outcome.lines[-1]["frequency"]) == (30, 915e6)


def test_every_kind_of_tag_value_is_stepped_over(python):
    serialised = subprocess.run([*python, "-c", SERIALISE], capture_output=True, text=True, check=True).stdout.split()
    listed = b"".join(bytes(8) + b"\x02\x00\x01k" + bytes.fromhex(value) + b"\x01" for value in serialised)
    body = tags.header(9, {})[:11] + len(serialised).to_bytes(8, "little") + listed
    message = tags.parse(memoryview(body + b"samples!"))
    assert (message.offset, bytes(message.payload)) == (9, b"samples!")
    assert [tag.value for tag in message.tags] == [-5, 2**40, 7]
    for length in range(len(body)):
        with pytest.raises(Damaged):
            tags.parse(memoryview(body[:length]))


@pytest.mark.parametrize("vlen", [4, 1], ids=["vectors", "interleaved"])
def test_a_jump_of_rx_time_is_a_counted_gap_and_a_steady_one_is_none(python, vlen):
    address = f"tcp://127.0.0.1:{free_port()}"
    with (
        Child(*python, "-c", OVERFLOW, address, vlen, 1e6),
        hw.open_source(address, array=ARRAY, frame=1000, check_layout=False, **PATIENT) as source,
    ):
        frames = list(islice(source, 150))
    for frame in frames:
        assert np.array_equal(frame.samples, frame.start + np.arange(1000) + 1j * np.arange(4)[:, None])
    assert [(frame.start, frame.lost) for frame in frames if frame.lost or frame.warnings] == [(12_800, 3)]


def test_a_late_tag_that_contradicts_the_rig_is_reported(python):
    address, notices = f"tcp://127.0.0.1:{free_port()}", []
    rig = {"array": ARRAY, "frame": 1000, "sample_rate": 1e6, "frequency": 915e6 + 3}
    with (
        Child(*python, "-c", OVERFLOW, address, 4, 4e6),
        hw.open_source(address, notify=notices.append, **rig, **PATIENT) as source,
    ):
        frames = list(islice(source, 150))
    (notice,) = notices
    assert "sample rate of 4 MHz, and the rig 1 MHz" in notice
    assert {(frame.sample_rate, notice in frame.warnings) for frame in frames} == {(1e6, False), (4e6, True)}
