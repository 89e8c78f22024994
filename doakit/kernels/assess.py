"""Error bars, powers and figures of the fit for directions that any method has found.

The variance is the Cramér–Rao bound at the found directions plus the square of their distance from the best fit.
That is the mean square error of any estimator, since the best fit's error is uncorrelated with that distance.
An eigenvector that the plane waves fit worse than noise allows has the variance that its residual shows, which
carries errors of the array into the error bar. A lone source is moved only by those of the phases.
"""

import math

import numpy as np

from doakit.kernels.compile import helper, kernel
from doakit.kernels.lanes import Real, abs2, bits, larger, real, sqrt, where, width_of, zeros
from doakit.kernels.tables import Table, table
from doakit.kernels.waves import Workspace, inner, linearise, project, ripple, solve, workspace
from doakit.kernels.weights import weigh

# Per source. The last is its log likelihood ratio against noise and errors of the array.
AZIMUTH, ELEVATION, STD, ELEVATION_STD, POWER, LIKELIHOOD = range(6)
# Per frame: the noise power; the share of the signal power that fits worse than noise allows; how many eigenvalues
# stand above the noise; the largest of those that no source accounts for, over the first; how many sources were found;
# the real numbers that their fit leaves over; the least of their log likelihood ratios; and the least distance from
# one of them to a limit, in standard deviations.
NOISE, MISFIT, RANK, LEFT_OUT, FOUND, SPARE, WEAKEST, CLEARANCE = range(8)


@helper
def _variances(work: Workspace, unknowns: int, variances: Table, column: Table) -> None:
    """Half the diagonal of the normal matrix's inverse, from the factor that `solve` left."""
    for p in range(unknowns):
        column[p] = work.normal[p, p]
        square = column[p] * column[p]
        for q in range(p + 1, unknowns):
            entry = work.normal[p, q] * column[p]
            for k in range(p + 1, q):
                entry += work.normal[k, q] * column[k]
            column[q] = -entry * work.normal[q, q]
            square += column[q] * column[q]
        variances[p] = 0.5 * square


@helper
def _exceeds_noise(cost: Real, freedom: Real) -> Real:
    """Whether a weighted residual with so many complex degrees of freedom lies in its top 0.3%."""
    return cost > freedom + 2.8 * sqrt(freedom) + 2.3


@helper
def _student(freedom: Real) -> Real:
    """(t / 1.96)² at 95%: how much to widen a variance that rests on so many complex degrees of freedom."""
    factor = 1.0 + (0.605 + (0.3 + 0.29 / freedom) / freedom) / freedom
    return factor * factor


@kernel
def assess(
    positions: np.ndarray,
    gains: np.ndarray,
    limits: tuple[float, float, float, float],
    directions: np.ndarray,
    values: np.ndarray,
    vectors: np.ndarray,
    thresholds: np.ndarray,
    snapshots: float,
    few: bool,
    error: float,
    in_phase: bool,
    wide: bool | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Per source (6, frames, K) in order of azimuth, and per frame (8, frames).

    `limits` is a line's facing azimuth and sense, then the range of the first coordinate clear of ends and aliases.
    With `few` snapshots and fewer signals than sources, no eigenvalue shows the noise. The residual then gives it.
    """
    frames, sources, coordinates = directions.shape
    size, unknowns = len(positions), sources * coordinates
    count = 1 if in_phase else min(vectors.shape[1], int(snapshots) if few else sources, int(snapshots))
    per_source, per_frame = np.empty((6, frames, sources)), np.empty((8, frames))
    zero = zeros(wide)
    width, data = width_of(zero), sources + 1 + unknowns
    work = workspace(zero, positions, sources, coordinates, count)
    weights, scratch = np.empty(count), table(zero, 9, max(unknowns, count))
    variances, column = table(zero, unknowns, 1), table(zero, unknowns, 1)
    signal, ranks, power, likelihood, order, summary, blind, by_both, phases = range(9)

    for first in range(0, frames, width):
        for lane in range(width):
            frame = min(first + lane, frames - 1)
            rank, noise = weigh(values, frame, thresholds, snapshots, error, count, weights)
            scratch[blind, 0, lane] = few and rank < min(sources, count)
            rank, noise = (count, 0.0) if scratch[blind, 0, lane] else (rank, noise)
            per_frame[NOISE, frame], per_frame[RANK, frame] = noise, rank
            scratch[ranks, 0, lane] = max(1, min(rank, count))
            for i in range(count):
                work.weights[i, 0, lane] = weights[i]
                scratch[signal, i, lane] = max(values[frame, i] - noise, 0.0)
                for m in range(size):
                    work.rows[data + i, m, lane] = vectors[frame, i, m]
            for k in range(sources):
                for c in range(coordinates):
                    work.directions[k, c, lane] = directions[frame, k, c]
        project(positions, gains, work, sources, count, in_phase)

        used = zero + (sources + 0.5) if in_phase else sources + 0.5 * unknowns / scratch[ranks, 0]
        freedom = larger(size - used, 0.5)
        explained = unexplained = left = zero
        for i in range(count):
            explained += scratch[signal, i]
            left += scratch[signal, i] * work.residuals[i]
        residual_noise = larger(left * (snapshots / count) / freedom, 1e-13 * explained)
        unseen = scratch[blind, 0] > 0.0
        # The phases have one real degree of freedom for each element that the amplitudes and directions leave over.
        spare = larger(size - sources - unknowns / scratch[ranks, 0], 1.0)
        for i in range(count):
            expected = where(unseen, snapshots * scratch[signal, i] / residual_noise, work.weights[i])
            scratch[by_both, i] = expected
            work.weights[i] = where(unseen, expected / _student(freedom * count), expected)
            poor = _exceeds_noise(expected * work.residuals[i], freedom) & (scratch[blind, 0] < 1.0)
            if not in_phase and bits(poor):
                for lane in range(width):
                    scratch[phases, 0, lane] = ripple(work, data + i, lane, vectors[min(first + lane, frames - 1), i])
                whole, variance = work.residuals[i] / freedom, 2.0 * (work.residuals[i] - scratch[phases, 0]) / spare
                variance = larger(variance, whole * (sources > 1)) * _student(0.5 * spare)
                work.weights[i] = where(poor, 1.0 / larger(variance, 1.0 / expected), work.weights[i])
                scratch[by_both, i] = where(poor, 1.0 / whole, expected)
                unexplained += where(poor & (scratch[ranks, 0] > i), scratch[signal, i] * work.residuals[i], 0.0)
        linearise(work, size, sources, coordinates, count)
        fall = solve(work, unknowns, 0.0)
        _variances(work, unknowns, variances, column)

        inflation = zero + 1.0
        if in_phase:
            # So few degrees of freedom are left that the method's own inefficiency must not count as misfit.
            cost = work.weights[0] * work.residuals[0] - fall
            poor = _exceeds_noise(where(unseen, np.inf, cost), freedom)
            inflation, unexplained = where(poor, larger(cost / freedom, 1.0), 1.0), where(poor, left, 0.0)
        for k in range(sources):
            p = k * coordinates
            strength = weighed = against_both = zero
            for i in range(count):
                part = abs2(work.overlaps[k, data + i])
                strength, weighed = strength + scratch[signal, i] * part, weighed + work.weights[i] * part
                against_both += scratch[by_both, i] * part
            slope = real(inner(work.rows, sources + 1 + p, sources + 1 + p, size))
            for j in range(sources):
                slope += abs2(work.overlaps[j, sources + 1 + p])
            # The log likelihood ratio of a lone source that would have this variance.
            ratio = size / (2.0 * inflation * variances[p] * slope * (weighed + 1e-300))
            scratch[power, k], scratch[likelihood, k] = strength, ratio * against_both
        for p in range(unknowns):
            variances[p] = sqrt(inflation * variances[p] + work.step[p] * work.step[p])
        scratch[summary, 0], column[0] = unexplained / larger(explained, 1e-300), residual_noise

        for lane in range(min(width, frames - first)):
            frame = first + lane
            rank, found, weakest, clearance = int(per_frame[RANK, frame]), 0, np.inf, np.inf
            if scratch[blind, 0, lane]:
                per_frame[NOISE, frame] = column[0, 0, lane]
            for k in range(sources):
                at, spread = directions[frame, k, 0], variances[k * coordinates, 0, lane]
                if not math.isnan(at):
                    found, weakest = found + 1, min(weakest, scratch[likelihood, k, lane])
                    clearance = min(clearance, min(at - limits[2], limits[3] - at) / (spread + 1e-300))
                azimuth, std = 360 * at, 360 * spread
                if positions.shape[1] == 1:
                    azimuth = limits[0] + limits[1] * math.degrees(math.asin(min(max(at, -1.0), 1.0)))
                    # At the end of the line the angle goes with the root of the sine's error.
                    std = math.degrees(min(spread / math.sqrt(max(1 - at * at, 1e-30)), math.sqrt(2 * spread)))
                scratch[order, k, lane] = np.inf if math.isnan(at) else azimuth + 360 * np.floor(0.5 - azimuth / 360)
                variances[k * coordinates, 0, lane] = min(std, 180.0)
            for k in range(sources):
                place, azimuth = 0, scratch[order, k, lane]
                for j in range(sources):
                    place += scratch[order, j, lane] < azimuth or (j < k and scratch[order, j, lane] == azimuth)
                blank, raised = np.nan if azimuth == np.inf else 0.0, 360.0 * (coordinates - 1)
                last = (k + 1) * coordinates - 1
                per_source[AZIMUTH, frame, place] = azimuth + blank
                per_source[ELEVATION, frame, place] = raised * directions[frame, k, coordinates - 1] + blank
                per_source[STD, frame, place] = variances[k * coordinates, 0, lane] + blank
                per_source[ELEVATION_STD, frame, place] = min(raised * variances[last, 0, lane], 90.0) + blank
                per_source[POWER, frame, place] = scratch[power, k, lane] + blank
                per_source[LIKELIHOOD, frame, place] = scratch[likelihood, k, lane] + blank
            signals = min(1 if in_phase else sources, rank)
            left_out = (
                0.0
                if rank >= size or scratch[blind, 0, lane]
                else (values[frame, signals] - values[frame, rank]) / values[frame, 0]
            )
            checks = np.inf if in_phase else 2.0 * max(1, min(rank, count)) * (size - sources) - unknowns
            per_frame[MISFIT, frame], per_frame[LEFT_OUT, frame] = scratch[summary, 0, lane], left_out
            per_frame[FOUND, frame], per_frame[SPARE, frame] = found, checks
            per_frame[WEAKEST, frame], per_frame[CLEARANCE, frame] = weakest, clearance
    return per_source, per_frame
