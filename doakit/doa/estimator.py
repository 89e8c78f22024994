"""The one call behind which every method works."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import lru_cache, partial
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from doakit.array import Array
from doakit.doa.batch import estimate_chunk, gather
from doakit.doa.methods import REGISTRY
from doakit.doa.options import NAMES, Options
from doakit.doa.pipeline import Pipeline
from doakit.doa.result import BatchResult, Result
from doakit.doa.wide import estimate_spread
from doakit.errors import InputError, look_up
from doakit.frame import Frame
from doakit.kernels.compile import one_off
from doakit.observation import Observation
from doakit.signals.band import Band, Channel, is_real
from doakit.signals.observing import Pool, as_samples, observe, observe_covariance
from doakit.signals.pooling import FramePool
from doakit.signals.spread import SpreadObservation

_CHUNK_BYTES = 1 << 20  # of covariances per step of a batch, so that they stay in the cache between stages

_FOR_SEEDS = {"method": "auto", "sources": None, "smoothing": None, "forward_backward": False, "counting": "auto"}

_prepared = lru_cache(maxsize=256)(Pipeline)  # for the other frequencies that observations bring


class Estimator:
    """A method prepared for one array. It keeps no state between calls, and threads may share it.

    Args:
        method: One of `doakit.doa.METHODS`.
        sources: How many there are in all, none being outside the search range. None counts them in each frame.
        search: The azimuths to search, (low, high) in degrees. By default the array's unambiguous sector.
        elevation: True, or a range in degrees, to find elevations too. Otherwise sources are taken to be level.
        forward_backward: Average the covariance with that of the mirrored array.
        smoothing: Average the covariances of all subarrays of this many elements.
        coupling: The (M, M) matrix C by which the array receives C a in place of a, "dipoles", or a Touchstone file.
        noise: A recording of the noise alone: samples, a Frame or an Observation. It is then whitened.
        counting: "auto", which counts coherent paths too, "mdl" or "aic".
        grid: Points of the coarse grid from which peaks are refined. By default 16 to a beamwidth.
        threads: For batches and long frames.
        options: Also those of a method that was added with `doakit.doa.register`.
    """

    def __init__(
        self,
        array: Array,
        method: str = "auto",
        sources: int | None = None,
        search: tuple[float, float] | None = None,
        **options: Any,
    ) -> None:
        if not isinstance(array, Array):
            raise InputError(f"array must be a doakit.Array, such as Array.linear(8); got {type(array).__name__}.")
        chosen = Options.of(method=method, sources=sources, search=search, **options)
        self._pipeline = pipeline = Pipeline(array, look_up(REGISTRY, method, "method"), chosen)
        self._complementary = pipeline.method.needs_complementary
        self.array, self.method, self.sources, self.threads = array, pipeline.name, sources, chosen.threads
        self.search, self.elevation = pipeline.space.search, pipeline.space.elevation
        self.grid = pipeline.space.cells + 1

    def __repr__(self) -> str:
        return f"<Estimator {self.method} for {self.sources or 'counted'} sources on {self.array!r}>"

    def __call__(self, x: ArrayLike | Frame | Observation, *, spectrum: bool = False) -> Result:
        """Estimate from complex snapshots, (channels, samples), from a Frame, or from an Observation.

        The warnings of the last two are passed on. An Observation brings its own array, at its own frequency.
        If a Frame states its rate and carrier, signals are steered at their own wavelengths and a DC spike is left out.
        """
        pipeline = self._pipeline
        if not isinstance(x, Observation):
            if isinstance(x, Frame) and x.sample_rate and x.frequency is not None:
                return self.pooled([x], spectrum=spectrum)
            x = observe(x, self.array, self.threads, self._complementary)
        elif isinstance(x, SpreadObservation):
            return self._across_frequency(x, spectrum)
        elif x.array is not self.array:
            pipeline = _prepared(x.array, pipeline.method, pipeline.options)
        return pipeline.estimate(x, spectrum)

    def pooled(self, blocks: Iterable[ArrayLike | Frame], *, spectrum: bool = False) -> Result:
        """One estimate from the snapshots of many blocks, of which only one is in memory at a time."""
        pool, analytic = None, None
        for block in blocks:
            if isinstance(block, Frame) and is_real(block):
                analytic = analytic or Channel(Band.whole(block))
                block = analytic.push(replace(block, array=self.array))
                pool = pool or self.pool(block.array)
            pool = pool or self.pool()
            pool.add(block)
        return self((pool or self.pool()).observation(), spectrum=spectrum)

    def pool(self, array: Array | None = None, band: Band | None = None) -> FramePool:
        """An empty pool that gathers what this method needs, for frames that may have been filtered from a band."""
        array = array or self.array
        new_pool = partial(Pool, array, self.threads, self._complementary)
        return FramePool(new_pool, array, bool(self._pipeline.options.elevation), band)

    def _across_frequency(self, observation: SpreadObservation, spectrum: bool) -> Result:
        def estimate(one: Observation, seed: bool = False, **changes: Any) -> Result:
            if seed:
                return variant(self, **_FOR_SEEDS)(one)
            return (variant(self, **changes) if changes else self)(one, spectrum=spectrum)

        return estimate_spread(observation, estimate, self._pipeline.options.coupled(observation.array), self.sources)

    def from_covariance(self, r: ArrayLike, snapshots: int | None = None, *, spectrum: bool = False) -> Result:
        """Estimate from a Hermitian (channels, channels) matrix, the mean of x xᴴ over so many snapshots."""
        return self(observe_covariance(r, self.array, snapshots), spectrum=spectrum)

    def batch(self, stack: ArrayLike) -> BatchResult:
        """Estimate each frame of (frames, channels, samples). A frame that cannot be used gives NaN and a warning."""
        samples = as_samples(stack, len(self.array), axes=3)
        size = min(max(_CHUNK_BYTES // (16 * len(self.array) ** 2) // 8 * 8, 8), -(-len(samples) // self.threads))
        chunks = [samples[first : first + size] for first in range(0, len(samples), size)]
        work = partial(estimate_chunk, self._pipeline)
        if self.threads == 1:
            return gather(list(map(work, chunks)), self.method, self.array)
        with ThreadPoolExecutor(self.threads) as pool:
            return gather(list(pool.map(work, chunks)), self.method, self.array)

    def time_stages(self, x: ArrayLike | Frame) -> dict[str, float]:
        """The seconds that one call spends on covariance, decomposition, search (with counting) and error bars."""
        marks = [perf_counter()]
        observation = observe(x, self.array, self.threads, self._complementary)
        marks.append(perf_counter())
        data = self._pipeline.decompose(observation.covariance[None], [observation])
        marks.append(perf_counter())
        found = self._pipeline.locate(data)
        marks.append(perf_counter())
        self._pipeline.report(data, found, (), False)
        marks.append(perf_counter())
        return dict(zip(("covariance", "decomposition", "search", "error bars"), np.diff(marks).tolist(), strict=True))


@lru_cache(maxsize=64)
def variant(estimator: Estimator, **changes: Any) -> Estimator:
    """The estimator with some options changed. Another method drops the options of a registered one."""
    options = estimator._pipeline.options
    own = {} if "method" in changes else options.own
    return Estimator(estimator.array, **{name: getattr(options, name) for name in NAMES} | changes, **own)


def estimate(
    x: ArrayLike | Frame | Observation,
    array: Array | None = None,
    method: str = "auto",
    sources: int | None = None,
    search: tuple[float, float] | None = None,
    *,
    spectrum: bool = False,
    **options: Any,
) -> Result:
    """The directions of the sources in complex snapshots of shape (channels, samples).

    A Frame that carries its geometry needs no array, nor does an Observation. The other arguments are those of
    `Estimator`, which is the faster way for more than one frame.
    """
    if array is None:
        array = x.array if isinstance(x, Frame | Observation) else None
    if array is None:
        raise InputError("The snapshots carry no geometry. Give the array, such as doakit.Array.linear(8).")
    with one_off():
        return Estimator(array, method, sources, search, **options)(x, spectrum=spectrum)
