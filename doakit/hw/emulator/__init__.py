"""A radio that is not there: a scenario or a recording served over the protocols of real ones."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Self

from doakit.errors import DoakitError, InputError, look_up
from doakit.hw.address import parse_address
from doakit.hw.emulator.boards import BOARDS
from doakit.hw.emulator.faults import Faults
from doakit.hw.emulator.front_end import FrontEnd
from doakit.hw.emulator.gps import GpsdServer
from doakit.hw.emulator.heimdall import HeimdallServer
from doakit.hw.emulator.iiod import IiodServer
from doakit.hw.emulator.publisher import WIRES, Publisher
from doakit.hw.emulator.scenes import open_scene
from doakit.hw.emulator.suite import SuiteServer
from doakit.notices import Notice
from doakit.sim import Scenario

_PHASES = {name: name for name in ("none", "random", "retune")}
_MAX_VALUES = 2**23  # samples of all channels in a message: what a source accepts


class Emulator:
    """Serves samples from threads of this process, in real time, until it is closed. A context manager.

    Args:
        scenario: A scenario, its file, or the file of a recording, which is repeated.
        address: tcp://HOST:PORT for ZeroMQ, ip:HOST:PORT for iiod, kraken://HOST:PORT for Heimdall, or
            kraken2://HOST:PORT for KrakenSDR Suite V2. Port 0 takes a free one.
        radio: The board behind an iiod address. By default an AD9361 for two elements, and an FMComms5 for more.
        wire: What ZeroMQ messages hold: GNU Radio's bare "vectors", those with "tags", or "doakit" frames.
        frame: Samples in a ZeroMQ message (4096), a Heimdall frame (65536) or a packet of Suite V2 (16384).
        phases: Channel phases: "none", "random", or "retune" to draw them anew with each frequency or rate.
        delays: Whole samples by which each channel lags.
        loop: Simulate this many samples once and repeat them, for rates beyond the simulator's.
        drop_every, stall_every, disconnect_every: Periods of faults, in messages. `stall` is in seconds.
        gpsd: HOST:PORT at which to report the scenario's station as gpsd does.
        seed: Replaces the scenario's seed. It also fixes the random phases.
        notify: Is given remarks. By default they are logged.

    Attributes:
        address: Where to connect.
        gpsd: And where for the station, if that was asked for.
    """

    def __init__(
        self,
        scenario: Scenario | str | Path,
        address: str,
        *,
        radio: str | None = None,
        wire: str | None = None,
        frame: int | None = None,
        phases: str = "none",
        delays: Sequence[int] | None = None,
        loop: int | None = None,
        drop_every: int | None = None,
        stall_every: int | None = None,
        stall: float = 3.0,
        disconnect_every: int | None = None,
        gpsd: str | None = None,
        seed: int | None = None,
        notify: Callable[[str], None] | None = None,
    ) -> None:
        notify = notify or logging.getLogger("doakit").warning
        scene = open_scene(scenario, seed, notify)
        where, elements = parse_address(address), scene.elements
        if where.port is None:
            raise InputError(f"Cannot serve {address}. Give a network address, such as ip:127.0.0.1:30431.")
        if radio is not None and where.kind != "iio":
            raise InputError(f"--radio chooses the board behind an ip: address, and does not go with {address}.")
        if wire is not None and where.kind != "zeromq":
            raise InputError(f"--wire chooses the messages of a tcp:// address, and does not go with {address}.")
        if not all(size is None or 1 <= size <= _MAX_VALUES // elements for size in (frame, loop)):
            raise InputError(f"--frame and --loop must be from 1 to {_MAX_VALUES // elements} for {elements} channels.")
        radio = radio or ("ad9361" if elements == 2 else "fmcomms5")
        board = look_up(BOARDS, radio.replace("_", "-"), "radio")
        channels = board.channels if where.kind == "iio" else elements
        if channels != elements:
            notify(
                Notice(
                    "emulator",
                    f"The {radio} has {channels} channels, so the first {min(channels, elements)} have an antenna.",
                )
            )

        self._faults = faults = Faults(drop_every, stall_every, stall, disconnect_every)
        phases = look_up(_PHASES, phases, "kind of phases")
        front = FrontEnd(scene, channels, phases=phases, delays=delays, loop=loop)
        self._server: IiodServer | HeimdallServer | SuiteServer | Publisher
        if where.kind == "iio":
            self._server = IiodServer(where.host, where.port, front, faults, board.devices(front))
        elif where.kind == "kraken":
            self._server = HeimdallServer(where.host, where.port, front, faults, frame or 65_536, notify)
        elif where.kind == "kraken2":
            self._server = SuiteServer(where.host, where.port, front, faults, frame or 16_384, notify)
        else:
            encode = look_up(WIRES, wire or "vectors", "wire format")
            self._server = Publisher(where.host, where.port, front, faults, frame or 4096, encode, scene.array)
        self.address = str(replace(where, port=self._server.port))
        self._gps: GpsdServer | None = None
        if gpsd is not None:
            try:
                self._gps = GpsdServer(gpsd, scene)
            except DoakitError:
                self.close()
                raise
        self.gpsd = self._gps.address if self._gps else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Hang up on every client and free the port."""
        self._faults.stopping.set()
        self._server.close()
        if self._gps:
            self._gps.close()
