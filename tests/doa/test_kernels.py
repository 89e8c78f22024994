"""Each kernel against plain NumPy."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.optimize import minimize

from doakit import Array, Estimator
from doakit.doa import covariance
from doakit.doa.subspace import decompose, thresholds
from doakit.kernels.assess import AZIMUTH, NOISE, POWER, STD, assess
from doakit.kernels.fit import fit_waves
from doakit.kernels.hankel import hankel_products
from doakit.kernels.peaks import diagonal_sums, highest_peaks


def gaussian(seed, *shape):
    return np.random.default_rng(seed).standard_normal((*shape, 2)).view(complex)[..., 0]


LAYOUTS = {
    "rows": lambda x: x,
    "interleaved": np.asfortranarray,
    "strided": lambda x: np.repeat(x, 3, axis=1)[:, ::3],
    "reversed": lambda x: x[::-1, ::-1].copy()[::-1, ::-1],
    "read-only": lambda x: np.frombuffer(b"." + x.tobytes(), x.dtype, offset=1).reshape(x.shape),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@given(channels=st.integers(1, 13), samples=st.integers(1, 700))
def test_covariance(layout, dtype, channels, samples):
    x = LAYOUTS[layout]((gaussian(samples, channels, samples) + 3).astype(dtype))
    wide = x.astype(complex)
    assert np.abs(covariance(x) - wide @ wide.conj().T / samples).max() < 1e-12


@example(size=130, frames=1, rank=5, scale=-24)
@example(size=130, frames=3, rank=60, scale=3)
@given(size=st.integers(2, 50), frames=st.sampled_from([1, 3, 9]), rank=st.integers(1, 60), scale=st.integers(-24, 24))
def test_eigenvalues_and_vectors(size, frames, rank, scale):
    r = covariance(gaussian(rank, frames, size, rank)) * 10.0**scale
    count = 1 + rank % size
    values, vectors = decompose(r, count)
    columns, tolerance = vectors.swapaxes(1, 2), 1e-11 * values.max()
    assert np.abs(values - np.linalg.eigvalsh(r)[:, ::-1]).max() < tolerance
    assert np.abs(r @ columns - columns * values[:, None, :count]).max() < tolerance
    assert np.abs(vectors.conj() @ columns - np.eye(count)).max() < 1e-11


@pytest.mark.parametrize("frames", [1, 4])
def test_eigenvectors_of_matrices_that_are_already_split(frames):
    blocks = np.kron(np.eye(2), [[2, 1j, 0], [-1j, 2, 0], [0, 0, 1]])
    stack = np.array([blocks, np.eye(6), np.diag([1, 5, 2, 5, 3, 4]), np.ones((6, 6))], dtype=complex)[:frames]
    values, vectors = decompose(stack, 6)
    assert np.abs((vectors.swapaxes(1, 2) * values[:, None]) @ vectors.conj() - stack).max() < 1e-11


@pytest.mark.parametrize(("frames", "wide"), [(1, None), (11, True)])
def test_diagonal_sums_are_the_spectrum(frames, wide):
    vectors, lags, x = gaussian(0, frames, 9, 4), np.array([4, 0, 1, 6]), np.linspace(0, 1, 17)
    sums = diagonal_sums(vectors, lags, wide)
    series = 2 * (sums @ np.exp(2j * np.pi * np.outer(np.arange(7), x))).real - sums[:, :1].real
    assert series == pytest.approx(np.sum(np.abs(vectors.conj() @ np.exp(2j * np.pi * np.outer(lags, x))) ** 2, axis=1))


@given(degree=st.integers(1, 30), sign=st.sampled_from([1.0, -1.0]), low=st.floats(-0.5, 0), width=st.floats(0.1, 0.9))
def test_peaks_match_a_fine_grid(degree, sign, low, width):
    coefficients, x = gaussian(degree, 1, degree + 1), np.linspace(low, low + width, 40001)
    f = np.pad(sign * np.polyval(coefficients[0, ::-1], np.exp(2j * np.pi * x)).real, 1, constant_values=-np.inf)
    tops = np.flatnonzero((f[1:-1] > f[:-2]) & (f[1:-1] > f[2:]))
    expected = x[tops[np.argsort(-f[tops + 1])[:2]]]
    found = highest_peaks(coefficients, sign, 2, low, low + width, 16 * degree + 32, 1.0).ravel()
    assert found[~np.isnan(found)] == pytest.approx(expected, abs=5e-5)


@pytest.mark.parametrize("gap", [3, 1, 0.6, 0.3, 0.1, 0.03])
@pytest.mark.parametrize("array", [Array.linear(12), Array.circular(7, 0.6)], ids=["line", "circle"])
def test_close_pairs_survive_the_coarse_grid(scenes, array, gap):
    music = Estimator(array, "music", 2)
    for first in np.linspace(10, 11, 13):
        pair = [first, first + gap]
        assert music.from_covariance(scenes.exact(array, pair), 100).azimuth == pytest.approx(pair, abs=gap / 50)


@pytest.mark.parametrize(("frames", "wide"), [(1, None), (10, True)])
def test_hankel_products_follow_the_paper(frames, wide):
    e = gaussian(0, frames, 1, 9)
    y = e[:, 0, np.arange(5)[:, None] + np.arange(5)]
    y0 = y @ y.conj().swapaxes(1, 2)
    assert hankel_products(e, 5, wide) == pytest.approx(np.tril(y0 + y0[:, ::-1, ::-1].conj()) / 2)


LINE = np.array([[-2.0], [-1.5], [-0.4], [0.3], [1.1], [2.5]])
IDEAL = np.empty((0, 1, 6), complex)


def waves_on_line(sines):
    return np.exp(2j * np.pi * LINE * sines)


@pytest.mark.parametrize(("frames", "wide"), [(1, None), (9, True)])
def test_error_bars_and_powers(frames, wide):
    sines, snapshots = np.array([-0.3, 0.25]), 400
    x = waves_on_line(sines) @ gaussian(1, frames, 2, snapshots) + gaussian(2, frames, 6, snapshots)
    values, vectors = decompose(covariance(x), 2)
    at, limits = np.tile(sines[:, None], (frames, 1, 1)), (0.0, 1.0, -1.0, 1.0)
    found, summary = assess(
        LINE, IDEAL, limits, at, values, vectors, thresholds(6, snapshots), 400.0, False, 0.0, False, wide
    )

    a = waves_on_line(sines)
    outside = np.eye(6) - a @ np.linalg.pinv(a)
    slopes = outside @ (2j * np.pi * LINE * a)
    for frame in range(frames):
        noise = values[frame, 2:].mean() * snapshots / (snapshots - 2)
        signal, amplitudes = values[frame, :2] - noise, np.linalg.pinv(a) @ vectors[frame].T
        weighted = amplitudes.conj() * snapshots * signal**2 / (values[frame, :2] * noise)
        normal = (slopes.conj().T @ slopes * (weighted @ amplitudes.T)).real
        step = np.linalg.solve(normal, np.sum(weighted * (slopes.conj().T @ vectors[frame].T), axis=1).real)
        spread = np.sqrt(np.linalg.inv(normal).diagonal() / 2 + step**2)
        assert summary[NOISE, frame] == pytest.approx(noise)
        assert found[AZIMUTH, frame] == pytest.approx(np.degrees(np.arcsin(sines)))
        assert found[POWER, frame] == pytest.approx(np.abs(amplitudes) ** 2 @ signal)
        assert found[STD, frame] == pytest.approx(np.degrees(spread / np.sqrt(1 - sines**2)))


def test_the_fit_reaches_the_minimum_that_scipy_finds():
    vectors = (waves_on_line(np.array([-0.3, 0.25])) @ gaussian(3, 2, 2) + 0.1 * gaussian(4, 6, 2)).T.copy()
    weights, grid = np.array([300.0, 50.0]), np.linspace(-1, 1, 61)[:, None]

    def cost(sines):
        return weights @ np.linalg.lstsq(waves_on_line(sines), vectors.T)[1]

    best = minimize(cost, [-0.3, 0.25])
    nowhere, bounds = np.full((1, 2, 1), np.nan), np.array([[-1, 1, 0.1, 0, 0]])
    found, costs, _ = fit_waves(LINE, IDEAL, grid, grid, bounds, nowhere, vectors, weights, 2)
    assert np.sort(found[costs.argmin()].ravel()) == pytest.approx(best.x, abs=1e-4)
    assert costs.min() == pytest.approx(best.fun, rel=1e-4)
