"""The Doppler odometry's mathematics, against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beam_tracking_ros.odometry.doppler import detections, kalman, local_map, velocity

SEEDS = st.integers(0, 2**32)
SIZE = kalman.FIRST_RADAR + kalman.SLOT_SIZE


def rows_of(x, y, z=0.0, doppler=0.0, strength=0.0):
    cloud = np.array(np.broadcast_arrays(x, y, z, doppler, strength), float)
    return detections.detections_of(cloud, np.eye(3), 0.0, 1e3, 0.0)


@given(SEEDS, st.integers(1, 3))
def test_the_update_is_kalmans_even_where_a_direction_is_unobserved(seed, rank):
    rng = np.random.default_rng(seed)
    root, jacobian, seen = (rng.normal(size=(n, m)) for n, m in ((SIZE,) * 2, (3, SIZE), (rank, 3)))
    covariance, shared, residual = root @ root.T, rng.random(3), rng.normal(size=rank)
    spread = seen @ (jacobian @ covariance @ jacobian.T + np.diag(shared)) @ seen.T + np.eye(rank)
    gain = covariance @ jacobian.T @ seen.T @ np.linalg.inv(spread)
    expected, state = covariance - gain @ spread @ gain.T, np.zeros(SIZE)
    evidence = np.column_stack((seen.T @ seen, seen.T @ residual))
    kalman.correct(state, covariance, jacobian, evidence, shared)
    np.testing.assert_allclose(state, gain @ residual, atol=1e-7)
    np.testing.assert_allclose(covariance, expected, atol=1e-7)


@given(SEEDS)
def test_the_jacobians_are_the_slopes_of_the_measurements(seed):
    state = np.random.default_rng(seed).normal(0, 0.3, SIZE).clip(-0.5, 0.5)
    state[kalman.VZ] = 0.0
    for measure, *more in ((kalman.radar_velocity,), (kalman.radar_pose, 0.1)):
        value, jacobian = measure(state, kalman.FIRST_RADAR, 3.0, -1.0, *more)
        moved = [
            measure(state + d, kalman.FIRST_RADAR, 3.0, -1.0, *more)[0] for d in 1e-7 * np.eye(SIZE)
        ]
        np.testing.assert_allclose((moved - value).T / 1e-7, jacobian, atol=1e-5)


@given(SEEDS)
def test_a_velocity_is_found_among_as_much_clutter(seed):
    rng = np.random.default_rng(seed)
    true, points = rng.uniform(-15, 15, 3) * (1, 1, 0.02), rng.uniform(-60, 60, (3, 120))
    doppler = -true @ points / np.linalg.norm(points, axis=0)
    doppler[:60] = rng.uniform(-20, 20, 60)
    rows, zero, spread = rows_of(*points, doppler), np.zeros(3), 200 * np.eye(3)
    fitting, _ = velocity.candidates(rows, zero, spread, np.full(5, np.nan), np.inf, 0.1, 0.01)
    evidence, is_static = velocity.fit_velocity(rows, fitting, zero, spread, 0.1, 0.01)
    assert np.linalg.solve(evidence[:, :3], evidence[:, 3]) == pytest.approx(true, abs=0.05)
    assert is_static[60:].all() and is_static[:60].mean() < 0.2


@given(st.lists(st.integers(-20, 40), min_size=2, max_size=60), st.integers(1, 59))
def test_the_strongest_are_kept_however_many_tie(strengths, most):
    most = min(most, len(strengths) - 1)
    kept = detections.strongest(rows_of(1.0, 1.0, strength=strengths), most)
    assert sorted(kept[:, detections.STRENGTH]) == sorted(strengths)[-most:]


def registered(mapped, seen):
    """The evidence of points seen from the origin, against points mapped from there."""
    cells, origin = local_map.empty_map(), np.zeros(3)
    mapped, seen = (local_map.placed(rows_of(*p), origin, 0.15, 0.01) for p in (mapped, seen))
    local_map.insert(cells, mapped, 0.0)
    return local_map.register(cells, seen, origin, np.zeros((3, 3)), 0.0)


def test_a_kerb_gives_only_the_distance_along_its_normal():
    evidence, normals, _ = registered((np.arange(-10, 10, 0.26), 5.0), ([0.1], [5.1]))
    assert np.abs(normals[0]) == pytest.approx((0, 1), abs=0.01)
    assert evidence[1, 3] / evidence[1, 1] == pytest.approx(-0.1, abs=0.005)
    assert evidence[0, 0] < 1e-3 * evidence[1, 1]


def test_a_far_post_is_surer_in_range_than_in_azimuth():
    evidence, normals, _ = registered(([60.0], [0.0]), ([60.1], [0.3]))
    assert not normals.any()
    assert np.linalg.solve(evidence[:2, :2], evidence[:2, 3]) == pytest.approx((-0.1, -0.3))
    assert evidence[0, 0] / evidence[1, 1] == pytest.approx(1 + (0.6 / 0.15) ** 2, rel=0.02)
