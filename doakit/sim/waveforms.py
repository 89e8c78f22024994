"""Endless baseband signals of unit power. Each is a function that returns its next `count` samples."""

import math
from collections.abc import Callable

import numpy as np

Waveform = Callable[[int], np.ndarray]

NARROWEST = 1e-5  # of the sample rate; a narrower band would need a filter of millions of taps

_CREST = 2.5  # peak over r.m.s. of the noise that modulates FM
_NOISE_BLOCK = 2**14  # values whose temporaries stay in the cache


def white_noise(rng: np.random.Generator, *shape: int, power: float = 1.0) -> np.ndarray:
    """Circular Gaussian noise, complex64, by Box and Muller's method.

    Noise is most of a sweep's work, and on vector instructions this is three times as fast as `standard_normal`.
    """
    noise = np.empty(math.prod(shape), np.complex64)
    for first in range(0, len(noise), _NOISE_BLOCK):
        block = noise[first : first + _NOISE_BLOCK]
        bits = rng.integers(2**64, size=len(block), dtype=np.uint64).view(np.uint32)
        radius = np.sqrt(-power * np.log((bits[::2].astype(np.float32) + 0.5) * 2.0**-32))
        angle = bits[1::2].astype(np.float32) * (2 * math.pi * 2.0**-32)
        np.multiply(radius, np.cos(angle), out=block.real)
        np.multiply(radius, np.sin(angle), out=block.imag)
    return noise.reshape(shape)


def tone(rng: np.random.Generator, bandwidth: float) -> Waveform:
    value = np.exp(2j * np.pi * rng.random())
    return lambda count: np.full(count, value, np.complex64)


def gaussian(rng: np.random.Generator, bandwidth: float) -> Waveform:
    return _band_limited(lambda count: white_noise(rng, count), bandwidth)


def real(rng: np.random.Generator, bandwidth: float) -> Waveform:
    return _band_limited(lambda count: rng.standard_normal(count, dtype=np.float32), bandwidth)


def bpsk(rng: np.random.Generator, bandwidth: float) -> Waveform:
    return _keyed(rng, np.array([1, -1], np.complex64), bandwidth)


def qpsk(rng: np.random.Generator, bandwidth: float) -> Waveform:
    return _keyed(rng, np.exp(0.25j * np.pi * np.array([1, 3, 5, 7])).astype(np.complex64), bandwidth)


def fm(rng: np.random.Generator, bandwidth: float, audio: float | None = None) -> Waveform:
    """A carrier swung by noise, as by speech, or by a tone of `audio` cycles a sample.

    The peak deviation and the noise's top frequency are each a quarter of the bandwidth, which is Carson's rule.
    """
    message = real(rng, bandwidth / 2) if audio is None else shifted(tone(rng, 0.0), audio)
    deviation, phase = bandwidth / 4 / (_CREST if audio is None else 1), rng.random()

    def draw(count: int) -> np.ndarray:
        nonlocal phase
        turns = (phase + deviation * np.cumsum(message(count).real, dtype=float)) % 1
        phase, angle = turns[-1], (2 * np.pi * turns).astype(np.float32)
        return np.cos(angle) + 1j * np.sin(angle)

    return draw


# Each takes its bandwidth as a share of the sample rate.
WAVEFORMS: dict[str, Callable[..., Waveform]] = {
    "gaussian": gaussian,
    "real": real,
    "tone": tone,
    "bpsk": bpsk,
    "qpsk": qpsk,
    "fm": fm,
}


def shifted(waveform: Waveform, cycles_per_sample: float) -> Waveform:
    """The waveform moved in frequency, with a phase that runs on from call to call."""
    if cycles_per_sample == 0:
        return waveform
    start, ramp = 0.0, np.empty(0, np.complex64)

    def draw(count: int) -> np.ndarray:
        nonlocal start, ramp
        if len(ramp) < count:
            ramp = np.exp(2j * np.pi * cycles_per_sample * np.arange(count)).astype(np.complex64)
        turn, start = np.complex64(np.exp(2j * np.pi * start)), (start + cycles_per_sample * count) % 1
        return waveform(count) * ramp[:count] * turn

    return draw


def _band_limited(white: Waveform, bandwidth: float) -> Waveform:
    if bandwidth >= 1:
        return white
    from scipy.signal import firwin

    taps = firwin(int(24 / bandwidth) | 1, bandwidth, window=("kaiser", 8.0))
    return filtered(white, (taps / np.linalg.norm(taps)).astype(np.float32))


def filtered(white: Waveform, taps: np.ndarray) -> Waveform:
    """The waveform, which may have several rows, through a filter that is full from the first sample."""
    from scipy.signal import oaconvolve

    history = white(len(taps) - 1)

    def draw(count: int) -> np.ndarray:
        nonlocal history
        run = np.concatenate([history, white(count)], axis=-1)
        history = run[..., count:].copy()
        return oaconvolve(run, np.array(taps, ndmin=run.ndim), mode="valid", axes=-1)

    return draw


def _keyed(rng: np.random.Generator, alphabet: np.ndarray, symbol_rate: float) -> Waveform:
    """Random symbols with rectangular pulses."""
    sent, held = 0, alphabet[[int(rng.random() * len(alphabet))]]

    def draw(count: int) -> np.ndarray:
        nonlocal sent, held
        slots = (np.arange(sent, sent + count + 1) * symbol_rate).astype(np.int64)
        slots -= slots[0]
        symbols = np.concatenate([held, alphabet[(rng.random(slots[-1]) * len(alphabet)).astype(int)]])
        sent, held = sent + count, symbols[-1:]
        return symbols[slots[:-1]]

    return draw
