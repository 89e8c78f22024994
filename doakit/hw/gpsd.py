"""A client of gpsd, the daemon that serves GPS receivers, in its JSON protocol."""

import json
import socket
from collections import deque
from collections.abc import Callable
from math import isfinite
from threading import Event, Thread
from time import time
from typing import Any, NamedTuple

from doakit.array import wrap
from doakit.errors import InputError
from doakit.hw.address import parse_host
from doakit.notices import Notice
from doakit.pose import Pose, earth

_PORT = 2947
_WATCH = b'?WATCH={"enable":true,"json":true};\n'
_LONGEST_LINE = 2**16
_PAUSE = 0.5  # seconds between looks at the socket, and between attempts to connect
_SILENCE = 10.0  # seconds after which the connection is made anew
_STALE = 2.5  # seconds for which a report holds. Most receivers send one a second.
_KEPT = 600  # reports, for frames that wait in the queue
_TURN = 3.0  # degrees that the course may have changed since it was reported
_SWING = 10.0  # degrees of turn in half a frame, from which one signal may be found in two directions
_SAME_FIX = 0.02  # seconds within which reports are parts of one fix, if they carry no time


class _Report(NamedTuple):
    heard: float
    latitude: float
    longitude: float
    speed: float | None
    course: float | None


class Gpsd(Thread):
    """Keeps the latest reports, and reconnects for as long as it runs.

    Args:
        min_speed: Metres a second below which the course is noise.
    """

    def __init__(self, address: str, min_speed: float, notify: Callable[[str], None]) -> None:
        super().__init__(name="doakit gpsd", daemon=True)
        self._where = gpsd_address(address)
        self._min_speed, self._notify, self._closing = min_speed, notify, Event()
        self._reports: deque[_Report] = deque(maxlen=_KEPT)
        self._compass: deque[tuple[float, float]] = deque(maxlen=_KEPT)
        self._fix_time: object = None
        self._down = False

    def run(self) -> None:
        while not self._closing.is_set():
            try:
                with socket.create_connection(self._where, _PAUSE * 4) as connection:
                    self._read(connection)
            except OSError as error:
                if not self._down:
                    where = "{}:{}".format(*self._where)
                    self._notify(
                        Notice("no-position", f"Cannot read gpsd at {where}: {error.strerror or error}. Retrying.")
                    )
                self._down = True
            self._closing.wait(_PAUSE)

    def close(self) -> None:
        self._closing.set()
        if self.is_alive():
            self.join()

    def _read(self, connection: socket.socket) -> None:
        connection.sendall(_WATCH)
        connection.settimeout(_PAUSE / 5)
        rest, heard = b"", time()
        while not self._closing.is_set():
            try:
                received = connection.recv(_LONGEST_LINE)
            except TimeoutError:
                if time() - heard > _SILENCE:
                    raise OSError("it sends nothing, and may have no receiver") from None
                continue
            if not received:
                raise OSError("it closed the connection")
            *lines, rest = (rest[-_LONGEST_LINE:] + received).split(b"\n")
            heard = time()
            for line in lines:
                self.take(line, heard)

    def take(self, line: bytes, heard: float) -> None:
        """One of gpsd's lines. Those that say nothing of position or heading are passed over."""
        try:
            report = dict(json.loads(line))
        except (ValueError, TypeError, RecursionError):
            return
        if report.get("class") == "ATT" and (heading := _number(report, "heading", 360)) is not None:
            self._compass.append((heard, heading))
        latitude, longitude = _number(report, "lat", 90), _number(report, "lon", 180)
        if report.get("class") != "TPV" or report.get("mode") not in (2, 3) or latitude is None or longitude is None:
            return
        self._down, new = False, _Report(heard, latitude, longitude, _number(report, "speed"), _number(report, "track"))
        last = self._reports[-1] if self._reports else None
        # A receiver may tell one fix in several sentences, of which only some have the speed and the course.
        same = last and (report["time"] == self._fix_time if "time" in report else heard - last.heard < _SAME_FIX)
        if last and same and heard - last.heard < _STALE / 2:
            told = {key: value for key, value in new._asdict().items() if value is not None}
            self._reports[-1] = last._replace(**told | {"heard": last.heard})
        else:
            self._reports.append(new)
        self._fix_time = report.get("time")

    def pose_during(self, when: float, seconds: float) -> Pose:
        """For a frame of that length about `when`. It has no heading if the vehicle turned meanwhile."""
        pose = self.pose(when)
        if pose.heading is None:
            return pose
        ends = (self.pose(when + side * seconds / 2).heading for side in (-1, 1))
        steady = all(end is not None and abs(wrap(end - pose.heading)) < _SWING for end in ends)
        return pose if steady else pose._replace(heading=None)

    def pose(self, when: float) -> Pose:
        """At a Unix time. The heading is the vehicle's: from a compass if there is one, or else its steady course."""
        reports = [report for report in list(self._reports) if abs(report.heard - when) < 2 * _STALE]
        nearest = sorted(reports, key=lambda report: abs(report.heard - when))
        if not nearest or abs(when - nearest[0].heard) > _STALE:
            return Pose(mobile=True)
        _, latitude, longitude, speed, _ = nearest[0]
        heading, moving = (
            None,
            [one for one in nearest if (one.speed or 0) >= self._min_speed and one.course is not None],
        )
        told = next((report for report in nearest if report.speed is not None), nearest[0])
        if told in moving and abs(when - told.heard) <= _STALE:
            speed, heading = told.speed, _course_at(when, moving)
            longitude, latitude, _ = earth().fwd(
                longitude, latitude, told.course, (speed or 0) * (when - nearest[0].heard)
            )
        heard, compass = min(list(self._compass), key=lambda one: abs(one[0] - when), default=(0.0, 0.0))
        return Pose(latitude, longitude, compass if abs(heard - when) < _STALE else heading, speed, mobile=True)


def _course_at(when: float, nearest: list[_Report]) -> float | None:
    """None in a turn that the reports are too far apart to follow."""
    if len(nearest) < 2 or (span := nearest[1].heard - nearest[0].heard) == 0:
        return nearest[0].course
    first, second = (report.course or 0.0 for report in nearest[:2])
    change = float(wrap(second - first)) * (when - nearest[0].heard) / span
    return (first + change) % 360 if abs(change) <= _TURN else None


def _number(report: dict[str, Any], key: str, most: float = 1e6) -> float | None:
    value = report.get(key)
    return float(value) if isinstance(value, int | float) and abs(value) <= most and isfinite(value) else None


def gpsd_address(address: str) -> tuple[str, int]:
    """From HOST, HOST:PORT or PORT."""
    text = address.removeprefix("gpsd://")
    if text.startswith("/"):
        raise InputError(f"{address} is a device. Start gpsd on it, and give gpsd's address, such as localhost.")
    return parse_host(f"127.0.0.1:{text}" if text.isdigit() else text, _PORT)
