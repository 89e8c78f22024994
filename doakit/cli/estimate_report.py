"""What `doakit estimate` shows: results as they come, and each warning once."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from doakit.bearings.reading import Reading
from doakit.cli.output import note, print_json, print_table, warn
from doakit.doa import Result
from doakit.errors import InputError
from doakit.files.units import format_frequency
from doakit.hw.source import Source
from doakit.notices import gist
from doakit.view.shown.result import source_header, source_row
from doakit.view.shown.signals import SIGNAL_HEADER, signal_cells

_LONG = 2**16  # samples in which a source may well have moved


class Report:
    def __init__(self, source: Source, *, json: bool, elevation: bool, several: bool) -> None:
        self._recording, self._frame, self._json, self._elevation = source.recording, source.rig.frame, json, elevation
        self._notices, self._frames = source.warnings, 0
        if self._recording is not None and self._frame:
            self._frames = sum(stretch.length // self._frame for stretch in self._recording.stretches)
        self._in_lines = several and (self._recording is None or self._frames > 1)
        self._first_seen: dict[str, int] = dict.fromkeys(map(gist, source.warnings), -1)
        self._by_signal = source.rig.signals or len(source.rig.chosen) > 1
        self._done = self._repeats = 0

    def follow(self, readings: Iterable[Reading]) -> Iterator[Reading]:
        """Show each reading and pass it on. The time of a file's reading is counted from the file's start."""
        may_have_moved = False
        for reading in readings:
            if self._recording is not None:
                if reading.result is None and not reading.squelched and not self._frame:
                    raise InputError(reading.warnings[-1])
                reading = replace(reading, frame=replace(reading.frame, time=reading.seconds))
            self._warn_once(reading.warnings, reading.number)
            if reading.number == 0:
                reading = replace(reading, warnings=(*self._notices, *reading.warnings))
            if self._json:
                print_json(reading.to_dict())
            else:
                (self._print_lines if self._in_lines else self._print_table)(reading)
            may_have_moved |= len(reading.tracks) > 1 and not self._by_signal and (reading.samples or 0) >= _LONG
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
        header = source_header(self._elevation)
        pose = reading.pose
        header += ["bearing (°)"] * (on_map := pose.heading is not None or pose.mobile)

        def rows_of(result: Result) -> list[list[str]]:
            compass = [f"{bearing:.1f}" for bearing in pose.bearing(result.azimuth) or ()]
            bearings = compass or ["unknown"] * len(result.azimuth)
            return [source_row(result, n, self._elevation) + [bearing] * on_map for n, bearing in enumerate(bearings)]

        if not self._by_signal:
            return header, [] if reading.result is None else rows_of(reading.result)
        rows = []
        for one in reading.signals or ():
            rows += [signal_cells(one) + row for row in rows_of(one.result) or [["none"] + [""] * (len(header) - 1)]]
        return [*SIGNAL_HEADER, *header], rows

    def _print_table(self, reading: Reading) -> None:
        header, rows = self._cells(reading)
        carrier = f" at {format_frequency(reading.frequency)}" if reading.frequency else ""
        if (heading := reading.frame.attitude[0]) is not None:
            carrier += f" with the array at heading {heading:g}°"
        if rows and self._by_signal:
            count = len(reading.signals or ())
            print(
                f"{count} signal{'s' * (count > 1)}{carrier.replace('at', 'around', 1)}, by {reading.estimator.method}"
            )
            print_table(header, rows)
        elif rows:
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
