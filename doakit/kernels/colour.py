"""A quick look at whether a frame's noise is correlated in time."""

import numpy as np

from doakit.kernels.compile import helper
from doakit.kernels.lanes import WIDTH, abs2, conj, total, zeros
from doakit.kernels.tables import Table, load_samples

CHANNELS = 6  # that are looked at: enough to cancel five signals


@helper
def _canceller(r: np.ndarray, frame: int, size: int, factor: Table) -> None:
    """Leave in the last row of `factor` the weights that take from the last channel all that the others predict.

    They are the last row of L⁻¹, for R = L D Lᴴ with ones on L's diagonal.
    """
    for i in range(size):
        for j in range(i + 1):
            entry = r[frame, i, j] * (1 + 1e-9 * (i == j))
            for k in range(j):
                entry -= factor[i, k, 0] * factor[j, k, 0].conjugate() * factor[k, k, 0].real
            factor[i, j, 0] = entry if i == j else entry * (1.0 / (factor[j, j, 0].real + 1e-300))
    for j in range(size - 1, -1, -1):
        weight = 1 + 0j if j == size - 1 else 0j
        for i in range(j + 1, size):
            weight -= factor[CHANNELS, i, 0] * factor[i, j, 0]
        factor[CHANNELS, j, 0] = weight


@helper
def noise_correlations(stack: np.ndarray, r: np.ndarray, frame: int, length: int, factor: Table) -> tuple[float, float]:
    """|ρ|² at lags of 1 and 8 samples, over `length` samples of a mix of the channels in which the signals cancel.

    `factor` is scratch memory of CHANNELS + 1 rows and CHANNELS columns.
    """
    size = min(stack.shape[1], CHANNELS)
    _canceller(r, frame, size, factor)
    near = far = before = zeros(True) * 1j
    power = zeros(True)
    for first in range(0, length, WIDTH):
        now = after = zeros(True) * 1j
        for channel in range(size):
            now += load_samples(stack, frame, channel, first) * factor[CHANNELS, channel, 0]
            after += load_samples(stack, frame, channel, first + 1) * factor[CHANNELS, channel, 0]
        near, far, power, before = near + after * conj(now), far + now * conj(before), power + abs2(now), now
    scale = 1.0 / (total(power) + 1e-300)
    one, eight = total(near) * scale, total(far) * scale
    return one.real**2 + one.imag**2, eight.real**2 + eight.imag**2
