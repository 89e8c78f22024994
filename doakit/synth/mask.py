"""A problem's demands on the pattern, in the solvers' terms: regions of directions, and amplitude ratios."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from doakit.array import wrap
from doakit.pattern import measure
from doakit.pattern.factor import angles, point, pointing, ratio, tangents, unit
from doakit.pattern.metrics import principal_cut
from doakit.pattern.regions import Arc, Region, Vector, Zone, normal, vector
from doakit.synth.problem import Problem, unwrapped
from doakit.synth.tables import Null, Shape

ZERO_DEPTH = -80.0  # dB; a null asked for as a true zero counts as met from here
POINTING_LOSS = -0.1  # dB at the scan angle, with which a beam still counts as pointing there

_FLANK = 1.5  # lobes; the room for a shaped beam's flanks where no main lobe is given


class Notch(NamedTuple):
    """|AF| ≤ depth over a region. A depth of 0 is a true zero."""

    region: Region
    depth: float


class Plateau(NamedTuple):
    """Where a shaped beam lies between its law and `floor` times its law. The law's angles count from `facing`."""

    region: Region
    shape: Shape
    facing: float

    @property
    def floor(self) -> float:
        return ratio(-self.shape.ripple)

    def law(self, points: np.ndarray) -> np.ndarray:
        return self.shape.amplitude(wrap(angles(points)[0] - self.facing))


@dataclass(frozen=True, kw_only=True)
class Mask(ABC):
    """The pattern that is wanted. Without a main lobe, the beam ends at its first nulls, wherever they fall.

    Attributes:
        nulled_edges: Whether the first nulls must lie within the main lobe.
    """

    notches: tuple[Notch, ...]
    plateau: Plateau | None
    nulled_edges: bool = False

    @property
    @abstractmethod
    def beam(self) -> np.ndarray:
        """Where the beam points."""

    @property
    @abstractmethod
    def main(self) -> Region | None:
        """The main lobe."""

    @property
    @abstractmethod
    def sides(self) -> list[Region]:
        """All that lies beyond the main lobe."""

    @abstractmethod
    def beside(self, step: float) -> np.ndarray:
        """Pairs of points a small step to either side of the beam, (dimensions, 2, 3)."""

    @abstractmethod
    def with_half_width(self, half: float) -> Self:
        """The same with a main lobe that reaches so far from the beam, in radians or in sine."""

    @property
    def all_notches(self) -> list[Notch]:
        return list(self.notches)

    def narrower(self, aperture: float, elements: int, count: int) -> list[Self]:
        """Masks whose first nulls lie within this one's."""
        return []


@dataclass(frozen=True, kw_only=True)
class Cut(Mask):
    """A mask along the horizon, in the places of an `Arc`: u for a line, and radians of azimuth for other arrays."""

    facing: float | None
    scan: float
    edges: tuple[float, float] | None

    def arc(self, low: float, high: float) -> Arc:
        return Arc(self.facing, low, high)

    @property
    def beam(self) -> np.ndarray:
        return self.arc(self.scan, self.scan).at(self.scan)

    @property
    def main(self) -> Region | None:
        return self.edges and self.arc(*self.edges)

    @property
    def sides(self) -> list[Region]:
        assert self.edges is not None
        low, high = self.edges
        stretches = [(high, low + 2 * np.pi)] if self.facing is None else [(-1.0, low), (high, 1.0)]
        return [self.arc(*stretch) for stretch in stretches if stretch[0] < stretch[1]]

    def beside(self, step: float) -> np.ndarray:
        return self.arc(self.scan, self.scan).at([[self.scan - step, self.scan + step]])

    def with_half_width(self, half: float) -> Self:
        return self.with_edges(self.scan - half, self.scan + half)

    def with_edges(self, low: float, high: float) -> Self:
        return replace(self, edges=(low, high) if self.facing is None else (max(low, -1.0), min(high, 1.0)))

    @property
    def all_notches(self) -> list[Notch]:
        """The nulls asked for, and a zero on each edge that must be a first null."""
        return [*self.notches, *(Notch(self.arc(edge, edge), 0.0) for edge in self.edges or () if self.nulled_edges)]

    def narrower(self, aperture: float, elements: int, count: int) -> list[Self]:
        """Masks with the first nulls drawn in, as far as those of equal weights on this aperture.

        The solvers put zeros on the edges, since a wider beam allows lower sidelobes. Weights with little freedom
        cannot widen it that far, and do better with one of these.
        """
        if self.edges is None or not self.nulled_edges:
            return []
        half, natural = (self.edges[1] - self.edges[0]) / 2, (elements - 1) / elements / aperture
        halves = np.linspace(natural, half, count, endpoint=False) if natural < 0.99 * half else ()
        return [replace(self, edges=(self.scan - each, self.scan + each)) for each in halves]


@dataclass(frozen=True, kw_only=True)
class Sky(Mask):
    """A mask in two dimensions, with a main lobe of some `radius` in radians. A flat array has only its `front`."""

    axis: Vector
    radius: float | None
    front: Vector | None

    @property
    def beam(self) -> np.ndarray:
        return np.array(self.axis)

    @property
    def main(self) -> Region | None:
        return None if self.radius is None else Zone(self.axis, 0.0, self.radius, self.front)

    @property
    def sides(self) -> list[Region]:
        assert self.radius is not None
        farthest = np.pi if self.front is None else np.pi / 2 + np.arccos(np.clip(self.beam @ self.front, 0, 1))
        return [Zone(self.axis, self.radius, farthest, self.front)] if self.radius < farthest else []

    def beside(self, step: float) -> np.ndarray:
        return unit(self.beam + step * tangents(self.beam)[:, None] * [[-1], [1]])

    def with_half_width(self, half: float) -> Self:
        return replace(self, radius=half)


def mask_of(problem: Problem) -> Mask:
    """With no main lobe and no ceiling, the main lobe is that of the problem's own weights."""
    return _sky(problem) if problem.in_two_dimensions else _cut(problem)


def _depth(null: Null) -> float:
    return 0.0 if null.depth is None else ratio(null.depth)


def _steered(problem: Problem) -> np.ndarray:
    return np.abs(problem.excitations) * pointing(problem.array, problem.beam)


def _cut(problem: Problem) -> Cut:
    facing, azimuth = problem.array.broadside, problem.azimuth

    def arc(span: tuple[float, float]) -> Arc:
        """Off a line, whole turns are taken off, so that the arc lies around the beam."""
        ends = np.array(unwrapped(span))
        if facing is None:
            return Arc(None, *np.radians(ends - 360 * np.round((ends.mean() - azimuth) / 360)).tolist())
        return Arc(facing, *np.sin(np.radians(np.clip(ends, -90, 90))).tolist())

    plateau = Plateau(arc(problem.shape.ends), problem.shape, facing or 0.0) if problem.shape else None
    notches = tuple(Notch(arc(null.ends), _depth(null)) for null in problem.nulls)
    scan, nulled = arc((azimuth, azimuth)).low, problem.first_null_width is not None
    mask = Cut(notches=notches, plateau=plateau, nulled_edges=nulled, facing=facing, scan=scan, edges=None)
    if problem.main_lobe_ends:
        lobe = arc(problem.main_lobe_ends)
    elif problem.first_null_width:
        # A line's beam is symmetric in u, so in angle its first nulls centre a little beyond the scan angle.
        half = problem.first_null_width / 2
        middle = azimuth if facing is None else np.degrees(np.arcsin(np.clip(scan / np.cos(np.radians(half)), -1, 1)))
        lobe = arc((middle - half, middle + half))
    elif problem.shape:
        span, flank = arc(problem.shape.ends), _FLANK / problem.array.aperture
        lobe = replace(span, low=span.low - flank, high=span.high + flank)
    elif problem.sidelobes is None:
        left, right = wrap(
            np.subtract(measure(problem.array, _steered(problem), beam=problem.beam_angles).first_nulls, facing or 0.0)
        )
        lobe = arc((left, right))
    else:
        return mask
    return mask.with_edges(lobe.low, lobe.high)


def _sky(problem: Problem) -> Sky:
    array, axis = problem.array, vector(problem.beam)
    facing = normal(array, problem.beam)
    front = None if facing is None else vector(facing)
    spots = [
        Zone(vector(point(*np.ravel(null.at or 0.0))), 0.0, np.radians(null.radius or 0)) for null in problem.nulls
    ]
    notches = tuple(map(Notch, spots, map(_depth, problem.nulls)))
    top = np.radians(problem.shape.radius or 0.0) if problem.shape else 0.0
    plateau = Plateau(Zone(axis, 0.0, top, front), problem.shape, 0.0) if problem.shape else None
    radius = None
    if problem.main_lobe_radius:
        radius = np.radians(problem.main_lobe_radius)
    elif problem.shape:
        radius = top + 2 * _FLANK / array.aperture  # a panel's aperture is its diagonal
    elif problem.sidelobes is None:
        nulls = np.vstack([principal_cut(array, _steered(problem), problem.beam, way)[0] for way in (0, 1)])
        radius = np.arccos((nulls[nulls @ (front or np.zeros(3)) >= -1e-9] @ problem.beam).min())
    return Sky(notches=notches, plateau=plateau, axis=axis, radius=radius, front=front)


def points_of(regions: list[Region], aperture: float, density: float) -> np.ndarray:
    return np.vstack([np.empty((0, 3)), *(region.points(aperture, density) for region in regions)])
