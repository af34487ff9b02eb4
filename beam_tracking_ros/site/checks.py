"""Finds likely mistakes in a site file that is otherwise valid."""

from collections.abc import Iterator, Sequence

import numpy as np
import shapely

from ..core.types import Array
from .mesh import Mesh
from .site import Site

# A millimetre-wave link is a few hundred metres long, so a farther map shapes none of its paths.
_REACH_M = 1_000.0
# Single precision resolves 4 mm at the edge of a map this wide, and a city in millimetres is wider.
_WIDEST_M = 100e3
# A station on a wall or a roof may be this far inside it by the map's own error.
_WALL_TOLERANCE_M = 0.5


def likely_mistakes(site: Site) -> Iterator[str]:
    """A warning for each."""
    positions = np.reshape([pose.position for _, pose in site.stations], (-1, 3))
    if site.mesh is not None:
        yield from _misplaced_map(site.mesh, positions)
    if names := _enclosed_stations(site, positions):
        yield (
            f"a building encloses the station {first_few(names)}, so by the "
            "map it has no line of sight; move it outside the wall or above the roof"
        )


def first_few(names: Sequence[str]) -> str:
    """The first few, and how many more there are."""
    return ", ".join(names[:3]) + f" and {len(names) - 3:,} more" * (len(names) > 3)


def _misplaced_map(mesh: Mesh, stations: Array) -> Iterator[str]:
    low, high = mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)
    advice = "a mesh must be in metres in `map`, about the same origin as the stations"
    if len(stations):
        gap_m = np.linalg.norm(stations - stations.clip(low, high), axis=1).min()
        if gap_m > _REACH_M:
            yield f"the map's mesh is {gap_m / 1e3:,.1f} km from the nearest station; {advice}"
    if (width_m := (high - low).max()) > _WIDEST_M:
        yield f"the map's mesh is {width_m / 1e3:,.0f} km across; {advice}"


def _enclosed_stations(site: Site, positions: Array) -> list[str]:
    if not (site.buildings and site.stations):
        return []
    shapes = [shapely.Polygon(building.footprint, building.yards) for building in site.buildings]
    points, inside = shapely.points(positions[:, :2]), set()
    for station, index in shapely.STRtree(shapes).query(points).T:
        building, point = site.buildings[index], points[station]
        above_m = positions[station, 2] - building.base_m
        if (
            0 <= above_m < building.height_m - _WALL_TOLERANCE_M
            and shapely.contains_xy(shapes[index], point.x, point.y)
            and shapes[index].boundary.distance(point) > _WALL_TOLERANCE_M
        ):
            inside.add(station)
    return [repr(site.stations[station].name) for station in sorted(inside)]
