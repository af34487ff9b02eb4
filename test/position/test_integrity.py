"""Sensors that get a convention wrong, or fail, are named and then corrected or set aside."""

from dataclasses import replace

import numpy as np
import pytest
from support.drives import drive, run
from support.sensor_faults import FAULTS

from beam_tracking_ros.core.pose import Pose
from beam_tracking_ros.site.site import Station


@pytest.mark.parametrize("name", [name for name in FAULTS if name != "GNSS mirrored"])
def test_a_fault_is_named_and_the_pose_is_right(name):
    spoil, words = FAULTS[name]
    result = run(spoil(drive(seed=1, duration_s=30.0)))
    assert words in result.said if words else result.first_seen_s
    assert result.during(20).error_deg.max() < 5
    assert result.during(20).error_m.max() < 3.5
    assert result.during(5).misled < 0.1


@pytest.mark.parametrize("name", ["left-handed IMU", "IMU in a camera's axes", "odometry in km/h"])
def test_the_suggested_parameters_make_the_next_run_right_from_the_start(name):
    spoilt = FAULTS[name][0](drive(seed=1, duration_s=30.0))
    again = run(spoilt, **run(spoilt).suggested)
    assert again.first_seen_s == {}
    assert again.error_deg.max() < 3 and again.error_m.max() < 3.5


def test_mirrored_fixes_are_set_aside_and_never_believed_outright():
    result = run(FAULTS["GNSS mirrored"][0](drive(seed=100, duration_s=30.0)))
    assert "GNSS is mirrored" in result.said
    assert result.suggested["gnss.use"] is False
    assert result.during(20).error_deg.max() < 3
    wrong = result.error_m > 10
    assert wrong.any() and (result.covariances[wrong, 0, 0] > 5**2).all()
    assert (result.covariances[wrong, 3, 3] > np.radians(30) ** 2).all()


def test_mirrored_fixes_with_no_start_leave_the_position_unknown():
    result = run(FAULTS["GNSS mirrored"][0](drive(seed=1, duration_s=30.0).without_start()))
    assert "mirrored" in result.said
    assert result.covariances[-1, 0, 0] > 100**2


def test_wheels_that_stick_are_taken_back_when_they_recover():
    result = run(FAULTS["odometry frozen"][0](drive(seed=100)))
    assert 12 < result.first_seen_s["wheels failure"] < 17
    assert "wheels failure" not in result.stage.health.problems
    assert result.stage.health.values["motion model"].count("odometry")


@pytest.mark.parametrize("offset_m", [-47.0, 47.0])
def test_altitudes_on_another_datum_leave_the_height_unknown(offset_m):
    spoilt = drive(seed=1, duration_s=10.0).without_start()
    spoilt = spoilt.spoilt("gnss", lambda fix: fix._replace(altitude=fix.altitude + offset_m))
    stations = (Station("mast", Pose.planar(20.0, 10.0, z=6.0)),)
    result = run(spoilt._replace(site=replace(spoilt.site, stations=stations)))
    assert "above the sea" in result.said
    assert result.suggested["gnss.altitude_offset_m"] == pytest.approx(-offset_m, abs=7)
    assert abs(result.errors[-1, 2]) < 5 < result.covariances[-1, 2, 2] ** 0.5


def test_fixes_whose_status_was_never_set_are_used_with_a_warning():
    result = run(
        drive(seed=1, duration_s=10.0).spoilt("gnss", lambda f: f._replace(status_known=False))
    )
    assert "status at -2" in result.said
    assert result.stage.health.counts["GNSS used"] == 50


def test_a_receiver_that_holds_its_fix_at_rest_is_not_called_frozen():
    assert run(drive(seed=1, duration_s=10.0).stuck("gnss", 0.0, 1.9)).first_seen_s == {}


@pytest.mark.parametrize("seed", range(2, 6))
def test_a_healthy_drive_over_hills_raises_no_alarm(seed):
    healthy = drive(seed=seed, hills=True)
    result = run(healthy if seed % 2 else healthy.only("imu", "gnss").without_start())
    assert result.first_seen_s == {}
    assert np.median(result.during(15).error_deg) < 3


def test_the_accelerometer_alone_shows_odometry_in_another_unit():
    spoilt = FAULTS["odometry in km/h"][0](drive(seed=1, duration_s=20.0)).only("imu", "wheels")
    result = run(spoilt)
    assert "km/h" in result.said
    assert result.during(10).tilt_deg.max() < 2 and result.error_m[-1] < 10


def test_accelerations_with_gravity_removed_are_not_taken_for_g():
    level = drive(seed=100, duration_s=20.0).only("imu", "gnss").with_orientation(lambda true: true)
    gravity = np.array((0.0, 0.0, 9.81))
    result = run(level.spoilt("imu", lambda s: s._replace(linear_acceleration=s[2] - gravity)))
    assert not result.suggested.keys() & {"imu.accel_scale", "imu.rotation_rpy_deg"}
    assert result.tilt_deg.max() < 2
