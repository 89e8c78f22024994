"""Writing a file so that it appears whole or not at all."""

import os
import re
import shutil
import socket
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from doakit.errors import InputError

# A process number means something only on its own machine, and a folder may be shared.
_MACHINE = f"doakit-{zlib.crc32(socket.gethostname().encode()):08x}"


def draft_mark() -> str:
    """The part of a temporary name that tells which process made it."""
    return f".{_MACHINE}-{os.getpid()}.part"


def clear_dead_drafts(folder: Path) -> None:
    """Remove what processes left that were killed while they wrote."""
    for draft in folder.glob(f".*{_MACHINE}-*.part*"):
        owner = re.search(rf"{_MACHINE}-(\d{{1,9}})\.part", draft.name)
        if owner and _has_ended(int(owner[1])):
            with suppress(OSError):
                shutil.rmtree(draft) if draft.is_dir() else draft.unlink()


def _has_ended(process: int) -> bool:
    try:
        if os.name == "posix":  # on Windows, this would end it
            os.kill(process, 0)
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which takes the place of `path` once the block succeeds."""
    path = Path(path)
    draft = path.parent / f".{path.stem}{draft_mark()}{path.suffix}"
    try:
        try:
            yield draft
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}. Choose another place.") from error


def write_text(path: str | Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")
