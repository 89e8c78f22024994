"""The method `cone`: the proven optimum of a convex problem or, if it is infeasible, the nearest that can be had."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from doakit.errors import InputError
from doakit.pattern.factor import decibels, ratio
from doakit.synth.cone import Optimum, Programme
from doakit.synth.layout import Layout
from doakit.synth.line import PROBES
from doakit.synth.mask import ZERO_DEPTH, Cut, mask_of
from doakit.synth.problem import Problem
from doakit.synth.search import Progress, Solution
from doakit.synth.verdict import rank_pattern

_HALVINGS = 16
_NARROWER = 40  # beamwidths tried where the widest allowed cannot be had


def has_convex_weights(problem: Problem) -> bool:
    """Complex weights kept from zero, by a least amplitude or a limit on reflection, leave a ring: not convex."""
    kept_from_zero = problem.amplitude_range[0] > 0 or bool(problem.coupling and problem.coupling.reflection)
    return "amplitudes" in problem.free and not ("phases" in problem.free and kept_from_zero)


def is_convex(problem: Problem) -> bool:
    return "positions" not in problem.free and has_convex_weights(problem) and problem.shape is None


def halved(problem: Problem) -> Layout:
    """The layout, made symmetric where that loses nothing.

    If opposite elements have conjugate responses, the mirrored and conjugated weights give the same levels. The mean
    of both is then as good, and has half the unknowns, which for a panel saves most of the time.
    """
    layout = Layout(problem)
    if problem.in_two_dimensions and layout.is_mirrored and not layout.reflection_limit:
        vectors = layout.steering(layout.offsets, PROBES)[:, np.argsort(layout.offsets)]
        if np.allclose(vectors, vectors[:, ::-1].conj(), atol=1e-9):
            return Layout(problem.replace(symmetric=True))
    return layout


def solve_convex(problem: Problem, rng: np.random.Generator, progress: Progress) -> Solution:
    if not is_convex(problem):
        raise InputError(
            "The method 'cone' needs a convex problem: fixed positions, and free amplitudes, or free weights with "
            "no least amplitude and no limit on reflection. A shaped beam needs free weights on an equally spaced "
            "line. Use 'local', which is the default here."
        )
    layout, mask = halved(problem), mask_of(problem)
    asked = Programme(layout, mask, layout.offsets, mask.beam, layout.reflection_limit)
    if mask.main is None:
        asked = _narrowest(
            asked, ratio((problem.sidelobes or 0.0) - (0.02 if problem.in_two_dimensions else 0.003)), progress
        )
    programme, optimum = settle(asked)
    bound = float(decibels(optimum.level))
    relaxed = programme.mask != asked.mask or programme.reflection != asked.reflection
    design = layout.build(layout.offsets, programme.weights(optimum))
    if mask.nulled_edges and (relaxed or rank_pattern(problem, *design)[1] > bound + 0.02):
        trials = [
            replace(asked, mask=each) for each in mask.narrower(problem.array.aperture, len(problem.array), _NARROWER)
        ]
        others = [layout.build(layout.offsets, trial.weights(found)) for trial in trials if (found := trial.solve())]
        if others:
            return Solution(*min([design, *others], key=lambda each: rank_pattern(problem, *each)))
    if relaxed:
        return Solution(*design, infeasible=asked.is_infeasible())
    return Solution(*design, bound=bound, infeasible=bound > (problem.sidelobes or 0.0))


def settle(programme: Programme) -> tuple[Programme, Optimum]:
    """The programme that could be solved, which may ask for less than the one given, and its optimum."""
    optimum = programme.solve()
    if optimum is None:
        programme = _relax(programme)
        optimum = programme.solve()
    if optimum is None:
        raise InputError("The cone programme has no solution even with its nulls given up. Check the array's scale.")
    if (
        "phases" in programme.layout.parts
        and not programme.layout.problem.hold_peak
        and isinstance(programme.mask, Cut)
    ):
        return _move_peak(programme, optimum, programme.mask)
    return programme, optimum


def _move_peak(programme: Programme, optimum: Optimum, mask: Cut) -> tuple[Programme, Optimum]:
    """The programme is convex for each place of the peak; search that one number across the main lobe."""
    from scipy.optimize import minimize_scalar

    tried = [(programme, optimum)]

    def level(place: float) -> float:
        moved = replace(programme, beam=replace(mask, scan=place).beam)
        if (found := moved.solve()) is None:
            return 1e6
        tried.append((moved, found))
        return found.level

    assert mask.edges is not None
    minimize_scalar(level, bounds=mask.edges, options={"xatol": np.ptp(mask.edges) / 500})
    return min(tried, key=lambda pair: pair[1].level)


def _least(passes: Callable[[float], bool], low: float, high: float) -> float:
    """The least value that passes, by bisection; `high` if none does."""
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (low, middle) if passes(middle) else (middle, high)
    return high


def _narrowest(programme: Programme, ceiling: float, progress: Progress) -> Programme:
    """With a ceiling and no main lobe, the main lobe is the narrowest that allows the ceiling."""
    from scipy.optimize import brentq

    lobe, in_sky = 1 / programme.layout.array.aperture, programme.layout.problem.in_two_dimensions
    is_line = programme.layout.array.broadside is not None and not in_sky
    widest, passed = min(8 * lobe, 0.9 if is_line else 2.5), list[float]()

    def of_width(half: float) -> Programme:
        return replace(programme, mask=programme.mask.with_half_width(half))

    @cache
    def excess(half: float) -> float:
        progress(min(excess.cache_info().currsize + 1, _HALVINGS), _HALVINGS)
        optimum = of_width(half).solve() if half else None
        over = float(decibels((1.0 if optimum is None else optimum.level) / ceiling))
        passed.extend([half] * (over <= 0))
        return over

    # In dB the level falls nearly in a straight line as the main lobe widens, which suits Brent's method.
    low = 0.0
    for high in np.minimum([2 * lobe, 4 * lobe, widest], widest):
        if excess(high) <= 0:
            if excess(low) > 0:
                brentq(excess, low, high, xtol=lobe * (1e-2 if in_sky else 1e-4))
            break
        low = high
    return of_width(min(passed, default=0.0) or min(2 * lobe, widest))


def _relax(programme: Programme) -> Programme:
    """Ease the limit on reflection as little as it takes without the nulls, then all nulls by the same dB.

    Each gets a little more than it needs, since on the very brink nothing is left to lower the sidelobes with.
    """
    mask = programme.mask

    def eased(limit: float | None, level: float) -> Programme:
        notches = (
            notch._replace(depth=(notch.depth or ratio(ZERO_DEPTH)) * ratio(level)) for notch in mask.all_notches
        )
        kept = tuple(notch for notch in notches if notch.depth < 1)
        return replace(programme, reflection=limit, mask=replace(mask, nulled_edges=False, notches=kept))

    limit, none = programme.reflection, 200.0
    if limit and eased(limit, none).solve(settle=False) is None:
        limit = _least(lambda trial: eased(trial, none).solve(settle=False) is not None, limit, 1.0) + 0.005
        limit = limit if limit < 1 else None
    if (kept := replace(programme, reflection=limit)).solve() is not None:
        return kept
    return eased(limit, _least(lambda level: eased(limit, level).solve() is not None, 0.0, none) + 0.5)
