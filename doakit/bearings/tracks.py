"""Following sources from frame to frame, so that each keeps its number."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

_GATE = 15.0  # degrees from the prediction within which a bearing may continue a track, besides 3 deviations
_MISS = 2.0  # cost beyond the gate
_POSITION_GAIN, _RATE_GAIN = 0.4, 0.1
# A silent track is forgotten once both have passed. The time is that of the other side's turn in a conversation.
_HOLD_SECONDS, _HOLD_FRAMES = 30.0, 5
_MOST_SILENT = 1000


class Track(NamedTuple):
    """A source's number, and its azimuth smoothed over the last few frames."""

    id: int
    azimuth: float


class Place(NamedTuple):
    """Where in frequency, and when in its frame, a bearing was heard."""

    frequency: float
    bandwidth: float
    begin: float
    end: float

    def shares_channel(self, other: "Place") -> bool:
        """Whether the middle of either lies in the other's band."""
        return abs(self.frequency - other.frequency) <= max(self.bandwidth, other.bandwidth) / 2


@dataclass
class _State:
    id: int
    azimuth: float
    heard: float
    place: Place | None
    rate: float = 0.0  # degrees per frame
    missed: int = 0


class Tracker:
    """An alpha-beta filter per source on the circle, with bearings assigned to tracks at the least total distance.

    Bearings that come with a place continue only the tracks on their own channel.
    """

    def __init__(self) -> None:
        self._states: list[_State] = []
        self._ids = count(1)
        self._heading: float | None = None

    def face(self, heading: float | None) -> None:
        """Sources keep their compass bearings when the array turns, and so their tracks."""
        if heading is not None:
            for state in self._states if self._heading not in (None, heading) else ():
                state.azimuth += _turn(heading - (self._heading or 0.0))
            self._heading = heading

    def update(
        self,
        azimuths: Sequence[float],
        deviations: Sequence[float],
        seconds: float,
        places: Sequence[Place] | None = None,
    ) -> list[Track]:
        """The track of each bearing of the next frame."""
        states = [s for s in self._states if s.missed < _HOLD_FRAMES or seconds - s.heard < _HOLD_SECONDS]
        if len(states) > _MOST_SILENT + len(azimuths):
            states = sorted(states, key=lambda state: state.missed)[: _MOST_SILENT + len(azimuths)]
        for state in states:
            state.azimuth += state.rate if state.missed < _HOLD_FRAMES else 0.0
            state.missed += 1
        self._states = states
        gates = [_GATE + 3 * (deviation if deviation < _GATE else _GATE) for deviation in deviations]
        if places is None:
            return self._follow(azimuths, gates, seconds, [None] * len(gates))
        tracks: dict[int, Track] = {}
        for turn in _turns(places):
            found = self._follow(
                [azimuths[n] for n in turn], [gates[n] for n in turn], seconds, [places[n] for n in turn]
            )
            tracks |= zip(turn, found, strict=True)
        return [tracks[n] for n in range(len(tracks))]

    def _follow(
        self, azimuths: Sequence[float], gates: list[float], seconds: float, places: Sequence[Place | None]
    ) -> list[Track]:
        """For bearings of which no two can be the same source."""
        states = self._states
        # A track that is being heard comes before a silent one, and a miss costs more than any match.
        costs = [
            [
                error + (s.missed > 1)
                if (place is None or s.place is None or place.shares_channel(s.place))
                and (error := abs(_turn(azimuth - s.azimuth))) <= gate
                else gate + _MISS
                for s in states
            ]
            for azimuth, gate, place in zip(azimuths, gates, places, strict=True)
        ]
        matches = _assigned(costs) if costs and states else {}
        tracks = []
        for index, (azimuth, place) in enumerate(zip(azimuths, places, strict=True)):
            if index not in matches or costs[index][matches[index]] >= gates[index] + _MISS:
                states.append(match := _State(next(self._ids), azimuth, seconds, place))
            elif (match := states[matches[index]]).missed > _HOLD_FRAMES:
                match.azimuth, match.rate = azimuth, 0.0
            else:
                error = _turn(azimuth - match.azimuth)
                match.azimuth += _POSITION_GAIN * error
                match.rate += _RATE_GAIN * error / match.missed if match.missed else 0.0
            match.azimuth, match.heard, match.missed, match.place = _turn(match.azimuth), seconds, 0, place
            tracks.append(Track(match.id, match.azimuth))
        return tracks


def _turns(places: Sequence[Place]) -> list[list[int]]:
    """The places' numbers in rounds. Each burst on a channel comes a round after the one before it."""
    rounds: list[list[int]] = [[]]
    for n in sorted(range(len(places)), key=lambda n: places[n].begin):
        own, after = places[n], len(rounds)
        while after and not any(
            own.shares_channel(places[k]) and places[k].end < (own.begin + own.end) / 2 for k in rounds[after - 1]
        ):
            after -= 1
        if after == len(rounds):
            rounds.append([])
        rounds[after].append(n)
    return rounds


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
