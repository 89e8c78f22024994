"""The costs that population methods minimise, for a whole population at once."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from doakit.errors import InputError
from doakit.pattern.factor import decibels, ratio
from doakit.pattern.regions import Arc
from doakit.synth.gauge import Gauge
from doakit.synth.layout import Layout
from doakit.synth.line import is_level_line, shared_gain
from doakit.synth.mask import ZERO_DEPTH, Cut, mask_of
from doakit.synth.optimisers import Landscape
from doakit.synth.problem import Problem
from doakit.synth.search import Encoded

_DENSITY = 20  # points to a lobe, which then miss its crest by 0.03 dB at most
_MARGIN = 0.05  # dB kept in hand for that
_INSIDE = 1e-5  # of u; a point this far inside an edge shows whether the beam is still falling there
_FIRM = 10.0  # the weight of a demand that a lower sidelobe must not be able to buy off


class Readings(NamedTuple):
    """Amplitudes relative to each pattern's peak, (P,).

    Attributes:
        nulls: The highest level in each null, (P, nulls).
        overhang: The level at an edge that the beam should have nulled by, but has not.
        beam: The level at the scan angle or, if the peak may move, the highest in the main lobe.
    """

    sidelobe: np.ndarray
    nulls: np.ndarray
    overhang: np.ndarray
    beam: np.ndarray
    mean: np.ndarray


class Fitness:
    """Samples a line's patterns on one grid in u, which holds the edges, the scan angle and the nulls exactly."""

    def __init__(self, problem: Problem) -> None:
        mask, aperture = mask_of(problem), problem.array.aperture
        if not isinstance(mask, Cut) or not _is_pencil_of_line(problem):
            raise InputError("This method is for the pencil beam of a line. Choose another, or none.")
        self.problem, self.mask, self.layout = problem, mask, Layout(problem)
        self.nulls = [(arc.low, arc.high) for arc, _ in mask.notches if isinstance(arc, Arc)]
        if "positions" in problem.free:
            aperture = problem.aperture or (len(problem.array) - 1) * min(problem.largest_gap, 1.0)
        low, high = mask.edges or (mask.scan - 0.25 / aperture, mask.scan + 0.25 / aperture)
        marks = [mask.scan, low, high, low + _INSIDE, high - _INSIDE, *np.ravel(self.nulls)]
        whole = mask.arc(-1, 1)
        self.u = np.unique(np.clip([*whole.places(aperture, _DENSITY), *marks], -1, 1).round(12))
        self.scan, self.low, self.high = map(self._index, (mask.scan, low, high))
        self.notches = [slice(self._index(first), self._index(last) + 1) for first, last in self.nulls]
        self.depths = np.array([notch.depth for notch in mask.notches])
        self.widths = (np.gradient(np.arcsin(self.u)) / np.pi).astype(np.float32)
        # Single precision is good to about −120 dB, and several times faster. Only deep nulls need more.
        precision = np.complex128 if self.depths.min(initial=1.0) < ratio(-70.0) else np.complex64
        self.steering = self.layout.steering(self.layout.offsets, whole.at(self.u)).T.astype(precision, "C")
        self.gain = np.abs(shared_gain(problem.array, whole.at(self.u))).astype(np.float32)

    def _index(self, u: float) -> int:
        return int(np.abs(self.u - u).argmin())

    def _magnitudes(self, offsets: np.ndarray, weights: np.ndarray) -> np.ndarray:
        if offsets.ndim == 1:
            return np.abs(weights.astype(self.steering.dtype) @ self.steering)
        phases = (2 * np.pi * offsets).astype(np.float32)[..., None] * self.u.astype(np.float32)
        parts = np.stack([weights.real, weights.imag], axis=1).astype(np.float32)
        even, odd = parts @ np.cos(phases), parts @ np.sin(phases)  # a twentieth of the time that doubles take
        return self.gain * np.hypot(even[:, 0] - odd[:, 1], even[:, 1] + odd[:, 0])

    def read(self, offsets: np.ndarray, weights: np.ndarray) -> Readings:
        levels, rows = self._magnitudes(offsets, weights), np.arange(len(weights))
        peak = levels.max(axis=1).astype(float) + 1e-300
        summit = self.low + levels[:, self.low : self.high + 1].argmax(axis=1)
        sidelobe, overhang = np.zeros(len(levels)), np.zeros(len(levels))
        if self.mask.edges is None or self.mask.nulled_edges:
            rising = levels[:, 1:] > levels[:, :-1]
            crest = np.ones(levels.shape, bool)
            crest[:, 1:] = rising
            crest[:, :-1] &= ~rising
            crest[rows, summit] = False
            sidelobe = (levels * crest).max(axis=1)
        if self.mask.edges is not None:
            for side in (levels[:, : self.low + 1], levels[:, self.high :]):
                sidelobe = np.maximum(sidelobe, side.max(axis=1) if side.shape[1] > 1 else 0)
        if self.mask.nulled_edges:
            for edge, inward in ((self.low, 1), (self.high, -1)):
                overhang = np.maximum(overhang, levels[:, edge] * (levels[:, edge + inward] > levels[:, edge]))
        nulls = np.array([levels[:, notch].max(axis=1) for notch in self.notches]).reshape(-1, len(levels))
        beam = levels[rows, self.scan if self.problem.hold_peak else summit].astype(float) + 1e-300
        return Readings(sidelobe / peak, (nulls / peak).T, overhang / peak, beam / peak, levels @ self.widths / peak)

    def penalised(self, offsets: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Under a ceiling, k₁ (sidelobe excess)² + k₂ Σ (null excess)² + k₃ (reflection excess), as Patidar et al.

        Without one, the sidelobe level in dB, the same term for reflection, and each null's excess as a share of
        the sidelobe's amplitude: in dB it would drown the sidelobes. A beam too wide or astray always costs extra.
        """
        read, (k1, k2, k3) = self.read(offsets, weights), self.problem.search.penalties
        wanted = np.where(self.depths > 0, self.depths, ratio(ZERO_DEPTH)) * ratio(-_MARGIN)
        cost = decibels(read.sidelobe)
        if self.problem.sidelobes is None:
            cost += k2 * _FIRM * np.maximum(read.nulls - wanted, 0).sum(axis=1) / (read.sidelobe + 1e-300)
        else:
            cost = k1 * np.maximum(cost - self.problem.sidelobes + _MARGIN, 0) ** 2
            cost += k2 * np.sum(np.maximum(decibels(read.nulls / wanted), 0) ** 2, axis=1)
        cost += _FIRM * (read.overhang / (read.sidelobe + 1e-300) + np.maximum(-decibels(read.beam) - _MARGIN, 0))
        if limit := self.layout.reflection_limit:
            cost += k3 * np.maximum(self.layout.reflections(offsets, weights).max(axis=1) - limit, 0)
        return cost

    def han_wang(self, offsets: np.ndarray, weights: np.ndarray, number: int) -> np.ndarray:
        """Fitness 1, 2 or 3 of Han and Wang (2016), with P = |AF| and T the wanted null level.

        fit1 = 100 Σ |P(null) / P(signal) − T| + mean P / P(signal)
        fit2 = 100 Σ |P(null) / max P − T| + |P(signal) / max P − 1| + mean P / max P
        fit3 = fit2 with the peak sidelobe in place of the mean
        """
        read = self.read(offsets, weights)
        if number == 1:
            return 100 * np.abs(read.nulls / read.beam[:, None] - self.depths).sum(axis=1) + read.mean / read.beam
        spread = read.mean if number == 2 else read.sidelobe
        return 100 * np.abs(read.nulls - self.depths).sum(axis=1) + 1 - read.beam + spread


def _is_pencil_of_line(problem: Problem) -> bool:
    return is_level_line(problem.array) and problem.shape is None


def _gauged(layout: Layout) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """The cost of any other pattern: its sidelobe level in dB, raised by what it misses."""
    mask = mask_of(layout.problem)
    if mask.main is None:
        raise InputError("Off a line this method needs the main lobe. Give main_lobe or main_lobe_radius.")
    gauge = Gauge.of_mask(layout, mask)
    return lambda offsets, weights: gauge.cost(np.abs(weights @ gauge.matrix.T)) + _FIRM * layout.mismatch(weights)


def encode_layout(problem: Problem, han_wang: int | None = None) -> Encoded:
    """The free amplitudes, phases and gaps themselves are the coordinates."""
    problem = problem.replace(symmetric=True) if problem.search.symmetric else problem
    read: Callable[[np.ndarray, np.ndarray], np.ndarray]
    if han_wang or _is_pencil_of_line(problem):
        fitness = Fitness(problem)
        layout, read = fitness.layout, partial(fitness.han_wang, number=han_wang) if han_wang else fitness.penalised
    else:
        layout = Layout(problem)
        read = _gauged(layout)

    def cost(points: np.ndarray) -> np.ndarray:
        return read(*layout.decode(points))

    # Any amplitudes leave the steered array steered; only slight changes of phase or gap do.
    scatter = np.full(len(layout.start), 0.02)
    scatter[layout.parts.get("amplitudes", slice(0))] = 0.5
    return Landscape(layout.low, layout.high, cost, layout.start, scatter), layout.design
