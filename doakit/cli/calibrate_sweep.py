"""`doakit calibrate --sweep`: what its text means, and where the frames for it come from."""

import re
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from doakit.array import Array
from doakit.cli import sources
from doakit.cli.options import parse_place
from doakit.cli.output import note
from doakit.errors import InputError
from doakit.files.direction_tables import Directions, read_log
from doakit.files.tables import file_and_options
from doakit.hw import is_live, measure_array, open_source, sightings
from doakit.hw.rig import Rig
from doakit.hw.source import Source

_MOST_STEPS = 100_000


def measure(
    names: list[str],
    rig_for: Callable[[list[str]], Rig],
    sweep: str,
    elevation: list[float] | None,
    samples: int,
    guard: Callable[[list[str | Path | None]], None],
) -> Array:
    """`names` is SOURCE, and `guard` is shown each input before it is read."""
    warn, (word, _, bearing) = sources.Warnings(), sweep.lower().partition(":")
    guard([*names, file_and_options(sweep)[0]])
    if word == "table":
        if len(names) > 1 or elevation:
            raise InputError("With --sweep table, SOURCE is one table, and any elevations are a column of it.")
        rig = rig_for([str(file_and_options(names[0])[0])])
        guard([rig.array.file if rig.array else None])
        return sightings.array_from_table(names[0], rig)

    def opened(rig: Rig) -> Source:
        source = open_source(rig, notify=warn, retry=10 if rig.retry is None else None)
        guard(sources.files_of(source))
        return source

    directions = None if word in ("turntable", "beacon") else _raised(_directions(sweep), elevation)
    if directions is not None and len(names) > 1:
        directions = _with_files(directions, names)
    if word == "beacon":
        latitude, longitude = parse_place(bearing, "--sweep beacon:")
        if latitude is None or longitude is None or elevation:
            raise InputError("A beacon is taken to be on the horizon. Leave out --elevation.")
        frames = sightings.past_a_beacon(rig := rig_for(names), latitude, longitude, opened)
    elif directions is not None and directions.files:
        rig = rig_for(names if len(names) == 1 and is_live(names[0]) else [directions.files[0]])
        frames = sightings.one_by_one(rig, directions, samples, opened, _ask)
    elif Path(names[0]) == Path(sweep):
        raise InputError(f"{sweep} has no column headed file. Add one, or give the recording as SOURCE.")
    else:
        rig = rig_for(names)
        with opened(rig) as source:
            recording = source.recording
        for remark in source.notes:
            note(remark)
        if recording is not None:
            directions = directions or _raised(sightings.turntable(recording, _bearing(bearing)), elevation)
            frames = sightings.in_one_recording(rig, directions, opened)
        elif directions is not None and directions.time is None:
            frames = sightings.one_by_one(rig, directions, samples, opened, _ask)
        else:
            raise InputError("Such a sweep needs a recording. Make it with `doakit record`, or list the azimuths.")
    array = measure_array(frames, notify=warn)
    if rig.calibration is None:
        note("The response includes the phases of the channels as they were read. Correct those in the same way later.")
    else:
        note("The channels were calibrated first. Use the response together with a current calibration of that kind.")
    return array


def _directions(sweep: str) -> Directions:
    if file_and_options(sweep)[0].is_file():
        return read_log(sweep)
    try:
        return Directions(
            np.concatenate([_steps(*map(float, part.split(":"))) for part in sweep.replace("−", "-").split(",")])
        )
    except (ValueError, TypeError, ZeroDivisionError):
        raise InputError(
            f"--sweep wants FIRST:LAST:STEP such as 0:345:15, a list of azimuths, a log file, turntable or table; "
            f"got {sweep!r}."
        ) from None


def _steps(first: float, *last_and_step: float) -> np.ndarray:
    last, step = last_and_step or (first, 1.0)
    if not 0 <= (count := (last - first) / step) < _MOST_STEPS:
        raise ValueError
    return first + step * np.arange(int(count + 1e-9) + 1)


def _raised(directions: Directions, elevation: list[float] | None) -> Directions:
    """With a list of elevations, the azimuths are swept at each in turn."""
    if elevation is None:
        return directions
    if directions.elevation is not None or (len(elevation) > 1 and (directions.files or directions.time is not None)):
        raise InputError("Give a log's elevations in a column of it, or one for all rows with --elevation.")
    azimuth, heights = np.meshgrid(directions.azimuth, elevation)
    return replace(directions, azimuth=azimuth.ravel(), elevation=heights.ravel())


def _with_files(directions: Directions, names: list[str]) -> Directions:
    if directions.files or directions.time is not None or len(names) != len(directions.azimuth):
        raise InputError(
            f"Several sources are one recording for each direction, in order. These are {len(names)}, and --sweep "
            f"has {len(directions.azimuth)} directions{' of a log' * bool(directions.files)}. Make the two agree."
        )
    # A shell puts at105 before at15, so names that end in the very angles of the sweep are believed.
    numbers = [re.findall(r"-?\d+(?:\.\d+)?", Path(name).stem) for name in names]
    for sign in (float, lambda text: abs(float(text))):  # a dash may only part the name from its number
        named = {sign(found[-1]): name for found, name in zip(numbers, names, strict=True) if found}
        if sorted(named) == sorted(directions.azimuth):
            note("Each recording is taken to be of the azimuth in its name.")
            return replace(directions, files=[named[azimuth] for azimuth in directions.azimuth])
    pairs = (f"{name} at {azimuth:g}°" for name, azimuth in zip(names, directions.azimuth, strict=True))
    note(f"Taken in this order: {', '.join(pairs)}.")
    return replace(directions, files=names)


def _bearing(text: str) -> float:
    try:
        return float(text or 0)
    except ValueError:
        raise InputError(f"Give the source's compass bearing in degrees, as in turntable:90; got {text!r}.") from None


def _ask(request: str) -> None:
    note(f"{request}, and press Enter.")
    if not sys.stdin.readline():
        raise InputError("The input ended before the sweep did. To work unattended, record each direction first.")
