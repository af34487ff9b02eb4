import dataclasses
import io
import json
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.sweeps import logged, road

from beam_tracking_ros.beam.calibration.belief import SweepBelief
from beam_tracking_ros.beam.calibration.fit import fit_calibration
from beam_tracking_ros.beam.calibration.place_map import MapQuery, PlaceMap
from beam_tracking_ros.core.errors import InputError
from beam_tracking_ros.files import calibration_file
from beam_tracking_ros.files.calibration_file import read_calibration, write_calibration

# Version 1 as docs/calibration.md lays it out. Later releases must open it: never change these.
HEADER = {
    "format": "beam-tracking calibration",
    "version": 1,
    "on_vehicle": False,
    "arrays": [{"station": "Süd", "panel": 0, "scatter_rad": 0.02}],
}
TABLES = {
    "mount_rad": np.array([0.0, 0.0, np.pi / 2]),
    "beams": np.array([10, 11, 12, 13]),
    "beam_angles_rad": np.array([[-0.2, 0.0], [0.0, 0.0], [0.2, 0.0], [np.nan, np.nan]]),
    "beam_widths_rad": np.full((4, 2), 0.2),
    "times_s": np.array([0.0, 0.5, 1.0]),
    "places_m": np.array([[4.0, 20.0, 0.0], [0.0, 20.0, 0.0], [-4.0, 20.0, 0.0]]),
    "sightlines_rad": np.array([[-0.2, 0.0], [0.0, 0.0], [0.2, 0.0]]),
    "power_db": (20 * np.eye(3, 4) - 70).astype(np.float32),
}


def built(path, header=None, **tables):
    """A table may be given as raw bytes, or as None to leave it out."""
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("calibration.json", json.dumps(HEADER | (header or {})))
        for name, table in (TABLES | tables).items():
            if isinstance(table, np.ndarray):
                np.save(content := io.BytesIO(), table)
                table = content.getvalue()
            if table is not None:
                archive.writestr(f"0/{name}.npy", table)
    return path


def test_a_version_1_file_built_from_its_documented_layout_steers(tmp_path):
    calibration = read_calibration(built(tmp_path / "v1"))
    query = MapQuery(0, np.array([-4.0, 20.0, 0.0]), np.array([0.2, 0.0]), np.zeros(2))
    assert not calibration.on_vehicle
    assert SweepBelief(PlaceMap(calibration.of("Süd")[0])).rank(query).beams[0] == 12


@pytest.mark.parametrize("name", ["site.cal", "plain", "with space.npz"])
def test_a_calibration_comes_back_whole_from_exactly_the_name_given(tmp_path, name):
    written = fit_calibration([logged(road())], on_vehicle=True)
    write_calibration(tmp_path / name, written)
    assert [path.name for path in tmp_path.iterdir()] == [name]
    read = read_calibration(tmp_path / name)
    assert read.on_vehicle
    np.testing.assert_equal(*(dataclasses.asdict(each.arrays[0]) for each in (read, written)))
    with pytest.raises(InputError, match="already exists"):
        write_calibration(tmp_path / name, written)


def test_a_newer_file_says_what_to_do(tmp_path):
    with pytest.raises(InputError, match=r"version 2 calibration.*upgrade"):
        read_calibration(built(tmp_path / "new", {"version": 2, "arrays": None}))


def _claims_a_terabyte():
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**11, 3)}
    np.lib.format.write_array_header_1_0(content := io.BytesIO(), header)
    return content.getvalue()


@pytest.mark.parametrize(
    ("header", "tables", "cause"),
    [
        ({}, {"beams": np.array([{"pickled": 1}] * 4)}, "holds object"),
        ({}, {"places_m": _claims_a_terabyte()}, "damaged"),
        ({}, {"power_db": None}, "0/power_db.npy is missing"),
        ({}, {"power_db": np.zeros((3, 5))}, "power_db has shape"),
        ({}, {"places_m": np.full((3, 3), np.nan)}, "places_m is out of range"),
        ({}, {"beam_widths_rad": np.zeros((4, 2))}, "beam_widths_rad is out of range"),
        ({}, {"beam_angles_rad": np.full((4, 2), np.nan)}, "no beam has angles"),
        ({}, {"beams": np.array([1, 1, 2, 3])}, "twice"),
        ({}, {"beams": np.array(1)}, "damaged"),
        ({"arrays": []}, {}, "one or more arrays"),
        ({"arrays": [{"station": 3}]}, {}, "station is 3"),
        ({"version": "1"}, {}, "its version"),
        ({"format": "other"}, {}, "not a calibration file"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(tmp_path, header, tables, cause):
    with pytest.raises(InputError, match=cause):
        read_calibration(built(tmp_path / "bad", header, **tables))


def test_the_size_limit_holds_for_the_unpacked_content(tmp_path, monkeypatch):
    monkeypatch.setattr(calibration_file, "MAX_BYTES", 2**20)
    with pytest.raises(InputError, match="over the limit"):
        read_calibration(built(tmp_path / "large", power_db=bytes(2**21)))


@given(st.floats(0, 1, exclude_max=True), st.integers(1, 255), st.booleans())
def test_a_cut_or_changed_byte_is_refused_or_harmless(tmp_path_factory, place, change, is_cut):
    path = built(tmp_path_factory.mktemp("damage") / "file")
    content = bytearray(path.read_bytes())
    at = int(place * len(content))
    content[at] ^= change
    path.write_bytes(content[:at] if is_cut else content)
    try:
        (array,) = read_calibration(path).arrays
    except InputError as error:
        assert str(path) in str(error)
    else:
        np.testing.assert_equal({name: getattr(array, name) for name in TABLES}, TABLES)
