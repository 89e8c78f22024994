"""Raw IQ, WAV and KrakenSDR files, and the cutting of any recording into frames."""

import json
import struct
import wave

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.io import savemat, wavfile

from doakit import Frame
from doakit.errors import InputError
from doakit.files import open_recording, write_recording

pytestmark = pytest.mark.usefixtures("small_blocks")


def parts(samples):
    """(samples, 2 × channels): I0 Q0 I1 Q1 and so on."""
    return samples.T.copy().view(np.float32)


RAW = {
    "cf32": lambda x: x,
    "ci16": lambda x: (x * 32768).astype("<i2"),
    "ci16_be": lambda x: (x * 32768).astype(">i2"),
    "ci8": lambda x: (x * 128).astype("i1"),
}


@pytest.mark.parametrize("kind", RAW)
def test_raw_interleaved_or_one_file_a_channel(saved, samples, whole, kind):
    together = saved(RAW[kind](parts(samples)).tobytes(), "all.bin")
    apart = [saved(RAW[kind](parts(row[None])).tobytes(), f"ch{n}.bin") for n, row in enumerate(samples)]
    assert np.array_equal(whole(together, channels=3, raw=kind), samples)
    assert np.array_equal(whole(apart, raw=kind), samples)


def test_an_rtl_sdr_file_has_no_offset(saved, whole):
    assert whole(saved([0, 255, 127, 128], "a.cu8"), channels=2).ravel() * 128 == pytest.approx(
        [-127.5 + 127.5j, -0.5 + 0.5j]
    )


def test_int16_16384_is_one_half_through_every_path(tmp_path, saved):
    counts = np.full((8, 4), 16384, "<i2")
    saved(counts.tobytes(), "a.sigmf-data")
    wavfile.write(tmp_path / "a.wav", 48000, counts)
    np.save(tmp_path / "a.npy", counts)
    savemat(tmp_path / "a.mat", {"x": counts})
    meta = {"global": {"core:datatype": "ci16_le", "core:num_channels": 2}}
    paths = [saved(json.dumps(meta), "a.sigmf-meta"), saved(counts.tobytes(), "a.ci16")]
    for path in [*paths, *(tmp_path / name for name in ("a.wav", "a.npy", "a.mat"))]:
        recording = open_recording(path, channels=2, pairs="re-im")
        for frames in (recording.frames(), recording.frames(3), recording.blocks()):
            assert {value for frame in frames for value in frame.samples.ravel().tolist()} == {0.5 + 0.5j}


def test_raw_files_that_leave_a_doubt_name_the_option(saved, samples):
    noise = np.random.default_rng(0).normal(0, 300, 600).astype("<i2").tobytes()
    with pytest.raises(InputError, match="--raw"):
        open_recording(saved(noise, "a.bin"), channels=3)
    with pytest.raises(InputError, match="does not look like cf32"):
        open_recording(saved(noise, "a.cf32"), channels=3)
    with pytest.raises(InputError, match="how many channels"):
        open_recording(saved(noise, "a.ci16"))


def test_a_cut_off_file_yields_its_whole_frames_and_a_warning(saved, samples):
    recording = open_recording(saved(parts(samples).tobytes()[:-5], "a.cf32"), channels=3)
    assert recording.warnings[0].kind == "cut-off"
    frames = list(recording.frames(10))
    assert [frame.start for frame in frames] == [0, 10, 20]
    assert np.array_equal(np.hstack([frame.samples for frame in frames]), samples[:, :30])
    with pytest.raises(InputError, match="from 1 to 39"):
        recording.frames(40)


def test_channel_files_of_unequal_length_or_doubtful_order_warn(saved, samples):
    paths = [saved(samples[0].tobytes(), "ch10.cf32"), saved(samples[1, :30].tobytes(), "ch2.cf32")]
    recording = open_recording(paths)
    assert recording.length == 30
    assert ["10 before 2" in recording.warnings[0], "ch2.cf32 is shorter" in recording.warnings[1]] == [True, True]


def test_samples_of_nan_are_left_out_and_named(saved, samples):
    samples[1, 10:21] = np.nan
    frames = list(open_recording(saved(parts(samples).tobytes(), "a.cf32"), channels=3).frames(10))
    assert [(frame.start, frame.length, frame.lost) for frame in frames] == [(0, 10, 0), (20, 9, 1), (30, 10, 0)]
    assert "sample 10, in channel 1" in frames[1].warnings[0]


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "f4", "f8"])
def test_wav_of_pairs(tmp_path, samples, whole, dtype):
    scale = 1 if dtype[0] == "f" else 2.0 ** (8 * int(dtype[1]) - 1)
    wavfile.write(tmp_path / "a.wav", 250000, ((parts(samples) + (dtype == "u1")) * scale).astype(dtype))
    assert np.array_equal(whole(tmp_path / "a.wav"), samples)
    assert open_recording(tmp_path / "a.wav").sample_rate == 250000


def test_wav_of_24_bits_cut_off(tmp_path, samples, whole):
    path = tmp_path / "a.wav"
    with wave.open(str(path), "wb") as file:
        file.setparams((6, 3, 48000, 0, "NONE", ""))
        file.writeframes(b"".join(int(x * 2**23).to_bytes(3, "little", signed=True) for x in parts(samples).ravel()))
    path.write_bytes(path.read_bytes()[:-18])
    assert np.array_equal(whole(path), samples[:, :39])
    assert "cut off" in open_recording(path).warnings[0]


def test_wav_from_a_stopped_recorder_with_its_frequency(saved, samples):
    fmt = b"fmt " + struct.pack("<IHHIIHH", 16, 3, 6, 48000, 48000 * 24, 24, 32)
    auxi = b"auxi" + struct.pack("<IH30xI", 36, 2024, 433_920_000)
    recording = open_recording(
        saved(b"RIFF\0\0\0\0WAVE" + fmt + auxi + b"data\0\0\0\0" + parts(samples).tobytes(), "a.wav")
    )
    assert (recording.length, recording.frequency) == (40, 433.92e6)


def test_wav_of_real_tracks_is_not_taken_for_pairs(tmp_path):
    wavfile.write(tmp_path / "a.wav", 48000, np.ones((10, 4), "i2"))
    with pytest.raises(InputError, match="8 tracks for 4 channels"):
        open_recording(tmp_path / "a.wav", channels=4)


def kraken_frame(samples, index, kind=0, synchronised=1, overdrive=0):
    """Built from the fields' byte offsets, independently of the reader's layout."""
    header = bytearray(1024)
    fields = {0: 0x2BF7B95A, 4: kind, 28: len(samples), 40: 433_920_000, 56: 2_400_000, 64: samples.shape[1]}
    for offset, value in (fields | {84: index, 96: 3, 100: 32, 104: overdrive, 236: 1, 240: synchronised}).items():
        struct.pack_into("<I", header, offset, value)
    return bytes(header) + samples.tobytes()


def test_iqf_trusts_its_header_over_its_size(saved, samples, whole):
    path = saved(kraken_frame(samples, 7, overdrive=0b100) + bytes(262144), "a.iqf")
    recording = open_recording(path)
    assert (recording.frequency, recording.sample_rate, recording.warnings) == (433.92e6, 2.4e6, ())
    assert "channel 2" in next(recording.frames()).warnings[0]
    assert np.array_equal(whole(path), samples)


def test_iqf_keeps_only_whole_synchronised_data(saved, samples):
    frames = [kraken_frame(samples, 0, kind=3), kraken_frame(samples, 1), kraken_frame(samples, 2)]
    later = [kraken_frame(samples, 3, synchronised=0), kraken_frame(samples, 4), kraken_frame(samples, 5)[:-9]]
    recording = open_recording([saved(b"".join(frames), "a.iqf"), saved(bytes(100).join(later), "b.iqf")])
    assert [(frame.start, frame.length, frame.lost) for frame in recording.frames()] == [(0, 80, 0), (120, 40, 1)]
    assert ["cut off" in recording.warnings[0], "2 of 6 frames" in recording.warnings[1]] == [True, True]
    with pytest.raises(InputError, match="no synchronised data"):
        open_recording(saved(frames[0], "c.iqf"))


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.mat", "a.wav", "a.iqf", "a.sigmf", "a.sigmf-meta", "a.csv"])
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(where=st.floats(0, 1), byte=st.none() | st.integers(0, 255))
def test_a_damaged_file_opens_or_gives_our_own_error(tmp_path, samples, name, where, byte):
    path = tmp_path / name
    writers = {
        ".npz": lambda: np.savez(path, x=samples),
        ".mat": lambda: savemat(path, {"x": samples}, do_compression=True),
        ".wav": lambda: wavfile.write(path, 48000, parts(samples)),
        ".iqf": lambda: path.write_bytes(kraken_frame(samples, 0)),
        ".csv": lambda: np.savetxt(path, samples.T, "%.3f", ","),
    }
    writers.get(path.suffix, lambda: write_recording(path, [Frame(samples, 1e6, 1e9)]))()
    data = path.read_bytes()
    at = int(where**3 * (len(data) - 1))
    path.write_bytes(data[:at] + (b"" if byte is None else bytes([byte]) + data[at + 1 :]))
    try:
        frames = list(open_recording(path, channels=3).blocks())
    except InputError as error:
        assert name in str(error) or "usable" in str(error)  # noqa: PT017
    else:
        assert {frame.channels for frame in frames} == {3}


def test_a_chunk_after_the_samples_is_not_taken_for_more_of_them(tmp_path, samples):
    path = tmp_path / "a.wav"
    wavfile.write(path, 48000, parts(samples))
    path.write_bytes(path.read_bytes() + b"LIST" + struct.pack("<I", 100) + bytes(100))
    recording = open_recording(path)
    assert (recording.length, recording.warnings) == (40, ())
