"""Finding every signal in a band."""

from dataclasses import replace

import numpy as np
import pytest

import doakit
from doakit import Array, DoakitError, Frame
from doakit.sim import Simulator
from tests.signals.scenes import CARRIER, CIRCLE, RATE, WIDTH, heard, kinds, scored, source

SEEDS = pytest.mark.parametrize("seed", range(3))


def assert_found(signals, expected, hertz=3e3, degrees=1.5):
    """Exactly these: each an offset with its azimuths."""
    assert len(signals) == len(expected), signals
    for signal, (offset, *azimuths) in zip(signals, expected, strict=True):
        assert signal.offset == pytest.approx(offset, abs=hertz), signals
        assert signal.result.azimuth == pytest.approx(azimuths, abs=degrees), signals


@pytest.mark.parametrize(("count", "snr", "frames"), [(20, (0, 0), 15), (100, (0, 50), 4)])
def test_a_full_band_is_found_at_the_bound(count, snr, frames):
    found, invented, over_bound, covered = scored(count, snr, range(frames))
    assert (found >= 0.99, invented) == (True, 0)
    assert over_bound <= 1.15
    assert 0.92 <= covered <= 0.98


@pytest.mark.parametrize(
    "keys",
    [
        {"samples": 4096},
        {"samples": 300, "array": "ula:2"},
        {"samples": 8192, "array": "ula:16"},
        {"samples": 16384, "noise_bandwidth": 1.8e6, "noise_slope": 12, "errors": {"noise": 3.0}, "dc": 0},
        {"samples": 16384, "noise_bandwidth": 2.4e5},
    ],
)
def test_noise_alone_gives_no_signal(keys):
    assert sum(bool(doakit.find_signals(heard(seed=seed, **keys))) for seed in range(60)) <= 1


def test_a_signal_has_its_place_level_power_and_wavelength():
    (signal,) = doakit.find_signals(
        heard(source(30, 8e5, bandwidth=5e4, start=0.01, on=0.03), array="ula:4", frequency=8e6)
    )
    assert (signal.offset, signal.bandwidth) == pytest.approx((8e5, 5e4), abs=2.5e3)
    assert (signal.begin, signal.end) == pytest.approx((0.01, 0.04), abs=5e-4)
    assert signal.snr == pytest.approx(-10 + 10 * np.log10(RATE / 5e4), abs=0.5)
    assert signal.result.power == pytest.approx([0.1], rel=0.1)
    assert signal.result.azimuth == pytest.approx([30], abs=0.3)
    assert signal.result.array.frequency == pytest.approx(8.8e6, rel=3e-4)
    assert doakit.estimate(signal.observation, method="esprit").azimuth == pytest.approx([30], abs=0.3)


@SEEDS
def test_eight_transmitters_on_their_own_channels_give_eight_bearings(seed):
    truth = [(-7e5 + 2e5 * n, -160 + 43 * n) for n in range(8)]
    frame = heard(*(source(azimuth, offset, waveform="fm") for offset, azimuth in truth), seed=seed, samples=2**16)
    assert_found(doakit.find_signals(frame), truth)


@SEEDS
@pytest.mark.parametrize("waveform", ["gaussian", "fm"])
@pytest.mark.parametrize("powers", [(-15, -15, -15), (-15, 5, -10)])
def test_neighbours_that_touch_come_apart(seed, waveform, powers):
    truth = [(1e5, 40), (1.125e5, -70), (1.25e5, 130)]
    sources = [
        source(azimuth, offset, p, waveform=waveform) for (offset, azimuth), p in zip(truth, powers, strict=True)
    ]
    assert_found(doakit.find_signals(heard(*sources, seed=seed, samples=2**18)), truth)


@SEEDS
def test_channels_from_one_mast_stay_apart(seed):
    frame = heard(source(40, 1e5, 20), source(40, 1.25e5, 0), source(40, 2e5, 0), seed=seed, samples=2**18)
    assert_found(doakit.find_signals(frame), [(1e5, 40), (1.25e5, 40), (2e5, 40)])


@SEEDS
@pytest.mark.parametrize(
    "keys",
    [
        {"waveform": "tone", "power": 40},
        {"waveform": "fm", "power": 35},
        {"waveform": "fm", "power": 10, "bandwidth": 2e5},
        {"waveform": "fm", "power": 10, "audio": 3e3},
        {"waveform": "qpsk", "power": -5, "bandwidth": 2.5e4},
        {"waveform": "qpsk", "power": 25, "bandwidth": 2.5e4},
        {"waveform": "bpsk", "power": 10, "start": 0.01, "on": 0.02},
        {"waveform": "tone", "power": 30, "start": 0.01, "on": 0.02},
        {"waveform": "tone", "power": 0, "on": 1e-3, "off": 1e-3},
        {"power": 30, "start": 0.03},
    ],
    ids=str,
)
def test_a_strong_signals_skirts_make_no_signals(seed, keys):
    frame = heard(source(40, 3e5) | keys, source(-100, -6e5, -12), seed=seed)
    assert_found(doakit.find_signals(frame), [(-6e5, -100), (3e5, 40)], hertz=5e3)


@SEEDS
@pytest.mark.parametrize(
    ("second", "keys"),
    [({}, {}), ({"waveform": "fm"}, {"waveform": "fm"}), ({"power": -13}, {"correlation": 1})],
    ids=["independent", "fm", "paths"],
)
def test_the_array_resolves_what_shares_a_channel(seed, second, keys):
    frame = heard(source(-30, 2e5), source(50, 2e5, **second), seed=seed, **keys)
    assert_found(doakit.find_signals(frame), [(2e5, -30, 50)])


@SEEDS
@pytest.mark.parametrize("delay", [1e-6, 2e-5])
def test_a_late_echo_stays_in_its_signal(seed, delay):
    paths = source(-30, 2e5, 5, bandwidth=3e5), source(50, 2e5, 2, bandwidth=3e5, delay=delay)
    assert_found(doakit.find_signals(heard(*paths, correlation=1, seed=seed)), [(2e5, -30, 50)], hertz=2e4)


@SEEDS
@pytest.mark.parametrize("width", [4e5, RATE])
def test_narrow_signals_on_a_wide_one_leave_it_whole(seed, width):
    frame = heard(source(-30, 0, 0, bandwidth=width), source(70, 1e5, 0), source(150, -1.2e5, -5), seed=seed)
    assert_found(doakit.find_signals(frame), [(-1.2e5, 150), (0, -30), (1e5, 70)], hertz=0.03 * width)


@SEEDS
def test_a_moving_source_is_one_signal(seed):
    assert len(doakit.find_signals(heard(source(40, 3e5, 10, rate=400), seed=seed))) == 1


def test_a_weak_wide_signal_is_found_by_its_coherence():
    assert_found(doakit.find_signals(heard(source(-30, 3e5, -17, bandwidth=5e5))), [(3e5, -30)], hertz=4e4)


@pytest.mark.parametrize("seed", range(10))
def test_a_short_burst_is_found_with_its_time(seed):
    start = (3000 + 6100 * seed) / RATE
    (burst,) = doakit.find_signals(
        heard(source(40, 3e5, -4, waveform="fm", start=start, on=650 / RATE), samples=2**16, seed=seed)
    )
    assert (burst.begin, burst.end) == pytest.approx((start, start + 650 / RATE), abs=512 / RATE)
    assert burst.offset == pytest.approx(3e5, abs=WIDTH / 2)
    assert burst.result.azimuth == pytest.approx([40], abs=4)


@SEEDS
@pytest.mark.parametrize("pause", [0, 0.005])
def test_stations_that_take_turns_on_a_channel_come_apart(seed, pause):
    turns = [source(azimuth, 2e5, start=0.018 * n, on=0.018 - pause) for n, azimuth in enumerate((40, -90, 40))]
    signals = sorted(doakit.find_signals(heard(*turns, seed=seed)), key=lambda signal: signal.begin)
    assert_found(signals, [(2e5, 40), (2e5, -90), (2e5, 40)])
    assert [signal.begin for signal in signals] == pytest.approx([0, 0.018, 0.036], abs=1e-3)


@SEEDS
@pytest.mark.parametrize("power", [-12, 15])
@pytest.mark.parametrize("step", [2.5e4, 2e5])
def test_each_hop_is_a_signal(seed, step, power):
    hops = [step * n for n in (1, 3, 0, 2, 4)]
    frame = heard(source(40, 1e5, power, bandwidth=2.5e4, hops=hops, dwell=0.011), source(-60, -5e5), seed=seed)
    signals = sorted(doakit.find_signals(frame), key=lambda signal: (signal.offset > 0, signal.begin))
    assert_found(signals, [(-5e5, -60)] + [(1e5 + hop, 40) for hop in hops])


@SEEDS
def test_a_wide_burst_across_a_steady_signal_splits_neither(seed):
    frame = heard(source(40, 1e5), source(-80, 1.5e5, 10, bandwidth=4e5, start=0.02, on=0.008), seed=seed)
    steady, burst = signals = doakit.find_signals(frame)
    assert_found(signals, [(1e5, 40), (1.5e5, -80)], hertz=1e4)
    assert (steady.begin, steady.end, burst.end) == pytest.approx((0, frame.length / RATE, 0.028), abs=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_a_spike_is_named_and_left_out_and_a_carrier_is_kept(seed):
    signals = doakit.find_signals(heard(source(40, 0, 0, waveform="fm"), dc=0, seed=seed, samples=2**15))
    assert_found(signals, [(0, 40)])
    assert kinds(signals[0].result) == ["dc-spike"]
    signals = doakit.find_signals(heard(source(17 * seed, 0, waveform="tone"), seed=seed, samples=2**15))
    assert_found(signals, [(0, 17 * seed)])
    assert not signals[0].result.warnings


def test_a_drifting_spike_is_left_out_too():
    frame = heard(dc=10)
    drift = (1 + 0.3 * np.sin(np.arange(frame.length) / 9e3)).astype(np.float32)
    spike = frame.samples.mean(axis=1, keepdims=True)
    assert not doakit.find_signals(replace(frame, samples=frame.samples + spike * drift))


def test_the_shipped_crowded_band_comes_apart(root):
    simulator = Simulator(root / "sim" / "crowded-band.toml")
    frame = simulator.frame()
    signals, truth = doakit.find_signals(frame), simulator.transmissions(0, frame.length)
    assert len(signals) == len(truth) - 1  # the echo shares its signal
    for number, offset, bandwidth, begin, end in truth:
        (signal,) = [
            s for s in signals if abs(s.offset - offset) < 2e3 + bandwidth / 10 and s.begin < (begin + end) / 2 < s.end
        ]
        assert (signal.begin, signal.end) == pytest.approx((begin, end), abs=1e-3)
        assert np.abs(signal.result.azimuth - simulator.azimuth[number]).min() < 1


@pytest.mark.parametrize("method", ["music", "capon", "root-music", "mv-svd", "sbl"])
def test_any_method_runs_on_each_signal(method):
    frame = heard(source(-20, -4e5), source(35, 3e5), array="ula:6", samples=2**15)
    assert_found(doakit.find_signals(frame, method=method, sources=1, search=[-80, 80]), [(-4e5, -20), (3e5, 35)])


@pytest.mark.parametrize("scale", [1e-9, 1, 3e4])
@pytest.mark.parametrize("snr", [0, 200])
def test_scale_precision_and_a_missing_carrier_do_not_matter(scale, snr):
    samples = heard(source(-20, -4e5), source(35, 3e5), snr=snr, samples=2**15).samples.astype(complex) * scale
    assert_found(doakit.find_signals(Frame(samples, RATE), Array.circular(5, 0.35)), [(-4e5, -20), (3e5, 35)])


def test_a_silent_channel_and_a_spur_in_another_make_no_signal():
    frame = heard(source(40, 3e5))
    frame.samples[1] = 0
    frame.samples[2] += np.exp(-1j * np.arange(frame.length))
    frame.samples[3, 50_000:50_004] += 100
    signals = doakit.find_signals(frame)
    assert_found(signals, [(3e5, 40)])
    assert "silent-channel" in kinds(signals[0].result)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (np.ones((5, 999), complex), "sample rate"),
        (Frame(np.ones((5, 999), complex), RATE), "geometry"),
        (Frame(np.ones((5, 99), complex), RATE, CARRIER, CIRCLE), "128"),
        (Frame(np.ones((4, 999), complex), RATE, CARRIER, CIRCLE), "shape"),
        (Frame(np.ones((5, 999)), RATE, CARRIER, CIRCLE), "real"),
        (Frame(np.zeros((5, 999), complex), RATE, CARRIER, CIRCLE), "zero"),
        (Frame(np.full((5, 999), np.nan + 0j), RATE, CARRIER, CIRCLE), "NaN"),
    ],
)
def test_what_cannot_be_searched_is_refused(given, words):
    with pytest.raises(DoakitError, match=words):
        doakit.find_signals(given)
