"""One HTML file that holds a run's plots, tables, settings and versions, and needs nothing else to be read."""

import base64
import io
import os
import platform
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from doakit import __version__
from doakit.files.atomic import write_text
from doakit.view.table import Table, html_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1f24; max-width: 68rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.7rem; line-height: 1.2 }
h2 { font-size: 1.2rem; margin-top: 2.2rem; padding-bottom: .2rem; border-bottom: 2px solid #0072b2 }
img { display: block; max-width: 100%; max-height: 40rem; margin: 1rem 0 }
.scroll { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-size: .85rem; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .6rem; text-align: right; white-space: pre; border-bottom: 1px solid #e1e4e8 }
th { border-bottom-color: #57606a; white-space: normal; vertical-align: bottom }
tr > :first-child, .facts td { text-align: left }
.facts td { vertical-align: top; overflow-wrap: anywhere }
.facts td + td { white-space: normal }
"""


def write_report(
    path: str | Path,
    title: str,
    sections: Mapping[str, Sequence["str | Table | Figure"]],
    settings: Mapping[str, Any],
) -> None:
    """Write a report. All text is shown as it is, never read as markup.

    Args:
        path: The HTML file.
        title: The page's heading.
        sections: For each heading, its paragraphs, tables and figures in order.
        settings: What it takes to repeat the run, seed included. May be nested. Versions and the machine are added.
    """
    body = [f"<h1>{escape(title)}</h1>"]
    for heading, items in sections.items():
        if items:
            body += [f"<h2>{escape(heading)}</h2>", *(_item(item, heading) for item in items)]
    body += ["<h2>Settings</h2>", _table(Table((), list(_flatten(settings))), "facts")]
    body += ["<h2>Versions</h2>", _table(Table((), list(_environment().items())), "facts")]
    head = (
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>"
    )
    write_text(path, "\n".join([head, *body, "</html>\n"]))


def _item(item: "str | Table | Figure", heading: str) -> str:
    if isinstance(item, str):
        return f"<p>{escape(item)}</p>"
    if isinstance(item, Table):
        return _table(item, "scroll")
    picture = io.BytesIO()
    item.savefig(picture, format="png", metadata={"Software": None})
    encoded = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="Plot: {escape(item.get_suptitle() or heading)}" src="data:image/png;base64,{encoded}">'


def _table(table: Table, style: str) -> str:
    return f'<div class="{style}">{html_table(table)}</div>'


def _flatten(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        elif isinstance(value, list) and value and all(isinstance(item, Mapping) for item in value):
            yield from ((f"{prefix}{key} {number}", _text(item)) for number, item in enumerate(value, 1))
        elif value is not None:
            yield f"{prefix}{key}", _text(value)


def _text(value: Any) -> str:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return ", ".join(f"{key} = {_text(item)}" for key, item in value.items() if item is not None)
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_text, value)) + "]"
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _environment() -> dict[str, str]:
    return {
        "doakit": __version__,
        "Python": platform.python_version(),
        **{package: version(package) for package in ("numpy", "scipy", "numba")},
        "machine": f"{platform.system()}, {_processor()}, {os.cpu_count()} cores",
    }


def _processor() -> str:
    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.is_file() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor() or platform.machine()
