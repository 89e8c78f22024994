"""Bearings gathered from logs or live readings, and kept apart by transmitter and frequency."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from doakit.bearings.locating.fix import Fix
from doakit.bearings.locating.lines import Lines, places_of
from doakit.bearings.locating.solving import fixes_from
from doakit.errors import InputError
from doakit.files.bearing_tables import read_bearing_table
from doakit.files.text import read_text, reading
from doakit.notices import Notice

STATION_ERROR = 2.0  # degrees of heading and reflections, which the std of doakit's own readings does not hold

_SAME_CHANNEL = 2500.0  # Hz, if no bandwidth says more: under half the narrowest usual channel
_SAME_BEARING = 0.1  # degrees. A flat array's mirror image differs in elevation only.


class Entry(NamedTuple):
    y: float
    x: float
    bearing: float
    std: float
    aliases: list[float]
    station: str
    time: float = 0.0


@dataclass(eq=False)
class Channel:
    """The bearings of one name and frequency."""

    name: str
    frequency: float | None
    bandwidth: float
    entries: list[Entry] = field(default_factory=list)
    station_error: float = 0.0

    def holds(self, frequency: float | None, bandwidth: float) -> bool:
        if frequency is None or self.frequency is None:
            return frequency == self.frequency
        return abs(frequency - self.frequency) <= max(min(bandwidth, self.bandwidth) / 2, _SAME_CHANNEL)


class Logbook:
    """Takes bearings in any order. With `most`, a channel is thinned to stay under that many.

    Args:
        std, station_error: Replace those that the bearings come with.
    """

    def __init__(self, std: float | None = None, station_error: float | None = None, most: int | None = None) -> None:
        self.channels: dict[str, list[Channel]] = {}
        self.geographic: bool | None = None
        self.unplaced = 0  # readings that had an azimuth, but no position or no heading
        self._std, self._station_error, self._most = std, station_error, most

    def channel(self, frequency: float | None, bandwidth: float = 0.0, name: str = "") -> Channel | None:
        return next((one for one in self.channels.get(name, ()) if one.holds(frequency, bandwidth)), None)

    def _add(self, entry: Entry, frequency: float | None, bandwidth: float, name: str, station_error: float) -> None:
        if (channel := self.channel(frequency, bandwidth, name)) is None:
            self.channels.setdefault(name, []).append(channel := Channel(name, frequency, bandwidth))
        channel.entries.append(entry)
        channel.station_error = max(channel.station_error, station_error)
        if frequency is not None and channel.frequency is not None:
            channel.frequency += (frequency - channel.frequency) / len(channel.entries)
            channel.bandwidth += (bandwidth - channel.bandwidth) / len(channel.entries)
        if self._most and len(channel.entries) > self._most:
            channel.entries = self._thinned(channel.entries)

    def _thinned(self, entries: list[Entry]) -> list[Entry]:
        """The newest of each place, so that a long stop does not push out the drive before it."""
        lines = self._lines(entries)
        places = places_of(lines.on(lines.chart())[0], lines.station)
        share = len(entries) // 2 // (places.max() + 1) + 1
        kept = np.concatenate([np.flatnonzero(places == place)[-share:] for place in range(places.max() + 1)])
        return [entries[index] for index in np.sort(kept)]

    def _expect(self, geographic: bool) -> None:
        if self.geographic not in (None, geographic):
            raise InputError("Some positions are in degrees and some in metres. Say with --crs what the metres are.")
        self.geographic = geographic

    def add_reading(self, record: Mapping[str, Any], origin: str = "", time: float = 0.0) -> None:
        """One of the JSON objects of `doakit stream`. Raises ValueError if it is none."""
        try:
            found = list(_entries_of(record, origin, time))
        except (TypeError, KeyError, AttributeError, OverflowError) as error:
            raise ValueError(error) from None
        for entry, frequency, bandwidth in found:
            if entry is None:
                self.unplaced += 1
                continue
            self._expect(geographic=True)
            self._add(entry, frequency, bandwidth, "", STATION_ERROR if "azimuth" in record else 0.0)

    def read(
        self, path: Path, by: str | None = None, crs: str | None = None, declination: float | None = None
    ) -> list[str]:
        """Add a file of JSON lines or a table, and return the warnings. The options are for tables."""
        with reading(path), path.open("rb") as file:
            opening = file.read(64)
            if opening.removeprefix(b"\xef\xbb\xbf").lstrip().startswith(b'{"'):  # of any size, line by line
                file.seek(0)
                return self._read_lines(file, path)
        text = read_text(path)
        if text.lstrip().startswith("{"):
            return self._read_lines(text.split("\n"), path)
        return self._read_table(text, path, by, crs, declination)

    def _read_lines(self, lines: Iterable[str | bytes], path: Path) -> list[str]:
        damaged, total = [], 0
        for number, line in enumerate(lines, 1):
            if line.strip():
                total += 1
                try:
                    self.add_reading(json.loads(line), str(path))
                except InputError:
                    raise
                except (ValueError, RecursionError):
                    damaged.append(number)
        if len(damaged) == total:
            raise InputError(f"{path} holds no reading. Give the JSON lines of `doakit stream`, one object a line.")
        text = f"{path}: left out {len(damaged)} of {total} lines that are no readings, the first being line"
        return [Notice("ignored", f"{text} {damaged[0]}.")] if damaged else []

    def _read_table(
        self, text: str, path: Path, by: str | None, crs: str | None, declination: float | None
    ) -> list[str]:
        table, warnings = read_bearing_table(text, path, by), list[str]()
        columns, count = table.columns, len(table.columns["bearing"])
        bearing = columns["bearing"] + (declination or 0.0)
        if table.magnetic and declination is None:
            raise InputError(f"{path} has magnetic bearings. Give --declination, in degrees east of true north.")
        y, x = (columns[role] for role in (("latitude", "longitude") if "latitude" in columns else ("north", "east")))
        if "east" in columns and crs is not None:
            y, x = _geographic(y, x, crs)
        self._expect("latitude" in columns or crs is not None)
        usable = np.isfinite(y) & np.isfinite(x) & np.isfinite(bearing)
        if not usable.all() and not table.own:
            warnings.append(Notice("ignored", f"{path}: left out {count - usable.sum()} rows with an empty cell."))
        std, frequencies = (columns.get(role, np.full(count, np.nan)).tolist() for role in ("std", "frequency"))
        widths = np.nan_to_num(columns.get("bandwidth", np.zeros(count))).tolist()
        names = columns.get("transmitter", np.full(count, "")).tolist()
        stations = [f"{path} {station}" for station in columns.get("station", [""] * count)]
        entries = list(
            map(Entry, y.tolist(), x.tolist(), bearing.tolist(), std, table.aliases or [[]] * count, stations)
        )
        for row in np.flatnonzero(usable).tolist():
            frequency = frequencies[row] if frequencies[row] > 0 else None
            self._add(entries[row], frequency, widths[row], names[row], STATION_ERROR * table.own)
        return warnings

    def forget(self, before: float) -> None:
        for channels in self.channels.values():
            for channel in channels:
                channel.entries = [entry for entry in channel.entries if entry.time >= before]
            channels[:] = [channel for channel in channels if channel.entries]

    def _lines(self, entries: list[Entry]) -> Lines:
        y, x, bearing, std, aliases, station, _ = zip(*entries, strict=True)
        return Lines.checked(
            y, x, bearing, std if self._std is None else self._std, aliases, station, geographic=bool(self.geographic)
        )

    def lines_of(self, channel: Channel) -> Lines:
        error = channel.station_error if self._station_error is None else self._station_error
        return replace(self._lines(list(channel.entries)), station_error=error)

    def fixes(self, frequency: float | None = None) -> list[Fix]:
        """Of every channel, or of those that hold a frequency."""
        return [
            replace(fix, name=channel.name, frequency=channel.frequency and round(channel.frequency))
            for channels in self.channels.values()
            for channel in sorted(channels, key=lambda channel: channel.frequency or 0)
            if frequency is None or channel.holds(frequency, np.inf)
            for fix in fixes_from(self.lines_of(channel))
        ]


def _entries_of(
    record: Mapping[str, Any], origin: str, time: float
) -> Iterator[tuple[Entry | None, float | None, float]]:
    """Each bearing of a reading, with its signal's frequency and bandwidth. None for one that cannot be placed."""
    place = [record.get("latitude"), record.get("longitude")]
    station = f"{origin} {record.get('station') or ''}"
    for signal in record.get("signals", [record]):
        frequency = signal.get("frequency") or (record.get("frequency") or 0) + signal.get("offset", 0)
        channel = float(frequency) or None, float(signal.get("bandwidth") or 0)
        if "no-signal" in signal.get("warning_kinds", ()):
            continue
        azimuths, bearings = _listed(signal.get("azimuth", signal.get("bearing", False))), signal.get("bearing")
        if None in place or bearings is None:
            yield from [(None, *channel)] * len(azimuths)
            continue
        stds, aliases = (
            _listed(signal.get("std") or [None] * len(azimuths)),
            signal.get("aliases") or [[]] * len(azimuths),
        )
        for azimuth, bearing, std, others in zip(azimuths, _listed(bearings), stds, aliases, strict=True):
            turned = [float(bearing + azimuth - alias) for alias in others if abs(alias - azimuth) > _SAME_BEARING]
            entry = Entry(float(place[0]), float(place[1]), float(bearing), float(std or "nan"), turned, station, time)  # type: ignore[arg-type]
            if not (abs(entry.y) <= 90 and abs(entry.x) <= 360 and abs(entry.bearing) < np.inf and not entry.std <= 0):
                raise ValueError(entry)
            yield entry, *channel


def _listed(value: Any) -> list[Any]:
    if isinstance(value, bool | str):
        raise ValueError(value)
    return value if isinstance(value, list) else [value]


def _geographic(north: np.ndarray, east: np.ndarray, crs: str) -> tuple[np.ndarray, np.ndarray]:
    from pyproj import CRS, Transformer
    from pyproj.exceptions import ProjError

    try:
        system = CRS.from_user_input(crs)
        longitude, latitude = Transformer.from_crs(system, "EPSG:4326", always_xy=True).transform(
            east.tolist(), north.tolist()
        )
    except ProjError:
        raise InputError(f"Unknown --crs {crs!r}. Give a code such as EPSG:32633, for UTM zone 33 north.") from None
    return np.array(latitude), np.array(longitude)
