"""The lowest sidelobes for given positions, as a second-order cone programme (Lebret and Boyd, 1997).

Minimise t subject to AF = 1 at the beam, |AF| ≤ t beyond the main lobe, |AF| ≤ depth in each null, and the limits
on amplitude and reflection. The pattern is bound at a few points, and crests that break through between them are
added until none does. Every round leaves demands out, so its optimum is a bound that no design can beat.

A shaped beam has |AF| ≤ law in place of AF = 1, and a floor under |AF|. That floor is not convex, so it is put
under the part of AF that is in phase with an earlier pattern.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from doakit.coupling import LINE_IMPEDANCE
from doakit.pattern.factor import Magnitude, ratio
from doakit.pattern.regions import Region
from doakit.synth.conic import Cones, Constraints, Outcome, solve_dense, solve_sparse
from doakit.synth.layout import Layout
from doakit.synth.line import is_level_line
from doakit.synth.mask import POINTING_LOSS, Mask, Sky, points_of

_FIRST_DENSITY = 3.0  # points to a lobe in the first round; half as many each way in two dimensions
_ROUNDS = 15
_SETTLED = ratio(0.002)
_SETTLED_SKY = ratio(0.015)  # there ridges, not crests, touch the limit, and they settle more slowly
_SETTLED_SHAPE = ratio(0.0003)  # a dB of ripple is worth several dB of sidelobes
_INWARD = ratio(-0.005)  # limits are drawn in by this much, so that the result meets them between points too
_INWARD_SKY = ratio(-0.03)
_LARGEST_NORM = 100.0  # of the weights, over that of equal ones; nobody can build a more superdirective array
_MODEST_NORM = 2.0  # is tried first for a panel, whose many optima include some that waste most of its gain
_DEEPEST_SHAPE = ratio(-100.0)  # wide flanks allow any level, which takes long to reach and cannot be built
_BESIDE = 1e-4  # radians, for the slope of the pattern at the beam
# Off a line the sides differ, and a peak exactly on the scan angle can cost 0.5 dB of sidelobes. So the pattern may
# slope there by this much for each radian and wavelength of aperture, which loses about 0.02 dB.
_SLOPE = 0.1
_DENSE = 150_000  # entries of the constraints, from which dense algebra is the faster


class Optimum(NamedTuple):
    """The variables and their duals, and the points at which each of the programme's limits was bound."""

    variables: np.ndarray
    duals: np.ndarray | None
    points: list[np.ndarray]

    @property
    def level(self) -> float:
        return max(float(self.variables[-1]), 1e-15)


class _Limit(NamedTuple):
    """|AF| ≤ height in some regions, or for a floor |AF| ≥ height. With no height, the limit is t."""

    regions: list[Region]
    height: Callable[[np.ndarray], np.ndarray] | None
    density: float  # of the first points, over that of the sidelobes'
    is_floor: bool = False


@dataclass(frozen=True, eq=False)
class Programme:
    """The variables are the free parts of the weights, the largest amplitude, and the sidelobe level t.

    Attributes:
        beam: The point at which AF = 1.
        reflection: The limit, if any.
        earlier: For a shaped beam, the weights whose pattern gives the phases.
    """

    layout: Layout
    mask: Mask
    offsets: np.ndarray
    beam: np.ndarray
    reflection: float | None
    earlier: np.ndarray | None = None

    @cached_property
    def basis(self) -> np.ndarray:
        """From the variables to the weights, (M, variables)."""
        parts = [self.layout.even, 1j * self.layout.odd] if "phases" in self.layout.parts else [self.layout.even]
        rows = np.vstack([*parts, np.zeros((2, len(self.offsets)))])
        return (rows * self.layout.pointing(self.offsets)).T

    def weights(self, optimum: Optimum) -> np.ndarray:
        return self.basis @ optimum.variables

    def solve(self, *, settle: bool = True, density: float = _FIRST_DENSITY) -> Optimum | None:
        """The optimum, or None if none is found. Without `settle`, that of the first round."""
        points, optimum = self._first_points(density), None
        norm = _MODEST_NORM if self._in_sky else _LARGEST_NORM
        for done in range(_ROUNDS):
            outcome = self._run(points, norm)
            # The first rounds have so few points that large weights slip between them, which is no reason to allow any.
            while norm < _LARGEST_NORM and self._is_cramped(outcome, norm) and (done > 1 or outcome.variables is None):
                outcome = self._run(points, norm := min(4 * norm, _LARGEST_NORM))
            if outcome.variables is None:
                return None
            optimum = Optimum(outcome.variables, outcome.duals, points)
            if not settle:
                break
            breaches = self._breaches(optimum)
            if not any(map(len, breaches)) and not (norm < _LARGEST_NORM and self._is_cramped(outcome, norm)):
                break
            points = [np.vstack(pair) for pair in zip(points, breaches, strict=True)]
        return optimum

    def is_infeasible(self) -> bool:
        """Whether the demands are proved to contradict each other, which a solver that merely stalls does not do."""
        return self._run(self._first_points(_FIRST_DENSITY * (1.5 if self._in_sky else 4))).infeasible

    def slope(self, optimum: Optimum, moved: np.ndarray) -> np.ndarray:
        """How the optimum changes, to first order, with each of the slightly moved offsets, (n, M)."""

        def lagrangian(programme: Programme) -> float:
            rows, constants = programme._constraints(optimum.points).stacked()
            return -float(optimum.duals @ (rows @ optimum.variables + constants))

        return np.array([lagrangian(replace(self, offsets=offsets)) for offsets in moved]) - lagrangian(self)

    def _is_cramped(self, outcome: Outcome, norm: float) -> bool:
        """Whether the limit on the norm may have cost anything. If not, the optimum is also that without it."""
        found = outcome.variables
        return found is None or bool(np.linalg.norm(found[:-2]) * np.sqrt(len(self.offsets)) > 0.99 * norm)

    @property
    def _in_sky(self) -> bool:
        return isinstance(self.mask, Sky)

    @property
    def _settled(self) -> float:
        """A crest that breaks through its limit by less is left."""
        return _SETTLED_SKY if self._in_sky else _SETTLED_SHAPE if self.mask.plateau else _SETTLED

    @cached_property
    def _limits(self) -> list[_Limit]:
        mask, inward = self.mask, _INWARD_SKY if self._in_sky else _INWARD
        assert mask.main is not None

        def level(height: float) -> Callable[[np.ndarray], np.ndarray]:
            return lambda points: np.full(points.shape[:-1], height)

        limits = [_Limit(mask.sides, None, 1)]
        limits += [_Limit([region], level(depth * inward), 2) for region, depth in mask.all_notches]
        if plateau := mask.plateau:
            return [
                *limits,
                _Limit([mask.main], level(1.0), 1),
                _Limit([plateau.region], plateau.law, 2),
                _Limit(
                    [plateau.region], lambda points: plateau.law(points) * plateau.floor * self._settled**2, 2, True
                ),
            ]
        if self.layout.problem.hold_peak and "phases" in self.layout.parts:
            # A wide main lobe seldom peaks elsewhere, so this limit starts with no points.
            limits.append(_Limit([mask.main], level(ratio(-POINTING_LOSS) * inward), 0))
        return limits

    def _steering(self, points: np.ndarray) -> np.ndarray:
        return self.layout.steering(self.offsets, points)

    def _breaches(self, optimum: Optimum) -> list[np.ndarray]:
        weights, aperture = self.weights(optimum), self.layout.aperture(self.offsets)

        def excess(limit: _Limit) -> Magnitude:
            def over(points: np.ndarray) -> np.ndarray:
                height = optimum.level if limit.height is None else limit.height(points)
                magnitude = np.abs(self._steering(points) @ weights) / self.layout.gain
                return height / (magnitude + 1e-12) if limit.is_floor else magnitude / (height + 1e-9)

            return over

        def above(limit: _Limit) -> list[np.ndarray]:
            wide = (region for region in limit.regions if not region.is_point)
            return [region.crests(excess(limit), aperture, above=self._settled)[0] for region in wide]

        return [np.vstack([np.empty((0, 3)), *above(limit)]) for limit in self._limits]

    def _first_points(self, density: float) -> list[np.ndarray]:
        aperture, density = self.layout.aperture(self.offsets), density / (2 if self._in_sky else 1)
        return [
            points_of(limit.regions * (limit.density > 0), aperture, limit.density * density) for limit in self._limits
        ]

    def _run(self, points: list[np.ndarray], norm: float = _LARGEST_NORM) -> Outcome:
        constraints = self._constraints(points, norm)
        large = sum(each.rows.size for each in constraints.cones) > _DENSE and "positions" not in self.layout.parts
        return solve_dense(constraints) if large else solve_sparse(constraints)

    def _constraints(self, points: list[np.ndarray], norm: float = _LARGEST_NORM) -> Constraints:
        basis, problem = self.basis, self.layout.problem
        unit = np.eye(basis.shape[1])
        free, largest, level = unit[:-2], unit[-2], unit[-1]
        zeros, ones, cones = [], [], []

        def add_positive(rows: np.ndarray, constant: float = 0.0) -> None:
            cones.append(Cones(rows[:, None], np.full((len(rows), 1), constant)))

        def add_discs(values: np.ndarray, radius_rows: np.ndarray, radius: float = 0.0) -> None:
            """|values @ variables| ≤ radius_rows @ variables + radius, row by row."""
            parts = [np.broadcast_to(radius_rows, values.shape), values.real, values.imag]
            if self._in_sky and np.abs(values.imag).max(initial=0) < 1e-9:  # a symmetric array's pattern is real
                parts.pop()
            cones.append(Cones(np.stack(parts, axis=1), np.tile(radius * np.eye(len(parts))[0], (len(values), 1))))

        def pattern(where: np.ndarray) -> np.ndarray:
            return self._steering(where) @ basis / self.layout.gain

        if self.mask.plateau is None:
            ones.append(pattern(self.beam).real)
            zeros.append(pattern(self.beam).imag)
        cones.append(Cones(np.vstack([0 * level, free])[None], norm / np.sqrt(len(basis)) * np.eye(1, len(free) + 1)))
        add_positive(level[None], -_DEEPEST_SHAPE if self.mask.plateau else 0.0)
        for limit, where in zip(self._limits, points, strict=True):
            values = pattern(where)
            if limit.height is None:
                add_discs(values, level)
            elif not (height := limit.height(where)[:, None]).all():
                zeros += [*values.real, *values.imag]
            elif limit.is_floor:
                turn = np.exp(-1j * np.angle(self._steering(where) @ self.earlier))[:, None]
                add_positive((turn * values / height).real, -1.0)
            else:
                add_discs(values / height, 0 * level, 1.0)
        if "phases" not in self.layout.parts:
            floor, top = problem.amplitude_range
            add_positive(np.vstack([free - floor / top * largest, largest - free, 2 * free.sum(0) - largest]))
        else:
            zeros.append(largest)
            if problem.hold_peak and self.mask.plateau is None:
                slopes = np.diff(pattern(self.mask.beside(_BESIDE)).real, axis=1)[:, 0] / (2 * _BESIDE)
                if is_level_line(problem.array):
                    zeros += list(slopes / (2 * np.pi))
                else:
                    add_positive(np.vstack([slopes, -slopes]), _SLOPE * problem.array.aperture / len(slopes))
        if self.reflection and problem.coupling:
            # For a current I ≥ 0, a reflection of at most g puts V / I in a disc.
            g, currents = self.reflection * _INWARD, np.abs(basis)
            centre, radius = (1 + g**2) / (1 - g**2), 2 * g / (1 - g**2)
            if problem.coupling.measure == "magnitude":
                centre, radius = 0.0, (1 + g) / (1 - g)
            voltages = self.layout.pointing(self.offsets).conj()[:, None] * (
                self.layout.impedance(self.offsets) @ basis
            )
            add_discs(voltages / LINE_IMPEDANCE - centre * currents, radius * currents)
        equal = np.array([*ones, *zeros])
        return Constraints(equal * (np.abs(equal) > 1e-10), 1.0 * (np.arange(len(equal)) < len(ones)), cones)
