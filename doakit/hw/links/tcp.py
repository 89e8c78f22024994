"""TCP connections that deliver messages of known length, without holding up the thread that reads them."""

import socket
from collections.abc import Iterator
from contextlib import contextmanager
from select import select
from time import monotonic

import numpy as np

from doakit.hw.links.base import PATIENCE, LinkLost

_CONNECT_SECONDS = 2.0
# A peer that is switched off is noticed within 10 s, and one that is merely silent is left alone.
_KEEPALIVE = {"TCP_KEEPIDLE": 5, "TCP_KEEPINTVL": 1, "TCP_KEEPCNT": 5}


class Connection:
    """Raises LinkLost for any failure, with `label` before the reason.

    Attributes:
        heard: When the last byte came, by the monotonic clock.
    """

    def __init__(self, host: str, port: int, label: str = "") -> None:
        self._label = label
        self._buffer: np.ndarray | None = None
        self._filled = 0
        with self._translating():
            self._socket = socket.create_connection((host, port), _CONNECT_SECONDS)
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            for name, value in _KEEPALIVE.items():
                if hasattr(socket, name):
                    self._socket.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
        self.heard = monotonic()

    def send(self, message: bytes) -> None:
        with self._translating():
            self._socket.sendall(message)

    def receive(self, size: int, *, begun: bool = False, patience: float = PATIENCE) -> np.ndarray | None:
        """The next `size` bytes, or None if they have not all come. The next call then carries on.

        `begun` says that they are the rest of a message.
        """
        if self._buffer is None:
            self._buffer, self._filled = np.empty(size, np.uint8), 0
        with self._translating():
            while self._filled < size:
                if not select([self._socket], [], [], patience)[0]:
                    return None
                if not (count := self._socket.recv_into(self._buffer[self._filled :].data)):
                    cut = " in a frame, which is truncated and dropped" if self._filled or begun else ""
                    raise LinkLost(f"{self._label}the connection closed{cut}")
                self._filled, self.heard = self._filled + count, monotonic()
        whole, self._buffer = self._buffer, None
        return whole

    def close(self) -> None:
        self._socket.close()

    @contextmanager
    def _translating(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise LinkLost(f"{self._label}{error.strerror or error}") from None
