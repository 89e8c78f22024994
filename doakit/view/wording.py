"""Measured figures as the text of a table's cell."""

import math
from collections.abc import Callable

from doakit.study.intervals import Interval

MISSING = "–"


def digits(value: float) -> str:
    """Three significant digits, and no exponent."""
    if not math.isfinite(value):
        return MISSING
    return f"{value:.{max(0, 2 - math.floor(math.log10(abs(value)))) if value else 0}f}"


def degrees(value: float | Interval) -> str:
    return _with_interval(value, digits, "°")


def percent(value: float | Interval) -> str:
    """Only an exact 0 or 1 reads as 0% or 100%."""

    def text(share: float) -> str:
        nearest_end = min(abs(share), abs(1 - share))
        places = 0 if nearest_end == 0 else min(4, max(1, -math.floor(math.log10(100 * nearest_end) + 1e-6)))
        return f"{100 * share:.{places}f}".replace("-", "−")

    return _with_interval(value, text, "%")


def saved(share: Interval) -> str:
    """A saving of time. A loss is given as a factor, since "−315% saved" is hard to read."""
    if share.high >= 0:
        return percent(share)
    factor = Interval(1 - share.value, 1 - share.high, 1 - share.low)
    return _with_interval(factor, lambda value: f"{value:.{1 if factor.value >= 2 else 2}f}", " times slower")


def duration(seconds: float | Interval) -> str:
    middle = seconds.value if isinstance(seconds, Interval) else seconds
    scale, unit = (1.0, " s") if middle >= 1 else (1e3, " ms") if middle >= 1e-3 else (1e6, " µs")
    return _with_interval(seconds, lambda value: digits(value * scale), unit)


def sector(ends: tuple[float, float]) -> str:
    low, high = ends
    if high - low >= 360:
        return "all round"
    return f"±{high:.1f}°" if math.isclose(low, -high) else f"{low:.1f}° to {high:.1f}°".replace("-", "−")


def _with_interval(value: float | Interval, text: Callable[[float], str], unit: str) -> str:
    middle, low, high = value if isinstance(value, Interval) else (value, math.nan, math.nan)
    if not math.isfinite(middle):
        return MISSING
    return text(middle) + unit + (f" ({text(low)} to {text(high)})" if math.isfinite(high - low) else "")
