"""Files of named arrays: MATLAB, Octave, HDF5 and NumPy. Pickles are never loaded.

Fields of structures, cells and groups count as variables: s.x, c{2}.
"""

import re
import struct
import zipfile
import zlib
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from doakit.errors import InputError, import_extra
from doakit.files.binary import floats
from doakit.files.text import natural, read_text, reading

VARIABLE_SUFFIXES = (".npz", ".mat", ".h5", ".hdf5")

_HEADER_BYTES = 128
_HDF5 = b"\x89HDF"
_OCTAVE = re.compile(rb"(?m)^# name: \w+\r?\n# type: ")
_PARTS = {"i": "q", "re": "im", "real": "imag", "r": "i", "inphase": "quadrature"}

Variables = Iterator[tuple[str, np.ndarray]]


def holds_variables(path: Path) -> bool:
    return path.suffix.lower() in (".npy", *VARIABLE_SUFFIXES) or bool(_OCTAVE.search(_opening(path)))


def read_variables(path: Path) -> tuple[dict[str, np.ndarray], bool]:
    """The variables, of which a lone array is named "" and a pickle is one object; and whether the file is cut off."""
    opening, cut = _opening(path), False
    if path.suffix.lower() in (".npy", ".npz"):
        found = _numpy(path)
    elif _HDF5 in (opening[:4], opening[512:]) or path.suffix.lower() in (".h5", ".hdf5"):
        found = iter(sorted(_hdf5(path), key=lambda item: natural(item[0])))
    elif _OCTAVE.search(opening):
        found = _octave(path)
    else:
        with reading(path):
            data = path.read_bytes()
        whole = _whole_variables(data)
        if whole <= _HEADER_BYTES < len(data):
            raise InputError(f"{path} is cut off within its first variable. Copy it again.")
        found, cut = _classic(data[:whole], path), whole < len(data)
    return dict(field for name, values in found for field in _fields(name, values)), cut


def _opening(path: Path) -> bytes:
    with reading(path), path.open("rb") as file:
        return file.read(516)


def _fields(name: str, values: np.ndarray) -> Variables:
    """Records of a real and an imaginary part as complex numbers, and other records field by field."""
    if not values.dtype.names:
        yield name, values
        return
    fields = {key: values[key] for key in values.dtype.names}
    joined = with_parts_joined(fields)
    if len(fields) == 2 and len(joined) == 1:
        yield name, joined.popitem()[1]
    else:
        yield from ((f"{name}.{key}" if name else key, field) for key, field in fields.items())


def with_parts_joined(variables: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Two real variables whose names differ only as I and Q, re and im, or real and imag are one complex variable."""
    real = {name.lower(): name for name, values in variables.items() if values.dtype.kind in "iuf"}
    joined = dict(variables)
    for key, first in real.items():
        swaps = [
            (match, other)
            for part, other in (*_PARTS.items(), ("real", "imaginary"))
            for match in re.finditer(part, key)
        ]
        for second in filter(
            None, (real.get(key[: match.start()] + other + key[match.end() :]) for match, other in swaps)
        ):
            if first in joined and second in joined and joined[first].shape == joined[second].shape:
                joined[f"{first}+j{second}"] = floats(joined.pop(first)) + 1j * floats(joined.pop(second))
    return joined


def _numpy(path: Path) -> Variables:
    try:
        with reading(path):
            if path.suffix.lower() == ".npy":
                yield "", np.array(np.load(path, mmap_mode="r", allow_pickle=False))
                return
            with zipfile.ZipFile(path) as archive:
                for name in archive.namelist():
                    with archive.open(name) as file:
                        try:
                            values = np.lib.format.read_array(file, allow_pickle=False)
                        except ValueError:
                            values = np.array(None)
                    yield name.removesuffix(".npy"), values
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, MemoryError, ValueError, SyntaxError, TokenError):
        raise InputError(
            f"{path} is not a whole NumPy file of numbers that fits in memory. Copy it again, or save a plain .npy."
        ) from None


def _octave(path: Path) -> Variables:
    """Octave's text: a matrix row by row, or under "ndims" its shape and then its numbers, columns first."""
    for name, kind, body in re.findall(
        r"(?ms)^# name: (\S+)\n# type: ([^\n]*)\n(.*?)(?=^# name: |\Z)", read_text(path)
    ):
        if not kind.endswith(("matrix", "scalar")) or re.search("bool|sparse|diagonal|permutation|null", kind):
            continue
        sizes = dict(re.findall(r"(?m)^# (\w+): (\d+)", body))
        try:
            numbers = np.fromstring(re.sub(r"(?m)^#.*|[(),]", " ", body).replace("NA", "nan"), sep=" ")
            shape, numbers = np.split(numbers, [int(sizes.get("ndims", 0))])
            numbers = (
                numbers.view(complex)
                if "complex" in kind
                else numbers.astype((re.findall(r"u?int\d+", kind) or [float])[0])
            )
            rows = (int(sizes.get("rows", 1)), int(sizes.get("columns", 1)))
            yield name, numbers.reshape(shape.astype(int), order="F") if len(shape) else numbers.reshape(rows)
        except (ValueError, TypeError):
            raise InputError(f"{path}: the variable {name} is damaged or cut off. Save it again.") from None


def _whole_variables(data: bytes) -> int:
    """Where the last whole variable ends."""
    order = {b"IM": "<", b"MI": ">"}.get(data[126:_HEADER_BYTES])
    end = _HEADER_BYTES if order else len(data)
    while end + 8 <= len(data):
        following = end + 8 + struct.unpack_from(f"{order}I", data, end + 4)[0]
        if following > len(data):
            break
        end = following
    return end


def _classic(data: bytes, path: Path) -> Variables:
    from scipy.io import matlab

    try:
        document = matlab.loadmat(BytesIO(data))
    except (matlab.MatReadError, ValueError, TypeError, IndexError, OSError, NotImplementedError, zlib.error) as error:
        raise InputError(f"{path} is not a whole MATLAB file ({error}). Save it again with save -v7.") from None
    for name, value in document.items():
        if not name.startswith("__"):
            yield from _flattened(name, value)


def _flattened(name: str, value: Any) -> Variables:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names:
        for number, record in enumerate(value.ravel(order="F"), 1):
            for key in value.dtype.names:
                yield from _flattened(f"{name}({number}).{key}" if value.size > 1 else f"{name}.{key}", record[key])
    elif value.dtype.hasobject:
        for number, cell in enumerate(value.ravel(order="F"), 1):
            yield from _flattened(f"{name}{{{number}}}", cell)
    else:
        yield name, value


def _hdf5(path: Path) -> Variables:
    h5py = import_extra("h5py", "matlab", "An HDF5 or MATLAB 7.3 file")

    def walk(name: str, node: Any) -> Variables:
        if isinstance(node, h5py.Group):
            for key in node:
                if not key.startswith("#"):
                    yield from walk(f"{name}.{key}" if name else key, node[key])
        elif h5py.check_ref_dtype(node.dtype):
            for number, reference in enumerate(np.ravel(node[()]), 1):
                yield from walk(f"{name}{{{number}}}", node.file[reference])
        elif node.attrs.get("MATLAB_class") not in (b"char", b"logical") and not node.attrs.get("MATLAB_empty"):
            values = np.asarray(node[()])
            yield name, values.T if "MATLAB_class" in node.attrs else values  # MATLAB stores columns first

    try:
        with h5py.File(path, "r") as file:
            yield from walk("", file)
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, MemoryError) as error:
        raise InputError(f"{path} is not a whole HDF5 or MATLAB 7.3 file ({error}). Copy or save it again.") from None
