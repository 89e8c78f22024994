"""The tables of docs/synthesis-results.md, and the plots in docs/design.md.

With names of problems as arguments, only their rows are made again. All of them take about ten minutes.
"""

import re
import sys
import tomllib
from pathlib import Path

import numpy as np

from doakit import Estimator, doa
from doakit.sim import Scenario, Simulator
from doakit.synth import Problem, compare_methods, load_problem, solve
from doakit.view.design import plot_design
from doakit.view.figure import save

ROOT = Path(__file__).parents[2]
PAGE = ROOT / "docs" / "synthesis-results.md"
SEEDS = 10
TRIALS = 2000

# For each problem: the best level known from an independent calculation, then for each of its paper's methods
# the level printed and the level that the printed design recomputes to.
PATTERNS = {
    "taper10": (-25.59, {"crow": (-37.32, -24.36)}),
    "taper16": (-35.37, {"crow": (-35.71, -32.48)}),
    "taper20": (-43.22, {"crow": (-46.27, -40.53)}),
    "positions12": (-15.99, {"crow": (-24.35, None)}),
    "positions16": (-21.32, {"crow": (-36.25, None)}),
    "positions20": (-23.58, {"crow": (-31.24, None)}),
    "positions16-bounded": (-22.71, {"crow": (-22.68, -22.68)}),
    "positions24-bounded": (-24.37, {"crow": (-24.02, -24.02)}),
    "nulls16": (-11.96, {"roots": (-11.5, -11.43)}),
    "nulls20": (-26.47, {"roots": (-25.3, -25.31)}),
    "jammers10": (
        -26.47,
        {"feedback-fit1": (-8.1, None), "feedback-fit2": (-9.1, None), "feedback-fit3": (-9.5, None)},
    ),
    "jammers10-spaced": (-31.58, {"feedback-fit3": (-14.0, None)}),
    "dipoles26": (-25.85, {"backtracking": (-25.09, None), "cuckoo": (-25.01, None), "bee-colony": (-24.53, None)}),
    "dipoles100": (-28.48, {"backtracking": (-25.14, None), "cuckoo": (-24.88, None), "bee-colony": (-23.07, None)}),
}
# Method, elements, the spacing printed, and the error from an independent calculation.
REDUCTIONS = {
    "chebyshev20": [
        ("ge-pso", 12, 0.835, 9.15e-4),
        ("mom-ga", 12, 0.832, None),
        ("free", 12, None, 1.47e-4),
        ("free", 13, None, 1.0e-6),
    ],
    "uniform12": [("ge-pso", 10, 0.6007, 2.98e-4), ("free", 8, None, 9.9e-5), ("free", 9, None, 1.6e-7)],
}
# The sidelobe level from an independent calculation.
BEAMS = {
    "flat16": -37.6,
    "cosecant16": -42.8,
    "flat16-phases": -13.8,
    "circle16": -21.5,
    "circle16-cardioids": -22.1,
    "panel16": -35.4,
}


def problem_named(name):
    return load_problem(ROOT / "synth" / f"{name}.toml")


def shown(value, style=".2f"):
    return "" if value is None else format(value, style)


def timed(problem, method=None):
    """A design and its processor time, after a small one so that imports do not count."""
    solve(Problem(array="ula:4", weights="taylor:20", sidelobes=20))
    (runs,) = compare_methods(problem, [method], runs=1)
    return runs.best, f"{runs.seconds[0]:.2f} s"


def pattern_rows(name):
    problem, (known, papers) = problem_named(name), PATTERNS[name]
    design, seconds = timed(problem)
    assert not design.misses, design.misses
    best = design.metrics
    yield "best", [shown(known), shown(best["sidelobe_level"]), f"`{best['method']}`", best["status"], seconds]
    designs = [design]
    for runs in compare_methods(problem, list(papers), runs=SEEDS):
        summary = runs.to_dict()
        ours = [shown(summary["best"]), f"{summary['mean']:.2f} ± {summary['deviation']:.2f}", summary["met"]]
        cost = [f"{summary['seconds']:.2f} s", shown(best["sidelobe_level"])]
        yield "papers", [f"`{runs.method}`", *map(shown, papers[runs.method]), *ours, *cost]
        designs.append(runs.best)
    for metrics in (each.metrics for each in designs if problem.coupling):
        match = [shown(metrics["coupling"][key], ".3f") for key in ("reflection", "magnitude_reflection")]
        yield (
            "dipoles",
            [f"`{metrics['method']}`", shown(metrics["sidelobe_level"]), shown(metrics["null_depths"][0]), *match],
        )


def beam_rows(name):
    design, seconds = timed(problem_named(name))
    assert not design.misses, design.misses
    levels = [shown(design.metrics.get(key)) for key in ("sidelobe_level", "shape_sidelobe_level", "ripple")]
    yield "beams", [BEAMS[name], *levels, design.metrics["status"], seconds]


def panel_rows(name):
    cases = [
        ("elements", 100, "ge-pso"),
        ("tolerance", 2e-4, "free"),
        ("tolerance", 1e-3, "free"),
        ("elements", 85, "free"),
    ]
    for key, value, method in cases:
        design, seconds = timed(problem_named(name).replace(reduce={key: value}), method)
        ours = design.metrics
        figures = [ours["elements"], shown(ours["error"], ".2e"), shown(ours["sidelobe_level"])]
        yield "panels", [f"{key} {value:g}", f"`{method}`", *figures, f"{ours['usable_field']:.1f}°", seconds]


def scanned_rows(name):
    design, seconds = timed(problem_named(name))
    assert not design.misses, design.misses
    ours = design.metrics | design.metrics["hardware"]
    levels = [shown(ours[f"{kind}_sidelobe_level"]) for kind in ("continuous", "rounded", "scanned", "built")]
    yield "scanned", [ours["elements"], *levels, seconds]


def reduction_rows(name):
    for method, elements, spacing, error in REDUCTIONS[name]:
        design, seconds = timed(problem_named(name).replace(reduce={"elements": elements}), method)
        ours = design.metrics
        fit = [shown(spacing, "g"), shown(ours["spacing"], ".4f"), shown(error, ".2e"), shown(ours["error"], ".2e")]
        beam = [shown(ours["sidelobe_level"]), f"{ours['half_power_width']:.2f}°", f"{ours['scan_range']:.1f}°"]
        yield "reductions", [f"`{method}`", elements, *fit, *beam, seconds]
    coupled = solve(problem_named(name).replace(coupling={"model": "dipoles"})).metrics
    for metrics in (coupled["reference"], coupled):
        match = metrics["coupling"]
        leaks = [shown(match[key], ".1f") for key in ("strongest_coupling", "end_coupling")]
        yield "coupling", [metrics["elements"], *leaks, shown(match["vswr"]), shown(match["efficiency"], ".1%")]


def bearing_rows(name):
    problem = problem_named(name)
    on_grid = solve(problem)
    off_grid = solve(problem.replace(reduce=problem.reduce.model_dump() | {"on_grid": False}))
    matched = solve(problem.replace(reduce={"elements": 8}), method="free")
    designs = {"all 12": None, "`doa`": on_grid, "`doa`, off the grid": off_grid, "`free`": matched}
    for label, design in designs.items():
        array, metrics = (design.array, design.metrics) if design else (problem.array, on_grid.metrics["reference"])
        cells = [label, shown(metrics.get("bound_ratio", 1), ".3f"), shown(metrics["ambiguity"], ".1f")]
        yield "bearings", cells + [error_against_bound(array, *scene) for scene in ((0, 0), (55, 0), (55, -10))]


def error_against_bound(array, azimuth, snr):
    scenario = Scenario(array=array, sources=[{"azimuth": azimuth}], snr=snr, samples=100)
    found = Estimator(array, "ml", 1, search=(-60, 60)).batch(Simulator(scenario).batch(TRIALS)).azimuth
    bound = doa.bound(array, [azimuth], np.eye(1), 10 ** (-snr / 10), 100)[0]
    return f"{np.sqrt(np.mean((found - azimuth) ** 2)):.3f}° ({bound:.3f}°)"


CASES = dict.fromkeys(REDUCTIONS, reduction_rows) | {"doa12": bearing_rows} | dict.fromkeys(PATTERNS, pattern_rows)
CASES |= dict.fromkeys(BEAMS, beam_rows) | {"panel16-reduced": panel_rows, "taylor32-scanned": scanned_rows}


def replace_rows(name, rows):
    """In each table that the case has rows for, put them in place of its old ones."""
    page = PAGE.read_text(encoding="utf-8")
    for table in {table for table, _ in rows}:
        body = re.search(rf"<!-- {table} -->\n\n(?:\|.*\n){{2}}((?:\|.*\n)*)", page)
        lines = [line for line in body[1].splitlines() if line.split("`")[1] != name]
        lines += ["| " + " | ".join([f"`{name}`", *map(str, cells)]) + " |" for where, cells in rows if where == table]
        lines.sort(key=lambda line: list(CASES).index(line.split("`")[1]))
        text = re.sub(r"(?<= )-(?=\d)", "−", "\n".join(lines))
        page = f"{page[: body.start(1)]}{text}\n{page[body.end(1) :]}"
    PAGE.write_text(page, encoding="utf-8")


def example(name):
    """A problem as docs/design.md prints it."""
    page = (ROOT / "docs" / "design.md").read_text(encoding="utf-8")
    return Problem(**tomllib.loads(re.search(rf"# {name}.toml\n(.*?)```", page, re.S)[1]))


def main(names):
    if unknown := set(names) - set(CASES):
        sys.exit(f"No such case: {', '.join(unknown)}. Choose from {', '.join(CASES)}.")
    for name in names or CASES:
        replace_rows(name, list(CASES[name](name)))
        print(name, file=sys.stderr)
    plots = {"design": problem_named("dipoles26"), "design-shaped": example("radar"), "design-panel": example("panel")}
    for name, problem in plots.items():
        save(plot_design(solve(problem), problem), ROOT / "docs" / "images" / f"{name}.png")


if __name__ == "__main__":
    main(sys.argv[1:])
