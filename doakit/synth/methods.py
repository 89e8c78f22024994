"""The methods by name. A new one is a file and a line here."""

from functools import partial

import numpy as np

from doakit.errors import InputError, look_up
from doakit.synth.convex import is_convex, solve_convex
from doakit.synth.fitness import encode_layout
from doakit.synth.line import has_like_elements, is_level_line
from doakit.synth.local import solve_locally
from doakit.synth.matching import encode_spacing
from doakit.synth.optimisers import Optimiser
from doakit.synth.optimisers.backtracking import backtracking_search
from doakit.synth.optimisers.colony import bee_colony
from doakit.synth.optimisers.crow import crow_search
from doakit.synth.optimisers.cuckoo import cuckoo_search
from doakit.synth.optimisers.genetic import genetic
from doakit.synth.optimisers.swarm import feedback_swarm, swarm
from doakit.synth.placing import free_positions
from doakit.synth.problem import Problem
from doakit.synth.pruning import keep_subset
from doakit.synth.roots import encode_roots
from doakit.synth.search import Method, PopulationMethod, Progress, Solution
from doakit.synth.shaping import has_linear_programme, solve_shaped
from doakit.synth.thinning import thin


def _feedback(problem: Problem, rng: np.random.Generator, progress: Progress, *, fitness: int) -> Solution:
    gamma, kappa = problem.search.feedback
    optimiser = partial(feedback_swarm, gamma=gamma, kappa=kappa)
    return PopulationMethod(optimiser, partial(encode_layout, han_wang=fitness), 100, 200)(problem, rng, progress)


def _spacing(problem: Problem, rng: np.random.Generator, progress: Progress, *, optimiser: Optimiser) -> Solution:
    """A panel's fit takes a hundred times as long as a line's, and it starts near its optimum."""
    iterations = 60 if is_level_line(problem.array) else 15
    return PopulationMethod(optimiser, encode_spacing, 20, iterations)(problem, rng, progress)


def _cone(problem: Problem, rng: np.random.Generator, progress: Progress) -> Solution:
    return (solve_shaped if has_linear_programme(problem) else solve_convex)(problem, rng, progress)


FOR_REDUCTIONS: dict[str, Method] = {
    "ge-pso": partial(_spacing, optimiser=swarm),
    "mom-ga": partial(_spacing, optimiser=genetic),
    "free": free_positions,
    "subset": keep_subset,
    "doa": thin,
}
FOR_PATTERNS: dict[str, Method] = {
    "cone": _cone,
    "local": solve_locally,
    "pso": PopulationMethod(swarm, encode_layout, 40, 500),
    "feedback-fit1": partial(_feedback, fitness=1),
    "feedback-fit2": partial(_feedback, fitness=2),
    "feedback-fit3": partial(_feedback, fitness=3),
    "roots": PopulationMethod(swarm, encode_roots, 20, 200),
    "crow": PopulationMethod(crow_search, encode_layout, 20, 1000),
    "backtracking": PopulationMethod(backtracking_search, encode_layout, 60, 2000),
    "cuckoo": PopulationMethod(cuckoo_search, encode_layout, 60, 2000),
    "bee-colony": PopulationMethod(bee_colony, encode_layout, 60, 2000),
    "genetic": PopulationMethod(genetic, encode_layout, 60, 500),
}
METHODS = (*FOR_REDUCTIONS, *FOR_PATTERNS)


def _is_for_bearings(problem: Problem) -> bool:
    """Whether a reduction is for direction finding: the first of these keys that it has decides."""
    assert problem.reduce is not None
    keys = problem.reduce.model_dump(exclude_unset=True, exclude_none=True).keys()
    if keys & {"scan", "sidelobes"}:
        return False
    if keys & {"ambiguity", "on_grid"}:
        return True
    if np.ptp(problem.excitations.real) or problem.excitations.imag.any():
        return False
    if keys & {"field_of_view", "elevation"}:
        return True
    return problem.array.offsets is None and not problem.model_fields_set & {"weights", "scan"}


def choose(problem: Problem, name: str | None) -> tuple[str, Method]:
    """The method asked for; else the one that the problem names; else the best for the problem."""
    if problem.reduce is None:
        best, suited, kind = (
            "cone" if is_convex(problem) or has_linear_programme(problem) else "local",
            FOR_PATTERNS,
            "a pattern",
        )
    else:
        best = "doa" if _is_for_bearings(problem) else "free" if has_like_elements(problem.array) else "subset"
        suited, kind = FOR_REDUCTIONS, "a reduction"
    name = name or problem.method or best
    method = look_up(FOR_REDUCTIONS | FOR_PATTERNS, name, "method")
    if name.lower() not in suited:
        raise InputError(
            f"This problem asks for {kind}, which {name!r} does not make. Choose from {', '.join(suited)}."
        )
    return name.lower(), method
