"""A plain estimate of a frame that states its rate and carrier: off the centre, wide, or with a DC spike."""

from dataclasses import replace

import numpy as np
import pytest

import doakit
from doakit import Array, Frame
from doakit.sim.waveforms import white_noise
from tests.signals.scenes import heard, kinds, source


def wide(array, azimuths, share, snr, seed, length=4096, **keys):
    """White sources whose band is a share of the carrier, each frequency steered by itself."""
    rng, ratios = np.random.default_rng(seed), 1 + share * np.fft.fftfreq(length)
    paths = array.positions @ doakit.response.direction(azimuths, keys.get("elevation", 0))
    spectra = np.einsum(
        "mkf,kf->mf", np.exp(2j * np.pi * paths[..., None] * ratios), white_noise(rng, len(azimuths), length)
    )
    samples = np.fft.ifft(spectra, norm="ortho") + white_noise(rng, len(array), length, power=10 ** (-snr / 10))
    return Frame(samples, share * 1e8, 1e8, array.at_frequency(1e8))


@pytest.mark.parametrize("array", ["ula:4", "ula:8", "uca:5:0.35"])
@pytest.mark.parametrize(("rate", "offset"), [(40e6, 10e6), (40e6, -13.37e6), (1e6, 4e5)])
@pytest.mark.parametrize("length", [200, 8192])
def test_a_tone_off_the_centre_is_steered_at_its_own_wavelength(array, rate, offset, length):
    tone = {"azimuth": 30, "waveform": "tone", "offset": offset}
    result = doakit.estimate(doakit.simulate(array, [tone], frequency=1e8, sample_rate=rate, samples=length, snr=30))
    assert result.azimuth == pytest.approx([30], abs=15 / length**0.5 / 5)
    assert not result.warnings


@pytest.mark.parametrize("rate", [1e6, 40e6])
def test_each_of_two_signals_has_its_own_wavelength(rate):
    sources = [
        {"azimuth": azimuth, "offset": at * rate, "bandwidth": rate / 50} for azimuth, at in ((-40, -0.4), (35, 0.3))
    ]
    result = doakit.estimate(doakit.simulate("ula:6", sources, frequency=1e8, sample_rate=rate, samples=8192))
    assert result.azimuth == pytest.approx([-40, 35], abs=0.04)


@pytest.mark.parametrize(
    ("array", "snr"),
    [(Array.linear(8), 20), (Array.linear(8), -5), (Array.linear(4), 10), (Array.circular(5, 0.35), 10)],
)
def test_two_sources_over_two_fifths_of_the_carrier_are_two(array, snr):
    results = [doakit.estimate(wide(array, [-20, 35], 0.4, snr, seed)) for seed in range(20)]
    assert [len(result.azimuth) for result in results] == [2] * 20
    errors, std = np.array([(result.azimuth - [-20, 35], result.std) for result in results]).swapaxes(0, 1)
    assert np.all(
        np.sqrt(np.mean(errors**2, axis=0)) < 1.5 * doakit.doa.bound(array, [-20, 35], 1, 10 ** (-snr / 10), 4096)
    )
    assert np.mean(np.abs(errors) < 1.96 * std) > 0.85


@pytest.mark.parametrize("options", [{"method": "music"}, {"method": "esprit", "sources": 2}, {"search": (-60, 60)}])
def test_any_method_runs_on_a_wide_band_whole_pooled_or_found(options):
    frame = wide(Array.linear(8), [-20, 35], 0.4, 10, 0, 8192)
    blocks = [replace(frame, samples=part) for part in np.array_split(frame.samples, 3, axis=1)]
    (signal,) = doakit.find_signals(frame, **options)
    for result in (
        doakit.estimate(frame, **options),
        doakit.Estimator(frame.array, **options).pooled(blocks),
        signal.result,
    ):
        assert result.azimuth == pytest.approx([-20, 35], abs=0.05)


@pytest.mark.parametrize("array", [Array.linear(4), Array.circular(5, 0.35)])
@pytest.mark.parametrize("share", [0.002, 0.02])
def test_the_width_of_a_very_strong_signal_makes_no_second_source(array, share):
    frame = wide(array, [50], share, 55, 0)
    for result in (doakit.estimate(frame), doakit.find_signals(frame)[0].result):
        assert result.azimuth == pytest.approx([50], abs=0.01)


def test_wide_sources_have_their_elevations_and_wide_noise_has_no_source():
    array = Array.circular(8, 0.5)
    result = doakit.estimate(wide(array, [-20, 100], 0.5, 10, 0, elevation=[30, 50]), elevation=True)
    assert [*result.azimuth, *result.elevation] == pytest.approx([-20, 100, 30, 50], abs=0.3)
    assert sum(len(doakit.estimate(wide(array, [], 0.5, 0, seed, 1024)).azimuth) for seed in range(30)) == 0


@pytest.mark.parametrize("length", [4096, 65536])
@pytest.mark.parametrize("seed", range(8))
def test_a_spike_beside_narrow_fm_is_named_and_left_out(seed, length):
    result = doakit.estimate(heard(source(40, 0, 0, waveform="fm"), dc=0, snr=10, seed=seed, samples=length))
    assert result.azimuth == pytest.approx([40], abs=0.7)
    assert "dc-spike" in kinds(result)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("waveform", ["tone", "fm", "gaussian"])
def test_a_signal_on_the_centre_is_no_spike(seed, waveform):
    sources = source(40 * seed - 150, 0, 0, waveform=waveform), source(40 * seed - 90, 3e5, 0)
    result = doakit.estimate(heard(*sources, snr=10, seed=seed, samples=4096))
    assert (len(result.azimuth), kinds(result)) == (2, [])


def test_two_elements_cannot_tell_a_spike_from_a_carrier_and_say_so():
    frame = heard(array="ula:2", dc=0, samples=4096)
    assert "dc-spike" in kinds(doakit.estimate(frame))
    assert "dc-spike" in kinds(doakit.find_signals(frame)[0].result)


def test_a_constant_that_is_all_there_is_stays_with_a_warning():
    paths = [source(azimuth, 0, 0, waveform="tone") for azimuth in (-20, 30)]
    result = doakit.estimate(heard(*paths, correlation=1, array="ula:8", samples=1000))
    assert (result.azimuth.round().tolist(), kinds(result)) == ([-20, 30], ["dc-spike"])
