"""A mask sampled at fixed points, for the searches that judge very many sets of weights on one array."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from doakit.pattern.factor import decibels, ratio, steering
from doakit.pattern.survey import Survey
from doakit.synth.layout import Layout
from doakit.synth.mask import ZERO_DEPTH, Mask, Sky, points_of

_DENSITY = 16.0  # points to a lobe, which then miss its crest by 0.04 dB at most
_MARGIN = 0.05  # dB kept in hand for that
_SQUINT = 0.03  # dB by which a pencil beam may peak above its level at the scan angle
_FIRM = 10.0  # the weight of a demand that a lower sidelobe must not be able to buy off
_NO_SIDELOBES = -40.0  # dB; where a beam that has none is taken to end


@dataclass(frozen=True, eq=False)
class Gauge:
    """Steering vectors, (N, M): first on the top of the beam, then in the whole main lobe, the nulls and the sides.

    The top is a shaped beam's span, or a pencil beam's one point. There the pattern must lie within `ripple` dB under
    the highest value that it has, against the law, anywhere in the main lobe.

    Attributes:
        law: For the points of the top and the main lobe.
        top: How many of them are the top's.
        depths: For the points of the nulls.
        ceiling: The sidelobe level asked for, in dB.
    """

    matrix: np.ndarray
    law: np.ndarray
    top: int
    ripple: float
    depths: np.ndarray = field(default_factory=lambda: np.empty(0))
    ceiling: float | None = None

    @classmethod
    def of_mask(cls, layout: Layout, mask: Mask, density: float = _DENSITY) -> Self:
        assert mask.main is not None
        aperture, plateau, problem = layout.array.aperture, mask.plateau, layout.problem
        density = np.sqrt(density) if isinstance(mask, Sky) else density
        top = mask.beam[None] if plateau is None else plateau.region.points(aperture, 2 * density)
        main = mask.main.points(aperture, density)
        return cls(
            steering(layout.array, np.vstack([top, main, points_of(mask.sides, aperture, density)])),
            np.append(1.0 if plateau is None else plateau.law(top), np.ones(len(main))),
            len(top),
            plateau.shape.ripple - _MARGIN / 2 if plateau else _SQUINT if problem.hold_peak else np.inf,
        ).with_nulls(layout, mask, 2 * density)

    @classmethod
    def of_pattern(cls, survey: Survey, weights: np.ndarray, beam: np.ndarray) -> Self:
        """To keep a pencil beam as it is: its sides begin where it first falls to its sidelobe level."""
        sampled, level = survey.sample(weights), survey.sidelobe_level(weights, beam)
        main = survey.main_lobe(weights, beam)
        peak = survey.lattice.points[main][sampled[main].argmax()]
        main &= sampled > sampled[main].max() * ratio(_NO_SIDELOBES if level is None else min(level, -3.0))
        matrix = np.vstack([steering(survey.array, peak), survey.matrix[main], survey.matrix[~main]])
        return cls(matrix, np.ones(1 + main.sum()), 1, _SQUINT)

    def with_nulls(self, layout: Layout, mask: Mask, density: float = _DENSITY) -> Self:
        """The same with the mask's nulls, and the problem's ceiling."""
        nulls = [steering(layout.array, region.points(layout.array.aperture, density)) for region, _ in mask.notches]
        depths = [
            np.full(len(at), depth or ratio(ZERO_DEPTH)) for at, (_, depth) in zip(nulls, mask.notches, strict=True)
        ]
        matrix = np.vstack([self.matrix[: self.sides], *nulls, self.matrix[self.sides :]])
        wanted = np.concatenate([[], *depths]) * ratio(-_MARGIN)
        return replace(self, matrix=matrix, depths=wanted, ceiling=layout.problem.sidelobes)

    @property
    def sides(self) -> int:
        """The first row of the sides."""
        return len(self.law) + len(self.depths)

    def cost(self, magnitudes: np.ndarray, *, soft: bool = False) -> np.ndarray:
        """The sidelobe level in dB, raised by what else is missed, from |AF|, (P, N). Some sides may be left out.

        With `soft`, the sidelobes' 16-norm stands for the highest, so that lowering any of them is a gain.
        """
        main, nulls, sides = np.split(magnitudes, [len(self.law), self.sides], axis=1)
        peak, relative = main.max(axis=1) + 1e-30, main / self.law
        highest = sides.max(axis=1, initial=1e-30)
        cost = level = decibels(highest / peak)
        if soft:
            shares = np.square(sides / highest[:, None])
            for _ in range(3):
                shares *= shares
            cost = level + decibels(shares.sum(axis=1)) / 16
        if self.ceiling is not None:
            cost = cost + _FIRM * np.maximum(level - self.ceiling + _MARGIN, 0)
        ripple = decibels(relative.max(axis=1)) - decibels(relative[:, : self.top].min(axis=1))
        for depth in np.unique(self.depths):  # apart, so that a null out of reach does not hide the others
            cost = cost + np.maximum(decibels(nulls[:, self.depths == depth].max(axis=1) / depth / peak), 0)
        return cost + _FIRM * np.maximum(ripple - self.ripple, 0)
