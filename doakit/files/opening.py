"""Opening a recording of any format."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from numbers import Real
from os import PathLike
from pathlib import Path

from doakit.errors import InputError, look_up
from doakit.files.binary import RAW_SUFFIXES, file_size, open_raw
from doakit.files.gnuradio import has_headers, open_meta
from doakit.files.heimdall import open_iqf
from doakit.files.matrices import LAYOUTS, open_variables
from doakit.files.numpy_files import open_npy
from doakit.files.recording import ChannelCountError, Hints, Recording, listed, side_by_side
from doakit.files.sample_tables import open_table
from doakit.files.sigmf_reader import ARCHIVES, COLLECTION, DATA, META, open_sigmf
from doakit.files.tables import SPREADSHEETS
from doakit.files.text import natural
from doakit.files.units import format_frequency
from doakit.files.variables import VARIABLE_SUFFIXES
from doakit.files.wav import open_wav
from doakit.notices import Notice

Opener = Callable[[list[Path], Hints], Recording]


def _each_a_channel(open_one: Callable[[Path, Hints], Recording]) -> Opener:
    """The opener of a format in which several files share the channels equally."""

    def open_all(paths: list[Path], hints: Hints) -> Recording:
        if len(paths) == 1:
            return open_one(paths[0], hints)
        share, rest = divmod(hints.channels or len(paths), len(paths))
        if rest or not share:
            raise ChannelCountError(
                f"{len(paths)} files cannot be the {hints.channels} channels of the array. Give one file a channel."
            )
        try:
            recording = side_by_side([open_one(path, replace(hints, channels=share)) for path in paths])
        except ChannelCountError as error:
            raise ChannelCountError(f"Several files are read as the channels of one recording. {error}") from None
        names = [str(path) for path in paths]
        if names == sorted(names) != sorted(names, key=natural):
            return recording.remarked(
                Notice("file-order", "The files are taken as given, with 10 before 2. List them in element order.")
            )
        return recording

    return open_all


FORMATS: dict[str, Opener] = {
    **dict.fromkeys((META, DATA, COLLECTION, *ARCHIVES), open_sigmf),
    ".npy": _each_a_channel(open_npy),
    **dict.fromkeys(VARIABLE_SUFFIXES, _each_a_channel(open_variables)),
    **dict.fromkeys(RAW_SUFFIXES, _each_a_channel(open_raw)),
    ".iqf": lambda paths, _: open_iqf(paths),
    ".wav": _each_a_channel(open_wav),
    **dict.fromkeys((".csv", ".tsv", ".txt", ".prn", *SPREADSHEETS), _each_a_channel(open_table)),
}
_GNU_RADIO = _each_a_channel(open_meta)


def open_recording(
    path: str | Path | Sequence[str | Path],
    *,
    channels: int | None = None,
    variables: str | Sequence[str] = (),
    raw: str | None = None,
    layout: str | None = None,
    pairs: str | None = None,
    captures: Sequence[int] | None = None,
    frequency: float | None = None,
    sample_rate: float | None = None,
    real: bool = False,
) -> Recording:
    """Open SigMF, .npy, .npz, .mat, HDF5, raw IQ, .iqf, WAV, a table of samples, or a covariance matrix.

    Args:
        path: A file, or one file a channel. Several .iqf files follow one another in time.
        channels: How many there must be. It tells the axes of a matrix apart, and raw IQ needs it.
        variables: Names, or patterns such as "frame_*", in a file of several. By default all that fit, if of one shape.
        raw: Read the file as raw IQ of this type: "cf32", "ci16", "ci8", "cu8" or another of SigMF's.
        layout: Whether a matrix has its channels in "rows" or "columns", or is a "covariance".
        pairs: What neighbouring real columns are: "re-im", "mag-deg" or "mag-rad".
        captures: Those of a SigMF recording to read, counted from 0. By default all but calibration signals.
        frequency, sample_rate: In Hz, in place of what the file says.
        real: Read each track of a WAV file as a channel of real samples, whose centre frequency is 0.
    """
    given = list(path) if isinstance(path, Iterable) and not isinstance(path, str) else [path]
    if not all(isinstance(name, str | PathLike) for name in given):
        raise InputError(f"Give the path of a recording, or a list of paths; got {type(path).__name__}.")
    paths = [_existing(Path(name)) for name in given]
    if not paths or len({path.resolve() for path in paths}) < len(paths):
        raise InputError("Name at least one file, and each only once.")
    if layout is not None:
        look_up(LAYOUTS, layout, "layout")
    for name, hertz in (("frequency", frequency), ("sample rate", sample_rate)):
        if hertz is not None and not (isinstance(hertz, Real) and hertz > 0):
            raise InputError(f"The {name} must be a positive number of Hz; got {hertz!r}.")
    names = [variables] if isinstance(variables, str) else variables
    hints = Hints(
        channels, names, raw, layout and layout.lower(), pairs and pairs.lower(), frequency, sample_rate, captures, real
    )
    openers = {_opener(path, raw) for path in paths}
    if len(openers) > 1:
        raise InputError("The files are of different formats. Give one recording, or one file a channel.")
    if captures is not None and openers != {open_sigmf}:
        raise InputError(f"{paths[0]} is not SigMF, so it has no captures. Leave out --captures.")
    if real and (openers != {FORMATS[".wav"]} or frequency):
        raise InputError(
            f"Real channels come from WAV files and have no carrier. For I and Q in {paths[0]}, give --frequency."
        )
    recording = openers.pop()(paths, hints)
    if channels not in (None, recording.channels):
        raise ChannelCountError(
            f"{paths[0]} has {recording.channels} channels where {channels} are expected. "
            "Check the array, or pick some with --channels."
        )
    if recording.covariance is None and not recording.length:
        raise InputError(f"{paths[0]} holds no whole sample of all its channels. Check that it was written in full.")
    return _retuned(recording, frequency, sample_rate)


def _retuned(recording: Recording, frequency: float | None, sample_rate: float | None) -> Recording:
    stretches = tuple(
        replace(stretch, frequency=frequency or stretch.frequency, sample_rate=sample_rate or stretch.sample_rate)
        for stretch in recording.stretches
    )
    stated = {stretch.frequency or 0.0 for stretch in recording.stretches} - {0.0}
    if frequency and any(abs(other / frequency - 1) > 0.01 for other in stated):
        recorded = listed("", map(format_frequency, sorted(stated)))
        warning = f"{recording.files[0]} was recorded at {recorded}, but {format_frequency(frequency)} is used."
        recording = recording.remarked(Notice("frequency", warning))
    return replace(recording, stretches=stretches)


def _existing(path: Path) -> Path:
    """The path itself, or the SigMF recording that it is the stem of."""
    beside = Path(str(path).removesuffix(".sigmf") + META)
    if not path.is_file() and beside.is_file():
        return beside
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name the recording in it, or one file a channel.")
    if not file_size(path):
        raise InputError(f"{path} is empty. Check that it was written in full.")
    return path


def _opener(path: Path, raw: str | None) -> Opener:
    if has_headers(path):
        return _GNU_RADIO
    if raw:
        return FORMATS[".cf32"]
    for suffix, opener in FORMATS.items():
        if path.name.lower().endswith(suffix):
            return opener
    raise InputError(
        f"Cannot tell the format of {path} from its name. For raw IQ give --raw cf32, ci16, ci8 or cu8. Otherwise end "
        "the name in .sigmf-meta, .sigmf, .npy, .npz, .mat, .h5, .iqf, .wav or, for a table, .csv, .txt or .xlsx."
    )
