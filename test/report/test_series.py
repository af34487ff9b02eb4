import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from beam_tracking_ros.core.pose import Pose
from beam_tracking_ros.core.rotations import wrap
from beam_tracking_ros.core.types import NS_PER_S
from beam_tracking_ros.report.series import PoseSeries, moved, x_y_yaw

PLANAR = st.tuples(st.floats(-50, 50), st.floats(-50, 50), st.floats(-3.1, 3.1))


def series_of(poses):
    series = PoseSeries()
    for stamp_ns, pose in poses.items():
        series.add_pose(stamp_ns, pose)
    return series


@given(PLANAR, st.floats(-1, 1), st.sampled_from([1, -1]))
def test_halfway_is_half_the_step_whichever_sign_the_quaternion_has(start, turn, sign):
    x, y, yaw = start
    place, orientation = Pose.planar(x + 2, y, yaw + turn)
    series = series_of({0: Pose.planar(*start), 100: Pose(place, sign * orientation)})
    error = x_y_yaw(series.at(np.array([50]))[1])[0] - (x + 1, y, yaw + turn / 2)
    assert np.allclose((*error[:2], wrap(error[2])), 0)


def test_a_long_gap_and_the_time_beyond_the_ends_are_not_covered():
    series = series_of({second * NS_PER_S: Pose.planar() for second in (1, 2, 5)})
    covered, rows = series.at(np.array([5, 15, 30, 50, 60]) * NS_PER_S // 10)
    assert covered.tolist() == [False, True, False, True, False] and len(rows) == 2


@given(PLANAR, PLANAR)
def test_moving_rows_composes_their_poses(frame, inner):
    frame, inner = Pose.planar(*frame), Pose.planar(*inner)
    (row,) = moved(frame, series_of({0: inner}).rows)
    assert np.allclose(Pose(row[:3], row[3:]).apply(np.eye(3)), (frame @ inner).apply(np.eye(3)))
