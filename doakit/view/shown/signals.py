"""One signal or all those of a frame: their bearings against frequency."""

import math
from typing import TYPE_CHECKING

import numpy as np

from doakit.bearings.signal import Signal
from doakit.view.shown.result import has_elevation, source_header, source_row
from doakit.view.table import Summary, Table, warned

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SIGNAL_HEADER = ["offset (kHz)", "width (kHz)", "begin (s)", "end (s)", "SNR (dB)"]


def signal_cells(signal: Signal) -> list[str]:
    band = [f"{signal.offset / 1e3:z.2f}", f"{signal.bandwidth / 1e3:.2f}"]
    return [
        *band,
        f"{signal.begin:z.4f}",
        f"{signal.end:.4f}",
        f"{signal.snr:z.1f}" if math.isfinite(signal.snr) else "",
    ]


def summary(shown: Signal | list[Signal]) -> Summary:
    signals = [shown] if isinstance(shown, Signal) else shown
    if not signals:
        return ["No signal found"]
    elevation = any(has_elevation(signal.result) for signal in signals)
    header, rows = source_header(elevation), []
    for signal in signals:
        sources = [source_row(signal.result, n, elevation) for n in range(len(signal.result.azimuth))]
        rows += [signal_cells(signal) + row for row in sources or [["none"] + [""] * (len(header) - 1)]]
    return [
        f"{len(signals)} signal{'s' * (len(signals) > 1)}, by {signals[0].result.method}",
        Table([*SIGNAL_HEADER, *header], rows).shortened(),
        *warned(f"at {one.offset / 1e3:z.2f} kHz: {text}" for one in signals for text in one.result.warnings),
    ]


def draw(shown: Signal | list[Signal], axis: "Axes") -> None:
    from doakit.view.figure import reach_95

    signals = [shown] if isinstance(shown, Signal) else shown
    for signal in signals:
        result = signal.result
        offsets = np.full(len(result.azimuth), signal.offset / 1e3)
        axis.errorbar(offsets, result.azimuth, reach_95(result.std), signal.bandwidth / 2e3, "o", markersize=4)
    if signals:
        low, high = signals[0].result.array.sector
        axis.update_datalim([(signals[0].offset / 1e3, low), (signals[0].offset / 1e3, high)])
        axis.autoscale_view()
    axis.set(xlabel="Offset from the centre frequency (kHz)", ylabel="Azimuth (°)")
    axis.set_title("The bars are each signal's band, and the 95% interval of its azimuth", fontsize="medium")
