"""The header that GNU Radio's ZeroMQ sinks put before the samples when Pass Tags is on."""

import struct
from collections.abc import Mapping
from typing import NamedTuple

from doakit.hw.wire import Damaged

_HEADER = struct.Struct("<HBQQ")
_MAGIC, _VERSION = 0x5FF0, 1
_MAX_TAGS = 2**20

_FALSE, _SYMBOL, _DOUBLE, _UNIFORM_VECTOR = 0x01, 0x02, 0x04, 0x0A
_NUMBERS = {0x03: struct.Struct(">i"), 0x04: struct.Struct(">d"), 0x0B: struct.Struct(">Q"), 0x0D: struct.Struct(">q")}
_PLAIN_SIZES = {0x00: 0, 0x01: 0, 0x05: 16, 0x06: 0}  # true, false, complex, nil
_PAIRS, _SEQUENCES = (0x07, 0x09), (0x08, 0x0C)
_TUPLE_OF_TWO = struct.pack(">BI", 0x0C, 2)
_ELEMENT_SIZES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)  # u8, s8, u16 ... s64, f32, f64, c32, c64


class Tag(NamedTuple):
    item: int
    key: str
    value: float
    fraction: float = 0.0  # a time has whole seconds for its value, and the rest here


class Message(NamedTuple):
    """`offset` counts items, which are vectors or single samples. Only tags that hold a number or a time are kept."""

    offset: int
    tags: list[Tag]
    payload: memoryview


def recognises(body: memoryview) -> bool:
    if len(body) < _HEADER.size:
        return False
    magic, version, _, count = _HEADER.unpack_from(body)
    return (magic, version) == (_MAGIC, _VERSION) and count <= _MAX_TAGS


def parse(body: memoryview) -> Message:
    if not recognises(body):
        raise Damaged(f"A message of {len(body):,} bytes is truncated or lacks GNU Radio's tag header.")
    _, _, offset, count = _HEADER.unpack_from(body)
    at, tags = _HEADER.size, []
    try:
        for _ in range(count):
            (item,) = struct.unpack_from("<Q", body, at)
            key, at = _read_pmt(body, at + 8)
            time = _read_time(body, at) if key == "rx_time" else None
            value, at = _read_pmt(body, at)
            _, at = _read_pmt(body, at)
            if isinstance(key, str) and isinstance(value, float):
                tags.append(Tag(item, key, value))
            elif time is not None:
                tags.append(Tag(item, "rx_time", *time))
    except (struct.error, IndexError):
        raise Damaged("A message is truncated within its tags, or has a tag of an unknown type.") from None
    return Message(offset, tags, body[at:])


def header(offset: int, tags: Mapping[str, float]) -> bytes:
    """The header of a message whose first item bears the given tags."""
    parts = [_HEADER.pack(_MAGIC, _VERSION, offset, len(tags))]
    for key, value in tags.items():
        parts += [struct.pack("<Q", offset), struct.pack(">BH", _SYMBOL, len(key)), key.encode("ascii")]
        parts.append(struct.pack(">BdB", _DOUBLE, value, _FALSE))
    return b"".join(parts)


def _read_time(body: memoryview, at: int) -> tuple[float, float] | None:
    """UHD's form of a time: a tuple of whole seconds and their fraction."""
    if body[at : at + len(_TUPLE_OF_TWO)] != _TUPLE_OF_TWO:
        return None
    seconds, at = _read_pmt(body, at + len(_TUPLE_OF_TWO))
    fraction, _ = _read_pmt(body, at)
    return (seconds, fraction) if isinstance(seconds, float) and isinstance(fraction, float) else None


def _read_pmt(body: memoryview, at: int) -> tuple[str | float | None, int]:
    """A serialised PMT's value if it is a symbol or a number, and where it ends. Containers are stepped over."""
    value: str | float | None = None
    pending, read = 1, 0
    while pending:
        kind, at, pending, read = body[at], at + 1, pending - 1, read + 1
        value = None
        if kind in _NUMBERS:
            value, at = float(_NUMBERS[kind].unpack_from(body, at)[0]), at + _NUMBERS[kind].size
        elif kind == _SYMBOL:
            end = at + 2 + struct.unpack_from(">H", body, at)[0]
            value, at = bytes(body[at + 2 : end]).decode(errors="replace"), end
        elif kind in _PLAIN_SIZES:
            at += _PLAIN_SIZES[kind]
        elif kind in _PAIRS:
            pending += 2
        elif kind in _SEQUENCES:
            pending, at = pending + struct.unpack_from(">I", body, at)[0], at + 4
        elif kind == _UNIFORM_VECTOR:
            subtype, count, padding = struct.unpack_from(">BIB", body, at)
            at += 6 + padding + count * _ELEMENT_SIZES[subtype]
        else:
            raise IndexError(kind)
    if at > len(body):
        raise IndexError(at)
    return (value if read == 1 else None), at
