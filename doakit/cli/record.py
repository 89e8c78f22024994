"""`doakit record`: a live source's samples as SigMF."""

from pathlib import Path
from typing import Annotated

from typer import Option

from doakit.cli import sources
from doakit.cli.groups import SourceArgument, SourceOptions
from doakit.cli.options import JsonOption, OverwriteOption
from doakit.cli.output import note, print_json
from doakit.errors import InputError


def run(
    source: SourceArgument,
    output: Annotated[Path, Option("--output", "-o", metavar="SIGMF", help="The recording's name.")],
    radio_options: SourceOptions,
    limit: sources.Limit,
    overwrite: OverwriteOption = False,
    json: JsonOption = False,
) -> None:
    """Record calibrated samples as multichannel SigMF with the geometry, until Ctrl-C."""
    from doakit.hw.links import kind_of

    rig, warnings, count = radio_options.rig(source), sources.Warnings(), 0
    if kind_of(rig.address) == "scenario" and not rig.realtime and limit == sources.Limit():
        raise InputError("A scenario never ends, and would fill the disk. Give --frames or --seconds.")
    with (
        sources.opened(rig, warnings) as samples,
        sources.recorder(output, overwrite, samples) as writer,
        sources.running_live(samples.stop),
    ):
        for count, block in enumerate(limit.applied(samples, lambda frame: frame), 1):
            writer.write(block)
            warnings(*block.warnings)
            if count == 1:
                note(f"Recording {block.channels} channels to {writer.path}. Ctrl-C ends it.")
                if block.array is None:
                    warnings("The recording gets no geometry. Give --array to keep it with the samples.")
    path = str(writer.path) if count else None
    if json:
        print_json({"recording": path, "frames": count, "samples": writer.length, "lost": samples.lost})
    elif path:
        print(f"Wrote {path}: {count} frames, {writer.length} samples a channel, {samples.lost} frames lost.")
    else:
        print("No frame came, so nothing was written.")
