"""Measuring a calibration, from a feed common to all channels or from sources at known angles."""

from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime

import numpy as np
from numpy.typing import ArrayLike

from doakit.errors import InputError
from doakit.files.provenance import Provenance
from doakit.frame import Frame
from doakit.notices import kind_of
from doakit.response import direction
from doakit.signals.calibration import Calibration, RadioSettings
from doakit.signals.delays import FractionalAdvance, align, measure_delays, split, undelayed

_LEAST_SAMPLES = 64
_LONGEST_STRETCH = 2**18  # samples that are correlated in one piece
_LEAST_SNR = 2.0  # of the feed on each channel, over everything else
_BETTER = 0.97  # of the unexplained power, beyond what chance takes off it
_MOST_PHASE_DRIFT = 10.0  # degrees between the two halves of the measurement


def measure_calibration(
    source: Iterable[Frame],
    done: Provenance,
    settings: Callable[[], RadioSettings],
    azimuth: ArrayLike | None,
    elevation: ArrayLike,
    samples: int,
) -> Calibration:
    """Measure each channel's gain, phase and delay against the first.

    With channel responses g and steering vectors aₖ, every diag(aₖ) g lies in the signal subspace. So g is the
    eigenvector of least eigenvalue of Σₖ diag(aₖ)ᴴ Eₙ Eₙᴴ diag(aₖ). A common feed is one source with a = 1.
    `settings` is asked once the samples are in, since a radio tells them only when it is open.
    """
    frames = _take(source, samples)
    stretches = _stretches(frames)
    first = frames[0]
    directions = _directions(first, azimuth, elevation)
    steering = (
        np.ones((first.channels, 1)) if directions is None or not first.array else first.array.steering(*directions)
    )
    delay = measure_delays(stretches, _path_lags(first, directions))
    if steering.shape[1] > 1 and delay.any():
        delay = _needed(max(stretches, key=np.size), delay, steering.shape[1])
    snapshots = np.concatenate([undelayed(stretch, delay) for stretch in stretches], axis=1).astype(complex)
    channels = list(done.channels or range(len(snapshots)))

    response = _response(snapshots, steering, channels)
    early, late = (_response(half, steering, channels) for half in np.array_split(snapshots, 2, axis=1))
    drift = np.abs(np.angle(late / early, deg=True))
    if drift.max() > _MOST_PHASE_DRIFT:
        raise InputError(
            f"The phase of channel {channels[drift.argmax()]} moved by {drift.max():.0f}° during the measurement. "
            "Keep the source still, and check that the channels share a clock and an oscillator."
        )
    response *= np.divide(done.polarity, done.polarity[0]) if done.polarity else 1  # as the radio gives them
    return Calibration(
        channels=channels,
        gain=(20 * np.log10(np.abs(response))).round(3).tolist(),
        phase=np.angle(response.conj() if done.conjugated else response, deg=True).round(3).tolist(),
        delay=[lag if lag % 1 else int(lag) for lag in delay.tolist()],
        on_air=directions is not None,
        settings=settings().with_tuning_of(first),
        created=datetime.now(UTC).isoformat(timespec="seconds"),
    )


def _take(frames: Iterable[Frame], samples: int) -> list[Frame]:
    taken: list[Frame] = []
    count = 0
    for frame in frames:
        if clipped := [warning for warning in frame.warnings if kind_of(warning) == "clipped"]:
            raise InputError(f"Cannot calibrate. {clipped[0]}")
        if taken and (frame.frequency, frame.sample_rate) != (taken[0].frequency, taken[0].sample_rate):
            raise InputError("The radio was retuned during the measurement. Calibrate at one setting.")
        taken.append(frame)
        count += frame.length
        if count >= samples:
            break
    if count < _LEAST_SAMPLES:
        raise InputError(f"A calibration needs at least {_LEAST_SAMPLES} samples; got {count}. Give more.")
    if not all(np.isfinite(frame.samples).all() for frame in taken):
        raise InputError("The samples hold NaN or infinity. Calibrate on a clean stretch.")
    return taken


def _stretches(frames: Sequence[Frame]) -> list[np.ndarray]:
    """The frames joined where no samples are missing between them."""
    runs: list[list[Frame]] = []
    for frame in frames:
        follows = runs and frame.start == runs[-1][-1].start + runs[-1][-1].length
        if follows and frame.start - runs[-1][0].start < _LONGEST_STRETCH:
            runs[-1].append(frame)
        else:
            runs.append([frame])
    return [np.concatenate([frame.samples for frame in run], axis=1) for run in runs]


def _directions(frame: Frame, azimuth: ArrayLike | None, elevation: ArrayLike) -> np.ndarray | None:
    """The sources' azimuths and elevations, (2, K). None for a common feed."""
    heights = np.atleast_1d(np.asarray(elevation, dtype=float))
    if azimuth is None:
        if heights.any():
            raise InputError("An elevation is that of a source on the air. Give its azimuth too.")
        return None
    angles = np.atleast_1d(np.asarray(azimuth, dtype=float))
    if frame.array is None:
        raise InputError("A source at a known angle needs the geometry. Give --array.")
    if not np.isfinite(angles).all() or not 1 <= len(angles) < frame.channels:
        raise InputError(f"Give from 1 to {frame.channels - 1} azimuths in degrees; got {angles.tolist()}.")
    if heights.shape not in ((1,), angles.shape) or not (np.abs(heights) <= 90).all():
        raise InputError(f"Give one elevation, or one for each azimuth, within ±90°; got {heights.tolist()}.")
    directions = np.array(np.broadcast_arrays(angles, heights))
    if not frame.array.response.covers(*directions).all():
        raise InputError(f"The array was measured at {frame.array.response.coverage}. Put the source there.")
    return directions


def _path_lags(frame: Frame, directions: np.ndarray | None) -> np.ndarray:
    """Samples by which a lone source's wave reaches each element late, which is no fault of its channel."""
    if directions is None or directions.shape[1] > 1 or not (frame.array and frame.frequency and frame.sample_rate):
        return np.zeros(frame.channels)
    return -frame.array.positions @ direction(*directions[:, 0]) * frame.sample_rate / frame.frequency


def _needed(samples: np.ndarray, delays: np.ndarray, sources: int) -> np.ndarray:
    """None of the delays, their whole samples, or all: the least that lets so many sources explain the samples.

    Sources on different frequencies tilt the phases as a delay would, but undoing only a true one improves the fit.
    """
    choices, unexplained = [np.zeros_like(delays), delays.round(), delays], []
    for whole, fractions in map(split, choices):
        snapshots = FractionalAdvance(fractions)(align(samples, whole)).astype(complex)  # the same low-pass for all
        values = np.linalg.eigvalsh(snapshots @ snapshots.conj().T)
        unexplained.append(abs(values[:-sources].sum()) / values.sum())
    return choices[np.argmax(_BETTER * np.array(unexplained) <= min(unexplained))]


def _response(snapshots: np.ndarray, steering: np.ndarray, channels: Sequence[int]) -> np.ndarray:
    """Each channel's complex gain relative to the first."""
    covariance = snapshots @ snapshots.conj().T
    level = np.sqrt(covariance.diagonal().real)
    if not level.all():
        raise InputError(f"Channel {channels[level.argmin()]} is all zero. Check its cable and gain.")
    # Equal levels make the noise about equal too, since a channel's gain acts on both.
    values, vectors = np.linalg.eigh(covariance / np.outer(level, level))
    count = steering.shape[1]
    rest, noise = max(values[-count - 1], 0.0), vectors[:, :-count]
    share = np.abs(vectors[:, -count:]) ** 2 @ (values[-count:] - values[:-count].mean())
    if share.min() < 0.25 * share.max() and share.max() > 0.3:
        raise InputError(
            f"Channel {channels[share.argmin()]} does not hear what the others hear. Check its cable and gain."
        )
    if values[-count] - rest < _LEAST_SNR * len(values) * rest / count**2:
        raise InputError(
            f"The channels do not show {'one clear signal' if count == 1 else f'{count} clear, independent signals'}: "
            "there is too little over the noise, or another source is on the air. Raise the feed's level, "
            "or give --azimuth once for each source."
        )
    misfit = (noise @ noise.conj().T) * (steering.conj() @ steering.T)
    fits, candidates = np.linalg.eigh(misfit)
    if fits[1] < max(10 * fits[0], 1e-3):
        raise InputError("The signals do not settle the calibration at those azimuths. Check them, or use one source.")
    response = candidates[:, 0] * level
    return response / response[0]
