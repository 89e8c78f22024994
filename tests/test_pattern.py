import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from doakit import Array, DoakitError
from doakit.files.weights import load_weights
from doakit.pattern import array_factor, levels, measure


def test_uniform_line_has_its_textbook_metrics():
    metrics = measure(Array.linear(16))
    assert metrics.peak == 0
    assert metrics.sidelobe_level == pytest.approx(-13.147, abs=0.001)
    assert metrics.first_null_width == pytest.approx(2 * np.degrees(np.arcsin(1 / 8)), abs=1e-4)
    assert metrics.half_power_width == pytest.approx(np.degrees(0.886 / 8), abs=0.02)
    assert metrics.directivity == pytest.approx(10 * np.log10(16))
    assert (metrics.grating_lobes, metrics.scan_limit) == ([], 90)


def test_array_factor_is_the_dirichlet_kernel():
    azimuth = np.array([[3.0, 20.0], [-41.0, 77.0]])
    psi = np.pi * np.sin(np.radians(azimuth))
    assert array_factor(Array.linear(7).centred(), None, azimuth) == pytest.approx(np.sin(3.5 * psi) / np.sin(psi / 2))


@given(st.integers(6, 60), st.floats(15, 60))
def test_chebyshev_weights_give_their_level(elements, level):
    array = Array.linear(elements)
    assert measure(array, load_weights(f"chebyshev:{level}", array)).sidelobe_level == pytest.approx(-level, abs=1e-3)


@given(st.floats(-70, 70), st.sampled_from([1e-200, 1.0, 1e200]))
def test_steered_weights_peak_where_they_point_at_any_scale(azimuth, scale):
    array = Array.linear(12)
    assert measure(array, scale * array.steering(azimuth).conj()).peak == pytest.approx(azimuth, abs=1e-3)


def test_null_depths_are_relative_to_the_peak():
    zero, half = measure(Array.linear(2), [3, 3], nulls=[90, 30]).null_depths
    assert zero < -250
    assert half == pytest.approx(-3.0103, abs=1e-4)


@pytest.mark.parametrize("spacing", [0.6007, 0.835])
def test_scan_limit_is_where_a_grating_lobe_comes_into_view(spacing):
    limit = measure(Array.linear(12, spacing)).scan_limit
    assert limit == pytest.approx(np.degrees(np.arcsin(1 / spacing - 1)), abs=1e-3)


def test_grating_lobes_are_listed_and_count_as_sidelobes():
    array = Array.linear(8, 1.0)
    metrics = measure(array, array.steering(30).conj(), beam=30)
    assert metrics.peak == pytest.approx(30, abs=1e-3)
    assert metrics.grating_lobes == pytest.approx([-30], abs=1e-2)
    assert metrics.sidelobe_level == pytest.approx(0, abs=1e-6)


def test_endfire_beam_spans_the_axis():
    array = Array.linear(10, 0.25)
    metrics = measure(array, array.steering(90).conj())
    assert metrics.half_power_width == pytest.approx(69.4, abs=0.3)
    assert metrics.directivity == pytest.approx(10)


@pytest.mark.parametrize("azimuth", [40, 180])
def test_a_dense_circle_has_the_sidelobes_of_a_bessel_function(azimuth):
    array = Array.circular(32, 1.0)
    metrics = measure(array, array.steering(azimuth).conj())
    assert abs(metrics.peak) == pytest.approx(azimuth, abs=1e-3)
    assert metrics.sidelobe_level == pytest.approx(20 * np.log10(0.40276), abs=1e-3)
    assert metrics.scan_limit is None


def test_a_pattern_without_sidelobes_says_so():
    assert measure(Array.linear(3), [1, 2, 1]).sidelobe_level is None
    assert levels(Array.linear(3), [1, 2, 1])[1].max() == 0


@pytest.mark.parametrize("weights", [[1, 2], [0, 0, 0], [1, np.nan, 1], ["a", 1, 1]])
def test_unusable_weights_are_refused(weights):
    with pytest.raises(DoakitError, match=r"[Ww]eights"):
        measure(Array.linear(3), weights)


def test_a_panel_is_measured_where_its_beam_is():
    metrics = measure(Array.rectangular(16, 16))
    assert (metrics.elevation, metrics.grating_lobes) == (90, [])
    assert metrics.directivity == pytest.approx(10 * np.log10(4 * np.pi * 64 / 2), abs=0.2)  # half goes below
    assert metrics.sidelobe_level == pytest.approx(-13.147, abs=0.005)
    assert (metrics.half_power_width, metrics.half_power_height) == pytest.approx([6.359] * 2, abs=0.005)


@pytest.mark.parametrize("beam", [(40, 50), (-170, 12)])
def test_a_steered_panel_has_the_sidelobes_of_its_sides(beam):
    array = Array.rectangular(10, 12, 0.4)
    metrics = measure(array, load_weights("chebyshev:25", array) * array.steering(*beam).conj())
    assert (metrics.peak, metrics.elevation, metrics.sidelobe_level) == pytest.approx((*beam, -25), abs=0.02)


def test_a_panel_of_cosine_elements_has_the_gain_of_its_area():
    array = Array.rectangular(12, 12).with_pattern("cosine", 0.5, elevation=90)
    assert measure(array).directivity == pytest.approx(10 * np.log10(4 * np.pi * 36), abs=0.1)
