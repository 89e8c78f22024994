"""A design's figures as tables of text, for the terminal and for reports."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from doakit.files.designs import CODES, feed_settings
from doakit.synth import Design, Runs
from doakit.view.table import Table

_DEPTH, _DEEPEST = "z.1f", -200  # dB; what lies lower is rounding error
_LISTED = 12
_STATUS = {
    "optimal": "optimal in sidelobe level: no weights do better",
    "met": "every demand is met",
    "missed": "misses what was asked",
    "infeasible": "the demand is infeasible; this is what can be reached",
}
_METRICS = {
    "elements": ("Elements", "d"),
    "spacing": ("Spacing (wavelengths)", ".4f"),
    "smallest_gap": ("Smallest gap (wavelengths)", ".4f"),
    "aperture": ("Aperture (wavelengths)", ".3f"),
    "kept": ("Elements kept", "d"),
    "error": ("Pattern error", ".3g"),
    "peak": ("Peak (°)", "z.2f"),
    "elevation": ("Peak elevation (°)", "z.2f"),
    "ripple": ("Ripple (dB)", ".2f"),
    "sidelobe_level": ("Sidelobe level (dB)", "z.2f"),
    "shape_sidelobe_level": ("  from the top of the shape's mask", "z.2f"),
    "sidelobe_bound": ("Lowest level possible (dB)", "z.2f"),
    "scanned_sidelobe_level": ("Sidelobes at the worst steering (dB)", "z.2f"),
    "continuous_sidelobe_level": ("Sidelobes without steps (dB)", "z.2f"),
    "rounded_sidelobe_level": ("Sidelobes with plain rounding (dB)", "z.2f"),
    "built_sidelobe_level": ("Sidelobes that 90% of built arrays meet (dB)", "z.1f"),
    "half_power_width": ("Half-power width (°)", ".2f"),
    "half_power_height": ("Half-power width in elevation (°)", ".2f"),
    "first_null_width": ("First-null width (°)", ".2f"),
    "null_depths": ("Null depths (dB)", _DEPTH),
    "directivity": ("Directivity (dBi)", ".2f"),
    "taper_efficiency": ("Taper efficiency", ".1%"),
    "grating_lobes": ("Grating lobes (°)", ".1f"),
    "scan_range": ("Usable scan range (° off the normal)", ".1f"),
    "usable_field": ("Usable field for bearings (° off the normal)", ".1f"),
    "field_of_view": ("Field checked, azimuth (°)", "g"),
    "field_elevation": ("Field checked, elevation (°)", "g"),
    "ambiguity": ("Ambiguity lobes in that field (dB)", "z.2f"),
    "bound_ratio": ("Bound on bearing error, over the reference's", ".3f"),
    "reflection": ("Reflection, worst element", ".3f"),
    "magnitude_reflection": ("Reflection from |Z| alone", ".3f"),
    "vswr": ("VSWR, worst element", ".2f"),
    "efficiency": ("Mismatch efficiency", ".1%"),
    "strongest_coupling": ("Strongest coupling (dB)", ".1f"),
    "end_coupling": ("Coupling from end to end (dB)", ".1f"),
}


def headline(design: Design) -> str:
    metrics, verdict = design.metrics, _STATUS[design.metrics["status"]]
    if metrics["status"] == "optimal" and "bound_ratio" in metrics:
        verdict = "optimal in the bound on bearing error: no subset within the ambiguity limit does better"
    if metrics["status"] == "met" and "error" in metrics:  # a size alone can always be met
        verdict = f"{metrics['elements']} elements with a pattern error of {100 * metrics['error']:.3g}%"
    return f"Method {metrics['method']}, {verdict}" + ("; see the warnings" if metrics.get("cautions") else "")


def _cell(value: Any, style: str) -> str:
    if isinstance(value, list):
        return ", ".join(_cell(entry, style) for entry in value)
    if value is None:
        return ""
    return f"below {_DEEPEST}" if style == _DEPTH and value < _DEEPEST else format(value, style)


def metrics_table(design: Design) -> Table:
    """The metrics that the design has, beside those of the array that it reduces, if any."""
    columns: dict[str, Mapping[str, Any]] = {"Design": design.metrics}
    if "reference" in design.metrics:
        columns["Reference"] = design.metrics["reference"]
    flat = [{**metrics, **metrics.get("coupling", {}), **metrics.get("hardware", {})} for metrics in columns.values()]
    if len(flat[0].get("kept", ())) > _LISTED:  # the table of elements numbers them
        del flat[0]["kept"]
    rows = [[label, *(_cell(metrics.get(key), style) for metrics in flat)] for key, (label, style) in _METRICS.items()]
    return Table(["", *columns], [row for row in rows if any(row[1:])])


def elements_table(design: Design) -> Table:
    """Each element's place and weight, its control codes, and its active impedance where coupling is modelled."""
    array, weights = design.array, design.weights
    columns = {
        f"{axis} (λ)": (values, "z.4f") for axis, values in zip("xyz", array.positions.T, strict=True) if values.any()
    }
    if array.frequency:
        columns |= {name.replace("λ", "mm"): (1000 * array.metres[:, "xyz".index(name[0])], "z.2f") for name in columns}
    if kept := design.metrics.get("kept"):
        columns = {"Was": (np.array(kept), "d")} | columns
    feed, hardware = feed_settings(weights), design.metrics.get("hardware", {})
    columns |= {"Amplitude": (np.abs(weights), ".4f"), "dB": (np.array(feed["amplitudes"]), "z.2f")}
    columns |= {"Phase (°)": (np.array(feed["phases"]), "z.2f")}
    columns |= {name.capitalize(): (hardware[key], "d") for key, name in CODES.items() if key in hardware}
    if "coupling" in design.metrics:
        impedances = np.array(design.metrics["coupling"]["active_impedance"], dtype=float)
        columns |= {"Active R (Ω)": (impedances[:, 0], ".1f"), "Active X (Ω)": (impedances[:, 1], ".1f")}
    rows = [[str(n), *(format(values[n], style) for values, style in columns.values())] for n in range(len(array))]
    return Table(["Element", *columns], rows)


def runs_table(results: Sequence[Runs]) -> Table:
    summaries = [runs.to_dict() for runs in results]
    label, style = _METRICS[str(summaries[0]["score"])]
    rows = [
        [
            str(summary["method"]),
            f"{summary['met']} of {summary['runs']}",
            *(_cell(summary[key], style) for key in ("best", "mean", "deviation")),
            _cell(summary["seconds"], ".2f"),
        ]
        for summary in summaries
    ]
    return Table(["Method", "Demands met", f"{label}: best", "mean", "deviation", "CPU time a run (s)"], rows)
