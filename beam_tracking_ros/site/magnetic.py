"""The compass's declination, from the World Magnetic Model of NOAA and the BGS."""

from typing import NamedTuple

from pygeomag import GeoMag

from ..core.types import NS_PER_S

# Each model holds for five years. The second one of 2015 replaced the first, which had drifted.
_MODELS = {2010: "WMM_2010", 2015: "WMM_2015v2", 2020: "WMM_2020", 2025: "WMM_2025"}
_LIFE_YEARS = 5
# A stamp before this counts from a simulator's start or a computer's boot, and is no date.
_EARLIEST_DATE = 2001
_NS_PER_YEAR = 365.2425 * 86_400 * NS_PER_S


class Declination(NamedTuple):
    """How far east of true north magnetic north lies. `warning` says why it may be wrong."""

    degrees: float
    model: str
    warning: str = ""


def declination_at(latitude: float, longitude: float, stamp_ns: int) -> Declination:
    """At sea level, by the model of the stamp's year; with no date, mid-way through the newest."""
    year = 1970 + stamp_ns / _NS_PER_YEAR
    if year < _EARLIEST_DATE:
        year = max(_MODELS) + _LIFE_YEARS / 2
    first, last = min(_MODELS), max(_MODELS) + _LIFE_YEARS
    covered = min(max(year, first), last)
    name = _MODELS[max(epoch for epoch in _MODELS if epoch <= covered)]
    model = GeoMag(coefficients_file=f"wmm/{name}.COF")
    field = model.calculate(latitude, (longitude + 180) % 360 - 180, 0.0, covered)
    warning = ""
    if field.in_blackout_zone:
        warning = "a compass is unreliable this near a magnetic pole; set use_mag to false"
    elif covered != year:
        warning = (
            f"the World Magnetic Model covers {first} to {last}, not {int(year)}; using the "
            f"declination of {covered:.0f}. Set declination_deg to the right one"
        )
    return Declination(field.d, name.replace("_", ""), warning)
