"""Writing multichannel SigMF that stays readable however the program ends."""

import json
import os
from contextlib import suppress
from datetime import UTC, datetime
from io import FileIO
from pathlib import Path
from typing import Any, Self

import numpy as np

from doakit.errors import InputError
from doakit.files.atomic import write_text
from doakit.files.provenance import Provenance, Recorded
from doakit.files.recording import as_frame
from doakit.files.responses import array_document
from doakit.files.sigmf_track import has_moved, pose_fields
from doakit.frame import Frame
from doakit.notices import Notice, gist, kind_of
from doakit.pose import Pose

_ENDING = "\n]}\n"
_MOST_WARNINGS = 20


def sigmf_paths(path: str | Path) -> tuple[Path, Path]:
    """The metadata and data files of a recording named by either, or by their common stem."""
    stem = str(path).removesuffix(".sigmf-meta").removesuffix(".sigmf-data").removesuffix(".sigmf")
    return Path(f"{stem}.sigmf-meta"), Path(f"{stem}.sigmf-data")


class SigmfWriter:
    """Appends frames to NAME.sigmf-data as interleaved cf32, and describes them in NAME.sigmf-meta.

    Geometry, retunes, turns, gaps, the `provenance` and one warning of each kind are kept. The files appear with the
    first frame, and after each `write` they are a whole recording, so killing the program or filling the disk loses
    nothing that was written. Use it as a context manager.

    Attributes:
        path: The metadata file.
        length: Samples per channel written so far.
    """

    def __init__(self, path: str | Path, *, provenance: Provenance | None = None) -> None:
        self.path, self._data_path = sigmf_paths(path)
        self.length = 0
        self._data: FileIO | None = None
        self._global: dict[str, Any] = {}
        self._captures: list[dict[str, Any]] = []
        self._tuning: dict[str, Any] = {}
        self._response: object = None  # the fingerprint of the last array, unless it was ideal
        self._next_start = 0
        self._pose: Pose | None = None
        self._provenance = provenance or Provenance()
        self._warnings: dict[str, str] = {}
        if not self.path.parent.is_dir():
            raise InputError(f"Cannot write {self.path}: there is no folder {self.path.parent}. Choose another place.")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def write(self, frame: Frame | np.ndarray) -> None:
        frame = as_frame(frame)
        samples = frame.samples
        try:
            self._describe(frame)
            self._keep_warnings(frame)
            data = np.ascontiguousarray(samples.T, "<c8" if samples.dtype.kind == "c" else "<f4")
            if self._data:
                _write_all(self._data, data.reshape(-1).view(np.uint8).data)
        except OSError as error:
            raise InputError(
                f"Cannot write {self._data_path}: {error.strerror or error}. It keeps its first {self.length} samples."
            ) from error
        self.length += frame.length
        self._next_start += frame.length

    def close(self) -> None:
        if self._data is None or self._data.closed:
            return
        with self._data as data, suppress(OSError):
            width = 8 if self._global["core:datatype"] == "cf32_le" else 4
            data.truncate(self.length * self._global["core:num_channels"] * width)  # drop a frame written in part
        self._global["doakit:length"] = self.length
        with suppress(InputError):  # on a full disk, the metadata already there are whole
            self._write_metadata()

    def _describe(self, frame: Frame) -> None:
        """Bring the metadata up to date, ahead of the samples."""
        layout = {
            "core:datatype": "cf32_le" if np.iscomplexobj(frame.samples) else "rf32_le",
            "core:num_channels": frame.channels,
            "core:sample_rate": float(frame.sample_rate) if frame.sample_rate else None,
        }
        for key, value in layout.items():
            if self._global and self._global.get(key) != value:
                raise InputError(
                    f"{key} changed from {self._global.get(key)} to {value}, which one SigMF recording cannot hold. "
                    f"{self.path} keeps what came before; start another."
                )
        if self._data is not None and self._data.closed:
            raise InputError(f"{self.path} has been closed. Write inside the `with` block.")
        # Frames that do not count their samples all start at 0.
        start = int(frame.start) or self._next_start + int(frame.lost) * frame.length
        tuning = _tuning(frame) | _attitude(frame)
        array = None if frame.array is None or frame.array.ideal else frame.array
        response = None if array is None else array.fingerprint
        continues = (tuning, response, start, frame.lost) == (self._tuning, self._response, self._next_start, 0)
        if self._data is not None and continues and not has_moved(self._pose, frame.pose):
            return
        capture = {"core:sample_start": self.length, "core:global_index": start, **tuning, **_timing(frame)}
        capture |= pose_fields(frame.pose)
        if response != self._response:  # it is large, so it is not repeated after each gap
            capture["doakit:array"] = None if array is None else array_document(array)
        if self._data is None:
            self._global = {key: value for key, value in layout.items() if value} | _identity(frame)
            self._global |= self._provenance.to_sigmf()
            self._captures = [capture]
            self._write_metadata()
            self._data = self._data_path.open("wb", buffering=0)
        else:
            self._append(capture)
        self._tuning, self._response, self._next_start = tuning, response, start
        self._pose = frame.pose

    def _append(self, capture: dict[str, Any]) -> None:
        """Write a capture in place of the file's ending, which costs the same after any number of gaps.

        The file first grows by spaces, which JSON allows, so that a full disk strikes while it is still whole.
        """
        entry = f",\n{json.dumps(capture)}".encode()
        with self.path.open("r+b", buffering=0) as meta:
            size = meta.seek(0, os.SEEK_END)
            try:
                _write_all(meta, b" " * len(entry))
            except OSError:
                meta.truncate(size)
                raise
            meta.seek(size - len(_ENDING))
            _write_all(meta, entry + _ENDING.encode())
        self._captures.append(capture)

    def _keep_warnings(self, frame: Frame) -> None:
        for warning in frame.warnings:
            text = Notice(warning.kind, warning.original) if isinstance(warning, Recorded) else warning
            if gist(text) not in self._warnings and len(self._warnings) < _MOST_WARNINGS:
                self._warnings[gist(text)] = text
                self._global["doakit:warnings"] = list(self._warnings.values())
                self._global["doakit:warning_kinds"] = list(map(kind_of, self._warnings.values()))
                self._write_metadata()

    def _write_metadata(self) -> None:
        captures = ",\n".join(map(json.dumps, self._captures))
        opening = f'{{"global": {json.dumps(self._global, indent=2)},\n"annotations": [],\n"captures": [\n'
        write_text(self.path, opening + captures + _ENDING)


def _write_all(file: FileIO, data: bytes | memoryview) -> None:
    """On a full disk a write first falls short, and only the next one fails."""
    while data:
        data = data[file.write(data) :]


def _identity(frame: Frame) -> dict[str, Any]:
    return {
        "core:version": "1.2.5",
        "core:recorder": "doakit",
        "core:extensions": [
            {"name": "spatial", "version": "1.1.0", "optional": True},
            {"name": "doakit", "version": "1.0.0", "optional": True},
        ],
        "spatial:num_elements": frame.channels,
        "spatial:channel_index": 0,
        "doakit:format": 1,
        "doakit:frame_length": frame.length,
    }


def _tuning(frame: Frame) -> dict[str, Any]:
    array = frame.array
    frequency = frame.frequency or (None if array is None else array.frequency)
    tuning: dict[str, Any] = {"core:frequency": float(frequency)} if frequency else {}
    if array is None:
        return tuning
    if len(array) != frame.channels:
        raise InputError(f"The frame has {frame.channels} channels but its array {len(array)} elements. Match them.")
    if not frequency:
        return {"doakit:wavelengths": array.positions.tolist()}
    metres = (array if array.frequency else array.at_frequency(frequency)).metres
    return tuning | {"spatial:element_geometry": [{"point": point} for point in metres.tolist()]}


def _attitude(frame: Frame) -> dict[str, Any]:
    heading, tilt, roll = frame.attitude
    bearing = None if tilt is None else {"elevation": tilt} | ({} if heading is None else {"azimuth": heading})
    fields = {"azimuth": heading, "bearing": bearing, "rotation": roll}
    return {f"spatial:aperture_{name}": value for name, value in fields.items() if value is not None}


def _timing(frame: Frame) -> dict[str, Any]:
    timing: dict[str, Any] = {"doakit:lost": int(frame.lost)} if frame.lost else {}
    if frame.time is not None:
        began = frame.time - (frame.length / frame.sample_rate if frame.sample_rate else 0)
        timing["core:datetime"] = datetime.fromtimestamp(began, UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
    return timing
