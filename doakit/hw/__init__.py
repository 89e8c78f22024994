"""Live sources, their calibration and bearings, and an emulated radio to test them against."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from doakit.bearings.reading import Reading
    from doakit.hw.bearings import calibrate, find_bearings
    from doakit.hw.emulator import Emulator
    from doakit.hw.rig import is_live
    from doakit.hw.source import Source, open_source
    from doakit.hw.wire.native import encode_frame
    from doakit.signals.calibration import Calibration
    from doakit.signals.sample_times import synchronise
    from doakit.signals.sweeping import measure_array

__all__ = [
    "Calibration",
    "Emulator",
    "Reading",
    "Source",
    "calibrate",
    "encode_frame",
    "find_bearings",
    "is_live",
    "measure_array",
    "open_source",
    "synchronise",
]

_HOMES = {
    "Calibration": "signals.calibration",
    "Emulator": "hw.emulator",
    "Reading": "bearings.reading",
    "Source": "hw.source",
    "calibrate": "hw.bearings",
    "encode_frame": "hw.wire.native",
    "find_bearings": "hw.bearings",
    "is_live": "hw.rig",
    "measure_array": "signals.sweeping",
    "open_source": "hw.source",
    "synchronise": "signals.sample_times",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the emulator does not wait for the estimators' compiler."""
    if name not in _HOMES:
        raise AttributeError(f"module 'doakit.hw' has no attribute {name!r}")
    return getattr(import_module(f"doakit.{_HOMES[name]}"), name)
