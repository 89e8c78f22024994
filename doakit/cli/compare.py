"""`doakit compare`: a full array against reduced ones."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from doakit.cli import options as shared
from doakit.cli.groups import EstimatorOptions, SignalOptions, SourceArgument, SourceOptions
from doakit.cli.output import print_json, progress, warn
from doakit.cli.outputs import check_outputs
from doakit.cli.sources import opened
from doakit.cli.study_options import (
    CompensateOption,
    ToleranceOption,
    named_files,
    print_figures,
    print_paragraph,
)
from doakit.errors import InputError

if TYPE_CHECKING:
    from doakit.sim import Scenario
    from doakit.study import Comparison

_PATTERN_TOLERANCE = 1e-3
_LOWEST_ELEVATION = 30.0  # degrees; a reduced panel serves from here up, as a line does within ±60°


def run(
    source: SourceArgument,
    radio_options: SourceOptions,
    signal: Annotated[SignalOptions, "squelch", "signals"],
    estimator: EstimatorOptions,
    design: Annotated[
        list[str] | None, Option(metavar="DESIGN.json", help="A design, or an array such as ula:8:0.5. Repeatable.")
    ] = None,
    elements: Annotated[
        list[int] | None, Option(metavar="N", help="Reduce to N: a line by GE/PSO, others by doa. Repeatable.")
    ] = None,
    channels: Annotated[
        list[str] | None, Option(metavar="LIST", help="A subset of the channels, such as 0-3,6. Repeatable.")
    ] = None,
    compensate: CompensateOption = False,
    tolerance: ToleranceOption = 2.5,
    trials: Annotated[int, Option("--trials", "--frames", metavar="N", min=1, help="Frames to score.")] = 200,
    seconds: Annotated[float, Option(metavar="S", help="How long to time for.")] = 2.0,
    seed: shared.SeedOption = None,
    truth: Annotated[str | None, Option(metavar="LIST", help="A recording's or radio's true azimuths: -20,25.")] = None,
    report: shared.ReportOption = None,
    json: shared.JsonOption = False,
) -> None:
    """Measure what reduced arrays save in time and data, and what they cost, against the full one."""
    from doakit import study
    from doakit.files import load_array, parse_frequency
    from doakit.hw import is_live
    from doakit.hw.bearings import with_noise_read
    from doakit.signals.band import filtered
    from doakit.view.comparison import comparison_section
    from doakit.view.report import write_report

    check_outputs([report], named_files(source, asdict(radio_options), asdict(estimator), design))
    carrier = None if radio_options.frequency is None else parse_frequency(radio_options.frequency)
    subsets: dict[str, Any] = {f"channels {text}": shared.parse_channels(text) for text in channels or ()}
    terms = estimator.given()
    terms |= {"trials": trials, "seconds": seconds, "tolerance": tolerance, "compensate": compensate}

    if source[0].lower().endswith(".toml") and not is_live(source[0]):
        keys = asdict(radio_options)
        changes = {"method": terms.pop("method", None), "seed": seed}
        changes |= {
            "samples": keys.pop("frame"),
            "sample_rate": keys.pop("sample_rate"),
            "frequency": keys.pop("frequency"),
        }
        scenario = _scenario(source[0], keys.pop("array"), **changes)
        _refuse("a scenario", truth=truth, sources=estimator.sources, noise=estimator.noise, **keys, **asdict(signal))
        reductions = _labelled(design or []) | subsets
        reductions |= _reduced(scenario, elements or ([] if reductions else [None]))
        with progress("Trials") as advance:
            comparison = study.compare(scenario, reductions, progress=advance, **terms)
    else:
        _refuse("a recording or a radio", elements=elements or None, seed=seed)
        reductions = {label: load_array(spec, frequency=carrier) for label, spec in _labelled(design or []).items()}
        if not reductions and not subsets:
            raise InputError("Say which channels to hold against all of them, such as --channels 0,1,2.")
        terms["truth"] = shared.parse_angles(truth, "--truth")
        with opened(radio_options.rig(source, signal), warn) as samples, progress("Frames") as advance:
            frames = filtered(samples, samples.rig.chosen)
            comparison = study.compare_frames(
                frames, reductions | subsets, progress=advance, **with_noise_read(samples.rig, terms)
            )

    if report:
        sections = {"Full against reduced": comparison_section(comparison)}
        write_report(report, f"Comparison on {Path(source[0]).name}", sections, comparison.settings)
    show(comparison, json)


def show(comparison: "Comparison", json: bool = False) -> None:
    from doakit.view.comparison import comparison_table, conclusions, terms

    for warning in comparison.warnings:
        warn(warning)
    if json:
        print_json(comparison.to_dict())
    else:
        for paragraph in conclusions(comparison):
            print_paragraph(paragraph)
            print()
        print_figures(comparison_table(comparison), terms(comparison))


def _scenario(path: str, array: str | None, **changes: Any) -> "Scenario":
    from doakit.sim.scenario import array_and_weights, load_scenario

    scenario = load_scenario(path).replace(**{key: value for key, value in changes.items() if value is not None})
    return scenario if array is None else scenario.with_array(*array_and_weights(array, scenario.frequency))


def _reduced(scenario: "Scenario", counts: list[int] | list[None]) -> dict[str, Any]:
    """A line keeps its pattern, for a count of None with the fewest elements. Others keep their best elements."""
    from doakit.synth import reduce

    if scenario.array.broadside is None:
        if None in counts:
            raise InputError("GE/PSO reduces line arrays only. Give --elements, --design or --channels.")
        heights = [source.elevation for source in scenario.sources]
        field = (min(*heights, _LOWEST_ELEVATION), 90.0) if any(heights) else None
        return {f"best {n}": reduce(scenario.array, elements=n, method="doa", elevation=field) for n in counts}
    designs = [
        reduce(scenario.array, scenario.excitations, elements=count, tolerance=None if count else _PATTERN_TOLERANCE)
        for count in counts
    ]
    return {f"GE/PSO {len(design.array)}": design for design in designs}


def _labelled(designs: list[str]) -> dict[str, Any]:
    """Design files go by their bare names, unless those would clash."""
    names = [Path(spec).stem if spec.lower().endswith(".json") else spec for spec in designs]
    return {
        name if [*names, "full"].count(name) == 1 else spec: spec for name, spec in zip(names, designs, strict=True)
    }


def _refuse(kind: str, **given: Any) -> None:
    for name, value in given.items():
        if value is not None and value is not False:
            raise InputError(f"--{name.replace('_', '-')} does not apply to {kind}. Leave it out.")
