"""`doakit calibrate`: each channel's gain, phase and delay."""

import shutil
from pathlib import Path
from typing import Annotated

from typer import Option

from doakit.cli import sources
from doakit.cli.groups import SourceArgument, SourceOptions
from doakit.cli.options import JsonOption, OverwriteOption, parse_angles
from doakit.cli.output import note, print_json, print_table
from doakit.cli.outputs import check_outputs
from doakit.errors import InputError


def run(
    source: SourceArgument,
    radio_options: Annotated[SourceOptions, "calibration"],
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="JSON", help="By default the rig's file, or calibration.json.")
    ] = None,
    azimuth: Annotated[
        list[str] | None,
        Option(metavar="LIST", help="Directions of the sources on the air, such as -20,25. Without it: a common feed."),
    ] = None,
    samples: Annotated[int, Option(metavar="N", min=1, max=2**24, help="Samples per channel to use.")] = 262_144,
    overwrite: OverwriteOption = False,
    json: JsonOption = False,
) -> None:
    """Measure gain, phase and delay of each channel, from a common feed or a source at a known angle."""
    from doakit.files.atomic import replacing
    from doakit.hw import calibrate

    rig = radio_options.rig(source)
    path = output or (rig.calibration if isinstance(rig.calibration, Path) else Path("calibration.json"))
    if path.suffix.lower() != ".json":
        raise InputError(f"Cannot write the calibration {path}. Name a .json file in a folder that exists.")
    backup = path.with_suffix(".previous.json")
    angles = parse_angles(",".join(azimuth) if azimuth else None, "--azimuth")
    with sources.opened(rig, sources.Warnings(), calibration="none", retry=10 if rig.retry is None else None) as frames:
        check_outputs([path, backup], sources.files_of(frames), ours=None if overwrite else _holds_calibration)
        if angles is None and frames.recording and (marked := frames.recording.calibration_captures):
            numbers = ",".join(map(str, marked))
            raise InputError(f"{rig.address} marks its own calibration signal. To use it, give --captures {numbers}.")
        calibration = calibrate(frames, azimuth=angles, samples=samples)
    if replaced := path.exists():
        with replacing(backup) as draft:
            shutil.copyfile(path, draft)
    calibration.save(path)
    if json:
        print_json(calibration.model_dump())
    else:
        rows = zip(calibration.channels, calibration.gain, calibration.phase, calibration.delay, strict=True)
        cells = [(f"{channel}", f"{level:.2f}", f"{phase:.2f}", f"{delay}") for channel, level, phase, delay in rows]
        print_table(("channel", "gain (dB)", "phase (°)", "delay (samples)"), cells)
    if angles is None:
        note(
            "Assumed a common feed: one signal, split to all channels. If it came over the air, "
            "this calibration is wrong: run again with --azimuth."
        )
    note(f"Wrote {path}." + (f" The one before is kept as {backup}." if replaced else ""))


def _holds_calibration(path: Path) -> bool:
    from doakit.hw import Calibration

    try:
        Calibration.load(path)
    except InputError:
        return False
    return True
