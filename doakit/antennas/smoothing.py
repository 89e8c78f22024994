"""A smooth series through vectors that each have an unknown phase, as smooth as left-out vectors ask for."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from doakit.antennas.harmonics import degrees_of, harmonics

HIGHEST = {False: 96, True: 24}  # order in azimuth and on the sphere, for up to 193 and 625 terms
_WIDTH_STEP = 1.3
_TAIL = 2.0  # widths; the prior's variance is down to 1e-7 there
_FREE = 100.0  # deviation of the constant term: a channel's own gain may be anything
_RIDGES = 10 ** np.arange(-9, 4.1, 0.5)
_ROUNDS = 12


def misfit(vectors: np.ndarray, models: np.ndarray) -> np.ndarray:
    """For each pair of columns, the r.m.s. relative error of an element, once the best common factor is applied.

    That factor takes up one of the M errors, so the sine of the angle between the two is scaled by √(M / (M − 1)).
    """
    lengths = np.linalg.norm(vectors, axis=0) * np.linalg.norm(models, axis=0) + 1e-300
    cosines = np.abs(np.sum(vectors * models.conj(), axis=0)) / lengths
    return np.sqrt(np.maximum(1 - cosines**2, 0) * len(vectors) / (len(vectors) - 1))


def aligned(vectors: np.ndarray, models: np.ndarray) -> np.ndarray:
    """Each column turned to the phase of its model."""
    return vectors * np.exp(-1j * np.angle(np.sum(vectors * models.conj(), axis=0)))


@dataclass(frozen=True)
class Fit:
    """A series and its test.

    Attributes:
        scale, coefficients: The gains are the nominal ones times `scale`, (M,), plus this series, (M, terms).
        left_out: What a fit to all other directions predicts for each, (M, K).
        support: For each direction, near 1 if the others fix the series there and near 0 if it alone does.
        error: The r.m.s. `misfit` of those predictions.
    """

    scale: np.ndarray
    coefficients: np.ndarray
    left_out: np.ndarray
    support: np.ndarray
    error: float


class Smoother:
    """Ridge regression on harmonics, whose prior variance falls with the degree n as exp(−(n / width)⁴).

    Width and ridge are those that predict left-out directions best. For a fit ŷ = H y, the prediction without yₖ
    is yₖ − (yₖ − ŷₖ) / (1 − Hₖₖ): Rasmussen and Williams, Gaussian Processes for Machine Learning (2006), 5.4.2.
    """

    def __init__(self, azimuth: np.ndarray, elevation: np.ndarray, spherical: bool) -> None:
        highest = min(HIGHEST[spherical], len(azimuth))
        degrees = degrees_of(highest, spherical)
        basis = harmonics(azimuth, elevation, len(degrees), spherical).T
        self._priors = []
        for width in highest / 1.4 / _WIDTH_STEP ** np.arange(np.log(highest) / np.log(_WIDTH_STEP)):
            prior = np.exp(-((degrees[degrees <= _TAIL * width] / width) ** 4) / 2)
            prior[0] = _FREE
            self._priors.append((prior, *np.linalg.svd(basis[:, : len(prior)] * prior, full_matrices=False)))

    def __call__(self, starts: Iterable[np.ndarray], nominal: np.ndarray) -> Fit:
        """The best fit from several guesses at the columns' phases, drawn towards the `nominal` gains, (M, K).

        Fitting and turning each column to its prediction alternate.
        """
        fits = []
        for vectors in starts:
            for step in range(_ROUNDS):
                scale = np.sum(vectors * nominal.conj(), axis=1) / (np.sum(np.abs(nominal) ** 2, axis=1) + 1e-30)
                mean = scale[:, None] * nominal
                if step in (0, _ROUNDS // 2):
                    choice = self._chosen(vectors, mean)
                coefficients, left_out, support = self._solved(vectors - mean, *choice)
                left_out += mean
                fits.append(Fit(scale, coefficients, left_out, support, _rms(vectors, left_out)))
                # Half the way, since neighbours that both turn fully would swap phases for ever.
                vectors = aligned(vectors, vectors + left_out)
        return min(fits, key=lambda fit: fit.error)

    def _chosen(self, vectors: np.ndarray, mean: np.ndarray) -> tuple[int, float]:
        errors = np.empty((len(self._priors), len(_RIDGES)))
        for row, (_, u, values, _) in zip(errors, self._priors, strict=True):
            kept = values**2 / (values**2 + _RIDGES[:, None])
            fitted = _product(_product(vectors - mean, u) * kept[:, None], u.T)
            left_out = vectors - (vectors - mean - fitted) / _support(u, kept)[:, None]
            row[:] = [_rms(vectors, prediction) for prediction in left_out]
        prior, ridge = np.unravel_index(errors.argmin(), errors.shape)
        return int(prior), _RIDGES[ridge]

    def _solved(self, rest: np.ndarray, choice: int, ridge: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        prior, u, values, vt = self._priors[choice]
        along, kept = _product(rest, u), values**2 / (values**2 + ridge)
        support = _support(u, kept)
        left_out = rest - (rest - _product(along * kept, u.T)) / support
        return (along * values / (values**2 + ridge)) @ vt * prior, left_out, support


def _support(u: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """1 − Hₖₖ."""
    return np.maximum(1 - kept @ (u**2).T, 1e-12)


def _product(complex_rows: np.ndarray, real: np.ndarray) -> np.ndarray:
    """Without the copy and the fourfold work that a cast of the real matrix would cost."""
    rows = complex_rows.reshape(-1, len(real))
    return (np.ascontiguousarray(rows.real) @ real + 1j * (np.ascontiguousarray(rows.imag) @ real)).reshape(
        *complex_rows.shape[:-1], -1
    )


def _rms(vectors: np.ndarray, models: np.ndarray) -> float:
    return float(np.sqrt(np.mean(misfit(vectors, models) ** 2)))
