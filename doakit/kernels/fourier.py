"""Windowed Fourier transforms in single precision, in half the time of a window and SciPy's FFT.

N = 4 n samples are n quads. One transform of length n runs down the quads, all lanes at once. A turn of each
entry and a transform of length 4 across the lanes complete it (D. H. Bailey, J. Supercomputing 4, 1990).
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from doakit.kernels.compile import helper, inlined, kernel, one_off
from doakit.kernels.quads import Quad, by_parts, put_quad, quad_at, quad_of, times_j, transposed

LEAST = 16  # samples in a transform

_LANES = 4
_PAD = 10  # quads between the quarters of the work, which would otherwise share their places in the cache


@inlined
def _four(a: Quad, b: Quad, c: Quad, d: Quad) -> Any:
    """The transform of length 4."""
    even, odd, near, far = a + c, b + d, a - c, times_j(b - d)
    return even + odd, near - far, even - odd, near + far


@inlined
def _put(work: np.ndarray, i: int, step: int, y0: Quad, y1: Quad, y2: Quad, y3: Quad) -> None:
    """In the order of their bits reversed."""
    put_quad(work, i, y0)
    put_quad(work, i + step, y2)
    put_quad(work, i + 2 * step, y1)
    put_quad(work, i + 3 * step, y3)


@helper
def _first_pass(row: np.ndarray, window: np.ndarray, roots: np.ndarray, work: np.ndarray) -> None:
    """Window the samples, and leave the four quarters of the work to be transformed each by itself."""
    step = len(roots) // 4
    for i in range(step):
        x0 = by_parts(quad_at(row, i), quad_at(window, 4 * i))
        x1 = by_parts(quad_at(row, i + step), quad_at(window, 4 * i + 1))
        x2 = by_parts(quad_at(row, i + 2 * step), quad_at(window, 4 * i + 2))
        y0, y1, y2, y3 = _four(x0, x1, x2, by_parts(quad_at(row, i + 3 * step), quad_at(window, 4 * i + 3)))
        _put(work, i, step + _PAD, y0, y1 * quad_of(roots[i]), y2 * quad_of(roots[2 * i]), y3 * quad_of(roots[3 * i]))


@helper
def _down_the_quads(work: np.ndarray, first: int, roots: np.ndarray) -> None:
    """One quarter, by decimation in frequency, which leaves the quads in the order of their bits reversed."""
    step, stride = len(roots) // 4, 4
    end = first + step
    while step >= 4:
        length, step = step, step // 4
        for p in range(step):
            w1, w2, w3 = quad_of(roots[p * stride]), quad_of(roots[2 * p * stride]), quad_of(roots[3 * p * stride])
            i = first + p
            while i < end:
                x0, x1 = quad_at(work, i), quad_at(work, i + step)
                y0, y1, y2, y3 = _four(x0, x1, quad_at(work, i + 2 * step), quad_at(work, i + 3 * step))
                if p:
                    y1, y2, y3 = y1 * w1, y2 * w2, y3 * w3
                _put(work, i, step, y0, y1, y2, y3)
                i += length
        stride *= 4
    for i in range(first, end if step == 2 else first, 2):
        a, b = quad_at(work, i), quad_at(work, i + 1)
        put_quad(work, i, a + b)
        put_quad(work, i + 1, a - b)


@helper
def _across_the_lanes(work: np.ndarray, turns: np.ndarray, order: np.ndarray, out: np.ndarray) -> None:
    apart = len(order) + _PAD
    for i in range(len(order)):
        first, k = order[i], 4 * i
        a, b = quad_at(work, first) * quad_at(turns, k), quad_at(work, first + 2 * apart) * quad_at(turns, k + 1)
        c = quad_at(work, first + apart) * quad_at(turns, k + 2)
        d = quad_at(work, first + 3 * apart) * quad_at(turns, k + 3)
        a, b, c, d = transposed(a, b, c, d)
        y0, y1, y2, y3 = _four(a, b, c, d)
        _put(out, i, len(order), y0, y2, y1, y3)


def _transforms(
    x: np.ndarray, window: np.ndarray, roots: np.ndarray, turns: np.ndarray, order: np.ndarray, cells: np.ndarray
) -> None:
    slices, channels, size = cells.shape
    work = np.empty(size + 4 * _PAD * _LANES, np.complex64)
    for channel in range(channels):
        for t in range(slices):
            _first_pass(x[channel, t * size // 2 :], window, roots, work)
            for quarter in range(4):
                _down_the_quads(work, quarter * (len(order) + _PAD), roots)
            _across_the_lanes(work, turns, order, cells[t, channel])


_compiled = kernel(_transforms)


def transforms(x: np.ndarray, cells: np.ndarray) -> None:
    """Fill contiguous (T, M, N) complex64 cells with the transforms of (M, samples) in Hann windows at half overlap.

    N is a power of two from `LEAST`. Bin N / 2 is at 0 Hz, and white noise has its own power in each bin.
    """
    slices, channels, size = cells.shape
    assert x.shape[0] == channels
    assert x.shape[1] >= (slices + 1) * size // 2
    if x.dtype != np.complex64 or x.strides[1] != x.itemsize or not x.flags.aligned:
        x = np.array(x, np.complex64, order="C")
    # A view of one type for all, so that the kernel is compiled once.
    rows = as_strided(x, (channels, 1 + slices * size // 2), x.strides, writeable=False)
    with one_off(False):
        _compiled(rows, *_tables(size), cells)


def aligned(*shape: int) -> np.ndarray:
    """Empty complex64 whose quads straddle no cache line."""
    memory = np.empty(math.prod(shape) + 8, np.complex64)
    return memory[-memory.ctypes.data % 64 // 8 :][: len(memory) - 8].reshape(shape)


@lru_cache(maxsize=8)
def _tables(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    count, hann = size // _LANES, np.sin(np.pi * np.arange(size) / size) ** 2
    window, turns = aligned(size), aligned(size)
    weights = hann / np.linalg.norm(hann) * (-1.0) ** np.arange(size) * (1 + 1j)
    window[:] = weights.reshape(4, -1, _LANES).swapaxes(0, 1).ravel()  # in the order of their use
    turns[:] = np.exp(-2j * np.pi * np.outer(np.arange(count), np.arange(_LANES)) / size).ravel()
    order = np.arange(count // 4).reshape([2] * (count.bit_length() - 3)).T.ravel()
    return window, np.exp(-2j * np.pi * np.arange(count) / count).astype(np.complex64), turns, order
