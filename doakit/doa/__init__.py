"""Direction estimation: methods, source counting, error bars and bounds."""

from doakit.doa.bounds import bound
from doakit.doa.estimator import Estimator, estimate
from doakit.doa.methods import REGISTRY, register
from doakit.doa.result import BatchResult, Result, Spectrum
from doakit.doa.scoring import angle_errors
from doakit.signals.observing import covariance

METHODS: tuple[str, ...]  # computed when asked for, so that it lists the registered ones too

__all__ = [
    "METHODS",
    "BatchResult",
    "Estimator",
    "Result",
    "Spectrum",
    "angle_errors",
    "bound",
    "covariance",
    "estimate",
    "register",
]


def __getattr__(name: str) -> tuple[str, ...]:
    if name != "METHODS":
        raise AttributeError(f"module 'doakit.doa' has no attribute {name!r}")
    return tuple(REGISTRY)
