"""Sample covariances in one pass over the samples."""

from functools import lru_cache

import numpy as np

from doakit.kernels.colour import CHANNELS, noise_correlations
from doakit.kernels.compile import helper, kernel
from doakit.kernels.lanes import WIDTH, imag, larger, real, total, where, zeros
from doakit.kernels.tables import Table, load_samples, row_products, table

SILENT = 1e-7  # a channel with less than this share of the strongest one's power carries nothing
FAINT, BELOW_NOISE = 0.02, 0.25  # nor does one under these shares of the others' power and of their noise
CLIPPED = 0.01  # share of a channel's I and Q values that must sit on a rail

_BLOCK_BYTES = 2**14  # of all channels at a time, to stay in the nearest cache
_SHORTEST, _LONGEST = 64, 512  # samples in a block. In single precision the longest gives a lane 64 to sum.
_WATCHED, _WATCHED_EVERY = 256, 8192  # samples that are screened for clipping


@helper
def _add_products(rows: np.ndarray, at: int, first: int, count: int, sums: np.ndarray, frame: int) -> None:
    """Add the lower triangle of X Xᴴ to sums[frame], for X = rows[at, :, first : first + count]."""
    whole = count - count % (64 // rows.itemsize)
    for i in range(rows.shape[1]):
        for j in range(0, i + 1, 2):
            k = min(j + 1, i)
            one, other = row_products(rows, at, i, j, k, first, whole)
            for n in range(first + whole, first + count):
                one += rows[at, i, n] * np.complex128(rows[at, j, n]).conjugate()
                other += rows[at, i, n] * np.complex128(rows[at, k, n]).conjugate()
            sums[frame, i, j] += one
            sums[frame, i, k] += other * (k > j)


@helper
def _copy(stack: np.ndarray, frame: int, first: int, count: int, rows: np.ndarray) -> None:
    """Samples of any layout as contiguous rows. Unsigned indices spare the test for negative ones."""
    for channel in range(stack.shape[1]):
        source, target = stack[frame, channel, first:], rows[0, channel]
        for n in range(np.uintp(count)):
            target[n] = source[n]


@helper
def _repeats_its_peak(stack: np.ndarray, frame: int, channel: int, first: int, scratch: Table) -> bool:
    vectors = min(_WATCHED, stack.shape[2] - first) // WIDTH
    peak = count = zeros(True)
    for v in range(vectors):
        samples = load_samples(stack, frame, channel, first + v * WIDTH)
        scratch[v, 0], scratch[v, 1] = abs(real(samples)), abs(imag(samples))
        peak = larger(peak, larger(scratch[v, 0], scratch[v, 1]))
    scratch[vectors, 0], rail = peak, 0.0
    for lane in range(WIDTH):
        rail = max(rail, scratch[vectors, 0, lane])
    for entry in range(2 * vectors):
        count += where(scratch[entry] >= rail, 1, 0)
    return total(count) >= max(3.0, CLIPPED * vectors * WIDTH)


@helper
def _has_dead_channel(means: np.ndarray, frame: int) -> bool:
    """Whether a channel may be silent. What the strongest leaves unexplained of another is at least the noise."""
    weakest, strongest, loudest = np.inf, 0.0, 0
    for i in range(means.shape[1]):
        weakest = min(weakest, means[frame, i, i].real)
        if means[frame, i, i].real > strongest:
            strongest, loudest = means[frame, i, i].real, i
    if weakest > FAINT * strongest:
        return False
    noise = strongest
    for i in range(means.shape[1]):
        power, shared = means[frame, i, i].real, means[frame, i, loudest]
        if i != loudest and power > FAINT * strongest:
            noise = min(noise, power - (shared.real**2 + shared.imag**2) / strongest)
    return weakest <= max(SILENT * strongest, BELOW_NOISE * noise)


@lru_cache(maxsize=64)
def looked_at(samples: int) -> int:
    """How many of a frame's samples are screened for coloured noise: a small part of the covariance's work."""
    return 0 if samples < 2 * WIDTH else min(max(samples // 8, 64), 2048, samples - 1) // WIDTH * WIDTH


def covariances(stack: np.ndarray, single: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """X Xᴴ / N of a (frames, channels, samples) stack, and three figures for each frame, (3, frames).

    They are whether it deserves a closer look, and the `noise_correlations`. It does if it is not finite or is purely
    real, or if a channel is silent or may be clipped. Sums are in double precision. With `single`, those over short
    blocks of complex64 are not.
    """
    return _BY_SIZE[stack.itemsize](stack, looked_at(stack.shape[2]), single)


def _covariances(stack: np.ndarray, screened: int, single: bool) -> tuple[np.ndarray, np.ndarray]:
    frames, channels, samples = stack.shape
    means, figures = np.zeros((frames, channels, channels), np.complex128), np.zeros((3, frames))
    in_place = stack.strides[2] == stack.itemsize and (single or stack.itemsize == 16)
    size = min(max(_BLOCK_BYTES // (channels * (stack.itemsize if in_place else 16)), 2 * _SHORTEST), _LONGEST)
    size -= size % _SHORTEST
    copied = np.empty((1, channels, 0 if in_place else size + WIDTH), np.complex128)  # rows in different cache sets
    gathered = np.empty((1, channels, size + WIDTH if single and not in_place else 0), stack.dtype)
    factor, scratch = table(zeros(None) * 1j, CHANNELS + 1, CHANNELS), table(zeros(True), _WATCHED // WIDTH + 1, 2)
    for frame in range(frames):
        suspect = False
        for first in range(0, samples, size):
            count = min(size, samples - first)
            if in_place:
                _add_products(stack, frame, first, count, means, frame)
            elif single:
                _copy(stack, frame, first, count, gathered)
                _add_products(gathered, 0, 0, count, means, frame)
            else:
                _copy(stack, frame, first, count, copied)
                _add_products(copied, 0, 0, count, means, frame)
            for channel in range(channels if first % _WATCHED_EVERY < size and not suspect else 0):
                suspect |= _repeats_its_peak(stack, frame, channel, first, scratch)

        imaginary, share = 0.0, 1.0 / samples
        for i in range(channels):
            for j in range(i + 1):
                entry = complex(means[frame, i, j].real * share, means[frame, i, j].imag * share * (j < i))
                means[frame, j, i], means[frame, i, j] = entry.conjugate(), entry
                imaginary += abs(entry.imag) + 0.0 * entry.real  # NaN if the real part has overflowed
        if screened:
            figures[1, frame], figures[2, frame] = noise_correlations(stack, means, frame, screened, factor)
        figures[0, frame] = suspect or not 0 < imaginary < np.inf or _has_dead_channel(means, frame)
    return means, figures


def _by_numpy(stack: np.ndarray, screened: int, single: bool) -> tuple[np.ndarray, np.ndarray]:
    """The same with no screening of the samples, so that every frame gets the closer look."""
    wide, figures = stack.astype(complex), np.zeros((3, len(stack)))
    means, figures[0] = wide @ wide.conj().swapaxes(1, 2) / stack.shape[2], 1.0
    factor = table(zeros(None) * 1j, CHANNELS + 1, CHANNELS)
    for frame in range(len(stack) if screened else 0):
        figures[1:, frame] = noise_correlations(stack, means, frame, screened, factor)
    return means, figures


# Naming the signatures lets one compilation serve every memory layout.
_BY_SIZE = {
    size: kernel(_covariances, [f"(Array({kind}, 3, 'A', readonly=True, aligned=False), intp, boolean)"], _by_numpy)
    for size, kind in ((8, "complex64"), (16, "complex128"))
}
