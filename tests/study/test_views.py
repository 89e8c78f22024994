"""Comparisons keep to each array's usable field, and score elevations where they are searched."""

import numpy as np
import pytest

from doakit import Array
from doakit.sim import Scenario, Simulator, load_scenario
from doakit.study import compare, compare_frames
from doakit.synth import reduce

PANEL = Array.rectangular(4, 4)


@pytest.fixture(scope="module")
def sparse():
    """Its gaps are near 0.87, so a lobe of −0.1 dB lies where no exact alias does."""
    return reduce(Array.linear(32), "taylor:30", elements=18, method="free")


def test_an_uneven_line_is_searched_within_its_usable_field(sparse):
    scenario = Scenario(array="ula:32:0.5", sources=[{"azimuth": 25}], snr=-12, method="music")
    full, reduced = compare(scenario, {"18": sparse}, trials=60, seconds=0.01).to_dict()["arrays"]
    assert sparse.array.sector == (-90, 90)
    assert reduced["search"] == reduced["field_of_view"] == pytest.approx([-33, 33], abs=0.5)
    assert (reduced["failed"], full["field_of_view"]) == (0, [-90, 90])
    assert reduced["scan_range"] < 5 < full["scan_range"]
    assert compare(scenario, {"18": sparse}, trials=60, seconds=0.01, search=(-90, 90)).entries[1].accuracy.failed > 5


def test_a_source_beyond_the_usable_field_is_named(sparse):
    scenario = Scenario(array="ula:32:0.5", sources=[{"azimuth": 45}], method="music")
    comparison = compare(scenario, {"18": sparse}, trials=2, seconds=0.01)
    assert any("leaves out 45.0°, which it may take for another" in text for text in comparison.warnings)


def test_both_angles_follow_their_closed_form_bounds():
    scenario = Scenario(array=PANEL, sources=[{"azimuth": 70, "elevation": 50}], snr=10, method="music")
    for entry in compare(
        scenario, {"corners": [0, 1, 3, 4, 7, 8, 11, 12, 14, 15, 2, 13]}, trials=300, seconds=0.01
    ).entries:
        cosines = np.degrees(
            1 / np.sqrt(2 * 100 * 10 * len(entry.array) * 4 * np.pi**2 * entry.array.positions[:, 0].var())
        )
        bounds = cosines / np.cos(np.radians(50)), cosines / np.sin(np.radians(50))
        assert (entry.bound, entry.elevation_bound) == pytest.approx(bounds, rel=1e-3)
        assert (entry.accuracy.rmse.value, entry.elevation_rmse.value) == pytest.approx(bounds, rel=0.15)


def test_sources_at_one_azimuth_and_at_the_zenith_are_paired_on_the_sphere():
    sources = [{"azimuth": 10, "elevation": 40}, {"azimuth": 10, "elevation": 90}]
    scenario = Scenario(array=PANEL, sources=sources, method="music")
    for entry in compare(scenario, {"12": range(12)}, trials=10, seconds=0.01).entries:
        assert entry.accuracy.failed == 0
        assert entry.elevation_rmse.value < 0.3


def test_a_panel_reduced_to_24_goes_through_the_command(cli, root, tmp_path):
    options = ["--elevation", "--trials", 20, "--seconds", 0.01]
    cli("synth", root / "synth" / "doa8x8.toml", "-o", tmp_path / "best.json")
    arguments = ["compare", root / "sim" / "panel.toml", "--design", tmp_path / "best.json", *options]
    full, best = cli(*arguments, "--json", "--report", tmp_path / "report.html").lines[0]["arrays"]
    assert (best["channels"], best["failed"]) == (24, 0)
    assert best["elevation_search"] == pytest.approx([90 - min(full["usable_field"], best["usable_field"]), 90])
    assert 1.3 < best["elevation_bound"] / full["elevation_bound"] < 1.6
    assert "RMSE in elevation" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_recorded_elevations_are_held_against_the_full_arrays():
    simulator = Simulator(Scenario(array=PANEL, sources=[{"azimuth": 70, "elevation": 50}]))
    frames = [simulator.frame() for _ in range(5)]
    full, part = compare_frames(frames, {"12": range(12)}, method="music", elevation=True, seconds=0.01).entries
    assert full.elevation_rmse is None
    assert 0 < part.elevation_rmse.value < 0.2


@pytest.mark.parametrize("weights", ['"chebyshev:30"', '"w.csv"', '["1", "1.7+0j", [1, 0]]'])
def test_scenarios_take_weights_as_problems_do(tmp_path, weights):
    (tmp_path / "w.csv").write_text("weight\n1\n1.7\n1\n")
    (tmp_path / "scene.toml").write_text(f'array = "ula:3"\nweights = {weights}')
    scenario = load_scenario(tmp_path / "scene.toml")
    (tmp_path / "w.csv").unlink()
    middle = 2 * (10**1.5 - 1) / (10**1.5 + 1) if "cheb" in weights else 1.7
    assert scenario.replace(seed=1).excitations == pytest.approx([1, middle, 1])
