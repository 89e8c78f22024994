"""A KrakenSDR's Heimdall firmware, as unforgiving as the real one: samples on one port, and control on the next."""

import socket
import struct
from collections import deque
from collections.abc import Callable
from threading import Lock
from time import monotonic, time
from typing import NamedTuple

import numpy as np

from doakit.errors import InputError
from doakit.files.heimdall import Header
from doakit.hw.emulator.faults import Faults
from doakit.hw.emulator.front_end import FULL_SCALE, FrontEnd
from doakit.hw.emulator.server import data_and_control
from doakit.hw.links.kraken import BUFFERED_FRAMES, CONTROL_BYTES, MAX_CHANNELS, TRACKING, TUNER_GAINS, TUNER_RANGE
from doakit.hw.pacing import Pacer
from doakit.notices import Notice
from doakit.sim.waveforms import white_noise


class _Stage(NamedTuple):
    frame_type: int
    delay_flag: int
    iq_flag: int
    sync_state: int


_DATA, _DUMMY, _CALIBRATION = 0, 1, 3
_TRACKING = _Stage(_DATA, 1, 1, TRACKING)
_ALIGNING = (
    _Stage(_DUMMY, 0, 0, 1),
    _Stage(_CALIBRATION, 0, 0, 2),
    _Stage(_CALIBRATION, 1, 0, 4),
    _Stage(_DATA, 1, 0, 4),
    _Stage(_DATA, 1, 1, 5),
)
_LONGEST_REQUEST = 1024


class HeimdallServer:
    """Frames are made when asked for, so a slow client loses none, but for those that the real one would buffer."""

    def __init__(
        self, host: str, port: int, front: FrontEnd, faults: Faults, frame: int, notify: Callable[[str], None]
    ) -> None:
        if front.channels > MAX_CHANNELS:
            raise InputError(f"Heimdall carries up to {MAX_CHANNELS} channels; the scenario has {front.channels}.")
        self._front, self._faults, self._frame, self._notify = front, faults, frame, notify
        self._rng = np.random.default_rng(0)
        self._index = 0
        self._stages: deque[_Stage] = deque()
        self._buffered: deque[bytes] = deque()
        self._miscorrection: np.ndarray | None = None
        self._one_client = Lock()
        self._idle()
        self._servers = data_and_control(host, port, self._serve, self._obey, notify)
        self.port = self._servers[0].port

    def close(self) -> None:
        for server in self._servers:
            server.close()

    def _serve(self, client: socket.socket) -> None:
        with self._one_client:
            with self._front.lock:
                for _ in range(min(len(self._stages), self._frames_since_idle())):
                    self._stages.popleft()
                self._index += self._frames_since_idle()
            try:
                self._send_frames(client)
            except ConnectionError:
                self._die("A client left with a request unanswered.")
            finally:
                self._idle()

    def _send_frames(self, client: socket.socket) -> None:
        pacer, expected = Pacer(), b"streaming"
        while client.recv(_LONGEST_REQUEST) == expected:
            while not self._buffered and not self._faults.passes(pacer, self._frame, self._front.sample_rate):
                self._next_frame()
            with self._front.lock:
                message = self._buffered.popleft() if self._buffered else self._next_frame()
            if _has_left(client):
                raise BrokenPipeError
            client.sendall(message)
            expected = b"IQDownload"

    def _die(self, cause: str) -> None:
        if not self._faults.stopping.is_set():
            self._notify(
                Notice("emulator", f"{cause} Heimdall dies of that, and so does this emulator. Start it again.")
            )
            self._faults.stopping.set()
            for server in self._servers:
                server.hang_up()

    def _idle(self) -> None:
        self._fill_buffers()
        self._idle_since = monotonic()

    def _frames_since_idle(self) -> int:
        return int((monotonic() - self._idle_since) * self._front.sample_rate / self._frame)

    def _fill_buffers(self) -> None:
        with self._front.lock:
            while len(self._buffered) < BUFFERED_FRAMES:
                self._buffered.append(self._next_frame())

    def _next_frame(self) -> bytes:
        front = self._front
        with front.lock:
            stage = self._stages.popleft() if self._stages else _TRACKING
            samples = front.read(self._frame)[: 0 if stage.frame_type == _DUMMY else None]
            if stage.frame_type == _CALIBRATION:
                samples = np.repeat(white_noise(self._rng, self._frame, 1) / 10, front.channels, axis=1)
            self._index += 1
            peaks = samples.view(np.float32).reshape(-1, front.channels, 2).max(axis=0, initial=0).max(axis=1)
            if not stage.iq_flag:
                samples = samples * self._random_phases()
            elif self._miscorrection is not None:
                samples = samples * self._miscorrection
            header = Header(
                frame_type=stage.frame_type,
                hardware_id=b"doakit",
                active_ant_chs=front.channels,
                rf_center_freq=round(front.frequency),
                adc_sampling_freq=round(front.sample_rate),
                sampling_freq=round(front.sample_rate),
                cpi_length=len(samples),
                time_stamp=round(1000 * time()),
                daq_block_index=self._index,
                cpi_index=self._index,
                adc_overdrive_flags=sum(1 << int(m) for m in np.flatnonzero(peaks >= 1 - 1 / FULL_SCALE)),
                if_gains=tuple(round(10 * gain) for gain in front.gains),
                delay_sync_flag=stage.delay_flag,
                iq_sync_flag=stage.iq_flag,
                sync_state=stage.sync_state,
                noise_source_state=int(stage.frame_type == _CALIBRATION),
            )
        return header.pack() + samples.T.tobytes()

    def _random_phases(self) -> np.ndarray:
        return np.exp(2j * np.pi * self._rng.random(self._front.channels)).astype(np.complex64)

    def _obey(self, client: socket.socket) -> None:
        try:
            while len(message := client.recv(CONTROL_BYTES, socket.MSG_WAITALL)) == CONTROL_BYTES:
                if message[:4] == b"EXIT" or self._faults.stopping.wait(self._frame / self._front.sample_rate):
                    return
                self._carry_out(message)  # one command a frame
                client.sendall(b"FNSD".ljust(CONTROL_BYTES, b"\0"))
        except ConnectionError:
            self._die("A client left the control port with a reply unread.")

    def _carry_out(self, message: bytes) -> None:
        front = self._front
        with front.lock:
            calibrating = bool(self._stages)
            self._fill_buffers()
            if message[:4] == b"FREQ":
                front.tune(float(np.clip(struct.unpack_from("<Q", message, 4)[0], *TUNER_RANGE)))
                # It notes the frequency on reaching the tracking state, so it misses a retune on the way there.
                self._miscorrection = self._random_phases() if calibrating else None
                if not calibrating:
                    self._stages.extend(_ALIGNING)
            elif message[:4] == b"GAIN":
                for channel, gain in enumerate(struct.unpack_from("<31I", message, 4)[: front.channels]):
                    if gain in TUNER_GAINS:
                        front.set_gain(gain / 10, channel)


def _has_left(client: socket.socket) -> bool:
    client.setblocking(False)
    try:
        return not client.recv(1, socket.MSG_PEEK)
    except BlockingIOError:
        return False
    finally:
        client.setblocking(True)
