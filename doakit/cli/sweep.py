"""`doakit sweep`: Monte Carlo trials over a grid of settings."""

import math
import zlib
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from doakit.cli.groups import EstimatorOptions
from doakit.cli.options import JsonOption, ReportOption, SeedOption
from doakit.cli.output import note, print_json, progress, warn
from doakit.cli.outputs import check_outputs
from doakit.cli.study_options import (
    CompensateOption,
    ToleranceOption,
    named_files,
    print_figures,
)
from doakit.errors import InputError

_LONGEST_RANGE = 10_000
_PANEL = "Settings to sweep: a list such as 0,5,20, or FIRST:LAST:STEP"


def _axis(flag: str, meaning: str, metavar: str = "VALUES") -> Any:
    return Option(flag, metavar=metavar, help=meaning, rich_help_panel=_PANEL)


def run(
    scenario: Annotated[Path, Argument(metavar="SCENARIO.toml", help="The scene, or saved results to show or finish.")],
    estimator: Annotated[EstimatorOptions, "sources", "threads", "noise"],
    array: Annotated[list[str] | None, _axis("--array", "An array or a design file. Repeat it for more.", "A")] = None,
    method: Annotated[list[str] | None, _axis("--method", "Estimators, such as music,auto.", "NAMES")] = None,
    snr: Annotated[list[str] | None, _axis("--snr", "dB.")] = None,
    snapshots: Annotated[list[str] | None, _axis("--snapshots", "Samples per trial.")] = None,
    separation: Annotated[list[str] | None, _axis("--separation", "Degrees between neighbouring sources.")] = None,
    correlation: Annotated[list[str] | None, _axis("--correlation", "From 0 to 1.")] = None,
    phase: Annotated[list[str] | None, _axis("--phase", "Degrees from each path to the next, or random.")] = None,
    gain_error: Annotated[list[str] | None, _axis("--gain-error", "Standard deviation in dB.")] = None,
    phase_error: Annotated[list[str] | None, _axis("--phase-error", "Standard deviation in degrees.")] = None,
    position_error: Annotated[list[str] | None, _axis("--position-error", "The same in wavelengths.")] = None,
    trials: Annotated[int | None, Option(metavar="N", min=1, help="At each point.", show_default="1000")] = None,
    counted: Annotated[
        int | None, Option(metavar="N", min=0, help="Trials run again, left to count the sources.", show_default="1000")
    ] = None,
    compensate: CompensateOption = False,
    tolerance: ToleranceOption = 2.5,
    seed: SeedOption = None,
    workers: Annotated[int | None, Option(metavar="N", min=1, help="Local processes. By default one a core.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="RESULTS.jsonl", help="Where to save as it goes, and resume from."),
    ] = None,
    report: ReportOption = None,
    json: JsonOption = False,
) -> None:
    """Run Monte Carlo trials at every combination of some settings."""
    from doakit.sim import load_scenario
    from doakit.study import journal
    from doakit.study.plan import make_plan
    from doakit.study.sweeps import run_plan
    from doakit.study.trials import Options
    from doakit.view import sweep as view
    from doakit.view.report import write_report

    lists = {"method": method, "snr": snr, "snapshots": snapshots, "separation": separation, "phase": phase}
    lists |= {"correlation": correlation, "gain_error": gain_error, "phase_error": phase_error}
    lists |= {"position_error": position_error}
    over = {name: parse_values(name, ",".join(texts)) for name, texts in lists.items() if texts}
    over |= {"array": list(array)} if array else {}
    options = estimator.given() | {"tolerance": tolerance, "compensate": compensate}

    if journal.holds_results(scenario):
        if (
            over
            or trials
            or output
            or seed is not None
            or counted is not None
            or not options.items() <= Options().model_dump().items()
        ):
            raise InputError(
                f"{scenario} holds a saved sweep, whose settings are fixed. Give a scenario to start anew."
            )
        plan, output = journal.read_plan(scenario), scenario
    else:
        scene = load_scenario(scenario)
        scene = scene if seed is None else scene.replace(seed=seed)
        plan = make_plan(scene, over, trials or 1000, 1000 if counted is None else counted, options)
        # Named after the settings, so that the same command resumes and another one does not collide.
        output = output or Path(f"{scenario.stem}-sweep-{zlib.crc32(plan.model_dump_json().encode()):08x}.jsonl")
    check_outputs(
        [output, report], named_files(None if output is scenario else scenario, array, plan.scenario.coupling)
    )

    resumed = output.exists()
    try:
        with progress("Trials") as advance:
            result = run_plan(plan, output, workers, scheduler, advance)
    except KeyboardInterrupt:
        note("Stopped. The same command goes on from here.")
        raise Exit(130) from None
    if report:
        title = result.settings["scenario"]["description"] or "Monte Carlo sweep"
        write_report(report, title, view.sweep_sections(result), result.settings)
    note(f"{'Took up the results' if resumed else 'Saved the results'} in {output}")
    for refusal in view.refusals(result):
        warn(refusal)
    if json:
        print_json(result.to_dict())
    else:
        print_figures(view.sweep_table(result), view.terms(result))


def parse_values(name: str, text: str) -> list[Any]:
    """Values from a list such as 0,5,20, whose items may be ranges such as -10:20:5 with both ends included."""
    values: list[Any] = []
    for item in text.replace("−", "-").lower().split(","):
        if name == "method" or (name == "phase" and item.strip() == "random"):
            values.append(item.strip())
            continue
        try:
            numbers = [float(part) for part in item.split(":")]
            first, last, step = numbers * 2 + [1.0] if len(numbers) == 1 else numbers
            steps = math.floor((last - first) / step + 1e-9)
        except (ValueError, ZeroDivisionError, OverflowError):
            steps = -1
        if not 0 <= steps < _LONGEST_RANGE:
            raise InputError(
                f"--{name.replace('_', '-')} wants numbers such as 0,5,20, or FIRST:LAST:STEP such as 0:20:5 "
                f"with at most {_LONGEST_RANGE:,} values; got {item!r}."
            )
        values += [round(first + number * step, 10) for number in range(steps + 1)]
    return values
