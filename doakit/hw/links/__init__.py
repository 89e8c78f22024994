"""Connections to each kind of source."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path

from doakit.hw.address import is_address, parse_address
from doakit.hw.links.base import Link
from doakit.hw.rig import Rig

# By module and class, so that reading a file loads no radio's library.
LINKS = {
    "iio": "adi.AdiLink",
    "kraken": "kraken.KrakenLink",
    "kraken2": "kraken2.Kraken2Link",
    "zeromq": "zeromq.ZeromqLink",
    "recording": "replay.RecordingLink",
    "scenario": "replay.ScenarioLink",
}


def kind_of(address: str) -> str:
    if is_address(address):
        return parse_address(address).kind
    return "scenario" if Path(address).suffix.lower() == ".toml" else "recording"


def link_to(rig: Rig, notify: Callable[[str], None]) -> Link:
    module, name = LINKS[kind_of(rig.address)].split(".")
    return getattr(import_module(f"doakit.hw.links.{module}"), name)(rig, notify)
