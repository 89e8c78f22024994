"""Bearings as KrakenSDR's software writes them, for the mapping apps that read it.

Its angle θ is our azimuth, counted from 0 to 360. The XML gives θ. The CSV gives the clockwise bearing 360 − θ,
and yet a spectrum that is indexed by θ.
"""

import html
from collections.abc import Callable
from pathlib import Path
from time import monotonic
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from doakit.array import Array, wrap
from doakit.bearings.reading import Reading
from doakit.errors import InputError
from doakit.files.atomic import write_text
from doakit.hw.links.base import Clipping
from doakit.hw.rig import Station
from doakit.notices import kind_of

_WRITE_SECONDS = 0.1
_XML_FIELDS = (
    *("STATION_ID", "TIME", "GPS_TIME", "FREQUENCY", "LOCATION", "DOA", "PWR", "CONF", "LATENCY", "PROCESSING_TIME"),
    *("ADC_OVERDRIVE", "NUM_CORRELATED_SOURCES", "SNR_DB"),
)


class _Fix(NamedTuple):
    theta: float
    spectrum: np.ndarray  # (360,) dB above its minimum
    confidence: float


def is_mappable(reading: Reading) -> bool:
    """The formats cannot say that a moving station's position or heading is unknown, so such a bearing is held back."""
    return bool(reading.tracks) and (reading.pose.complete or not reading.pose.mobile)


def _station_of(reading: Reading, station: Station) -> Station:
    known = {key: getattr(reading.pose, key) for key in ("latitude", "longitude", "heading")}
    return station.model_copy(update={key: value for key, value in known.items() if value is not None})


def kraken_csv(reading: Reading | None, station: Station) -> str:
    """The line of DOA_value.html, for a reading that has a bearing. Before the first there is no line."""
    if reading is None:
        return ""
    fix, station = _fix(reading), _station_of(reading, station)
    fields = [
        _milliseconds(reading),
        f"{360 - fix.theta:.1f}",
        f"{fix.confidence:.2f}",
        f"{reading.level:.1f}",
        round(reading.frequency or 0),
        _array_type(reading.frame.array),
        _duration(reading),
        html.escape(station.name, quote=False),  # a browser takes the file for a page
        station.latitude,
        station.longitude,
        *[station.heading % 360] * 2,
        "GPS",
        *"RRRR",
        *(f"{level:.4f}" for level in fix.spectrum),
    ]
    return ", ".join(map(str, fields)) + "\n"


def kraken_xml(reading: Reading | None, station: Station) -> str:
    """doa.xml, for a reading that has a bearing.

    Before the first it has no power and no confidence: DF Aggregator would give up a station that answers otherwise.
    """
    station = station if reading is None else _station_of(reading, station)
    location = {
        "LATITUDE": station.latitude,
        "LONGITUDE": station.longitude,
        "HEADING": station.heading % 360,
        "SPEED": 0 if reading is None else reading.pose.speed or 0,
    }
    content: dict[str, object] = dict.fromkeys(_XML_FIELDS, 0) | {"STATION_ID": station.name, "LOCATION": location}
    if reading is not None:
        fix, (snr, rank_deficit) = _fix(reading), _eigenvalue_figures(reading)
        content |= {
            "TIME": _milliseconds(reading),
            "FREQUENCY": (reading.frequency or 0) / 1e6,
            "DOA": f"{fix.theta:.1f}",
            "PWR": f"{max(-100.0, reading.level + 100):.1f}",
            "CONF": round(100 * fix.confidence),
            "LATENCY": _duration(reading),
            "PROCESSING_TIME": max(0, round(1000 * reading.latency)),
            "ADC_OVERDRIVE": _overdrive(reading),
            "NUM_CORRELATED_SOURCES": rank_deficit,
            "SNR_DB": f"{snr:.1f}",
        }
    return ElementTree.tostring(_element("DATA", content), encoding="unicode")


KRAKEN_OUTPUTS: dict[str, Callable[[Reading | None, Station], str]] = {
    "DOA_value.html": kraken_csv,
    "doa.xml": kraken_xml,
}


class KrakenFiles:
    """Keeps both outputs in a folder, each replaced whole, with the newest bearing and at most ten times a second."""

    def __init__(self, folder: Path, station: Station) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make the folder {folder}: {error.strerror}. Choose another.") from None
        self._folder, self._station = folder, station
        self._unwritten: Reading | None = None
        self._due = 0.0
        self._write(None)

    def show(self, reading: Reading) -> None:
        if is_mappable(reading):
            self._unwritten = reading
        if monotonic() >= self._due:
            self.close()

    def close(self) -> None:
        if self._unwritten is not None:
            self._write(self._unwritten)
            self._unwritten, self._due = None, monotonic() + _WRITE_SECONDS

    def _write(self, reading: Reading | None) -> None:
        for name, render in KRAKEN_OUTPUTS.items():
            write_text(self._folder / name, render(reading, self._station))


def _fix(reading: Reading) -> _Fix:
    """The formats hold one bearing, which is the strongest source's, and a spectrum that has to peak there."""
    result, spectrum = reading.result, reading.spectrum
    assert result is not None
    assert spectrum is not None
    floor = float(spectrum.level.min())
    inside = (np.arange(360) - spectrum.azimuth[0]) % 360 + spectrum.azimuth[0]
    levels = np.interp(inside, spectrum.azimuth, spectrum.level, right=floor)
    np.maximum.at(levels, np.rint(spectrum.azimuth).astype(int) % 360, spectrum.level)  # a peak may be narrower than 1°
    # The height of a peak says little about power, so the other sources' peaks are capped at their relative power.
    source, power = int(result.power.argmax()), 10 * np.log10(np.maximum(result.power, 1e-30))
    nearest = np.abs(wrap(np.arange(360)[:, None] - result.azimuth)).argmin(axis=1)
    ceiling = levels[round(result.azimuth[source]) % 360] + np.minimum(power - power[source], -0.01)
    levels = np.where(nearest == source, levels, np.minimum(levels, np.maximum(ceiling, floor)[nearest]))
    confidence = -10 * np.log10(np.mean(10 ** ((levels - levels.max()) / 10)))
    return _Fix(round(float(result.azimuth[source]), 1) % 360, levels - levels.min(), float(confidence))


def _eigenvalue_figures(reading: Reading) -> tuple[float, int]:
    """KrakenSDR's SNR, (λmax − λmin) / λmin in dB, and its "correlated sources", the covariance's rank deficit."""
    assert reading.observation is not None
    values = np.linalg.eigvalsh(reading.observation.covariance)
    floor = values[-1] * len(values) * np.finfo(np.float32).eps  # what single precision cannot tell from zero
    snr = max(values[-1] - values[0], floor) / max(values[0], floor)
    return float(10 * np.log10(snr)), int(np.sum(values <= floor))


def _overdrive(reading: Reading) -> int:
    """A bit for each channel that clipped, or 1 if the source does not say which."""
    channels = {channel for text in reading.warnings if isinstance(text, Clipping) for channel in text.channels}
    return sum(1 << channel for channel in channels) or int("clipped" in map(kind_of, reading.warnings))


def _array_type(array: Array | None) -> str:
    if array is None or array.spacing:
        return "ULA"
    radii = np.linalg.norm(array.positions - array.positions.mean(axis=0), axis=1)
    return "UCA" if np.ptp(radii) < 1e-3 else "Custom"


def _milliseconds(reading: Reading) -> int:
    return round(1000 * (reading.frame.time or 0))


def _duration(reading: Reading) -> int:
    """What the formats call latency: the milliseconds that it took to gather the frame."""
    return round(1000 * reading.frame.length / (reading.frame.sample_rate or np.inf))


def _element(name: str, content: object) -> ElementTree.Element:
    element = ElementTree.Element(name)
    if isinstance(content, dict):
        element.extend(_element(key, value) for key, value in content.items())
    else:
        element.text = str(content)
    return element
