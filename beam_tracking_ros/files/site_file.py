"""The site file: stations, origin, start pose and map, as YAML."""

import re
import unicodedata
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from scipy.spatial.transform import Rotation

from ..core.errors import InputError
from ..core.params import to_number
from ..core.pose import Pose
from ..core.types import Array
from ..site.checks import likely_mistakes
from ..site.footprints import MAX_BUILDINGS, Building, extrude, simple_outline
from ..site.mesh import Mesh
from ..site.outlines import Heights, place_outlines
from ..site.site import Origin, Site, Station
from ..site.survey import GeodeticPosition, locate
from .fields import (
    fields_of,
    file_named,
    items_of,
    latitude_and_longitude,
    place,
    plain_key,
    point,
    within,
)
from .footprint_file import read_outlines
from .mesh_file import MAX_COORDINATE_M, read_mesh
from .output import new_file
from .yaml_file import read_yaml

VERSION = 1
MAX_STATIONS = 10_000  # More than a city's network.

_MAX_ALTITUDE_M = 100_000  # The edge of space, so a larger value is in another unit.
_ANGLES = ("roll_deg", "pitch_deg", "yaw_deg")
_ON_EARTH = ("latitude", "longitude", "height", "altitude")
_SECTIONS = ("version", "origin", "start", "mesh", "footprints", "buildings", "stations")


def read_site(path: Path) -> Site:
    """Read and check a site file, and last of all the maps that it names."""
    path = Path(path)
    document = read_yaml(path)
    with place(str(path)):
        if document is None:
            raise InputError("the file is empty; a site lists its `stations`")
        _check_version(document)
        fields = fields_of(document, optional=_SECTIONS)
        stated = _origin(fields["origin"]) if "origin" in fields else None
        places, angles = _stations(items_of(fields, "stations", MAX_STATIONS))
        has_map = any(fields.get(key) for key in ("mesh", "footprints", "buildings"))
        origin, positions, warnings = locate(places, stated, has_map)
        stations = tuple(map(Station, places, map(Pose.from_degrees, positions, angles)))
        start = _start(fields["start"]) if "start" in fields else None
        buildings = _buildings(items_of(fields, "buildings", MAX_BUILDINGS))
        if "footprints" in fields:
            mapped, left_out = _footprints(fields["footprints"], path.parent, origin, positions)
            buildings, warnings = (*buildings, *mapped), [*warnings, *left_out]
        mesh = None
        if "mesh" in fields:
            mesh = read_mesh(file_named("mesh", fields["mesh"], path.parent))
    if mesh and buildings:
        mesh = Mesh.joined([mesh, extrude(buildings)])
    site = Site(stations, origin, start, mesh, buildings)
    return replace(site, warnings=(*warnings, *likely_mistakes(site)))


def write_site(site: Site, path: Path) -> None:
    """Write a new file for a site whose map is plain footprints, as a simulated one's is."""
    document: dict[str, Any] = {"version": VERSION}
    if site.origin:
        document["origin"] = {
            k: float(v) for k, v in site.origin._asdict().items() if v is not None
        }
    if site.start:
        position = dict(zip("xyz", _plain(site.start.position), strict=True))
        document["start"] = position | _angles_of(site.start)
    document["stations"] = [
        {"name": name, "position": _plain(pose.position), **_angles_of(pose)}
        for name, pose in site.stations
    ]
    document["buildings"] = [
        {"height": _plain(height), "base": _plain(base), "footprint": _plain(footprint)}
        for footprint, height, base, _ in site.buildings
    ]
    text = yaml.safe_dump(document, sort_keys=False, default_flow_style=None, allow_unicode=True)
    with new_file(path) as draft:
        draft.write_text(text, encoding="utf-8")


def _check_version(document: Any) -> None:
    """Before the keys are checked, since a newer version may well have others."""
    for key, value in document.items() if isinstance(document, dict) else ():
        if plain_key(key) == "version" and (version := to_number("version", value)) != VERSION:
            advice = "; upgrade beam_tracking_ros" if version > VERSION else ""
            raise InputError(f"this is version {version:g}, and only {VERSION} is known{advice}")


def _stations(items: list[Any]) -> tuple[dict[str, Array | GeodeticPosition], list[list[float]]]:
    """Where each station is, by its name, and their angles."""
    places: dict[str, Array | GeodeticPosition] = {}
    angles = []
    for number, item in enumerate(items, 1):
        with place(f"station {number}"):
            fields = fields_of(
                item, required=("name",), optional=("position", *_ON_EARTH, *_ANGLES)
            )
            name = _name(fields["name"])
            if name in places:
                first = list(places).index(name) + 1
                raise InputError(f"the name {name!r} is already that of station {first}")
            if fields.keys().isdisjoint(("position", *_ON_EARTH)):
                raise InputError("position is missing; give it, or latitude, longitude and height")
        with place(f"station {number} ({name})"):
            places[name] = _position(fields) if "position" in fields else _survey(fields)
            angles.append(_angles(fields))
    return places, angles


def _position(fields: dict[str, Any]) -> Array:
    for key in _ON_EARTH:
        if key in fields:
            raise InputError(f"position and {key} both say where it is; keep one of them")
    return np.array(point("position", fields["position"], "xyz"))


def _survey(fields: dict[str, Any]) -> GeodeticPosition:
    survey = GeodeticPosition(
        *latitude_and_longitude(fields), _level("height", fields), _level("altitude", fields)
    )
    if survey.height_m is None and survey.altitude_m is None:
        raise InputError("height is missing; give the array's height above the ground, or altitude")
    return survey


def _level(key: str, fields: dict[str, Any]) -> float | None:
    return within(key, fields[key], _MAX_ALTITUDE_M) if key in fields else None


def _footprints(
    value: Any, folder: Path, origin: Origin | None, stations: Array
) -> tuple[list[Building], list[str]]:
    with place("footprints"):
        keys = ("default_height", "storey_height")
        fields = fields_of(value if isinstance(value, dict) else {"file": value}, ("file",), keys)
        heights = Heights(**{f"{key}_m": _height(key, fields) for key in keys if key in fields})
        path = file_named("file", fields["file"], folder)
        if origin is None:
            raise InputError("they need an `origin`, or a first station by latitude and longitude")
        outlines = read_outlines(path)
        buildings, warnings = place_outlines(outlines, origin, stations, heights)
    return buildings, [f"{path.name}: {warning}" for warning in warnings]


def _height(key: str, fields: dict[str, Any]) -> float:
    height = within(key, fields[key], MAX_COORDINATE_M)
    if height <= 0:
        raise InputError(f"{key} must be above 0, not {height:g}")
    return height


def _buildings(items: list[Any]) -> tuple[Building, ...]:
    buildings = []
    for number, item in enumerate(items, 1):
        with place(f"building {number}"):
            fields = fields_of(item, required=("footprint", "height"), optional=("base", "name"))
            height = _height("height", fields)
            base = within("base", fields.get("base", 0), MAX_COORDINATE_M)
            corners = [point("a corner", corner, "xy") for corner in items_of(fields, "footprint")]
            with place("footprint"):
                outline = simple_outline(np.reshape(corners, (-1, 2)))
            buildings.append(Building(outline, height, base))
    return tuple(buildings)


def _origin(value: Any) -> Origin:
    with place("origin"):
        fields = fields_of(value, required=("latitude", "longitude"), optional=("altitude",))
        return Origin(*latitude_and_longitude(fields), _level("altitude", fields))


def _start(value: Any) -> Pose:
    with place("start"):
        fields = fields_of(value, optional=("x", "y", "z", *_ANGLES))
        position = [within(axis, fields.get(axis, 0), MAX_COORDINATE_M) for axis in "xyz"]
        return Pose.from_degrees(position, _angles(fields))


def _name(value: Any) -> str:
    name = unicodedata.normalize("NFC", str(value).strip())
    if isinstance(value, list | dict) or not 0 < len(name) <= 200 or re.search(r"[\0-\x1f]", name):
        raise InputError(f"name must be one line of 1 to 200 characters, not {value!r:.60}")
    return name


def _angles(fields: dict[str, Any]) -> list[float]:
    return [within(key, fields.get(key, 0), 720) for key in _ANGLES]


def _angles_of(pose: Pose) -> dict[str, float]:
    angles = _plain(Rotation.from_quat(pose.orientation).as_euler("xyz", degrees=True))
    return {key: deg for key, deg in zip(_ANGLES, angles, strict=True) if deg or key == "yaw_deg"}


def _plain(numbers: Any) -> Any:
    return (np.round(numbers, 6) + 0.0).tolist()
