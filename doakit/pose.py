"""Where a station is and which way its array faces."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike


@cache
def earth() -> Any:
    """Geodesics on the WGS 84 ellipsoid."""
    from pyproj import Geod

    return Geod(ellps="WGS84")


class Pose(NamedTuple):
    """A station at one moment. Whatever is not known is None.

    Attributes:
        latitude, longitude: Degrees on WGS 84.
        heading: The compass bearing of the array's +x axis, from true north.
        speed: Metres a second.
        station: Its name.
        mobile: Whether it may move, so that nothing fixed can stand in for what is not known.
    """

    latitude: float | None = None
    longitude: float | None = None
    heading: float | None = None
    speed: float | None = None
    station: str | None = None
    mobile: bool = False

    @property
    def complete(self) -> bool:
        return None not in (self.latitude, self.longitude, self.heading)

    def bearing(self, azimuth: ArrayLike) -> list[float] | None:
        """Compass bearings, which count clockwise, of azimuths, which count counter-clockwise."""
        return None if self.heading is None else ((self.heading - np.asarray(azimuth)) % 360).tolist()

    def sight_of(self, latitude: float, longitude: float) -> tuple[float, float]:
        """The azimuth of a place as a complete pose sees it, and its distance in metres."""
        bearing, _, distance = earth().inv(self.longitude, self.latitude, longitude, latitude)
        return (self.heading - bearing + 180) % 360 - 180, distance
