import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from beam_tracking_ros import Odometry, Pose
from beam_tracking_ros.core import topics
from beam_tracking_ros.core.display import STATE_COLOURS
from beam_tracking_ros.markers.painters import _ellipse, painters_for
from beam_tracking_ros.markers.trail import MAX_POINTS, Trail
from beam_tracking_ros.messages.codec import encode
from beam_tracking_ros.pipeline import Pipeline
from beam_tracking_ros.simulation.drive import DriveParams, simulate_drive
from beam_tracking_ros.stages.catalogue import NAMES, stage_class


@pytest.fixture(scope="module")
def drawn():
    """Each marker by name after two seconds of a drive, and the last record of each topic."""
    recording, site = simulate_drive(DriveParams(duration_s=2.0, with_paths=True))
    stages = [stage_class(name)(stage_class(name).params_type(), site) for name in NAMES]
    pipeline = Pipeline(stages)
    last = dict(output for entry in recording.read() for output in pipeline.feed(entry))
    arrays = [a for stage in stages for p in painters_for(stage.name) for a in p.paint(stage)]
    assert all(encode(topic, array) for topic, array in arrays)
    return {marker.name: marker for _, array in arrays for marker in array.markers}, last


def test_all_that_rviz_is_to_show_is_drawn(drawn):
    shown = {name for name, marker in drawn[0].items() if len(marker.points)}
    assert shown >= {"returns", "normals", "odometry path", "filtered path", "covariance"}
    assert shown >= {"radio paths", "buildings", "stations", "lobe"}
    assert all(np.isfinite(marker.points).all() for marker in drawn[0].values())


def test_the_lobe_points_along_the_beam_in_the_colour_of_its_state(drawn):
    lobe, last = drawn[0]["lobe"], drawn[1]
    tip = max(lobe.points, key=np.linalg.norm)
    assert tip @ last[topics.DIRECTION].vector / np.linalg.norm(tip) > np.cos(np.radians(5))
    assert lobe.rgba[:3] == STATE_COLOURS[last[topics.COMMAND].rows[0].state]


@given(st.integers(5, 3000))
def test_a_trail_is_bounded_and_keeps_its_ends_and_its_corner(leg):
    trail, still = Trail.of_truth(), np.zeros(3)
    for step in range(2 * leg + 1):
        trail.add(Odometry(step, Pose.planar(min(step, leg), max(step - leg, 0)), still, still))
    points = trail.marker().points[:, :2].tolist()
    assert len(points) <= MAX_POINTS
    assert points[0] == [0, 0] and [leg, 0] in points and points[-1] == [leg, leg]


@given(arrays(float, (2, 2), elements=st.floats(-9, 9)))
def test_the_ellipse_lies_three_sigmas_from_the_estimate_all_round(root):
    covariance, centre = root @ root.T + 0.01 * np.eye(2), np.array((4.0, -2.0, 1.5))
    offsets = _ellipse(centre, covariance) - centre
    whitened = offsets[:, :2] @ np.linalg.inv(covariance)
    assert (whitened * offsets[:, :2]).sum(axis=1) == pytest.approx(9.0)
    assert offsets[:-1].mean(axis=0) == pytest.approx(0.0, abs=1e-9)
    assert not _ellipse(np.zeros(3), np.zeros((2, 2))).any()
