"""Telling a receiver's DC spike from a carrier at 0 Hz: only the carrier has the phases of a wave."""

from functools import lru_cache

import numpy as np

from doakit.array import Array
from doakit.notices import Notice

LEFT_OUT = Notice("dc-spike", "A DC spike at the centre frequency was left out. Its phases fit no direction.")
SUSPECTED = Notice(
    "dc-spike",
    "The only signal is constant and fits no single direction. If it is the receiver's DC spike, the bearings mean "
    "nothing.",
)

_BLOCKS = 32  # whose means show how far the mean of them all can be trusted
_STRONG = 10.0  # eigenvalue over the noise's, from which a direction belongs to a signal near 0 Hz
_CHANCE = 16.0  # times its variance that a mean of noise exceeds once in 10⁵ times
_ARRAY_ERROR = 0.03  # share of a wave's power that errors of 10° r.m.s. put into other directions
_MOST_DIRECTIONS = 20_000


def spike(samples: np.ndarray, array: Array, elevation: bool) -> np.ndarray | None:
    """The mean of (M, N) samples, if it is beyond chance and belongs neither to a signal near 0 Hz nor to a wave."""
    channels, length = samples.shape
    blocks = min(_BLOCKS, length)
    if blocks < 4:
        return None
    edges = np.arange(blocks + 1) * length // blocks
    means = np.add.reduceat(samples, edges[:-1], axis=1).astype(complex) / np.diff(edges)
    mean = means @ np.diff(edges) / length
    power, scatter = np.vdot(mean, mean).real, means - mean[:, None]
    if not 0 < power < np.inf:
        return None
    values, vectors = np.linalg.eigh(scatter @ scatter.conj().T / (blocks * (blocks - 1)))
    values = np.maximum(values, 1e-12 * power)
    quiet = values <= _STRONG * values[-min(channels, blocks - 1) :][(min(channels, blocks - 1) - 1) // 3]
    unexplained = np.sum(np.abs(mean.conj() @ vectors[:, quiet]) ** 2)
    if unexplained < max(_CHANCE * values[quiet].max() + 2 * values[quiet].sum(), _ARRAY_ERROR * power):
        return None
    return None if is_wave(mean, array, elevation, values, vectors) else mean


def is_wave(
    vector: np.ndarray, array: Array, elevation: bool, variances: np.ndarray | float = 0, axes: np.ndarray | None = None
) -> bool:
    """Whether one direction explains a vector, which has errors of these variances along these axes."""
    size = len(vector)
    allowed = _ARRAY_ERROR * np.vdot(vector, vector).real + 3 * size * variances
    whitening = (np.eye(size) if axes is None else axes.conj().T) / np.sqrt(np.broadcast_to(allowed, size))[:, None]
    seen, waves = whitening @ vector, whitening @ _waves(array, elevation)
    explained = np.abs(seen.conj() @ waves) ** 2 / (np.vecdot(waves.T, waves.T).real + 1e-300)
    return bool(np.vdot(seen, seen).real - explained.max() < 1)


@lru_cache(maxsize=8)
def _waves(array: Array, elevation: bool) -> np.ndarray:
    """Steering vectors so close together that the nearest is within a few degrees of phase."""
    count = min(int(200 * array.aperture) + 90, _MOST_DIRECTIONS)
    rings = max(1, min(count // 2, _MOST_DIRECTIONS // count)) if elevation else 0
    azimuth, up = np.meshgrid(np.arange(count) * 360 / count, np.linspace(-90, 90, rings) if rings > 1 else 0.0)
    return array.steering(azimuth.ravel(), up.ravel())
