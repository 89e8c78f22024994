"""Eigenvalues and leading eigenvectors of small Hermitian matrices, where LAPACK's overhead would dominate."""

import numpy as np

from doakit.kernels.compile import helper, kernel
from doakit.kernels.lanes import Real, abs2, bits, conj, copysign, real, sqrt, where, width_of, zeros
from doakit.kernels.tables import Table, folded, set_span, span, span_of, span_table, table

ROUNDING = 1e-13  # eigenvalues below this share of the largest are rounding error, and are raised to it

_TINY = 1e-140  # negligible beside a unit trace, yet safe to square


@helper
def _tridiagonalise(
    a: Table, size: int, diagonal: Table, below: Table, phases: Table, reflectors: Table, zero: Real
) -> None:
    """Householder reduction of the lower triangle. Row k of `reflectors` becomes the v of I − v vᴴ.

    The reduced matrix is real once its rows are turned by `phases`.
    """
    phases[0], last = 1.0, size - 1  # the last row of `reflectors` is free to work in
    for k in range(size - 1):
        diagonal[k] = real(a[k, k])
        square = zero
        for i in range(k + 1, size):
            square += abs2(a[i, k])
        norm, lead = sqrt(square), sqrt(abs2(a[k + 1, k]))
        turn = where(lead > _TINY, a[k + 1, k] * (1.0 / lead), 1.0)
        scale = where(norm > _TINY, 1.0 / sqrt(norm * (norm + lead)), 0.0)
        below[k], phases[k + 1] = norm, -phases[k] * turn
        a[k + 1, k] += turn * norm
        for i in range(k + 1, size):
            reflectors[k, i] = a[i, k] * scale

        for i in range(k + 1, size):
            v = reflectors[k, i]
            row = v * real(a[i, i])
            for j in range(k + 1, i):
                entry = a[i, j]
                row += entry * reflectors[k, j]
                reflectors[last, j] += conj(entry) * v
            reflectors[last, i] = row
        half = zero
        for i in range(k + 1, size):
            half += 0.5 * real(conj(reflectors[k, i]) * reflectors[last, i])
        for i in range(k + 1, size):
            v = reflectors[k, i]
            w = reflectors[last, i] - v * half
            reflectors[last, i] = w
            for j in range(k + 1, i + 1):
                a[i, j] -= v * conj(reflectors[last, j]) + w * conj(reflectors[k, j])
    diagonal[size - 1], below[size - 1] = real(a[size - 1, size - 1]), 0.0


@helper
def _diagonalise(diagonal: Table, below: Table, size: int, rows: Table, zero: Real) -> None:
    """QL iteration with Wilkinson's shift, leaving the eigenvectors in `rows`.

    The shift is explicit, so a sweep passes through zeros below the diagonal and all lanes can take the same path.
    """
    for i in range(size):
        for j in range(size):
            rows[i, j] = 1.0 if i == j else 0.0
    for top in range(size - 1):
        for _ in range(40):
            if not bits(abs(below[top]) > 1e-15):
                break
            gap, square = 0.5 * (diagonal[top + 1] - diagonal[top]), below[top] * below[top]
            shift = diagonal[top] - square / (gap + copysign(sqrt(gap * gap + square) + _TINY, gap))
            p, cosine, sine = diagonal[size - 1] - shift, zero + 1.0, zero
            for i in range(size - 2, top - 1, -1):
                d, e = diagonal[i] - shift, below[i]
                g, h = cosine * e, cosine * p
                square = p * p + e * e
                r, inverse = sqrt(square), 1.0 / square
                below[i + 1] = sine * r
                turns = square > _TINY * _TINY
                cosine, sine = where(turns, p * inverse * r, 1.0), where(turns, e * inverse * r, 0.0)
                p = cosine * d - sine * g
                diagonal[i + 1] = h + sine * (cosine * g + sine * d) + shift
                for j in range(span_of(rows, size - 1) + 1):
                    upper, lower = span(rows, i, j), span(rows, i + 1, j)
                    set_span(rows, i, j, cosine * upper - sine * lower)
                    set_span(rows, i + 1, j, sine * upper + cosine * lower)
            below[top], diagonal[top] = sine * p, cosine * p + shift


@helper
def _reflect_back(reflectors: Table, size: int, vectors: Table, count: int) -> None:
    for k in range(size - 2, -1, -1):
        first, stop = span_of(reflectors, k + 1), span_of(reflectors, size - 1) + 1
        for n in range(count):
            products = zeros(True) * 1j
            for i in range(first, stop):
                products += conj(span(reflectors, k, i)) * span(vectors, n, i)
            overlap = folded(vectors, products)
            for i in range(first, stop):
                set_span(vectors, n, i, span(vectors, n, i) - span(reflectors, k, i) * overlap)


def _eigen(stack: np.ndarray, count: int, wide: bool | None) -> tuple[np.ndarray, np.ndarray]:
    """All eigenvalues, (frames, M) descending, and the first eigenvectors as rows, (frames, count, M)."""
    frames, size, _ = stack.shape
    values, vectors = np.empty((frames, size)), np.empty((frames, count, size), np.complex128)
    zero = zeros(wide)
    width = width_of(zero)
    a, phases = table(zero * 1j, size, size), table(zero * 1j, size, 1)
    reflectors, leading = span_table(zero * 1j, size, size), span_table(zero * 1j, count, size)
    diagonal, below, places = table(zero, size, 1), table(zero, size, 1), table(zero, size, 1)
    rows = span_table(zero, size, size)

    for first in range(0, frames, width):
        for lane in range(width):
            frame = min(first + lane, frames - 1)
            for i in range(size):
                for j in range(i + 1):
                    a[i, j, lane] = stack[frame, i, j]
        trace = zero + 1e-300
        for i in range(size):
            trace += real(a[i, i])
        scale = 1.0 / trace
        for i in range(size):
            for j in range(i + 1):
                a[i, j] *= scale

        _tridiagonalise(a, size, diagonal, below, phases, reflectors, zero)
        _diagonalise(diagonal, below, size, rows, zero)

        largest = smallest = zero
        for i in range(size):
            value, place = diagonal[i], zero
            for j in range(size):
                place += where(diagonal[j] >= value if j < i else diagonal[j] > value, 1.0, 0.0)
            places[i] = place
            largest, smallest = where(value > largest, value, largest), where(value < smallest, value, smallest)
        # A negative eigenvalue shows how large the input's own rounding errors are.
        floor = ROUNDING * largest - 4.0 * smallest + _TINY
        for i in range(size):
            diagonal[i] = where(diagonal[i] > floor, diagonal[i], floor) * trace
        for lane in range(width):
            for i in range(size):
                n = int(places[i, 0, lane])
                values[min(first + lane, frames - 1), n] = diagonal[i, 0, lane]
                if n < count:
                    for j in range(size):
                        leading[n, j, lane] = rows[i, j, lane]
        for n in range(count):
            for j in range(size):
                leading[n, j] = phases[j] * real(leading[n, j])
        _reflect_back(reflectors, size, leading, count)
        for lane in range(min(width, frames - first)):
            for n in range(count):
                for j in range(size):
                    vectors[first + lane, n, j] = leading[n, j, lane]
    return values, vectors


def floored(values: np.ndarray) -> np.ndarray:
    """Descending eigenvalues from LAPACK, (frames, M), raised as the kernel raises its own."""
    return np.maximum(values, ROUNDING * values[:, :1] - 4 * np.minimum(values[:, -1:], 0) + 1e-300)


def _by_numpy(stack: np.ndarray, count: int, wide: bool | None) -> tuple[np.ndarray, np.ndarray]:
    values, columns = np.linalg.eigh(stack)
    return floored(values[:, ::-1]), columns[:, :, : -count - 1 : -1].swapaxes(1, 2).copy()


eigen = kernel(_eigen, plain=_by_numpy)
