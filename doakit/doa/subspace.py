"""Eigenvalues and eigenvectors of covariances, and which of them stand above the noise."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from doakit.kernels.eigen import eigen, floored
from doakit.kernels.weights import weigh
from doakit.observation import Observation

FEW = 8  # more snapshots than this are never `too_few`

_LAPACK_FROM = 120  # elements from which LAPACK's blocked routines are faster than the kernel
_FALSE_ALARM = 3.0  # standard deviations, for about one false signal in a thousand frames


class Eigensystem(NamedTuple):
    """A stack of covariances, decomposed.

    Attributes:
        covariance: (frames, M, M).
        values: All eigenvalues, descending: (frames, M).
        vectors: The leading eigenvectors as rows: (frames, count, M).
        virtual: Whether the elements are those of an equally spaced line made from the array.
        observations: What the covariances came from.
    """

    covariance: np.ndarray
    values: np.ndarray
    vectors: np.ndarray
    snapshots: int
    virtual: bool = False
    observations: Sequence[Observation] = ()


def decompose(covariance: np.ndarray, count: int, rank: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """The `values` and `vectors` of an Eigensystem. Only the lower triangles are read.

    A large matrix that is known to have a low `rank` is first reduced to its range, which a random projection gives.
    """
    frames, size, _ = covariance.shape
    if size < _LAPACK_FROM * (2 if frames > 4 else 1):
        return eigen(covariance, min(count, size), True if frames > 1 else None)
    if frames == 1 and count <= rank < size // 4:
        basis = np.linalg.qr(covariance[0] @ np.random.default_rng(0).standard_normal((size, rank + 8)))[0]
        values, vectors = decompose((basis.conj().T @ covariance[0] @ basis)[None], count)
        return np.pad(values, ((0, 0), (0, size - rank - 8)), "edge"), vectors @ basis.T
    values, vectors = map(np.array, zip(*(_by_lapack(r, min(count, size)) for r in covariance), strict=True))
    return floored(values), vectors


def _by_lapack(covariance: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """As `eigh`, but only the wanted eigenvectors are computed, which is most of its work."""
    from scipy.linalg import eigh_tridiagonal, lapack

    size, scale = len(covariance), np.trace(covariance).real or 1.0
    reflectors, diagonal, below, tau, _ = lapack.zhetrd(covariance / scale, lower=1, lwork=32 * size)
    if 4 * count < size:
        values = lapack.dsterf(diagonal, below)[0]
        columns = eigh_tridiagonal(diagonal, below, select="i", select_range=(size - count, size - 1))[1]
    else:
        values, columns = eigh_tridiagonal(diagonal, below)
    columns = columns[:, : -count - 1 : -1].astype(complex)
    columns[1:] = lapack.zunmqr("L", "N", reflectors[1:, :-1], tau, columns[1:], lwork=64 * size)[0]
    return values[::-1] * scale, columns.T.copy()


def too_few(size: int, snapshots: int) -> bool:
    """Whether there are so few snapshots that the signals may fill all of their eigenvalues."""
    return snapshots <= max(2, min(size // 2, FEW))


def rank_of(values: np.ndarray, snapshots: int) -> int:
    """How many of one frame's eigenvalues, (1, M), stand above white noise."""
    return weigh(values, 0, thresholds(values.shape[1], snapshots), float(snapshots), 0.0, 0, np.empty(0))[0]


@lru_cache(maxsize=256)
def thresholds(size: int, snapshots: int) -> np.ndarray:
    """Factors by which eigenvalue k must exceed the sum of those after it to be a signal; empty for one snapshot.

    The largest eigenvalue of white noise follows Tracy and Widom's law and the sum of the others a gamma law.
    Matching a gamma law to the first gives an F ratio, whose quantile is Paulson's.
    """
    taken = np.arange(min(size, snapshots) - 1)
    rows, columns = size - taken, snapshots - taken
    edge = np.sqrt(rows) + np.sqrt(columns)
    scale = edge * (rows**-0.5 + columns**-0.5) ** (1 / 3)
    mean, variance = edge**2 - 1.771 * scale, 0.813 * scale**2
    rest = np.maximum(rows * columns - mean, 1.5)
    a, b, z2 = variance / mean**2 / 9, 1 / (9 * rest), _FALSE_ALARM**2
    leading, middle = (1 - b) ** 2 - z2 * b, (1 - a) * (1 - b)
    root = (middle + np.sqrt(middle**2 - leading * ((1 - a) ** 2 - z2 * a))) / leading
    return root**3 * mean / rest
