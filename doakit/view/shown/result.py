"""A result: its sources, and its spectrum if it has one."""

import math
from typing import TYPE_CHECKING

import numpy as np

from doakit.doa import Result
from doakit.files.recording import listed
from doakit.view.table import Summary, Table, warned

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def source_header(elevation: bool) -> list[str]:
    return ["azimuth (°)", "std (°)", *["elevation (°)", "std (°)"] * elevation, "power (dB)", "aliases (°)"]


def source_row(result: Result, n: int, elevation: bool) -> list[str]:
    pairs = zip(result.aliases[n], result.alias_elevation[n], strict=True)
    aliases = [f"{az:z.1f}/{el:z.1f}" if elevation or abs(el) > 0.05 else f"{az:z.1f}" for az, el in pairs]
    return [
        *_angle(result.azimuth[n], result.std[n]),
        *_angle(result.elevation[n], result.elevation_std[n]) * elevation,
        f"{10 * math.log10(result.power[n]):z.1f}" if result.power[n] > 0 else "unknown",
        listed("", aliases, most=6) or "none",
    ]


def has_elevation(result: Result) -> bool:
    return bool(result.elevation.any() or result.elevation_std.any())


def summary(result: Result) -> Summary:
    count, elevation = len(result.azimuth), has_elevation(result)
    if not count:
        return [f"No source found, by {result.method}", *warned(result.warnings)]
    table = Table(
        ["source", *source_header(elevation)], [[str(n), *source_row(result, n, elevation)] for n in range(count)]
    )
    return [f"{count} source{'s' * (count > 1)}, by {result.method}", table, *warned(result.warnings)]


def draw(result: Result, axis: "Axes") -> None:
    from doakit.view.spectrum import draw_spectra
    from doakit.view.spectrum_map import draw_spectrum_map

    if result.spectrum is None:
        _draw_sources(result, axis)
    elif result.spectrum.level_2d is not None:
        draw_spectrum_map(axis, result.spectrum, result.azimuth, result.elevation)
    else:
        draw_spectra(axis, {result.method: result.spectrum}, found=result.azimuth)
        axis.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False)


def _angle(degrees: float, std: float) -> list[str]:
    return [f"{degrees:z.2f}", f"{std:.3f}" if math.isfinite(std) else "unknown"]


def _draw_sources(result: Result, axis: "Axes") -> None:
    from doakit.view.figure import literal, reach_95

    low, high = result.array.sector
    if has_elevation(result):
        height, bars = result.elevation, reach_95(result.elevation_std)
        axis.set(ylabel="Elevation (°)", ylim=(-90 if height.min() < 0 else 0, 90))
    else:
        height, bars = 10 * np.log10(np.where(result.power > 0, result.power, np.nan)), None
        known = height[np.isfinite(height)] if np.isfinite(height).any() else np.zeros(1)
        axis.vlines(result.azimuth, known.min() - 20, height, linewidth=1)
        axis.set(ylabel="Power (dB)", ylim=(known.min() - 20, known.max() + 5))
    axis.errorbar(result.azimuth, height, bars, reach_95(result.std), "o", capsize=4)
    axis.set(xlabel="Azimuth (°)", xlim=(result.azimuth.min(initial=low), result.azimuth.max(initial=high)))
    found = "Sources with 95% intervals" if len(result.azimuth) else "No source found"
    axis.set_title(literal(f"{found}, by {result.method}\nFor a spectrum, give spectrum=True"), fontsize="medium")
