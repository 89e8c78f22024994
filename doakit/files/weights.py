"""Weights as users name them: a classic taper, a table, or the numbers themselves."""

from pathlib import Path
from typing import Any

import numpy as np

from doakit.array import Array
from doakit.errors import InputError
from doakit.files.designs import read_design
from doakit.files.tables import file_and_options, read_weights
from doakit.pattern.factor import as_weights
from doakit.pattern.panel import as_panel

_FORMS = "uniform, chebyshev:30, taylor:30, taylor:30:5, a table of weights, a design file or a list"
_NAMES = ("uniform", "chebyshev", "taylor")


def _names_taper(text: str) -> bool:
    return text.split(":")[0].strip().lower() in _NAMES


def locate_weights(spec: Any, folder: str | Path) -> Any:
    """The same weights, with a file's path taken from a folder."""
    is_file = isinstance(spec, Path) or (isinstance(spec, str) and not _names_taper(spec))
    return str(Path(folder) / Path(spec).expanduser()) if is_file else spec


def load_weights(spec: Any, array: Array) -> np.ndarray:
    """Complex weights, (M,). A list may hold numbers, text such as "1+2j", or pairs [real, imaginary].

    A named taper runs along a line, along each side of a panel, and otherwise by element number.
    """
    if isinstance(spec, str) and _names_taper(spec):
        if panel := as_panel(array):
            sides = [_taper(spec, count)[ranks] for count, ranks in zip(panel.shape, panel.ranks, strict=True)]
            return as_weights(array, sides[0] * sides[1])
        taper = _taper(spec, len(array))
        return as_weights(array, taper if array.offsets is None else taper[np.argsort(np.argsort(array.offsets))])
    if isinstance(spec, str | Path):
        if not file_and_options(spec)[0].is_file():
            raise InputError(f"The weights {str(spec)!r} are neither a known taper nor a file. Give {_FORMS}.")
        return as_weights(array, read_design(spec)[1] if Path(spec).suffix.lower() == ".json" else read_weights(spec))
    if isinstance(spec, list | tuple):
        try:
            spec = [_number(entry) for entry in spec]
        except (TypeError, ValueError):
            raise InputError('Each weight must be a number, text such as "1+2j", or [real, imaginary].') from None
    return as_weights(array, spec)


def _number(entry: Any) -> complex:
    if isinstance(entry, str):
        return complex(entry.replace(" ", "").replace("i", "j"))
    return complex(*entry) if isinstance(entry, list | tuple) and len(entry) == 2 else complex(entry)


def _taper(spec: str, elements: int) -> np.ndarray:
    """A named taper, scaled to an edge weight of 1. The sidelobe level may have either sign."""
    name, *fields = (field.strip() for field in spec.lower().replace("−", "-").split(":"))
    if name == "uniform" and not fields:
        return np.ones(elements)
    try:
        level, *lobes = abs(float(fields[0].removesuffix("db"))), *map(int, fields[1:])
    except (IndexError, ValueError):
        level, lobes = 0.0, []
    if (
        name == "uniform"
        or not 1 <= level <= 200
        or len(lobes) > (name == "taylor")
        or not all(0 < n < 200 for n in lobes)
    ):
        raise InputError(f"Cannot read the weights {spec!r}. Give {_FORMS}, with sidelobes from 1 to 200 dB down.")
    if name == "chebyshev":
        taper = _chebyshev(elements, level)
    else:
        from scipy.signal.windows import taylor

        taper = taylor(elements, lobes[0] if lobes else 4, level)
    return taper / taper[0]


def _chebyshev(elements: int, level: float) -> np.ndarray:
    """Dolph's weights, from samples of T(x₀ cos ψ/2). scipy.signal has them too, but takes a second to import."""
    from scipy.special import eval_chebyt

    order, half_turns = elements - 1, np.pi * np.arange(elements) / elements
    stretch = np.cosh(np.arccosh(10 ** (level / 20)) / order)
    return np.fft.fft(eval_chebyt(order, stretch * np.cos(half_turns)) * np.exp(1j * order * half_turns)).real
