"""Measuring a reduced array against the full one, from its array and weights alone."""

from functools import cached_property
from typing import Any

import numpy as np

from doakit import coupling, pattern
from doakit.array import Array
from doakit.pattern.usable import SIDELOBE_RISE
from doakit.synth import thinning
from doakit.synth.field import field_of
from doakit.synth.problem import Problem
from doakit.synth.reference import Reference
from doakit.synth.search import Solution
from doakit.synth.verdict import LEVEL_SLACK, coupling_metrics, grating_cautions, outline

_POOR_MATCH = 0.05


class Reduction:
    """The judge of a problem's designs, whatever their size.

    Attributes:
        for_bound: Whether the aim is direction finding rather than the same pattern.
    """

    def __init__(self, problem: Problem, *, for_bound: bool) -> None:
        assert problem.reduce is not None
        self.problem, self.wanted, self.for_bound, self.field = problem, problem.reduce, for_bound, field_of(problem)

    @cached_property
    def reference(self) -> Reference:
        """Direction finding uses no taper, so there the full array is shown as its reduction is."""
        if not self.for_bound:
            return Reference(self.problem)
        middle, facing = thinning.middle_of(self.problem.array, self.field), self.problem.array.broadside or 0.0
        scan = middle if isinstance(middle, tuple) else middle - facing
        return Reference(self.problem.replace(weights="uniform", scan=scan, reduce={"elements": 2}, hardware=None))

    @cached_property
    def ceiling(self) -> float | None:
        """The sidelobe level to be met: as asked or, over a scan range, 0.5 dB above the full array's."""
        if self.for_bound or self.wanted.sidelobes or self.wanted.scan is None:
            return None if self.for_bound else self.wanted.sidelobes
        return None if self.reference.own_sidelobes is None else self.reference.own_sidelobes + SIDELOBE_RISE

    def in_place(self, solution: Solution) -> Array:
        """The design's elements with the full array's origin, which centring a subset has moved."""
        kept = solution.facts.get("kept")
        return solution.array if kept is None else self.reference.array.subset(kept)

    def demands(self, solution: Solution) -> dict[str, Any]:
        """The metrics that settle whether a design will do, and its `misses`."""
        array, wanted, misses = solution.array, self.wanted, []
        metrics = outline(array)
        if self.for_bound or wanted.limits_ambiguity:
            metrics["ambiguity"] = lobes = self.field.ambiguity(array)
            if lobes > wanted.ambiguity + LEVEL_SLACK:
                misses.append(f"Ambiguity lobes reach {lobes:.2f} dB, not the {wanted.ambiguity:g} dB asked for.")
        metrics["bound_ratio"] = ratio = float(self.field.bound_ratios(self.problem.array, array)[0])
        if not self.for_bound:
            metrics["error"] = error = self.reference.error(self.in_place(solution), solution.weights)
            if wanted.tolerance and error > wanted.tolerance:
                misses.append(f"The pattern's error is {error:.3g}, not the {wanted.tolerance:g} asked for.")
        elif wanted.tolerance and ratio > 1 + wanted.tolerance:
            misses.append(
                f"The bound is {ratio:.3f} times the full array's, not the {1 + wanted.tolerance:g} asked for."
            )
        if self.ceiling is not None:
            level = self.reference.worst_sidelobes(array, solution.weights)
            metrics |= {} if wanted.scan is None else {"scan": wanted.scan, "scanned_sidelobe_level": level}
            misses += self.sidelobe_misses(level)
        if (least := self.problem.min_gap) and metrics["smallest_gap"] < least - 1e-9:
            misses.append(f"The smallest gap is {metrics['smallest_gap']:.4g}, not the {least:g} asked for.")
        return metrics | {"misses": misses}

    def sidelobe_misses(self, level: float | None, cause: str = "") -> list[str]:
        if level is None or self.ceiling is None or level <= self.ceiling + LEVEL_SLACK:
            return []
        where = f" within a scan of {self.wanted.scan:g}°" if self.wanted.scan else ""
        limit = "asked for" if self.wanted.sidelobes else f"that is {SIDELOBE_RISE:g} dB above the full array's"
        return [f"The sidelobes reach {level:.2f} dB{where}{cause}, not the {self.ceiling:.4g} dB {limit}."]

    def judge(self, solution: Solution, demands: dict[str, Any]) -> dict[str, Any]:
        """All the metrics, with the full array's under `reference`."""
        reference, array, weights = self.reference, solution.array, solution.weights
        measured, full = (
            pattern.measure(*each, beam=reference.beam_angles).to_dict()
            for each in ((array, weights), (reference.array, reference.weights))
        )
        full = outline(reference.array) | full | {"ambiguity": self.field.ambiguity(reference.array)}
        metrics = demands | measured | {"field_of_view": list(self.field.azimuth), "reference": full}
        metrics |= {"field_elevation": list(self.field.elevation)} if self.field.elevation else {}
        if "ambiguity" not in metrics:
            metrics["ambiguity"] = self.field.ambiguity(array)
        if "scan" in metrics:
            full["scanned_sidelobe_level"] = reference.own_sidelobes
        if models := self.problem.coupling:
            full["coupling"] = coupling_metrics(reference.array, reference.weights, models.model)
            # A measured file describes the full array only.
            if model := models.reduced_model or (models.model if models.model == coupling.DIPOLES else None):
                metrics["coupling"] = coupling_metrics(array, weights, model)
        return metrics | {"cautions": self._unused_keys(solution) + ([] if self.for_bound else self._cautions(metrics))}

    def _cautions(self, metrics: dict[str, Any]) -> list[str]:
        cautions, full = [], metrics["reference"]
        if metrics["error"] > _POOR_MATCH and metrics["error"] <= (self.wanted.tolerance or np.inf):
            cautions.append(
                f"The pattern's error is {metrics['error']:.3g}, which is a poor match. Keep more elements."
            )
        if (self.wanted.elements or 0) > metrics["elements"]:
            cautions.append(
                f"No better grid has {self.wanted.elements} elements, so this one has {metrics['elements']}."
            )
        if (worst := full.get("scanned_sidelobe_level")) and worst > (full["sidelobe_level"] or -np.inf) + 3:
            cautions.append(f"Within this scan range the full array's own sidelobes rise to {worst:.2f} dB.")
        return cautions + grating_cautions(metrics["grating_lobes"])

    def _unused_keys(self, solution: Solution) -> list[str]:
        """What the problem asks for that this method leaves aside."""
        weights, keys = self.problem.excitations, self.wanted.model_fields_set
        if not self.for_bound:
            moved = "on_grid" in keys and self.wanted.on_grid and "kept" not in solution.facts
            return [
                "on_grid is not kept: this method moves the elements. 'subset' and 'doa' keep them in place."
            ] * moved
        unused = ["weights"] * bool(np.any(weights != weights[0])) + ["sidelobes"] * bool(self.wanted.sidelobes)
        unused += ["scan"] * ("scan" in self.problem.model_fields_set and not self.problem.in_two_dimensions)
        return [
            f"The key {key} is not used: 'doa' keeps the accuracy of bearings, not the pattern. 'free' keeps that."
            for key in unused
        ]
