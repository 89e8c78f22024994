"""Counts, error bars and warnings where the array and the noise are not as the textbook has them."""

import numpy as np
import pytest
from scipy.signal import butter, firwin, lfilter
from scipy.special import j0

from doakit import Array, DoakitError, Estimator, Response, estimate
from doakit.doa import bound
from doakit.signals.observing import observe
from scripts.benchmarks import imperfect

CIRCLE, LINE = Array.circular(5, 0.35), Array.linear(8)


def kinds(result):
    return {warning.kind for warning in result.warnings}


def counts(batch):
    return np.isfinite(batch.azimuth).sum(axis=1)


@pytest.mark.parametrize("row", [{}, imperfect.FEW], ids=["many snapshots", "few"])
def test_random_scenes_with_phase_errors_up_to_20_degrees(row):
    empty, missed, ghost, warned, covered, _ = imperfect.scored(400, **row)
    assert max(empty, missed) < 0.01
    assert ghost < 0.02
    assert warned < 0.05
    assert 0.90 <= covered <= 0.98


@pytest.mark.parametrize("row", [{}, {"levels": 1.5}, {"band": 0.5}, {"band": 0.1}], ids=str)
def test_random_scenes_of_noise(row):
    assert imperfect.false_alarms(300, **row) <= 0.01


def test_a_strong_source_in_four_snapshots_is_never_lost(scenes):
    array = Array.circular(8, 0.485)
    errors = np.exp(1j * np.radians(20) * scenes.rng.standard_normal((100, 8, 1)))
    batch = Estimator(array).batch(errors * scenes.independent(array, [40], 1e-3, 4, frames=(100,)))
    assert (counts(batch) == 1).all()
    assert np.median(batch.std) > 2
    assert np.mean(np.abs(batch.azimuth - 40) < 1.96 * batch.std) >= 0.9


@pytest.mark.parametrize("taps", [(firwin(201, 0.1), 1), butter(6, 0.1)], ids=["fir", "butterworth"])
def test_filtered_noise_has_fewer_snapshots_and_no_source(scenes, taps):
    noise = lfilter(*taps, scenes.gaussian(60, 5, 4096 + 300))[..., 300:]
    assert counts(Estimator(CIRCLE).batch(noise)).max() == 0
    # A white source does not hide the noise's colour.
    x = noise + scenes.independent(CIRCLE, [40], 0, 4096, frames=(60,))
    assert np.median([observe(frame, CIRCLE).independent for frame in x]) == pytest.approx(410, rel=0.2)
    assert (counts(Estimator(CIRCLE).batch(x)) == 1).all()


@pytest.mark.parametrize("method", ["auto", "music"])
def test_the_error_bar_of_a_filtered_signal_covers_the_truth(scenes, method):
    x = lfilter(firwin(201, 0.1), 1, scenes.independent(LINE, [20], 1, 1300, frames=(300,)))[..., 300:]
    batch = Estimator(LINE, method, 1).batch(x)
    assert 0.92 <= np.mean(np.abs(batch.azimuth - 20) < 1.96 * batch.std) <= 0.985


@pytest.mark.parametrize("amplitude", [0.15, 1, 100])
def test_tones_leave_white_noise_its_snapshots(scenes, amplitude):
    x = amplitude * CIRCLE.steering([40, -100]) @ np.exp(1j * np.outer([0.01, 0.02], np.arange(8192)))
    x += scenes.gaussian(5, 8192)
    assert observe(x, CIRCLE).independent > 7000
    result = estimate(x, CIRCLE)
    assert np.all(np.abs(result.azimuth - [-100, 40]) < 4 * result.std)


def diffuse(scenes, *shape):
    distances = np.linalg.norm(CIRCLE.positions[:, None] - CIRCLE.positions, axis=2)
    return np.linalg.cholesky(j0(2 * np.pi * distances) + 0.3 * np.eye(5)) @ scenes.gaussian(*shape)


def test_diffuse_noise_is_named_and_a_recording_of_it_is_whitened(scenes):
    noise, recorded = diffuse(scenes, 20, 5, 4096), diffuse(scenes, 5, 4096)
    assert all(
        (kinds(result), len(result.azimuth)) == ({"diffuse-noise"}, 0) for result in map(Estimator(CIRCLE), noise)
    )
    whitened = Estimator(CIRCLE, noise=recorded)
    assert whitened.batch(noise).azimuth.size == 0
    x = noise + scenes.independent(CIRCLE, [40], 0, 4096, frames=(20,))
    assert "diffuse-noise" in kinds(estimate(x[0], CIRCLE))
    batch = whitened.batch(x)
    assert (batch.azimuth.shape, batch.warnings) == ((20, 1), ())
    assert np.all(np.abs(batch.azimuth - 40) < 3.5 * batch.std)
    assert [batch.power.mean(), *whitened(x[0]).power] == pytest.approx([1, 1], rel=0.1)


def test_a_recording_of_noise_must_suit(scenes):
    with pytest.raises(DoakitError, match="at least 20 independent"):
        Estimator(CIRCLE, noise=scenes.gaussian(5, 10))
    with pytest.raises(DoakitError, match="shape"):
        Estimator(CIRCLE, noise=scenes.gaussian(4, 100))


def test_the_commands_take_a_recording_of_noise(cli, scenes, tmp_path):
    order = [3, 0, 1, 2, 4]
    np.save(tmp_path / "noise.npy", diffuse(scenes, 5, 20_000)[np.argsort(order)])
    np.save(
        tmp_path / "x.npy", (diffuse(scenes, 5, 4096) + scenes.independent(CIRCLE, [40], 0, 4096))[np.argsort(order)]
    )
    options = ["--array", "uca:5:0.35", "--channels", "3,0,1,2,4", "--noise", tmp_path / "noise.npy", "--json"]
    for command in ("estimate", "stream"):
        (line,) = cli(command, tmp_path / "x.npy", *options).lines
        assert (line["azimuth"], line["warnings"]) == (pytest.approx([40], abs=1), [])


@pytest.mark.parametrize(("method", "sources"), [("auto", None), ("auto", 1), ("music", None)])
@pytest.mark.parametrize("noise", [0.01, 1])
def test_unequal_noise_is_no_source_and_no_fault(scenes, method, sources, noise):
    levels = np.sqrt(noise) * 10 ** (scenes.rng.uniform(-1.5, 1.5, (60, 5, 1)) / 20)
    x = scenes.independent(CIRCLE, [40], 0, 4096, frames=(60,)) + levels * scenes.gaussian(60, 5, 4096)
    batch = Estimator(CIRCLE, method, sources).batch(x)
    assert (batch.azimuth.shape, batch.warnings) == ((60, 1), ())
    assert np.mean(np.abs(batch.azimuth - 40) < 1.96 * batch.std) >= 0.85


@pytest.mark.parametrize("noise", [1e-3, 0.1])
def test_directional_elements_that_are_not_stated_give_one_source(scenes, noise):
    array = Array.circular(6, 0.5)
    for azimuth in range(-175, 180, 10):
        gains = ((1 + np.cos(np.radians(azimuth - np.arange(6) * 60))) / 2) ** 2
        x = gains[:, None] * scenes.independent(array, [azimuth], 0, 2000) + np.sqrt(noise) * scenes.gaussian(6, 2000)
        assert estimate(x, array).azimuth == pytest.approx([azimuth], abs=2)


def test_a_step_between_the_halves_of_a_virtual_array_is_named(scenes):
    result = estimate(scenes.independent(LINE, [20]) * np.repeat(np.exp([0, 0.25j * np.pi]), 4)[:, None], LINE)
    assert len(result.azimuth) == 1
    assert "sample times" in " ".join(result.warnings)


@pytest.mark.parametrize("array", [CIRCLE, Array.circular(8, 0.5), Array.rectangular(3, 3, 0.4)], ids=repr)
@pytest.mark.parametrize("method", ["auto", "music"])
def test_a_raised_source_is_named(scenes, array, method):
    x = scenes.independent(array, [70], elevation=40, frames=(3,))
    result = estimate(x[0], array, method)
    assert (result.azimuth, kinds(result)) == (pytest.approx([70], abs=1), {"elevation"})
    assert "--elevation" in Estimator(array, method).batch(x).warnings[0]
    assert estimate(x[0], array, method, elevation=True).warnings == ()


@pytest.mark.parametrize(("elements", "distance", "named"), [(8, 10, True), (16, 60, True), (8, 100, False)])
@pytest.mark.parametrize("noise", [1e-4, 0.1])
def test_a_curved_wavefront_is_one_source(scenes, elements, distance, named, noise):
    array = Array.linear(elements).centred()
    place = distance * np.array([np.cos(np.radians(20)), np.sin(np.radians(20)), 0])
    paths = np.linalg.norm(array.positions - place, axis=1)[:, None]
    x = distance / paths * np.exp(-2j * np.pi * paths) * scenes.gaussian(1000)
    result = estimate(x + np.sqrt(noise) * scenes.gaussian(elements, 1000), array)
    assert (result.azimuth, kinds(result)) == (pytest.approx([20], abs=0.5), {"near-field"} if named else set())


def test_an_error_known_from_calibration_is_in_the_error_bar(scenes):
    """Two elements fit any phase, so only the calibration can tell."""
    pair = Array.linear(2)
    known = Array(pair.positions, response=Response(pair.positions, error=0.1))
    x = scenes.independent(pair, [0], 1e-4)
    assert estimate(x, pair).std < 0.05
    assert estimate(x, known).std == pytest.approx(bound(pair, 0, 1, 0.1**2, 1, kind="deterministic"), rel=0.01)


@pytest.mark.parametrize("array", [CIRCLE, Array.linear(4)], ids=repr)
def test_an_echo_is_found_on_a_small_array_with_ordinary_errors(scenes, array):
    truth = [-40, 35] if array.spacing else [-60, 70]
    paths = [scenes.coherent(array, truth, [0, phase]) for phase in range(20, 360, 9)]
    batch = Estimator(array).batch(
        paths * np.exp(np.radians(3) * np.sqrt(2) * scenes.gaussian(len(paths), len(array), 1))
    )
    assert np.mean(counts(batch) == 2) > 0.85


def test_coarse_quantisation_of_a_strong_source_makes_no_second_one(scenes):
    """On an axis of symmetry, pairs of channels hold the same samples, and so the same rounding errors."""
    array = Array.circular(5, 0.29)
    x = np.round(3 * scenes.independent(array, [35], 0.01, 16_384, frames=(30,)))
    assert (counts(Estimator(array).batch(x)) == 1).all()
