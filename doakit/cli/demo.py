"""`doakit demo`: the whole path, from design to measured saving, on the built-in cases."""

from pathlib import Path
from typing import Annotated

from typer import Option

from doakit.cli.compare import show
from doakit.cli.options import JsonOption, ReportOption, SeedOption
from doakit.cli.output import note, print_json, progress
from doakit.cli.outputs import check_outputs
from doakit.cli.study_options import print_paragraph
from doakit.errors import InputError

_REMARKS = {
    "paper": (
        "The paper reports a saving of 20.79% for its own program. A batch comes nearer to that than "
        "single calls, much of whose time is Python's. MV-SVD can find eight sources here only "
        "because their paths are in phase."
    ),
    "best-eight": "For finding directions, keep the aperture: the best 8 elements are nearly as accurate as all 12.",
}


def run(
    output: Annotated[
        Path, Option("--output", "-o", metavar="FOLDER", help="Where to put the plots, the designs and the report.")
    ] = Path("doakit-demo"),
    seed: SeedOption = None,
    report: ReportOption = None,
    json: JsonOption = False,
) -> None:
    """Reduce 12 elements to 10 and to 8, find directions with each, and measure the saving."""
    from doakit.study import compare
    from doakit.study.demo import best_eight_case, paper_case
    from doakit.view.comparison import comparison_section, plot_beams, plot_example
    from doakit.view.figure import save
    from doakit.view.report import write_report

    try:
        output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {output}: {error.strerror}. Name another with -o.") from error
    report = report or output / "report.html"
    check_outputs([report], [])

    cases, comparisons, sections = (paper_case(), best_eight_case()), {}, {}
    with progress("Comparing") as advance:
        for case in cases:
            comparison = compare(case.scenario.replace(seed=seed or 0), case.reductions, seconds=1.0)
            case.design.save(output / f"{case.name}-design.json")
            save(plot_beams(comparison), output / f"{case.name}-pattern.png")
            save(plot_example(comparison), output / f"{case.name}-spectrum.png")
            opening, *rest = comparison_section(comparison)
            sections[case.scenario.description] = [opening, _REMARKS[case.name], *rest]
            comparisons[case.name] = comparison
            advance(len(comparisons), len(cases))
    results = {name: comparison.to_dict() for name, comparison in comparisons.items()}
    write_report(report, "doakit demo", sections, {name: result["settings"] for name, result in results.items()})

    if json:
        print_json(results)
    else:
        for case in cases:
            print_paragraph(case.scenario.description)
            print()
            show(comparisons[case.name])
            print_paragraph(_REMARKS[case.name])
            print()
    note(f"Saved the plots and designs in {output}, and the report as {report}")
