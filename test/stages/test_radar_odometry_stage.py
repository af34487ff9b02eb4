import numpy as np
import pytest
from support import radar_scenes as scenes
from support.radar_scenes import truth_of

from beam_tracking_ros.core import topics
from beam_tracking_ros.core.pose import Pose
from beam_tracking_ros.core.records import ImuSample, Transform, Transforms
from beam_tracking_ros.odometry.spinning import returns
from beam_tracking_ros.report.odometry_steps import poses_of
from beam_tracking_ros.site.site import Site
from beam_tracking_ros.stages.radar_odometry import RadarOdometryStage, RadarOdometryStageParams

TOWN = scenes.town()
WEAVE = scenes.weaving(6.0, 0.5, 1.0)
LEVEL = Pose.planar()
UPSIDE_DOWN = Pose.from_degrees((0, 0, 0), (180, 0, 0))


def stage_with(radar=LEVEL, imu=LEVEL, **values):
    stage = RadarOdometryStage(RadarOdometryStageParams.build(values), Site())
    edges = (Transform(0, radar, "base_link", "radar"), Transform(0, imu, "base_link", "imu"))
    stage.receive(topics.TF_STATIC, Transforms(0, edges), 0)
    return stage


def feed(stage, topic, record):
    return dict(stage.receive(topic, record, record.stamp_ns))


def odometry_of(stage, scans):
    return [feed(stage, topics.RADAR_POLAR, scan)[topics.RADAR_ODOMETRY] for scan in scans]


def with_gyro(stage, reading, blind=(), scans=40):
    """The error of each pose while weaving, with an IMU that reads `reading(true rate)`."""
    records = []
    for index in range(scans):
        for time in np.arange(index - 0.5, index + 0.5, 0.04):
            rate = reading(0.25 * np.sin(time * scenes.PERIOD_S))
            sample = ImuSample(scenes.stamp_of(time), np.array((0, 0, rate)), np.zeros(3))
            feed(stage, topics.IMU, sample._replace(frame_id="imu"))
        records += odometry_of(
            stage, [scenes.scan(TOWN[: 0 if index in blind else None], WEAVE, index)]
        )
    return np.abs(poses_of(records) - truth_of(WEAVE, range(scans)))


def test_each_scan_gives_odometry_and_the_same_transform():
    outputs = feed(stage_with(odom_frame="o"), topics.RADAR_POLAR, scenes.scan(TOWN, WEAVE, 0))
    odometry, (edge,) = outputs[topics.RADAR_ODOMETRY], outputs[topics.TF].transforms
    assert (odometry.frame_id, odometry.child_frame_id) == ("o", "base_link")
    assert (edge.frame_id, edge.child_frame_id) == ("o", "base_link")
    assert edge.stamp_ns == odometry.stamp_ns
    assert edge.pose is odometry.pose


def test_tf_can_be_left_to_another_node():
    outputs = feed(
        stage_with(publish_tf=False), topics.RADAR_COMPRESSED, scenes.scan(TOWN, WEAVE, 0)
    )
    assert list(outputs) == [topics.RADAR_ODOMETRY]


def test_a_radar_mounted_off_centre_and_turned_gives_the_motion_of_the_base():
    scans = [scenes.scan(TOWN, WEAVE, i, mount=(2.0 - 0.5j, 2.0)) for i in range(16)]
    records = odometry_of(stage_with(Pose.planar(2.0, -0.5, 2.0, 1.8)), scans)
    np.testing.assert_allclose(poses_of(records), truth_of(WEAVE, range(16)), atol=0.15)


def test_a_radar_mounted_upside_down_is_not_mirrored():
    def mirrored(t):
        return np.conj(WEAVE(t)[0]), -WEAVE(t)[1]

    scans = [scenes.scan(TOWN.conj(), mirrored, i) for i in range(16)]
    records = odometry_of(stage_with(UPSIDE_DOWN), scans)
    np.testing.assert_allclose(poses_of(records), truth_of(WEAVE, range(16)), atol=0.15)


def test_a_radar_on_its_side_is_refused_by_name():
    stage = stage_with(Pose.from_degrees((0, 0, 0), (90, 0, 0)))
    assert not feed(stage, topics.RADAR_POLAR, scenes.scan(TOWN, WEAVE, 0))
    assert "within 45° of level" in stage.health.problems["radar/polar refused"]


def test_a_frame_missing_from_tf_static_is_named():
    stage = stage_with()
    odometry_of(stage, [scenes.scan(TOWN, WEAVE, 0)._replace(frame_id="navtech")])
    assert "'base_link' to 'navtech'" in stage.health.problems["no transform to navtech"]


def test_a_bag_that_loops_starts_again_from_the_origin():
    stage, scans = stage_with(), [scenes.scan(TOWN, WEAVE, i) for i in range(14)]
    first, second = odometry_of(stage, scans), odometry_of(stage, scans)
    assert np.array_equal(poses_of(first), poses_of(second))
    assert "time jumped back" in stage.health.problems


@pytest.mark.parametrize(("mount", "sign"), [(LEVEL, 1), (UPSIDE_DOWN, -1)])
def test_a_gyroscope_holds_the_heading_while_the_radar_is_blind(mount, sign):
    blind = range(33, 38)
    aided = with_gyro(stage_with(imu=mount), lambda rate: sign * rate + 0.002, blind)
    alone = with_gyro(stage_with(**{"motion.use_gyro": False}), lambda rate: rate, blind)
    assert aided[37, 2] < 0.01 < 0.1 < alone[37, 2]


@pytest.mark.parametrize("scale", [57.3, -1.0, 0.0])
def test_a_gyroscope_in_degrees_or_mounted_wrongly_is_named_and_does_no_harm(scale):
    stage = stage_with()
    errors = with_gyro(stage, lambda rate: scale * rate)
    assert errors[:, :2].max() < 0.3
    assert errors[:, 2].max() < 0.01
    assert "rad/s" in stage.health.problems["gyro disagrees"]
    suggested = stage.health.values.get("suggested sensor.clockwise", "")
    assert suggested.startswith("false") == (scale == -1)


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e308])
def test_gyroscope_readings_that_are_not_finite_are_skipped(value):
    stage = stage_with()
    assert with_gyro(stage, lambda rate: value, scans=6).max() < 0.15
    assert stage.health.counts["gyro samples skipped"] > 100


def test_warming_up_leaves_no_state_and_covers_read_only_images():
    stage = stage_with()
    stage.warm_up()
    assert stage.latest is None
    scan = scenes.scan(TOWN, WEAVE, 0)
    scan.pixels.flags.writeable = False
    odometry_of(stage, [scan, scenes.scan(TOWN, WEAVE, 1)])
    assert len(returns._k_strongest.func.signatures) == 1
    assert set(stage.latest.timings_ms) == {"filter", "surfaces", "registration"}
