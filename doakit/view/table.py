"""Sentences and tables as plain text and as HTML. Text is shown as it is, never read as markup."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import NamedTuple

_MOST_ROWS = 30


class Table(NamedTuple):
    """Cells as text, ready for a report or for `print_table(*table)`."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def shortened(self, most: int = _MOST_ROWS) -> "Table":
        """Without its middle, if it has more than so many rows."""
        if len(self.rows) <= most:
            return self
        gap = ["…"] * len(self.header)
        return Table(self.header, [*self.rows[: most // 2], gap, *self.rows[-(most // 2) :]])


Summary = list[str | Table]


def warned(warnings: Iterable[str]) -> list[str]:
    return [f"Warning: {warning}" for warning in warnings]


def as_text(items: Summary) -> str:
    return "\n".join(item if isinstance(item, str) else _text_table(item) for item in items)


def as_html(items: Summary) -> str:
    parts = (f"<p>{escape(item)}</p>" if isinstance(item, str) else html_table(item) for item in items)
    # The classes keep a notebook from reading $...$ as mathematics.
    return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(parts) + "</div>"


def html_table(table: Table) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        # In a narrow window a cell may break before its interval, and nowhere else.
        texts = (escape(str(cell)).replace(" (", " <wbr>(") for cell in cells)
        return "<tr>" + "".join(f"<{tag}>{text}</{tag}>" for text in texts) + "</tr>"

    rows = [row(table.header, "th")] if table.header else []
    rows += [row(cells, "td") for cells in table.rows]
    return "<table>\n" + "\n".join(rows) + "\n</table>"


def _text_table(table: Table) -> str:
    """The first column to the left, and the others to the right."""
    rows = [table.header, *table.rows]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join("  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]).rstrip() for row in rows)
