"""The estimation methods by name, and the way to add one."""

from collections.abc import Callable
from typing import Any

from doakit.doa.methods import algebraic, coarray, likelihood, mv_svd, sparse, spectral
from doakit.doa.methods.registered import as_method
from doakit.errors import InputError

REGISTRY = {
    "auto": likelihood.AUTO,
    "ml": likelihood.ML,
    "bartlett": spectral.BARTLETT,
    "capon": spectral.CAPON,
    "mvdr": spectral.CAPON,
    "music": spectral.MUSIC,
    "min-norm": spectral.MIN_NORM,
    "root-music": algebraic.ROOT_MUSIC,
    "esprit": algebraic.ESPRIT,
    "coarray-music": coarray.COARRAY_MUSIC,
    "mv-svd": mv_svd.MV_SVD,
    "mv-svd-paper": mv_svd.MV_SVD_PAPER,
}
_BUILT_IN = frozenset(REGISTRY)


def register(name: str, function: Callable[..., Any]) -> None:
    """Add a method, which then works by its name wherever a method is named. Registering again replaces it.

    The function takes an `Observation` and returns the azimuths in degrees, most certain first, or rows of azimuth and
    elevation. It may return them together with a `Spectrum`. doakit adds the error bars, powers and warnings.

    It is also given whichever of these it names: `sources`, the count, given or found; `search`, the range of
    azimuths; and `elevation`, that of elevations or None. Its other keyword arguments are options of its own.
    """
    if not isinstance(name, str) or not name.replace("-", "_").isidentifier() or name.lower() in _BUILT_IN:
        raise InputError(f"Name the method with letters, digits and hyphens, and not as a built-in one; got {name!r}.")
    REGISTRY[name.lower()] = as_method(function)


register("sbl", sparse.sparse_bayesian_learning)
