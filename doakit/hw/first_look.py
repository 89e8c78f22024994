"""What the first frame of a source shows: its channels and their levels, and what is amiss."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Event, Thread

import numpy as np

from doakit.bearings.signal import decibels
from doakit.errors import InputError
from doakit.files.units import format_frequency
from doakit.frame import Frame
from doakit.hw.links import kind_of
from doakit.hw.links.base import PATIENCE
from doakit.hw.source import Source
from doakit.notices import Notice
from doakit.signals.observing import diagnose, silent_channels

_SAMPLES = 2**16  # that are looked at, per channel
_FAINT = 15.0  # dB below the other channels; antennas of one array seldom differ so much
_SHARED = 0.3  # correlation from which channels clearly hear the same signal
_CHANCE = 10.0  # the same in units of 1/√N, which is what noise alone gives
_DEAF = 0.25  # share of the others' correlation below which a channel does not hear that signal
_SLOW_START = 2.0  # seconds; loading the compiled estimators takes less, and compiling them much more
_ALIGN_THEMSELVES = ("kraken", "kraken2")


class FirstLook:
    """Describes the first frame that it is given to `tell`, and passes its faults to `warn`."""

    def __init__(self, source: Source, tell: Callable[[str], None], warn: Callable[[str], None]) -> None:
        self._source, self._tell, self._warn = source, tell, warn
        self._kind = kind_of(source.rig.address)
        self._done = source.recording is not None and source.recording.covariance is not None

    def __call__(self, frame: Frame) -> None:
        if self._done:
            return
        self._done = True
        x = frame.samples[:, :_SAMPLES].astype(complex)
        with np.errstate(all="ignore"):
            r = x @ x.conj().T / x.shape[1]
        self._tell(self._summary(frame, r))
        for warning in (*frame.warnings, *self._faults(x, r)):
            self._warn(warning)

    @contextmanager
    def not_held_up(self) -> Iterator[None]:
        """If the block takes long, as when the estimators are first compiled, connect and look meanwhile."""
        finished = Event()

        def look() -> None:
            if self._source.waits or finished.wait(_SLOW_START):
                return
            self._tell("Preparing the estimators. The first time, they have to be compiled.")
            while (frame := self._source.preview()) is None:
                if finished.wait(PATIENCE):
                    return
            self(frame)

        thread = Thread(target=look, daemon=True)
        thread.start()
        try:
            yield
        finally:
            finished.set()
            thread.join()

    def _summary(self, frame: Frame, r: np.ndarray) -> str:
        source, rate = self._source, frame.sample_rate
        if source.provenance.calibrated:
            calibration = "calibrated"
        else:
            calibration = "aligned by the receiver" if self._kind in _ALIGN_THEMSELVES else "no calibration"
        facts = [
            f"{frame.channels} channels",
            *([source.settings.radio] if source.settings.radio else []),
            format_frequency(frame.frequency) if frame.frequency else "frequency unknown",
            format_frequency(rate).replace("Hz", "S/s") if rate else "sample rate unknown",
            calibration,
        ]
        levels = ", ".join(f"{level:.1f}" for level in decibels(r.diagonal().real))
        order = f" of its channels {', '.join(map(str, source.rig.channels))}" if source.rig.channels else ""
        return f"Found {', '.join(facts)}.\nLevels{order}: {levels} dBFS."

    def _faults(self, x: np.ndarray, r: np.ndarray) -> Iterator[str]:
        if self._kind == "iio" and not self._source.provenance.calibrated:
            text = "No calibration is applied, and such radios' channels differ in phase. Run `doakit calibrate`."
            yield Notice("no-calibration", text)
        try:
            yield from diagnose(x, r)
        except InputError:  # the reading will say what makes the frame unusable
            return
        cabled, silent = self._source.rig.channels, silent_channels(r)
        for row, symptom in _dead_channels(r, x.shape[1]):
            if row not in silent:
                name = f"The radio's channel {cabled[row]}" if cabled and len(cabled) == len(r) else f"Channel {row}"
                yield Notice("silent-channel", f"{name} {symptom}, so it may be dead. Check its antenna and cable.")


def _dead_channels(r: np.ndarray, snapshots: int) -> Iterator[tuple[int, str]]:
    """A receiver without an antenna still gives noise. It shows by its level, or by sharing nothing with the rest."""
    power = np.maximum(r.diagonal().real, np.finfo(float).tiny)
    correlation = np.abs(r) / np.outer(power**0.5, power**0.5)
    np.fill_diagonal(correlation, 0)
    best, levels = correlation.max(axis=1), decibels(power)
    usual_level, usual_best = np.quantile(levels, 0.5, method="higher"), np.quantile(best, 0.5, method="lower")
    shared = usual_best > max(_SHARED, _CHANCE / snapshots**0.5)
    for row in range(len(r)):
        if levels[row] < usual_level - _FAINT:
            yield row, f"is {usual_level - levels[row]:.0f} dB weaker than the others"
        elif shared and best[row] < _DEAF * usual_best:
            yield row, "does not hear the signal that the others share"
