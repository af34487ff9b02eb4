"""The attitude stage with an IMU or a magnetometer that is mounted at an angle."""

import pytest
from support.attitude_runs import MOUNTINGS, changed, errors_of, feed, mounted, orientations, static

from beam_tracking_ros.core import topics
from beam_tracking_ros.studies.system.attitude.scores import errors_deg


@pytest.mark.parametrize("rpy_deg", MOUNTINGS)
def test_a_mounting_parameter_gives_the_output_in_the_base_frame(motion, clean, rpy_deg):
    samples, health = feed(mounted(motion, rpy_deg).entries("imu"), mounting_rpy_deg=rpy_deg)
    assert errors_deg(orientations(samples), clean)[:, 0].max() < 0.05
    assert samples[-1].frame_id == "base_link"
    assert samples[-1].linear_acceleration == pytest.approx(motion.accel[-1])
    assert not health.problems


@pytest.mark.parametrize("rpy_deg", MOUNTINGS)
def test_with_tf_static_the_message_is_the_imus_and_the_transform_the_bases(motion, rpy_deg):
    sensor = mounted(motion, rpy_deg)
    (*_, sample, tf), health = feed(static(imu=rpy_deg) + sensor.entries("imu"), publish_tf=True)
    assert errors_of([sample], sensor)[0, 0] < 1.5
    (edge,) = tf.transforms
    assert (edge.frame_id, edge.child_frame_id) == ("odom", "base_link")
    assert errors_of([sample._replace(orientation=edge.pose.orientation)], motion)[0, 0] < 1.5
    assert not health.problems


def test_a_magnetometer_may_have_axes_of_its_own(motion, clean):
    entries = motion._replace(field=mounted(motion, (0, 180, 90)).field).entries("imu")
    entries = changed(entries, topics.IMU_MAG, lambda reading: reading._replace(frame_id="compass"))
    samples, _ = feed(static(imu=(0, 0, 0), compass=(0, 180, 90)) + entries[1:])
    assert errors_of(samples, motion)[-1, 0] < 1.5


def test_a_frame_that_tf_static_lacks_is_named(motion):
    message = feed(motion.entries("imu")[:10])[1].problems["no transform to imu"]
    assert "'base_link' to 'imu'" in message
