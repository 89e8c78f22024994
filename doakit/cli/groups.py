"""The three lists of options that commands share: for the source, the signal and the estimator."""

import inspect
import runpy
from collections.abc import Callable
from dataclasses import asdict, dataclass, is_dataclass
from functools import partial, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

from typer import Argument

from doakit.cli.options import ArrayOption, FrequencyOption, panel_option, parse_channels, parse_place, parse_range
from doakit.errors import InputError

if TYPE_CHECKING:
    from doakit.hw.rig import Rig

_source = partial(panel_option, "The source (these replace a rig file's keys)")
_file = partial(panel_option, "Reading a file that does not describe itself")
_station = partial(panel_option, "The station, for compass bearings")
_signal = partial(panel_option, "The signal")
_estimator = partial(panel_option, "The estimator")

SourceArgument = Annotated[
    list[str],
    Argument(
        metavar="SOURCE",
        help="A recording, one file a channel, a rig, a scenario, tcp://HOST:PORT, ip:HOST, usb:1.2.5, "
        "kraken://HOST or kraken2://HOST.",
    ),
]
Text = str | None
Texts = list[str] | None
Number = float | None
Count = int | None


@dataclass(frozen=True)
class SignalOptions:
    signals: Annotated[bool, _signal("--signals", None, "Find every signal, and give each its bearing.")] = False
    band: Annotated[Texts, _signal("--band", "LO:HI", "Choose one, from the centre: 90kHz:110kHz. Repeat it.")] = None
    offset: Annotated[Texts, _signal("--offset", "F", "Or by its distance from the centre frequency,")] = None
    bandwidth: Annotated[Texts, _signal("--bandwidth", "F", "and its width, such as 25kHz.")] = None
    squelch: Annotated[Number, _signal("--squelch", "DBFS", "Give no bearing below this level.")] = None

    def keys(self) -> dict[str, Any]:
        """As those of a rig. Several offsets share one bandwidth, or have one each."""
        from doakit.files.units import parse_frequency

        offsets, widths, bands = self.offset or [], self.bandwidth or [], list[Any](self.band or ())
        keys = {"signals": self.signals, "squelch": self.squelch}
        if len(offsets) <= 1 and len(widths) <= 1:
            return keys | {
                "offset": next(iter(offsets), None),
                "bandwidth": next(iter(widths), None),
                "bands": bands or None,
            }
        if len(widths) not in (1, len(offsets)):
            raise InputError(
                f"--offset is given {len(offsets)} times and --bandwidth {len(widths)} times. "
                "Give one bandwidth for all offsets, or one for each."
            )
        for offset, width in zip(offsets, widths * len(offsets), strict=False):
            middle, half = parse_frequency(offset), parse_frequency(width) / 2
            bands.append((middle - half, middle + half))
        return keys | {"bands": bands}


@dataclass(frozen=True)
class SourceOptions:
    """Each is named as the key of a rig that it replaces."""

    array: ArrayOption = None
    frequency: FrequencyOption = None
    antenna_frequency: Annotated[Text, _source("--antenna-frequency", "F", "If a converter changes it.")] = None
    speed: Annotated[Number, _source("--speed", "M/S", "Of other waves than radio: 343 for sound.")] = None
    sample_rate: Annotated[Text, _source("--sample-rate", "F", "Samples per second, such as 2.4MHz.")] = None
    frame: Annotated[Count, _source("--frame", "SAMPLES", "Samples per channel and frame.", 1)] = None
    channels: Annotated[Text, _source("--channels", "LIST", "Those to use, in element order: 2,3,0,1 or 0-15.")] = None
    channel_count: Annotated[Count, _source("--channel-count", "N", "All of them, if only some are used.", 1)] = None
    conjugate: Annotated[bool, _source("--conjugate", None, "For a receiver with the opposite phase sign.")] = False
    polarity: Annotated[Text, _source("--polarity", "LIST", "Each channel's sign, such as 1,-1,1,-1.")] = None
    sample_times: Annotated[Text, _source("--sample-times", "LIST", "Of switched channels: 0,4us,8us,12us.")] = None
    calibration: Annotated[Text, _source("--calibration", "FILE", "From `doakit calibrate`, or none.")] = None
    address: Annotated[Text, _source("--address", "ADDRESS", "Where to find the radio of a rig file.")] = None
    radio: Annotated[Text, _source("--radio", "NAME", "ad9361, pluto, fmcomms5, adrv9009-zu11eg or ad9081.")] = None
    gain: Annotated[Number, _source("--gain", "DB", "Manual gain of all channels.")] = None
    key: Annotated[Text, _source("--key", "TEXT", "The ZeroMQ key to subscribe to.")] = None
    no_layout_check: Annotated[bool, _source("--no-layout-check", None, "Trust raw messages to be whole.")] = False
    realtime: Annotated[bool, _source("--realtime", None, "Play a recording or scenario at its sample rate.")] = False
    timeout: Annotated[Number, _source("--timeout", "SECONDS", "How long to wait for the first samples.")] = None
    retry: Annotated[Number, _source("--retry", "SECONDS", "How long to retry a lost link, if not for ever.")] = None
    position: Annotated[Text, _station("--position", "LAT,LON", "Where the array stands, in degrees.")] = None
    heading: Annotated[Number, _station("--heading", "DEG", "The compass bearing of its +x axis.")] = None
    gpsd: Annotated[Text, _station("--gpsd", "HOST[:PORT]", "Take both from gpsd, such as localhost.")] = None
    variables: Annotated[
        list[str] | None, _file("--variable", "NAME", "Of a .mat or the like. Repeat it, or use *.")
    ] = None
    raw: Annotated[Text, _file("--raw", "TYPE", "Read raw IQ: cf32, ci16 (sc16), ci8, cu8 and others.")] = None
    layout: Annotated[Text, _file("--layout", "L", "Where a matrix has channels: rows, columns or covariance.")] = None
    pairs: Annotated[Text, _file("--pairs", "P", "Real columns, two by two: re-im, mag-deg or mag-rad.")] = None
    snapshots: Annotated[Count, _file("--snapshots", "N", "How many went into a covariance matrix.", 1)] = None
    captures: Annotated[Text, _file("--captures", "LIST", "Those of a SigMF recording to read: 0,2 or 1-3.")] = None

    def rig(self, source: list[str], signal: SignalOptions | None = None) -> "Rig":
        from doakit.hw.rig import load_rig

        keys = asdict(self) | (signal or SignalOptions()).keys() | {"channels": parse_channels(self.channels)}
        keys["captures"] = parse_channels(self.captures, "--captures")
        trusted = keys.pop("no_layout_check")
        del keys["position"], keys["heading"]
        latitude, longitude = parse_place(self.position, "--position")
        given = {key: value for key, value in keys.items() if value is not False}
        rig = load_rig(source, **given, check_layout=False if trusted else None)
        return rig.stationed(latitude=latitude, longitude=longitude, heading=self.heading)


@dataclass(frozen=True)
class EstimatorOptions:
    method: Annotated[Text, _estimator("--method", "M", "auto (the default), music, mv-svd, capon and others.")] = None
    sources: Annotated[Count, _estimator("--sources", "N", "How many there are. By default they are counted.")] = None
    search: Annotated[Text, _estimator("--search", "LO:HI", "Azimuths. By default the unambiguous sector.")] = None
    elevation: Annotated[bool, _estimator("--elevation", None, "Estimate elevation too.")] = False
    elevation_search: Annotated[Text, _estimator("--elevation-search", "LO:HI", "The same, within a range.")] = None
    smoothing: Annotated[Count, _estimator("--smoothing", "L", "Smooth over subarrays of L elements.")] = None
    forward_backward: Annotated[bool, _estimator("--forward-backward", None, "Average forwards and backwards.")] = False
    counting: Annotated[Text, _estimator("--counting", "C", "How to count: auto (the default), mdl or aic.")] = None
    coupling: Annotated[Text, _estimator("--coupling", "MODEL", "Allow for it: dipoles, or a Touchstone file.")] = None
    noise: Annotated[Text, _estimator("--noise", "FILE", "A recording of the noise alone, to whiten it.")] = None
    grid: Annotated[Count, _estimator("--grid", "N", "Points across the search range.")] = None
    threads: Annotated[Count, _estimator("--threads", "N", "Threads to use. By default one.", 1)] = None
    plugin: Annotated[list[Path] | None, _estimator("--plugin", "FILE.py", "Run this, to register methods.")] = None
    option: Annotated[list[str] | None, _estimator("--option", "NAME=VALUE", "Of a registered method.")] = None

    def given(self) -> dict[str, Any]:
        """Those that were given, as `Estimator` takes them. Plugins are run on the way."""
        keys = asdict(self)
        keys.update(search=parse_range(self.search), counting=self.counting and self.counting.lower())
        keys["elevation"] = parse_range(keys.pop("elevation_search"), "--elevation-search") or self.elevation
        for path in keys.pop("plugin") or ():
            if not path.is_file():
                raise InputError(f"There is no plugin {path}. Name a Python file that calls doakit.doa.register.")
            runpy.run_path(str(path))
        own = dict(map(_own_option, keys.pop("option") or ()))
        return {name: value for name, value in keys.items() if value is not None and value is not False} | own


def _own_option(text: str) -> tuple[str, Any]:
    import tomllib

    name, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise InputError(f"--option wants NAME=VALUE, such as iterations=50; got {text!r}.")
    try:
        return name, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return name, value


def flattened(run: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer needs it, with each list of options in its signature spelt out.

    `Annotated[SourceOptions, "frame"]` leaves an option out, as does an argument of the command with its name.
    """
    own = inspect.signature(run).parameters
    parameters, groups = [], {}
    for name, parameter in own.items():
        group, *left_out = get_args(parameter.annotation) or [parameter.annotation]
        members = [parameter]
        if isinstance(group, type) and is_dataclass(group):
            members = [one for key, one in inspect.signature(group).parameters.items() if key not in (*left_out, *own)]
            groups[name] = group, [member.name for member in members]
        parameters += [member.replace(kind=member.KEYWORD_ONLY) for member in members]

    @wraps(run)
    def command(**given: Any) -> None:
        made = {name: group(**{key: given.pop(key) for key in keys}) for name, (group, keys) in groups.items()}
        run(**given, **made)

    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command
