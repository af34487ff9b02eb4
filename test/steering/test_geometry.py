"""The maths under the steering policy."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support.closed_loop import SITE, moving

from beam_tracking_ros.beam.antenna.array import AntennaArray, ArrayParams
from beam_tracking_ros.beam.antenna.codebook import CodebookParams, SteeredCodebook
from beam_tracking_ros.beam.antenna.panels import PanelParams, Panels
from beam_tracking_ros.beam.bearing import fit_bearing, telling_beams
from beam_tracking_ros.beam.params import SteeringParams
from beam_tracking_ros.beam.sighting import NO_MIRROR, Route, Sighter
from beam_tracking_ros.beam.slots import ProbeLag, Slots
from beam_tracking_ros.beam.trackers.tracker import Aim
from beam_tracking_ros.core.errors import InputError
from beam_tracking_ros.core.pose import Pose
from beam_tracking_ros.core.radio import Pilot, Probe
from beam_tracking_ros.core.rotations import direction, wrap

BOOK = SteeredCodebook(AntennaArray(ArrayParams()), CodebookParams())
MS = 1_000_000
small = st.floats(-0.025, 0.025)


def powers_from(azimuth, elevation, beams, scale=1.0):
    gains = BOOK.gains(beams, direction(azimuth, elevation))[:, 0]
    return dict(zip(beams, (scale * gains).tolist(), strict=True))


@given(st.floats(-0.8, 0.8), st.floats(-0.5, 0.5), small, small, st.floats(-20, 20))
def test_five_powers_in_any_unit_give_the_direction(azimuth, elevation, left, up, exponent):
    aim = Aim(azimuth + left, elevation + up, 0.02)
    powers = powers_from(azimuth, elevation, telling_beams(BOOK, aim, 5), 10.0**exponent)
    assert fit_bearing(BOOK, powers, aim, 0.0)[:2] == pytest.approx((azimuth, elevation), abs=0.002)


def test_powers_taken_while_the_path_moved_give_its_direction_now():
    aim, powers, shifts = Aim(0.31, 0.1, 0.02), {}, {}
    for age, beam in enumerate(telling_beams(BOOK, aim, 5)):
        shifts[beam] = -0.01 * age, 0.0
        powers |= powers_from(0.3 - 0.01 * age, 0.1, [beam])
    assert fit_bearing(BOOK, powers, aim, 0.0, shifts)[:2] == pytest.approx((0.3, 0.1), abs=0.001)


def test_a_bearings_sigma_covers_its_error_and_noise_alone_gives_none():
    rng, aim = np.random.default_rng(0), Aim(0.3, 0.1, 0.02)
    beams = telling_beams(BOOK, aim, 5)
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


@pytest.mark.parametrize("at_station", ["", "mast"])
@pytest.mark.parametrize("mirror", [NO_MIRROR, np.array((0.6, -0.8, 0.0, 12.0))])
def test_the_sights_covariance_matches_finite_differences(at_station, mirror):
    rng, params = np.random.default_rng(2), SteeringParams(at_station=at_station)
    root, turn = 0.01 * rng.normal(size=(6, 6)), Rotation.from_rotvec((0.2, -0.3, 1.0))

    def look(step):
        sighter = Sighter(params, SITE)
        pose = Pose(step[:3], (Rotation.from_rotvec(step[3:]) * turn).as_quat())
        sighter.add(moving(0.0, covariance=root @ root.T)._replace(pose=pose))
        return sighter.look(Route(0, mirror), sighter.stamp_ns, np.eye(3))

    sight = look(np.zeros(6))
    slopes = (
        np.array([wrap(np.subtract(look(h)[1:3], sight[1:3])) for h in 1e-6 * np.eye(6)]) / 1e-6
    )
    assert sight.covariance == pytest.approx(slopes.T @ root @ root.T @ slopes, rel=1e-3)


@given(st.floats(-3, 3), st.floats(-1, 1), st.sampled_from(["", "mast"]))
def test_a_route_made_along_a_direction_is_seen_along_it(azimuth, elevation, at_station):
    sighter, pose = Sighter(SteeringParams(at_station=at_station), SITE), moving(1.0, turn_rate=0.7)
    sighter.add(pose)
    route = sighter.route_along(0, direction(azimuth, elevation), pose.stamp_ns)
    sight = sighter.look(route, pose.stamp_ns, np.eye(3))
    assert sight[1:3] == pytest.approx((azimuth, elevation), abs=1e-6)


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
    lag = ProbeLag()
    for slot in range(100):
        lag.asked(slot * 50 * MS, [Probe(0, 0, slot if slot % 3 == 0 else 999)])
        if (old := slot - 3) >= 0:
            lag.answered((old * 50 + 120) * MS, [Pilot(old if old % 3 == 0 else 999, 1.0)])
    assert lag.lag_ns == pytest.approx(120 * MS, rel=0.01)
