"""From a group of cells to a signal's figures and its observation."""

from dataclasses import dataclass, field

import numpy as np

from doakit.array import Array
from doakit.frame import Frame
from doakit.observation import Observation
from doakit.signals.grouping import Group
from doakit.signals.observing import covariance
from doakit.signals.spectrogram import CELLS_PER_SNAPSHOT, Box, Spectrogram
from doakit.signals.spread import NARROW, Spread, SpreadObservation, like, phase_per_hertz, shows_its_width, tuned


@dataclass(eq=False)
class Emission:
    """A signal before its bearing is known, with the figures of a `Signal`.

    Attributes:
        neighbours: The others whose skirts reach it, each with whether it may be the stronger here.
    """

    offset: float
    bandwidth: float
    begin: float
    end: float
    snr: float
    observation: Observation
    neighbours: list[tuple["Emission", bool]] = field(default_factory=list, repr=False)


@dataclass(frozen=True, eq=False)
class Analysis:
    """A frame in time and frequency.

    Attributes:
        lead: Samples by which the spectrogram begins before the frame.
        floor: The noise of one channel in each bin.
        unevenness: Each channel's own noise over that, less the mean.
        channels: How many are not silent.
        keep_samples: Whether a lasting signal is given its cells, which takes time, and its noise as it is.
    """

    frame: Frame
    rate: float
    array: Array
    spectrogram: Spectrogram
    lead: int
    floor: np.ndarray
    unevenness: np.ndarray
    channels: int
    keep_samples: bool

    def emission(self, group: Group) -> Emission:
        core, (low, high), extent = group.core, group.band, group.core
        for box in group.shared:
            common = box.shared(core)
            extent = extent.joined(box) if common.bins >= core.bins / 2 else extent
            if common.slices >= core.slices / 2:
                low, high = min(low, box.low), max(high, box.high)
        (begin, end), bins = self._times(extent), self.spectrogram.whole.bins
        offset, bandwidth = (((low + high) / 2 - 0.5) / bins - 0.5) * self.rate, (high - low) / bins * self.rate
        observation, snr = self._observed(group, bandwidth)
        observation.begin, observation.end = (self.frame.start / self.rate + time for time in (begin, end))
        return Emission(offset, bandwidth, begin, end, float(10 * np.log10(snr)), observation)

    def _times(self, box: Box) -> tuple[float, float]:
        """Seconds from the frame's start. What lasts into the first or last slice reaches the frame's edge."""
        whole, hop = self.spectrogram.whole, self.spectrogram.whole.bins // 2
        begin = (box.begin + 0.5) * hop - self.lead if box.begin or box.slices <= 2 else 0
        end = (box.end + 0.5) * hop - self.lead if box.end < whole.end or box.slices <= 2 else self.frame.length
        return (max(begin, 0) if end > 0 else begin) / self.rate, end / self.rate

    def _observed(self, group: Group, bandwidth: float) -> tuple[Observation, float]:
        """With its SNR. The cells are pooled with the weights s / (1 + s) for their bin's SNR s, as is likeliest."""
        whole, carrier, first = self.spectrogram.whole, self.frame.frequency, group.footprint.low
        used = group.core._replace(begin=0, end=whole.end).grown(0, 1).shared(group.footprint)
        boxes = [box for piece in group.lasting if (box := piece.box.shared(used)).bins > 0]
        own = [slice(box.low - used.low, box.high - used.low) for box in boxes]
        slices, floor = np.full(used.bins, 1e-9), self.floor[used.low : used.high]
        for box, bins in zip(boxes, own, strict=True):
            slices[bins] += box.slices
        energy = group.energy[used.low - first : used.high - first] / floor
        snr, offsets = energy / slices, (np.arange(used.low, used.high) / whole.bins - 0.5) * self.rate
        weights = snr / (1 + snr)
        cells, centroid = weights @ slices, (weights * energy) @ offsets / (weights @ energy)
        independent = max(1.0, cells * (weights @ energy) / (weights**2 @ energy) / CELLS_PER_SNAPSHOT)
        weights *= (
            (snr @ floor) / ((weights * energy) @ floor) / whole.bins * slices.sum()
        )  # to hold the signal's power

        def blocks() -> list[np.ndarray]:
            return [self.spectrogram.block(box, weights[bins] ** 0.5) for box, bins in zip(boxes, own, strict=True)]

        if self.keep_samples or any(box.slices < whole.slices for box in boxes):
            samples = np.hstack([block.reshape(len(self.array), -1) for block in blocks()])
            r = covariance(samples)
        else:
            samples, matrices = None, self.spectrogram.covariance[used.low : used.high]
            r = np.einsum("k,kij->ij", weights * slices / slices.sum(), matrices)
            # The rest of the band has shown each channel's noise, which spares the estimator a long search for it.
            r -= np.diag(self.unevenness * (weights * floor @ slices / slices.sum()))
        array, count = tuned(self.array, carrier, centroid), round(slices.sum())
        observation = Observation(r, count, independent, array, self.frame.warnings, samples, bandwidth=bandwidth)

        smear = phase_per_hertz(self.array, carrier) * bandwidth / 12**0.5
        strong = smear**2 * snr.max() * independent**0.5 > 1
        if carrier is not None and (smear > NARROW or (strong and shows_its_width(r, smear, independent))):
            parts = [
                Spread.of(b, carrier + offsets[bins], carrier + centroid) for b, bins in zip(blocks(), own, strict=True)
            ]
            observation = like(observation, SpreadObservation, spread=sum(parts[1:], parts[0]))
        return observation, energy.sum() / slices.max() / (group.band[1] - group.band[0]) / self.channels
