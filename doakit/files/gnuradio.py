"""Files from GNU Radio's File Meta Sink: segments of samples, each with a header before it or in NAME.hdr."""

import re
import struct
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from doakit.errors import InputError
from doakit.files.binary import SampleType, file_size, interleaved, read_bytes
from doakit.files.recording import Hints, Recording, Stretch, check_channel_limit, cut_off, joined, on_the_clock

_FIXED_BYTES = 149  # of a header, before the tags that a flowgraph adds
_CODES = {0: "<i1", 1: "<i2", 2: "<i4", 3: "<i4", 4: "<i8", 5: "<f4", 6: "<f8"}
_CLOCK_STEP = 1e-6  # seconds: the block adds up its time stamps in floating point
# A header is a serialised PMT dictionary: pairs (7) of a symbol (2) and a value that starts with its type.
_ENTRY = re.compile(rb"\x07\x02\x00[\x01-\x40](\w+)(?=([\x00-\x0d].{0,22}))", re.S)
_VALUES = {3: ">xi", 4: ">xd", 11: ">xQ", 12: ">6xQxd", 13: ">xq"}  # 12 is the tuple of seconds and their fraction


def has_headers(path: Path) -> bool:
    source = _detached(path) or path
    return bool(_header(source, 0))


def _detached(path: Path) -> Path | None:
    beside = Path(f"{path}.hdr")
    return beside if beside.is_file() else None


def _header(path: Path, offset: int) -> dict[str, Any]:
    """The numbers in the header that begins here; none if there is no header."""

    def entries(count: int) -> dict[str, Any]:
        data = read_bytes(path, offset, min(count, file_size(path) - offset)).tobytes()
        found = {key.decode(): value.ljust(23, b"\0") for key, value in _ENTRY.findall(data)}
        return {
            key: sum(struct.unpack_from(_VALUES[v[0]], v)) if v[0] in _VALUES else v[0] == 0 for key, v in found.items()
        }

    fixed = entries(_FIXED_BYTES)
    whole = {"strt", "bytes", "size", "type", "cplx", "rx_rate", "rx_time"} <= fixed.keys()
    return entries(fixed["strt"]) | fixed if whole and fixed["strt"] >= _FIXED_BYTES else {}


def _segments(path: Path) -> Iterator[tuple[dict[str, Any], int, int]]:
    """Each header, and where its samples begin and should end."""
    headers, at, offset = _detached(path) or path, 0, 0
    while at < file_size(headers) and (header := _header(headers, at)):
        at += header["strt"]
        offset = at if headers == path else offset
        end = offset + header["bytes"]
        at = end if headers == path else at
        if not header["bytes"] and (at >= file_size(headers) or not _header(headers, at)):
            end = max(offset, file_size(path))  # the flowgraph was stopped before it wrote the last length
        yield header, offset, end
        offset = end


def open_meta(path: Path, hints: Hints) -> Recording:
    """The channels are the items of a vector, or else they take turns in one stream."""
    segments = list(_segments(path))
    first = segments[0][0]
    kind = SampleType(_CODES.get(first["type"], "<f4"), bool(first["cplx"]))
    channels, rest = divmod(first["size"], kind.size)
    if rest or first["type"] not in _CODES or any(header["size"] != first["size"] for header, _, _ in segments):
        raise InputError(
            f"{path}: the item size of {first['size']} bytes does not fit the type in its header. Record again."
        )
    check_channel_limit(channels, path)
    stretches, start, frequency = [], 0, None
    for header, offset, end in segments:
        length = max(0, min(end, file_size(path)) - offset) // first["size"]
        frequency, rate = float(header.get("rx_freq", 0)) or frequency, float(header["rx_rate"]) or None
        read = interleaved(path, offset, kind, channels)
        stretches.append(Stretch(length, read, rate, frequency, start=start, began=header["rx_time"]))
        start += length
    warnings = (cut_off(path, start),) if segments[-1][2] != file_size(path) else ()
    files = tuple(filter(None, (path, _detached(path))))
    recording = Recording(channels, files, joined(on_the_clock(stretches, _CLOCK_STEP)), warnings)
    return _taking_turns(recording, hints.channels) if channels == 1 and hints.channels not in (None, 1) else recording


def _taking_turns(recording: Recording, channels: Any) -> Recording:
    path = recording.files[0]
    if len(recording.stretches) != 1:
        raise InputError(
            f"{path} is one stream with gaps, which may have mixed up the channels. Record them as a vector."
        )
    whole = recording.stretches[0]

    def read(first: int, count: int) -> Any:
        return whole.read(first * channels, count * channels).reshape(count, channels).T

    stretch = replace(whole, length=whole.length // channels, read=read, sample_rate=None)
    note = f"{path} holds one stream, which is read as {channels} channels in turn. Its sample rate is not used."
    return replace(recording, channels=channels, stretches=(stretch,)).remarked(notes=[note])
