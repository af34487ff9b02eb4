"""The track, the stations and the beam's states as GeoJSON (RFC 7946), for a GIS or a web map."""

import json
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ..core.display import STATE_COLOURS
from ..core.pose import Pose
from ..core.radio import BeamState
from ..core.types import NS_PER_S, Array
from ..site.site import Origin
from .outcome import Outcome
from .series import Series

# At 30 m/s that is a point every 3 m, and an hour takes about 2 MB.
_STEP_NS = NS_PER_S // 10
# With fixes good to 2 m, a track of this spread shows which way `map` is turned to a few degrees.
_LEAST_SPREAD_M = 10.0


def write_geojson(path: Path, outcome: Outcome, fixes: Series) -> None:
    """Write nothing unless `map` can be placed on Earth.

    `fixes` holds the latitude, longitude and altitude of each GNSS message that had a fix.
    """
    if not len(outcome.pose) or (anchor := _anchor(outcome, fixes)) is None:
        return
    origin, enu_from_map = anchor

    def on_earth(points: Array) -> list[list[float]]:
        latitudes, longitudes, altitudes = origin.to_earth(enu_from_map.apply(points)).T
        columns = [longitudes.round(8), latitudes.round(8), altitudes.round(2)]
        return np.column_stack(columns[: 2 if origin.altitude is None else 3]).tolist()

    features = [
        _feature(on_earth(points), properties)
        for points, properties in (*_track(outcome), *_beams(outcome), *_stations(outcome))
    ]
    lines = ",\n".join(json.dumps(feature, ensure_ascii=False) for feature in features)
    text = f'{{"type": "FeatureCollection", "features": [\n{lines}\n]}}\n'
    path.write_text(text, "utf-8", errors="replace")


def _anchor(outcome: Outcome, fixes: Series) -> tuple[Origin, Pose] | None:
    """The origin of an ENU frame, and `map`'s pose in that frame."""
    site, places = outcome.site, fixes.rows
    is_usable = (np.abs(places[:, :2]) <= (90, 360)).all(axis=1) & places[:, :2].any(axis=1)
    places, stamps_ns = places[is_usable], fixes.stamps_ns[is_usable]
    if site.origin is None and not len(places):
        return None
    origin = site.origin or Origin(*places[0, :2])
    if origin.altitude is None:
        origin = origin._replace(altitude=next(filter(np.isfinite, places[:, 2]), None))
    if site.origin or (site.start is None and "position_ekf" in outcome.history.statuses):
        return origin, Pose.planar()
    # `map` is the site's own or another filter's, so the track is fitted to the fixes.
    covered, poses = outcome.pose.at(stamps_ns)
    in_map = poses[:, 0] + 1j * poses[:, 1]
    if not covered.any() or not in_map.std() >= _LEAST_SPREAD_M:
        return None
    in_enu = origin.to_map(*places[covered, :2].T)[:, :2] @ np.array([1, 1j])
    yaw = float(np.angle(np.vdot(in_map - in_map.mean(), in_enu - in_enu.mean())))
    shift = in_enu.mean() - np.exp(1j * yaw) * in_map.mean()
    return origin, Pose.planar(shift.real, shift.imag, yaw, -poses[0, 2])


def _track(outcome: Outcome) -> Iterator[tuple[Array, dict[str, Any]]]:
    stamps_ns = outcome.pose.stamps_ns
    yield outcome.pose.rows[_thinned(stamps_ns), :3], {"kind": "track", **_span(stamps_ns)}


def _beams(outcome: Outcome) -> Iterator[tuple[Array, dict[str, Any]]]:
    """A stretch of the track for as long as the station and the state stay the same."""
    covered, poses = outcome.pose.at(outcome.beams.stamps_ns)
    if not covered.any():
        return
    stamps_ns = outcome.beams.stamps_ns[covered]
    links = outcome.beams.rows[covered][:, [0, 4]].astype(int)
    changes = np.flatnonzero(np.diff(links, axis=0).any(axis=1)) + 1
    for first, following in pairwise([0, *changes, len(links)]):
        stretch = slice(first, following + 1)
        station, state = outcome.site.stations[links[first, 0]], BeamState(links[first, 1])
        colour = bytes(round(255 * part) for part in STATE_COLOURS[state][:3])
        properties = {"kind": "beam", "station": station.name, "state": state.name.lower()}
        yield (
            poses[stretch][_thinned(stamps_ns[stretch]), :3],
            {**properties, **_span(stamps_ns[stretch]), "stroke": f"#{colour.hex()}"},
        )


def _stations(outcome: Outcome) -> Iterator[tuple[Array, dict[str, Any]]]:
    for index, (name, pose) in enumerate(outcome.site.stations):
        yield pose.position[None], {"kind": "station", "name": name, "index": index}


def _thinned(stamps_ns: np.ndarray) -> list[int]:
    """The first row of each step, and the last row: two or more, as a line needs."""
    steps = np.flatnonzero(np.diff(stamps_ns[:-1] // _STEP_NS)) + 1
    return [0, *steps.tolist(), len(stamps_ns) - 1]


def _span(stamps_ns: np.ndarray) -> dict[str, float]:
    return {"start_s": int(stamps_ns[0]) / NS_PER_S, "end_s": int(stamps_ns[-1]) / NS_PER_S}


def _feature(positions: list[list[float]], properties: dict[str, Any]) -> dict[str, Any]:
    geometry: dict[str, Any] = {"type": "LineString", "coordinates": positions}
    if len(positions) == 1:
        geometry = {"type": "Point", "coordinates": positions[0]}
    return {"type": "Feature", "properties": properties, "geometry": geometry}
