"""Plots of spatial spectra, and of bearings against time."""

from array import array
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from doakit.array import wrap
from doakit.bearings.reading import Reading
from doakit.files.units import format_frequency
from doakit.view.figure import COLOURS, literal, new_figure, reach_95
from doakit.view.spectrum_map import draw_spectrum_map

if TYPE_CHECKING:
    from doakit.doa import Spectrum

_DEEPEST = -120.0  # dB; an exact null would otherwise flatten everything else
_ANGLE_STEPS = (1, 1.5, 3, 6, 10)
_MOST_ERROR_BARS = 300
_DOT = 0.012  # its radius, as a share of the axis


def plot_spectra(
    spectra: Mapping[str, "Spectrum"], *, truth: ArrayLike | None = None, found: ArrayLike | None = None
) -> Figure:
    """Spectra by label, with the true azimuths as dotted lines and those found as marks along the top."""
    figure, (axis,) = new_figure()
    draw_spectra(axis, spectra, truth=truth, found=found)
    long_names = len({spectrum.label for spectrum in spectra.values()}) > 1
    figure.legend(loc="outside upper right", ncols=2 if long_names else 4, frameon=False)
    return figure


def draw_spectra(
    axis: Axes, spectra: Mapping[str, "Spectrum"], *, truth: ArrayLike | None = None, found: ArrayLike | None = None
) -> None:
    """What the levels are is said on the axis, or for each curve if they differ."""
    lowest, kinds = -3.0, {spectrum.label for spectrum in spectra.values()}
    for label, spectrum in spectra.items():
        level = np.maximum(spectrum.level, _DEEPEST)
        name = label if len(kinds) == 1 else f"{label}: {spectrum.label}"
        axis.plot(spectrum.azimuth, level, linewidth=1.3, label=literal(name))
        lowest = min(lowest, float(np.nanmin(level)))
    axis.margins(x=0)
    left, right = axis.get_xlim()

    def in_view(azimuths: ArrayLike) -> np.ndarray:
        """A search range such as 90:270 runs past 180°."""
        angles = np.ravel(azimuths).astype(float)
        return (
            angles
            + 360 * ((angles < left) & (angles + 360 <= right))
            - 360 * ((angles > right) & (angles - 360 >= left))
        )

    if truth is not None and np.size(truth):
        axis.vlines(in_view(truth), _DEEPEST * 2, 0, colors="0.35", linestyles=":", linewidth=1, label="truth")
    if found is not None and np.size(found):
        axis.plot(in_view(found), np.full(np.size(found), -0.04 * lowest), "kv", clip_on=False, label="found")
    axis.set(xlabel="Azimuth (°)", xlim=(left, right), ylim=(1.04 * lowest, -0.08 * lowest))
    axis.set_ylabel((f"{literal(kinds.pop())}\n" if len(kinds) == 1 else "") + "Level below peak (dB)")
    axis.xaxis.set_major_locator(MaxNLocator("auto", steps=_ANGLE_STEPS))


def plot_bearings(
    time: ArrayLike,
    azimuth: ArrayLike,
    *,
    std: ArrayLike | None = None,
    elevation: ArrayLike | None = None,
    time_label: str = "Time (s)",
) -> Figure:
    """One dot for each bearing, all arguments being (n,), with bars of ±1.96 `std`.

    The azimuth axis is cut where there are no bearings, so a track through 180° stays in one piece.
    """
    azimuth = _unbroken(np.asarray(azimuth, dtype=float))
    panels = {"Azimuth (°)": azimuth} | ({} if elevation is None else {"Elevation (°)": np.asarray(elevation)})
    figure, axes = new_figure(len(panels), size=(8.0, 1.5 + 2.5 * len(panels)))
    many = azimuth.size > _MOST_ERROR_BARS
    for axis, (label, angles) in zip(axes, panels.items(), strict=True):
        axis.plot(time, angles, "o", markersize=2 if many else 4, color=COLOURS[0], rasterized=many, zorder=3)
        axis.set(ylabel=label)
        low, high = axis.get_ylim()
        margin = max(0.0, (2.0 - (high - low)) / 2)  # a steady bearing should look steady
        axis.set_ylim(low - margin, high + margin)
        axis.yaxis.set_major_locator(MaxNLocator(8, steps=_ANGLE_STEPS))
    if (np.abs(azimuth) > 180).any():
        axes[0].yaxis.set_major_formatter(lambda angle, _: f"{float(wrap(angle)):zg}".replace("-", "−"))
    if std is not None and azimuth.size:
        bars = reach_95(std)
        typical = f"95% interval, typically ±{np.median(bars):.2g}°"
        if np.median(bars) < _DOT * np.ptp(axes[0].get_ylim()):
            typical += " (within the dots)"
        step = -(-azimuth.size // _MOST_ERROR_BARS)
        axes[0].errorbar(
            time,
            azimuth,
            bars,
            fmt="none",
            color=COLOURS[1],
            elinewidth=1,
            capsize=0 if many else 4,
            errorevery=step,
            label=typical,
        )
        figure.legend(loc="outside upper right", frameon=False)
    if not np.size(azimuth):
        axes[0].text(0.5, 0.5, "No source found", ha="center", transform=axes[0].transAxes)
    axes[-1].set(xlabel=literal(time_label))
    return figure


def _unbroken(azimuth: np.ndarray) -> np.ndarray:
    """The azimuths within the turn that begins after the widest arc that is free of them."""
    ordered = np.sort(wrap(azimuth[np.isfinite(azimuth)]))
    gaps = np.diff(ordered, prepend=ordered[-1:] - 360)
    if not gaps.size or gaps.max() < 2 * gaps[0]:  # ±180° is about as good a place for the cut
        return wrap(azimuth)
    return wrap(azimuth) + 360 * (wrap(azimuth) < ordered[gaps.argmax()])


class ReadingsPlot:
    """Keeps of readings only what their plot needs: the spectra if `spectra` or if there is one, else the bearings."""

    def __init__(self, spectra: bool) -> None:
        self._spectra: dict[str, Spectrum] = {}
        self._history = [array("d") for _ in ("time", "azimuth", "std", "elevation")]
        self._all_spectra, self._label = spectra, "Frame"

    def add(self, reading: Reading) -> Reading:
        if reading.number and not self._all_spectra:
            self._spectra.clear()
        elif reading.spectrum is not None:
            carrier = f" at {format_frequency(reading.frequency)}" if reading.frequency else ""
            self._spectra[reading.estimator.method + carrier] = reading.spectrum
        self._label, time = ("Frame", reading.number) if reading.seconds is None else ("Time (s)", reading.seconds)
        if (result := reading.result) is not None:
            columns = np.full(len(result.azimuth), time), result.azimuth, result.std, result.elevation
            for history, values in zip(self._history, columns, strict=True):
                history.extend(values)
        return reading

    def figure(self) -> Figure:
        time, azimuth, std, elevation = self._history
        if len(self._spectra) == 1 and (only := next(iter(self._spectra.values()))).level_2d is not None:
            figure, (axis,) = new_figure()
            draw_spectrum_map(axis, only, azimuth, elevation)
            return figure
        if self._spectra:
            return plot_spectra(self._spectra, found=azimuth)
        return plot_bearings(
            time, azimuth, std=std, elevation=elevation if any(elevation) else None, time_label=self._label
        )
