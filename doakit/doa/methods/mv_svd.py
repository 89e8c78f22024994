"""MV-SVD: up to M − 1 coherent paths that are in phase at element 0."""

from dataclasses import replace

import numpy as np

from doakit.doa.assessment import IN_PHASE
from doakit.doa.counting import Count, fewest_waves
from doakit.doa.fitting import Fit
from doakit.doa.methods.base import Found, Method
from doakit.doa.methods.spectral import music_spectrum
from doakit.doa.search import Search
from doakit.doa.subspace import Eigensystem, decompose, rank_of, too_few
from doakit.errors import InputError
from doakit.kernels.assess import POWER
from doakit.kernels.hankel import hankel_products

_FAINTEST = 0.02  # share of the strongest path's power under which a path may only be mending the misfit


def mv_svd(search: Search, data: Eigensystem, sources: int) -> Found:
    """MUSIC on (Y Yᴴ + J conj(Y Yᴴ) J) / 2, for the Hankel matrix Y[i, j] = e[i + j] and the exchange matrix J.

    e is the dominant eigenvector, extended backwards by conjugation to 2M − 1 elements. El Dosouky, Hussein and Khamis
    (2014), as restated in A. H. Hussein, "A new GE/PSO antenna arrays synthesis technique and its application to DoA
    estimation", 2017.
    """
    products = hankel_products(data.vectors, search.size, True if len(data.vectors) > 1 else None)
    spectrum = music_spectrum(decompose(products, sources)[1], sources, False)
    return Found(search.peaks(spectrum, sources), spectrum, (), IN_PHASE, label="MV-SVD spectrum")


def mv_svd_paper(search: Search, data: Eigensystem, sources: int) -> Found:
    """The same with e from the snapshots stacked under their conjugates, as published. That needs a real waveform.

    Their covariance is made of R = E[x xᴴ] and the complementary covariance C = E[x xᵀ].
    """
    if any(observation.complementary is None for observation in data.observations):
        raise InputError("mv-svd-paper needs the snapshots themselves. Use mv-svd on a covariance.")
    r, c = data.covariance, np.array([observation.complementary for observation in data.observations])
    augmented = np.block([[r[:, :0:-1, :0:-1].conj(), c[:, :0:-1].conj()], [c[:, :, :0:-1], r]])
    return mv_svd(search, data._replace(vectors=decompose(np.ascontiguousarray(augmented), 1)[1]), sources)


def in_phase_instead(search: Search, data: Eigensystem, general: Fit, sources: int | None) -> Found | None:
    """The fewest in-phase paths that fit, if they do better than the `general` fit, whose phases are free.

    Enough in-phase paths fit anything. So they must leave the fit something to check, each be sure, and, if the
    general fit is good too, have fewer unknowns: 2K + 1 against its 3K.
    """
    most = min(search.size - 2, (3 * len(general.directions) - 1) // 2 if general.clean else search.size)
    for paths in range(1, most + 1) if sources is None else range(sources, min(sources, search.size - 2) + 1):
        found = mv_svd(search, data, paths)
        per_source, per_frame = IN_PHASE.assess(search, data, found.directions)
        if IN_PHASE.is_sure(per_frame, paths) and per_source[POWER].min() > _FAINTEST * per_source[POWER].max():
            return found
    return None


def _count(search: Search, data: Eigensystem) -> Count:
    general, data = fewest_waves(search, data)
    signals = too_few(search.size, data.snapshots) or rank_of(data.values, data.snapshots)
    found = in_phase_instead(search, data, general, None) if signals else None
    return Count(len(general.directions) if found is None else found.directions.shape[1], data)


def _most(search: Search, size: int) -> int:
    if not search.is_uniform:
        raise InputError(
            "MV-SVD needs elements equally spaced on a line, in channel order. Use the method auto, which takes any "
            "array and coherent sources."
        )
    return size - 1


MV_SVD = Method(mv_svd, _most, _count, vectors=1, needs_ideal=True, needs_rank=False, smooths=False)
MV_SVD_PAPER = replace(MV_SVD, locate=mv_svd_paper, needs_complementary=True)
