"""The peak finder. Along one angle, any array's spectrum is a trigonometric polynomial.

    f(x) = c₀ + 2 Re Σ cₙ exp(j 2π n x)

A coarse grid brackets its maxima, and Newton's method refines eight of them at a time.
"""

import numpy as np

from doakit.kernels.compile import helper, kernel
from doakit.kernels.lanes import WIDTH, Real, bits, conj, imag, real, where, width_of, zeros
from doakit.kernels.phasor import phasor
from doakit.kernels.tables import Table, folded, span, span_of, span_table, table

_ZOOM = 12  # how much finer the grid becomes when a peak may hide a twin
_MOST_TERMS = 2e7  # evaluated in one scan, past which there is no further zoom


@kernel
def diagonal_sums(vectors: np.ndarray, lags: np.ndarray, wide: bool | None) -> np.ndarray:
    """The coefficients of Σ |vᴴ a|², (frames, degree + 1), for a line whose element m is at grid point lags[m]."""
    frames, count, size = vectors.shape
    terms = 0
    for lag in lags:
        terms = max(terms, lag + 1)
    coefficients = np.empty((frames, terms), np.complex128)
    zero = zeros(wide)
    width = width_of(zero)
    columns, sums = span_table(zero * 1j, size, count), table(zeros(True) * 1j, terms, 1)
    for first in range(0, frames, width):
        for lane in range(width):
            for n in range(count):
                for i in range(size):
                    columns[i, n, lane] = vectors[min(first + lane, frames - 1), n, i]
        for lag in range(terms):
            sums[lag] = 0.0
        for i in range(size):
            for j in range(size):
                if lags[j] >= lags[i]:
                    entry = sums[lags[j] - lags[i]]
                    for n in range(span_of(columns, count - 1) + 1):
                        entry += span(columns, i, n) * conj(span(columns, j, n))
                    sums[lags[j] - lags[i]] = entry
        for lag in range(terms):
            sums[lag] = zeros(True) + folded(columns, sums[lag])
            for lane in range(min(width, frames - first)):
                coefficients[first + lane, lag] = sums[lag, 0, lane]
    return coefficients


@helper
def _evaluate(coefficients: np.ndarray, frame: int, x: Real) -> tuple[Real, Real, Real]:
    """Half of f − c₀, and its first two derivatives."""
    z = phasor(x)
    value = slope = curve = zeros(True) * 1j
    for n in range(coefficients.shape[1] - 1, -1, -1):
        curve, slope, value = curve * z + slope, slope * z + value, value * z + (coefficients[frame, n] if n else 0j)
    slope *= z
    return real(value), -2 * np.pi * imag(slope), -4 * np.pi**2 * real(slope + 2.0 * curve * z * z)


@helper
def _scan(derivative: Table, terms: int, start: Real, step: float, points: int, slopes: Table) -> None:
    """The derivative on a grid, by Horner's rule on two vectors of points at a time."""
    turn = phasor(zeros(True) + WIDTH * step)
    z0 = phasor(start)
    for block in range(0, points // WIDTH + 1, 2):
        z1 = z0 * turn
        sum0 = sum1 = zeros(True) * 1j
        for n in range(terms - 1, -1, -1):
            sum0, sum1 = sum0 * z0 + derivative[n], sum1 * z1 + derivative[n]
        slopes[block], slopes[block + 1] = real(sum0), real(sum1)
        z0 = z1 * turn


@helper
def _refine(coefficients: np.ndarray, frame: int, peaks: Table, block: int, step: float) -> None:
    """Newton's method within each bracket, bisecting where a step would leave it."""
    x, low = peaks[0, block], peaks[3, block]
    high = low + step
    for _ in range(50):
        value, slope, curve = _evaluate(coefficients, frame, x)
        low, high = where(slope > 0.0, x, low), where(slope > 0.0, high, x)
        newton = x - slope / curve
        inside = (newton >= low) & (newton <= high)
        move = where(inside, newton, 0.5 * (low + high)) - x
        x += move
        peaks[0, block], peaks[1, block], peaks[2, block] = x, value + 0.5 * slope * move, curve
        if not bits(abs(move) > where(inside, 1e-4 * step, 1e-9 * step)):
            break


@kernel
def highest_peaks(
    coefficients: np.ndarray, sign: float, count: int, low: float, high: float, cells: int, unit: float
) -> np.ndarray:
    """The `count` highest maxima of sign · f in [low, high], highest first, times `unit`: (frames, count, 1).

    Missing ones are NaN. A range of one whole period wraps round. Otherwise an end counts if f rises towards it.
    """
    frames, terms = coefficients.shape
    found = np.empty((frames, count, 1))
    zero, wraps = zeros(True), high - low > 1 - 1e-9
    derivative, numbers = table(zero * 1j, terms, 1), table(zero, 1, 1)
    signed = np.empty((1, terms), np.complex128)
    peaks = table(zero, 4, terms // WIDTH + 2)  # rows: position, height, curvature, start of the bracket
    coarse = table(zero, cells // WIDTH + 4, 1)
    for lane in range(WIDTH):
        numbers[0, 0, lane] = lane

    for frame in range(frames):
        for n in range(terms):
            signed[0, n] = sign * coefficients[frame, n]
            derivative[n] = 2j * np.pi * n * signed[0, n]
        points, slopes = cells, coarse
        for zoom in range(3):
            if zoom:
                points *= _ZOOM
                slopes = table(zero, points // WIDTH + 4, 1)
            step = (high - low) / points
            # Point p of the grid is entry p + 1, so that each cell has a neighbour on both sides.
            _scan(derivative, terms, low + (numbers[0] - 1.0) * step, step, points + 3, slopes)
            if wraps:
                slopes[0, 0, points + 1] = slopes[0, 0, 1]

            total = 0
            for block in range(points // WIDTH + 1):
                rising = bits(slopes[block] > 0.0) | (bits(slopes[block + 1] > 0.0) << WIDTH)
                crests, entry = rising & ~(rising >> 1) & 0xFF, block * WIDTH
                while crests:
                    if crests & 1 and 1 <= entry <= points and total < terms:
                        before, after = slopes[0, 0, entry], slopes[0, 0, entry + 1]
                        peaks[3, 0, total] = low + (entry - 1) * step
                        peaks[0, 0, total] = peaks[3, 0, total] + step * before / (before - after)
                        total += 1
                    crests, entry = crests >> 1, entry + 1
            for spare in range(total, -(-total // WIDTH) * WIDTH):
                peaks[0, 0, spare], peaks[3, 0, spare] = peaks[0, 0, 0], peaks[3, 0, 0]
            for block in range(-(-total // WIDTH)):
                _refine(signed, 0, peaks, block, step)

            inner = total
            if not wraps:
                for end, outward in ((low, slopes[0, 0, 1] <= 0), (high, slopes[0, 0, points + 1] > 0)):
                    if outward:
                        derivative[0] = _evaluate(signed, 0, zero + end)[0]
                        peaks[0, 0, total], peaks[1, 0, total] = end, derivative[0, 0, 0].real
                        derivative[0] = 0.0
                        total += 1

            crowded = False
            for n in range(count):
                best, height = -1, -np.inf
                for candidate in range(total):
                    if peaks[1, 0, candidate] > height:
                        best, height = candidate, peaks[1, 0, candidate]
                found[frame, n, 0] = np.nan if best < 0 else peaks[0, 0, best] * unit
                if best >= 0:
                    peaks[1, 0, best] = -np.inf
                if 0 <= best < inner and count > 1:
                    # Beside a lone peak the slope grows evenly. A twin within a few cells bends it.
                    cell = int((peaks[3, 0, best] - low) / step + 0.5)
                    for entry in (cell, cell + 3):
                        even = peaks[2, 0, best] * (low + (entry - 1) * step - peaks[0, 0, best])
                        crowded |= not 0.25 < slopes[0, 0, entry] / even < 2.5
            if not crowded or points * _ZOOM * terms > _MOST_TERMS:
                break
    return found
