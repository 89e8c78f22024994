"""Independent physics: five dipoles beside a mast, as nec2c computes them."""

import shutil

import numpy as np
import pytest

from doakit import Array, Estimator, Frame
from doakit.doa import angle_errors
from doakit.files import load_array, write_recording
from tests.antennas.nec import CIRCLE, FREQUENCY, far_fields, received, swept

SWEEP, OTHERS = np.arange(0, 360, 15), np.arange(2, 360, 5)


@pytest.fixture(scope="module")
def fields(require, tmp_path_factory):
    require(shutil.which("nec2c"), "nec2c")
    return far_fields(tmp_path_factory.mktemp("nec"), mast=True)[:, 0]


@pytest.fixture(params=["like", "no geometry", "command"])
def array(request, fields, cli, tmp_path):
    """From a source at 20 dB every 15°."""
    rng = np.random.default_rng(1)
    if request.param != "command":
        return Array.measured(SWEEP, swept(rng, fields[:, SWEEP]), CIRCLE if request.param == "like" else None)
    frames = [Frame(received(rng, fields[:, [azimuth]], 20, 1024), 1e6, FREQUENCY) for azimuth in SWEEP]
    files = [write_recording(tmp_path / f"{number}.sigmf-meta", [frame]) for number, frame in enumerate(frames)]
    outcome = cli("calibrate", *files, "--sweep", "0:345:15", "--array", "uca:5:0.35", "-o", tmp_path / "a.json")
    assert outcome.status == 0
    return load_array(tmp_path / "a.json")


def trial(array, fields):
    """The RMS error in degrees at 72 other angles and 10 dB, and the share of results with a warning."""
    rng, estimator = np.random.default_rng(2), Estimator(array)
    results = [estimator(received(rng, fields[:, [azimuth]], 10, 4096)) for azimuth in OTHERS]
    errors = [angle_errors([azimuth], result.azimuth)[0] for azimuth, result in zip(OTHERS, results, strict=True)]
    return np.sqrt(np.mean(np.square(errors))), np.mean([bool(r.warnings) or len(r.azimuth) != 1 for r in results])


def test_the_mast_misleads_the_ideal_model(fields):
    assert 3 < trial(CIRCLE, fields)[0] < 4


def test_a_sweep_of_every_15_degrees_gives_right_bearings_between_them(array, fields):
    error, warned = trial(array, fields)
    assert error <= 0.15
    assert warned < 0.05
    assert array.response.error < 0.02


def test_it_separates_two_sources(array, fields):
    rng, estimator = np.random.default_rng(3), Estimator(array)
    for first in OTHERS[::6]:
        for truth in ([first, (first + apart) % 360] for apart in (30, 110)):
            result = estimator(received(rng, fields[:, truth], 10, 4096))
            assert len(result.azimuth) == 2
            assert np.abs(angle_errors(truth, result.azimuth)).max() < 1.5
