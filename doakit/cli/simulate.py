"""`doakit simulate`: a scenario to a recording."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from doakit.cli.options import ArrayOption, JsonOption, OverwriteOption, SeedOption
from doakit.cli.output import print_json, print_table, progress
from doakit.cli.outputs import check_outputs
from doakit.cli.study_options import named_files

if TYPE_CHECKING:
    from doakit.frame import Frame

_BLOCK_VALUES = 2**20


def run(
    scenario: Annotated[Path, Argument(metavar="SCENARIO.toml", help="The scene to simulate.")],
    output: Annotated[Path, Option("--output", "-o", metavar="RECORDING", help="A SigMF name or an .npy file.")],
    array: ArrayOption = None,
    samples: Annotated[
        int | None, Option("--samples", metavar="N", min=1, help="Samples per frame, in place of the scenario's.")
    ] = None,
    frames: Annotated[int, Option("--frames", metavar="COUNT", min=1, help="Frames to write, end to end.")] = 1,
    seed: SeedOption = None,
    overwrite: OverwriteOption = False,
    json: JsonOption = False,
) -> None:
    """Simulate a scenario and save the samples as a recording."""
    from doakit.files import write_recording
    from doakit.files.writing import may_be_simulated, recording_files
    from doakit.sim import Simulator, load_scenario
    from doakit.sim.scenario import array_and_weights

    scene = load_scenario(scenario)
    if array is not None:
        scene = scene.with_array(*array_and_weights(array, scene.frequency))
    check_outputs(recording_files(output), named_files(scenario, array), ours=None if overwrite else may_be_simulated)
    simulator = Simulator(scene, seed=seed)
    channels, total = len(simulator.array), frames * (samples or scene.samples)
    block = max(1, _BLOCK_VALUES // channels)
    if scene.station is not None:  # the recording keeps one pose for each block
        block = min(block, samples or scene.samples)

    def blocks() -> Iterator["Frame"]:
        with progress("Simulating") as report:
            for start in range(0, total, block):
                yield simulator.frame(min(block, total - start))
                report(min(start + block, total), total)

    output = write_recording(output, blocks(), simulated=True)
    first, last = simulator.azimuth_at([0, total - 1])
    snr = [scene.snr + source.power for source in scene.sources]
    if json:
        facts = {"path": str(output), "channels": channels, "samples": total, "sample_rate": scene.sample_rate}
        truth: dict[str, object] = {
            "azimuth": first,
            "final_azimuth": last,
            "elevation": simulator.elevation,
            "snr": snr,
        }
        truth["transmissions"] = [one._asdict() for one in simulator.transmissions(0, total)]
        print_json({**facts, "seed": scene.seed if seed is None else seed, **truth})
        return
    print(f"Wrote {channels} channels of {total:,} samples to {output}.")
    rows = [
        (str(number), f"{start:.2f}°" if start == end else f"{start:.2f}° to {end:.2f}°", f"{up:.2f}°", f"{level:g} dB")
        for number, (start, end, up, level) in enumerate(zip(first, last, simulator.elevation, snr, strict=True))
    ]
    if rows:
        print_table(("Source", "Azimuth", "Elevation", "SNR"), rows)
