"""Measuring a design against its problem's mask, from its array and weights alone."""

from typing import Any

import numpy as np

from doakit import coupling, pattern
from doakit.array import Array, wrap
from doakit.pattern.factor import angles, decibels, magnitude_of, point, steering
from doakit.pattern.regions import Region
from doakit.synth.mask import POINTING_LOSS, ZERO_DEPTH, Cut, Mask, mask_of
from doakit.synth.problem import Problem

LEVEL_SLACK = 0.005  # dB
_WIDTH_SLACK = 1.001
_SUPERDIRECTIVE = -10.0  # dB of taper efficiency


def judge_pattern(problem: Problem, array: Array, weights: np.ndarray) -> dict[str, Any]:
    """The metrics of a design for a mask, with its `misses` and `cautions`."""
    mask, magnitude = mask_of(problem), magnitude_of(array, weights)
    measured = pattern.measure(array, weights, beam=problem.beam_angles)
    peak = point(measured.peak, measured.elevation or 0.0)
    height = float(magnitude(peak))

    def highest(region: Region) -> float:
        return float(decibels(region.crests(magnitude, array.aperture)[1].max(initial=0.0) / height))

    metrics: dict[str, Any] = measured.to_dict() | {
        "null_depths": [highest(notch.region) for notch in mask.notches],
        "taper_efficiency": float((height / np.linalg.norm(steering(array, peak)) / np.linalg.norm(weights)) ** 2),
    }
    if mask.main and not mask.nulled_edges:
        metrics["sidelobe_level"] = max(map(highest, mask.sides), default=None)
    if plateau := mask.plateau:
        above = plateau.region.crests(lambda at: magnitude(at) / plateau.law(at), array.aperture)[1].max()
        below = plateau.region.crests(lambda at: plateau.law(at) / (magnitude(at) + 1e-30), array.aperture)[1].max()
        # The dips of the ripple are no nulls, and its crests no lobes.
        metrics |= {"ripple": float(decibels(above * below)), "grating_lobes": []}
        if metrics["sidelobe_level"] is not None:
            metrics["shape_sidelobe_level"] = metrics["sidelobe_level"] + float(decibels(height / above))
        metrics |= dict.fromkeys(("first_nulls", "first_null_width", "scan_limit"))
    if problem.coupling:
        metrics["coupling"] = coupling_metrics(array, weights, problem.coupling.model)
    misses = _level_misses(problem, metrics)
    anywhere = mask.main if mask.plateau or not problem.hold_peak else None
    if (highest(anywhere) if anywhere else decibels(magnitude(mask.beam) / height)) < POINTING_LOSS:
        found = f"{measured.peak:.2f}°" + ("" if measured.elevation is None else f", {measured.elevation:.2f}°")
        asked = ", ".join(f"{round(angle, 6):g}°" for angle in np.atleast_1d(problem.beam_angles))
        misses.append(f"The beam peaks at {found}, not at the {asked} asked for.")
    else:
        misses += _width_misses(problem, mask, measured)
    cautions = grating_cautions(metrics["grating_lobes"])
    if metrics["taper_efficiency"] < 10 ** (_SUPERDIRECTIVE / 10) * _spread(mask, array):
        cautions.append(
            f"The taper efficiency is only {metrics['taper_efficiency']:.2%}: the weights largely cancel, so small "
            "errors in them will spoil the pattern. Widen the main lobe or the gaps."
        )
    return outline(array) | metrics | {"misses": misses, "cautions": cautions}


def rank_pattern(problem: Problem, array: Array, weights: np.ndarray) -> tuple[int, float]:
    """Lower is better: the number of demands missed, then the sidelobe level."""
    metrics = judge_pattern(problem, array, weights)
    return len(metrics["misses"]), -np.inf if metrics["sidelobe_level"] is None else metrics["sidelobe_level"]


def _spread(mask: Mask, array: Array) -> float:
    """The efficiency that a shaped beam is bound to fall to, since it shares its power among so many lobes."""
    return 1 / len(mask.plateau.region.points(array.aperture, 1.0)) if mask.plateau else 1.0


def _width_misses(problem: Problem, mask: Mask, measured: pattern.Metrics) -> list[str]:
    """A beam off its scan angle can be narrow enough and still overrun one edge."""
    if not (problem.first_null_width and isinstance(mask, Cut) and mask.edges):
        return []
    edges = angles(mask.arc(*mask.edges).at(mask.edges))[0]
    beyond = np.max(wrap(measured.first_nulls - edges) * [-1, 1])
    if 2 * beyond <= problem.first_null_width * (_WIDTH_SLACK - 1):
        return []
    return [
        f"The first nulls are {measured.first_null_width:.3f}° apart, and one lies {beyond:.3f}° beyond "
        f"the width of {problem.first_null_width:g}° asked for."
    ]


def _level_misses(problem: Problem, metrics: dict[str, Any]) -> list[str]:
    misses, level = [], metrics["sidelobe_level"]
    if level is not None and problem.sidelobes is not None and level > problem.sidelobes + LEVEL_SLACK:
        misses.append(f"The sidelobes reach {level:.2f} dB, not the {problem.sidelobes:g} dB asked for.")
    elif level is not None and level > -LEVEL_SLACK:
        misses.append("A sidelobe is as high as the beam. Widen the main lobe, scan less far or narrow the gaps.")
    for null, depth in zip(problem.nulls, metrics["null_depths"], strict=True):
        wanted = ZERO_DEPTH if null.depth is None else null.depth
        if depth > wanted + LEVEL_SLACK:
            misses.append(f"The null {null} reaches {depth:.2f} dB, not the {wanted:g} dB asked for.")
    if problem.shape and metrics["ripple"] > problem.shape.ripple + LEVEL_SLACK:
        misses.append(f"The ripple is {metrics['ripple']:.2f} dB, not the {problem.shape.ripple:g} dB asked for.")
    if problem.coupling and problem.coupling.reflection:
        reached = metrics["coupling"]["reflection" if problem.coupling.measure == "true" else "magnitude_reflection"]
        if reached > problem.coupling.reflection + 1e-6:
            misses.append(f"The reflection reaches {reached:.3f}, not the {problem.coupling.reflection:g} asked for.")
    return misses


def outline(array: Array) -> dict[str, Any]:
    distances = np.linalg.norm(array.positions[:, None] - array.positions, axis=-1)
    return {
        "elements": len(array),
        "spacing": array.spacing,
        "smallest_gap": float(distances[np.triu_indices(len(array), 1)].min()),
        "aperture": array.aperture,
        "sector": list(array.sector),
    }


def grating_cautions(azimuths: list[float]) -> list[str]:
    places = ", ".join(f"{azimuth:.1f}°" for azimuth in azimuths[:6])
    return [f"Lobes within 3 dB of the beam are in view, at {places}."] if places else []


def coupling_metrics(array: Array, weights: np.ndarray, model: str) -> dict[str, Any]:
    match = coupling.matching(array, weights, model)
    return {
        "reflection": float(match.reflection.max()),
        "magnitude_reflection": match.magnitude_reflection,
        "vswr": float(match.vswr.max()),
        "efficiency": match.efficiency,
        "strongest_coupling": match.strongest_coupling,
        "end_coupling": match.end_coupling,
        "active_impedance": np.column_stack([match.active_impedance.real, match.active_impedance.imag]).tolist(),
    }
