import pytest

import doakit


def test_examples_are_copied_and_changed_copies_are_kept(cli, root, tmp_path):
    rig = tmp_path / "new" / "hw" / "kraken.toml"
    assert cli("examples", tmp_path / "new").status == 0
    assert rig.read_bytes() == (root / "hw" / "kraken.toml").read_bytes()
    rig.write_text("mine")
    assert cli("examples", tmp_path / "new", "--json").lines == [{"copied": [], "kept": [str(rig)]}]
    assert rig.read_text() == "mine"
    assert cli("examples", tmp_path / "new", "--overwrite", "--json").lines == [{"copied": [str(rig)], "kept": []}]


def test_a_file_in_the_place_of_a_folder_is_an_error(cli, tmp_path):
    (tmp_path / "sim").write_text("mine")
    outcome = cli("examples", tmp_path)
    assert (outcome.status, "Choose another folder" in outcome.err) == (2, True)


@pytest.mark.parametrize(
    "command",
    [
        "simulate sim/paper.toml -o a.npy",
        "compare sim/paper.toml",
        "sweep sim/paper.toml",
        "emulate sim/paper.toml --serve tcp://127.0.0.1:0",
        "stream hw/kraken.toml",
        "estimate paper.toml",
        "synth synth/doa12.toml",
    ],
)
def test_a_missing_example_says_how_to_get_it(cli, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    assert "Run `doakit examples`" in cli(*command.split()).err


def test_other_missing_files_get_other_advice(root, monkeypatch):
    monkeypatch.chdir(root)
    with pytest.raises(doakit.DoakitError, match="Did you mean the example sim"):
        doakit.sim.load_scenario("paper.toml")
    with pytest.raises(doakit.DoakitError, match="Check the path"):
        doakit.sim.load_scenario("sim/mine.toml")
