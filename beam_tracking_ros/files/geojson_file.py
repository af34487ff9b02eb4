"""Buildings from GeoJSON (RFC 7946): one document, or a feature on each line."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.types import Array
from ..site.outlines import HEIGHT_TAGS, STOREY_TAGS, Outline, check_count, is_building

_SPACE = re.compile(r"[\s\x1e]*")
_NO_AREAS = ("point", "multipoint", "linestring", "multilinestring")
_NOT_DEGREES = "coordinates that are not longitude and latitude"


def geojson_outlines(text: str) -> list[Outline]:
    """Every polygon, unless some are tagged `building`: then those, and any with a height."""
    try:
        features = [feature for document in _documents(text) for feature in _features(document)]
        areas = [(n, _tags(f), p) for n, f in enumerate(features, 1) if (p := _polygons(f))]
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: it is not JSON: {error.msg.lower()}") from None
    except RecursionError:
        raise InputError("it is nested too deeply to be GeoJSON") from None
    is_tagged = any("building" in tags for _, tags, _ in areas)
    areas = [
        (number, tags, polygons)
        for number, tags, polygons in areas
        if is_building({"building": "yes", **tags})
        and not (is_tagged and tags.keys().isdisjoint(("building", *HEIGHT_TAGS, *STOREY_TAGS)))
    ]
    check_count(len(areas))
    outlines = [_outline(f"feature {number}", tags, polygons) for number, tags, polygons in areas]
    if outlines and all(outline.fault == _NOT_DEGREES for outline in outlines):
        raise InputError(f"it has {_NOT_DEGREES}; export it in WGS 84 (EPSG:4326)")
    return outlines


def _documents(text: str) -> Iterator[Any]:
    decoder, at = json.JSONDecoder(parse_int=float, strict=False), 0
    while (at := _SPACE.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        document, at = decoder.raw_decode(text, at)
        yield document


def _features(document: Any) -> list[Any]:
    if isinstance(document, list):
        return document
    members = _members(document)
    if isinstance(members.get("features"), list):
        return members["features"]
    if "elements" in members:
        raise InputError("it is Overpass JSON; export it as GeoJSON, or ask for [out:xml]")
    if members.keys().isdisjoint(("geometry", "coordinates", "geometries")):
        raise InputError("it is JSON, but has no GeoJSON features")
    return [document]


def _members(value: Any) -> dict[str, Any]:
    """An object's members that have a value, by their names in lower case."""
    items = value.items() if isinstance(value, dict) else ()
    return {key.strip().lower(): item for key, item in items if item not in (None, "")}


def _tags(feature: Any) -> dict[str, Any]:
    properties = _members(_members(feature).get("properties"))
    return {**_members(properties.get("tags")), **properties}


def _polygons(value: Any) -> list[Any]:
    """The coordinates of each polygon. What should be one and is not gives None in its place."""
    members = _members(value)
    kind, coordinates = str(members.get("type")).lower(), members.get("coordinates")
    if "geometry" in members:
        return _polygons(members["geometry"])
    if isinstance(members.get("geometries"), list):
        return [polygon for part in members["geometries"] for polygon in _polygons(part)]
    if kind == "multipolygon" and isinstance(coordinates, list) and coordinates:
        return coordinates
    return [] if kind in _NO_AREAS else [coordinates]


def _outline(label: str, tags: dict[str, Any], polygons: list[Any]) -> Outline:
    try:
        outers = [_ring(polygon[0]) for polygon in polygons]
        inners = [_ring(ring) for polygon in polygons for ring in polygon[1:]]
    except (TypeError, ValueError, LookupError):
        return Outline(label, tags, fault="no readable outline")
    if any((np.abs(ring) > (360, 90)).any() for ring in (*outers, *inners)):
        return Outline(label, tags, fault=_NOT_DEGREES)
    return Outline(label, tags, outers, inners)


def _ring(positions: Any) -> Array:
    ring = np.array([position[:2] for position in positions], float)
    if ring.shape[1:] != (2,) or not np.isfinite(ring).all():
        raise ValueError
    return ring
