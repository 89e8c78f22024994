"""The method `subset`: the pattern from some of the array's own elements, whatever their geometry and response."""

import numpy as np

from doakit.pattern.factor import steering
from doakit.synth.problem import Problem
from doakit.synth.reference import Reference
from doakit.synth.search import Progress, Solution

_RIDGE = 1e-9  # of the mean column's power; keeps the inverse sound where elements are redundant


def prune(columns: np.ndarray, wanted: np.ndarray, count: int, crowded: np.ndarray | None = None) -> np.ndarray:
    """The numbers of the columns that fit best, by backward elimination (Reeves, 1999).

    Without column n the squared residual grows by |wₙ|² / (G⁻¹)ₙₙ, G being the Gram matrix of those left.

    Args:
        crowded: Which pairs of columns must not both be kept. One of each goes first.
    """
    gram = columns.conj().T @ columns
    inverse = np.linalg.inv(gram + _RIDGE * np.trace(gram).real / len(gram) * np.eye(len(gram)))
    kept, weights = np.ones(len(gram), bool), inverse @ (columns.conj().T @ wanted)
    while kept.sum() > count:
        clashing = kept & (False if crowded is None else crowded[:, kept].any(axis=1))
        choices = np.flatnonzero(clashing if clashing.any() else kept)
        out = choices[np.argmin(np.abs(weights[choices]) ** 2 / inverse.diagonal()[choices].real)]
        column, kept[out] = inverse[:, out] / inverse[out, out], False
        weights, inverse = weights - column * weights[out], inverse - np.outer(column, inverse[out])
    return np.flatnonzero(kept)


def keep_subset(problem: Problem, rng: np.random.Generator, progress: Progress) -> Solution:
    reference = Reference(problem)
    (points, shares), full = reference.directions(), reference.array
    shifts = reference.shifts(full, reference.steerings(reference.scan))
    vectors = np.sqrt(shares)[:, None] * steering(full, points)
    # The triangular factor has the same least squares, in M rows.
    columns = np.linalg.qr((shifts[:, None] * vectors).reshape(-1, len(full))).R
    wanted = columns @ reference.weights
    kept = prune(columns, wanted, problem.elements, problem.crowded)
    weights = np.linalg.lstsq(columns[:, kept], wanted, rcond=1e-6)[0]
    return Solution(full.subset(kept).centred(), weights, facts={"kept": kept.tolist()})
