"""The one place where the bytes of a text file become text."""

import codecs
import json
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

from doakit.errors import InputError
from doakit.files.examples import example_advice

MAX_TEXT_BYTES = 64 * 2**20

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def reading(path: str | Path) -> Iterator[None]:
    """Turn the system's refusal to read a file into an InputError."""
    try:
        yield
    except OSError as error:
        advice = example_advice(path) if isinstance(error, FileNotFoundError) else None
        raise InputError(f"Cannot read {path}: {error.strerror or error}. {advice or 'Check the path.'}") from error


def read_text(path: str | Path, *, legacy: bool = True) -> str:
    """A file's text with plain line ends, from UTF-8, UTF-16 or UTF-32, with or without a byte-order mark.

    Anything else is taken as Windows-1252, which gets the numbers right in every Western code page.
    Pass `legacy=False` where a letter outside ASCII matters too.
    """
    with reading(path):
        check_text_size(Path(path).stat().st_size, path)
        return decode(Path(path).read_bytes(), path, legacy=legacy)


def text_pieces(path: Path, size: int) -> Iterator[str]:
    """The text of `read_text` in pieces of whole lines, each of about `size` characters or of one longer line."""
    with reading(path), path.open("rb") as file:
        check_text_size(path.stat().st_size, path)
        source = file if _encoding(file.peek(400)) == "utf-8" else BytesIO(read_text(path).encode())
        while piece := source.read(size) + source.readline():
            yield decode(piece, path)


def check_text_size(size: int, path: str | Path) -> None:
    if size > MAX_TEXT_BYTES:
        raise InputError(
            f"{path} is larger than {MAX_TEXT_BYTES // 2**20} MiB, the limit for text files. "
            "Keep long recordings as SigMF, .npy or raw IQ."
        )


def decode(data: bytes, path: str | Path, *, legacy: bool = True) -> str:
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8" or not legacy:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path}, line {line}: this is not {encoding.upper()} text. Save it as UTF-8.") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    if "\0" in text:
        raise InputError(f"{path} holds binary data where text is expected. Check the name, or save it as plain text.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte that goes with every ASCII character.
    even, odd = data[:400:2], data[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and 0 not in letters:
            return encoding
    return "utf-8"


def read_json(path: str | Path) -> dict[str, Any]:
    """The object that a JSON file holds."""
    return parse_json(read_text(path), path)


def parse_json(text: str, path: str | Path) -> dict[str, Any]:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}). Mend it there."
        ) from None
    if not isinstance(document, dict):
        raise InputError(f"{path} must hold one JSON object, in braces.")
    return document


_STRICT = json.JSONEncoder(allow_nan=False, check_circular=False)


def json_ready(value: Any) -> Any:
    """Plain values for strict JSON: arrays become lists, and NaN and infinity become null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_line(value: Any) -> str:
    """`json_ready` values as one line. Most hold no NaN, and are written several times sooner as they are."""
    try:
        return _STRICT.encode(value)
    except (TypeError, ValueError):
        return _STRICT.encode(json_ready(value))


def check_format(document: Mapping[str, Any], path: str | Path, *, key: str = "format", newest: int = 1) -> None:
    """Refuse a file from a later release. A file that states no format is of format 1."""
    version = document.get(key, 1)
    if isinstance(version, bool) or not isinstance(version, int | float) or version < 1 or version % 1:
        raise InputError(f"{path}: {key} must be a whole number, such as {newest}; got {version!r}.")
    if version > newest:
        raise InputError(f"{path} is of format {version}, and this release reads up to {newest}. Upgrade doakit.")


def natural(name: str) -> str:
    """A key that sorts ch2 before ch10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)
