"""The complex exponential on lanes."""

import math

from doakit.kernels.compile import inlined
from doakit.kernels.lanes import Complex, Real, cartesian, nearest

_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(8))
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(8))


@inlined
def _series(c: tuple[float, ...], x: Real) -> Real:
    x2 = x * x
    return c[0] + c[1] * x + x2 * (c[2] + c[3] * x + x2 * (c[4] + c[5] * x + x2 * (c[6] + c[7] * x)))


@inlined
def phasor(turns: Real) -> Complex:
    """exp(j 2π turns) to 1e-14: Taylor's series at a quarter of the angle, squared twice."""
    angle = (turns - nearest(turns)) * (math.pi / 2)
    square = angle * angle
    quarter = cartesian(_series(_COSINE, square), _series(_SINE, square) * angle)
    half = quarter * quarter
    return half * half
