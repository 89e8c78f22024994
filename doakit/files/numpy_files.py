"""NumPy's .npy, read in blocks. Pickles are never loaded."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from tokenize import TokenError

import numpy as np

from doakit.errors import InputError
from doakit.files.binary import file_size, floats
from doakit.files.matrices import as_rows, channel_axis, from_variables, open_variables, paired, pairs_last
from doakit.files.recording import Hints, Recording, Stretch, cut_off
from doakit.files.text import reading

_MOST_BYTES_LOADED = 32 * 2**20


def open_npy(path: Path, hints: Hints) -> Recording:
    """A small file is loaded. A large one is mapped afresh for each block, so that its pages do not pile up."""
    shape, fortran, dtype, offset = _header(path)
    if dtype.names:
        return open_variables(path, hints)
    stored = shape[::-1] if fortran else shape
    strides = [dtype.itemsize * math.prod(stored[axis + 1 :]) for axis in range(len(stored))]
    strides = strides[::-1] if fortran else strides
    missing = offset + dtype.itemsize * math.prod(shape) - file_size(path)
    if missing > 0:
        shape = _whole_part(shape, strides, missing, path, hints)

    def mapped() -> np.ndarray:
        with reading(path):
            return np.ndarray(shape, dtype, np.memmap(path, mode="r"), offset, strides)

    square = len(shape) == 2 and shape[0] == shape[1]
    if square or dtype.itemsize * math.prod(shape) <= _MOST_BYTES_LOADED:
        recording = from_variables({"": mapped().copy(order="K")}, path, hints)
    else:
        recording = _in_blocks(mapped, path, hints)
    return recording.remarked(cut_off(path, recording.length)) if missing > 0 else recording


def _header(path: Path) -> tuple[tuple[int, ...], bool, np.dtype, int]:
    with reading(path), path.open("rb") as file:
        try:
            first_version = np.lib.format.read_magic(file) == (1, 0)
            read = np.lib.format.read_array_header_1_0 if first_version else np.lib.format.read_array_header_2_0
            shape, fortran, dtype = read(file)
        except (ValueError, SyntaxError, TokenError):
            raise InputError(
                f"{path} is not a NumPy file, or ends within its header. If it is raw IQ, give --raw."
            ) from None
        if dtype.hasobject:
            raise InputError(f"{path} holds pickled objects, which are never loaded. Save a plain array of numbers.")
        if (dtype.kind not in "iufc" and not dtype.names) or not shape or min(shape) < 1:
            raise InputError(f"{path} holds {dtype} of shape {shape}. Save a (channels, samples) array of numbers.")
        return shape, fortran, dtype, file.tell()


def _whole_part(shape: tuple[int, ...], strides: list[int], missing: int, path: Path, hints: Hints) -> tuple[int, ...]:
    """The shape that remains when whole frames, or else whole snapshots, are dropped from the end."""
    if hints.pairs and pairs_last(np.broadcast_to(0, shape), path, hints).shape != shape:
        raise InputError(f"{path} is cut off, so some of its pairs lack a part. Copy it again.")
    channels = channel_axis(_outline(shape, hints), path, hints) % _outline(shape, hints).ndim if len(shape) > 1 else -1
    for axis in sorted(range(len(shape)), key=lambda axis: -strides[axis]):
        left = shape[axis] + -missing // strides[axis]
        if axis != channels and left > 0 and not (len(shape) == 2 and shape[0] == shape[1] and not hints.layout):
            return (*shape[:axis], left, *shape[axis + 1 :])
    raise InputError(f"{path} is cut off, and no sample is left of its last channel. Copy it again.")


def _outline(shape: tuple[int, ...], hints: Hints) -> np.ndarray:
    """An array of no memory with the shape that the samples have once any pairs are joined."""
    if hints.pairs:
        shape = shape[:-1] if shape[-1] == 2 else (*shape[:-1], shape[-1] // 2)
    return np.broadcast_to(np.complex64(0), shape)


def _in_blocks(mapped: Callable[[], np.ndarray], path: Path, hints: Hints) -> Recording:
    if hints.variables or hints.layout == "covariance":
        return from_variables({"": mapped()}, path, hints)
    if np.iscomplexobj(mapped()):
        hints = replace(hints, pairs=None)
    outline = _outline(pairs_last(mapped(), path, hints).shape, hints) if hints.pairs else mapped()
    axis = channel_axis(outline, path, hints)
    *leading, channels, row_length = as_rows(outline, axis).shape

    def read(first: int, count: int) -> np.ndarray:
        values = pairs_last(mapped(), path, hints) if hints.pairs else mapped()
        parts = values.reshape(*outline.shape, 2) if hints.pairs else values[..., None]
        views = [as_rows(parts[..., part], axis) for part in range(parts.shape[-1])]
        block = np.empty((channels, count, len(views)), values.dtype)
        for row in range(first // row_length, (first + count - 1) // row_length + 1):
            begin, end = max(first, row * row_length), min(first + count, (row + 1) * row_length)
            for part, view in enumerate(views):
                piece = view[np.unravel_index(row, leading)] if leading else view
                block[:, begin - first : end - first, part] = piece[
                    :, begin - row * row_length : end - row * row_length
                ]
        return paired(block, path, hints) if hints.pairs else floats(block[..., 0])

    stretch = Stretch(math.prod(leading) * row_length, read)
    return Recording(channels, (path,), (stretch,), frame_length=row_length if leading else None)
