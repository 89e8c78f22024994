"""From a frame to one observation for each signal in it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from doakit.array import Array
from doakit.frame import Frame
from doakit.observation import Observation
from doakit.signals import spike
from doakit.signals.band import Band, is_real
from doakit.signals.cutting import Cutter
from doakit.signals.grouping import Group, grouped
from doakit.signals.observing import UnusableSamples, as_samples, covariance, observe, silent_channels
from doakit.signals.spectrogram import CELLS_PER_SNAPSHOT, Spectrogram
from doakit.signals.spread import NARROW, Spread, SpreadObservation, phase_per_hertz, shows_its_width, tuned

SHORTEST = 128  # samples

_LEAST_SLICES = 16
_LONG, _MOST_BINS = 2**18, 1024  # from so many samples on, the bins are twice as many
_SCREENED = 4096  # samples that are checked for clipping
_WANDER = 2.5  # bins from 0 Hz within which the remains of a drifting spike lie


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


class Separator:
    """Finds the signals within some bands, or anywhere. The windows run on from each frame into the next.

    Attributes:
        spectrogram: That of the last frame, until the next.
    """

    def __init__(self, bands: Sequence[Band] = (), elevation: bool = False) -> None:
        self._bands, self._elevation = bands, elevation
        self._before: Frame | None = None  # the samples that the last frame's windows did not finish
        self.spectrogram: Spectrogram | None = None

    def emissions(self, frame: Frame, array: Array) -> tuple[list[Emission], tuple[str, ...]]:
        """The signals in order of frequency, and what is wrong with the samples."""
        assert frame.sample_rate
        samples = frame.samples if is_real(frame) else as_samples(frame, len(array))
        size = bins_for(frame.length)
        spectrogram, lead = self._sliced(frame, samples, size)
        warnings = self._screened(samples, spectrogram, array)
        if (constant := spike.spike(spectrogram.at_centre, array, self._elevation)) is not None:
            spectrogram.take_from_centre(constant)
        cutter, width = Cutter(spectrogram), frame.sample_rate / size
        drift = phase_per_hertz(array, frame.frequency) * width
        groups = grouped(cutter.pieces(self._ranges(frame, size)), cutter.channels, size, drift)
        kept = [group for group in groups if not self._is_spike(group, spectrogram, array)]
        found = {group: _emission(group, spectrogram, cutter, frame, array, lead, warnings) for group in kept}
        for group, emission in found.items():
            emission.neighbours = [
                (found[other], other.spills or other.footprint.shared(group.core)[2:] == group.core[2:])
                for other in kept
                if other is not group and other.core.shared(group.core).slices > 0 and other.reaches(group)
            ]
        named = (spike.LEFT_OUT,) * (constant is not None or len(kept) < len(groups)) * (not is_real(frame))
        return sorted(found.values(), key=lambda one: (one.offset, one.begin)), (*warnings, *named)

    def _sliced(self, frame: Frame, samples: np.ndarray, size: int) -> tuple[Spectrogram, int]:
        """The spectrogram, and how many samples before the frame it begins."""
        hop, before, blocks, lead = size // 2, self._before, [samples], 0
        if before and before.tuning == frame.tuning and before.start + before.length == frame.start:
            lead = before.length
            skipped = -lead % hop
            blocks = [np.hstack([before.samples, samples[:, : skipped + hop]]), samples[:, skipped:]]
        memory = None if self.spectrogram is None else self.spectrogram.cells.base
        self.spectrogram = Spectrogram.of(blocks, size, memory)
        done = self.spectrogram.whole.slices * hop - lead
        self._before = replace(frame, samples=samples[:, done:].copy(), start=frame.start + done)
        return self.spectrogram, lead

    def _screened(self, samples: np.ndarray, spectrogram: Spectrogram, array: Array) -> tuple[str, ...]:
        total = spectrogram.covariance.mean(axis=0)
        if not np.isfinite(total).all():
            self._before = None
            observe(samples + 0j, array)
            raise UnusableSamples("The samples are too large for single precision. Scale them down.")
        if len(total) - len(silent_channels(total)) == 1:
            raise UnusableSamples("Only one channel carries a signal, and a bearing needs two. Check the cables.")
        if not np.iscomplexobj(samples) and total.any():
            return ()
        some = samples[:, :: -(-samples.shape[1] // _SCREENED)]
        return observe(some + 0j if some.any() else samples + 0j, array).warnings

    def _ranges(self, frame: Frame, size: int) -> list[tuple[int, int]]:
        """The bins to search."""
        assert frame.sample_rate
        edges = [band.checked(frame).edges for band in self._bands or [Band.whole(frame)]]
        return [
            (max(round(low), 0), round(high) + 1) for low, high in (np.divide(edges, frame.sample_rate) + 0.5) * size
        ]

    def _is_spike(self, group: Group, spectrogram: Spectrogram, array: Array) -> bool:
        middle = spectrogram.whole.bins // 2 + 0.5
        if not middle - _WANDER < group.band[0] < middle < group.band[1] < middle + _WANDER:
            return False
        values, vectors = np.linalg.eigh(spectrogram.covariance[int(middle)])
        noise = values[0] * values[-1] / (values[-1] - values[0]) ** 2 / spectrogram.whole.slices
        return group.core.slices > spectrogram.whole.slices / 2 and not spike.is_wave(
            vectors[:, -1], array, self._elevation, noise
        )


def bins_for(length: int) -> int:
    """Long frames afford fine bins, which keep weak signals clear of strong ones."""
    return min(1 << max(length // _LEAST_SLICES, 16).bit_length() - 1, _MOST_BINS * (2 if length >= _LONG else 1))


def _emission(
    group: Group,
    spectrogram: Spectrogram,
    cutter: Cutter,
    frame: Frame,
    array: Array,
    lead: int,
    warnings: tuple[str, ...],
) -> Emission:
    """The cells are pooled with the weights s / (1 + s) for their bin's SNR s, as the likelihood has them."""
    assert frame.sample_rate
    rate, whole, core, first = frame.sample_rate, spectrogram.whole, group.core, group.footprint.low
    used = core._replace(begin=0, end=whole.end).grown(0, 1).shared(group.footprint)
    boxes = [box for piece in group.lasting if (box := piece.box.shared(used)).bins > 0]
    slices = np.full(used.bins, 1e-9)
    for box in boxes:
        slices[box.low - used.low : box.high - used.low] += box.slices
    floor = cutter.floor[used.low : used.high]
    energy = group.energy[used.low - first : used.high - first] / floor
    snr = energy / slices
    weights = snr / (1 + snr)
    cells, offsets = weights @ slices, ((np.arange(used.low, used.high) / whole.bins) - 0.5) * rate
    centroid = (weights * energy) @ offsets / (weights @ energy)
    # So that the covariance holds the whole signal's power.
    gain = (snr @ floor) / ((weights * energy) @ floor / cells) / whole.bins * slices.sum() / cells
    blocks = [
        spectrogram.block(box, np.sqrt(gain * weights[box.low - used.low : box.high - used.low])) for box in boxes
    ]
    samples = blocks[0].reshape(len(array), -1)
    if len(blocks) > 1:
        samples = np.hstack([block.reshape(len(array), -1) for block in blocks])
    independent = max(1.0, cells * (weights @ energy) / (weights**2 @ energy) / CELLS_PER_SNAPSHOT)

    (low, high), extent = group.band, core
    for box in group.shared:
        common = box.shared(core)
        extent = extent.joined(box) if common.bins >= core.bins / 2 else extent
        if common.slices >= core.slices / 2:
            low, high = min(low, box.low), max(high, box.high)
    hop = whole.bins // 2
    begin = ((extent.begin + 0.5) * hop - lead) if extent.begin or extent.end <= 2 else 0
    end = (extent.end + 0.5) * hop - lead if extent.end < whole.end or extent.slices <= 2 else frame.length
    begin, bandwidth = max(begin, -lead if end <= 0 else 0), (high - low) / whole.bins * rate

    steered = tuned(array, frame.frequency, centroid)
    place = (frame.start + begin) / rate, (frame.start + end) / rate, bandwidth
    fields = covariance(samples), samples.shape[1], independent, steered, (*frame.warnings, *warnings), samples, *place
    observation = Observation(*fields)
    smear, strongest = phase_per_hertz(array, frame.frequency) * bandwidth / 12**0.5, snr.max() * independent**0.5
    if smear > NARROW or (smear**2 * strongest > 1 and shows_its_width(observation.covariance, smear, independent)):
        assert frame.frequency is not None
        frequency, centre = frame.frequency + offsets, frame.frequency + centroid
        parts = [
            Spread.of(block, frequency[box.low - used.low : box.high - used.low], centre)
            for block, box in zip(blocks, boxes, strict=True)
        ]
        observation = SpreadObservation(*fields, spread=sum(parts[1:], parts[0]))
    power = energy.sum() / slices.max() / (group.band[1] - group.band[0]) / cutter.channels
    offset = (((low + high) / 2 - 0.5) / whole.bins - 0.5) * rate
    return Emission(offset, bandwidth, begin / rate, end / rate, float(10 * np.log10(power)), observation)
