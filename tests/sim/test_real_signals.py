"""Modulation, keying, delays and the receiver's flaws, each against its closed form."""

import numpy as np
import pytest
from scipy.signal import welch

import doakit
from doakit import Array, DoakitError
from doakit.sim import Scenario, Simulator


def simulator(*sources, **keys):
    return Simulator(Scenario(**{"array": "ula:4:0.5", "snr": 150, "sources": list(sources)} | keys))


def transfer(x, sent, cycles):
    """From what was sent to each channel, at some frequencies."""
    window = np.hanning(len(sent))
    heard, spoken = np.fft.fft(x * window), np.fft.fft(sent * window)
    bins = np.round(np.multiply(cycles, len(sent))).astype(int)[:, None] + np.arange(-20, 21)
    return (heard[:, bins] * spoken[bins].conj()).sum(-1) / (np.abs(spoken[bins]) ** 2).sum(-1)


@pytest.mark.parametrize("sources", [[-20, 10], (-20.0, 10), np.array([-20, 10]), [-20, {"azimuth": 10}]])
def test_one_line_gives_a_frame(sources):
    frame = doakit.simulate(Array.linear(8), sources, snr=10, samples=200, seed=1)
    assert frame.samples.shape == (8, 200)
    assert doakit.estimate(frame).azimuth == pytest.approx([-20, 10], abs=0.3)


@pytest.mark.parametrize(
    ("source", "keys", "words"),
    [
        (20, {"snrs": 3}, "snr"),
        ("north", {}, "sources"),
        ({"azimuth": 0, "hops": [1e3]}, {}, "dwell"),
        ({"azimuth": 0, "hops": [6e5], "dwell": 1}, {}, "outside"),
        ({"azimuth": 0, "off": 1}, {}, "on"),
        ({"azimuth": 0, "on": 1e-9}, {}, "seconds"),
        ({"azimuth": 0, "delay": 30}, {}, "seconds"),
        ({"azimuth": 0, "audio": 1e3}, {}, "fm"),
        (0, {"errors": {"delay": [0, 1]}}, "4 elements"),
    ],
)
def test_mistakes_are_named(source, keys, words):
    with pytest.raises(DoakitError, match=words):
        doakit.simulate("ula:4:0.5", [source], **keys)


def test_fm_by_a_tone_has_bessels_lines():
    from scipy.special import jv

    x = simulator({"azimuth": 0, "waveform": "fm", "bandwidth": 8e3, "audio": 1e3}).frame(10_000).samples[0]
    assert np.abs(np.fft.fft(x, norm="forward"))[:50:10] == pytest.approx(np.abs(jv(range(5), 2)), abs=1e-3)


def test_fm_by_noise_keeps_to_its_band_and_its_envelope():
    x = simulator({"azimuth": 0, "waveform": "fm", "bandwidth": 12e3}).frame(2**17).samples[0]
    frequency, power = welch(x, 1e6, nperseg=4096, return_onesided=False, detrend=False)
    assert np.abs(x) == pytest.approx(1, abs=1e-4)
    assert power[np.abs(frequency) < 6e3].sum() > 0.99 * power.sum() > power[np.abs(frequency) < 3e3].sum()


def test_keyed_and_hopping_sources_are_where_the_truth_says():
    keyed = {"azimuth": 0, "waveform": "tone", "offset": 1e5, "start": 1e-3, "on": 2e-3, "off": 1.5e-3}
    scene = simulator(keyed, {"azimuth": 30, "waveform": "tone", "hops": [-2e5, 3e5, 0], "dwell": 2.5e-3})
    x, sent = (
        np.hstack(part) for part in zip(*[(scene.frame(1600).samples, scene.sent) for _ in range(5)], strict=True)
    )
    assert x == pytest.approx(scene.array.steering([0, 30]) @ sent, abs=1e-4)
    truth = scene.transmissions(0, 8000)
    assert [(one.begin, one.end) for one in truth if one.source == 0] == [(1e-3, 3e-3), (4.5e-3, 6.5e-3)]
    assert [one.offset for one in truth if one.source == 1] == pytest.approx([-2e5, 3e5, 0, -2e5])
    assert np.count_nonzero(sent[0]) == 4000
    for source, offset, _, begin, end in truth:
        stay = sent[source, round(begin * 1e6) : round(end * 1e6)]
        assert stay[1:] / stay[:-1] == pytest.approx(np.exp(2j * np.pi * offset / 1e6), abs=1e-4)


@pytest.mark.parametrize("trials", [False, True])
def test_a_wide_source_has_each_frequencys_own_wavelength(trials):
    scene, cycles = simulator({"azimuth": 35}, frequency=2.5e6), np.array([-0.4, 0, 0.3])
    x = scene.batch(2, 2**15)[1] if trials else np.hstack([scene.frame(2**12).samples for _ in range(8)])
    expected = np.exp(1j * np.pi * np.sin(np.radians(35)) * np.outer(range(4), 1 + cycles / 2.5))
    assert transfer(x, x[0], cycles) == pytest.approx(expected, abs=2e-3)


def test_paths_and_channels_are_delayed_by_fractions_of_a_sample():
    lags, cycles = np.array([0, 3.15, -12.1, 0.5]), np.array([0.05, 0.1, 0.17])
    source = {"azimuth": 0, "offset": 1e5, "bandwidth": 2e5, "delay": 2.5e-6, "phase": 30}
    scene = simulator(source, errors={"delay": lags.tolist()})
    x = scene.frame(2**16).samples
    expected = np.exp(1j * np.pi / 6 - 2j * np.pi * (np.outer(lags, cycles) + 2.5 * (cycles - 0.1)))
    assert transfer(x, scene.sent[0], cycles) == pytest.approx(expected, abs=0.01)


def test_a_delayed_stream_is_the_same_however_it_is_cut():
    source = {"azimuth": 20, "bandwidth": 3e5, "delay": 7.3e-6}
    whole, cut = (simulator(source, frequency=3e6) for _ in range(2))
    pieces = np.hstack([cut.frame(length).samples for length in (1, 700, 299)])
    assert pieces == pytest.approx(whole.frame(1000).samples, abs=3e-3)


@pytest.mark.parametrize("trials", [False, True])
def test_noise_is_unequal_sloping_and_filtered_and_has_a_spike(trials):
    levels = [0, 3, -2, 1]
    scene = simulator(snr=10, noise_bandwidth=6e5, noise_slope=10, dc=-6, errors={"noise": levels})
    x = scene.batch(1, 2**16)[0] if trials else scene.frame(2**16).samples
    assert x.mean(axis=1) == pytest.approx(scene.dc, abs=0.01)
    assert np.abs(scene.dc) == pytest.approx([10**-0.3] * 4)
    cycles, density = welch(x - scene.dc[:, None], nperseg=40, return_onesided=False, detrend=False)
    inside, decibels = np.abs(cycles) < 0.23, 10 * np.log10(density)
    assert decibels[:, inside] == pytest.approx(np.add.outer(levels, 10 * cycles[inside]) - 10, abs=0.4)
    assert decibels[:, np.abs(cycles) > 0.42].max() < -50
