"""The lobes of many patterns of one array, over one region."""

from functools import cached_property

import numpy as np

from doakit.array import Array
from doakit.pattern.factor import Magnitude, decibels, magnitude_of, steering, unit
from doakit.pattern.regions import Region

_HELD = 2**25  # entries of a steering matrix that is worth keeping
_REFINED = 24  # of the lattice's crests; the highest of all is among these, or as good as equal to one
_DIP = 0.99  # a crest is a lobe of its own if the way from the beam to it falls below this share of its height
_WAY = np.linspace(0, 1, 24)[1:-1, None]


class Survey:
    """Keeps the steering vectors of the region's lattice, so that each further pattern costs little."""

    def __init__(self, array: Array, region: Region) -> None:
        self.array, self.region, self.lattice = array, region, region.lattice(array.aperture)

    @cached_property
    def matrix(self) -> np.ndarray:
        return steering(self.array, self.lattice.points)

    def sample(self, weights: np.ndarray) -> np.ndarray:
        """|AF| on the lattice."""
        if len(self.lattice.points) * len(self.array) > _HELD:
            return magnitude_of(self.array, weights)(self.lattice.points)
        return np.abs(self.matrix @ weights)

    def sidelobes(self, weights: np.ndarray, beam: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points and levels in dB of the highest lobes, apart from the one that the point `beam` lies on."""
        magnitude, sampled = magnitude_of(self.array, weights), self.sample(weights)
        tops = np.flatnonzero(self.lattice.tops(sampled))
        highest = tops[np.argsort(-sampled[tops])[:_REFINED]]
        sampled = np.where(np.isin(np.arange(len(sampled)), highest), sampled, -np.inf)
        points, heights = self.region.crests(magnitude, self.array.aperture, sampled)
        apart = _apart(magnitude, beam, points)
        return points[apart], decibels(heights[apart] / heights[~apart].max(initial=magnitude(beam) + 1e-300))

    def main_lobe(self, weights: np.ndarray, beam: np.ndarray) -> np.ndarray:
        """Which points of the lattice lead uphill to the lobe that `beam` lies on."""
        sampled, points, neighbours = self.sample(weights), self.lattice.points, self.lattice.neighbours
        around = np.column_stack([np.arange(len(points)), neighbours])
        uphill = around[np.arange(len(points)), sampled[around].argmax(axis=1)]
        while not np.array_equal(uphill, further := uphill[uphill]):
            uphill = further
        tops = np.unique(uphill)
        tops = tops[sampled[tops] > sampled[(points @ beam).argmax()] / 2]
        return np.isin(uphill, tops[~_apart(magnitude_of(self.array, weights), beam, points[tops])])

    def sidelobe_level(self, weights: np.ndarray, beam: np.ndarray) -> float | None:
        levels = self.sidelobes(weights, beam)[1]
        return float(levels.max()) if len(levels) else None


def _apart(magnitude: Magnitude, beam: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Whether a valley lies between the beam and each point."""
    away = points - (points @ beam)[:, None] * beam
    # Straight behind the beam any way round will do, and that along the horizon suits every region.
    away = unit(away + 1e-9 * np.array([-beam[1], beam[0], 0.0]))[:, None]
    turns = np.arccos(np.clip(points @ beam, -1, 1))[:, None, None] * _WAY
    lowest = magnitude(np.cos(turns) * beam + np.sin(turns) * away).min(axis=1)
    return lowest < _DIP * np.minimum(magnitude(points), magnitude(beam))
