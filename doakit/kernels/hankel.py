"""The matrix that MV-SVD builds from one eigenvector."""

import numpy as np

from doakit.kernels.compile import kernel
from doakit.kernels.lanes import abs2, conj, sqrt, width_of, zeros
from doakit.kernels.tables import table


@kernel
def hankel_products(vectors: np.ndarray, size: int, wide: bool | None) -> np.ndarray:
    """The lower triangle of (Y Yᴴ + J conj(Y Yᴴ) J) / 2 for Y[i, j] = e[i + j]: (frames, M, M).

    e is each frame's first vector if that has 2M − 1 entries. One of M entries is turned so that its first is real,
    and mirrored about that by conjugation.
    """
    frames, _, given = vectors.shape
    products = np.zeros((frames, size, size), np.complex128)
    zero = zeros(wide)
    width, length = width_of(zero), 2 * size - 1
    e, lower = table(zero * 1j, length, 1), table(zero * 1j, size, size)
    for first in range(0, frames, width):
        for lane in range(width):
            for n in range(given):
                e[length - given + n, 0, lane] = vectors[min(first + lane, frames - 1), 0, n]
        if given == size:
            turn = conj(e[size - 1] + 1e-150) / sqrt(abs2(e[size - 1] + 1e-150))
            for n in range(size):
                e[size - 1 + n] *= turn
                e[size - 1 - n] = conj(e[size - 1 + n])
        for lag in range(size):
            entry = zero * 1j
            for n in range(size):
                entry += e[lag + n] * conj(e[n])
            lower[lag, 0] = entry
            for j in range(1, size - lag):  # down a diagonal the sum slides by one term
                entry += e[lag + j + size - 1] * conj(e[j + size - 1]) - e[lag + j - 1] * conj(e[j - 1])
                lower[lag + j, j] = entry
        for lane in range(min(width, frames - first)):
            for i in range(size):
                for j in range(i + 1):
                    products[first + lane, i, j] = 0.5 * (lower[i, j, lane] + lower[size - 1 - j, size - 1 - i, lane])
    return products
