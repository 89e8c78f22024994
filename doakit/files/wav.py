"""WAV files whose tracks are I/Q pairs or real. SciPy's reader cannot read in blocks what is cut off or of 24 bits."""

import re
import struct
from pathlib import Path

from doakit.errors import InputError
from doakit.files.binary import SampleType, file_size, interleaved, read_bytes
from doakit.files.recording import ChannelCountError, Hints, Recording, Stretch, check_channel_limit, cut_off
from doakit.notices import Notice

_CODES = {(1, 1): "<u1", (1, 2): "<i2", (1, 3): "<i3", (1, 4): "<i4", (3, 4): "<f4", (3, 8): "<f8"}
_EXTENSIBLE = 0xFFFE
_UNKNOWN_SIZES = (0, 0xFFFFFFFF)  # left by a recorder that was stopped, and by RF64


def open_wav(path: Path, hints: Hints) -> Recording:
    chunks, offset, declared = _chunks(path)
    encoding, tracks, rate, _, step, _ = struct.unpack_from("<HHIIHH", chunks[b"fmt "])
    if encoding == _EXTENSIBLE:
        encoding = int.from_bytes(chunks[b"fmt "][24:26], "little")
    code = _CODES.get((encoding, step // max(tracks, 1)))
    if code is None:
        raise InputError(f"{path} is compressed or of an unusual sample size. Save it as plain PCM or float WAV.")
    channels = tracks if hints.real else tracks // 2
    if not hints.real and (tracks % 2 or hints.channels not in (None, channels)):
        wanted = f"{2 * hints.channels} tracks for {hints.channels} channels" if hints.channels else "an even number"
        sound = " For real channels, such as microphones, give --speed 343." * (hints.channels in (None, tracks))
        raise ChannelCountError(
            f"{path} has {tracks} tracks. A channel is two tracks, I then Q, so give {wanted}.{sound}"
        )
    check_channel_limit(channels, path)
    present = file_size(path) - offset
    stale = 0 < declared <= present - step and not _is_chunk(path, offset + declared + declared % 2)
    length = (present if stale else min(present, declared or present)) // step
    # SDR#, HDSDR and SDRuno put the centre frequency after two time stamps.
    frequency = float(int.from_bytes(chunks.get(b"auxi", b"")[32:36], "little")) if _binary_auxi(chunks) else 0.0
    read = interleaved(path, offset, SampleType(code, paired=not hints.real), channels)
    warnings = (cut_off(path, length),) if present < declared or (not declared and present % step) else ()
    if stale:
        warnings = (
            Notice(
                "damaged",
                f"The header of {path} counts {declared // step} samples, but {length} are there. All are used.",
            ),
        )
    stretch = Stretch(length, read, float(rate) or None, 0.0 if hints.real else frequency or None)
    return Recording(channels, (path,), (stretch,), warnings)


def _is_chunk(path: Path, offset: int) -> bool:
    """Whether a chunk or an ID3 tag begins here. If not, the recorder was stopped before it updated the header."""
    left = file_size(path) - offset
    opening = read_bytes(path, offset, min(8, left)).tobytes()
    named = re.fullmatch(rb"[\w ]{4}", opening[:4]) and int.from_bytes(opening[4:], "little") <= left
    return bool(named or opening.startswith((b"ID3", b"TAG")))


def _binary_auxi(chunks: dict[bytes, bytes]) -> bool:
    """Whether the auxi chunk starts with a year. Some programs put XML there."""
    return 1990 <= int.from_bytes(chunks.get(b"auxi", b"")[:2], "little") <= 2200


def _chunks(path: Path) -> tuple[dict[bytes, bytes], int, int]:
    """The start of each chunk before the samples, the samples' offset, and their size in bytes or 0 if unknown."""
    size = file_size(path)
    opening = read_bytes(path, 0, min(12, size)).tobytes()
    chunks: dict[bytes, bytes] = {}
    offset = 12
    while opening[:4] in (b"RIFF", b"RF64", b"BW64") and opening[8:] == b"WAVE" and offset + 8 <= size:
        name, length = struct.unpack("<4sI", read_bytes(path, offset, 8).tobytes())
        offset += 8
        if name == b"data" and len(chunks.get(b"fmt ", b"")) >= 16:
            long_length = int.from_bytes(chunks.get(b"ds64", b"")[8:16], "little")
            return chunks, offset, long_length if length in _UNKNOWN_SIZES else length
        if not name.strip(b"\0"):
            break
        chunks[name] = read_bytes(path, offset, min(length, 64, size - offset)).tobytes()
        offset += length + length % 2
    raise InputError(f"{path} is not a WAV file, or ends before its samples. If it is raw IQ, give --raw.")
