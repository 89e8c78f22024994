"""Samples as cells in time and frequency: Hann windows at half overlap."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from doakit.kernels.cells import GROUP, add_cells
from doakit.kernels.fourier import aligned, transforms

BIN_CORRELATION = (2 / 3, 1 / 6)  # of white noise in bins one and two apart
SLICE_CORRELATION = (1 / 6,)
CELLS_PER_SNAPSHOT = 19 / 9  # in a large box: the sum of a cell's squared correlations with all cells

_BATCH = 2**17  # cells that are transformed at a time, to stay in the cache
_PROBES = 4  # slices from which the channels' levels are judged


class Box(NamedTuple):
    """The slices from `begin` up to `end`, and the bins from `low` up to `high`."""

    begin: int
    end: int
    low: int
    high: int

    @property
    def slices(self) -> int:
        return self.end - self.begin

    @property
    def bins(self) -> int:
        return self.high - self.low

    def shared(self, other: "Box") -> "Box":
        """Where the two overlap. A size below zero is the gap between them."""
        return Box(max(self[0], other[0]), min(self[1], other[1]), max(self[2], other[2]), min(self[3], other[3]))

    def joined(self, other: "Box") -> "Box":
        return Box(min(self[0], other[0]), max(self[1], other[1]), min(self[2], other[2]), max(self[3], other[3]))

    def grown(self, slices: int, bins: int) -> "Box":
        return Box(self.begin - slices, self.end + slices, self.low - bins, self.high + bins)


@dataclass(eq=False)
class Spectrogram:
    """Bin k of N lies at k / N − ½ of the sample rate. White noise has its own power in each cell.

    Attributes:
        cells: (T, M, N).
        power: Of each `GROUP` of bins, with the channels brought to one level: (T, N / GROUP).
        memory: The cells, and room for more.
    """

    cells: np.ndarray
    power: np.ndarray
    memory: np.ndarray
    _weights: np.ndarray
    _products: np.ndarray

    @classmethod
    def of(cls, blocks: list[np.ndarray], size: int, memory: np.ndarray | None = None) -> "Spectrogram":
        """The slices that fit in each (M, samples) block, in turn. An earlier `memory` is written over if it fits."""
        hop, channels = size // 2, len(blocks[0])
        slices = sum(max(block.shape[1] // hop - 1, 0) for block in blocks)
        if memory is None or memory.shape[1:] != (channels, size) or len(memory) < slices:
            memory = aligned(slices + 1, channels, size)
        power, products = np.empty((slices, size // GROUP), np.float32), np.zeros((channels, channels, size))
        made = cls(memory[:slices], power, memory, _levelling(max(blocks, key=np.size), size), products)
        done, step = 0, max(1, _BATCH // (channels * size))
        for block in blocks:
            for first in range(0, block.shape[1] - size + 1, step * hop):
                part = block[:, first : first + (step + 1) * hop]
                rows = slice(done, done := done + part.shape[1] // hop - 1)
                transforms(part, made.cells[rows])
                add_cells(made.cells[rows].view(np.float32), made._weights, 0, size, products, power[rows])
        return made

    @property
    def whole(self) -> Box:
        return Box(0, len(self.cells), 0, self.cells.shape[2])

    @cached_property
    def covariance(self) -> np.ndarray:
        """Each bin's, over all slices: (N, M, M)."""
        parts = self._products.transpose(2, 0, 1) / len(self.cells)
        real, imaginary = np.tril(parts, -1), np.triu(parts, 1)
        return np.tril(parts) + real.swapaxes(1, 2) + 1j * (imaginary.swapaxes(1, 2) - imaginary)

    @property
    def at_centre(self) -> np.ndarray:
        """The cells at 0 Hz, (M, T)."""
        return self.cells[:, :, self.whole.high // 2].T

    def take_from_centre(self, constant: np.ndarray) -> None:
        """Subtract what a constant of these (M,) values in `at_centre` puts into the three bins that it reaches."""
        middle = self.whole.high // 2
        self.cells[:, :, middle - 1 : middle + 2] -= np.outer(constant, [-0.5, 1, -0.5]).astype(np.complex64)
        low, high = middle - GROUP, middle + GROUP
        self._products[..., low:high] = 0
        add_cells(self.cells.view(np.float32), self._weights, low, high, self._products, self.power)
        self.__dict__.pop("covariance", None)

    def block(self, box: Box, scale: np.ndarray, slices: int | None = None) -> np.ndarray:
        """A box's cells, each bin's times its scale: (M, slices, bins), filled up with zeros to so many slices."""
        block = np.empty((self.cells.shape[1], slices or box.slices, box.bins), np.complex64)
        block[:, : box.slices] = self.cells[box.begin : box.end, :, box.low : box.high].swapaxes(0, 1)
        block[:, box.slices :] = 0
        rows = block.view(np.float32).reshape(len(block), -1)
        rows *= np.tile(np.repeat(scale.astype(np.float32), 2), block.shape[1])
        return block


def scattered(samples: np.ndarray, size: int, count: int) -> np.ndarray:
    """The cells of up to `count` slices that are spread over the samples."""
    starts = np.linspace(0, samples.shape[1] - size, min(count, samples.shape[1] // size)).astype(int)
    cells = np.empty((2 * len(starts) - 1, len(samples), size), np.complex64)
    transforms(np.hstack([samples[:, start : start + size] for start in starts]), cells)
    return cells[::2]


def _levelling(samples: np.ndarray, size: int) -> np.ndarray:
    """The factors that bring the power of each channel's typical cell to one level, (M,)."""
    cells = np.abs(scattered(samples, size, _PROBES)).swapaxes(0, 1).reshape(len(samples), -1)
    level = np.sort(cells)[:, cells.shape[1] // 2].astype(float) ** 2
    if not 0 < level.max() < np.inf:
        return np.ones(len(level), np.float32)
    return np.where(level > 1e-4 * level.max(), level.max() / (level + 1e-300), 1).astype(np.float32)
