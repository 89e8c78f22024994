"""Estimates against the truth, kept as sums so that any number of trials takes the same memory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from doakit.array import Array, direction, wrap
from doakit.doa import Estimator, angle_errors
from doakit.study.intervals import Interval, positive_mean, share


@dataclass(frozen=True)
class Accuracy:
    """How well a method did over all its trials. Angles are in degrees.

    Attributes:
        failed: Trials in which a source was missed or was off by more than the tolerance.
        success: The share of the other trials.
        rmse: Over every trial, failed ones too. A missed source is charged the error of a blind guess.
        rmse_successful: Over the successful trials only, as papers often give it.
        resolution: Share of trials with each source found closer than half the way to its neighbour.
        count: Share of trials in which the method, when not told, counted the sources rightly.
    """

    trials: int
    failed: int
    success: Interval
    rmse: Interval
    rmse_successful: Interval
    resolution: Interval
    count: Interval


@dataclass(frozen=True)
class Tally:
    """Sums over trials. `error` sums each trial's mean square error, and `error_squared` the square of that."""

    trials: int = 0
    error: float = 0.0
    error_squared: float = 0.0
    successes: int = 0
    success_error: float = 0.0
    success_error_squared: float = 0.0
    resolvable: int = 0
    resolved: int = 0
    counted: int = 0
    counted_rightly: int = 0

    def __add__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, field.name) + getattr(other, field.name) for field in fields(self)))

    def accuracy(self) -> Accuracy:
        return Accuracy(
            trials=self.trials,
            failed=self.trials - self.successes,
            success=share(self.successes, self.trials),
            rmse=_root(positive_mean(self.error, self.error_squared, self.trials)),
            rmse_successful=_root(positive_mean(self.success_error, self.success_error_squared, self.successes)),
            resolution=share(self.resolved, self.resolvable),
            count=share(self.counted_rightly, self.counted),
        )


@dataclass(frozen=True)
class Tallies:
    """The tally of the azimuths, and that of the elevations, which is empty unless they were scored."""

    azimuth: Tally = Tally()
    elevation: Tally = Tally()

    def __add__(self, other: Self) -> Self:
        return type(self)(self.azimuth + other.azimuth, self.elevation + other.elevation)


def score(truth: np.ndarray, estimates: np.ndarray, search: tuple[float, float], tolerance: float) -> Tally:
    """Tally (trials, K) estimates, NaN where missed, against (K,) true azimuths."""
    errors = np.abs(angle_errors(truth, estimates))
    gaps = np.abs(wrap(truth[:, None] - truth)) + np.diag(np.full(len(truth), np.inf))
    return _tally(errors, truth, search, errors <= tolerance, errors < gaps.min(axis=1) / 2)


def _score_on_sphere(
    truth: np.ndarray, estimates: np.ndarray, ranges: Sequence[tuple[float, float]], tolerance: float
) -> Tallies:
    """Tally estimates of azimuth and elevation, (trials, 2, K or more), against the truth, (2, K).

    Pairing, success and resolution go by the angle between two directions, since near the zenith azimuth means little.
    """
    from scipy.optimize import linear_sum_assignment

    def apart(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.degrees(np.arccos(np.clip(direction(*one).T @ direction(*other), -1, 1)))

    errors, distances = np.empty((len(estimates), *truth.shape)), np.empty((len(estimates), truth.shape[1]))
    for trial, found in enumerate(estimates):
        rows, columns = linear_sum_assignment(np.nan_to_num((angles := apart(truth, found)) ** 2, nan=1e9))
        errors[trial], distances[trial] = np.abs(wrap(found[:, columns] - truth)), angles[rows, columns]
    gaps = apart(truth, truth) + np.diag(np.full(truth.shape[1], np.inf))
    near, parted = distances <= tolerance, distances < gaps.min(axis=1) / 2
    return Tallies(*(_tally(errors[:, way], truth[way], ranges[way], near, parted) for way in (0, 1)))


def _tally(
    errors: np.ndarray, truth: np.ndarray, search: tuple[float, float], near: np.ndarray, parted: np.ndarray
) -> Tally:
    """From each source's error, (trials, K), and whether it is within the tolerance and parted from its neighbours."""
    success, resolved = near.all(axis=1), parted.all(axis=1)
    blind_guess = np.mean(wrap(np.linspace(*search, 361)[:, None] - truth) ** 2, axis=0)
    squares = np.where(np.isnan(errors), blind_guess, errors**2).mean(axis=1)
    several = len(truth) > 1
    return Tally(
        trials=len(squares),
        error=float(squares.sum()),
        error_squared=float(np.sum(squares**2)),
        successes=int(success.sum()),
        success_error=float(squares[success].sum()),
        success_error_squared=float(np.sum(squares[success] ** 2)),
        resolvable=len(squares) if several else 0,
        resolved=int(resolved.sum()) if several else 0,
    )


def score_calls(
    estimator: Estimator,
    frames: Sequence[np.ndarray] | np.ndarray,
    truth: np.ndarray,
    tolerance: float,
    elevation: np.ndarray | None = None,
) -> Tallies:
    """Estimate each frame by a call of its own, and tally the results: in elevation too, if known and searched."""
    results = [estimator(frame) for frame in frames]
    estimates = np.full((len(results), 2, max(len(truth), *(len(each.azimuth) for each in results))), np.nan)
    for rows, result in zip(estimates, results, strict=True):
        rows[:, : len(result.azimuth)] = result.azimuth, result.elevation
    if elevation is None or estimator.elevation is None:
        return Tallies(score(truth, estimates[:, 0], estimator.search, tolerance))
    ranges = estimator.search, estimator.elevation
    return _score_on_sphere(np.array([truth, elevation]), estimates, ranges, tolerance)


def apparent_azimuth(array: Array, azimuth: np.ndarray, elevation: np.ndarray | float = 0.0) -> np.ndarray:
    """The right answer for an array. A line sees only the angle to its axis, so it is scored on that."""
    if array.broadside is None:
        return wrap(azimuth)
    sine = direction(array.broadside + 90.0) @ direction(azimuth, elevation)
    return wrap(array.broadside + np.degrees(np.arcsin(np.clip(sine, -1, 1))))


def _root(interval: Interval) -> Interval:
    return Interval(*map(math.sqrt, interval))
