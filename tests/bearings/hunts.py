"""Made-up hunts, with true bearings from the geodesy library."""

import numpy as np
from pyproj import Geod

EARTH = Geod(ellps="WGS84")
HOME = (48.0, 11.0)


def placed(east, north, origin=HOME):
    """Latitudes and longitudes of points given in metres from an origin."""
    east, north = np.broadcast_arrays(np.atleast_1d(east) * 1.0, north)
    start = [origin[1]] * len(east), [origin[0]] * len(east)
    longitude, latitude, _ = EARTH.fwd(*start, list(np.degrees(np.arctan2(east, north))), list(np.hypot(east, north)))
    return np.array(latitude), np.array(longitude)


def towards(stations, target):
    """Bearings from the stations, those back from the target, and the distances."""
    ends = [float(target[1][0])] * len(stations[0]), [float(target[0][0])] * len(stations[0])
    return np.array(EARTH.inv(list(stations[1]), list(stations[0]), *ends))


def l_drive(count=200):
    """East and north along 4 km east and then 3 km north, and the heading."""
    along = np.linspace(0, 7000, count)
    return np.minimum(along, 4000), np.maximum(along - 4000, 0), np.where(along < 4000, 90.0, 0.0)


def beside_the_drive(rng):
    """East and north of a point that is 1 to 3 km off."""
    east, north, _ = l_drive()
    while True:
        point = rng.uniform(-3000, 7000, 2)
        if 1000 < np.hypot(east - point[0], north - point[1]).min() < 3000:
            return point


def miss(fix, target):
    """The distance from the truth, and whether the 95% ellipse holds it."""
    bearing, _, distance = towards(([fix.latitude], [fix.longitude]), target)[:, 0]
    error = distance * np.array([np.sin(np.radians(bearing)), np.cos(np.radians(bearing))])
    return distance, error @ np.linalg.solve(fix.covariance, error) < 5.991


def bound(stations, target, std):
    """The Cramér-Rao covariance, east and north."""
    _, back, distance = towards(stations, target)
    slopes = np.array([np.cos(np.radians(back)), -np.sin(np.radians(back))]) / distance
    return np.linalg.inv(slopes @ slopes.T) * np.radians(std) ** 2


def drive(rng, false=0.3, std=5.0, origin=HOME, count=200, persistent=0.0, inside=False):
    """Stations, bearings, the transmitter, and the bound on the mean square error from the good bearings."""
    stations = placed(*l_drive(count)[:2], origin)
    target = placed(*(rng.uniform(1000, 3000, 2) if inside else beside_the_drive(rng)), origin)
    bearings = towards(stations, target)[0] + rng.normal(0, std, count) + persistent
    good = rng.random(count) >= false
    bearings = np.where(good, bearings, rng.uniform(0, 360, count))
    return stations, bearings, target, np.trace(bound((stations[0][good], stations[1][good]), target, std))


def wandering(rng, count, std, correlation):
    """An error that persists from one bearing to the next."""
    errors = rng.normal(0, std, count)
    for index in range(1, count):
        errors[index] = correlation * errors[index - 1] + np.sqrt(1 - correlation**2) * errors[index]
    return errors
