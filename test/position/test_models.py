"""Each model against the truth that it describes, and each Jacobian against finite differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from beam_tracking_ros.core.health import Health
from beam_tracking_ros.core.pose import Pose
from beam_tracking_ros.core.records import ImuSample, Odometry
from beam_tracking_ros.core.rotations import angles_of
from beam_tracking_ros.position import bank, prediction, priors
from beam_tracking_ros.position import state as s
from beam_tracking_ros.position.params import PositionParams
from beam_tracking_ros.position.sources.compass import Heading
from beam_tracking_ros.position.sources.constraints import Held, Rolling
from beam_tracking_ros.position.sources.gnss import Fix
from beam_tracking_ros.position.sources.imu import ImuLog
from beam_tracking_ros.position.sources.odometer import (
    DENSITY,
    DURATION_S,
    STEP_LENGTH,
    Increment,
    Odometer,
)
from beam_tracking_ros.position.sources.odometry import OdometryStep, corrected_rates
from beam_tracking_ros.position.sources.path_models import BOUNCE, DIRECT, EXPLANATION
from beam_tracking_ros.position.sources.paths import Paths, antenna_orientation
from beam_tracking_ros.simulation.imu import ImuModel, imu_samples
from beam_tracking_ros.simulation.vehicles import drone

SEEDS = st.integers(0, 2**32 - 1).map(np.random.default_rng)
LEVER = np.array((1.0, -0.5, 1.5))
PARAMS = PositionParams()
NO_STEPS, NO_DRIFT = np.zeros((s.SOURCES, STEP_LENGTH)), np.zeros((6, s.SIZE))
DELAYS = [s.GNSS_DELAY, s.RADIO_DELAY, s.COMPASS_DELAY]


def some_state(rng, tilt=0.3):
    state = priors.initial_state(Pose.planar(*rng.uniform((20, 20, -3), (60, 60, 3))), PARAMS)
    state.mean[s.TURN_RATE :] = rng.normal(0.0, 0.01, s.SIZE - s.TURN_RATE)
    state.mean[DELAYS] = state.mean[s.ANTENNA : s.ANCHORS] = 0.0
    state.mean[s.VELOCITY : s.VELOCITY + 3] = rng.normal(0.0, 5.0, 3)
    s.add_step(state.mean, state.orientation, state.context, along(s.ATTITUDE, tilt * rng.normal()))
    state.context[: s.MOVED_BY] = rng.normal(0.0, 0.3, s.MOVED_BY)
    state.context[s.TURNS_WITH_BODY] = 1.0
    return state


def along(index, size):
    return size * np.eye(s.SIZE)[index]


def slopes(function, state):
    def at(step):
        moved = state.copy()
        s.add_step(moved.mean, moved.orientation, moved.context, step)
        return function(moved)

    return np.transpose([(at(along(i, 1e-6)) - at(along(i, -1e-6))) / 2e-6 for i in range(s.SIZE)])


def check(measurement, state, rows=slice(None), fits=True, tolerance=1e-5):
    residual, jacobian, *_ = measurement.linearise(state)
    if fits:
        assert residual[rows] == pytest.approx(0.0, abs=1e-9)
    expected = -slopes(lambda moved: measurement.linearise(moved).residual[rows], state)
    assert np.abs(jacobian[rows] - expected).max() < tolerance


def path_by(kind, point, state, station):
    """What is measured of a path that passes `point`, from a station that is stated wrongly."""
    turned = Rotation.from_quat(antenna_orientation(state.mean, state.orientation))
    leaving, back = point - station, point - state.pose.apply(LEVER)
    length = np.linalg.norm(leaving) + np.linalg.norm(back) + state.mean[s.CLOCK]
    values = length, *angles_of(leaving), *angles_of(turned.inv().apply(back))
    stated = station - state.mean[s.ANCHORS : s.ANCHORS + 3]
    rows = np.array([(kind, 0, 0, 0.0, values, 0.1, stated, np.eye(3))], EXPLANATION)
    return Paths(rows, LEVER, [], 0.0)


@given(SEEDS)
def test_a_direct_path_fits_the_true_pose(rng):
    state, station = some_state(rng), np.array((-5.0, 3.0, 6.0))
    check(path_by(DIRECT, (state.pose.apply(LEVER) + station) / 2, state, station), state)


@given(SEEDS)
def test_a_bounce_off_any_upright_wall_fits_the_true_pose(rng):
    state, station = some_state(rng, tilt=0.0), np.array((-5.0, 3.0, LEVER[2]))
    wall = np.array((*rng.uniform((70, -20), (90, 0)), LEVER[2]))
    check(path_by(BOUNCE, wall, state, station), state)


@given(SEEDS)
def test_a_fix_fits_the_true_pose_in_a_map_that_is_turned(rng):
    state = some_state(rng)
    state.mean[s.GNSS_ERROR : s.GNSS_ERROR + 3] = 0.0
    east, north, up, yaw = state.mean[s.ENU_OFFSET : s.ENU_YAW + 1]
    enu = Pose.planar(east, north, yaw, up).inverse().apply(state.pose.apply(LEVER))
    fix = Fix(enu, np.ones(3), LEVER)
    fix.is_timed = True
    check(fix, state, slice(3))


@given(SEEDS)
def test_a_heading_fits_the_true_pose_at_any_tilt(rng):
    state = some_state(rng, tilt=2.0)
    bias = state.mean[s.COMPASS_BIAS] + 0.1 * state.mean[s.COMPASS_ERROR]
    reading = Rotation.from_euler("z", bias) * Rotation.from_quat(state.orientation)
    check(Heading(reading.as_quat(), 0.1), state)


@pytest.mark.parametrize("constraint", [Held, Rolling])
@given(rng=SEEDS)
def test_a_constraint_has_the_slope_of_finite_differences(constraint, rng):
    check(constraint(), some_state(rng), fits=False, tolerance=0.02)


@given(SEEDS)
def test_a_step_that_equals_the_predicted_travel_fits(rng):
    state = some_state(rng)
    values = np.array((*rng.normal(0.0, (4, 1, 0, 0.2)), 1e-3, 1e-3, 1e-3, 1e-6, 0.1))
    state.mean[s.TRAVEL : s.TRAVEL + 4] = 0.1 * corrected_rates(state.mean, s.RADAR, values)[0]
    state.context[s.FIRST_RATES : s.ANCHOR_IDS] = 0.0
    check(OdometryStep(s.RADAR, Increment(s.RADAR, 0, values, ())), state, [0, 1, 3], tolerance=0.1)


def logged(samples, base_from_imu=None):
    log = ImuLog(PARAMS.imu, Health())
    log.mount(base_from_imu)
    assert all(map(log.add, samples))
    return log


def predicted(state, log, steps, to_s, from_s=0.0):
    state, tuning = state.copy(), np.array((1.0, 0.02, 1e-8, 1e-5, 3e-4, 1.0))
    prediction.predict(*state, log.rows, log.mounting, steps, tuning, NO_DRIFT, from_s, to_s)
    return state


@pytest.mark.parametrize("has_step", [True, False])
@pytest.mark.parametrize("has_imu", [True, False])
@given(seed=st.integers(0, 3))
def test_the_covariance_moves_as_the_mean_does(has_imu, has_step, seed):
    rng = np.random.default_rng(seed)
    state, steps = some_state(rng, tilt=0.02), NO_STEPS.copy()
    steps[s.RADAR] = *rng.normal(0.0, (8, 1, 0.2, 0.2)), 1e-3, 1e-3, 1e-3, 1e-6, has_step / 10
    readings = rng.normal((0, 0, 0.3, 2, 1, 9.8), 0.05, (11 * has_imu, 6))
    log = logged(ImuSample(k * 10**7, row[:3], row[3:]) for k, row in enumerate(readings))
    state.covariance[:] = state.context[s.FIRST_RATES : s.ANCHOR_IDS] = 0.0
    centre = predicted(state, log, steps, 0.1)

    def moving(start):
        end = predicted(start, log, steps, 0.1)
        turn = Rotation.from_quat(end.orientation) * Rotation.from_quat(centre.orientation).inv()
        return np.r_[end.mean[:3], turn.as_rotvec(), end.mean[s.VELOCITY : s.MOVING]]

    f, spread = slopes(moving, state), np.diag(rng.uniform(0.001, 0.01, s.SIZE))
    state.covariance[:] = spread
    moved = predicted(state, log, steps, 0.1).covariance - centre.covariance
    rows = [i for i in range(s.MOVING) if i != s.TURN_RATE]
    expected = (f @ spread @ f.T)[np.ix_(rows, rows)]
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert (np.abs(moved[np.ix_(rows, rows)] - expected) / scale).max() < 0.03


def test_a_perfect_imu_on_a_lever_carries_a_drone_for_ten_seconds():
    motion, mount = drone(np.random.default_rng(1), 20.0), Pose.from_degrees(LEVER, (170, 10, 40))
    perfect = ImuModel(200.0, 1e-9, 0.0, 0.0, 0.0, 0.0, 1e-9, 0.0, base_from_imu=mount)
    log = logged(imu_samples(motion, np.random.default_rng(0), perfect), mount)
    start, end = motion.states(np.array((10.0, 20.0)))
    state = priors.initial_state(start.pose, PARAMS)
    state.mean[s.VELOCITY : s.VELOCITY + 3] = motion.velocity(10.0)
    state.context[:3], state.covariance[:] = start.angular_velocity, 0.0
    for tick in range(100, 200):
        state = predicted(state, log, NO_STEPS, (tick + 1) / 10, tick / 10)
    assert state.pose.position == pytest.approx(end.pose.position, abs=0.02)
    assert state.pose.rotation == pytest.approx(end.pose.rotation, abs=1e-4)


def test_a_twists_stated_variances_are_the_noise_of_its_step():
    odometer, stated = Odometer(s.WHEELS, "wheels", Health()), np.diag([1.0, 2, 3, 4, 5, 6]) / 100
    for stamp_ns, x in ((10**9, 1.0), (15 * 10**8, 2.0)):
        record = Odometry(stamp_ns, Pose.planar(x), *np.zeros((2, 3)), None, stated)
        step = odometer.step(record, PARAMS.wheels)
    forward, left, _, turn = step.values[DENSITY:DURATION_S] / 0.5
    assert (forward, left, turn) == pytest.approx((0.01, 0.02, 0.06))


def test_a_blend_spans_its_hypotheses():
    near, far = (priors.initial_state(Pose.planar(x), PARAMS) for x in (0.0, 4.0))
    blended = bank.blend([bank.Hypothesis(near), bank.Hypothesis(far, cost=2 * np.log(3))])
    assert blended.mean[0] == pytest.approx(1.0)
    assert blended.covariance[0, 0] == pytest.approx(0.3**2 + 3.0)
