"""Tables of samples, or of a covariance matrix."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from doakit.files.columns import NUMBERINGS, Column, ignored, label_columns, paired_columns
from doakit.files.headings import words_of
from doakit.files.long_tables import read_long_table
from doakit.files.matrices import from_variables, open_variables
from doakit.files.recording import Hints, Recording, cut_off
from doakit.files.tables import SPREADSHEETS, read_sheet
from doakit.files.variables import holds_variables

_PHASE_UNITS = {"mag-deg": "deg", "mag-rad": "rad"}


def open_table(path: Path, hints: Hints) -> Recording:
    if holds_variables(path):
        return open_variables(path, hints)
    if path.suffix.lower() in SPREADSHEETS:
        table, hints = read_sheet(path, hints.variables)[0], replace(hints, variables=())
    else:
        table = read_long_table(path)
    if table.may_be_headed:  # one snapshot fewer does no harm, and a false one may
        table = replace(table, values=table.values[1:], ignored=sorted([*table.ignored, table.lines[0]]))
    headed = len(table.header or ())
    everything = label_columns(replace(table, values=table.values[:, :headed]), path)
    given = [column for column in everything if column.role not in ("time", *NUMBERINGS)] or everything
    columns = in_numbered_order(given)
    pairs = paired_columns(table, columns, path, _PHASE_UNITS.get(hints.pairs or ""))
    notes = [ignored(table, everything, [column for pair in pairs for column in pair.columns] or columns).strip()]
    if any(first.role == second.role and first is not second for first, second in zip(given, columns, strict=True)):
        notes.append("The columns are taken in the order of the numbers in their headings.")
    samples = table.values
    if pairs:
        samples = np.empty((len(samples), len(pairs)), pairs[0].values.dtype, order="F")
        for channel in samples.T:
            channel[:] = pairs.pop(0).values  # each is freed once it is copied
    elif columns != everything:
        samples = np.column_stack([*(column.values for column in columns), samples[:, headed:]])
    recording = from_variables({"": samples}, path, hints).remarked(notes=filter(None, notes))
    return recording.remarked(cut_off(path, recording.length)) if table.cut_off else recording


def in_numbered_order(columns: list[Column]) -> list[Column]:
    """Columns headed ch2, ch0, ch1 in the order of those numbers. Without a number each, they stay as they are."""
    numbers = {column: [int(word) for word in words_of(column.heading) if word.isdigit()] for column in columns}
    return sorted(columns, key=numbers.__getitem__) if all(numbers.values()) else columns
