import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from beam_tracking_ros.core import rotations
from beam_tracking_ros.core.angles import angles_of_rows, directions_at
from beam_tracking_ros.core.pose import Pose

vectors = st.lists(st.floats(-1.8, 1.8), min_size=3, max_size=3).map(np.array)
turns = vectors.map(Rotation.from_rotvec)
poses = st.builds(lambda position, turn: Pose(position, turn.as_quat()), vectors, turns)


@given(turns, turns, vectors)
def test_the_kernels_agree_with_scipy(a, b, vector):
    product = rotations.multiply(a.as_quat(), b.as_quat())
    assert np.allclose(rotations.to_matrix(product), (a * b).as_matrix())
    assert np.allclose(rotations.rotate(a.as_quat(), vector), a.apply(vector))


@given(vectors)
def test_the_logarithm_undoes_the_exponential_for_either_sign(vector):
    q = rotations.from_rotation_vector(vector)
    assert np.allclose(rotations.to_rotation_vector(q), vector)
    assert np.allclose(rotations.to_rotation_vector(-q), vector)


@given(vectors)
def test_euler_angles_turn_about_fixed_x_then_y_then_z(angles):
    expected = Rotation.from_euler("xyz", angles).as_matrix()
    assert np.allclose(rotations.to_matrix(rotations.from_euler(*angles)), expected)


@given(st.floats(-3.1, 3.1), st.floats(-1.5, 1.5))
def test_a_direction_gives_back_its_angles(azimuth, elevation):
    angles = rotations.angles_of(rotations.direction(azimuth, elevation))
    assert np.allclose(angles, (azimuth, elevation))


@given(st.lists(st.tuples(st.floats(-3.1, 3.1), st.floats(-1.5, 1.5)), min_size=1))
def test_whole_arrays_of_angles_go_as_single_ones_do(angles):
    directions = directions_at(*np.transpose(angles))
    assert np.allclose(directions, [rotations.direction(*pair) for pair in angles])
    assert np.allclose(angles_of_rows(3 * directions), angles)


@given(st.floats(-100, 100))
def test_wrapping_keeps_the_direction(angle):
    wrapped = rotations.wrap(angle)
    assert abs(wrapped) <= math.pi
    assert np.isclose(np.exp(1j * wrapped), np.exp(1j * angle))


@given(poses, poses, vectors)
def test_poses_compose_and_invert(a, b, point):
    assert np.allclose((a @ b).apply(point), a.apply(b.apply(point)))
    assert np.allclose(a.inverse().apply(a.apply(point)), point)


def test_a_left_turn_is_positive_yaw():
    turned = Pose.planar(yaw=math.pi / 2)
    assert np.allclose(turned.apply(np.array([1.0, 0.0, 0.0])), [0, 1, 0])
    assert np.isclose(turned.yaw, math.pi / 2)


@pytest.mark.parametrize("length", [1e-3, 0.99, 1.0, 2.0**14])
def test_a_rounded_or_scaled_quaternion_is_normalised(length):
    unit = Pose.planar(yaw=1.0).orientation
    pose = Pose(np.zeros(3), length * unit)
    assert pose.is_valid()
    assert pose.normalised().orientation == pytest.approx(unit)


@pytest.mark.parametrize("value", [0.0, 1e-9, 1e300, math.inf, math.nan])
def test_a_quaternion_that_is_zero_or_not_finite_is_not_valid(value):
    q = np.full(4, value)
    assert not Pose(np.zeros(3), q).is_valid()
    assert rotations.as_unit(q) is None
