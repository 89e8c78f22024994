"""A calibration: each channel's gain, phase and delay, and the settings under which they hold."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from doakit.errors import InputError
from doakit.files.atomic import write_text
from doakit.files.recording import as_frame
from doakit.files.settings import Settings, check_settings
from doakit.files.text import read_json
from doakit.files.units import format_frequency
from doakit.frame import Frame
from doakit.notices import Notice
from doakit.signals.delays import split, undelayed

Value = bool | int | float | str | list[int] | list[float] | list[str]  # of a radio's attribute

SAME_HERTZ = 10.0  # a synthesiser reads back within a few Hz of what was asked
MAX_DELAY = 2**20


class RadioSettings(Settings):
    """What a radio was set to, as far as it tells. Gains are in dB, one for each of its channels."""

    radio: str | None = None
    frequency: float | None = None
    sample_rate: float | None = None
    gain: list[float] | None = None
    attributes: dict[str, Value] | None = None

    def with_tuning_of(self, frame: Frame) -> Self:
        return self.model_copy(update={"frequency": frame.frequency, "sample_rate": frame.sample_rate})

    def differences(self, now: "RadioSettings") -> list[str]:
        """A phrase for each setting that both know and that differs."""
        phrases = []
        for name, then in self:
            current = getattr(now, name)
            if then is None or current is None or then == current:
                continue
            if not isinstance(then, float):
                phrases.append(f"{name} {then}, not {current}")
            elif abs(then - current) > SAME_HERTZ:
                phrases.append(f"{name.replace('_', ' ')} {format_frequency(then)}, not {format_frequency(current)}")
        return phrases


class Calibration(Settings):
    """How the channels of a radio differ: channel m delivers 10^(gain/20) exp(j phase) x(t − delay) in place of x(t).

    Attributes:
        channels: The radio's numbers for the channels that the lists below describe.
        gain: dB.
        phase: Degrees, of the samples as the radio gives them, before any conjugation.
        delay: Samples, whole or not.
        on_air: Whether the source was heard through the antennas, so that the phases include their polarity.
        settings: The radio's settings at the time.
        created: When it was measured, in ISO 8601.
    """

    format: Literal[1] = 1
    channels: Annotated[list[Annotated[int, Field(ge=0)]], Field(min_length=2)]
    gain: list[Annotated[float, Field(ge=-100, le=100)]]
    phase: list[float]
    delay: list[Annotated[int | float, Field(ge=-MAX_DELAY, le=MAX_DELAY)]]
    on_air: bool = False
    settings: RadioSettings = RadioSettings()
    created: str | None = None

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        if {len(set(self.channels)), len(self.gain), len(self.phase), len(self.delay)} != {len(self.channels)}:
            raise ValueError("Give distinct channels, and one gain, phase and delay for each.")
        return self

    @classmethod
    def load(cls, path: str | Path) -> Self:
        if not Path(path).exists():
            raise InputError(
                f"The calibration {path} does not exist. Make it with `doakit calibrate`, "
                "or go without by giving --calibration none."
            )
        return check_settings(read_json(path), cls, path)

    def save(self, path: str | Path) -> None:
        lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in self.model_dump().items()]
        write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")

    def apply(self, frame: Frame, *, channels: Sequence[int] | None = None) -> Frame:
        """The frame corrected, with a warning if it was taken at other settings. Delays shorten it by their spread.

        Args:
            frame: Samples that have not been conjugated.
            channels: The radio's number for each row, if the rows are not simply channels 0, 1, 2 and so on.
        """
        frame = as_frame(frame)
        factors, delays = self.corrections(self.channels_of(frame, channels))
        if (spread := split(delays)[0].max()) >= frame.length:
            raise InputError(f"The channels are up to {spread} samples apart. Use frames longer than that.")
        warnings = frame.warnings + self.warnings(self.settings.with_tuning_of(frame))
        return replace(frame, samples=undelayed(frame.samples, delays) * factors[:, None], warnings=warnings)

    def channels_of(self, frame: Frame, channels: Sequence[int] | None) -> Sequence[int]:
        """The radio's number for each row. Which of its channels a smaller frame holds is never guessed."""
        if not np.iscomplexobj(frame.samples):
            raise InputError("A calibration turns phases, so it needs I/Q samples, and these are real.")
        if channels is None and frame.channels != len(self.channels):
            raise InputError(
                f"The calibration is for {len(self.channels)} channels and the samples have {frame.channels}. "
                "Calibrate this array, or say which channels these are with --channels."
            )
        return channels or range(frame.channels)

    def corrections(self, channels: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """For the given channels: the factors that undo gain and phase, and the delays."""
        if missing := [channel for channel in channels if channel not in self.channels]:
            raise InputError(
                f"The calibration covers channels {self.channels}, not {missing}. Calibrate with the same --channels."
            )
        rows = [self.channels.index(channel) for channel in channels]
        gain, phase, delay = (np.array(values)[rows] for values in (self.gain, self.phase, self.delay))
        factors = 10 ** (-gain / 20) * np.exp(-1j * np.radians(phase))
        return factors.astype(np.complex64), delay

    def warnings(self, now: RadioSettings) -> tuple[str, ...]:
        """A warning if the radio is no longer set as it was."""
        if phrases := self.settings.differences(now):
            text = f"The calibration was made with {'; '.join(phrases)}. Bearings may be wrong: calibrate again."
            return (Notice("stale-calibration", text),)
        return ()
