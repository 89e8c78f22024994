"""Plots of a design: its pattern and mask, its weights, its layout, its roots, and how methods converge."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from doakit import pattern
from doakit.array import Array, within, wrap
from doakit.pattern.factor import decibels, point, view
from doakit.pattern.regions import Arc
from doakit.synth import Design, Problem, Runs
from doakit.synth.mask import Cut, mask_of
from doakit.synth.problem import unwrapped
from doakit.synth.reduction import Reduction
from doakit.view.figure import COLOURS, literal, new_figure
from doakit.view.sky import plot_pattern_2d, plot_skies

__all__ = ["plot_convergence", "plot_design", "plot_pattern_2d", "plot_patterns"]

Patterns = Mapping[str, tuple[Array, ArrayLike | None]]


def plot_patterns(patterns: Patterns) -> Figure:
    """The patterns of several arrays, given as {label: (array, weights)}, above their layouts.

    If the first one's beam is off the horizon, they are drawn in two dimensions.
    """
    if (first := pattern.measure(*next(iter(patterns.values())))).elevation is not None:
        return plot_skies(patterns, point(first.peak, first.elevation))
    figure, (levels, layouts) = new_figure(2, size=(8.0, 5.2))
    layouts.get_gridspec().set_height_ratios([3, 1 if _all_lines(patterns) else 3])  # type: ignore[union-attr]
    _draw_patterns(levels, patterns)
    _draw_layouts(layouts, _aligned({label: array for label, (array, _) in patterns.items()}))
    _add_legend(levels)
    return figure


def plot_design(design: Design, problem: Problem | None = None) -> Figure:
    """The pattern, weights, layout and roots. With the problem, also its mask or the array that was reduced."""
    patterns: dict[str, tuple[Array, np.ndarray]] = {"design": (design.array, design.weights)}
    arrays = {"design": design.array}
    if problem is not None and problem.reduce is not None:
        arrays["reference"] = full = problem.array.centred()
        if kept := design.metrics.get("kept"):  # shown where they stand in the full array
            arrays["design"] = full.subset(kept)
        for_bound = design.metrics.get("method") == "doa"
        patterns["reference"] = (full, Reduction(problem, for_bound=for_bound).reference.weights)
    if design.metrics.get("elevation") is None:
        figure = _plot_on_horizon(design, problem, patterns, arrays)
    else:
        figure = plot_skies(patterns, point(design.metrics["peak"], design.metrics["elevation"]))
    if problem is not None and problem.description:
        figure.suptitle(literal(problem.description))
    return figure


def draw_pattern(axis: Axes, design: Design) -> None:
    """The pattern alone: along the horizon, or as a map if the beam is off it."""
    if design.metrics.get("elevation") is None:
        _draw_patterns(axis, {"design": (design.array, design.weights)})
    else:
        plot_pattern_2d(design.array, design.weights, axis)


def _plot_on_horizon(
    design: Design, problem: Problem | None, patterns: Patterns, arrays: Mapping[str, Array]
) -> Figure:
    figure, (levels, unused, weights, roots, layouts, spare) = new_figure(3, 2, size=(9.0, 8.0))
    grid = levels.get_gridspec()
    assert grid is not None
    grid.set_height_ratios([5, 4, 1.2 if _all_lines(patterns) else 4])
    grid.set_width_ratios([5, 3])
    for axis, row, removed in ((levels, 0, unused), (layouts, 2, spare)):
        axis.set_subplotspec(grid[row, :])
        removed.remove()
    _draw_patterns(levels, patterns)
    if problem is not None and problem.reduce is None:
        _draw_mask(levels, design, problem)
    if beams := design.metrics.get("beams"):
        last = 10 ** (np.array(beams[-1]["amplitudes"]) / 20) * np.exp(1j * np.radians(beams[-1]["phases"]))
        levels.plot(*pattern.levels(design.array, last), label=f"design at {beams[-1]['azimuth']:g}°", linewidth=1.0)
    _add_legend(levels)
    _draw_layouts(layouts, arrays)
    if design.array.spacing and design.array.offsets is not None:
        _draw_roots(roots, design.weights[np.argsort(design.array.offsets)])
    else:  # only equal spacing gives a polynomial
        roots.remove()
        weights.set_subplotspec(grid[1, :])
    _draw_weights(weights, design.weights)
    return figure


def plot_convergence(results: Sequence[Runs]) -> Figure:
    """For each method that iterates: the median over its runs of the best cost so far, and the range."""
    figure, (axis,) = new_figure()
    for index, runs in enumerate(results):
        if length := min(len(design.history) for design in runs.designs):
            costs = np.array([design.history[:length] for design in runs.designs])
            steps, colour = np.arange(1, length + 1), COLOURS[index % len(COLOURS)]
            axis.plot(steps, np.median(costs, axis=0), color=colour, label=runs.method)
            axis.fill_between(steps, costs.min(axis=0), costs.max(axis=0), color=colour, alpha=0.15, linewidth=0)
    if axis.lines:
        if axis.dataLim.y0 >= 0 and axis.dataLim.y1 > 30:  # penalties start huge and end at zero
            axis.set_yscale("symlog", linthresh=0.1)
            axis.set_ylim(bottom=0)
        _add_legend(axis)
    axis.set(xlabel="Iteration, or start", ylabel="Best cost so far (median and range)")
    return figure


def _aligned(arrays: Mapping[str, Array]) -> dict[str, Array]:
    """Each array centred, except that a subset of the first stands where it does in that one."""
    full = next(iter(arrays.values()))

    def placed(array: Array) -> Array:
        same = np.isclose(array.positions[:, None], full.positions).all(axis=2)
        return full.centred().subset(same.argmax(axis=1).tolist()) if same.any(axis=1).all() else array.centred()

    return {label: placed(array) for label, array in arrays.items()}


def _all_lines(patterns: Patterns) -> bool:
    return all(array.offsets is not None for array, _ in patterns.values())


def _add_legend(axis: Axes) -> None:
    axis.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False)


def _draw_patterns(axis: Axes, patterns: Patterns) -> None:
    lowest = 0.0
    for index, (label, (array, weights)) in enumerate(patterns.items()):
        axis.plot(
            *pattern.levels(array, weights), label=literal(label), linewidth=1.3, linestyle="--" if index % 2 else "-"
        )
        lowest = min(lowest, pattern.measure(array, weights, beam=0.0).sidelobe_level or 0.0)
    axis.margins(x=0)
    axis.set(xlabel="Azimuth (°)", ylabel="Level (dB)", ylim=(min(lowest - 25, -40), 2))


def _draw_mask(axis: Axes, design: Design, problem: Problem) -> None:
    mask, metrics = mask_of(problem), design.metrics
    assert isinstance(mask, Cut)
    ceiling = problem.sidelobes or metrics["sidelobe_level"] or 0.0
    floor = min([axis.get_ylim()[0], ceiling - 20, *(null.depth - 10 for null in problem.nulls if null.depth)])
    # Each end of a stretch is drawn from both sides, which makes the steps upright.
    ends = [
        *(mask.edges or ()),
        *(end for arc, _ in mask.notches if isinstance(arc, Arc) for end in (arc.low, arc.high)),
    ]
    marks = np.append(
        wrap(mask.arc(0, 0).azimuth(ends) - (mask.facing or 0)) + (mask.facing or 0), metrics["first_nulls"] or []
    )
    azimuth = np.sort(np.append(view(design.array), np.add.outer(marks, [-1e-4, 0, 1e-4])))
    points = point(azimuth)
    main = mask.main.holds(points) if mask.main else within(azimuth, unwrapped(tuple(metrics["first_nulls"])))
    limit = np.where(main, 0.0, ceiling)
    for region, depth in mask.notches:
        limit[region.holds(points)] = decibels(depth) if depth else floor
    if plateau := mask.plateau:
        top, lift = (
            plateau.region.holds(points),
            (metrics["sidelobe_level"] or 0) - metrics.get("shape_sidelobe_level", 0),
        )
        limit[top] = decibels(plateau.law(points[top])) + lift
        axis.plot(azimuth, np.where(top, limit - plateau.shape.ripple, np.nan), color="black", linewidth=1.1)
    label = "mask" if problem.sidelobes else "mask, at the sidelobe level reached"
    axis.plot(azimuth, limit, color="black", linewidth=1.1, label=label)
    axis.set_ylim(floor, limit.max() + 2)


def _draw_weights(axis: Axes, weights: np.ndarray) -> None:
    elements = np.arange(len(weights))
    axis.bar(elements, np.abs(weights), color=COLOURS[0], alpha=0.6)
    axis.set_xlabel("Element")
    axis.set_ylabel("Amplitude", color=COLOURS[0])
    axis.locator_params(axis="x", integer=True)
    phases = axis.twinx()
    phases.plot(elements, np.angle(weights, deg=True), "o", color=COLOURS[1], markersize=4)
    phases.set(ylim=(-195, 195), yticks=range(-180, 181, 90))
    phases.set_ylabel("Phase (°)", color=COLOURS[1])
    phases.spines["top"].set_visible(False)


def _draw_layouts(axis: Axes, arrays: Mapping[str, Array]) -> None:
    if any(array.offsets is None for array in arrays.values()):
        for index, array in enumerate(arrays.values()):
            axis.plot(*array.positions.T[:2], "o", markersize=6 + 4 * index, fillstyle="none" if index else "full")
        axis.margins(0.15)
        axis.set(xlabel="x (wavelengths)", ylabel="y (wavelengths)", aspect="equal")
        return
    for row, array in enumerate(arrays.values()):
        axis.plot(np.asarray(array.offsets), np.full(len(array), row), "o", markersize=6 if len(array) < 50 else 3)
    axis.set_yticks(range(len(arrays)), map(literal, arrays))
    axis.set(xlabel="Position along the line (wavelengths)", ylim=(len(arrays) - 0.4, -0.6))


def _draw_roots(axis: Axes, weights: np.ndarray) -> None:
    roots, circle = np.roots(weights[::-1]), np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    reach = np.clip(1.15 * np.abs(roots).max(initial=1.0), 1.15, 2.5)
    hidden = np.sum(np.abs(roots) > reach)
    axis.plot(circle.real, circle.imag, color=COLOURS[-1], linewidth=0.8)
    axis.plot(roots.real, roots.imag, "o", color=COLOURS[0], markersize=5, fillstyle="none")
    axis.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axis.set_xlabel(r"Roots of $\sum w_n z^n$" + (f" ({hidden} farther out)" if hidden else ""))
