"""A response from the vectors that an array received from known directions.

What is interpolated is each vector over the plane wave on the elements. That ratio changes slowly with direction,
and where nothing was measured it falls back on the nominal array.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from doakit.antennas.geometry import fitted_positions
from doakit.antennas.harmonics import Series, degrees_of, harmonics
from doakit.antennas.smoothing import HIGHEST, Smoother, aligned, misfit
from doakit.coverage import CUT, WIDEST_STEP, Coverage
from doakit.errors import InputError
from doakit.response import Response, direction, plane_wave

_FEWEST = {True: 3, False: 7}  # azimuths, with a nominal array and without: more than each channel's unknowns
_CELL = {False: 0.5, True: 2.5}  # degrees within which directions are averaged, in azimuth and on the sphere
_WRONG = 0.3  # misfit from which a vector may be of another direction or source
_STANDS_OUT = 5.0  # times the median misfit; Gaussian errors never get there
_DOUBTFUL = 0.05  # error from which the nominal positions may be wrong, so that fitted ones are tried
_USELESS = 0.7  # error at which a prediction holds about half of a vector's power
_LEAST_LEVEL = 0.1  # of the nominal array's best direction, so that vectors from its nulls still count
_SMALLEST = 0.05  # wavelengths across; antennas within it tell directions by their patterns alone


@dataclass(frozen=True)
class _Sweep:
    """K directions in degrees, and a column of mean square 1 for each."""

    azimuth: np.ndarray
    elevation: np.ndarray
    values: np.ndarray

    def __getitem__(self, columns: np.ndarray) -> Self:
        return type(self)(self.azimuth[columns], self.elevation[columns], self.values[:, columns])


class _Fitted(NamedTuple):
    coefficients: np.ndarray
    error: float
    coverage: Coverage


def measured_response(
    azimuth: ArrayLike,
    elevation: ArrayLike,
    values: ArrayLike,
    frequency: ArrayLike | None,
    like: tuple[np.ndarray, Response] | None,
) -> tuple[np.ndarray, Response]:
    """The positions and the response for `Array.measured`. `like` is those two of the nominal array."""
    whole, tunings = _usable(azimuth, elevation, values, frequency)
    sweeps = {float(tuning) or None: whole[tunings == tuning] for tuning in np.unique(tunings)}
    spherical = bool(np.ptp(whole.elevation) >= CUT)
    for sweep in sweeps.values():
        if (count := _cells(sweep, spherical=False).max() + 1) < _FEWEST[like is not None]:
            raise InputError(
                f"A measured response needs {_FEWEST[True]} different azimuths or more at each frequency, or "
                f"{_FEWEST[False]} without the nominal array; got {count}. One every 15° suits most arrays."
            )
    first = next(iter(sweeps))
    candidates = []
    if like is not None:
        candidates.append(_response(sweeps, spherical, *_checked_like(*like, len(whole.values), list(sweeps))))
    if like is None or ((candidates[0].error or 0) > _DOUBTFUL and count >= _FEWEST[False]):
        sweep = sweeps[first]
        positions = fitted_positions(direction(sweep.azimuth, sweep.elevation), sweep.values, spherical)
        known = first or (like[1].frequency if like else None)
        candidates.append(_response(sweeps, spherical, positions, Response(positions, known)))
    # Fitted positions have seen the left-out directions, so they must win clearly.
    response = min(candidates, key=lambda found: (found.error or 0) * (1 if found is candidates[0] else 2))
    if (response.error or 0) > _USELESS:
        raise InputError(
            f"The values do not follow the directions: left-out ones are missed by {response.error:.0%}. "
            "Check that each belongs to its angle, in degrees, or measure in finer steps."
        )
    return _for_searching(response.positions), response


def _usable(
    azimuth: ArrayLike, elevation: ArrayLike, values: ArrayLike, frequency: ArrayLike | None
) -> tuple[_Sweep, np.ndarray]:
    """The columns that hold neither NaN nor only zeros, and the frequency of each, or 0."""
    try:
        table = np.array(values, complex)
        az, el, tunings = (
            np.array(0.0 if given is None else given, float) for given in (azimuth, elevation, frequency)
        )
    except (TypeError, ValueError):
        raise InputError("The angles, the values and the frequency in Hz must be numbers.") from None
    if az.ndim != 1 or table.ndim not in (2, 3) or table.shape[-1] != len(az) or table.shape[-2] < 2:
        raise InputError(
            f"Give a list of azimuths, and values of shape (channels, {az.size}) with a column for each, "
            f"from 2 channels or more; got {table.shape}."
        )
    if el.shape not in ((), az.shape) or (np.abs(el) > 90).any():
        raise InputError(f"Give one elevation, or one for each of the {len(az)} azimuths, within ±90°.")
    fitting = (table.shape[:1],) if table.ndim == 3 else ((), (1,), az.shape)
    if tunings.shape not in fitting or (frequency is not None and not np.all((tunings > 0) & (tunings < np.inf))):
        raise InputError("Give the frequency in Hz: one, one for each azimuth, or one for each matrix of values.")
    if table.ndim == 3:
        table, tunings = np.hstack(list(table)), tunings[:, None]
    az, el, tunings = (column.ravel() for column in np.broadcast_arrays(az, el, tunings))
    usable = np.isfinite(table).all(axis=0) & table.any(axis=0) & np.isfinite(az + el)
    if not usable.any():
        raise InputError("Every direction holds NaN or only zeros. Leave out any channel that is dead.")
    if not (alive := table[:, usable].any(axis=1)).all():
        raise InputError(f"Channel {alive.argmin()} is zero in every direction. Check its cable, or leave it out.")
    return _Sweep(az[usable], el[usable], _normalised(table[:, usable])), tunings[usable]


def _checked_like(
    positions: np.ndarray, nominal: Response, channels: int, frequencies: list[float | None]
) -> tuple[np.ndarray, Response]:
    if len(positions) != channels:
        raise InputError(f"The values have {channels} channels and the nominal array {len(positions)} elements.")
    if nominal.frequency is None and len(frequencies) > 1:
        raise InputError("For several frequencies the nominal array needs one too. Give it in metres or the like.")
    nominal = replace(nominal, coverage=None)
    if frequencies[0] is None:
        return positions, nominal
    return positions * frequencies[0] / (nominal.frequency or frequencies[0]), nominal.at_frequency(frequencies[0])


def _response(
    sweeps: dict[float | None, _Sweep], spherical: bool, positions: np.ndarray, nominal: Response
) -> Response:
    """`positions` and `nominal` hold at the first frequency."""
    fits: list[_Fitted] = []
    lower = None
    for frequency, sweep in sweeps.items():
        there = nominal.at_frequency(frequency) if frequency else nominal
        places = positions * (frequency / nominal.frequency if frequency and nominal.frequency else 1)
        neighbour = fits[-1].coefficients if lower and frequency and frequency <= WIDEST_STEP * lower else None
        prior = _nominal_series(there, places, spherical, float(sweep.elevation.mean()))
        waves = plane_wave(places, direction(sweep.azimuth, sweep.elevation))
        fits.append(_without_outliers(replace(sweep, values=sweep.values / waves), spherical, prior, neighbour))
        lower = frequency
    azimuth, elevation = fits[0].coverage.azimuth, fits[0].coverage.elevation
    shared = np.all([fit.coverage.covers(azimuth, elevation, None) for fit in fits], axis=0)
    if shared.sum() < 2:
        raise InputError("The frequencies were measured in different directions. Sweep the same ones at each.")
    frequencies = tuple(filter(None, (frequency or nominal.frequency for frequency in sweeps)))
    terms = max(fit.coefficients.shape[1] for fit in fits)
    series = Series(np.array([_padded(fit.coefficients, terms) for fit in fits]).round(8), spherical, frequencies)
    coverage = Coverage(azimuth[shared].round(3), elevation[shared].round(3), frequencies)
    return Response(positions, nominal.frequency, series, None, max(fit.error for fit in fits), coverage)


def _nominal_series(nominal: Response, positions: np.ndarray, spherical: bool, elevation: float) -> np.ndarray:
    """The nominal gains as coefficients, (M, terms), by a quadrature that is exact for the highest order."""
    if nominal.ideal:
        return np.ones((len(positions), 1), complex)
    order = HIGHEST[spherical]
    sines, weights = np.polynomial.legendre.leggauss(order + 1 if spherical else 1)
    rings = np.degrees(np.arcsin(sines)) if spherical else [elevation]
    az, el = (grid.ravel() for grid in np.meshgrid(np.linspace(0, 360, 4 * order, endpoint=False), rings))
    gains = nominal.steering(az, el) / plane_wave(positions, direction(az, el))
    basis = harmonics(az, el, len(degrees_of(order, spherical)), spherical)
    series = (gains * weights.repeat(4 * order) / (8 * order)) @ basis.T
    return series[:, : np.flatnonzero(np.abs(series).max(axis=0) > 1e-5 * np.abs(series).max())[-1] + 1]


def _without_outliers(sweep: _Sweep, spherical: bool, prior: np.ndarray, neighbour: np.ndarray | None) -> _Fitted:
    """The fit to ratios, repeated without those that the other directions plainly contradict."""
    for _ in range(4):
        cells = _cells(sweep, spherical)
        merged = _merged(sweep, cells)
        at = merged.azimuth, merged.elevation
        nominal = Series(prior[None], spherical)(*at, None)
        level = np.sqrt(np.mean(np.abs(nominal) ** 2, axis=0))
        vectors = merged.values * np.hypot(level, _LEAST_LEVEL * level.max()) / np.hypot(1, _LEAST_LEVEL)
        if neighbour is None:
            starts = [_like(vectors, nominal)] + ([] if spherical else [_chained(vectors, merged.azimuth)])
        else:
            starts = [_like(vectors, Series(neighbour[None], spherical)(*at, None))]
        fit = Smoother(*at, spherical)(starts, nominal)
        errors = misfit(sweep.values, fit.left_out[:, cells])
        surprise = errors * np.sqrt(fit.support[cells])
        # An outlier spoils its neighbours' predictions too, so the worst go first.
        wrong = (errors > _WRONG) & (surprise > max(_STANDS_OUT * np.median(surprise), 0.7 * surprise.max()))
        if not wrong.any():
            break
        sweep = sweep[~wrong]
    terms = max(prior.shape[1], fit.coefficients.shape[1])
    coefficients = _padded(fit.scale[:, None] * prior, terms) + _padded(fit.coefficients, terms)
    return _Fitted(coefficients, fit.error, Coverage(*at))


def _cells(sweep: _Sweep, spherical: bool) -> np.ndarray:
    """A number for each column, from 0, that columns of about one direction share."""
    side = _CELL[spherical]
    ring = np.round(sweep.elevation / side) * spherical
    count = np.maximum(np.round(360 / side * np.cos(np.radians(ring * side))), 1)
    return np.unique(ring * 360 / side + np.round(sweep.azimuth / 360 * count) % count, return_inverse=True)[1]


def _merged(sweep: _Sweep, cells: np.ndarray) -> _Sweep:
    """The mean of each cell. Were repeats kept apart, leaving one out would test nothing."""
    first = sweep[np.unique(cells, return_index=True)[1]]
    sums = np.zeros_like(first.values)
    np.add.at(sums.T, cells, aligned(sweep.values, first.values[:, cells]).T)
    turns = (sweep.azimuth - first.azimuth[cells] + 180) % 360 - 180
    turn, elevation = (np.bincount(cells, angle) / np.bincount(cells) for angle in (turns, sweep.elevation))
    return _Sweep(first.azimuth + turn, elevation, _normalised(sums))


def _like(vectors: np.ndarray, models: np.ndarray) -> np.ndarray:
    """The columns turned to their models, each channel being allowed a phase of its own."""
    products = vectors * models.conj()
    own = np.linalg.eigh(products @ products.conj().T)[1][:, -1:]
    return aligned(vectors, models * np.exp(1j * np.angle(own * own.sum().conj())))


def _chained(vectors: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    """Each column turned to its neighbour, for antennas that resemble no model. The circle is closed evenly."""
    order = np.argsort(azimuth % 360)
    ring = vectors[:, order]
    steps = np.angle(np.sum(np.roll(ring, -1, axis=1) * ring.conj(), axis=0))
    gaps = np.diff(azimuth[order] % 360, append=azimuth[order[0]] % 360 + 360)
    steps -= np.angle(np.exp(1j * steps.sum())) * gaps**2 / np.sum(gaps**2)
    return (ring * np.exp(-1j * (np.cumsum(steps) - steps)))[:, np.argsort(order)]


def _for_searching(positions: np.ndarray) -> np.ndarray:
    """Search grids are as fine as the aperture asks, so antennas in one place are given that of a small circle."""
    if np.ptp(positions[:, :2], axis=0).max() > _SMALLEST:
        return positions
    return 0.25 * direction(np.arange(len(positions)) * 360 / max(len(positions), 3)).T


def _normalised(columns: np.ndarray) -> np.ndarray:
    columns = columns / np.abs(columns).max(axis=0)
    return columns / np.sqrt(np.mean(np.abs(columns) ** 2, axis=0))


def _padded(coefficients: np.ndarray, terms: int) -> np.ndarray:
    return np.pad(coefficients, ((0, 0), (0, terms - coefficients.shape[1])))
