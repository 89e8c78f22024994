"""What the commands that design, simulate and compare share."""

import re
import shutil
import sys
import textwrap
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from doakit.cli.output import print_table

if TYPE_CHECKING:
    from doakit.view.table import Table

_PIPED_WIDTH = 120

CompensateOption = Annotated[bool, Option("--compensate", help="Tell the estimator the scenario's coupling.")]
ToleranceOption = Annotated[
    float, Option("--tolerance", metavar="DEGREES", help="The largest error with which a source counts as found.")
]


def named_files(*names: Any, folder: Path = Path(), depth: int = 2) -> Iterator[Path]:
    """The files that these names may stand for, and those named in any that is TOML: a rig's scenario, its array."""
    from doakit.files.sigmf_writer import sigmf_paths
    from doakit.files.tables import file_and_options
    from doakit.files.text import read_text

    for name in names:
        if isinstance(name, dict | list):
            yield from named_files(*(name.values() if isinstance(name, dict) else name), folder=folder, depth=depth)
        elif isinstance(name, str | Path):
            # Any text is tried as a name. What is wrong with a real file is left for its reader to say.
            with suppress(OSError, RuntimeError, ValueError):
                path = folder / Path(name).expanduser()
                yield from filter(Path.is_file, (file_and_options(path)[0], *sigmf_paths(path)))
                if depth and path.suffix.lower() == ".toml":
                    keys = tomllib.loads(read_text(path).replace("\xa0", " "))
                    yield from named_files(keys, folder=path.parent, depth=depth - 1)


def print_figures(table: "Table", terms: str) -> None:
    """In a wide table, intervals move to a line of their own. A terminal too narrow even for that goes without."""
    width, layouts = _PIPED_WIDTH, [r" (\1)", r"\n(\1)"]
    if sys.stdout.isatty():
        width, layouts = shutil.get_terminal_size().columns, [*layouts, ""]
    for layout in layouts:
        rows = [[re.sub(r" \((\S+ to \S+)\)$", layout, cell) for cell in row] for row in table.rows]
        columns = zip(table.header, *rows, strict=True)
        if sum(3 + max(len(line) for cell in column for line in cell.split("\n")) for column in columns) <= width:
            break
    print_table(table.header, rows)
    print_paragraph(terms if layout else f"{terms} To see them, widen the window or use --report.")


def print_paragraph(text: str) -> None:
    print(textwrap.fill(text, min(shutil.get_terminal_size((100, 24)).columns, 100)), flush=True)
