"""A spatial spectrum over azimuth and elevation."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from doakit.array import wrap
from doakit.view.figure import literal

if TYPE_CHECKING:
    from doakit.doa import Spectrum

_DEEPEST = -60.0  # dB; an exact null would otherwise take up all the colours


def draw_spectrum_map(axis: Axes, spectrum: "Spectrum", azimuth: ArrayLike, elevation: ArrayLike) -> None:
    """The levels as colours, with a ring round each direction that was found."""
    assert spectrum.level_2d is not None
    assert spectrum.elevation is not None
    levels, middle = np.maximum(spectrum.level_2d.T, _DEEPEST), spectrum.azimuth.mean()
    mesh = axis.pcolormesh(spectrum.azimuth, spectrum.elevation, levels, shading="nearest", rasterized=True)
    axis.figure.colorbar(mesh, ax=axis, label="Level below peak (dB)")
    in_view = middle + wrap(np.asarray(azimuth) - middle)  # a search such as 90:270 runs past 180°
    axis.plot(in_view, elevation, "o", color="red", fillstyle="none", markersize=14)
    axis.set(xlabel="Azimuth (°)", ylabel="Elevation (°)")
    axis.set_title(literal(f"{spectrum.label}. The rings are the sources found."), fontsize="medium")
    axis.grid(False)
