"""Matches DeepSense's scenarios to the stations of a site."""

import math
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pymap3d

from ...beam.calibration.model import SweepLog
from ...core.errors import InputError, suggestion
from ...core.health import Health
from ...site.site import Origin, Site, Station
from .deepsense import Scenario, read_scenario

_SAME_STATION_M = 15.0


def logs_for_site(
    files: Mapping[int, dict[str, Path]], site: Site, chosen: Mapping[int, str], health: Health
) -> list[SweepLog]:
    """A log for each station that a scenario belongs to; `health.values` says which.

    `chosen` narrows the scenarios, and gives each one's station or "". Several scenarios are
    joined only if chosen, since the array may have been set up anew between them.
    """
    for number in chosen.keys() - files.keys():
        raise InputError(f"there is no scenario {number}; the folder has {_listed(files)}")
    scenarios = [read_scenario(number, files[number]) for number in chosen or files]
    matched: dict[str, list[Scenario]] = {}
    for scenario in scenarios:
        if name := chosen.get(scenario.number) or _station_of(scenario, site, len(scenarios) == 1):
            matched.setdefault(name, []).append(scenario)
        elif chosen:
            raise _no_match([scenario], site)
    if not matched:
        raise _no_match(scenarios, site)

    stations, logs = {station.name: station for station in site.stations}, []
    for name, group in matched.items():
        if name not in stations:
            raise InputError(f"the site has no station {name!r}{suggestion(name, stations)}")
        if len(group) > 1 and not chosen:
            health.warn(
                f"several at {name}",
                f"scenarios {_listed({s.number: s for s in group})} are at {name!r}, and only the "
                "longest is used; choose or join them with --scenario",
            )
            group = [max(group, key=lambda scenario: len(scenario.power))]
        health.values[name] = _listed({s.number: s for s in group})
        logs.append(_joined(group, stations[name], site))
    return logs


def _listed(numbered: Mapping[int, object]) -> str:
    return ", ".join(map(str, numbered))


def _in_map(scenario: Scenario, origin: Origin) -> tuple[float, float]:
    place = origin.geodetic()
    east, north, _ = pymap3d.geodetic2enu(*scenario.station_deg, place[2], *place)
    return float(east), float(north)


def _miss_m(scenario: Scenario, station: Station, origin: Origin) -> float:
    return math.dist(_in_map(scenario, origin), station.map_from_station.position[:2])


def _station_of(scenario: Scenario, site: Site, is_alone: bool) -> str:
    """By a name such as `scenario3`, else by location, else as the only one there is."""
    for name, _ in site.stations:
        if re.fullmatch(rf"scenario[\s_-]*0*{scenario.number}", name, re.IGNORECASE):
            return name
    if origin := site.origin:
        miss_m, name = min((_miss_m(scenario, each, origin), each.name) for each in site.stations)
        return name if miss_m < _SAME_STATION_M else ""
    return site.stations[0].name if is_alone and len(site.stations) == 1 else ""


def _no_match(scenarios: list[Scenario], site: Site) -> InputError:
    cause = (
        f"no station of the site is within {_SAME_STATION_M:g} m of"
        if site.origin
        else "the site has no origin, so its stations cannot be matched by location to"
    )
    places = (f"{s.number} ({s.station_deg[0]:.6f}, {s.station_deg[1]:.6f})" for s in scenarios)
    return InputError(
        f"{cause} scenario {', '.join(places)}; name the pair, as in "
        f"--scenario {scenarios[0].number}={site.stations[0].name}"
    )


def _joined(group: list[Scenario], station: Station, site: Site) -> SweepLog:
    """DeepSense has no heights, so the vehicle is at that of the site's start, or else at 0."""
    if len({scenario.power.shape[1] for scenario in group}) > 1:
        raise InputError(f"the scenarios at {station.name!r} differ in their number of beams")
    position, parts = station.map_from_station.position, []
    for scenario in group:
        shift = np.array((0.0, 0.0, (site.start.position[2] if site.start else 0.0) - position[2]))
        if site.origin and _miss_m(scenario, station, site.origin) < _SAME_STATION_M:
            shift[:2] = _in_map(scenario, site.origin) - position[:2]
        parts.append(scenario.places_m + shift)
    power = np.concatenate([scenario.power for scenario in group])
    firsts = np.cumsum([0, *(scenario.passes[-1] + 1 for scenario in group[:-1])])
    passes = np.concatenate([s.passes + first for s, first in zip(group, firsts, strict=True)])
    joined = group[0]._replace(places_m=np.concatenate(parts), power=power, passes=passes)
    return joined.log(station.name)
