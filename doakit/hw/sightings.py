"""The frames of a sweep, each with the direction that its source had."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager

import numpy as np

from doakit.array import Array
from doakit.errors import InputError
from doakit.files.direction_tables import Directions, read_responses
from doakit.files.provenance import Provenance
from doakit.files.recording import Recording
from doakit.frame import Frame
from doakit.hw.rig import Rig
from doakit.hw.source import Source
from doakit.signals.band import filtered
from doakit.signals.calibration import RadioSettings
from doakit.signals.wiring import Wiring

Opener = Callable[[Rig], AbstractContextManager[Source]]
Sightings = Iterator[tuple[Frame, float, float]]

_NEAREST_BEACON = 100.0  # metres, at which the 3 m of GPS are under 2°
_POOLED = 0.5  # degrees
_WIDEST_TURN = 1.0  # degrees that a logged source may move in one frame
_SHORT, _LONG = 256, 2**16  # samples of a frame whose length is ours to choose


def one_by_one(rig: Rig, directions: Directions, samples: int, opened: Opener, ask: Callable[[str], None]) -> Sightings:
    """A recording for each direction, or else a radio that is read whenever `ask` has had the source put in place."""
    for number, (azimuth, elevation) in enumerate(_each(directions)):
        if directions.files:
            rig = rig.changed(address=directions.files[number], files=[])
        else:
            ask(f"Put the source at azimuth {azimuth:g}°" + f", elevation {elevation:g}°" * bool(elevation))
        # Opening anew leaves no samples from the direction before.
        with opened(rig) as source:
            counts: dict[float | None, int] = {}
            for frame in source.blocks() if source.recording and rig.frame is None else source:
                if (count := counts.get(frame.frequency, 0)) < samples:
                    yield from ((one, azimuth, elevation) for one in filtered([frame], rig.chosen))
                counts[frame.frequency] = count + frame.length
                if source.recording is None and counts[frame.frequency] >= samples:
                    break


def in_one_recording(rig: Rig, directions: Directions, opened: Opener) -> Sightings:
    """By the log's times if it has any, and else in turn."""
    cut = _in_turn if directions.time is None else _by_time
    with opened(rig) as source:
        assert source.recording is not None
        for frame, azimuth, elevation in cut(source, source.recording, directions):
            yield from ((one, azimuth, elevation) for one in filtered([frame], rig.chosen))


def _in_turn(source: Source, recording: Recording, directions: Directions) -> Sightings:
    """A direction for each capture, or for each of as many equal parts."""
    count = len(directions.azimuth)
    frames: Iterable[Frame] = source
    starts = np.array([stretch.start for stretch in recording.stretches]) - recording.stretches[0].start
    if len(starts) == count and (np.diff(starts) > 0).all():
        frames = source if source.rig.frame else source.blocks()
    elif len(starts) == 1 and recording.length % count == 0:
        part = recording.length // count
        starts = np.arange(count) * part
        source.tune(frame=source.rig.frame or min(part if part < 4 * _SHORT else part // 4, _LONG))
    else:
        raise InputError(
            f"The recording has {recording.length} samples in {len(starts)} captures, which are not {count} equal "
            "parts or captures, one for each direction. Give --sweep a table of time and azimuth."
        )
    angles = _each(directions)
    for frame in frames:
        first, last = np.searchsorted(starts, [frame.start, frame.start + frame.length - 1], "right") - 1
        if first == last:
            yield frame, *angles[int(first)]


def past_a_beacon(rig: Rig, latitude: float, longitude: float, opened: Opener) -> Sightings:
    """From a recording that holds the station's track, and the place of its one transmitter."""
    with opened(rig) as source:
        if source.recording is None or not source.recording.trail.moves:
            raise InputError(f"{rig.address} is no recording of a drive. Make one with `doakit record --gpsd HOST`.")
        for frame in source:
            if frame.pose is not None and frame.pose.complete:
                azimuth, distance = frame.pose.sight_of(latitude, longitude)
                if distance > _NEAREST_BEACON:  # frames of one direction are pooled
                    yield from ((one, round(azimuth / _POOLED) * _POOLED, 0.0) for one in filtered([frame], rig.chosen))


def turntable(recording: Recording, bearing: float) -> Directions:
    """From the compass heading that each capture states for the aperture, and the source's compass bearing."""
    headings, tilts, rolls = np.array([stretch.attitude for stretch in recording.stretches], float).T
    if np.isnan(headings).any() or np.nan_to_num([tilts, rolls]).any():
        raise InputError(
            f"{recording.files[0]} does not give a level aperture's spatial:aperture_azimuth in each capture. "
            "Give --sweep the azimuths."
        )
    return Directions(headings - bearing)


def _by_time(source: Source, recording: Recording, log: Directions) -> Sightings:
    """The source moves evenly from row to row, the short way round. Before the first and after the last it is lost."""
    assert log.time is not None
    rows = np.column_stack([log.time, np.array(_each(log))])
    times, azimuth, elevation = rows[np.isfinite(rows).all(axis=1)].T
    if not (rate := recording.sample_rate):
        raise InputError("The log gives times, and the recording no sample rate. Give --sample-rate.")
    if len(times) < 2 or (np.diff(times) <= 0).any():
        raise InputError("The times of the log must rise from row to row. Sort it, and give each time once.")
    azimuth, steps = np.unwrap(azimuth, period=360), np.diff(times)
    fastest = np.max(np.hypot(np.diff(azimuth), np.diff(elevation)) / steps)
    seconds = min(_WIDEST_TURN / (fastest + 1e-9), np.median(steps))
    source.tune(frame=source.rig.frame or int(np.clip(rate * seconds, _SHORT, _LONG)))
    for frame in source:
        if times[0] <= (middle := (frame.start + frame.length / 2) / rate) <= times[-1]:
            at = (float(np.interp(middle, times, angle)) for angle in (azimuth, elevation))
            yield frame, next(at), next(at)


def _each(directions: Directions) -> list[tuple[float, float]]:
    elevation = np.zeros(len(directions.azimuth)) if directions.elevation is None else directions.elevation
    return list(zip(directions.azimuth.tolist(), elevation.tolist(), strict=True))


def array_from_table(spec: str, rig: Rig) -> Array:
    """The measured array for a table of responses, whose channels are wired as the rig says."""
    if rig.calibration is not None or rig.sample_times is not None:
        raise InputError("A table of responses has no samples to correct. Leave out --calibration and --sample-times.")
    directions, values, frequency = read_responses(spec)
    wiring = Wiring(rig.array, rig.channels, None, rig.conjugate, Provenance(), polarity=rig.polarity)
    carrier = rig.frequency or (None if frequency is None else float(np.nanmin(frequency)))
    wired = wiring(Frame(values, frequency=carrier), RadioSettings())
    azimuth, elevation = np.transpose(_each(directions))
    stated = carrier if frequency is None else frequency
    return Array.measured(azimuth, wired.samples, wired.array, stated, elevation=elevation)
