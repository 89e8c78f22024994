"""Quads: four consecutive complex64, which fill a vector register. `+`, `-` and `*` act on all four at once."""

from typing import Any, TypeAlias

import numpy as np

Quad: TypeAlias = Any


def quad_at(row: np.ndarray, index: int) -> Quad:
    """The quad with this number. Compiled, the row must be consecutive in memory and the index is not checked."""
    return row[4 * index : 4 * index + 4].copy()


def put_quad(row: np.ndarray, index: int, quad: Quad) -> None:
    row[4 * index : 4 * index + 4] = quad


def quad_of(number: complex) -> Quad:
    return np.full(4, number, np.complex64)


def times_j(quad: Quad) -> Quad:
    return 1j * quad


def by_parts(a: Quad, b: Quad) -> Quad:
    """The products of the real parts and of the imaginary parts."""
    return a.real * b.real + 1j * a.imag * b.imag


def transposed(a: Quad, b: Quad, c: Quad, d: Quad) -> Any:
    """The columns of the matrix that has these rows."""
    return tuple(np.transpose([a, b, c, d]))
