from itertools import combinations

import numpy as np
import pytest
from scipy.signal import windows

from doakit import Array, DoakitError, Estimator, doa
from doakit.files.weights import load_weights
from doakit.sim import Scenario, Simulator
from doakit.synth import Problem, reduce, solve

TWELVE, TWENTY = Array.linear(12), Array.linear(20)
SINES = np.sin(np.radians(np.linspace(-90, 90, 1801)))


def factor(array, weights, u=SINES):
    return np.exp(2j * np.pi * np.outer(u, array.centred().positions[:, 1])) @ weights


def error(array, weights, design):
    reached = factor(design.array, design.weights)
    return np.sum(abs(reached - factor(array, load_weights(weights, array))) ** 2) / np.sum(abs(reached) ** 2)


@pytest.mark.parametrize("method", ["ge-pso", "mom-ga"])
@pytest.mark.parametrize(
    ("array", "taper", "spacing", "half", "sidelobes"),
    [
        (TWENTY, "chebyshev:30", 0.835, [1.4488, 1.9695, 2.8997, 3.8766, 4.6890, 5.1506], -28.27),
        (TWELVE, "uniform", 0.6007, [1.1557, 1.2145, 1.1977, 1.2014, 1.2017], -13.02),
    ],
)
def test_husseins_tables_come_out_for_any_seed(method, array, taper, spacing, half, sidelobes):
    for seed in range(12):
        design = reduce(array, taper, elements=2 * len(half), method=method, seed=seed)
        assert design.array.spacing == pytest.approx(spacing, abs=0.001)
        assert design.weights == pytest.approx(half + half[::-1], abs=0.003)
        assert design.metrics["sidelobe_level"] == pytest.approx(sidelobes, abs=0.01)


def test_the_price_of_wide_spacing_is_reported():
    metrics = reduce(TWENTY, "chebyshev:30", elements=12).metrics
    assert metrics["sector"] == pytest.approx([-36.8, 36.8], abs=0.05)
    assert metrics["scan_limit"] == pytest.approx(11.4, abs=0.05)
    assert (metrics["reference"]["half_power_width"], metrics["half_power_width"]) == pytest.approx(
        (6.33, 6.40), abs=0.005
    )


@pytest.mark.parametrize(
    ("array", "taper", "elements", "most"),
    [(TWENTY, "chebyshev:30", 12, 1.55e-4), (TWENTY, "chebyshev:30", 13, 1.1e-6), (TWELVE, None, 8, 1.05e-4)],
)
def test_free_positions_match_far_closer(array, taper, elements, most):
    design = reduce(array, taper, elements=elements, method="free")
    assert design.metrics["error"] == pytest.approx(error(array, taper, design))
    assert design.metrics["error"] <= most


@pytest.mark.parametrize("method", ["ge-pso", "free"])
def test_smallest_gap_is_kept(method):
    design = reduce(TWELVE, elements=8, method=method, min_gap=0.8)
    assert np.diff(design.array.positions[:, 1]).min() >= 0.8 - 1e-9


@pytest.mark.parametrize(("method", "fewest"), [("ge-pso", 10), ("free", 8)])
def test_tolerance_gives_the_fewest_elements(method, fewest):
    assert len(reduce(TWELVE, tolerance=1e-3, method=method).array) == fewest
    assert reduce(TWELVE, elements=fewest - 1, tolerance=1e-3, method=method).misses


def test_strides_over_a_large_array_skip_no_count():
    array = Array.linear(26)
    fewest = len(reduce(array, "taylor:30", tolerance=1e-3).array)
    assert reduce(array, "taylor:30", elements=fewest - 1).metrics["error"] > 1e-3


def test_a_tolerance_out_of_reach_is_a_miss():
    design = reduce(Array.linear(5), tolerance=1e-12)
    assert (len(design.array), design.metrics["status"]) == (4, "missed")


@pytest.mark.parametrize("method", ["ge-pso", "free"])
def test_complex_weights_on_an_uneven_line_keep_their_beam(method):
    array = Array(np.cumsum(np.random.default_rng(1).uniform(0.3, 0.5, 16)))
    weights = np.hamming(16) * array.steering(20).conj()
    design = reduce(array, weights, elements=12, method=method)
    assert design.metrics["peak"] == pytest.approx(20, abs=0.1)
    assert design.metrics["error"] == pytest.approx(error(array, weights, design), abs=1e-12)
    assert design.metrics["error"] < 0.01


def test_a_line_keeps_its_direction_and_frequency():
    design = reduce(Array(np.outer(np.arange(12), [0.5, 0]), 1e9), elements=10)
    assert (design.array.broadside, design.array.frequency) == (90, 1e9)
    assert design.metrics["error"] == pytest.approx(2.98e-4, rel=0.01)


def test_the_same_seed_gives_the_same_design():
    first, second = (reduce(TWELVE, elements=9, seed=np.random.default_rng(5)) for _ in range(2))
    assert np.array_equal(first.weights, second.weights)


@pytest.mark.parametrize("elements", [7, 20])
def test_named_tapers_agree_with_scipy_for_either_sign(elements):
    array, chebyshev, taylor = Array.linear(elements), windows.chebwin(elements, 50), windows.taylor(elements, 5, 35)
    assert load_weights("Chebyshev:-50 dB", array) == pytest.approx(chebyshev / chebyshev[0])
    assert load_weights("taylor:35:5", array) == pytest.approx(taylor / taylor[0])


def highest_lobe(positions):
    reach = 2 * np.sin(np.radians(60))
    level = abs(np.exp(2j * np.pi * np.outer(np.linspace(0, reach, 2000), positions)).mean(axis=1))
    return 20 * np.log10(level[np.argmax(np.diff(level) > 0) :].max())


def test_doa_keeps_the_best_eight_of_twelve():
    design = reduce(TWELVE, elements=8, method="doa")
    allowed = [kept for kept in combinations(range(12), 8) if highest_lobe(np.array(kept) / 2) <= -5]
    assert np.var(design.metrics["kept"]) == pytest.approx(max(map(np.var, allowed)))
    assert (design.metrics["kept"], design.metrics["status"]) == ([0, 1, 2, 3, 6, 9, 10, 11], "optimal")
    assert design.metrics["bound_ratio"] == pytest.approx(1.043, abs=0.001)
    assert design.metrics["ambiguity"] == pytest.approx(-5.3, abs=0.01)


@pytest.mark.parametrize("on_grid", [True, False])
def test_simulation_confirms_the_doa_design(on_grid):
    design = reduce(TWELVE, elements=8, method="doa", on_grid=on_grid)
    assert highest_lobe(design.array.positions[:, 1]) <= -5
    assert design.metrics["bound_ratio"] <= 1.043 - 0.002 * (not on_grid)
    for azimuth in (-55, 0, 30):
        scenario = Scenario(array=design.array, sources=[{"azimuth": azimuth}], snr=0, samples=100)
        found = Estimator(design.array, "music", 1, search=(-60, 60)).batch(Simulator(scenario).batch(2000)).azimuth
        full_bound = doa.bound(TWELVE, [azimuth], np.eye(1), 1.0, 100)[0]
        assert np.sqrt(np.mean((found - azimuth) ** 2)) / full_bound == pytest.approx(1.06, abs=0.06)


def test_doa_searches_an_array_too_large_to_exhaust():
    design = reduce(Array.linear(32), elements=16, method="doa", ambiguity=7)
    assert design.metrics["status"] == "met"
    assert highest_lobe(design.array.positions[:, 1]) <= -7
    assert design.metrics["bound_ratio"] < 1.25


def test_doa_thins_a_circle_and_its_ratio_is_the_worst_of_the_bounds():
    circle = Array.circular(10, 0.6)
    design = reduce(circle, elements=7, method="doa", ambiguity=-3)
    bounds = [
        [doa.bound(each, [a], np.eye(1), 1e-6, 1)[0] for a in range(0, 180, 5)] for each in (design.array, circle)
    ]
    assert not design.misses
    assert design.metrics["bound_ratio"] == pytest.approx(np.divide(*bounds).max(), rel=1e-3)


def test_an_impossible_ambiguity_limit_gives_the_level_reached():
    design = reduce(TWELVE, elements=8, method="doa", ambiguity=-30)
    assert design.metrics["status"] == "infeasible"
    assert f"{highest_lobe(design.array.positions[:, 1]):.2f} dB" in design.misses[0]


def test_default_method_follows_what_the_problem_asks():
    assert solve(Problem(array=TWELVE, reduce={"elements": 8})).metrics["method"] == "free"
    assert solve(Problem(array=TWELVE, reduce={"elements": 8, "ambiguity": -5})).metrics["method"] == "doa"


@pytest.mark.parametrize(
    ("array", "options", "cause"),
    [
        (TWELVE, {}, "elements"),
        (TWELVE, {"elements": 12}, "fewer than"),
        (TWELVE, {"tolerance": -1}, "tolerance"),
        (TWELVE, {"elements": 8, "method": "gepso"}, "Did you mean 'ge-pso'"),
        (TWELVE, {"elements": 8, "method": "crow"}, "asks for a reduction"),
        (TWELVE, {"elements": 8, "weights": [1, 2]}, "12 elements"),
        (TWELVE, {"elements": 8, "weights": "chebyshev"}, "chebyshev:30"),
        (TWELVE, {"elements": 8, "seed": -1}, "seed"),
        (TWELVE, {"elements": 8, "method": "doa", "field_of_view": (0, 120)}, "sees from"),
        (Array.circular(8, 1), {"elements": 5}, "'doa' takes any geometry"),
        (Array.circular(8, 1), {"elements": 5, "method": "doa", "on_grid": False}, "only along a line"),
    ],
)
def test_bad_requests_name_their_cause(array, options, cause):
    with pytest.raises(DoakitError, match=cause):
        reduce(array, **options)
