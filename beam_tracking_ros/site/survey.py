"""Stations that are given by latitude and longitude, and the origin that they imply."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..core.errors import InputError
from ..core.types import Array
from .site import Origin

# Past this a site is no flat `map`: the ground lies 800 m under the origin's horizon.
_FARTHEST_M = 100e3
# A height and an altitude that were surveyed for one array differ by less than this.
_AGREEMENT_M = 1.0


class GeodeticPosition(NamedTuple):
    """A place in degrees, with its z in `map`, its altitude above the ellipsoid, or both."""

    latitude: float
    longitude: float
    height_m: float | None
    altitude_m: float | None


def locate(
    places: Mapping[str, Array | GeodeticPosition], stated: Origin | None, has_map: bool
) -> tuple[Origin | None, Array, list[str]]:
    """The origin, a row of x, y and z for each station by its name, and any warnings."""
    surveys = {name: place for name, place in places.items() if isinstance(place, GeodeticPosition)}
    if not surveys:
        return stated, np.reshape(list(places.values()), (-1, 3)), []
    first = next(iter(places))
    if stated is None and first not in surveys:
        raise InputError(
            f"station {next(iter(surveys))!r} has a latitude and longitude, but {first!r} has a "
            "position in `map`; give the `origin` that joins the two"
        )
    origin, warnings = stated or Origin(*surveys[first][:2]), list[str]()
    if origin.altitude is None:
        altitude_m, warnings = _origin_altitude(places, surveys, has_map)
        origin = origin._replace(altitude=altitude_m)
    positions = [
        _position(name, place, origin) if isinstance(place, GeodeticPosition) else place
        for name, place in places.items()
    ]
    return origin, np.array(positions), warnings


def _origin_altitude(
    places: Mapping[str, Array | GeodeticPosition],
    surveys: Mapping[str, GeodeticPosition],
    has_map: bool,
) -> tuple[float | None, list[str]]:
    """A station with a height and an altitude gives the ground's. Else its own is used."""
    altitudes = {name: s.altitude_m for name, s in surveys.items() if s.altitude_m is not None}
    for name, altitude_m in altitudes.items():
        if (height_m := surveys[name].height_m) is not None:
            return altitude_m - height_m, []
    if not altitudes:
        return None, []
    name, altitude_m = next(iter(altitudes.items()))
    remedy = f"give the origin's altitude, or the height of {name!r} as well"
    if len(altitudes) < len(places):
        raise InputError(f"some stations have an altitude and others a z in `map`; {remedy}")
    warning = f"z = 0 is level with the array of {name!r}, and the map stands there; {remedy}"
    return altitude_m, [warning] * has_map


def _position(name: str, survey: GeodeticPosition, origin: Origin) -> Array:
    latitude, longitude, height_m, altitude_m = survey
    above_m = (height_m or 0.0) if altitude_m is None else altitude_m - origin.geodetic()[2]
    position = origin.to_map(latitude, longitude, above_m)
    if (distance_m := np.linalg.norm(position)) > _FARTHEST_M:
        raise InputError(
            f"station {name!r} is {distance_m / 1e3:,.0f} km from the origin, past the limit of "
            f"{_FARTHEST_M / 1e3:.0f} km; check the signs and the order of latitude and longitude"
        )
    if height_m is not None:
        if abs(height_m - above_m) > _AGREEMENT_M:
            raise InputError(
                f"station {name!r} has a height of {height_m:g} m, but its altitude is "
                f"{above_m:.1f} m above the origin's; keep one of the two"
            )
        position[2] = height_m
    return position
