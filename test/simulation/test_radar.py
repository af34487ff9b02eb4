import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.buildings import block

from beam_tracking_ros.simulation.radar import BASE_FROM_RADAR, BIN_M, Radar, RadarParams
from beam_tracking_ros.simulation.streets import Street
from beam_tracking_ros.simulation.trajectory import Trajectory, stamp_at

AHEAD = block(40, -30, 50, 30)
SCAN, MIDDLE_S = 2, 0.625


def radar(buildings=(), poles=(), speed=0.0, **params):
    """A radar that heads along x, and is at the origin in the middle of scan `SCAN`."""
    times_s = np.linspace(0, 2, 5)
    x = speed * (times_s - MIDDLE_S) - BASE_FROM_RADAR.position[0]
    motion = Trajectory.planar(times_s, np.outer(x, (1, 0, 0)))
    street = Street(tuple(buildings), (), np.reshape(poles, (-1, 2)))
    route = np.array([(-100.0, 0, 0), (100, 0, 0)])
    return Radar(street, route, motion, 0, RadarParams(**{"traffic_per_km": 0, **params}))


def bins_of(sensor):
    return sensor.scan(SCAN).pixels[:, 11:]


def peak_m(row):
    return (row.argmax() + 0.5) * BIN_M


def test_a_scan_has_the_oxford_layout_and_is_stamped_at_its_middle():
    scan = radar().scan(SCAN)
    stamps_us = scan.pixels[:, :8].copy().view("<i8").ravel()
    assert (scan.pixels.shape, scan.stamp_ns) == ((400, 3779), stamp_at(MIDDLE_S))
    assert (stamps_us[0] + stamps_us[-1]) * 500 == pytest.approx(scan.stamp_ns, abs=1000)
    assert np.diff(stamps_us) == pytest.approx(625, abs=1)
    assert scan.pixels[[0, 1, -1], 8:10].copy().view("<u2").ravel().tolist() == [13, 27, 5599]
    assert (scan.pixels[:, 10] == 255).all()


def test_a_pole_to_the_right_is_a_quarter_turn_in_and_a_beam_wide():
    bins = bins_of(radar(poles=[(0, -12)]))
    row = bins.max(axis=1).argmax()
    assert row == pytest.approx(99, abs=1)
    assert peak_m(bins[row]) == pytest.approx(11.9, abs=0.1)
    assert 2 <= (bins.max(axis=1) > bins.max() - 24).sum() <= 5


@pytest.mark.parametrize("doppler_s", [0.0, 0.049])
def test_motion_splits_a_wall_at_the_seam_and_doppler_brings_it_nearer(doppler_s):
    bins = bins_of(radar([AHEAD], speed=12.0, doppler_s=doppler_s))
    assert peak_m(bins[3]) == pytest.approx(41.55 - 12 * doppler_s, abs=0.15)
    assert peak_m(bins[-5]) == pytest.approx(38.6 - 12 * doppler_s, abs=0.15)


def test_a_radar_that_looks_uphill_measures_along_the_slope():
    times_s = np.linspace(0, 2, 5)
    nose_up = Rotation.from_euler("y", np.full((5, 1), -0.2))
    motion = Trajectory(times_s, -nose_up.apply(BASE_FROM_RADAR.position), nose_up)
    street, route = Street((AHEAD,), (), np.empty((0, 2))), np.array([(-99.0, 0, 0), (99, 0, 0)])
    bins = bins_of(Radar(street, route, motion, 0, RadarParams(traffic_per_km=0)))
    assert peak_m(bins[0]) == pytest.approx(40 / np.cos(0.2), abs=0.1)


def test_a_wall_shows_a_ghost_of_the_one_that_faces_it():
    row = bins_of(radar([block(-30, 6, 30, 9), block(-30, -9, 30, -4)]))[99]
    assert peak_m(row) == pytest.approx(4, abs=0.1)
    assert 10 + peak_m(row[round(10 / BIN_M) :]) == pytest.approx(14, abs=0.1)


def test_speckle_changes_from_scan_to_scan_but_a_scan_repeats():
    sensor = radar([AHEAD])
    levels = [sensor.scan(index).pixels[20, 11:].max() for index in range(6)]
    assert np.std(levels) > 2
    assert sensor.scan(0).pixels[20, 11:].max() == levels[0]


def test_an_empty_street_is_dark_but_for_its_traffic():
    assert bins_of(radar())[:, 60:].max() < 40
    assert bins_of(radar(traffic_per_km=50))[:, 60:].max() > 90
