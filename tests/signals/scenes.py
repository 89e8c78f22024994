"""Bands full of signals, made in the frequency domain and so apart from the simulator."""

import numpy as np
from scipy.fft import ifft

import doakit
from doakit import Array, Frame
from doakit.array import wrap
from doakit.sim.waveforms import white_noise

RATE, CARRIER, WIDTH = 2.4e6, 433.92e6, 12.5e3
CIRCLE = Array.circular(5, 0.35).at_frequency(CARRIER)


def channels(seed, count, snr, length=2**18):
    """Gaussian signals with SNRs in a range, and a DC spike: the frame, and rows of offset, azimuth and SNR."""
    rng, spacing = np.random.default_rng(seed), 2.2e6 / count
    offsets = (np.arange(count) - (count - 1) / 2) * spacing + rng.uniform(-1, 1, count) * (spacing - 2e4) / 4
    truth = np.column_stack([offsets, rng.uniform(-180, 180, count), rng.uniform(*snr, count)])
    spectrum, bins = np.zeros((5, length), np.complex64), round(WIDTH / RATE * length)
    for offset, azimuth, level in truth:
        wave = CIRCLE.at_frequency(CARRIER + offset).steering(azimuth) * 10 ** (level / 20)
        spectrum[:, round(offset / RATE * length) + np.arange(bins) - bins // 2] += np.outer(
            wave, white_noise(rng, bins)
        )
    spike = np.exp(2j * np.pi * rng.random((5, 1))).astype(np.complex64)
    return Frame(ifft(spectrum, norm="ortho") + white_noise(rng, 5, length) + spike, RATE, CARRIER, CIRCLE), truth


def scored(count, snr, seeds):
    """The share found, the number invented, the RMS of error over bound, and the share within 1.96 std."""
    errors, invented = [], 0
    for seed in seeds:
        frame, truth = channels(seed, count, snr)
        signals = doakit.find_signals(frame)
        invented += len(signals)
        for offset, azimuth, level in truth:
            if near := [one.result for one in signals if abs(one.offset - offset) < WIDTH / 4]:
                invented, main = invented - 1, near[0].power.argmax()
                (least,) = doakit.doa.bound(CIRCLE, azimuth, 10 ** (level / 10), 1, frame.length * WIDTH / RATE)
                errors.append(wrap(near[0].azimuth[main] - azimuth) / [least, near[0].std[main]])
    by_bound, by_std = np.transpose(errors)
    return len(errors) / count / len(seeds), invented, np.sqrt(np.mean(by_bound**2)), np.mean(np.abs(by_std) < 1.96)


def band(*sources, **keys):
    """The keys of a scenario on the circle. With noise of power 1, 12.5 kHz at -23 dB has an SNR of 0 dB."""
    usual = {"array": CIRCLE, "frequency": CARRIER, "sample_rate": RATE, "samples": 2**17, "snr": 0}
    return usual | {"sources": list(sources)} | keys


def heard(*sources, **keys):
    return doakit.simulate(**band(*sources, **keys))


def source(azimuth, offset, power=-10, **keys):
    return {"azimuth": azimuth, "offset": offset, "power": power, "bandwidth": WIDTH} | keys


def kinds(warned):
    return [warning.kind for warning in warned.warnings]
