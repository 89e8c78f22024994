"""Reduction for direction finding: the elements that keep the Cramér–Rao bound lowest without adding ambiguity."""

from itertools import combinations
from math import comb

import numpy as np

from doakit.array import Array
from doakit.errors import InputError
from doakit.pattern.factor import point, pointing
from doakit.synth.field import Field, field_of
from doakit.synth.line import along, centred_offsets, check_movable, from_gaps, is_level_line, waves
from doakit.synth.problem import Problem
from doakit.synth.search import Progress, Solution

_EXHAUSTIVE = 2e9  # subsets times directions; up to here every subset is tried
_BLOCK = 2**21  # subsets times directions held at once
_STARTS = 20
_MARGIN = 0.02  # dB kept in hand for crests that fall between grid points
_SKY_MARGIN = 0.2  # the same on the coarser grid of two dimensions
_RAY_MARGIN = 0.8  # and where the elements differ, so that only some sources are tried
_EFFORT = 2e9  # starts times moves times exchanges times directions
_EXCESS_COST = 1000.0  # per dB above the ambiguity limit, so that no bound makes up for it


def middle_of(array: Array, field: Field) -> float | tuple[float, float]:
    """Where the beam of an array for direction finding is shown: a line's broadside, or else the field's middle."""
    azimuth = float(np.mean(field.azimuth)) if array.broadside is None else array.broadside
    if field.elevation is None:
        return azimuth
    all_round = np.ptp(field.azimuth) >= 360 and field.elevation[1] == 90
    return azimuth, 90.0 if all_round else float(np.mean(field.elevation))


def steered(array: Array, field: Field) -> np.ndarray:
    """Equal weights that point at that middle."""
    return pointing(array, point(*np.atleast_1d(middle_of(array, field))))


def thin(problem: Problem, rng: np.random.Generator, progress: Progress) -> Solution:
    """Choose among the reference's elements; then, if they may leave its grid, slide them along the line."""
    assert problem.reduce is not None
    if not problem.reduce.on_grid:
        if not is_level_line(problem.array):
            raise InputError("Elements can leave their grid only along a line. For this array set on_grid = true.")
        check_movable(problem.array, "Set on_grid = true.")
    kept, exhaustive = _choose(problem, rng, progress)
    chosen = problem.array.subset(kept).centred()
    weights = steered(chosen, field_of(problem))
    if problem.reduce.on_grid:
        return Solution(chosen, weights, infeasible=exhaustive, facts={"kept": kept.tolist(), "exhaustive": exhaustive})
    return Solution(_slide(problem, chosen, rng, progress), weights)


def _choose(problem: Problem, rng: np.random.Generator, progress: Progress) -> tuple[np.ndarray, bool]:
    """The best subset's element numbers, and whether every subset was tried."""
    assert problem.reduce is not None
    array, count, limit, view = problem.array, problem.elements, problem.reduce.ambiguity, field_of(problem)
    paths, crowded = view.paths(array, 6 if view.elevation else 24), problem.crowded.astype(float)
    size, margin = (
        paths.terms[0].size,
        (_SKY_MARGIN if paths.powers is None else _RAY_MARGIN) if view.elevation else _MARGIN,
    )

    def best_of(numbers: np.ndarray) -> tuple[float, np.ndarray]:
        """Lobes are costly, so subsets are taken in order of their bound, until none left can win."""
        subsets = np.zeros((len(numbers), len(array)))
        np.put_along_axis(subsets, numbers, 1.0, axis=1)
        floors = view.bound_ratios(array, array, subsets) + 100 * _EXCESS_COST * np.sum(
            subsets @ crowded * subsets, axis=1
        )
        order, lowest, best = np.argsort(floors.round(12), kind="stable"), np.inf, 0
        for block in np.array_split(order, min(len(order), 1 + max(len(order) // 64, len(order) * size // _BLOCK))):
            if floors[block[0]] >= lowest:
                break
            costs = floors[block] + _EXCESS_COST * np.maximum(paths.lobes(subsets[block]) + margin - limit, 0)
            if costs.round(9).min() < lowest:
                lowest, best = costs.round(9).min(), block[costs.round(9).argmin()]
        return lowest, numbers[best]

    subsets = comb(len(array), count)
    if subsets <= min(200_000, _EXHAUSTIVE / size):
        return best_of(np.array(list(combinations(range(len(array)), count))))[1], True
    found, starts = (
        [],
        problem.search.starts or int(np.clip(_EFFORT / (size * count**2 * (len(array) - count)), 2, _STARTS)),
    )
    for _ in range(starts):
        cost, kept = best_of(rng.permutation(len(array))[None, :count])
        while (step := best_of(_exchanges(kept, len(array))))[0] < cost:
            cost, kept = step
        found.append((cost, np.sort(kept)))
        progress(len(found), starts)
    return min(found, key=lambda pair: pair[0])[1], False


def _exchanges(kept: np.ndarray, total: int) -> np.ndarray:
    """Every subset that differs from this one in a single element."""
    spare = np.setdiff1d(np.arange(total), kept)
    return np.where(np.eye(len(kept), dtype=bool), spare[:, None, None], kept).reshape(-1, len(kept))


def _slide(problem: Problem, chosen: Array, rng: np.random.Generator, progress: Progress) -> Array:
    """Local search on the gaps, within the reference's aperture, from the best subset and from random layouts."""
    from scipy.optimize import minimize

    assert problem.reduce is not None
    reference, limit, view = problem.array, problem.reduce.ambiguity, field_of(problem)
    length, least, size = reference.aperture, problem.smallest_gap, problem.elements - 1
    reach = view.reach(reference)
    steps = np.linspace(min(0.95 / length, reach), reach, int(48 * length * reach) + 2)
    spread = from_gaps(np.eye(size))  # offsets = gaps @ spread

    def negative_variance(gaps: np.ndarray) -> tuple[float, np.ndarray]:
        deviation = (gaps @ spread - np.mean(gaps @ spread)) / length
        return -float(deviation @ deviation), -2 * spread @ deviation / length

    def headroom(gaps: np.ndarray) -> np.ndarray:
        power = np.abs(waves(gaps @ spread, steps).mean(axis=1)) ** 2
        return np.append(10 ** ((limit - _MARGIN) / 10) - power, length - 1e-7 - gaps.sum())

    def headroom_slope(gaps: np.ndarray) -> np.ndarray:
        terms = waves(gaps @ spread, steps) / problem.elements
        slopes = 2 * (terms.sum(axis=1, keepdims=True).conj() * 2j * np.pi * steps[:, None] * terms).real
        return -np.vstack([slopes @ spread.T, np.ones(size)])

    def cost(array: Array) -> float:
        faults = max(view.ambiguity(array) - limit, 0) + 100 * (array.aperture > length + 1e-6)
        faults += 100 * (np.diff(np.sort(centred_offsets(array))).min() < least - 1e-9)
        return view.bound_ratios(reference, array)[0] + _EXCESS_COST * faults

    count = problem.search.starts or 2 * _STARTS
    starts = least + max(length - size * least, 0) * rng.dirichlet(np.full(size, 0.7), count)
    starts[0] = np.maximum(np.diff(np.sort(centred_offsets(chosen))), least)
    found, limits = [chosen], {"type": "ineq", "fun": headroom, "jac": headroom_slope}
    for done, start in enumerate(starts, 1):
        bounds = [(least, max(length, least))] * size
        gaps = minimize(negative_variance, start, jac=True, method="SLSQP", bounds=bounds, constraints=limits).x
        found.append(along(reference, from_gaps(np.maximum(gaps, least))))
        progress(done, count)
    return min(found, key=cost)
