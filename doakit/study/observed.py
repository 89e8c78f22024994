"""The comparison on recorded or live frames: all channels against subsets of them."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from doakit.array import Array
from doakit.doa import Estimator
from doakit.errors import InputError
from doakit.files.settings import check_settings
from doakit.frame import Frame
from doakit.observation import Observation
from doakit.signals.observing import observe
from doakit.study import contest
from doakit.study.comparison import Comparison
from doakit.study.contest import FULL, Contender, naming
from doakit.study.scoring import Tallies, apparent_azimuth, score_calls
from doakit.study.trials import Options
from doakit.study.views import View, outside_view

_SAME_PLACE = 1e-3  # wavelengths
_MOST_WARNINGS = 10
_FEW_FRAMES = 20


def compare_frames(
    frames: Iterable[Frame],
    subsets: Mapping[str, Sequence[int] | Array],
    *,
    method: str = "auto",
    sources: int | None = None,
    truth: ArrayLike | None = None,
    trials: int = 200,
    seconds: float = 2.0,
    threads: int = 1,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> Comparison:
    """Compare all channels of a recording or a radio with subsets of them. The rest is as for `compare`.

    Args:
        frames: Frames of one length that carry their array. The first `trials` of them are used.
        subsets: By label: channel numbers, or an array whose elements are among the full array's.
        sources: By default as many as `truth` has, or as the full array most often counts in the first frames.
        truth: The true azimuths. Without them a subset is scored against the full array's estimate of each frame.
    """
    if isinstance(frames, str) or not isinstance(frames, Iterable):
        raise InputError(f"Give frames, such as those of doakit.hw.open_source(path); got {frames!r:.60}.")
    contest.check_request(subsets, trials, seconds)
    noise = options.pop("noise", None)
    chosen = check_settings(options, Options, "The options")
    if chosen.compensate:
        raise InputError("Only a scenario states its coupling, so there is none to compensate here.")
    notes: dict[str, None] = {}
    stream = islice(_alike(frames, notes), trials)
    first = next(stream, None)
    if first is None or first.array is None:
        raise InputError("There are no frames that carry their geometry. Give the array, such as --array ula:4:0.5.")
    head = [first, *islice(stream, contest.timed_frames(first.samples.size) - 1)]

    channels = {FULL: list(range(first.channels))}
    arrays = {FULL: first.array}
    for label, subset in subsets.items():
        with naming(label):
            channels[label] = _channels_of(subset, first.array) if isinstance(subset, Array) else list(subset)
            arrays[label] = first.array.subset(channels[label])

    if noise is not None and not isinstance(noise, Observation):
        noise = observe(noise, first.array)
    known = None if truth is None else _checked_truth(truth, sources, first.array)
    expected, heights = (
        _usual_directions(head, first.array, method, sources, chosen, noise) if known is None else (known, None)
    )
    views = {label: View.of(array) for label, array in arrays.items()}
    terms = contest.common_terms(chosen, arrays, views, method, expected, heights)
    count = sources or len(expected)
    noises = {label: noise and noise.subset(rows) for label, rows in channels.items()}
    builders = {
        label: partial(terms[label].estimator, array, method, count, threads=threads, noise=noises[label])
        for label, array in arrays.items()
    }
    estimators = {label: build() for label, build in builders.items()}

    tallies, used, empty = dict.fromkeys(arrays, Tallies()), 0, 0
    for used, frame in enumerate(chain(head, stream), 1):
        reference, elevation = _directions(estimators[FULL], frame) if known is None else (known, None)
        empty += len(reference) == 0
        for label, array in arrays.items() if len(reference) else ():
            seen = reference if elevation is not None else apparent_azimuth(array, reference)
            part = frame.samples[channels[label]]
            tallies[label] += score_calls(estimators[label], [part], seen, chosen.tolerance, elevation)
        if progress:
            progress(used, trials)

    warnings = list(notes)
    if used < min(trials, _FEW_FRAMES):
        warnings.append(f"The accuracy rests on only {used} of {trials} frames. A shorter --frame makes more of them.")
    if empty:
        warnings.append(f"In {empty} of {used} frames the full array found no source to hold the others against.")
    contenders = []
    for label, array in arrays.items():
        scored = None if label == FULL and known is None else tallies[label]
        parts = [frame.samples[channels[label]] for frame in head]
        contenders.append(Contender(label, builders[label], array, parts, views[label], scored))
        warnings += outside_view(label, array, views[label], apparent_azimuth(array, expected), heights)
        warnings += contest.usual_warnings(contenders[-1])
    settings = {"method": method, "sources": count, "trials": used, "samples": first.length, "threads": threads}
    settings |= {"seconds": seconds, **terms[FULL].model_dump(), "channels": channels, "array": first.array.positions}
    return Comparison(
        contest.measure(contenders, first.sample_rate, seconds, threads), known, settings, tuple(warnings)
    )


def _alike(frames: Iterable[Frame], notes: dict[str, None]) -> Iterator[Frame]:
    """The frames that have the first one's shape, up to any retune. What there is to say goes into `notes`."""
    first = None
    for frame in frames:
        first = first or frame
        if frame.frequency != first.frequency:
            notes["The frequency changed, so only the frames before that were compared."] = None
            return
        if len(notes) < _MOST_WARNINGS:
            notes.update(dict.fromkeys(frame.warnings))
        if frame.samples.shape != first.samples.shape:
            notes[f"Frames that were not {first.length} samples long were left out."] = None
        elif not np.isfinite(frame.samples).all() or not frame.samples.any():
            notes["Frames that hold NaN, infinity or only zeros were left out."] = None
        else:
            yield replace(frame, samples=frame.samples.copy())  # a source may reuse its buffer


def _directions(estimator: Estimator, frame: Frame) -> tuple[np.ndarray, np.ndarray | None]:
    """The azimuths, and the elevations if they are searched."""
    result = estimator(frame.samples)
    return result.azimuth, result.elevation if estimator.elevation else None


def _usual_directions(
    frames: list[Frame], array: Array, method: str, sources: int | None, options: Options, noise: Observation | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """The directions in the first frame that has the most common count of them."""
    estimator = options.estimator(array, method, sources, noise=noise)
    found = [_directions(estimator, frame) for frame in frames[: contest.FIRST_FRAMES]]
    counts = Counter(len(azimuth) for azimuth, _ in found if len(azimuth))
    if not counts:
        raise InputError("The full array finds no source in the first frames. Check the signal, or give --sources.")
    return next(each for each in found if len(each[0]) == counts.most_common(1)[0][0])


def _checked_truth(truth: ArrayLike, sources: int | None, array: Array) -> np.ndarray:
    known = np.atleast_1d(np.asarray(truth, dtype=float))
    if known.ndim != 1 or not np.isfinite(known).all() or not 0 < len(known) <= (sources or len(known)):
        raise InputError(f"The truth must list finite azimuths, no more than there are sources; got {known.tolist()}.")
    return np.sort(apparent_azimuth(array, known))


def _channels_of(design: Array, full: Array) -> list[int]:
    """The elements of the full array that make up the design, wherever its origin lies."""
    for anchor in full.positions:
        distances = np.linalg.norm((design.positions - design.positions[0] + anchor)[:, None] - full.positions, axis=2)
        if distances.min(axis=1).max() < _SAME_PLACE:
            return distances.argmin(axis=1).tolist()
    raise InputError(
        "Its elements are not among those of the full array, so these samples cannot show what it would see. "
        "Compare it on a scenario, or choose a subset with --channels."
    )
