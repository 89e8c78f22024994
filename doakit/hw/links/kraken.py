"""KrakenSDR, through the TCP ports of its Heimdall firmware.

Heimdall is easily hurt. It dies if it writes to a client that has left, so every answer is read before leaving.
And a retune while it calibrates leaves wrong corrections with good flags, so commands go one at a time, each after
a fresh frame that shows it tracking.
"""

import struct
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from time import monotonic, time

import numpy as np

from doakit.errors import DeviceError, InputError
from doakit.files.heimdall import HEADER_BYTES, SYNC_WORD, Header
from doakit.files.units import format_frequency
from doakit.frame import Frame
from doakit.hw.address import parse_address
from doakit.hw.links.base import PATIENCE, Link, LinkLost
from doakit.hw.links.tcp import Connection
from doakit.hw.rig import Rig
from doakit.notices import Notice
from doakit.signals.calibration import SAME_HERTZ, RadioSettings

BUFFERED_FRAMES = 2  # that wait in the server while nobody reads
CONTROL_BYTES = 128
MAX_CHANNELS = 32  # the header has room for no more gains
MAX_PAYLOAD = 2**29
TRACKING = 6
TUNER_RANGE = (24e6, 1766e6)
# The R820T tuner's steps, in tenths of a dB.
TUNER_GAINS = (
    *(0, 9, 14, 27, 37, 77, 87, 125, 144, 157, 166, 197, 207, 229, 254),
    *(280, 297, 328, 338, 364, 372, 386, 402, 421, 434, 439, 445, 480, 496),
)

# An answer is overdue after both so many seconds and so many frames.
_ANSWER_SECONDS, _ANSWER_FRAMES = 10.0, 10
_START_FRAMES = 60  # to set it and let it calibrate
_SLOW_FAREWELL = 1.0  # seconds that are worth a word
_CLOCK_SECONDS = 5.0  # mapping apps pair the bearings of stations by their times, to about this


class KrakenLink(Link):
    frame = None
    controls = ("gain",)
    timeout = 60.0  # Heimdall aligns its tuners before it gives data

    def __init__(self, rig: Rig, notify: Callable[[str], None]) -> None:
        super().__init__(rig, notify)
        address = parse_address(rig.address)
        self._host, self._port = address.host, address.port or 0
        self._data: _DataPort | None = None
        self._control: _ControlPort | None = None
        self._position = 0
        self._frame_seconds = 0.0
        self._clock_checked = False
        self.tune(rig)

    def open(self) -> None:
        self._last_index: int | None = None
        self._left_over = BUFFERED_FRAMES
        self._awaited: bytes | None = None  # a command whose effect has not been seen yet
        self._data = _DataPort(self._host, self._port)

    def close(self) -> None:
        with ExitStack() as stack:
            for port in (self._control, self._data):
                if port is not None:
                    stack.callback(self._leave, port)
            self._data = self._control = None

    def tune(self, rig: Rig) -> None:
        if rig.frequency is not None and not TUNER_RANGE[0] <= rig.frequency <= TUNER_RANGE[1]:
            raise InputError(f"A KrakenSDR tunes from 24 to 1766 MHz; got {format_frequency(rig.frequency)}.")
        check_gain(rig)
        _check_rate(rig, self.settings.sample_rate)
        self.rig = rig

    def read(self) -> list[Frame]:
        assert self._data is not None
        if (received := self._data.next_frame()) is None:
            return []
        header, payload = received
        if header.usable and header.sample_bit_depth != 32:
            raise DeviceError(f"Heimdall sends {header.sample_bit_depth}-bit samples. Connect to its final output.")
        if header.sampling_freq:
            self._frame_seconds = max(self._frame_seconds, header.cpi_length / header.sampling_freq)
            self.timeout = max(self.timeout, _START_FRAMES * self._frame_seconds)
        if self._left_over and header.time_stamp:  # a sender that stamps no time has no radio to wait for
            self._left_over -= 1
            return []
        if not header.usable or header.noise_source_state or header.sync_state != TRACKING:
            self.notify(Notice("aligning", "The KrakenSDR is aligning its channels. Its frames are skipped meanwhile."))
            return []
        _check_rate(self.rig, header.sampling_freq)
        return [self._frame(header, payload)] if self._steer(header) else []

    def _steer(self, header: Header) -> bool:
        """Given a frame of the tracking state, take one step towards the rig's settings. True once they hold."""
        if self._control is not None and not self._control.is_answered(0):
            if self._is_overdue():
                raise LinkLost(f"control port {self._port + 1} gives no answer")
            return False
        if self._awaited is not None and not _shows(header, self._awaited):
            if self._is_overdue():
                raise DeviceError(
                    f"Heimdall confirmed {self._awaited[:4].decode()}, but its frames do not show it. Restart it."
                )
            return False
        self._awaited = None
        commands = [command for command in _commands(self.rig, header) if not _shows(header, command)]
        if not commands:
            if self._control is not None:
                control, self._control = self._control, None
                self._leave(control)
            return True
        self._asked_at = monotonic()
        if self._control is None:
            self._control = _ControlPort(self._host, self._port + 1)
            self.notify(Notice("aligning", "Waiting for the KrakenSDR to take on the rig's frequency and gain."))
        else:
            self._awaited = commands[0]
        self._control.ask(self._awaited or b"INIT")
        return False

    def _is_overdue(self) -> bool:
        return monotonic() - self._asked_at > self._answer_seconds

    @property
    def _answer_seconds(self) -> float:
        return max(_ANSWER_SECONDS, _ANSWER_FRAMES * self._frame_seconds)

    def _leave(self, port: "_DataPort | _ControlPort") -> None:
        began, told = monotonic(), False
        with closing(port.connection), suppress(LinkLost):
            while not port.is_answered(PATIENCE):
                if monotonic() - max(began, port.connection.heard) > self._answer_seconds:
                    self.notify(Notice("link", "Heimdall never answered, and may die of being left. Restart it."))
                    return
                if not told and monotonic() - began > _SLOW_FAREWELL:
                    told = True
                    with suppress(OSError):  # the terminal may be gone
                        self.notify(Notice("link", "Waiting for Heimdall's last answer. Leaving now would kill it."))
            port.connection.send(port.farewell)

    def _frame(self, header: Header, payload: np.ndarray) -> Frame:
        channels, length = header.active_ant_chs, header.cpi_length
        if self._last_index is not None:
            self._position += length * max(0, header.cpi_index - self._last_index - 1)
        start, self._position, self._last_index = self._position, self._position + length, header.cpi_index
        rate, frequency = float(header.sampling_freq) or None, float(header.rf_center_freq) or None
        gains = [gain / 10 for gain in header.if_gains[:channels]]
        self.settings = RadioSettings(radio="KrakenSDR", frequency=frequency, sample_rate=rate, gain=gains)
        clipped = [channel for channel in range(channels) if header.adc_overdrive_flags >> channel & 1]
        samples = payload.view("<c8").reshape(channels, length)
        return Frame(samples, rate, frequency, start=start, time=self._time(header), warnings=self.clipping(clipped))

    def _time(self, header: Header) -> float | None:
        stamp = header.time_stamp / 1000
        if stamp and not self._clock_checked:
            self._clock_checked, ahead = True, stamp - time()
            if abs(ahead) > _CLOCK_SECONDS + BUFFERED_FRAMES * self._frame_seconds:
                offset = f"{abs(ahead):,.0f} s {'ahead of' if ahead > 0 else 'behind'}"
                text = f"The KrakenSDR's clock is {offset} this computer's. Times and latencies follow it, so set both."
                self.notify(Notice("clock", text))
        return stamp or None


class _DataPort:
    """One request is always under way, so that the next frame travels while the last is used."""

    farewell = b"q"

    def __init__(self, host: str, port: int) -> None:
        self.connection = Connection(host, port)
        self._header: Header | None = None
        self._foreign = False
        self.connection.send(b"streaming")

    def next_frame(self) -> tuple[Header, np.ndarray] | None:
        if (frame := self._answer(PATIENCE)) is not None:
            self.connection.send(b"IQDownload")
        return frame

    def is_answered(self, patience: float) -> bool:
        return self._foreign or self._answer(patience) is not None

    def _answer(self, patience: float) -> tuple[Header, np.ndarray] | None:
        if self._header is None:
            if (received := self.connection.receive(HEADER_BYTES, patience=patience)) is None:
                return None
            header = Header.unpack(received.tobytes())
            if fault := _fault(header):
                self._foreign = True
                raise LinkLost(fault)
            self._header = header
        if (payload := self.connection.receive(self._header.payload_bytes, begun=True, patience=patience)) is None:
            return None
        header, self._header = self._header, None
        return header, payload


class _ControlPort:
    farewell = b"EXIT".ljust(CONTROL_BYTES, b"\0")

    def __init__(self, host: str, port: int) -> None:
        self.connection = Connection(host, port, f"control port {port}: ")
        self._unanswered = ""

    def ask(self, command: bytes) -> None:
        self.connection.send(command.ljust(CONTROL_BYTES, b"\0"))
        self._unanswered = command[:4].decode()

    def is_answered(self, patience: float) -> bool:
        if self._unanswered and (reply := self.connection.receive(CONTROL_BYTES, patience=patience)) is not None:
            command, self._unanswered = self._unanswered, ""
            if not reply.tobytes().startswith(b"FNSD"):
                raise LinkLost(f"the control port did not confirm {command}")
        return not self._unanswered


def tuner_step(gain: float) -> int:
    """The tuner's gain that is nearest to one in dB, in tenths of a dB."""
    return min(TUNER_GAINS, key=lambda step: abs(step - 10 * gain))


def check_gain(rig: Rig) -> None:
    if rig.gain is not None and not 0 <= np.min(rig.gain) <= np.max(rig.gain) <= 50:
        raise InputError(f"A KrakenSDR's gain is from 0 to 49.6 dB; got {rig.gain}.")


def _check_rate(rig: Rig, actual: float | None) -> None:
    if rig.sample_rate and actual and abs(rig.sample_rate - actual) > SAME_HERTZ:
        raise InputError(
            f"Heimdall's sample rate is {format_frequency(actual)}, and a client cannot set it to "
            f"{format_frequency(rig.sample_rate)}. Leave the setting out, or change Heimdall's daq_chain_config.ini."
        )


def _fault(header: Header) -> str | None:
    if header.sync_word != SYNC_WORD:
        return "what came is not a Heimdall frame; the IQ port is usually 5000"
    if header.active_ant_chs > MAX_CHANNELS or header.payload_bytes > MAX_PAYLOAD:
        return (
            f"an oversized frame of {header.active_ant_chs} channels and {header.payload_bytes:,} bytes was announced, "
            f"and the limits are {MAX_CHANNELS} and {MAX_PAYLOAD:,}"
        )
    return None


def _commands(rig: Rig, header: Header) -> list[bytes]:
    """The rig's settings. The gain comes first, so that the calibration after a retune is made with it."""
    commands = []
    if gains := rig.gains(header.active_ant_chs):
        commands.append(_gain_command([tuner_step(gain) for gain in gains]))
    if rig.frequency is not None:
        commands.append(_frequency_command(round(rig.frequency)))
    return commands


def _shows(header: Header, command: bytes) -> bool:
    gains = list(header.if_gains[: header.active_ant_chs])
    return command in (_gain_command(gains), _frequency_command(header.rf_center_freq))


def _gain_command(steps: list[int]) -> bytes:
    return b"GAIN" + struct.pack(f"<{len(steps)}I", *steps)


def _frequency_command(hertz: int) -> bytes:
    return b"FREQ" + struct.pack("<Q", hertz)
