"""Buildings from OpenStreetMap XML, as the website, JOSM, osmium and Overpass write it."""

from dataclasses import dataclass, field
from xml.parsers import expat

import numpy as np
import shapely

from ..core.errors import InputError
from ..core.types import Array
from ..site.outlines import Outline, check_count, is_building

_Place = tuple[float, float]  # Longitude and latitude.
_Corners = list[str | _Place]  # A node's id, or its place where Overpass has put it in the way.


@dataclass
class _OsmElement:
    """A way with its corners, or a relation with the role, id and any corners of each way."""

    tags: dict[str, str] = field(default_factory=dict)
    corners: _Corners = field(default_factory=list)
    members: list[tuple[str, str, _Corners]] = field(default_factory=list)


def osm_outlines(content: str | bytes) -> list[Outline]:
    """The ways and the multipolygon relations that are tagged `building`."""
    document = _Document(content)
    buildings = {
        f"relation {identity}": relation
        for identity, relation in document.relations.items()
        if is_building(relation.tags) and relation.tags.get("type") == "multipolygon"
    }
    members = (member for relation in buildings.values() for member in relation.members)
    taken = {way for role, way, _ in members if role != "inner"}
    for identity, way in document.ways.items():
        if is_building(way.tags) and identity not in taken:
            buildings[f"way {identity}"] = _OsmElement(way.tags, members=[("outer", identity, [])])
    check_count(len(buildings))
    return [document.outline(label, building) for label, building in buildings.items()]


class _Document:
    """The nodes, ways and relations of a file, each by its id."""

    def __init__(self, content: str | bytes) -> None:
        self.nodes: dict[str, _Place] = {}
        self.ways: dict[str, _OsmElement] = {}
        self.relations: dict[str, _OsmElement] = {}
        self._element = _OsmElement()
        self._corners = self._element.corners
        self._parser = parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EntityDeclHandler = self._start_root, _refuse_entity
        try:
            parser.Parse(content, True)
        except expat.ExpatError as error:
            cause = expat.ErrorString(error.code)
            raise InputError(
                f"line {error.lineno}: the XML is damaged or cut short: {cause}"
            ) from None
        except InputError:
            raise
        except (ValueError, LookupError):
            raise InputError("its declared encoding cannot be read; save it as UTF-8") from None

    def outline(self, label: str, building: _OsmElement) -> Outline:
        tags = building.tags
        lines: dict[bool, list[Array]] = {False: [], True: []}
        try:
            for role, way, corners in building.members:
                places = [
                    self.nodes[corner] if isinstance(corner, str) else corner
                    for corner in corners or self.ways[way].corners
                ]
                lines[role == "inner"].append(np.reshape(places, (-1, 2)))
        except KeyError:
            return Outline(label, tags, fault="nodes or ways that are not in the file")
        outers, inners = _joined(lines[False]), _joined(lines[True])
        if not all(map(_is_closed, (*outers, *inners))):
            return Outline(label, tags, fault="an outline that is not closed")
        return Outline(label, tags, outers, inners)

    def _start_root(self, name: str, _: dict[str, str]) -> None:
        if name != "osm":
            raise InputError(f"it is XML, but starts with <{name[:30]}> and not with <osm>")
        self._parser.StartElementHandler = self._start

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        if name in ("node", "way", "relation"):
            self._element = _OsmElement()
            self._corners = self._element.corners
            if attributes.get("action") == "delete" or attributes.get("visible") == "false":
                return
            identity = attributes.get("id", "")[:30]
            if name != "node":
                (self.ways if name == "way" else self.relations)[identity] = self._element
            elif place := _place(attributes):
                self.nodes[identity] = place
        elif name == "nd":
            self._corners.append(_place(attributes) or attributes.get("ref", ""))
        elif name == "member" and attributes.get("type") == "way":
            self._corners = []
            member = attributes.get("role", ""), attributes.get("ref", ""), self._corners
            self._element.members.append(member)
        elif name == "tag":
            self._element.tags[attributes.get("k", "").strip().lower()] = attributes.get("v", "")


def _refuse_entity(*_: object) -> None:
    raise InputError("it declares an XML entity, which OpenStreetMap files do not")


def _place(attributes: dict[str, str]) -> _Place | None:
    try:
        longitude, latitude = float(attributes["lon"]), float(attributes["lat"])
    except (KeyError, ValueError):
        return None
    return (longitude, latitude) if abs(longitude) <= 180 and abs(latitude) <= 90 else None


def _is_closed(line: Array) -> bool:
    return len(line) > 1 and bool((line[0] == line[-1]).all())


def _joined(lines: list[Array]) -> list[Array]:
    """The closed lines, and the others joined end to end: a ring may be drawn as several ways."""
    rings = [line for line in lines if _is_closed(line)]
    pieces = [line for line in lines if len(line) > 1 and not _is_closed(line)]
    if pieces:
        merged = shapely.line_merge(shapely.MultiLineString(pieces))
        rings += [shapely.get_coordinates(part) for part in shapely.get_parts(merged)]
    return rings
