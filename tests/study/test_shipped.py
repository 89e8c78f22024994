from pathlib import Path

import pytest

from doakit.sim import load_scenario
from doakit.study import sweep
from doakit.study.demo import paper_case

FOLDER = Path(__file__).parents[2] / "sim"


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.toml")), ids=lambda path: path.stem)
def test_every_scenario_runs_and_its_sources_are_found(cli, tmp_path, path):
    assert path.name in (FOLDER / "README.md").read_text(encoding="utf-8")
    assert cli("simulate", path, "-o", tmp_path / "scene.sigmf-meta").status == 0
    if path.stem in ("crowded-band", "fox-hunt"):  # too many sources for the elements, so they must be separated first
        return
    (point,) = sweep(load_scenario(path), {}, trials=20, counted=0, workers=1).points
    assert point.accuracy.success.value >= 0.9


@pytest.mark.parametrize(("name", "bound"), [("wide", 0.208), ("close", 0.146), ("four", 0.130), ("small", 0.158)])
def test_the_multipath_scenes_have_their_known_bounds(name, bound):
    scenario = load_scenario(FOLDER / f"multipath-{name}.toml")
    assert sweep(scenario, {"method": "music"}, trials=1).points[0].bound == pytest.approx(bound, abs=0.001)


def test_the_demo_runs_the_shipped_paper_scenario():
    assert paper_case().scenario.model_dump() == load_scenario(FOLDER / "paper.toml").model_dump()


def test_demo(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (results,) = cli("demo", "--json").lines
    full, ten = results["paper"]["arrays"]
    assert (full["channels"], ten["channels"], ten["trials"]) == (12, 10, 200)
    assert ten["success"]["value"] >= 0.98
    full, best, first = results["best-eight"]["arrays"]
    assert (best["channels"], best["failed"]) == (8, 0)
    assert best["rmse"]["value"] < 1.3 * full["rmse"]["value"] < first["rmse"]["value"] / 1.3
    saved = {path.name for path in (tmp_path / "doakit-demo").iterdir()}
    kinds = ("design.json", "pattern.png", "spectrum.png")
    assert saved == {"report.html"} | {f"{case}-{kind}" for case in results for kind in kinds}


def test_demo_refuses_a_file_as_its_folder(cli, tmp_path):
    (tmp_path / "taken").write_text("mine")
    outcome = cli("demo", "-o", tmp_path / "taken")
    assert (outcome.status, (tmp_path / "taken").read_text()) == (2, "mine")
