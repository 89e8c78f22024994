"""Sums over the cells of a spectrogram, and over a few samples of a frame."""

import numpy as np

from doakit.kernels.compile import kernel

GROUP = 4  # bins whose powers are added up

_STRIP = 256  # bins whose sums stay in the nearest cache


@kernel
def add_cells(
    cells: np.ndarray, weights: np.ndarray, low: int, high: int, products: np.ndarray, power: np.ndarray
) -> None:
    """For the bins from `low` to `high` of (T, M, N) cells, seen as (T, M, 2N) floats, in one pass:

    Add Σ x xᴴ to `products`, (M, M, N), with real parts on and below the diagonal and imaginary parts above it.
    Set `power`, (T, N / GROUP), to the sum of |x|² over each group of bins and over the weighted channels.
    """
    slices, channels, _ = cells.shape
    re, im = np.empty((channels, _STRIP), np.float32), np.empty((channels, _STRIP), np.float32)
    sums, total = np.empty((channels, channels, _STRIP), np.float32), np.empty(_STRIP, np.float32)
    for first in range(low, high, _STRIP):
        width = min(_STRIP, high - first)
        sums[:] = 0
        for t in range(slices):
            total[:] = 0
            for i in range(channels):
                row, weight = cells[t, i, 2 * first :], weights[i]
                for k in range(width):
                    re[i, k], im[i, k] = row[2 * k], row[2 * k + 1]
                for k in range(width):
                    own = re[i, k] * re[i, k] + im[i, k] * im[i, k]
                    sums[i, i, k] += own
                    total[k] += weight * own
                for j in range(i):
                    for k in range(width):
                        sums[i, j, k] += re[i, k] * re[j, k] + im[i, k] * im[j, k]
                    for k in range(width):
                        sums[j, i, k] += im[i, k] * re[j, k] - re[i, k] * im[j, k]
            groups = power[t, first // GROUP :]
            for g in range(width // GROUP):
                groups[g] = total[GROUP * g] + total[GROUP * g + 1] + total[GROUP * g + 2] + total[GROUP * g + 3]
        for i in range(channels):
            for j in range(channels):
                into = products[i, j, first:]
                for k in range(width):
                    into[k] += sums[i, j, k]


def _glance(x: np.ndarray, r: np.ndarray, count: int) -> tuple[float, float, float]:
    """From `count` scattered samples of (M, N) with covariance R: how far from 0 their mean and their rotation are.

    The first is count · μᴴ R⁻¹ μ. The second is the like sum, by R's diagonal, for the products of each sample with
    channel 0's one before. White samples give about M for both. The third is roughly their power over the noise.
    """
    channels, length = x.shape
    mean, turn, step = np.zeros(channels, np.complex128), np.zeros(channels, np.complex128), (length - 1) // count
    for n in range(count):
        at = n * step + ((n * n * 40503 & 0xFFFF) * step >> 16)  # uneven, so that no tone looks constant
        before = np.conj(x[0, at])
        for i in range(channels):
            mean[i] += x[i, at]
            turn[i] += x[i, at + 1] * before
    lower, steady, turning = np.empty((channels, channels), np.complex128), 0.0, 0.0
    total, least = 0.0, np.inf
    for i in range(channels):
        left = r[i, i].real * (1 + 1e-9) + 1e-300
        for j in range(i):
            entry = r[i, j]
            for k in range(j):
                entry -= lower[i, k] * np.conj(lower[j, k])
            lower[i, j] = entry / lower[j, j].real
            left -= lower[i, j].real ** 2 + lower[i, j].imag ** 2
            mean[i] -= lower[i, j] * mean[j]
        lower[i, i], total, least = np.sqrt(left), total + r[i, i].real, min(least, left)
        mean[i] /= lower[i, i].real
        steady += mean[i].real ** 2 + mean[i].imag ** 2
        turning += (turn[i].real ** 2 + turn[i].imag ** 2) / (r[i, i].real * r[0, 0].real + 1e-300)
    return steady / count, turning / count, total / least


_GLANCES = {
    size: kernel(_glance, [f"(Array({kind}, 2, 'A', readonly=True, aligned=False), complex128[:, :], intp)"])
    for size, kind in ((8, "complex64"), (16, "complex128"))
}


def glance(x: np.ndarray, r: np.ndarray, count: int) -> tuple[float, float, float]:
    return _GLANCES[x.itemsize](x, r, count)
