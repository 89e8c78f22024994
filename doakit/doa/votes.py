"""Sources that take turns in time and frequency, as talkers do: each loud cell that is one wave votes for it.

S. Mohan et al., "Localization of multiple acoustic sources with small arrays using a coherence test", JASA 123(4),
2008. A cell that mixes sources, or a source with its echoes, fits no single direction and has no say.
"""

from dataclasses import replace

import numpy as np

from doakit.array import Array
from doakit.observation import Observation
from doakit.signals.spectrogram import CELLS_PER_SNAPSHOT
from doakit.signals.spread import Spread, phase_per_hertz, steering_at

_LEAST_VOTES = 100  # loud cells, without which the signals are steady
_LEAST_SHARE = 0.005  # of all cells, likewise. Five times what chance makes loud.
_MISFIT = 0.15  # the most of a cell's power that its wave may leave unexplained
_PER_BEAM = 32  # directions that are tried across a beamwidth
_KERNEL = 0.055  # beamwidths over which the votes for one source scatter
_OWN, _CLAIMED = 2.0, 3.0  # times that scatter, within which votes make a bearing, and within which they are spent
_MINORITY = 0.15  # of the strongest peak's votes, below which a peak is no source unless the count says so
_MOST_FITS = 2e7  # of a cell to a direction


def voted(plain: Observation, spread: Spread, centre: float, array: Array, sources: int | None) -> list[Observation]:
    """For each source, an observation of the cells that voted for it, brought to the array's frequency `centre`."""
    if len(spread.loud) < min(max(_LEAST_VOTES, _LEAST_SHARE * spread.counts.sum()), 2000):
        return []
    frequencies, bins = np.unique(spread.loud_frequency, return_inverse=True)
    ratios = frequencies / centre
    beam = min(np.degrees(1 / (array.aperture * np.median(ratios[bins]))), 90.0)
    azimuth, elevation = _grid(array, beam / _PER_BEAM)
    if len(azimuth) * len(spread.loud) > _MOST_FITS:
        return []
    cells = spread.loud / np.linalg.norm(spread.loud, axis=1, keepdims=True)
    misfit = np.empty((len(cells), len(azimuth)), np.float32)
    for number, ratio in enumerate(ratios):
        waves = steering_at(array, ratio[None], azimuth, elevation)[0]
        waves /= np.linalg.norm(waves, axis=0) + 1e-30
        misfit[bins == number] = 1 - np.abs(cells[bins == number].conj() @ waves) ** 2
    # Where the array is small against the wavelength everything fits, so a misfit counts by what the array can tell.
    best, reach = misfit.min(axis=1), np.minimum(array.aperture * ratios[bins] / 0.5, 1) ** 2
    free = reach * np.exp(-best / (reach * _MISFIT / 3)) * (best < _MISFIT)
    if np.count_nonzero(free) < len(cells) / 5:
        return []

    # A cell votes for every direction that fits it about as well as the best does, and so for its aliases too.
    scatter = phase_per_hertz(array, centre) * frequencies[bins] * np.radians(_KERNEL * beam)
    away = (misfit - best[:, None]) / (scatter[:, None] ** 2).astype(np.float32)  # squared, in units of the scatter
    closeness, first, parts = np.exp(-np.minimum(away, 100) / 2), 0.0, list[tuple[np.ndarray, float, float]]()
    while len(parts) < (sources or len(cells)):
        support = free.astype(np.float32) @ closeness
        peak, first = support.argmax(), max(first, support.max())
        mine = np.flatnonzero((away[:, peak] < _OWN**2) & (free > 0))
        if len(mine) < len(array) or (sources is None and support[peak] < _MINORITY * first):
            break
        towards = azimuth[peak, None], elevation[peak, None]
        turn = steering_at(array, np.ones(1), *towards) * steering_at(array, ratios, *towards).conj()
        samples = (cells[mine] * np.exp(1j * np.angle(turn[bins[mine], :, 0])) * np.sqrt(free[mine])[:, None]).T
        parts.append((samples, free[mine].sum() ** 2 / np.sum(free[mine] ** 2), np.sum(np.abs(spread.loud[mine]) ** 2)))
        free[away[:, peak] < _CLAIMED**2] = 0
    power = plain.covariance.trace().real / sum(energy for _, _, energy in parts) if parts else 0.0
    return [_observation(plain, samples, votes, power * energy) for samples, votes, energy in parts]


def _observation(plain: Observation, samples: np.ndarray, votes: float, power: float) -> Observation:
    samples = samples * np.sqrt(power * samples.shape[1]) / np.linalg.norm(samples)
    r, count = samples @ samples.conj().T / samples.shape[1], samples.shape[1]
    return replace(
        plain, covariance=r, snapshots=count, independent=max(votes / CELLS_PER_SNAPSHOT, 1), samples=samples
    )


def _grid(array: Array, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Azimuths and elevations, about `step` degrees apart, that cover all that the array can tell apart."""
    low, high = array.sector
    lowest = {1: 90, 2: 0, 3: -90}[len(array.axes)]
    rings = [(up, np.arange(low, high, step / np.cos(np.radians(up)))) for up in np.arange(lowest, 90, 2 * step)]
    rings = rings or [(0.0, np.arange(low, high, step))]
    return np.concatenate([ring for _, ring in rings]), np.concatenate([np.full(len(ring), up) for up, ring in rings])
