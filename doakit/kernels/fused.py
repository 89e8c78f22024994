"""Kernels joined for a single small frame, where calling each from Python would cost as much as its arithmetic."""

import numpy as np

from doakit.kernels.assess import assess
from doakit.kernels.compile import kernel
from doakit.kernels.eigen import eigen
from doakit.kernels.peaks import diagonal_sums, highest_peaks


@kernel
def music_on_a_grid(
    covariance: np.ndarray,
    thresholds: np.ndarray,
    snapshots: float,
    sources: int,
    positions: np.ndarray,
    gains: np.ndarray,
    lags: np.ndarray,
    setting: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """`assess` of MUSIC's peaks, for a line on a grid.

    `setting` holds that kernel's four limits and the array's error, then the range, the cells and the grid's step.
    """
    facing, sense, first, last, error, low, high, cells, pitch = setting
    values, vectors = eigen(covariance, sources, None)
    sums = diagonal_sums(vectors, lags, None)
    directions = highest_peaks(sums, 1.0, sources, low * pitch, high * pitch, int(cells), 1 / pitch)
    limits = facing, sense, first, last
    no = sources < 0  # a literal False is a type of its own, and would compile `assess` once more
    return assess(positions, gains, limits, directions, values, vectors, thresholds, snapshots, no, error, no, None)
