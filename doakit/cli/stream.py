"""`doakit stream`: bearings from a live source."""

import sys
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from doakit.cli import sources
from doakit.cli.groups import EstimatorOptions, SignalOptions, SourceArgument, SourceOptions
from doakit.cli.options import JsonOption, OverwriteOption, panel_option
from doakit.cli.output import note, print_json
from doakit.cli.outputs import check_outputs
from doakit.errors import InputError

if TYPE_CHECKING:
    from doakit.hw.signal_outputs import SignalOutputs
    from doakit.hw.source import Source

_OUTPUT, _ITSELF = "Output", "The signal itself"


@dataclass(frozen=True)
class BeamOptions:
    beam: Annotated[
        str | None, panel_option(_ITSELF, "--beam", "SIGMF|ADDRESS", "Record or publish the samples of a beam on it.")
    ] = None
    audio: Annotated[Path | None, panel_option(_ITSELF, "--audio", "WAV", "Write its sound.")] = None
    demodulate: Annotated[str, panel_option(_ITSELF, "--demodulate", "fm|am", "How.")] = "fm"
    towards: Annotated[
        float | None, panel_option(_ITSELF, "--towards", "AZIMUTH", "Steer there, not at the strongest source.")
    ] = None

    def opened(self, source: "Source", others: list[Path | None], overwrite: bool) -> "SignalOutputs | None":
        """`others` are the command's other outputs."""
        if self.beam is None and self.audio is None:
            if self.towards is not None or self.demodulate != "fm":
                raise InputError("--towards and --demodulate go with --beam or --audio. Give one.")
            return None
        from doakit.files.sigmf_writer import sigmf_paths
        from doakit.hw.address import is_address
        from doakit.hw.signal_outputs import SignalOutputs

        bands, path = source.rig.chosen, None if self.beam is None or is_address(self.beam) else Path(self.beam)
        if source.rig.signals or len(bands) > 1:
            raise InputError("--beam and --audio take one signal. Choose it with one --band, and without --signals.")
        if self.audio is not None and self.audio.suffix.lower() != ".wav":
            raise InputError(f"Sound is written as WAV. End the name {self.audio} in .wav.")
        check_outputs([*(sigmf_paths(path) if path else ()), self.audio, *others], [])
        check_outputs([self.audio], sources.files_of(source), ours=None if overwrite else lambda _: False)
        samples = self.beam if path is None else sources.recorder(path, overwrite, source, beam=True)
        return SignalOutputs(
            samples, self.audio, self.demodulate, self.towards, bands[0].bandwidth if bands else None, note
        )


def run(
    source: SourceArgument,
    radio_options: SourceOptions,
    signal: SignalOptions,
    estimator: EstimatorOptions,
    results: sources.ResultOptions,
    itself: BeamOptions,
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
        bool, panel_option(_OUTPUT, "--web", None, "Serve the console, and KrakenSDR's two outputs.")
    ] = False,
    listen: Annotated[
        str | None, panel_option(_OUTPUT, "--listen", "HOST:PORT", "Serve them there. By default 127.0.0.1:8081.")
    ] = None,
    tiles: Annotated[
        str | None, panel_option(_OUTPUT, "--tiles", "URL", "Map tiles for it, as https://HOST/{z}/{x}/{y}.png.")
    ] = None,
    record: Annotated[Path | None, panel_option(_OUTPUT, "--record", "SIGMF", "Record the samples too.")] = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Show bearings from a radio, a ZeroMQ sender, a recording or a scenario, until Ctrl-C."""
    from doakit.files.sigmf_writer import sigmf_paths
    from doakit.hw import Reading
    from doakit.hw.first_look import FirstLook
    from doakit.hw.mapping import KrakenFiles
    from doakit.hw.publishing import ResultPublisher
    from doakit.hw.session import Session
    from doakit.view.live_page import serving
    from doakit.view.live_state import LiveState
    from doakit.view.live_terminal import plain_line, terminal_view

    options, rig, warnings = estimator.given(), radio_options.rig(source, signal), sources.Warnings()
    state, drawn, console = LiveState(rig.address), sys.stdout.isatty() and not json, None

    def notify(message: str) -> None:
        state.notify(message)
        if not drawn:
            warnings(message)

    with ExitStack() as stack:
        samples = stack.enter_context(sources.opened(rig, notify))
        outputs = itself.opened(samples, [*(sigmf_paths(record) if record else ()), results.output], overwrite)
        outputs = outputs and stack.enter_context(outputs)
        writer = sources.recorder(record, overwrite, samples) if record else None
        session = stack.enter_context(closing(Session(samples, options, notify, writer, outputs is not None)))
        publisher = publish and stack.enter_context(closing(ResultPublisher(publish)))
        files = stack.enter_context(closing(KrakenFiles(kraken_files, rig.station))) if kraken_files else None
        if web or listen is not None or tiles is not None:
            from doakit.view.console import Console

            console = Console(session)
            url = stack.enter_context(serving(state, rig.station, listen or "127.0.0.1", console, tiles))
            note(f"The live page is at {url.partition('#')[0]}\nTo control the radio and listen, open {url}")
        first_look = FirstLook(samples, note, warnings)
        with first_look.not_held_up():
            readings = limit.applied(session.readings(), lambda reading: reading.frame)
        stack.enter_context(sources.running_live(samples.stop))
        if drawn:
            stack.enter_context(terminal_view(state))

        def show(reading: Reading) -> Reading:
            first_look(reading.frame)
            if publisher:
                publisher.send(reading.to_dict())
            if json:
                print_json(reading.to_dict())
            elif not drawn:
                print(plain_line(reading), flush=True)
            state.show(reading)
            if not drawn:
                warnings(*reading.warnings)
            for output in (files, outputs, console):
                if output is not None:
                    output.show(reading)
            return reading

        results.keep(map(show, readings), samples, estimator, overwrite)
    note(f"Frames: {0 if state.latest is None else state.latest.number + 1} used, {samples.lost} lost.")
