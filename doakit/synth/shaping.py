"""The best shaped beam of an equally spaced line (Wu, Boyd and Vandenberghe, 1999).

The power pattern is P(ψ) = r₀ + 2 Σₖ Re(rₖ exp(j k ψ)), with ψ = 2π d u and r the weights' autocorrelation. Limits on
P from both sides are linear in r, so a linear programme gives the global optimum. Spectral factorisation then finds
weights with that pattern.
"""

import numpy as np

from doakit.pattern.factor import decibels, ratio
from doakit.synth.descent import follow_phases, solve_by_descent
from doakit.synth.layout import Layout
from doakit.synth.line import has_like_elements, is_level_line, shared_gain
from doakit.synth.mask import Mask, mask_of, points_of
from doakit.synth.problem import Problem
from doakit.synth.search import Progress, Solution

_ENTRIES, _DENSITIES = 40_000, (24, 200)  # elements times points, which sets the time; and the points to a lobe
_MOST_ELEMENTS = 64  # beyond this, the roots of the pattern are lost to rounding
_DEEPEST = ratio(-70.0) ** 2  # lower powers drown in the solver's tolerance
_OFF_CIRCLE = 0.02  # a root this far from the unit circle is a choice
_CHOICES = 2048


def has_linear_programme(problem: Problem) -> bool:
    line = is_level_line(problem.array) and problem.array.spacing and len(problem.array) <= _MOST_ELEMENTS
    free = problem.free == ("amplitudes", "phases") and not (problem.amplitude_range[0] or problem.symmetric)
    return bool(problem.shape and line and free) and has_like_elements(problem.array)


def solve_shaped(problem: Problem, rng: np.random.Generator, progress: Progress) -> Solution:
    layout, mask = Layout(problem), mask_of(problem)
    if found := _autocorrelation(layout, mask):
        correlation, power = found
        # Cone programmes remove what the grid and the rounding of the roots have left.
        weights = follow_phases(layout, mask, _factorise(correlation, rng)[layout.rank], rough=0)
        if weights is not None:
            bound = float(decibels(np.sqrt(power))) if power > 2 * _DEEPEST else None
            too_high = bound is not None and bound > (problem.sidelobes or 0.0)
            return Solution(*layout.build(layout.offsets, weights), bound=bound, infeasible=too_high)
    return solve_by_descent(layout, mask, rng, progress)


def _autocorrelation(layout: Layout, mask: Mask) -> tuple[np.ndarray, float] | None:
    """r₀ … r_{M−1}, and the sidelobes' power over that of the top of the beam."""
    from scipy.optimize import linprog

    assert mask.plateau is not None
    array, lags, turn = layout.array, np.arange(1, len(layout.array)), 2 * np.pi * (layout.array.spacing or 0.0)
    density = float(np.clip(_ENTRIES / len(array) ** 2, *_DENSITIES))

    def terms(psi: np.ndarray) -> np.ndarray:
        phases = np.outer(psi, lags)
        return np.column_stack([np.ones(len(psi)), 2 * np.cos(phases), -2 * np.sin(phases)])

    def power(points: np.ndarray) -> np.ndarray:
        return terms(turn * points @ layout.axis) * np.abs(shared_gain(array, points) / layout.gain)[:, None] ** 2

    def sampled(regions: list) -> np.ndarray:
        return points_of(regions, array.aperture, density)

    top = sampled([mask.plateau.region])
    shaped = power(top) / mask.plateau.law(top)[:, None] ** 2
    blocks = [  # rows, the factor of the sidelobe power in them, and their limit
        (shaped, 0, 1.0),
        (-shaped, 0, -(mask.plateau.floor**2)),
        (power(sampled([mask.main])), 0, 1.0),
        (power(sampled(mask.sides)), -1, 0.0),
        (-terms(np.linspace(-np.pi, np.pi, int(density * len(array)))), 0, 0.0),
        *((power(sampled([region])), 0, max(depth**2, _DEEPEST)) for region, depth in mask.notches),
    ]
    rows = np.vstack([np.column_stack([block, np.full(len(block), factor)]) for block, factor, _ in blocks])
    limits = np.concatenate([np.full(len(block), limit) for block, _, limit in blocks])
    bounds = [(0, 1e4 / len(array)), *[(None, None)] * (2 * len(lags)), (_DEEPEST, None)]  # r₀ as in the cone programme
    options = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
    result = linprog(np.eye(rows.shape[1])[-1], rows, limits, bounds=bounds, options=options)
    if not result.success:
        return None
    real, imaginary = np.split(result.x[1:-1], 2)
    return np.append(result.x[0], real + 1j * imaginary), float(result.x[-1])


def _factorise(correlation: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Weights in order along the line. Either root of a mirrored pair gives the pattern; the most even weights win."""
    count = len(correlation)
    laurent = np.concatenate([correlation[:0:-1], correlation.conj()])
    lowest = (2 * np.fft.fft(correlation, 256 * count).real - correlation[0].real).min()
    laurent[count - 1] += max(-2 * lowest, 0) + 1e-12  # keeps P above zero between the grid's points
    roots = np.roots(laurent)
    inner = roots[np.argsort(np.abs(roots))[: count - 1]]
    inner = np.append(inner, np.zeros(count - 1 - len(inner)))
    mirrored = (np.abs(inner) < 1 - _OFF_CIRCLE) & (rng.random((_CHOICES, count - 1)) < 0.5)
    around, spectra = np.exp(2j * np.pi * np.arange(count) / count), np.ones((_CHOICES, count), complex)
    for root, outside in zip(inner, mirrored.T, strict=True):
        spectra *= np.where(outside[:, None], 1 - root.conjugate() * around, around - root)
    weights = np.fft.fft(spectra)
    return weights[np.abs(weights).max(axis=1).argmin()]
