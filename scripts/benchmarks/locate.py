"""Fixes against the Cramér–Rao bound, the coverage of their ellipses, and their speed: 200 drives a row."""

import sys
from pathlib import Path
from time import process_time

import numpy as np

import doakit
from doakit.cli.output import print_table

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests.bearings.hunts import drive, miss, wandering

TRIALS = 200


def row(name, make, **options):
    rng, rows = np.random.default_rng(0), []
    for _ in range(TRIALS):
        stations, bearings, target, least = make(rng)
        rows.append((*miss(doakit.locate(*stations, bearings, **options), target), least))
    distance, covered, least = np.transpose(rows)
    return name, f"{np.sqrt(np.mean(distance**2)):.0f} m", f"{np.sqrt(least.mean()):.0f} m", f"{covered.mean():.1%}"


def inside(rng, **keys):
    return drive(rng, inside=True, **keys)


print_table(
    ["200 bearings, 5° of noise", "RMS error", "bound", "covered"],
    [
        *(row(f"{false:.0%} false", lambda rng, false=false: inside(rng, false=false)) for false in (0, 0.3, 0.5)),
        row("30% false, on any side", drive),
        row("30% false, across the date line", lambda rng: inside(rng, origin=(-16.5, 179.98))),
        row("30% false, at 85° N", lambda rng: inside(rng, origin=(85.0, -40.0))),
        row("and 5° that wander", lambda rng: inside(rng, persistent=wandering(rng, 200, 5, 0.9))),
        row("and 3° of heading", lambda rng: inside(rng, persistent=rng.normal(0, 3))),
        row("the same, stated", lambda rng: inside(rng, persistent=rng.normal(0, 3)), station_error=3),
    ],
)
stations, bearings, target, _ = inside(np.random.default_rng(0), count=100_000)
began = process_time()
fix = doakit.locate(*stations, bearings)
print(f"100,000 bearings take {process_time() - began:.2f} s, and miss by {miss(fix, target)[0]:.1f} m.")
