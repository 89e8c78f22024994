"""The tables within a problem file. Angles are in degrees, lengths in wavelengths."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from doakit.coupling import DIPOLES
from doakit.files.settings import Settings
from doakit.files.tables import file_and_options, read_table


def ascending(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError(f"Give the lower end first, then a higher one; got {list(pair)}.")
    return pair


Azimuth = Annotated[float, Field(ge=-360, le=360)]
Elevation = Annotated[float, Field(ge=-90, le=90)]
Direction = Azimuth | tuple[Azimuth, Elevation]
Span = tuple[Azimuth, Azimuth]  # off a line it may cross ±180°, and so end on the lower number
Radius = Annotated[float, Field(gt=0, lt=180, strict=True)]
Level = Annotated[float, Field(ge=-200, le=200, strict=True), AfterValidator(lambda level: -abs(level))]
Amount = Annotated[float, Field(ge=0)]


def folder_of(info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", ""))


class Null(Settings):
    """A null `at` one direction or over a `span`, `depth` dB below the peak. A point without a depth is a true zero.

    With a `radius`, it covers every direction within so many degrees of `at`.
    """

    at: Direction | None = None
    span: Span | None = None
    radius: Radius | None = None
    depth: Level | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.at is None) == (self.span is None) or (self.span and self.radius):
            raise ValueError(
                "Give a null either `at`, one direction with or without a `radius`, or `span`, two angles."
            )
        if (self.span or self.radius) and self.depth is None:
            raise ValueError("A wide null needs a `depth` in dB.")
        return self

    @property
    def ends(self) -> tuple[float, float]:
        """Its first and last azimuth."""
        middle, radius = float(np.ravel(self.at or 0.0)[0]), self.radius or 0.0
        return self.span or (middle - radius, middle + radius)

    def __str__(self) -> str:
        if self.span:
            return f"from {self.span[0]:g}° to {self.span[1]:g}°"
        return "at " + ", ".join(f"{angle:g}°" for angle in np.ravel(self.at or 0.0))


class Shape(Settings):
    """A beam that follows a law to within `ripple` dB from peak to peak: over a `span`, or within a `radius`.

    A `table` holds rows of angle and level in dB, with straight lines between them.
    """

    span: Span | None = None
    radius: Radius | None = None
    ripple: float = Field(ge=0.05, le=20)
    law: Literal["flat", "cosecant"] = "flat"
    table: tuple[tuple[Azimuth, float], ...] | None = Field(default=None, min_length=2)

    @field_validator("table", mode="before")
    @classmethod
    def _read_table(cls, given: Any, info: ValidationInfo) -> Any:
        if not isinstance(given, str | Path):
            return given.tolist() if isinstance(given, np.ndarray) else given
        table = read_table(*file_and_options(folder_of(info) / Path(given).expanduser()))[0]
        level_first = table.header and re.search(r"db|level|gain", table.header[0], re.IGNORECASE)
        values = table.values[:, ::-1] if level_first else table.values
        if values.shape[1] != 2 or np.iscomplexobj(values):
            raise ValueError(
                f"{given} must have two columns of real numbers: the angle in degrees, and the level in dB."
            )
        return values.tolist()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.span or self.table) == bool(self.radius):
            raise ValueError("Give the shape a `span` or a `table` or, in two dimensions, a `radius`.")
        if self.law != "flat" and (self.table or self.radius):
            raise ValueError("A cosecant goes with a `span`, and takes no `table` or `radius`.")
        if self.table and (np.diff(np.array(self.table)[:, 0]) <= 0).any():
            raise ValueError("The table's angles must rise. Across 180°, go on with 190° and so on.")
        if self.table and not self.table[0][0] <= self.ends[0] < self.ends[1] <= self.table[-1][0]:
            raise ValueError(
                f"The span must lie within the table, from {self.table[0][0]:g}° to {self.table[-1][0]:g}°."
            )
        if self.law == "cosecant" and not (0 < abs(self.ends[0]) < 180 and 0 < np.prod(self.ends) < 180**2):
            raise ValueError("A cosecant is infinite at 0° and 180°. Keep its span to one side of both.")
        return self

    @property
    def ends(self) -> tuple[float, float]:
        return self.span or ((self.table[0][0], self.table[-1][0]) if self.table else (0.0, 0.0))

    def amplitude(self, angles: np.ndarray) -> np.ndarray:
        """The law at angles within the span, as a share of its highest value there."""
        if self.law == "cosecant":
            return np.abs(np.sin(np.radians(self.ends))).min() / np.abs(np.sin(np.radians(angles)))
        if self.table is None:
            return np.ones(np.shape(angles))
        places, levels = np.transpose(self.table)
        top = np.interp(np.clip(places, *self.ends), places, levels).max()
        middle = np.mean(self.ends)
        return 10 ** ((np.interp((angles - middle + 180) % 360 - 180 + middle, places, levels) - top) / 20)


class Coupling(Settings):
    """The model of coupling, and the highest reflection that any element may have."""

    model: str = DIPOLES
    reduced_model: str | None = None
    reflection: Annotated[float, Field(gt=0, lt=1)] | None = None
    measure: Literal["true", "magnitude"] = "true"

    @field_validator("model", "reduced_model", mode="before")
    @classmethod
    def _locate(cls, name: Any, info: ValidationInfo) -> Any:
        if not isinstance(name, str | Path):
            return name
        return DIPOLES if str(name).lower() == DIPOLES else str(folder_of(info) / Path(name).expanduser())


class Reduce(Settings):
    """The size of a reduced array or the tolerance that settles it, and where the array must still work."""

    elements: int | None = Field(default=None, ge=2)
    tolerance: float | None = Field(default=None, gt=0)
    scan: float | None = Field(default=None, ge=0, lt=90)
    sidelobes: Level | None = None
    field_of_view: Annotated[tuple[float, float], AfterValidator(ascending)] | None = None
    elevation: Annotated[tuple[Elevation, Elevation], AfterValidator(ascending)] | None = None
    ambiguity: Level = -5.0
    on_grid: bool = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.elements is None and self.tolerance is None:
            raise ValueError("Give the number of `elements` to keep, or the `tolerance` that the fewest must meet.")
        if self.field_of_view and np.ptp(self.field_of_view) > 360:
            raise ValueError("field_of_view spans more than a full circle.")
        return self

    @property
    def limits_ambiguity(self) -> bool:
        return bool(self.field_of_view or self.elevation or "ambiguity" in self.model_fields_set)


class Hardware(Settings):
    """The steps of the phase shifters and attenuators, and the RMS errors of a built array."""

    phase_bits: int | None = Field(default=None, ge=1, le=16)
    attenuator_step: float | None = Field(default=None, ge=0.01, le=10)
    attenuator_range: float = Field(default=31.5, gt=0, le=200)
    gain_error: float = Field(default=0.0, ge=0, le=10)
    phase_error: float = Field(default=0.0, ge=0, le=90)
    position_error: Annotated[float, Field(ge=0, strict=True)] | str = 0.0
    scan_step: float | None = Field(default=None, ge=0.1, le=90)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if "attenuator_range" in self.model_fields_set and self.attenuator_step is None:
            raise ValueError("attenuator_range needs an attenuator_step.")
        return self

    @property
    def has_steps(self) -> bool:
        return bool(self.phase_bits or self.attenuator_step)

    @property
    def has_errors(self) -> bool:
        return bool(self.gain_error or self.phase_error or self.position_error)


class Search(Settings):
    """Effort and tuning. Each method reads the keys that concern it, and has its paper's values as defaults."""

    population: int | None = Field(default=None, ge=4, le=10_000)
    iterations: int | None = Field(default=None, ge=1, le=10_000_000)
    starts: int | None = Field(default=None, ge=1, le=100_000)
    symmetric: bool = False
    penalties: tuple[Amount, Amount, Amount] = (22.0, 1.0, 8.0)
    feedback: tuple[float, float] = (0.8, 2.0)
