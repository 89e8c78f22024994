"""Sample covariances in one pass over the samples, summed in double precision."""

import numpy as np
from numba import types

from doakit.kernels.colour import CHANNELS, noise_correlations
from doakit.kernels.compile import helper, kernel
from doakit.kernels.lanes import WIDTH, abs2, conj, imag, larger, real, total, totals, where, zeros
from doakit.kernels.tables import Table, load_samples, prefetch, table

SILENT = 1e-7  # a channel with less than this share of the strongest one's power carries nothing
FAINT, BELOW_NOISE = 0.02, 0.25  # nor does one under these shares of the others' power and of their noise
CLIPPED = 0.01  # share of a channel's I and Q values that must sit on a rail

_BLOCK = 32  # vectors per channel that are unpacked at a time, to stay in the nearest cache
_WATCHED = 32  # one block in so many is screened for clipping


@helper
def _add_products(block: Table, channels: int, vectors: int, tiles: Table) -> None:
    """Add the block's lower triangle of X Xᴴ to `tiles`, two rows by two columns each, so that loads are reused."""
    nothing = zeros(True) * 1j
    for i in range(0, channels, 2):
        paired = i + 1 < channels
        for j in range(0, i, 2):
            s00 = s01 = s10 = s11 = nothing
            if paired:
                for v in range(vectors):
                    a0, a1, b0, b1 = block[i, v], block[i + 1, v], conj(block[j, v]), conj(block[j + 1, v])
                    s00, s01, s10, s11 = s00 + a0 * b0, s01 + a0 * b1, s10 + a1 * b0, s11 + a1 * b1
            else:
                for v in range(vectors):
                    s00, s01 = s00 + block[i, v] * conj(block[j, v]), s01 + block[i, v] * conj(block[j + 1, v])
            tiles[i >> 1, j >> 1] += totals(s00, s01, s10, s11)
        p0 = p1 = zeros(True)
        s10 = nothing
        for v in range(vectors):
            a0, a1 = block[i, v], block[i + paired, v]
            p0, p1, s10 = p0 + abs2(a0), p1 + abs2(a1), s10 + a1 * conj(a0)
        tiles[i >> 1, i >> 1] += totals(nothing + p0, nothing, s10, nothing + p1)


@helper
def _repeats_its_peak(block: Table, channel: int, vectors: int, scratch: Table) -> bool:
    peak = count = zeros(True)
    for v in range(vectors):
        peak = larger(peak, larger(abs(real(block[channel, v])), abs(imag(block[channel, v]))))
    scratch[0] = peak
    rail = 0.0
    for lane in range(WIDTH):
        rail = max(rail, scratch[0, 0, lane])
    for v in range(vectors):
        count += where(abs(real(block[channel, v])) >= rail, 1, 0) + where(abs(imag(block[channel, v])) >= rail, 1, 0)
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


def looked_at(samples: int) -> int:
    """How many of a frame's samples are screened for coloured noise: a small part of the covariance's work."""
    return 0 if samples < 2 * WIDTH else min(max(samples // 8, 64), 2048, samples - 1) // WIDTH * WIDTH


def covariances(stack: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """X Xᴴ / N of a (frames, channels, samples) stack, and three figures for each frame, (3, frames).

    They are whether it deserves a closer look, and the `noise_correlations`. It does if it is not finite or is purely
    real, or if a channel is silent or may be clipped.
    """
    return _compiled(stack, looked_at(stack.shape[2]))


def _covariances(stack: np.ndarray, screened: int) -> tuple[np.ndarray, np.ndarray]:
    frames, channels, samples = stack.shape
    means, figures = np.empty((frames, channels, channels), np.complex128), np.zeros((3, frames))
    factor = table(zeros(None) * 1j, CHANNELS + 1, CHANNELS)
    block = table(zeros(True) * 1j, channels, _BLOCK + 1)  # the odd length keeps rows in different cache sets
    pairs = (channels + 1) // 2
    tiles, scratch = table(zeros(True), pairs, pairs), table(zeros(True), 1, 1)
    for frame in range(frames):
        suspect = False
        for tile in range(pairs * pairs):
            tiles[tile] = 0.0
        for first in range(0, samples, _BLOCK * WIDTH):
            length = min(samples - first, _BLOCK * WIDTH)
            whole, rest = length // WIDTH, length % WIDTH
            vectors = whole + (rest > 0)
            for channel in range(channels):
                for v in range(whole):
                    block[channel, v] = load_samples(stack, frame, channel, first + v * WIDTH)
                    if first + length < samples:
                        prefetch(stack, frame, channel, first + length + v * WIDTH)
                if rest:
                    block[channel, whole] = 0.0
                    for lane in range(rest):
                        block[channel, whole, lane] = np.complex128(stack[frame, channel, first + length - rest + lane])
            for channel in range(0 if suspect or first % (_WATCHED * _BLOCK * WIDTH) else channels):
                suspect |= _repeats_its_peak(block, channel, vectors, scratch)
            _add_products(block, channels, vectors, tiles)

        imaginary, share = 0.0, 1.0 / samples
        for i in range(channels):
            for j in range(i + 1):
                lane = 4 * (i & 1) + 2 * (j & 1)
                entry = complex(tiles[i >> 1, j >> 1, lane] * share, tiles[i >> 1, j >> 1, lane + 1] * share)
                means[frame, j, i], means[frame, i, j] = entry.conjugate(), entry
                imaginary += abs(entry.imag) + 0.0 * entry.real  # NaN if the real part has overflowed
        if screened:
            figures[1, frame], figures[2, frame] = noise_correlations(stack, means, frame, screened, factor)
        figures[0, frame] = suspect or not 0 < imaginary < np.inf or _has_dead_channel(means, frame)
    return means, figures


# Naming the signatures lets one compilation serve every memory layout.
_compiled = kernel(
    _covariances,
    [
        (types.Array(sample, 3, "A", readonly=True, aligned=False), types.intp)
        for sample in (types.complex64, types.complex128)
    ],
)
