"""The default methods, checked by a plain sum on a fine grid that shares no code with the package."""

import numpy as np
import pytest

from doakit import DoakitError
from doakit.coupling import impedance_matrix
from doakit.synth import Problem, load_problem, solve

ANGLES = np.linspace(-90, 90, 36001)
BEST_KNOWN = {
    "taper10": -25.59,
    "taper16": -35.37,
    "taper20": -43.22,
    "positions12": -15.99,
    "positions16": -21.32,
    "positions20": -23.58,
    "positions16-bounded": -22.71,
    "positions24-bounded": -24.37,
    "nulls16": -11.96,
    "nulls20": -26.47,
    "jammers10": -26.47,
    "jammers10-spaced": -31.58,
    "dipoles26": -25.85,
    "dipoles100": -28.48,
}
SIXTEEN = {"array": "ula:16:0.5"}


def check_demands(problem, design):
    """Assert every demand, and return the sidelobe level."""
    y, weights = design.array.positions[:, 1], design.weights

    def magnitude(angles):
        return abs(np.exp(2j * np.pi * np.outer(np.sin(np.radians(angles)), y)) @ weights) + 1e-20

    sampled = magnitude(ANGLES)
    peak, top = sampled.argmax(), sampled.max()
    if problem.hold_peak:
        assert ANGLES[peak] == pytest.approx(problem.scan, abs=0.06)
    low, high = problem.main_lobe or (
        ANGLES[peak - np.argmax(np.diff(sampled[peak::-1]) > 0)],
        ANGLES[peak + np.argmax(np.diff(sampled[peak:]) > 0)],
    )
    assert high - low <= (problem.first_null_width or 180) + 0.011
    for null in problem.nulls:
        assert 20 * np.log10(magnitude(np.linspace(*null.ends, 2000)).max() / top) <= (null.depth or -100)
    if "positions" in problem.free:
        assert problem.smallest_gap - 1e-9 <= np.diff(y).min() <= np.diff(y).max() <= problem.largest_gap + 1e-9
        assert np.ptp(y) <= (problem.aperture or np.inf) + 1e-9
    least, most = problem.amplitude_range if "amplitudes" in problem.free else (1, 1)
    assert least - 1e-6 <= abs(weights).min() <= abs(weights).max() <= most + 1e-9
    if "phases" not in problem.free:
        assert weights * np.exp(2j * np.pi * y * np.sin(np.radians(problem.scan))) == pytest.approx(
            abs(weights), abs=1e-6
        )
    if problem.symmetric:
        assert (y, weights) == (pytest.approx(-y[::-1]), pytest.approx(weights[::-1].conj()))
    if problem.coupling:
        active = impedance_matrix(design.array) @ weights / weights
        active = active if problem.coupling.measure == "true" else np.maximum(abs(active), 50)
        assert abs((active - 50) / (active + 50)).max() <= problem.coupling.reflection
    level = 20 * np.log10(sampled[(low >= ANGLES) | (high <= ANGLES)].max() / top)
    assert design.metrics["sidelobe_level"] == pytest.approx(level, abs=0.05)
    assert not design.misses
    return level


def test_every_shipped_problem_is_run(root):
    others = {"chebyshev20", "uniform12", "doa12", "doa8x8", "panel16-reduced", "taylor32-scanned"}  # reductions
    others |= {"flat16", "cosecant16", "flat16-phases", "circle16", "circle16-cardioids", "panel16"}  # test_masks.py
    assert {path.stem for path in (root / "synth").glob("*.toml")} == set(BEST_KNOWN) | others


@pytest.mark.parametrize("name", BEST_KNOWN)
def test_default_method_reaches_the_best_known_level(root, name):
    problem = load_problem(root / "synth" / f"{name}.toml")
    design = solve(problem)
    assert check_demands(problem, design) <= BEST_KNOWN[name] + 0.1
    assert design.metrics["status"] == ("met" if "positions" in problem.free else "optimal")


@pytest.mark.parametrize(
    ("demands", "level"),
    [
        ({"free": "phases", "main_lobe": (-8, 8), "nulls": [{"at": 30, "depth": 50}]}, -15),
        ({"free": "phases", "symmetric": True, "array": "ula:15:0.5", "scan": 20, "first_null_width": 18}, -13),
        ({"free": "amplitudes", "amplitude_range": (0.5, 1), "main_lobe": (-9, 9)}, -23.6),
        ({"free": "amplitudes", "amplitude_range": (0.5, 1), "first_null_width": 30}, -23.3),
        ({"free": "weights", "amplitude_range": (0.5, 1), "main_lobe": (-9, 9), "nulls": [{"at": 20}]}, -23),
        ({"free": "weights", "scan": 20, "main_lobe": (10, 30), "coupling": {"reflection": 0.3}}, -26.6),
        ({"free": "amplitudes", "main_lobe": (-9, 9), "coupling": {"reflection": 0.15, "measure": "magnitude"}}, -20),
        ({"free": ["amplitudes", "positions"], "main_lobe": (-6, 6), "aperture": 9, "min_gap": 0.4}, -19),
        ({"free": ["phases", "positions"], "array": "ula:8:0.5", "main_lobe": (-10, 10), "aperture": 5}, -15),
        ({"free": "positions", "array": "ula:8:0.5", "main_lobe": (-14, 14), "coupling": {"reflection": 0.3}}, -17),
        ({"free": "weights", "scan": -40, "first_null_width": 30, "nulls": [{"span": (0, 20), "depth": 60}]}, -28),
    ],
)
def test_each_kind_of_freedom_meets_its_demands(demands, level):
    problem = Problem(**SIXTEEN | demands, search={"starts": 6})
    assert check_demands(problem, solve(problem)) <= level


def test_local_search_finds_the_optimum_of_a_convex_problem(root):
    problem = load_problem(root / "synth" / "jammers10.toml").replace(search={"starts": 3})
    assert check_demands(problem, solve(problem, method="local")) == pytest.approx(-26.47, abs=0.05)


def test_a_ceiling_alone_gives_the_narrowest_beam_which_is_dolphs():
    design = solve(Problem(array="ula:20:0.5", sidelobes=-30))
    assert design.metrics["first_null_width"] == pytest.approx(16.95, abs=0.01)


def test_sidelobe_level_of_either_sign_gives_the_same_design():
    first, second = (solve(Problem(**SIXTEEN, sidelobes=level)) for level in (30, -30))
    assert np.array_equal(first.weights, second.weights)
    assert first.metrics["sidelobe_level"] == pytest.approx(-30, abs=0.02)


def test_elements_keep_their_numbers_in_any_order():
    order = [3, 0, 5, 1, 4, 2]
    plain, shuffled = (solve(Problem(array=np.array(each) / 2, scan=10, sidelobes=25)) for each in (range(6), order))
    assert shuffled.weights == pytest.approx(plain.weights[order], abs=1e-3)


def test_an_infeasible_ceiling_gives_the_level_that_can_be_reached():
    design = solve(Problem(array="ula:10:0.5", first_null_width=31.68, sidelobes=-37.32))
    assert design.metrics["status"] == "infeasible"
    assert design.misses == ["The sidelobes reach -25.59 dB, not the -37.32 dB asked for."]


def test_infeasible_nulls_are_as_deep_as_they_can_be():
    def with_depth(depth):
        nulls = [{"span": span, "depth": depth} for span in ((16, 80), (-80, -16))]
        return solve(Problem(array="ula:8:0.5", main_lobe=(-15, 15), nulls=nulls)).metrics

    reached = with_depth(-80)
    assert reached["status"] == with_depth(reached["null_depths"][0] - 1)["status"] == "infeasible"
    assert with_depth(reached["null_depths"][0])["status"] == "optimal"


def test_infeasible_reflection_is_as_low_as_it_can_be():
    def with_limit(limit):
        return solve(Problem(**SIXTEEN, free="amplitudes", scan=20, main_lobe=(10, 30), coupling={"reflection": limit}))

    design = with_limit(0.02)
    reached = design.metrics["coupling"]["reflection"]
    assert f"reflection reaches {reached:.3f}" in design.misses[0]
    assert design.metrics["status"] == with_limit(reached - 0.01).metrics["status"] == "infeasible"


def test_a_grating_lobe_is_a_miss_and_superdirectivity_a_caution():
    assert "as high as the beam" in solve(Problem(array="ula:8:1", first_null_width=20)).misses[0]
    dense = solve(Problem(array="ula:12:0.2", first_null_width=30))
    assert not dense.misses
    assert "taper efficiency" in dense.warnings[0]


@pytest.mark.parametrize(
    ("demands", "cause"),
    [
        ({}, "Say what is wanted"),
        ({"sidelobe": 30}, "Did you mean 'sidelobes'"),
        ({"sidelobes": 30, "free": "amplitude"}, "Did you mean 'amplitudes'"),
        ({"main_lobe": (10, 50)}, "contain the scan angle"),
        ({"main_lobe": (9, -9)}, "lower end first"),
        ({"main_lobe": (-9, 9), "first_null_width": 20}, "once"),
        ({"first_null_width": 60, "scan": 80}, "out of view"),
        ({"sidelobes": 30, "nulls": [{"at": 0}]}, "on the scan angle"),
        ({"sidelobes": 30, "nulls": [{"span": (20, 30)}]}, "depth"),
        ({"sidelobes": 30, "aperture": 5}, "not free"),
        ({"sidelobes": 30, "free": "positions", "aperture": 3}, "3.75 or more"),
        ({"sidelobes": 30, "free": "positions"}, "needs the main lobe"),
        ({"sidelobes": 30, "free": "positions", "coupling": {"model": "a.s16p"}}, "one layout only"),
        ({"sidelobes": 30, "free": "phases", "method": "cone"}, "convex"),
        ({"sidelobes": 30, "method": "roots"}, "first_null_width"),
        ({"sidelobes": 30, "method": "ge-pso"}, "asks for a pattern"),
        ({"sidelobes": 30, "reduce": {"elements": 8}}, "no meaning in a reduction"),
        ({"sidelobes": 30, "array": [0, 0.5, 1.5], "symmetric": True}, "not symmetric"),
        ({"sidelobes": 30, "array": "ula:600:0.5"}, "up to 512"),
    ],
)
def test_bad_problems_name_their_cause(demands, cause):
    with pytest.raises(DoakitError, match=cause):
        solve(Problem(**SIXTEEN | demands))
