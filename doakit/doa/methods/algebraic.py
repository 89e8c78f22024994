"""Methods that solve for the phase step along an equally spaced line, without a search."""

import numpy as np

from doakit.doa.methods.base import Found, Method
from doakit.doa.methods.spectral import music_spectrum
from doakit.doa.search import Search
from doakit.doa.subspace import Eigensystem
from doakit.kernels.peaks import diagonal_sums


def root_music(search: Search, data: Eigensystem, sources: int) -> Found:
    """The roots of a(1/z)ᵀ Eₙ Eₙᴴ a(z), with a(z) = (1, z, z², …), that lie nearest the unit circle from inside.

    A. J. Barabell, "Improving the resolution performance of eigenstructure-based direction-finding algorithms",
    ICASSP, 1983.
    """
    spectrum = music_spectrum(data.vectors, sources, data.virtual)
    size = spectrum.vectors.shape[2]
    sums = diagonal_sums(spectrum.vectors, np.arange(size), None)
    sums[:, 0] -= size * (1 + 1e-13)  # a trace of noise parts the double roots of exact data across the circle
    found = np.full((len(sums), sources), np.nan)
    for frame, half in enumerate(sums):
        roots = np.roots(np.concatenate([half[::-1], half[1:].conj()]))
        inside = roots[np.abs(roots) < 1]
        directions = _directions(search, inside[np.argsort(-np.abs(inside))])
        directions = directions[~np.isnan(directions)][:sources]
        found[frame, : len(directions)] = directions
    return Found(found[..., None], spectrum, label="MUSIC spectrum (root-MUSIC has none)")


def esprit(search: Search, data: Eigensystem, sources: int) -> Found:
    """The eigenvalues of Ψ in E₁ Ψ = E₂, solved by total least squares. It has no spectrum, so MUSIC's is drawn.

    E₁ and E₂ are the signal eigenvectors without their last and their first element. R. Roy and T. Kailath, "ESPRIT:
    estimation of signal parameters via rotational invariance techniques", IEEE Trans. ASSP 37(7), 1989.
    """
    spectrum = music_spectrum(data.vectors, sources, data.virtual)
    both = np.concatenate([spectrum.vectors[:, :, :-1], spectrum.vectors[:, :, 1:]], axis=1)
    null = np.linalg.eigh(both.conj() @ both.swapaxes(1, 2))[1][:, :, :sources]
    rotation = -null[:, :sources] @ np.linalg.pinv(null[:, sources:])
    directions = _directions(search, np.linalg.eigvals(rotation))[..., None]
    return Found(directions, spectrum, label="MUSIC spectrum (ESPRIT has none)")


def _directions(search: Search, steps: np.ndarray) -> np.ndarray:
    """Directions from phase steps. One just past an end of the range is put on it, and those further out are NaN."""
    first = search.wrapped(np.angle(steps) / (2 * np.pi * search.pitch))
    inside = first.clip(search.low, search.high)
    return np.where(np.abs(first - inside) <= search.fit_cell[0], inside, np.nan)


ROOT_MUSIC = Method(root_music, needs_line=True, needs_ideal=True)
ESPRIT = Method(esprit, needs_line=True, needs_ideal=True)
