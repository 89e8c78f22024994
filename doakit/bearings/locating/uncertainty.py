"""How far a fix may be off, when bearings share their errors.

The bearings from each place are averaged. These means miss the true bearings by errors with the covariance

    Σ = s² diag(1 / n) + τ² K.

The first part is noise, which n bearings average down. The second persists. K is 1 within a place, and between places
it is 0, or decays with their distance as reflections do, or is 1 for all of one station as an error of heading is.
Each choice of s, τ and K gives a generalised least-squares fit. The fits are averaged, each weighted by its prior and
its restricted likelihood. So the ellipse is that of the noise alone only if the bearings show that nothing persists.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from doakit.bearings.locating.lines import turned
from doakit.bearings.locating.mixture import FEW_PLACES, LEAST_ERROR, SLOPE_ABOVE, SLOPE_BELOW, Membership, Rays

CHI2_95 = -2 * np.log(0.05)  # the squared Mahalanobis radius of a 95% ellipse

_FIXED_ERROR = np.radians(5.0)  # taken to persist at a fixed station whose bearings state no error
_TRUST = 0.9  # the prior that a stated error is right
_NOTHING_PERSISTS = 0.88  # and that a drive's errors are independent
_DECAYS = (1 / 30, 1 / 10, 1 / 3)  # of the stations' extent
_MEASURED = 10  # spare bearings within places that measure the noise


@dataclass(frozen=True, eq=False)
class Places:
    """The means of one transmitter's bearings, place by place, on a chart that has it near the origin.

    Attributes:
        residual: The mean bearing less that of the origin, in radians.
        slope: Its change for a step δ of the transmitter is Re(slope* δ).
        precision: Σ 1 / v over the place's bearings, for their stated variances v.
        scatter, spare: Σ r² / v about the places' means, and its degrees of freedom.
        usual: The median stated error.
    """

    points: np.ndarray
    station: np.ndarray
    residual: np.ndarray
    slope: np.ndarray
    precision: np.ndarray
    scatter: float
    spare: float
    usual: float

    @classmethod
    def of(cls, rays: Rays, station: np.ndarray, members: Membership, which: int, scale: float) -> "Places":
        likeliest = members.probability[0, which].argmax(axis=1)[:, None]
        residual = np.take_along_axis(members.residual[0, which], likeliest, 1)[:, 0]
        belongs, variance = members.probability[0, which].sum(axis=1), members.variance[0, which]
        weight = belongs * scale / variance
        counts = np.bincount(rays.place, belongs)
        heard = counts >= min(0.2, counts.max())

        def mean(values: np.ndarray) -> np.ndarray:
            sums = np.zeros(len(counts), values.dtype)
            np.add.at(sums, rays.place, weight * values)
            return sums / (np.bincount(rays.place, weight) + 1e-300)

        slope = -1j * rays.points / (np.abs(rays.points) ** 2 + 1e-12)
        means, spare = mean(residual), float(np.sum(counts - np.bincount(rays.place, belongs**2) / (counts + 1e-300)))
        # A bearing that may be false tells less than its probability suggests.
        doubt = np.sum(belongs * (1 - belongs) * residual**2 / variance) / belongs.sum()
        kept = max(1 - float(doubt), 0.3)
        stations = np.zeros(len(counts), int)
        stations[rays.place] = station
        return cls(
            mean(rays.points)[heard],
            stations[heard],
            means[heard],
            mean(slope)[heard],
            np.bincount(rays.place, weight)[heard] * kept,
            float(weight @ (residual - means[rays.place]) ** 2),
            spare,
            float(np.sqrt(np.median(rays.variance))),
        )

    def misses(self, positions: np.ndarray) -> np.ndarray:
        """The residuals (..., places) if the transmitter were at other positions."""
        return turned(self.residual - np.angle((positions[..., None] - self.points) * np.conj(-self.points)))


class Spread(NamedTuple):
    """The step to the best position, its covariance for (north, east), and the likely Σ⁻¹ of the places' errors."""

    step: complex
    covariance: np.ndarray
    precision: np.ndarray


def spread_of(places: Places, scale: float, stated: bool, reach: float, station_error: float) -> Spread:
    """`scale` is the s² of all errors together, and `stated` whether the bearings came with an error."""
    noises, of_noise = _noise_levels(places, stated)
    root = np.sqrt(places.precision)
    columns = root[:, None] * np.column_stack([places.slope.real, places.slope.imag, places.residual])
    fits, matrices = [], []
    for kernel, sizes, of_size in _persistent_errors(places, scale, stated):
        values, vectors = np.linalg.eigh(root[:, None] * kernel * root)
        variances = noises[:, None, None] + sizes[:, None] * np.maximum(values, 0)
        turned_columns = vectors.T @ columns
        products = (turned_columns[:, :, None] * turned_columns[:, None]).reshape(-1, 9)
        sums = (1 / variances @ products).reshape(-1, 3, 3)
        ridge = 1 / reach**2 + 1e-12 * (sums[:, 0, 0] + sums[:, 1, 1])
        covariances = np.linalg.inv(sums[:, :2, :2] + ridge[:, None, None] * np.eye(2))
        steps = np.einsum("hij,hj->hi", covariances, sums[:, :2, 2])
        misfit = sums[:, 2, 2] - np.vecdot(steps, sums[:, :2, 2]) - np.linalg.slogdet(covariances)[1]
        evidence = (of_noise[:, None] + of_size - np.log(variances).sum(axis=2) / 2).ravel() - misfit / 2
        fits.append((evidence, steps, covariances))
        matrices.append((kernel, sizes))
    evidence, steps, covariances = map(np.concatenate, zip(*fits, strict=True))
    weights = np.exp(evidence - evidence.max())
    weights /= weights.sum()
    step = weights @ steps
    covariances = covariances + (steps - step)[:, :, None] * (steps - step)[:, None]

    errors, first = np.zeros((len(root), len(root))), 0
    for kernel, sizes in matrices:
        share = weights[first : (first := first + len(noises) * len(sizes))].reshape(len(noises), -1)
        errors += np.diag(share.sum(axis=1) @ noises / places.precision) + share.sum(axis=0) @ sizes * kernel
    covariance = _holding_95(weights, covariances)
    slopes = np.column_stack([places.slope.real, places.slope.imag])
    weighted = slopes / errors.diagonal()[:, None]
    gain = np.linalg.pinv(slopes.T @ weighted) @ weighted.T
    together, decaying = _likeness(places)
    shared = station_error**2 * (3 * together + decaying[-1]) / 4  # most of it is constant, and the rest wanders
    covariance, precision = covariance + gain @ shared @ gain.T, np.linalg.inv(errors + shared)
    # Σ is scaled as the covariance was, so that both draw the same ellipse.
    shrunk = np.trace(covariance @ slopes.T @ precision @ slopes) / 2
    return Spread(complex(*step), covariance, precision / min(max(shrunk, 0.5), 2))


def _holding_95(weights: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """The covariance whose 95% ellipse holds 95% of a mixture of Gaussians, whose tails are longer than one's."""
    likely = weights > 1e-6
    weights, covariances = weights[likely], covariances[likely]
    mean = np.tensordot(weights, covariances, 1)
    sizes = np.einsum("ij,hji->h", np.linalg.inv(mean), covariances) / 2
    factors = np.geomspace(0.05, 4, 200)
    outside = np.exp(-CHI2_95 / 2 * factors[:, None] / sizes) @ weights
    return mean * np.interp(-0.05, -outside, factors)


def _log_prior(ratio: np.ndarray, below: float = SLOPE_BELOW) -> np.ndarray:
    """Over a geometric series of errors, each given as its ratio to the expected one."""
    log = np.minimum(below * np.log(ratio), -SLOPE_ABOVE * np.log(ratio))
    return log - np.logaddexp.reduce(log)


def _noise_levels(places: Places, stated: bool) -> tuple[np.ndarray, np.ndarray]:
    """Values of s², and the log of their prior times their likelihood from the scatter within places."""
    least = LEAST_ERROR / places.usual
    if places.spare >= _MEASURED:
        measured = max(np.sqrt(places.scatter / places.spare), least)
        levels = measured * np.exp(np.linspace(-4, 4, 13) / np.sqrt(2 * places.spare))
        prior = _log_prior(levels)
    else:
        levels = 2 ** (np.arange(-90, 61) / 6)
        levels = levels[(levels >= min(least, 1)) & (levels <= max(np.pi / 2 / places.usual, 1))]
        prior = _log_prior(levels)
        if stated:
            prior = np.log((1 - _TRUST) * np.exp(prior) + _TRUST * (levels == 1))
    return levels**2, prior - places.spare * np.log(levels) - places.scatter / levels**2 / 2


def _persistent_errors(places: Places, scale: float, stated: bool) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Each K, with values of τ² and their log prior."""
    own, expected = np.eye(len(places.points)), places.usual * np.sqrt(scale)
    ratios = 2 ** np.arange(-10, 4.1, 0.5)
    if len(own) < FEW_PLACES:
        if places.spare < 1:  # one bearing from each place: its error is all that there is
            return [(own, np.zeros(1), np.zeros(1))]
        expected = max(expected, places.usual) if stated else max(min(expected, places.usual), _FIXED_ERROR)
        return [(own, (expected * ratios) ** 2, _log_prior(ratios))]
    together, decaying = _likeness(places)
    kernels = [own, *decaying, together, (decaying[1] + together) / 2]
    prior = _log_prior(ratios, below=1.0) + np.log((1 - _NOTHING_PERSISTS) / len(kernels))
    nothing = own, np.zeros(1), np.log([_NOTHING_PERSISTS])
    return [nothing, *((kernel, (expected * ratios) ** 2, prior) for kernel in kernels)]


def _likeness(places: Places) -> tuple[np.ndarray, list[np.ndarray]]:
    """K for an error that one station has everywhere, and for errors that decay with distance."""
    distance, together = np.abs(places.points[:, None] - places.points), places.station[:, None] == places.station
    return together * 1.0, [together * np.exp(-distance / (decay * distance.max() + 1e-9)) for decay in _DECAYS]


def misfit_at(places: Places, spread: Spread, positions: np.ndarray) -> np.ndarray:
    """χ² of the places' bearings for a transmitter at each position."""
    misses = places.misses(positions)
    return np.vecdot(misses @ spread.precision, misses)


def at_infinity(places: Places, spread: Spread) -> tuple[float, float]:
    """The bearing of the best transmitter that is infinitely far, and how much greater its χ² is than at the origin."""
    bearings = np.angle(-places.points) + places.residual
    mean = np.angle(np.exp(1j * bearings) @ places.precision)
    misses, weights = turned(bearings - mean), spread.precision.sum(axis=0)
    misses -= (shift := weights @ misses / weights.sum())
    return float(mean + shift), float(misses @ spread.precision @ misses - misfit_at(places, spread, np.zeros(1))[0])


def widened(places: Places, spread: Spread) -> np.ndarray:
    """The covariance, stretched where χ² rises more slowly than it would if bearings were linear in position."""
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    edge = np.linalg.cholesky(CHI2_95 * spread.covariance) @ [np.cos(angles), np.sin(angles)]
    steps, factors = edge[0] + 1j * edge[1], np.geomspace(0.5, 8, 33)
    changes = (places.slope.conj() * steps[:, None]).real
    linear = np.vecdot(changes @ spread.precision, changes)
    actual = places.misses(steps[:, None] * factors) - places.residual
    rises = np.maximum.accumulate(np.vecdot(turned(actual) @ spread.precision, turned(actual)), axis=1)
    edge *= [np.interp(level, rise, factors) for level, rise in zip(linear, rises, strict=True)]
    return 2 * edge @ edge.T / len(angles) / CHI2_95
