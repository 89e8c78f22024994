"""A scenario's station, standing or driving, and the azimuths at which it sees transmitters that have a place."""

from functools import lru_cache
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from doakit.errors import InputError
from doakit.files.settings import Settings
from doakit.pose import Pose, earth

Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=180)]
Route = tuple[tuple[float, float], ...]


class Journey(Settings):
    """`[station]`: a route of latitudes and longitudes, driven with the array's +x axis ahead.

    A route that ends where it began is driven again and again. A route of one point stands there, facing `heading`.
    """

    route: Annotated[tuple[tuple[Latitude, Longitude], ...], Field(min_length=1)]
    speed: Annotated[float, Field(gt=0)] = 15.0
    heading: Annotated[float, Field(ge=-360, le=360)] | None = None
    elapsed: Annotated[float, Field(ge=0)] = 0.0

    @model_validator(mode="after")
    def _check_route(self) -> Self:
        if len(self.route) > 1 and self.heading is not None:
            raise InputError("A station that drives faces along its route. Leave out heading.")
        if any(here == there for here, there in zip(self.route, self.route[1:], strict=False)):
            raise InputError("The route has the same point twice in a row. List it once.")
        return self

    def at(self, seconds: ArrayLike) -> np.ndarray:
        """Latitude, longitude, heading and speed: (4, ...)."""
        times = np.asarray(seconds, float)
        if len(self.route) == 1:
            return np.multiply.outer([*self.route[0], (self.heading or 0.0) % 360, 0.0], np.ones(times.shape))
        courses, ends = _legs(self.route)
        driven = (times.ravel() + self.elapsed) * self.speed
        driven = driven % ends[-1] if self.route[0] == self.route[-1] else np.clip(driven, 0, ends[-1])
        legs = np.minimum(np.searchsorted(ends, driven, "right") - 1, len(courses) - 1)
        latitude, longitude = np.array(self.route)[legs].T.tolist()
        longitude, latitude, back = earth().fwd(
            longitude, latitude, courses[legs].tolist(), (driven - ends[legs]).tolist()
        )
        return np.reshape(
            [latitude, longitude, np.add(back, 180) % 360, self.speed * (driven < ends[-1])], (4, *times.shape)
        )

    def pose(self, seconds: float) -> Pose:
        latitude, longitude, heading, speed = self.at(seconds).tolist()
        return Pose(latitude, longitude, heading, speed, mobile=len(self.route) > 1)

    def azimuths(self, seconds: ArrayLike, places: list[tuple[float, float]]) -> np.ndarray:
        """(..., K) for K latitudes and longitudes."""
        latitude, longitude, heading, _ = self.at(seconds)[..., None]
        ends = np.broadcast_arrays(longitude, latitude, *np.transpose(places)[::-1])
        return heading - np.reshape(earth().inv(*(end.ravel().tolist() for end in ends))[0], ends[0].shape)


@lru_cache(maxsize=8)
def _legs(route: Route) -> tuple[np.ndarray, np.ndarray]:
    """The course at the start of each leg, and the metres driven at each point."""
    latitude, longitude = np.transpose(route).tolist()
    courses, _, lengths = earth().inv(longitude[:-1], latitude[:-1], longitude[1:], latitude[1:])
    return np.array(courses), np.cumsum([0, *lengths])
