"""An array as plain data, with its response, for whatever is stored or sent to another process."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from doakit.array import Array
from doakit.errors import InputError
from doakit.response import Response


def array_document(array: Array) -> Any:
    """The positions alone if the array is ideal. `load_array` reads either form."""
    response = array.response
    if response.matrix is None:
        return array.positions.tolist()
    return {
        "positions": array.positions.tolist(),
        "antennas": response.positions.tolist(),
        "matrix": [response.matrix.real.tolist(), response.matrix.imag.tolist()],
    }


def array_from_document(document: Mapping[str, Any]) -> Array:
    try:
        real, imaginary = np.array(document["matrix"], float)
        return Array(
            document["positions"], None, Response(Array(document["antennas"]).positions, matrix=real + 1j * imaginary)
        )
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"The array's response is incomplete or damaged ({error}).") from None
