"""gpsd, as it would report a scenario's station."""

import json
import socket
from threading import Event

from doakit.errors import InputError
from doakit.hw.emulator.scenes import Scene, Simulated
from doakit.hw.emulator.server import Server
from doakit.hw.gpsd import gpsd_address

_PERIOD = 0.1  # seconds between reports


class GpsdServer:
    """Like gpsd, it greets each client, reports only after ?WATCH, and has no true course while standing."""

    def __init__(self, address: str, scene: Scene) -> None:
        if not isinstance(scene, Simulated) or scene.station is None:
            raise InputError("--gpsd reports the [station] of a scenario, and this source has none.")
        host, port = gpsd_address(address)
        self._scene, self._station, self._closing = scene, scene.station, Event()
        self._server = Server(host, port, self._converse)
        self.address = f"{f'[{host}]' if ':' in host else host}:{self._server.port}"

    def _converse(self, client: socket.socket) -> None:
        def send(kind: str, **fields: object) -> None:
            client.sendall(json.dumps({"class": kind, **fields}).encode() + b"\r\n")

        send("VERSION", release="doakit", rev="emulator", proto_major=3, proto_minor=14)
        while not (request := client.recv(1024)).startswith(b"?WATCH="):
            if not request:
                return
            send("ERROR", message="Unrecognized request")
        send("DEVICES", devices=[{"class": "DEVICE", "path": "emulator"}])
        send("WATCH", enable=True, json=True)
        while True:
            pose = self._station.pose(self._scene.seconds)
            course = pose.heading if pose.speed else 0.0
            send(
                "TPV", device="emulator", mode=2, lat=pose.latitude, lon=pose.longitude, speed=pose.speed, track=course
            )
            if self._closing.wait(_PERIOD):
                return

    def close(self) -> None:
        self._closing.set()
        self._server.close()
