"""`doakit emulate`: a scenario or a recording served as a radio."""

from pathlib import Path
from time import monotonic, sleep
from typing import Annotated

from typer import Argument, Option

from doakit.cli.options import JsonOption, SeedOption, panel_option
from doakit.cli.output import print_json
from doakit.cli.sources import SecondsOption, Warnings, running_live
from doakit.errors import InputError

_FAULTS = "Flaws and faults"


def run(
    scenario: Annotated[Path, Argument(metavar="SOURCE", help="What the radio hears: a scenario or a recording.")],
    serve: Annotated[
        str,
        Option(metavar="ADDRESS", help="tcp://127.0.0.1:PORT (ZeroMQ), or the same with ip:, kraken:// or kraken2://."),
    ],
    radio: Annotated[
        str | None,
        Option(metavar="NAME", help="The board at an ip: address: ad9361, fmcomms5, adrv9009-zu11eg, ad9081."),
    ] = None,
    wire: Annotated[
        str | None, Option(metavar="W", help="ZeroMQ messages: GNU Radio's vectors (the default), tags, or doakit.")
    ] = None,
    frame: Annotated[
        int | None, Option(metavar="SAMPLES", min=1, help="Samples in a ZeroMQ or KrakenSDR message.")
    ] = None,
    loop: Annotated[
        int | None, Option(metavar="SAMPLES", min=1, help="Repeat this many samples, for high rates.")
    ] = None,
    gpsd: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Report the scenario's station there, as gpsd does.")
    ] = None,
    seconds: SecondsOption = None,
    seed: SeedOption = None,
    phases: Annotated[
        str,
        panel_option(_FAULTS, "--phases", "P", "Channel phases: none, random, or retune to draw them at each retune."),
    ] = "none",
    delays: Annotated[
        str | None, panel_option(_FAULTS, "--delays", "LIST", "Samples by which channels lag: 0,0,3,3.")
    ] = None,
    drop_every: Annotated[int | None, panel_option(_FAULTS, "--drop-every", "N", "Lose every Nth message.")] = None,
    stall_every: Annotated[
        int | None, panel_option(_FAULTS, "--stall-every", "N", "Hold up every Nth message.")
    ] = None,
    stall: Annotated[float, panel_option(_FAULTS, "--stall", "SECONDS", "How long it is held up.")] = 3.0,
    disconnect_every: Annotated[
        int | None, panel_option(_FAULTS, "--disconnect-every", "N", "Hang up in place of every Nth message.")
    ] = None,
    json: JsonOption = False,
) -> None:
    """Serve a scenario or a recording as an iiod radio, a ZeroMQ publisher or a KrakenSDR, until Ctrl-C."""
    from doakit.hw import Emulator

    try:
        lags = None if delays is None else [int(delay) for delay in delays.split(",")]
    except ValueError:
        raise InputError(f"--delays wants whole numbers such as 0,0,3,3; got {delays!r}.") from None
    stops: list[bool] = []
    with (
        running_live(lambda: stops.append(True)),
        Emulator(
            scenario,
            serve,
            radio=radio,
            wire=wire,
            frame=frame,
            phases=phases,
            delays=lags,
            loop=loop,
            drop_every=drop_every,
            stall_every=stall_every,
            stall=stall,
            disconnect_every=disconnect_every,
            gpsd=gpsd,
            seed=seed,
            notify=Warnings(),
        ) as emulator,
    ):
        if json:
            print_json({"address": emulator.address} | ({"gpsd": emulator.gpsd} if gpsd else {}))
        else:
            print(
                f"Serving {scenario} at {emulator.address}" + f", with gpsd at {emulator.gpsd}" * bool(gpsd), flush=True
            )
        began = monotonic()
        while not stops and (seconds is None or monotonic() - began < seconds):
            sleep(0.05)
