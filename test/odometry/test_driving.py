import pickle

import numpy as np
import pytest
from support import radar_scenes as scenes
from support.radar_scenes import steady, truth_of

from beam_tracking_ros.core import topics
from beam_tracking_ros.core.errors import InputError
from beam_tracking_ros.core.records import RadarPoints
from beam_tracking_ros.odometry.params import OdometryParams
from beam_tracking_ros.odometry.point_map import PointMap
from beam_tracking_ros.odometry.radar_odometry import RadarOdometry
from beam_tracking_ros.odometry.view import UNKNOWN_VARIANCE
from beam_tracking_ros.report.drift import score_odometry
from beam_tracking_ros.report.odometry_steps import poses_of, step_errors, step_sigmas, truth_at
from beam_tracking_ros.simulation.drive import DriveParams, simulate_drive
from beam_tracking_ros.simulation.radar import BASE_FROM_RADAR

TOWN = scenes.town()


def scans_of(motion, indices, walls=TOWN):
    return [scenes.scan(walls, motion, index) for index in indices]


def drive(scans, **values):
    odometry = RadarOdometry(OdometryParams.build(values))
    return [odometry.update(scan) for scan in scans], odometry


def assert_follows(records, motion, indices, within_m=0.15):
    errors = step_errors(poses_of(records), truth_of(motion, indices))
    assert np.hypot(*errors[:, :2].T).max() < within_m
    assert np.degrees(np.abs(errors[:, 2])).max() < 0.5


def is_guess(record):
    return record.twist_covariance[0, 0] == UNKNOWN_VARIANCE


def blank(scan):
    return scan._replace(pixels=scan.pixels * (np.arange(3779) < 11).astype(np.uint8))


def cloud(scan):
    odometry = drive([scan])[1]
    return RadarPoints(scan.stamp_ns, np.tile(odometry.latest.returns[:, :2], (2, 1)))


@pytest.mark.parametrize("preset", ["paper", "default", "accurate"])
def test_a_left_turn_gives_positive_yaw(preset):
    records, odometry = drive(scans_of(steady(6.0, 0.1), range(10)), preset=preset)
    assert records[-1].pose.yaw == pytest.approx(0.225, abs=0.02)
    assert records[-1].pose.position[1] == pytest.approx(1.5, abs=0.3)
    assert records[-1].linear_velocity[0] == pytest.approx(6.0, abs=0.5)
    assert records[-1].angular_velocity[2] == pytest.approx(0.1, abs=0.03)
    assert not odometry.health.problems


def test_the_paper_preset_is_its_table():
    params = OdometryParams.build({"preset": "paper"})
    assert tuple(params.filter.values().values()) == (3, 55, 5.0, 100.0, False)
    assert tuple(params.surface.values().values()) == (3.5, 0.0, 1.0)
    assert tuple(params.registration.values().values())[:4] == ("line", "huber", 0.1, 30.0)
    assert (params.keyframes.count, params.keyframes.spacing_m) == (1, 0.0)


@pytest.mark.parametrize(("speed", "yaw_rate"), [(35.0, 0.01), (-12.0, 0.2), (15.0, -0.6)])
def test_a_first_step_of_several_metres_is_found_with_no_prior(speed, yaw_rate):
    records, _ = drive(scans_of(steady(speed, yaw_rate), range(4)))
    assert_follows(records, steady(speed, yaw_rate), range(4))
    assert [is_guess(record) for record in records] == [True, False, False, False]


def test_standing_still_does_not_creep():
    poses = poses_of(drive(scans_of(steady(0.0), range(200)))[0])
    assert np.abs(poses[:, :2]).max() < 0.1
    assert np.abs(poses[150:].mean(axis=0) - poses[1:50].mean(axis=0)).max() < 0.01


@pytest.mark.parametrize("dropped", [1, 3, 10])
def test_dropped_scans_in_a_turn_are_bridged_and_counted(dropped):
    motion, indices = scenes.weaving(8.0, 0.6, 0.8), [*range(8), *range(8 + dropped, 24)]
    records, odometry = drive(scans_of(motion, indices))
    errors = np.abs(poses_of(records) - truth_of(motion, indices))
    assert errors[:, :2].max() < 0.2
    assert np.degrees(errors[8, 2]) < 1.0  # The gap hides how this one scan is distorted.
    assert np.degrees(errors[9:, 2]).max() < 0.3
    assert odometry.health.counts["scan gaps"] == 1


def test_after_a_long_gap_a_poor_fit_that_stands_out_is_taken():
    motion, indices = steady(8.0), [*range(8), *range(20, 24)]
    scans = scans_of(motion, indices[:8], TOWN[: len(TOWN) * 2 // 5]) + scans_of(
        motion, indices[8:]
    )
    records, odometry = drive(scans[:9])
    assert odometry.health.values["fit"] < 0.4
    assert_follows(records + [odometry.update(scan) for scan in scans[9:]], motion, indices)
    assert "failed registrations" not in odometry.health.problems


def test_a_sudden_sharp_turn_is_followed():
    def swerve(t):
        return 5 * t + 0j, 0.8 * np.maximum(t - 2.125, 0)

    records, odometry = drive(scans_of(swerve, range(20)))
    error = poses_of(records)[-1] - truth_of(swerve, [19])[0]
    assert np.hypot(*error[:2]) < 0.15
    assert abs(np.degrees(error[2])) < 0.3
    assert odometry.health.counts["keyframes mended"]
    assert not odometry.health.problems


@pytest.mark.parametrize("spoil", [blank, lambda s: scans_of(steady(8), [8], scenes.town(5))[0]])
def test_a_failed_registration_is_reported_and_coasted_through(spoil):
    scans = scans_of(steady(8.0), range(14))
    scans[8] = spoil(scans[8])
    records, odometry = drive(scans)
    assert_follows(records, steady(8.0), range(14))
    assert [i for i, record in enumerate(records) if is_guess(record)] == [0, 8, 9]
    assert odometry.health.counts["failed registrations"] == 1
    assert records[8].pose_covariance[0, 0] > records[7].pose_covariance[0, 0]


def test_a_scene_that_changes_for_good_starts_a_new_map():
    scans = scans_of(steady(8.0), range(8)) + scans_of(steady(8.0), range(8, 16), scenes.town(5))
    records, odometry = drive(scans)
    assert_follows(records, steady(8.0), range(16), within_m=0.2)
    assert odometry.health.counts["failed registrations"] == 2
    assert not is_guess(records[10])


def test_blank_scans_at_the_start_give_poses_until_a_map_can_start():
    scans = scans_of(steady(8.0), range(8))
    records, _ = drive([*map(blank, scans[:3]), *scans[3:]])
    assert [is_guess(record) for record in records] == [True] * 4 + [False] * 4
    assert_follows(records[3:], steady(8.0), range(3, 8))


def test_a_blind_radar_stops_coasting_after_five_seconds():
    scans = scans_of(steady(8.0), range(80))
    records, _ = drive([*scans[:5], *map(blank, scans[5:])])
    assert records[-1].pose.position[0] == pytest.approx(8.0 + 5 * 8.0, abs=1.5)
    assert np.sqrt(records[-1].pose_covariance[0, 0]) > 50


def test_a_radar_that_sees_again_after_long_blindness_goes_on_from_its_guess():
    indices = range(44)
    scans = [blank(s) if 7 <= i < 36 else s for i, s in enumerate(scans_of(steady(8.0), indices))]
    records, odometry = drive(scans)
    assert_follows(records[39:], steady(8.0), indices[39:])
    assert not odometry.health.counts["keyframes mended"]


@pytest.mark.parametrize("jump_s", [60, 10**9])
def test_a_clock_that_jumps_forward_is_not_integrated(jump_s):
    scans = scans_of(steady(8.0), range(12))
    scans[6:] = [scan._replace(stamp_ns=scan.stamp_ns + jump_s * 10**9) for scan in scans[6:]]
    records, _ = drive(scans)
    assert_follows(records, steady(8.0), range(12))
    assert is_guess(records[6])
    assert 1e4 < records[-1].pose_covariance[0, 0] < np.inf


@pytest.mark.parametrize("offset_ns", [0, 3000, -250_000_000])
def test_a_duplicate_or_late_scan_is_refused_and_changes_nothing(offset_ns):
    scans = scans_of(steady(8.0), range(6))
    _, odometry = drive(scans[:5])
    with pytest.raises(InputError, match="duplicate or late"):
        odometry.update(scans[4]._replace(stamp_ns=scans[4].stamp_ns + offset_ns))
    assert np.array_equal(poses_of([odometry.update(scans[5])]), poses_of(drive(scans)[0])[-1:])


def test_along_a_bare_corridor_the_speed_is_held_and_its_uncertainty_grows():
    walls = np.vstack([TOWN[TOWN.real.max(axis=1) < 30], scenes.corridor(30)])
    records, _ = drive(scans_of(steady(8.0), range(100), walls))
    along, across, _ = step_sigmas(records).T
    assert along[-1] > 1.3 * along[50] > 8 * along[10]
    assert across[-1] < 0.05
    assert records[-1].linear_velocity[0] == pytest.approx(8.0, abs=0.5)


def test_point_clouds_are_followed_despite_points_that_are_not_finite():
    clouds = [cloud(scan) for scan in scans_of(steady(6.0), range(8))]
    clouds[3].points[:3] = [[np.nan, 1.0], [np.inf, -np.inf], [1e308, 1.7e308]]
    assert_follows(drive(clouds)[0], steady(6.0), range(8), within_m=0.2)


def test_a_cloud_from_a_spinning_radar_is_undistorted_when_its_duration_is_given():
    motion = scenes.weaving(12.0, 0.8, 1.5)
    clouds = [cloud(scan) for scan in scans_of(motion, range(16))]
    plain, undistorted = (
        score_odometry(truth_of(motion, range(16)), poses_of(drive(clouds, **values)[0]))["rpe_m"]
        for values in ({}, {"sensor.sweep_s": 0.25})
    )
    assert undistorted < 0.6 * plain


def test_a_sparse_cloud_gets_a_message_that_says_so():
    with pytest.raises(InputError, match="40 points in range is too sparse"):
        drive([RadarPoints(1, np.random.default_rng(0).uniform(5, 20, (40, 2)))])


def test_along_a_corridor_the_twist_is_least_sure_forwards_whatever_the_heading():
    """The map's axes are those of the first scan, and the vehicle then turns by 45°."""

    def motion(t):
        turned = np.clip(t / 4, 0, 1)
        return 3.0 * t * np.exp(0.25j * np.pi), 0.25 * np.pi * turned**2 * (3 - 2 * turned)

    walls = scenes.corridor() * np.exp(0.25j * np.pi)
    last = drive(scans_of(motion, range(24), walls))[0][-1]
    assert last.pose.yaw == pytest.approx(np.pi / 4, abs=0.05)
    assert last.twist_covariance[0, 0] > 2 * last.twist_covariance[1, 1]


def test_retuning_keeps_the_track():
    scans = scans_of(steady(8.0), range(12))
    records, odometry = drive(scans[:6])
    odometry.retune(OdometryParams.build({"surface.radius_m": 2.0, "keyframes.count": 2}))
    records += map(odometry.update, scans[6:])
    assert_follows(records, steady(8.0), range(12))


def test_the_state_does_not_grow_with_the_drive():
    odometry, sizes = RadarOdometry(OdometryParams()), []
    for scan in scans_of(steady(8.0, 1.0), range(100)):
        odometry.update(scan)
        sizes.append(len(pickle.dumps(odometry)))
    assert max(sizes[50:]) < 1.1 * max(sizes[:50])


def test_the_map_lies_on_the_walls_and_keeps_to_its_limit():
    odometry, whole, small = RadarOdometry(OdometryParams()), PointMap(), PointMap(max_points=100)
    for scan in scans_of(steady(8.0, 0.05), range(20)):
        odometry.update(scan)
        whole.add(odometry.latest)
        small.add(odometry.latest)
    along = (whole.points()[:, :2] @ (1, 1j))[:, None] - TOWN[:, 0]
    sides = TOWN[:, 1] - TOWN[:, 0]
    distances = np.abs(along - np.clip((along / sides).real, 0, 1) * sides).min(axis=1)
    assert len(distances) > 1000
    assert np.median(distances) < 0.15
    assert 25 < len(small.points()) <= 100


@pytest.fixture(scope="module")
def in_traffic():
    """The true poses and the odometry of a simulated drive, for each way of running."""
    recording, _ = simulate_drive(DriveParams(duration_s=40.0, seed=7))
    presets = {"default": "default", "accurate": "accurate", "gyro": "default"}
    runs = {name: RadarOdometry(OdometryParams.build({"preset": p})) for name, p in presets.items()}
    truth, records = [], {name: [] for name in runs}
    for topic, record, _ in recording.read():
        if topic == topics.TRUTH:
            truth.append(record)
        elif topic == topics.IMU_RAW:
            runs["gyro"].add_gyro(record.stamp_ns, record.angular_velocity[2])
        elif topic == topics.RADAR_POLAR:
            for name, odometry in runs.items():
                records[name].append(odometry.update(record, BASE_FROM_RADAR))
    return truth_at(truth, records["gyro"]), records


@pytest.mark.parametrize(("name", "percent"), [("default", 0.55), ("accurate", 0.3), ("gyro", 0.3)])
def test_drift_is_within_target_and_the_covariance_covers_the_error(in_traffic, name, percent):
    truth, records = in_traffic[0], in_traffic[1][name]
    assert score_odometry(truth, poses_of(records))["drift_percent"] < percent
    ratios = step_errors(poses_of(records), truth) / step_sigmas(records)
    assert 0.25 < np.sqrt(np.mean(ratios**2)) < 1.5


def test_a_gyroscope_steadies_the_heading(in_traffic):
    truth, records = in_traffic
    aided, alone = (score_odometry(truth, poses_of(records[name])) for name in ("gyro", "default"))
    assert aided["rpe_deg"] < 0.8 * alone["rpe_deg"]
