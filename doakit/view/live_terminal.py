"""The live view in a terminal."""

import math
from typing import Any

from rich import box
from rich.console import Console, ConsoleOptions, Group, RenderResult
from rich.live import Live
from rich.table import Table
from rich.text import Text

from doakit.bearings.reading import Reading
from doakit.files.units import format_frequency
from doakit.view.live_state import LiveState

_COLOURS = ("bright_blue", "dark_orange", "green", "magenta", "yellow", "cyan")
_EIGHTHS = " ▁▂▃▄▅▆▇█"
_ROWS = 7
_MARGIN = 7
_MOST_SIGNALS = 20
_DEEPEST = -60.0  # dB at the foot of the spectrum and of the level meters


def terminal_view(state: LiveState) -> Live:
    """A context manager that keeps the view drawn."""
    return Live(_View(state), refresh_per_second=6, redirect_stdout=False)


def plain_line(reading: Reading) -> str:
    """A reading in one line, for output that is no terminal."""
    result = reading.result
    found = [] if result is None else zip(reading.tracks, result.azimuth, result.std, result.elevation, strict=True)
    bearings = "  ".join(
        f"#{track.id} {azimuth:7.2f}° ±{std:.2f}" + f" elevation {up:.2f}°" * bool(up) + _compass(reading, azimuth)
        for track, azimuth, std, up in found
    )
    if reading.signals and len(reading.chosen) != 1:
        bearings = "  ".join(
            f"#{track.id} {signal.offset / 1e3:+.1f} kHz {azimuth:.2f}° ±{std:.2f}" + _compass(reading, azimuth)
            for signal in reading.signals
            for track, azimuth, std in zip(signal.tracks, signal.result.azimuth, signal.result.std, strict=True)
        )
    nothing = "squelched" if reading.squelched else "no source"
    lost = f"  ({reading.frame.lost} lost before it)" if reading.frame.lost else ""
    return f"frame {reading.number}  {reading.level:5.1f} dBFS  {bearings or nothing}{lost}"


def _compass(reading: Reading, azimuth: float) -> str:
    return "".join(f" bearing {bearing:.1f}°" for bearing in reading.pose.bearing([azimuth]) or ())


class _View:
    def __init__(self, state: LiveState) -> None:
        self._state = state

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        width = max(20, min(options.max_width, 120) - _MARGIN)
        now = self._state.snapshot(width)
        yield _headline(now)
        if (reading := now["reading"]) is not None:
            yield _spectrum(now["spectrum"], reading["tracks"], width)
            yield _signals(reading["signals"]) if reading["tracks"] and reading.get("signals") else _bearings(reading)
            yield _levels(reading["levels"], width)
        for notice in now["notices"]:
            yield Text(notice, style="yellow")


def _headline(now: dict[str, Any]) -> Text:
    line = Text.assemble(
        (now["source"], "bold"), "  ", (now["status"], "green" if now["status"] == "live" else "yellow")
    )
    if (reading := now["reading"]) is not None:
        line.append(f"  {format_frequency(reading['frequency'])}" if reading["frequency"] else "")
        line.append(f"  frame {reading['frame']}  {now['frames_per_second']:.0f}/s  ")
        line.append(f"{reading['lost_total']} lost", style="red" if reading["lost_total"] else "")
    return line


def _spectrum(spectrum: dict[str, Any] | None, tracks: list[dict[str, Any]], width: int) -> Group:
    if spectrum is None:
        return Group(*[Text()] * (_ROWS + 2))
    levels, low, high = spectrum["level"], spectrum["from"], spectrum["to"]
    floor = max(_DEEPEST, min(-10.0, 10 * math.floor(min(levels) / 10)))
    heights = [round(8 * _ROWS * (1 - levels[column * len(levels) // width] / floor)) for column in range(width)]
    lines = []
    for row in reversed(range(_ROWS)):
        label = {_ROWS - 1: "0 dB", 0: f"{floor:.0f}"}.get(row, "")
        bars = "".join(_EIGHTHS[max(0, min(8, height - 8 * row))] for height in heights)
        lines.append(Text.assemble(f"{label:>{_MARGIN - 1}} ", (bars, "cyan"), no_wrap=True))
    marks = Text(" " * (_MARGIN + width), no_wrap=True)
    for track in tracks:
        column = _MARGIN + min(width - 1, int((track["azimuth"] - low) % 360 / (high - low) * width))
        marks = Text.assemble(marks[:column], ("▲", _colour(track)), marks[column + 1 :], no_wrap=True)
    third = width // 3
    axis = f"{f'{low:.0f}°':<{third}}{f'{round((low + high) / 2)}°':^{width - 2 * third}}{f'{high:.0f}°':>{third}}"
    return Group(*lines, marks, Text(" " * _MARGIN + axis, style="dim", no_wrap=True))


def _bearings(reading: dict[str, Any]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    heading = None if reading["bearing"] is None else reading["heading"]
    optional = ["elevation"] * any(reading["elevation"]) + ["bearing"] * (heading is not None)
    for name in ("track", "azimuth", "std", "power", "aliases", *optional):
        table.add_column(name, justify="right")
    columns = (reading[key] for key in ("tracks", "azimuth", "std", "power", "aliases", "elevation", "elevation_std"))
    for track, azimuth, std, power, aliases, up, up_std in zip(*columns, strict=True):
        decibels = f"{10 * math.log10(power):.1f} dBFS" if power and power > 0 else ""
        others = ", ".join(f"{alias:.1f}°" for alias in aliases[:4]) + ", …" * (len(aliases) > 4)
        deviation = "" if std is None else f"±{std:.2f}°"
        height = f"{up:.2f}°" + ("" if up_std is None else f" ±{up_std:.2f}°")
        cells = f"{azimuth:.2f}°", deviation, decibels, others, *[height] * any(reading["elevation"])
        compass = [] if heading is None else [f"{(heading - azimuth) % 360:.1f}°"]
        table.add_row(Text(f"#{track['id']}", _colour(track)), *cells, *compass)
    return table


def _signals(signals: list[dict[str, Any]]) -> Table:
    """The strongest that fit on a screen, in order of frequency."""
    shown = sorted(signals, key=lambda signal: -max(signal["power"], default=0))[:_MOST_SIGNALS]
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    if len(shown) < len(signals):
        table.caption = f"and {len(signals) - len(shown)} weaker signals"
    for name in ("track", "offset", "width", "SNR", "azimuth", "std", "aliases"):
        table.add_column(name, justify="right")
    for signal in sorted(shown, key=lambda signal: signal["offset"]):
        place = f"{signal['offset'] / 1e3:+.1f} kHz", f"{signal['bandwidth'] / 1e3:.1f} kHz", f"{signal['snr']:.1f} dB"
        columns = (signal[key] for key in ("tracks", "azimuth", "std", "aliases", "elevation"))
        for track, azimuth, std, aliases, up in zip(*columns, strict=True):
            bearing = f"{azimuth:.2f}°" + f" at {up:.1f}°" * bool(up)
            bearing += (
                f", bearing {signal['bearing'][signal['azimuth'].index(azimuth)]:.1f}°" if signal["bearing"] else ""
            )
            others = ", ".join(f"{alias:.1f}°" for alias in aliases[:2]) + ", …" * (len(aliases) > 2)
            table.add_row(Text(f"#{track['id']}", _colour(track)), *place, bearing, f"±{std:.2f}°", others)
    return table


def _levels(levels: list[float], width: int) -> Table:
    columns = 1 if len(levels) <= 6 else 2 if len(levels) <= 12 else 4
    length = max(2, min(30, width // columns - 18))
    cells = []
    for channel, level in enumerate(levels):
        filled = round(length * max(0.0, min(1.0, 1 - level / _DEEPEST))) if math.isfinite(level) else 0
        bar = ("━" * filled, "red" if level > -6 else "green"), ("━" * (length - filled), "grey23")
        cells.append(Text.assemble(f"ch {channel:<2} ", *bar, f" {level:5.1f} dBFS"))
    grid = Table.grid(padding=(0, 2))
    for first in range(0, len(cells), columns):
        grid.add_row(*cells[first : first + columns])
    return grid


def _colour(track: dict[str, Any]) -> str:
    return _COLOURS[(track["id"] - 1) % len(_COLOURS)]
