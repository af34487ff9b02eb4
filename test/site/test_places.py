"""Stations by latitude and longitude, the slips that a site is checked for, and the compass."""

from datetime import datetime, timezone

import numpy as np
import pymap3d
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.maps import latitude_longitude

from beam_tracking_ros.core.errors import InputError
from beam_tracking_ros.core.types import NS_PER_S
from beam_tracking_ros.files.site_file import read_site
from beam_tracking_ros.site.magnetic import declination_at
from beam_tracking_ros.site.site import Origin

HERE = "latitude: 48.136, longitude: 10.07"
THERE = "latitude: {}, longitude: {}".format(*latitude_longitude(300, -400))
HOUSE = "buildings: [{height: 9, footprint: [[-5, -5], [5, -5], [5, 5], [-5, 5]]}]"


@pytest.fixture
def read(tmp_path):
    def read(*stations, rest=""):
        lines = [f"- {{name: s{number}, {keys}}}" for number, keys in enumerate(stations)]
        (tmp_path / "site.yaml").write_text("\n".join(["stations:", *lines, rest]), "utf-8")
        return read_site(tmp_path / "site.yaml")

    return read


def positions(site):
    return np.array([pose.position for _, pose in site.stations])


def test_the_first_station_gives_the_origin_and_height_is_z(read):
    site = read(f"{HERE}, height: 6", f"{THERE}, height: 8", "position: [1, 2, 3]")
    assert site.origin == (48.136, 10.07, None)
    np.testing.assert_allclose(positions(site), [(0, 0, 6), (300, -400, 8), (1, 2, 3)], atol=1e-3)


@pytest.mark.parametrize(
    ("first", "rest"),
    [("height: 6", f"origin: {{{HERE}, altitude: 600}}"), ("height: 6, altitude: 606", "")],
)
def test_an_altitude_lands_where_a_fix_at_the_station_would(read, first, rest):
    site = read(f"{HERE}, {first}", f"{THERE}, altitude: 630", rest=rest)
    fix = pymap3d.geodetic2enu(*latitude_longitude(300, -400), 630, 48.136, 10.07, 600)
    assert site.origin.altitude == 600
    np.testing.assert_allclose(positions(site), [(0, 0, 6), fix], atol=1e-6)


def test_altitudes_alone_put_the_origin_at_the_first_array_and_warn_of_a_map_there(read):
    stations = f"{HERE}, altitude: 606", f"{THERE}, altitude: 610"
    site = read(*stations)
    assert (site.origin.altitude, site.warnings) == (606, ())
    assert positions(site)[:, 2] == pytest.approx([0, 4], abs=0.03)
    assert "level with the array of 's0'" in read(*stations, rest=HOUSE).warnings[0]


@pytest.mark.parametrize(
    "typed",
    [
        "latitude: 33.8575 S, longitude: W 70.51",
        "latitude: 33°51'27\"S, longitude: 70° 30.6′ W",
        "Latitude: \N{MINUS SIGN}33.8575°, LONGITUDE: '-70.51'",
    ],
)
def test_a_place_may_be_typed_as_a_map_shows_it(read, typed):
    assert read(f"{typed}, height: 6").origin[:2] == pytest.approx((-33.8575, -70.51))


@pytest.mark.parametrize(
    ("stations", "message"),
    [
        ([HERE], "height is missing"),
        (["latitude: 48, height: 6"], "longitude is missing"),
        (["latitude: 10 E, longitude: 48 N, height: 6"], "'10 E' is not a latitude"),
        ([f"{HERE}, position: [0, 0, 6]"], "position and latitude both"),
        (["position: [0, 0, 6]", f"{HERE}, height: 6"], "give the `origin`"),
        ([f"{HERE}, height: 6", f"{THERE}, altitude: 630"], "give the origin's altitude"),
        ([f"{HERE}, height: 6, altitude: 606", f"{THERE}, height: 6, altitude: 630"], "30.0 m"),
        ([f"{HERE}, height: 6", "latitude: 10.07, longitude: 48.1, height: 6"], "km .* the order"),
    ],
)
def test_a_station_that_cannot_be_placed_is_refused(read, stations, message):
    with pytest.raises(InputError, match=message):
        read(*stations)


@given(st.floats(-89, 89), st.floats(-180, 180), st.tuples(*[st.floats(-2e4, 2e4)] * 2))
def test_a_point_returns_from_the_earth_to_the_same_place_in_the_map(latitude, longitude, xy):
    origin, point = Origin(latitude, longitude, 300.0), np.array([[*xy, 12.0]])
    latitudes, longitudes, altitudes = origin.to_earth(point).T
    assert origin.to_map(latitudes, longitudes, altitudes - 300) == pytest.approx(point, abs=1e-3)


@pytest.mark.parametrize(
    ("corner", "scale", "warning"),
    [(10, 1, None), (450_000, 1, "450.0 km from the nearest station"), (0, 3e5, "300 km across")],
)
def test_a_mesh_in_another_frame_or_unit_is_warned_of(read, tmp_path, corner, scale, warning):
    text = f"v {corner} 0 0\nv {corner + scale} 0 0\nv {corner} 1 0\nf 1 2 3\n"
    (tmp_path / "map.obj").write_text(text)
    warnings = read("position: [0, 0, 6]", rest="mesh: map.obj").warnings
    assert [warning in message for message in warnings] == [True] * bool(warning)


def test_a_station_inside_a_building_is_named_and_one_on_its_wall_or_roof_is_not(read):
    site = read("position: [4.8, 0, 6]", "position: [0, 0, 9]", "position: [0, 0, 6]", rest=HOUSE)
    (warning,) = site.warnings
    assert "encloses the station 's2'," in warning


def stamp_of(year):
    return int(datetime(year, 1, 1, 12, tzinfo=timezone.utc).timestamp()) * NS_PER_S


@pytest.mark.parametrize(
    ("year", "place", "degrees"),
    [(2025, (80, 0), 1.28), (2025, (-80, 240), 68.78), (2020, (80, 0), -1.28)],
)
def test_the_declination_is_that_of_the_models_published_test_values(year, place, degrees):
    found = declination_at(*place, stamp_of(year))
    assert found == (pytest.approx(degrees, abs=0.01), f"WMM{year}", "")


def test_a_date_that_no_model_covers_takes_the_nearest_and_says_so():
    late = declination_at(47.6, -122.3, stamp_of(2034))
    assert late.degrees == declination_at(47.6, -122.3, stamp_of(2030)).degrees
    assert "2010 to 2030, not 2034" in late.warning
    assert declination_at(47.6, -122.3, stamp_of(2008)).model == "WMM2010"
    assert declination_at(47.6, -122.3, 5 * NS_PER_S)[1:] == ("WMM2025", "")


def test_a_compass_near_the_magnetic_pole_is_warned_of():
    assert "magnetic pole" in declination_at(86, 140, stamp_of(2026)).warning
