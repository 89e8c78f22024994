"""Telling a receiver's DC spike from a carrier at 0 Hz: only the carrier has the phases of a wave."""

from functools import lru_cache

import numpy as np

from doakit.array import Array
from doakit.notices import Notice

LEFT_OUT = Notice("dc-spike", "A DC spike at the centre frequency was left out. It does not come from any direction.")
SUSPECTED = Notice(
    "dc-spike",
    "The only signal is constant and fits no single direction. If it is the receiver's DC spike, the bearings mean "
    "nothing.",
)
UNTOLD = Notice(
    "dc-spike",
    "A constant at the centre frequency is taken for a carrier, though so few elements cannot tell it from a DC spike. "
    "Tune a little to one side.",
)
FEW = 3  # elements, with which a spike often fits some direction

_BLOCKS = 32  # whose means show how far the mean of them all can be trusted
_STRONG = 10.0  # eigenvalue over the noise's, from which a direction belongs to a signal near 0 Hz
_CHANCE = 16.0  # times its variance that a mean of noise exceeds once in 10⁵ times
_ARRAY_ERROR = 0.03  # share of a wave's power that errors of 10° r.m.s. put into other directions
_MOST_DIRECTIONS = 20_000


def constant(samples: np.ndarray, array: Array, elevation: bool) -> tuple[np.ndarray | None, bool]:
    """The mean of (M, N) samples, if it is beyond chance and no part of a signal near 0 Hz. Is it a wave?"""
    channels, length = samples.shape
    blocks = min(_BLOCKS, length)
    if blocks < 4:
        return None, False
    edges = np.arange(blocks + 1) * length // blocks
    means = np.add.reduceat(samples, edges[:-1], axis=1).astype(complex) / np.diff(edges)
    mean = means @ np.diff(edges) / length
    power, scatter = np.vdot(mean, mean).real, means - mean[:, None]
    if not 0 < power < np.inf:
        return None, False
    values, vectors = np.linalg.eigh(scatter @ scatter.conj().T / (blocks * (blocks - 1)))
    values = np.maximum(values, 1e-12 * power)
    quiet = values <= _STRONG * values[-min(channels, blocks - 1) :][(min(channels, blocks - 1) - 1) // 3]
    unexplained = np.sum(np.abs(mean.conj() @ vectors[:, quiet]) ** 2)
    if unexplained < max(_CHANCE * values[quiet].max() + 2 * values[quiet].sum(), _ARRAY_ERROR * power):
        return None, False
    return mean, is_wave(mean, array, elevation, values, vectors)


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
