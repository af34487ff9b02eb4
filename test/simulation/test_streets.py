import numpy as np
import pytest
from matplotlib.path import Path as Polygon
from scipy.spatial import KDTree

from beam_tracking_ros.simulation.channel import Channel, ChannelParams
from beam_tracking_ros.simulation.routes import distances_along, drive_along, random_route
from beam_tracking_ros.simulation.streets import stations_along, street_along
from beam_tracking_ros.site.footprints import extrude, signed_area


@pytest.fixture(scope="module")
def town():
    """A figure of eight that is driven twice, with a stop on the way."""
    phase = np.sort(np.r_[np.linspace(0, 4 * np.pi, 2000), [1.0] * 50])
    yaw = np.arctan2(120 * np.cos(2 * phase), 120 * np.cos(phase))
    route = np.column_stack([120 * np.sin(phase), 60 * np.sin(2 * phase), yaw])
    stations = stations_along(route)
    return route, stations, street_along(route, np.random.default_rng(0), stations)


def test_nothing_stands_on_a_road_that_crosses_itself(town):
    route, _, street = town
    road = KDTree(route[:, :2])
    assert min(len(street.buildings), len(street.cars), len(street.poles)) > 20
    assert road.query(extrude(street.buildings).vertices[:, :2])[0].min() > 7
    assert road.query(np.vstack([*street.cars, street.poles]))[0].min() > 4


def test_footprints_run_counter_clockwise_and_do_not_overlap(town):
    outlines = [building.footprint for building in town[2].buildings]
    assert all(signed_area(outline) > 0 for outline in outlines)
    for index, outline in enumerate(outlines[1:], 1):
        assert not Polygon(outline).contains_points(np.vstack(outlines[:index])).any()


def test_each_station_faces_the_road_and_sees_it(town):
    route, stations, street = town
    channel = Channel(extrude(street.buildings), ChannelParams(max_reflections=0))
    assert len(stations) == round(distances_along(route)[-1] / 150)
    for _, pose in stations:
        distances = np.linalg.norm(route[:, :2] - pose.position[:2], axis=1)
        assert distances.min() > 8
        assert KDTree(route[:, :2]).query(pose.apply(np.array((15, 0, 0)))[:2])[0] < 0.6
        assert all(channel.paths(pose.position, (x, y, 1.5)) for x, y, _ in route[distances < 29])


@pytest.mark.parametrize("seed", range(3))
def test_a_car_starts_from_rest_and_neither_skids_nor_slides(seed):
    motion = drive_along(random_route(600, np.random.default_rng(seed)), 13.0, 40.0, 1.5)
    times_s = np.arange(0, 40, 0.05)
    velocity = np.array([state.linear_velocity for state in motion.states(times_s)])
    assert np.abs(velocity[times_s < 1]).max() < 0.01
    assert velocity[:, 0].max() == pytest.approx(13, abs=0.05)
    assert np.abs(velocity[:, 1]).max() < 0.02
    assert np.linalg.norm(motion.acceleration(times_s), axis=1).max() < 4.2
