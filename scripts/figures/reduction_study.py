"""The tables and plots of docs/reduction-study.md. Each function fills the part of the page that bears its name.

Run it on a quiet machine; it takes about two minutes. With names of parts as arguments, only those are made again.
"""

import re
import sys
from functools import cache
from pathlib import Path

import numpy as np

from doakit import Array, Estimator
from doakit.sim import Scenario, Simulator, load_scenario
from doakit.study import compare, sweep
from doakit.study.demo import paper_case
from doakit.synth import reduce, solve
from doakit.view.comparison import comparison_table
from doakit.view.figure import COLOURS, new_figure, save
from doakit.view.sweep import plain_log_scale
from doakit.view.wording import degrees, duration, percent, saved, sector

DOCS = Path(__file__).parents[2] / "docs"
CASE = paper_case()
PAPER, FULL, TEN = CASE.scenario, CASE.scenario.array, CASE.design
SIZES = (12, 16, 24, 32, 48, 64, 96, 128)
TRIALS = 2000


def table(header, rows) -> str:
    lines = [header, ["---", *["---:"] * (len(header) - 1)], *rows]
    text = "\n".join("| " + " | ".join(str(cell).replace("  ", "&emsp;") for cell in line) + " |" for line in lines)
    return re.sub(r"-(?=\d)", "−", text)


def points(scenario: Scenario, over: dict, trials: int = TRIALS, **options):
    return sweep(scenario, over, trials=trials, counted=0, workers=1, **options).points


def paper_comparison() -> str:
    reductions = {"GE/PSO 10": TEN, "first 10": range(10)}
    return table(*comparison_table(compare(PAPER, reductions, trials=TRIALS, seconds=10)))


def default_method() -> str:
    rows = []
    for elements, fewer in ((12, 8), (24, 12), (32, 20)):
        scenario = Scenario(array=Array.linear(elements), snr=10, sources=[-20, 5, 35])
        design = reduce(scenario.array, None, elements=fewer, method="doa", field_of_view=(-60, 60))
        for method in ("auto", "music"):
            full, reduced = compare(scenario.replace(method=method), {"reduced": design}, trials=500).entries
            errors = f"{degrees(full.accuracy.rmse.value)} to {degrees(reduced.accuracy.rmse.value)}"
            rows.append(
                (f"{elements} to {fewer}", f"`{method}`", saved(reduced.saving), saved(reduced.batch_saving), errors)
            )
    return table(("Elements", "Method", "Saved in a call", "Saved in a batch", "RMSE"), rows)


@cache
def five_sixths(size: int):
    return reduce(Array.linear(size), None, elements=round(size * 5 / 6))


def sizes() -> str:
    workloads = {
        "MV-SVD, 100 samples": PAPER,
        "MV-SVD, 10,000 samples": PAPER.replace(samples=10_000),
        "MUSIC, 100 samples": PAPER.replace(method="music", correlation=0, snr=10),
    }
    figure, (times, savings) = new_figure(1, 2, size=(9.5, 3.8))
    results = {}
    for colour, (label, scenario) in zip(COLOURS, workloads.items(), strict=False):
        trials = 500 if scenario is PAPER else 1
        results[label] = [
            compare(scenario.with_array(Array.linear(size)), {"reduced": five_sixths(size)}, trials=trials).entries
            for size in SIZES
        ]
        for column, style in enumerate(("o-", "o--")):
            seconds = [1e6 * pair[column].batch_time.value for pair in results[label]]
            times.plot(SIZES, seconds, style, color=colour, markersize=3, label=None if column else label)
        value, low, high = 100 * np.array([reduced.batch_saving for _, reduced in results[label]]).T
        savings.errorbar(SIZES, value, (value - low, high - value), fmt="o-", color=colour, markersize=3)
    savings.axhline(20.79, color="0.4", linestyle=":", label="the paper's 20.79%")
    times.set(ylabel="Time per frame in a batch (µs); reduced dashed")
    savings.set(ylabel="Time saved in a batch (%)")
    savings.axhline(0, color="0.2", linewidth=0.8)
    plain_log_scale(times, "y")
    for axis in (times, savings):
        plain_log_scale(axis, "x")
        axis.set(xlabel="Elements of the full array", xticks=SIZES)
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    save(figure, DOCS / "images" / "study-sizes.png")
    rows = [
        (
            f"{len(full.array)} to {len(reduced.array)}",
            sector(reduced.array.sector),
            duration(full.time.value),
            saved(reduced.saving),
            duration(full.batch_time.value),
            saved(reduced.batch_saving),
            f"{degrees(full.accuracy.rmse.value)} to {degrees(reduced.accuracy.rmse.value)}",
        )
        for full, reduced in results["MV-SVD, 100 samples"]
    ]
    return table(("Elements", "Field of view", "A call, full", "Saved", "In a batch, full", "Saved", "RMSE"), rows)


def accuracy() -> str:
    snrs = np.arange(-17.5, 10.1, 2.5)
    curves = {
        label: points(PAPER, {"array": [array], "snr": snrs}) for label, array in (("full", FULL), ("GE/PSO 10", TEN))
    }
    curves["GE/PSO 10 with the paper's gain"] = points(
        PAPER.replace(excitation_gain=True), {"array": [TEN], "snr": snrs}
    )
    figure, (errors, failures) = new_figure(1, 2, size=(9.5, 3.8))
    for label, found in curves.items():
        style = "o--" if "gain" in label else "o-"
        errors.plot(snrs, [point.accuracy.rmse.value for point in found], style, markersize=3, label=label)
        failures.plot(snrs, [100 * point.accuracy.failed / TRIALS for point in found], style, markersize=3)
    errors.set(xlabel="SNR (dB)", ylabel="RMSE of all trials (°)")
    failures.set(xlabel="SNR (dB)", ylabel="Failed trials (%)")
    plain_log_scale(errors, "y")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    save(figure, DOCS / "images" / "study-snr.png")
    rmse = {label: np.array([point.accuracy.rmse.value for point in found]) for label, found in curves.items()}
    shown = np.isin(snrs, (-10, -5, 0, 10))
    losses = {label: 20 * np.log10(errors / rmse["full"])[shown] for label, errors in rmse.items() if label != "full"}
    rows = [(label, *(f"{loss:+.1f} dB" for loss in row)) for label, row in losses.items()]
    return table(("RMSE over the full array's", *(f"at {snr:g} dB" for snr in snrs[shown])), rows)


def field_of_view() -> str:
    def reading(array: Array, azimuth: float) -> str:
        x = Simulator(Scenario(array=array, sources=[{"azimuth": azimuth}])).frame()
        return f"{Estimator(array, 'music', 1)(x).azimuth[0]:.0f}°"

    rows = []
    for elements in (12, 11, 10, 9, 8):
        design = reduce(FULL, None, elements=elements) if elements < 12 else None
        array, error = (design.array, f"{100 * design.metrics['error']:.2g}%") if design else (FULL, "0")
        readings = [reading(array, azimuth) for azimuth in (40, 50, 60, 70)]
        rows.append((elements, f"{array.spacing:.3f} λ", error, sector(array.sector), *readings))
    return table(("Elements", "Spacing", "Pattern error", "Field of view", "40° reads", "50°", "60°", "70°"), rows)


def path_phases() -> str:
    rows = []
    for spread in (0, 2, 5, 10, 20, 45):
        row = [f"{spread}°"]
        for array in (FULL, TEN.array):
            rng, estimator = np.random.default_rng(0), Estimator(array, "mv-svd", len(PAPER.sources))
            truth, outcomes = [source.azimuth for source in PAPER.sources], []
            for seed in range(TRIALS // 4):
                sources = [{"azimuth": azimuth, "phase": rng.normal(0, spread)} for azimuth in truth]
                result = estimator(Simulator(PAPER.replace(sources=sources), array=array, seed=seed).frame())
                right = len(result.azimuth) == len(truth) and np.abs(result.azimuth - truth).max() <= 2.5
                outcomes.append((right, not right and not result.warnings))
            row += map(percent, np.mean(outcomes, axis=0))
        rows.append(row)
    return table(
        ("Spread of phases", "Full: success", "wrong, unwarned", "GE/PSO 10: success", "wrong, unwarned"), rows
    )


def random_phases() -> str:
    arrays = {
        "full": FULL,
        "GE/PSO 10": TEN,
        "best 8": reduce(FULL, None, elements=8, method="doa"),
        "first 8": "ula:8",
    }
    rows = []
    for paths in (2, 3, 4, 5):
        sources = [{"azimuth": 20.0 * path - 35, "phase": "random"} for path in range(paths)]
        scenario = PAPER.replace(sources=sources, method="auto", snr=10)
        found = [point.accuracy for point in points(scenario, {"array": arrays.values()}, TRIALS // 4)]
        rows.append((paths, *(f"{percent(one.success.value)}, {degrees(one.rmse.value)}" for one in found)))
    return table(("Paths", *arrays), rows)


def panel() -> str:
    first_rows, best = range(24), solve(DOCS.parent / "synth" / "doa8x8.toml")
    scenario = load_scenario(DOCS.parent / "sim" / "panel.toml")
    return table(
        *comparison_table(compare(scenario, {"best 24": best, "first 24": first_rows}, trials=500, seconds=10))
    )


def main(names) -> None:
    path = DOCS / "reduction-study.md"
    page = path.read_text(encoding="utf-8")
    parts = (paper_comparison, default_method, sizes, accuracy, field_of_view, path_phases, random_phases, panel)
    for part in (part for part in parts if part.__name__ in names or not names):
        opening, text = f"<!-- {part.__name__} -->", part()
        page, found = re.subn(f"{opening}.*?<!-- end -->", f"{opening}\n\n{text}\n\n<!-- end -->", page, flags=re.S)
        assert found == 1, f"{path} lacks {opening}"
    path.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
