"""Writing a finished recording, whole or not at all."""

import tarfile
from collections.abc import Iterable, Iterator
from itertools import chain
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from doakit.errors import InputError
from doakit.files.atomic import clear_dead_drafts, draft_mark, replacing
from doakit.files.binary import read_bytes
from doakit.files.opening import open_recording
from doakit.files.provenance import Provenance
from doakit.files.recording import as_frame
from doakit.files.sigmf_writer import SigmfWriter, sigmf_paths
from doakit.frame import Frame

# An .npy has no place for a remark, but the padding of its header is free. NumPy pads a matrix's to 128 bytes.
_NPY_HEADER_BYTES, _SIMULATED_NPY_HEADER_BYTES = 128, 448


def write_recording(
    path: str | Path, frames: Frame | np.ndarray | Iterable[Frame | np.ndarray], *, simulated: bool = False
) -> Path:
    """Write frames as they come, in the format that the suffix names, and return the file to open.

    NAME.sigmf-meta, NAME.sigmf-data or a bare NAME gives that pair of files, and NAME.sigmf an archive of them.
    NAME.npy gives one (channels, samples) matrix, which has no place for geometry, rate or frequency.

    Args:
        frames: A Frame or a (channels, samples) array, or any number of them.
        simulated: Marks the recording as one that `doakit simulate` may replace.
    """
    if not isinstance(path, str | PathLike):
        raise InputError(f"Give the path first and the frames second; got {type(path).__name__} for the path.")
    path = Path(path)
    suffix = path.suffix.lower()
    if not path.name or suffix not in ("", ".sigmf", ".sigmf-meta", ".sigmf-data", ".npy"):
        raise InputError(f"Cannot tell which format to write {path} in. End its name in .sigmf-meta, .sigmf or .npy.")
    single = isinstance(frames, Frame) or (isinstance(frames, np.ndarray) and frames.ndim < 3)
    given: Iterable[object] = frames if isinstance(frames, Iterable) and not single else [frames]
    blocks: Iterator[Frame] = map(as_frame, given)
    first = next(blocks, None)
    if first is None:
        raise InputError(f"There are no frames to write to {path}.")
    blocks = chain([first], blocks)
    clear_dead_drafts(path.parent)
    if suffix == ".npy":
        _write_npy(path, first, blocks, _SIMULATED_NPY_HEADER_BYTES if simulated else _NPY_HEADER_BYTES)
    elif suffix == ".sigmf":
        _write_archive(path, blocks, simulated)
    else:
        path, data = sigmf_paths(path)
        provenance = Provenance(simulated=simulated)
        with replacing(path) as draft, replacing(data), SigmfWriter(draft, provenance=provenance) as writer:
            for frame in blocks:
                writer.write(frame)
    return path


def recording_files(path: Path) -> tuple[Path, ...]:
    """The files that `write_recording` makes for a name."""
    return sigmf_paths(path) if path.suffix.lower() in ("", ".sigmf-meta", ".sigmf-data") else (path,)


def may_be_simulated(path: Path) -> bool:
    """Whether a recording is marked as simulated."""
    try:
        if path.suffix.lower() == ".npy":
            return read_bytes(path, 0, 10).tobytes() == _npy_opening(_SIMULATED_NPY_HEADER_BYTES)
        return open_recording(path).provenance.simulated
    except InputError:
        return False


def _write_archive(path: Path, frames: Iterator[Frame], simulated: bool) -> None:
    with replacing(path) as draft, TemporaryDirectory(prefix=draft_mark(), dir=path.parent) as folder:
        write_recording(Path(folder) / f"{path.stem}.sigmf-meta", frames, simulated=simulated)
        with tarfile.open(draft, "w", format=tarfile.PAX_FORMAT) as archive:
            archive.add(folder, path.stem, recursive=False, filter=_readable)
            for file in sigmf_paths(Path(folder) / path.name):  # metadata first, so that a cut-off copy opens
                archive.add(file, f"{path.stem}/{file.name}", filter=_readable)


def _readable(entry: tarfile.TarInfo) -> tarfile.TarInfo:
    entry.mode = 0o755 if entry.isdir() else 0o644
    return entry


def _npy_opening(header_bytes: int) -> bytes:
    return np.lib.format.magic(1, 0) + (header_bytes - 10).to_bytes(2, "little")


def _write_npy(path: Path, first: Frame, frames: Iterator[Frame], header_bytes: int) -> None:
    """In Fortran order, a (channels, samples) matrix grows at its end. The header is written last."""
    dtype, length = first.samples.dtype, 0
    with replacing(path) as draft, draft.open("wb") as file:
        file.seek(header_bytes)
        for frame in frames:
            if (frame.channels, frame.frequency) != (first.channels, first.frequency):
                raise InputError(f"{path} cannot hold a change of frequency or channel count. Write SigMF instead.")
            file.write(np.ascontiguousarray(frame.samples.T, dtype).data)
            length += frame.length
        header = f"{{'descr': {dtype.str!r}, 'fortran_order': True, 'shape': {(first.channels, length)}, }}"
        file.seek(0)
        file.write((_npy_opening(header_bytes) + header.encode()).ljust(header_bytes - 1) + b"\n")
