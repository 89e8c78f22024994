import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from doakit import Array, DoakitError, Estimator, Frame, estimate
from doakit.doa import METHODS, angle_errors, bound, covariance, fitting
from doakit.sim import Scenario, Simulator

LINE, CIRCLE = Array.linear(8), Array.circular(9, 0.5)
FREE = Array([0, 0.55, 1.31, 2.07, 2.74, 3.62])
NESTED = Array(np.array([0, 1, 2, 3, 7, 11]) / 2)
FOR_ANY_ARRAY = ["auto", "ml", "music", "min-norm"]
FOR_INDEPENDENT = [*FOR_ANY_ARRAY, "root-music", "esprit", "coarray-music"]


@pytest.mark.parametrize("method", FOR_INDEPENDENT)
@pytest.mark.parametrize("sources", [3, None])
def test_exact_covariance_gives_exact_angles_powers_and_noise(scenes, method, sources):
    truth = [-41.37, 3.21, 17.77]
    result = Estimator(LINE, method, sources).from_covariance(scenes.exact(LINE, truth), snapshots=10_000)
    assert result.azimuth == pytest.approx(truth, abs=1e-4)
    assert result.power == pytest.approx(np.ones(3), abs=1e-3)
    assert result.noise == pytest.approx(0.01, rel=1e-2)
    assert result.std == pytest.approx(bound(LINE, truth, 1, 0.01, 10_000), rel=0.05)
    assert result.warnings == ()


@pytest.mark.parametrize("method", FOR_ANY_ARRAY)
@pytest.mark.parametrize("array", [CIRCLE, FREE, Array.rectangular(3, 3, 0.4), LINE.subset([5, 0, 2, 1, 7])], ids=repr)
def test_any_geometry(scenes, method, array):
    truth = [-33.3, 24.68]
    result = Estimator(array, method, 2).from_covariance(scenes.exact(array, truth), 1000)
    assert result.azimuth == pytest.approx(truth, abs=1e-3)


@pytest.mark.parametrize("method", ["bartlett", "capon", "music", "min-norm"])
@pytest.mark.parametrize("array", [LINE, CIRCLE], ids=repr)
def test_spectra_equal_their_formulas(scenes, method, array):
    x = scenes.independent(array, [-20, 45], noise=0.3)
    result = estimate(x, array, method, 2, spectrum=True)
    a, r = array.steering(result.spectrum.azimuth), covariance(x)
    noise = np.linalg.eigh(r)[1][:, :-2]
    shortest = noise @ noise[:1].conj().T
    matrix = {"bartlett": r, "capon": np.linalg.inv(r), "music": noise @ noise.conj().T}
    form = np.sum(a.conj() * (matrix.get(method, shortest @ shortest.conj().T) @ a), axis=0).real
    level = 10 * np.log10(form) * (1 if method == "bartlett" else -1)
    assert result.spectrum.level == pytest.approx(level - level.max(), abs=1e-6)
    assert np.abs(result.azimuth - result.spectrum.azimuth[level.argmax()]).min() < 0.06


@pytest.mark.parametrize("method", METHODS)
def test_every_spectrum_peaks_at_the_source(scenes, method):
    result = estimate(scenes.coherent(LINE, [-27], 0, real=True), LINE, method, spectrum=True)
    assert result.azimuth == pytest.approx([-27], abs=0.2)
    assert result.spectrum.azimuth[result.spectrum.level.argmax()] == pytest.approx(-27, abs=0.2)


@given(st.floats(-80, 80), st.floats(0.2, 0.5), st.integers(2, 20), st.booleans())
def test_one_source_anywhere_on_any_line(azimuth, spacing, elements, descending):
    array = Array(np.arange(elements) * (-spacing if descending else spacing))
    x = np.outer(array.steering(azimuth), np.exp(0.3j * np.arange(50)))
    for method in ("auto", "music", "esprit", "mv-svd"):
        assert estimate(x, array, method, 1).azimuth == pytest.approx([azimuth], abs=1e-3)


@pytest.mark.parametrize("method", ["music", "root-music", "esprit"])
@pytest.mark.parametrize("options", [{"smoothing": 6}, {"forward_backward": True}], ids=str)
def test_averaging_resolves_coherent_sources(scenes, method, options):
    x = scenes.coherent(LINE, [-10, 18], [0, 70])
    result = estimate(x, LINE, method, 2, **options)
    assert result.azimuth == pytest.approx([-10, 18], abs=0.3)
    assert result.warnings == ()
    assert any("coherent" in warning for warning in estimate(x, LINE, method, 2).warnings)


@pytest.mark.parametrize("method", ["music", "root-music", "esprit"])
@pytest.mark.parametrize("clockwise", [False, True])
def test_phase_modes_let_a_circle_be_smoothed(scenes, method, clockwise):
    array = Array.circular(15, 0.5, clockwise)
    result = estimate(scenes.coherent(array, [-120, 30], [0, 50], 1e-3), array, method, 2, smoothing=6)
    assert result.azimuth == pytest.approx([-120, 30], abs=0.5)


@pytest.mark.parametrize(
    ("places", "sources"),
    [([0, 1, 2, 3, 7, 11], 9), ([0, 3, 5, 6, 9, 10, 12, 15, 20, 25], 13), ([0, 1, 4, 7, 9], 7)],
    ids=["nested", "coprime", "minimum redundancy"],
)
@pytest.mark.parametrize(("method", "counted"), [("coarray-music", False), ("coarray-music", True), ("auto", False)])
def test_coarray_finds_more_sources_than_elements(scenes, places, sources, method, counted):
    array, truth = Array(np.array(places) / 2), np.degrees(np.arcsin(np.linspace(-0.8, 0.75, sources)))
    result = estimate(scenes.independent(array, truth, 0.1, 4000), array, method, None if counted else sources)
    assert result.azimuth == pytest.approx(truth, abs=0.5)
    assert np.all(np.abs(result.azimuth - truth) < 4 * result.std)


def test_auto_counts_more_sources_than_elements(scenes):
    truth = np.linspace(-55, 55, 9)
    assert estimate(scenes.independent(NESTED, truth, 0.1, 2000), NESTED).azimuth == pytest.approx(truth, abs=1)


@pytest.mark.parametrize(("method", "sources"), [("ml", 3), ("auto", 3), ("auto", None)])
def test_a_single_snapshot(scenes, method, sources):
    array = Array.linear(16)
    x = array.steering([-30, 2, 11]) @ np.exp([0, 2j, 4j]) + 0.03 * scenes.gaussian(16)
    assert estimate(x, array, method, sources).azimuth == pytest.approx([-30, 2, 11], abs=0.3)


@pytest.mark.parametrize(("method", "sources"), [("music", 2), ("capon", 2), ("ml", 2), ("auto", None)])
def test_azimuth_with_elevation(scenes, method, sources):
    x = scenes.independent(CIRCLE, [-130, 40], elevation=[55, 25], samples=1000)
    result = estimate(x, CIRCLE, method, sources, elevation=True)
    assert np.all(np.abs(result.azimuth - [-130, 40]) < 4 * result.std)
    assert np.all(np.abs(result.elevation - [55, 25]) < 4 * result.elevation_std)
    assert max(*result.std, *result.elevation_std) < 0.2


def test_a_solid_array_tells_below_from_above(scenes):
    cube = Array(np.indices((2, 2, 2)).reshape(3, -1).T * 0.4)
    result = estimate(scenes.independent(cube, [70], elevation=-35), cube, elevation=True)
    assert (*result.azimuth, *result.elevation) == pytest.approx((70, -35), abs=0.3)
    assert result.aliases == [[]]


@pytest.mark.parametrize("method", ["auto", "music", "esprit"])
def test_coupling_is_compensated(scenes, method):
    coupling = np.eye(8) + (0.3 + 0.2j) * (np.eye(8, k=1) + np.eye(8, k=-1))
    x = coupling @ scenes.independent(LINE, [-25, 40], noise=0) + 0.03 * scenes.gaussian(8, 200)
    assert np.abs(estimate(x, LINE, method, 2).azimuth - [-25, 40]).max() > 0.3
    assert estimate(x, LINE, method, coupling=coupling).azimuth == pytest.approx([-25, 40], abs=0.05)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("sources", "threads"), [(2, 1), (2, 2), (None, 1)])
def test_a_batch_equals_single_calls(scenes, method, sources, threads):
    in_phase = method.startswith("mv-svd")
    stack = (scenes.coherent if in_phase else scenes.independent)(LINE, [-20, 25], *[0] * in_phase, frames=(11,))
    estimator = Estimator(LINE, method, sources, threads=threads)
    batch = estimator.batch(stack)
    for frame, x in enumerate(stack):
        single = estimator(x)
        for name in ("azimuth", "std", "power"):
            assert getattr(batch, name)[frame, : len(single.azimuth)] == pytest.approx(getattr(single, name), rel=1e-5)


def test_a_bad_frame_in_a_batch_is_nan_and_named(scenes):
    stack = scenes.independent(LINE, [10], frames=(10,))
    stack[2, 5, 7], stack[6] = np.nan, 0
    result = Estimator(LINE, "music", 1).batch(stack)
    assert np.flatnonzero(np.isnan(result.azimuth)).tolist() == np.flatnonzero(result.doubtful).tolist() == [2, 6]
    assert any(warning.startswith("In 1 of 10 frames: Channel 5 holds NaN") for warning in result.warnings)


def test_pooling_threads_and_frames_give_the_same_result(scenes):
    x = scenes.independent(LINE, [-5, 30], samples=40_001)
    whole = Estimator(LINE)(x)
    assert Estimator(LINE).pooled(np.array_split(x, 7, axis=1)).azimuth == pytest.approx(whole.azimuth)
    assert Estimator(LINE, threads=2)(x).std == pytest.approx(whole.std)
    framed = estimate(Frame(x, array=LINE, warnings=("Overflow.",)))
    assert (framed.azimuth.tolist(), framed.warnings) == (whole.azimuth.tolist(), ("Overflow.",))


def test_an_estimator_keeps_no_state_and_can_be_sent_to_a_worker(scenes):
    estimator, (x, y) = Estimator(LINE, "esprit", smoothing=6), scenes.independent(LINE, [10, 40], frames=(2,))
    first = estimator(x).to_dict()
    estimator(y)
    assert estimator(x).to_dict() == pickle.loads(pickle.dumps(estimator))(x).to_dict() == first


@pytest.mark.parametrize("method", ["auto", "music", "root-music"])
@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_a_source_60_db_down_at_any_scale(scenes, method, scale, dtype):
    stack = (scale * scenes.independent(LINE, [-20, 25], 1e-8, amplitude=[1, 1e-3], frames=(3,))).astype(dtype)
    result = Estimator(LINE, method, 2).batch(stack)
    assert np.abs(angle_errors([-20, 25], result.azimuth)).max() < 0.1
    assert result.power / scale**2 == pytest.approx(np.tile([1, 1e-6], (3, 1)), rel=0.3)
    assert estimate(stack[0], LINE, method).azimuth == pytest.approx([-20, 25], abs=0.1)


def test_256_channels(scenes):
    array = Array.linear(256)
    x = scenes.independent(array, [-20, 25, 25.4], 1, 500)
    for method in ("auto", "music"):
        assert estimate(x, array, method).azimuth == pytest.approx([-20, 25, 25.4], abs=0.01)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "musik"}, "Did you mean 'music'"),
        ({"array": FREE, "method": "mv-svd"}, "equally spaced"),
        ({"array": FREE, "method": "esprit"}, "equally spaced"),
        ({"array": CIRCLE, "method": "coarray-music"}, "one grid"),
        ({"array": Array.circular(5, 1.5), "method": "esprit"}, "too few clean"),
        ({"array": Array([[0, 0, 0], [0, 0, 0.5]])}, "vertical line"),
        ({"array": [0, 0.5]}, "doakit.Array"),
        ({"sources": 0}, "whole number"),
        ({"sources": 1.5}, "whole number"),
        ({"search": (60, -60)}, "must rise"),
        ({"search": "wide"}, "two angles"),
        ({"elevation": True}, "cannot give elevation"),
        ({"method": "music", "smoothing": 9}, "from 2 to 8"),
        ({"method": "music", "smoothing": 4, "sources": 4}, "at most 3"),
        ({"smoothing": 4}, "its own way"),
        ({"counting": "bic"}, "way of counting"),
        ({"grid": 10**9}, "from 8 to"),
        ({"array": Array.circular(8, 2000), "elevation": True}, "too many"),
        ({"coupling": np.ones((8, 8))}, "singular"),
        ({"threads": 0}, "threads"),
    ],
)
def test_unusable_options_are_refused_with_the_cause(arguments, message):
    with pytest.raises(DoakitError, match=message):
        Estimator(**{"array": LINE} | arguments)


@pytest.mark.parametrize(("channels", "snapshots", "assumed"), [(8, 5000, 100), (64, 5000, 5000), (64, 200, 200)])
def test_unknown_snapshots_are_guessed_with_a_warning(scenes, channels, snapshots, assumed):
    array = Array.linear(channels)
    result = Estimator(array).from_covariance(covariance(scenes.independent(array, [10], samples=snapshots)))
    assert result.azimuth == pytest.approx([10], abs=0.1)
    assert assumed / 2 <= int(result.warnings[0].split()[-1].rstrip(".")) <= assumed * 2


@pytest.mark.parametrize(("method", "sources"), [("auto", None), ("music", 2)])
def test_a_large_panel_is_searched_in_pieces(scenes, monkeypatch, method, sources):
    monkeypatch.setattr("doakit.doa.search.MAX_TABLE", 500_000)
    panel = Array.rectangular(16, 16)
    result = estimate(
        scenes.independent(panel, [-31, 20], samples=48, elevation=25), panel, method, sources, elevation=True
    )
    assert (*result.azimuth, *result.elevation) == pytest.approx((-31, 20, 25, 25), abs=0.05)


def test_noise_alone_does_not_send_frames_of_a_sparse_line_to_the_thorough_fit(monkeypatch):
    array = Array([-2.75, -2.25, -1.75, -1.25, 0.25, 1.75, 2.25, 2.75])
    frames = Simulator(Scenario(array=array, snr=0, sources=[-25, 10, 18])).batch(1000)
    monkeypatch.setattr(fitting, "fit_waves", lambda *_: pytest.fail("The first fit was not accepted."))
    found = Estimator(array, sources=3, search=(-75, 75)).batch(frames).azimuth
    assert np.abs(found - [-25, 10, 18]).max() < 1.5
