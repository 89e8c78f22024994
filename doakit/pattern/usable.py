"""How far from its normal a line or a flat array can be used: to find directions, and to steer its beam."""

import numpy as np

from doakit.array import Array
from doakit.pattern.factor import decibels, pointing, steering, tangents
from doakit.pattern.regions import LARGEST_SKY, horizon, normal, sky
from doakit.pattern.survey import Survey

RIVAL = -3.0  # dB; another lobe this high passes for the beam
SIDELOBE_RISE = 0.5  # dB; a pattern is held while its sidelobes rise by no more

_PANEL_TURNS = 24  # ways in which a panel's beam is tilted
_HALVINGS = 10  # of 90°, which leave 0.09°


def tilted(array: Array, facing: np.ndarray, tilt: np.ndarray | float, turns: int) -> np.ndarray:
    """Points, (ways, ..., 3), `tilt` degrees off the normal: both ways for a line, and `turns` ways for a panel."""
    turn = 2 * np.pi * np.arange(turns) / turns if len(array.axes) > 1 else np.array([0.0, np.pi])
    ways, radians = np.column_stack([np.cos(turn), np.sin(turn)]) @ tangents(facing), np.radians(tilt)
    return np.multiply.outer(np.cos(radians), facing) + np.moveaxis(np.multiply.outer(np.sin(radians), ways), -2, 0)


def field_limits(array: Array) -> tuple[float, float] | None:
    """Two angles off the normal, in degrees: the usable field, and the sector. None for a solid or a vast array.

    Two directions are rivals if |aᴴ a′| / |a| |a′| is within 3 dB of 1 beyond the main lobe. The first rivals to come
    into a widening field lie on its opposite edges. The usable field ends where they do, on the flank of a lobe; the
    sector ends at that lobe's peak, which for equal spacing d is asin(1 / 2d).
    """
    facing, flat = normal(array), len(array.axes) > 1
    if facing is None or (flat and array.aperture > LARGEST_SKY):
        return None
    steps = int((8 if flat else 64) * (array.aperture + 1)) + (60 if flat else 400)
    tilts = np.degrees(np.arcsin(np.linspace(0, 1, steps)))
    edges = tilted(array, facing, tilts, 2 * (12 + int(12 * array.aperture)))
    usable, sector = 90.0, 90.0
    for near, far in zip(*np.split(edges, 2), strict=True):
        one, other = steering(array, near), steering(array, far)
        lengths = np.linalg.norm(one, axis=1) * np.linalg.norm(other, axis=1)
        likeness = decibels(np.vecdot(one, other) / (lengths + 1e-12))
        rising = np.diff(likeness, prepend=np.inf) > 1e-9
        rival = np.logical_or.accumulate(rising) & (likeness >= RIVAL)
        if rival.any():
            first = int(rival.argmax())
            usable = min(usable, np.interp(RIVAL, likeness[first - 1 : first + 1], tilts[first - 1 : first + 1]))
            sector = min(sector, _summit(likeness, first + int(np.argmin(np.append(rising[first + 1 :], False)))))
    return float(usable), float(sector)


def _summit(likeness: np.ndarray, top: int) -> float:
    """The tilt of a sampled crest, from the parabola through it."""
    if top == len(likeness) - 1:
        return 90.0
    before, at, after = likeness[top - 1 : top + 2]
    shift = np.clip((before - after) / (2 * min(before - 2 * at + after, -1e-12)), -0.5, 0.5)
    return float(np.degrees(np.arcsin((top + shift) / (len(likeness) - 1))))


def survey_in_front(array: Array, beam: np.ndarray) -> Survey:
    """Over the half circle that a line faces, or the half of the sky that a flat array's beam is in."""
    return Survey(array, horizon(array) if len(array.axes) == 1 else sky(array, beam))


def scan_range(array: Array, weights: np.ndarray, beam: np.ndarray, ceiling: float | None = None) -> float | None:
    """How many degrees off the normal phase shifts can steer the beam, any way, while the pattern is held.

    It is held while its sidelobes stay within 0.5 dB of their present level, or else below `ceiling`, and while the
    elements' own patterns let the beam follow to within 3 dB.
    """
    facing = normal(array, beam)
    if facing is None:
        return None
    survey, unsteered = survey_in_front(array, beam), weights / pointing(array, beam)
    now = survey.sidelobe_level(weights, beam)
    limit = max(-np.inf if ceiling is None else ceiling, RIVAL if now is None else min(now + SIDELOBE_RISE, RIVAL))

    def holds(way: int, tilt: float) -> bool:
        target = tilted(array, facing, tilt, _PANEL_TURNS)[way]
        steered = unsteered * pointing(array, target)
        reached = decibels(steering(array, target) @ steered / (survey.sample(steered).max() + 1e-300)) > RIVAL
        return bool(reached and np.all(survey.sidelobes(steered, target)[1] <= limit))

    reach = 90.0
    for way in range(len(tilted(array, facing, 0.0, _PANEL_TURNS))):
        if reach and not holds(way, reach):
            low = 0.0
            for _ in range(_HALVINGS):
                middle = (low + reach) / 2
                low, reach = (middle, reach) if holds(way, middle) else (low, middle)
            reach = low
    return reach
