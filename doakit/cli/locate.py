"""`doakit locate`: positions of transmitters, from logs of bearings or from stations as they publish."""

from collections.abc import Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from threading import Event
from time import monotonic, time
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from doakit.cli import sources
from doakit.cli.options import JsonOption, OverwriteOption, panel_option
from doakit.cli.output import print_json, print_table, warn
from doakit.cli.outputs import check_outputs
from doakit.errors import InputError

if TYPE_CHECKING:
    from doakit.bearings.locating.fix import Fix
    from doakit.bearings.locating.logbook import Logbook

_MOST_LIVE = 20_000  # bearings of one transmitter
_tables, _live = partial(panel_option, "Tables"), partial(panel_option, "Live stations")


def run(
    logs: Annotated[
        list[str],
        Argument(metavar="LOG...", help="JSON lines of doakit, tables of bearings, or stations as tcp://HOST:PORT."),
    ],
    std: Annotated[float | None, Option("--std", metavar="DEG", help="The error of each bearing.")] = None,
    station_error: Annotated[
        float | None,
        Option(
            "--station-error", metavar="DEG", help="The error that a station's bearings share. 2 for doakit's logs."
        ),
    ] = None,
    frequency: Annotated[str | None, Option("--frequency", metavar="F", help="Only the signal there.")] = None,
    output: Annotated[
        list[Path] | None,
        Option("--output", "-o", metavar="FILE", help="Save as .geojson or .kml. Repeat it for both."),
    ] = None,
    plot: Annotated[Path | None, Option("--plot", metavar="PNG", help="Draw the bearings and ellipses.")] = None,
    by: Annotated[str | None, _tables("--by", "COLUMN", "The column that names the transmitters.")] = None,
    crs: Annotated[str | None, _tables("--crs", "CODE", "What east and north are, such as EPSG:32633.")] = None,
    declination: Annotated[float | None, _tables("--declination", "DEG", "Add this to magnetic bearings.")] = None,
    every: Annotated[float, _live("--every", "S", "Seconds between fixes.", 0)] = 2.0,
    window: Annotated[float | None, _live("--window", "S", "Forget bearings older than this.", 0)] = None,
    seconds: Annotated[float | None, _live("--seconds", "S", "Stop after this long.", 0)] = None,
    json: JsonOption = False,
    overwrite: OverwriteOption = False,
) -> None:
    """Find where transmitters are, from the bearings of a moving station or of several fixed ones."""
    from doakit.bearings.locating.logbook import Logbook
    from doakit.bearings.locating.maps import check_map_path, holds_map, write_map
    from doakit.files.units import parse_frequency
    from doakit.hw.address import is_address

    addresses, maps, warnings = list(filter(is_address, logs)), output or [], sources.Warnings()
    check_outputs([*maps, plot], logs)
    check_outputs(maps, [], ours=None if overwrite else holds_map)
    for path in maps:
        check_map_path(path)
    if plot is not None:
        from doakit.view.figure import check_plot_path

        check_plot_path(plot)
    wanted = None if frequency is None else parse_frequency(frequency)
    logbook = Logbook(std, station_error, _MOST_LIVE if addresses else None)
    for log in logs:
        if log not in addresses:
            warnings(*logbook.read(Path(log), by, crs, declination))

    fixes: list[Fix] = []
    for _ in _updates(addresses, logbook, every, window, seconds, warnings) if addresses else [None]:
        if fixes := logbook.fixes(wanted):
            for path in maps:
                write_map(path, fixes)
            _show(fixes, json, warnings)
    if not fixes:
        raise InputError(_why_none(logbook, frequency))
    if logbook.unplaced and not addresses:
        warn(f"Left out {logbook.unplaced} bearings that had no position or no heading.")
    if plot is not None:
        _plot(fixes, plot)


def _updates(
    addresses: list[str],
    logbook: "Logbook",
    every: float,
    window: float | None,
    seconds: float | None,
    warnings: sources.Warnings,
) -> Iterator[None]:
    """Yields whenever the stations have added to the logbook, until the time is up or Ctrl-C."""
    from doakit.hw.links.base import PATIENCE
    from doakit.hw.stations import Stations

    stop, end = Event(), monotonic() + (float("inf") if seconds is None else seconds)
    with closing(Stations(addresses, logbook, warnings)) as stations, sources.running_live(stop.set):
        while not stop.is_set() and monotonic() < end:
            if stations.listen(min(max(every, PATIENCE), end - monotonic()), stop.is_set):
                if window is not None:
                    logbook.forget(time() - window)
                yield


def _show(fixes: list["Fix"], json: bool, warnings: sources.Warnings) -> None:
    from doakit.view.shown.fix import fixes_table

    table = fixes_table(fixes)
    if json:
        for fix in fixes:
            print_json(fix.to_dict())
    else:
        print_table(*table)
    concerned: dict[str, list[str]] = {}
    for fix, row in zip(fixes, table.rows, strict=True):
        for warning in fix.warnings:
            concerned.setdefault(warning, []).append(row[0])
    for warning, names in concerned.items():
        named = "; ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
        warnings(f"{named}: {warning}" if len(fixes) > 1 else warning)


def _why_none(logbook: "Logbook", frequency: str | None) -> str:
    if frequency is not None and logbook.channels:
        return f"No bearing is of a signal at {frequency}. Leave out --frequency to see those there are."
    if logbook.unplaced:
        return (
            f"None of the {logbook.unplaced} bearings has a position and a heading. "
            "Stream with a rig that has a [station], or with --gpsd."
        )
    return "There is no bearing to locate from. Check the logs, or that the stations publish."


def _plot(fixes: list["Fix"], path: Path) -> None:
    from dataclasses import replace

    from doakit.view.figure import new_figure, save

    figure, (axes,) = new_figure(size=(7.0, 6.0))
    replace(fixes[0], others=tuple(fixes[1:])).plot(axes)
    save(figure, path)
