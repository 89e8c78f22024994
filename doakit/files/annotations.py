"""Signals as SigMF annotations, which viewers draw on the spectrogram."""

import json
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from doakit.errors import InputError
from doakit.files.atomic import write_text
from doakit.files.recording import Recording
from doakit.files.sigmf_reader import META
from doakit.files.text import json_ready, read_json

_GENERATOR = "doakit signals"
_EXTENSION = {"name": "doakit", "version": "1.0.0", "optional": True}

Places = list[tuple[int, int]]  # of each capture: its position in the stream, and in the file


def own_metadata(recording: Recording | None) -> Path | None:
    """The metadata file of a recording that is one plain SigMF pair."""
    found = [path for path in recording.files if path.name.endswith(META)] if recording else []
    return found[0] if len(found) == 1 else None


def holds_only_annotations(path: Path) -> bool:
    """Whether a file is one that `write_annotations` made."""
    try:
        top = read_json(path)["global"]
        return bool(top["core:metadata_only"] and top["core:recorder"].startswith(_GENERATOR))
    except (InputError, KeyError, TypeError, AttributeError):
        return False


def write_annotations(path: Path, records: Iterable[Mapping[str, Any]], recording: Recording | None) -> None:
    """Into the recording's own metadata, in place of those of an earlier run; or else as a file of metadata only.

    Each record is a reading's JSON object with its `sample_rate`, and its `centre` frequency.
    """
    original = own_metadata(recording)
    document = read_json(original) if original else {"global": {}, "captures": []}
    places, found = _places(document, recording), list[dict[str, Any]]()
    for record in records:
        if "signals" not in record:
            raise InputError(f"{path} would hold the signals as annotations. Give --signals, or choose a band.")
        found += _annotations(json_ready(record), places)
        if original is None:
            _describe(document, record)
    top = document["global"]
    if original is None or not (path.exists() and path.samefile(original)):
        top |= {"core:metadata_only": True, "core:recorder": _GENERATOR}
        top.pop("core:dataset", None)
    if not any(extension.get("name") == "doakit" for extension in top.setdefault("core:extensions", [])):
        top["core:extensions"].append(_EXTENSION)
    kept = [entry for entry in document.get("annotations") or () if entry.get("core:generator") != _GENERATOR]
    document["annotations"] = sorted(kept + found, key=lambda entry: entry.get("core:sample_start", 0))
    write_text(path, json.dumps(document, indent=2) + "\n")


def _places(document: Mapping[str, Any], recording: Recording | None) -> Places:
    """The two differ after a gap. A source numbers its samples from the first that it reads, and never goes back."""
    firsts, stream, before = dict[int, list[int]](), 0, None
    for capture in sorted(document.get("captures") or (), key=lambda capture: capture.get("core:sample_start", 0)):
        first = int(capture.get("core:sample_start", 0))
        stream = int(capture.get("core:global_index", stream + first - (first if before is None else before)))
        firsts.setdefault(stream, []).append(before := first)
    if recording is None or not firsts:
        return [(0, 0)]
    places, end, shift = Places(), 0, -recording.stretches[0].start
    for stretch in recording.stretches:
        shift += (end + 1 - stretch.start - shift) * (stretch.start + shift < end)
        if firsts.get(stretch.start):
            places.append((stretch.start + shift, firsts[stretch.start].pop(0)))
        end = stretch.start + shift + stretch.length
    return places or [(0, 0)]


def _annotations(record: Mapping[str, Any], places: Places) -> Iterator[dict[str, Any]]:
    def in_file(position: int) -> int:
        stream, file = places[max(bisect_right(places, position, key=lambda place: place[0]) - 1, 0)]
        return file + max(position - stream, 0)

    for signal in record["signals"]:
        if signal["azimuth"]:
            middle = signal["offset"] if signal["frequency"] is None else signal["frequency"]
            begin, end = (record["start"] + round(signal[edge] * record["sample_rate"]) for edge in ("begin", "end"))
            yield {
                "core:sample_start": in_file(begin),
                "core:sample_count": max(in_file(end - 1) + 1 - in_file(begin), 1),
                "core:freq_lower_edge": middle - signal["bandwidth"] / 2,
                "core:freq_upper_edge": middle + signal["bandwidth"] / 2,
                "core:label": ", ".join(f"{azimuth:.1f} deg" for azimuth in signal["azimuth"]),
                "core:generator": _GENERATOR,
                **({"core:comment": " ".join(signal["warnings"])} if signal["warnings"] else {}),
                **{f"doakit:{key}": signal[key] for key in ("azimuth", "elevation", "std", "snr")},
            }


def _describe(document: dict[str, Any], record: Mapping[str, Any]) -> None:
    """What SigMF asks to know of a source that has no metadata of its own."""
    top = {"core:datatype": "cf32_le", "core:version": "1.2.0", "core:sample_rate": record["sample_rate"]}
    document["global"] = top | {"core:num_channels": len(record["levels"])}
    tuning = {} if record["centre"] is None else {"core:frequency": record["centre"]}
    if not document["captures"] or document["captures"][-1].get("core:frequency") != record["centre"]:
        document["captures"].append({"core:sample_start": record["start"], **tuning})
