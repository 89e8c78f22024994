"""The search for the plane waves that fit weighted eigenvectors best, from several starts."""

import math

import numpy as np

from doakit.kernels.compile import allocating_helper, helper, kernel
from doakit.kernels.gains import gain_at
from doakit.kernels.lanes import WIDTH, abs2, bits, where, zeros
from doakit.kernels.phasor import phasor
from doakit.kernels.tables import Table, table
from doakit.kernels.waves import Workspace, linearise, project, ripple, solve, workspace
from doakit.kernels.weights import weigh

CLEAN = 3.1  # standard deviations by which noise alone raises the cost once in a thousand frames

Elements = tuple[np.ndarray, np.ndarray]  # positions, and the table of gains


@helper
def _cost(array: Elements, work: Workspace, directions: np.ndarray, sources: int, vectors: np.ndarray) -> float:
    """Project the first `sources` directions out of the eigenvectors, and weigh what is left."""
    count, size = vectors.shape
    coordinates = directions.shape[1]
    for k in range(sources):
        for c in range(coordinates):
            work.directions[k, c] = directions[k, c]
    for i in range(count):
        for m in range(size):
            work.rows[sources + 1 + sources * coordinates + i, m] = vectors[i, m]
    project(array[0], array[1], work, sources, count, False)
    cost = 0.0
    for i in range(count):
        cost += work.weights[i, 0, 0] * work.residuals[i, 0, 0]
    return cost


@allocating_helper
def _descend(
    array: Elements, work: Workspace, at: np.ndarray, sources: int, vectors: np.ndarray, bounds: np.ndarray
) -> float:
    """Move the directions to the nearest minimum by Gauss and Newton's steps, halved where they overshoot."""
    coordinates = at.shape[1]
    trial = at.copy()
    best, length = np.inf, 1.0
    for _ in range(40):
        cost = _cost(array, work, trial, sources, vectors)
        if cost < best:
            stalled = best - cost < 1e-6 * cost
            best, length = cost, 1.0
            for k in range(sources):
                for c in range(coordinates):
                    at[k, c] = trial[k, c]
            linearise(work, len(array[0]), sources, coordinates, len(vectors))
            if stalled or bits(solve(work, sources * coordinates, 1e-9) < 1e-4 + 1e-5 * cost):
                break
        elif length < 0.01:
            break
        else:
            length *= 0.35
        for k in range(sources):
            for c in range(coordinates):
                step = length * min(max(work.step[k * coordinates + c, 0, 0], -bounds[c, 2]), bounds[c, 2])
                trial[k, c] = min(max(at[k, c] + step, bounds[c, 0]), bounds[c, 1])
    return best


@allocating_helper
def _best_addition(array: Elements, work: Workspace, grid: np.ndarray, units: Table, sources: int, count: int) -> int:
    """The grid point whose plane wave explains most of what `_cost` has just left unexplained."""
    (positions, gains), points = array, len(grid)
    size, axes = positions.shape
    data = sources + 1 + sources * (1 + (axes == 3))
    zero = zeros(True)
    waves, scores = table(zero * 1j, size, 1), table(zero, 1, 1)
    best, highest = 0, -1.0
    for block in range(-(-points // WIDTH)):
        for m in range(size):
            path = zero
            for axis in range(axes):
                path -= units[axis, block] * positions[m, axis]
            waves[m] = phasor(path)
            for lane in range(min(WIDTH, points - block * WIDTH) if len(gains) else 0):
                at = grid[block * WIDTH + lane]
                waves[m, 0, lane] *= gain_at(gains, axes, at[0], at[-1], m)[0].conjugate()
        new, explained = zero + size, zero
        for n in range(sources + count):
            row, overlap = n if n < sources else data + n - sources, zero * 1j
            for m in range(size):
                overlap += waves[m] * work.rows[row, m, 0]
            if n < sources:
                new -= abs2(overlap)
            else:
                explained += abs2(overlap) * work.weights[n - sources, 0, 0]
        scores[0] = where(new > 1e-4 * size, explained / new, 0.0)
        if bits(scores[0] > highest):
            for lane in range(min(WIDTH, points - block * WIDTH)):
                if scores[0, 0, lane] > highest:
                    best, highest = block * WIDTH + lane, scores[0, 0, lane]
    return best


@kernel
def fit_waves(
    positions: np.ndarray,
    gains: np.ndarray,
    grid: np.ndarray,
    grid_units: np.ndarray,
    bounds: np.ndarray,
    starts: np.ndarray,
    vectors: np.ndarray,
    weights: np.ndarray,
    exchanges: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The minimum reached from each start: directions (S, K, C), costs (S,) and residuals (S, 2, eigenvectors).

    Each residual is given whole, and then its part in the amplitudes.

    NaN at the end of a start is filled from the grid, one wave at a time. Then `exchanges` further starts follow,
    each the best so far with one wave taken out and searched for anew.
    `bounds` gives each coordinate's least and greatest value and its longest step; then, if it wraps round, its
    period and the middle of its range.
    """
    given, sources, coordinates = starts.shape
    array, count, points = (positions, gains), len(vectors), len(grid)
    work = workspace(zeros(None), positions, sources, coordinates, count)
    for i in range(count):
        work.weights[i] = weights[i]
    units = table(zeros(True), positions.shape[1], -(-points // WIDTH))
    for axis in range(positions.shape[1]):
        for point in range(-(-points // WIDTH) * WIDTH):
            units[axis, 0, point] = grid_units[min(point, points - 1), axis]

    found = np.empty((given + exchanges, sources, coordinates))
    costs, residuals = np.empty(given + exchanges), np.empty((given + exchanges, 2, count))
    best, period, middle = 0, bounds[0, 3], bounds[0, 4]
    for start in range(given + exchanges):
        at = found[start]
        for k in range(sources):
            for c in range(coordinates):
                if start < given:
                    at[k, c] = starts[start, k, c]
                else:  # rotated, so that each wave in turn comes last
                    turn = start - max(best + 1, given) + 1
                    at[k, c] = found[best, (k + turn) % sources, c] if k < sources - 1 else np.nan
        for k in range(sources):
            if math.isnan(at[k, 0]):
                _cost(array, work, at, k, vectors)
                point = _best_addition(array, work, grid, units, k, count)
                for c in range(coordinates):
                    at[k, c] = grid[point, c]
                if k < sources - 1:
                    _descend(array, work, at, k + 1, vectors, bounds)
        _descend(array, work, at, sources, vectors, bounds)
        costs[start] = _cost(array, work, at, sources, vectors)
        for k in range(sources if period else 0):
            at[k, 0] -= period * np.rint((at[k, 0] - middle) / period)
        for i in range(count):
            residuals[start, 0, i] = work.residuals[i, 0, 0]
            residuals[start, 1, i] = ripple(work, sources + 1 + sources * coordinates + i, 0, vectors[i])
        if costs[start] < costs[best]:
            best = start
    return found, costs, residuals


@kernel
def first_fits(
    positions: np.ndarray,
    gains: np.ndarray,
    grid: np.ndarray,
    grid_units: np.ndarray,
    bounds: np.ndarray,
    values: np.ndarray,
    vectors: np.ndarray,
    thresholds: np.ndarray,
    snapshots: float,
    error: float,
    sources: int,
    starts: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """For each frame, one wave for each signal from a single start: directions (frames, K, C), and figures (6, frames).

    The figures are the rank; the cost over what noise would leave, in its standard deviations; the least weight; the
    greatest variance that noise does not explain; the last signal's eigenvalue over the noise; and the log likelihood
    ratio for one wave more. Where `sources` is given and the rank differs, only the rank is. Where the cost is well
    above the noise's, the residuals take the place of the weights. `starts` serve the frames whose rank is their K.
    """
    (frames, count, size), coordinates = vectors.shape, grid.shape[1]
    directions, figures = np.full((frames, count, coordinates), np.nan), np.zeros((6, frames))
    weights = np.empty(count)
    for frame in range(frames):
        rank, noise = weigh(values, frame, thresholds, snapshots, error, count, weights)
        figures[0, frame] = rank
        if not 0 < rank <= count or sources not in (0, rank):
            continue
        signals, left = vectors[frame, :rank], max(size - rank - coordinates / 2, 0.5)
        figures[2, frame], figures[4, frame] = weights[rank - 1], values[frame, rank - 1] / noise
        start = starts[frame : frame + 1] if starts.shape[1] == rank else np.full((1, rank, coordinates), np.nan)
        found, costs, residuals = fit_waves(positions, gains, grid, grid_units, bounds, start, signals, weights, 0)
        figures[1, frame] = (costs[0] - left * rank - 3) / math.sqrt(left * rank)
        if figures[1, frame] > CLEAN:
            for i in range(rank):
                by_chance = (1 + 2 / math.sqrt(left)) / weights[i]  # the noise's mean and two standard deviations
                figures[3, frame] = max(figures[3, frame], residuals[0, 0, i] / left - by_chance)
                weights[i] = min(weights[i], left / residuals[0, 0, i])
            if rank > 1:
                found, costs, residuals = fit_waves(
                    positions, gains, grid, grid_units, bounds, found, signals, weights, 0
                )
            spare = size - (rank + 1) * (1 + coordinates / (2 * rank))
            if not sources and spare > 0:
                start = np.full((1, rank + 1, coordinates), np.nan)
                for entry in range(rank * coordinates):
                    start.flat[entry] = found.flat[entry]
                more = fit_waves(positions, gains, grid, grid_units, bounds, start, signals, weights, 0)[2]
                for i in range(rank):
                    figures[5, frame] += spare * math.log(residuals[0, 0, i] / (more[0, 0, i] + 1e-300) + 1e-300)
        for k in range(rank):
            for c in range(coordinates):
                directions[frame, k, c] = found[0, k, c]
    return directions, figures
