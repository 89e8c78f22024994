"""Many frames at once: eight to a vector register where the method allows, and one by one where it does not."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from doakit.array import Array
from doakit.doa import doubts
from doakit.doa.assessment import DETECTABLE
from doakit.doa.causes import likely_cause
from doakit.doa.counting import count_waves
from doakit.doa.fitting import first_directions, is_settled, takes_first_fits
from doakit.doa.methods.base import Found
from doakit.doa.methods.likelihood import auto
from doakit.doa.pipeline import Pipeline
from doakit.doa.result import BatchResult
from doakit.doa.subspace import Eigensystem
from doakit.errors import InputError
from doakit.kernels.assess import AZIMUTH, ELEVATION, FOUND, NOISE, POWER, WEAKEST
from doakit.kernels.covariance import covariances
from doakit.notices import Notice, gist, kind_of
from doakit.observation import Observation
from doakit.signals.independence import independent_snapshots, is_white
from doakit.signals.observing import complementary, diagnose

_ALIKE = 0.2  # log of the ratio within which two frames' independent snapshots count as equal

_OF_SOURCES = (
    Notice("weak", "A source is too weak, too close to another, or fits too poorly to be trusted."),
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
    covariance, (suspect, near, far) = covariances(samples)
    warned: dict[int, tuple[str, ...]] = {}
    usable, independent = np.ones(frames, bool), np.full(frames, float(snapshots))
    for frame in np.flatnonzero(suspect).tolist():
        try:
            if warnings := diagnose(samples[frame], covariance[frame]):
                warned[frame] = warnings
        except InputError as error:
            warned[frame], usable[frame] = (Notice("unusable", str(error)),), False
            covariance[frame] = 1 + np.eye(channels)
    for frame in np.flatnonzero(usable & np.logical_not(is_white(near, far, snapshots))).tolist():
        independent[frame] = independent_snapshots(samples[frame], covariance[frame], near[frame], far[frame])

    def observed(frame: int) -> Observation:
        x, warnings = samples[frame], warned.get(frame, ())
        observation = Observation(covariance[frame], snapshots, independent[frame], pipeline.array, warnings, x)
        if method.needs_complementary:
            observation.complementary = complementary(x) if usable[frame] else covariance[frame]
        return observation

    # Frames go together as if they had the usual number of independent snapshots, unless theirs is far from it.
    usual = int(independent.argsort()[frames // 2])
    singly = np.abs(np.log(independent / independent[usual])) > _ALIKE
    singly[list(warned)] = True
    observations = [observed(frame) for frame in (range(frames) if method.needs_complementary else [usual])]
    observations[0].independent = independent[usual]
    blank = np.full((5, frames, pipeline.sources or 0), np.nan)
    chunk, done = Chunk(blank, np.full(frames, np.nan), np.zeros(frames, bool), Counter()), np.zeros(frames, bool)
    for group, data, found in _groups(pipeline, covariance, observations):
        part, closer = _assessed(pipeline, data, found, singly[group])
        chunk = chunk._replace(per_source=_widened(chunk.per_source, part.per_source.shape[2]))
        chunk.per_source[:, group, : part.per_source.shape[2]], chunk.noise[group] = part.per_source, part.noise
        chunk.doubtful[group], done[group] = part.doubtful, ~closer
        chunk.warnings.update(part.warnings)

    for frame in np.flatnonzero(~done).tolist():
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


def _groups(
    pipeline: Pipeline, covariance: np.ndarray, observations: list[Observation]
) -> Iterator[tuple[np.ndarray | slice, Eigensystem, Found]]:
    """The frames that can be done together, which have one count each: their numbers, their data and directions."""
    method, space, sources = pipeline.method, pipeline.space, pipeline.sources
    if sources and method.stacks:
        data = pipeline.decompose(covariance, observations)
        yield slice(None), data, pipeline.locate(data)
        return
    counts_waves = method.stacks and method.count is count_waves and not pipeline.is_preprocessed
    if (
        not (method.locate is auto or counts_waves)
        or (sources or 0) >= space.size
        or (not sources and pipeline.counting != "auto")
    ):
        return
    data = pipeline.decompose(covariance, observations)
    if not takes_first_fits(space, data.snapshots):
        return
    directions, figures = first_directions(space, data, sources)
    counts = np.where(is_settled(space, figures, sources), figures[0], -1).astype(int)
    for count in np.unique(counts[counts >= 0]).tolist():
        group = np.flatnonzero(counts == count)
        alike = data._replace(covariance=data.covariance[group], values=data.values[group], vectors=data.vectors[group])
        fitted = Found(np.ascontiguousarray(directions[group, :count]), lambda: np.empty(0))
        yield group, alike, fitted if method.locate is auto or not count else pipeline.located(alike, count)


def _assessed(pipeline: Pipeline, data: Eigensystem, found: Found, singly: np.ndarray) -> tuple[Chunk, np.ndarray]:
    """The results, and which frames need the closer look of a single call."""
    space, (frames, sources, _) = pipeline.space, found.directions.shape
    if not sources:
        return Chunk(np.empty((5, frames, 0)), data.values.mean(axis=1), np.zeros(frames, bool), Counter()), singly
    per_source, figures = found.model.assess(space, data, found.directions)
    per_source[POWER] *= pipeline.unwhitening(per_source[AZIMUTH], per_source[ELEVATION])
    # On a filled line there is no other lobe to name, and frames that are merely weak or near an end are many.
    singly = singly | ((figures[WEAKEST] < pipeline.decisive) & (not space.is_uniform))
    if space.array.response.coverage is not None:
        singly |= ~space.array.response.covers(per_source[AZIMUTH], per_source[ELEVATION]).all(axis=1)
    if pipeline.sources is None:
        singly |= (sources == space.size - 1) | ~pipeline.in_range(per_source).all(axis=1)
    cause = np.full(frames, -1)
    if (asked := doubts.may_have_cause(space, found.model, figures) & (figures[FOUND] == sources)).any():
        cause[asked] = likely_cause(space, data._replace(vectors=data.vectors[asked]), found.directions[asked]).which
    tests = doubts.tests_of_fit(space, found.model, figures, cause, sources, pipeline.needs_rank)
    tests += (figures[WEAKEST] < DETECTABLE, doubts.needs_closer_look(figures, 0.0))
    tests += (True,) * len(found.warnings)
    holds = np.array([test & ~singly for test in tests])
    sentences = (*doubts.of_fit(found.model), *_OF_SOURCES, *found.warnings)
    warnings = Counter[str](dict(zip(sentences, holds.sum(axis=1).tolist(), strict=True)))
    return Chunk(per_source[:5], figures[NOISE], holds.sum(axis=0) > 0, warnings), singly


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
