"""Buildings from GeoJSON and OpenStreetMap XML."""

import json

import numpy as np
import pytest
from support.maps import closed, feature, geojson, latitude_longitude, osm, ring, square

from beam_tracking_ros.core.errors import InputError
from beam_tracking_ros.files.site_file import read_site
from beam_tracking_ros.site.polygons import signed_area

STATION = "stations: [{name: mast, latitude: 48.136, longitude: 10.07, height: 6}]\n"
HOUSE = square(10, 10, 10)
BLOCK, YARD, ISLAND = square(10, 10, 40), square(20, 20, 20), square(28, 28, 4)
BOW_TIE = [(0, 30), (9, 39), (9, 30), (0, 39)]
BLOCK_OSM = osm(
    {
        1: (BLOCK[:3], {}),
        2: ([BLOCK[0], BLOCK[3], BLOCK[2]], {}),
        3: (closed(YARD), {}),
        4: (closed(ISLAND), {"building": "yes"}),
    },
    '<relation id="9"><member type="way" ref="1" role="outer"/><member type="way" ref="2" role=""/>'
    '<member type="way" ref="3" role="inner"/><member type="way" ref="4" role="outer"/>'
    '<tag k="type" v="multipolygon"/><tag k="building" v="yes"/><tag k="name" v="Café"/>'
    '<tag k="building:levels" v="4"/></relation>',
)
BLOCK_FEATURE = feature(height=12, name="Café") | {
    "geometry": {"type": "MultiPolygon", "coordinates": [[ring(BLOCK), ring(YARD)], [ring(ISLAND)]]}
}


@pytest.fixture
def read(tmp_path):
    def read(content, site=STATION + "footprints: map"):
        (tmp_path / "map").write_bytes(content if isinstance(content, bytes) else content.encode())
        (tmp_path / "site.yaml").write_text(site)
        return read_site(tmp_path / "site.yaml")

    return read


@pytest.mark.parametrize(
    "content",
    [
        BLOCK_OSM,
        BLOCK_OSM.replace("\n", "\r\n").encode("utf-16"),
        BLOCK_OSM.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
        geojson(BLOCK_FEATURE),
        geojson(BLOCK_FEATURE).replace("height", "HEIGHT").encode("utf-8-sig"),
        json.dumps(BLOCK_FEATURE) + '\n{"type": "Point", "coordinates": [10, 48]}\n',
    ],
    ids=range(6),
)
def test_a_blocks_yard_is_open_to_the_sky_and_walled(read, content):
    site = read(content)
    above = np.array([(15, 15, 30.0), (24, 24, 30), (30, 30, 30)])
    down = site.mesh.cast(above, np.array([(0, 0, -1.0)] * 3))
    assert down.distance_m == pytest.approx([18, np.inf, 18])
    across = site.mesh.cast(np.array([(24, 24, 2.0)]), np.array([(1.0, 0, 0)]))
    assert across.distance_m == pytest.approx(16, abs=1e-3)
    assert (len(site.buildings), site.warnings) == (2, ())


def test_every_face_of_a_raised_block_looks_outwards(read):
    mesh = read(geojson(feature(BLOCK[::-1], YARD, height=12, min_height=2))).mesh
    volume = np.linalg.det(mesh.vertices[mesh.triangles]).sum() / 6
    assert volume == pytest.approx((40**2 - 20**2) * 10, rel=1e-5)


@pytest.mark.parametrize(
    ("tags", "base", "top"),
    [
        ({"height": 12.5, "building:levels": 2}, 0, 12.5),
        ({"height": "12,5 m"}, 0, 12.5),
        ({"height": "40 ft"}, 0, 12.192),
        ({"height": "10'6\""}, 0, 3.2004),
        ({"height": -1, "num_floors": 2}, 0, 6),
        ({"tags": {"building:levels": "4", "roof:levels": "1", "building:min_level": 1}}, 3, 15),
        ({"building": "roof", "height": 5}, 4.5, 5),
        ({"height": "tall"}, 0, 9),
    ],
)
def test_a_height_comes_from_the_maps_height_or_its_storeys(read, tags, base, top):
    (building,) = read(geojson(feature(HOUSE, **tags))).buildings
    assert (building.base_m, building.base_m + building.height_m) == pytest.approx((base, top))


def test_the_site_may_say_how_high_a_storey_and_an_unmeasured_building_are(read):
    content = geojson(feature(HOUSE), feature(square(30, 0, 5), levels=2))
    site = read(content, STATION + "footprints: {file: map, default_height: 20, storey height: 4}")
    assert [building.height_m for building in site.buildings] == [20, 8]
    assert "1 of 2 footprints have no height" in site.warnings[0]


def test_only_buildings_are_taken_from_a_whole_map(read):
    others = [{"landuse": "grass"}, {"building": "no"}, {"building": 1, "location": "underground"}]
    house = {"building": "yes", "height": 5}
    ways = {n: (closed(BLOCK), tags) for n, tags in enumerate([*others, house, house])}
    deleted = osm(ways).replace('<way id="4"', '<way id="4" action="delete"')
    for content in (deleted, geojson(*(feature(BLOCK, **tags) for tags in [*others, house]))):
        assert [building.height_m for building in read(content).buildings] == [5]


def test_overpass_may_put_the_places_in_the_ways(read):
    corners = ('<nd lat="{}" lon="{}"/>'.format(*latitude_longitude(*c)) for c in closed(HOUSE))
    site = read(f'<osm><way id="1">{"".join(corners)}<tag k="building" v="yes"/></way></osm>')
    assert signed_area(site.buildings[0].footprint) == pytest.approx(100, abs=0.01)


def test_broken_geojson_footprints_are_skipped_and_counted(read):
    broken = [
        feature(BOW_TIE),
        feature([(0, 9), (5, 9), (0, 9)]),
        feature(square(5e4, 0, 9)),
        feature(HOUSE, height=5, min_height=8),
        {"type": "Feature", "geometry": None},
        {"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [[["a", None]]]}},
    ]
    site = read(geojson(*broken, feature(HOUSE, height=5)))
    (warning,) = site.warnings
    assert len(site.buildings) == 1
    assert "skipped 6 of 7" in warning and "crosses itself (feature 1)" in warning


def test_broken_ways_are_skipped_and_counted(read):
    tags = {"building": "yes", "height": 5}
    content = osm(
        {1: (closed(HOUSE), tags), 2: (YARD, tags), 3: (closed(YARD), tags), 4: ([], tags)}
    )
    site = read(content.replace('<way id="3">', '<way id="3"><nd ref="999"/>'))
    assert len(site.buildings) == 1
    assert "3 of 4" in site.warnings[0]
    assert "not closed (way 2); nodes or ways that are not in the file (way 3)" in site.warnings[0]


def test_a_map_with_latitude_first_is_named(read):
    swapped = {"type": "Polygon", "coordinates": [[place[::-1] for place in ring(HOUSE)]]}
    site = read(json.dumps(swapped))
    assert site.mesh is None and "order of longitude and latitude" in site.warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "neither GeoJSON nor"),
        (geojson(BLOCK_FEATURE)[:-9], "line 1: it is not JSON"),
        ("[" * 100_000, "nested too deeply"),
        ('{"elements": []}', "Overpass JSON"),
        ('{"type": "Polygon", "coordinates": [[[5e5, 5e6], [5e5, 6e6], [6e5, 6e6]]]}', "WGS 84"),
        (BLOCK_OSM[:-30], "cut short"),
        ("<kml></kml>", "not with <osm>"),
        ('<!DOCTYPE osm [<!ENTITY a "b">]><osm/>', "entity"),
        (b"\0\0\0\x0d\n\tOSMHeader", "osmium cat"),
        (geojson(*[{"geometry": {"type": "Polygon"}}] * 50_001), "50,001 buildings are past"),
    ],
    ids=range(10),
)
def test_a_file_that_is_no_map_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=f"site.yaml: footprints: .*map.*{message}"):
        read(content)


def test_footprints_need_a_place_on_earth(read):
    with pytest.raises(InputError, match="need an `origin`"):
        read(BLOCK_OSM, "footprints: map\nstations: [{name: a, position: [0, 0, 6]}]")


def test_a_real_village_is_read_but_for_the_footprints_that_the_extract_cut(read, data):
    site = read((data / "maps/village.osm").read_bytes())
    assert len(site.buildings) == 30
    assert {building.height_m for building in site.buildings} == {6, 9}
    assert "skipped 4 of 34" in site.warnings[0] and "relation 318560" in site.warnings[0]


def test_the_site_command_describes_draws_and_replaces_no_picture(read, cli, tmp_path, monkeypatch):
    read(
        geojson(BLOCK_FEATURE, feature(BOW_TIE)), STATION.replace("mast", "$_$") + "footprints: map"
    )
    monkeypatch.chdir(tmp_path)
    status, said = cli("site", "site.yaml")
    assert status == 0 and "Footprints: 2; inner yards: 1" in said and "skipped 1 of 2" in said
    assert (tmp_path / "site.png").read_bytes().startswith(b"\x89PNG")
    assert "site-2.png" in cli("site", "site.yaml")[1]
    assert cli("site", "site.yaml", "--out", "site.png")[0] == 2
    assert cli("site", "map", "--out", "none.svg")[0] == 2 and not (tmp_path / "none.svg").exists()
