"""The maths under the steering policy."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support.closed_loop import SITE, moving

from beam_tracking_ros.beam.antenna.array import AntennaArray, ArrayParams
from beam_tracking_ros.beam.antenna.bearing import Aim, fit_bearing, informative_beams
from beam_tracking_ros.beam.antenna.codebook import CodebookParams, SteeredCodebook
from beam_tracking_ros.beam.antenna.panels import PanelParams, Panels
from beam_tracking_ros.beam.params import SteeringParams
from beam_tracking_ros.beam.paths import levels
from beam_tracking_ros.beam.paths.candidates import Candidates
from beam_tracking_ros.beam.paths.gaussian import condition_late
from beam_tracking_ros.beam.paths.geometry import Geometry
from beam_tracking_ros.beam.paths.poses import PoseHistory
from beam_tracking_ros.beam.paths.routes import direct_route, route_via
from beam_tracking_ros.beam.paths.sightlines import offset_of
from beam_tracking_ros.beam.probing.reports import Reports
from beam_tracking_ros.beam.probing.slots import Slots
from beam_tracking_ros.core.errors import InputError
from beam_tracking_ros.core.health import Health
from beam_tracking_ros.core.pose import Pose
from beam_tracking_ros.core.rotations import direction

BOOK = SteeredCodebook(AntennaArray(ArrayParams()), CodebookParams())
MS = 1_000_000
small = st.floats(-0.025, 0.025)


def powers_from(azimuth, elevation, beams, scale=1.0):
    gains = BOOK.gains(beams, direction(azimuth, elevation))[:, 0]
    return dict(zip(beams, (scale * gains).tolist(), strict=True))


@given(st.floats(-0.8, 0.8), st.floats(-0.5, 0.5), small, small, st.floats(-20, 20))
def test_five_powers_in_any_unit_give_the_direction(azimuth, elevation, left, up, exponent):
    aim = Aim(azimuth + left, elevation + up, 0.02)
    powers = powers_from(azimuth, elevation, informative_beams(BOOK, aim, 5), 10.0**exponent)
    assert fit_bearing(BOOK, powers, aim, 0.0)[:2] == pytest.approx((azimuth, elevation), abs=0.002)


def test_powers_taken_while_the_path_moved_give_its_direction_now():
    aim, powers, shifts = Aim(0.31, 0.1, 0.02), {}, {}
    for age, beam in enumerate(informative_beams(BOOK, aim, 5)):
        shifts[beam] = -0.01 * age, 0.0
        powers |= powers_from(0.3 - 0.01 * age, 0.1, [beam])
    assert fit_bearing(BOOK, powers, aim, 0.0, shifts)[:2] == pytest.approx((0.3, 0.1), abs=0.001)


def test_a_bearings_sigma_covers_its_error_and_noise_alone_gives_none():
    rng, aim = np.random.default_rng(0), Aim(0.3, 0.1, 0.02)
    beams = informative_beams(BOOK, aim, 5)
    fields = np.sqrt(list(powers_from(0.31, 0.1, beams).values()))

    def fits(strength):
        noise = rng.normal(0, math.sqrt(0.5), (200, 5, 2)) @ (1, 1j)
        draws = (np.abs(strength * fields + noise) ** 2).tolist()
        return np.array(
            [fit_bearing(BOOK, dict(zip(beams, p, strict=True)), aim, 1.0) for p in draws]
        )

    heard = fits(1.0)
    assert 0.4 < np.sqrt(np.mean(((heard[:, 0] - 0.31) / heard[:, 2]) ** 2)) < 1.2
    assert np.isfinite(fits(0.0)[:, 0]).mean() < 0.1


WALLS = np.array([(0.6, -0.8, 0.0, 12.0), (0.0, 1.0, 0.0, 40.0)])
MAST = SITE.stations[0].map_from_station.position


def geometry_of(walls, pose, **values):
    """A filter with the direct path, and after it the one off some walls if there are any."""
    params = SteeringParams.build(values)
    poses = PoseHistory(params)
    poses.add(pose)
    geometry = Geometry(params, SITE, poses, Panels(params.panels))
    geometry.add(direct_route(0, MAST))
    if len(walls):
        geometry.add(route_via(0, MAST, walls))
    geometry.predict(pose.stamp_ns, True)
    return geometry


@pytest.mark.parametrize("at_station", ["", "mast"])
@pytest.mark.parametrize("bounces", [0, 1, 2])
def test_a_directions_covariance_matches_finite_differences(at_station, bounces):
    root = 0.01 * np.random.default_rng(2).normal(size=(6, 6))
    tilted = Pose(np.zeros(3), Rotation.from_rotvec((0.2, -0.3, 1.0)).as_quat())
    pose = moving(0.0, covariance=root @ root.T)._replace(pose=tilted)
    geometry = geometry_of(WALLS[:bounces], pose, at_station=at_station, **{"panels.yaw_deg": (0,)})
    errors, view = geometry._errors, geometry.look(pose.stamp_ns)

    def offset(step):
        errors.mean = step
        unit = geometry.look(pose.stamp_ns).units[-1]
        mount = Rotation.from_rotvec(step[9:12] + step[12:15])
        return offset_of(mount.inv().apply(unit), view.angles[-1], view.axes)

    slopes = np.array([offset(step) for step in 1e-6 * np.eye(len(errors.mean))]) / 1e-6
    assert view.covariances[-1] == pytest.approx(
        slopes.T @ errors.covariance @ slopes, rel=1e-3, abs=1e-8
    )


def test_measuring_the_direct_path_corrects_a_reflection_that_was_never_probed():
    covariance = np.diag([1e-4] * 5 + [0.01])
    true, believed = (
        geometry_of(WALLS[:1], moving(0.0, yaw_deg=yaw_deg, covariance=covariance))
        for yaw_deg in (0.0, 6.0)
    )
    stamp_ns = moving(0.0).stamp_ns
    units = true.look(stamp_ns).units
    believed.take_bearing(stamp_ns, 0, 0, units[0], np.full(2, 1e-6))
    assert math.degrees(math.acos(believed.look(stamp_ns).units[1] @ units[1])) < 1.0


@given(st.floats(-3, 3), st.floats(-1, 1), st.sampled_from(["", "mast"]))
def test_a_route_found_along_a_direction_is_seen_along_it(azimuth, elevation, at_station):
    pose, line = moving(1.0), 60 * direction(azimuth, elevation)
    geometry = geometry_of([], pose, at_station=at_station)
    candidates = Candidates(SteeringParams(at_station=at_station), SITE, geometry, 0.05)
    geometry.add(candidates.found(0, pose.pose.position, line), np.eye(3))
    assert geometry.look(pose.stamp_ns).angles[1] == pytest.approx((azimuth, elevation), abs=1e-6)


@given(st.integers(0, 2**32 - 1))
def test_updates_worked_out_from_one_belief_add_up_to_the_joint_kalman_update(seed):
    rng = np.random.default_rng(seed)
    root, slopes, measured = rng.normal(size=(5, 5)), rng.normal(size=(4, 5)), rng.normal(size=4)
    prior, mean = root @ root.T, np.zeros(5)
    covariance = prior.copy()
    for rows in (slice(0, 2), slice(2, 4)):
        spread = slopes[rows] @ prior @ slopes[rows].T
        weight = np.linalg.inv(spread + np.eye(2))
        update = weight @ measured[rows], weight, np.zeros(5), spread
        condition_late(mean, covariance, np.arange(5), slopes[rows], *update)
    gain = prior @ slopes.T @ np.linalg.inv(slopes @ prior @ slopes.T + np.eye(4))
    assert mean == pytest.approx(gain @ measured, abs=1e-6)
    assert covariance == pytest.approx(prior - gain @ slopes @ prior, abs=1e-6)


@given(st.integers(0, 3), st.floats(0, 100), st.floats(0.05, 1), st.floats(0.05, 1))
def test_a_levels_histogram_stays_one_and_returns_to_its_prior(kind, elapsed_s, before, after):
    start, visibility = levels.around(-3.0)[None], (np.array([before]), np.array([after]))
    (later,) = levels.predicted(start, np.array([kind]), elapsed_s, *visibility)
    assert later.min() >= 0 and later.sum() == pytest.approx(1.0)
    if elapsed_s > 15:
        assert later == pytest.approx(levels.prior(kind, after), abs=1e-3)


def test_a_shadow_that_the_map_cannot_explain_outlasts_the_maps_own():
    shadowed, visibility = levels.around(-30.0)[None], (np.array([0.99]), np.array([1.0]))
    (later,) = levels.predicted(shadowed, np.array([0]), 0.05, *visibility)
    assert later[: levels.CLEAR_BINS[0]].sum() < 0.1


def test_a_panel_that_is_tilted_up_looks_up():
    panels = Panels(PanelParams(yaw_deg=(90.0,), tilt_deg=(30.0,)))
    assert panels.from_panel(0, 0.0, 0.0) == pytest.approx(direction(math.pi / 2, math.pi / 6))


def test_mounts_that_do_not_match_in_number_are_refused():
    with pytest.raises(InputError, match="tilt_deg must hold one value, or 4"):
        PanelParams(tilt_deg=(0.0, 10.0))


@given(st.lists(st.integers(-3, 3), min_size=40, max_size=40), st.sampled_from([5, 10, 50]))
def test_slots_keep_their_rate_on_stamps_that_jitter(jitters_ms, period_ms):
    slots = Slots()
    stamps_ms = [1000 + n * period_ms + jitters_ms[n % 40] for n in range(2000 // period_ms)]
    assert sum(slots.begin(stamp * MS, 20.0) for stamp in stamps_ms) in (40, 41)


def test_a_lag_of_several_slots_is_learnt_from_the_answers_that_can_be_told_apart():
    reports = Reports(BOOK, 1, [0], Health())
    for slot in range(100):
        reports.asked(slot * 50 * MS, [(0, 0, slot if slot % 3 == 0 else 700)])
        if (old := slot - 3) >= 0:
            reports._request_for((old * 50 + 120) * MS, {(0, 0, old if old % 3 == 0 else 700): 1.0})
    assert reports.lag_ns == pytest.approx(120 * MS, rel=0.01)
