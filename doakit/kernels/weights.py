"""What the eigenvalues say about the noise, and how far each eigenvector can be trusted."""

import numpy as np

from doakit.kernels.compile import kernel


@kernel
def weigh(
    values: np.ndarray,
    frame: int,
    thresholds: np.ndarray,
    snapshots: float,
    error: float,
    most: int,
    weights: np.ndarray,
) -> tuple[int, float]:
    """The number of eigenvalues that stand above the noise, and the noise power if at most `most` are signals.

    Eigenvalue k stands out if it exceeds thresholds[k] times the sum of those after it. `weights` is filled with the
    reciprocal of each eigenvector's variance off the signal subspace, λ σ² / (N (λ − σ²)²) + error.
    """
    rank, rest = len(thresholds), values[frame, len(thresholds)]
    while rank and not values[frame, rank - 1] > thresholds[rank - 1] * rest:
        rank -= 1
        rest += values[frame, rank]
    signals = min(rank, most)
    for k in range(signals, rank):
        rest += values[frame, k]
    noise = rest * snapshots / ((values.shape[1] - signals) * (snapshots - signals))
    for k in range(len(weights)):
        ratio = values[frame, k] / noise
        weights[k] = 1.0 / (max(ratio, 1.0) / (snapshots * max(ratio - 1.0, 1e-3) ** 2) + error + 1e-12)
    return rank, noise
