"""What SigMF's captures say besides where the samples are: times, turns of the aperture, and calibration signals."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from doakit.errors import InputError
from doakit.files.recording import Recording, joined, listed, on_the_clock
from doakit.files.sigmf_track import trail_of
from doakit.notices import Notice

Section = Mapping[str, Any]

# The fields that the reader uses, and those that only describe. Any other is named as ignored.
_UNDERSTOOD = re.compile(
    r"doakit:.*|traceability:.*|element_geometry"
    r"|core:(datatype|sample_rate|num_channels|offset|sha512|dataset|trailing_bytes|metadata_only|sample_start|frequency"
    r"|global_index|header_bytes|datetime|version|description|author|meta_doi|data_doi|recorder|license|hw|extensions"
    r"|collection|geolocation)|spatial:(num_elements|channel_index|element_geometry|phase_offset|calibration|aperture_\w+)"
)
_STAMP_JITTER = 1e-3  # seconds by which a computer's time stamp may be late
_COUNTED_STAMP_JITTER = 1.0  # where the samples are counted too, the count is believed up to this


def attitude_of(section: Section, before: Sequence[float | None] = (None, None, None)) -> tuple[float | None, ...]:
    """The aperture's compass heading, tilt and roll. What a capture does not state stays as it was."""
    bearing = section.get("spatial:aperture_bearing") or {}
    heading = bearing.get("azimuth", section.get("spatial:aperture_azimuth"))
    stated = (heading, bearing.get("elevation"), section.get("spatial:aperture_rotation"))
    return tuple(old if new is None else float(new) for old, new in zip(before, stated, strict=True))


def time_of(capture: Section) -> float | None:
    """Unix time, or None if the capture has none that can be read."""
    try:
        time = datetime.fromisoformat(capture["core:datetime"])
    except (KeyError, TypeError, ValueError):
        return None
    return time.replace(tzinfo=time.tzinfo or UTC).timestamp()


def by_captures(
    recording: Recording,
    captures: Sequence[Sequence[Section]],
    documents: Sequence[Section],
    chosen: Sequence[int] | None,
) -> Recording:
    """The recording with its gaps, and with the `chosen` captures or else all but its calibration signals.

    `captures` has, for each stretch, the capture of each of the `documents`.
    """
    sections = [
        section for document in documents for section in (document["global"], *(document.get("captures") or ()))
    ]
    unused = [key for section in sections for key in section if not _UNDERSTOOD.fullmatch(key)]
    unused += ["the annotations" for document in documents if document.get("annotations")]
    timed = [section for section in sections if "core:datetime" in section]
    if None in map(time_of, timed) or (len(timed) > len(documents) and recording.length and not recording.sample_rate):
        unused.append("core:datetime")
    notes = [f"Ignored in the metadata: {listed('', dict.fromkeys(unused), most=20)}."] if unused else []

    counted = any("core:global_index" in capture for group in captures[1:] for capture in group)
    tolerance = _COUNTED_STAMP_JITTER if counted else _STAMP_JITTER
    if "doakit:format" in documents[0]["global"]:
        tolerance = math.inf  # our stamps are times of arrival, and our counts include what was lost
    stretches = list(on_the_clock(recording.stretches, tolerance))
    if stretches and (skipped := stretches[-1].start - recording.stretches[-1].start):
        seconds = skipped / (recording.sample_rate or 1)
        notes.append(f"The captures' times show gaps of {seconds:.6g} s in all. --frame keeps the captures apart.")

    firsts, starts = [group[0] for group in captures], [stretch.start for stretch in stretches]
    recording = replace(recording, trail=trail_of(documents[0]["global"], firsts, starts))

    marked = [n for n, group in enumerate(captures) if any(capture.get("spatial:calibration") for capture in group)]
    if chosen is not None:
        if not set(chosen) <= set(range(len(stretches))):
            raise InputError(f"It has captures 0 to {len(stretches) - 1}. Choose among them with --captures.")
        stretches = [stretch for n, stretch in enumerate(stretches) if n in chosen]
    elif marked and len(marked) == len(stretches):
        recording = recording.remarked(
            Notice("calibration-signal", f"{recording.files[0]} is marked as a calibration signal throughout.")
        )
    elif marked:
        notes.append(f"Left out {listed('capture', marked)}, marked as a calibration signal. --captures picks them.")
        recording = replace(recording, calibration_captures=tuple(marked))
        stretches = [stretch for n, stretch in enumerate(stretches) if n not in marked]

    attitudes = dict.fromkeys(stretch.attitude for stretch in stretches)
    if len(attitudes) > 1:
        notes.append("The aperture turns between captures, so they are not pooled.")
    if any(angle is not None for attitude in attitudes for angle in attitude):
        headings = [f"{heading:g}°" for heading, *_ in attitudes if heading is not None] or ["not stated"]
        notes.append(f"Angles are measured from the aperture, whose compass heading is {listed('', headings)}.")
    return replace(recording, stretches=joined(stretches)).remarked(notes=notes)
