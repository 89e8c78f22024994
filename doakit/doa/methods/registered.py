"""A user's function of an observation, as a method."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from doakit.doa.counting import count_waves
from doakit.doa.methods.base import Found, Locate, Method
from doakit.doa.options import NAMES, Options
from doakit.doa.result import Spectrum
from doakit.doa.search import Search, beam_scan
from doakit.doa.subspace import Eigensystem
from doakit.errors import InputError

_GIVEN = {"sources", "search", "elevation"}


@dataclass(frozen=True)
class _Registered(Method):
    named: frozenset[str] = frozenset()

    def bind(self, search: Search, options: Options) -> Locate:
        if search.elevation and "elevation" not in self.named:
            raise InputError(f"{options.method} finds azimuths only. Use auto or music for elevations.")
        return partial(self._call, dict(options.own))

    def _call(self, own: dict[str, Any], search: Search, data: Eigensystem, sources: int | None) -> Found:
        given = {"sources": sources, "search": search.covered, "elevation": search.elevation}
        observation = replace(data.observations[0], array=search.array)
        answer = self.locate(observation, **{name: given[name] for name in self.named}, **own)
        drawn = None
        if isinstance(answer, tuple) and len(answer) == 2 and isinstance(answer[1], Spectrum):
            answer, drawn = answer
        angles = np.atleast_1d(answer)
        if angles.dtype.kind not in "fi" or angles.shape[1:] not in (((2,),) if search.elevation else ((), (1,), (2,))):
            wanted = "rows of azimuth and elevation" if search.elevation else "azimuths"
            raise InputError(f"A registered method must return {wanted} in degrees; got {answer!r:.60}.")
        angles = np.column_stack([angles])[: sources or search.size - 1]
        directions = np.full((1, sources or len(angles), search.coordinates), np.nan)
        directions[0, : len(angles)] = search.directions(angles[:, 0], angles[:, -1])
        if drawn is None:
            beams = beam_scan(data.vectors, data.values[:, : data.vectors.shape[1]])
            return Found(directions, beams, label="Beam scan (the method gave no spectrum)")
        return Found(
            directions, lambda: 10 ** (np.interp(search.drawn_azimuth, drawn.azimuth, drawn.level, period=360) / 10)
        )


def as_method(function: Callable[..., Any]) -> Method:
    parameters = list(inspect.signature(function).parameters.values()) if callable(function) else []
    if not parameters:
        raise InputError("Give a function whose first argument is the Observation.")
    names = {one.name for one in parameters[1:] if one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY)}
    if taken := sorted(names.intersection(NAMES) - _GIVEN):
        raise InputError(f"{taken[0]!r} is an option of the estimator itself. Give the method's own another name.")
    return _Registered(
        function,
        count=count_waves if "sources" in names else None,
        needs_rank=False,
        smooths=False,
        stacks=False,
        options=frozenset(names - _GIVEN),
        named=frozenset(names & _GIVEN),
    )
