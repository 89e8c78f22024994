"""The positions of an array's elements, from the phases that they received."""

import numpy as np

from doakit.response import plane_wave

_ACROSS = np.arange(-6, 6.01, 0.125)  # wavelengths from one channel's element to the next, in x and in y
_UPWARD = np.arange(-2, 2.01, 0.25)
_FINE = np.arange(-0.15, 0.151, 0.01)
_NEARER = 0.02  # share of the match that a place gives up per wavelength, so that the nearest alias wins
_MOST_DIRECTIONS = 400
_THIN = 0.08  # wavelengths r.m.s. off a line or plane, which coupling alone may feign
_ON_AXIS = 0.05  # radians within which such a line or plane is taken to follow the axes


def fitted_positions(towards: np.ndarray, values: np.ndarray, solid: bool) -> np.ndarray:
    """(M, 3) in wavelengths, for directions (3, K) and values (M, K), each column of unknown phase.

    The channels are placed in turn. Each goes where |Σₖ vₖ cₖ* exp(−j 2π p·uₖ)| peaks, cₖ being column k's phase as
    the channels so far give it. No phase is unwrapped, so the directions may be far apart.
    """
    chosen = np.unique(np.linspace(0, values.shape[1] - 1, _MOST_DIRECTIONS).astype(int))
    towards, values = towards[:, chosen], values[:, chosen] / np.linalg.norm(values[:, chosen], axis=0)
    positions, common = np.zeros((len(values), 3)), values[0].copy()
    for channel in range(1, len(values)):
        weights, place = values[channel] * common.conj(), positions[channel - 1]
        for across, upward in ((_ACROSS, _UPWARD), (_FINE, _FINE)):
            place = _peak(weights, towards, place, across, upward if solid else np.zeros(1))
        positions[channel] = place
        rest = values[channel] * plane_wave(place, towards).conj()
        common += rest * np.exp(-1j * np.angle(np.vdot(common, rest)))
    return _flattened(positions - positions.mean(axis=0))


def _peak(
    weights: np.ndarray, towards: np.ndarray, centre: np.ndarray, across: np.ndarray, upward: np.ndarray
) -> np.ndarray:
    steps = across, across, upward
    x, y, z = (np.exp(-2j * np.pi * np.outer(step, cosine)) for step, cosine in zip(steps, towards, strict=True))
    match = np.abs((x[:, None] * z * weights * plane_wave(centre, towards).conj()) @ y.T).swapaxes(1, 2)
    offsets = np.stack(np.meshgrid(*steps, indexing="ij"), axis=-1)
    match *= 1 - _NEARER * np.linalg.norm(offsets, axis=-1)
    return centre + offsets.reshape(-1, 3)[match.argmax()]


def _flattened(positions: np.ndarray) -> np.ndarray:
    """What is nearly a line or a plane made one, so that its mirror images are known."""
    _, spread, axes = np.linalg.svd(positions, full_matrices=False)
    axes = axes[spread > min(_THIN * np.sqrt(len(positions)), spread[0] / 4)]
    axes = np.linalg.qr(np.where(np.linalg.norm(axes, axis=0) < _ON_AXIS, 0.0, axes).T)[0]
    return positions @ axes @ axes.T
