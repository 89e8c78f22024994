"""Cutting a spectrogram into pieces, each of which comes from one direction or one steady mixture of directions.

A box is cut along frequency, each band along time, and each shorter stretch along frequency again. Cuts fall where
there is only noise, at the deep valleys of a spectrum, where the direction changes in a step, and where a signal hops.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from doakit.kernels.cells import GROUP
from doakit.kernels.runs import EXCESS, FIGURES, NOISE, SQUARES, contrast, present, stands_out, turns, valleys
from doakit.signals import detection
from doakit.signals.observing import covariance, silent_channels
from doakit.signals.spectrogram import CELLS_PER_SNAPSHOT, Box, Spectrogram

ALIKE = 0.02  # contrast within which directions count as one: a twentieth of the way to an unrelated one
# Multiples of the contrast that noise, and the mixing of several waves, bring on average. Chance exceeds them once in
# 10⁵ times, with the 8 and 3 degrees of freedom that they have at least.
FOR_NOISE, FOR_MIXING = 4.5, 9.0

_MIXED = 0.15  # from which cells hold more than one wave and a neighbour's leakage
_ECHO_BINS = 8  # on each side of a cut, in which an echo must show
_SWITCH = 8.0  # log likelihood that an edge between signal and noise must gain
_VALLEY = 10.0  # depth from which a dip in a spectrum may part two signals
_PAUSE = 6  # slices of silence that do not end a signal, such as those between the symbols of on-off keying
_STEP_SHARE = 0.4  # of the contrast between two runs that a step keeps near their border. A steady drift keeps 1/9.
_MOST_MOMENTS = 128  # items into which the slices of a long box are pooled
_MOST_DEPTH = 3
_WHOLE = 0.8  # share of a box's time from which a piece has the box's spectrum
_DWELL = 4  # slices; twice as many on each side of a hop must be steady
_HOP_LIKENESS = 0.3  # of the spectra before and after a hop. Those of FM and FSK overlap more.
_TRACY_WIDOM = 2.5  # which that law exceeds about once in 10⁵ times
_FAINT_END = 0.03  # of a burst's level, below which ends that are also under the noise are none of it
_EDGE_LEVEL = 0.3  # of a burst's level, below which a slice only grazes it

Run = tuple[int, int]  # the first item and the one after the last


@dataclass(eq=False)
class Piece:
    """Cells from one direction or one steady mixture.

    Attributes:
        box: All of its cells.
        times: The first slice and the one after the last, without those that only graze it.
        spectrum: Each bin's power over the noise of one channel, summed over the channels.
        floor: The noise of one channel in each bin.
        summary: As the kernels of `runs` define it.
    """

    box: Box
    times: tuple[int, int]
    spectrum: np.ndarray
    floor: np.ndarray
    summary: np.ndarray


def level(summary: np.ndarray, channels: int) -> float:
    """The mean power over the noise of one channel, summed over the channels."""
    return float(channels * summary[EXCESS] / summary[NOISE])


def mean_covariance(summary: np.ndarray, channels: int) -> np.ndarray:
    excess = summary[:-FIGURES].view(complex).reshape(channels, channels)
    return excess * (channels / summary[NOISE]) + np.eye(channels)


def _mixed(summary: np.ndarray, channels: int) -> float:
    """1 − ‖E / tr E‖², less its doubt: 0 for one wave, and 2 p q for two with shares p and q of the power."""
    excess, trace = summary[:-FIGURES], max(summary[EXCESS], summary[NOISE] ** 0.5)
    return float(1 - (excess @ excess + channels * (2 * trace + summary[NOISE])) / trace**2)


def same_direction(a: np.ndarray, b: np.ndarray, channels: int, alike: float = ALIKE) -> bool:
    distance, by_noise, by_mixing = contrast(a, b, channels)
    return distance < alike + FOR_NOISE * by_noise + FOR_MIXING * by_mixing


class Cutter:
    """Cuts one spectrogram. Silent channels are left out.

    Attributes:
        floor: The noise in each bin, (N,).
        channels: How many are used.
        unevenness: Once the pieces are cut, each channel's noise over the floor, less their mean, if that is known.
    """

    def __init__(self, spectrogram: Spectrogram) -> None:
        self._spectrogram, bins = spectrogram, spectrogram.covariance
        self._live = np.setdiff1d(np.arange(bins.shape[1]), silent_channels(bins.mean(axis=0)))
        self.channels = len(self._live)
        power = np.einsum("kii->k", bins).real / bins.shape[1]
        self._bins = detection.loaded(self._of_live(bins), detection.rounding(power))
        self._unseen = detection.rounding(power) + detection.leakage(power)
        self.floor, gains = detection.noise_floor(self._bins, spectrogram.whole.slices)
        self.unevenness = np.zeros(bins.shape[1])
        self._whitening = np.outer(gains, gains) ** -0.5

    def pieces(self, ranges: list[tuple[int, int]]) -> list[Piece]:
        """All that lie in these ranges of bins."""
        whole, found = self._spectrogram.whole, list[Piece]()
        wanted = np.zeros(whole.bins, bool)
        for low, high in ranges:
            wanted[low:high] = True
        coherent = detection.coherent_bins(detection.loaded(self._bins, self._unseen), whole.slices)
        self.unevenness = detection.unevenness(self._spectrogram.covariance[~coherent], whole.bins)
        for low, high in _runs(coherent & wanted):
            found += self._cut(whole._replace(low=low, high=high))
        known = [piece.box for piece in found] + [whole._replace(low=low, high=high) for low, high in _runs(~wanted)]
        for peak, box in detection.bursts(self._spectrogram, self.channels, self._unseen, known):
            if (room := _clear_of(known, box, peak)) is not None:
                new = list(self._cut(room))
                found += new
                known += [piece.box for piece in new]
        return found

    def _of_live(self, matrices: np.ndarray) -> np.ndarray:
        return matrices if self.channels == matrices.shape[1] else matrices[:, self._live[:, None], self._live]

    def _cut(self, box: Box, depth: int = 0) -> Iterator[Piece]:
        by_bin = self._along_frequency(box)
        spectrum = self.channels * by_bin[:, EXCESS] / by_bin[:, NOISE]
        on = self._present(by_bin)
        # Few slices make a ragged spectrum, whose dips mean nothing.
        depths = _VALLEY * 10 ** (3 / box.slices)
        dips = valleys(np.maximum(spectrum, 0) + self.channels / np.sqrt(by_bin[:, NOISE]), depths)
        bands = self._rejoined(by_bin, list(self._split(by_bin, on, dips)), on)
        for n, (low, high) in enumerate(bands):
            band = box._replace(low=box.low + low, high=box.low + high)
            # What is weak over the whole time may show its full width in its own time.
            lowest = (bands[n - 1][1] + low) // 2 if n else 0
            highest = (high + bands[n + 1][0]) // 2 if n + 1 < len(bands) else box.bins
            for stretch, times, summary in self._in_time(band):
                if stretch.slices < _WHOLE * box.slices and depth < _MOST_DEPTH:
                    yield from self._cut(stretch._replace(low=box.low + lowest, high=box.low + highest), depth + 1)
                elif self._is_signal(summary):
                    own = spectrum[low:high] * box.slices / stretch.slices
                    yield Piece(stretch, times, own, self.floor[band.low : band.high], summary)

    def _in_time(self, band: Box) -> Iterator[tuple[Box, tuple[int, int], np.ndarray]]:
        step = -(-band.slices // _MOST_MOMENTS)
        by_time = self._along_time(band, step)
        on = self._present(by_time)
        closed, pause = on.copy(), min(_PAUSE, self._spectrogram.whole.slices // 16)
        for (_, end), (begin, _) in pairwise(_runs(on)):
            closed[end:begin] = (begin - end) * step <= pause
        hops = np.zeros(len(on), bool)
        hops[self._hops(band) // step] = True
        power = by_time[:, EXCESS] / by_time[:, NOISE]
        for first, last in self._rejoined(by_time, list(self._split(by_time, closed, hops))):
            if (heard := first + np.flatnonzero(on[first:last])).size:
                heard = _without_faint_ends(power, heard)
                edges = (heard[0], heard[-1] + 1, *_without_grazing(power, heard))
                begin, end, *times = (min(band.begin + int(edge) * step, band.end) for edge in edges)
                yield band._replace(begin=begin, end=end), (times[0], times[1]), by_time[heard].sum(axis=0)

    def _along_frequency(self, box: Box) -> np.ndarray:
        floor = self.floor[box.low : box.high]
        if box.slices == self._spectrogram.whole.slices:
            matrices = self._bins[box.low : box.high]
        else:
            cells = self._spectrogram.cells[box.begin : box.end, :, box.low : box.high]
            matrices = self._of_live(covariance(np.ascontiguousarray(cells.T)))
        return self._summaries(matrices / floor[:, None, None], np.full(box.bins, box.slices))

    def _along_time(self, box: Box, step: int) -> np.ndarray:
        count = -(-box.slices // step)
        block = self._spectrogram.block(box, self.floor[box.low : box.high] ** -0.5, count * step)
        matrices = self._of_live(covariance(block.reshape(len(block), count, -1).swapaxes(0, 1)))
        slices = np.minimum(box.slices - step * np.arange(count), step)
        matrices[-1] *= step / slices[-1]
        return self._summaries(matrices, slices * box.bins)

    def _summaries(self, matrices: np.ndarray, cells: np.ndarray) -> np.ndarray:
        size, snapshots = self.channels, cells / CELLS_PER_SNAPSHOT
        rows = np.empty((len(matrices), 2 * size**2 + FIGURES))
        excess = rows[:, :-FIGURES]
        excess[:] = np.ascontiguousarray(matrices * self._whitening - np.eye(size)).reshape(len(rows), -1).view(float)
        trace = excess[:, :: 2 * size + 2].sum(axis=1)
        rows[:, EXCESS], rows[:, SQUARES], rows[:, NOISE] = trace, trace**2, size
        rows *= snapshots[:, None]
        return rows

    def _present(self, rows: np.ndarray) -> np.ndarray:
        return present(rows, self.channels, _TRACY_WIDOM, detection.FAINTEST, _SWITCH)

    def _is_signal(self, summary: np.ndarray) -> bool:
        """Whether it is a wave, unlike a spur or a crackle in single channels. A burst's few cells prove little."""
        limit = detection.chance_coherence(self.channels, summary[NOISE] / self.channels, 1e-3)
        coherent = detection.coherence(mean_covariance(summary, self.channels)) > min(limit, 0.3)
        return bool(coherent) and stands_out(summary, self.channels, _TRACY_WIDOM, detection.FAINTEST)

    def _split(self, rows: np.ndarray, on: np.ndarray, cuts: np.ndarray) -> Iterator[tuple[int, int]]:
        """The runs of items that are on, cut before those marked and where the direction changes in a step."""
        for first, last in _runs(on):
            for low, high in pairwise([first, *(first + 1 + np.flatnonzero(cuts[first + 1 : last])).tolist(), last]):
                begins = low + np.flatnonzero(turns(rows[low:high], self.channels, ALIKE, FOR_NOISE, FOR_MIXING))
                edges = [*begins.tolist(), high]
                steps = [
                    at for a, at, b in zip(edges, edges[1:], edges[2:], strict=False) if self._steps(rows, a, at, b)
                ]
                yield from pairwise([low, *steps, high])

    def _rejoined(self, rows: np.ndarray, runs: list[Run], on: np.ndarray | None = None) -> list[Run]:
        """Runs that touch are one if they hold the same waves in other proportions. `on` is given along frequency."""
        joined = runs[:1]
        for begin, end in runs[1:]:
            first, at = joined[-1]
            near = np.arange(max(at - _ECHO_BINS, 0), min(begin + _ECHO_BINS, len(rows)))
            if (begin == at and self._share_waves(rows[first:at].sum(axis=0), rows[begin:end].sum(axis=0))) or (
                on is not None and begin - at <= 2 and self._echoes(rows[near[on[near]]])
            ):
                joined[-1] = first, end
            else:
                joined.append((begin, end))
        return joined

    def _share_waves(self, a: np.ndarray, b: np.ndarray) -> bool:
        """Whether both are mixtures of the same two waves, as transmitters on one channel give."""
        return min(_mixed(a, self.channels), _mixed(b, self.channels)) > _MIXED and self._is_two_waves(a + b)

    def _echoes(self, rows: np.ndarray) -> bool:
        """Whether the direction turns from each bin to the next, as two paths that differ in length make it do."""
        if len(rows) < _ECHO_BINS + _DWELL or not self._is_two_waves(rows.sum(axis=0)):
            return False
        turning = 0
        for a, b in zip(rows, rows[2:], strict=False):
            distance, by_noise, by_mixing = contrast(a, b, self.channels)
            turning += distance > by_noise + by_mixing + ALIKE / 10
        return turning >= 0.8 * (len(rows) - 2)

    def _is_two_waves(self, summary: np.ndarray) -> bool:
        values = np.linalg.eigvalsh(mean_covariance(summary, self.channels)) - 1
        return bool(values[:-2].sum() < _MIXED / 5 * values[-1] + 3 * self.channels / np.sqrt(summary[NOISE]))

    def _steps(self, rows: np.ndarray, first: int, at: int, last: int) -> bool:
        """Whether two runs differ at their border too. The direction of a wide, echoing or moving signal drifts."""
        near = max(2, min(at - first, last - at) // 3)
        sides = (rows[first:at], rows[at:last]), (rows[max(first, at - near) : at], rows[at : min(last, at + near)])
        (far, *far_chance), (close, *close_chance) = (contrast(a.sum(0), b.sum(0), self.channels) for a, b in sides)
        return close - close_chance[0] > max(_STEP_SHARE * (far - far_chance[0]), ALIKE / 2)

    def _hops(self, band: Box) -> np.ndarray:
        """The slices, counted from the band's first, before and after which the spectrum is steady but not the same."""
        low, high = -(-band.low // GROUP), band.high // GROUP
        if high - low < _DWELL or band.slices <= 4 * _DWELL + 1:
            return np.empty(0, int)
        power = (
            self._spectrogram.power[band.begin : band.end, low:high] / self.floor[GROUP * low : GROUP * high : GROUP]
        )
        total = np.cumsum(np.maximum(power - 2 * np.median(power[:: band.slices // 8]), 0), axis=0)
        sums, count = total[_DWELL:] - total[:-_DWELL], band.slices - 4 * _DWELL - 1
        a, b, c, d = (sums[first : first + count] for first in (0, _DWELL, 2 * _DWELL + 1, 3 * _DWELL + 1))

        def likeness(x: np.ndarray, y: np.ndarray) -> np.ndarray:
            return np.vecdot(x, y) / np.sqrt(np.vecdot(x, x) * np.vecdot(y, y) + 1e-300)

        across = likeness(b, c)
        hopping = (across < _HOP_LIKENESS) & (np.minimum(likeness(a, b), likeness(c, d)) > 2 * _HOP_LIKENESS)
        return np.array([2 * _DWELL + 1 + i + across[i:j].argmin() for i, j in _runs(hopping)], int)


def _runs(marks: np.ndarray) -> list[tuple[int, int]]:
    padded = np.zeros(len(marks) + 2, bool)
    padded[1:-1] = marks
    edges = np.flatnonzero(padded[1:] != padded[:-1]).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _without_faint_ends(power: np.ndarray, heard: np.ndarray) -> np.ndarray:
    """Noise beside a strong burst may have passed for a faint part of it."""
    own = np.maximum(power[heard], 1e-9)
    loud = np.flatnonzero(own > min(_FAINT_END * (own @ own) / own.sum(), 1.0))
    return heard[loud[0] : loud[-1] + 1]


def _without_grazing(power: np.ndarray, heard: np.ndarray) -> Run:
    """A window that only touches a strong burst shows it too. Of a long one, two items at each end may be such."""
    own, short = np.maximum(power[heard], 1e-9), len(heard) <= 2 * _DWELL
    full = own > _EDGE_LEVEL * (own @ own / own.sum() if short else np.sort(own)[len(own) // 3])
    first, last = (min(int(marks.argmax()), len(own) if short else 2) for marks in (full, full[::-1]))
    return heard[first], heard[len(heard) - 1 - last] + 1


def _clear_of(known: list[Box], box: Box, peak: Box) -> Box | None:
    """The box less what it must give up to avoid the known ones, if its peak is not in one."""
    for other in known:
        common = box.shared(other)
        if common.slices > 0 and common.bins > 0:
            sides = {"end": other.begin, "begin": other.end, "high": other.low, "low": other.high}
            choices = [box._replace(**{side: edge}) for side, edge in sides.items()]
            choices = [one for one in choices if one.shared(peak) == peak]
            if not choices:
                return None
            box = max(choices, key=lambda one: one.slices * one.bins)
    return box
