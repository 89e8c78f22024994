"""Giving each frame the station's position and heading: from gpsd, a recording's track, a scenario, or the rig."""

from collections.abc import Callable
from dataclasses import replace
from time import time

from doakit.frame import Frame
from doakit.hw.gpsd import Gpsd
from doakit.hw.links.base import Link
from doakit.notices import Notice
from doakit.pose import Pose

_STEP = 0.02  # seconds for which one pose from gpsd serves
_PATIENCE = 3.0  # seconds without a position or a heading that are worth a word

_NO_POSITION = Notice("no-position", "gpsd gives no position. Bearings have none until its receiver has a fix.")
_NO_HEADING = Notice(
    "no-heading", "There is no compass bearing, since GPS gives a heading only while the station moves steadily."
)


class Navigator:
    def __init__(self, link: Link, notify: Callable[[str], None]) -> None:
        self._link, self._notify, self._station = link, notify, link.rig.station
        self._fixed, self._gpsd = self._station.pose, None
        self._latest = 0.0, Pose()
        self._moved, self._told = False, False
        self._whole = time()
        if link.rig.gpsd is not None and link.recording is None:
            self._gpsd = Gpsd(link.rig.gpsd, self._station.min_speed, notify)
            self._gpsd.start()
        elif link.rig.gpsd is not None:
            notify(Notice("ignored", "gpsd tells where the station is now, so it is not used for a recording."))
        own = link.pose_at(0) or Pose()
        if any(None not in pair and pair[0] != pair[1] for pair in zip(own[:3], self._fixed[:3], strict=True)):
            notify(
                Notice("ignored", f"{link.rig.address} has its own position or heading, so the given one is not used.")
            )

    def __call__(self, frame: Frame) -> Frame:
        pose = self._from_gpsd(self._gpsd, frame) if self._gpsd else self._link.pose_at(frame.start + frame.length // 2)
        pose, fixed, (heading, tilt, roll) = pose or Pose(), self._fixed, frame.attitude
        if not pose.mobile:
            place = pose if pose.latitude is not None else fixed
            heading = next((angle for angle in (heading, pose.heading, fixed.heading) if angle is not None), None)
            pose = place._replace(heading=None if tilt or roll else heading)  # a tilted array's azimuth is not level
        return (
            frame
            if pose[:3] == (None,) * 3 and not pose.mobile
            else replace(frame, pose=pose._replace(station=fixed.station))
        )

    def _from_gpsd(self, gpsd: Gpsd, frame: Frame) -> Pose:
        seconds = frame.length / frame.sample_rate if frame.sample_rate else 0.0
        when = (frame.time or time()) - seconds / 2
        if abs(when - self._latest[0]) < _STEP:
            return self._latest[1]
        pose = gpsd.pose_during(when, seconds)
        self._moved |= (pose.speed or 0) >= self._station.min_speed
        if pose.heading is not None:
            pose = pose._replace(heading=(pose.heading + self._station.mounting) % 360)
        elif not self._moved:  # a fixed station may have GPS for its position alone
            pose = pose._replace(heading=self._fixed.heading)
        if pose.complete:
            self._whole, self._told = when, False
        elif when - self._whole > _PATIENCE and not self._told:
            self._told = True
            self._notify(_NO_POSITION if pose.latitude is None else _NO_HEADING)
        self._latest = when, pose
        return pose

    def close(self) -> None:
        if self._gpsd is not None:
            self._gpsd.close()
