"""Memory for lanes, as plain NumPy: scratch tables, and loads of samples. `native/tables.py` has the same names.

With one frame in one lane, the rest of a register is put to use along the rows. A *span* is a register's worth of
a row: eight entries of one lane, or one entry of eight lanes. Loops over spans thus serve both widths.
"""

from typing import Any

import numpy as np

from doakit.kernels.compile import check_budget
from doakit.kernels.lanes import WIDTH, Complex, Wide


class Table:
    """Rows and columns of lanes. `t[i]` or `t[i, j]` is all lanes, and `t[i, j, lane]` is one number.

    It is one run of memory, so an index past the end of a row reaches the next.
    """

    def __init__(self, like: Any, rows: int, columns: int, fill: float) -> None:
        self.width, self.columns = np.size(like), columns
        self.numbers = np.full(rows * columns * self.width, fill, complex if np.iscomplexobj(like) else float)

    def _place(self, index: Any) -> int | slice:
        if not isinstance(index, tuple):
            first = index * self.width
        elif len(index) == 3:
            return (index[0] * self.columns + index[1]) * self.width + index[2]
        else:
            first = (index[0] * self.columns + index[1]) * self.width
        return first if self.width == 1 else slice(first, first + WIDTH)

    def __getitem__(self, index: Any) -> Any:
        check_budget()
        place = self._place(index)
        return self.numbers[place].copy().view(Wide) if isinstance(place, slice) else self.numbers[place]

    def __setitem__(self, index: Any, value: Any) -> None:
        self.numbers[self._place(index)] = value

    def span(self, row: int, number: int) -> np.ndarray:
        first = row * self.columns * self.width + number * WIDTH
        return self.numbers[first : first + WIDTH]


def table(like: Any, rows: int, columns: int) -> Table:
    """An uninitialised table whose entries have the type of `like`."""
    return Table(like, rows, columns, np.nan)


def span_table(like: Any, rows: int, columns: int) -> Table:
    """A table of zeros whose rows are padded to whole spans."""
    return Table(like, rows, columns if np.size(like) > 1 else -(-columns // WIDTH) * WIDTH, 0.0)


def span(rows: Table, row: int, number: int) -> Any:
    return rows.span(row, number).copy().view(Wide)


def set_span(rows: Table, row: int, number: int, value: Any) -> None:
    rows.span(row, number)[:] = value


def span_of(rows: Table, column: int) -> int:
    """The number of the span that holds a column."""
    return column * rows.width // WIDTH


def folded(rows: Table, products: Any) -> Any:
    """A span summed along the row, as an entry of the table."""
    return np.asarray(products).sum() if rows.width == 1 else products


def load_samples(stack: np.ndarray, frame: int, channel: int, first: int) -> Complex:
    """stack[frame, channel, first : first + WIDTH] as complex lanes in double precision, whatever the strides.

    The lanes may take the samples in any order, which is the same for every channel.
    """
    return stack[frame, channel, first : first + WIDTH].astype(complex).view(Wide)


def row_products(
    stack: np.ndarray, frame: int, row: int, one: int, other: int, first: int, count: int
) -> tuple[complex, complex]:
    """Σ x[row] conj(x[one]) and the same for `other`, over `count` samples from `first` on, in their own precision.

    The rows are contiguous, and the samples fill a whole number of registers. The row's next samples are prefetched.
    """
    block = stack[frame, :, first : first + count]
    return complex(np.vdot(block[one], block[row])), complex(np.vdot(block[other], block[row]))
