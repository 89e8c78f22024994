"""`doakit stream`: bearings from a live source."""

import sys
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated

from doakit.cli import sources
from doakit.cli.groups import EstimatorOptions, SignalOptions, SourceArgument, SourceOptions
from doakit.cli.options import JsonOption, OverwriteOption, panel_option
from doakit.cli.output import note, print_json

_OUTPUT = "Output"


def run(
    source: SourceArgument,
    radio_options: SourceOptions,
    signal: SignalOptions,
    estimator: EstimatorOptions,
    results: sources.ResultOptions,
    limit: sources.Limit,
    json: JsonOption = False,
    publish: Annotated[
        str | None, panel_option(_OUTPUT, "--publish", "ADDRESS", "Publish the JSON over ZeroMQ.")
    ] = None,
    kraken_files: Annotated[
        Path | None,
        panel_option(_OUTPUT, "--kraken-files", "FOLDER", "Keep KrakenSDR's DOA_value.html and doa.xml there."),
    ] = None,
    web: Annotated[
        bool, panel_option(_OUTPUT, "--web", None, "Serve a live page, and KrakenSDR's two outputs.")
    ] = False,
    listen: Annotated[
        str | None, panel_option(_OUTPUT, "--listen", "HOST:PORT", "Serve them there. By default 127.0.0.1:8081.")
    ] = None,
    record: Annotated[Path | None, panel_option(_OUTPUT, "--record", "SIGMF", "Record the samples too.")] = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Show bearings from a radio, a ZeroMQ sender, a recording or a scenario, until Ctrl-C."""
    from doakit.hw import Reading, find_bearings
    from doakit.hw.first_look import FirstLook
    from doakit.hw.mapping import KrakenFiles
    from doakit.hw.publishing import ResultPublisher
    from doakit.view.live_page import serving
    from doakit.view.live_state import LiveState
    from doakit.view.live_terminal import plain_line, terminal_view

    options, rig, warnings = estimator.given(), radio_options.rig(source, signal), sources.Warnings()
    state, drawn, web = LiveState(rig.address), sys.stdout.isatty() and not json, web or listen is not None

    def notify(message: str) -> None:
        state.notify(message)
        if not drawn:
            warnings(message)

    with ExitStack() as stack:
        samples = stack.enter_context(sources.opened(rig, notify))
        writer = record and stack.enter_context(sources.recorder(record, overwrite, samples))
        publisher = publish and stack.enter_context(closing(ResultPublisher(publish)))
        files = kraken_files and stack.enter_context(closing(KrakenFiles(kraken_files, rig.station)))
        if web:
            note(f"The live page is at {stack.enter_context(serving(state, rig.station, listen or '127.0.0.1'))}")
        first_look = FirstLook(samples, note, warnings)
        with first_look.not_held_up():
            readings = limit.applied(find_bearings(samples, **options), lambda reading: reading.frame)
        stack.enter_context(sources.running_live(samples.stop))
        if drawn:
            stack.enter_context(terminal_view(state))

        def show(reading: Reading) -> Reading:
            first_look(reading.frame)
            if writer:
                writer.write(reading.frame)
            if publisher:
                publisher.send(reading.to_dict())
            if json:
                print_json(reading.to_dict())
            elif not drawn:
                print(plain_line(reading), flush=True)
            state.show(reading)
            if not drawn:
                warnings(*reading.warnings)
            if files:
                files.show(reading)
            return reading

        results.keep(map(show, readings), samples, estimator, overwrite)
    note(f"Frames: {0 if state.latest is None else state.latest.number + 1} used, {samples.lost} lost.")
