"""Design antenna arrays, estimate directions of arrival, and measure what a smaller array saves and costs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from doakit.array import Array
    from doakit.bearings.beams import beamform
    from doakit.bearings.locating.fix import Fix
    from doakit.bearings.locating.solving import locate
    from doakit.bearings.signal import Signal, find_signals
    from doakit.doa import Estimator, Result, estimate
    from doakit.errors import DoakitError
    from doakit.frame import Frame
    from doakit.notices import Notice
    from doakit.observation import Observation
    from doakit.response import Response
    from doakit.sim import simulate

__version__ = "0.1.0"
__all__ = [
    "Array",
    "DoakitError",
    "Estimator",
    "Fix",
    "Frame",
    "Notice",
    "Observation",
    "Response",
    "Result",
    "Signal",
    "beamform",
    "estimate",
    "find_signals",
    "locate",
    "simulate",
]

_HOMES = {
    "Array": "array",
    "DoakitError": "errors",
    "Estimator": "doa",
    "Fix": "bearings.locating.fix",
    "Frame": "frame",
    "Notice": "notices",
    "Observation": "observation",
    "Response": "response",
    "Result": "doa",
    "Signal": "bearings.signal",
    "beamform": "bearings.beams",
    "estimate": "doa",
    "find_signals": "bearings.signal",
    "locate": "bearings.locating.solving",
    "simulate": "sim",
}
_MODULES = ("coupling", "doa", "files", "hw", "pattern", "sim", "study", "synth", "view")


def __getattr__(name: str) -> Any:
    """Import on first use, so that `import doakit` loads no numerical library."""
    if name in _MODULES:
        return import_module(f"doakit.{name}")
    if name in _HOMES:
        globals()[name] = getattr(import_module(f"doakit.{_HOMES[name]}"), name)
        return globals()[name]
    raise AttributeError(f"module 'doakit' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_MODULES])
