"""Sparse recovery. It uses only what `doakit.doa.register` offers to anyone, so it also serves as an example."""

import numpy as np

from doakit.doa.result import Spectrum
from doakit.observation import Observation

_POINTS_PER_LOBE = 8
_LEAST_NOISE = 1e-6  # of the mean power: keeps the model's covariance invertible on noiseless data
_ZOOMS = 12  # each narrows the bracket of a direction by half


def sparse_bayesian_learning(
    observation: Observation, sources: int, search: tuple[float, float], iterations: int = 500, settled: float = 1e-3
) -> tuple[np.ndarray, Spectrum]:
    """Sparse Bayesian learning: the powers γ on a grid that make the snapshots likeliest under Σ = A diag(γ) Aᴴ + σ² I.

        γᵢ ← γᵢ (aᵢᴴ Σ⁻¹ R Σ⁻¹ aᵢ / aᵢᴴ Σ⁻¹ aᵢ)^½

    Most powers go to zero. σ² is what the K highest peaks leave of R. P. Gerstoft, C. F. Mecklenbräuker, A. Xenaki and
    S. Nannuru, "Multisnapshot sparse Bayesian learning for DOA", IEEE Signal Processing Letters 23(10), 2016.

    Args:
        iterations: The most updates of γ.
        settled: The relative change of γ at which they stop.
    """
    array, (low, high) = observation.array, search
    r = observation.covariance / observation.covariance.diagonal().real.mean()
    size, round_trip = len(r), high - low >= 360
    points = max(int(_POINTS_PER_LOBE * array.aperture * np.radians(high - low)), 90)
    grid, step = np.linspace(low, high, points, endpoint=not round_trip, retstep=True)
    a = array.steering(grid)
    powers, noise = _quadratic(a, r) / size**2, 0.1
    for _ in range(iterations):
        whitened = np.linalg.solve((a * powers) @ a.conj().T + noise * np.eye(size), a)
        gain = np.maximum(np.sum(a.conj() * whitened, axis=0).real, 1e-300)
        before, powers = powers, powers * np.sqrt(np.maximum(_quadratic(whitened, r), 0) / gain)
        peaks = _highest_peaks(powers, sources, round_trip)
        basis = np.linalg.qr(a[:, peaks])[0]
        noise = max((size - _quadratic(basis, r).sum()) / (size - len(peaks)), _LEAST_NOISE)
        if np.abs(powers - before).sum() < settled * before.sum():
            break
    azimuth = _off_grid(observation, grid[peaks], float(step))
    azimuth = azimuth if round_trip else azimuth.clip(low, high)
    grid[peaks] = azimuth  # so that the peaks are drawn where they were found
    return azimuth, Spectrum(np.sort(grid), 10 * np.log10(np.maximum(powers / powers.max(), 1e-6))[grid.argsort()])


def _off_grid(observation: Observation, azimuth: np.ndarray, step: float) -> np.ndarray:
    """Move each direction in turn, within a shrinking bracket, to where it explains most of what the others leave.

    That is the greatest bᴴ R b / bᴴ b, with b the part of a outside the span of the other steering vectors.
    I. Ziskind and M. Wax, "Maximum likelihood localization of multiple sources by alternating projection",
    IEEE Transactions on Acoustics, Speech, and Signal Processing 36(10), 1988.
    """
    array, azimuth = observation.array, azimuth.copy()
    for reach in 2 * step * 0.5 ** np.arange(_ZOOMS):
        for k in range(len(azimuth)):
            trials = azimuth[k] + np.linspace(-reach, reach, 17)
            a, others = array.steering(trials), np.linalg.qr(array.steering(np.delete(azimuth, k)))[0]
            b = a - others @ (others.conj().T @ a)
            explained = _quadratic(b, observation.covariance) / (np.linalg.norm(b, axis=0) ** 2 + 1e-9)
            azimuth[k] = trials[explained.argmax()]
    return azimuth


def _quadratic(columns: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return np.sum(columns.conj() * (matrix @ columns), axis=0).real


def _highest_peaks(powers: np.ndarray, count: int, round_trip: bool) -> np.ndarray:
    """Ranked by their power together with their neighbours', which share that of a source between two points."""
    padded = np.pad(powers, 1, "wrap" if round_trip else "constant")
    peaks = np.flatnonzero((powers >= padded[:-2]) & (powers > padded[2:]))
    return peaks[np.argsort(-(padded[:-2] + powers + padded[2:])[peaks])[:count]]
