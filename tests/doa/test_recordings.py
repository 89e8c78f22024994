"""Real recordings, through the library."""

import numpy as np
import pytest
from scipy.io import loadmat

from doakit import Array, Estimator, estimate


@pytest.mark.parametrize(("number", "truth"), [(1, -11.8), (3, 2.9), (5, 21.1), (7, 26.8)])
def test_powder_holds_one_source(recordings, number, truth):
    variables = loadmat(recordings / f"powder-{number}.mat")
    rows = np.concatenate([variables[f"output_samples_frame_{frame}"] for frame in range(1, 21)]).conj()
    array = Array.from_metres(np.arange(4) * 0.07935, 3.55e9)
    result = Estimator(array).pooled(row for row in rows if np.isfinite(row).all())
    assert result.azimuth == pytest.approx([truth], abs=2.5)


@pytest.mark.parametrize("elements", [86, 16])
@pytest.mark.parametrize("options", [{}, {"sources": 2}, {"method": "music", "sources": 2, "smoothing": 9}], ids=str)
def test_radar_holds_two_targets(recordings, elements, options):
    x = loadmat(recordings / "radar-86.mat")["bv_final"].T[:elements]
    assert estimate(x, Array.linear(elements), **options).azimuth == pytest.approx([0, 7], abs=0.3)


@pytest.mark.parametrize(("method", "sources"), [("auto", None), ("auto", 3), ("music", 3)])
@pytest.mark.parametrize("snapshots", [195_312, None])
def test_lofar_sees_the_sun_cassiopeia_and_cygnus(recordings, method, sources, snapshots):
    array = Array.from_metres(np.loadtxt(recordings / "lofar-positions.csv", delimiter=",", skiprows=1), 68.359375e6)
    estimator = Estimator(array, method, sources, elevation=True)
    result = estimator.from_covariance(np.load(recordings / "lofar-covariance.npy"), snapshots)
    assert result.azimuth == pytest.approx([-7.6, 150.0, 154.0], abs=1.5)
    assert result.elevation == pytest.approx([35.2, 68.9, 32.7], abs=1.5)


def test_radar_over_all_its_windows_of_16_elements(recordings):
    x, estimator = loadmat(recordings / "radar-86.mat")["bv_final"].T, Estimator(Array.linear(16))
    found = np.array([estimator(x[first : first + 16]).azimuth for first in range(71)])
    assert np.sqrt(np.mean((found - [0, 7]) ** 2)) < 0.3
