"""Beams against the best SINR that the true scene allows."""

import numpy as np
import pytest

import doakit

CIRCLE = doakit.Array.circular(5, 0.35)


def noise(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 2**0.5


def loss_and_gain(rng, array, levels, phase_error, named=False, apart=70):
    """dB below the best SINR, and the signal's gain, for a signal and an interferer."""
    azimuths = rng.uniform(-60, -10) + np.array([0, apart])
    errors = np.exp(1j * np.radians(rng.normal(0, phase_error, (len(array), 1))))
    waves, sent = errors * array.steering(azimuths) * 10 ** (np.array(levels) / 20), noise(rng, 2, 8192)
    beam = doakit.beamform(
        waves @ sent + noise(rng, len(array), 8192), array, azimuths[0], azimuths[1:] if named else ()
    )
    gain = np.vdot(sent[0], beam) / np.vdot(sent[0], sent[0])
    rest = np.outer(waves[:, 1], waves[:, 1].conj()) + np.eye(len(array))
    best = np.vdot(waves[:, 0], np.linalg.solve(rest, waves[:, 0])).real
    return 10 * np.log10(best * np.var(beam - gain * sent[0]) / abs(gain) ** 2), gain / 10 ** (levels[0] / 20)


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("phase_error", [0, 3, 10])
@pytest.mark.parametrize("levels", [(10, 30), (-10, 30)])
def test_the_beam_is_within_a_decibel_of_the_best(levels, phase_error, named):
    rng = np.random.default_rng(0)
    losses, gains = np.transpose([loss_and_gain(rng, CIRCLE, levels, phase_error, named) for _ in range(5)])
    assert losses.real.max() < 1
    np.testing.assert_allclose(gains, 1, atol=0.25)


@pytest.mark.parametrize("levels", [(40, 0), (30, -100), (10, 10)])
def test_a_strong_signal_does_not_cancel_itself(levels):
    assert loss_and_gain(np.random.default_rng(1), CIRCLE, levels, 3)[0] < 1


def test_any_array_serves():
    rng = np.random.default_rng(2)
    coupled = doakit.Array.linear(6).transformed(np.eye(6) + 0.3 * noise(rng, 6, 6))
    for array in (coupled, doakit.Array(rng.uniform(-1, 1, (7, 3))), doakit.Array.linear(2)):
        assert loss_and_gain(rng, array, (10, 30), 0, apart=50)[0] < 1


def test_a_named_echo_is_nulled():
    rng = np.random.default_rng(3)
    sent = noise(rng, 4096)
    samples = np.outer(CIRCLE.steering([0, 100]) @ [1, -0.8], sent) + 0.03 * noise(rng, 5, 4096)
    assert np.var(doakit.beamform(samples.astype(np.complex64), CIRCLE, 0, [100]) - sent) < 1e-3


def test_silence_and_single_snapshots_get_the_plain_beam():
    assert not doakit.beamform(np.zeros((5, 100)), CIRCLE, 10).any()
    assert doakit.beamform(CIRCLE.steering([10, 80]), CIRCLE, 10, 80) == pytest.approx([1, 0])


@pytest.mark.parametrize(
    ("samples", "azimuth", "nulls", "words"),
    [
        (np.ones((100, 5)), 0, (), "a row for each element"),
        (np.full((5, 9), np.nan), 0, (), "NaN"),
        (np.ones((5, 9)), [0, 10], (), "one azimuth"),
        (np.ones((5, 9)), 0, [360], "cannot tell the wanted"),
        (np.ones((5, 9)), 0, [50, 100, 150, 200, 250], "at most 4 nulls"),
    ],
)
def test_bad_input_is_named(samples, azimuth, nulls, words):
    with pytest.raises(doakit.DoakitError, match=words):
        doakit.beamform(samples, CIRCLE, azimuth, nulls)
