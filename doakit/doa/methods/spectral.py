"""Methods that take the peaks of a spectrum."""

import numpy as np

from doakit.array import MAX_ELEMENTS
from doakit.doa.methods.base import Found, Method
from doakit.doa.search import Pseudospectrum, Search, beam_scan
from doakit.doa.subspace import Eigensystem
from doakit.notices import Notice


def bartlett(search: Search, data: Eigensystem, sources: int) -> Found:
    """The conventional beam scan, P = aᴴ R a.

    M. S. Bartlett, "Smoothing periodograms from time-series with continuous spectra", Nature 161, 1948.
    """
    spectrum = beam_scan(data.vectors, data.values, data.virtual)
    return Found(search.peaks(spectrum, sources), spectrum, label="Beam scan (Bartlett)")


def capon(search: Search, data: Eigensystem, sources: int) -> Found:
    """Minimum variance (MVDR), P = 1 / aᴴ R⁻¹ a. R is loaded if few snapshots leave its small eigenvalues in doubt.

    J. Capon, "High-resolution frequency-wavenumber spectrum analysis", Proceedings of the IEEE 57(8), 1969.
    """
    values, size = data.values, search.size
    warnings: tuple[str, ...] = ()
    if data.snapshots < 2 * size:
        values = values + 0.01 * values.mean(axis=1, keepdims=True)
        text = (
            f"Capon needs {2 * size} snapshots here and has {data.snapshots}, so diagonal loading of 1% was applied, "
            "which lowers its resolution."
        )
        warnings = (Notice("few-snapshots", text),)
    spectrum = Pseudospectrum(data.vectors * np.sqrt(values[:, -1:] / values)[..., None], "noise", data.virtual)
    return Found(search.peaks(spectrum, sources), spectrum, warnings, label="Capon (MVDR) spectrum")


def music_spectrum(vectors: np.ndarray, sources: int, virtual: bool) -> Pseudospectrum:
    """1 / (M − ‖Eₛᴴ a‖²), the signal eigenvectors Eₛ being fewer to compute than those of the noise."""
    signals = vectors if vectors.shape[1] == sources else np.ascontiguousarray(vectors[:, :sources])
    return Pseudospectrum(signals, "signal", virtual)


def music(search: Search, data: Eigensystem, sources: int) -> Found:
    """MUSIC, P = 1 / ‖Eₙᴴ a‖², with Eₙ the eigenvectors of R that hold only noise.

    R. O. Schmidt, "Multiple emitter location and signal parameter estimation", IEEE Trans. AP 34(3), 1986.
    """
    spectrum = music_spectrum(data.vectors, sources, data.virtual)
    return Found(search.peaks(spectrum, sources), spectrum, label="MUSIC spectrum")


def min_norm(search: Search, data: Eigensystem, sources: int) -> Found:
    """P = 1 / |wᴴ a|², with w = Eₙ Eₙᴴ e₁: the shortest vector of the noise subspace whose first entry is fixed.

    R. Kumaresan and D. W. Tufts, "Estimating the angles of arrival of multiple plane waves", IEEE Trans. AES 19(1),
    1983.
    """
    signals = data.vectors[:, :sources]
    shortest = np.eye(1, signals.shape[2]) - signals[:, None, :, 0].conj() @ signals
    spectrum = Pseudospectrum(shortest, "noise", data.virtual)
    return Found(search.peaks(spectrum, sources), spectrum, label="Min-norm spectrum")


BARTLETT = Method(bartlett, vectors=MAX_ELEMENTS, needs_rank=False)
CAPON = Method(capon, vectors=MAX_ELEMENTS)
MUSIC = Method(music)
MIN_NORM = Method(min_norm)
