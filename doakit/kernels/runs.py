"""Cutting a row of items, such as the bins of a band or the slices of its time, into runs.

A summary describes some cells whose noise has been made white and of power 1. It holds their excess E = Σ (x xᴴ − I)
as real numbers, then the figures named below. Summaries add up.
"""

import numpy as np

from doakit.kernels.compile import helper, kernel

FIGURES = 3
EXCESS, SQUARES, NOISE = -3, -2, -1  # Σ n s, Σ n s² and Σ n M, over items of n independent cells and excess trace s


@kernel
def likeliest(evidence: np.ndarray, penalty: float) -> np.ndarray:
    """The on and off states with the most evidence while on, less a penalty for each change (Viterbi)."""
    lead = np.empty(len(evidence))  # of the best path that ends on over the best that ends off
    last = 0.0
    for i in range(len(evidence)):
        last = lead[i] = min(max(last, -penalty), penalty) + evidence[i]
    on, state = np.empty(len(evidence), np.bool_), last > 0
    for i in range(len(evidence) - 1, -1, -1):
        state = on[i] = lead[i] > (-penalty if state else penalty)
    return on


@kernel
def valleys(level: np.ndarray, depth: float) -> np.ndarray:
    """True at the lowest item between two peaks that are both `depth` times as high."""
    marks, peak, lowest = np.zeros(len(level), np.bool_), level[0], 0
    for i in range(len(level)):
        deep = peak > depth * level[lowest]
        if deep and level[i] > depth * level[lowest]:
            marks[lowest], peak, lowest = True, level[i], i
        elif level[i] > peak:
            peak, lowest = level[i], i
        elif level[i] < level[lowest]:
            lowest = i
    return marks


@helper
def _contrast(a: np.ndarray, b: np.ndarray, channels: int) -> tuple[float, float, float]:
    scale_a, scale_b = max(a[EXCESS], np.sqrt(a[NOISE])), max(b[EXCESS], np.sqrt(b[NOISE]))
    aa = ab = bb = 0.0
    for i in range(len(a) - FIGURES):
        aa, ab, bb = aa + a[i] * a[i], ab + a[i] * b[i], bb + b[i] * b[i]
    mixed = max(1 - (aa + 2 * ab + bb) / (scale_a + scale_b) ** 2, 0.0)
    by_noise = channels * ((2 * scale_a + a[NOISE]) / scale_a**2 + (2 * scale_b + b[NOISE]) / scale_b**2)
    by_mixing = mixed * (a[SQUARES] / scale_a**2 + b[SQUARES] / scale_b**2)
    return aa / scale_a**2 - 2 * ab / (scale_a * scale_b) + bb / scale_b**2, by_noise, by_mixing


@kernel
def contrast(a: np.ndarray, b: np.ndarray, channels: int) -> tuple[float, float, float]:
    """‖Ea / tr Ea − Eb / tr Eb‖² of two summaries, and the parts of it that noise and the mixing of waves explain.

    For one wave in each it is 2 (1 − |aᴴb|²), whatever their powers.
    """
    return _contrast(a, b, channels)


@kernel
def turns(summaries: np.ndarray, channels: int, alike: float, for_noise: float, for_mixing: float) -> np.ndarray:
    """True at each item that begins a run of another direction.

    Neighbours are merged, the most alike first, while their contrast is below `alike` plus the two multiples of what
    chance explains. Where most neighbours differ more by mixing than expected, that part is raised to match.
    """
    count = len(summaries)
    sums, begins = summaries.copy(), np.ones(count, np.bool_)
    before, after = np.arange(-1, count - 1), np.arange(1, count + 1)
    ratio, surplus = np.full(count, np.inf), 0.0  # of each run against the next
    for i in range(count - 1):
        distance, by_noise, by_mixing = _contrast(sums[i], sums[i + 1], channels)
        surplus += min(max(distance - by_noise, 0.0) / (by_mixing + alike), 4.0) / (count + 4)
    for_mixing *= max(surplus, 1.0)
    for i in range(count - 1):
        distance, by_noise, by_mixing = _contrast(sums[i], sums[i + 1], channels)
        ratio[i] = distance / (alike + for_noise * by_noise + for_mixing * by_mixing)
    while True:
        first, least = -1, 1.0
        i = 0
        while i < count:
            if ratio[i] < least:
                first, least = i, ratio[i]
            i = after[i]
        if first < 0:
            return begins
        second = after[first]
        for k in range(sums.shape[1]):
            sums[first, k] += sums[second, k]
        begins[second], after[first], ratio[first] = False, after[second], np.inf
        if after[first] < count:
            before[after[first]] = first
        for i in (before[first], first):
            if i >= 0 and after[i] < count:
                distance, by_noise, by_mixing = _contrast(sums[i], sums[after[i]], channels)
                ratio[i] = distance / (alike + for_noise * by_noise + for_mixing * by_mixing)
