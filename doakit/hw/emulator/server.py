"""A threaded TCP server that hangs up on its clients when it closes, as a radio that is switched off does."""

import socket
from collections.abc import Callable
from contextlib import suppress
from socketserver import ThreadingTCPServer
from threading import Thread
from typing import Any

from doakit.errors import DeviceError
from doakit.hw.address import cannot_listen
from doakit.hw.emulator.faults import Disconnect
from doakit.notices import Notice

Conversation = Callable[[socket.socket], None]

_PORT_ATTEMPTS = 20


class Server(ThreadingTCPServer):
    allow_reuse_address = True

    def __init__(self, host: str, port: int, converse: Conversation) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._converse = converse
        self._clients: set[socket.socket] = set()
        try:
            super().__init__(("" if host == "*" else host, port), None)  # type: ignore[arg-type]
        except OSError as error:
            raise cannot_listen(host, port, error.strerror) from None
        self.port = int(self.server_address[1])
        Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def process_request(self, request: Any, client_address: Any) -> None:
        self._clients.add(request)
        super().process_request(request, client_address)

    def finish_request(self, request: Any, client_address: Any) -> None:
        with suppress(OSError, Disconnect):
            request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._converse(request)
        self._clients.discard(request)

    def hang_up(self) -> None:
        """Refuse new clients and drop the present ones. A conversation may call this too."""
        self.shutdown()
        self.socket.close()
        for client in list(self._clients):
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self.hang_up()
        self.server_close()


def data_and_control(
    host: str, port: int, data: Conversation, control: Conversation, notify: Callable[[str], None]
) -> list[Server]:
    """Servers on a port and on the next one up. Port 0 takes a free pair."""
    for attempts_left in reversed(range(1 if port else _PORT_ATTEMPTS)):
        first = Server(host, port, data)
        try:
            return [first, Server(host, (first.port + 1) % 65536, control)]
        except DeviceError as error:
            if attempts_left:
                first.close()
            else:
                notify(Notice("emulator", f"{error} Frames are served, but frequency and gain cannot be set."))
    return [first]
