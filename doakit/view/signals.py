"""The spectrogram with each signal boxed and labelled, above bearing against frequency."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from doakit.bearings.reading import Reading
from doakit.bearings.signal import decibels
from doakit.signals.band import is_real
from doakit.signals.picture import Picture
from doakit.view.figure import COLOURS, new_figure

_MOST_BOXES, _MOST_LABELS = 5000, 60
_LEAST_WIDTH = 0.008  # of a box, as a share of the axis, so that it does not hide a narrow signal
_RANGE = 15.0, 50.0  # the least and the most dB that the colours span


class _Mark(NamedTuple):
    frequency: float
    bandwidth: float
    begin: float
    end: float
    snr: float
    azimuth: np.ndarray
    std: np.ndarray


class SignalsPlot:
    """Keeps of readings only what their plot needs. A transmitter that lasts from frame to frame has one box."""

    def __init__(self) -> None:
        self._pictures: dict[tuple[float, float], Picture] = {}
        self._marks: list[_Mark] = []
        self._open: dict[int, int] = {}  # each track's last mark
        self._span, self._absolute = (np.inf, -np.inf), True

    def add(self, reading: Reading) -> Reading:
        frame, start = reading.frame, reading.seconds or 0.0
        centre, rate = frame.frequency or 0.0, frame.sample_rate or 1.0
        self._absolute = frame.frequency is not None
        self._span = min(self._span[0], centre - rate / 2 * (not is_real(frame))), max(self._span[1], centre + rate / 2)
        picture = self._pictures.setdefault((centre, rate), Picture())
        for strip in reading.picture.strips if reading.picture else ():
            picture.add(*strip)
        if reading.chosen:
            picture.add(10 ** (reading.power_spectrum[1][None] / 10), start, start + (reading.samples or 0) / rate)
        for one in reading.signals or ():
            times = start + one.begin, start + one.end
            mark = _Mark(centre + one.offset, one.bandwidth, *times, one.snr, one.result.azimuth, one.result.std)
            track = one.tracks[0].id if one.tracks else 0
            last = self._open.get(track)
            if last is not None and one.begin <= 0 and np.isclose(self._marks[last].end, start):
                self._marks[last] = mark._replace(begin=self._marks[last].begin)
            elif track and len(self._marks) < _MOST_BOXES:
                self._open[track] = len(self._marks)
                self._marks.append(mark)
        return reading

    def figure(self) -> Figure:
        figure, (above, below) = new_figure(2, size=(11.0, 7.5))
        below.sharex(above)
        scale, unit = (1e6, "MHz") if self._span[1] >= 3e6 else (1e3, "kHz")
        if any(picture.strips for picture in self._pictures.values()):
            self._draw_power(above, scale)
            self._draw_boxes(above, scale)
            above.set_xlim(self._span[0] / scale, self._span[1] / scale)
        if self._marks:
            rows = [
                (m.frequency, m.bandwidth, *source)
                for m in self._marks
                for source in zip(m.azimuth, m.std, strict=True)
            ]
            at, width, azimuth, std = np.transpose(rows) / [[scale], [scale], [1], [1]]
            bars = np.minimum(1.96 * np.nan_to_num(std, nan=180.0), 180.0)
            below.hlines(azimuth, at - width / 2, at + width / 2, color=COLOURS[0])
            below.vlines(at, azimuth - bars, azimuth + bars, color=COLOURS[1], linewidth=1)
            below.plot(at, azimuth, "o", color=COLOURS[0], markersize=4)
        else:
            below.text(0.5, 0.5, "No signal found", ha="center", transform=below.transAxes)
        above.set(ylabel="Time (s)")
        above.tick_params(labelbottom=False)
        name = "Frequency" if self._absolute else "Offset"
        below.set(xlabel=f"{name} ({unit})", ylabel="Azimuth (°), with 95% interval")
        below.yaxis.set_major_locator(MaxNLocator(8, steps=(1, 1.5, 3, 6, 10)))
        below.ticklabel_format(axis="x", useOffset=False)
        return figure

    def _draw_power(self, axis: Axes, scale: float) -> None:
        strips = [(tuning, *strip) for tuning, picture in self._pictures.items() for strip in picture.strips]
        every = decibels(np.concatenate([power.ravel() for _, power, _, _ in strips]))
        floor = np.nanmedian(every)
        colours = Normalize(-3, float(np.clip(np.nanmax(every) - floor, *_RANGE)))
        for (centre, rate), power, begin, end in strips:
            extent = (centre - rate / 2) / scale, (centre + rate / 2) / scale, end, begin
            image = axis.imshow(decibels(power) - floor, "magma", colours, aspect="auto", extent=extent)
        axis.set_ylim(max(strip[3] for strip in strips), min(strip[2] for strip in strips))
        axis.grid(False)
        axis.figure.colorbar(image, ax=axis, label="Power over the median (dB)", pad=0.01)

    def _draw_boxes(self, axis: Axes, scale: float) -> None:
        span, (last, first) = self._span[1] - self._span[0], axis.get_ylim()
        placed: list[tuple[float, float]] = []
        for mark in sorted(self._marks, key=lambda mark: -mark.snr):
            width = max(mark.bandwidth, _LEAST_WIDTH * span)
            corner = (mark.frequency - width / 2) / scale, mark.begin
            axis.add_patch(Rectangle(corner, width / scale, mark.end - mark.begin, fill=False, color="cyan", lw=0.7))
            # A label goes as high beside its box as it can without covering another.
            x = (mark.frequency + width / 2 - self._span[0]) / span
            heights = np.arange(mark.begin - first, mark.end - first, 0.06 * (last - first)) / (last - first)
            free = [y for y in heights if all(abs(x - u) > 0.05 or abs(y - v) > 0.05 for u, v in placed)]
            if free and len(placed) < _MOST_LABELS:
                placed.append((x, y := min(free[0], 0.95)))
                label = ", ".join(f"{azimuth:z.0f}°".replace("-", "−") for azimuth in mark.azimuth)
                side, shift = ("right", -0.012) if x > 0.95 else ("left", 0.003)
                axis.text(x + shift, 0.99 - y, label, color="w", size=8, ha=side, va="top", transform=axis.transAxes)
