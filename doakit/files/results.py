"""Estimates as CSV or JSON lines, written as they come."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from pathlib import Path
from typing import Any

from doakit.errors import InputError
from doakit.files.atomic import replacing
from doakit.files.tables import write_csv
from doakit.files.text import json_line, json_ready, reading

_OF_FRAME = {"frame": "frame", "start": "start", "time": "time_s", "frequency": "frequency_hz"}
_OF_SOURCE = {name: f"{name}_deg" for name in ("azimuth", "std", "elevation", "elevation_std")} | {"power": "power"}
_HEADER = [*_OF_FRAME.values(), "source", *_OF_SOURCE.values(), "aliases_deg", "warnings"]
_OF_STATION = ["station", "latitude_deg", "longitude_deg", "heading_deg", "bearing_deg"]
_OF_SIGNAL = {"offset": "offset_hz", "bandwidth": "bandwidth_hz", "begin": "begin_s", "end": "end_s", "snr": "snr_db"}


def holds_results(path: Path) -> bool:
    """Whether a file is empty, or begins as those of `write_results` do."""
    with reading(path), path.open("rb") as file:
        opening = file.read(200).decode("utf-8-sig", "replace")
    return not opening or opening.startswith((",".join(_HEADER), '{"frame": 0, "start": '))


def write_results(path: Path, records: Iterable[Mapping[str, Any]]) -> None:
    """One JSON object a frame, or one CSV row a source, by the suffix. The file appears whole or not at all."""
    suffix = path.suffix.lower()
    if suffix == ".csv":
        first = list(islice(records := iter(records), 1))
        placed = any(record.get("station") is not None for record in first)
        of_signal = ["signal", *_OF_SIGNAL.values()] * any("signals" in record for record in first)
        rows = (row for record in chain(first, records) for row in _all_rows(json_ready(record), placed))
        write_csv(path, _HEADER + _OF_STATION * placed + of_signal, rows)
    elif suffix in (".jsonl", ".ndjson", ".json"):
        with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            file.writelines(json_line(record) + "\n" for record in records)
    else:
        raise InputError(f"Cannot tell which format to write {path} in. End its name in .csv or .jsonl.")


def _all_rows(record: Mapping[str, Any], placed: bool) -> Iterator[list[Any]]:
    """The rows of a signal have its own frequency and further columns, and lack the warnings of other signals."""
    if not (signals := record.get("signals")):
        yield from (row + [None] * (len(_OF_SIGNAL) + 1) * (signals is not None) for row in _rows(record, placed))
        return
    of_signals = {text for signal in signals for text in signal["warnings"]}
    general = [text for text in record["warnings"] if text not in of_signals]
    for number, signal in enumerate(signals):
        own = {**record, **signal, "warnings": general + signal["warnings"]}
        yield from ([*row, number, *(signal[key] for key in _OF_SIGNAL)] for row in _rows(own, placed))


def _rows(record: Mapping[str, Any], placed: bool) -> Iterator[list[Any]]:
    """A frame with no source keeps a row, so that its absence and its warnings show."""
    frame, warnings = [record[key] for key in _OF_FRAME], " ".join(record["warnings"])
    station = [record.get(key) for key in ("station", "latitude", "longitude", "heading")] * placed
    for source, aliases in enumerate(record["aliases"]):
        values = [record[key][source] for key in _OF_SOURCE]
        bearing = [record["bearing"] and record["bearing"][source]] if placed else []
        yield [*frame, source, *values, str([round(alias, 3) for alias in aliases]), warnings, *station, *bearing]
    if not record["azimuth"]:
        yield [*frame, *[None] * (len(_OF_SOURCE) + 2), warnings, *station, *[None] * placed]
