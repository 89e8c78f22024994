"""What is free and what is wanted, apart from any method. Angles are in degrees, lengths in wavelengths."""

from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from doakit.array import SPEED_OF_LIGHT, within
from doakit.coupling import DIPOLES
from doakit.errors import look_up
from doakit.files.settings import ArrayField, Frequency, Settings, check_settings, read_settings
from doakit.files.units import parse_length
from doakit.files.weights import load_weights, locate_weights
from doakit.pattern.factor import angles, point
from doakit.pattern.panel import as_panel
from doakit.pattern.regions import normal
from doakit.synth.tables import (
    Amount,
    Coupling,
    Direction,
    Hardware,
    Level,
    Null,
    Radius,
    Reduce,
    Search,
    Shape,
    Span,
    ascending,
    folder_of,
)

MAX_ELEMENTS = 512

_FREEDOMS = {
    "amplitudes": ("amplitudes",),
    "phases": ("phases",),
    "weights": ("amplitudes", "phases"),
    "positions": ("positions",),
}
_MAIN_LOBE_KEYS = ("first_null_width", "main_lobe", "main_lobe_radius")
_MASK_KEYS = (
    *("free", "symmetric", "hold_peak", *_MAIN_LOBE_KEYS, "shape", "sidelobes", "nulls"),
    *("max_gap", "aperture", "amplitude_range"),
)

Length = Annotated[float, Field(ge=0.01, le=10_000, strict=True)]


class Problem(Settings):
    """A pattern to reach or, with `reduce`, an array to shrink. The fields are the keys of a problem file."""

    description: str = ""
    method: str | None = None
    frequency: Annotated[Frequency, Field(gt=0)] | None = None
    array: ArrayField
    weights: Any = "uniform"
    reduce: Reduce | None = None
    free: tuple[str, ...] = ("amplitudes", "phases")
    symmetric: bool = False
    scan: Direction = 0.0
    hold_peak: bool = True
    first_null_width: Annotated[float, Field(gt=0, le=180, strict=True)] | None = None
    main_lobe: Span | None = None
    main_lobe_radius: Radius | None = None
    shape: Shape | None = None
    sidelobes: Level | None = None
    nulls: tuple[Null, ...] = ()
    min_gap: Length | None = None
    max_gap: Length | None = None
    aperture: Length | None = None
    amplitude_range: Annotated[tuple[Amount, Amount], AfterValidator(ascending)] = (0.0, 1.0)
    coupling: Coupling | None = None
    hardware: Hardware | None = None
    search: Search = Field(default_factory=Search)

    @model_validator(mode="before")
    @classmethod
    def _refuse_scenario(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and "sources" in keys:
            raise ValueError("This looks like a scenario, not a design problem. Give it to doakit simulate or compare.")
        return keys

    @field_validator("weights", mode="before")
    @classmethod
    def _locate_weights(cls, spec: Any, info: ValidationInfo) -> Any:
        return locate_weights(spec, folder_of(info))

    @field_validator("free", mode="before")
    @classmethod
    def _expand_freedoms(cls, names: Any) -> tuple[str, ...]:
        listed = names if isinstance(names, list | tuple) and names else [names]
        return tuple(sorted({part for name in listed for part in look_up(_FREEDOMS, name, "freedom")}))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.excitations) > MAX_ELEMENTS:
            raise ValueError(f"Synthesis takes up to {MAX_ELEMENTS} elements; this array has {len(self.array)}.")
        if self.in_two_dimensions and len(self.array.axes) == 1:
            raise ValueError("A line's pattern has one dimension. Give scan as one angle, from broadside.")
        if self.position_error > 0.5:
            raise ValueError(
                f"hardware.position_error is {self.position_error:.3g} wavelengths. Add its unit, such as mm."
            )
        if self.hardware and self.hardware.scan_step and not (self.reduce and self.reduce.scan):
            raise ValueError("hardware.scan_step needs a scan range. Add scan to [reduce], or remove it.")
        if self.reduce is None:
            self._check_beam()
            self._check_sky() if self.in_two_dimensions else self._check_cut()
            self._check_layout()
        elif stray := [key for key in _MASK_KEYS if key in self.model_fields_set]:
            raise ValueError(f"{stray[0]} has no meaning in a reduction. {_remedy(stray[0])}")
        elif (self.reduce.elements or 2) >= len(self.array):
            raise ValueError(f"A reduction keeps at least 2 elements, and fewer than the array's {len(self.array)}.")
        elif self.coupling and self.coupling.reflection:
            raise ValueError("A reduction reports reflection but cannot limit it. Remove coupling.reflection.")
        return self

    def _check_beam(self) -> None:
        given = [key for key in _MAIN_LOBE_KEYS if getattr(self, key)]
        if len(given) > 1:
            raise ValueError(f"Give the main lobe once: by {given[0]} or by {given[1]}.")
        if not (given or self.sidelobes or self.nulls or self.shape):
            raise ValueError(
                "Say what is wanted: first_null_width, main_lobe, main_lobe_radius, shape, sidelobes or nulls, "
                "or else a [reduce] table."
            )
        if self.shape and self.first_null_width:
            raise ValueError("A shaped beam has no first nulls to set. Give main_lobe or main_lobe_radius.")
        if self.shape and ("positions" in self.free or (self.coupling and self.coupling.reflection)):
            raise ValueError("A shaped beam takes fixed positions, and no limit on reflection. Remove those.")

    def _check_sky(self) -> None:
        if self.main_lobe or self.first_null_width or (self.shape and not self.shape.radius):
            raise ValueError("In two dimensions give main_lobe_radius, and for a shape its radius.")
        if not self.hold_peak:
            raise ValueError("In two dimensions the peak is always held. Remove hold_peak.")
        if self.shape and (self.shape.radius or 0) >= (self.main_lobe_radius or np.inf):
            raise ValueError("main_lobe_radius must be larger than the shape's radius.")
        for null in self.nulls:
            if not isinstance(null.at, tuple):
                raise ValueError(
                    "In two dimensions give each null as at = [azimuth, elevation], with a radius if wide."
                )
            if point(*null.at) @ self.beam >= np.cos(np.radians(null.radius or 0.0)) - 1e-12:
                raise ValueError(f"The null {null} lies on the beam. Move one of them.")

    def _check_cut(self) -> None:
        if any(isinstance(null.at, tuple) for null in self.nulls) or (self.shape and self.shape.radius):
            raise ValueError("This mask lies along the horizon. For two dimensions give scan = [azimuth, elevation].")
        spans = [span for span in (self.main_lobe, self.shape and self.shape.ends) if span]
        spans += [null.span for null in self.nulls if null.span]
        if self.array.broadside is not None:
            for angle in np.concatenate([[self.azimuth], np.ravel(spans), [np.mean(null.ends) for null in self.nulls]]):
                if abs(angle) > 90:
                    raise ValueError(f"A line's angles count from broadside, from -90° to 90°; got {angle:g}°.")
            for span in spans:
                ascending(span)
            if abs(np.sin(np.radians(self.azimuth))) > np.cos(np.radians((self.first_null_width or 0) / 2)) ** 2:
                raise ValueError(
                    "At this scan angle so wide a beam has a first null out of view. Give main_lobe instead."
                )
        lobe = self.main_lobe_ends
        if self.shape and not within(self.azimuth, unwrapped(self.shape.ends)):
            raise ValueError(f"The shape's span must contain the scan angle, {self.azimuth:g}°. Leave scan out.")
        if lobe and self.shape and not within(self.shape.ends, lobe).all():
            raise ValueError("The main lobe must reach beyond the shape's span, to leave room for the beam's flanks.")
        if lobe and not within(self.azimuth, lobe):
            raise ValueError(f"main_lobe must contain the scan angle, {self.azimuth:g}°. Set scan, or move main_lobe.")
        for null in self.nulls:
            if within(self.azimuth, unwrapped(null.ends)):
                raise ValueError(f"A null lies on the scan angle, {self.azimuth:g}°. Move one of them.")
            if self.shape and within(null.ends, unwrapped(self.shape.ends)).any():
                raise ValueError(f"The null {null} lies within the shape's span. Move one of them.")

    def _check_layout(self) -> None:
        if "positions" not in self.free:
            if stray := [key for key in ("min_gap", "max_gap", "aperture") if getattr(self, key)]:
                raise ValueError(f"{stray[0]} limits positions, which are not free. Add 'positions' to free.")
        elif len(self.array.axes) > 1 or self.array.broadside is None:
            raise ValueError("Positions can be free along a level line only. Remove 'positions' from free.")
        elif self.coupling and self.coupling.model != DIPOLES:
            raise ValueError("A Touchstone file holds for one layout only. With free positions use the dipole model.")
        elif self.smallest_gap > self.largest_gap:
            raise ValueError(f"max_gap is below min_gap, which is {self.smallest_gap:g}. Widen the range.")
        elif (least := self.smallest_gap * (len(self.array) - 1)) > (self.aperture or np.inf):
            raise ValueError(f"With gaps of {self.smallest_gap:g} the elements need an aperture of {least:g} or more.")
        if "amplitudes" not in self.free and "amplitude_range" in self.model_fields_set:
            raise ValueError("amplitude_range limits amplitudes, which are not free. Add 'amplitudes' to free.")

    @cached_property
    def excitations(self) -> np.ndarray:
        """`weights` as numbers, (M,)."""
        return load_weights(self.weights, self.array)

    @cached_property
    def in_two_dimensions(self) -> bool:
        """Whether `scan` has an elevation or, where it is left out, a panel's mask names no azimuth by itself."""
        if "scan" in self.model_fields_set or self.reduce:
            return isinstance(self.scan, tuple)
        along_horizon = self.main_lobe or self.first_null_width or (self.shape and not self.shape.radius)
        along_horizon = along_horizon or any(not isinstance(null.at, tuple) for null in self.nulls)
        upright = self.array.broadside is not None and not (self.main_lobe_radius or self.shape or self.nulls)
        return as_panel(self.array) is not None and not (along_horizon or upright)

    @property
    def azimuth(self) -> float:
        """Where a beam on the horizon points: at `scan`, which for a shape is by default the middle of its span."""
        if self.shape and "scan" not in self.model_fields_set:
            return float(np.mean(unwrapped(self.shape.ends)))
        return float(np.ravel(self.scan)[0])

    @cached_property
    def beam(self) -> np.ndarray:
        """The unit vector along the beam."""
        if isinstance(self.scan, tuple):
            return point(*self.scan)
        facing = normal(self.array) if self.in_two_dimensions else None
        return point((self.array.broadside or 0.0) + self.azimuth) if facing is None else facing

    @property
    def beam_angles(self) -> float | tuple[float, float]:
        """The beam's azimuth, with its elevation in two dimensions."""
        azimuth, elevation = map(float, angles(self.beam))
        return (azimuth, elevation) if self.in_two_dimensions else azimuth

    @property
    def main_lobe_ends(self) -> tuple[float, float] | None:
        """Along the horizon, from `main_lobe` or `main_lobe_radius`."""
        if self.main_lobe_radius:
            return self.azimuth - self.main_lobe_radius, self.azimuth + self.main_lobe_radius
        return self.main_lobe and unwrapped(self.main_lobe)

    @property
    def position_error(self) -> float:
        """That of `hardware`, in wavelengths."""
        size, metres = parse_length(str(self.hardware.position_error)) if self.hardware else (0.0, None)
        if size < 0 or (metres and self.array.frequency is None):
            raise ValueError("hardware.position_error must not be negative, and with a unit it needs the frequency.")
        return size * metres * (self.array.frequency or 0.0) / SPEED_OF_LIGHT if metres else size

    @property
    def elements(self) -> int:
        """How many elements the design will have."""
        return (self.reduce and self.reduce.elements) or len(self.array)

    @property
    def smallest_gap(self) -> float:
        """`min_gap`. By default 0.25; in a reduction 0.5, or the reference's own if that is less."""
        if self.min_gap or self.reduce is None:
            return self.min_gap or 0.25
        distances = np.linalg.norm(self.array.positions[:, None] - self.array.positions, axis=-1)
        return float(np.clip(distances[distances > 0].min(), 0.01, 0.5))

    @cached_property
    def crowded(self) -> np.ndarray:
        """Which pairs of the array's elements are closer than the smallest gap, (M, M)."""
        distances = np.linalg.norm(self.array.positions[:, None] - self.array.positions, axis=-1)
        return (distances < self.smallest_gap - 1e-9) & ~np.eye(len(distances), dtype=bool)

    @property
    def largest_gap(self) -> float:
        """`max_gap`. By default three times the array's mean gap, or twice the smallest if that is more."""
        return self.max_gap or max(3 * self.array.aperture / (len(self.array) - 1), 2 * self.smallest_gap)

    def replace(self, **changes: Any) -> "Problem":
        """A copy with other values for some keys, checked again."""
        return check_settings({key: getattr(self, key) for key in self.model_fields_set} | changes, Problem, "problem")


def unwrapped(span: tuple[float, float]) -> tuple[float, float]:
    """A span that crosses ±180°, with its end carried on past there."""
    return span if span[0] <= span[1] else (span[0], span[0] + (span[1] - span[0]) % 360)


def _remedy(key: str) -> str:
    return "Move it into [reduce]." if key == "sidelobes" else "Remove it, or remove [reduce]."


def load_problem(path: str | Path) -> Problem:
    """Read a problem file. Paths in it are relative to the file."""
    return read_settings(path, Problem)


def as_problem(given: Problem | str | Path) -> Problem:
    return given if isinstance(given, Problem) else load_problem(given)
