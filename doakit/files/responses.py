"""An array as plain data, with its response: the array file, and whatever else is stored or sent with an array."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from doakit.antennas.harmonics import Series
from doakit.antennas.patterns import Pattern
from doakit.array import Array
from doakit.coverage import Coverage
from doakit.errors import InputError, suggestion
from doakit.files.atomic import write_text
from doakit.files.text import check_format, read_json
from doakit.response import Gains, Response

_RESPONSE_KEYS = ("antennas", "matrix", "pattern", "series", "error", "coverage")


def write_array(path: str | Path, array: Array) -> None:
    """Store an array with its patterns, coupling or measured response. The file then serves wherever an array does."""
    if not isinstance(array, Array):
        raise InputError(f"Give the path and then a doakit.Array; got {type(array).__name__}.")
    if Path(path).suffix.lower() != ".json":
        raise InputError(f"An array file is JSON. Give {path} the ending .json.")
    keys = _described(array) | {"response": response_document(array)}
    write_text(path, "{\n" + ",\n".join(f'  "{key}": {json.dumps(value)}' for key, value in keys.items()) + "\n}\n")


def holds_array(path: str | Path) -> bool:
    """Whether a JSON file is an array file, as opposed to a design or anything else."""
    try:
        keys = read_json(path).keys()
    except InputError:
        return False
    return "weights" not in keys and bool(keys & {"response", "pattern"})


def array_document(array: Array) -> Any:
    """The positions alone if the array is ideal. `load_array` reads either form."""
    response = response_document(array)
    return _described(array) | {"response": response} if response else array.positions.tolist()


def response_document(array: Array) -> dict[str, Any]:
    """What the positions and the frequency do not tell. Empty for an ideal array."""
    response, document = array.response, _gains_document(array.response.gains)
    if not np.array_equal(response.positions, array.positions):
        document["antennas"] = response.positions.tolist()
    if response.matrix is not None:
        document["matrix"] = _parts(response.matrix)
    if response.error is not None:
        document["error"] = float(response.error)
    if (coverage := response.coverage) is not None:
        directions = {"azimuth": coverage.azimuth.tolist(), "elevation": coverage.elevation.tolist()}
        document["coverage"] = directions | {"frequencies": list(coverage.frequencies)}
    return document


def array_from_document(document: Mapping[str, Any]) -> Array:
    """From the keys `positions`, and if present `frequency` and `response`."""
    check_format(document, "The array")
    if "positions" not in document:
        raise InputError("The array has no 'positions'. Add them.")
    array = Array(document["positions"], document.get("frequency"))
    if not document.get("response"):
        return array
    try:
        array = Array(array.positions, array.frequency, _response(document["response"], array))
        if array.steering(0.0).shape != (len(array),):
            raise ValueError("its parts differ in size")
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"The array's response is incomplete or damaged ({cause}). Make the file again.") from None
    return array


def _described(array: Array) -> dict[str, Any]:
    frequency = {} if array.frequency is None else {"frequency": array.frequency}
    return {"format": 1, "positions": array.positions.tolist(), **frequency}


def _gains_document(gains: Gains | None) -> dict[str, Any]:
    if isinstance(gains, Pattern):
        shape = gains.shape if isinstance(gains.shape, str) else _parts(gains.shape)
        return {"pattern": {"shape": shape, "power": gains.power, "orientation": gains.orientation.tolist()}}
    if isinstance(gains, Series):
        series = {"spherical": gains.spherical, "frequencies": list(gains.frequencies)}
        return {"series": series | {"coefficients": _parts(gains.coefficients)}}
    if gains is not None:
        raise InputError(f"Gains of the type {type(gains).__name__} cannot be stored. Use with_pattern or measured.")
    return {}


def _response(document: Mapping[str, Any], array: Array) -> Response:
    for key in document.keys() - _RESPONSE_KEYS:
        raise ValueError(f"unknown key {key!r}. {suggestion(key, _RESPONSE_KEYS)}")
    antennas = _real(document["antennas"], 2) if "antennas" in document else array.positions
    gains: Gains | None = None
    if pattern := document.get("pattern"):
        shape = pattern["shape"] if isinstance(pattern["shape"], str) else _complex(pattern["shape"], 2)
        gains = Pattern.placed(shape, pattern["power"], antennas, *_real(pattern["orientation"], 2).T)
    elif series := document.get("series"):
        gains = Series(_complex(series["coefficients"], 3), bool(series["spherical"]), _frequencies(series))
        count, channels, _ = gains.coefficients.shape
        if channels != len(antennas) or count != max(len(gains.frequencies), 1):
            raise ValueError("the series does not have a row for each channel and frequency")
    coverage = None
    if covered := document.get("coverage"):
        azimuth, elevation = _real([covered["azimuth"], covered["elevation"]], 2)
        coverage = Coverage(azimuth, elevation, _frequencies(covered))
        coverage = coverage.at_frequency(array.frequency) if array.frequency else coverage
    matrix = _complex(document["matrix"], 2) if "matrix" in document else None
    error = abs(float(_real(document["error"], 0))) if "error" in document else None
    return Response(antennas, array.frequency, gains, matrix, error, coverage)


def _frequencies(section: Mapping[str, Any]) -> tuple[float, ...]:
    frequencies = tuple(map(float, section["frequencies"]))
    if not (np.diff([0, *frequencies, np.inf]) > 0).all():
        raise ValueError("the frequencies do not rise")
    return frequencies


def _parts(values: np.ndarray) -> dict[str, Any]:
    return {"real": values.real.tolist(), "imaginary": values.imag.tolist()}


def _complex(parts: Mapping[str, Any], axes: int) -> np.ndarray:
    real, imaginary = _real([parts["real"], parts["imaginary"]], axes + 1)
    return real + 1j * imaginary


def _real(listed: Any, axes: int) -> np.ndarray:
    values = np.array(listed, float)
    if values.ndim != axes or not values.size or not np.isfinite(values).all():
        raise ValueError("a list has the wrong shape, or a number is not finite")
    return values
