"""What the terminal view and the live page show: the newest reading, recent history and recent trouble."""

from collections import deque
from time import monotonic
from typing import Any

import numpy as np

from doakit.bearings.reading import Reading
from doakit.doa import Spectrum
from doakit.hw.mapping import is_mappable
from doakit.notices import gist

HISTORY_SECONDS = 60.0

_SPECTRUM_POINTS = 720
_HISTORY_STEP = 0.1
_NOTICE_SECONDS = 10.0
_MOST_NOTICES = 6
_STALE_SECONDS = 2.0


def drawn_spectrum(spectrum: Spectrum | None, points: int = _SPECTRUM_POINTS) -> dict[str, Any] | None:
    """Reduced to at most so many points, with its peaks kept."""
    if spectrum is None:
        return None
    firsts = np.unique(np.linspace(0, len(spectrum.level), points, endpoint=False).astype(int))
    levels = np.maximum.reduceat(spectrum.level, firsts).round(1).tolist()
    ends = {"from": float(spectrum.azimuth[0]), "to": float(spectrum.azimuth[-1])}
    return ends | {"level": levels, "label": spectrum.label}


class LiveState:
    """Written by the stream, which only stores; read by the threads that draw."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.latest: Reading | None = None
        self.latest_bearing: Reading | None = None
        self._points: deque[tuple[float, list[tuple[int, float]]]] = deque(maxlen=int(HISTORY_SECONDS / _HISTORY_STEP))
        self._counts: deque[tuple[float, int]] = deque(maxlen=30)
        self._notices: dict[str, tuple[float, str]] = {}
        self._heard = self._point_due = self._count_due = 0.0

    def show(self, reading: Reading) -> None:
        self.latest, self._heard = reading, monotonic()
        if is_mappable(reading):
            self.latest_bearing = reading
        if reading.tracks and self._heard >= self._point_due:
            self._point_due = self._heard + _HISTORY_STEP
            self._points.append((self._heard, [(track.id, round(track.azimuth, 2)) for track in reading.tracks]))
        if self._heard >= self._count_due:
            self._count_due = self._heard + _HISTORY_STEP
            self._counts.append((self._heard, reading.number))
        for warning in reading.warnings:
            self.notify(warning)

    def notify(self, message: str) -> None:
        notices = self._notices | {gist(message): (monotonic(), message)}
        self._notices = dict(sorted(notices.items(), key=lambda item: item[1])[-_MOST_NOTICES:])

    def snapshot(self, points: int = _SPECTRUM_POINTS) -> dict[str, Any]:
        """Everything to draw, as plain data, with the spectrum reduced to at most `points`."""
        reading, now, counts = self.latest, monotonic(), list(self._counts)
        rate = (counts[-1][1] - counts[0][1]) / (counts[-1][0] - counts[0][0]) if len(counts) > 1 else 0.0
        stale = reading is not None and now - self._heard > max(_STALE_SECONDS, 3 / rate if rate else 0)
        status = (
            "waiting" if reading is None else "no samples" if stale else "squelched" if reading.squelched else "live"
        )
        spectrum = None if reading is None or stale else reading.spectrum
        shown = None if reading is None else reading.to_dict()
        if shown is not None and stale:  # an old bearing must not pass for a present one
            shown |= {"azimuth": [], "elevation": [], "std": [], "power": [], "aliases": [], "tracks": []}
            shown["bearing"] = shown["bearing"] and []
            shown |= {"signals": []} if "signals" in shown else {}
        recent = sorted(self._notices.values(), key=lambda notice: notice[1])
        return {
            "source": self.source,
            "status": status,
            "frames_per_second": 0.0 if stale else rate,
            "reading": shown,
            "spectrum": drawn_spectrum(spectrum, points),
            "history": [
                [round(now - at, 2), tracks] for at, tracks in list(self._points) if now - at < HISTORY_SECONDS
            ],
            "notices": [text for at, text in recent if stale or now - at < _NOTICE_SECONDS],
        }
