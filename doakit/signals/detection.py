"""Where a spectrogram holds more than noise, at a known rate of false alarms.

Lasting signals show by the coherence between the channels, which noise of any level and slope lacks. Bursts show by
their power over what the same bins hold at other times. Neither test needs to know the noise.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from doakit.kernels.cells import GROUP
from doakit.signals.spectrogram import BIN_CORRELATION, CELLS_PER_SNAPSHOT, SLICE_CORRELATION, Box, Spectrogram

FALSE_ALARMS = 2e-3  # share of the frames of noise alone in which something is found
FAINTEST = 0.04  # SNR within a signal's band. Crosstalk makes the noise of real receivers about this coherent.

_STEP = 4  # from each size of box that is tried to the next
_DYNAMIC_RANGE = 1e-10  # below the strongest bin, where single precision begins to show
_ROUNDING = 1e-6  # of a bin's own power, likewise
_FLOOR_POINTS, _FLOOR_MEDIAN = 256, 7  # across the band, and how many of them each median takes
_MARGIN = 3  # bins and slices around a detection in which its signal may go on


def independent(slices: int, bins: int | np.ndarray) -> float | np.ndarray:
    """How many independent snapshots of noise a box's cells are worth."""
    sideways = sum(2 * np.maximum(bins - lag, 0) * c**2 for lag, c in enumerate(BIN_CORRELATION, 1))
    return slices * bins**2 / (bins + sideways) / (CELLS_PER_SNAPSHOT / 2 if slices > 1 else 1)


def coherence(covariance: np.ndarray) -> np.ndarray:
    """The mean of |ρ|² over all pairs of channels, for (..., M, M). Noise gives 1 / snapshots."""
    size, power = covariance.shape[-1], covariance.real**2 + covariance.imag**2
    inverse = 1 / (np.einsum("...ii->...i", covariance).real + 1e-150)
    return (np.einsum("...ij,...i,...j->...", power, inverse, inverse) - size) / (size * (size - 1))


def chance_coherence(channels: int, snapshots: float | np.ndarray, chance: float) -> np.ndarray:
    """The coherence that noise exceeds so seldom.

    N Σ|ρ|² over P pairs tends to a gamma law of shape P. D. Ramírez et al., "Locally most powerful invariant tests for
    correlation and sphericity of Gaussian vectors", IEEE Trans. IT 59(4), 2013. Few snapshots have a longer tail,
    for which half a snapshot a channel is taken off.
    """
    pairs, fewer = channels * (channels - 1) // 2, snapshots - np.minimum(channels, snapshots / 2) / 2
    return np.maximum(_gamma_quantile(pairs, chance) / (pairs * fewer), FAINTEST**2)


@lru_cache(maxsize=64)
def _gamma_quantile(shape: int, chance: float) -> float:
    from scipy.special import gammainccinv

    return float(gammainccinv(shape, chance))


def loaded(covariance: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Each bin's covariance with white noise of this power."""
    return covariance + power[:, None, None] * np.eye(covariance.shape[1])


def rounding(power: np.ndarray) -> np.ndarray:
    """For bins of these powers, the noise that would hide the errors of single precision."""
    return _DYNAMIC_RANGE * power.max() + _ROUNDING * power


def leakage(power: np.ndarray) -> np.ndarray:
    """Thrice what the window brings into each bin from distant ones. Unlike noise, it is alike from bin to bin."""
    away = np.abs(np.fft.fftfreq(len(power), 1 / len(power)))
    sidelobes = np.where(away > _MARGIN, 1 / (np.pi * np.maximum(away, 1) ** 3) ** 2, 0)
    return np.maximum(np.fft.irfft(np.fft.rfft(power) * np.fft.rfft(sidelobes)), 0)


def noise_floor(covariance: np.ndarray, slices: int) -> tuple[np.ndarray, np.ndarray]:
    """The noise of channel m in bin k as a product f(k) g(m), under the signals too: (N,) and (M,).

    What the other channels leave unexplained of one, 1 / (R⁻¹)mm, is its noise times (1 + (M−1) ρ) / (1 + (M−2) ρ) if a
    wave makes them coherent by ρ. A running median over frequency follows slopes and edges, and passes over the rest.
    """
    bins, size, _ = covariance.shape
    width = max(1, bins // _FLOOR_POINTS)
    while independent(slices, width) < 2 * size and width < bins:
        width *= 2
    pooled, snapshots = covariance.reshape(-1, width, size, size).mean(axis=1), independent(slices, width)
    rho = np.sqrt(np.maximum(coherence(pooled) - 1 / snapshots, 0))
    unbiased = (1 + (size - 2) * rho) / (1 + (size - 1) * rho) * snapshots / max(snapshots - size + 1, 1)
    logs = np.log(unbiased[:, None] / np.einsum("kii->ki", np.linalg.inv(pooled)).real)
    gains = np.median(logs - logs.mean(axis=1, keepdims=True), axis=0)
    runs = sliding_window_view(np.pad((logs - gains).mean(axis=1), _FLOOR_MEDIAN // 2, "edge"), _FLOOR_MEDIAN)
    level = np.interp(np.arange(bins), width * (np.arange(len(runs)) + 0.5) - 0.5, np.sort(runs)[:, _FLOOR_MEDIAN // 2])
    return np.exp(level + 0.5 / snapshots), np.exp(gains)


def unevenness(quiet: np.ndarray, bins: int) -> np.ndarray:
    """Each channel's noise less the mean, over the geometric mean, from the covariances of bins of noise alone."""
    power = np.einsum("kii->ki", quiet).real
    if len(power) < bins / 4 or not np.all(power > 0):
        return np.zeros(power.shape[1])
    logs = np.log(power)
    levels = np.exp(np.median(logs - logs.mean(axis=1, keepdims=True), axis=0))
    return levels - levels.mean()


def coherent_bins(covariance: np.ndarray, slices: int) -> np.ndarray:
    """Which bins are coherent over the whole time, alone or pooled with their neighbours, with a margin: (N,)."""
    bins, size, _ = covariance.shape
    left, width = covariance / np.einsum("kii->k", covariance).real[:, None, None], 1
    counts, near = np.ones(bins), np.zeros(bins, bool)
    while True:
        limit = chance_coherence(size, independent(slices, np.maximum(counts, 1)), FALSE_ALARMS / 3 / bins)
        found = (coherence(left) > limit) & (counts > 0)
        near |= _widened(np.repeat(found, width), max(_MARGIN, width))
        if len(left) < _STEP:
            return near
        left[found], counts[found] = 0, 0
        left = left.reshape(-1, _STEP, size, size).sum(axis=1)
        counts, width = counts.reshape(-1, _STEP).sum(axis=1), width * _STEP


def _widened(marks: np.ndarray, margin: int) -> np.ndarray:
    total = np.cumsum(np.concatenate([np.zeros(margin + 1, int), marks, np.zeros(margin, int)]))
    return total[2 * margin + 1 :] > total[: len(marks)]


def bursts(spectrogram: Spectrogram, channels: int, least: np.ndarray, known: list[Box]) -> Iterator[tuple[Box, Box]]:
    """Outside the known boxes, each place whose power stands out in time: its strongest cell, and a box around it.

    `least` is the power in each bin under which nothing can be seen.
    """
    free = np.ones(spectrogram.power.shape, np.float32)
    for box in known:
        free[box.begin : box.end, box.low // GROUP : -(-box.high // GROUP)] = 0
    ratio = spectrogram.power + (channels * least.reshape(-1, GROUP).sum(axis=1)).astype(np.float32)
    ratio *= free
    ratio *= (free.sum(axis=0) / np.maximum(ratio.sum(axis=0), 1e-30)).astype(np.float32)
    ratio -= free  # now the excess over the mean, and nothing where a signal is known
    marks, chance = None, FALSE_ALARMS / 4 / ratio.size
    for slices, groups, excess in _pyramid(ratio):
        if (found := excess > _chance_excess(channels, slices, GROUP * groups, chance)).any():
            marks = np.zeros(ratio.shape, bool) if marks is None else marks
            rows, columns = found.shape
            # A large box adds nothing to the smaller one within it that made it stand out.
            view = marks[: rows * slices].reshape(rows, slices, columns, groups)
            for row, column in zip(*np.nonzero(found), strict=True) if slices * groups > 1 else ():
                found[row, column] = not view[row, :, column].any()
            view |= found[:, None, :, None]
    if marks is None:
        return
    from scipy.ndimage import find_objects, label

    labels = label(marks & (free > 0), np.ones((3, 3)))[0]
    for number, (rows, columns) in enumerate(find_objects(labels), 1):
        inside = np.where(labels[rows, columns] == number, ratio[rows, columns], -np.inf)
        row, column = map(int, np.add(np.unravel_index(inside.argmax(), inside.shape), (rows.start, columns.start)))
        box = Box(rows.start, rows.stop, GROUP * columns.start, GROUP * columns.stop)
        around = box.grown(box.slices + _MARGIN, box.bins + _MARGIN).shared(spectrogram.whole)
        yield Box(row, row + 1, GROUP * column, GROUP * (column + 1)), around


def _pyramid(values: np.ndarray) -> Iterator[tuple[int, int, np.ndarray]]:
    """The sums over boxes of every size: so many rows, so many columns, and the sums."""
    groups = 1
    while True:
        sums, slices = values, 1
        while len(sums) >= _STEP:
            yield slices, groups, sums
            sums, slices = (
                sums[: len(sums) // _STEP * _STEP].reshape(-1, _STEP, sums.shape[1]).sum(axis=1),
                slices * _STEP,
            )
        if values.shape[1] < _STEP:
            return
        values, groups = (
            (values.reshape(-1, _STEP) @ np.ones(_STEP, np.float32)).reshape(len(values), -1),
            groups * _STEP,
        )


@lru_cache(maxsize=512)
def _chance_excess(channels: int, slices: int, bins: int, chance: float) -> float:
    """The excess power, summed over a box's groups, that noise exceeds less often than this.

    By Chernoff's bound, P(Σ λ |z|² > x) ≤ exp(−θx) / Π(1 − θλ) for any θ. The λ are the eigenvalues of the cells'
    correlation, which are near its spectrum.
    """

    def spectrum(count: int, correlation: tuple[float, ...]) -> np.ndarray:
        points = min(count, 16)
        angles = np.pi * (np.arange(points) + 0.5) / points
        lags = np.arange(1, len(correlation) + 1)
        return 1 + 2 * np.cos(np.outer(angles, lags)) @ (np.maximum(1 - lags / count, 0) * correlation)

    values = np.outer(spectrum(slices, SLICE_CORRELATION), spectrum(bins, BIN_CORRELATION)).ravel()
    theta, terms = np.geomspace(1e-3, 0.99, 60) / values.max(), channels * slices * bins
    bound = (-terms * np.log1p(-np.outer(theta, values)).mean(axis=1) - np.log(chance)) / theta
    return float(max(bound.min() / terms - 1, FAINTEST) * slices * bins / GROUP)
