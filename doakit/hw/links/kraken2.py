"""KrakenSDR, through the TCP ports of its Suite V2."""

import json
import struct
from collections.abc import Callable
from contextlib import closing
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from doakit.errors import DeviceError, InputError
from doakit.frame import Frame
from doakit.hw.address import parse_address
from doakit.hw.links.base import Link, LinkLost
from doakit.hw.links.kraken import MAX_CHANNELS, check_gain, tuner_step
from doakit.hw.links.tcp import Connection
from doakit.hw.rig import Rig
from doakit.notices import Notice
from doakit.signals.calibration import RadioSettings

HEADER = struct.Struct(">4s7I")
MAGIC = b"MCHQ"
CONVERGED = 4
MAX_SAMPLES = 2**20
MIDSCALE = 127.5
SAMPLE_RATE = 2.4e6

_STEP = 0xFF  # the rest of the phase state are flags
_NOT_COHERENT = 0x400 | 0x800 | 0x1000  # wideband scan, independent tuners, dongles that are no KrakenSDR
_STALE = 0x200
_TUNER_BYTES = 8
_SETTLING_SECONDS = 0.75  # what the suite's own client ignores after the noise source
_OBEY_SECONDS = 10.0
_SAME_GAIN = 0.15  # dB; the server cuts a gain down to tenths


class _Header(NamedTuple):
    magic: bytes
    channels: int
    samples: int
    phase_state: int
    noise_source: int
    retunes: int
    scanner_group: int
    retuning: int


class Kraken2Link(Link):
    frame = None
    controls = ("gain",)
    timeout = 60.0  # the server aligns its tuners before its packets are of use

    def __init__(self, rig: Rig, notify: Callable[[str], None]) -> None:
        super().__init__(rig, notify)
        address = parse_address(rig.address)
        self._host, self._port = address.host, address.port or 0
        self._rate = rig.sample_rate or SAMPLE_RATE
        self._data: Connection | None = None
        self._tuners: np.ndarray | None = None  # (channels, 2): frequency and gain in the last packet
        self._position = self._settled_at = 0
        self.tune(rig)

    def open(self) -> None:
        self._header: _Header | None = None
        self._retunes: int | None = None
        self._commanded_at: float | None = None
        self._data = Connection(self._host, self._port)

    def close(self) -> None:
        if self._data is not None:
            self._data.close()
        self._data = self._tuners = None

    def tune(self, rig: Rig) -> None:
        check_gain(rig)
        if np.ptp(rig.gain or 0):
            raise InputError(f"Suite V2 has one gain for all channels; got {rig.gain}.")
        if rig.sample_rate not in (None, self._rate):
            raise InputError("Suite V2's sample rate cannot be set. The rig only states the one that it was built for.")
        if self._tuners is not None and (commands := _commands(rig, self._tuners)):
            self._send(commands)
        self.rig = rig

    def read(self) -> list[Frame]:
        assert self._data is not None
        if self._header is None:
            if (received := self._data.receive(HEADER.size)) is None:
                return []
            self._header = _checked(_Header._make(HEADER.unpack(received.tobytes())))
        header = self._header
        body = self._data.receive(header.channels * (_TUNER_BYTES + 2 * header.samples), begun=True)
        if body is None:
            return []
        described, counts = np.split(body, [header.channels * _TUNER_BYTES])
        self._header, self._tuners = None, described.view("<f4").reshape(-1, 2)
        if not np.isfinite(self._tuners).all() or self._tuners[:, 0].min() <= 0:
            raise LinkLost("a packet states no valid frequency and gain")
        start, self._position = self._position, self._position + header.samples
        if not self._is_usable(header, self._tuners) or start < self._settled_at:
            return []
        return [self._frame(counts.reshape(header.channels, -1), self._tuners, start)]

    def _is_usable(self, header: _Header, tuners: np.ndarray) -> bool:
        if header.phase_state & _NOT_COHERENT or (np.ptp(tuners[:, 0]) and not header.retuning):
            advice = "The KrakenSDR's tuners do not work together, so there are no bearings. Choose its coherent mode."
            self.notify(Notice("radio-settings", advice))
            return False
        retuned, self._retunes = self._retunes not in (None, header.retunes), header.retunes
        as_wanted = self._is_set_as_wanted(tuners)
        if retuned or header.retuning or header.noise_source or not as_wanted:
            self._settled_at = self._position + round(_SETTLING_SECONDS * self._rate)
        if header.phase_state & _STALE:
            self.notify(Notice("aligning", "The KrakenSDR says that its calibration is stale. Recalibrate it."))
            return False
        if header.phase_state & _STEP != CONVERGED or header.noise_source:
            self.notify(
                Notice("aligning", "The KrakenSDR is aligning its channels. Its packets are skipped meanwhile.")
            )
            return False
        return as_wanted and not header.retuning

    def _is_set_as_wanted(self, tuners: np.ndarray) -> bool:
        """Whether a packet has the rig's frequency and gain. The first that has not brings the commands."""
        if not (commands := _commands(self.rig, tuners)):
            self._commanded_at = None
        elif self._commanded_at is None:
            self._send(commands)
        elif monotonic() - self._commanded_at > _OBEY_SECONDS:
            raise DeviceError(
                f"The KrakenSDR confirmed {commands[0]['command']}, but its packets do not show it. "
                "Stop its scanner, and any other program that tunes it."
            )
        return not commands

    def _send(self, commands: list[dict[str, Any]]) -> None:
        port = self._port + 1
        with closing(Connection(self._host, port, f"control port {port}: ")) as control:
            for command in commands:
                control.send(json.dumps(command, separators=(",", ":")).encode() + b"\n")
                if (reply := _reply(control))["status"] != "success":
                    reason = f"{reply.get('message')!r:.200}"
                    raise DeviceError(f"The KrakenSDR refused {command['command']}: {reason}. Correct the setting.")
        self._commanded_at = monotonic()

    def _frame(self, counts: np.ndarray, tuners: np.ndarray, start: int) -> Frame:
        # Single precision holds a frequency to some tens of Hz, so its shortest decimal form is the best guess.
        frequency = self.rig.frequency or float(str(tuners[0, 0]))
        gains = [round(gain, 1) for gain in tuners[:, 1].tolist()]
        self.settings = RadioSettings(radio="KrakenSDR", frequency=frequency, sample_rate=self._rate, gain=gains)
        warnings = self.clipping(np.flatnonzero((counts.min(axis=1) == 0) | (counts.max(axis=1) == 255)).tolist())
        if min(gains) < 0:
            warnings += (Notice("radio-settings", "The gain is automatic, which moves the phases. Give --gain."),)
        samples = counts.astype(np.float32).view(np.complex64)
        samples -= samples.mean(axis=1, keepdims=True)  # the converters' offsets would pass for a source
        samples *= 1 / MIDSCALE
        return Frame(samples, self._rate, frequency, start=start, warnings=warnings)


def _checked(header: _Header) -> _Header:
    if header.magic != MAGIC:
        raise LinkLost("what came is not a packet of Suite V2; its data port is usually 8091")
    if not (1 <= header.channels <= MAX_CHANNELS and 1 <= header.samples <= MAX_SAMPLES):
        raise LinkLost(f"an empty or oversized packet of {header.channels} × {header.samples:,} samples was announced")
    return header


def _commands(rig: Rig, tuners: np.ndarray) -> list[dict[str, Any]]:
    """What it takes to bring the tuners to the rig's settings."""
    commands: list[dict[str, Any]] = []
    if rig.frequency is not None and np.float32(round(rig.frequency)) != tuners[0, 0]:
        commands.append({"command": "set_frequency", "frequency": round(rig.frequency)})
    if wanted := rig.gains(len(tuners)):
        gain = tuner_step(wanted[0]) / 10
        if np.abs(tuners[:, 1] - gain).max() > _SAME_GAIN:
            commands.append({"command": "set_gain", "gain": gain})
    return commands


def _reply(control: Connection) -> dict[str, Any]:
    """The next line that answers a command. Others come unasked."""
    line, deadline = bytearray(), monotonic() + _OBEY_SECONDS
    while monotonic() < deadline:
        if (byte := control.receive(1)) is not None:
            line += byte.tobytes()
        if line.endswith(b"\n"):
            try:
                message = dict(json.loads(line))
            except (ValueError, TypeError, RecursionError):
                raise LinkLost("the control port does not answer in JSON") from None
            if "status" in message:
                return message
            line.clear()
    raise LinkLost(f"the control port gave no answer for {_OBEY_SECONDS:g} s")
