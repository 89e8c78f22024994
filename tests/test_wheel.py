"""A new user's first hour: the wheel, in an empty folder."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import nbclient
import nbformat
import pytest

from doakit.files.examples import FOLDERS
from tests.test_docs import ROOT, blocks, run_shell


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], cwd=ROOT, check=True)
    return next(folder.glob("*.whl"))


@pytest.fixture
def installed(wheel, tmp_path, monkeypatch):
    """Child processes import the unpacked wheel, and start in an empty folder."""
    package = tmp_path / "site" / "doakit"
    shutil.unpack_archive(wheel, package.parent, "zip")
    # The clone has the same kernels, compiled already.
    shutil.rmtree(package / "kernels")
    (package / "kernels").symlink_to(ROOT / "doakit" / "kernels")
    (tmp_path / "empty").mkdir()
    monkeypatch.chdir(tmp_path / "empty")
    monkeypatch.setenv("PYTHONPATH", str(package.parent))
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    found = subprocess.check_output([sys.executable, "-c", "import doakit; print(doakit.__file__)"], text=True)
    assert found.startswith(str(package))


def test_the_wheel_holds_the_whole_package_and_the_examples(wheel):
    def files(folder):
        paths = (path for path in (ROOT / folder).rglob("*") if path.is_file() and "__pycache__" not in path.parts)
        return {path.relative_to(ROOT).as_posix() for path in paths}

    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert packed == files("doakit") | {f"doakit/examples/{name}" for folder in FOLDERS for name in files(folder)}


@pytest.mark.usefixtures("installed")
def test_the_readmes_examples_run(tmp_path):
    log = tmp_path / "example.log"
    for kind, text in blocks(ROOT / "README.md"):
        if kind == "python":
            subprocess.run([sys.executable, "-c", text], check=True)
        elif kind == "sh":
            assert run_shell(text, log) == 0, log.read_text()
    assert "Verdict" in log.read_text()


@pytest.mark.usefixtures("installed")
def test_the_notebook_shows_its_tables_and_figures_in_a_fresh_kernel(tmp_path, monkeypatch):
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR"):
        monkeypatch.setenv(name, str(tmp_path / name))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    subprocess.run(["doakit", "examples"], check=True)
    notebook = nbformat.read("notebooks/first-steps.ipynb", 4)
    # A figure that is made without pyplot, before anything has used that.
    first = "import doakit.view.spectrum\ndoakit.view.spectrum.plot_bearings([0], [10])"
    notebook.cells.insert(0, nbformat.v4.new_code_cell(first))
    nbclient.execute(notebook, cwd="notebooks", timeout=600)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = [kind for output in outputs for kind in output.get("data", ())]
    assert (shown.count("image/png"), shown.count("text/html")) == (4, 5)


def test_the_notebook_has_the_code_of_its_page():
    cells = json.loads((ROOT / "notebooks" / "first-steps.ipynb").read_text(encoding="utf-8"))["cells"]
    on_page = [text.strip() for kind, text in blocks(ROOT / "docs" / "first-steps.md") if kind == "python"]
    assert ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"] == on_page
