"""One estimate from a band that is wide, or from signals away from its centre."""

import cmath
import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from doakit.array import Array, wrap
from doakit.doa.result import Result
from doakit.doa.together import together
from doakit.doa.votes import voted
from doakit.observation import Observation
from doakit.signals.spread import (
    NARROW,
    Spread,
    SpreadObservation,
    like,
    phase_per_hertz,
    shows_its_width,
    steering_at,
    tuned,
)

Estimate = Callable[..., Result]  # of an observation, with any of the estimator's options changed

_MOST_ROUNDS = 6
_STRETCHES, _SEEDS = 16, 4  # into which the band is cut for first guesses, and how many of the strongest are tried
_NEARBY = 0.15  # beamwidths to each side of a source, within which focusing is made to hold too
_ELSEWHERE, _AROUND = 1e-3, 36  # the weight of all other directions, and how many stand for them
_UNEVEN_NOISE = 1.5  # ratio within which the channels' noise lies
_SHARP = 0.005  # beamwidths. Signals that are loud enough to vote are placed this well if plane waves fit them.
_HARMLESS = 0.2  # share of a bearing's deviation by which it may be off uncorrected


def estimate_spread(observation: SpreadObservation, estimate: Estimate, coupled: Array, sources: int | None) -> Result:
    """`coupled` is the observation's array with any coupling that the estimator allows for."""
    plain, spread = like(observation), observation.spread
    if spread is None:
        assert observation.glimpse is not None
        return _at_own_frequencies(estimate(plain), *observation.glimpse, coupled)
    excess = _excess(spread)
    spread = replace(spread, frequency=_reassigned(spread))
    centre = np.average(spread.frequency, weights=excess)
    width = np.sqrt(np.average((spread.frequency - centre) ** 2, weights=excess))
    array = tuned(plain.array, spread.centre, centre - spread.centre)
    plain = replace(plain, array=array)
    smear = phase_per_hertz(observation.array, spread.centre) * width
    if smear < NARROW * _HARMLESS and not shows_its_width(plain.covariance, smear, plain.independent):
        return estimate(plain)
    plain = replace(plain, samples=None)
    coupled = tuned(coupled, spread.centre, centre - spread.centre)
    result, focused = _focused_estimate(observation, plain, spread, excess, centre, estimate, coupled)
    if not _explains(result, focused) and (parts := voted(plain, spread, centre, coupled, sources)):
        return together([estimate(part, sources=1) for part in parts], result)
    return result


def _explains(result: Result, observation: Observation) -> bool:
    """Whether the sources are sharp, raise no doubt, and leave only noise in at least two eigenvalues."""
    rest = np.linalg.eigvalsh(observation.covariance)[: len(observation.covariance) - len(result.azimuth)]
    sharp = np.all(result.std < _SHARP * _beamwidth(observation.array))
    if len(rest) < 2 or not sharp or len(result.warnings) > len(observation.warnings):
        return False
    return bool(rest[-1] < rest[0] * (_UNEVEN_NOISE + 5 * np.sqrt(len(rest) / observation.independent)))


def _excess(spread: Spread) -> np.ndarray:
    """Each bin's power beyond what noise could bring, or its number of cells if no bin has any: (K,)."""
    values, size = np.linalg.eigvalsh(spread.sums), spread.sums.shape[1]
    limit = (1 + 1.5 * np.sqrt(size / spread.counts)) ** 2
    excess = np.maximum(values[:, -1] - limit * values[:, :-1].mean(axis=1), 0)
    return excess if excess.any() else spread.counts


def _reassigned(spread: Spread) -> np.ndarray:
    """The frequency of what each bin holds, which for a tone is the same in all bins of its lobe.

    With Hann's window it lies 2 (a₊ − a₋) / (a₋ + 2 a + a₊) bins from the middle, for the amplitudes of three bins.
    """
    if len(spread.frequency) < 3:
        return spread.frequency
    power = np.einsum("kii->k", spread.sums).real / spread.counts
    a = np.sqrt(np.pad(power, 1, "edge"))
    shift = 2 * (a[2:] - a[:-2]) / (a[:-2] + 2 * a[1:-1] + a[2:] + 1e-300)
    return spread.frequency + shift * np.diff(spread.frequency).min()


def _focused_estimate(
    observation: Observation,
    plain: Observation,
    spread: Spread,
    excess: np.ndarray,
    centre: float,
    estimate: Estimate,
    coupled: Array,
) -> tuple[Result, Observation]:
    """Focus on the directions found, and find them again, until they stay."""
    found = _first_guesses(observation, spread, excess, estimate, coupled)
    scale = plain.covariance.trace().real / spread.sums.sum(axis=0).trace().real
    for _ in range(_MOST_ROUNDS):
        result = estimate(focused := replace(plain, covariance=scale * _focused(spread, centre, coupled, found)))
        before, found = found, np.array([result.azimuth, result.elevation])
        if before.shape == found.shape and np.all(np.abs(wrap(found - before)) <= np.fmax(result.std, 1e-4)):
            break
    return result, focused


def _first_guesses(
    observation: Observation, spread: Spread, excess: np.ndarray, estimate: Estimate, coupled: Array
) -> np.ndarray:
    """Azimuths and elevations, (2, K), from the strongest of a few narrow stretches."""
    stretches = np.array_split(np.arange(len(excess)), min(_STRETCHES, len(excess)))
    guesses: list[tuple[float, float, float]] = []
    for bins in sorted(stretches, key=lambda bins: -excess[bins].sum())[:_SEEDS]:
        if excess[bins].any():
            offset = np.average(spread.frequency[bins], weights=excess[bins]) - spread.centre
            cells = spread.counts[bins].sum()
            independent = max(observation.independent * cells / spread.counts.sum(), 1.0)
            array = tuned(observation.array, spread.centre, offset)
            result = estimate(Observation(spread.sums[bins].sum(0) / cells, int(cells), independent, array), seed=True)
            guesses += zip(-result.power, result.azimuth, result.elevation, strict=True)
    kept = np.empty((2, 0))
    for _, *place in sorted(guesses):
        apart = np.hypot(*wrap(kept - np.array(place)[:, None])) > _NEARBY * _beamwidth(coupled)
        if apart.all() and kept.shape[1] < len(coupled) - 1:
            kept = np.column_stack([kept, place])
    return kept[:, np.argsort(kept[0])]


def _beamwidth(array: Array) -> float:
    return min(float(np.degrees(1 / array.aperture)), 90.0)


def _focused(spread: Spread, centre: float, array: Array, found: np.ndarray) -> np.ndarray:
    """Σ T R Tᴴ over the bins, with a T for each that turns its steering vectors A into those at the centre, A₀.

    T = U + (A₀ − U A) A⁺. The unitary U does this as well as can be for the sources and their surroundings, and leaves
    the noise white. H. Hung and M. Kaveh, "Focussing matrices for coherent signal-subspace processing", IEEE Trans.
    ASSP 36(8), 1988. The second term makes it exact, and what that does to the noise is taken back.
    """
    size, count, step = len(array), found.shape[1], _NEARBY * _beamwidth(array)
    shifts = [(0, 0), (step, 0), (-step, 0)] + [(0, step), (0, -step)] * bool(found[1].any())
    around = np.array([np.linspace(*array.sector, _AROUND + 2)[1:-1], np.zeros(_AROUND)])
    places = np.hstack([*(found + np.array(shift)[:, None] for shift in shifts), around])
    weights = np.where(np.arange(places.shape[1]) < places.shape[1] - _AROUND, 1, _ELSEWHERE)
    waves, wanted = steering_at(array, spread.frequency / centre, *places), steering_at(array, np.ones(1), *places)
    left, _, right = np.linalg.svd((wanted * weights) @ _adjoint(waves))
    turn = left @ right
    if not count:
        return (turn @ spread.sums @ _adjoint(turn)).sum(axis=0)
    waves, wanted = waves[..., :count], wanted[..., :count]
    gram = _adjoint(waves) @ waves
    inverse = np.linalg.solve(gram + 1e-4 * size * np.eye(count) * (count > 1), _adjoint(waves))
    rest = np.einsum("kii->k", spread.sums - waves @ inverse @ spread.sums).real / max(size - count, 1)
    turn = turn + (wanted - turn @ waves) @ inverse
    noise = rest[:, None, None] * np.eye(size)
    focused = (turn @ (spread.sums - noise) @ _adjoint(turn) + noise).sum(axis=0)
    values, vectors = np.linalg.eigh(focused)
    return (vectors * np.maximum(values, rest.sum() / 4)) @ vectors.conj().T


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def _at_own_frequencies(result: Result, glimpse: np.ndarray, share: float, array: Array) -> Result:
    """Correct each bearing for its signal's distance ε from the carrier, as a share of the carrier.

    The phases 2π (1 + ε) p·u were fitted as 2π p·û. To first order that moved the angles by ε (JᵀCJ)⁻¹ JᵀC u, for the
    positions' covariance C and the derivatives J of u. On a line this is ε tan θ, and on a circle nothing.
    """
    moments, moves = _moments(array), []
    for azimuth, elevation in zip(result.azimuth.tolist(), result.elevation.tolist(), strict=True):
        moves.append(_move(moments, math.radians(azimuth), math.radians(elevation)))
    deviations = zip(moves, result.std.tolist(), strict=True)
    if not any(up or math.degrees(abs(across)) * share / 2 > _HARMLESS * std for (across, up), std in deviations):
        return result
    signals = glimpse
    if len(moves) > 1:
        waves = array.steering(result.azimuth, result.elevation)
        apart = np.linalg.solve(waves.conj().T @ waves + 1e-9 * np.eye(len(moves)), waves.conj().T)
        signals = (apart @ glimpse.reshape(len(glimpse), -1)).reshape(len(moves), 1, *glimpse.shape[1:])
    for n, one in enumerate(signals if len(moves) > 1 else [signals]):
        turning = complex(np.vdot(one[..., :-1], one[..., 1:]))
        # A signal that fills the band turns no way in particular, and is centred.
        if abs(turning) * math.sqrt(glimpse[0].size) > 3 * np.vdot(one, one).real:
            epsilon = cmath.phase(turning) / (2 * math.pi) * share
            most = math.sqrt(2 * abs(epsilon))  # at the end of a line
            across, up = (math.degrees(min(max(epsilon * move, -most), most)) for move in moves[n])
            result.azimuth[n] = 180 - (180 - result.azimuth[n] + across) % 360
            result.elevation[n] -= up
    return result if len(moves) == 1 else together([result], result)


@lru_cache(maxsize=16)
def _moments(array: Array) -> np.ndarray:
    return np.cov(array.positions.T)


def _move(moments: np.ndarray, azimuth: float, elevation: float) -> tuple[float, float]:
    """(JᵀCJ)⁻¹ JᵀC u for angles in radians. An elevation of 0 was not estimated, and does not move."""
    c, s = math.cos(azimuth), math.sin(azimuth)
    if not elevation:
        (xx, xy, _), (_, yy, _), _ = moments.tolist()
        return ((yy - xx) * s * c + xy * (c * c - s * s)) / (xx * s * s - 2 * xy * s * c + yy * c * c + 1e-12), 0.0
    level, height = math.cos(elevation), math.sin(elevation)
    slopes = np.array([[-s * level, c * level, 0], [-c * height, -s * height, level]])
    seen = slopes @ moments
    across, up = np.linalg.solve(seen @ slopes.T + 1e-12 * np.eye(2), seen @ [c * level, s * level, height])
    return across, up
