"""Mountings from a tree of static transforms."""

import numpy as np
import pytest

from beam_tracking_ros.core.health import Health
from beam_tracking_ros.core.pose import Pose
from beam_tracking_ros.core.records import Transform, Transforms
from beam_tracking_ros.stages.frames import StaticFrames


def tree(*edges):
    frames = StaticFrames("base_link", Health())
    frames.add(Transforms(0, tuple(Transform(0, pose, *names) for *names, pose in edges)))
    return frames


def test_a_sensor_ahead_on_a_bracket_that_faces_left_is_to_the_left():
    frames = tree(
        ("base_link", "bracket", Pose.planar(1.0, 0.0, np.pi / 2)),
        ("bracket", "sensor", Pose.planar(0.5)),
    )
    assert frames.base_from("sensor").position == pytest.approx([1, 0.5, 0])


def test_the_base_need_not_be_the_root_of_the_tree():
    frames = tree(
        ("chassis", "base_link", Pose.planar(1.0, 0.0, np.pi / 2)),
        ("chassis", "sensor", Pose.planar(1.0, 2.0)),
    )
    assert frames.base_from("sensor").position == pytest.approx([2, 0, 0])
    assert frames.base_from("sensor").yaw == pytest.approx(-np.pi / 2)
