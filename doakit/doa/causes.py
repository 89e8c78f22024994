"""Why a source's wave does not fit: the errors that have a shape, and so do not average out over the elements.

`std` takes the array's errors to be independent. Where one shape explains the misfit, they are not.
"""

import math
from typing import NamedTuple

import numpy as np

from doakit.doa.search import Search
from doakit.doa.subspace import Eigensystem
from doakit.notices import Notice
from doakit.response import direction

NOTICEABLE = math.radians(5.0) ** 2  # mean square phase error from which a cause is sought; a calibration leaves less

_CHANCE = 0.02  # how often independent errors may take on one of the shapes, each of its own accord
_EXPLAINED = 0.75  # share of the whole misfit, amplitudes included, that a cause must account for

CAUSES = (
    Notice(
        "elevation",
        "The phases fit a source above or below the horizon, or a wrong size or frequency of the array. To find "
        "elevations, give --elevation (in Python, elevation=True).",
    ),
    Notice("near-field", "The wavefront is curved, as from a source close to the array. Move it further away."),
    Notice(
        "array-error",
        "The phases step between two groups of channels. Check the channel order, and the sample times or the "
        "calibration of channels that are switched or on different chips.",
    ),
)


class Cause(NamedTuple):
    """For each frame: the place in CAUSES, or −1; and the share of the misfit that is left with it."""

    which: np.ndarray
    left: np.ndarray


def likely_cause(search: Search, data: Eigensystem, directions: np.ndarray) -> Cause:
    """For frames with as many independent signals as directions, (frames, K, C).

    Each source's own steering vector is b = E (A⁺ E)⁻¹, with E the signal eigenvectors. The phases of b / a, less what
    a change of direction would explain, are regressed on each shape, and an F test decides.
    """
    frames, sources, _ = directions.shape
    waves, signals = search.steering(directions), data.vectors[:, :sources]
    own = signals if sources == 1 else np.linalg.pinv(signals @ np.linalg.pinv(waves)) @ signals
    ratio = own / (waves + 1e-12)
    ratio = ratio / (ratio.mean(axis=2, keepdims=True) + 1e-300)
    free, shapes = _shapes(search, directions)
    basis = np.linalg.qr(free)[0]

    def beyond_direction(columns: np.ndarray) -> np.ndarray:
        return columns - basis @ (basis.swapaxes(2, 3) @ columns)

    phases, shapes = beyond_direction(np.angle(ratio)[..., None]), beyond_direction(shapes)
    along = np.sum(phases * shapes, axis=2) / np.sqrt(np.sum(shapes**2, axis=2) + 1e-9)
    misfit, ripple = np.sum(phases**2, axis=2), np.var(np.abs(ratio), axis=2, keepdims=True) * search.size
    explained = np.maximum(along, 0) ** 2
    explained[..., 2:] = along[..., 2:] ** 2  # only a step may go either way

    # Sources on a larger array tell the phases of all but K − 1 of its elements.
    spare = search.size - free.shape[3] - sources
    chance = (1 - explained / (misfit + 1e-300)).clip(0) ** (max(spare, 0) / 2)
    chance[..., :2] /= 2
    chance[..., 2:] *= shapes.shape[3] - 2
    left = 1 - explained / (misfit + ripple + 1e-300)
    left[(chance > _CHANCE) | (left > 1 - _EXPLAINED) | (explained < NOTICEABLE * search.size)] = np.inf
    best = left.reshape(frames, -1).argmin(axis=1)
    least = left.reshape(frames, -1)[np.arange(frames), best]
    return Cause(np.where(np.isfinite(least), np.minimum(best % left.shape[2], 2), -1), np.minimum(least, 1.0))


def _shapes(search: Search, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Phases over the elements as columns, (frames, K, M, ·): those that a fit absorbs, and those of the causes."""
    azimuth = search.azimuth(directions[..., 0])
    elevation = 360 * directions[..., 1] if search.elevation else 0 * azimuth
    positions = search.array.positions - search.array.positions.mean(axis=0)
    towards = [direction(azimuth, elevation), direction(azimuth + 90), direction(azimuth, elevation + 90)]
    ahead, across, up = (np.moveaxis(unit, 0, -1) @ positions.T for unit in towards)
    if search.is_line:
        across = np.broadcast_to(search.positions[:, 0], ahead.shape)
    free = np.stack([np.ones_like(ahead), across, *[up] * bool(search.elevation)], axis=-1)
    raised = -ahead * (not search.is_line and not search.elevation)
    curved = ahead**2 - np.sum(positions**2, axis=1)
    steps = np.tri(search.size, search.size - 3, -2)  # between groups of at least two channels
    steps = np.broadcast_to(steps, (*ahead.shape, steps.shape[1]))
    return free, np.concatenate([np.stack([raised, curved], axis=-1), steps], axis=-1)
