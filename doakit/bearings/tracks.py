"""Following sources from frame to frame, so that each keeps its number."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

_GATE = 15.0  # degrees from the prediction within which a bearing may continue a track, besides 3 deviations
_POSITION_GAIN, _RATE_GAIN = 0.4, 0.1
_HOLD_SECONDS, _HOLD_FRAMES = 2.0, 5  # a silent track is forgotten once both have passed


class Track(NamedTuple):
    """A source's number, and its azimuth smoothed over the last few frames."""

    id: int
    azimuth: float


@dataclass
class _State:
    id: int
    azimuth: float
    heard: float
    rate: float = 0.0  # degrees per frame
    missed: int = 0


class Tracker:
    """An alpha-beta filter per source on the circle, with bearings assigned to tracks at the least total distance."""

    def __init__(self) -> None:
        self._states: list[_State] = []
        self._ids = count(1)

    def update(self, azimuths: Sequence[float], deviations: Sequence[float], seconds: float) -> list[Track]:
        """The track of each bearing of the next frame."""
        states = [s for s in self._states if s.missed < _HOLD_FRAMES or seconds - s.heard < _HOLD_SECONDS]
        for state in states:
            state.azimuth += state.rate if state.missed < _HOLD_FRAMES else 0.0
            state.missed += 1
        gates = [_GATE + 3 * (deviation if deviation < _GATE else _GATE) for deviation in deviations]
        # A track that is being heard comes before a silent one, and a miss costs the same at any distance.
        costs = [
            [min(abs(_turn(azimuth - s.azimuth)), gate) + (s.missed > 1) for s in states]
            for azimuth, gate in zip(azimuths, gates, strict=True)
        ]
        matches = _assigned(costs) if costs and states else {}
        tracks = []
        for index, azimuth in enumerate(azimuths):
            match = states[matches[index]] if index in matches else None
            if match is None or abs(error := _turn(azimuth - match.azimuth)) > gates[index]:
                match = _State(next(self._ids), azimuth, seconds)
                states.append(match)
            elif match.missed > _HOLD_FRAMES:
                match.azimuth, match.rate = azimuth, 0.0
            else:
                match.azimuth += _POSITION_GAIN * error
                match.rate += _RATE_GAIN * error / match.missed
            match.azimuth, match.heard, match.missed = _turn(match.azimuth), seconds, 0
            tracks.append(Track(match.id, match.azimuth))
        self._states = states
        return tracks


def _assigned(costs: list[list[float]]) -> dict[int, int]:
    """A column for each row. SciPy is slow to load, and not needed while no two rows want the same one."""
    cheapest = [row.index(min(row)) for row in costs]
    if len(set(cheapest)) == len(cheapest):
        return dict(enumerate(cheapest))
    from scipy.optimize import linear_sum_assignment

    return dict(zip(*linear_sum_assignment(costs), strict=True))


def _turn(degrees: float) -> float:
    """`array.wrap` for one number, without NumPy's overhead."""
    return 180.0 - (180.0 - degrees) % 360.0
