"""Doppler odometry on plain scenes whose motion is known."""

import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import doppler_scenes as scenes
from support.doppler_scenes import MOUNTS, START_NS, scan, scans, with_lorry
from support.radar_scenes import steady, weaving

from beam_tracking_ros import (
    InputError,
    OdometryParams,
    PolarImage,
    Pose,
    RadarOdometry,
    RadarPoints,
)
from beam_tracking_ros.odometry.view import UNKNOWN_VARIANCE
from beam_tracking_ros.report.odometry_steps import poses_of

BEND = steady(10.0, 0.05)
ALL = tuple(MOUNTS)


def drive(clouds, gyro=None, **values):
    """`gyro` gives the reading at a time."""
    odometry, records, time_s = RadarOdometry(OdometryParams.build(values)), [], 0.0
    for cloud in clouds:
        while gyro and scenes.stamp_of(time_s) <= cloud.stamp_ns:
            odometry.add_gyro(scenes.stamp_of(time_s), gyro(time_s))
            time_s += 0.01
        records.append(odometry.update(cloud, MOUNTS[cloud.frame_id]))
    return records, odometry


def time_of(record):
    return (record.stamp_ns - START_NS) / 1e9


def error_of(record, motion):
    """In metres and in degrees."""
    (x, y, yaw), (place, true_yaw) = poses_of([record])[0], motion(time_of(record))
    return abs(complex(x, y) - place), abs(np.angle(np.exp(1j * (yaw - true_yaw)), deg=True))


def assert_follows(record, motion, within_m=0.6, within_deg=0.5):
    assert np.all(np.less(error_of(record, motion), (within_m, within_deg))), error_of(
        record, motion
    )


def suggested(odometry):
    return {
        key.removeprefix("suggested "): json.loads(text.partition("#")[0])
        for key, text in odometry.health.values.items()
        if key.startswith("suggested ")
    }


@pytest.mark.parametrize("frames", [("front",), ("rear",), ALL])
@pytest.mark.parametrize("speed", [10.0, -3.0])
def test_a_left_turn_gives_positive_yaw_forwards_and_in_reverse(frames, speed):
    records, odometry = drive(scans(steady(speed, 0.1), 6, frames))
    assert_follows(records[-1], steady(speed, 0.1))
    assert records[-1].linear_velocity == pytest.approx((speed, 0, 0), abs=0.2)
    assert records[-1].angular_velocity[2] == pytest.approx(0.1, abs=0.03)
    assert records[-1].twist_covariance[2, 2] == UNKNOWN_VARIANCE
    assert not odometry.health.problems


def test_a_radar_with_elevation_gives_the_rate_of_climb():
    last = drive(scans(BEND, 4, climb=1.5))[0][-1]
    assert last.linear_velocity[2] == pytest.approx(1.5, abs=2 * last.twist_covariance[2, 2] ** 0.5)
    assert last.twist_covariance[2, 2] < 0.3**2
    assert last.pose.position[2] == pytest.approx(1.5 * time_of(last), abs=0.4)


def test_a_planar_radar_that_is_pitched_gives_no_climb():
    odometry, mount = RadarOdometry(OdometryParams()), Pose.from_degrees((3.5, 0, 0), (0, 3, 0))
    last = [odometry.update(cloud, mount) for cloud in scans(BEND, 6)][-1]
    assert_follows(last, BEND)
    assert abs(last.pose.position[2]) < 1e-6 and last.twist_covariance[2, 2] == UNKNOWN_VARIANCE


def test_a_vehicle_that_moves_sideways_is_not_held_to_its_axis():
    def crabbing(t):
        return (4 + 5j) * t, 0.0 * t

    records, _ = drive(scans(crabbing, 6, ("front", "left")))
    assert records[-1].linear_velocity == pytest.approx((4, 5, 0), abs=0.25)


def test_at_a_standstill_the_pose_is_held_exactly_while_a_lorry_passes_and_the_gyro_drifts():
    clouds = scans(steady(0.0), 20)
    clouds[50:150] = [with_lorry(cloud, 3.0, 20) for cloud in clouds[50:150]]
    records, odometry = drive(clouds, gyro=lambda _: 0.004)
    assert np.ptp(poses_of(records[10:]), axis=0) == pytest.approx(0, abs=0.01)
    assert np.mean([not record.linear_velocity.any() for record in records]) > 0.95
    assert odometry.health.values["at rest"]


def test_a_creep_that_doppler_barely_shows_is_not_lost():
    assert_follows(drive(scans(steady(0.06), 20))[0][-1], steady(0.06), within_m=0.25)


@pytest.mark.parametrize("relative_speed", [0.0, -4.0, 2.0])
def test_a_lorry_with_ten_times_the_static_points_is_not_followed(relative_speed):
    clouds = [with_lorry(cloud, relative_speed, 20) for cloud in scans(BEND, 6)]
    records, odometry = drive(clouds)
    assert_follows(records[-1], BEND, within_m=1.0, within_deg=1.0)
    assert len(odometry.latest.moving) >= 200 and 15 < len(odometry.latest.returns) <= 20


def test_a_lorry_that_fills_the_view_is_coasted_through_with_a_growing_covariance():
    straight = steady(10.0)
    clouds = scans(straight, 16)
    clouds[40:180] = [with_lorry(cloud, -3.0, 0) for cloud in clouds[40:180]]
    records, odometry = drive(clouds, gyro=lambda _: 0.0)
    assert [r.linear_velocity[0] for r in records[10:]] == pytest.approx([10] * 204, abs=0.3)
    assert records[179].twist_covariance[0, 0] > 100 * records[-1].twist_covariance[0, 0]
    assert "traffic fills the view" in odometry.health.problems["no static points"]


def test_a_lorry_that_passes_after_a_blind_stretch_is_not_taken_for_the_world():
    clouds = scans(steady(10.0), 8)
    clouds[20:90] = [scan(BEND, time_of(cloud), posts=scenes.POSTS[:0]) for cloud in clouds[20:90]]
    clouds[90:] = [with_lorry(cloud, -4.0, 0) for cloud in clouds[90:]]
    assert drive(clouds)[0][-1].linear_velocity[0] == pytest.approx(10, abs=0.3)


def test_a_boats_leeway_is_not_taken_for_the_radars_yaw():
    def leeway(t):
        return (4 + 0.25j) * t, 0.0 * t

    records, _ = drive(scans(leeway, 15), **{"doppler.wheeled": False})
    assert_follows(records[-1], leeway, within_m=1.0)


def test_a_start_behind_a_lorry_is_corrected_once_the_world_is_seen():
    clouds = scans(BEND, 3)
    clouds[:20] = [with_lorry(cloud, 0.0, 0) for cloud in clouds[:20]]
    assert drive(clouds)[0][26].linear_velocity[0] == pytest.approx(10, abs=0.3)


def test_a_radars_yaw_and_scale_are_learnt_and_given_back_as_parameters():
    clouds = scans(BEND, 15, ALL, yaw_error=np.radians(2.0), scale=1.02)
    records, odometry = drive(clouds)
    values = suggested(odometry)
    assert values["doppler.frames"] == ["front", "left", "rear"]
    front, left, rear = values["doppler.yaw_offsets_deg"]
    assert (left - front, rear - front) == pytest.approx((0, 2), abs=0.5)
    assert front == pytest.approx(0, abs=0.5)  # What they share may also be the vehicle's own.
    assert values["doppler.scales"] == pytest.approx([1, 1, 1.02], abs=0.005)
    assert_follows(records[-1], BEND, within_m=1.5, within_deg=1.0)
    again = drive(clouds[:45], **values)[1].health.values
    assert again["rear yaw offset (deg)"] > 1.2 and again["rear Doppler scale"] > 1.015


def test_a_radar_that_faces_another_way_than_stated_is_named_and_not_used():
    records, odometry = drive(scans(BEND, 6, ALL, yaw_error=np.radians(30)))
    assert_follows(records[-1], BEND)
    assert "turned by +30°" in odometry.health.problems["rear disagrees"]


def test_doppler_that_a_radar_has_extrapolated_through_a_turn_is_corrected():
    circle = steady(5.0, 0.5)
    clouds = [
        cloud._replace(doppler=cloud.doppler + 0.04 * 0.5**2 * np.hypot(*cloud.points.T))
        for cloud in scans(circle, 6)
    ]
    speeds = [record.linear_velocity[0] for record in drive(clouds)[0][-20:]]
    assert np.mean(speeds) == pytest.approx(5.0, abs=0.07)


def test_a_radar_may_fail_and_come_back():
    clouds = [c for c in scans(BEND, 9, ALL) if c.frame_id == "left" or not 2 < time_of(c) < 6]
    records, odometry = drive(clouds)
    assert_follows(records[-1], BEND)
    assert set(odometry.health.problems) == {"front silent", "rear silent"}
    assert len(odometry.views) == 3


def test_scans_that_come_out_of_order_are_used_and_time_never_goes_back():
    clouds = sorted(scans(BEND, 6, ALL), key=lambda c: time_of(c) + 0.2 * (c.frame_id != "front"))
    records, odometry = drive(clouds)
    assert_follows(records[-1], BEND)
    assert np.all(np.diff([record.stamp_ns for record in records]) >= 0)
    assert all(view.registered for view in odometry.views) and not odometry.health.problems


def test_a_late_scan_is_placed_where_the_radar_was_at_its_stamp():
    """A second radar sees the posts that the first has mapped, but is 3 m of driving late."""
    *clouds, last = scans(BEND, 3.2)
    odometry = drive(clouds)[1]
    before = odometry.health.values["fit"]
    for part in range(4):  # Each sees other posts, so that they cannot match each other.
        cloud = scan(BEND, 2.75 + 0.01 * part, posts=scenes.POSTS[part::4])
        odometry.update(cloud._replace(frame_id="late"), MOUNTS["front"])
    odometry.update(last, MOUNTS["front"])
    assert "late yaw offset (deg)" in odometry.health.values
    assert odometry.health.values["fit"] > 0.95 * before


def test_an_uncertain_heading_makes_the_position_uncertain_across_the_track():
    covariance = drive(scans(steady(10.0), 20))[0][-1].pose_covariance
    assert covariance[1, 1] > 2 * covariance[0, 0]
    assert covariance[1, 5] > 0  # A heading that is too far left puts the vehicle to the left.


def test_after_a_long_silence_the_velocity_is_found_again_and_the_pose_is_in_doubt():
    records, odometry = drive(scans(BEND, 1) + [scan(steady(3.0), 10 + 0.1 * k) for k in range(5)])
    assert records[-1].linear_velocity[0] == pytest.approx(3.0, abs=0.2)
    assert records[-1].pose_covariance[0, 0] > 50**2 and "scan gaps" in odometry.health.problems


def test_a_reversed_sign_is_found_named_and_cured_by_the_suggestion():
    clouds = scans(steady(10.0), 5, scale=-1.0)
    records, odometry = drive(clouds)
    assert records[-1].linear_velocity[0] == pytest.approx(10, abs=0.2)
    assert "approaching" in odometry.health.problems["Doppler sign reversed"]
    records, odometry = drive(clouds, **suggested(odometry))
    assert_follows(records[-1], steady(10.0))
    assert not odometry.health.problems


def test_doppler_that_is_already_compensated_is_named():
    problems = drive(scans(BEND, 10, scale=0.0))[1].health.problems
    assert "not compensated" in problems["poor fit"]


@pytest.mark.parametrize("factor", [57.3, -1.0])
def test_a_gyroscope_in_degrees_or_mirrored_is_named_and_does_no_harm(factor):
    def motion(t):
        """Straight for 3 s, and then into a bend."""
        times = np.linspace(0, t, 400)
        yaws = 0.03 * np.maximum(times - 3, 0) ** 2
        steps = 8 * np.exp(0.5j * (yaws[1:] + yaws[:-1])) * np.diff(times)
        return steps.sum(), yaws[-1]

    records, odometry = drive(scans(motion, 7), gyro=lambda t: factor * 0.06 * max(t - 3, 0))
    assert_follows(records[-1], motion, within_m=0.8, within_deg=1.5)
    assert "rad/s" in odometry.health.problems["gyro disagrees"]


def test_a_gyroscope_holds_the_heading_while_the_radar_sees_nothing():
    motion = weaving(0.0, 0.5, 1.0)
    clouds = scans(motion, 9)
    clouds[80:] = [scan(motion, time_of(cloud), posts=scenes.POSTS[:0]) for cloud in clouds[80:]]
    aided = drive(clouds, gyro=lambda t: 0.25 * np.sin(t) + 0.002)[0][-1]
    assert error_of(aided, motion)[1] < 1 and error_of(drive(clouds)[0][-1], motion)[1] > 10


def test_points_that_are_not_finite_are_ignored():
    clouds = scans(BEND, 3)
    for cloud in clouds:
        cloud.points[:3] = [[np.nan, 1.0], [np.inf, -np.inf], [1e308, 1.7e308]]
        cloud.doppler[3:5] = np.nan, 1e300
    assert_follows(drive(clouds)[0][-1], BEND)


@given(st.integers(0, 2**32))
def test_any_clouds_give_finite_odometry_with_a_valid_covariance(seed):
    rng, odometry, stamp_ns = np.random.default_rng(seed), RadarOdometry(OdometryParams()), 0
    for _ in range(30):
        size, stamp_ns = rng.choice((0, 1, 5, 150)), stamp_ns + int(10 ** rng.uniform(0, 10))
        x, y, z, doppler = rng.normal(0, 1, (4, size)) * rng.choice((0, 0.01, 1, 30), (4, 1))
        frame = rng.choice(ALL)
        cloud = RadarPoints(stamp_ns, np.column_stack((x, y)), z, frame, z, doppler)
        record = odometry.update(cloud, MOUNTS[frame])
        assert np.isfinite([*record.pose.position, *record.linear_velocity]).all()
        assert np.linalg.eigvalsh(record.twist_covariance).min() > 0
        assert record.pose_covariance.diagonal().min() >= 0


def test_the_field_can_be_named_and_a_compensated_one_cannot():
    clouds = [
        cloud._replace(doppler=None, other_fields={"speed": cloud.doppler, "v_comp": cloud.z})
        for cloud in scans(BEND, 2)
    ]
    assert_follows(drive(clouds, **{"doppler.field": "Speed"})[0][-1], BEND)
    with pytest.raises(InputError, match=r"of speed, v_comp, set doppler\.field.*not to v_comp"):
        drive(clouds)
    with pytest.raises(InputError, match="'v_comp' is compensated"):
        drive(clouds, **{"doppler.field": "v_comp"})


def test_what_does_not_belong_is_refused_by_name_and_changes_nothing():
    cloud = scan(BEND, 0.0)
    odometry = drive([cloud])[1]
    later = cloud._replace(stamp_ns=START_NS + 1)
    with pytest.raises(InputError, match="duplicate or late"):
        odometry.update(cloud, MOUNTS["front"])
    with pytest.raises(InputError, match="a node of its own"):
        odometry.update(PolarImage(START_NS, np.zeros((400, 3768), np.uint8)))
    with pytest.raises(InputError, match="within 100 m"):
        odometry.update(later, Pose.planar(np.nan))
    assert_follows(odometry.update(scan(BEND, 0.1), MOUNTS["front"]), BEND)
    with pytest.raises(InputError, match="limit of 16 radars"):
        for number in range(16):
            odometry.update(scan(BEND, 0.2)._replace(frame_id=str(number)), MOUNTS["front"])


def test_the_state_does_not_grow_with_the_drive():
    clouds = scans(steady(10.0, 0.2), 30)
    early, late = (len(pickle.dumps(drive(part)[1])) for part in (clouds[:40], clouds))
    assert late < 1.01 * early
