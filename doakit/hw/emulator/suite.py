"""KrakenSDR Suite V2: packets for every client on one port, and JSON commands on the next."""

import json
import socket
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, Full, Queue
from threading import Thread
from time import monotonic
from typing import Any

import numpy as np

from doakit.errors import InputError
from doakit.files.units import format_frequency
from doakit.hw.emulator.faults import Disconnect, Faults
from doakit.hw.emulator.front_end import FrontEnd
from doakit.hw.emulator.server import data_and_control
from doakit.hw.links.kraken import MAX_CHANNELS, TUNER_RANGE
from doakit.hw.links.kraken2 import CONVERGED, HEADER, MAGIC, MAX_SAMPLES, MIDSCALE, SAMPLE_RATE
from doakit.hw.pacing import Pacer
from doakit.notices import Notice
from doakit.sim.waveforms import white_noise

# After a change: the phase state, whether the noise source is on, and seconds. The real wait in state 5 lasts 3 s.
# The last stage is flagged as converged, but the antennas are not back yet.
_RECALIBRATION = (
    (5, False, 0.1),
    (1, True, 0.02),
    (2, True, 0.02),
    (3, True, 0.02),
    (CONVERGED, True, 0.02),
    (CONVERGED, False, 0.1),
)
_UNNOTICED_HERTZ = 1000.0
_STATUS_SECONDS = 0.5
_OFFSET = 2.0  # counts that the converters add to I and Q
_BACKLOG = 256  # packets that wait for a slow client
_LONGEST_COMMAND = 65_536


class SuiteServer:
    def __init__(
        self, host: str, port: int, front: FrontEnd, faults: Faults, frame: int, notify: Callable[[str], None]
    ) -> None:
        if front.channels > MAX_CHANNELS or frame > MAX_SAMPLES:
            raise InputError(f"A packet of Suite V2 holds up to {MAX_CHANNELS} channels of {MAX_SAMPLES} samples.")
        if front.sample_rate != SAMPLE_RATE:
            rate = format_frequency(front.sample_rate).replace(" ", "")
            notify(
                Notice("emulator", f"Suite V2's packets do not state their rate. Give the client --sample-rate {rate}.")
            )
        self._front, self._faults, self._frame = front, faults, frame
        self._rng = np.random.default_rng(0)
        self._stages: deque[tuple[int, bool]] = deque()
        self._retunes = 0
        self._outboxes: set[Queue[bytes]] = set()
        self._servers = data_and_control(host, port, self._forward, self._obey, notify)
        self.port = self._servers[0].port
        self._thread = Thread(target=self._broadcast, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._thread.join()
        for server in self._servers:
            server.close()

    def _broadcast(self) -> None:
        pacer = Pacer()
        while not self._faults.stopping.is_set():
            packet = self._next_packet()
            try:
                if not self._faults.passes(pacer, self._frame, self._front.sample_rate):
                    continue
            except Disconnect:
                packet = b""
            for outbox in list(self._outboxes):
                with suppress(Full):
                    outbox.put_nowait(packet)

    def _forward(self, client: socket.socket) -> None:
        outbox = Queue[bytes](_BACKLOG)
        self._outboxes.add(outbox)
        try:
            while not self._faults.stopping.is_set():
                with suppress(Empty):
                    if not (packet := outbox.get(timeout=0.1)):
                        return
                    client.sendall(packet)
        finally:
            self._outboxes.discard(outbox)

    def _next_packet(self) -> bytes:
        front = self._front
        with front.lock:
            settled = not self._stages
            state, noise = (CONVERGED, False) if settled else self._stages.popleft()
            samples = front.read(self._frame)
            header = HEADER.pack(MAGIC, front.channels, self._frame, state, noise, self._retunes, 0, 0)
            tuners = np.column_stack([front.frequencies, front.gains]).astype("<f4")
        if noise:
            samples = np.repeat(white_noise(self._rng, self._frame, 1) / 10, front.channels, axis=1)
        elif not settled:
            samples = samples * np.exp(2j * np.pi * self._rng.random(front.channels))
        counts = np.ascontiguousarray(samples.T, np.complex64).view(np.float32) * MIDSCALE + (MIDSCALE + _OFFSET)
        return header + tuners.tobytes() + np.clip(np.rint(counts), 0, 255).astype(np.uint8).tobytes()

    def _obey(self, client: socket.socket) -> None:
        client.settimeout(_STATUS_SECONDS)
        received, status_due = "", 0.0
        while len(received) <= _LONGEST_COMMAND:
            if monotonic() >= status_due:
                client.sendall(_line(self._status()))
                status_due = monotonic() + _STATUS_SECONDS
            with suppress(TimeoutError):
                if not (more := client.recv(4096)):
                    return
                received += more.decode("latin-1")
            with suppress(ValueError, RecursionError):  # the rest of an object is still to come
                while received := received.lstrip():
                    command, end = json.JSONDecoder().raw_decode(received)
                    received = received[end:]
                    client.sendall(_line(self._carry_out(command)))

    def _status(self) -> dict[str, Any]:
        front = self._front
        settings = {"center_freq": round(front.frequency), "gain": front.gains[0], "sample_rate": front.sample_rate}
        return {"settings": settings, "num_channels": front.channels, "operating_mode": "coherent"}

    def _carry_out(self, command: object) -> dict[str, Any]:
        front = self._front
        with front.lock:
            match command:
                case {"command": "set_frequency", "frequency": int() | float() as frequency}:
                    if not TUNER_RANGE[0] <= frequency <= TUNER_RANGE[1]:
                        return {"status": "error", "message": "The frequency is not within 24 to 1766 MHz"}
                    changed = abs(frequency - front.frequency) > _UNNOTICED_HERTZ
                    self._retunes += changed
                    front.tune(frequency)
                case {"command": "set_gain", "gain": int() | float() as gain}:
                    if not gain <= 50:
                        return {"status": "error", "message": "The gain is above 50 dB"}
                    changed = gain >= 0 and gain != front.gains[0]  # automatic gain is not emulated
                    for channel in range(front.channels * changed):
                        front.set_gain(gain, channel)
                case _:
                    return {"status": "error", "message": "Unknown command"}
            if changed:
                self._stages.clear()
                for state, noise, seconds in _RECALIBRATION:
                    self._stages += [(state, noise)] * max(1, round(seconds * front.sample_rate / self._frame))
        return {"status": "success"}


def _line(message: dict[str, Any]) -> bytes:
    return json.dumps(message).encode() + b"\n"
