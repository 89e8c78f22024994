"""A recording of any format, read piece by piece as frames."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, chain
from numbers import Integral
from pathlib import Path

import numpy as np

from doakit.array import MAX_ELEMENTS, Array
from doakit.errors import InputError
from doakit.files.provenance import Provenance
from doakit.files.sigmf_track import Trail
from doakit.frame import Frame
from doakit.notices import Notice

BLOCK_VALUES = 2**20  # samples of all channels read at a time: 8 MiB as complex64

Reader = Callable[[int, int], np.ndarray]  # (first sample, count) -> (channels, count)


class ChannelCountError(InputError):
    """A file does not have the expected number of channels."""


@dataclass(frozen=True)
class Hints:
    """What the user says about a file that does not describe itself. `open_recording` explains each."""

    channels: int | None = None
    variables: Sequence[str] = ()
    raw: str | None = None
    layout: str | None = None
    pairs: str | None = None
    frequency: float | None = None
    sample_rate: float | None = None
    captures: Sequence[int] | None = None
    real: bool = False


@dataclass(frozen=True, eq=False)
class Stretch:
    """Samples with no gap, retune or turn among them.

    The fields after `read` are those of its first Frame, but for `began`: the Unix time of its first sample, if known.
    """

    length: int
    read: Reader
    sample_rate: float | None = None
    frequency: float | None = None
    array: Array | None = None
    start: int = 0
    lost: int = 0
    warnings: tuple[str, ...] = ()
    attitude: tuple[float | None, ...] = (None, None, None)
    began: float | None = None

    def frame(self, samples: np.ndarray, first: int) -> Frame:
        lost, warnings = (0, ()) if first else (self.lost, self.warnings)
        start = self.start + first
        return Frame(samples, self.sample_rate, self.frequency, self.array, start, None, lost, warnings, self.attitude)

    @property
    def tuning(self) -> tuple[object, ...]:
        return self.frequency, self.sample_rate, self.array and self.array.fingerprint, self.attitude


@dataclass(frozen=True, eq=False)
class Recording:
    """An opened recording. It holds no file open, and reads samples only when asked for frames.

    Attributes:
        channels: How many there are.
        files: Every file that it reads.
        warnings: What is wrong with it, such as being cut off.
        notes: How it was read, where there was a choice.
        frame_length: Samples per frame as recorded, if the file tells.
        covariance: (M, M), if the file holds that in place of samples.
        provenance: What was done to the samples before they were stored, as far as the file tells.
        calibration_captures: The SigMF captures that were left out because they hold a calibration signal.
        trail: Where the station was, if the file tells.
    """

    channels: int
    files: tuple[Path, ...]
    stretches: tuple[Stretch, ...] = field(repr=False)
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    frame_length: int | None = None
    covariance: np.ndarray | None = field(default=None, repr=False)
    provenance: Provenance = field(default_factory=Provenance)
    calibration_captures: tuple[int, ...] = ()
    trail: Trail = field(default_factory=Trail, repr=False)

    @property
    def length(self) -> int:
        """Samples per channel."""
        return sum(stretch.length for stretch in self.stretches)

    @property
    def sample_rate(self) -> float | None:
        return self.stretches[0].sample_rate

    @property
    def frequency(self) -> float | None:
        """The centre frequency at the start. Each frame carries its own."""
        return self.stretches[0].frequency

    @property
    def array(self) -> Array | None:
        """The geometry at the start, if the file carries it."""
        return self.stretches[0].array

    def remarked(self, *warnings: str, notes: Iterable[str] = ()) -> "Recording":
        return replace(self, warnings=(*warnings, *self.warnings), notes=(*self.notes, *notes))

    def frames(self, size: int | None = None) -> Iterator[Frame]:
        """Frames of `size` samples, or by default one for each stretch between gaps and retunes.

        No frame spans a gap or a retune, and samples too few to fill a frame are left out. Snapshots that hold
        NaN are left out too, with a warning in their frame.
        """
        self.check_frame(size)
        return without_nan(frame for stretch in self.stretches for frame in self._cut(stretch, size or stretch.length))

    def blocks(self, *, with_nan: bool = False) -> Iterator[Frame]:
        """Every sample, in frames of a few megabytes."""
        self.check_frame(None)
        blocks = (frame for stretch in self.stretches for frame in self._blocks(stretch))
        return blocks if with_nan else without_nan(blocks)

    @property
    def _block_length(self) -> int:
        return BLOCK_VALUES // self.channels

    def _blocks(self, stretch: Stretch) -> Iterator[Frame]:
        # Blocks of equal length: a last one of a few samples would be too short for a calibration's delays.
        count = -(-stretch.length // self._block_length)
        for block in range(count):
            begin, stop = (stretch.length * edge // count for edge in (block, block + 1))
            yield stretch.frame(stretch.read(begin, stop - begin), begin)

    def _cut(self, stretch: Stretch, size: int) -> Iterator[Frame]:
        end, step = stretch.length // size * size, max(1, self._block_length // size) * size
        for first in range(0, end, step):
            block = stretch.read(first, min(step, end - first))
            for offset in range(0, block.shape[1], size):
                yield stretch.frame(block[:, offset : offset + size], first + offset)

    def check_frame(self, size: int | None) -> None:
        """Refuse a size in which it cannot be cut."""
        if self.covariance is not None:
            raise InputError(f"{self.files[0]} holds a covariance matrix, so it has no frames. Give a file of samples.")
        longest = max(stretch.length for stretch in self.stretches)
        if size is not None and not (isinstance(size, Integral) and 1 <= size <= longest):
            raise InputError(
                f"Cannot cut frames of {size} samples: {self.files[0]} has at most {longest} in a row. "
                f"Choose a frame size from 1 to {longest}."
            )


def as_frame(given: object) -> Frame:
    """A Frame as it is, or bare samples as one."""
    samples = given.samples if isinstance(given, Frame) else given
    if not isinstance(samples, np.ndarray):
        raise InputError(f"Give a Frame or an array of shape (channels, samples); got {type(samples).__name__}.")
    if samples.ndim != 2 or not samples.size or samples.dtype.kind not in "fc":
        raise InputError(
            f"A frame needs float samples of shape (channels, samples); got {samples.dtype} of {samples.shape}."
        )
    return given if isinstance(given, Frame) else Frame(samples)


def _finite_part(frame: Frame) -> Frame:
    samples = frame.samples
    stored = samples.T if samples.flags.f_contiguous else samples
    # Seen as real numbers, the test runs on vector instructions.
    if np.isfinite(stored.view(stored.real.dtype) if stored.flags.c_contiguous else stored).all():
        return frame
    faulty = ~np.isfinite(samples)
    dropped = faulty.any(axis=0)
    warning = (
        f"Left out {dropped.sum()} of {frame.length} samples for NaN or infinity, the first at sample "
        f"{frame.start + dropped.argmax()}, in {listed('channel', np.flatnonzero(faulty.any(axis=1)))}."
    )
    return replace(frame, samples=samples[:, ~dropped], warnings=(*frame.warnings, Notice("nan", warning)))


def without_nan(frames: Iterable[Frame]) -> Iterator[Frame]:
    """The frames less their snapshots that hold NaN. One left empty counts as lost, and passes on its warnings."""
    empty: list[Frame] = []
    lost, any_filled = 0, False
    for frame in map(_finite_part, frames):
        if not frame.length:
            empty, lost = empty or [frame], lost + 1 + frame.lost
            continue
        yield replace(frame, lost=frame.lost + lost, warnings=empty[0].warnings + frame.warnings) if empty else frame
        empty, lost, any_filled = [], 0, True
    if empty and not any_filled:
        raise InputError(f"No sample is usable. {empty[0].warnings[-1]} Check the file and its sample type.")


def listed(noun: str, items: Iterable[object], most: int = 8) -> str:
    """Such as "channel 2" or "channels 0, 1 and 5 more"."""
    names = [str(item) for item in items]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    plural = "s" if noun and len(names) > 1 else ""
    return f"{noun}{plural} {', '.join(names[:most])}{more}".strip()


def check_channel_limit(channels: int, path: Path) -> None:
    if not 1 <= channels <= MAX_ELEMENTS:
        raise InputError(
            f"{path} would have {channels} channels; from 1 to {MAX_ELEMENTS} can be read. Check the file."
        )


def cut_off(path: Path, length: int) -> str:
    return Notice("cut-off", f"{path} is cut off. Its first {length} whole samples per channel are used.")


def on_the_clock(stretches: Iterable[Stretch], tolerance: float) -> Iterator[Stretch]:
    """The stretches, moved later wherever their time stamps show a gap of more than `tolerance` seconds."""
    shift = 0
    epochs: dict[float, float] = {}  # the time of sample 0, at each rate
    for stretch in stretches:
        if stretch.began is not None and (rate := stretch.sample_rate):
            elapsed = (stretch.start + shift) / rate
            late = stretch.began - epochs.setdefault(rate, stretch.began - elapsed) - elapsed
            shift += round(late * rate) if late > tolerance + 1 / rate else 0
        yield replace(stretch, start=stretch.start + shift)


def joined(stretches: Iterable[Stretch]) -> tuple[Stretch, ...]:
    """The stretches that are not empty, merged wherever one simply continues another."""
    runs: list[list[Stretch]] = []
    for stretch in (stretch for stretch in stretches if stretch.length > 0):
        last = runs[-1][-1] if runs else None
        continues = last and stretch.start == last.start + last.length and stretch.tuning == last.tuning
        if continues and not stretch.lost and not stretch.warnings:
            runs[-1].append(stretch)
        else:
            runs.append([stretch])
    return tuple(run[0] if len(run) == 1 else _concatenated(run) for run in runs)


def _concatenated(parts: list[Stretch]) -> Stretch:
    edges = list(accumulate((part.length for part in parts), initial=0))

    def read(first: int, count: int) -> np.ndarray:
        pieces = []
        for index in range(bisect_right(edges, first) - 1, bisect_right(edges, first + count - 1)):
            begin, end = max(first, edges[index]), min(first + count, edges[index + 1])
            pieces.append(parts[index].read(begin - edges[index], end - begin))
        return pieces[0] if len(pieces) == 1 else np.hstack(pieces)

    return replace(parts[0], length=edges[-1], read=read)


def side_by_side(parts: Sequence[Recording]) -> Recording:
    """Recordings made at the same time, as one with all their channels."""
    first, channels = parts[0], sum(part.channels for part in parts)
    check_channel_limit(channels, first.files[0])

    def timing(part: Recording) -> list[tuple[object, ...]]:
        return [(stretch.start, stretch.frequency, stretch.sample_rate) for stretch in part.stretches]

    for part in parts:
        if part.covariance is not None or timing(part) != timing(first):
            raise InputError(
                f"{part.files[0]} and {first.files[0]} are not samples of the same rate, frequency and gaps. "
                "Give the channels of one recording."
            )
    stretches = tuple(_stacked(group) for group in zip(*(part.stretches for part in parts), strict=True))
    warnings = tuple(chain.from_iterable(part.warnings for part in parts))
    shortest = min(parts, key=lambda part: part.length)
    if any(part.length > shortest.length for part in parts):
        warnings += (
            Notice(
                "cut-off",
                f"{shortest.files[0]} is shorter than the others. The first {shortest.length} samples are used.",
            ),
        )
    files = tuple(chain.from_iterable(part.files for part in parts))
    notes = tuple(dict.fromkeys(chain.from_iterable(part.notes for part in parts)))
    return Recording(channels, files, stretches, warnings, notes, first.frame_length)


def _stacked(group: Sequence[Stretch]) -> Stretch:
    def read(first: int, count: int) -> np.ndarray:
        return np.vstack([stretch.read(first, count) for stretch in group])

    array = next((stretch.array for stretch in group if stretch.array is not None), None)
    return replace(group[0], length=min(stretch.length for stretch in group), read=read, array=array)
