import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.optimize import approx_fprime, minimize
from support import odometry_reference as reference
from support import radar_scenes as scenes

from beam_tracking_ros.core.records import PolarImage
from beam_tracking_ros.files.png import decode_png
from beam_tracking_ros.odometry.params import (
    FilterParams,
    MotionParams,
    OdometryParams,
    SensorParams,
    SurfaceParams,
)
from beam_tracking_ros.odometry.spinning import motion, registration, returns, surfaces
from beam_tracking_ros.odometry.spinning.keyframes import Keyframes
from beam_tracking_ros.odometry.spinning.layout import interpret
from beam_tracking_ros.odometry.spinning.matching import find_matches
from beam_tracking_ros.odometry.spinning.scan import FilteredScan
from beam_tracking_ros.odometry.spinning.search import candidate_poses

SEEDS = st.integers(0, 2**32)
STILL = np.zeros(3)


def features_at(index, params):
    scan = interpret(scenes.scan(scenes.town(), scenes.steady(0.5), index), params.sensor, 0.25)
    return FilteredScan(0, returns.k_strongest(scan, params.filter), np.eye(2, 3), 0.0).features(
        STILL, params
    )


def matched(params, frames=3):
    keyframes, maps = Keyframes(), [features_at(i, params).surfaces for i in range(frames)]
    for frame in maps:
        keyframes.add(frame, STILL, frames)
    features = features_at(frames, params)
    grid, to_line = keyframes.grid(150.0, 1.5), params.registration.cost == "line"
    matches, offsets = find_matches(features.surfaces, *grid, frames, np.cos(np.pi / 6), to_line)
    counts = np.diff(offsets).astype(int)
    owners = np.repeat(np.arange(len(counts)), counts)
    variances = registration._POINT_SIGMA_M**2 + registration._BEARING_SIGMA**2 * np.sum(
        features.surfaces[owners, :2] ** 2, axis=1
    )
    shares = 1 / (variances * np.sqrt(counts[owners]))
    return features, keyframes, maps, matches[: offsets[-1]], offsets, owners, shares


@given(SEEDS, st.integers(33, 300), st.integers(1, 70), st.integers(0, 254), st.booleans())
def test_the_filter_matches_its_reference(seed, bins, strongest, threshold, peaks):
    rng = np.random.default_rng(seed)
    pixels = rng.integers(0, 256, (32, bins), np.uint8) & rng.choice(np.uint8([0xFF, 0xE0]))
    scan = interpret(PolarImage(0, pixels), SensorParams(range_resolution_m=0.1), 0.25)
    params = FilterParams(strongest, threshold, rng.uniform(0, 4), rng.uniform(5, 35), peaks)
    expected = reference.k_strongest(scan, params, 2 * peaks)
    np.testing.assert_allclose(returns.k_strongest(scan, params), expected, atol=1e-9)


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_filter_and_surfaces_match_their_references_on_a_real_scan(data, preset):
    params = OdometryParams.build({"preset": preset})
    pixels = decode_png(min((data / "radar/oxford/radar").iterdir()).read_bytes())
    scan = interpret(PolarImage(0, pixels), params.sensor, 0.25)
    points = returns.k_strongest(scan, params.filter)
    expected = reference.k_strongest(scan, params.filter, 5 * params.filter.peaks)
    np.testing.assert_allclose(points, expected, atol=1e-9)
    assert_same_surfaces(points, params.surface)


def assert_same_surfaces(points, params):
    found = surfaces.oriented_surfaces(points, params, 150.0)
    expected = reference.oriented_surfaces(points, params, surfaces.MIN_SUPPORT)
    expected[:, 2:4] *= np.sign(np.sum(found[:, 2:4] * expected[:, 2:4], axis=1, keepdims=True))
    np.testing.assert_allclose(found, expected, atol=1e-6)


@given(SEEDS, st.floats(0.5, 3), st.floats(0, 10))
def test_surface_points_match_their_reference(seed, resampling, spread_deg):
    rng = np.random.default_rng(seed)
    points = rng.uniform((10, -5, 0, 1, -0.1), (30, 0, 255, 50, 0.1), (60, 5))
    assert_same_surfaces(points, SurfaceParams(3.0, spread_deg, resampling))


def test_coincident_returns_give_a_finite_surface_point():
    found = surfaces.oriented_surfaces(np.full((9, 5), 7.0), SurfaceParams(), 150.0)
    assert len(found) == 1
    assert np.hypot(*found[0, 2:4]) == pytest.approx(1.0)


@given(SEEDS)
def test_undistortion_matches_the_matrix_exponential(seed):
    rng = np.random.default_rng(seed)
    rows = rng.uniform((-90, -90, 0, 1, -0.125), (90, 90, 255, 9, 0.125), (20, 5))
    mount = np.column_stack((motion.rotation(rng.normal())[:2, :2], rng.normal(size=2)))
    twist = rng.uniform(-1, 1, 3) * (30, 3, 1)
    expected = reference.undistort(rows, mount, twist, 0.049)
    np.testing.assert_allclose(
        returns.undistort(rows, mount, twist, 0.049)[:, :2], expected, atol=1e-4
    )


def test_each_point_is_matched_to_the_nearest_similar_one_of_every_keyframe():
    features, _, maps, matches, _, owners, _ = matched(OdometryParams())
    expected = reference.nearest_like(features.surfaces, maps, np.cos(np.pi / 6))
    assert len(expected) > 100
    np.testing.assert_allclose(np.column_stack((owners, matches[:, :2])), expected)


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_the_gradient_matches_finite_differences(preset):
    features, _, _, matches, offsets, owners, shares = matched(
        OdometryParams.build({"preset": preset})
    )
    huber, state = preset == "paper", np.array((0.1, -0.05, 0.003, 0, 0, 0))
    fixed = (features.surfaces, matches, owners, shares, 0.1, huber)
    _, gradient, _ = registration.normal_equations(
        features.surfaces, STILL, matches, offsets, state, 0.1, huber
    )
    expected = approx_fprime(state[:3], reference.robust_cost, 1e-8, *fixed)
    np.testing.assert_allclose(gradient, expected, rtol=1e-3)


def test_the_hessian_is_the_gradients_slope_where_the_loss_is_quadratic():
    features, _, _, matches, offsets, _, _ = matched(OdometryParams())

    def equations(pose):
        state = np.r_[pose, STILL]
        return registration.normal_equations(
            features.surfaces, STILL, matches, offsets, state, 9.0, True
        )

    slope = approx_fprime(STILL, lambda pose: equations(pose)[1], 1e-7)
    scale = np.sqrt(np.outer(slope.diagonal(), slope.diagonal()))
    np.testing.assert_allclose(equations(STILL)[0] / scale, slope / scale, atol=0.02)


def test_registration_finds_the_minimum_that_bfgs_does():
    params = OdometryParams.build({"preset": "paper", "registration.rounds": 1})
    features, keyframes, _, matches, _, owners, shares = matched(params, frames=1)
    vague = motion.Belief(np.zeros(6), np.eye(6) * 1e4)
    found = registration.register(features, keyframes, vague, vague.state, params).belief.pose
    fixed = (features.surfaces, matches, owners, shares, 0.1, True)
    expected = minimize(reference.robust_cost, STILL, fixed, "BFGS").x
    np.testing.assert_allclose(found, expected, atol=5e-3)


@given(SEEDS, st.floats(0.01, 2))
def test_a_prediction_spreads_as_white_noise_in_the_acceleration_does(seed, elapsed_s):
    root, params = np.random.default_rng(seed).normal(size=(6, 12)), MotionParams()
    before = motion.Belief(np.array((1.0, 2.0, 0.7, 5.0, 0.0, 0.0)), root @ root.T)
    noise = np.diag(np.square((params.acceleration, params.acceleration / 2, 0.06))) * elapsed_s
    moments = np.tile(before.covariance[3:, 3:], (2, 2))
    moments += np.kron([[1 / 3, 1 / 2], [1 / 2, 1]], noise)
    lift = block_diag(motion.rotation(0.7) * elapsed_s, np.eye(3))
    found = motion.predict(before, elapsed_s, params).covariance
    np.testing.assert_allclose(found, lift @ moments @ lift.T, atol=1e-4)


@given(SEEDS)
def test_conditioning_on_the_pose_is_a_kalman_update(seed):
    rng = np.random.default_rng(seed)
    root, state, measured = rng.normal(size=(6, 12)), rng.normal(size=6), rng.normal(size=3)
    covariance = root @ root.T
    gain = covariance[:, :3] @ np.linalg.inv(covariance[:3, :3] + np.eye(3))
    expected = state + gain @ (measured - state[:3]), covariance - gain @ covariance[:3]
    found = motion.given_pose(state, covariance, expected[0][:3].copy(), expected[1][:3, :3].copy())
    np.testing.assert_allclose(found[0], expected[0], atol=1e-9)
    np.testing.assert_allclose(found[1], expected[1], atol=1e-9)


@given(SEEDS, st.floats(0.01, 2))
def test_the_twist_between_two_poses_is_the_one_that_joined_them(seed, elapsed_s):
    pose, twist = np.random.default_rng(seed).uniform(-1, 1, (2, 3)) * ((99, 99, 9), (30, 3, 1))
    after = motion.advance(pose, twist, elapsed_s)
    np.testing.assert_allclose(motion.twist_between(pose, after, elapsed_s), twist, atol=1e-8)


def test_a_heading_error_spreads_sideways_as_the_finite_difference_says():
    before, twist = np.array((3.0, 4.0, 0.7)), np.array((10.0, 0.0, 0.1))
    belief = motion.Belief(np.r_[before, twist], np.zeros((6, 6)))
    step = motion.predict(belief, 1.0, MotionParams())
    slope = approx_fprime(before, motion.advance, 1e-7, twist, 1.0)
    expected = slope @ slope.T + step.covariance[:3, :3]
    np.testing.assert_allclose(motion.accumulate(np.eye(3), before, step), expected, atol=1e-4)


def test_a_step_that_is_uncertain_along_the_heading_gives_an_uncertain_forward_speed():
    yaw, elapsed_s = 0.6, 0.25
    forward = np.array((np.cos(yaw), np.sin(yaw), 0, 0, 0, 0))
    step = motion.Belief(np.array((0, 0, yaw, 0, 0, 0)), 0.5**2 * np.outer(forward, forward))
    found = motion.twist_covariance(step, elapsed_s)
    np.testing.assert_allclose(found, np.diag(((0.5 / elapsed_s) ** 2, 0, 0)), atol=1e-12)


@given(SEEDS, st.floats(2, 60))
def test_the_search_finds_a_pose_anywhere_within_its_reach(seed, shift_m):
    rng = np.random.default_rng(seed)
    points, angles = np.zeros((150, surfaces.SURFACE_COLUMNS)), rng.uniform(0, 7, 150)
    points[:, :4] = np.c_[rng.uniform(-60, 60, (150, 2)), np.cos(angles), np.sin(angles)]
    guess = rng.uniform(-1, 1, 3) * (1e4, 1e4, 3)
    truth = guess + rng.uniform(-1, 1, 3) * (shift_m, shift_m, 0.1)
    targets = surfaces.placed(points, truth, np.zeros(3))
    best = candidate_poses(points, targets, guess, shift_m, 0.1)[0]
    assert (np.abs(best - truth) < (1.0, 1.0, np.radians(1.5))).all()
