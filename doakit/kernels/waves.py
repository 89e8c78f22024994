"""Least squares of plane waves against eigenvectors: the step that fitting and error bars share.

With steering vectors A and weighted eigenvectors yᵢ, the cost is Σ wᵢ ‖yᵢ − A cᵢ‖² at the best amplitudes cᵢ.

A direction has one or two coordinates, and `positions` (centred, in wavelengths) says which by its shape:

    (M, 1)   a line: the sine of the angle from broadside
    (M, 2)   azimuth, in turns
    (M, 3)   azimuth and elevation, in turns
"""

import math
from typing import NamedTuple

import numpy as np

from doakit.kernels.compile import allocating_helper, helper, inlined
from doakit.kernels.gains import gain_at
from doakit.kernels.lanes import Complex, Real, cartesian, conj, imag, larger, real, sqrt, where, width_of, zeros
from doakit.kernels.phasor import phasor
from doakit.kernels.tables import Table, folded, set_span, span, span_of, span_table, table


class Workspace(NamedTuple):
    places: Table  # (4, M): x, y and z, then ones that mark the elements off from the padding
    directions: Table  # (sources, coordinates); NaN leaves a source out
    rows: Table  # (·, M): the steering vectors, a spare row, their derivatives, the eigenvectors
    overlaps: Table  # (sources + 1, ·): each row's part along each orthonormalised steering vector
    residuals: Table  # (eigenvectors,): ‖yᵢ − A cᵢ‖²
    weights: Table  # (eigenvectors,)
    normal: Table  # (unknowns, unknowns)
    gradient: Table  # (unknowns,)
    step: Table  # (unknowns,)


@allocating_helper
def workspace(zero: Real, positions: np.ndarray, sources: int, coordinates: int, count: int) -> Workspace:
    size, unknowns = len(positions), sources * coordinates
    rows, places = sources + 1 + unknowns + count, span_table(zero, 4, size)
    for m in range(size):
        places[3, m] = 1.0
        for axis in range(positions.shape[1]):
            places[axis, m] = positions[m, axis]
    return Workspace(
        places,
        table(zero, sources, coordinates),
        span_table(zero * 1j, rows, size),
        table(zero * 1j, sources + 1, rows),
        table(zero, count, 1),
        table(zero, count, 1),
        table(zero, unknowns, unknowns),
        table(zero, unknowns, 1),
        table(zero, unknowns, 1),
    )


@helper
def _steer(work: Workspace, size: int, axes: int, source: int, derivatives: int) -> None:
    """Write one source's steering vector to its row, and its derivatives from row `derivatives` on."""
    places, rows, first = work.places, work.rows, zeros(True) + work.directions[source, 0]
    present = abs(first) < np.inf
    first = where(present, first, 0.0)
    around = up = cartesian(zeros(True) + 1.0, 0.0)
    if axes > 1:
        around = phasor(first)
    if axes > 2:
        up = phasor(where(present, work.directions[source, 1], 0.0))
    for m in range(span_of(rows, size - 1) + 1):
        path, by_first, by_second = first * span(places, 0, m), span(places, 0, m), zeros(True)
        if axes > 1:
            level = conj(around) * cartesian(span(places, 0, m), span(places, 1, m))
            raised = conj(up) * cartesian(real(level), span(places, 2, m))
            path, by_first, by_second = real(raised), 2 * np.pi * real(up) * imag(level), 2 * np.pi * imag(raised)
        wave = phasor(path) * where(present, span(places, 3, m), 0.0)
        turned = cartesian(-imag(wave), real(wave)) * (2 * np.pi)
        set_span(rows, source, m, wave)
        set_span(rows, derivatives, m, turned * by_first)
        if axes > 2:
            set_span(rows, derivatives + 1, m, turned * by_second)


@helper
def _apply_gains(work: Workspace, gains: np.ndarray, axes: int, source: int, derivatives: int) -> None:
    """Turn what `_steer` wrote into the response of an array that is not ideal, by the product rule."""
    rows = work.rows
    for lane in range(width_of(work.directions[0])):
        first, second = work.directions[source, 0, lane], work.directions[source, int(axes == 3), lane]
        for m in range(gains.shape[2]):
            (gain, by_first, by_second), wave = gain_at(gains, axes, first, second, m), rows[source, m, lane]
            rows[source, m, lane] = wave * gain
            rows[derivatives, m, lane] = rows[derivatives, m, lane] * gain + wave * by_first
            if axes == 3:
                rows[derivatives + 1, m, lane] = rows[derivatives + 1, m, lane] * gain + wave * by_second


@inlined
def inner(rows: Table, a: int, b: int, size: int) -> Complex:
    products = conj(span(rows, a, 0)) * span(rows, b, 0)
    for m in range(1, span_of(rows, size - 1) + 1):
        products += conj(span(rows, a, m)) * span(rows, b, m)
    return folded(rows, products)


@helper
def project(
    positions: np.ndarray, gains: np.ndarray, work: Workspace, sources: int, count: int, in_phase: bool
) -> None:
    """Orthonormalise the steering vectors and take them out of the other rows, whose eigenvectors the caller loads.

    Afterwards overlaps[k, row] is the amplitude of source k in an eigenvector's row, and overlaps[k, k] is one over
    the length that steering vector k had left. With `in_phase` amplitudes are real but for one common phase.
    """
    size, coordinates = positions.shape[0], 1 + (positions.shape[1] == 3)
    rows, overlaps = work.rows, work.overlaps
    data = sources + 1 + sources * coordinates
    for k in range(sources):
        _steer(work, size, positions.shape[1], k, sources + 1 + k * coordinates)
        if len(gains):
            _apply_gains(work, gains, positions.shape[1], k, sources + 1 + k * coordinates)
    if in_phase:
        for m in range(size):
            rows[sources, m] = rows[data, m] * 1j

    basis, spans = sources + in_phase, span_of(rows, size - 1) + 1
    for k in range(basis):
        square = real(inner(rows, k, k, size))
        scale = where(square > 1e-14, 1.0 / sqrt(square), 0.0)
        overlaps[k, k] = scale
        for m in range(spans):
            set_span(rows, k, m, span(rows, k, m) * scale)
        for row in range(k + 1, data + count):
            if row != sources or in_phase:
                overlap = inner(rows, k, row, size)
                if in_phase:
                    overlap = cartesian(real(overlap), 0.0)
                overlaps[k, row] = overlap
                for m in range(spans):
                    set_span(rows, row, m, span(rows, row, m) - span(rows, k, m) * overlap)

    for row in range(data, data + count):
        work.residuals[row - data] = real(inner(rows, row, row, size))
    for k in range(basis - 1, -1, -1):
        for row in range(data, data + count):
            amplitude = overlaps[k, row]
            for later in range(k + 1, basis):
                amplitude -= overlaps[k, later] * overlaps[later, row]
            overlaps[k, row] = amplitude * real(overlaps[k, k])


@helper
def ripple(work: Workspace, row: int, lane: int, vector: np.ndarray) -> float:
    """After `project`, the part of an eigenvector's residual that lies in its amplitudes. The rest is in its phases."""
    overlap = fitted = 0.0
    for m in range(len(vector)):
        wave = vector[m] - work.rows[row, m, lane]
        power = wave.real**2 + wave.imag**2
        overlap, fitted = overlap + math.sqrt(power * (vector[m].real ** 2 + vector[m].imag ** 2)), fitted + power
    return max(1.0 - overlap**2 / (fitted + 1e-300), 0.0)


@helper
def linearise(work: Workspace, size: int, sources: int, coordinates: int, count: int) -> None:
    """Gauss and Newton's normal matrix (its lower triangle) and gradient, after `project`."""
    rows, overlaps, unknowns = work.rows, work.overlaps, sources * coordinates
    data = sources + 1 + unknowns
    for p in range(unknowns):
        source = p >> (coordinates - 1)
        gradient = work.weights[0] * 0.0
        for row in range(data, data + count):
            weighted = conj(overlaps[source, row]) * work.weights[row - data]
            overlaps[sources, row] = weighted
            gradient += real(weighted * inner(rows, sources + 1 + p, row, size))
        work.gradient[p] = gradient
        for q in range(p + 1):
            shared = overlaps[sources, data] * overlaps[q >> (coordinates - 1), data]
            for row in range(data + 1, data + count):
                shared += overlaps[sources, row] * overlaps[q >> (coordinates - 1), row]
            work.normal[p, q] = real(shared * inner(rows, sources + 1 + p, sources + 1 + q, size))


@helper
def solve(work: Workspace, unknowns: int, damping: float) -> Real:
    """Solve for the step by Cholesky's method, and return the fall in cost that it promises.

    The factor goes above the diagonal of `normal`, and its diagonal, inverted, replaces that of `normal`.
    """
    normal, step = work.normal, work.step
    fall = work.gradient[0] * 0.0
    for p in range(unknowns):
        pivot, rest = normal[p, p] * (1.0 + damping), work.gradient[p]
        for q in range(p):
            entry = normal[p, q]
            for k in range(q):
                entry -= normal[k, p] * normal[k, q]
            entry *= normal[q, q]
            normal[q, p] = entry
            pivot -= entry * entry
            rest -= entry * step[q]
        normal[p, p] = 1.0 / sqrt(larger(pivot, 1e-13 * normal[p, p] + 1e-9))
        step[p] = rest * normal[p, p]
        fall += step[p] * step[p]
    for p in range(unknowns - 1, -1, -1):
        for q in range(p + 1, unknowns):
            step[p] -= normal[p, q] * step[q]
        step[p] *= normal[p, p]
    return fall
