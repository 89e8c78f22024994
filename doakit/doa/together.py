"""Several results as one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from doakit.doa.result import Result

PER_SOURCE = ("azimuth", "elevation", "std", "elevation_std", "power")


def together(results: Sequence[Result], model: Result) -> Result:
    """The sources and warnings of all, in order of azimuth. The other fields are those of `model`."""
    columns = {name: np.concatenate([[], *(getattr(result, name) for result in results)]) for name in PER_SOURCE}
    order = np.argsort(columns["azimuth"], kind="stable")
    changes: dict = {name: column[order] for name, column in columns.items()}
    return replace(model, warnings=tuple(dict.fromkeys(text for one in results for text in one.warnings)), **changes)
