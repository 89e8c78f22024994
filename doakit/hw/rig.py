"""The rig file: a radio, its array, how they are wired, and what to listen to."""

import tomllib
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, InstanceOf, ValidationInfo, field_validator

from doakit.array import MAX_ELEMENTS, SPEED_OF_LIGHT, Array
from doakit.errors import InputError, look_up
from doakit.files.arrays import Geometry, load_geometry
from doakit.files.settings import Frequency, Settings, check_settings, read_settings
from doakit.files.text import read_text
from doakit.hw.address import FORMS, is_address, parse_address
from doakit.hw.radios import RADIOS, Radio, Value
from doakit.pose import Pose
from doakit.signals.band import Band
from doakit.signals.calibration import Calibration
from doakit.signals.stated import Polarity, SampleTimes

MAX_FRAME = 2**24  # of a radio; a recording is pooled in parts
FILE_KEYS = ("variables", "raw", "layout", "pairs", "snapshots", "captures")

Hertz = Annotated[Frequency, Field(gt=0)]
Seconds = Annotated[float, Field(ge=0)]


class Station(Settings):
    """Where the array stands. `heading` is the compass bearing of its +x axis.

    On a vehicle, `mounting` is the angle clockwise from straight ahead to that axis.
    """

    name: str = "doakit"
    latitude: Annotated[float, Field(ge=-90, le=90)] = 0.0
    longitude: Annotated[float, Field(ge=-180, le=180)] = 0.0
    heading: Annotated[float, Field(ge=-360, le=360)] = 0.0
    mounting: Annotated[float, Field(ge=-360, le=360)] = 0.0
    min_speed: Annotated[float, Field(gt=0)] = 2.0

    @property
    def pose(self) -> Pose:
        """What is stated. Zeros throughout are the blanks of a rig file that was copied."""
        placed, stated = bool(self.latitude or self.longitude), self.model_fields_set
        turned = "heading" in stated and (placed or self.heading or "latitude" not in stated)
        latitude, longitude = (self.latitude, self.longitude) if placed else (None, None)
        return Pose(latitude, longitude, self.heading % 360 if turned else None, station=self.name)

    @field_validator("name")
    @classmethod
    def _fit_for_csv(cls, name: str) -> str:
        # The apps split at commas and know no quoting, and a spreadsheet would run a leading = or @.
        if not name[:1].isalnum() or not name.isprintable() or set(name) & set(',"'):
            raise ValueError(f"Begin the name with a letter or digit and use no comma or quotation mark; got {name!r}.")
        return name


class Rig(Settings):
    """The keys of a rig file, with the files that it names located. docs/radios.md explains each."""

    format: Literal[1] = 1
    description: str = ""
    address: str
    radio: Radio | None = None
    array: InstanceOf[Geometry] | None = None
    frequency: Hertz | None = None
    antenna_frequency: Hertz | None = None
    speed: Annotated[float, Field(gt=0, le=SPEED_OF_LIGHT * 1.001)] | None = None
    sample_rate: Hertz | None = None
    gain: float | list[float] | None = None
    attributes: dict[str, Value] = Field(default_factory=dict)
    frame: Annotated[int, Field(ge=1)] | None = None
    channels: Annotated[list[Annotated[int, Field(ge=0, lt=MAX_ELEMENTS)]], Field(min_length=2)] | None = None
    conjugate: bool = False
    polarity: Polarity | None = None
    sample_times: SampleTimes | None = None
    calibration: InstanceOf[Calibration] | Path | None = None
    channel_count: Annotated[int, Field(ge=2, le=MAX_ELEMENTS)] | None = None
    key: str | None = None
    check_layout: bool = True
    realtime: bool = False
    timeout: Seconds | None = None
    retry: Seconds | None = None
    offset: Frequency = 0.0
    bandwidth: Hertz | None = None
    bands: list[tuple[Frequency, Frequency]] = Field(default_factory=list)
    signals: bool = False
    squelch: float | None = None
    station: Station = Station()
    gpsd: str | None = None
    files: list[str] = Field(default_factory=list)
    variables: list[str] = Field(default_factory=list)
    raw: str | None = None
    layout: str | None = None
    pairs: str | None = None
    snapshots: Annotated[int, Field(ge=1)] | None = None
    captures: list[int] | None = None

    @field_validator("address")
    @classmethod
    def _check_address(cls, address: str, info: ValidationInfo) -> str:
        if is_address(address):
            return str(parse_address(address))
        path = _folder(info) / Path(address).expanduser()
        if not path.exists() and not Path(f"{path}.sigmf-meta").exists() and not Path(f"{path}-meta").exists():
            raise ValueError(f"{address} is neither a file nor an address. Give a rig, a recording, {FORMS}.")
        return str(path)

    @field_validator("radio", mode="before")
    @classmethod
    def _look_up_radio(cls, radio: Any) -> Any:
        return look_up(RADIOS, radio.replace("_", "-"), "radio") if isinstance(radio, str) else radio

    @field_validator("array", mode="before")
    @classmethod
    def _load_array(cls, array: Any, info: ValidationInfo) -> Geometry | None:
        if isinstance(array, Array):
            return Geometry.of(array)
        return array if array is None or isinstance(array, Geometry) else load_geometry(array, folder=_folder(info))

    @field_validator("calibration", mode="before")
    @classmethod
    def _locate_calibration(cls, calibration: Any, info: ValidationInfo) -> Any:
        if not isinstance(calibration, str):
            return calibration
        return None if calibration.lower() == "none" else _folder(info) / Path(calibration).expanduser()

    @field_validator("channels")
    @classmethod
    def _distinct(cls, channels: list[int] | None) -> list[int] | None:
        if channels and len(set(channels)) < len(channels):
            raise ValueError(f"List each channel once; got {channels}.")
        return channels

    @field_validator("bands", mode="before")
    @classmethod
    def _split_bands(cls, bands: Any) -> Any:
        if not isinstance(bands, list | tuple):
            return bands
        edges = [band.split(":") if isinstance(band, str) else band for band in bands]
        if any(isinstance(pair, list | tuple) and len(pair) != 2 for pair in edges):
            raise ValueError(f"Give each band as LO:HI from the centre frequency, such as 90kHz:110kHz; got {bands}.")
        return edges

    @field_validator("bands")
    @classmethod
    def _rising(cls, bands: list[tuple[float, float]]) -> list[tuple[float, float]]:
        if any(low >= high for low, high in bands):
            raise ValueError(f"Give each band's lower edge first; got {bands} Hz.")
        return bands

    @field_validator("files")
    @classmethod
    def _locate_files(cls, files: list[str], info: ValidationInfo) -> list[str]:
        return [str(_folder(info) / Path(name).expanduser()) for name in files]

    @field_validator("frame")
    @classmethod
    def _fit_for_memory(cls, frame: int | None, info: ValidationInfo) -> int | None:
        address = info.data.get("address", "")
        if frame and frame > MAX_FRAME and (is_address(address) or address.lower().endswith(".toml")):
            raise ValueError(f"A frame of a live source has at most {MAX_FRAME} samples; got {frame}.")
        return frame

    @property
    def chosen(self) -> list[Band]:
        """The bands to listen to, however they were given."""
        # With sample times, an offset alone only tells which alias the tone is.
        if self.offset and self.bandwidth is None and self.sample_times is None:
            raise InputError("An offset chooses a signal only together with its width. Give --bandwidth too.")
        first = [] if self.bandwidth is None else [Band(self.offset, self.bandwidth)]
        return first + [Band.between(*edges) for edges in self.bands]

    @property
    def geometry(self) -> Geometry | None:
        """The array, stretched so that light has the same wavelengths on it as waves of the rig's `speed` have."""
        if self.speed is None:
            return self.array
        if self.array is None or self.array.metres is None:
            raise InputError("--speed needs the array in metres or a like unit. Give --array, such as uca:4:32mm.")
        return replace(self.array, metres=self.array.metres * SPEED_OF_LIGHT / self.speed)

    @property
    def carrier(self) -> float | None:
        """The frequency at the antennas, as far as the rig tells."""
        return self.antenna_frequency or self.frequency

    def changed(self, **changes: Any) -> "Rig":
        """A copy in which the settings that are not None replace these."""
        given = {key: value for key, value in changes.items() if value is not None}
        if given.keys() & {"bands", "bandwidth"}:  # one way of choosing replaces the other
            given = {"offset": 0.0, "bandwidth": None, **given} if "bands" in given else {"bands": [], **given}
        return check_settings(dict(self) | given, Rig, "settings")

    def stationed(self, **keys: float | None) -> "Rig":
        """A copy in which the keys that are not None replace those of the station."""
        given = {key: value for key, value in keys.items() if value is not None}
        known = {key: value for key, value in self.station.pose._asdict().items() if key in keys and value is not None}
        return self.changed(station=self.station.model_dump(exclude=set(keys)) | known | given) if given else self

    def gains(self, channels: int) -> list[float] | None:
        """One gain for each of the radio's channels, if the rig sets any."""
        if isinstance(self.gain, list) and len(self.gain) != channels:
            raise InputError(f"The radio has {channels} channels. Give one gain for all, or one for each: {self.gain}.")
        return [self.gain] * channels if isinstance(self.gain, float) else self.gain


def load_rig(source: str | Path | Rig | list[str], **changes: Any) -> Rig:
    """The rig for any SOURCE: a rig file, an address, a recording, a list of one file a channel, or a scenario."""
    if isinstance(source, list) and source:
        if len(source) > 1:
            if others := [name for name in source if is_address(str(name)) or str(name).lower().endswith(".toml")]:
                raise InputError(f"Several sources are read as the channels of one recording, and {others[0]} is none.")
            changes["files"] = list(map(str, source))
        source = source[0]
    if not isinstance(source, str | Path | Rig):
        raise InputError(
            f"Give a rig file, a recording or a scenario by its path, {FORMS}; got {type(source).__name__}."
        )
    if not isinstance(source, Rig):
        if _is_rig_file(source):
            address = changes.get("address")  # the file's own may be absent, or no longer there
            if address is not None and not is_address(str(address)):
                address = str(Path(address).expanduser().absolute())
            source = read_settings(source, Rig, replacing={} if address is None else {"address": address})
        else:
            source = check_settings({"address": str(source)}, Rig, "source")
    return source.changed(**changes)


def is_live(source: str | Path) -> bool:
    """Whether a SOURCE is an address or a rig file, as opposed to a scenario or a recording."""
    return is_address(str(source)) or _is_rig_file(source)


def _is_rig_file(source: str | Path) -> bool:
    if Path(source).suffix.lower() != ".toml":
        return False
    from doakit.sim import Scenario

    try:
        keys = tomllib.loads(read_text(source)).keys()
    except tomllib.TOMLDecodeError:
        return True  # reading it as a rig will say what is wrong
    return "address" in keys or len(keys & Rig.model_fields.keys()) > len(keys & Scenario.model_fields.keys())


def _folder(info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", ""))
