import numpy as np
import pytest

from doakit import Array
from doakit.synth import Problem, compare_methods, solve
from doakit.view.design import plot_convergence, plot_design, plot_pattern_2d, plot_patterns


def line_named(figure, label):
    return next(line for line in figure.axes[0].lines if line.get_label() == label).get_data()


def test_patterns_peak_where_they_are_steered():
    line, circle = Array.linear(8), Array.circular(6, 0.4)
    figure = plot_patterns({"line": (line, line.steering(30).conj()), "circle": (circle, circle.steering(150).conj())})
    for label, peak in (("line", 30), ("circle", 150)):
        azimuth, level = line_named(figure, label)
        assert azimuth[level.argmax()] == pytest.approx(peak)


def test_mask_and_roots_are_those_of_the_problem():
    problem = Problem(array="ula:12:0.5", main_lobe=(-15, 15), sidelobes=25, nulls=[{"span": (40, 50), "depth": 60}])
    figure = plot_design(solve(problem), problem)
    assert np.interp([-40, 0, 45, 60], *line_named(figure, "mask")) == pytest.approx([-25, 0, -60, -25])
    (roots,) = (axis for axis in figure.axes if axis.get_xlabel().startswith("Roots"))
    assert len(roots.lines[1].get_xdata()) == 11


def test_an_uneven_reduction_has_its_reference_and_no_roots():
    problem = Problem(array="ula:12:0.5", reduce={"elements": 8})
    figure = plot_design(solve(problem), problem)
    assert line_named(figure, "reference")[1].max() == 0
    assert not any(axis.get_xlabel().startswith("Roots") for axis in figure.axes)


def test_convergence_has_a_curve_for_each_method_that_iterates():
    problem = Problem(array="ula:8:0.5", main_lobe=(-20, 20), search={"iterations": 10})
    figure = plot_convergence(compare_methods(problem, ["pso", "cone"], runs=2))
    assert [(line.get_label(), len(line.get_xdata())) for line in figure.axes[0].lines] == [("pso", 10)]


def test_a_shape_is_drawn_between_its_limits():
    problem = Problem(array="ula:12:0.5", shape={"span": (10, 40), "ripple": 2, "law": "cosecant"})
    figure = plot_design(solve(problem), problem)
    design, floor, ceiling = (np.interp(np.arange(11, 40), *line.get_data()) for line in figure.axes[0].lines)
    assert np.all((floor - 0.02 <= design) & (design <= ceiling + 0.02))


def test_a_map_peaks_at_the_direction_cosines_of_the_beam():
    panel = Array.rectangular(6, 6)
    levels = plot_pattern_2d(panel, panel.steering(90, 60).conj()).axes[0].images[0].get_array()
    row, column = np.unravel_index(levels.argmax(), levels.shape)
    assert np.linspace(-1, 1, len(levels))[[column, row]] == pytest.approx([0, 0.5], abs=0.01)


def test_a_reduced_panel_is_mapped_beside_its_reference():
    problem = Problem(array="ura:4x4", weights="uniform", reduce={"elements": 12})
    figure = plot_design(solve(problem), problem)
    assert [axis.get_title() for axis in figure.axes if axis.images] == ["design", "reference"]
