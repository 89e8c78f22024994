"""Real feeds: weights in the steps of phase shifters and attenuators, and arrays built with random errors."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from doakit.pattern.factor import decibels
from doakit.pattern.survey import Survey
from doakit.synth.gauge import Gauge
from doakit.synth.tables import Hardware

YIELD = 0.9  # the share of built arrays that meet the level reported

_OFFSETS = 64  # common shifts of gain and phase that are tried before rounding
_STEPS, _LEAST_STEPS = 2, 120  # of the tabu search: for each code, and in all
_WATCHED = 200  # the highest points of the sides, on which moves are compared
_BUILDS = 1000  # which give the 90% level to about 0.1 dB
_MOST_TERMS = 4e8  # points times elements times builds; fewer are built beyond this, but never under a fifth


class Steps(NamedTuple):
    """Weights as numbers of steps, (..., 2, M): first the attenuation from the strongest, then the phase.

    Where the hardware has no steps of a kind, its unit is 1 dB or 1°, and its numbers need not be whole.
    """

    hardware: Hardware

    @property
    def sizes(self) -> np.ndarray:
        bits = self.hardware.phase_bits
        return np.array([[self.hardware.attenuator_step or 1.0], [360 / 2**bits if bits else 1.0]])

    @property
    def stepped(self) -> np.ndarray:
        return np.array([[bool(self.hardware.attenuator_step)], [bool(self.hardware.phase_bits)]])

    def of(self, weights: np.ndarray) -> np.ndarray:
        return np.array([-decibels(weights / np.abs(weights).max()), np.angle(weights, deg=True)]) / self.sizes

    def weights(self, steps: np.ndarray) -> np.ndarray:
        attenuation, phase = np.moveaxis(steps * self.sizes, -2, 0)
        return 10 ** (-attenuation / 20) * np.exp(1j * np.radians(phase))

    def most(self, deepest: float = np.inf) -> float:
        """The highest attenuator code."""
        step = self.hardware.attenuator_step
        return np.floor(min(self.hardware.attenuator_range, deepest) / step + 1e-9) if step else np.inf

    def rounded(self, steps: np.ndarray, deepest: float = np.inf) -> np.ndarray:
        codes = np.where(self.stepped, steps.round(), steps)
        codes[..., 0, :] = np.minimum(codes[..., 0, :], self.most(deepest))
        return codes

    def codes(self, weights: np.ndarray) -> dict[str, list[int]]:
        """The control codes of weights that lie on the steps."""
        attenuation, phase = self.of(weights).round().astype(int)
        bits = self.hardware.phase_bits
        codes = {"attenuator_codes": attenuation.tolist()} if self.hardware.attenuator_step else {}
        return codes | ({"phase_codes": (phase % 2**bits).tolist()} if bits else {})


def round_weights(hardware: Hardware, weights: np.ndarray) -> np.ndarray:
    """Each weight at its nearest step."""
    steps = Steps(hardware)
    return np.abs(weights).max() * steps.weights(steps.rounded(steps.of(weights)))


def quantise(
    hardware: Hardware,
    gauge: Gauge,
    weights: np.ndarray,
    *,
    deepest: float | None = np.inf,
    extra: Callable[[np.ndarray], np.ndarray] | None = None,
) -> np.ndarray:
    """The steps with the lowest cost that a tabu search (Glover, 1989) finds. It is never worse than rounding.

    It starts from the best rounding of the weights under a common gain and phase, which leave the pattern alone.
    Each move changes one code by one step, for better or worse, and that code then rests for a few moves.

    Args:
        deepest: The most attenuation that the problem allows, in dB. With None, amplitudes are only rounded.
        extra: A further cost of weights, (P, M).
    """
    steps, rng, matrix = Steps(hardware), np.random.default_rng(0), gauge.matrix.astype(np.complex64)
    free = steps.stepped & [[deepest is not None], [True]]
    limit = np.inf if deepest is None else deepest

    def cost(trials: np.ndarray, *, soft: bool) -> np.ndarray:
        return gauge.cost(np.abs(trials.astype(np.complex64) @ matrix.T), soft=soft) + (extra(trials) if extra else 0)

    offsets = free * rng.random((_OFFSETS, 2, 1)) * (np.arange(_OFFSETS) > 0)[:, None, None]
    starts = steps.rounded(steps.of(weights) + offsets, limit)
    costs = cost(steps.weights(starts), soft=False)
    best, lowest = starts[costs.argmin()], costs.min()
    codes = starts[cost(steps.weights(starts), soft=True).argmin()].copy()
    kinds, elements, signs = np.nonzero(np.broadcast_to(free[:, :, None], (2, len(weights), 2)))
    signs, resting = 2 * signs - 1, np.zeros(codes.shape)
    factors = steps.weights((np.arange(2) == kinds[:, None])[..., None] * signs[:, None, None])[:, 0]
    for move in range(max(_LEAST_STEPS, _STEPS * len(kinds) // 2) if len(kinds) else 0):
        now = steps.weights(codes)
        pattern = matrix @ now.astype(np.complex64)
        if (reached := (gauge.cost(np.abs(pattern)[None]) + (extra(now[None]) if extra else 0))[0]) < lowest:
            best, lowest = codes.copy(), reached
        rows = np.append(np.arange(gauge.sides), gauge.sides + np.argsort(-np.abs(pattern[gauge.sides :]))[:_WATCHED])
        changes = now[elements] * (factors - 1)
        trials = pattern[rows] + changes.astype(np.complex64)[:, None] * matrix[rows].T[elements]
        costs = gauge.cost(np.abs(trials), soft=True)
        if extra:
            costs += extra(now + changes[:, None] * np.eye(len(now))[elements])
        after = codes[kinds, elements] + signs
        spread = np.maximum(codes[0].max(), after) - np.minimum(codes[0].min(), after)
        barred = (resting[kinds, elements] > move) | ((kinds == 0) & (spread > steps.most(limit)))
        if not barred.all():
            chosen = np.where(barred, np.inf, costs).argmin()
            codes[kinds[chosen], elements[chosen]] = after[chosen]
            resting[kinds[chosen], elements[chosen]] = move + 2 + rng.integers(2 + min(len(kinds) // 8, 12))
    # The common gain and phase are taken out again, the phase as far as whole steps allow.
    turn = np.angle(np.vdot(weights, steps.weights(best)), deg=True) / steps.sizes[1, 0]
    best = best - [[best[0].min()], [turn.round()]]
    return np.abs(weights).max() * steps.weights(best)


def built_sidelobes(
    hardware: Hardware, position_error: float, survey: Survey, weights: np.ndarray, main: np.ndarray
) -> float:
    """The sidelobe level in dB that 90% of arrays meet, when each element has its own Gaussian errors.

    Args:
        position_error: In wavelengths, along each axis.
        main: Which of the survey's points are in the main lobe.
    """
    rng, points, matrix = np.random.default_rng(0), survey.lattice.points, survey.matrix.astype(np.complex64)
    builds = int(np.clip(_MOST_TERMS / matrix.size, _BUILDS / 5, _BUILDS)) if position_error else _BUILDS
    gains = 10 ** (hardware.gain_error * rng.standard_normal((builds, len(weights))) / 20)
    built = weights * gains * np.exp(1j * np.radians(hardware.phase_error) * rng.standard_normal(gains.shape))
    built = (built / np.abs(weights).max()).astype(np.complex64)
    if position_error:
        towards, patterns = (2 * np.pi * position_error * points).astype(np.float32), []
        for each in built:
            phases = towards @ rng.standard_normal((3, len(weights)), np.float32)
            patterns.append((matrix * np.cos(phases)) @ each + 1j * ((matrix * np.sin(phases)) @ each))
        sampled = np.abs(patterns).T
    else:
        sampled = np.abs(matrix @ built.T)
    return float(np.quantile(decibels(sampled[~main].max(axis=0, initial=0) / sampled[main].max(axis=0)), YIELD))
