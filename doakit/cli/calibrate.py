"""`doakit calibrate`: each channel's gain, phase and delay, or with --sweep the array's response."""

import shutil
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from doakit.cli import sources
from doakit.cli.groups import SignalOptions, SourceArgument, SourceOptions
from doakit.cli.options import JsonOption, OverwriteOption, parse_angles
from doakit.cli.output import note, print_json, print_table, warn
from doakit.cli.outputs import check_outputs
from doakit.errors import InputError
from doakit.notices import Notice

if TYPE_CHECKING:
    from doakit.array import Array
    from doakit.hw import Calibration

_POOR = 0.1  # relative error of an element, which moves the bearings of a small array by a degree or more
_SWEEP = (
    "Measure the response from many azimuths: 0:345:15, a list, a log of azimuth with file or time, "
    "turntable (from SigMF), beacon:LAT,LON (a recorded drive), or table (SOURCE is a table of responses)."
)


def run(
    source: SourceArgument,
    radio_options: SourceOptions,
    signal: Annotated[SignalOptions, "squelch"],
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="JSON", help="By default the rig's file or calibration.json; or array.json."),
    ] = None,
    azimuth: Annotated[
        list[str] | None,
        Option(metavar="LIST", help="Directions of the sources on the air, such as -20,25. Without it: a common feed."),
    ] = None,
    elevation: Annotated[
        str | None, Option(metavar="LIST", help="Of those sources or of a sweep. By default 0.")
    ] = None,
    sweep: Annotated[str | None, Option(metavar="ANGLES", help=_SWEEP)] = None,
    samples: Annotated[int, Option(metavar="N", min=1, max=2**24, help="Samples per channel to use.")] = 262_144,
    overwrite: OverwriteOption = False,
    json: JsonOption = False,
) -> None:
    """Measure gain, phase and delay of each channel, or with --sweep the antennas' response in every direction."""
    from doakit.files.responses import holds_array, write_array
    from doakit.hw import calibrate

    angles = parse_angles(",".join(azimuth) if azimuth else None, "--azimuth")
    heights = parse_angles(elevation, "--elevation")
    if sweep is not None:
        from doakit.cli.calibrate_sweep import measure

        if angles is not None:
            raise InputError("A sweep has one source, and --sweep gives its azimuths. Leave out --azimuth.")
        path = output or Path("array.json")
        guard = _guard(path, None if overwrite else holds_array)
        array = measure(source, lambda names: radio_options.rig(names, signal), sweep, heights, samples, guard)
        _replace(path, lambda: write_array(path, array), lambda: _print_array(array, json))
        note(f"Use it as --array {path}.")
        return

    if signal.bandwidth or (radio_options.calibration or "none").lower() != "none":
        raise InputError("--bandwidth and --calibration serve a --sweep. The channels are measured whole and raw.")
    rig = radio_options.rig(source, signal)
    path = output or (rig.calibration if isinstance(rig.calibration, Path) else Path("calibration.json"))
    guard = _guard(path, None if overwrite else _holds_calibration)
    with sources.opened(rig, sources.Warnings(), calibration="none", retry=10 if rig.retry is None else None) as frames:
        guard(sources.files_of(frames))
        if angles is None and frames.recording and (marked := frames.recording.calibration_captures):
            numbers = ",".join(map(str, marked))
            raise InputError(f"{rig.address} marks its own calibration signal. To use it, give --captures {numbers}.")
        calibration = calibrate(frames, azimuth=angles, elevation=heights or 0.0, samples=samples)
    _replace(path, lambda: calibration.save(path), lambda: _print_calibration(calibration, json))


def _guard(path: Path, ours: Callable[[Path], bool] | None) -> Callable[[list[str | Path | None]], None]:
    """The check of the output against the inputs, which are known only once they are open."""
    if path.suffix.lower() != ".json":
        raise InputError(f"Cannot write the calibration {path}. Name a .json file in a folder that exists.")
    return lambda inputs: check_outputs([path, _backup(path)], inputs, ours=ours)


def _backup(path: Path) -> Path:
    return path.with_suffix(".previous.json")


def _replace(path: Path, write: Callable[[], None], show: Callable[[], None]) -> None:
    from doakit.files.atomic import replacing

    if replaced := path.exists():
        with replacing(_backup(path)) as draft:
            shutil.copyfile(path, draft)
    write()
    show()
    note(f"Wrote {path}." + (f" The one before is kept as {_backup(path)}." if replaced else ""))


def _print_calibration(calibration: "Calibration", json: bool) -> None:
    if json:
        print_json(calibration.model_dump())
    else:
        rows = zip(calibration.channels, calibration.gain, calibration.phase, calibration.delay, strict=True)
        cells = [(f"{channel}", f"{level:.2f}", f"{phase:.2f}", f"{delay}") for channel, level, phase, delay in rows]
        print_table(("channel", "gain (dB)", "phase (°)", "delay (samples)"), cells)
    if not calibration.on_air:
        note(
            "Assumed a common feed: one signal, split to all channels. If it came over the air, "
            "this calibration is wrong: run again with --azimuth."
        )


def _print_array(array: "Array", json: bool) -> None:
    error, coverage = array.response.error, array.response.coverage
    assert coverage is not None
    if (error or 0) > _POOR:
        text = (
            f"Left-out directions are missed by {error:.0%}. Check the angles, or measure in finer steps in the open."
        )
        warn(Notice("poor-fit", text))
    if json:
        elevations = [float(coverage.elevation.min()), float(coverage.elevation.max())]
        covered = {"sector": array.sector, "elevations": elevations, "frequencies": coverage.frequencies}
        print_json({"channels": len(array), "directions": len(coverage.azimuth), "error": error, **covered})
    else:
        row = (f"{len(array)}", f"{len(coverage.azimuth)}", f"{error:.2%}", f"{coverage}")
        print_table(("channels", "directions", "error on left-out ones", "covers"), [row])


def _holds_calibration(path: Path) -> bool:
    from doakit.hw import Calibration

    try:
        Calibration.load(path)
    except InputError:
        return False
    return True
