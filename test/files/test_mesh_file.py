import struct
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beam_tracking_ros.core.errors import InputError
from beam_tracking_ros.files import mesh_file
from beam_tracking_ros.files.mesh_file import read_mesh
from beam_tracking_ros.site.polygons import signed_area

WALL = np.array([(10.25, -2, 0), (10.25, 2, 0), (10.25, 2, 3), (10.25, -2, 3)])
HALVES = [[0, 1, 2], [0, 2, 3]]


def rows(prefix, points):
    return "".join(f"{prefix}{x} {y} {z}\n" for x, y, z in points)


def ply_header(form, faces=1):
    return (
        f"ply\nformat {form} 1.0\nelement vertex 4\n"
        + "".join(f"property double {axis}\n" for axis in "xyz")
        + f"element face {faces}\nproperty list uchar int vertex_indices\nend_header\n"
    )


def ply(points=WALL):
    return ply_header("ascii") + rows("", points) + "4 0 1 2 3\n"


def obj(points=WALL):
    return "# façade\nmtllib absent.mtl\nusemtl brick\n" + rows("v ", points) + "f 1 2 3 4\n"


def stl(points=WALL):
    facet = "facet normal 1 0 0\nouter loop\n{}endloop\nendfacet\n"
    facets = "".join(facet.format(rows("vertex ", points[half])) for half in HALVES)
    return f"solid wall\n{facets}endsolid wall\n"


def binary_ply():
    header = ply_header("binary_little_endian").encode()
    return header + WALL.tobytes() + struct.pack("<B4i", 4, 0, 1, 2, 3)


def binary_stl(count=2):
    facets = (struct.pack("<12fH", 1, 0, 0, *WALL[half].ravel(), 0) for half in HALVES)
    return b"solid, though binary".ljust(80) + struct.pack("<I", count) + b"".join(facets)


def read(folder, name, content):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_mesh(folder / name)


def assert_is_wall(mesh, corners=WALL):
    assert len(mesh.triangles) == 2
    found, wanted = (np.unique(points, axis=0) for points in (mesh.vertices, corners))
    np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-4)


@pytest.mark.parametrize("form", [ply, obj, stl])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_text_mesh_saved_on_windows_is_read_in_silence(tmp_path, capfd, form, encoding):
    content = form().replace("\n", "\r\n").encode(encoding)
    assert_is_wall(read(tmp_path, f"Hôtel de ville.{form.__name__.upper()}", content))
    assert capfd.readouterr() == ("", "")


def test_a_concave_obj_face_with_relative_indices_keeps_its_notch(tmp_path):
    notched = [(5, 0, 0), (5, 2, 1), (5, 4, 0), (5, 2, 3)]
    mesh = read(tmp_path, "arch.obj", rows("v ", notched) + "f -4/1/1 -3//1 -2/1 -1\n")
    hits = mesh.cast(np.array([(0, 2.1, 0.5), (0, 2.1, 2)]), np.array([(1.0, 0, 0)] * 2))
    assert hits.distance_m == pytest.approx([np.inf, 5])


@pytest.mark.parametrize("form", ["ascii", "binary_little_endian", "binary_big_endian"])
def test_an_l_shaped_roof_in_a_ply_gives_the_triangles_that_it_does_in_an_obj(tmp_path, form):
    roof = [(30, 20), (20, 20), (20, 14), (10, 14), (10, 8), (30, 8)]
    vertices = [(x, y, z) for z in (12, 0) for x, y in roof]
    faces = [list(range(6)), *([i, i + 6, (i + 1) % 6 + 6, (i + 1) % 6] for i in range(6))]
    header = ply_header(form, 7).replace("vertex 4", "vertex 12")
    header = header.replace("end_header", "property uchar red\ncomment a note\nend_header")
    if form == "ascii":
        body = rows("", vertices) + "".join(f"{len(f)} {' '.join(map(str, f))} 9\n" for f in faces)
        content = (header + body).encode()
    else:
        order = "<" if "little" in form else ">"
        packed = (struct.pack(f"{order}B{len(face)}iB", len(face), *face, 9) for face in faces)
        content = header.encode() + np.array(vertices, f"{order}f8").tobytes() + b"".join(packed)
    text = rows("v ", vertices) + "".join(f"f {' '.join(str(i + 1) for i in f)}\n" for f in faces)
    mesh = read(tmp_path, "house.ply", content)
    assert mesh.triangles.tolist() == read(tmp_path, "house.obj", text).triangles.tolist()
    assert upward_areas(mesh).min() == 0 and upward_areas(mesh).sum() == 20 * 6 + 10 * 6


def upward_areas(mesh):
    a, b, c = mesh.vertices[mesh.triangles].transpose(1, 0, 2)
    return np.cross(b - a, c - a)[:, 2] / 2


def test_pragues_polygon_roofs_are_covered_exactly(data):
    path = data / "maps/prague_polygon_roofs.ply"
    mesh = read_mesh(path)
    faces = [list(map(int, line.split()[1:])) for line in path.read_text().splitlines()[-1802:]]
    area = sum(abs(signed_area(mesh.vertices[face, :2])) for face in faces)
    assert area > 40_000 and np.abs(upward_areas(mesh)).sum() == pytest.approx(area)


@given(st.integers(0, 230), st.binary(max_size=3), st.sampled_from([ply().encode(), binary_ply()]))
def test_a_spoilt_ply_is_read_or_refused(tmp_path_factory, at, junk, content):
    with suppress(InputError):
        spoilt = content[:at] + junk + content[at + 2 :]
        mesh = read(tmp_path_factory.getbasetemp(), "spoilt.ply", spoilt)
        assert mesh.triangles.max() < len(mesh.vertices) and np.isfinite(mesh.vertices).all()


def test_binary_meshes_are_read(tmp_path):
    assert_is_wall(read(tmp_path, "wall.ply", binary_ply()))
    assert_is_wall(read(tmp_path, "wall.stl", binary_stl()))


@pytest.mark.parametrize("form", [ply, obj, stl])
def test_a_mesh_in_utm_coordinates_keeps_its_millimetres(tmp_path, form):
    far = WALL + np.array([612_345.678, 5_735_000.123, 60])
    assert_is_wall(read(tmp_path, f"wall.{form.__name__}", form(far)), far)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.dxf", obj(), "one of .ply, .obj, .stl"),
        ("a.ply", "", "no PLY header"),
        ("a.ply", binary_ply()[:-9], "truncated"),
        ("a.ply", ply_header("ascii", 2) + rows("", WALL) + "3 0 1 2\n", "truncated"),
        ("a.ply", ply_header("ascii", 10**10), "limit of 5,000,000 triangles"),
        ("a.ply", ply_header("ascii", 0) + rows("", WALL), "point cloud"),
        ("a.ply", ply().replace("4 0 1 2 3", "3 0 1 9"), "not among its vertices"),
        ("a.ply", ply(WALL * 1e30), "not a number within"),
        ("a.stl", binary_stl()[:-9], "truncated"),
        ("a.stl", binary_stl(4 * 10**9), "limit of 5,000,000 triangles"),
        ("a.stl", stl()[:-14], "truncated"),
        ("a.obj", obj().replace(".", ","), "line 4: .*decimal points"),
        ("a.obj", obj().replace("f 1 2 3 4", "f 1 2 9"), "line 8: a face"),
        ("a.obj", "a shopping list", "no triangles"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_a_bad_mesh_gives_one_message_and_no_other_output(tmp_path, capfd, name, content, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read(tmp_path, name, content)
    assert capfd.readouterr() == ("", "")


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "city.obj").open("wb") as file:
        file.truncate(mesh_file.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 512 MiB"):
        read_mesh(tmp_path / "city.obj")
