"""A comparison as a table, as sentences, as plots and as sections of a report."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from doakit.study.comparison import Comparison, Entry
from doakit.study.intervals import Interval
from doakit.view.table import Table
from doakit.view.wording import MISSING, degrees, digits, duration, percent, saved, sector

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def comparison_table(comparison: Comparison) -> Table:
    """A column for each array."""
    entries = comparison.entries
    known = comparison.truth is not None

    def row(name: str, cell: Callable[[Entry], str]) -> list[str]:
        return [name, *map(cell, entries)]

    def scored(name: str, cell: Callable[[Any], str]) -> list[str]:
        return row(name, lambda entry: cell(entry.accuracy) if entry.accuracy else "reference")

    rows = [
        row("Channels", lambda entry: str(len(entry.array))),
        row("Data rate", lambda entry: _data_rate(entry, entries[0])),
        row("Field of view", lambda entry: sector(entry.view.azimuth)),
        row("Usable field", lambda entry: _off_normal(entry, entry.view.usable)),
        row("Usable scan range", lambda entry: _off_normal(entry, entry.scan_range)),
        row("Time per frame", lambda entry: duration(entry.time)),
        *(
            [f"  {stage}", *(duration(entry.stages.get(stage, math.nan)) for entry in entries)]
            for stage in _stages(comparison)
        ),
        row("Time saved", lambda entry: saved(entry.saving) if entry.saving else ""),
        row("Verdict", lambda entry: entry.verdict),
        row("Time in a batch", lambda entry: duration(entry.batch_time)),
        row("Saved in a batch", lambda entry: saved(entry.batch_saving) if entry.batch_saving else ""),
        row("Highest sample rate", lambda entry: _rate(entry.highest_rate)),
        row("  in a batch", lambda entry: _rate(entry.batch_highest_rate)),
        scored("Success rate" if known else "Agrees with full", lambda accuracy: percent(accuracy.success)),
        scored("Failed trials", lambda accuracy: f"{accuracy.failed} of {accuracy.trials}"),
        scored("RMSE, all trials" if known else "RMS difference", lambda accuracy: degrees(accuracy.rmse)),
    ]
    if any(entry.accuracy and entry.accuracy.failed for entry in entries):
        rows.append(scored("  without the failed", lambda accuracy: degrees(accuracy.rmse_successful)))
    rows.append(row("Cramér–Rao bound", lambda entry: degrees(entry.bound)))
    if any(entry.elevation_rmse for entry in entries):
        name, blank = ("RMSE in elevation", MISSING) if known else ("RMS difference in elevation", "reference")
        rows.append(row(name, lambda entry: degrees(entry.elevation_rmse) if entry.elevation_rmse else blank))
        rows.append(row("Bound in elevation", lambda entry: degrees(entry.elevation_bound)))
    return Table(["", *(entry.label for entry in entries)], [cells for cells in rows if set(cells[1:]) != {MISSING}])


def conclusions(comparison: Comparison) -> list[str]:
    """For each smaller array, a paragraph on what it saves and what it costs."""
    full, *others = comparison.entries
    return [f'The array "{entry.label}" {_saves(entry, full)} {_costs(entry, full)}' for entry in others]


def _saves(entry: Entry, full: Entry) -> str:
    def speed(share: Interval | None) -> str:
        if share is None or share.low <= 0 <= share.high:
            return "takes about the same time"
        if share.value > 0:
            return f"saves {share.value:.0%} of the time"
        return f"is {saved(Interval(share.value, math.nan, -math.inf))}"

    return (
        f"has {len(entry.array)} channels in place of {len(full.array)}. It {speed(entry.saving)} in single calls, "
        f"and {speed(entry.batch_saving)} in a batch."
    )


def _costs(entry: Entry, full: Entry) -> str:
    accuracy, sentences = entry.accuracy, []
    if accuracy and accuracy.failed:
        verb = "fails" if full.accuracy else "disagrees with the full array"
        sentences.append(f"It {verb} in {accuracy.failed} of {accuracy.trials} frames.")
    if accuracy and full.accuracy:
        sentences.append(
            f"Its RMS error is {degrees(accuracy.rmse.value)}, against {degrees(full.accuracy.rmse.value)}."
        )
    elif accuracy:
        sentences.append(f"Its bearings differ from the full array's by {degrees(accuracy.rmse.value)} RMS.")
    if sector(entry.view.azimuth) != sector(full.view.azimuth):
        sentences.append(f"Its field of view is {sector(entry.view.azimuth)}, against {sector(full.view.azimuth)}.")
    return " ".join(sentences)


def terms(comparison: Comparison) -> str:
    """What was measured, and how."""
    settings = comparison.settings
    searched = ", ".join(dict.fromkeys(sector(entry.search) for entry in comparison.entries))
    if heights := [sector(field) for entry in comparison.entries if (field := entry.estimator.elevation)]:
        searched += f" and elevations of {', '.join(dict.fromkeys(heights))}"
    reference = "the truth" if comparison.truth is not None else "the full array's estimate"
    frames, samples, threads = (
        f"{settings[key]} {noun}{'s' * (settings[key] > 1)}"
        for key, noun in (("trials", "frame"), ("samples", "sample"), ("threads", "thread"))
    )
    return (
        f"{settings['method']} on {frames} of {samples}, searching {searched} with {settings['grid']} grid points "
        f"and {threads}. A trial succeeds if every source is within {settings['tolerance']:g}° of {reference}. "
        "Brackets hold 95% intervals."
    )


def plot_times(comparison: Comparison) -> "Figure":
    """Each array's stages as a stacked bar, and its whole call with the 95% interval."""
    from doakit.view.figure import literal, new_figure

    entries = comparison.entries
    figure, (axis,) = new_figure(size=(8.0, 1.8 + 0.5 * len(entries)))
    places, left = np.arange(len(entries)), np.zeros(len(entries))
    for stage in _stages(comparison):
        widths = 1e6 * np.array([entry.stages.get(stage, 0.0) for entry in entries])
        axis.barh(places, widths, 0.6, left, label=stage)
        left = left + widths
    value, low, high = 1e6 * np.array([entry.time for entry in entries]).T
    axis.errorbar(value, places, xerr=(value - low, high - value), fmt="ko", ms=4, capsize=4, label="whole call")
    axis.set_yticks(places, [literal(entry.label) for entry in entries])
    axis.set(xlabel="Time per frame (µs)", ylim=(len(entries) - 0.5, -0.5), axisbelow=True)
    axis.grid(False, axis="y")
    figure.legend(loc="outside lower center", ncols=6, frameon=False)
    figure.suptitle("Where the time goes")
    return figure


def plot_example(comparison: Comparison) -> "Figure":
    """Each array's spectrum of the first frame."""
    from doakit.view.spectrum import plot_spectra

    spectra = {entry.label: entry.estimator(entry.example, spectrum=True).spectrum for entry in comparison.entries}
    figure = plot_spectra({label: one for label, one in spectra.items() if one is not None}, truth=comparison.truth)
    figure.axes[0].set_title(f"Spectra of one frame, by {comparison.settings['method']}")  # the legend is above it
    return figure


def plot_beams(comparison: Comparison) -> "Figure":
    """Each array's pattern: with its own weights, or steered to broadside, to 0°, or up if elevation is searched."""
    from doakit.view.design import plot_patterns

    def weights(entry: Entry) -> np.ndarray:
        if entry.weights is None or np.all(entry.weights == 1):
            return entry.array.steering(entry.array.broadside or 0.0, 90.0 * _looks_up(entry)).conj()
        return entry.weights

    figure = plot_patterns({entry.label: (entry.array, weights(entry)) for entry in comparison.entries})
    figure.suptitle("Beam patterns, and where the elements stand")
    return figure


def comparison_section(comparison: Comparison) -> list["str | Table | Figure"]:
    return [
        *conclusions(comparison),
        comparison_table(comparison),
        terms(comparison),
        *(f"Warning: {warning}" for warning in comparison.warnings),
        plot_times(comparison),
        plot_example(comparison),
        plot_beams(comparison),
    ]


def _looks_up(entry: Entry) -> bool:
    return entry.array.broadside is None and entry.estimator.elevation is not None


def _off_normal(entry: Entry, angle: float | None) -> str:
    if angle is None:
        return MISSING
    if entry.array.broadside is None:
        return "all round" if angle == 90 else f"{angle:.1f}° off the normal"
    return f"±{angle:.1f}°"


def _rate(samples: float) -> str:
    return f"{digits(samples / 1e6)} MS/s" if samples >= 1e6 else f"{digits(samples / 1e3)} kS/s"


def _stages(comparison: Comparison) -> list[str]:
    return list(dict.fromkeys(stage for entry in comparison.entries for stage in entry.stages))


def _data_rate(entry: Entry, full: Entry) -> str:
    if math.isnan(entry.data_rate):
        return f"{len(entry.array) / len(full.array):.0%} of full"
    return f"{digits(entry.data_rate / 1e6)} MB/s"
