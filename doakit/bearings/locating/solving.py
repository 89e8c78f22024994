"""From lines of bearing to a fix for each transmitter, with the reasons to doubt it."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from doakit.bearings.locating.fix import Fix
from doakit.bearings.locating.lines import Chart, Lines, places_of, turned
from doakit.bearings.locating.mixture import Mixture, Rays, Search, membership, refined
from doakit.bearings.locating.uncertainty import (
    CHI2_95,
    Places,
    Spread,
    at_infinity,
    misfit_at,
    spread_of,
    widened,
)
from doakit.errors import InputError
from doakit.notices import Notice

_UNSTATED_ERROR = 20.0  # degrees, as of bearings taken by hand, until there are enough of them to tell
_HORIZON = 1e5  # metres: the half-axis that stands for "any range"
_RANGE_SHOWN = 11.0  # χ² against an infinite range, which parallel bearings exceed once in a thousand times
_RIVAL = 4.0  # a place whose log-likelihood is within this of the best cannot be ruled out
_CHANCE = 10.0  # log-likelihood that uniform bearings stay under, and per bearing if they are few:
_CHANCE_EACH = 0.7
_UNCHECKED = 5  # fewer places than this do not measure their own error


def locate(
    latitude: ArrayLike,
    longitude: ArrayLike,
    bearing: ArrayLike,
    std: ArrayLike | None = None,
    *,
    aliases: ArrayLike | None = None,
    station: ArrayLike | None = None,
    station_error: float = 0.0,
) -> Fix:
    """The position of a transmitter, from bearings taken on the move or at several stations.

    False bearings are set aside, and errors that persist widen the ellipse. If the bearings show several
    transmitters, the fix is that with the most bearings, and the rest are in its `others`.

    Args:
        latitude, longitude: Where each bearing was taken, in degrees on WGS 84.
        bearing: Degrees clockwise from true north. Rows with NaN are left out.
        std: The whole error of a bearing in degrees, one for all or one for each. By default it is estimated.
        aliases: For each bearing, the others that it may be, such as a line array's mirror image.
        station: A name for each bearing's station. The bearings of one station may share an error of heading.
        station_error: The size in degrees to expect of that error. One route alone seldom shows it.
    """
    lines = Lines.checked(latitude, longitude, bearing, std, aliases, station, geographic=True)
    first, *others = fixes_from(replace(lines, station_error=station_error))
    if not others:
        return first
    text = f"The bearings show {len(others) + 1} transmitters. This one has the most; the rest are in `others`."
    return replace(first, others=tuple(others), warnings=(*first.warnings, Notice("more-sources", text)))


def fixes_from(given: Lines) -> list[Fix]:
    """One for each transmitter, those with the most bearings first."""
    if not 0 <= given.station_error <= 90:
        raise InputError(f"A station's error is from 0° to 90°; got {given.station_error}.")
    lines = given.distinct()
    chart = lines.chart()
    points, angles = lines.on(chart)
    variance = np.radians(np.minimum(np.nan_to_num(lines.std, nan=_UNSTATED_ERROR), 90)) ** 2
    variance += np.radians(lines.station_error) ** 2
    rays = Rays.of(points, angles, variance, places_of(points, lines.station), np.radians(lines.station_error))
    search = Search(rays)
    singles = search.singles()
    found = search.all(singles.best())
    fixes = []
    for which in np.argsort(-found.shares[0]):
        fix = _fix(lines, rays, chart, found, int(which))
        doubts = _by_chance(search.rays, found) or _rivals(fix, chart, search.rays, singles, found, int(which))
        fixes.append(replace(fix, warnings=(*doubts, *fix.warnings)))
    return fixes


def _fix(lines: Lines, rays: Rays, chart: Chart, found: Mixture, which: int) -> Fix:
    """Fit again with all bearings, on charts that have the transmitter at their origin and so do not distort."""

    def centred(on: complex) -> None:
        nonlocal chart, rays, found
        positions = found.positions.copy()
        positions[0, which] = on
        where, chart = chart.coordinates(positions[0]), chart.moved_to(on)
        points, angles = lines.on(chart)
        rays, found = (
            replace(rays, points=points, angles=angles),
            found._replace(positions=chart.points(*where)[0][None]),
        )

    for _ in range(5):
        centred(found.positions[0, which])
        found = refined(rays, found, 8)
        if abs(found.positions[0, which]) < 0.01 * np.abs(rays.points).mean():
            break
    position, stated, scale = found.positions[0, which], bool(np.isfinite(lines.std).any()), float(found.scale[0])
    chart, rays = chart.moved_to(position), replace(rays, points=rays.points - position)
    members = membership(rays, found._replace(positions=found.positions - position))
    places = Places.of(rays, lines.station, members, which, scale)
    spread = spread_of(places, scale, stated, rays.reach, np.radians(lines.station_error))
    bearing, evidence = at_infinity(places, spread)

    warnings = []
    if evidence < CHI2_95:
        step, covariance = _somewhere_along(places, spread, bearing, rays.extent)
        bearing -= chart.points(*chart.coordinates(places.points.mean()))[1][0]
        text = (
            f"The bearings are too nearly parallel to give a range. The transmitter lies towards "
            f"{np.degrees(bearing) % 360:.0f}°, at any distance. Take bearings from further to one side."
        )
        warnings.append(Notice("no-range", text))
    else:
        distance = float(np.median(np.abs(places.points)))
        step, covariance = spread.step * (abs(spread.step) < distance / 2), widened(places, spread)
        if evidence < _RANGE_SHOWN or CHI2_95 * np.linalg.eigvalsh(covariance)[1] > (distance / 2) ** 2:
            text = "The bearings fix the range poorly. Take more, from where they cross these at a wide angle."
            warnings.append(Notice("poor-geometry", text))
        if len(places.points) < _UNCHECKED and not stated:
            text = f"Bearings from {len(places.points)} places cannot show their own error, so it is assumed. Give std."
            warnings.append(Notice("few-bearings", text))

    turn = chart.points(*chart.coordinates(step))[1][0]
    to_east_north = np.array([[-np.sin(turn), np.cos(turn)], [np.cos(turn), np.sin(turn)]])
    probability = members.probability[0, which]
    used, alias = probability.sum(axis=1) > 0.5, probability.argmax(axis=1)[:, None]
    misses = np.take_along_axis(members.residual[0, which], alias, 1)[used]
    return Fix(
        covariance=to_east_north @ covariance @ to_east_north.T,
        warnings=tuple(warnings),
        used=int(used.sum()),
        total=len(lines),
        scatter=float(np.degrees(np.sqrt(np.sum(misses**2) / max(len(misses), 1)))),
        chart=chart.moved_to(step),
        lines=replace(lines, bearings=np.take_along_axis(lines.bearings, alias, 1)).subset(used),
    )


def _somewhere_along(places: Places, spread: Spread, bearing: float, extent: float) -> tuple[complex, np.ndarray]:
    """A point that fits the bearings and is not needlessly far, and a covariance that reaches the horizon."""
    middle, along = places.points.mean(), np.exp(1j * bearing)
    ranges = np.geomspace(extent, max(abs(middle), extent), 40)
    misfits = misfit_at(places, spread, np.r_[middle + along * ranges, 0])
    fitting = np.flatnonzero(misfits[:-1] < misfits[-1] + CHI2_95 / 2)
    point = middle + along * ranges[fitting[0]] if len(fitting) and abs(middle) > extent else 0j
    length = max(_HORIZON, 10 * abs(point - middle)) ** 2 / CHI2_95
    axes = np.array([[along.real, -along.imag], [along.imag, along.real]])
    return point, axes @ np.diag([length, length * min(1 / spread.precision.sum(), 1)]) @ axes.T


def _by_chance(rays: Rays, found: Mixture) -> list[Notice]:
    evidence = np.log(membership(rays, found).likelihood[0]) @ rays.weight
    if evidence > min(_CHANCE, _CHANCE_EACH * rays.weight.sum()):
        return []
    text = "The bearings agree no better than random ones do, so this fix may be chance. Check headings and positions."
    return [Notice("poor-fit", text)]


def _rivals(fix: Fix, chart: Chart, rays: Rays, singles: Mixture, found: Mixture, which: int) -> list[Notice]:
    """A warning if the transmitter could as well be somewhere outside its ellipse."""
    if not fix.has_range:
        return []
    if found.positions.shape[1] > 1:
        if rays.place.max() == 1:
            text = "Two stations cannot tell which of their bearings belong together. Add a third."
            return [Notice("ambiguous", text)]
        others = np.delete(membership(rays, found).probability[0], which, axis=0).sum(axis=(0, 2))
        singles = Search(replace(rays, weight=rays.weight * np.maximum(1 - others, 1e-9))).singles()
    best, sight = singles.score.argmax(), np.angle(singles.positions - rays.points)
    other_peak = np.mean(turned(sight - sight[best]) ** 2 / rays.variance, axis=1) > singles.scale[best]
    close = singles.chosen(np.flatnonzero(other_peak & (singles.score > singles.score[best] - _RIVAL)))
    if not len(close.score):
        return []
    y, x = chart.coordinates(close.positions[np.argsort(-close.score), 0])
    offsets = fix.chart.points(y, x)[0]
    east_north = np.array([offsets.imag, offsets.real])
    outside = (east_north * np.linalg.solve(fix.covariance, east_north)).sum(axis=0) > 4 * CHI2_95
    if not outside.any():
        return []
    rival = int(outside.argmax())
    where = replace(fix, chart=Chart(y[rival], x[rival], chart.geographic)).cells()["position"]
    remedy = "Turn the array, or change course." if rays.angles.shape[1] > 1 else "Take bearings from another place."
    return [Notice("ambiguous", f"The bearings fit a transmitter at {where} about as well. {remedy}")]
