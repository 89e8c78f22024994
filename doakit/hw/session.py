"""A stream whose settings can be changed from another thread while it runs."""

from collections.abc import Callable, Iterator, Mapping
from datetime import datetime
from pathlib import Path
from threading import Lock
from typing import Annotated, Any

from pydantic import Field

from doakit.bearings.reading import Reading
from doakit.bearings.route import Route
from doakit.errors import DoakitError, InputError
from doakit.files.settings import Frequency, Settings, check_settings
from doakit.files.sigmf_writer import SigmfWriter, sigmf_paths
from doakit.frame import Frame
from doakit.hw.bearings import find_bearings, route_for, with_noise_read
from doakit.hw.source import Source
from doakit.notices import Notice


class Changes(Settings):
    """What a request may change. A band or squelch of None is none at all."""

    frequency: Annotated[Frequency, Field(gt=0)] | None = None
    gain: float | None = None
    band: tuple[Frequency, Frequency] | None = None
    squelch: float | None = None
    method: str | None = None
    signals: bool | None = None
    recording: bool | None = None


class Session:
    """The readings of a source, which it also records. `options` are those of `Estimator`.

    Args:
        writer: A recording to begin with. A failure to write it ends the stream.
        fixed_band: Whether other outputs rely on the band, so that it may not be changed.
    """

    def __init__(
        self,
        source: Source,
        options: dict[str, Any],
        notify: Callable[[str], None],
        writer: SigmfWriter | None = None,
        fixed_band: bool = False,
    ) -> None:
        self._source, self._notify, self._fixed_band = source, notify, fixed_band
        self._rig, self._options = source.rig, with_noise_read(source.rig, options)
        self._writer = self._first_writer = writer
        self._changing, self._writing = Lock(), Lock()
        self._frame: Frame | None = None
        self._route: Route | None = None

    def readings(self) -> Iterator[Reading]:
        """Loads the kernels before it returns, as `find_bearings` does."""
        if self._source.recording is not None and self._source.recording.covariance is not None:
            return map(self._recorded, find_bearings(self._source, **self._options))
        self._route = route_for(self._source, self._options)
        return self._routed(self._route)

    def _routed(self, route: Route) -> Iterator[Reading]:
        for frame in self._source:
            self._frame = frame
            if (newest := self._route) is not None and newest is not route:
                route = newest.following(route)
            yield from map(self._recorded, route.readings([frame]))

    def _recorded(self, reading: Reading) -> Reading:
        with self._writing:
            try:
                if self._writer is not None:
                    self._writer.write(reading.frame)
            except DoakitError as error:
                if self._writer is self._first_writer:
                    raise
                self._end_recording()
                self._notify(Notice("cut-off", f"The recording has ended. {error}"))
        return reading

    def settings(self) -> dict[str, Any]:
        """What `change` takes, as it stands, but that `recording` is the file's name."""
        rig, radio, writer = self._rig, self._source.rig, self._writer
        gains = self._source.settings.gain or radio.gain
        return {
            "frequency": radio.frequency if radio.antenna_frequency or self._frame is None else self._frame.frequency,
            "gain": gains[0] if isinstance(gains, list | tuple) else gains,
            "band": rig.chosen[0].edges if len(rig.chosen) == 1 else None,
            "squelch": rig.squelch,
            "method": self._options.get("method", "auto"),
            "signals": rig.signals,
            "recording": writer and writer.path.name,
            "tunable": self._source.tunable,
        }

    def change(self, request: Mapping[str, Any]) -> None:
        """Raises DoakitError for what cannot be done, and the stream then goes on as it was."""
        changes = check_settings(dict(request), Changes, "The request")
        with self._changing:
            rerouted = changes.model_fields_set & {"band", "squelch", "method", "signals"} and self._tried(changes)
            if changes.frequency is not None or changes.gain is not None:
                self._source.tune(frequency=changes.frequency, gain=changes.gain)
            if rerouted:
                self._rig, self._options, self._route = rerouted
            if changes.recording is not None:
                self._record(changes.recording)

    def _tried(self, changes: Changes) -> tuple[Any, dict[str, Any], Route]:
        """The new settings, once they have worked on the latest frame. That also compiles what they need."""
        if (frame := self._frame) is None:
            raise InputError("No samples have come yet. Try again when they do.")
        rig, given = self._rig, changes.model_fields_set
        if self._fixed_band and given & {"band", "signals"}:
            raise InputError("The band cannot change while --beam or --audio writes it.")
        if "band" in given:
            rig = rig.model_copy(update={"offset": 0.0, "bandwidth": None})
            rig = rig.changed(bands=[changes.band] if changes.band else [])
        if "squelch" in given:
            rig = rig.model_copy(update={"squelch": changes.squelch})
        rig, options = rig.changed(signals=changes.signals), self._options
        options = options | ({"method": changes.method} if changes.method else {})
        for band in rig.chosen if frame.sample_rate else ():
            band.checked(frame)
        trial, route = (Route(rig.chosen, rig.squelch, rig.signals, **options) for _ in range(2))
        next(trial.readings([frame])).to_dict()
        return rig, options, route

    def _record(self, wanted: bool) -> None:
        with self._writing:
            if not wanted:
                self._end_recording()
            elif self._writer is None:
                stem = f"doakit-{datetime.now():%Y%m%d-%H%M%S}"
                folder = self._first_writer.path.parent if self._first_writer else Path()
                while any(path.exists() for path in sigmf_paths(folder / stem)):
                    stem += "+"
                self._writer = SigmfWriter(folder / stem, provenance=self._source.provenance)

    def _end_recording(self) -> None:
        if self._writer is not None:
            self._writer.close()
        self._writer = None

    def close(self) -> None:
        with self._writing:
            self._end_recording()
