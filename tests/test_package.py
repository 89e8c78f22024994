"""What users get when they import the package."""

import subprocess
import sys

import pytest

HEAVY = {"numpy", "scipy", "matplotlib", "numba", "zmq", "adi", "clarabel", "sigmf", "pydantic", "dask", "h5py"}


@pytest.mark.parametrize("arguments", [["-c", "import doakit"], ["-m", "doakit", "--help"]], ids=["import", "help"])
def test_no_heavy_library_loads_before_it_is_needed(arguments):
    run = subprocess.run([sys.executable, "-X", "importtime", *arguments], capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "doakit" in loaded
    assert not loaded & HEAVY
