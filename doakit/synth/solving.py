"""From a problem to a measured design."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from doakit.array import Array
from doakit.errors import InputError
from doakit.files.settings import check_settings
from doakit.synth.design import Design
from doakit.synth.finishing import finish_pattern, finish_reduction
from doakit.synth.line import is_level_line
from doakit.synth.mask import mask_of
from doakit.synth.methods import choose
from doakit.synth.problem import Problem, as_problem
from doakit.synth.reduction import Reduction
from doakit.synth.search import Progress, Solution

Seed = int | np.random.Generator | None

_PROVEN = 0.02  # dB; a design this close to its bound is optimal
_WIDENINGS, _HEADROOM = 5, 0.3  # tries at most, and the dB by which each aims lower than the last one's miss
_FEW = 24  # elements, up to which every count is tried
_TRIES = 20  # about how many counts a tolerance takes


def solve(
    problem: Problem | str | Path, *, method: str | None = None, seed: Seed = 0, progress: Progress | None = None
) -> Design:
    """Solve a problem or its file. A design that misses a demand is returned all the same, and says so in `misses`.

    Args:
        method: One of `METHODS`. By default the one that the problem names, or else the best for it.
        progress: Called with (done, total) as the work goes on.
    """
    problem = as_problem(problem)
    name, run = choose(problem, method)
    if isinstance(seed, Integral) and seed < 0:
        raise InputError(f"The seed must not be negative; got {seed}.")
    rng, progress = np.random.default_rng(seed), progress or (lambda done, total: None)

    with _one_thread():
        if problem.reduce is None:
            solution, weights, metrics = _with_headroom(problem, lambda asked: run(asked, rng, progress))
        else:
            reduction = Reduction(problem, for_bound=name == "doa")
            solution, demands = _fewest(reduction, lambda sized, report: run(sized, rng, report), progress)
            weights, metrics = finish_reduction(reduction, solution, demands, progress)
    origin = {"method": name, "seed": int(seed) if isinstance(seed, Integral) else None}
    proofs = solution.facts | ({} if solution.bound is None else {"sidelobe_bound": solution.bound})
    return Design(solution.array, weights, origin | _status(solution, metrics) | metrics | proofs, solution.history)


def _with_headroom(problem: Problem, run: Callable[[Problem], Solution]) -> tuple[Solution, np.ndarray, dict[str, Any]]:
    """A ceiling alone gives a beam that just meets it. If hardware steps then break it, a wider beam is designed."""
    solution = run(problem)
    tries, aim = [(solution, *finish_pattern(problem, solution))], problem.sidelobes or 0.0
    if problem.sidelobes and problem.hardware and problem.hardware.has_steps and mask_of(problem).main is None:
        while len(tries) < _WIDENINGS and (over := (tries[-1][2]["sidelobe_level"] or -np.inf) - problem.sidelobes) > 0:
            aim = max(aim - over - _HEADROOM * len(tries), -200.0)
            solution = replace(run(problem.replace(sidelobes=aim)), bound=None, infeasible=False)
            tries.append((solution, *finish_pattern(problem, solution)))
    return min(tries, key=lambda each: (len(each[2]["misses"]), each[2]["sidelobe_level"] or 0.0))


def _fewest(
    reduction: Reduction, run: Callable[[Problem, Progress], Solution], progress: Progress
) -> tuple[Solution, dict[str, Any]]:
    """The solution of the size asked for, or else the smallest that meets the demands; and its verdict on those."""
    problem, total = reduction.problem, len(reduction.problem.array)
    if reduction.wanted.elements:
        return (solution := run(problem, progress)), reduction.demands(solution)
    tried: dict[int, tuple[Solution, dict[str, Any]]] = {}

    def will_do(count: int) -> bool:
        progress(min(len(tried) + 1, _TRIES), _TRIES)
        sized = problem.replace(reduce=reduction.wanted.model_copy(update={"elements": count}))
        tried[count] = (solution := run(sized, lambda *_: None)), reduction.demands(solution)
        return not tried[count][1]["misses"]

    if total > _FEW and not is_level_line(problem.array):
        return tried[min(2 + bisect_left(range(2, total), True, key=will_do), total - 1)]
    # The error does not fall steadily with the count, so bisection could pass the fewest by. Large lines are
    # climbed in strides, and the last stride again step by step.
    stride = 1 + total // _FEW
    for count in (*range(2, total - 1, stride), total - 1):
        if will_do(count):
            return tried[next(filter(will_do, range(max(2, count - stride + 1), count)), count)]
    return tried[total - 1]


def _one_thread() -> threadpool_limits:
    """The matrices are small, so more BLAS threads would only wait on each other, and change the rounding."""
    import scipy.linalg  # noqa: F401  # loads SciPy's own BLAS, so that the limit reaches it too

    return threadpool_limits(1, "blas")


def _status(solution: Solution, metrics: dict[str, Any]) -> dict[str, str]:
    if metrics["misses"]:
        return {"status": "infeasible" if solution.infeasible else "missed"}
    aim = "shape_sidelobe_level" if "shape_sidelobe_level" in metrics else "sidelobe_level"
    level = metrics[aim]
    proven = solution.bound is not None and level is not None and abs(level - solution.bound) <= _PROVEN
    if proven or solution.facts.get("exhaustive"):
        return {"status": "optimal", "optimal_in": aim if proven else "bound_ratio"}
    return {"status": "met"}


def reduce(
    array: Array,
    weights: ArrayLike | str | None = None,
    *,
    elements: int | None = None,
    tolerance: float | None = None,
    method: str = "ge-pso",
    min_gap: float | None = None,
    field_of_view: tuple[float, float] | None = None,
    ambiguity: float = -5.0,
    on_grid: bool = True,
    scan: float | None = None,
    elevation: tuple[float, float] | None = None,
    seed: Seed = 0,
) -> Design:
    """Replace an array by one with fewer elements.

    Args:
        weights: The reference's excitations, (M,), or a name such as "chebyshev:30". Equal by default.
        elements: How many elements to end with.
        tolerance: Without `elements`, find the fewest whose error Σ|AF − AF₀|² / Σ|AF|² is at most this.
            For "doa" it is the share by which the bound may grow.
        method: "ge-pso" or "mom-ga" match the pattern with equal spacing, "free" with any positions, and
            "subset" with the array's own. "doa" keeps the bound on direction finding lowest.
        min_gap: In wavelengths. By default 0.5, or the reference's smallest gap if that is less.
        field_of_view: The azimuths that must be told apart. For "doa" on a line, ±60° by default.
        ambiguity: The highest ambiguity lobe allowed there, in dB.
        on_grid: For "doa", whether to choose among the reference's positions.
        scan: Keep the pattern at every steering within so many degrees of the normal.
        elevation: The elevations that must be told apart, for an array that is not a line.
    """
    wanted = {"elements": elements, "tolerance": tolerance, "field_of_view": field_of_view, "scan": scan}
    wanted |= {"elevation": elevation}
    # A key that is given counts as a demand, so defaults are left out.
    limits = {"ambiguity": ambiguity} if ambiguity != -5.0 else {}
    limits |= {} if on_grid is True else {"on_grid": on_grid}
    settings: dict[str, Any] = {
        "array": array,
        "weights": "uniform" if weights is None else weights,
        "min_gap": min_gap,
    }
    settings["reduce"] = wanted | limits
    return solve(check_settings(settings, Problem, "reduce"), method=method, seed=seed)
