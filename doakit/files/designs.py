"""The design file: an array, its weights and its metrics as versioned JSON. Its tables for spreadsheets."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from doakit.array import Array
from doakit.errors import InputError
from doakit.files.responses import array_from_document, response_document
from doakit.files.tables import write_csv
from doakit.files.text import check_format, json_ready, read_json
from doakit.pattern.factor import decibels

ELEMENT_COLUMNS = (
    *("element", "x (wavelengths)", "y (wavelengths)", "z (wavelengths)"),
    *("real", "imaginary", "magnitude", "phase (deg)"),
)
BEAM_COLUMNS = ("azimuth (deg)", "elevation (deg)", "element", "amplitude (dB)", "phase (deg)")
CODES = {"attenuator_codes": "attenuator code", "phase_codes": "phase code"}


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


def feed_settings(weights: np.ndarray) -> dict[str, list[float]]:
    """Amplitudes in dB from the strongest, and phases in degrees."""
    amplitudes, phases = decibels(weights / np.abs(weights).max()), np.angle(weights, deg=True)
    return {"amplitudes": (amplitudes.round(6) + 0.0).tolist(), "phases": (phases.round(6) + 0.0).tolist()}


def write_elements(path: str | Path, array: Array, weights: np.ndarray, hardware: Mapping[str, Any]) -> None:
    """A row for each element, with millimetres if the frequency is known, and control codes if there are any."""
    values = [
        np.arange(len(array)),
        *array.positions.T,
        weights.real,
        weights.imag,
        abs(weights),
        np.angle(weights, True),
    ]
    columns = {name: each.tolist() for name, each in zip(ELEMENT_COLUMNS, values, strict=True)}
    columns["amplitude (dB)"] = feed_settings(weights)["amplitudes"]
    if array.frequency:
        columns |= {f"{axis} (mm)": (1000 * each).tolist() for axis, each in zip("xyz", array.metres.T, strict=True)}
    columns |= {name: hardware[key] for key, name in CODES.items() if key in hardware}
    write_csv(path, list(columns), zip(*columns.values(), strict=True))


def write_beams(path: str | Path, beams: Sequence[Mapping[str, Any]]) -> None:
    """A row for each element of each beam."""
    coded = [key for key in CODES if key in beams[0]]
    rows = (
        [beam["azimuth"], beam["elevation"], element, *cells]
        for beam in beams
        for element, cells in enumerate(zip(*(beam[key] for key in ("amplitudes", "phases", *coded)), strict=True))
    )
    write_csv(path, [*BEAM_COLUMNS, *map(CODES.__getitem__, coded)], rows)
