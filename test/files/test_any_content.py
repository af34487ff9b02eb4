"""Whatever a file holds, its reader gives a result or an `InputError` that names the file."""

import json

import numpy as np
import pytest
import yaml
from hypothesis import example, given
from hypothesis import strategies as st

from beam_tracking_ros.beam.antenna.array import AntennaArray, ArrayParams
from beam_tracking_ros.beam.antenna.codebook import CodebookParams
from beam_tracking_ros.core.errors import InputError
from beam_tracking_ros.files.codebook_file import load_codebook
from beam_tracking_ros.files.footprint_file import read_outlines
from beam_tracking_ros.files.mesh_file import read_mesh
from beam_tracking_ros.files.parameter_file import read_parameter_file
from beam_tracking_ros.files.site_file import read_site
from beam_tracking_ros.files.table import CsvTable
from beam_tracking_ros.files.yaml_file import read_yaml
from beam_tracking_ros.site.outlines import Heights, place_outlines
from beam_tracking_ros.site.polygons import signed_area
from beam_tracking_ros.site.site import Origin

TEXT = st.text('tx,;:-[]{}&*!#"\n\t 01.e\0é', max_size=40).map(str.encode) | st.binary(max_size=20)
NUMBERS = st.integers(-3, 9) | st.floats()
JUNK = st.recursive(
    st.none() | st.booleans() | NUMBERS | st.text("a1,.", max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("x"), inner),
    max_leaves=4,
)


def keyed(**fields):
    """A mapping with any of these keys, each holding what it should or anything else."""
    return st.fixed_dictionaries({}, optional={key: value | JUNK for key, value in fields.items()})


def points(size):
    return st.lists(NUMBERS, min_size=size, max_size=size)


@pytest.fixture(scope="module")
def attempt(tmp_path_factory):
    folder = tmp_path_factory.mktemp("any")

    def read(reader, name, content):
        path = folder / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        try:
            return reader(path)
        except InputError as error:
            assert str(path) in str(error)
            return None

    return read


@given(TEXT)
@example(b"a: !!bool maybe")
@example(b"a: !!int [1]")
@example(b"a: !!timestamp soon")
@example(b"a: !!map b")
@example(b"a: !!float ''")
def test_yaml_is_plain_data(attempt, content):
    document = attempt(read_yaml, "any.yaml", content)
    assert isinstance(document, dict | list | str | int | float | None)


@given(TEXT)
def test_a_table_has_a_row_or_more(attempt, content):
    column = attempt(lambda path: CsvTable(path, ["t"]).integers("t"), "any.csv", b"t\n" + content)
    assert column is None or len(column) > 0


@given(
    keyed(
        origin=keyed(latitude=NUMBERS, longitude=NUMBERS),
        start=keyed(x=NUMBERS, yaw_deg=NUMBERS),
        stations=st.lists(
            keyed(name=st.just("mast"), position=points(3))
            | keyed(name=st.just("roof"), latitude=NUMBERS, longitude=NUMBERS, height=NUMBERS),
            max_size=2,
        ),
        buildings=st.lists(keyed(height=NUMBERS, footprint=st.lists(points(2))), max_size=2),
    )
)
def test_a_site_has_only_finite_poses(attempt, document):
    if site := attempt(read_site, "site.yaml", yaml.safe_dump(document)):
        poses = [site.start, *(station.map_from_station for station in site.stations)]
        assert all(np.isfinite(np.concatenate(pose)).all() for pose in poses if pose)


RINGS = st.lists(st.lists(st.lists(st.integers(0, 3).map(lambda n: n / 1e4) | JUNK, max_size=3)))
GEOMETRY = keyed(type=st.sampled_from(["Polygon", "MultiPolygon"]), coordinates=RINGS)


@given(keyed(features=st.lists(keyed(geometry=GEOMETRY, properties=keyed(height=NUMBERS)))))
def test_geojson_gives_only_buildings_with_a_volume(attempt, document):
    if outlines := attempt(read_outlines, "any.geojson", json.dumps(document)):
        buildings, _ = place_outlines(outlines, Origin(0, 0), np.empty((0, 3)), Heights())
        assert all(signed_area(b.footprint) > 0 < b.height_m for b in buildings)


@given(keyed(attitude=keyed(ros__parameters=keyed(group=keyed(gain=NUMBERS)))))
def test_a_parameter_file_gives_flat_values(attempt, document):
    text = yaml.safe_dump(document)
    sections = attempt(lambda path: read_parameter_file(path, ["attitude"]), "params.yaml", text)
    values = (sections or {}).get("attitude", {}).values()
    assert not any(isinstance(value, dict) for value in values)


@given(
    st.lists(st.lists(st.integers(0, 3), min_size=3, max_size=3), min_size=4, max_size=6),
    st.lists(st.lists(st.integers(-4, 5), min_size=3, max_size=6), max_size=2),
)
def test_an_obj_has_triangles_of_its_own_vertices(attempt, vertices, faces):
    lines = [("v", *vertex) for vertex in vertices] + [("f", *face) for face in faces]
    if mesh := attempt(read_mesh, "any.obj", "\n".join(" ".join(map(str, s)) for s in lines)):
        assert 0 <= mesh.triangles.min() <= mesh.triangles.max() < len(vertices)


@given(
    st.sampled_from(["beam,azimuth_deg,gain_db", "azimuth_deg,beam_0,beam_1", "beam,pan_rad,x"]),
    st.lists(st.tuples(st.integers(0, 1), st.integers(-6, 6), NUMBERS), max_size=8),
)
def test_a_codebooks_beams_have_unit_directions(attempt, header, rows):
    array = AntennaArray(ArrayParams(rows=1, columns=4))
    text = "\n".join([header, *(",".join(map(str, row)) for row in rows)])
    book = attempt(lambda path: load_codebook(CodebookParams(file=str(path)), array), "b.csv", text)
    if book:
        assert np.allclose(np.linalg.norm(book.directions[book.indices], axis=1), 1)
