"""Power in time and frequency, for drawing."""

from dataclasses import dataclass, field

import numpy as np

from doakit.kernels.fourier import LEAST
from doakit.signals.spectrogram import scattered

_MOST_ROWS = 2048
_BINS, _SLICES = 1024, 16  # of a quick spectrum


@dataclass(eq=False)
class Picture:
    """Strips of (rows, columns) powers, each with its begin and end in seconds. It coarsens as it grows."""

    strips: list[tuple[np.ndarray, float, float]] = field(default_factory=list)

    def add(self, power: np.ndarray, begin: float, end: float) -> None:
        self.strips.append((power, begin, end))
        while sum(len(strip[0]) for strip in self.strips) > _MOST_ROWS:
            self._halve()

    def _halve(self) -> None:
        """The finest rows go first. Strips of one row are paired."""
        if (most := max(len(strip[0]) for strip in self.strips)) > 1:
            self.strips = [(_paired(p) if 2 * len(p) > most else p, begin, end) for p, begin, end in self.strips]
            return
        pairs = (self.strips[n : n + 2] for n in range(0, len(self.strips), 2))
        self.strips = [
            ((a[0] + b[0]) / 2 if a[0].shape == b[0].shape else a[0], a[1], b[2]) for a, b in map(_ends, pairs)
        ]


def _ends(pair: list[tuple[np.ndarray, float, float]]) -> tuple[tuple[np.ndarray, float, float], ...]:
    return pair[0], pair[-1]


def _paired(power: np.ndarray) -> np.ndarray:
    even = len(power) // 2 * 2
    return (power[:even:2] + power[1:even:2]) / 2


def power_spectrum(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each bin's frequency over the sample rate, ascending, and its power, from a few slices of (M, N) samples.

    A tone shows its own power.
    """
    size = min(_BINS, 1 << samples.shape[1].bit_length() - 1)
    if size < LEAST:
        return np.zeros(1), np.mean(np.abs(samples) ** 2, keepdims=True)[0]
    with np.errstate(all="ignore"):
        power = np.mean(np.abs(scattered(samples, size, _SLICES)) ** 2, axis=(0, 1), dtype=float)
    return np.arange(size) / size - 0.5, power * 1.5 / size
