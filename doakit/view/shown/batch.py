"""The results of a batch: the azimuths frame by frame."""

from typing import TYPE_CHECKING

import numpy as np

from doakit.doa import BatchResult
from doakit.view.table import Summary, Table, warned

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LISTED = 10


def summary(batch: BatchResult) -> Summary:
    def angles(values: np.ndarray, found: np.ndarray) -> str:
        return ", ".join(f"{value:z.3f}" for value in values[found]) or "none"

    columns = {"azimuth (°)": batch.azimuth, "std (°)": batch.std}
    if np.nan_to_num(batch.elevation_std).any():
        columns |= {"elevation (°)": batch.elevation, "elevation std (°)": batch.elevation_std}
    rows = [
        [str(frame), *(angles(values[frame], found) for values in columns.values())]
        for frame, found in enumerate(np.isfinite(batch.azimuth))
    ]
    headline = f"{len(rows)} frame{'s' * (len(rows) != 1)}, {batch.doubtful.sum()} in doubt, by {batch.method}"
    return [headline, Table(["frame", *columns], rows).shortened(_MOST_LISTED), *warned(batch.warnings)]


def draw(batch: BatchResult, axis: "Axes") -> None:
    frames = np.indices(batch.azimuth.shape)[0]
    axis.plot(frames[~batch.doubtful].ravel(), batch.azimuth[~batch.doubtful].ravel(), ".")
    if batch.doubtful.any():
        axis.plot(frames[batch.doubtful].ravel(), batch.azimuth[batch.doubtful].ravel(), "x", label="in doubt")
        axis.legend()
    axis.set(xlabel="Frame", ylabel="Azimuth (°)")
