"""The method `free`: reduction with every position searched, from several starts.

The gradients come by variable projection (Golub and Pereyra, 1973): the best weights count as fixed.
"""

from collections.abc import Iterator
from itertools import chain, islice, repeat

import numpy as np

from doakit.pattern.panel import as_panel
from doakit.synth.line import from_gaps, is_level_line, waves
from doakit.synth.matching import Fit, Match, best_grid, gap_range, grid, widest_gap
from doakit.synth.problem import Problem
from doakit.synth.pruning import prune
from doakit.synth.search import Progress, Solution

_EXACT = 1e-10  # an error that is not worth lowering
_LINE_STARTS, _MOST_STARTS = 12, 64
_EFFORT = 6e8  # off a line: starts times directions times elements squared
_ROUGH_STEPS, _FINE_STEPS, _FINISHED = 5, 60, 3
_HOPELESS, _FIRST_LOOK = 5.0, 6  # a tolerance that so many starts miss by this factor is given up
_CLEARANCE = 0.005  # wavelengths kept in hand over the smallest gap, which off a line only a penalty holds
_CROWDING = 1000.0  # the cost of a squared wavelength of overlap, against the logarithm of the error

Found = tuple[float, np.ndarray]  # the logarithm of the error, and the places


def free_positions(problem: Problem, rng: np.random.Generator, progress: Progress) -> Solution:
    assert problem.reduce is not None
    fit, line, found = Fit(problem), is_level_line(problem.array), list[Found]()
    most = int(np.clip(_EFFORT / len(fit.vectors) / problem.elements**2, 4, _MOST_STARTS))
    count = problem.search.starts or (_LINE_STARTS if line else most)
    tolerance = problem.reduce.tolerance
    # Off a line the starts take seconds, so they end once a tolerance is met.
    enough = 0.99 * tolerance if tolerance and not (line or problem.reduce.scan) else _EXACT
    for result in islice((_slide_along if line else _slide_freely)(problem, fit, rng), count):
        found.append(result)
        progress(len(found), count)
        lowest = np.exp(min(cost for cost, _ in found))
        if lowest < enough or (len(found) >= _FIRST_LOOK and lowest > _HOPELESS * (tolerance or 1)):
            break
    history = np.minimum.accumulate([10 * cost / np.log(10) for cost, _ in found])
    best = sorted(found, key=lambda pair: pair[0])[:_FINISHED]
    best = best if line else [_descend(fit, places, problem.smallest_gap, _FINE_STEPS) for _, places in best]
    places = min(best, key=lambda pair: pair[0])[1]
    return Solution(*fit.design(places[np.argsort(places[:, 0])]), history=history)


def _slide_along(problem: Problem, fit: Fit, rng: np.random.Generator) -> Iterator[Found]:
    """The gaps of a line, from a matrix-pencil layout, from even ones and from random ones."""
    from scipy.optimize import minimize

    size, aperture = problem.elements - 1, problem.array.aperture
    low, alike, high = gap_range(problem, fit.own[:, 0], problem.elements)
    high, spread = min(max(high, aperture), widest_gap(problem, aperture, problem.elements)), from_gaps(np.eye(size))

    def log_error(gaps: np.ndarray) -> tuple[float, np.ndarray]:
        match = fit.match((gaps @ spread)[:, None])
        pull = (match.residual.conj() * fit.vectors[:, 0]) @ match.columns * match.weights
        return np.log(match.error), -4 * np.pi * spread @ pull.imag / match.error * (match.error > _EXACT)

    even = (np.full(size, alike * scale) for scale in (1.0, 0.9, 0.8, 0.7))
    random = (alike * rng.uniform(0.7, 1.0) * rng.uniform(0.8, 1.2, size) for _ in repeat(None))
    for start in chain([_pencil_gaps(fit, problem.elements)], even, random):
        gaps, options = np.clip(start, low, high), {"maxiter": 300, "maxfun": 600}
        result = minimize(log_error, gaps, jac=True, method="L-BFGS-B", bounds=[(low, high)] * size, options=options)
        yield result.fun, (result.x @ spread)[:, None]


def _pencil_gaps(fit: Fit, elements: int) -> np.ndarray:
    """Sampled evenly in u, a pattern is a sum of exponentials, one for each element; a matrix pencil finds them."""
    reach = np.abs(fit.vectors).max()
    half = max(int(2 * reach * fit.reference.array.aperture), elements) + 1
    samples = waves(fit.own[:, 0], reach * np.arange(-half, half + 1) / half) @ (fit.reference.weights / fit.scale)
    basis = np.linalg.svd(np.lib.stride_tricks.sliding_window_view(samples, half + 1))[0][:, :elements]
    turns = np.angle(np.linalg.eigvals(np.linalg.lstsq(basis[:-1], basis[1:])[0])) / (2 * np.pi)
    return np.diff(np.sort(turns * half / reach))


def _slide_freely(problem: Problem, fit: Fit, rng: np.random.Generator) -> Iterator[Found]:
    """Every coordinate, from a panel's grid, from the reference's own layout and, over a disc, from lattices."""
    panel, count = as_panel(problem.array), problem.elements
    grids = [grid(*best_grid(problem, fit, panel, at_least=True))] if panel else []
    others = (_triangular(fit, count, rng) if fit.reference.is_disc else fit.own for _ in repeat(None))
    for number, layout in enumerate(chain(grids, [fit.own], others)):
        start = layout[prune(fit.columns(layout), fit.wanted, count)] if len(layout) > count else layout
        # A symmetric layout would stay so, and the reference's own would end alike every time.
        scatter = 0.2 if layout is fit.own and number > 1 else 0.01
        yield _descend(fit, start + scatter * rng.standard_normal(start.shape), problem.smallest_gap, _ROUGH_STEPS)


def _triangular(fit: Fit, count: int, rng: np.random.Generator) -> np.ndarray:
    """A patch of a triangular lattice, turned and shifted at random, as wide as the reference and with round corners.

    For the same distance to its grating lobes, such a lattice needs 13% fewer elements than a square one.
    """
    spread, turn = fit.own.std(axis=0), rng.uniform(0, np.pi / 12) + np.pi / 2 * rng.integers(2)
    reach = int(np.sqrt(count * spread.max() / spread.min())) + 2
    steps = np.indices((2 * reach, 2 * reach)).reshape(2, -1).T - reach + rng.integers(2, size=2) / 2
    places = steps @ np.column_stack([np.cos([turn, turn + np.pi / 3]), np.sin([turn, turn + np.pi / 3])])
    places = places[np.argsort(np.linalg.norm(places / spread, rng.choice([3, 4, 8]), axis=1))[:count]]
    # Fewer elements keep the length of the aperture, so their spread is a little wider.
    return (places - places.mean(axis=0)) * 1.04 * spread / np.maximum(places.std(axis=0), 0.1) + fit.own.mean(axis=0)


def _descend(fit: Fit, places: np.ndarray, least: float, steps: int) -> Found:
    """Levenberg–Marquardt steps, with Kaufman's (1975) Jacobian."""

    def judge(places: np.ndarray) -> tuple[float, Match]:
        match = fit.match(places)
        return np.log(match.error) + _CROWDING * np.sum(_overlaps(places, least)[0] ** 2), match

    (cost, match), damping = judge(places), 0.1
    for _ in range(steps):
        slopes = 2j * np.pi * (match.columns * match.weights)[:, :, None] * fit.vectors[:, None]
        slopes = slopes.reshape(len(slopes), -1)
        parts, along = np.vstack([slopes.real, slopes.imag]), match.columns.conj().T @ slopes
        curvature = (parts.T @ parts - (along.conj().T @ np.linalg.solve(match.gram, along)).real) / match.error
        overlaps, rows = _overlaps(places, least)
        curvature += _CROWDING * rows.T @ rows
        gradient = (match.residual.conj() @ slopes).real / match.error + _CROWDING * overlaps @ rows
        powers = np.repeat(np.abs(match.weights) ** 2, places.shape[1]) / match.error
        before = cost
        for _ in range(8):
            step = np.linalg.solve(curvature + damping * np.diag(powers + powers.mean() / 100), gradient)
            if (trial := judge(moved := places - step.reshape(places.shape)))[0] < cost:
                places, (cost, match), damping = moved, trial, damping / 4
                break
            damping *= 4
        if cost > before - 1e-3 or match.error < _EXACT:
            break
    return cost, places


def _overlaps(places: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    """By how much each pair that is too close is so, and the Jacobian of that."""
    apart = places[:, None] - places
    distances = np.linalg.norm(apart, axis=-1) + 1e-12
    one, other = np.nonzero(np.triu(distances < least + _CLEARANCE, 1))
    rows, pairs = np.zeros((len(one), *places.shape)), np.arange(len(one))
    rows[pairs, other] = apart[one, other] / distances[one, other, None]
    rows[pairs, one] = -rows[pairs, other]
    return least + _CLEARANCE - distances[one, other], rows.reshape(len(one), places.size)
