"""Buildings as a map gives them, in longitude and latitude, and as they stand in `map`."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from ..core.errors import InputError
from ..core.types import Array
from .checks import first_few
from .footprints import MAX_BUILDINGS, Building
from .mesh import MAX_TRIANGLES
from .polygons import MAX_CORNERS, signed_area
from .site import Origin

# Rays are cast in single precision about the map's centre, which a far building would move.
_FARTHEST_M = 20e3
_TOO_FAR = f"over {_FARTHEST_M / 1e3:.0f} km from the stations"
_TALLEST_M = 1_000.0  # No building is taller, so the tag is wrong.
_SMALLEST_M2 = 0.01  # A smaller area is a rounding error.
_CANOPY_THICKNESS_M = 0.5  # Of a roof with no walls, which a ray can pass under.

# OpenStreetMap's tags, then those of Overture, OpenMapTiles, CityGML and files made by hand.
HEIGHT_TAGS = ("height", "building:height", "render_height", "measuredheight", "height_m")
STOREY_TAGS = ("building:levels", "levels", "num_floors", "floors", "storeys", "stories")
_BASE_TAGS = ("min_height", "building:min_height", "render_min_height")
_BASE_STOREY_TAGS = ("building:min_level", "min_floor")

_UNITS_M = {"": 1.0, "m": 1.0, "ft": 0.3048, "feet": 0.3048, "'": 0.3048}
_LENGTH = re.compile(r"(\d+(?:[.,]\d*)?)\s*(m|ft|feet|'|)(?:et[er]{2}s?)?\s*(?:(\d+)\")?")


class Outline(NamedTuple):
    """A building's rings, as rows of longitude and latitude, or why they cannot be read.

    `label` finds it in its file. The keys of `tags` are in lower case.
    """

    label: str
    tags: Mapping[str, Any]
    outers: Sequence[Array] = ()
    inners: Sequence[Array] = ()
    fault: str = ""


class Heights(NamedTuple):
    """The heights that are used where the map has none: of a house, and of one storey."""

    default_height_m: float = 9.0
    storey_height_m: float = 3.0


class _UnusableError(Exception):
    """Why a footprint is skipped."""


def is_building(tags: Mapping[str, Any]) -> bool:
    """Whether OpenStreetMap's tags describe a building that stands above the ground."""
    kind = str(tags.get("building", "no")).strip().lower()
    return kind not in ("no", "false") and tags.get("location") != "underground"


def check_count(buildings: int) -> None:
    """Refuse too many buildings, before any geometry is built."""
    if buildings > MAX_BUILDINGS:
        raise InputError(
            f"{buildings:,} buildings are past the limit of {MAX_BUILDINGS:,}; crop the map"
        )


def place_outlines(
    outlines: Sequence[Outline], origin: Origin, stations: Array, heights: Heights
) -> tuple[list[Building], list[str]]:
    """The buildings on the plane z = 0, and warnings that count those skipped or guessed at."""
    rings = [ring for outline in outlines for ring in (*outline.outers, *outline.inners)]
    if 3 * sum(map(len, rings)) > MAX_TRIANGLES:
        raise InputError(f"they are past the limit of {MAX_TRIANGLES:,} triangles; crop the map")
    in_map = iter(_projected(rings, origin))
    sites = np.vstack([stations, np.zeros(3)])
    buildings, skipped, guessed = list[Building](), defaultdict(list), 0
    for outline in outlines:
        outers, inners = ([next(in_map) for _ in part] for part in (outline.outers, outline.inners))
        try:
            if outline.fault:
                raise _UnusableError(outline.fault)
            base_m, top_m, is_stated = _levels(outline.tags, heights)
            parts = _polygons(outers, inners, sites)
        except _UnusableError as fault:
            skipped[str(fault)].append(outline.label)
            continue
        buildings += [_building(part, base_m, top_m) for part in parts]
        guessed += not is_stated
    return buildings, _warnings(len(outlines), skipped, guessed, heights)


def _projected(rings: Sequence[Array], origin: Origin) -> list[Array]:
    if not rings:
        return []
    longitudes, latitudes = np.concatenate(rings).T
    ends = np.cumsum([len(ring) for ring in rings])
    return np.split(origin.to_map(latitudes, longitudes), ends[:-1])


def _polygons(outers: Sequence[Array], inners: Sequence[Array], sites: Array) -> list[Any]:
    """Each outer ring minus the inner rings inside it. One that surrounds it is not a hole."""
    if not outers:
        raise _UnusableError("no area")
    nearest = sites[np.abs(sites - outers[0][0]).sum(axis=1).argmin()]
    if np.linalg.norm(np.concatenate(outers) - nearest, axis=1).max() > _FARTHEST_M:
        raise _UnusableError(_TOO_FAR)
    yards, parts = [_polygon(ring) for ring in inners], []
    for shell in map(_polygon, outers):
        holes = [yard for yard in yards if yard.area < shell.area and yard.intersects(shell)]
        parts += list(shapely.get_parts(shell - shapely.union_all(holes))) if holes else [shell]
    return [part for part in parts if part.area >= _SMALLEST_M2]


def _polygon(ring: Array) -> Any:
    if len(ring) > MAX_CORNERS + 1:
        raise _UnusableError(f"over {MAX_CORNERS:,} corners")
    if len(ring) < 3:
        raise _UnusableError("no area")
    polygon = shapely.polygons(ring[:, :2])
    if not polygon.is_valid:
        is_flat = polygon.convex_hull.area < _SMALLEST_M2
        raise _UnusableError("no area" if is_flat else "an outline that crosses itself")
    if polygon.area < _SMALLEST_M2:
        raise _UnusableError("no area")
    return polygon


def _building(polygon: Any, base_m: float, top_m: float) -> Building:
    def counter_clockwise(ring: Any) -> Array:
        closed = shapely.get_coordinates(ring)
        corners = closed[:-1][(closed[:-1] != closed[1:]).any(axis=1)]
        return corners if signed_area(corners) > 0 else corners[::-1]

    outer, *inner = map(counter_clockwise, shapely.get_rings(polygon))
    return Building(outer, top_m - base_m, base_m, tuple(yard[::-1] for yard in inner))


def _levels(tags: Mapping[str, Any], heights: Heights) -> tuple[float, float, bool]:
    """The underside and the top above the ground, and whether the map states the top."""
    storey_m = heights.storey_height_m
    storeys = _quantity(tags, STOREY_TAGS)
    storeys += _quantity(tags, ("roof:levels",)) if storeys else 0.0
    stated_m = _quantity(tags, HEIGHT_TAGS) or storeys * storey_m
    base_m = _quantity(tags, _BASE_TAGS) or _quantity(tags, _BASE_STOREY_TAGS) * storey_m
    top_m = stated_m or base_m + heights.default_height_m
    if not base_m and tags.get("building") in ("roof", "carport"):  # It has no walls.
        top_m = stated_m or storey_m
        base_m = max(top_m - _CANOPY_THICKNESS_M, 0.0)
    if not base_m < top_m <= max(_TALLEST_M, heights.default_height_m):
        raise _UnusableError("an impossible height")
    return base_m, top_m, bool(stated_m)


def _quantity(tags: Mapping[str, Any], keys: Sequence[str]) -> float:
    """The first of these tags that is a number, such as `12`, `12,5 m` or `40'`; else zero."""
    for key in keys:
        if key in tags and (found := _LENGTH.fullmatch(str(tags[key])[:40].strip().lower())):
            number, unit, inches = found.groups()
            return (float(number.replace(",", ".")) + float(inches or 0) / 12) * _UNITS_M[unit]
    return 0.0


def _warnings(
    total: int, skipped: Mapping[str, list[str]], guessed: int, heights: Heights
) -> list[str]:
    warnings = [] if total else ["it holds no buildings"]
    if count := sum(map(len, skipped.values())):
        causes = "; ".join(f"{fault} ({first_few(labels)})" for fault, labels in skipped.items())
        is_elsewhere = count == total and _TOO_FAR in skipped
        advice = ". Check the order of longitude and latitude" * is_elsewhere
        warnings.append(f"skipped {count:,} of {total:,} footprints: {causes}{advice}")
    if guessed:
        warnings.append(
            f"{guessed:,} of {total:,} footprints have no height or storeys, and get "
            f"default_height, {heights.default_height_m:g} m"
        )
    return warnings
