"""The position stage on simulated drives, with each mix of inputs."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import position_runs as runs
from support.buildings import block
from support.position_runs import (
    DRIVE,
    NO_START,
    SITE,
    START,
    changed,
    gnss,
    imu,
    paths,
    radar,
    run,
    seconds,
    wheels,
    within,
)

from beam_tracking_ros.core import topics
from beam_tracking_ros.core.pose import Pose
from beam_tracking_ros.core.radio import RadioPath, RadioPaths
from beam_tracking_ros.core.rotations import angles_of
from beam_tracking_ros.simulation.trajectory import Trajectory, stamp_at
from beam_tracking_ros.site.site import Site, Station

MOBILE = ("mobile_azimuth", "mobile_elevation")
ROOF = Pose.planar(2.0, -0.8, z=1.5)


def test_odometry_alone_is_followed_from_the_start_with_a_growing_covariance():
    result = run(radar())
    assert len(result.estimates) == len(radar())
    expected = START @ radar()[-1].record.pose
    assert result.estimates[-1].pose.position == pytest.approx(expected.position, abs=1e-6)
    assert 0.4 < result.sigma_m[0] < result.sigma_m[100] < result.sigma_m[-1]
    assert result.nees.max() < 4


def test_odometry_alone_is_still_followed_once_its_heading_is_unknown():
    result = run(radar(), start_sigma_deg=90.0)
    expected = START @ radar()[-1].record.pose
    assert result.estimates[-1].pose.position == pytest.approx(expected.position, abs=1e-6)


def test_with_no_start_and_nothing_to_place_it_the_vehicle_starts_at_the_origin():
    result = run(radar(), site=Site())
    assert result.estimates[-1].pose.position == pytest.approx(radar()[-1].record.pose.position)


def test_there_is_an_estimate_for_each_imu_sample_and_it_moves_between_scans():
    result = run(imu(), radar(), paths())
    assert [e.stamp_ns for e in result.estimates] == [e.record.stamp_ns for e in imu()]
    assert np.median(result.error_m) < 0.3
    assert result.during(10).error_deg.max() < 1


def test_the_pose_is_in_map_and_the_twist_in_base_link():
    result = run(imu(), radar(), paths())
    estimates, times_s = result.estimates[200::20], result.times_s[200::20]
    assert {(e.frame_id, e.child_frame_id) for e in estimates} == {("map", "base_link")}
    for estimate, truth in zip(estimates, DRIVE.states(times_s), strict=True):
        assert estimate.linear_velocity == pytest.approx(truth.linear_velocity, abs=1.5)
        assert estimate.angular_velocity == pytest.approx(
            truth.angular_velocity, rel=0.02, abs=0.002
        )
        for covariance in (estimate.pose_covariance, estimate.twist_covariance):
            assert covariance == pytest.approx(covariance.T)
            assert np.linalg.eigvalsh(covariance).min() > 0


def test_odometry_that_is_too_long_and_pulls_left_is_calibrated():
    def spoilt(record):
        linear = 1.04 * record.linear_velocity
        angular = record.angular_velocity + np.array((0, 0, math.radians(0.05) * linear[0]))
        return record._replace(pose=Pose.planar(), linear_velocity=linear, angular_velocity=angular)

    result = run(changed(wheels(scale_sigma=0, yaw_bias_deg_per_m=0), spoilt), paths())
    values = result.stage.health.values
    assert values["wheel/odometry scale"] == pytest.approx(1 / 1.04, abs=0.005)
    assert values["wheel/odometry yaw bias (deg/m)"] == pytest.approx(-0.05, abs=0.02)


def test_wheels_that_spin_for_a_while_do_not_lose_the_radio():
    twists = changed(wheels(), lambda record: record._replace(pose=Pose.planar()))
    spun = changed(twists, lambda r: r._replace(linear_velocity=1.2 * r.linear_velocity), 30, 40)
    result = run(spun, paths(blocked_share=0))
    assert result.error_m.max() < 3
    assert result.counts["relocated"] == 0


def test_gnss_alone_gives_a_position_and_its_course_a_heading():
    result = run(gnss(), site=NO_START).during(15)
    assert result.error_m.max() < 4
    assert np.median(result.error_deg) < 5
    assert result.counts["GNSS outliers"] < 3


def test_what_does_not_move_forward_takes_no_heading_from_its_course():
    assert run(gnss(), site=NO_START, moves_forward=False).covariances[-1, 3, 3] > 9


def test_with_no_origin_the_first_fix_is_the_origin():
    result = run(within(gnss(), 0, 30), site=Site())
    assert result.estimates[0].pose.position == pytest.approx(np.zeros(3), abs=1e-3)
    assert result.errors[-1, :2] == pytest.approx(-START.position[:2], abs=4)


@pytest.mark.parametrize(
    ("aid", "after_s", "limit_m"),
    [
        (gnss, 15, 3.5),
        (paths, 15, 1.2),
        (lambda: paths(fields=("range",), rate_hz=5.0), 40, 2.5),
        (lambda: paths(fields=MOBILE, rate_hz=5.0), 40, 2.5),
        (lambda: paths(fields=("azimuth",), rate_hz=5.0), 40, 2.5),
    ],
    ids=["gnss", "paths", "ranges", "bearings", "station azimuths"],
)
def test_with_no_start_the_position_and_heading_are_found_from_motion(aid, after_s, limit_m):
    result = run(radar(), aid(), site=NO_START).during(after_s)
    assert result.error_m.max() < limit_m
    assert result.error_deg.max() < 5


def test_ranges_alone_start_and_track_a_handset():
    corners = [(-15, -15, 3), (15, -15, 0.5), (15, 15, 3), (-15, 15, 6)]
    site = Site(tuple(Station(str(x + 2 * y), Pose.planar(x, y, z=z)) for x, y, z in corners))
    times_s, rng = np.arange(0.0, 20.0, 0.1), np.random.default_rng(0)
    places = np.c_[8 * np.cos(times_s / 4), 5 * np.sin(times_s / 2), 0 * times_s]
    walk = Trajectory.planar(times_s, places, 1.2)
    ranges = rng.normal(np.linalg.norm(walk.position(times_s)[:, None] - corners, axis=2), 0.1)
    records = [
        RadioPaths(stamp_at(time_s), tuple(map(RadioPath, range(4), row)))
        for time_s, row in zip(times_s, ranges.tolist(), strict=True)
    ]
    result = run(runs.entries(topics.PATHS, records), site=site, motion=walk)
    assert result.counts["started from radio"] == 1
    assert result.during(1).error_m.max() < 0.5


def test_a_drifting_clock_offset_is_learnt():
    def offset(record):
        extra_m = 300 + 0.5 * seconds(record.stamp_ns)
        return record._replace(
            rows=[row._replace(range=row.range + extra_m) for row in record.rows]
        )

    result = run(radar(), changed(paths(rate_hz=2.0), offset), unknown_clock=True)
    assert result.during(20).error_m.max() < 1.2
    assert result.stage.health.values["clock offset (m)"] == pytest.approx(340, abs=0.7)


def test_a_compass_gives_the_heading_before_the_vehicle_moves():
    def referenced(sample):
        return sample._replace(
            orientation=START.orientation, orientation_covariance=np.eye(3) / 400
        )

    result = run(changed(within(imu(), 0, 1), referenced), within(gnss(), 0, 1), site=NO_START)
    assert result.error_deg[-1] < 1
    # Its bias of 10°, and the small chance that it is turned by any angle.
    assert 10 < math.degrees(result.covariances[-1, 3, 3] ** 0.5) < 14


def test_the_imus_pitch_takes_planar_odometry_up_a_hill():
    times_s = np.arange(0.0, 20.5, 0.5)
    slope = Rotation.from_euler("y", np.full((len(times_s), 1), -0.1))
    hill = Trajectory(times_s, slope.apply(np.outer(5 * times_s, (1, 0, 0))), slope)
    result = run(imu(motion=hill), wheels(motion=hill), site=Site(), motion=hill)
    assert result.estimates[-1].pose.position[2] == pytest.approx(10, abs=0.4)


@pytest.mark.parametrize("by_tf", [True, False])
@pytest.mark.parametrize("name", ["gnss_xyz", "antenna_xyz"])
def test_an_antennas_lever_arm_comes_from_tf_or_its_parameter(name, by_tf):
    roof = runs.carried(ROOF)
    aid = gnss(0, roof, noise_m=0.05, wander_m=0.05) if name == "gnss_xyz" else paths(motion=roof)
    aid = changed(aid, lambda record: record._replace(frame_id="roof"))
    if by_tf:
        result = run(runs.mounted("roof", ROOF), radar(), aid)
    else:
        result = run(radar(), aid, **{name: tuple(ROOF.position)})
    assert np.median(result.error_m) < 0.25
    assert np.median(np.abs(result.errors[:, 2])) < 0.3
    assert not result.stage.health.problems


def test_odometry_of_another_frame_is_moved_to_the_base():
    mount = Pose.planar(2.0, 0.5, math.pi / 2)
    stream = changed(
        radar(),
        lambda r: r._replace(pose=r.pose @ mount, child_frame_id="radar"),
    )
    assert run(runs.mounted("radar", mount), stream).errors == pytest.approx(
        run(radar()).errors, abs=1e-6
    )


@pytest.mark.parametrize("with_odometry", [True, False])
def test_gnss_does_not_drag_a_start_that_has_no_origin(with_odometry):
    map_from_enu = Pose.planar(500.0, 300.0, 1.2)
    times_s = np.arange(0.0, 80.1, 0.5)
    turned = Rotation.from_quat(map_from_enu.orientation) * DRIVE.orientation(times_s)
    motion = Trajectory(times_s, map_from_enu.apply(DRIVE.position(times_s)), turned)
    site = Site(start=map_from_enu @ START)
    result = run(radar() if with_odometry else [], gnss(), site=site, motion=motion)
    assert result.during(0, 5).error_m.max() < (0.5 if with_odometry else 8)
    assert result.nees.mean() < 3
    if with_odometry:
        assert result.error_m[-1] < 15
        assert result.stage.health.values["east in map (deg)"] == pytest.approx(68.8, abs=2)


def test_a_start_gives_the_height_whatever_the_datum_of_the_altitudes():
    site = replace(SITE, origin=SITE.origin._replace(altitude=60.0))
    assert np.abs(run(radar(), gnss(), site=site).errors[:, 2]).max() < 6


@pytest.mark.parametrize(
    "inputs",
    [(radar, paths), (wheels, gnss), (gnss,)],
    ids=lambda inputs: "+".join(source.__name__ for source in inputs),
)
def test_the_covariance_covers_the_error_without_being_useless(inputs):
    results = [run(*(within(source(seed), 0, 50) for source in inputs)) for seed in range(10, 16)]
    nees = np.concatenate([result.during(10).nees for result in results])
    assert 0.3 < nees.mean() < 1.3
    assert np.mean(nees < 7.815 / 3) > 0.92


def test_a_reflected_path_is_traced_through_the_map_and_drawn():
    wall, station = block(-50, 10, 80, 20), Station("lamp", Pose.planar(z=4.0))
    times_s = np.arange(0.0, 20.5, 0.5)
    walk = Trajectory.planar(times_s, np.c_[20 + times_s, 0 * times_s - 3, 0 * times_s], 1.5)
    images = walk.position(times_s) * (1, -1, 1) + (0, 20, -4)
    records = [
        RadioPaths(stamp_at(time_s), (RadioPath(0, np.linalg.norm(image), *angles_of(image)),))
        for time_s, image in zip(times_s, images, strict=True)
    ]
    site = Site((station,), start=Pose.planar(20, -3, z=1.5), buildings=(wall,))
    result = run(runs.entries(topics.PATHS, records), site=site, motion=walk)
    assert result.error_m.max() < 0.1
    (line,) = result.stage.filter.polylines
    assert line[:, 1] == pytest.approx([0, 10, -3], abs=0.01)
