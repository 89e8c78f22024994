"""Reduction by pattern matching: fewer elements with nearly the same pattern, and the methods with equal spacing.

Whatever the positions, the weights are the least-squares fit to the reference's pattern, with both arrays centred on
the origin. What is left to search is the spacing, or every position.
"""

from typing import NamedTuple

import numpy as np

from doakit.array import Array
from doakit.errors import InputError
from doakit.pattern.factor import ratio
from doakit.pattern.panel import Panel, as_panel
from doakit.response import plane_wave
from doakit.synth.field import field_of
from doakit.synth.line import check_movable, is_level_line, line_axis, moved
from doakit.synth.optimisers import Landscape
from doakit.synth.problem import Problem
from doakit.synth.reference import Reference
from doakit.synth.search import Encoded

_RIDGE = 1e-12  # keeps the fit solvable where elements crowd together
_FLOOR = 1e-13  # of the error, where rounding sets in


class Match(NamedTuple):
    """A fit: each element's pattern as a column, their Gram matrix, the weights, and what they leave."""

    columns: np.ndarray
    gram: np.ndarray
    weights: np.ndarray
    residual: np.ndarray

    @property
    def error(self) -> float:
        """The share of the pattern's power that is missed."""
        return float(np.vdot(self.residual, self.residual).real) + _FLOOR


class Fit:
    """Least squares for elements at any *places*, (M, dimensions): coordinates along the reference's own axes."""

    def __init__(self, problem: Problem) -> None:
        array, panel = problem.array, as_panel(problem.array)
        check_movable(array, "Use the method 'subset', which moves none.")
        self.axes = line_axis(array)[None] if is_level_line(array) else panel.sides if panel else array.axes
        self.reference = Reference(problem)
        vectors, shares = self.reference.wavenumbers()
        self.vectors, self.roots = vectors @ self.axes.T, np.sqrt(shares / shares.sum())[:, None]
        self.own = self.reference.array.positions @ self.axes.T
        wanted = self.columns(self.own) @ self.reference.weights
        self.scale = np.abs(wanted).max() * np.linalg.norm(wanted / np.abs(wanted).max())
        self.wanted = wanted / self.scale

    def columns(self, places: np.ndarray) -> np.ndarray:
        return self.roots * plane_wave(self.vectors, places.T)

    def match(self, places: np.ndarray) -> Match:
        columns = self.columns(places)
        gram = (adjoint := columns.conj().T) @ columns + _RIDGE * np.eye(len(places))
        weights = np.linalg.solve(gram, adjoint @ self.wanted)
        return Match(columns, gram, weights, columns @ weights - self.wanted)

    def design(self, places: np.ndarray) -> tuple[Array, np.ndarray]:
        # A line or a plane need not pass through the middle of the box around it.
        aside = np.mean(self.reference.array.positions - self.own @ self.axes, axis=0).round(12)
        return moved(self.reference.array, places @ self.axes + aside + 0.0), self.scale * self.match(places).weights


def widest_gap(problem: Problem, length: float, count: int) -> float:
    """Wider gaps would bring a grating lobe's flank into the field of view, if one is asked for."""
    assert problem.reduce is not None
    if not problem.reduce.limits_ambiguity:
        return np.inf
    reach = field_of(problem).reach(problem.array)
    flank = np.sqrt(1 - ratio(problem.reduce.ambiguity)) / min(length, count / reach)
    return max(1 / (reach + flank), problem.smallest_gap)


def gap_range(problem: Problem, own: np.ndarray, count: int) -> tuple[float, float, float]:
    """Along one side: the smallest gap allowed, the gap that keeps its length, and the largest worth trying."""
    before = len(np.unique(own.round(6)))
    length, least = np.ptp(own) * before / (before - 1), problem.smallest_gap
    alike, widest = max(length / count, least), widest_gap(problem, length, count)
    return least, min(alike, widest), min(1.5 * alike, widest)


def grid(shape: tuple[int, ...], spacings: np.ndarray) -> np.ndarray:
    return (np.indices(shape).reshape(len(shape), -1).T - (np.array(shape) - 1) / 2) * spacings


def best_grid(problem: Problem, fit: Fit, panel: Panel, *, at_least: bool) -> tuple[tuple[int, ...], np.ndarray]:
    """The rows and columns, just short of the count or else just over it, that match best; and their spacings."""
    count, trials = problem.elements, []
    ideal = np.sqrt(count * panel.shape[0] / panel.shape[1])
    for rows in {*range(max(1, int(ideal) - 1), min(int(ideal) + 3, count + 1))}:
        shape = (rows, -(-count // rows) if at_least else count // rows)
        low, alike, high = np.transpose([gap_range(problem, *side) for side in zip(fit.own.T, shape, strict=True)])
        for scale in (0.8, 0.9, 0.95, 1.0):
            spacings = np.clip(scale * alike, low, high)
            trials.append((fit.match(grid(shape, spacings)).error, shape, spacings))
    return min(trials, key=lambda trial: trial[0])[1:]


def encode_spacing(problem: Problem) -> Encoded:
    """Equally spaced elements: the coordinates are the spacing along each side, and the cost is the error in dB."""
    shape: tuple[int, ...]
    if is_level_line(problem.array):
        fit, shape = Fit(problem), (problem.elements,)
    elif panel := as_panel(problem.array):
        fit = Fit(problem)
        shape = best_grid(problem, fit, panel, at_least=False)[0]
    else:
        raise InputError(
            "Equal spacing needs a level line or a rectangular panel. 'free' and 'subset' match the pattern of any "
            "array, and for direction finding 'doa' takes any geometry."
        )
    low, alike, high = np.transpose([gap_range(problem, *side) for side in zip(fit.own.T, shape, strict=True)])

    def cost(spacings: np.ndarray) -> np.ndarray:
        return 10 * np.log10([fit.match(grid(shape, each)).error for each in spacings])

    return Landscape(low, high, cost, alike), lambda spacings: fit.design(grid(shape, spacings))
