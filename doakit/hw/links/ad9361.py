"""What the AD9361 family needs beyond tuning: its analogue filter, and the two chips of an FMComms5 kept in step."""

from collections.abc import Callable, Mapping
from importlib import import_module
from types import ModuleType
from typing import Any

from doakit.hw.rig import Rig
from doakit.notices import Notice

_BANDWIDTHS = ("rx_rf_bandwidth", "rx_rf_bandwidth_chip_b")
_NARROWEST, _WIDEST = 200_000, 56_000_000
_TRACKING = "quadrature_tracking_en"
_SYNC_FLAGS = 3  # match the chips' interface timing and sample rates first, as pyadi-iio does


def connect(adi: ModuleType, driver: str, uri: str) -> Any:
    """A pyadi-iio object, made without the multichip sync that an FMComms5 would run at every connection."""
    module: Any = import_module("adi.fmcomms5")
    library, module.libad9361 = module.libad9361, None
    try:
        return getattr(adi, driver)(uri=uri)
    finally:
        module.libad9361 = library


def bandwidths(adi: ModuleType, sdr: Any, sample_rate: float, given: Mapping[str, Any]) -> dict[str, int]:
    """The filters to set. They do not follow the sample rate by themselves, and start at 18 MHz."""
    if not isinstance(sdr, adi.ad9364):
        return {}
    suitable = min(max(round(sample_rate), _NARROWEST), _WIDEST)
    width = next((given[name] for name in _BANDWIDTHS if name in given), suitable)
    return {name: width for name in _BANDWIDTHS if hasattr(type(sdr), name) and name not in given}


def align_chips(sdr: Any, rig: Rig, notify: Callable[[str], None]) -> None:
    """Once after an FMComms5 has started, turn quadrature tracking off and align the chips' sample clocks.

    Tracking moves the phase between the chips (ADI's wiki, "FMComms5 Phase Synchronization"). The board starts with it
    on, so finding it off shows that this has been done. A board whose calibration is in use is left as it is.
    """
    library = import_module("adi.fmcomms5").libad9361
    if library is None:
        remedy = "Run `sudo apt install libad9361-0` and `pip install pylibad9361`, restart the board, and calibrate."
        notify(Notice("radio-settings", f"Without libad9361 the two chips' sample clocks stay unaligned. {remedy}"))
    inputs = [chip.find_channel("voltage0", False).attrs for chip in (sdr._ctrl, sdr._ctrl_b)]
    switches = [attributes[_TRACKING] for attributes in inputs if _TRACKING in attributes]
    if switches and not any(int(switch.value) for switch in switches):
        return
    if rig.calibration is None:
        for switch in switches:
            switch.value = "0"
        if library is not None:
            library.fmcomms5_multichip_sync(sdr.ctx, _SYNC_FLAGS)
    elif switches:
        cause = "The FMComms5 has quadrature tracking on, as after a restart, so its phases move."
        notify(Notice("stale-calibration", f"{cause} Bearings may be wrong: calibrate again."))
