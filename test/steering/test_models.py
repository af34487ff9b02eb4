"""The models behind the choice of a path, the search, and the bearings."""

import math

import numpy as np
import pytest
from support.closed_loop import SITE, WALL, WALLED, Loop, moving

from beam_tracking_ros.beam import decision
from beam_tracking_ros.beam.antenna.bearing import Aim, Bearing
from beam_tracking_ros.beam.params import SteeringParams
from beam_tracking_ros.beam.paths import levels
from beam_tracking_ros.beam.paths.identity import RouteIdentity
from beam_tracking_ros.beam.paths.noise import NoiseFloor
from beam_tracking_ros.beam.paths.poses import PoseHistory
from beam_tracking_ros.beam.paths.route_finder import RouteFinder
from beam_tracking_ros.beam.paths.routes import Kind, direct_route, route_via
from beam_tracking_ros.beam.paths.sightlines import MAP, PANELS
from beam_tracking_ros.beam.probing.reflectors import Lattice, unknown_paths
from beam_tracking_ros.beam.steering import BeamSteering
from beam_tracking_ros.core.pose import Pose
from beam_tracking_ros.core.radio import Pilot, Pilots
from beam_tracking_ros.core.rotations import direction
from beam_tracking_ros.site.footprints import Building
from beam_tracking_ros.site.site import Site

MAST = SITE.stations[0].map_from_station.position


def forecast_in(site, **motion):
    loop = Loop(site=site).drive(0.5, **motion)
    return loop.stage.steering.belief.predict(moving(0.5).stamp_ns)


@pytest.mark.parametrize(("probability", "chosen"), [(0.3, 0), (0.8, 1)])
def test_a_sure_path_is_left_for_a_far_stronger_one_only_if_that_is_probably_there(
    probability, chosen
):
    now = forecast_in(WALLED)
    histograms = np.array([levels.around(0.0), probability * levels.around(0.0)])
    histograms[1, -1] += 1 - probability
    expected = np.array((1.0, 10.0)) * (histograms @ levels.AMPLITUDES)
    ahead = now._replace(levels=histograms, expected_amplitudes=expected)
    choice = decision.least_expected_loss(ahead, None, 0.0, False, 0.0)
    assert choice.path is now.paths[chosen]


def test_a_wall_reflects_by_fresnels_law():
    now = forecast_in(WALLED, speed=0.0)
    assert now.paths[1].kind is Kind.REFLECTED
    at_a_metre = now.panel_powers.max(axis=1) * now.view.lengths**2
    cosine = 45 / now.view.lengths[1]
    root = math.sqrt(4.3 + cosine**2)
    expected_db = 20 * math.log10((root - cosine) / (root + cosine)) + 6
    assert 10 * math.log10(at_a_metre[1] / at_a_metre[0]) == pytest.approx(expected_db, abs=0.5)


def test_visibility_is_graded_where_a_route_passes_a_buildings_corner():
    finder = RouteFinder(Site(SITE.stations, buildings=(WALL,)), [0])
    # From the second place, the line to the mast touches the corner at (-40, -10).
    track = np.array([(-60.0, -10.0, 1.0), (-60.0, -20.0, 1.0), (-60.0, -30.0, 1.0)])
    track[1, 1] += 0.3
    seen = finder.visibility([finder.direct(0)], np.zeros((1, 3)), track, 1.0)
    assert seen[0] == pytest.approx((1.0, 0.72, 0.0))


def test_a_direction_is_not_taken_for_the_station_where_the_pose_puts_its_reflection():
    params, pose = SteeringParams(), moving(0.0, covariance=1e-4 * np.eye(6))
    poses = PoseHistory(params)
    poses.add(pose)
    direct, mirrored = direct_route(0, MAST), route_via(0, MAST, np.array([(0.0, 1.0, 0.0, 29.0)]))
    identity = RouteIdentity(params, poses, math.radians(6.4), math.radians(3))
    identity.take_survey([direct, mirrored], np.ones(2))

    def probability(towards):
        return identity.probability(direct, pose.stamp_ns, towards / np.linalg.norm(towards))

    assert probability(direct.anchor) > 0.95
    assert probability(mirrored.anchor) < 0.05
    assert probability(np.array((1.0, -1.0, 0.0))) > 0.95  # Only a wrong pose explains this one.


def test_a_noise_floor_that_side_lobes_have_raised_falls_back_within_two_reports():
    noise, rng = NoiseFloor(), np.random.default_rng(0)
    for mean, reports in ((100.0, 20), (1.0, 2)):
        for _ in range(reports):
            noise.add(rng.exponential(mean, 15).tolist())
        assert mean / 3 < noise.power < 3 * mean


@pytest.mark.parametrize("heading_deg", [0.0, 70.0])
def test_unknown_paths_are_expected_at_the_direct_paths_mirror_images_and_lower_than_it(
    heading_deg,
):
    heading, azimuths = math.radians(heading_deg), np.radians(np.arange(-180.0, 180.0, 5.0))
    lattice = Lattice(heading + azimuths, np.radians(np.arange(-30.0, 31.0, 5.0)))
    direct = np.array((heading + math.radians(30), math.radians(10)))
    counts, _ = unknown_paths(lattice, direct, 60.0, heading, np.array((0.0, 0.0, 1.0)))

    def near(azimuth_deg):
        return counts[abs(np.degrees(azimuths) - azimuth_deg) < 16, 6:].sum()

    # Off the side of a vehicle on the right, and off the front of one behind
    assert near(-40) > 2 * near(-100)
    assert near(150) > 1.3 * near(100)
    assert counts[:, 7:9].sum() > 5 * counts[:, 9:].sum()


@pytest.mark.parametrize("azimuth_deg", [-112.0, 160.0])
def test_side_lobes_lead_the_search_to_a_strong_path_where_none_was_expected(azimuth_deg):
    steering = Loop({"max_probes": 6}).drive(2.0, speed=0.0).stage.steering
    belief, codebook = steering.belief, steering.codebook
    now = belief.predict(moving(2.0).stamp_ns)
    power, noise = now.panel_powers[0].max(), belief.noise.power
    hidden = direction(math.radians(azimuth_deg), math.radians(6)) @ steering.panels.as_mounted
    gains = []
    for slot in range(40, 48):
        pose = moving(slot / 20, speed=0.0)
        probes = steering.take_pose(pose).probes.rows
        gains += [codebook.gains([p.beam_index], hidden[p.panel]).item() for p in probes]
        pairs = zip(probes, gains[-len(probes) :], strict=True)
        rows = tuple(Pilot(p.beam_index, noise + power * gain, 0, p.panel) for p, gain in pairs)
        steering.take_pilots(Pilots(pose.stamp_ns, rows))
    assert max(gains) > 0.25 * np.nanmax(codebook.peak_gains)


def steering_at(pose, site=SITE):
    """After one slot, with the direct path alone."""
    steering = BeamSteering(SteeringParams(), site)
    steering.take_pose(pose)
    return steering


def test_a_building_hides_the_station_from_where_it_has_been_learnt_to_stand():
    def visibility(north_m):
        pose = moving(0.0, speed=0.0, covariance=1e-4 * np.eye(6))
        pose = pose._replace(pose=Pose.planar(-60.0, -20.0, z=1.0))  # The line touches a corner.
        belief = steering_at(pose, WALLED).belief
        belief.geometry._errors.mean[MAP + 1] = north_m
        belief.refresh(moving(0.3).stamp_ns, None, False)
        return belief.predict(moving(0.3).stamp_ns).visibility[0]

    assert visibility(-2.0) > 0.9
    assert visibility(2.0) < 0.1


def test_a_bearing_is_corrected_by_its_panels_learnt_turn():
    steering = steering_at(moving(0.0, covariance=1e-4 * np.eye(6)))
    errors, yaw = steering.belief.geometry._errors, PANELS + 2
    errors.mean[yaw], errors.covariance[yaw, yaw] = 0.02, 0.0
    (row,) = steering._bearings.as_rows(
        steering.serving, 0, Aim(0.3, 0.1, 0.01), Bearing(0.3, 0.1, 0.01)
    )
    assert (row.mobile_azimuth, row.mobile_elevation) == pytest.approx((0.32, 0.1))


def test_the_search_takes_the_road_to_run_along_the_vehicles_heading():
    pose = moving(0.0, speed=0.0, yaw_deg=70.0, covariance=1e-4 * np.eye(6))
    steering = steering_at(pose)
    now = steering.belief.predict(pose.stamp_ns)
    rivals = (now.clear_amplitudes[0] / 10,) * 3
    search = steering._planner.search
    cells = list(search.cells(now._replace(visibility=np.zeros(1)), 0, rivals, 30))
    along = [abs(cell.unit @ pose.pose.rotation[:, 0]) for cell in cells if cell.unit[2] > 0]
    assert sum(cosine > math.cos(math.radians(25)) for cosine in along) >= 8


def test_the_elements_roll_off_is_learnt_as_the_vehicle_turns():
    loop = Loop(link={"flaws.element_roll_off_db": 4.0})
    loop.drive(4.0, speed=0.0, turn_rate=1.6, covariance=1e-5 * np.eye(6))
    at_45_deg = loop.stage.steering.belief.budget.roll_off(101)[71]
    assert -4.5 < 10 * math.log10(at_45_deg) < -1.5


def test_a_first_path_that_the_map_wrongly_hides_does_not_make_later_ones_look_blocked():
    kiosk = Building(np.array([(4.0, 2), (9, 2), (9, 8), (4, 8)]), 15.0, -2.0)
    loop = Loop(site=Site(SITE.stations, buildings=(kiosk, WALL)))
    loop.radio = Loop(site=WALLED).radio
    assert loop.drive(3.5, covariance=1e-4 * np.eye(6)).states(3.0) == ["tracking"]
