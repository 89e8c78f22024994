"""Coarray MUSIC: more independent sources than a sparse line has elements."""

import numpy as np

from doakit.doa.assessment import UNCORRELATED
from doakit.doa.counting import Count
from doakit.doa.methods.base import Found, Method
from doakit.doa.methods.spectral import music_spectrum
from doakit.doa.search import Search
from doakit.doa.subspace import Eigensystem, decompose
from doakit.errors import InputError
from doakit.kernels.assess import FOUND, MISFIT


def coarray_length(search: Search) -> int:
    """How many lags from zero on, with no hole, the pairs of elements cover."""
    if search.lags is None:
        return 0
    return int(
        np.argmin(np.bincount(np.abs(search.lags[:, None] - search.lags).ravel(), minlength=search.lags.max() + 2))
    )


def coarray_music(search: Search, data: Eigensystem, sources: int) -> Found:
    """MUSIC on the Toeplitz matrix T[i, j] = r(i − j), with r(l) the mean of R over the pairs that are l steps apart.

    P. Pal and P. P. Vaidyanathan, "Nested arrays: a novel approach to array processing with enhanced degrees of
    freedom", IEEE Trans. SP 58(8), 2010.
    """
    assert search.lags is not None
    lags = np.arange(coarray_length(search))
    pairs = (search.lags[:, None] - search.lags).reshape(-1, 1) == lags
    means = data.covariance.reshape(len(data.covariance), -1) @ (pairs / pairs.sum(axis=0)) / data.values[:, :1]
    toeplitz = np.hstack([means[:, :0:-1].conj(), means])[:, lags[:, None] - lags + lags[-1]]
    # The matrix may be indefinite. Adding to its diagonal keeps the eigenvectors and their order.
    shifted = toeplitz + 2 * np.abs(means).sum(axis=1)[:, None, None] * np.eye(len(lags))
    spectrum = music_spectrum(decompose(np.ascontiguousarray(shifted), sources)[1], sources, True)
    return Found(search.peaks(spectrum, sources), spectrum, (), UNCORRELATED, label="Coarray MUSIC spectrum")


def fewest_uncorrelated(search: Search, data: Eigensystem, counts: range) -> tuple[int, bool]:
    """The first of the counts whose model fits, or else the one that fits best; and whether it fits."""
    misfits = {}
    for count in counts:
        directions = coarray_music(search, data, count).directions if count else np.empty((1, 0, 1))
        per_frame = UNCORRELATED.assess(search, data, directions)[1]
        if UNCORRELATED.fits(per_frame, count):
            return count, True
        if per_frame[FOUND, 0] == count:
            misfits[count] = per_frame[MISFIT, 0]
    # With errors in the array more sources always fit a little better, so take the first that comes near the best.
    return next((count for count in misfits if misfits[count] <= 2 * min(misfits.values())), 0), False


def _most(search: Search, size: int) -> int:
    if coarray_length(search) < 2:
        raise InputError(
            "Coarray MUSIC needs a line whose elements lie on one grid, two of them neighbours, as nested, coprime "
            "and minimum-redundancy arrays do. Use the method auto for any other array."
        )
    return coarray_length(search) - 1


def _count(search: Search, data: Eigensystem) -> Count:
    return Count(fewest_uncorrelated(search, data, range(coarray_length(search)))[0], data)


COARRAY_MUSIC = Method(coarray_music, _most, _count, vectors=1, needs_ideal=True, needs_rank=False, smooths=False)
