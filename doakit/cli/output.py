"""What commands print: results on stdout, progress and warnings on stderr."""

import logging
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import Any, TextIO

from doakit.errors import DoakitError


def warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)


def note(message: str) -> None:
    print(message, file=sys.stderr)


@contextmanager
def readers_heard() -> Iterator[None]:
    """Print what the readers say they read, each line once however often a command loads the file."""
    said: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        new = record.getMessage() not in said
        said.add(record.getMessage())
        return new

    logger, handler = logging.getLogger("doakit.files"), logging.StreamHandler(sys.stderr)
    level = logger.level
    handler.addFilter(is_new)
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


class _CheckedOutput:
    """Standard output, whose failure becomes our own error, so that no other file is blamed for it."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        return int(self._checked(self._stream.write, text))

    def flush(self) -> None:
        self._checked(self._stream.flush)

    def _checked(self, action: Callable[..., Any], *arguments: str) -> Any:
        try:
            return action(*arguments)
        except OSError as error:
            with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())  # or Python fails again as it exits
            if isinstance(error, BrokenPipeError):
                raise  # as after `| head`, which is no fault
            raise DoakitError(
                f"Cannot write to standard output: {error.strerror or error}. Send it to another place."
            ) from error


@contextmanager
def checked_stdout() -> Iterator[None]:
    output: Any = sys.stdout and _CheckedOutput(sys.stdout)
    with redirect_stdout(output):
        try:
            yield
        finally:
            with suppress(BrokenPipeError):
                print(end="", flush=True)


def print_json(value: Any) -> None:
    """One line of strict JSON: arrays become lists, and NaN and infinity become null."""
    from doakit.files.text import json_line

    print(json_line(value), flush=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], title: str | None = None) -> None:
    """A table with its first column to the left and the others to the right. Cells are never read as markup."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    console = Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 200)
    if title:
        console.print(title, style="bold")
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for column, name in enumerate(header):
        table.add_column(name, justify="right" if column else "left", overflow="fold")
    for row in rows:
        table.add_row(*row)
    console.print(table)


@contextmanager
def progress(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function of (done, total) that draws a bar on a terminal, and elsewhere a line every ten seconds."""
    from time import monotonic

    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal, redirect_stdout=False) as bar:
        task, last_line = bar.add_task(label, total=None), monotonic()

        def report(done: int, total: int) -> None:
            nonlocal last_line
            bar.update(task, completed=done, total=total)
            if not console.is_terminal and monotonic() - last_line > 10:
                last_line = monotonic()
                note(f"{label}: {done} of {total}")

        yield report
