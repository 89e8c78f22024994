"""From arrays of numbers to a recording: which variables, which axis holds the channels, samples or covariance."""

import re
from collections.abc import Mapping
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from doakit.array import MAX_ELEMENTS
from doakit.errors import InputError, look_up, suggestion
from doakit.files.binary import as_complex, floats
from doakit.files.recording import ChannelCountError, Hints, Recording, Stretch, check_channel_limit, listed
from doakit.files.variables import read_variables, with_parts_joined
from doakit.notices import Notice

LAYOUTS = {"rows": -2, "columns": -1, "covariance": -2}  # the axis of the channels
PAIRS = {"re-im": None, "mag-deg": np.pi / 180, "mag-rad": 1.0}  # radians per unit of phase

_CLEARLY_LONGER = 8  # times the channel count, for an axis to be taken as time when no count is given
_COORDINATES = 3  # numbers a channel: a variable no larger may be the positions


def open_variables(path: Path, hints: Hints) -> Recording:
    variables, cut = read_variables(path)
    recording = from_variables(variables, path, hints)
    return (
        recording.remarked(Notice("cut-off", f"{path} is cut off. Its whole variables are used.")) if cut else recording
    )


def from_variables(variables: Mapping[str, np.ndarray], path: Path, hints: Hints) -> Recording:
    """The variables that hold the samples, pooled. A file of one array names it ""."""
    chosen = _choose(variables, path, hints)
    blocks = {name: paired(values, path, hints) for name, values in chosen.items()}
    notes: tuple[str, ...] = () if "" in chosen else (f"Read {listed('variable', chosen)}.",)
    warnings: list[str] = []
    if len(chosen) > 1:
        notes = (f"Pooled {len(chosen)} {listed('variable', chosen, most=2)}. --variable picks among them.",)
        if not hints.variables and len({re.sub(r"\d+", "", name) for name in chosen}) > 1:
            warnings, notes = (
                [Notice("unrelated", f"The variables may be unrelated, but have one shape. {notes[0]}")],
                (),
            )
    used = {part for name in chosen for part in re.split(r" \+ |\+j", name)}
    if others := [name for name, values in variables.items() if name not in used and values.dtype.kind in "iufcO"]:
        notes += (f"Ignored {listed('variable', others, most=20)}.",)
    if all(_is_covariance(values, path, hints) for values in blocks.values()):
        matrices = np.concatenate([values.reshape(-1, *values.shape[-2:]) for values in blocks.values()])
        notes += (f"Averaged {len(matrices)} covariance matrices.",) * (len(matrices) > 1)
        mean = matrices.mean(axis=0, dtype=complex if np.iscomplexobj(matrices) else float)
        no_samples = Stretch(0, lambda *_: mean[:, :0])  # it still carries the frequency and the array
        return Recording(len(mean), (path,), (no_samples,), tuple(warnings), notes, covariance=mean)
    pieces, left_out = [], []
    for name, values in blocks.items():
        rows = as_rows(values, channel_axis(values, path, hints))
        usable = _usable_rows(rows)
        if usable.size > 1 or len(blocks) > 1:
            left_out += [_row_name(name, index) for index in np.argwhere(~usable)]
            rows = rows[usable]
        pieces.append(np.moveaxis(rows, -2, 0).reshape(rows.shape[-2], -1))
    if len({len(piece) for piece in pieces}) > 1:
        raise InputError(f"{path}: the chosen variables differ in their channel count. Choose others with --variable.")
    samples = pieces[0] if len(pieces) == 1 else np.hstack(pieces)
    if left_out:
        rows_left = listed("", left_out, most=20)
        warnings.append(
            Notice("nan", f"Left out for NaN: {rows_left}." + " Rows count from 0." * ("row " in rows_left))
        )
    if not samples.size and left_out:
        raise InputError(f"{path}: every sample holds NaN in some channel. Check the file.")
    stretch = Stretch(samples.shape[1], lambda first, count: floats(samples[:, first : first + count]))
    frame_length = rows.shape[-1] if samples.shape[1] > rows.shape[-1] else None
    return Recording(len(samples), (path,), (stretch,), tuple(warnings), notes, frame_length)


def _usable_rows(rows: np.ndarray) -> np.ndarray:
    """Which rows have a whole snapshot. A channel that is NaN throughout spoils none, since it can be left out."""
    finite = np.isfinite(rows)
    alive = np.moveaxis(finite.any(axis=-1), -1, 0).reshape(rows.shape[-2], -1).any(axis=1)
    return finite[..., alive, :].all(axis=-2).any(axis=-1) & alive.any()


def _row_name(variable: str, index: np.ndarray) -> str:
    row = f"row {','.join(map(str, index))}" if len(index) else ""
    return " of ".join(filter(None, (row, variable)))


def _choose(variables: Mapping[str, np.ndarray], path: Path, hints: Hints) -> dict[str, np.ndarray]:
    numeric = {name: values for name, values in variables.items() if values.dtype.kind in "iufc" and values.size}
    pickled = [name for name, values in variables.items() if values.dtype.hasobject]
    if pickled and (not numeric or set(pickled) & set(hints.variables)):
        raise InputError(f"{path}: {pickled[0]} is pickled, and pickles are never loaded. Save a plain array.")
    if not numeric:
        raise InputError(f"{path} holds no array of numbers. Save the samples as a (channels, samples) matrix.")
    if hints.variables:
        return _named(numeric, path, hints)
    numeric = with_parts_joined(numeric)
    if len(numeric) == 1:
        return numeric
    arrays = {name: values for name, values in numeric.items() if values.size > 1} or numeric
    candidates = {name: values for name, values in arrays.items() if np.iscomplexobj(values) or hints.pairs} or arrays
    fitting = {name: values for name, values in candidates.items() if _may_fit(values.shape, hints)}
    # A vector, such as a steering vector, is a snapshot only where the file has nothing else to offer.
    fitting = {name: values for name, values in fitting.items() if values.size > max(values.shape)} or fitting
    if len({values.shape for values in fitting.values()}) == 1:
        likeliest = next(iter(fitting.values()))
        rivals = {name: values for name, values in arrays.items() if _rivals(values, likeliest, hints)}
        if not rivals:
            return fitting
        fitting |= rivals
    shapes = listed("variable", (f"{name} {values.shape}" for name, values in (fitting or numeric).items()))
    if fitting:
        raise InputError(f"{path} has {shapes}, and any may be the samples. Choose with --variable.")
    raise ChannelCountError(
        f"{path} has {shapes}, and none has {hints.channels} channels. Check the array, or if each variable is one "
        "channel, name them with --variable."
    )


def _rivals(other: np.ndarray, likeliest: np.ndarray, hints: Hints) -> bool:
    """Whether a variable that is real, or does not fit, is so large that it may be the recording all the same."""
    if likeliest.size == max(likeliest.shape, default=1):
        return other.size > _COORDINATES * likeliest.size
    fits = other.ndim > 1 and other.size > max(other.shape) and _may_fit(other.shape, replace(hints, pairs="re-im"))
    return other.size > likeliest.size and (fits or np.iscomplexobj(other))


def _may_fit(shape: tuple[int, ...], hints: Hints) -> bool:
    return hints.channels is None or hints.channels in shape or bool(hints.pairs and 2 * hints.channels == shape[-1])


def _named(numeric: dict[str, np.ndarray], path: Path, hints: Hints) -> dict[str, np.ndarray]:
    if "" in numeric:
        raise InputError(f"{path} holds one array, with no name. Leave out --variable.")
    chosen: dict[str, np.ndarray] = {}
    for pattern in hints.variables:
        if "+j" in pattern:
            numeric = numeric | with_parts_joined(numeric)
        names = [pattern] if pattern in numeric else [name for name in numeric if fnmatchcase(name, pattern)]
        if not names:
            raise InputError(f"{path} has no numeric variable {pattern!r}. {suggestion(pattern, numeric)}")
        chosen |= {name: numeric[name] for name in names}
    chosen = with_parts_joined(chosen)
    lengths = {values.size if values.size == max(values.shape, default=0) else None for values in chosen.values()}
    if len(chosen) > 1 and len(lengths) == 1 and not lengths & {None, hints.channels}:  # one variable a channel
        return {" + ".join(chosen): np.stack([values.ravel() for values in chosen.values()])}
    return chosen


def pairs_last(values: np.ndarray, path: Path, hints: Hints) -> np.ndarray:
    """A view with the pairs as neighbours on its last axis. They are so already, or have an axis of their own."""
    look_up(PAIRS, hints.pairs or "", "kind of pairs")
    shape = values.shape
    if not shape or shape[-1] not in (2, 2 * (hints.channels or 0)):
        rests = {axis: shape[:axis] + shape[axis + 1 :] for axis, size in enumerate(shape) if size == 2}
        own = [
            axis
            for axis, rest in rests.items()
            if (hints.channels in (*rest, None) and len(rest) > 1) or hints.channels == 1
        ]
        if len(own) > 1:
            raise InputError(f"{path} has shape {shape}, so two axes may hold the pairs. Save them on the last axis.")
        if own:
            return np.moveaxis(values, own[0], -1)
    if not shape or shape[-1] % 2:
        raise InputError(f"{path} has shape {shape}, so no axis is of pairs. Leave out --pairs.")
    return values


def paired(values: np.ndarray, path: Path, hints: Hints) -> np.ndarray:
    """Complex values, if the user says that the real ones are pairs."""
    if hints.pairs is None or np.iscomplexobj(values):
        return values
    values, radians = pairs_last(values, path, hints), PAIRS[hints.pairs]
    if radians is None:
        values = as_complex(floats(values))
    else:
        values = values[..., ::2] * np.exp(1j * radians * values[..., 1::2])
    return values[..., 0] if values.shape[-1] == 1 else values


def _is_covariance(values: np.ndarray, path: Path, hints: Hints) -> bool:
    square = values.ndim >= 2 and values.shape[-1] == values.shape[-2] > 1
    if hints.layout not in (None, "covariance") or not (square or hints.layout):
        return False
    if not square:
        raise InputError(f"{path} has shape {values.shape}, but a covariance matrix is square. Is it samples?")
    check_channel_limit(values.shape[-1], path)
    if hints.layout and not np.isfinite(values).all():
        raise InputError(f"The covariance matrix in {path} holds NaN or infinity. Remove the faulty channels.")
    with np.errstate(invalid="ignore"):
        matrix = values.astype(complex)
        # Loose enough for a matrix that was printed with five digits.
        hermitian = np.abs(matrix - matrix.conj().swapaxes(-1, -2)).max() <= 1e-4 * np.abs(matrix).max()
    if hints.layout and not hermitian:
        raise InputError(
            f"The matrix in {path} is not Hermitian, so it is not a covariance. "
            "Form it as X Xᴴ / N, with the conjugate transpose."
        )
    return bool(hermitian)


def channel_axis(values: np.ndarray, path: Path, hints: Hints) -> int:
    """The axis that holds the channels, counted from the end. A vector is a snapshot (-1) or one channel (-2)."""
    shape = (1,) * (2 - values.ndim) + values.shape
    axes = range(-len(shape), 0)
    if hints.layout:
        fitting = [axis for axis in [LAYOUTS[hints.layout]] if hints.channels in (None, shape[axis])]
    elif hints.channels is not None:
        fitting = [axis for axis in axes if shape[axis] == hints.channels]
    elif len(shape) == 2 and 1 in shape:
        fitting = [-1 if (shape[0] == 1) == (max(shape) <= MAX_ELEMENTS) else -2]
    else:
        fitting = [axis for axis in (-2, -1) if shape[axis] * _CLEARLY_LONGER <= shape[-3 - axis]] or [-2, -1]
    real = not np.iscomplexobj(values)
    if not fitting:
        misfit = f"{path} has shape {values.shape}, which does not fit {hints.channels} channels."
        if real and shape[-1] == 2 * (hints.channels or 0):
            raise InputError(f"{misfit} If its columns are pairs, say which with --pairs re-im, mag-deg or mag-rad.")
        raise ChannelCountError(f"{misfit} Check the array, or pick some with --channels.")
    if len(fitting) > 1 and max(shape) > 1:
        square = " It is not Hermitian, so it is not a covariance." if shape[-1] == shape[-2] else ""
        raise InputError(
            f"{path} has shape {values.shape}, and the channels may lie along more than one axis.{square} "
            "Say where they are with --layout rows or --layout columns."
        )
    if real and len(shape) > 2 and any(shape[axis] == 2 for axis in axes if axis != fitting[0]):
        raise InputError(f"{path} has shape {values.shape}, which looks like I/Q pairs. Say so with --pairs re-im.")
    check_channel_limit(shape[fitting[0]], path)
    return fitting[0]


def as_rows(values: np.ndarray, axis: int) -> np.ndarray:
    """A view as (..., channels, samples). Time is the axis after the channels, or before them if they are last."""
    return np.moveaxis(np.atleast_2d(values), (axis, -2 if axis == -1 else axis + 1), (-2, -1))
