import math

import numpy as np
import pytest

from beam_tracking_ros.beam.antenna.array import AntennaArray, ArrayParams
from beam_tracking_ros.beam.antenna.codebook import CodebookParams
from beam_tracking_ros.core.errors import InputError
from beam_tracking_ros.core.rotations import direction
from beam_tracking_ros.files.codebook_file import load_codebook

ARRAY = AntennaArray(ArrayParams())
SEEN = np.array([direction(math.radians(azimuth), 0.0) for azimuth in (-20, 0, 20)])
WIDE = "azimuth_deg,beam_4,beam_7\n-20,10,0\n-10,,\n0,0,0\n10,-5,5\n20,-10,10\n"
LONG = "beam,azimuth_deg,gain_db\n7,20,10\n4,-20,10\n4,0,0\n7,0,0\n4,20,-10\n7,340,0\n"
GAINS = np.array([[10, 1, 0.1], [1, 1, 10]])


def load(path, content=None):
    if content is not None:
        path = path / "beams.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_codebook(CodebookParams(file=str(path)), ARRAY)


def test_no_file_gives_the_dft_grid():
    assert len(load_codebook(CodebookParams(), ARRAY)) == 793


@pytest.mark.parametrize(
    "content",
    [
        WIDE,
        LONG,
        WIDE.replace(",", ";").replace("\n", "\r\n").encode("utf-16"),
        "Chamber run 3\n" + WIDE.replace("azimuth_deg", "Azimuth deg").replace("beam_", "Sector "),
    ],
)
def test_each_form_of_pattern_file_gives_the_same_gains(tmp_path, content):
    book = load(tmp_path, content)
    assert book.indices.tolist() == [4, 7]
    assert book.gains([4, 7], SEEN) == pytest.approx(GAINS, rel=1e-5)


def test_a_folder_holds_a_file_a_beam(tmp_path):
    for beam, gains_db in zip((4, 7), 10 * np.log10(GAINS), strict=True):
        rows = [f"{math.radians(a)},{g}" for a, g in zip((-20, 0, 20), gains_db, strict=True)]
        (tmp_path / f"sector_{beam:02}.csv").write_text("\n".join(["pan_rad,snr_mean", *rows]))
    (tmp_path / "sector_rx.csv").write_text("not a beam")
    assert load(tmp_path).gains([4, 7], SEEN) == pytest.approx(GAINS, rel=1e-3)


def test_a_list_of_angles_is_steered_by_the_array(tmp_path):
    book = load(tmp_path, "elevation_deg,beam,azimuth_deg\n0,5,-20\n10,1,20\n")
    assert book.directions[1] == pytest.approx(direction(math.radians(20), math.radians(10)))
    assert book.weights(5) == pytest.approx(ARRAY.steer(SEEN[0]))
    assert load(tmp_path, "azimuth_deg\n-20\n20\n").best(SEEN[2]) == 1


def test_a_numbered_column_beside_a_beam_column_is_no_pattern(tmp_path):
    book = load(tmp_path, "beam,azimuth_deg,register_1\n4,-20,7\n5,0,8\n6,20,9\n")
    assert book.indices.tolist() == [4, 5, 6]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("azimuth,beam\n1,2\n", "azimuth_deg"),
        ("azimuth_deg,elevation\n1,2\n", "elevation needs its unit"),
        ("azimuth_deg,beam,gain\n1,2,3\n", "gain needs its unit"),
        ("azimuth_deg,gain_db\n1,2\n", "no beam column"),
        ("azimuth_rad\n45\n", "within ±6.283"),
        ("azimuth_deg,beam\n1,2\n5,2\n", "beam 2 is given twice"),
        ("azimuth_deg,beam\n1,70000\n", "from 0 to 65535"),
        ("azimuth_deg,b1\n1,2\n2,x\n", "line 3"),
        ("azimuth_deg,b1\n1,2\n2,\n", "3 or more"),
        ("azimuth_deg,b1\n1,2\n2,5000\n3,1\n", "cannot be in dB"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, content, message):
    with pytest.raises(InputError, match=message) as raised:
        load(tmp_path, content)
    assert "beams.csv" in str(raised.value)


def test_a_missing_file_and_an_empty_folder_are_named(tmp_path):
    with pytest.raises(InputError, match="cannot read"):
        load(tmp_path / "none.csv")
    with pytest.raises(InputError, match="end in a beam's number"):
        load(tmp_path)


def test_the_talon_routers_sectors_keep_their_numbers_and_their_patterns(data):
    book = load(data / "beam/talon")
    assert book.indices.tolist() == [*range(31), *range(59, 64)]
    rows = np.genfromtxt(data / "beam/talon/pattern_planar_default_sector_63.csv", delimiter=",")
    pans, gains_db = rows[np.isfinite(rows[:, 1]), :2].T
    read = book.gains([63], np.array([direction(pan, 0.0) for pan in pans]))[0]
    assert np.median(np.abs(10 * np.log10(read) - gains_db)) < 0.15


def test_the_talons_folder_as_published_gives_its_spherical_patterns(data):
    book = load(data / "beam/talon_as_published")
    assert book.indices.tolist() == [*range(31), *range(59, 64)]
    file = data / "beam/talon_as_published/pattern_spherical_default_sector_12.csv"
    rows = np.genfromtxt(file, delimiter=",")
    tilts, pans, gains_db = rows[np.isfinite(rows[:, 2])].T
    read = book.gains([12], np.array(list(map(direction, pans, tilts))))[0]
    assert np.median(np.abs(10 * np.log10(read) - gains_db)) < 0.15
