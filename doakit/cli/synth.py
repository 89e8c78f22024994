"""`doakit synth`: design an array, or reduce one."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from doakit.cli.options import JsonOption, OverwriteOption, ReportOption, SeedOption
from doakit.cli.output import note, print_json, print_table, progress, warn
from doakit.cli.outputs import check_outputs
from doakit.cli.study_options import named_files
from doakit.errors import InputError

if TYPE_CHECKING:
    from doakit.synth import Design, Problem, Runs

_METHOD_HELP = (
    "To reduce: ge-pso, mom-ga, free, subset or doa. For a pattern: cone, local, pso, feedback-fit1, feedback-fit2, "
    "feedback-fit3, roots, crow, backtracking, cuckoo, bee-colony or genetic. Several, with commas, are compared. "
    "By default the one that the file names, or else the best for the problem."
)


def run(
    problem_file: Annotated[Path, Argument(metavar="PROBLEM.toml", help="What is free and what is wanted.")],
    method: Annotated[list[str] | None, Option("--method", metavar="M", help=_METHOD_HELP)] = None,
    elements: Annotated[int | None, Option("--elements", metavar="N", min=2, help="The design's size.")] = None,
    tolerance: Annotated[
        float | None, Option("--tolerance", metavar="E", help="Reduce to the fewest elements within this error.")
    ] = None,
    coupling: Annotated[
        str | None, Option("--coupling", metavar="MODEL", help="Model coupling: dipoles, or a Touchstone file.")
    ] = None,
    runs: Annotated[int, Option("--runs", metavar="N", min=1, help="Run each method with N seeds; keep the best.")] = 1,
    seed: SeedOption = 0,
    output: Annotated[
        list[Path] | None, Option("-o", "--output", metavar="DESIGN", help="Write .json or .csv; may be repeated.")
    ] = None,
    beams: Annotated[
        Path | None, Option("--beams", metavar="CSV", help="Write the settings of every beam in the scan range.")
    ] = None,
    plot: Annotated[
        Path | None, Option("--plot", metavar="PNG", help="Plot pattern, weights, layout and roots.")
    ] = None,
    convergence: Annotated[Path | None, Option("--convergence", metavar="PNG", help="Plot cost by iteration.")] = None,
    report: ReportOption = None,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
) -> None:
    """Design an array, or reduce one. Exits with 1 if the design misses what was asked."""
    from doakit.files.designs import write_beams
    from doakit.synth import compare_methods, load_problem
    from doakit.synth.contest import best_of
    from doakit.synth.design import holds_design
    from doakit.view.design_tables import elements_table, headline, metrics_table, runs_table

    problem = _with_options(load_problem(problem_file), elements, tolerance, coupling)
    targets = [path for path in (*(output or ()), beams, plot, convergence, report) if path]
    _check_formats(output or [], [path for path in (plot, convergence) if path])
    check_outputs(targets, named_files(problem_file, coupling))
    check_outputs([*(output or ()), beams], (), ours=None if overwrite else holds_design)
    names = [name.strip() for listed in method or () for name in listed.split(",")]
    if beams:
        _check_beams(beams, problem, names)
    with progress("Designing") as advance:
        results = compare_methods(problem, [*names] or [None], runs=runs, seed=seed or 0, progress=advance)
    design, compared = best_of([each.best for each in results]), runs > 1 or len(results) > 1
    for path in output or ():
        design.save(path)
    if beams:
        write_beams(beams, design.metrics["beams"])
    if plot or convergence or report:
        settings = {"problem": str(problem_file), "seed": seed, "runs": runs}
        _illustrate(problem, design, results, settings, plot, convergence, report)
    for path in targets:
        note(f"Wrote {path}")
    for message in design.warnings:
        warn(message)
    if as_json:
        print_json(design.to_dict() | ({"runs": [each.to_dict() for each in results]} if compared else {}))
    else:
        for table in [runs_table(results)] if compared else []:
            print_table(*table)
            print()
        print(headline(design))
        print_table(*metrics_table(design))
        print()
        print_table(*elements_table(design))
    if design.misses:
        raise Exit(1)


def _with_options(problem: "Problem", elements: int | None, tolerance: float | None, coupling: str | None) -> "Problem":
    from doakit.array import Array
    from doakit.synth.line import check_movable, moved

    changes: dict[str, Any] = {}
    if coupling:
        changes["coupling"] = (problem.coupling.model_dump() if problem.coupling else {}) | {"model": coupling}
    if problem.reduce and (elements or tolerance is not None):
        size = {"elements": elements, "tolerance": tolerance}
        changes["reduce"] = problem.reduce.model_dump(exclude_unset=True) | size
    elif tolerance is not None:
        raise InputError("--tolerance sizes a reduction, and this problem has no [reduce] table. Add one.")
    elif elements and elements != len(problem.array):
        if problem.array.spacing is None or problem.array.broadside:
            raise InputError("--elements resizes an equally spaced line along y only. Change the problem's array.")
        check_movable(problem.array, "Change the problem's array.")
        changes["array"] = moved(problem.array, Array.linear(elements, problem.array.spacing).positions)
    return problem.replace(**changes) if changes else problem


def _check_formats(designs: list[Path], plots: list[Path]) -> None:
    """A search can take minutes, so what would stop its result being written is found first."""
    from doakit.synth.design import check_suffix

    for path in designs:
        check_suffix(path)
    for path in plots:
        from doakit.view.figure import check_plot_path  # Matplotlib is slow to load

        check_plot_path(path)


def _check_beams(path: Path, problem: "Problem", methods: list[str]) -> None:
    if path.suffix.lower() != ".csv":
        raise InputError(f"The table of beams is written as CSV. End the name {path} in .csv.")
    if not (problem.reduce and problem.reduce.scan) or "doa" in map(str.lower, methods or [problem.method or ""]):
        raise InputError(
            "--beams needs a pattern that is kept over a scan range. Add scan to [reduce], as in scan = 45."
        )


def _illustrate(
    problem: "Problem",
    design: "Design",
    results: list["Runs"],
    settings: dict[str, Any],
    plot: Path | None,
    convergence: Path | None,
    report: Path | None,
) -> None:
    from doakit.view.design import plot_convergence, plot_design
    from doakit.view.design_tables import elements_table, headline, metrics_table, runs_table
    from doakit.view.figure import save
    from doakit.view.report import write_report

    drawing, curves = plot_design(design, problem), plot_convergence(results)
    for figure, path in ((drawing, plot), (curves, convergence)):
        if path:
            save(figure, path)
    if report:
        iterated = any(len(each.best.history) for each in results)
        sections: dict[str, list] = {
            "Design": [
                f"{headline(design)}.",
                *(f"Warning: {text}" for text in design.warnings),
                drawing,
                metrics_table(design),
            ],
            "Elements": [elements_table(design)],
            "Search": [runs_table(results), *([curves] if iterated else [])],
        }
        asked = problem.model_dump(exclude_unset=True) | {"method": ", ".join(each.method for each in results)}
        write_report(report, problem.description or "Array design", sections, settings | asked)
