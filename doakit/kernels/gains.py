"""A response that is not ideal, as the kernels see it: the plane wave times a gain from a table.

The table is (first coordinate, second coordinate, M), and is empty for an ideal array. Its nodes are equally spaced
over all sines of a line or a whole turn of azimuth from −½, and over all elevations. Cubics join them.
"""

import math

import numpy as np

from doakit.kernels.compile import helper

Weights = tuple[float, float, float, float]


@helper
def _cubic(share: float, nodes: int) -> tuple[int, Weights, Weights]:
    """The first of four nodes, their Lagrange weights at a share of the table's length, and the weights' slopes."""
    place = min(max(share, 0.0), 1.0) * (nodes - 1)
    first = max(min(int(place) - 1, nodes - 4), 0)
    t, rate = place - first, nodes - 1.0
    a, b, c = t - 1, t - 2, t - 3
    slopes = (a * b + a * c + b * c, t * b + t * c + b * c, t * a + t * c + a * c, t * a + t * b + a * b)
    return (
        first,
        (-a * b * c / 6, t * b * c / 2, -t * a * c / 2, t * a * b / 6),
        (-rate * slopes[0] / 6, rate * slopes[1] / 2, -rate * slopes[2] / 2, rate * slopes[3] / 6),
    )


@helper
def gain_at(gains: np.ndarray, axes: int, first: float, second: float, m: int) -> tuple[complex, complex, complex]:
    """Element m's gain in a direction, and its derivatives by the direction's two coordinates."""
    if math.isnan(first):
        return 0j, 0j, 0j
    row, down, by_down = _cubic((first + 1) / 2 if axes == 1 else (first + 0.5) % 1.0, gains.shape[0])
    column, across, by_across = _cubic(2 * second + 0.5, gains.shape[1])
    gain = by_first = by_second = 0j
    for i in range(4):
        for j in range(min(gains.shape[1], 4)):
            node = gains[row + i, column + j, m]
            gain += node * (down[i] * across[j])
            by_first += node * (by_down[i] * across[j])
            by_second += node * (down[i] * by_across[j])
    return gain, by_first * (0.5 if axes == 1 else 1.0), by_second * 2
