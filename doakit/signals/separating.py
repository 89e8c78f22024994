"""From a frame to one observation for each signal in it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from doakit.array import Array
from doakit.frame import Frame
from doakit.signals import spike
from doakit.signals.band import Band, is_real
from doakit.signals.cutting import Cutter
from doakit.signals.emission import Analysis, Emission
from doakit.signals.grouping import Group, grouped
from doakit.signals.observing import UnusableSamples, as_samples, observe, silent_channels
from doakit.signals.spectrogram import Spectrogram
from doakit.signals.spread import phase_per_hertz

SHORTEST = 128  # samples

_LEAST_SLICES = 16
_LONG, _MOST_BINS = 2**18, 1024  # from so many samples on, the bins are twice as many
_SCREENED = 4096  # samples that are checked for clipping
_WANDER = 2.5  # bins from 0 Hz within which the remains of a drifting spike lie


class Separator:
    """Finds the signals within some bands, or anywhere. The windows run on from each frame into the next.

    Attributes:
        spectrogram: That of the last frame, until the next.
        memory: That of its cells, which the next is written over.
    """

    def __init__(self, bands: Sequence[Band] = (), elevation: bool = False, keep_samples: bool = False) -> None:
        self._bands, self._elevation, self._keep_samples = bands, elevation, keep_samples
        self._before: Frame | None = None  # the samples that the last frame's windows did not finish
        self.memory: np.ndarray | None = None
        self.spectrogram: Spectrogram | None = None

    def emissions(self, frame: Frame, array: Array) -> tuple[list[Emission], tuple[str, ...]]:
        """The signals in order of frequency, and what is wrong with the samples."""
        assert frame.sample_rate
        samples = frame.samples if is_real(frame) else as_samples(frame, len(array))
        size = bins_for(frame.length)
        spectrogram, lead = self._sliced(frame, samples, size)
        warnings = self._screened(samples, spectrogram, array)
        constant, is_wave = spike.constant(spectrogram.at_centre, array, self._elevation)
        if constant is not None and not is_wave:
            spectrogram.take_from_centre(constant)
        cutter, width = Cutter(spectrogram), frame.sample_rate / size
        drift = phase_per_hertz(array, frame.frequency) * width
        groups = grouped(cutter.pieces(self._ranges(frame, size)), cutter.channels, size, drift)
        kept = [group for group in groups if not self._is_spike(group, spectrogram, array)]
        warned, noise = (
            replace(frame, warnings=(*frame.warnings, *warnings)),
            (cutter.floor, cutter.unevenness, cutter.channels),
        )
        analysis = Analysis(warned, frame.sample_rate, array, spectrogram, lead, *noise, self._keep_samples)
        found = {group: analysis.emission(group) for group in kept}
        for group, emission in found.items():
            emission.neighbours = [
                (found[other], other.spills or other.footprint.shared(group.core)[2:] == group.core[2:])
                for other in kept
                if other is not group and other.reaches(group) and other.core.shared(group.core).slices > 0
            ]
        left_out = (constant is not None and not is_wave) or len(kept) < len(groups)
        named = (spike.LEFT_OUT,) * left_out + (spike.UNTOLD,) * (is_wave and len(array) <= spike.FEW and not left_out)
        named *= not is_real(frame)
        return sorted(found.values(), key=lambda one: (one.offset, one.begin)), (*warnings, *named)

    def _sliced(self, frame: Frame, samples: np.ndarray, size: int) -> tuple[Spectrogram, int]:
        """The spectrogram, and how many samples before the frame it begins."""
        hop, before, blocks, lead = size // 2, self._before, [samples], 0
        if before and before.tuning == frame.tuning and before.start + before.length == frame.start:
            lead = before.length
            skipped = -lead % hop
            blocks = [np.hstack([before.samples, samples[:, : skipped + hop]]), samples[:, skipped:]]
        self.spectrogram = Spectrogram.of(blocks, size, self.memory)
        self.memory = self.spectrogram.memory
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
