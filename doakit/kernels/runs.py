"""Cutting a row of items, such as the bins of a band or the slices of its time, into runs.

A summary describes some cells whose noise has been made white and of power 1. It holds their excess E = Σ (x xᴴ − I)
as real numbers, then the figures named below. Summaries add up.
"""

import numpy as np

from doakit.kernels.compile import allocating_helper, helper, kernel

FIGURES = 3
EXCESS, SQUARES, NOISE = -3, -2, -1  # Σ n s, Σ n s² and Σ n M, over items of n independent cells and excess trace s


_ITERATIONS = 40  # of the power method. Where that is too few, any of the leading eigenvectors serves.


@allocating_helper
def _likeliest(evidence: np.ndarray, penalty: float) -> np.ndarray:
    """The on and off states with the most evidence while on, less a penalty for each change (Viterbi)."""
    lead = np.empty(len(evidence))  # of the best path that ends on over the best that ends off
    last = 0.0
    for i in range(len(evidence)):
        last = lead[i] = min(max(last, -penalty), penalty) + evidence[i]
    on, state = np.empty(len(evidence), np.bool_), last > 0
    for i in range(len(evidence) - 1, -1, -1):
        state = on[i] = lead[i] > (-penalty if state else penalty)
    return on


@helper
def _strongest(summary: np.ndarray, wave: np.ndarray, scratch: np.ndarray) -> float:
    """The largest eigenvalue of the cells' mean covariance. Its eigenvector is left in `wave`."""
    size, value = len(wave), 0.0
    for i in range(size):
        wave[i] = np.exp(1j * i * i)
    for _ in range(_ITERATIONS):
        length = 0.0
        for i in range(size):
            entry = 0j
            for j in range(size):
                entry += complex(summary[2 * (i * size + j)], summary[2 * (i * size + j) + 1]) * wave[j]
            scratch[i] = entry = entry * (size / summary[NOISE]) + wave[i]
            length += entry.real**2 + entry.imag**2
        before, value = value, np.sqrt(length) + 1e-300
        for i in range(size):
            wave[i] = scratch[i] * (1 / value)
        if abs(value - before) < 1e-6 * value:
            break
    return value


@allocating_helper
def _stands_out(summary: np.ndarray, size: int, margin: float, faintest: float) -> bool:
    value = _strongest(summary, np.empty(size, np.complex128), np.empty(size, np.complex128))
    snapshots = max(summary[NOISE] / size, 1.0)
    edge = size**0.5 + snapshots**0.5
    limit = (edge**2 + margin * edge * (size**-0.5 + snapshots**-0.5) ** (1 / 3)) / snapshots
    rest = (size + size * summary[EXCESS] / summary[NOISE] - value) / (size - 1)
    return value > min(max(rest, 1.0), 2.0) * max(limit, 1 + size * faintest)  # the noise floor may be somewhat wrong


@kernel
def stands_out(summary: np.ndarray, channels: int, margin: float, faintest: float) -> bool:
    """Whether the largest eigenvalue is beyond those of noise by a margin on Tracy and Widom's scale.

    It must also be that of a wave whose SNR is `faintest` at least. I. M. Johnstone, Ann. Statist. 29(2), 2001.
    """
    return _stands_out(summary, channels, margin, faintest)


@kernel
def present(summaries: np.ndarray, channels: int, margin: float, faintest: float, penalty: float) -> np.ndarray:
    """Which items hold a signal. The strongest direction and level go first, and then those of the rest.

    An item of n snapshots whose power in that direction is y has the log likelihood ratio
    n (y s / (1 + s) − log(1 + s)) for a signal of power s. Each edge between signal and noise must gain the penalty.
    """
    count, width = summaries.shape
    on, excess, total = np.zeros(count, np.bool_), np.zeros(count), np.empty(width)
    wave, scratch, beam = np.empty(channels, np.complex128), np.empty(channels, np.complex128), np.empty(width)
    while _add_up(summaries, on, False, total):
        _strongest(total, wave, scratch)
        for i in range(channels):
            for j in range(channels):
                entry = wave[i] * np.conj(wave[j])
                beam[2 * (i * channels + j)], beam[2 * (i * channels + j) + 1] = entry.real, entry.imag
        above, squares = 1e-300, 0.0
        for n in range(count):
            excess[n] = 0.0
            for k in range(0 if on[n] else width - FIGURES):
                excess[n] += summaries[n, k] * beam[k]
            above += max(excess[n], 0.0)
            squares += max(excess[n], 0.0) ** 2 * channels / summaries[n, NOISE]
        power = max(squares / above, channels * faintest)
        for n in range(count):
            snapshots = summaries[n, NOISE] / channels
            excess[n] = (
                penalty if on[n] else (excess[n] + snapshots) * power / (1 + power) - snapshots * np.log1p(power)
            )
        new = _likeliest(excess, penalty)
        for n in range(count):
            new[n] &= not on[n]
        if not _add_up(summaries, new, True, total) or not _stands_out(total, channels, margin, faintest):
            break
        for n in range(count):
            on[n] |= new[n]
    return on


@helper
def _add_up(summaries: np.ndarray, marks: np.ndarray, wanted: bool, total: np.ndarray) -> bool:
    """The sum of the items that are so marked, and whether there are any."""
    for k in range(len(total)):
        total[k] = 0.0
    for n in range(len(marks)):
        for k in range(len(total) if marks[n] == wanted else 0):
            total[k] += summaries[n, k]
    return total[NOISE] > 0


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
