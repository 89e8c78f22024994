"""From a method's solution to a design that can be built: its codes, its table of beams, and its usable ranges."""

from dataclasses import replace
from typing import Any

import numpy as np

from doakit.array import Array
from doakit.files.designs import feed_settings
from doakit.pattern.factor import angles, decibels, magnitude_of
from doakit.pattern.metrics import summit
from doakit.pattern.regions import LARGEST_SKY, Region, horizon, normal, sky
from doakit.pattern.survey import Survey
from doakit.pattern.usable import field_limits, scan_range
from doakit.synth.gauge import Gauge
from doakit.synth.hardware import YIELD, Steps, built_sidelobes, quantise, round_weights
from doakit.synth.layout import Layout
from doakit.synth.mask import Mask, mask_of
from doakit.synth.problem import Problem
from doakit.synth.reduction import Reduction
from doakit.synth.search import Progress, Solution
from doakit.synth.tables import Hardware
from doakit.synth.verdict import judge_pattern

_FIRM = 10.0  # the cost of a dB too much reflection, against a dB of sidelobes
_OFF_HORIZON = 3.0  # dB over the beam, from which what a cut leaves out is worth a warning
_LINE_STEP = 1.0  # degrees between the beams of a line's table


def finish_pattern(problem: Problem, solution: Solution) -> tuple[np.ndarray, dict[str, Any]]:
    """The weights and metrics of a design for a mask."""
    array, weights, mask, hardware = solution.array, solution.weights, mask_of(problem), problem.hardware
    region = sky(array, mask.beam) if problem.in_two_dimensions else horizon(array, problem.azimuth)
    metrics = judge_pattern(problem, array, weights)
    if hardware:
        survey, facts = Survey(array, region), _settings(problem, hardware)
        if hardware.has_steps:
            facts["continuous_sidelobe_level"] = metrics["sidelobe_level"]
            rounded = judge_pattern(problem, array, round_weights(hardware, weights))
            weights = _quantise_for_mask(problem, hardware, survey, weights)
            metrics = judge_pattern(problem, array, weights)
            facts |= {"rounded_sidelobe_level": rounded["sidelobe_level"]} | Steps(hardware).codes(weights)
            metrics["cautions"] += ["The codes are searched one by one, so they are not symmetric."] * problem.symmetric
        if hardware.has_errors:
            main = _main_lobe(mask, survey, solution.weights)
            facts["built_sidelobe_level"] = built_sidelobes(hardware, problem.position_error, survey, weights, main)
            metrics["cautions"] += _yield_cautions(facts, problem.sidelobes)
        metrics["hardware"] = facts
    metrics["cautions"] += _coverage_cautions(array, region)
    if len(array.axes) > 1 and not problem.in_two_dimensions and array.response.coverage is None:
        metrics["cautions"] += _sky_cautions(array, weights, mask)
    steerable = not (problem.shape or problem.nulls) and (problem.in_two_dimensions or len(array.axes) == 1)
    return weights, metrics | _usable(array, solution.weights if steerable else None, mask.beam)


def finish_reduction(
    reduction: Reduction, solution: Solution, demands: dict[str, Any], progress: Progress
) -> tuple[np.ndarray, dict[str, Any]]:
    """The weights and metrics of a reduction. With a scan range, each beam in it has codes of its own."""
    reference, problem, array, weights = reduction.reference, reduction.problem, solution.array, solution.weights
    hardware, survey, facts = problem.hardware or Hardware(), Survey(array, reference.region), dict[str, Any]()
    scanned = bool(reference.scan) and not reduction.for_bound
    targets = reference.steerings(hardware.scan_step or (None if reference.in_sky else _LINE_STEP))
    ideal = built = weights * reference.shifts(array, targets)
    if hardware.has_steps:
        built = np.empty_like(ideal)
        for number, target in enumerate(targets):
            built[number] = _quantise_beam(hardware, survey, ideal[number], target)
            progress(number + 1, len(targets))
        weights = _quantise_beam(hardware, survey, weights, reference.beam) if scanned else built[0]
        levels = {"continuous": ideal, "rounded": [round_weights(hardware, each) for each in ideal]}
        facts = {f"{name}_sidelobe_level": _worst(survey, each, targets) for name, each in levels.items()}
        facts |= Steps(hardware).codes(weights)
    metrics = reduction.judge(replace(solution, weights=weights), demands)
    if hardware.has_steps:
        level = _worst(survey, built, targets)
        metrics |= {"scanned_sidelobe_level": level} if scanned else {}
        metrics["misses"] = metrics["misses"] or reduction.sidelobe_misses(level, " with these steps")
    if hardware.has_errors:
        # The rim of a scan range is its worst, and three beams there and one within stand for all.
        chosen = np.unique([0, len(targets) // 2, max(len(targets) - 3, 0), len(targets) - 1])
        facts["built_sidelobe_level"] = max(
            built_sidelobes(hardware, problem.position_error, survey, built[n], survey.main_lobe(ideal[n], targets[n]))
            for n in chosen
        )
        metrics["cautions"] += _yield_cautions(facts, reduction.wanted.sidelobes)
    metrics["cautions"] += _coverage_cautions(array, reference.region)
    if problem.hardware:
        metrics["hardware"] = _settings(problem, hardware) | facts
    if scanned:
        metrics["beams"] = [_beam(hardware, survey, *each) for each in zip(built, targets, strict=True)]
    steerable = reference.facing is not None and not reduction.for_bound
    metrics["reference"] |= _usable(reference.array, reference.weights if steerable else None, reference.beam)
    return weights, metrics | _usable(array, solution.weights if steerable else None, reference.beam, reduction.ceiling)


def _usable(array: Array, weights: np.ndarray | None, beam: np.ndarray, ceiling: float | None = None) -> dict[str, Any]:
    """The usable field and, given weights, the scan range. A line's sector is drawn in to its near-grating lobes."""
    limits, metrics = field_limits(array), dict[str, Any]()
    if limits:
        metrics["usable_field"] = limits[0]
        if len(array.axes) == 1 and array.spacing is None:
            half = min(limits[1], float(np.ptp(array.sector)) / 2)
            metrics["sector"] = [float(np.mean(array.sector)) + side * half for side in (-1, 1)]
    if weights is not None and normal(array) is not None:
        metrics["scan_range"] = scan_range(array, weights, beam, ceiling)
    return metrics


def _quantise_beam(hardware: Hardware, survey: Survey, weights: np.ndarray, beam: np.ndarray) -> np.ndarray:
    """The steps that keep a pencil beam's width and direction, with the lowest sidelobes."""
    return quantise(hardware, Gauge.of_pattern(survey, weights, beam), weights)


def _quantise_for_mask(problem: Problem, hardware: Hardware, survey: Survey, weights: np.ndarray) -> np.ndarray:
    """A ceiling alone leaves the main lobe to the method, so that of its design is kept."""
    fixed = {"array": survey.array, "free": "weights", "symmetric": False, "min_gap": None, "max_gap": None}
    layout, mask = Layout(problem.replace(**fixed, aperture=None)), mask_of(problem)
    if mask.main is None or mask.nulled_edges:
        gauge = Gauge.of_pattern(survey, weights, mask.beam).with_nulls(layout, mask)
    else:
        gauge = Gauge.of_mask(layout, mask)
    floor, top = problem.amplitude_range
    deepest = float(decibels(top / floor)) if floor else np.inf
    return quantise(
        hardware,
        gauge,
        weights,
        deepest=deepest if "amplitudes" in problem.free else None,
        extra=(lambda trials: _FIRM * layout.mismatch(trials)) if layout.reflection_limit else None,
    )


def _main_lobe(mask: Mask, survey: Survey, weights: np.ndarray) -> np.ndarray:
    if mask.main is None or mask.nulled_edges:
        return survey.main_lobe(weights, mask.beam)
    return mask.main.holds(survey.lattice.points)


def _worst(survey: Survey, weights: Any, targets: np.ndarray) -> float | None:
    return max((level for level in map(survey.sidelobe_level, weights, targets) if level is not None), default=None)


def _beam(hardware: Hardware, survey: Survey, weights: np.ndarray, target: np.ndarray) -> dict[str, Any]:
    azimuth, elevation = np.round(angles(target), 6) + 0.0
    beam: dict[str, Any] = {"azimuth": 0.0 if abs(elevation) == 90 else float(azimuth), "elevation": float(elevation)}
    beam |= {"sidelobe_level": survey.sidelobe_level(weights, target)}
    return beam | feed_settings(weights) | Steps(hardware).codes(weights)


def _settings(problem: Problem, hardware: Hardware) -> dict[str, Any]:
    given = hardware.model_dump(exclude_defaults=True)
    return given | ({"position_error": problem.position_error} if "position_error" in given else {})


def _yield_cautions(facts: dict[str, Any], ceiling: float | None) -> list[str]:
    level = facts["built_sidelobe_level"]
    if ceiling is None or level <= ceiling:
        return []
    return [
        f"With the errors given, {YIELD:.0%} of built arrays meet {level:.1f} dB, not the {ceiling:g} dB asked for."
    ]


def _coverage_cautions(array: Array, region: Region) -> list[str]:
    if array.response.coverage is None:
        return []
    missing = 1 - array.response.covers(*angles(region.points(array.aperture, 4))).mean()
    caution = f"The array was not measured in {missing:.0%} of the directions, so the pattern there is a guess."
    return [caution] * bool(missing > 0.01)


def _sky_cautions(array: Array, weights: np.ndarray, mask: Mask) -> list[str]:
    if array.aperture > LARGEST_SKY:
        return []
    magnitude, highest = magnitude_of(array, weights), summit(array, weights)
    excess = float(decibels(magnitude(highest) / magnitude(mask.beam)))
    azimuth, elevation = angles(highest)
    return [
        f"The mask holds along the horizon only. At azimuth {azimuth:.0f}° and elevation {elevation:.0f}° the pattern "
        f"is {excess:.1f} dB above the beam. For two dimensions give scan = [azimuth, elevation]."
    ] * bool(excess > _OFF_HORIZON and abs(elevation) > 1)
