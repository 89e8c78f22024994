import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from doakit import Array, DoakitError
from doakit.coupling import coupling_matrix
from doakit.sim import Scenario, Simulator
from doakit.sim.waveforms import WAVEFORMS, white_noise


def simulator(*sources, array="ula:4:0.5", **keys):
    return Simulator(Scenario(array=array, sources=list(sources), **keys))


def covariance(x):
    return x.astype(complex) @ x.conj().T / x.shape[1]


def response(x):
    """Each channel relative to channel 0, for one source without noise."""
    return (x[..., 0] / x[..., :1, 0]).astype(complex)


@pytest.mark.parametrize("waveform", WAVEFORMS)
@pytest.mark.parametrize("correlation", [0, 0.6, 1])
def test_covariance_matches_the_closed_form(waveform, correlation):
    scene = simulator(
        {"azimuth": -20},
        {"azimuth": 35, "power": -6, "phase": 70},
        snr=3,
        waveform=waveform,
        correlation=correlation,
    )
    second = 10 ** (-6 / 20) * np.exp(1j * np.radians(70))
    sources = np.array([[1, correlation * second.conjugate()], [correlation * second, abs(second) ** 2]])
    a = np.exp(1j * np.pi * np.outer(range(4), np.sin(np.radians([-20, 35]))))
    expected = a @ sources @ a.conj().T + 10**-0.3 * np.eye(4)
    assert scene.source_covariance == pytest.approx(sources)
    assert covariance(scene.frame(200_000).samples) == pytest.approx(expected, abs=0.03)
    assert covariance(np.hstack(scene.batch(2000))) == pytest.approx(expected, abs=0.03)


def test_paths_of_a_named_transmitter_are_coherent_and_others_are_not():
    scene = simulator({"azimuth": 0, "transmitter": "a"}, {"azimuth": 9}, {"azimuth": 40, "transmitter": "a"})
    assert scene.source_covariance == pytest.approx(np.array([[1, 0, 1], [0, 1, 0], [1, 0, 1]]))


def test_path_phases_refer_to_element_zero_wherever_the_origin_is():
    scenario = Scenario(array="ula:4:0.5", correlation=1, snr=100, sources=[{"azimuth": 10}, {"azimuth": 40}])
    centred = Simulator(scenario, array=scenario.array.centred())
    x = centred.frame(50_000).samples
    assert x == pytest.approx(Simulator(scenario).frame(50_000).samples, abs=1e-5)
    a = scenario.array.steering(centred.azimuth)
    assert covariance(x) == pytest.approx(a @ centred.source_covariance @ a.conj().T, abs=0.08)


@pytest.mark.parametrize(("waveform", "points"), [("bpsk", 2), ("qpsk", 4), ("tone", None)])
def test_keyed_waveforms_and_tones_have_constant_modulus(waveform, points):
    signal = simulator({"azimuth": 0}, waveform=waveform, snr=200).frame(500).samples[0]
    assert np.abs(signal) == pytest.approx(1, abs=1e-5)
    assert points is None or len(np.unique(np.round(signal, 3))) == points


def test_real_waveform_is_real_at_element_zero():
    signal = simulator({"azimuth": 30}, waveform="real", snr=200).frame().samples[0]
    assert np.abs(signal.imag).max() < 1e-8 < np.abs(signal.real).max()


@pytest.mark.parametrize(("waveform", "least"), [("gaussian", 0.97), ("real", 0.97), ("tone", 0.99), ("qpsk", 0.75)])
def test_power_lies_in_the_band(waveform, least):
    source = {"azimuth": 0, "waveform": waveform, "offset": "-200 kHz", "bandwidth": "50 kHz"}
    signal = simulator(source, snr=100).frame(2**17).samples[0]
    power = np.abs(np.fft.fft(signal) / len(signal)) ** 2
    assert power.sum() == pytest.approx(1, abs=0.06)
    assert power[np.abs(np.fft.fftfreq(len(signal)) + 0.2) <= 0.025].sum() > least * power.sum()


def test_an_offset_signal_is_steered_at_its_own_wavelength():
    x = simulator({"azimuth": 30, "offset": 4e5, "bandwidth": 1e4}, frequency=4e6, snr=200).frame().samples
    assert response(x) == pytest.approx(np.exp(1.1j * np.pi / 2 * np.arange(4)), abs=1e-5)


@given(st.sampled_from(list(WAVEFORMS)), st.lists(st.integers(1, 300), min_size=2, max_size=5))
def test_frames_join_into_one_stream_however_it_is_cut(waveform, lengths):
    source = {"azimuth": 12, "waveform": waveform, "offset": 123e3, "bandwidth": 77e3}
    pieces = simulator(source)
    frames = [pieces.frame(length) for length in lengths]
    assert [frame.start for frame in frames] == np.cumsum([0, *lengths[:-1]]).tolist()
    whole = simulator(source).frame(sum(lengths)).samples
    assert np.hstack([frame.samples for frame in frames]) == pytest.approx(whole, abs=1e-4)


def test_the_seed_decides_and_arrays_share_the_signal():
    scenario = Scenario(array="ula:4:0.5", snr=100, sources=[{"azimuth": 10}], seed=3)
    x = Simulator(scenario).batch(3)
    assert np.array_equal(x, Simulator(scenario, seed=3).batch(3))
    assert not np.allclose(x, Simulator(scenario, seed=4).batch(3))
    assert Simulator(scenario, array=Array.linear(7, 0.6)).batch(3)[:, 0] == pytest.approx(x[:, 0], abs=1e-3)


def test_a_source_moves_within_and_between_frames_and_through_180():
    scene = simulator({"azimuth": 170, "rate": 10_000}, array="uca:5:0.3", snr=200, waveform="qpsk")
    x = np.hstack([scene.frame(1000).samples for _ in range(2)])
    assert scene.azimuth_at(1999) == pytest.approx([-170.01])
    a = scene.array.steering(170 + 0.01 * np.arange(2000))
    assert x / x[0] == pytest.approx(a / a[0], abs=1e-4)


def test_fixed_errors_apply_as_listed():
    errors = {"gain": [0, 6, 0, 0], "phase": [0, 40, 80, 120], "position": [[0, 0, 0]] * 3 + [[0.25, 0, 0]]}
    x = simulator({"azimuth": 0}, snr=200, errors=errors).frame().samples
    assert response(x) == pytest.approx([1, 10**0.3, 1, 1] * np.exp(1j * np.radians([0, 40, 80, 210])), abs=1e-5)
    with pytest.raises(DoakitError, match=r"errors\.gain lists 4 values, but the array has 5"):
        simulator(array="ula:5:0.5", errors=errors)


def test_random_errors_stay_in_a_stream_and_vary_over_trials():
    scene = simulator({"azimuth": 0}, snr=200, errors={"gain": 0.5, "phase": 3, "position": 0.01})
    assert response(scene.frame().samples) == pytest.approx(response(scene.frame().samples), abs=1e-5)
    relative = response(scene.batch(4000, 1))[:, 1]
    assert np.std(20 * np.log10(np.abs(relative))) == pytest.approx(0.5 * 2**0.5, rel=0.05)
    assert np.std(np.angle(relative, deg=True)) == pytest.approx(np.hypot(3, 3.6) * 2**0.5, rel=0.05)


def test_random_path_phases_average_out_over_trials():
    scene = simulator({"azimuth": 0}, {"azimuth": 0, "phase": "random"}, correlation=1, waveform="bpsk", snr=200)
    power = np.abs(scene.batch(5000, 1)[:, 0, 0]) ** 2
    assert (power.min(), power.mean(), power.max()) == pytest.approx((0, 2, 4), abs=0.1)


def test_quantisation_noise_is_a_twelfth_of_a_step_squared():
    clean = simulator({"azimuth": 10}, snr=100).frame(20_000).samples
    coarse = simulator({"azimuth": 10}, snr=100, adc={"bits": 8, "headroom": 20}).frame(20_000).samples
    assert np.var((coarse - clean).real) == pytest.approx((10 * 0.5**0.5 / 128) ** 2 / 12, rel=0.03)


def test_the_converter_clips_at_its_rails():
    x = simulator({"azimuth": 10}, snr=100, adc={"bits": 12, "headroom": 0}).frame(20_000).samples.real
    assert x.min() == pytest.approx(-(0.5**0.5))
    assert np.mean((x == x.min()) | (x == x.max())) == pytest.approx(0.3173, abs=0.01)


def test_one_bit_keeps_the_sign():
    clean, signs = (simulator({"azimuth": 10}, adc=adc).frame().samples.real for adc in (None, {"bits": 1}))
    assert np.array_equal(signs / signs.max(), np.sign(clean))


def test_coupling_mixes_the_channels():
    scene = simulator({"azimuth": 25}, snr=200, coupling="dipoles")
    coupled = coupling_matrix(scene.array, "dipoles") @ scene.array.steering(25)
    assert response(scene.frame().samples) == pytest.approx(coupled / coupled[0], abs=1e-5)


def test_weights_change_the_snr_only_on_request():
    scenario = Scenario(array="ula:4:0.5", snr=200, waveform="bpsk", sources=[{"azimuth": 10}])
    for wanted, gain in ((False, 0.0), (True, 1.58)):
        x = Simulator(scenario.replace(excitation_gain=wanted, weights=[1.2] * 4)).frame().samples
        assert 20 * np.log10(np.abs(x)) == pytest.approx(gain, abs=0.01)


@pytest.mark.parametrize("bits", [np.random.PCG64, np.random.MT19937])
def test_noise_is_white_circular_and_gaussian_into_its_tails(bits):
    noise = white_noise(np.random.Generator(bits(0)), 10**6, power=2.0).astype(complex)
    assert min(stats.kstest(part, "norm").pvalue for part in (noise.real, noise.imag)) > 0.01
    assert np.mean(np.abs(noise) ** 2 > 16) == pytest.approx(np.exp(-8), rel=0.2)
    assert max(abs(np.mean(noise**2)), abs(np.mean(noise[1:] * noise[:-1].conj()))) < 0.01


def test_noise_alone():
    scene = simulator(snr=-3)
    assert covariance(scene.frame(50_000).samples) == pytest.approx(10**0.3 * np.eye(4), abs=0.05)
    assert scene.batch(2).shape == (2, 4, 100)


@pytest.mark.parametrize("samples", [0, -1, 2.5, 10**12])
def test_impossible_lengths_are_refused(samples):
    with pytest.raises(DoakitError, match="samples"):
        simulator().frame(samples)
