"""ZeroMQ publishers and pushers: GNU Radio's sinks, or anything that sends doakit's own frames."""

from collections.abc import Callable
from dataclasses import replace
from time import monotonic

import numpy as np
import zmq

from doakit.errors import DeviceError, InputError
from doakit.files.units import format_frequency
from doakit.frame import Frame
from doakit.hw.links.base import PATIENCE, Link, LinkLost
from doakit.hw.rig import Rig
from doakit.hw.wire import Damaged, native, tags
from doakit.hw.wire.bare import BareStream
from doakit.hw.wire.tagged import TaggedStream
from doakit.notices import Notice
from doakit.signals.calibration import Calibration

MAX_MESSAGE = 2**26

_HANG_UP_SIZE = 2**30  # ZeroMQ hangs up on a larger message before it takes the memory, but gives no reason
_IDLE_SECONDS = 0.5
_SAME = 1e-6  # relative; a radio reports what its synthesiser reached
_POLL_MS = round(1000 * PATIENCE)


class ZeromqLink(Link):
    """Connects as a subscriber and as a puller at once. Only one suits the sender, and the other is closed."""

    def __init__(self, rig: Rig, notify: Callable[[str], None]) -> None:
        super().__init__(rig, notify)
        self._context: zmq.Context | None = None

    def open(self) -> None:
        self._context = zmq.Context()
        self._monitors: dict[zmq.Socket, zmq.Socket] = {}
        self._socket: zmq.Socket | None = None
        self._stream: BareStream | TaggedStream | native.NativeStream | None = None
        self._key = None if self.rig.key is None else self.rig.key.encode()
        self._heard = monotonic()
        self._poller = zmq.Poller()
        for kind in (zmq.SUB, zmq.PULL):
            socket = self._context.socket(kind)
            socket.rcvhwm, socket.maxmsgsize, socket.ipv6 = (
                1000 if kind == zmq.SUB else 16,
                _HANG_UP_SIZE,
                "[" in self.rig.address,
            )
            socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl = 1, 2, 1
            if kind == zmq.SUB:
                socket.subscribe(self._key or b"")
            self._monitors[socket] = socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
            self._poller.register(socket, zmq.POLLIN)
            try:
                socket.connect(self.rig.address)
            except zmq.ZMQError as error:
                raise InputError(f"Cannot connect to {self.rig.address}: {error}. Name the sender's host.") from None

    def close(self) -> None:
        if self._context is not None:
            for socket in self._monitors:
                socket.disable_monitor()
            self._context.destroy(linger=0)
            self._context = None

    def read(self) -> list[Frame]:
        parts = self._receive()
        try:
            if parts:
                return self._decode(parts)
            hung_up = self._socket is not None and self._monitors[self._socket].poll(0)
            if (
                self._stream
                and (hung_up or monotonic() - self._heard > _IDLE_SECONDS)
                and (rest := self._stream.flush())
            ):
                return self._described(rest)
        except Damaged as damage:
            self.notify(Notice("gap", f"{damage} It is dropped."))
            if self._stream is not None:
                self._stream.skip()
            return []
        if hung_up:
            raise LinkLost("the sender closed the connection")
        return []

    def _receive(self) -> list[zmq.Frame]:
        if self._socket is None:
            for ready, _ in self._poller.poll(_POLL_MS)[:1]:
                self._choose(ready)
        if self._socket is None:
            return []
        try:
            parts = [self._socket.recv(zmq.NOBLOCK, copy=False)]
        except zmq.Again:
            if self._socket not in dict(self._poller.poll(_POLL_MS)):
                return []
            parts = [self._socket.recv(copy=False)]
        while parts[-1].more:
            parts.append(self._socket.recv(copy=False))
        self._heard = monotonic()
        return parts

    def _choose(self, chosen: zmq.Socket) -> None:
        for socket in [socket for socket in self._monitors if socket is not chosen]:
            self._poller.unregister(socket)
            socket.disable_monitor()
            self._monitors.pop(socket).close(0)
            socket.close(0)
        self._socket, self.can_be_held_up = chosen, chosen.type == zmq.PULL
        self._poller.register(self._monitors[chosen], zmq.POLLIN)

    def _decode(self, parts: list[zmq.Frame]) -> list[Frame]:
        if len(parts) > 2:
            raise Damaged(f"A message has {len(parts)} parts, where samples with or without a key have 1 or 2.")
        if len(parts) == 2 and not self._is_ours(parts[0].bytes):
            return []
        body = parts[-1].buffer
        if len(body) > MAX_MESSAGE:
            raise Damaged(f"A message of {len(body):,} bytes is oversized: the limit is {MAX_MESSAGE:,}.")
        if not body:
            return []
        # Bare samples bear no mark, so a stray message passes for them. One with a mark settles the matter.
        if self._stream is None or (
            isinstance(self._stream, BareStream) and (native.recognises(body) or tags.recognises(body))
        ):
            self._stream = self._stream_for(body)
        return self._described(self._stream.feed(body))

    def _described(self, blocks: list[Frame]) -> list[Frame]:
        """The rig's frequency and rate for blocks that state none, and a warning on those that state others."""
        rig = self.rig
        if rig.frequency is None and rig.sample_rate is None:
            return blocks
        described = []
        for block in blocks:
            warnings = _contradiction("frequency", block.frequency, rig.frequency)
            warnings += _contradiction("sample rate", block.sample_rate, rig.sample_rate)
            for warning in warnings:
                self.notify(warning)
            frequency, rate = block.frequency or rig.frequency, block.sample_rate or rig.sample_rate
            described.append(replace(block, frequency=frequency, sample_rate=rate, warnings=block.warnings + warnings))
        return described

    def _is_ours(self, key: bytes) -> bool:
        if self._key is None:
            self._key = key
        if key != self._key and self.rig.key is None:
            raise DeviceError(
                f"The sender uses several keys, {self._key!r:.40} and {key!r:.40}. Choose one with --key."
            )
        return key == self._key

    def _stream_for(self, body: memoryview) -> BareStream | TaggedStream | native.NativeStream:
        if native.recognises(body):
            self.frame = None
            return native.NativeStream()
        channels = self._channel_count()
        if tags.recognises(body):
            return TaggedStream(channels, self.rig.check_layout, self.rig.frequency, self.rig.sample_rate)
        if channels is None:
            raise InputError("Raw samples do not say how many channels they hold. Give --array or --channel-count.")
        return BareStream(channels, self.rig.check_layout, self._steering(channels), self.notify)

    def _channel_count(self) -> int | None:
        rig = self.rig
        implied = [len(rig.array)] if rig.array else []
        return rig.channel_count or max(implied + [channel + 1 for channel in rig.channels or ()], default=None)

    def _steering(self, channels: int) -> np.ndarray | None:
        """Plane waves from all round as the raw channels would show them, (M, directions), if the rig tells."""
        rig = self.rig
        order = rig.channels or list(range(channels))
        if rig.array is None or not len(rig.array) == len(order) == channels or max(order) >= channels:
            return None
        steering = rig.array.at(rig.carrier).steering(np.arange(0, 360, 0.5))
        steering = steering.conj() if rig.conjugate else steering
        if isinstance(rig.calibration, Calibration):
            steering = steering / rig.calibration.corrections(order)[0][:, None]
        return steering[np.argsort(order)]


def _contradiction(name: str, stated: float | None, given: float | None) -> tuple[str, ...]:
    if stated is None or given is None or abs(stated - given) <= _SAME * given:
        return ()
    text = (
        f"The sender states a {name} of {format_frequency(stated)}, and the rig {format_frequency(given)}. "
        "The sender's is used. Correct the rig, or drop the tag if the flowgraph shifts or resamples the signal."
    )
    return (Notice("radio-settings", text),)
