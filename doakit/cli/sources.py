"""What the commands that read a source share: its opening, where its readings are saved, and a clean end."""

import gc
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

from typer import Option

from doakit.cli.groups import EstimatorOptions
from doakit.cli.options import panel_option
from doakit.cli.output import note, warn
from doakit.cli.outputs import check_outputs
from doakit.errors import InputError
from doakit.notices import Repeats

if TYPE_CHECKING:
    from doakit.bearings.reading import Reading
    from doakit.files import SigmfWriter
    from doakit.frame import Frame
    from doakit.hw.rig import Rig
    from doakit.hw.source import Source

Item = TypeVar("Item")
SecondsOption = Annotated[float | None, Option("--seconds", metavar="S", min=0, help="Stop after this long.")]


def opened(rig: "Rig", notify: Callable[[str], None], **changes: Any) -> "Source":
    from doakit.hw import open_source

    source = open_source(rig, notify=notify, **changes)
    for remark in source.notes:
        note(remark)
    return source


def files_of(source: "Source") -> list[str | Path | None]:
    """What a command reads for a source."""
    rig = source.rig
    return [rig.address, *(source.recording.files if source.recording else ()), rig.array.file if rig.array else None]


@dataclass(frozen=True)
class ResultOptions:
    output: Annotated[Path | None, panel_option("Output", "--output -o", "FILE", "As .csv, .jsonl or .sigmf-meta.")] = (
        None
    )
    plot: Annotated[Path | None, panel_option("Output", "--plot", "PNG", "Spectrum, bearings or signals.")] = None

    def keep(
        self, readings: Iterable["Reading"], source: "Source", estimator: EstimatorOptions, overwrite: bool
    ) -> None:
        """Run through the readings, saving and plotting them if that was asked."""
        from doakit.files.annotations import holds_only_annotations, own_metadata, write_annotations
        from doakit.files.results import holds_results, write_results

        annotates = self.output is not None and self.output.name.endswith(".sigmf-meta")
        own = own_metadata(source.recording)
        # Annotations are added to a recording's own metadata, which loses nothing.
        output = None if annotates and own and self.output and self.output.resolve() == own.resolve() else self.output
        check_outputs(
            [output, self.plot],
            [*files_of(source), estimator.coupling, estimator.noise, *(estimator.plugin or ())],
        )
        if annotates and output is not None and output.with_suffix(".sigmf-data").exists():
            raise InputError(f"{output} belongs to another recording. Name this one's own metadata, or a new file.")
        check_outputs([output], [], ours=None if overwrite else holds_only_annotations if annotates else holds_results)
        if self.plot is not None:
            from doakit.view.figure import check_plot_path, save
            from doakit.view.signals import SignalsPlot
            from doakit.view.spectrum import ReadingsPlot

            check_plot_path(self.plot)
            by_signal = source.rig.signals or len(source.rig.chosen) > 1
            whole = source.recording is not None and source.rig.frame is None
            drawn = SignalsPlot() if by_signal else ReadingsPlot(spectra=whole)
            readings = map(drawn.add, readings)
        if self.output is None:
            deque(readings, maxlen=0)
        elif annotates:
            tuned = (r.to_dict() | {"sample_rate": r.frame.sample_rate, "centre": r.frame.frequency} for r in readings)
            write_annotations(self.output, tuned, source.recording)
        else:
            write_results(self.output, (reading.to_dict() for reading in readings))
        if self.plot is not None:
            save(drawn.figure(), self.plot)


class Warnings:
    """Prints each kind of warning at most every ten seconds."""

    def __init__(self) -> None:
        self._repeats = Repeats()

    def __call__(self, *messages: str) -> None:
        for message in messages:
            if self._repeats.is_news(message):
                warn(message)


@contextmanager
def running_live(stop: Callable[[], None]) -> Iterator[None]:
    """Let Ctrl-C or `kill` ask for the end, so that no frame is half handled. A second one is not so polite.

    BLAS is held to one thread meanwhile: its idle workers spin after every product, on the core that capture needs.
    """
    from threadpoolctl import threadpool_limits

    in_main_thread = threading.current_thread() is threading.main_thread()
    before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM) if in_main_thread}

    def restore() -> None:
        for number, handler in before.items():
            signal.signal(number, handler)

    def handle(*_: object) -> None:
        restore()
        stop()

    for number in before:
        signal.signal(number, handle)
    gc.freeze()  # one collection through all that is loaded would hold the stream up for a tenth of a second
    try:
        with threadpool_limits(1, "blas"):
            yield
    finally:
        gc.unfreeze()
        restore()


@dataclass(frozen=True)
class Limit:
    """A count of frames or a duration, which is that of the samples if their rate is known."""

    frames: Annotated[int | None, Option("--frames", metavar="COUNT", min=1, help="Stop after this many.")] = None
    seconds: SecondsOption = None

    def applied(self, items: Iterable[Item], frame_of: Callable[[Item], "Frame"]) -> Iterator[Item]:
        for count, item in enumerate(items, 1):
            yield item
            frame = frame_of(item)
            if count == 1:
                start, time = frame.start, frame.time or 0.0
            rate = frame.sample_rate
            elapsed = (frame.start + frame.length - start) / rate if rate else (frame.time or 0.0) - time
            if count == self.frames or (self.seconds is not None and elapsed >= self.seconds):
                return


def recorder(path: Path, overwrite: bool, source: "Source", beam: bool = False) -> "SigmfWriter":
    """A writer that cannot cost the user a recording, which no command can make again."""
    from doakit.files.sigmf_writer import SigmfWriter, sigmf_paths

    if path.suffix.lower() in (".npy", ".npz", ".mat", ".wav", ".csv", ".iqf"):
        raise InputError(f"Live recordings are SigMF, not {path.suffix}. Give a name such as {path.stem}.sigmf-meta.")
    check_outputs(sigmf_paths(path), files_of(source), ours=None if overwrite else lambda _: False)
    return SigmfWriter(path, provenance=None if beam else source.provenance)
