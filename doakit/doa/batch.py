"""Many frames at once: eight to a vector register where the method allows, and one by one where it does not."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from doakit.array import Array
from doakit.doa import doubts
from doakit.doa.assessment import DETECTABLE
from doakit.doa.pipeline import Pipeline
from doakit.doa.result import BatchResult
from doakit.doa.subspace import Eigensystem
from doakit.errors import InputError
from doakit.kernels.assess import NOISE, WEAKEST
from doakit.kernels.covariance import covariances
from doakit.notices import Notice, gist, kind_of
from doakit.observation import Observation
from doakit.signals.observing import complementary, diagnose

_OF_SOURCES = (
    Notice("weak", "A source is too weak, or too close to another, to be trusted."),
    Notice("edge", "A source is at the edge of the search range, or has an alias in view."),
)


class Chunk(NamedTuple):
    """Results for some frames: the five fields per source (5, frames, K), the noise, and who was warned of what."""

    per_source: np.ndarray
    noise: np.ndarray
    doubtful: np.ndarray
    warnings: Counter[str]


def estimate_chunk(pipeline: Pipeline, samples: np.ndarray) -> Chunk:
    (frames, channels, snapshots), method = samples.shape, pipeline.method
    covariance, suspect = covariances(samples)
    warned: dict[int, tuple[str, ...]] = {}
    usable = np.ones(frames, bool)
    for frame in np.flatnonzero(suspect).tolist():
        try:
            if warnings := diagnose(samples[frame], covariance[frame]):
                warned[frame] = warnings
        except InputError as error:
            warned[frame], usable[frame] = (Notice("unusable", str(error)),), False
            covariance[frame] = 1 + np.eye(channels)

    def observed(frame: int) -> Observation:
        x, warnings = samples[frame], warned.get(frame, ())
        observation = Observation(covariance[frame], snapshots, snapshots, pipeline.array, warnings, x)
        if method.needs_complementary:
            observation.complementary = complementary(x) if usable[frame] else covariance[frame]
        return observation

    if pipeline.sources and method.stacks:
        observations = [observed(frame) for frame in range(frames if method.needs_complementary else 1)]
        chunk, singly = _all_together(pipeline, pipeline.decompose(covariance, observations), list(warned))
    else:
        blank = np.full((5, frames, pipeline.sources or 0), np.nan)
        chunk, singly = Chunk(blank, np.empty(frames), np.zeros(frames, bool), Counter()), list(range(frames))
    for frame in singly:
        warnings = warned.get(frame, ())
        chunk.per_source[:, frame], chunk.noise[frame] = np.nan, np.nan
        try:
            if usable[frame]:
                result = pipeline.estimate(observed(frame), False)
                count, warnings = len(result.azimuth), result.warnings
                chunk = chunk._replace(per_source=_widened(chunk.per_source, count))
                fields = result.azimuth, result.elevation, result.std, result.elevation_std, result.power
                chunk.per_source[:, frame, :count], chunk.noise[frame] = fields, result.noise
        except InputError as error:
            warnings = (Notice("unusable", str(error)),)
        chunk.doubtful[frame] = bool(warnings)
        chunk.warnings.update(set(map(gist, warnings)))
    return chunk


def _all_together(pipeline: Pipeline, data: Eigensystem, warned: list[int]) -> tuple[Chunk, list[int]]:
    """The results, and the frames that need the closer look of a single call."""
    space, found = pipeline.space, pipeline.locate(data)
    per_source, figures = found.model.assess(space, data, found.directions)
    # On a filled line there is no other lobe to name, and frames that are merely weak or near an end are many.
    singly = (figures[WEAKEST] < pipeline.decisive) & (not space.is_uniform)
    singly[warned] = True
    tests = doubts.tests_of_fit(space, found.model, figures, per_source.shape[2], pipeline.needs_rank)
    tests += (figures[WEAKEST] < DETECTABLE, doubts.needs_closer_look(figures, 0.0), *[True] * len(found.warnings))
    holds = np.array([test & ~singly for test in tests])
    sentences = (*doubts.of_fit(found.model), *_OF_SOURCES, *found.warnings)
    warnings = Counter[str](dict(zip(sentences, holds.sum(axis=1).tolist(), strict=True)))
    return Chunk(per_source[:5], figures[NOISE], holds.sum(axis=0) > 0, warnings), np.flatnonzero(singly).tolist()


def _widened(per_source: np.ndarray, sources: int) -> np.ndarray:
    missing = sources - per_source.shape[2]
    return per_source if missing <= 0 else np.pad(per_source, ((0, 0), (0, 0), (0, missing)), constant_values=np.nan)


def gather(chunks: list[Chunk], method: str, array: Array) -> BatchResult:
    sources = max(chunk.per_source.shape[2] for chunk in chunks)
    azimuth, elevation, std, elevation_std, power = np.hstack([_widened(c.per_source, sources) for c in chunks])
    noise, doubtful = np.hstack([chunk.noise for chunk in chunks]), np.hstack([chunk.doubtful for chunk in chunks])
    counts = sum((chunk.warnings for chunk in chunks), Counter[str]())
    warnings = tuple(
        Notice(kind_of(text), f"In {count} of {len(noise)} frames: {text}") for text, count in counts.items()
    )
    return BatchResult(azimuth, elevation, std, elevation_std, power, noise, doubtful, method, warnings, array)
