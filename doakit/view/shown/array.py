"""An array: where its elements stand."""

from typing import TYPE_CHECKING

import numpy as np

from doakit.array import Array
from doakit.files.units import format_frequency
from doakit.view.table import Summary, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LISTED = 16
_MOST_NUMBERED = 40


def summary(array: Array) -> Summary:
    facts = repr(array).strip("<>") + (f" at {format_frequency(array.frequency)}" if array.frequency else "")
    if not array.ideal:
        facts += ", with patterns or coupling" if array.response.coverage is None else ", as measured"
    low, high = array.sector
    searched = "all round" if high - low >= 360 else f"from {low:z.1f}° to {high:z.1f}°"
    used = [axis for axis in range(3) if np.abs(array.positions[:, axis]).max() > 1e-9]
    columns = {f"{'xyz'[axis]} (λ)": [f"{value:z.3f}" for value in array.positions[:, axis]] for axis in used}
    if array.frequency:
        columns |= {f"{'xyz'[axis]} (mm)": [f"{1e3 * value:z.1f}" for value in array.metres[:, axis]] for axis in used}
    rows = [[str(number), *cells] for number, cells in enumerate(zip(*columns.values(), strict=True))]
    return [f"{facts}. Field of view: {searched}.", Table(["element", *columns], rows).shortened(_MOST_LISTED)]


def draw(array: Array, axis: "Axes") -> None:
    """From above, or from the side if the array stands upright."""
    extents = np.ptp(array.positions, axis=0)
    upright = extents[2] > extents[:2].min() + 1e-6
    across, up = (int(extents[:2].argmax()), 2) if upright else (0, 1)
    places = array.positions[:, [across, up]]
    axis.plot(*places.T, "o", markersize=7 if len(array) <= _MOST_NUMBERED else 3)
    for number, place in enumerate(places if len(array) <= _MOST_NUMBERED else ()):
        axis.annotate(str(number), tuple(place), xytext=(6, 3), textcoords="offset points", fontsize="small")
    ahead = "" if upright else ", towards azimuth 0° →"
    axis.set(xlabel=f"{'xyz'[across]} (wavelengths){ahead}", ylabel=f"{'xyz'[up]} (wavelengths)")
    (x, y), reach = (places.min(axis=0) + places.max(axis=0)) / 2, 0.65 * extents.max()
    axis.set(xlim=(x - reach, x + reach), ylim=(y - reach, y + reach), aspect="equal")
