"""`doakit examples`: copies of the files that the manual uses."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from doakit.cli.options import JsonOption
from doakit.cli.output import note, print_json
from doakit.errors import InputError


def run(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="Where to put them.")] = Path(),
    overwrite: Annotated[bool, Option("--overwrite", help="Also replace the copies that you have changed.")] = False,
    json: JsonOption = False,
) -> None:
    """Copy the example scenarios, design problems, rig files and notebook into a folder."""
    from doakit.files.atomic import replacing
    from doakit.files.examples import FOLDERS, examples

    copied, kept = [], []
    for name, original in examples().items():
        copy, content = folder / name, original.read_bytes()
        try:
            copy.parent.mkdir(parents=True, exist_ok=True)
            changed = copy.exists() and copy.read_bytes() != content
        except OSError as error:
            raise InputError(f"Cannot write {copy}: {error.strerror or error}. Choose another folder.") from error
        if changed and not overwrite:
            kept.append(str(copy))
        elif changed or not copy.exists():
            with replacing(copy) as draft:
                draft.write_bytes(content)
            copied.append(str(copy))
    if kept:
        note(f"Kept your own {', '.join(kept)}. To replace {'them' if kept[1:] else 'it'}, add --overwrite.")
    if json:
        print_json({"copied": copied, "kept": kept})
    else:
        places = ", ".join(f"{folder / name}/" for name in FOLDERS)
        print(f"Copied {len(copied)} file{'s' * (len(copied) != 1)}. The examples are in {places}")
