"""The scenario file: an array, its sources and its flaws."""

from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, ValidationInfo, field_serializer, field_validator, model_validator

from doakit.array import Array
from doakit.errors import InputError, look_up
from doakit.files.arrays import load_array
from doakit.files.designs import read_design
from doakit.files.responses import array_document, holds_array
from doakit.files.settings import ArrayField, Frequency, Settings, check_settings, read_settings
from doakit.files.weights import load_weights, locate_weights
from doakit.sim.journey import Journey, Latitude, Longitude
from doakit.sim.waveforms import NARROWEST, WAVEFORMS

Decibels = Annotated[float, Field(ge=-200, le=200)]
Deviation = Annotated[float, Field(ge=0, le=360)]
PositiveFrequency = Annotated[Frequency, Field(gt=0)]
Seconds = Annotated[float, Field(ge=0)]
Duration = Annotated[float, Field(gt=0)]

LONGEST_DELAY = 2**20  # samples

_PROBLEM_KEYS = {"reduce", "first_null_width", "main_lobe", "main_lobe_radius", "shape", "sidelobes", "nulls"}


def _known_waveform(name: str | None) -> str | None:
    if name is None:
        return None
    look_up(WAVEFORMS, name, "waveform")
    return name.lower()


class Source(Settings):
    """One plane wave. Its path phase refers to element 0."""

    azimuth: Annotated[float, Field(ge=-360, le=360)] = 0.0
    latitude: Latitude | None = None
    longitude: Longitude | None = None
    elevation: Annotated[float, Field(ge=-90, le=90)] = 0.0
    power: Decibels = 0.0
    phase: float | Literal["random"] = 0.0
    rate: float = 0.0
    transmitter: str | None = None
    waveform: str | None = None
    offset: Frequency | None = None
    bandwidth: PositiveFrequency | None = None
    audio: PositiveFrequency | None = None
    start: Seconds | None = None
    on: Duration | None = None
    off: Seconds | None = None
    hops: Annotated[list[Frequency], Field(min_length=1)] | None = None
    dwell: Duration | None = None
    delay: Seconds = 0.0

    _check_waveform = field_validator("waveform")(_known_waveform)

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        placed = self.latitude is not None
        stated = not (self.azimuth or self.rate) if placed else "azimuth" in self.model_fields_set
        if placed != (self.longitude is not None) or not stated:
            raise InputError("A source needs an azimuth, or else a latitude and a longitude and no azimuth or rate.")
        return self

    @model_validator(mode="after")
    def _check_schedule(self) -> Self:
        if (self.hops is None) != (self.dwell is None):
            raise InputError("A hopping source needs both its frequencies and its time on each: give hops and dwell.")
        if self.off is not None and self.on is None:
            raise InputError("A source that pauses for `off` seconds needs `on` too, the length of a transmission.")
        return self


class Errors(Settings):
    """How the channels differ from their model: each a standard deviation, or one fixed value per element."""

    gain: Deviation | list[Decibels] = 0.0
    phase: Deviation | list[float] = 0.0
    position: Deviation | list[tuple[float, float, float]] = 0.0
    noise: Annotated[float, Field(ge=0, le=40)] | list[Decibels] = 0.0
    delay: Annotated[float, Field(ge=0, le=1e5)] | list[Annotated[float, Field(ge=-1e6, le=1e6)]] = 0.0


class Adc(Settings):
    """The converter. `headroom` is its full scale over the RMS of I or Q, in dB."""

    bits: Annotated[int, Field(ge=1, le=24)]
    headroom: Decibels = 12.0


class Scenario(Settings):
    """A scene to simulate. The fields are the keys of a scenario file; `array` may also be an `Array`."""

    format: Literal[1] = 1
    description: str = ""
    frequency: PositiveFrequency | None = None
    array: ArrayField
    sample_rate: PositiveFrequency = 1e6
    samples: Annotated[int, Field(ge=1)] = 100
    seed: Annotated[int, Field(ge=0)] = 0
    snr: Decibels = 20.0
    noise_bandwidth: PositiveFrequency | None = None
    noise_slope: Annotated[float, Field(ge=-60, le=60)] = 0.0
    dc: Decibels | None = None
    waveform: str = "gaussian"
    correlation: Annotated[float, Field(ge=0, le=1)] | None = None
    sources: list[Source] = Field(default_factory=list)
    station: Journey | None = None
    errors: Errors = Errors()
    adc: Adc | None = None
    coupling: str | None = None
    excitation_gain: bool = False
    weights: list[float] | list[tuple[float, float]] | None = None
    method: str = "auto"

    _check_waveform = field_validator("waveform")(_known_waveform)

    @model_validator(mode="before")
    @classmethod
    def _refuse_problem(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and keys.keys() & _PROBLEM_KEYS:
            raise InputError("This looks like a design problem, not a scenario. Give it to doakit synth.")
        return keys

    @field_validator("sources", mode="before")
    @classmethod
    def _from_azimuths(cls, sources: Any) -> Any:
        """A bare number is a source's azimuth."""
        if isinstance(sources, np.ndarray | np.number):
            sources = sources.tolist()
        if not isinstance(sources, list | tuple | range | Real):
            return sources
        listed: Any = [sources] if isinstance(sources, Real) else sources
        return [
            {"azimuth": float(one)} if isinstance(one, Real) and not isinstance(one, bool) else one for one in listed
        ]

    @field_serializer("array")
    def _as_data(self, array: Array) -> Any:
        return array_document(array)

    @field_validator("coupling")
    @classmethod
    def _locate_touchstone(cls, model: str | None, info: ValidationInfo) -> str | None:
        if model is None or model.lower() == "dipoles":
            return model and model.lower()
        return str(Path((info.context or {}).get("folder", ""), model).absolute())

    @field_validator("weights", mode="before")
    @classmethod
    def _load_weights(cls, spec: Any, info: ValidationInfo) -> Any:
        """Tapers, files and complex numbers become pairs, so that a saved scenario needs no other file."""
        kinds = {type(entry) for entry in spec} if isinstance(spec, list | tuple) else {type(spec)}
        if spec is None or kinds <= {int, float} or kinds <= {list, tuple} or "array" not in info.data:
            return spec
        weights = load_weights(locate_weights(spec, (info.context or {}).get("folder", "")), info.data["array"])
        return np.column_stack([weights.real, weights.imag]).tolist()

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        if self.weights is not None and len(self.weights) != len(self.array):
            raise InputError(f"Give one weight for each of the {len(self.array)} elements; got {len(self.weights)}.")
        return self

    @model_validator(mode="after")
    def _check_station(self) -> Self:
        if self.station is None and any(source.latitude is not None for source in self.sources):
            raise InputError("A source with a place needs a [station] with a route, such as route = [[48.0, 11.0]].")
        return self

    @model_validator(mode="after")
    def _check_carrier(self) -> Self:
        """Offsets lie within the sampled band, so this also keeps every source above 0 Hz."""
        if self.frequency is not None and self.frequency <= self.sample_rate / 2:
            raise InputError(
                f"A frequency of {self.frequency:g} Hz is not above half the sample_rate of {self.sample_rate:g} Hz. "
                'A bare number is in Hz: give the unit, as in "433.92 MHz", or lower sample_rate.'
            )
        return self

    @model_validator(mode="after")
    def _check_signals(self) -> Self:
        tones: list[float] = []
        for paths, correlation in self.transmitters():
            waveform, offset, bandwidth = self.signal_of(paths)
            if not NARROWEST <= (bandwidth or self.sample_rate) / self.sample_rate <= 1:
                raise InputError(
                    f"A bandwidth of {bandwidth:g} Hz does not suit the sample_rate of {self.sample_rate:g} Hz. "
                    f"It must be from {NARROWEST:g} to 1 times that."
                )
            farthest = max(((offset or 0) + hop for hop in self.stated(paths, "hops") or [0]), key=abs)
            if abs(farthest) > self.sample_rate / 2:
                raise InputError(
                    f"An offset of {farthest:g} Hz is outside the ±{self.sample_rate / 2:g} Hz that are sampled. "
                    "Give the offset from the carrier, or raise sample_rate."
                )
            if self.stated(paths, "audio") and waveform != "fm":
                raise InputError(f'audio is the tone that modulates FM. Give waveform = "fm", not "{waveform}".')
            timing = [self.stated(paths, key) for key in ("on", "dwell", "start")]
            if any(time is not None and time * self.sample_rate < 1 for time in timing[:2]):
                raise InputError("on and dwell are in seconds, and must last for one sample at least.")
            if waveform == "tone" and offset is not None and timing == [None] * 3:
                tones += [offset] * (1 if correlation == 1 else 2)
        if len(set(tones)) < len(tones):
            raise InputError(
                "Tones at one frequency are always coherent. Give them different offsets, or none, "
                "or make them paths of one transmitter with a correlation of 1."
            )
        return self

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        if (delay := max((source.delay for source in self.sources), default=0)) * self.sample_rate > LONGEST_DELAY:
            raise InputError(f"A path's delay is in seconds, and at most {LONGEST_DELAY} samples long; got {delay:g}.")
        if self.noise_bandwidth is not None and self.noise_bandwidth < 1e-3 * self.sample_rate:
            raise InputError(
                f"noise_bandwidth must be 0.001 of the sample_rate at least; got {self.noise_bandwidth:g} Hz."
            )
        return self

    def replace(self, **changes: Any) -> "Scenario":
        """A copy with some keys changed, checked as a file would be."""
        return check_settings(dict(self) | changes, Scenario, "The scenario")

    def with_array(self, array: Array, weights: ArrayLike | None = None) -> "Scenario":
        """The same scene before another array, with that array's excitations."""
        pairs = None if weights is None else np.column_stack([np.real(weights), np.imag(weights)]).tolist()
        return self.replace(array=array, weights=pairs)

    @property
    def excitations(self) -> np.ndarray:
        """`weights` as complex numbers, (M,), all 1 if none are given."""
        given = np.ones(len(self.array)) if self.weights is None else np.array(self.weights)
        return given @ [1, 1j] if given.ndim == 2 else given.astype(complex)

    def transmitters(self) -> list[tuple[list[int], float]]:
        """For each transmitter, the numbers of the sources that are its paths, and the correlation between them."""
        paths: dict[str | int | None, list[int]] = {}
        for number, source in enumerate(self.sources):
            alone = source.transmitter is None and not self.correlation
            paths.setdefault(number if alone else source.transmitter, []).append(number)
        correlation = 1.0 if self.correlation is None else self.correlation
        return [(numbers, correlation if len(numbers) > 1 else 1.0) for numbers in paths.values()]

    def signal_of(self, paths: list[int]) -> tuple[str, float | None, float | None]:
        """The waveform, offset and bandwidth of one transmitter."""
        waveform, offset, bandwidth = (self.stated(paths, key) for key in ("waveform", "offset", "bandwidth"))
        return waveform or self.waveform, offset, bandwidth

    def stated(self, paths: list[int], key: str) -> Any:
        """A property of one transmitter, which any of its paths may state, or None."""
        values = [value for path in paths if (value := getattr(self.sources[path], key)) is not None]
        if any(value != values[0] for value in values):
            raise InputError(
                f"Sources {', '.join(map(str, paths))} are paths of one transmitter but differ in "
                f"{key}. Give them one {key}, or name a different transmitter for each."
            )
        return values[0] if values else None

    @property
    def varies_by_trial(self) -> bool:
        """Whether anything besides signals and noise is drawn at random."""
        drawn = self.errors.gain, self.errors.phase, self.errors.position
        random_errors = any(isinstance(setting, float) and setting > 0 for setting in drawn)
        return random_errors or any(source.phase == "random" for source in self.sources)


def array_and_weights(given: Any, frequency: float | None) -> tuple[Array, np.ndarray | None]:
    """From an `Array`, a design, or whatever `--array` takes. Only designs have weights."""
    if isinstance(given, Array):
        return given, None
    if hasattr(given, "weights"):
        return given.array, given.weights
    if isinstance(given, str | Path) and Path(given).suffix.lower() == ".json" and not holds_array(given):
        return read_design(given)[:2]
    return load_array(given, frequency=frequency), None


def load_scenario(path: str | Path) -> Scenario:
    """Read a scenario file. Files that it names are looked for beside it."""
    return read_settings(path, Scenario)


def as_scenario(given: Scenario | str | Path) -> Scenario:
    return given if isinstance(given, Scenario) else load_scenario(given)
