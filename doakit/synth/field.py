"""How well an array, or each of many subsets of it, finds directions within a field of view.

For one source the Cramér–Rao bound is proportional to (Re Dᴴ P D)⁻¹, where D holds the steering vector's derivatives
and P projects that vector out. An ambiguity lobe is |aᴴ a′| / |a| |a′| beyond the main lobe, for two directions in the
field. Both are sums over the elements, so subsets are given as rows of zeros and ones.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from doakit.array import Array, within
from doakit.errors import InputError
from doakit.pattern.factor import angles, decibels, point, steering, tangents, unit
from doakit.pattern.panel import as_panel
from doakit.response import plane_wave
from doakit.synth.line import has_like_elements
from doakit.synth.problem import Problem

_HALF_FIELD = 60.0  # degrees off the normal, by default
_STEP = 1e-5  # radians, of a central difference
_LEAST_ELEVATION = 1.0  # degrees; on the horizon a level array has no bound on elevation


class Paths(NamedTuple):
    """Ways that lead away from sources: aₙ* a′ₙ as (M, ways, steps).

    Attributes:
        powers: |aₙ|² and |a′ₙ|², unless all are 1.
        inside: Which steps lie in the field, unless all do.
    """

    terms: np.ndarray
    powers: tuple[np.ndarray, ...] | None = None
    inside: np.ndarray | bool = True

    def lobes(self, subsets: np.ndarray) -> np.ndarray:
        """Each subset's highest level after the first rise, in dB."""

        def summed(values: np.ndarray) -> np.ndarray:
            return (subsets @ values.reshape(len(values), -1)).reshape(len(subsets), *values.shape[1:])

        lengths = subsets[0].sum() ** 2 if self.powers is None else summed(self.powers[0]) * summed(self.powers[1])
        power = (summed(self.terms.real) ** 2 + summed(self.terms.imag) ** 2) / (lengths + 1e-18)
        beyond = np.logical_or.accumulate(np.diff(power, prepend=2.0) > 1e-11, axis=-1)
        return decibels(np.sqrt((power * (beyond & self.inside)).max(axis=(1, 2))))


@dataclass(frozen=True)
class Field:
    """A range of azimuths, on the horizon or over a range of elevations."""

    azimuth: tuple[float, float]
    elevation: tuple[float, float] | None = None

    def reach(self, array: Array) -> float:
        """The largest difference of direction cosines along the array."""
        seen = self._grid(73, 7) @ array.axes.T
        return float(np.linalg.norm(seen[:, None] - seen, axis=-1).max())

    def _grid(self, across: int, upward: int) -> np.ndarray:
        heights = np.linspace(*self.elevation, upward) if self.elevation else np.zeros(1)
        return point(np.linspace(*self.azimuth, across)[:, None], heights).reshape(-1, 3)

    def variances(self, array: Array, subsets: np.ndarray, *, like: bool) -> np.ndarray:
        """The bound for each subset, up to a factor, at sights across the field: (subsets, sights and angles)."""
        sights = self._grid(25, 4) if self.elevation else self._grid(73, 1)
        if self.elevation:
            azimuth, elevation = angles(sights)
            sights = point(azimuth, np.where(np.abs(elevation) < _LEAST_ELEVATION, _LEAST_ELEVATION, elevation))
        elif like and array.broadside is not None:  # the ratio of two lines' bounds is the same everywhere
            sights = point([array.broadside])
        ways = np.moveaxis(tangents(sights), 1, 0)[: 2 if self.elevation else 1]
        if like:
            vectors, slopes = np.ones((len(sights), len(array))), 2 * np.pi * ways @ array.positions.T
        else:
            vectors = steering(array, sights)
            slopes = np.subtract(*(steering(array, unit(sights + side * ways)) for side in (_STEP, -_STEP))) / (
                2 * _STEP
            )
        power, along = subsets @ np.abs(vectors.T) ** 2, [subsets @ (vectors.conj() * each).T for each in slopes]

        def information(one: int, other: int) -> np.ndarray:
            projected = (along[one].conj() * along[other]).real / (power + 1e-18)
            return np.maximum(
                subsets @ (slopes[one].conj() * slopes[other]).real.T - projected, 1e-12 if one == other else -np.inf
            )

        if not self.elevation:
            return 1 / information(0, 0)
        across, upward = information(0, 0), information(1, 1)
        return np.hstack([upward, across]) / np.tile(np.maximum(across * upward - information(0, 1) ** 2, 1e-24), 2)

    def bound_ratios(self, reference: Array, array: Array, subsets: np.ndarray | None = None) -> np.ndarray:
        """The bound on one source's standard deviation over the reference's, at its worst in the field."""
        like = has_like_elements(reference)
        own = self.variances(array, np.ones((1, len(array))) if subsets is None else subsets, like=like)
        return np.sqrt(own / self.variances(reference, np.ones((1, len(reference))), like=like)).max(axis=1)

    def ambiguity(self, array: Array) -> float:
        """The highest ambiguity lobe, in dB."""
        density = 16 if self.elevation else 32 if array.broadside is None or not has_like_elements(array) else 256
        return max(float(paths.lobes(np.ones((1, len(array))))[0]) for paths in self.each_path(array, density))

    def each_path(self, array: Array, density: int) -> Iterator[Paths]:
        """With like elements on a line or in a plane, only the difference of two directions matters."""
        like = has_like_elements(array)
        if like and (len(array.axes) == 2 if self.elevation else array.broadside is not None):
            chords = self._chords(array, density)
            steps = np.linspace(0, 1, int(density * (array.aperture * np.linalg.norm(chords, axis=1).max() + 1)))
            for chord in chords:
                yield Paths(plane_wave(array.positions, np.outer(chord, steps))[:, None])
            return
        seen = Array(array.positions) if like else array
        for source, rivals, inside in (self._rays if self.elevation else self._arcs)(array, density):
            near, far = (np.moveaxis(steering(seen, each), -1, 0) for each in (source[None, None], rivals))
            powers = None if like else (np.abs(near) ** 2 * np.ones((len(rivals), 1)), np.abs(far) ** 2)
            yield Paths(near.conj() * far, powers, inside)

    def paths(self, array: Array, density: int) -> Paths:
        """All of them together."""
        terms, powers, inside = zip(*self.each_path(array, density), strict=True)
        near_far = None if powers[0] is None else tuple(np.hstack(each) for each in zip(*powers, strict=True))
        return Paths(np.hstack(terms), near_far, True if inside[0] is True else np.vstack(inside))

    def _chords(self, array: Array, density: int) -> np.ndarray:
        """The longest difference of two directions in each way across the array, (ways, 3)."""
        if self.elevation is None:
            return np.diff(point(np.array(self.azimuth)), axis=0)
        rim = np.vstack([self._grid(181, 2), self._grid(2, 46)]) @ array.axes.T
        chords = (rim[:, None] - rim).reshape(-1, 2)
        lengths, count = np.linalg.norm(chords, axis=1), int(density * (array.aperture + 1) * np.pi / 2)
        ways = np.round(np.arctan2(chords[:, 1], chords[:, 0]) / np.pi * count).astype(int) % count
        longest = np.zeros(count)
        np.maximum.at(longest, ways, lengths)
        turns = np.pi * np.arange(count) / count
        return longest[:, None] * np.column_stack([np.cos(turns), np.sin(turns)]) @ array.axes

    def _arcs(self, array: Array, density: int) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray | bool]]:
        low, high = self.azimuth
        count = int(density * (array.aperture * np.radians(high - low) + 1))
        for source in np.linspace(low, high, min(count // 2, 360)):
            rivals = source + np.linspace(0, 180.0 if high - low >= 360 else high - low, count)
            yield point(source), point(rivals if high - low >= 360 else np.minimum(rivals, high))[None], True

    def _rays(self, array: Array, density: int) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray | bool]]:
        """Great circles from some sources. Fewer steps suffice, since neighbouring sources share their lobes."""
        assert self.elevation is not None
        steps = np.linspace(0, np.pi, int(density * (array.aperture + 1) * 1.5))[:, None]
        for number, source in enumerate(self._grid(density + 1, density // 3)):
            turns = np.linspace(0, 2 * np.pi, len(steps) // 2, endpoint=False) + number
            ways = np.column_stack([np.cos(turns), np.sin(turns)]) @ tangents(source)
            rivals = np.cos(steps) * source + np.sin(steps) * ways[:, None]
            azimuth, elevation = angles(rivals)
            yield source, rivals, within(azimuth, self.azimuth) & within(elevation, self.elevation)


def field_of(problem: Problem) -> Field:
    """The field asked for, or else the scan range, or else 60° off the normal of a line or a panel, or all round.

    A level panel keeps to the horizon if the problem names azimuths alone, or if it has no aliases there.
    """
    assert problem.reduce is not None
    array, wanted = problem.array, problem.reduce
    facing, asked, half = array.broadside, wanted.field_of_view, wanted.scan or _HALF_FIELD
    if wanted.elevation and len(array.axes) == 1:
        raise InputError("A line cannot find elevations. Remove elevation from [reduce].")
    if facing is not None:
        if asked and not facing - 90 <= asked[0] < asked[1] <= facing + 90:
            raise InputError(
                f"This line sees from {facing - 90:g}° to {facing + 90:g}°. Keep field_of_view within that."
            )
        upright = (-half, half) if len(array.axes) > 1 and problem.in_two_dimensions else None
        return Field(asked or (facing - half, facing + half), wanted.elevation or upright)
    looks_up = problem.in_two_dimensions or (not asked and as_panel(array) and (wanted.scan or array.has_grating_lobes))
    elevation = wanted.elevation or ((90.0 - half, 90.0) if looks_up else None)
    if elevation and elevation[0] < 0 < elevation[1] and np.ptp(array.positions[:, 2]) < 1e-3:
        raise InputError("A level array cannot tell above from below. Keep elevation to one side of 0.")
    return Field(asked or (-180.0, 180.0), elevation)
