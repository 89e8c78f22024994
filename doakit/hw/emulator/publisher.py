"""The emulated radio as a ZeroMQ publisher."""

from collections.abc import Callable
from threading import Thread

import zmq

from doakit.array import Array
from doakit.frame import Frame
from doakit.hw.emulator.faults import Disconnect, Faults
from doakit.hw.emulator.front_end import FrontEnd
from doakit.hw.pacing import Pacer
from doakit.hw.publishing import bound_publisher
from doakit.hw.wire import native, tags

_OFF_SECONDS = 0.3  # how long a disconnect lasts


def _vectors(frame: Frame) -> bytes | memoryview:
    return frame.samples.T.data


def _tagged(frame: Frame) -> bytes | memoryview:
    settings = {"rx_freq": frame.frequency or 0.0, "rx_rate": frame.sample_rate or 0.0}
    return b"".join([tags.header(frame.start, settings), frame.samples.T.data])


WIRES: dict[str, Callable[[Frame], bytes | memoryview]] = {
    "vectors": _vectors,
    "tags": _tagged,
    "doakit": native.encode_frame,
}


class Publisher:
    def __init__(
        self,
        host: str,
        port: int,
        front: FrontEnd,
        faults: Faults,
        frame: int,
        encode: Callable[[Frame], bytes | memoryview],
        array: Array | None,
    ) -> None:
        self._host, self._front, self._faults, self._frame, self._encode = host, front, faults, frame, encode
        self._array = None if array is None else array.at_frequency(front.frequency)
        self._socket, self.port = bound_publisher(host, port)
        self._thread = Thread(target=self._publish, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._thread.join()

    def _publish(self) -> None:
        front, pacer, position = self._front, Pacer(), 0
        while True:
            frame = Frame(front.read(self._frame).T, front.sample_rate, front.frequency, self._array, position)
            position += self._frame
            try:
                if self._faults.passes(pacer, self._frame, front.sample_rate):
                    self._socket.send(self._encode(frame), zmq.NOBLOCK, copy=False)
            except Disconnect:
                self._socket.context.destroy(linger=0)
                if self._faults.stopping.wait(_OFF_SECONDS):
                    return
                self._socket, _ = bound_publisher(self._host, self.port)
