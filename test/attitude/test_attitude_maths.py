import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from beam_tracking_ros.attitude import iron_prior, kalman, layout, state
from beam_tracking_ros.core.matrices import solve
from beam_tracking_ros.core.rotations import axes_of, exponential, normalised, product, rotated
from beam_tracking_ros.studies.system.attitude.scores import errors_deg, normalised_errors

vectors = st.tuples(*[st.floats(-3, 3)] * 3)
seeds = st.integers(0, 1000)
IRON = slice(state.HARD_IRON, state.HARD_IRON + 3)


def random_state(seed):
    rng, s = np.random.default_rng(seed), layout.allocate(state.Kalman)[1]
    root = rng.normal(size=(state.SIZE, state.SIZE))
    s.covariance[:] = root @ root.T / state.SIZE
    s.jacobian[:] = rng.normal(size=state.SIZE)
    return s, s.covariance.copy(), s.jacobian.copy()


@given(vectors, vectors, vectors)
def test_tuple_rotations_agree_with_scipy(a, b, vector):
    both = Rotation.from_rotvec(a) * Rotation.from_rotvec(b)
    q = normalised(product(exponential(a), exponential(b)))
    assert rotated(q, vector) == pytest.approx(both.apply(vector), abs=1e-9)
    assert np.transpose(axes_of(q)) == pytest.approx(both.as_matrix(), abs=1e-9)


@given(seeds, vectors)
def test_a_block_is_solved_as_numpy_solves_it(seed, right):
    matrix = random_state(seed)[1]
    block = matrix[4:7, 4:7] + 0.1 * np.eye(3)
    solution, determinant = solve(matrix, 4, 0.1, right)
    assert solution == pytest.approx(np.linalg.solve(block, right))
    assert determinant == pytest.approx(np.linalg.det(block))


@given(seeds)
def test_a_scalar_update_is_the_textbook_one(seed):
    s, p, h = random_state(seed)
    kalman.observe(s, 0.7, 0.3)
    gain = p @ h / (h @ p @ h + 0.3)
    np.testing.assert_allclose(s.error, 0.7 * gain, atol=1e-12)
    np.testing.assert_allclose(s.covariance, p - np.outer(gain, h @ p), atol=1e-12)


@given(seeds)
def test_sparing_the_tilt_leaves_the_covariance_of_the_gain_that_was_used(seed):
    s, p, h = random_state(seed)
    kalman.observe_without_tilting(s, 1.0, 0.3, (0.0, 0.0, -0.1))
    gain = s.error
    assert gain[[0, 1, state.GYRO_BIAS, state.GYRO_BIAS + 1]] == pytest.approx(0)
    assert gain[state.YAW] != 0
    kept = np.eye(state.SIZE) - np.outer(gain, h)
    joseph = kept @ p @ kept.T + 0.3 * np.outer(gain, gain)
    np.testing.assert_allclose(s.covariance, joseph, atol=1e-12)


@given(seeds, st.floats(0.0, 0.1))
def test_weighing_the_iron_equals_running_a_filter_on_each_prior(seed, size):
    rng = np.random.default_rng(seed)
    whole, settings = layout.allocate(state.AttitudeState)[1], layout.allocate(state.Settings)[1]
    s, compass = whole.kalman, whole.compass
    settings.hard_iron_sigma, noise = 0.15, 0.02**2 * np.eye(6)
    h = rng.normal(size=(6, 4))  # of yaw and the iron
    z = h @ np.r_[0.2, size, 0, 0] + rng.normal(0, 0.02, 6)

    def posterior(iron_sigma):
        prior = np.diag([1.0, *[iron_sigma**2] * 3])
        spread = h @ prior @ h.T + noise
        gain = prior @ h.T @ np.linalg.inv(spread)
        likelihood = np.exp(-z @ np.linalg.solve(spread, z) / 2) / np.linalg.det(spread) ** 0.5
        return gain @ z, prior - gain @ h @ prior, likelihood

    (wide, p, for_wide), (narrow, _, for_narrow) = posterior(0.15), posterior(0.005)
    rows = [state.YAW, *range(IRON.start, IRON.stop)]
    s.estimate[IRON], s.covariance[np.ix_(rows, rows)] = wide[1:], p
    iron_prior.mix_iron_priors(whole, settings)
    probability = for_narrow / (for_narrow + 0.01 * for_wide)
    assert compass.calibrated_probability == pytest.approx(probability, abs=0.01)
    assert compass.yaw_offset == pytest.approx(probability * (narrow[0] - wide[0]), abs=2e-3)


@given(vectors, st.floats(0, 170), st.floats(0, 80))
def test_an_error_splits_into_heading_and_inclination(attitude, heading, tilt):
    truth = Rotation.from_rotvec([attitude])
    estimate = Rotation.from_euler("xz", [tilt, heading], degrees=True) * truth
    errors = errors_deg(estimate.as_quat(), truth.as_quat())
    assert errors[0, 1:] == pytest.approx([heading, tilt], abs=1e-6)


def test_an_error_of_one_sigma_on_each_axis_has_a_nees_of_one():
    sigmas = np.array([0.01, 0.02, 0.1])
    truth, estimate = Rotation.from_rotvec([sigmas]), Rotation.identity(1)
    nees = normalised_errors(estimate.as_quat(), np.diag(sigmas**2)[None], truth.as_quat())
    assert nees[0] == pytest.approx([1, 1, 1])
