"""The pattern that a reduction is to keep: where it is compared, at which steerings, and the error of a match."""

from functools import cached_property

import numpy as np

from doakit.array import Array
from doakit.errors import InputError
from doakit.pattern import measure
from doakit.pattern.factor import angles, point, pointing, steering, tangents
from doakit.pattern.panel import as_panel
from doakit.pattern.regions import Region, horizon, normal, sky
from doakit.pattern.survey import Survey
from doakit.synth.line import is_level_line, shared_gain
from doakit.synth.problem import Problem

_LINE_ANGLES = 1801  # as in Hussein (2017), unless the lobes are too narrow for that
_LINE_STEP, _PANEL_STEP = 5.0, 15.0  # degrees between the steerings at which a design is checked


class Reference:
    """The full array, centred, with its weights steered to the problem's `scan`.

    Patterns are compared at even angles along the horizon if the beam lies there, and otherwise over the sky: for a
    flat array, evenly over the visible disc of direction cosines.
    """

    def __init__(self, problem: Problem) -> None:
        assert problem.reduce is not None
        self.array, self.scan, aimed = problem.array.centred(), problem.reduce.scan, "scan" in problem.model_fields_set
        self.weights = problem.excitations * (pointing(self.array, problem.beam) if aimed else 1)
        measured = measure(self.array, self.weights, beam=problem.beam_angles if aimed else None)
        self.in_sky = measured.elevation is not None or as_panel(self.array) is not None
        self.beam_angles = (measured.peak, measured.elevation or 0.0) if self.in_sky else measured.peak
        self.beam = point(measured.peak, measured.elevation or 0.0)
        self.facing = normal(self.array, self.beam) if self.in_sky or is_level_line(self.array) else None
        if len(self.array.axes) == 1 and self.facing is None:
            raise InputError("This line stands upright, so it has no pattern along the horizon. Lay it along y.")

    @property
    def is_disc(self) -> bool:
        return self.in_sky and self.facing is not None

    @property
    def region(self) -> Region:
        return sky(self.array, self.beam) if self.in_sky else horizon(self.array, float(angles(self.beam)[0]))

    def steerings(self, step: float | None = None) -> np.ndarray:
        """Where the beam is to point, (K, 3): at most `step` degrees apart within the scan range, its rim included.

        The range lies about the normal of a line or a flat array, and about the beam of any other.
        """
        if self.scan is None:
            return self.beam[None]
        centre = self.beam if self.facing is None else self.facing
        step = step or (_PANEL_STEP if self.in_sky else _LINE_STEP)
        tilts = np.radians(np.linspace(0, self.scan, 1 + int(np.ceil(self.scan / step - 1e-9))))
        across, upward = tangents(centre)
        if not self.in_sky:
            tilts = np.append(-tilts[:0:-1], tilts)[:, None]
            return np.cos(tilts) * centre + np.sin(tilts) * across
        rings = []
        for tilt in tilts:
            count = max(1, 8 * int(np.ceil(360 * np.sin(tilt) / step / 8)))
            turns = 2 * np.pi * np.arange(count)[:, None] / count
            rings.append(np.cos(tilt) * centre + np.sin(tilt) * (np.cos(turns) * across + np.sin(turns) * upward))
        return np.vstack(rings)

    def shifts(self, array: Array, targets: np.ndarray) -> np.ndarray:
        """The phase shifts, (K, M), that take an array's beam from where the reference's is to each target."""
        return pointing(array, targets) / pointing(array, self.beam)

    def directions(self, fineness: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """Points, (N, 3), and their shares, which integrate the product of two patterns all but exactly."""
        aperture = fineness * (self.array.aperture + 1)
        if self.is_disc:
            assert self.facing is not None
            cosines, shares = _disc(1.0, aperture)
            rise = np.sqrt(1 - np.sum(cosines**2, axis=1, keepdims=True))
            return cosines @ tangents(self.facing) + rise * self.facing, shares
        if self.in_sky:
            points = self.region.points(aperture, 1.5)
        else:
            span = 360.0 if self.facing is None else 180.0
            count = int(span / 180 * (5 * aperture + 24))
            points = point((self.array.broadside or 0.0) + span * ((np.arange(count) + 0.5) / count - 0.5))
        return points, np.ones(len(points))

    def wavenumbers(self) -> tuple[np.ndarray, np.ndarray]:
        """For like elements: the vectors v, (N, 3), at which Σ wₙ exp(+j 2π pₙ·v) must match, and their shares.

        Steering only shifts that sum, so a scan range widens the stretch of v that comes into view.
        """
        points, shares = self.directions()
        shifts = self.steerings(self.scan and self.scan / 2) - self.beam
        if not (self.scan and self.is_disc):
            shares = shares * np.abs(shared_gain(self.array, points)) ** 2
            return (points - shifts[:, None]).reshape(-1, 3), np.tile(shares, len(shifts))
        assert self.facing is not None
        plane = tangents(self.facing)
        cosines, shares = _disc(1 + np.sin(np.radians(self.scan)), self.array.aperture + 1)
        # Each v counts with the highest gain that it can be seen with, which is nearest to the normal.
        radius = np.linalg.norm(cosines, axis=1, keepdims=True)
        seen = cosines * np.maximum(1 - np.sin(np.radians(self.scan)) / radius, 0)
        rise = np.sqrt(1 - np.sum(seen**2, axis=1, keepdims=True))
        gains = shared_gain(self.array, seen @ plane + rise * self.facing)
        return (cosines + plane @ self.beam) @ plane, shares * np.abs(gains) ** 2

    @cached_property
    def _wanted(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        points, shares = self.directions(2.0)
        if is_level_line(self.array):
            count = max(_LINE_ANGLES, int(16 * self.array.aperture))
            points, shares = point((self.array.broadside or 0.0) + np.linspace(-90, 90, count)), np.ones(count)
        weights = self.weights * self.shifts(self.array, self.steerings())
        return points, shares, steering(self.array, points) @ weights.T

    def error(self, array: Array, weights: np.ndarray) -> float:
        """Σ|AF − AF₀|² / Σ|AF|² at the worst steering. The array must have the reference's origin."""
        points, shares, wanted = self._wanted
        reached = steering(array, points) @ (weights * self.shifts(array, self.steerings())).T
        return float(np.max(shares @ np.abs(reached - wanted) ** 2 / (shares @ np.abs(reached) ** 2)))

    def worst_sidelobes(self, array: Array, weights: np.ndarray) -> float | None:
        """The highest sidelobe level at any steering, in dB."""
        survey, targets = Survey(array, self.region), self.steerings()
        levels = map(survey.sidelobe_level, weights * self.shifts(array, targets), targets)
        return max((level for level in levels if level is not None), default=None)

    @cached_property
    def own_sidelobes(self) -> float | None:
        return self.worst_sidelobes(self.array, self.weights)


def _disc(radius: float, aperture: float) -> tuple[np.ndarray, np.ndarray]:
    """Gauss–Legendre rings of evenly spaced points, (N, 2), and their shares of a disc's area."""
    nodes, widths = np.polynomial.legendre.leggauss(int(1.6 * aperture * radius) + 6)
    rings, shares = [], []
    for ring, width in zip(radius * (nodes + 1) / 2, widths, strict=True):
        count = 4 * (int(1.6 * aperture * ring) + 3)
        turns = 2 * np.pi * (np.arange(count) + 0.5) / count
        rings.append(ring * np.column_stack([np.cos(turns), np.sin(turns)]))
        shares.append(np.full(count, ring * width / count))
    return np.vstack(rings), np.concatenate(shares)
