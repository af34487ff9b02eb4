"""The steering stage with no radio: pointing from the pose alone."""

import csv
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support.closed_loop import SITE, Loop, moving

from beam_tracking_ros.core import topics
from beam_tracking_ros.core.errors import InputError
from beam_tracking_ros.core.pose import Pose
from beam_tracking_ros.core.radio import BeamState
from beam_tracking_ros.core.rotations import direction
from beam_tracking_ros.recordings.opening import open_recording
from beam_tracking_ros.simulation.trajectory import stamp_at
from beam_tracking_ros.site.site import Site, Station
from beam_tracking_ros.stages.beam_steering import BeamSteeringParams, BeamSteeringStage

MAST = SITE.stations[0].map_from_station.position
EXACT_SITE = {"station_sigma_m": 0.0, "mounting_sigma_deg": 0.0}
SILENT = {"publish_pilots": False, "publish_snapshot": False}


def make(site=SITE, **values):
    return BeamSteeringStage(BeamSteeringParams.build(values), site)


def take(stage, pose):
    return dict(stage.receive(topics.FILTERED, pose, pose.stamp_ns))


def degrees_off(vector, pose, target=MAST):
    line = (target - pose.position) @ pose.rotation
    return math.degrees(math.acos(min(1.0, vector @ line / np.linalg.norm(line))))


SHARED = make(antenna_xyz=(1.0, 0.0, 1.5))
SHARED.warm_up()


@given(st.tuples(*[st.floats(-180, 180)] * 3), st.tuples(*[st.floats(-20, 20)] * 3))
def test_the_direction_is_the_antennas_line_of_sight_in_any_attitude(angles, place):
    turn = Rotation.from_euler("xyz", angles, degrees=True)
    SHARED.reset()
    sent = take(SHARED, moving(0.0)._replace(pose=Pose(np.array(place), turn.as_quat())))
    line = turn.inv().apply(MAST - place) - (1.0, 0.0, 1.5)
    beam = sent[topics.COMMAND].rows[0]
    assert sent[topics.DIRECTION].vector == pytest.approx(line / np.linalg.norm(line), abs=1e-6)
    assert direction(beam.azimuth, beam.elevation) == pytest.approx(sent[topics.DIRECTION].vector)
    assert {record.frame_id for record in sent.values()} == {"base_link"}


def test_a_station_points_at_the_vehicle_in_its_own_frame():
    site = Site((Station("mast", Pose.planar(0.0, 20.0, -math.pi / 2, 0.0)),))
    command = take(make(site, at_station="mast"), moving(2.5))[topics.COMMAND]
    assert command.frame_id == "mast"
    assert command.rows[0][3:5] == pytest.approx((math.pi / 4, 0.0))


def test_the_weights_give_the_arrays_gain_towards_the_station():
    stage = make()
    sent = take(stage, moving(0.0, covariance=1e-6 * np.eye(6)))
    panel = stage.steering.panels.antenna_from_panel[sent[topics.COMMAND].rows[0].panel]
    seen = sent[topics.DIRECTION].vector @ panel
    assert sent[topics.WEIGHTS].values.shape == (16, 16)
    assert stage.steering.array.gains(sent[topics.WEIGHTS].values, seen) > 0.65 * 256 * seen[0]


def test_the_command_is_for_the_moment_that_it_takes_effect():
    sent = take(make(lead_s=0.2), moving(1.0, speed=0.0, turn_rate=1.0))
    assert sent[topics.COMMAND].stamp_ns == stamp_at(1.2)
    assert degrees_off(sent[topics.DIRECTION].vector, moving(1.2, 0.0, 1.0).pose) < 0.01
    sent = take(make(lead_s=0.2), moving(1.0, speed=30.0))
    assert degrees_off(sent[topics.DIRECTION].vector, moving(1.2, 30.0).pose) < 0.01


def test_a_lead_that_matches_the_radios_delay_holds_the_beam_in_a_fast_turn():
    late, led = (
        Loop({"lead_s": lead_s}, link=SILENT, delay_s=0.06).drive(1.5, rate_hz=100, turn_rate=1.5)
        for lead_s in (0.0, 0.07)
    )
    assert late.loss_db.mean() > 5
    assert led.loss_db.mean() < 0.5


def test_a_higher_threshold_resteers_less_and_loses_no_more_than_it_says():
    eager, usual, patient = (
        Loop({"resteer_loss_db": loss_db, "lead_s": 0.01}, link=SILENT).drive(
            3.0, lambda t: (0.0, 0.4 * math.sin(90 * t)), rate_hz=100
        )
        for loss_db in (0.0, 0.5, 3.0)
    )
    assert len(eager.records(topics.COMMAND)) == 300
    assert len(usual.records(topics.COMMAND)) < 50
    assert len(patient.changes("beam_index")) < 0.6 * len(eager.changes("beam_index"))
    assert usual.loss_db.max() < 1.5 < patient.loss_db.max() < 3.0


def test_a_still_vehicle_sends_its_weights_once_and_its_command_as_a_heartbeat():
    loop = Loop(link=SILENT).drive(2.0, rate_hz=100, speed=0.0)
    assert len(loop.records(topics.WEIGHTS)) == 1
    assert len(loop.records(topics.COMMAND)) == 10


def test_the_beam_follows_the_prediction_between_slow_poses():
    stage = make()
    take(stage, moving(0.0, speed=20.0))
    sent = dict(stage.tick(stamp_at(0.3)))
    assert sent[topics.COMMAND].rows[0].state == BeamState.TRACKING
    assert degrees_off(sent[topics.DIRECTION].vector, moving(0.3, 20.0).pose) < 0.01


def test_a_spinning_vehicle_uses_each_panel_in_turn():
    loop = Loop({"lead_s": 0.02}, link=SILENT).drive(4.0, rate_hz=50, speed=0.0, turn_rate=1.6)
    assert loop.changes("panel") == [0, 3, 2, 1, 0]
    assert loop.loss_db.max() < 1.5


def test_a_direction_that_trembles_between_two_panels_stays_on_one():
    between_deg = math.degrees(math.atan2(25, 30)) - 45
    loop = Loop(link=SILENT).drive(2.0, lambda t: (0, between_deg + math.sin(20 * t)), speed=0.0)
    assert len(loop.changes("panel")) == 1


def test_with_no_radio_the_nearer_station_takes_over_once():
    site = Site(tuple(Station(f"at {x}", Pose.planar(x, 15.0, z=6.0)) for x in (0.0, 60.0)))
    loop = Loop(link=SILENT, site=site).drive(7.0, lambda t: (2 * math.sin(9 * t), 0.0))
    assert loop.changes("station") == [0, 1]
    assert loop.changes("station", 0.0, 3.75) == [0]


@pytest.mark.parametrize("wide_levels", [0, 2], ids=["by weights", "by index"])
def test_an_uncertain_pose_gets_a_wide_beam_that_still_reaches_the_station(wide_levels):
    radio, link = (
        {"codebook.wide_levels": wide_levels},
        {"follow": "index" if wide_levels else "weights"},
    )
    sure, vague = (
        Loop(None, radio, SILENT | link).drive(
            1.0, lambda _: (0.0, 8.0), covariance=np.diag([0.01] * 3 + [1e-6, 1e-6, sigma**2])
        )
        for sigma in np.radians((0.1, 8.0))
    )
    assert vague.loss_db.mean() < 12 < sure.loss_db.mean() - 3


@pytest.mark.parametrize("link", [SILENT, None], ids=["no radio", "a radio"])
def test_with_no_pose_the_beam_coasts_with_a_growing_sigma_is_lost_and_recovers(link):
    loop = Loop({"mounting_sigma_deg": 0.0}, link=link).drive(2.5).drive(4.0, error=None).drive(1.5)
    assert loop.states(2.3, 6.5) == ["tracking", "coasting", "lost"]
    assert loop.states(6.7) == ["tracking"]
    # Pilots may narrow a command that has just gone out, so each slot counts once.
    beams = {round(r.stamp_ns / 5e7): r.rows[0] for r in loop.records(topics.COMMAND)}
    coasting = [beam for beam in beams.values() if beam.state == BeamState.COASTING]
    assert len(coasting) > 8
    assert (np.diff([beam.sigma for beam in coasting]) > 0).all()
    assert loop.states(3.2, 5.4)[-1] == "coasting"
    assert loop.losses(2.5, 5.4).mean() < 1.0
    assert not loop.rows(topics.PROBES, 5.6, 6.5)
    assert loop.losses(6.6).max() < 1.5
    assert loop.rows(topics.COMMAND)[-1].sigma < math.radians(2)
    assert (np.diff([command.stamp_ns for command in loop.records(topics.COMMAND)]) > 0).all()


@pytest.mark.parametrize(
    "spoilt",
    [
        Pose.planar(math.nan),
        Pose.planar(1e300),
        Pose(np.zeros(3), np.zeros(4)),
        Pose(np.zeros(3), np.full(4, math.inf)),
    ],
)
def test_an_unusable_pose_is_named_and_skipped(spoilt):
    stage = make()
    assert not take(stage, moving(0.0)._replace(pose=spoilt))
    assert "not finite" in stage.health.problems["odometry/filtered refused"]
    assert degrees_off(take(stage, moving(0.1))[topics.DIRECTION].vector, moving(0.1).pose) < 0.01


@pytest.mark.parametrize("variance", [0.0, -1.0, math.nan])
def test_an_unknown_covariance_is_replaced_by_the_parameters(variance):
    stage = make(position_sigma_m=0.0, attitude_sigma_deg=2.0, **EXACT_SITE)
    sent = take(stage, moving(0.0, covariance=variance * np.eye(6)))
    assert sent[topics.COMMAND].rows[0].sigma == pytest.approx(math.radians(2), rel=0.02)


def test_the_sigma_covers_the_stations_survey_and_the_mount_as_well_as_the_pose():
    stage = make(station_sigma_m=1.0, mounting_sigma_deg=1.0)
    sent = take(stage, moving(0.0, covariance=np.diag([0.0] * 3 + [math.radians(2) ** 2] * 3)))
    expected = math.hypot(math.radians(2), math.radians(1), 1 / np.linalg.norm(MAST))
    assert sent[topics.COMMAND].rows[0].sigma == pytest.approx(expected, rel=0.02)


def test_a_pose_too_uncertain_to_point_by_is_not_tracking_until_pilots_confirm_the_beam():
    vague = np.diag([1.0] * 3 + [1e-4, 1e-4, 2.0])
    silent, answered = (
        Loop(link=link).drive(2.0, lambda _: (0.0, 70.0), covariance=vague, speed=0.0)
        for link in (SILENT, None)
    )
    assert silent.states() == ["searching"]
    assert "pose too vague" in silent.health.problems
    assert answered.states() == ["searching", "tracking"]
    assert answered.losses(1.5).max() < 1.5


def test_a_vast_covariance_an_unknown_twist_and_a_pose_at_the_station_leave_the_command_finite():
    pose = moving(0.0, covariance=1e308 * np.eye(6))._replace(
        pose=SITE.stations[0].map_from_station, linear_velocity=np.full(3, math.nan)
    )
    sent = take(make(lead_s=0.1), pose)
    assert np.isfinite(sent[topics.COMMAND].rows).all()
    assert np.isfinite(sent[topics.WEIGHTS].values).all()


def test_late_and_repeated_poses_are_counted_and_send_nothing():
    stage = make(resteer_loss_db=0)
    assert [bool(take(stage, moving(t))) for t in (1.0, 1.0, 0.9, 1.1)] == [1, 0, 0, 1]
    assert stage.health.counts["poses late or repeated"] == 2


@pytest.mark.parametrize("jump_s", [-9.0, 1e6], ids=["a bag loops", "the clock leaps"])
def test_after_a_jump_in_time_the_next_pose_is_steered(jump_s):
    stage, pose = make(), moving(1.0)._replace(stamp_ns=stamp_at(10.0 + jump_s))
    take(stage, moving(10.0))
    sent = take(stage, pose)
    assert sent[topics.COMMAND].stamp_ns == pose.stamp_ns
    assert degrees_off(sent[topics.DIRECTION].vector, pose.pose) < 0.01
    assert ("time jumped back" in stage.health.problems) == (jump_s < 0)


def test_a_pose_in_another_frame_is_named():
    stage = make()
    assert take(stage, moving(0.0)._replace(frame_id="odom"))
    assert "'odom'" in stage.health.problems["pose frame"]


def test_a_site_with_no_stations_is_named_and_a_misspelt_station_is_refused():
    stage = make(Site())
    stage.warm_up()
    assert not take(stage, moving(0.0))
    assert "no stations" in stage.health.problems
    with pytest.raises(InputError, match="mast"):
        make(at_station="mats")


@pytest.mark.parametrize("place", [(20.0, 15.0, 6.0), (5.0, -20.0, 4.0)])
def test_real_radar_scans_alone_point_within_two_degrees(cli, data, tmp_path, place):
    folder, site = data / "radar/oxford", tmp_path / "site.yaml"
    site.write_text(
        "version: 1\nstart: {x: 0, y: 0, z: 0, yaw_deg: 0}\n"
        f"stations: [{{name: mast, position: {list(place)}}}]\n"
    )
    status, _ = cli("run", folder, "--site", site, "--out", tmp_path / "out")
    assert status == 0
    recording = open_recording(folder).without(set(topics.RADAR_INPUTS))
    truths = [entry.record for entry in recording.read() if entry.topic == topics.TRUTH]
    with (tmp_path / "out/beams.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) >= 11
    since_s = [(truth.stamp_ns - truths[0].stamp_ns) / 1e9 for truth in truths]
    route = np.array([(*truth.pose.position[:2], truth.pose.yaw) for truth in truths])
    for row in rows:
        time_s = float(row["stamp"]) - truths[0].stamp_ns / 1e9
        pose = Pose.planar(*(np.interp(time_s, since_s, column) for column in route.T))
        aim = direction(*np.radians([float(row["azimuth_deg"]), float(row["elevation_deg"])]))
        assert degrees_off(aim, pose, np.array(place)) < 2.0
