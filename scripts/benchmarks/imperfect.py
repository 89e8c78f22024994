"""`auto`, counting, on seeded random scenes with errors in the array, and on noise alone.

Lines are half a wavelength apart, and circles have 0.4 wavelengths between neighbours; both have 5 to 16 elements.
Sources lie within ±60° of a line's broadside, and at least two beamwidths apart.
Usage: imperfect.py [SCENES PER ROW]
"""

import sys
from functools import cache

import numpy as np
from scipy.signal import firwin, lfilter

from doakit import Array, Estimator
from doakit.array import wrap
from doakit.cli.output import print_table


@cache
def estimator_for(elements, circle):
    return Estimator(Array.circular(elements, 0.2 / np.sin(np.pi / elements)) if circle else Array.linear(elements))


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def log_uniform(rng, low, high):
    return round(np.exp(rng.uniform(np.log(low), np.log(high))))


def directions(rng, array, count):
    while True:
        azimuth = rng.uniform(-1, 1, count) * (60 if array.broadside is not None else 180)
        a = array.steering(azimuth)
        gaps = np.abs(wrap(azimuth[:, None] - azimuth)) + 360 * np.eye(count)
        likeness = np.abs(a.conj().T @ a) / len(array) - np.eye(count)
        if gaps.min() > min(2 * np.degrees(0.9 / array.aperture), 60) and likeness.max() < 0.6:
            return azimuth


def scored(scenes, counts=(1, 2), phase=(0, 20), gain=0, snr=(10, 30), snapshots=(16, 4096), coherent=False, seed=0):
    """Shares of results that are empty, miss a source, hold a ghost or a warning; the coverage; and of results that
    are more than 4 std off without a warning."""
    rng, sums, covered = np.random.default_rng(seed), np.zeros(5), []
    for _ in range(scenes):
        estimator = estimator_for(int(rng.integers(5, 17)), bool(rng.integers(2)))
        array, count, length = estimator.array, rng.choice(counts), log_uniform(rng, *snapshots)
        truth, size = directions(rng, array, count), len(array)
        errors = np.exp(1j * np.radians(rng.uniform(*phase)) * rng.standard_normal(size))
        errors *= 10 ** (gain / 20 * rng.standard_normal(size))
        signals = gaussian(rng, 1 if coherent else count, length) * np.exp(2j * np.pi * rng.random((count, 1)))
        levels = 10 ** (rng.uniform(*snr, count) / 20)
        result = estimator(errors[:, None] * (array.steering(truth) * levels) @ signals + gaussian(rng, size, length))
        off = np.abs(wrap(result.azimuth[:, None] - truth))
        # A bearing belongs to a source if it is the nearest to it, and within its main lobe.
        nearest = {off[:, k].argmin(): k for k in range(count) if len(off) and off[:, k].min() < 60 / array.aperture}
        deviations = [off[n, k] / result.std[n] for n, k in nearest.items()]
        covered += [deviation <= 1.96 for deviation in deviations]
        ghost, warned = len(nearest) < len(off), bool(result.warnings)
        wrong = (ghost or max(deviations, default=0) > 4) and not warned
        sums += not len(off), len(nearest) < count, ghost, warned, wrong
    return (*sums[:4] / scenes, np.mean(covered), sums[4] / scenes)


def false_alarms(scenes, band=1.0, levels=0.0, snapshots=(16, 4096), seed=0):
    """The share of frames of noise that give a source. `band` is its share of the sample rate; `levels` is ± dB."""
    rng, found = np.random.default_rng(seed), 0
    taps = firwin(129, band) if band < 1 else np.ones(1)
    for _ in range(scenes):
        estimator = estimator_for(int(rng.integers(5, 17)), bool(rng.integers(2)))
        size, length = len(estimator.array), log_uniform(rng, *snapshots)
        noise = lfilter(taps, 1, gaussian(rng, size, length + len(taps)))[:, len(taps) :]
        found += len(estimator(noise * 10 ** (rng.uniform(-levels, levels, (size, 1)) / 20)).azimuth) > 0
    return found / scenes


FEW = {"counts": (1,), "snr": (20, 20), "snapshots": (2, 8)}
ROWS = {
    "1 or 2 sources, 0° to 20°": {},
    "the same, 0°": {"phase": (0, 0)},
    "the same, 3°": {"phase": (3, 3)},
    "the same, 20°": {"phase": (20, 20)},
    "the same, 0° to 20° and 1 dB": {"gain": 1},
    "1 source, 2 to 8 snapshots": FEW,
    "beyond: 30° to 40°": {"phase": (30, 40)},
    "beyond: −5 to 5 dB": {"snr": (-5, 5)},
    "beyond: 3 sources": {"counts": (3,)},
    "beyond: 2 paths of one signal, 0° to 5°": {"counts": (2,), "phase": (0, 5), "snr": (14, 20), "coherent": True},
    "beyond: 2 paths of one signal, 5° to 20°": {"counts": (2,), "phase": (5, 20), "snr": (14, 20), "coherent": True},
    "beyond: 1 source, 1 snapshot": FEW | {"snapshots": (1, 1)},
}
NOISE = {
    "white": {},
    "white, 1 to 8 snapshots": {"snapshots": (1, 8)},
    "levels within ±1.5 dB": {"levels": 1.5},
    "filtered to half the rate": {"band": 0.5},
    "filtered to a tenth": {"band": 0.1},
    "beyond: filtered to a fiftieth": {"band": 0.02},
}

if __name__ == "__main__":
    scenes = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    header = ("scenes", "empty", "source missed", "ghost", "warning", "±1.96 std covers", "wrong, unwarned")
    print_table(header, [(name, *(f"{share:.1%}" for share in scored(scenes, **row))) for name, row in ROWS.items()])
    print_table(
        ("noise alone", "gives a source"), [(name, f"{false_alarms(scenes, **row):.1%}") for name, row in NOISE.items()]
    )
