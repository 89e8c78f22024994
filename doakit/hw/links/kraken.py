"""KrakenSDR, through the TCP ports of its Heimdall firmware."""

import socket
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

import numpy as np

from doakit.errors import DeviceError, InputError
from doakit.files.heimdall import HEADER_BYTES, SYNC_WORD, Header
from doakit.files.units import format_frequency
from doakit.frame import Frame
from doakit.hw.address import parse_address
from doakit.hw.links.base import PATIENCE, Link, LinkLost
from doakit.hw.rig import Rig
from doakit.signals.calibration import RadioSettings

CONTROL_BYTES = 128
MAX_CHANNELS = 32  # the header has room for no more gains
MAX_PAYLOAD = 2**29
TUNER_RANGE = (24e6, 1766e6)
# The R820T tuner's steps, in tenths of a dB.
TUNER_GAINS = (
    *(0, 9, 14, 27, 37, 77, 87, 125, 144, 157, 166, 197, 207, 229, 254),
    *(280, 297, 328, 338, 364, 372, 386, 402, 421, 434, 439, 445, 480, 496),
)

_SILENCE = 10.0  # seconds after which a mute server counts as gone


class KrakenLink(Link):
    frame = None
    controls = ("gain",)
    timeout = 60.0  # Heimdall aligns its tuners before it gives data

    def __init__(self, rig: Rig, notify: Callable[[str], None]) -> None:
        super().__init__(rig, notify)
        address = parse_address(rig.address)
        self._host, self._port = address.host, address.port or 0
        self._socket: socket.socket | None = None
        self._position = 0
        self.tune(rig)

    def open(self) -> None:
        self._header: Header | None = None
        self._last_index: int | None = None
        self._commanded = False
        self._expect(HEADER_BYTES)
        with _as_link_lost():
            self._socket = socket.create_connection((self._host, self._port), timeout=2)
            self._socket.settimeout(PATIENCE)
            self._socket.sendall(b"streaming")

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
            self._socket = None

    def tune(self, rig: Rig) -> None:
        if rig.frequency is not None and not TUNER_RANGE[0] <= rig.frequency <= TUNER_RANGE[1]:
            raise InputError(f"A KrakenSDR tunes from 24 to 1766 MHz; got {format_frequency(rig.frequency)}.")
        if rig.gain is not None and not 0 <= np.min(rig.gain) <= np.max(rig.gain) <= 50:
            raise InputError(f"A KrakenSDR's gain is from 0 to 49.6 dB; got {rig.gain}.")
        self.rig, self._commanded = rig, False

    def read(self) -> list[Frame]:
        assert self._socket is not None
        with _as_link_lost():
            if self._header is None:
                if not self._fill(self._socket):
                    return []
                self._header = self._checked(Header.unpack(self._buffer.tobytes()))
                self._expect(self._header.payload_bytes)
            if not self._fill(self._socket):
                return []
            header, payload, self._header = self._header, self._buffer, None
            self._expect(HEADER_BYTES)
            self._socket.sendall(b"IQDownload")
        if not self._is_set_as_wanted(header):
            return []
        if not header.usable:
            self.notify("The KrakenSDR is aligning its channels. Its frames are skipped until they are synchronised.")
            return []
        return [self._frame(header, payload)]

    def _expect(self, size: int) -> None:
        self._buffer, self._filled, self._heard = np.empty(size, np.uint8), 0, monotonic()

    def _fill(self, connection: socket.socket) -> bool:
        """Whether the buffer is full. If not, the next call carries on."""
        while self._filled < len(self._buffer):
            try:
                count = connection.recv_into(self._buffer[self._filled :].data)
            except TimeoutError:
                if monotonic() - self._heard > _SILENCE:
                    raise LinkLost(f"no answer for {_SILENCE:g} s") from None
                return False
            if not count:
                cut = self._filled or self._header is not None
                raise LinkLost("the connection closed" + (" in a frame, which is truncated and dropped" if cut else ""))
            self._filled, self._heard = self._filled + count, monotonic()
        return True

    def _checked(self, header: Header) -> Header:
        if header.sync_word != SYNC_WORD:
            raise LinkLost("what came is not a Heimdall frame; the IQ port is usually 5000")
        size = header.payload_bytes
        if header.active_ant_chs > MAX_CHANNELS or size > MAX_PAYLOAD:
            raise LinkLost(
                f"an oversized frame of {header.active_ant_chs} channels and {size:,} bytes was announced, "
                f"and the limits are {MAX_CHANNELS} and {MAX_PAYLOAD:,}"
            )
        if header.usable and header.sample_bit_depth != 32:
            raise DeviceError(f"Heimdall sends {header.sample_bit_depth}-bit samples. Connect to its final output.")
        return header

    def _is_set_as_wanted(self, header: Header) -> bool:
        """Whether a frame has the rig's frequency and gains. The first that has not brings the commands."""
        commands = []
        if self.rig.frequency is not None and header.rf_center_freq != round(self.rig.frequency):
            commands.append(b"FREQ" + struct.pack("<Q", round(self.rig.frequency)))
        if wanted := self.rig.gains(header.active_ant_chs):
            steps = [TUNER_GAINS[np.abs(np.subtract(TUNER_GAINS, 10 * gain)).argmin()] for gain in wanted]
            if list(header.if_gains[: len(steps)]) != steps:
                commands.append(b"GAIN" + struct.pack(f"<{len(steps)}I", *steps))
        if commands and not self._commanded:
            self._command(commands)
            self._commanded = True
        elif commands:
            self.notify("Waiting for the KrakenSDR to take on the rig's frequency and gain.")
        return not commands

    def _command(self, commands: list[bytes]) -> None:
        port = self._port + 1
        with _as_link_lost(f"control port {port}: "), socket.create_connection((self._host, port), 5) as control:
            for command in (b"INIT", *commands):
                control.sendall(command.ljust(CONTROL_BYTES, b"\0"))
                with control.makefile("rb") as replies:
                    if not replies.read(CONTROL_BYTES).startswith(b"FNSD"):
                        raise LinkLost(f"control port {port} did not confirm {command[:4].decode()}")
            control.sendall(b"EXIT".ljust(CONTROL_BYTES, b"\0"))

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
        return Frame(samples, rate, frequency, start=start, warnings=self.clipping(clipped))


@contextmanager
def _as_link_lost(where: str = "") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise LinkLost(f"{where}{error.strerror or error}") from None
