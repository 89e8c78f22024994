"""Binary samples: their types, their one scale, and raw IQ files."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from doakit.errors import InputError
from doakit.files.recording import Hints, Reader, Recording, Stretch, check_channel_limit, cut_off
from doakit.files.text import reading
from doakit.notices import Notice

RAW_SUFFIXES = {
    **dict.fromkeys((".cf32", ".fc32", ".cfile", ".c64"), "cf32"),
    **dict.fromkeys((".cf64", ".fc64"), "cf64"),
    **dict.fromkeys((".ci16", ".cs16", ".sc16"), "ci16"),
    **dict.fromkeys((".ci8", ".cs8", ".sc8"), "ci8"),
    ".cu8": "cu8",
}
# Other programs' names: UHD's and SoapySDR's are the suffixes above, and UHD's recorder adds those of C.
_OTHER_NAMES = {suffix[1:]: name for suffix, name in RAW_SUFFIXES.items()}
_OTHER_NAMES |= {"short": "ci16", "float": "cf32", "double": "cf64", "complex64": "cf32", "complex128": "cf64"}


def scaled(values: np.ndarray) -> np.ndarray:
    """Numbers as native floats. Integers are divided by half their range, so that full scale is ±1."""
    if values.dtype.kind in "fc":
        return values.astype(np.result_type(values.dtype.newbyteorder("="), np.float32), copy=False)
    half = 2.0 ** (8 * values.dtype.itemsize - 1)
    result = np.multiply(values, 1 / half, dtype=np.float32 if values.dtype.itemsize <= 2 else np.float64)
    if values.dtype.kind == "u":
        result -= 1
    return result


def floats(values: np.ndarray) -> np.ndarray:
    """Real or complex floats of 32 or 64 bits, with the scale that integers have in every format."""
    values = scaled(values)
    return values if values.real.itemsize <= 8 else values.astype(complex if np.iscomplexobj(values) else float)


def as_complex(parts: np.ndarray) -> np.ndarray:
    """Neighbours on the last axis as real and imaginary parts."""
    return np.ascontiguousarray(parts).view(np.result_type(parts.dtype, np.complex64))


@dataclass(frozen=True)
class SampleType:
    """How a sample is stored: one number of the NumPy type `code` (or "<i3"), or two for I and Q."""

    code: str
    paired: bool = True
    bias: float = 0.0

    @classmethod
    def named(cls, name: str) -> "SampleType":
        """From a name of SigMF's, such as ci16_le. Without an ending it is little-endian."""
        match = re.fullmatch(r"([cr])(f32|f64|[iu](?:8|16|32))(?:_([lb])e)?", name.strip().lower())
        if match is None:
            raise InputError(f"Unknown sample type {name!r}. Choose from cf32, cf64, ci16, ci8, cu8 and the like.")
        return cls(f"{'>' if match[3] == 'b' else '<'}{match[2][0]}{int(match[2][1:]) // 8}", match[1] == "c")

    @property
    def size(self) -> int:
        """Bytes per sample."""
        return int(self.code[2:]) * (1 + self.paired)

    def decode(self, data: np.ndarray) -> np.ndarray:
        """Bytes, as uint8, into a run of samples."""
        if self.code == "<i3":
            values = np.pad(data.reshape(-1, 3), ((0, 0), (1, 0))).view("<i4").ravel()
        else:
            values = data.view(self.code)
        values = scaled(values)
        if self.bias:
            values += self.bias
        return as_complex(values) if self.paired else values


def read_bytes(path: Path, offset: int, count: int) -> np.ndarray:
    """Bytes as uint8. They are read and not mapped, since mapped pages would count as the program's memory."""
    with reading(path):
        data = np.fromfile(path, np.uint8, count, offset=offset)
    if len(data) < count:
        raise InputError(f"{path} became shorter while it was read. Try again once nothing else writes to it.")
    return data


def file_size(path: Path) -> int:
    with reading(path):
        return path.stat().st_size


def interleaved(path: Path, offset: int, kind: SampleType, channels: int) -> Reader:
    """A reader of samples stored instant by instant from byte `offset` on."""
    step = kind.size * channels

    def read(first: int, count: int) -> np.ndarray:
        return kind.decode(read_bytes(path, offset + first * step, count * step)).reshape(count, channels).T

    return read


def open_raw(path: Path, hints: Hints) -> Recording:
    name = hints.raw or RAW_SUFFIXES[path.suffix.lower()]
    kind = SampleType.named(_OTHER_NAMES.get(name.lower(), name))
    if kind.code == "<u1":
        kind = replace(kind, bias=0.5 / 128)  # an RTL-SDR's zero is 127.5, and an offset would look like a source
    if hints.channels is None:
        raise InputError(f"{path} is raw IQ, which does not say how many channels it has. Give --array.")
    check_channel_limit(hints.channels, path)
    length, rest = divmod(file_size(path), kind.size * hints.channels)
    read = interleaved(path, 0, kind, hints.channels)
    if kind.code[1] == "f" and length:
        _check_floats(read(0, min(length, 1024)), path, name)
    warnings = (
        (Notice("cut-off", f"{cut_off(path, length)} If it is whole, check its sample type and channel count."),)
        if rest
        else ()
    )
    return Recording(hints.channels, (path,), (Stretch(length, read),), warnings)


def _check_floats(samples: np.ndarray, path: Path, name: str) -> None:
    """Integers read as floats scatter over dozens of orders of magnitude, which no receiver's samples do."""
    parts = np.concatenate([samples.real.ravel(), samples.imag.ravel()])
    exponents = np.frexp(parts[np.isfinite(parts) & (parts != 0)])[1]
    if len(exponents) >= 16 and np.ptp(np.percentile(exponents, [20, 80])) > 70:
        raise InputError(f"{path} does not look like {name} samples. Give their type with --raw, such as --raw ci16.")
