"""A station's track in SigMF captures: `core:geolocation`, and `doakit:pose` for what SigMF has no field for."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from doakit.errors import InputError
from doakit.pose import Pose

_STEP = 1e-5  # degrees of latitude or longitude, a metre at most, that are worth a capture
_TURN = 0.1  # and degrees of heading


@dataclass(frozen=True)
class Trail:
    """Poses, each of which holds from its position in the stream until the next."""

    starts: tuple[int, ...] = ()
    poses: tuple[Pose, ...] = ()

    def at(self, sample: int) -> Pose | None:
        return self.poses[max(bisect_right(self.starts, sample) - 1, 0)] if self.poses else None

    @property
    def moves(self) -> bool:
        return len({pose[:3] for pose in self.poses}) > 1


def has_moved(before: Pose | None, now: Pose | None) -> bool:
    for old, new, least in zip(before or Pose(), now or Pose(), (_STEP, _STEP, _TURN), strict=False):
        if (old is None) != (new is None) or (old is not None and abs(new - old) >= least):  # type: ignore[operator]
            return True
    return False


def pose_fields(pose: Pose | None) -> dict[str, Any]:
    if pose is None:
        return {}
    fields: dict[str, Any] = {"doakit:pose": {"heading": pose.heading, "speed": pose.speed, "mobile": pose.mobile}}
    if pose.latitude is not None:
        fields["core:geolocation"] = {"type": "Point", "coordinates": [pose.longitude, pose.latitude]}
    return fields


def trail_of(top: Mapping[str, Any], captures: Sequence[Mapping[str, Any]], starts: Sequence[int]) -> Trail:
    """A capture of another program's that states no place stays where the one before it was."""
    poses, pose = [], _pose(top, Pose())
    for capture in captures:
        poses.append(pose := _pose(capture, Pose() if "doakit:pose" in capture else pose))
    return Trail(tuple(starts), tuple(poses)) if set(poses) - {Pose()} else Trail()


def _pose(section: Mapping[str, Any], before: Pose) -> Pose:
    own = section.get("doakit:pose") or {}
    heading, speed = (None if own.get(key) is None else float(own[key]) for key in ("heading", "speed"))
    latitude, longitude = before[:2]
    if point := section.get("core:geolocation"):
        try:
            longitude, latitude = map(float, point["coordinates"][:2])
        except (TypeError, ValueError, KeyError):
            latitude = longitude = None  # such a recording still has its samples to give
        if latitude is not None and not (abs(latitude) <= 90 and abs(longitude or 0) <= 360):
            latitude = longitude = None
    if heading is not None and not abs(heading) <= 360:
        raise InputError(f"A heading is from 0° to 360°; got {heading}.")
    return Pose(latitude, longitude, heading, speed, mobile=bool(own.get("mobile")))
