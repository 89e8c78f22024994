"""The method `local`: sequential quadratic programming from many starts, for problems that are not convex.

Where positions are free and the weights alone would be convex, only the gaps are searched, and each trial's weights
come from the cone programme. Shaped beams and patterns in two dimensions go to `descent`.
"""

from functools import lru_cache

import numpy as np

from doakit.array import Array
from doakit.errors import InputError
from doakit.pattern.factor import decibels, ratio
from doakit.synth.cone import Programme
from doakit.synth.convex import has_convex_weights, settle
from doakit.synth.descent import solve_by_descent
from doakit.synth.layout import Layout
from doakit.synth.mask import Mask, Sky, mask_of, points_of
from doakit.synth.problem import Problem
from doakit.synth.search import Progress, Solution
from doakit.synth.verdict import rank_pattern

_STEP = 1e-7  # of finite differences
_ROUGH, _FINE = 8, 64  # points to a lobe, for every start and for polishing the best
_BESIDE = 0.001  # lobes; the pattern this far from the scan angle must be no higher than on it
_POLISHED = 4
_NARROWER = 3  # further beamwidths to try
_INWARD = ratio(-0.02)
_ZERO = ratio(-110.0)


def solve_locally(problem: Problem, rng: np.random.Generator, progress: Progress) -> Solution:
    layout, mask = Layout(problem), mask_of(problem)
    if mask.main is None:
        raise InputError(
            "The method 'local' needs the main lobe. Give first_null_width, main_lobe or main_lobe_radius."
        )
    if problem.shape or (problem.in_two_dimensions and not layout.reflection_limit):
        return solve_by_descent(layout, mask, rng, progress)
    nested = "positions" in layout.parts and has_convex_weights(problem)
    shortest = (
        problem.smallest_gap * (len(problem.array) - 1) if "positions" in layout.parts else problem.array.aperture
    )
    masks = [mask, *mask.narrower(shortest, len(problem.array), 0 if nested else _NARROWER)]
    kind = _GapSearch if nested else _DirectSearch
    count = problem.search.starts or int(np.clip(kind.effort / len(layout.low) ** 2 / len(masks), 3, kind.most_starts))
    polished = -(-_POLISHED // len(masks))
    total = len(masks) * (count + polished)
    costs: list[float] = []
    designs: list[tuple[Array, np.ndarray]] = []
    for search in (kind(layout, each) for each in masks):
        found = []
        for start in _starts(layout, count, rng):
            found.append(search.descend(start, _ROUGH))
            costs.append(found[-1][0])
            progress(len(costs) + len(designs), total)
        for _, point in sorted(found, key=lambda pair: pair[0])[:polished]:
            designs.append(search.finish(point))
            progress(len(costs) + len(designs), total)
    best = min(designs, key=lambda design: rank_pattern(problem, *design))
    return Solution(*best, history=np.minimum.accumulate(decibels(costs)))


def _starts(layout: Layout, count: int, rng: np.random.Generator) -> np.ndarray:
    """The array as given; then that with its weights disturbed, and with gaps of any size that widen outward."""
    span, shape = layout.high - layout.low, (count, len(layout.low))
    starts = layout.start + span * rng.uniform(0.02, 0.15, (count, 1)) * rng.standard_normal(shape)
    if part := layout.parts.get("positions"):
        gaps, size = len(layout.offsets) - 1, len(layout.gap_spread)
        least = layout.problem.smallest_gap
        middle = rng.uniform(least, min(layout.problem.largest_gap, max(0.9, 1.5 * least)), (count, 1))
        flare = 1 + rng.random((count, 1)) * np.linspace(-1, 1, gaps)[:size] ** 2 * ("amplitudes" not in layout.parts)
        starts[:, part] = middle * flare * (1 + rng.uniform(0, 0.25, (count, 1)) * rng.standard_normal((count, size)))
    starts[0] = layout.start
    starts = np.clip(starts, layout.low, layout.high)
    if part:
        starts[:, part] = layout.squeeze(starts[:, part])
    return starts


class _DirectSearch:
    """Minimise t over the point and t, with |AF| / |AF(scan)| ≤ t on a grid beyond the main lobe."""

    effort, most_starts = 40_000, 60

    def __init__(self, layout: Layout, mask: Mask) -> None:
        self.layout, self.mask = layout, mask

    def finish(self, point: np.ndarray) -> tuple[Array, np.ndarray]:
        return self.layout.design(self.descend(point, _FINE)[1])

    def descend(self, start: np.ndarray, density: int) -> tuple[float, np.ndarray]:
        """The sidelobe level reached, raised by any breach of the other demands, and the point."""
        from scipy.optimize import minimize

        aperture = 1.2 * self.layout.aperture(self.layout.decode(start[None])[0])
        spread = np.sqrt(density) / 2 if isinstance(self.mask, Sky) else density
        sides = points_of(self.mask.sides, aperture, spread)
        notches = [region.points(aperture, 4 * spread) for region, _ in self.mask.all_notches]
        nulls = np.vstack([np.empty((0, 3)), *notches])
        depths = np.repeat(
            [max(depth * _INWARD, _ZERO) for _, depth in self.mask.all_notches], [*map(len, notches)] or 0
        )

        @lru_cache(maxsize=1)
        def headroom(packed: bytes) -> tuple[np.ndarray, np.ndarray]:
            return self._headroom(np.frombuffer(packed), sides, nulls, depths)

        def level_at(point: np.ndarray) -> tuple[float, float]:
            values = headroom(np.append(point, 0.0).tobytes())[0]
            return -values[: len(sides)].min(initial=0.0), -values[len(sides) :].min(initial=0.0)

        last = np.eye(len(start) + 1)[-1]
        result = minimize(
            lambda z: (z[-1], last),
            np.append(start, level_at(start)[0]),
            jac=True,
            method="SLSQP",
            bounds=[*zip(self.layout.low, self.layout.high, strict=True), (0, None)],
            constraints={
                "type": "ineq",
                "fun": lambda z: headroom(z.tobytes())[0],
                "jac": lambda z: headroom(z.tobytes())[1],
            },
            options={"maxiter": 150, "ftol": 1e-7 if density == _ROUGH else 1e-9},
        )
        point = np.clip(result.x[:-1], self.layout.low, self.layout.high) if np.isfinite(result.x).all() else start
        level, breach = level_at(point)
        return level + 100 * breach, point

    def _headroom(
        self, z: np.ndarray, sides: np.ndarray, nulls: np.ndarray, depths: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What must not be negative, sidelobes first, and its Jacobian with respect to z = (point, t)."""
        layout, problem = self.layout, self.layout.problem
        nudged = z[:-1] + _STEP * np.eye(len(z), len(z) - 1, -1)
        offsets, weights = layout.decode(nudged, squeeze=False)
        places = np.broadcast_to(offsets, weights.shape)
        # The pattern at each nudged point, to first order. Two points beside the beam tell whether it peaks there.
        around = self.mask.beside(_BESIDE / layout.aperture(places[0])).reshape(-1, 3)
        points = np.vstack([self.mask.beam, around, nulls, sides])
        terms = layout.steering(places[0], points)
        pattern = terms @ weights.T
        if "positions" in layout.parts:
            pattern += 2j * np.pi * (points @ layout.axis)[:, None] * (terms @ (weights[0] * (places - places[0])).T)
        beside, nulled, sidelobes = np.split(pattern[1:] / (pattern[0] + 1e-300), np.cumsum([len(around), len(nulls)]))
        # |AF| has no slope to follow through a zero, so a box around each null's disc guides the steps.
        rows = [z[-1] - np.abs(sidelobes), *(depths[:, None] - (turn * nulled).real for turn in (1, -1, 1j, -1j))]
        rows.append((depths[:, None] - np.abs(nulled))[depths > _ZERO])
        if "phases" in layout.parts and problem.hold_peak:
            rows.append((1 - np.abs(beside)) / _BESIDE)
        if problem.aperture:
            rows.append(problem.aperture - np.ptp(places, axis=1)[None])
        if limit := layout.reflection_limit:
            rows.append(limit * _INWARD - layout.reflections(offsets, weights).T)
        table = np.vstack(rows)
        return table[:, 0].copy(), np.column_stack(
            [(table[:, 1:] - table[:, :1]) / _STEP, np.arange(len(table)) < len(sides)]
        )


class _GapSearch:
    """Minimise the cone programme's optimum over the gaps. Its gradient comes from the programme's duals."""

    effort, most_starts = 10_000, 12

    def __init__(self, layout: Layout, mask: Mask) -> None:
        self.layout, self.mask = layout, mask

    def _programme(self, gaps: np.ndarray) -> Programme:
        return Programme(self.layout, self.mask, self.layout.place(gaps), self.mask.beam, self.layout.reflection_limit)

    def finish(self, point: np.ndarray) -> tuple[Array, np.ndarray]:
        gaps = self.descend(point, 3 * _ROUGH)[1][self.layout.parts["positions"]]
        programme, optimum = settle(self._programme(gaps))
        return self.layout.build(programme.offsets, programme.weights(optimum))

    def descend(self, start: np.ndarray, density: int) -> tuple[float, np.ndarray]:
        from scipy.optimize import LinearConstraint, minimize

        layout, part = self.layout, self.layout.parts["positions"]
        tried: list[tuple[float, np.ndarray]] = []

        def log_level(gaps: np.ndarray) -> tuple[float, np.ndarray]:
            gaps = layout.squeeze(gaps)
            programme = self._programme(gaps)
            optimum = programme.solve(settle=False, density=density)
            tried.append((1e3 if optimum is None else optimum.level, gaps.copy()))
            if optimum is None:
                return np.log(1e3), np.zeros_like(gaps)
            moved = layout.place(gaps + _STEP * np.eye(len(gaps)))
            return np.log(optimum.level), programme.slope(optimum, moved) / _STEP / optimum.level

        minimize(
            lambda gaps: tuple(0.01 * value for value in log_level(gaps)),  # so that the first step is a short one
            start[part],
            jac=True,
            method="SLSQP",
            bounds=list(zip(layout.low[part], layout.high[part], strict=True)),
            constraints=LinearConstraint(layout.gap_spread.sum(axis=1), ub=layout.problem.aperture or 1e6),
            options={"maxiter": 25, "ftol": 1e-6},
        )
        level, gaps = min(tried, key=lambda pair: pair[0])
        return level, np.concatenate([start[: part.start], gaps])
