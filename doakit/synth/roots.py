"""The array polynomial of Abu-Al-Nadi, Ismail, Al-Tous and Mismar (2012).

Equally spaced elements have AF = Σ wₙ zⁿ with z = exp(j 2π d u). All M − 1 roots are kept on the unit circle: two
on the first nulls, one on each null asked for, and the angles of the others are the coordinates to search.
"""

import numpy as np

from doakit.array import Array
from doakit.errors import InputError
from doakit.synth.fitness import Fitness
from doakit.synth.optimisers import Landscape
from doakit.synth.problem import Problem
from doakit.synth.search import Encoded


def weights_from_roots(angles: np.ndarray) -> np.ndarray:
    """Weights, (P, M), from the roots' angles, (P, M − 1). Going through the DFT stays accurate at any size."""
    count = angles.shape[1] + 1
    around = 2 * np.pi * np.arange(count) / count
    # z − exp(jψₖ) = 2j exp(j(ψ + ψₖ)/2) sin((ψ − ψₖ)/2); the constant factors are dropped.
    samples = np.prod(2 * np.sin((around[:, None] - angles[:, None]) / 2), axis=2)
    return np.fft.fft(samples * np.exp(0.5j * (count - 1) * around))


def encode_roots(problem: Problem) -> Encoded:
    fitness, spacing = Fitness(problem), problem.array.spacing
    mask, layout = fitness.mask, fitness.layout
    suits = problem.free == ("amplitudes", "phases") and not problem.amplitude_range[0] and mask.nulled_edges
    if not suits or spacing is None or mask.edges is None or any(null.span or null.radius for null in problem.nulls):
        raise InputError(
            "The method 'roots' needs equally spaced elements, free = 'weights' with no least amplitude, "
            "a first_null_width, and nulls at single angles. Choose another method, or none."
        )
    if len(problem.array) - 3 <= len(mask.notches):
        raise InputError(f"{len(problem.array)} elements leave no root to move. Ask for fewer nulls, or add elements.")

    def beyond_beam(angles: np.ndarray) -> np.ndarray:
        return np.mod(angles - centre, 2 * np.pi)

    centre = 2 * np.pi * spacing * mask.scan
    fixed = beyond_beam(2 * np.pi * spacing * np.array([*mask.edges, *(low for low, _ in fitness.nulls)]))
    original = np.sort(np.mod(np.angle(np.roots(problem.excitations[np.argsort(layout.offsets)][::-1])), 2 * np.pi))
    if len(original) < len(problem.array) - 1:
        raise InputError("The method 'roots' starts from the problem's weights, and the last of them must not be 0.")
    for root in fixed:  # each takes the place of the original root nearest to it
        original = np.delete(original, np.abs(original - root).argmin())

    def decode(points: np.ndarray) -> np.ndarray:
        angles = centre + np.hstack([points, np.broadcast_to(fixed, (len(points), len(fixed)))])
        return weights_from_roots(angles)[:, layout.rank]

    def design(point: np.ndarray) -> tuple[Array, np.ndarray]:
        weights = decode(point[None])[0]
        beam = layout.steering(layout.offsets, mask.beam) @ weights
        return layout.build(layout.offsets, weights * np.exp(-1j * np.angle(beam)))

    # Roots are interchangeable, so nothing is lost by keeping each near its own place in the order.
    reach, (first, last) = 4 * np.pi / len(problem.array), np.sort(fixed[:2])
    low, high = np.clip([original - reach, original + reach], first, last)
    return Landscape(low, high, lambda points: fitness.penalised(layout.offsets, decode(points)), original), design
