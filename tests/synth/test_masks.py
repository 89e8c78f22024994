"""Shaped beams, circles and panels, checked by plain sums on fine grids that share no code with the package."""

import numpy as np
import pytest

from doakit import Array, DoakitError
from doakit.coupling import coupling_matrix
from doakit.synth import Design, Problem, load_problem, solve
from doakit.synth.conic import Cones, Constraints, solve_dense, solve_sparse

ANGLES = np.linspace(-90, 90, 18001)
AROUND = np.linspace(-180, 180, 7201)
CIRCLE, PANEL = Array.circular(16, 1.27), Array.rectangular(6, 6)
FLAT = {"array": "ula:16:0.5", "shape": {"span": (-25, 25), "ripple": 1}, "main_lobe": (-35, 35)}


def towards(azimuth, elevation=0.0):
    az, el = np.broadcast_arrays(np.radians(azimuth), np.radians(elevation))
    return np.stack([np.cos(el) * np.cos(az), np.cos(el) * np.sin(az), np.sin(el)], axis=-1)


def levels(design, points, gains=1.0):
    sums = abs((gains * np.exp(2j * np.pi * points @ design.array.positions.T)) @ design.weights) + 1e-20
    return 20 * np.log10(sums / sums.max())


def shape_of(design, span, lobe, law=lambda angles: 0 * angles, gains=1.0):
    """The ripple, and the sidelobes from the peak and from the top of the mask."""
    pattern, top = levels(design, towards(ANGLES), gains), (span[0] <= ANGLES) & (span[1] >= ANGLES)
    against, sides = pattern[top] - law(ANGLES[top]), pattern[(lobe[0] >= ANGLES) | (lobe[1] <= ANGLES)].max()
    assert (design.metrics["ripple"], design.metrics["sidelobe_level"]) == pytest.approx(
        (np.ptp(against), sides), abs=0.01
    )
    return np.ptp(against), sides, sides - against.max()


def shipped(root, name, **changes):
    return solve(load_problem(root / "synth" / f"{name}.toml").replace(**changes))


def test_a_flat_beam_reaches_the_optimum(root):
    design = shipped(root, "flat16")
    ripple, sides, _ = shape_of(design, (-25, 25), (-35, 35))
    assert (ripple, design.metrics["status"]) == (pytest.approx(1, abs=0.002), "optimal")
    assert sides == pytest.approx(-37.33, abs=0.03)


def test_a_cosecant_beam_reaches_the_optimum(root):
    design = shipped(root, "cosecant16")
    ripple, sides, from_mask = shape_of(
        design, (8, 40), (-4, 50), lambda angles: 20 * np.log10(np.sin(np.radians(8)) / np.sin(np.radians(angles)))
    )
    assert ripple <= 1.502
    assert (sides, from_mask, design.metrics["shape_sidelobe_level"]) == pytest.approx(
        (-41.15, -42.64, -42.64), abs=0.03
    )


def test_phases_alone_shape_a_beam(root):
    design = shipped(root, "flat16-phases")
    ripple, sides, _ = shape_of(design, (-25, 25), (-40, 40))
    assert abs(design.weights) == pytest.approx(1)
    assert ripple <= 2.005
    assert sides <= -13.6


def test_a_table_beside_the_problem_gives_the_law(tmp_path):
    (tmp_path / "law.csv").write_text("level (dB),angle\n3,-20\n-3,0\n3,20\n")
    (tmp_path / "p.toml").write_text(
        'array = "ula:16"\nshape = { table = "law.csv", ripple = 1 }\nmain_lobe = [-32, 32]'
    )
    ripple, sides, _ = shape_of(solve(tmp_path / "p.toml"), (-20, 20), (-32, 32), lambda angles: 0.3 * abs(angles) - 6)
    assert ripple <= 1.005
    assert sides < -35


def test_descent_finds_the_optimum_that_the_linear_programme_proves():
    asked = Problem(**FLAT | {"array": "ula:8:0.5", "main_lobe": (-45, 45)}, search={"starts": 8})
    design = solve(asked, method="local")
    assert shape_of(design, (-25, 25), (-45, 45))[1] == pytest.approx(solve(asked).metrics["sidelobe_bound"], abs=0.1)


def test_a_shape_makes_up_for_the_element_pattern():
    design = solve(Problem(**FLAT | {"array": "ula:16:0.5+cosine:2"}))
    assert shape_of(design, (-25, 25), (-35, 35), gains=np.cos(np.radians(ANGLES))[:, None] ** 2)[0] <= 1.005


def test_a_ceiling_below_the_best_shape_is_infeasible():
    assert solve(Problem(**FLAT, sidelobes=-40)).metrics["status"] == "infeasible"


@pytest.mark.parametrize(("name", "cardioid", "level"), [("circle16", 0, -21.5), ("circle16-cardioids", 1, -22.1)])
def test_a_circle_has_a_mask_that_wraps_and_a_saved_design_keeps_its_elements(root, tmp_path, name, cardioid, level):
    shipped(root, name).save(tmp_path / "design.json")
    design, points = Design.load(tmp_path / "design.json"), towards(AROUND)
    pattern = levels(design, points, ((1 + points @ CIRCLE.positions.T / 1.27) / 2) ** cardioid)
    assert pattern[abs((AROUND - 170 + 180) % 360 - 180) >= 25].max() == pytest.approx(level, abs=0.05)
    assert np.interp(170, AROUND, pattern) > -0.03
    assert abs(design.array.steering(180)[0]) == pytest.approx(1 - cardioid, abs=1e-3)


def test_a_measured_response_counts_and_is_saved(tmp_path):
    ring, sweep = Array.circular(8, 0.6), np.arange(0, 360, 5.0)
    true = ring.transformed(coupling_matrix(ring) * np.exp(1j * np.arange(8))[:, None])
    asked = {"scan": 100, "main_lobe_radius": 50}

    def sidelobes(weights):
        pattern = abs(weights @ true.steering(AROUND))
        return 20 * np.log10(pattern[abs((AROUND - 100 + 180) % 360 - 180) >= 50].max() / pattern.max())

    solve(Problem(array=Array.measured(sweep, true.steering(sweep), like=ring), **asked)).save(tmp_path / "design.json")
    design = Design.load(tmp_path / "design.json")
    assert sidelobes(design.weights) == pytest.approx(design.metrics["sidelobe_level"], abs=0.2)
    assert sidelobes(design.weights) < sidelobes(solve(Problem(array=ring, **asked)).weights) - 10
    assert "not measured" in solve(Problem(array=design.array, scan=(0, 45), main_lobe_radius=50)).warnings[-1]
    assert solve(Problem(array=str(tmp_path / "design.json"), **asked)).weights == pytest.approx(
        design.weights, abs=1e-3
    )


@pytest.mark.parametrize(
    ("demands", "level"),
    [
        ({"free": "phases", "search": {"starts": 2}}, -12),
        ({"free": "amplitudes"}, -10),
        ({"method": "pso"}, -15),
        ({"nulls": [{"span": (175 + 30, -140), "depth": 50}, {"at": 0}]}, -17),
    ],
)
def test_other_freedoms_and_methods_serve_a_circle(demands, level):
    design = solve(Problem(array=CIRCLE, scan=170, main_lobe=(145, 195), **demands))
    assert not design.misses
    assert levels(design, towards(AROUND))[abs((AROUND - 170 + 180) % 360 - 180) >= 25].max() <= level


def sky_levels(design, beam, radius, gain=lambda points: 1.0, step=0.5):
    """The level at the beam, and the highest beyond the radius, over the upper half of the sky."""
    grid = towards(np.arange(0, 360, step)[:, None], np.arange(0, 90.1, step)).reshape(-1, 3)
    points = np.vstack([towards(*beam), grid])
    pattern = levels(design, points, gain(points))
    return pattern[0], pattern[points @ points[0] <= np.cos(np.radians(radius))].max()


def test_the_panel_of_256_reaches_the_optimum_without_wasting_its_gain(root):
    design = shipped(root, "panel16")
    assert sky_levels(design, (0, 90), 11.537, step=1.5) == pytest.approx((0, -35.4), abs=0.05)
    assert (design.metrics["status"], design.warnings) == ("optimal", [])


@pytest.mark.parametrize(("free", "power"), [("weights", 0), ("weights", 1), ("amplitudes", 0), ("phases", 0)])
def test_a_panel_is_steered_anywhere_with_nulls(free, power):
    array = PANEL.with_pattern("cosine", power, elevation=90) if power else PANEL
    nulls = [{"at": (100, 40), "depth": 50}, {"at": (30, 30), "radius": 3, "depth": 35}]
    design = solve(
        Problem(array=array, free=free, scan=(-140, 65), main_lobe_radius=28, nulls=nulls, search={"starts": 2})
    )
    at_beam, sides = sky_levels(design, (-140, 65), 28, lambda points: abs(points[:, 2:]) ** power)
    assert not design.misses
    assert at_beam > -0.1
    assert sides == pytest.approx(design.metrics["sidelobe_level"], abs=0.15)
    assert sides < (-12 if free == "phases" else -17)
    spots = towards([-140, 100, 30], [65, 40, 33])
    assert np.all(levels(design, spots, spots[:, 2:] ** power)[1:] <= [-49.9, -34.9])


def test_an_upright_panel_has_the_design_of_a_level_one():
    upright = Array(PANEL.positions[:, ::-1])
    level, turned = (solve(Problem(array=each, main_lobe_radius=30)).metrics for each in (PANEL, upright))
    assert (level["elevation"], turned["elevation"], turned["peak"]) == pytest.approx((90, 0, 0), abs=0.01)
    assert turned["sidelobe_level"] == pytest.approx(level["sidelobe_level"], abs=0.05)


def test_a_cylinder_is_held_over_the_whole_sphere():
    rings = Array(np.vstack([Array.circular(8, 0.6).positions + np.array([0, 0, z / 2]) for z in range(3)]))
    design = solve(Problem(array=rings, scan=(178, 10), main_lobe_radius=50))
    points = towards(np.arange(360)[:, None], np.arange(-90, 91)).reshape(-1, 3)
    beyond = levels(design, points)[points @ towards(178, 10) <= np.cos(np.radians(50))]
    assert beyond.max() == pytest.approx(design.metrics["sidelobe_level"], abs=0.05)


def test_a_panel_has_a_flat_top():
    design = solve(Problem(array=PANEL, shape={"radius": 20, "ripple": 1}, main_lobe_radius=50, search={"starts": 1}))
    top = levels(design, towards(np.arange(360)[:, None], np.arange(70, 91)).reshape(-1, 3))
    assert top.min() >= -1.005
    assert sky_levels(design, (0, 90), 50)[1] < -15


def test_nulls_alone_keep_the_beam_of_the_weights():
    design = solve(Problem(array="ula:16:0.5", nulls=[{"at": 20}, {"span": (-50, -40), "depth": 50}]))
    pattern = levels(design, towards(ANGLES))
    assert (ANGLES[pattern.argmax()], design.misses) == (pytest.approx(0, abs=0.02), [])
    assert np.interp(20, ANGLES, pattern) < -100
    assert pattern[abs(ANGLES) >= np.degrees(np.arcsin(1 / 8))].max() < -17


def test_the_dense_solver_agrees_with_clarabel_and_proves_infeasibility():
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((60, 3, 9))
    rows[:, 0], rows[:, 1:, -1] = np.eye(9)[-1], 0
    discs, equal = Cones(rows, np.zeros((60, 3))), np.append(rng.standard_normal(8), 0)[None]
    feasible = Constraints(equal, np.ones(1), [discs])
    assert solve_dense(feasible).variables[-1] == pytest.approx(solve_sparse(feasible).variables[-1], rel=2e-4)
    capped = Cones(-np.eye(9)[None, -1:], np.full((1, 1), 1e-3))
    assert solve_dense(Constraints(equal, np.ones(1), [discs, capped])).infeasible


@pytest.mark.parametrize(
    ("demands", "cause"),
    [
        (FLAT | {"main_lobe": (-20, 20)}, "beyond the shape's span"),
        (FLAT | {"shape": {"span": (-10, 10), "ripple": 1, "law": "cosecant"}}, "infinite at 0°"),
        (FLAT | {"shape": {"table": [[10, 0], [0, 0]], "ripple": 1}}, "must rise"),
        (FLAT | {"free": "positions"}, "fixed positions"),
        (FLAT | {"nulls": [{"at": 10}]}, "within the shape's span"),
        (FLAT | {"method": "feedback-fit1"}, "pencil beam of a line"),
        ({"array": "ula:8", "scan": (0, 90), "main_lobe_radius": 20}, "one dimension"),
        ({"array": "ula:8", "scan": 120, "sidelobes": 20}, "from broadside"),
        ({"array": "ula:8+cosine", "scan": 90, "sidelobes": 20}, "next to nothing"),
        ({"array": PANEL, "scan": (0, 60), "main_lobe": (-9, 9)}, "main_lobe_radius"),
        ({"array": PANEL, "scan": (0, 60), "nulls": [{"at": 20}]}, "azimuth, elevation"),
        ({"array": PANEL, "scan": (0, 60), "nulls": [{"at": (5, 60), "radius": 9, "depth": 40}]}, "on the beam"),
        ({"array": CIRCLE, "scan": 180, "nulls": [{"at": -180}]}, "on the scan angle"),
        ({"array": CIRCLE, "main_lobe_radius": 30, "free": "positions"}, "level line only"),
        ({"array": Array.linear(4).transformed(np.tri(4)), "main_lobe_radius": 40, "free": "positions"}, "where they"),
    ],
)
def test_bad_masks_name_their_cause(demands, cause):
    with pytest.raises(DoakitError, match=cause):
        solve(Problem(**demands))
