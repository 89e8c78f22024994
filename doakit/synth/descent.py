"""Shaped beams, and patterns in two dimensions whose weights are not convex, by descent from many starts.

The method of multipliers (Bertsekas, 1982) minimises τ − γ subject to ln|AF| ≤ τ on the sides, and to
γ − ripple ≤ ln(|AF| / law) ≤ γ on the top of the beam. A step costs two products with the steering matrix, so it
suits hundreds of elements. Where amplitudes are free, cone programmes finish the best starts.
"""

import numpy as np

from doakit.pattern.factor import tangents
from doakit.synth.cone import Programme
from doakit.synth.convex import halved, has_convex_weights
from doakit.synth.gauge import Gauge
from doakit.synth.layout import Layout
from doakit.synth.mask import Mask
from doakit.synth.search import Progress, Solution
from doakit.synth.verdict import rank_pattern

_NEPER = 20 / np.log(10)  # dB
_ROUGH, _FINE = 6.0, 36.0  # points to a lobe, for every start and for the best
_ROUGH_ROUNDS, _FINE_ROUNDS = 5, 14  # updates of the multipliers
_STEPS = 80  # of L-BFGS between updates
_NULL_MARGIN = 0.2  # dB; a null's flanks are steep between its points
_SWING = 15.0  # nepers by which τ and γ may move, lest a first wild step overflow
_STIFFER = 2.0  # the penalty grows by this at each update
_TOP_WEIGHT, _NULL_WEIGHT = 20.0, 30.0  # make a miss there count like one of the sidelobes, which move more easily
_EFFORT = 2e6  # starts times entries of the steering matrix
_MOST_STARTS = 48
_FINISHED = 4
_PHASE_ROUNDS = 25
_SETTLED = 0.999  # a round of phases that leaves more of the sidelobes than this is the last


def solve_by_descent(layout: Layout, mask: Mask, rng: np.random.Generator, progress: Progress) -> Solution:
    problem, convex = layout.problem, has_convex_weights(layout.problem)
    layout = halved(problem) if convex else layout
    rough, fine = (Gauge.of_mask(layout, mask, density) for density in (_ROUGH, _FINE))
    count = problem.search.starts or int(np.clip(_EFFORT / rough.matrix.size, 2, _MOST_STARTS))
    finished, found, designs = min(_FINISHED, 1 + count // 8), [], []
    for start in _starts(layout, mask, count, rng):
        found.append(_descend(layout, rough, start, _ROUGH_ROUNDS))
        progress(len(found), count + finished)
    for _, point in sorted(found, key=lambda pair: pair[0])[:finished]:
        weights = follow_phases(layout, mask, layout.decode(point[None])[1][0]) if convex and mask.plateau else None
        if weights is None:
            weights = layout.decode(_descend(layout, fine, point, _FINE_ROUNDS)[1][None])[1][0]
        designs.append(layout.build(layout.offsets, weights))
        progress(count + len(designs), count + finished)
    best = min(designs, key=lambda design: rank_pattern(problem, *design))
    return Solution(*best, history=np.minimum.accumulate([cost for cost, _ in found]))


def follow_phases(layout: Layout, mask: Mask, weights: np.ndarray, rough: int = _PHASE_ROUNDS) -> np.ndarray | None:
    """A shaped beam from cone programmes, each with the phases of the last one's pattern. None if they fail.

    Up to `rough` of them bind the pattern at few points, and the last ones everywhere.
    """
    found = None
    for settle, rounds in ((False, 0), (True, 1)) if layout.problem.in_two_dimensions else ((False, rough), (True, 3)):
        level = np.inf
        for _ in range(rounds):
            programme = Programme(layout, mask, layout.offsets, mask.beam, None, weights)
            if (optimum := programme.solve(settle=settle, density=3.0 if settle else _ROUGH)) is None:
                return found
            weights, level, before = programme.weights(optimum), optimum.level, level
            found = weights if settle else None
            if level > _SETTLED * before:
                break
    return found


def _starts(layout: Layout, mask: Mask, count: int, rng: np.random.Generator) -> np.ndarray:
    """The weights given or, for a shape, beams across it that are summed ever more out of phase; then disturbed."""
    starts = np.tile(layout.start, (count, 1))
    if plateau := mask.plateau:
        points = plateau.region.points(layout.array.aperture, 4)
        off_centre = np.linalg.norm((points - points.mean(axis=0)) @ tangents(mask.beam).T, axis=1)
        # With this much phase at its edge, a beam draws on the whole aperture.
        most = np.pi / 2 * layout.array.aperture * off_centre.max()
        bends = most * np.append(0.0 if "amplitudes" in layout.parts else 1.0, rng.uniform(0.2, 1.5, count - 1))
        wanted = plateau.law(points) * np.exp(1j * bends[:, None] * (off_centre / (off_centre.max() + 1e-12)) ** 2)
        starts = layout.encode(wanted @ layout.steering(layout.offsets, points).conj())
    scatter = np.append(0.01, rng.uniform(0.01, 0.15, count - 1))[:, None]
    return np.clip(
        starts + (layout.high - layout.low) * scatter * rng.standard_normal(starts.shape), layout.low, layout.high
    )


def _descend(layout: Layout, gauge: Gauge, start: np.ndarray, rounds: int) -> tuple[float, np.ndarray]:
    """The gauge's cost at the point reached, and that point."""
    from scipy.optimize import minimize

    lagrangian = _Lagrangian(layout, gauge)
    z = np.append(start, lagrangian.levels(start))
    bounds = np.column_stack([np.append(layout.low, z[-2:] - _SWING), np.append(layout.high, z[-2:] + _SWING)])
    bounds[layout.parts.get("phases", slice(0))] = -np.inf, np.inf
    for _ in range(rounds):
        z = minimize(lagrangian, z, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxiter": _STEPS}).x
        lagrangian.update(z)
    return float(gauge.cost(np.abs(layout.decode(z[None, :-2])[1] @ gauge.matrix.T))[0]), z[:-2]


class _Lagrangian:
    """τ − γ + (ρ / 2) Σ max(0, c + λ / ρ)² over the constraints c ≤ 0, as a function of z = (point, τ, γ).

    In a null, c is the complex distance of AF from the disc that it must lie in, which is smooth through a zero.
    """

    def __init__(self, layout: Layout, gauge: Gauge) -> None:
        self.layout, self.gauge, self.stiffness = layout, gauge, 30.0 / len(gauge.matrix)
        self.matrix, self.law = (
            gauge.matrix.astype(np.complex64 if gauge.matrix.size > 1e5 else complex),
            np.log(gauge.law),
        )
        self.shifts: list = [0.0] * 4  # λ / ρ for the ceiling and the floor of the top, the sides and the nulls

    def _pattern(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        weights = self.layout.decode(point[None])[1][0]
        return weights, (self.matrix @ weights.astype(self.matrix.dtype)).astype(complex) + 1e-12

    def levels(self, point: np.ndarray) -> list[float]:
        logs = np.log(np.abs(self._pattern(point)[1]))
        return [logs[self.gauge.sides :].max(initial=-10.0), (logs[: len(self.law)] - self.law).max()]

    def _excesses(self, pattern: np.ndarray, side: float, top: float) -> list[np.ndarray]:
        gauge, logs = self.gauge, np.log(np.abs(pattern))
        relative = logs[: len(self.law)] - self.law - top
        floor = -relative[: gauge.top] - min(gauge.ripple, 40.0) / _NEPER
        values = (_TOP_WEIGHT * relative, _TOP_WEIGHT * floor, logs[gauge.sides :] - side)
        nulls = _NULL_WEIGHT * pattern[len(self.law) : gauge.sides] / np.exp(top) + self.shifts[3]
        # The peak may lie under the top of the ripple, and a null's depth counts from the peak.
        radius = _NULL_WEIGHT * gauge.depths * np.exp(-(min(gauge.ripple, 3.0) + _NULL_MARGIN) / _NEPER)
        outside = nulls * np.maximum(1 - radius / (np.abs(nulls) + 1e-300), 0)
        return [*(np.maximum(value + shift, 0) for value, shift in zip(values, self.shifts, strict=False)), outside]

    def __call__(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        (weights, pattern), side, top, gauge = self._pattern(z[:-2]), z[-2], z[-1], self.gauge
        above, below, sides, nulls = excesses = self._excesses(pattern, side, top)
        by_log = _TOP_WEIGHT * above
        by_log[: gauge.top] -= _TOP_WEIGHT * below
        by_null = _NULL_WEIGHT * nulls.conj() / np.exp(top)
        # The penalty changes by Re(pull @ d(AF)).
        pull = np.concatenate([by_log / pattern[: len(by_log)], by_null, sides / pattern[gauge.sides :]])
        by_top = -by_log.sum() - (by_null @ pattern[len(by_log) : gauge.sides]).real
        by_weight = pull.astype(self.matrix.dtype) @ self.matrix
        gradient = self.stiffness * np.append(self.layout.chain(z[:-2], weights, by_weight), [-sides.sum(), by_top])
        gradient[-2:] += (1, -1) if len(sides) else (0, 0)
        penalty = self.stiffness / 2 * sum(np.vdot(each, each).real for each in excesses)
        return (side - top) * bool(len(sides)) + penalty, gradient

    def update(self, z: np.ndarray) -> None:
        self.shifts = [excess / _STIFFER for excess in self._excesses(self._pattern(z[:-2])[1], z[-2], z[-1])]
        self.stiffness *= _STIFFER
