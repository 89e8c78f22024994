"""From snapshots to observations, with a check of their health on the way."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from doakit.array import Array
from doakit.errors import InputError
from doakit.frame import Frame
from doakit.kernels.covariance import BELOW_NOISE, CLIPPED, FAINT, SILENT, covariances
from doakit.kernels.eigen import eigen
from doakit.notices import Notice, kind_of
from doakit.observation import Observation
from doakit.signals.independence import independent_snapshots, is_white

_COMPLEX = (np.dtype(np.complex64), np.dtype(np.complex128))
_LONG = 1 << 18  # samples of all channels from which a second thread, or single precision, pays
_TRIAL = 1024  # samples from which the precision is chosen
_SINGLE_SPAN = 3e4  # ratio of eigenvalues up to which rounding of 1e-7 stays under the scatter of a million snapshots

_ALL_ZERO = "All samples are zero. Check the receiver, or the part of the file that was read."
_REAL = (
    "The samples are real, so a source at +θ cannot be told from one at −θ. Record I and Q, or form the "
    "analytic signal first with scipy.signal.hilbert(x)."
)


class UnusableSamples(InputError):
    """These samples give no bearing, though the next ones may."""


def as_samples(x: Any, channels: int | None, axes: int = 2) -> np.ndarray:
    """Complex samples of shape (channels, samples), or with three axes (frames, channels, samples)."""
    if type(x) is np.ndarray and x.dtype in _COMPLEX and x.ndim == axes and x.shape[-2] == channels and x.size:
        return x
    try:
        x = np.asarray(x.samples if isinstance(x, Frame) else x)
    except ValueError as error:
        raise InputError("The samples must be one array, with the same number of samples in each channel.") from error
    if x.dtype.kind not in "cfiub":
        raise InputError("The samples must be an array of complex numbers. doakit.files.open_recording reads a file.")
    if x.ndim == 1 and axes == 2 and len(x) == channels:
        x = x[:, None]
    if x.ndim != axes or x.shape[-2] != (channels or x.shape[-2]) or not x.size:
        wanted = f"({'frames, ' * (axes - 2)}{channels or 'channels'}, samples)"
        hint = " Transpose them." if x.ndim == axes and x.shape[-1] == channels and x.size else ""
        hint += " Use batch for a stack of frames." if x.ndim == 3 and axes == 2 else ""
        raise InputError(f"The samples must have shape {wanted}, channels before samples; got {x.shape}.{hint}")
    if x.dtype.kind != "c":
        raise InputError(_REAL)
    return x if x.dtype in _COMPLEX else x.astype(np.complex128)


def covariance(x: ArrayLike | Frame) -> np.ndarray:
    """X Xᴴ / N in double precision, the mean left in: (M, M) from (M, N), or (frames, M, M) from (frames, M, N)."""
    if not isinstance(x, Frame) and np.ndim(x) == 3:
        return covariances(as_samples(x, None, axes=3))[0]
    return covariances(as_samples(x, None)[None])[0][0]


def _of_long_frame(x: np.ndarray, threads: int) -> tuple[np.ndarray, np.ndarray]:
    """`covariances` of one frame, shared out along its samples."""
    if threads == 1:
        # Single precision takes half the time, but its rounding would pass for signals if the noise were far down.
        suits = x.dtype == np.complex64 and x.shape[1] > _TRIAL * len(x)  # or the test would cost more than it saves
        single = suits and _spans_little(covariances(x[None, :, :_TRIAL])[0][0])
        r, figures = covariances(x[None], single)
        return covariances(x[None]) if single and not _spans_little(r[0]) else (r, figures)
    parts = np.array_split(x, threads, axis=1)
    with ThreadPoolExecutor(threads - 1) as pool:
        others = pool.map(_of_long_frame, parts[1:], [1] * threads)
        matrices, each = zip(_of_long_frame(parts[0], 1), *others, strict=True)
    each[0][0] = max(part[0, 0] for part in each)
    return np.average(matrices, axis=0, weights=[part.shape[1] for part in parts]), each[0]


def _spans_little(r: np.ndarray) -> bool:
    if (
        not 1e-25 < r[0, 0].real < 1e25 or not np.isfinite(r).all()
    ):  # products must stay within the range of single precision
        return False
    values = eigen(r[None], 1, None)[0][0]
    return values[0] < _SINGLE_SPAN * values[-1]


def complementary(x: np.ndarray) -> np.ndarray:
    return x @ x.T.astype(complex) / x.shape[1]


def observe(x: ArrayLike | Frame, array: Array, threads: int = 1, with_complementary: bool = False) -> Observation:
    """One block of snapshots. A frame's warnings and its place in time and frequency are kept."""
    samples = as_samples(x, len(array))
    stack, figures = covariances(samples[None]) if samples.size < _LONG else _of_long_frame(samples, threads)
    r, count, ((suspect,), (near,), (far,)) = stack[0], samples.shape[1], figures.tolist()
    warnings = diagnose(samples, r) if suspect else ()
    independent = count if is_white(near, far, count) else independent_snapshots(samples, r, near, far)
    observation = Observation(r, count, independent, array, warnings, samples)
    if with_complementary:
        observation.complementary = complementary(samples)
    if isinstance(x, Frame):
        observation.warnings = (*x.warnings, *warnings)
        observation.bandwidth = rate = x.sample_rate
        if rate:
            observation.begin, observation.end = x.start / rate, (x.start + x.length) / rate
    return observation


class Pool:
    """Adds up blocks of snapshots to one observation, in flat memory. A recording may hold blocks of zeros.

    Attributes:
        length: How many of the source's samples have gone in.
    """

    def __init__(self, array: Array, threads: int, with_complementary: bool) -> None:
        self._settings = array, threads, with_complementary
        self._total: Observation | None = None
        self._fault: UnusableSamples | None = None
        self.length = 0

    def add(self, block: ArrayLike | Frame, length: int | None = None) -> None:
        """`length` is that of the samples which the block was filtered from."""
        samples = as_samples(block, len(self._settings[0]))
        self.length += length or samples.shape[1]
        try:
            part, total = observe(block, *self._settings), self._total
        except UnusableSamples as fault:
            self._fault = fault if samples.any() else self._fault
            return
        if total is not None:
            share = part.snapshots / (part.snapshots + total.snapshots)
            part.covariance = share * part.covariance + (1 - share) * total.covariance
            if part.complementary is not None and total.complementary is not None:
                part.complementary = share * part.complementary + (1 - share) * total.complementary
            part.snapshots, part.independent = part.snapshots + total.snapshots, part.independent + total.independent
            # A channel is silent only if it is so in all blocks together.
            others = (text for text in (*total.warnings, *part.warnings) if kind_of(text) != "silent-channel")
            part.warnings = (*silence(part.covariance), *dict.fromkeys(others))
            part.begin, part.samples = total.begin, None
        self._total = part

    def observation(self) -> Observation:
        if self._fault is not None or self._total is None:
            raise self._fault or UnusableSamples(_ALL_ZERO if self.length else "There are no samples to pool.")
        return self._total


def diagnose(x: np.ndarray, r: np.ndarray) -> tuple[str, ...]:
    """Raise if the samples cannot be used; otherwise say which channels are silent or clipped."""
    if not np.isfinite(r).all():
        channel = int(np.argmin(np.isfinite(r.diagonal())))
        raise UnusableSamples(
            f"Channel {channel} holds NaN, infinite or huge samples. Leave those samples or that channel out."
        )
    silent = silence(r)
    if not r.imag.any() and not x.imag.any() and (x != x[0]).any():
        raise InputError(_REAL)
    advice = "is clipped, which distorts bearings. Lower the gain."
    return (*silent, *(Notice("clipped", f"Channel {n} {advice}") for n in _clipped_channels(x)))


def silent_channels(r: np.ndarray) -> np.ndarray:
    """Channels with no power, or with less than the others' noise, which no cancelling of paths could explain."""
    power = r.diagonal().real
    faint = power < FAINT * np.median(power)
    noise = np.linalg.eigvalsh(r[~faint][:, ~faint])[0] if faint.any() else 0.0
    return np.flatnonzero((power <= SILENT * power.max()) | (faint & (power < BELOW_NOISE * noise)))


def silence(r: np.ndarray) -> tuple[str, ...]:
    silent = silent_channels(r)
    if len(silent) == len(r):
        raise UnusableSamples(_ALL_ZERO)
    return tuple(Notice("silent-channel", f"Channel {n} is silent. Check its cable and receiver.") for n in silent)


def _clipped_channels(x: np.ndarray) -> Iterator[int]:
    """Clipping piles values up on a rail, far above the levels just inside it."""
    for channel, samples in enumerate(x[:, :: -(-x.shape[1] // 2048)]):
        values = np.concatenate([samples.real, samples.imag])
        counts = np.unique(np.round(values / (np.abs(values).max() or 1.0), 5), return_counts=True)[1]
        rails, inside = counts[0] + counts[-1], counts[1:4].sum() + counts[-4:-1].sum()
        if len(counts) > 8 and rails >= max(CLIPPED * counts.sum(), inside, 6):
            yield channel


def observe_covariance(r: ArrayLike, array: Array, snapshots: int | None) -> Observation:
    """A user's covariance, checked."""
    channels = len(array)
    try:
        r = np.asarray(r)
    except ValueError as error:
        raise InputError(f"The covariance must be numbers of shape ({channels}, {channels}).") from error
    if r.shape != (channels, channels) or r.dtype.kind not in "cfi":
        raise InputError(f"The covariance must be numbers of shape ({channels}, {channels}); got {r.dtype} {r.shape}.")
    if not np.isfinite(r).all():
        raise InputError("The covariance holds NaN or infinity. Leave the faulty samples or channels out.")
    skew = np.abs(r - r.conj().T).max() / (np.abs(r).max() or 1.0)
    if skew > 1e-4:
        raise InputError(
            f"The covariance is not Hermitian: it differs from its conjugate transpose by {skew:.2%} of its largest "
            "entry. Form it as x @ x.conj().T / N."
        )
    hermitian = np.ascontiguousarray((r + r.conj().T) / 2, dtype=complex)
    values = np.linalg.eigvalsh(hermitian)
    if values[0] < -1e-3 * values[-1] or values[-1] <= 0:
        raise InputError(
            f"The matrix is no covariance: it has the eigenvalue {values[0]:.3g}, and all must be positive."
        )
    warnings = silence(hermitian)
    if _is_real(hermitian):
        warnings += (Notice("real", "The covariance is real, so +θ cannot be told from −θ. Form it from I and Q."),)
    if snapshots is None:
        snapshots = _likely_snapshots(values)
        text = f"The number of snapshots was not given, so the count and std assume {snapshots}."
        warnings += (Notice("unknown-snapshots", text),)
    if not isinstance(snapshots, int | float | np.number) or not 1 <= snapshots < 1e15:
        raise InputError(f"snapshots must be a number from 1; got {snapshots!r}.")
    return Observation(hermitian, int(snapshots), int(snapshots), array, warnings)


def _likely_snapshots(values: np.ndarray) -> int:
    """A guess at how many snapshots a covariance averages: 100, unless it has eigenvalues enough to tell.

    By Marchenko and Pastur's law, the lower quartile of white noise lies 0.81 √(M / N) below the median.
    """
    quartile, median = np.quantile(values, [0.25, 0.5])
    if len(values) < 16 or not quartile > 0:
        return 100
    return int(float(f"{len(values) * (0.81 / max(1 - quartile / median, 0.01)) ** 2:.1g}"))


def _is_real(r: np.ndarray) -> bool:
    """Whether a covariance has no imaginary part, and is not just that of a source at broadside."""
    between = r[~np.eye(len(r), dtype=bool)]
    return not between.imag.any() and bool(np.ptp(between.real) > 1e-9 * np.abs(r).max())
