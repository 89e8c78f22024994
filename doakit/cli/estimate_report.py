"""What `doakit estimate` shows: results as they come, and each warning once."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from doakit.bearings.reading import Reading
from doakit.cli.output import note, print_json, print_table, warn
from doakit.doa import Result
from doakit.errors import InputError
from doakit.files.recording import listed
from doakit.files.units import format_frequency
from doakit.hw.source import Source
from doakit.notices import gist

_LONG = 2**16  # samples in which a source may well have moved


class Report:
    def __init__(self, source: Source, *, json: bool, elevation: bool, several: bool) -> None:
        self._recording, self._frame, self._json, self._elevation = source.recording, source.rig.frame, json, elevation
        self._notices, self._frames = source.warnings, 0
        if self._recording is not None and self._frame:
            self._frames = sum(stretch.length // self._frame for stretch in self._recording.stretches)
        self._in_lines = several and (self._recording is None or self._frames > 1)
        self._first_seen: dict[str, int] = dict.fromkeys(map(gist, source.warnings), -1)
        self._done = self._repeats = 0

    def follow(self, readings: Iterable[Reading]) -> Iterator[Reading]:
        """Show each reading and pass it on. The time of a file's reading is counted from the file's start."""
        may_have_moved = False
        for reading in readings:
            if self._recording is not None:
                if reading.observation is None and not self._frame:
                    raise InputError(reading.warnings[-1])
                reading = replace(reading, frame=replace(reading.frame, time=reading.seconds))
            self._warn_once(reading.warnings, reading.number)
            if reading.number == 0:
                reading = replace(reading, warnings=(*self._notices, *reading.warnings))
            if self._json:
                print_json(reading.to_dict())
            else:
                (self._print_lines if self._in_lines else self._print_table)(reading)
            may_have_moved |= len(reading.tracks) > 1 and (reading.samples or 0) >= _LONG
            self._done += 1
            yield reading
        if may_have_moved and not self._frame and self._recording is not None and self._recording.covariance is None:
            note("All samples are pooled, so one moving source looks like several. To follow it, try --frame 4096.")
        if self._repeats:
            note(f"Warnings like these came {self._repeats} more times. --json and -o list them for each frame.")

    def name_what_is_left(self) -> None:
        """After a whole recording."""
        if self._done < self._frames:
            warn(f"Left out {self._frames - self._done} of {self._frames} frames, which have no usable samples.")
        if self._recording and self._frame and (rest := self._recording.length - self._frames * self._frame):
            note(f"{rest} samples do not fill a frame, and are left out.")

    def _warn_once(self, warnings: Iterable[str], number: int) -> None:
        """Show a warning only for the first frame that has one like it."""
        for warning in warnings:
            if self._first_seen.setdefault(gist(warning), number) == number:
                warn(f"frame {number}: {warning}" if self._in_lines else warning)
            else:
                self._repeats += 1

    def _cells(self, reading: Reading) -> tuple[list[str], list[list[str]]]:
        """The headings, and a row for each source."""
        header = ["azimuth (°)", *["elevation (°)"] * self._elevation, "std (°)", "power (dB)", "aliases (°)"]
        result, pose = reading.result, reading.pose
        rows = [] if result is None else [self._row(result, n) for n in range(len(result.azimuth))]
        if pose.heading is None and not pose.mobile:
            return header, rows
        compass = [f"{bearing:.1f}" for bearing in reading.bearing or ()] or ["unknown"] * len(rows)
        return [*header, "bearing (°)"], [[*row, bearing] for row, bearing in zip(rows, compass, strict=True)]

    def _row(self, result: Result, n: int) -> list[str]:
        pairs = zip(result.aliases[n], result.alias_elevation[n], strict=True)
        aliases = [f"{az:z.1f}/{el:z.1f}" if self._elevation or abs(el) > 0.05 else f"{az:z.1f}" for az, el in pairs]
        return [
            f"{result.azimuth[n]:z.2f}",
            *[f"{result.elevation[n]:z.2f}"] * self._elevation,
            f"{result.std[n]:.3f}" if math.isfinite(result.std[n]) else "unknown",
            f"{10 * math.log10(result.power[n]):z.1f}" if result.power[n] > 0 else "unknown",
            listed("", aliases, most=6) or "none",
        ]

    def _print_table(self, reading: Reading) -> None:
        header, rows = self._cells(reading)
        carrier = f" at {format_frequency(reading.frequency)}" if reading.frequency else ""
        if (heading := reading.frame.attitude[0]) is not None:
            carrier += f" with the array at heading {heading:g}°"
        if rows:
            print(f"{len(rows)} source{'s' * (len(rows) > 1)}{carrier}, by {reading.estimator.method}")
            print_table(["source", *header], ([str(source), *row] for source, row in enumerate(rows)))
        else:
            print(f"{'Squelched' if reading.squelched else 'No source found'}{carrier}.")

    def _print_lines(self, reading: Reading) -> None:
        """Fixed columns, since a table that fits itself to its rows would have to keep them all."""
        (header, rows), timed = self._cells(reading), reading.seconds is not None
        header = ["  frame", "    time (s)" if timed else "      sample", *header]
        place = [str(reading.number), f"{reading.seconds:.6f}" if timed else str(reading.frame.start)]
        nothing = [["squelched" if reading.squelched else "no source"]]
        for cells in [header] * (reading.number == 0) + [[*place, *row] for row in rows or nothing]:
            print("  ".join(cell.rjust(len(heading)) for cell, heading in zip(cells, header, strict=False)))
