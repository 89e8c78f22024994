"""An array's response, from frames that each hold one source at a known direction."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np

from doakit.array import Array
from doakit.errors import InputError
from doakit.files.recording import as_frame
from doakit.frame import Frame
from doakit.notices import Notice, kind_of

Sighting = tuple[Frame, float] | tuple[Frame, float, float]  # with the azimuth, and perhaps the elevation

_CLEAR = 10.0  # the largest eigenvalue over the next, which is noise or a second source
_ROUNDS = 40


def measure_array(
    sightings: Iterable[Sighting], like: Array | None = None, *, notify: Callable[[str], None] | None = None
) -> Array:
    """`Array.measured` from samples, of which only one frame is in memory at a time.

    Args:
        sightings: (frame, azimuth) or (frame, azimuth, elevation), in degrees, in any order and at any frequencies.
            Frames of one direction are pooled.
        like: The nominal array. By default that of the frames, if they have one.
        notify: Is told what was left out, and why. By default it is logged.
    """
    pooled: dict[tuple[float, float, float | None], np.ndarray] = {}
    skipped, channels = Counter[str](), None
    for sighting in sightings:
        frame, azimuth, elevation = _checked(sighting, channels)
        like, channels = frame.array if like is None else like, frame.channels
        if "clipped" in map(kind_of, frame.warnings):
            skipped["frames that are clipped"] += 1
        elif not (np.isfinite(frame.samples).all() and np.isfinite(azimuth + elevation)):
            skipped["frames with NaN in their samples or direction"] += 1
        else:
            samples, key = frame.samples.astype(complex), (azimuth % 360, elevation, frame.frequency)
            pooled[key] = pooled.get(key, 0) + samples @ samples.conj().T
    vectors = {key: vector for key, covariance in pooled.items() if (vector := _source_vector(covariance)) is not None}
    skipped["directions without one clear signal"] = len(pooled) - len(vectors)
    reasons = "; ".join(f"{reason}: {count}" for reason, count in skipped.items() if count)
    if not vectors:
        raise InputError(
            f"Nothing of the sweep can be used ({reasons or 'it has no frames'}). Check the source's level, choose "
            "it with --offset and --bandwidth, and undo any delays between the channels with --calibration."
        )
    notify = notify or logging.getLogger("doakit").warning
    if reasons:
        notify(Notice("ignored", f"Left out {reasons}."))
    azimuths, elevations, frequencies = zip(*vectors, strict=True)
    if None in frequencies and any(frequencies):
        raise InputError("Some frames of the sweep state their frequency and some do not. Give --frequency.")
    values = np.column_stack(list(vectors.values()))
    return Array.measured(azimuths, values, like, frequencies if any(frequencies) else None, elevation=elevations)


def _checked(sighting: Sighting, channels: int | None) -> tuple[Frame, float, float]:
    try:
        given, *angles = sighting
        azimuth, elevation = map(float, angles if len(angles) > 1 else [*angles, 0.0])
    except (TypeError, ValueError):
        raise InputError(
            "Give each frame with its direction: (frame, azimuth) or (frame, azimuth, elevation)."
        ) from None
    frame = as_frame(given)
    if not np.iscomplexobj(frame.samples):
        raise InputError("A response holds phases, so it needs I/Q samples, and these are real.")
    if channels not in (None, frame.channels):
        raise InputError(f"The samples at {azimuth:g}° have {frame.channels} channels, and those before {channels}.")
    return frame, azimuth, elevation


def _source_vector(covariance: np.ndarray) -> np.ndarray | None:
    """v, so that v vᴴ fits the covariance off its diagonal, where the channels' unequal noise does not reach."""
    values, vectors = np.linalg.eigh(covariance)
    if values[-1] <= _CLEAR * max(values[-2], 0):
        return None
    vector = vectors[:, -1] * np.sqrt(values[-1] - values[:-1].mean())
    between = covariance - np.diag(covariance.diagonal())
    for _ in range(_ROUNDS):
        vector = (between @ vector + np.abs(vector) ** 2 * vector) / np.vdot(vector, vector).real / 2 + vector / 2
    return vector
