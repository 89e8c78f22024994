"""What the console shows beyond the bearings: the waterfall, the signals heard lately, and their sound.

The stream only stores here. Whatever is slow, such as a fix, is worked out in the thread of the request that wants it.
"""

from base64 import b64encode
from collections import deque
from dataclasses import dataclass, field
from itertools import count
from threading import Lock
from time import monotonic
from typing import Any

import numpy as np

from doakit.bearings.locating.logbook import Logbook
from doakit.bearings.reading import Reading
from doakit.bearings.receiving import Beam, Sound
from doakit.bearings.signal import Signal
from doakit.doa.methods import REGISTRY
from doakit.errors import InputError, look_up
from doakit.hw.session import Session
from doakit.pose import Pose
from doakit.signals.audio import MODES, pcm
from doakit.signals.band import Band, Channel
from doakit.view.console_map import Drive, HuntMap
from doakit.view.live_state import drawn_spectrum

_ROW_SECONDS, _ROWS, _COLUMNS = 0.1, 200, 512
_LOG_SECONDS, _MOST_LOGGED = 0.2, 3000  # between a signal's bearings for its fix, and how many are kept
_FORGOTTEN, _MOST_SIGNALS = 600.0, 200  # seconds of silence, and signals in the list
_SAME_CHANNEL = 1000.0  # Hz by which a carrier may drift
_NARROWEST_SOUND, _SOUND_MARGIN = 12_000.0, 1.2  # Hz, and the band that is listened to over the one that was measured
_LISTENING, _MOST_LISTENERS = 3.0, 4  # seconds for which sound is made after it was last fetched
_SOUND_KEPT = 2**17  # bytes, about three seconds


@dataclass(eq=False)
class Entry:
    """A frequency on which something has been heard, with its last signal and the station's pose at that time."""

    id: int
    frequency: float
    bandwidth: float
    signal: Signal
    reading_number: int = 0
    pose: Pose = field(default_factory=Pose)
    heard: float = 0.0
    looked_at: float = 0.0
    times: int = 0
    logged: float = -np.inf
    logbook: Logbook = field(default_factory=lambda: Logbook(most=_MOST_LOGGED))
    map: HuntMap = field(default_factory=HuntMap)

    def holds(self, frequency: float, bandwidth: float) -> bool:
        return abs(frequency - self.frequency) <= max(min(bandwidth, self.bandwidth) / 2, _SAME_CHANNEL)

    def hear(self, signal: Signal, frequency: float, reading: Reading, now: float) -> None:
        self.times += 1
        weight = max(1 / self.times, 0.1)
        self.frequency += weight * (frequency - self.frequency)
        self.bandwidth += weight * (signal.bandwidth - self.bandwidth)
        self.signal, self.reading_number, self.pose, self.heard = signal, reading.number, reading.pose, now
        seconds = now if reading.seconds is None else reading.seconds
        if self.pose.complete and abs(seconds - self.logged) >= _LOG_SECONDS:
            self.logged, result = seconds, signal.result
            place = {"latitude": self.pose.latitude, "longitude": self.pose.longitude}
            self.logbook.add_reading(place | result.to_dict() | {"bearing": self.pose.bearing(result.azimuth)})

    def to_dict(self, latest: int, now: float) -> dict[str, Any]:
        """With the strongest source first."""
        result = self.signal.result
        order = np.argsort(-result.power)
        return {
            "id": self.id,
            "frequency": self.frequency,
            "bandwidth": self.bandwidth,
            "snr": self.signal.snr,
            "age": now - self.heard,
            "present": self.reading_number >= latest,  # the stream may have gone on meanwhile
            "heading": self.pose.heading,
            "azimuth": result.azimuth[order],
            "bearing": self.pose.bearing(result.azimuth[order]),
            "std": result.std[order],
            "aliases": [result.aliases[n] for n in order],
            "tracks": [self.signal.tracks[n].id for n in order],
        }


class _Listener:
    """The last seconds of one signal's sound, as PCM, of which `end` bytes have been made."""

    def __init__(self, entry: Entry, mode: str) -> None:
        self._entry, self._beam, self._sound = entry, Beam(), Sound(mode)
        self._width = max(_SOUND_MARGIN * entry.bandwidth, _NARROWEST_SOUND)
        self._tuning: object = None
        self.made, self.wanted = (b"", 0), monotonic()

    def show(self, reading: Reading) -> None:
        frame, entry = reading.frame, self._entry
        if frame.tuning != self._tuning:
            offset, half = entry.frequency - (frame.frequency or 0), (frame.sample_rate or 0) / 2
            low, high = max(offset - self._width / 2, -half), min(offset + self._width / 2, half)
            self._tuning, self._channel = (
                frame.tuning,
                Channel(Band.between(low, high)) if low < offset < high else None,
            )
        if self._channel is not None:
            present = entry.reading_number == reading.number
            beam = self._beam.push(self._channel.push(frame), entry.signal.result if present else None)
            sound, (kept, end) = pcm(self._sound.push(beam, self._channel.band.bandwidth, not present)), self.made
            self.made = (kept + sound)[-_SOUND_KEPT:], end + len(sound)


class Console:
    def __init__(self, session: Session) -> None:
        self.session = session
        self._latest: Reading | None = None
        self._entries: dict[int, Entry] = {}  # these and the listeners are replaced whole, so readers need no lock
        self._listeners: dict[tuple[int, str], _Listener] = {}
        self._rows: deque[tuple[int, bytes]] = deque(maxlen=_ROWS)
        self._drive, self._ids, self._row_numbers, self._row_due = Drive(), count(1), count(), 0.0
        self._asking = Lock()

    def show(self, reading: Reading) -> None:
        now, frame = monotonic(), reading.frame
        if self._latest is not None and self._latest.frame.tuning[1:3] != frame.tuning[1:3]:
            self._rows.clear()
        if now >= self._row_due:
            self._row_due = now + _ROW_SECONDS
            self._rows.append((next(self._row_numbers), _row(reading.power_spectrum[1])))
            self._drive.add(reading.pose)
        for signal in sorted(_signals_of(reading), key=lambda signal: signal.snr):
            frequency = (frame.frequency or 0) + signal.offset
            self._entry_for(signal, frequency, now).hear(signal, frequency, reading, now)
        self._latest = reading
        for listener in self._listeners.values():
            if now - listener.wanted < _LISTENING:
                listener.show(reading)

    def _entry_for(self, signal: Signal, frequency: float, now: float) -> Entry:
        holding = [entry for entry in self._entries.values() if entry.holds(frequency, signal.bandwidth)]
        if holding:
            return min(holding, key=lambda entry: abs(entry.frequency - frequency))
        kept = sorted(self._entries.values(), key=lambda entry: max(entry.heard, entry.looked_at))[1 - _MOST_SIGNALS :]
        new = Entry(next(self._ids), frequency, signal.bandwidth, signal, heard=now)
        self._entries = {entry.id: entry for entry in (*kept, new)}
        return new

    def snapshot(self, follow: int | None, after_row: int) -> dict[str, Any]:
        """Plain data, with the waterfall's rows after one, and the detail of the signal that is followed."""
        reading, entries, now = self._latest, self._entries, monotonic()
        state: dict[str, Any] = {
            "settings": self.session.settings(),
            "methods": list(REGISTRY),
            "track": self._drive.points(),
        }
        if reading is None:
            return state | {"signals": [], "rows": []}
        followed = entries.get(follow or 0)
        if (
            followed is None
            and len(present := [e for e in entries.values() if e.reading_number >= reading.number]) == 1
        ):
            followed = present[0] if reading.signals is None or len(reading.chosen) == 1 else None
        if followed is not None:
            followed.looked_at, spectrum = now, None
            if followed.reading_number >= reading.number:
                spectrum = reading.estimator(followed.signal.observation, spectrum=True).spectrum
            state |= {
                "followed": followed.id,
                "spectrum": drawn_spectrum(spectrum),
                "map": followed.map.of(followed.logbook),
            }
        # A false alarm comes once, and leaves the list soon.
        listed = [e for e in entries.values() if e is followed or now - e.heard < min(10.0 * e.times, _FORGOTTEN)]
        return state | {
            "centre": reading.frame.frequency or 0,
            "span": reading.frame.sample_rate,
            "pose": reading.pose._asdict(),
            "signals": [entry.to_dict(reading.number, now) for entry in sorted(listed, key=lambda e: e.frequency)],
            "rows": [[number, b64encode(row).decode()] for number, row in list(self._rows) if number > after_row],
        }

    def sound(self, follow: int, mode: str, after: int) -> tuple[bytes, int]:
        """The PCM that follows byte `after`, as far as it is still kept, and the count to ask with next."""
        entry, key, now = self._entry(follow), (follow, look_up(MODES, mode, "demodulation")), monotonic()
        if self._latest is None or not self._latest.frame.sample_rate or self._latest.frame.frequency is None:
            raise InputError("Listening needs the sample rate and the frequency. Give --sample-rate and --frequency.")
        with self._asking:
            active = {key: one for key, one in self._listeners.items() if now - one.wanted < _LISTENING}
            if key not in active and len(active) >= _MOST_LISTENERS:
                raise InputError(f"{_MOST_LISTENERS} signals are being listened to already.")
            listener = active.get(key) or _Listener(entry, mode)
            listener.wanted, self._listeners = now, active | {key: listener}
        kept, end = listener.made
        return (kept[max(len(kept) - (end - after) // 2 * 2, 0) :] if 0 <= after <= end else b""), end

    def forget(self, follow: int) -> None:
        """Begin a signal's fix anew."""
        entry = self._entry(follow)
        entry.logbook, entry.map = Logbook(most=_MOST_LOGGED), HuntMap()

    def _entry(self, number: int) -> Entry:
        if not isinstance(number, int) or number not in self._entries:
            raise InputError("That signal is not in the list. Choose one.")
        return self._entries[number]


def _signals_of(reading: Reading) -> list[Signal]:
    """Those that have a direction. If none was chosen or sought, the whole band is the one signal."""
    signals, result, frame = reading.signals, reading.result, reading.frame
    if signals is None and result is not None and reading.observation is not None and len(result.power):
        snr = 10 * np.log10(max(result.power.sum(), 1e-30) / max(result.noise, 1e-30))
        place = 0.0, frame.sample_rate or 0.0, 0.0, 0.0, snr
        signals = [Signal(*place, result, reading.frequency, reading.observation, reading.tracks)]
    return [signal for signal in signals or () if len(signal.result.azimuth)]


def _row(levels: np.ndarray) -> bytes:
    """A byte a column, in steps of 0.75 dB from −160 dB of full scale. Peaks are kept."""
    peaks = levels.reshape(min(len(levels), _COLUMNS), -1).max(axis=1)
    return np.clip(np.nan_to_num((peaks + 160) / 0.75), 0, 255).astype(np.uint8).tobytes()
