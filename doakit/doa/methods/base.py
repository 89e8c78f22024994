"""What an estimation method consists of."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from doakit.doa.assessment import PLANE_WAVES, Model
from doakit.doa.counting import Count, count_waves
from doakit.doa.options import Options
from doakit.doa.search import Pseudospectrum, Search
from doakit.doa.subspace import Eigensystem


class Found(NamedTuple):
    """A method's answer for a stack of frames.

    Attributes:
        directions: (frames, K, C) in the coordinates of the search, NaN where there is none.
        spectrum: Its spectrum, or a function that draws one.
        model: That under which the directions get their error bars.
        data: What they were fitted to, if the noise was made equal first.
        label: What the spectrum is, if not simply that of the method.
    """

    directions: np.ndarray
    spectrum: Pseudospectrum | Callable[[], np.ndarray]
    warnings: tuple[str, ...] = ()
    model: Model = PLANE_WAVES
    data: Eigensystem | None = None
    label: str = ""


Locate = Callable[..., Found]


@dataclass(frozen=True)
class Method:
    """A way to locate a given number of sources, and what it needs.

    Attributes:
        most: The largest count for a search and M real or virtual elements, if not M − 1. Raises if the array is unfit.
        count: How the sources are counted. None passes an unknown count on to `locate`.
        vectors: How many eigenvectors it reads at most, if not one for each source.
        needs_line: Whether it works on an equally spaced line, which a circle gives through its phase modes.
        needs_ideal: Whether it rests on the structure of plane waves, so that coupling must be undone first.
        needs_rank: Whether coherent sources defeat it.
        smooths: Whether smoothing and forward-backward averaging apply.
        stacks: Whether `locate` takes many frames at once.
        needs_complementary: Whether it reads `Observation.complementary`.
        options: The names of its own options.
    """

    locate: Callable[..., Any]
    most: Callable[[Search, int], int] | None = None
    count: Callable[[Search, Eigensystem], Count] | None = count_waves
    vectors: int | None = None
    needs_line: bool = False
    needs_ideal: bool = False
    needs_rank: bool = True
    smooths: bool = True
    stacks: bool = True
    needs_complementary: bool = False
    options: frozenset[str] = frozenset()

    def bind(self, search: Search, options: Options) -> Locate:
        """The function of a search, an eigensystem and a count that runs the method with these options."""
        return self.locate
