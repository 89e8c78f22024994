"""The kernels' vector type, as plain NumPy. `native/lanes.py` has the same names as processor instructions.

A `Real`, a `Complex` or a comparison's mask holds one number a lane, and arithmetic acts on all lanes at once.
A kernel written with them runs one frame in one lane, or eight frames in eight, from the same source.
docs/architecture.md explains how.
"""

from typing import Any, TypeAlias

import numpy as np

WIDTH = 8
Real: TypeAlias = Any
Complex: TypeAlias = Any


class Wide(np.ndarray):
    """WIDTH lanes. Like a register it is a value, so `+=` leaves other names for it alone. One lane is a scalar."""

    __iadd__, __isub__, __imul__ = np.ndarray.__add__, np.ndarray.__sub__, np.ndarray.__mul__  # type: ignore[assignment]


def zeros(wide: bool | None) -> Real:
    """Real zeros: in one lane if `wide` is None, else in WIDTH lanes. The choice is made on compiling."""
    return np.float64(0.0) if wide is None else np.zeros(WIDTH).view(Wide)


def where(mask: Any, a: Any, b: Any) -> Any:
    chosen = np.where(mask, a, b) + 0.0
    return chosen.view(Wide) if chosen.ndim else chosen


def bits(mask: Any) -> int:
    """A mask as an integer, lane 0 in the lowest bit."""
    return int(np.packbits(np.ravel(mask), bitorder="little")[0])


def total(lanes: Any) -> Any:
    """The sum over lanes, as a plain number."""
    return np.asarray(lanes).sum()


def cartesian(x: Real, y: Real) -> Complex:
    return x + 1j * y


def abs2(z: Complex) -> Real:
    return z.real * z.real + z.imag * z.imag


def larger(a: Real, b: Real) -> Real:
    return where(a > b, a, b)


sqrt: Any = np.sqrt
nearest: Any = np.rint
copysign: Any = np.copysign
real: Any = np.real
imag: Any = np.imag
conj: Any = np.conj
width_of: Any = np.size
