"""Which bearings belong to which transmitter, and which are false.

A bearing b from a station at z has the density

    p(b) = f / 2π + Σₖ fₖ N(b − ∠(pₖ − z); s² v),

a Gaussian about each transmitter pₖ mixed with a uniform share f of false bearings. v is the bearing's stated variance
and s a common scale. A bearing with aliases has the mean density of them all. The fit is by expectation-maximisation,
with a Gauss-Newton step for the positions, from the crossings of many pairs of bearings.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from doakit.bearings.locating.lines import turned

LEAST_ERROR = np.radians(1e-3)  # keeps exact bearings from dividing by zero
# The prior of log s falls with these slopes below and above the stated error. So a few bearings that happen to meet
# do not pass for precise ones: that takes more than three spare bearings.
SLOPE_BELOW, SLOPE_ABOVE = 3.0, 2.0
FEW_PLACES = 8  # fewer cannot show that no error persists

_WIDEST = np.radians(45)  # a wider Gaussian would take in the false bearings
_PRIOR_FALSE, _PRIOR_TRUE = 0.3, 4.0  # the shares begin as if so many bearings had been seen
_PLACE_WORTH = 4  # bearings from one place repeat its errors, so together they count as this many at most,
_ALL_WORTH = 64  # unless the places are so few that all would count as less than this
_LEAST_FIXED = np.radians(2.0)  # fixed stations disagree by this much, however steady each is
_SEARCHED, _PAIRS, _STEPS = 768, 300, 40
_SEARCH_WIDTHS = np.radians([1.0, 4.0, 16.0])
_STARTS_PER_WIDTH = 3
_SETTLED = 1e-3  # change of the log-likelihood
_MOST_TRANSMITTERS = 6
_EVIDENCE = 12.0  # log-likelihood that a transmitter must add. Uniform bearings give under 10.
_APART = 4.0  # deviations between two transmitters' bearings. The halves of one wide peak lie closer.
_WANDER = np.radians(25)  # reflections can turn all bearings along a stretch of road by this much
_POSITION_ERROR = 3.0  # metres, as of GPS, which matters when the transmitter is close


@dataclass(frozen=True, eq=False)
class Rays:
    """Bearings on a plane: stations (N,), angles (N, A) with NaN for no alias, variances, places and weights (N,)."""

    points: np.ndarray
    angles: np.ndarray
    variance: np.ndarray
    place: np.ndarray
    weight: np.ndarray
    extent: float
    least: float  # the narrowest that the Gaussian may be

    @classmethod
    def of(cls, points: np.ndarray, angles: np.ndarray, variance: np.ndarray, place: np.ndarray, least: float) -> Self:
        counts, extent = np.bincount(place), 2 * float(np.abs(points - points.mean()).max()) or 1e3
        weight = np.minimum(1, max(_PLACE_WORTH, _ALL_WORTH / len(counts)) / counts[place])
        fixed = len(counts) < FEW_PLACES and counts.max() > 1
        return cls(points, angles, variance, place, weight, extent, max(least, _LEAST_FIXED * fixed, LEAST_ERROR))

    @property
    def reach(self) -> float:
        """The farthest that a transmitter is sought, in metres. Much farther, and geodesics would meet again."""
        return max(min(1000 * self.extent, 5e5), min(20 * self.extent, 1e7))

    def thinned(self) -> Self:
        """As many from each place, and few enough to search quickly."""
        counts = np.bincount(self.place)
        share = np.minimum(1, max(_SEARCHED // len(counts), _PLACE_WORTH) / counts[self.place])
        kept = np.random.default_rng(0).random(len(share)) < share
        columns = {name: getattr(self, name)[kept] for name in ("points", "angles", "variance", "place")}
        return replace(self, **columns, weight=(self.weight / share)[kept])


class Mixture(NamedTuple):
    """S trial solutions of K transmitters: positions and shares (S, K), and s² and the log-posterior (S,)."""

    positions: np.ndarray
    shares: np.ndarray
    scale: np.ndarray
    score: np.ndarray

    def chosen(self, rows: np.ndarray | list[int]) -> "Mixture":
        return Mixture(*(column[rows] for column in self))

    def best(self) -> "Mixture":
        return self.chosen([int(self.score.argmax())])


class Membership(NamedTuple):
    """Each alias's probability and residual (S, K, N, A), the variances (S, K, N), and 2π p(b) (S, N)."""

    probability: np.ndarray
    residual: np.ndarray
    variance: np.ndarray
    likelihood: np.ndarray


def membership(rays: Rays, mixture: Mixture) -> Membership:
    sight, real = mixture.positions[..., None] - rays.points, np.isfinite(rays.angles)
    residual = turned(np.where(real, rays.angles, 0) - np.angle(sight)[..., None])
    blur = min(_POSITION_ERROR, rays.extent / 500) ** 2
    variance = mixture.scale[:, None, None] * rays.variance + blur / (np.abs(sight) ** 2 + blur)
    height = mixture.shares[..., None] * np.sqrt(2 * np.pi / variance) / real.sum(axis=1)
    density = height[..., None] * real * np.exp(-0.5 * np.minimum(residual**2 / variance[..., None], 200))
    likelihood = density.sum(axis=(1, 3)) + 1 - mixture.shares.sum(axis=1, keepdims=True)
    return Membership(density / likelihood[:, None, :, None], residual, variance, likelihood)


def refined(rays: Rays, mixture: Mixture, steps: int = _STEPS) -> Mixture:
    """Each trial solution, moved to the top of its own peak."""
    best = mixture._replace(score=np.full(len(mixture.scale), -np.inf))
    best = Mixture(*map(np.copy, best))
    stride, before = np.ones(len(mixture.scale)), best.score.copy()
    for _ in range(steps):
        members = membership(rays, mixture)
        score = np.log(members.likelihood) @ rays.weight + _log_prior(mixture)
        better = score > best.score
        for kept, new in zip(best, mixture._replace(score=score), strict=True):
            kept[better] = new[better]
        if np.abs(score - before).max() < _SETTLED:
            break
        stride, before = np.where(score < before - _SETTLED, stride / 2, stride), score
        mixture = _improved(rays, mixture, members, stride)
    return best


def _log_prior(mixture: Mixture) -> np.ndarray:
    log_s, true = np.log(mixture.scale) / 2, mixture.shares.sum(axis=1)
    freedom = 2 * mixture.positions.shape[1] * np.minimum(log_s, 0)  # each position makes two bearings fit exactly
    of_scale = np.minimum(SLOPE_BELOW * log_s, -SLOPE_ABOVE * log_s)
    return of_scale + freedom + _PRIOR_FALSE * np.log1p(-true) + _PRIOR_TRUE * np.log(true)


def _improved(rays: Rays, mixture: Mixture, members: Membership, stride: np.ndarray) -> Mixture:
    weighted = members.probability * rays.weight[:, None]
    belongs, sight = weighted.sum(axis=3), mixture.positions[..., None] - rays.points
    slope = 1j * sight / (np.abs(sight) ** 2 + 1e-12)  # a step δ turns the bearing by Re(slope* δ)
    pull = ((weighted * members.residual).sum(axis=3) / members.variance * slope).sum(axis=2)
    precision = belongs / members.variance
    even, odd = (precision * np.abs(slope) ** 2).sum(axis=2) * (1 + 1e-9), (precision * slope**2).sum(axis=2)
    step = 2 * (even * pull - odd * pull.conj()) / (even**2 - np.abs(odd) ** 2 + 1e-300)
    counts = belongs.sum(axis=2) + 1e-9
    trusted = (belongs * np.abs(sight)).sum(axis=2) / counts / 2  # bearings are linear in no longer a step
    positions = mixture.positions + stride[:, None] * step * np.minimum(1, trusted / (np.abs(step) + 1e-300))
    outwards = positions - rays.points.mean()
    positions -= outwards * (1 - np.minimum(1, rays.reach / (np.abs(outwards) + 1e-300)))

    true = counts.sum(axis=1)
    squares = (weighted * members.residual**2).sum(axis=(1, 3)) @ (1 / rays.variance)
    spare = true - 2 * positions.shape[1] - SLOPE_BELOW
    below = np.where(spare > 0, squares / np.maximum(spare, 1e-9), 1)
    scale = np.maximum(np.minimum(below, 1), squares / (true + SLOPE_ABOVE))
    usual = np.median(rays.variance)
    scale = np.clip(scale, rays.least**2 / usual, max(_WIDEST**2 / usual, 1))
    share = (true + _PRIOR_TRUE) / (rays.weight.sum() + _PRIOR_TRUE + _PRIOR_FALSE)
    return Mixture(positions, counts * (share / true)[:, None], scale, mixture.score)


class Search:
    """Finds the transmitters one after another, and fits them together each time."""

    def __init__(self, rays: Rays) -> None:
        self.rays = rays.thinned()
        self._crossings = _crossings(self.rays)
        misses = turned(self.rays.angles - np.angle(self._crossings[:, None] - self.rays.points)[..., None])
        squares = np.nanmin(misses**2, axis=2).astype(np.float32)
        widths = _SEARCH_WIDTHS[:, None, None].astype(np.float32)
        self._densities = np.exp(-0.5 * np.minimum(squares / widths**2, 100)) * 2.5 / widths  # (widths, crossings, N)
        self._scales = _SEARCH_WIDTHS**2 / np.median(self.rays.variance)

    def singles(self) -> Mixture:
        """The likeliest places of a lone transmitter."""
        starts, scales = [], []
        for densities, scale in zip(self._densities, self._scales, strict=True):
            # Each further start must explain other bearings, or the same ones from elsewhere.
            scores = np.log1p(densities) @ self.rays.weight
            for _ in range(_STARTS_PER_WIDTH):
                starts.append(start := self._crossings[scores.argmax()])
                scales.append(scale)
                scores[np.abs(self._crossings - start) < np.median(np.abs(start - self.rays.points)) / 2] = -1
        return self._fitted(np.array(starts)[:, None], np.array(scales))

    def all(self, single: Mixture) -> Mixture:
        """As many transmitters as the bearings give evidence of."""
        found = single
        while (count := found.positions.shape[1]) < _MOST_TRANSMITTERS and self.rays.weight.sum() > 3 * (count + 1):
            more = self._one_more(found)
            if more.score[0] < found.score[0] + _EVIDENCE:
                break
            found = more
        while found.positions.shape[1] > 1 and (double := self._double(found)) is not None:
            found = self._fitted(np.delete(found.positions, double, axis=1), found.scale)
        return found

    def _one_more(self, found: Mixture) -> Mixture:
        """Add to those found, and also begin afresh, since one of them may be a blend of two."""
        starts, known = [], membership(self.rays, found).likelihood[0]
        for densities in self._densities:
            starts.append(
                [*found.positions[0], self._crossings[(np.log(known + densities) @ self.rays.weight).argmax()]]
            )
            explained, picks = np.ones(len(known), np.float32), []
            for _ in starts[-1]:
                picks.append((np.log(explained + densities) @ self.rays.weight).argmax())
                explained = explained + densities[picks[-1]]
            starts.append(list(self._crossings[picks]))
        return self._fitted(np.array(starts), np.repeat(self._scales, 2), _STEPS // 2).best()

    def _double(self, found: Mixture) -> int | None:
        """A transmitter that is only the flank of a stronger one, or its bearings gone astray for a while."""
        members = membership(self.rays, found)
        belongs = members.probability[0].sum(axis=2) * self.rays.weight + 1e-12
        sight = np.angle(found.positions[0][:, None] - self.rays.points)
        order = np.argsort(found.shares[0])
        for rank, weak in enumerate(order):
            for strong in order[rank + 1 :]:
                apart = np.abs(turned(sight[weak] - sight[strong]))
                both_heard = np.bincount(self.rays.place, belongs[strong])[self.rays.place] > 0.5
                far = (apart > _APART * np.sqrt(members.variance[0, weak])) & (both_heard | (apart > _WANDER))
                if np.average(far, weights=belongs[weak]) < 1 / 3:
                    return int(weak)
        return None

    def _fitted(self, positions: np.ndarray, scales: np.ndarray, steps: int = _STEPS) -> Mixture:
        shares = np.full(positions.shape, 0.7 / positions.shape[1])
        return refined(self.rays, Mixture(positions, shares, scales, np.zeros(len(scales))), steps)


def _crossings(rays: Rays) -> np.ndarray:
    """Where pairs of bearings meet, and points along single ones in case none do."""
    rng = np.random.default_rng(0)
    rows, aliases = np.nonzero(np.isfinite(rays.angles))
    pairs = rng.choice(len(rows), (2, 4 * _PAIRS), p=rays.weight[rows] / rays.weight[rows].sum())
    (start, other), (along, across) = rays.points[rows[pairs]], np.exp(1j * rays.angles[rows, aliases][pairs])
    with np.errstate(all="ignore"):
        ranges = ((other - start) * np.conj([across, along])).imag / (along * across.conj()).imag
    ahead = ((ranges > 0) & (ranges < rays.reach)).all(axis=0)
    lone = (start + along * rays.extent * 2 ** rng.uniform(-1, 4, len(start)))[: _PAIRS // 6]
    return np.unique(np.r_[(start[ahead] + along[ahead] * ranges[0, ahead])[:_PAIRS], lone])
