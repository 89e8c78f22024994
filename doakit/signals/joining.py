"""The signals of a recording of any length, found part by part in flat memory and joined across the parts."""

from dataclasses import replace

import numpy as np

from doakit.array import Array
from doakit.errors import InputError
from doakit.frame import Frame
from doakit.kernels.compile import one_off
from doakit.notices import Notice
from doakit.signals.cutting import ALIKE, FOR_MIXING
from doakit.signals.emission import Emission
from doakit.signals.observing import UnusableSamples
from doakit.signals.picture import Picture
from doakit.signals.separating import SHORTEST, Separator, bins_for
from doakit.signals.spread import SpreadObservation

_PART = 5 * 2**19  # samples of all channels. A lone block of twice as many, such as a KrakenSDR's frame, is not cut.


class Survey:
    """Takes blocks of one tuning.

    Attributes:
        length: How many samples have gone in.
        power: That of a channel, over the whole band.
    """

    def __init__(self, separator: Separator, array: Array) -> None:
        self._separator, self._array = separator, array
        self._part = max(_PART // len(array), 2**15)
        self._held: list[Frame] = []
        self._found: list[Emission] = []
        self._open: list[Emission] = []  # those that lasted to the end of the last part
        self._warnings: dict[str, None] = {}
        self._fault: UnusableSamples | None = None
        self._start = self._end = self._parts = self.length = 0
        self.picture, self.power = Picture(), 0.0

    def add(self, block: Frame) -> None:
        if not block.sample_rate:
            raise InputError("Finding signals needs the sample rate, which this source lacks. Give --sample-rate.")
        if not self.length:
            self._start = block.start
        self.length += block.length
        if self._held and block.start != self._held[-1].start + self._held[-1].length:
            self._take(everything=True)
        self._held.append(block)
        self._take(everything=False)

    def emissions(self) -> tuple[list[Emission], tuple[str, ...]]:
        """In order of frequency, with times from the first sample; and what is wrong with the samples."""
        self._take(everything=True)
        if not self._parts and self._fault is None:
            raise InputError(
                f"Finding signals needs {SHORTEST} samples in a row or more; got {self.length}. See --frame."
            )
        if self._fault is not None and not self._parts:
            raise self._fault
        return sorted(self._found, key=lambda one: (one.offset, one.begin)), tuple(self._warnings)

    def _take(self, everything: bool) -> None:
        """Half a part is held back, so that the last one is never short."""
        most = self._part * (2 if self.length == sum(block.length for block in self._held[:1]) else 1.5)
        while (held := sum(block.length for block in self._held)) > (0 if everything else most):
            count, taken = self._part if held > most else held, []
            while count:
                block = self._held.pop(0)
                if block.length > count:
                    self._held.insert(0, replace(block, samples=block.samples[:, count:], start=block.start + count))
                taken.append(replace(block, samples=block.samples[:, :count]))
                count -= taken[-1].length
            samples = taken[0].samples if len(taken) == 1 else np.hstack([block.samples for block in taken])
            warnings = tuple(dict.fromkeys(text for block in taken for text in block.warnings))
            if samples.shape[1] >= SHORTEST:
                self._search(replace(taken[0], samples=samples, warnings=warnings))

    def _search(self, frame: Frame) -> None:
        try:
            with one_off(False):  # no search is small enough to run uncompiled
                found, warnings = self._separator.emissions(frame, self._array)
        except UnusableSamples as fault:  # a recording may hold stretches of zeros
            if frame.samples.any():
                self._warnings[Notice("unusable", f"A part was left out. {fault}")] = None
            self._fault = fault
            return
        assert frame.sample_rate
        assert self._separator.spectrogram
        self._warnings |= dict.fromkeys((*frame.warnings, *warnings))
        rate, self._parts = frame.sample_rate, self._parts + 1
        power = np.einsum("kii->", self._separator.spectrogram.covariance).real / frame.channels
        self.power += (power / self._separator.spectrogram.whole.bins - self.power) / self._parts
        begin, end = ((frame.start + at - self._start) / rate for at in (0, frame.length))
        self.picture.add(self._separator.spectrogram.power, frame.start / rate, (frame.start + frame.length) / rate)
        slack, homes = 2 * bins_for(frame.length) / rate, {}
        for new in found:
            new.begin, new.end = new.begin + begin, new.end + begin
            old = next((one for one in self._open if new.begin - one.end < slack and _continues(one, new)), None)
            if old is None:
                self._found.append(new)
            else:
                _extend(old, new)
            homes[new] = old or new
        for new in found:
            new.neighbours = [(homes[other], over) for other, over in new.neighbours]
        self._open = [one for one in dict.fromkeys(homes.values()) if one.end > end - slack]
        if self._held or self._parts > 1:
            for one in found:
                one.observation.samples = None


def _continues(old: Emission, new: Emission) -> bool:
    if abs(old.offset - new.offset) > max(old.bandwidth, new.bandwidth) / 2:
        return False
    shapes, doubt = [], 0.0
    for one in (old, new):
        r = one.observation.covariance
        excess = r - np.linalg.eigvalsh(r)[0] * np.eye(len(r))
        shapes.append(excess / excess.trace().real)
        scatter = (r.trace().real / excess.trace().real) ** 2 - np.linalg.norm(shapes[-1]) ** 2
        doubt += scatter / one.observation.independent
    return bool(np.linalg.norm(shapes[0] - shapes[1]) ** 2 < ALIKE + FOR_MIXING * doubt)


def _extend(old: Emission, new: Emission) -> None:
    a, b = old.observation, new.observation
    share = b.independent / (a.independent + b.independent)
    old.offset += share * (new.offset - old.offset)
    old.bandwidth += share * (new.bandwidth - old.bandwidth)
    old.snr = float(10 * np.log10((1 - share) * 10 ** (old.snr / 10) + share * 10 ** (new.snr / 10)))
    old.end, a.end, a.bandwidth, a.samples = max(old.end, new.end), b.end, old.bandwidth, None
    a.covariance = (1 - share) * a.covariance + share * b.covariance
    a.snapshots, a.independent = a.snapshots + b.snapshots, a.independent + b.independent
    if isinstance(a, SpreadObservation) and isinstance(b, SpreadObservation) and a.spread and b.spread:
        a.spread += b.spread
