"""Listening to the readings that several stations publish."""

import json
from collections.abc import Callable, Sequence
from time import monotonic, time

import zmq

from doakit.bearings.locating.logbook import Logbook
from doakit.errors import InputError
from doakit.hw.address import parse_address
from doakit.hw.links.base import PATIENCE
from doakit.notices import Notice

_SILENCE = 5.0  # seconds without a reading that are worth a word
_LARGEST_MESSAGE = 2**24
_HEARTBEAT_MS = 2000  # a peer that vanished without closing its connection is otherwise never called again


class Stations:
    """Writes what arrives into a logbook. ZeroMQ calls a lost station again by itself, and the others carry on."""

    def __init__(self, addresses: Sequence[str], logbook: Logbook, notify: Callable[[str], None]) -> None:
        self._logbook, self._notify, self._poller = logbook, notify, zmq.Poller()
        wheres = list(dict.fromkeys(map(parse_address, addresses)))
        if others := [where for where in wheres if where.kind != "zeromq"]:
            raise InputError(f"{others[0]} is a radio. Give the tcp:// address of a `doakit stream --publish`.")
        self._context = zmq.Context()
        self._addresses: dict[zmq.Socket, str] = {}
        for where in wheres:
            socket = self._context.socket(zmq.SUB)
            socket.ipv6, socket.maxmsgsize = ":" in where.host, _LARGEST_MESSAGE
            socket.heartbeat_ivl, socket.heartbeat_timeout = _HEARTBEAT_MS, 5 * _HEARTBEAT_MS
            socket.subscribe(b"")
            try:
                socket.connect(str(where))
            except zmq.ZMQError as error:
                self.close()
                raise InputError(f"Cannot subscribe to {where}: {error}. Name the station's host.") from None
            self._poller.register(socket, zmq.POLLIN)
            self._addresses[socket] = str(where)
        self._heard = dict.fromkeys(self._addresses.values(), monotonic())
        self.silent: set[str] = set()

    def listen(self, seconds: float, stopped: Callable[[], bool]) -> int:
        """Take in readings for a while, and return how many came."""
        end, count = monotonic() + seconds, 0
        while (left := end - monotonic()) > 0 and not stopped():
            for socket, _ in self._poller.poll(int(1000 * min(left, PATIENCE))):
                count += self._take(self._addresses[socket], socket.recv_multipart()[-1])
        for address, heard in self._heard.items():
            if monotonic() - heard > _SILENCE and address not in self.silent:
                self.silent.add(address)
                self._notify(Notice("gap", f"No readings from {address}. The fix goes on with the rest."))
        return count

    def _take(self, address: str, message: bytes) -> bool:
        unplaced = self._logbook.unplaced
        try:
            self._logbook.add_reading(json.loads(message), address, time())
        except InputError:
            raise
        except (ValueError, RecursionError):
            self._notify(Notice("ignored", f"{address} sends something other than doakit's readings."))
            return False
        if self._logbook.unplaced > unplaced:
            self._notify(Notice("ignored", f"{address} sends no position or no heading. Give its rig a [station]."))
        if address in self.silent:
            self.silent.remove(address)
            self._notify(f"Readings arrive from {address} again.")
        self._heard[address] = monotonic()
        return True

    def close(self) -> None:
        self._context.destroy(linger=0)
