"""Timing estimators against each other, soundly down to microseconds.

Three things would otherwise pass for a saving. The machine's speed drifts, so the estimators take short turns in
random order. Other programs interrupt, so each frame is timed several times and its median kept. And the time depends
on the frame, and by a percent or so on where things lie in memory, so each session builds its estimators anew and
takes other frames, and the interval is taken over sessions.
"""

import gc
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from time import perf_counter
from typing import NamedTuple

import numpy as np

from doakit.doa import Estimator
from doakit.study.intervals import Interval, mean

SESSIONS = 16
FRAMES_A_SESSION = 8

_FEWEST_ROUNDS = 5
_STAGE_ROUNDS = 3
_BATCH_ROUNDS = 3
_BATCH_FRAMES = (2, 512)  # the most is where the batch's own overhead no longer shows
_BATCH_VALUES = 2**22


class Work(NamedTuple):
    """How to make an estimator, and the frames to time it on."""

    build: Callable[[], Estimator]
    frames: Sequence[np.ndarray]


class Times(NamedTuple):
    """Seconds per frame: of the whole call in each session, (SESSIONS,), and of each stage in the median session."""

    whole: np.ndarray
    stages: dict[str, float]


def time_interleaved(work: Sequence[Work], seconds: float) -> list[Times]:
    """Measure for about `seconds` after warm-up, or longer if the fewest rounds of slow calls take that."""
    turn = seconds / SESSIONS / (_FEWEST_ROUNDS + _STAGE_ROUNDS) / len(work)
    counts = [min(math.ceil(turn / _warm_call(build(), frames[0])), FRAMES_A_SESSION) for build, frames in work]
    rng = np.random.default_rng(0)
    sessions = [_session(work, n * FRAMES_A_SESSION, counts, seconds / SESSIONS, rng) for n in range(SESSIONS)]
    results = []
    for own in zip(*sessions, strict=True):
        whole, stages = zip(*own, strict=True)
        results.append(
            Times(np.array(whole), {name: float(np.median([s[name] for s in stages])) for name in stages[0]})
        )
    return results


def time_batches(work: Sequence[Work], calls: float, seconds: float) -> np.ndarray:
    """Seconds per frame in a batch, (arrays, SESSIONS), on the same terms. `calls` sums their single calls.

    Every array gets as many frames, repeated if need be.
    """
    affordable = min(
        seconds / SESSIONS / _BATCH_ROUNDS / calls * 4, _BATCH_VALUES / max(w.frames[0].size for w in work)
    )
    count, rng = int(np.clip(affordable, *_BATCH_FRAMES)), np.random.default_rng(0)
    times = np.empty((len(work), SESSIONS, _BATCH_ROUNDS))
    for session in range(SESSIONS):
        chosen = range(session * count, (session + 1) * count)
        fresh = [(build().batch, np.array([frames[index % len(frames)] for index in chosen])) for build, frames in work]
        with _no_collection():
            for turn in range(_BATCH_ROUNDS):  # a batch is long enough to be interrupted often, so the least counts
                for number in rng.permutation(len(work)):
                    times[number, session, turn] = _call(*fresh[number]) / count
    return times.min(axis=2)


def typical(times: np.ndarray) -> Interval:
    """The geometric mean of sessions' times, or of their ratios."""
    logs = np.log(times)
    centre = logs.mean()
    spread = mean(0.0, float(np.sum((logs - centre) ** 2)), len(logs))
    return Interval(*(math.exp(centre + end) for end in spread))


def saving(reference: np.ndarray, other: np.ndarray) -> Interval:
    """The share of the reference's time that the other saves, paired session by session. Negative if slower."""
    ratio = typical(other / reference)
    return Interval(1 - ratio.value, 1 - ratio.high, 1 - ratio.low)


def _session(
    work: Sequence[Work], first: int, counts: list[int], seconds: float, rng: np.random.Generator
) -> list[tuple[float, dict[str, float]]]:
    """For each estimator, the mean over its count of frames of their median times: whole, and stage by stage."""
    fresh = {}
    for number in rng.permutation(len(work)):
        build, frames = work[number]
        chosen = range(first - 1, first + counts[number])
        fresh[number] = build(), [np.array(frames[index % len(frames)], order="C") for index in chosen]
    whole: list[list[list[float]]] = [[] for _ in work]
    stages: list[list[list[dict[str, float]]]] = [[] for _ in work]
    with _no_collection():
        end = perf_counter() + seconds
        while len(whole[0]) < _FEWEST_ROUNDS or perf_counter() < end:
            for number in rng.permutation(len(work)):
                estimator, (primer, *frames) = fresh[number]
                estimator(primer)  # brings back into the caches what the last turn pushed out
                whole[number].append([_call(estimator, frame) for frame in frames])
                if len(stages[number]) < _STAGE_ROUNDS:
                    stages[number].append([estimator.time_stages(frame) for frame in frames])
    return [
        (_per_frame(calls), {name: _per_frame([[s[name] for s in turn] for turn in turns]) for name in turns[0][0]})
        for calls, turns in zip(whole, stages, strict=True)
    ]


def _per_frame(rounds: list[list[float]]) -> float:
    return float(np.median(rounds, axis=0).mean())


def _call(estimator: Callable[[np.ndarray], object], frame: np.ndarray) -> float:
    start = perf_counter()
    estimator(frame)
    return perf_counter() - start


def _warm_call(estimator: Estimator, frame: np.ndarray) -> float:
    """The first call may compile or load a kernel."""
    return min(_call(estimator, frame) for _ in range(3))


@contextmanager
def _no_collection() -> Iterator[None]:
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
