"""Publishing over ZeroMQ."""

from typing import Any

import zmq

from doakit.errors import InputError
from doakit.files.text import json_line
from doakit.hw.address import cannot_listen, parse_address


class ResultPublisher:
    """Sends each object as a message of one part, in JSON. A slow subscriber misses some and holds up nobody."""

    def __init__(self, address: str) -> None:
        where = parse_address(address)
        if where.kind != "zeromq" or where.port is None:
            raise InputError(f"Results are published on a ZeroMQ address, such as tcp://127.0.0.1:5556; got {address}.")
        self._socket, _ = bound_publisher(where.host, where.port)

    def send(self, value: dict[str, Any]) -> None:
        self._socket.send_string(json_line(value))

    def close(self) -> None:
        self._socket.context.destroy(linger=500)


def bound_publisher(host: str, port: int) -> tuple[zmq.Socket, int]:
    """A PUB socket with a context of its own, and its port, which is a free one if 0 is asked for."""
    socket = zmq.Context().socket(zmq.PUB)
    socket.ipv6 = ":" in host
    interface = {"localhost": "127.0.0.1"}.get(host, f"[{host}]" if ":" in host else host)  # ZeroMQ binds to no name
    try:
        socket.bind(f"tcp://{interface}:{port}")
    except zmq.ZMQError as error:
        socket.context.destroy(linger=0)
        raise cannot_listen(host, port, zmq.strerror(error.errno or 0)) from None
    return socket, int(socket.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2])
