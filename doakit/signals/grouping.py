"""Putting the pieces of a spectrogram together into signals.

Pieces join if they come from one direction and touch, or if the signal can be seen to go on under whatever lies between
them. A signal's sidelobes and key clicks, and the cells in which neighbours mix, make no signals of their own.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from doakit.kernels.runs import EXCESS, FIGURES, NOISE
from doakit.signals.cutting import ALIKE, FOR_NOISE, Piece, level, mean_covariance, same_direction
from doakit.signals.spectrogram import Box

_IDENTICAL = 3e-4  # contrast between the parts of one signal that a valley divides
_CORE_SHARE = 0.9  # of the power, whose width is scaled up to the bandwidth. The main lobe of sin x / x holds this.
_TOUCH = 2  # slices or bins over which a window smears an edge
_THIN = 2 * _TOUCH
_CLICK = 2 * _THIN  # slices over which a key click may seem to last
_SIDELOBE = 0.25  # level over the main lobe's, above which a piece is none
_LOBE_GAP = 0.25  # of a signal's width: twice the gap between the main lobe of sin x / x and the next
_TAIL = 0.015  # of the power: a third of what the first sidelobes of sin x / x hold, and more than FM has
_SKIRT = 1 / 16  # of a signal's width, over which its filter falls
_HIDDEN = 0.1  # share of a signal's level that must show beside another for it to go on there


@dataclass(eq=False)
class Group:
    """One signal.

    Attributes:
        footprint: All that it reaches, skirts included.
        period: The bins after which frequencies repeat.
        shared: Boxes in which it is mixed with others. They count for its extent, and not for its bearing.
        spilt: Whether its sidelobes were found mixed with those of others.
    """

    pieces: list[Piece]
    summary: np.ndarray
    footprint: Box
    period: int
    shared: list[Box] = field(default_factory=list)
    spilt: bool = False

    @property
    def lasting(self) -> list[Piece]:
        """Its pieces but for the clicks, which say little of its spectrum."""
        shortest = min(_THIN, max(piece.box.slices for piece in self.pieces) // 4)
        return [piece for piece in self.pieces if piece.box.slices > shortest]

    @cached_property
    def energy(self) -> np.ndarray:
        """In each bin of the footprint."""
        energy, first = np.full(self.footprint.bins, 1e-9 * self.pieces[0].floor.min()), self.footprint.low
        for piece in self.lasting:
            own = np.maximum(piece.spectrum, 0) * piece.floor * piece.box.slices
            energy[piece.box.low - first : piece.box.high - first] += own
        return energy

    @cached_property
    def band(self) -> tuple[float, float]:
        """Its edges, in bins from the lower edge of bin 0. They are exact for a flat spectrum."""
        total = np.concatenate([[0], np.cumsum(self.energy)])
        shares = (1 - _CORE_SHARE) / 2, (1 + _CORE_SHARE) / 2
        low, high = np.interp(np.multiply(shares, total[-1]), total, np.arange(len(total))).tolist()
        extra, first = (high - low) * (1 / _CORE_SHARE - 1) / 2, self.footprint.low
        return first + max(low - extra, 0), first + min(high + extra, self.footprint.bins)

    @cached_property
    def core(self) -> Box:
        low, high = int(self.band[0]), int(np.ceil(self.band[1]))
        times = [piece.times for piece in self.pieces if piece.box.low < high and piece.box.high > low]
        return Box(min(begin for begin, _ in times), max(end for _, end in times), low, high)

    @cached_property
    def density(self) -> float:
        """The mean power of a cell of its core."""
        return self.total / (self.core.slices * self.core.bins)

    @cached_property
    def _tail(self) -> float:
        """The share of its power that lies well outside its band."""
        middle, width = sum(self.band) / 2 - self.footprint.low, self.band[1] - self.band[0]
        outside = np.abs(np.arange(self.footprint.bins) + 0.5 - middle) > 0.75 * width + 1
        return float(self.energy @ outside / self.energy.sum())

    @property
    def spills(self) -> bool:
        """Whether it has sidelobes, as abrupt symbols make them."""
        return self.spilt or self._tail > _TAIL

    @cached_property
    def total(self) -> float:
        return float(self.energy.sum())

    def density_towards(self, other: "Group") -> float:
        """The power of a cell in its outermost bin on the other's side."""
        upwards = other.band[0] > self.band[0]
        piece = max(self.pieces, key=lambda piece: piece.box.high if upwards else -piece.box.low)
        return float(piece.spectrum[-upwards] * piece.floor[-upwards])

    def absorb(self, other: "Group") -> None:
        self.spilt |= other.spilt
        self.pieces, self.summary = self.pieces + other.pieces, self.summary + other.summary
        self.footprint, self.shared = self.footprint.joined(other.footprint), self.shared + other.shared
        for name in ("energy", "band", "core", "density", "total", "_tail"):
            self.__dict__.pop(name, None)

    def reaches(self, other: "Group") -> bool:
        """Whether the other lies where this one's skirts, sidelobes or key clicks may be."""
        gap = max(self.footprint.low - other.footprint.high, other.footprint.low - self.footprint.high)
        mine, its = self.core, other.core
        if gap > _TOUCH + self.footprint.bins and its.slices > _CLICK and not self.spills:
            return False
        near = self.footprint.shared(other.footprint)
        if near.slices < -_TOUCH:
            return False
        if near.bins >= -max(_TOUCH, mine.bins * _SKIRT) and (
            near.slices >= its.slices / 2 or near.bins >= its.bins / 2
        ):
            return True
        if other.density > self.density:
            return False
        if its.slices <= _CLICK:
            return any(its.begin - _TOUCH <= edge <= its.end + _TOUCH for edge in (mine.begin, mine.end))
        # Rectangular symbols spread furthest, as 1 / f². Chance may raise a piece to several times that.
        apart = abs((its.low + its.high) - (mine.low + mine.high)) / 2
        distance = max(min(apart, self.period - apart) - its.bins / 2, 1)
        envelope = self.density * (mine.bins / distance) ** 2 / np.pi
        return self.spills and near.slices >= its.slices / 2 and other.density < envelope


def grouped(pieces: list[Piece], channels: int, bins: int, drift: float) -> list[Group]:
    """`drift` is the most by which the elements' phases change from bin to bin, in radians r.m.s."""
    pieces = sorted(pieces, key=lambda piece: -piece.summary[EXCESS] * piece.floor[0])
    groups = [Group([piece], piece.summary, piece.box, bins) for piece in pieces]
    if len(groups) < 2:
        return groups
    summaries = np.array([piece.summary for piece in pieces])
    scale = np.maximum(summaries[:, EXCESS], np.sqrt(summaries[:, NOISE]))
    shapes = summaries[:, :-FIGURES] / scale[:, None]
    # Pieces that are far from alike need no closer look.
    lengths = np.linalg.norm(shapes, axis=1)
    alike = shapes @ shapes.T > 0.5 * np.outer(lengths, lengths)
    home, boxes = list(groups), np.array([group.footprint for group in groups])
    beside = np.minimum.outer(boxes[:, 1], boxes[:, 1]) - np.maximum.outer(boxes[:, 0], boxes[:, 0]) >= -_TOUCH
    above = np.minimum.outer(boxes[:, 3], boxes[:, 3]) > np.maximum.outer(boxes[:, 2], boxes[:, 2])
    pairs = np.argwhere(np.tril(alike & (beside | above), -1)).tolist()

    def joins(a: Group, b: Group, bridging: bool) -> bool:
        if not same_direction(a.summary, b.summary, channels, ALIKE + _drifted(a, b, drift)):
            return False
        if not bridging:
            return _belongs(a, b, channels, drift)
        return _goes_on(a, b, (boxes, pieces, home), channels)

    # Bridging is the dearer test, so it waits until nothing else joins. A pair is tried again only once it has grown.
    tried: set[tuple[object, ...]] = set()
    bridging = False
    while True:
        count = len(groups)
        for weaker, stronger in pairs:
            a, b = home[stronger], home[weaker]
            if a is b or (state := (a, b, len(a.pieces), len(b.pieces), bridging)) in tried:
                continue
            tried.add(state)
            a, b = (a, b) if a.total >= b.total else (b, a)
            if joins(a, b, bridging):
                a.absorb(b)
                groups.remove(b)
                home[:] = [a if group is b else group for group in home]
        if bridging and len(groups) == count:
            break
        bridging = len(groups) == count
    for group in sorted(groups, key=lambda group: group.total):
        if _is_mixture(group, groups, channels):
            groups.remove(group)
    return groups


def _drifted(a: Group, b: Group, drift: float) -> float:
    return 2 * (drift * (sum(a.band) - sum(b.band)) / 2) ** 2


def _belongs(a: Group, b: Group, channels: int, drift: float) -> bool:
    """Whether b, which is weaker and has much the same direction, is a part or a skirt of a."""
    common = a.core.shared(b.core)
    in_step, in_line = common.slices >= b.core.slices / 2, common.bins >= min(a.core.bins, b.core.bins) / 2
    if (in_step and common.bins >= 0) or (in_line and common.slices >= -_TOUCH):
        return True
    if not same_direction(a.summary, b.summary, channels, _IDENTICAL + _drifted(a, b, drift)):
        return False
    thin, touching = b.core.slices <= _CLICK or b.core.bins <= _THIN, a.footprint.shared(b.footprint).bins >= -_TOUCH
    # Neighbours from one mast have a wide and deep valley between them, unlike the lobes or lines of one signal.
    shallow = max(a.density_towards(b), b.density_towards(a)) > _HIDDEN * min(a.density, b.density)
    if in_step and (-common.bins <= a.core.bins * _LOBE_GAP or (touching and (thin or shallow))):
        return True
    return (thin or a.spills) and b.density < _SIDELOBE * a.density and a.reaches(b)


def _goes_on(a: Group, b: Group, everything: tuple[np.ndarray, list[Piece], list[Group]], channels: int) -> bool:
    """Whether other signals fill the gap between two of one direction, and that direction shows in each of them.

    `everything` is each piece's box, the pieces, and each one's group.
    """
    common, both = a.footprint.shared(b.footprint), a.core.joined(b.core)
    if a.core.shared(b.core).slices >= both.slices / 2 and common.bins < 0:
        gap, along = common._replace(low=common.high, high=common.low), 2
    elif a.core.shared(b.core).bins >= both.bins / 2 and common.slices < 0:
        gap, along = common._replace(begin=common.end, end=common.begin), 0
    else:
        return False
    boxes, pieces, homes = everything
    inside = (boxes[:, 0] < gap.end) & (boxes[:, 1] > gap.begin) & (boxes[:, 2] < gap.high) & (boxes[:, 3] > gap.low)
    fillers = [
        ((pieces[n].box[along], pieces[n].box[along + 1]), pieces[n])
        for n in np.flatnonzero(inside).tolist()
        if homes[n] is not a and homes[n] is not b
    ]
    reached, end = gap[along], gap[along + 1]
    for (first, last), _ in sorted(fillers, key=lambda filler: filler[0]):
        reached = max(reached, last) if first <= reached + _TOUCH else reached
    if not fillers or reached < end - _TOUCH:
        return False
    wave = np.linalg.eigh(mean_covariance(a.summary + b.summary, channels))[1][:, -1]
    least = _HIDDEN * min(level(a.summary, channels), level(b.summary, channels))
    return all(_holds(piece, wave, least) for _, piece in fillers)


def _holds(piece: Piece, wave: np.ndarray, least: float) -> bool:
    """Whether a wave is a piece's strongest, or has at least this power beside the strongest."""
    matrix = mean_covariance(piece.summary, len(wave))
    strongest = np.linalg.eigh(matrix)[1][:, -1]
    rest = wave - strongest * np.vdot(strongest, wave)
    share = np.vdot(rest, rest).real
    return bool(share < _HIDDEN or np.vdot(rest, matrix @ rest).real / share - 1 > least * share)


def _is_mixture(group: Group, groups: list[Group], channels: int) -> bool:
    """Whether the signals that reach a group add up to it. If so, they take over its cells."""
    box = group.footprint
    others = [
        other
        for other in groups
        if other.footprint.begin <= box.end + _TOUCH
        and box.begin <= other.footprint.end + _TOUCH
        and other is not group
        and other.reaches(group)
    ]
    if any(group.density < _SIDELOBE * other.density and _is_echo_of(group, other, channels) for other in others):
        return True
    thin = min(group.core.slices, group.core.bins) <= _THIN
    if len(others) < (1 if thin else 2):
        return False
    from scipy.optimize import nnls

    own = group.summary
    shapes = np.array([other.summary / other.summary[EXCESS] for other in others])
    # A crackle in one channel may have cut a thin piece out of a signal.
    crackles = np.eye(shapes.shape[1])[: -FIGURES : 2 * channels + 2][: channels * thin]
    atoms = np.vstack([shapes, crackles])
    shares = nnls(atoms[:, :-FIGURES].T, own[:-FIGURES] / own[EXCESS], maxiter=100 * len(atoms))[0]
    weights = shares[: len(others)]
    main, mixed = others[weights.argmax()], _is_mixed(own, channels)
    if weights.sum() + shares[len(others) :].max(initial=0) < 0.5:
        return False
    if not mixed and weights.max() > 0.5 and group.density > _SIDELOBE * main.density:
        return False
    # The mixture is known as well as its parts are.
    mixture = shares @ atoms * own[EXCESS]
    mixture[-FIGURES:] = own[-FIGURES:]
    doubt = sum(w**2 * 2 * channels / other.summary[EXCESS] for other, w in zip(others, weights, strict=True))
    tolerance = ALIKE if thin or mixed else _IDENTICAL
    if not same_direction(own, mixture, channels, tolerance + FOR_NOISE * doubt):
        return False
    for other, weight in zip(others, weights, strict=True):
        if weight * group.density > _SIDELOBE * other.density:
            other.shared.append(group.core)
        elif weight > _HIDDEN / 2 and not thin:
            other.spilt = True
    return True


def _is_echo_of(skirt: Group, signal: Group, channels: int) -> bool:
    """Whether it holds the signal's two paths, which add up in another way in each bin."""
    if not _is_mixed(signal.summary, channels) or skirt.core.bins > _LOBE_GAP * signal.core.bins:
        return False
    own = mean_covariance(skirt.summary, channels) - np.eye(channels)
    others = np.linalg.eigh(mean_covariance(signal.summary, channels))[1][:, :-2]
    outside = np.einsum("ik,ij,jk->", others.conj(), own, others).real
    return bool(channels > 2 and outside < ALIKE * own.trace().real + 3 * channels / np.sqrt(skirt.summary[NOISE]))


def _is_mixed(summary: np.ndarray, channels: int) -> bool:
    values = np.linalg.eigvalsh(mean_covariance(summary, channels)) - 1
    return bool(values[-2] > _HIDDEN / 2 * values[-1] + 2 * np.sqrt(channels**2 / summary[NOISE]))
