"""What an estimator works on."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from doakit.array import Array


@dataclass(eq=False, slots=True)
class Observation:
    """A stretch of time and frequency as an array saw it: a frame, a chosen band, a burst or a stored covariance.

    Attributes:
        covariance: R = X Xᴴ / N, (M, M).
        snapshots: N.
        independent: How many independent snapshots those are worth.
        array: At the frequency of the signal.
        warnings: What is known to be wrong with the samples.
        samples: X, (M, N), or None if the snapshots were pooled or are not known.
        begin, end: Seconds from the start of the source, if its sample rate is known.
        bandwidth: Hz, around `array.frequency`, if known.
        complementary: X Xᵀ / N, where a method has asked for it.
    """

    covariance: np.ndarray = field(repr=False)
    snapshots: int
    independent: float
    array: Array
    warnings: tuple[str, ...] = ()
    samples: np.ndarray | None = field(default=None, repr=False)
    begin: float | None = None
    end: float | None = None
    bandwidth: float | None = None
    complementary: np.ndarray | None = field(default=None, repr=False)

    def subset(self, channels: ArrayLike) -> "Observation":
        """As some of the channels saw it."""
        pairs, samples = np.ix_(rows := np.asarray(channels), rows), self.samples
        return replace(
            self,
            covariance=self.covariance[pairs],
            array=self.array.subset(rows),
            samples=None if samples is None else samples[rows],
            complementary=None if self.complementary is None else self.complementary[pairs],
        )
