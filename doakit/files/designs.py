"""The design file: an array, its weights and its metrics as versioned JSON."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from doakit.array import Array
from doakit.errors import InputError
from doakit.files.responses import array_from_document, response_document
from doakit.files.text import check_format, json_ready, read_json


def design_document(array: Array, weights: ArrayLike, metrics: Mapping[str, Any]) -> dict[str, Any]:
    """The design as plain values, ready for strict JSON: a metric that is not finite becomes null."""
    excitations = np.asarray(weights, dtype=complex)
    return {
        "format": 1,
        "positions": array.positions.tolist(),
        "weights": np.column_stack([excitations.real, excitations.imag]).tolist(),
        "metrics": json_ready(metrics),
        **({} if array.frequency is None else {"frequency": array.frequency}),
        **({"response": response} if (response := response_document(array)) else {}),
    }


def read_design(path: str | Path) -> tuple[Array, np.ndarray, dict[str, Any]]:
    """The array, its complex weights (M,) and the metrics stored with them."""
    document = read_json(path)
    check_format(document, path)
    for key in ("positions", "weights"):
        if key not in document:
            raise InputError(f"{path} has no {key!r}, so it is not a design. `doakit synth -o` writes one.")
    try:
        array = array_from_document(document)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    metrics = document.get("metrics") or {}
    if not isinstance(metrics, dict):
        raise InputError(f"{path}: metrics must be an object, in braces.")
    return array, _weights(document["weights"], len(array), path), metrics


def _weights(listed: Any, elements: int, path: str | Path) -> np.ndarray:
    try:
        values = np.array(listed, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape not in ((elements,), (elements, 2)) or not np.isfinite(values).all():
        raise InputError(f"{path}: weights must be {elements} pairs [real, imaginary] of numbers, one a position.")
    return values.astype(complex) if values.ndim == 1 else values[:, 0] + 1j * values[:, 1]
