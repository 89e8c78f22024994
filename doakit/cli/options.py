"""Options that several commands share, and the parsing of their text."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from doakit.errors import InputError


def panel_option(panel: str, name: str, metavar: str | None, text: str, least: int | None = None) -> Any:
    return Option(*name.split(), metavar=metavar, help=text, min=least, rich_help_panel=panel)


ArrayOption = Annotated[
    str | None,
    Option("--array", metavar="A", help="ula:12:0.5, uca:5:0.3, ula:4:79.35mm, a design file or a table of positions."),
]
FrequencyOption = Annotated[str | None, Option("--frequency", metavar="F", help="The carrier, such as 433.92MHz.")]
SeedOption = Annotated[int | None, Option("--seed", metavar="S", min=0, help="Seed of the random numbers.")]
JsonOption = Annotated[bool, Option("--json", help="Print JSON in place of a table.")]
OverwriteOption = Annotated[bool, Option("--overwrite", help="Replace a file that the command could not make again.")]
ReportOption = Annotated[Path | None, Option("--report", metavar="HTML", help="Write a self-contained HTML report.")]


def parse_range(text: str | None, option: str = "--search") -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        low, high = map(float, text.replace("−", "-").split(":"))
    except ValueError:
        raise InputError(f"{option} wants two angles as LO:HI, such as -60:60; got {text!r}.") from None
    return low, high


def parse_angles(text: str | None, option: str) -> list[float] | None:
    if text is None:
        return None
    try:
        return [float(angle) for angle in text.replace("−", "-").split(",")]
    except ValueError:
        raise InputError(f"{option} wants azimuths in degrees, such as -20,25; got {text!r}.") from None


def parse_place(text: str | None, option: str) -> tuple[float, float] | tuple[None, None]:
    if text is None:
        return None, None
    try:
        latitude, longitude = map(float, text.replace("−", "-").split(","))
    except ValueError:
        latitude = longitude = float("nan")
    if not (abs(latitude) <= 90 and abs(longitude) <= 180):
        raise InputError(f"{option} wants latitude and longitude in degrees, such as 48.137,-11.575; got {text!r}.")
    return latitude, longitude


def parse_channels(text: str | None, option: str = "--channels") -> list[int] | None:
    if text is None:
        return None
    channels: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,4})(?:-(\d{1,4}))?\s*", part)
        if match is None:
            raise InputError(f"{option} wants numbers such as 2,3,0,1 or 0-15; got {text!r}.")
        first, last = int(match[1]), int(match[2] or match[1])
        channels += range(first, last + 1) if first <= last else range(first, last - 1, -1)
    if len(set(channels)) < len(channels):
        raise InputError(f"{option} names a number twice in {text!r}. List each once.")
    return channels
