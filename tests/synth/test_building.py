"""Reductions over a scan range and in two dimensions, and hardware, checked by plain sums."""

import csv

import numpy as np
import pytest
from scipy.signal import windows

from doakit import Array, DoakitError, doa
from doakit.coupling import coupling_matrix
from doakit.files import load_array, read_weights
from doakit.synth import Design, Problem, load_problem, reduce, solve

SINES = np.linspace(-1, 1, 8001)
TAYLOR = {"array": "ula:32:0.5", "weights": "taylor:30"}
FEED = {"phase_bits": 5, "attenuator_step": 1}


def beam_and_sidelobes(y, weights):
    """The peak's angle, and the highest other crest in dB."""
    sums = np.pad(abs(np.exp(2j * np.pi * np.outer(SINES, y)) @ weights), 1)
    crests = np.sort(sums[1:-1][(sums[1:-1] > sums[:-2]) & (sums[1:-1] >= sums[2:])])
    return np.degrees(np.arcsin(SINES[sums.argmax() - 1])), 20 * np.log10(crests[-2] / crests[-1])


def steered(design, azimuth):
    y = design.array.positions[:, 1]
    return beam_and_sidelobes(y, design.weights * np.exp(-2j * np.pi * y * np.sin(np.radians(azimuth))))[1]


def likeness(array, half):
    """The highest ambiguity lobe within ±half degrees, in dB."""
    steps = np.linspace(0, 2 * np.sin(np.radians(half)), 8000)
    level = abs(np.exp(2j * np.pi * np.outer(steps, array.positions[:, 1])).mean(axis=1))
    return 20 * np.log10(level[np.argmax(np.diff(level) > 0) :].max())


def rows_of(path):
    with path.open(newline="") as file:
        rows = list(csv.DictReader(file))
    return {key: np.array([float(row[key]) for row in rows]) for key in rows[0]}


@pytest.mark.parametrize("method", [None, "ge-pso"])
def test_a_field_of_view_and_a_taper_are_both_kept(method):
    design = solve(Problem(**TAYLOR, reduce={"tolerance": 1e-3, "field_of_view": (-60, 60)}), method=method)
    assert (design.metrics["method"], design.misses) == (method or "free", [])
    assert likeness(design.array, 60) <= -5
    assert steered(design, 0) < -29


def test_doa_says_what_it_leaves_aside_and_in_what_it_is_optimal(cli, tmp_path):
    (tmp_path / "p.toml").write_text('array = "ula:12"\nweights = "taylor:30"\n[reduce]\nelements = 8\nambiguity = -5')
    outcome = cli("synth", tmp_path / "p.toml")
    assert "optimal in the bound on bearing error" in outcome.out
    assert "The key weights is not used" in outcome.err


def test_the_usable_field_ends_where_a_rival_lobe_begins():
    design = reduce(Array.linear(32), "taylor:30", elements=18, method="free")
    field = design.metrics["usable_field"]
    assert likeness(design.array, field - 0.1) < -3 < likeness(design.array, field + 0.1)
    assert field < design.metrics["sector"][1] < field + 2


def test_the_scan_range_ends_where_the_sidelobes_rise():
    design = reduce(Array.linear(32), "taylor:30", elements=28)
    reach, limit = design.metrics["scan_range"], design.metrics["sidelobe_level"] + 0.5
    assert steered(design, reach) <= limit < steered(design, reach + 0.2)
    assert reach < 45 < design.metrics["scan_limit"]


def test_too_few_elements_for_the_scan_are_a_miss():
    (miss,) = reduce(Array.linear(32), "taylor:30", elements=28, scan=45).misses
    assert "within a scan of 45°" in miss


def test_the_taylor_line_holds_its_sidelobes_at_every_steering_from_its_exported_codes(cli, root, tmp_path):
    text = (root / "synth" / "taylor32-scanned.toml").read_text(encoding="utf-8")
    (tmp_path / "p.toml").write_text(text + "scan_step = 7.5\n", encoding="utf-8")
    files = ["-o", tmp_path / "d.csv", "-o", tmp_path / "d.json", "--beams", tmp_path / "beams.csv"]
    assert cli("synth", tmp_path / "p.toml", *files).status == 0
    elements, beams, design = (
        rows_of(tmp_path / "d.csv"),
        rows_of(tmp_path / "beams.csv"),
        Design.load(tmp_path / "d.json"),
    )
    y = elements["y (mm)"] / 29.9792458
    assert len(y) <= 29
    assert np.unique(beams["azimuth (deg)"]) == pytest.approx(np.linspace(-45, 45, 13))
    coded = 10 ** (-beams["attenuator code"] / 40) * np.exp(2j * np.pi * beams["phase code"] / 64)
    assert coded == pytest.approx(10 ** (beams["amplitude (dB)"] / 20) * np.exp(1j * np.radians(beams["phase (deg)"])))
    for azimuth, weights in zip(beams["azimuth (deg)"][:: len(y)], coded.reshape(-1, len(y)), strict=True):
        peak, level = beam_and_sidelobes(y, weights)
        assert peak == pytest.approx(azimuth, abs=0.3)
        assert level < -29.5
    assert design.metrics["hardware"]["rounded_sidelobe_level"] > -28
    assert elements["amplitude (dB)"] == pytest.approx(-0.5 * elements["attenuator code"])
    assert load_array(tmp_path / "d.csv").positions == pytest.approx(design.array.positions)
    assert read_weights(tmp_path / "d.csv") == pytest.approx(design.weights)


def test_the_search_beats_rounding_and_keeps_to_the_steps():
    asked = {"array": "ula:16", "scan": 20, "main_lobe": (10, 30)}
    ideal, design = solve(Problem(**asked)), solve(Problem(**asked, hardware=FEED | {"attenuator_range": 7}))
    y, codes = design.array.positions[:, 1], design.metrics["hardware"]
    attenuation = np.minimum(np.round(-20 * np.log10(abs(ideal.weights))), 7)
    rounded = 10 ** (-attenuation / 20) * np.exp(1j * np.round(np.angle(ideal.weights) * 16 / np.pi) * np.pi / 16)
    assert beam_and_sidelobes(y, design.weights)[1] < beam_and_sidelobes(y, rounded)[1] - 1
    assert (min(codes["attenuator_codes"]), max(codes["attenuator_codes"])) == (0, 7)
    assert design.weights == pytest.approx(
        10 ** (-np.array(codes["attenuator_codes"]) / 20) * np.exp(1j * np.pi * np.array(codes["phase_codes"]) / 16)
    )


def test_a_ceiling_is_met_with_the_steps_in_place():
    design = solve(Problem(array="ula:16", scan=20, sidelobes=24, hardware=FEED))
    assert beam_and_sidelobes(design.array.positions[:, 1], design.weights)[1] <= -24


def test_phases_alone_stay_so_in_steps():
    design = solve(Problem(array="ula:12", free="phases", main_lobe=(-12, 12), hardware=FEED, search={"starts": 2}))
    assert abs(design.weights) == pytest.approx(1)


@pytest.mark.parametrize("errors", [{"gain_error": 0.5}, {"phase_error": 4}, {"position_error": "3 mm"}])
def test_nine_in_ten_built_arrays_meet_the_level_reported(errors):
    design = solve(Problem(array="ula:16", frequency=1e9, main_lobe=(-14, 14), sidelobes=35, hardware=errors))
    rng, angles = np.random.default_rng(7), np.radians(np.linspace(-90, 90, 721))
    towards, levels = np.column_stack([np.cos(angles), np.sin(angles)]), []
    for _ in range(600):
        gain, phase, x, y = rng.standard_normal((4, 16))
        places = design.array.positions[:, :2].T + 0.01 * ("position_error" in errors) * np.array([x, y])
        flaws = 10 ** (errors.get("gain_error", 0) * gain / 20) * np.exp(
            1j * np.radians(errors.get("phase_error", 0)) * phase
        )
        sums = abs(np.exp(2j * np.pi * towards @ places) @ (design.weights * flaws))
        levels.append(20 * np.log10(sums[abs(angles) >= np.radians(14)].max() / sums.max()))
    assert np.mean(np.array(levels) <= design.metrics["hardware"]["built_sidelobe_level"]) == pytest.approx(
        0.9, abs=0.04
    )
    assert "90% of built arrays" in design.warnings[0]


def disc_error(full, weights, design, gain=lambda u, v: 1.0, shift=(0, 0)):
    u, v = (np.indices((161, 161)).reshape(2, -1) - 80) / 80.2
    u, v = u[u**2 + v**2 < 1], v[u**2 + v**2 < 1]
    wanted, reached = (
        gain(u, v) * (np.exp(2j * np.pi * (np.column_stack([u, v]) - shift) @ array.positions[:, :2].T) @ each)
        for array, each in ((full.centred(), weights), (design.array, design.weights))
    )
    return np.sum(abs(reached - wanted) ** 2) / np.sum(abs(reached) ** 2)


@pytest.mark.filterwarnings("ignore:This window is not suitable")
@pytest.mark.parametrize(("elements", "tolerance"), [(100, 2e-4), (86, 1e-3)])
def test_the_chebyshev_panel_reduces(root, elements, tolerance):
    problem = load_problem(root / "synth" / "panel16-reduced.toml")
    design = solve(problem.replace(reduce={"elements": elements, "tolerance": tolerance}))
    side = windows.chebwin(16, 30) / windows.chebwin(16, 30)[0]
    assert disc_error(problem.array, np.outer(side, side).ravel(), design) == pytest.approx(
        design.metrics["error"], rel=0.05
    )
    assert not design.misses
    assert design.metrics["smallest_gap"] >= 0.5


@pytest.mark.parametrize("method", ["ge-pso", "free"])
def test_a_panel_of_directional_elements_keeps_them_and_its_scan(method):
    full = Array.rectangular(6, 8).with_pattern("cosine", elevation=90)
    design = reduce(full, "taylor:25", elements=35, scan=15, method=method)
    weights = np.outer(*(windows.taylor(n, 4, 25) / windows.taylor(n, 4, 25)[0] for n in (6, 8))).ravel()
    shifts = np.sin(np.radians(15)) * np.array([[1, 0], [0, 1], [-1, 0], [0, -1], [0.707, 0.707], [0.707, -0.707]])
    worst = max(disc_error(full, weights, design, lambda u, v: np.sqrt(1 - u**2 - v**2), shift) for shift in shifts)
    assert design.metrics["error"] == pytest.approx(worst, rel=0.05)
    assert abs(design.array.steering(0, 30)) == pytest.approx(0.5, abs=1e-3)
    assert design.metrics["reference"]["scan_range"] < 70


def test_coupled_elements_stay_in_place_and_their_coupling_counts():
    line = Array.linear(12)
    full = line.transformed(coupling_matrix(line))
    design = solve(Problem(array=full, weights="chebyshev:40", reduce={"elements": 10}))
    vectors = full.steering(np.linspace(-90, 90, 1801))
    wanted = Problem(array=full, weights="chebyshev:40", sidelobes=1).excitations @ vectors
    reached = design.weights @ vectors[design.metrics["kept"]]
    assert (design.metrics["method"], design.metrics["kept"]) == ("subset", list(range(1, 11)))
    assert design.metrics["error"] == pytest.approx(np.sum(abs(reached - wanted) ** 2) / np.sum(abs(reached) ** 2))
    with pytest.raises(DoakitError, match="'subset'"):
        reduce(full, elements=10)


def test_a_panel_is_thinned_for_azimuth_and_elevation():
    full = Array.rectangular(5, 5)
    design = reduce(full, elements=12, method="doa", elevation=(30, 90))
    shifts = (np.indices((201, 201)).reshape(2, -1).T - 100) / 100 * 2 * np.cos(np.radians(30))
    shifts = shifts[(np.hypot(*shifts.T) > 0.4) & (np.hypot(*shifts.T) <= 2 * np.cos(np.radians(30)))]
    lobes = 20 * np.log10(abs(np.exp(2j * np.pi * shifts @ design.array.positions[:, :2].T).mean(axis=1)).max())
    assert design.metrics["ambiguity"] == pytest.approx(lobes, abs=0.1)
    assert lobes <= -5
    spreads = [
        np.linalg.eigvalsh(np.cov(each.positions[:, :2].T, ddof=0))[0] * len(each) for each in (full, design.array)
    ]
    assert design.metrics["bound_ratio"] == pytest.approx(np.sqrt(np.divide(*spreads)), rel=0.01)


def test_element_patterns_count_in_the_bound():
    full = Array.circular(8, 0.5).with_pattern("cardioid", azimuth="outward")
    design = reduce(full, elements=6, method="doa", ambiguity=-1)
    ratios = [
        np.divide(*(doa.bound(each, [azimuth], 1.0, 1.0, 1, kind="deterministic")[0] for each in (design.array, full)))
        for azimuth in range(0, 360, 5)
    ]
    assert design.metrics["bound_ratio"] == pytest.approx(max(ratios), rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"reduce": {"elements": 8, "scan": 90}}, "reduce.scan"),
        ({"reduce": {"elements": 8, "elevation": (0, 90)}}, "cannot find elevations"),
        ({"reduce": {"elements": 8}, "sidelobes": 30}, r"Move it into \[reduce\]"),
        ({"sidelobes": 30, "hardware": {"position_error": "1 mm"}}, "needs the frequency"),
        ({"sidelobes": 30, "hardware": {"position_error": 2}}, "Add its unit"),
        ({"sidelobes": 30, "hardware": {"phase_bits": 0}}, "phase_bits"),
        ({"sidelobes": 30, "hardware": {"attenuator_range": 20}}, "needs an attenuator_step"),
        ({"sidelobes": 30, "hardware": {"scan_step": 2}}, "needs a scan range"),
    ],
)
def test_bad_keys_name_their_cause(keys, cause):
    with pytest.raises(DoakitError, match=cause):
        solve(Problem(array="ula:12", **keys))
