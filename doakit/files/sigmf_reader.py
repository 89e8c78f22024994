"""SigMF recordings, collections and archives, with the geometry of the spatial extension.

The sigmf package maps whole files, refuses those that are cut off, and does not stack a collection's channels.
"""

import hashlib
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import chain, repeat
from pathlib import Path
from typing import Any

import numpy as np

from doakit.array import Array
from doakit.errors import InputError
from doakit.files.archives import Member, Members, archive_members, folder_members
from doakit.files.binary import SampleType, interleaved
from doakit.files.provenance import Provenance, Recorded
from doakit.files.recording import Hints, Reader, Recording, Stretch, check_channel_limit, cut_off, side_by_side
from doakit.files.responses import array_from_document
from doakit.files.sigmf_captures import attitude_of, by_captures, time_of
from doakit.files.text import check_format
from doakit.files.units import parse_frequency
from doakit.notices import Notice

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")

_MOST_BYTES_HASHED = 64 * 2**20


@dataclass(frozen=True, eq=False)
class _Stream:
    """One file's channels, their place in the array, its metadata, and the points and capture at each start."""

    recording: Recording
    index: int | None
    document: dict[str, Any]
    points: dict[int, list[Any]]
    captures: dict[int, dict[str, Any]]


def open_sigmf(paths: list[Path], hints: Hints) -> Recording:
    """One recording, collection or archive, or several recordings that are the channels of one array."""
    path = paths[0]
    if path.name.lower().endswith(ARCHIVES):
        if len(paths) > 1:
            return side_by_side([open_sigmf([path], hints) for path in paths])
        members, names = archive_members(path)
        collections = [name for name in names if name.endswith(COLLECTION)]
        names = collections or [name for name in names if name.endswith(META)]
        if len(names) != 1:
            held = "collections" if collections else "recordings and no collection"
            raise InputError(f"{path} holds {len(names)} {held}. Unpack it and name the files.")
    else:
        members = folder_members
        names = list(dict.fromkeys(str(path.with_suffix(META) if path.suffix == DATA else path) for path in paths))
    collection: Mapping[str, Any] = {}
    files: tuple[Path, ...] = ()
    if names[0].endswith(COLLECTION):
        listing = members(names[0])
        with _metadata(listing):
            collection, files = listing.json()["collection"], (listing.path,)
            streams = [entry["name"] if isinstance(entry, dict) else entry[0] for entry in collection["core:streams"]]
            names = [_stream_name(members, Path(names[0]).parent, stream.removesuffix(META)) for stream in streams]
        if not names:
            raise InputError(f"{listing.name} lists no recordings. Name them under core:streams.")
    recording = _together([_stream(members, name) for name in names], collection, path, hints)
    return replace(recording, files=tuple(dict.fromkeys((path, *files, *recording.files))))


def _stream_name(members: Members, folder: Path, stream: str) -> str:
    """A collection's recording lies beside it, or in a folder of its own name."""
    nested = str(folder / stream / (Path(stream).name + META))
    with suppress(InputError):
        members(nested)
        return nested
    return str(folder / (stream + META))


@contextmanager
def _metadata(member: Member | Path) -> Iterator[None]:
    """Report metadata of the wrong form against its file."""
    try:
        yield
    except KeyError as error:
        raise InputError(f"{member.name} lacks {error}, which SigMF requires. Add it.") from None
    except InputError as error:
        raise InputError(str(error) if member.name in str(error) else f"{member.name}: {error}") from None
    except (TypeError, ValueError, AttributeError, IndexError) as error:
        raise InputError(
            f"{member.name} is not valid SigMF metadata ({error}). Check it with sigmf_validate."
        ) from None


def _stream(members: Members, name: str) -> _Stream:
    meta = members(name)
    with _metadata(meta):
        document = meta.json()
        top = document["global"]
        check_format(top, meta.name, key="doakit:format")
        kind, channels = SampleType.named(top["core:datatype"]), _whole(top, "core:num_channels", 1)
        check_channel_limit(channels, meta.path)
        if top.get("core:metadata_only") is True:
            raise InputError("It is metadata only. Give a recording that has its samples.")
        dataset = top.get("core:dataset")
        data = members(str(Path(name).parent / dataset) if dataset else str(Path(name).with_suffix(DATA)))
        captures = sorted(document.get("captures") or [{}], key=lambda entry: _whole(entry, "core:sample_start"))
        firsts = [_whole(capture, "core:sample_start") for capture in captures]
        base = _whole(top, "core:offset")
        firsts = [0, *(first - base * (firsts[0] >= base) for first in firsts[1:])]
        step, rate = kind.size * channels, _hertz(top, "core:sample_rate")
        end = data.offset + data.size - _whole(top, "core:trailing_bytes")
        offset, start, frequency, points, array = data.offset, 0, None, _points(top), None
        stretches, listed, by_start, cut, attitude = [], {}, {}, False, attitude_of(top)
        for capture, first, following in zip(captures, firsts, [*firsts[1:], math.inf], strict=True):
            offset += _whole(capture, "core:header_bytes")
            length = int(max(0, min(following - first, (end - offset) // step)))
            cut |= offset > end
            start = _whole(capture, "core:global_index", start)
            frequency, points = _hertz(capture, "core:frequency") or frequency, _points(capture) or points
            if "doakit:array" in capture:
                array = array_from_document(capture["doakit:array"]) if capture["doakit:array"] else None
            if "doakit:wavelengths" in capture and (array is None or array.ideal):
                array = Array(capture["doakit:wavelengths"])
            read = _turned(interleaved(data.path, offset, kind, channels), capture.get("spatial:phase_offset"))
            lost, listed[start], by_start[start] = _whole(capture, "doakit:lost"), points, capture
            attitude = attitude_of(capture, attitude)
            stretch = Stretch(length, _keeping(read, data), rate, frequency, array, start, lost)
            stretches.append(replace(stretch, attitude=attitude, began=time_of(capture)))
            offset, start = offset + length * step, start + length
        total = sum(stretch.length for stretch in stretches)
        cut |= offset < end or total < max(firsts[-1], _whole(top, "doakit:length"))
        warnings = (cut_off(Path(data.name), total),) if cut else _hash_warnings(data, top.get("core:sha512"))
        warnings += tuple(
            map(
                Recorded,
                chain(top.get("doakit:warning_kinds", ()), repeat("recorded")),
                top.get("doakit:warnings") or (),
            )
        )
        provenance = Provenance.from_sigmf(top, channels)
        frame_length = _whole(top, "doakit:frame_length") or None
        index = _whole(top, "spatial:channel_index") if "spatial:channel_index" in top else None
    filled = tuple(stretch for stretch in stretches if stretch.length)
    recording = Recording(channels, (meta.path, data.path), filled, warnings, (), frame_length, provenance=provenance)
    return _Stream(recording, index, document, listed, by_start)


def _together(streams: list[_Stream], collection: Mapping[str, Any], path: Path, hints: Hints) -> Recording:
    """The streams as one recording, each stretch with the array at its own frequency."""
    if len({stream.index for stream in streams} - {None}) == len(streams):
        streams = sorted(streams, key=lambda stream: stream.index or 0)
    parts = [stream.recording for stream in streams]
    recording = parts[0] if len(parts) == 1 else side_by_side(parts)
    stretches, warnings = [], dict.fromkeys(recording.warnings)
    for stretch in recording.stretches:
        with _metadata(path):
            listed = [stream.points.get(stretch.start, []) for stream in streams]
            own = [point for points in listed for point in points]  # each stream may list only its own elements
            choices = [points for points in (*listed, own, _points(collection)) if points]
            points = next((points for points in choices if len(points) == recording.channels), None)
        array, frequency = stretch.array, hints.frequency or stretch.frequency
        if points and frequency and None not in points:
            try:
                whole = array is not None and not array.ideal and len(array) == recording.channels
                array = array.at_frequency(frequency) if array and whole else Array.from_metres(points, frequency)
            except InputError as error:
                array = array if array is None or array.ideal else None
                warnings[Notice("ignored", f"The geometry in {path} is not used. {error}")] = None
        elif choices:
            reason = "needs --frequency to go with it" if points and None not in points else "is incomplete"
            warnings[Notice("ignored", f"The geometry in {path} {reason}, so it is not used.")] = None
        stretches.append(replace(stretch, array=array, sample_rate=hints.sample_rate or stretch.sample_rate))
    captures = [[stream.captures[stretch.start] for stream in streams] for stretch in stretches]
    recording = replace(recording, stretches=tuple(stretches), warnings=tuple(warnings))
    with _metadata(path):
        return by_captures(recording, captures, [stream.document for stream in streams], hints.captures)


def _whole(section: Mapping[str, Any], key: str, default: int = 0) -> int:
    value = section.get(key)
    if value is None:
        return default
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < 2**63 or value % 1:
        raise InputError(f"{key} must be a whole number; got {value!r}.")
    return int(value)


def _hertz(section: Mapping[str, Any], key: str) -> float | None:
    try:
        hertz = parse_frequency(section.get(key) or 0)
    except InputError:
        raise InputError(f"{key} must be a number of Hz; got {section[key]!r}.") from None
    return hertz if hertz > 0 else None


def _points(section: Mapping[str, Any]) -> list[Any]:
    """Each element's [x, y, z] in metres, or None where it is unknown."""
    elements = section.get("spatial:element_geometry") or section.get("element_geometry") or []
    return [element.get("point") if isinstance(element, dict) else element for element in elements]


def _turned(read: Reader, degrees: float | None) -> Reader:
    if not degrees:
        return read
    turn = complex(np.exp(-1j * np.radians(float(degrees))))
    return lambda first, count: read(first, count) * turn


def _keeping(read: Reader, member: Member) -> Reader:
    """The same reader, which keeps an unpacked file from being deleted while it lives."""
    read.__dict__["member"] = member
    return read


def _hash_warnings(data: Member, stated: str | None) -> tuple[str, ...]:
    if stated and data.size <= _MOST_BYTES_HASHED and hashlib.sha512(data.content()).hexdigest() != stated.lower():
        return (Notice("damaged", f"{data.name} does not match its checksum: it is cut off or has been changed."),)
    return ()
