"""How many independent snapshots some samples are worth. Filtered noise has fewer than it has samples."""

import math

import numpy as np

from doakit.kernels.covariance import looked_at

_SIGNIFICANT = 7.0  # N |ρ|² that white noise exceeds once in a thousand frames
_MILD = 0.3  # |ρ(1)| up to which only the edges of the band roll off, and an ideal low-pass gives N / (1 + |ρ(1)|)
_LONGEST = 4096  # samples that are measured
_MOST_CHANNELS = 32
_WINDOW = 4  # lags are added up to this many correlation times, past which they hold only their own scatter


def is_white(near: np.ndarray | float, far: np.ndarray | float, samples: int) -> np.ndarray | bool:
    """From the covariance kernel's |ρ|² at a short and a long lag, for one frame or for many."""
    length = looked_at(samples)
    return (near * length < _SIGNIFICANT) & (far * length < _SIGNIFICANT)


def independent_snapshots(x: np.ndarray, r: np.ndarray, near: float, far: float) -> float:
    """For the noise in x, which is measured where the signals are not: along the weakest eigenvectors."""
    samples = x.shape[1]
    if near < _MILD**2 and far * looked_at(samples) < _SIGNIFICANT:
        return samples / (1 + math.sqrt(near))
    size = min(len(x), _MOST_CHANNELS, samples // 2)
    weakest = np.linalg.eigh(r[:size, :size])[1][:, : max(1, size // 3)]
    return max(1.0, samples / correlation_time(weakest.conj().T @ x[:size, :_LONGEST]))


def correlation_time(series: np.ndarray) -> float:
    """Σ |ρ(τ)|² over all lags, for rows that share one spectrum: the samples that make one independent snapshot.

    A sample covariance of N samples varies as one of N / Σ |ρ|² independent ones does (M. S. Bartlett, "On the
    theoretical specification and sampling properties of autocorrelated time-series", 1946). The sum is raised by its
    own standard error, since too many snapshots would make sources out of noise.
    """
    rows, length = series.shape
    spectrum = np.abs(np.fft.fft(series, 2 * length)) ** 2
    correlation = np.fft.ifft(spectrum.sum(axis=0))[:length]
    sums = 2 * np.cumsum(np.abs(correlation / (correlation[0].real + 1e-300)) ** 2) - 1
    past = np.arange(length) >= _WINDOW * sums
    time = max(float(sums[past.argmax() if past.any() else -1]), 1.0)
    return time * (1 + math.sqrt((time - 1) / (rows * length)))
