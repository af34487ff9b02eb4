"""The stand-in for a radio, and what gets in its way."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.closed_loop import SITE, WALLED, moving

from beam_tracking_ros.core import topics
from beam_tracking_ros.core.pose import Pose
from beam_tracking_ros.core.radio import Beam, BeamCommand, ElementValues, Probe, Probes
from beam_tracking_ros.core.rotations import direction
from beam_tracking_ros.simulation.blockers import BlockerParams, Blockers
from beam_tracking_ros.simulation.roadside import RoadsideModel, roadside_paths
from beam_tracking_ros.simulation.trajectory import Trajectory, stamp_at
from beam_tracking_ros.site.site import Site, Station
from beam_tracking_ros.stages.link_simulator import LinkSimulatorParams, LinkSimulatorStage

AHEAD = Site((Station("ahead", Pose.planar(100.0, 0.0, math.pi)),))
LEFT = np.array((0.0, 1.0, 0.0))


def make(site=AHEAD, **values):
    stage = LinkSimulatorStage(LinkSimulatorParams.build(values), site)
    send(stage, topics.TRUTH, moving(0.0, speed=0.0))
    return stage


def send(stage, topic, record):
    return dict(stage.receive(topic, record, record.stamp_ns))


def beam_at(stage, azimuth_deg):
    return stage.simulator.codebook.best(direction(math.radians(azimuth_deg), 0.0))


def pilots(stage, beam, count=1, time_s=0.0):
    probes = Probes(stamp_at(time_s), (Probe(0, 0, beam),) * count)
    return send(stage, topics.PROBES, probes)[topics.PILOTS].rows


def slot(stage, beam, time_s=0.05, panel=0):
    send(stage, topics.COMMAND, BeamCommand(stamp_at(time_s), (Beam(0, panel, beam, 0, 0, 0, 1),)))
    return send(stage, topics.TRUTH, moving(time_s, speed=0.0))


@pytest.mark.parametrize(("range_m", "snr_db"), [(100.0, 20.0), (10.0, 40.0)])
def test_the_best_beam_has_the_stated_snr_and_free_space_loss(range_m, snr_db):
    stage = make(Site((Station("ahead", Pose.planar(range_m)),)))
    (quality,) = slot(stage, beam_at(stage, 0))[topics.LINK].rows
    assert quality == pytest.approx((0.0, snr_db, 0), abs=1e-6)


def test_a_pilot_holds_the_signal_and_exponential_noise_and_only_power():
    stage = make(noise_power=2.0)
    lit, dark = pilots(stage, beam_at(stage, 0), 500), pilots(stage, beam_at(stage, 30), 2000)
    assert np.mean([pilot.power for pilot in lit]) == pytest.approx(2002.0, rel=0.01)
    noise = [pilot.power for pilot in dark]
    assert (np.mean(noise), np.std(noise)) == pytest.approx((2.0, 2.0), rel=0.1)
    assert math.isnan(lit[0].i)


def test_with_iq_a_pilots_power_is_that_of_its_sample():
    stage = make(iq=True)
    (pilot,) = pilots(stage, beam_at(stage, 0))
    assert pilot.power == pytest.approx(pilot.i**2 + pilot.q**2)


def test_a_seed_fixes_the_noise_and_a_reset_repeats_it():
    stage = make(seed=3)
    first = pilots(stage, 400)[0].power
    stage.reset()
    send(stage, topics.TRUTH, moving(0.0, speed=0.0))
    assert first == pilots(stage, 400)[0].power != pilots(make(seed=4), 400)[0].power


def test_an_antenna_turned_left_sees_the_station_to_its_right():
    stage = make(mounting_error_deg=(0, 0, 7))
    assert slot(stage, beam_at(stage, -7))[topics.LINK].rows[0].loss_db == 0
    assert slot(stage, beam_at(stage, 0), 0.1)[topics.LINK].rows[0].loss_db > 15


def test_a_probe_between_two_true_poses_is_answered_as_of_its_own_time():
    stage = make()
    send(stage, topics.TRUTH, moving(0.001, speed=0.0, turn_rate=1.0))
    ahead, turned = (pilots(stage, beam_at(stage, deg), time_s=0.25)[0] for deg in (0, -14.3))
    assert turned.power > 50 * ahead.power


def test_the_snapshot_is_the_wave_that_the_commanded_panel_receives():
    stage = make(SITE, snr_db=40.0)
    samples = slot(stage, 400, panel=1)[topics.SNAPSHOT].values
    wave = stage.simulator.array.response(np.array((25.0, -30.0, 6.0)) / math.hypot(25, 30, 6))
    assert abs(np.vdot(wave, samples)) > 0.99 * np.linalg.norm(wave) * np.linalg.norm(samples)


def test_paths_hold_the_direct_one_and_the_walls_and_are_sent_only_when_asked_for():
    assert topics.PATHS not in slot(make(WALLED), 400)
    direct, bounced = slot(make(WALLED, publish_paths=True), 400)[topics.PATHS].rows
    assert direct.range == pytest.approx(math.hypot(30, 25, 6), abs=0.3)
    assert bounced.range == pytest.approx(math.hypot(30, 45, 6), abs=0.3)
    assert bounced.mobile_azimuth == pytest.approx(math.atan2(-45, 30), abs=0.03)


@pytest.mark.parametrize("all_paths", [False, True])
def test_a_scheduled_blockage_leaves_the_wall_or_no_link(all_paths):
    values = {"starts_s": (1.0,), "loss_db": 60.0, "all_paths": all_paths}
    stage = make(WALLED, **{f"blockers.{name}": value for name, value in values.items()})
    beam = stage.simulator.codebook.best(np.array((30.0, 25.0, 6.0)) / math.hypot(25, 30, 6))
    before, during, after = (slot(stage, beam, t)[topics.LINK].rows[0] for t in (0.9, 1.1, 3.1))
    assert (before.blocked, during.blocked, after.blocked) == (0, 1, 0)
    assert math.isnan(during.loss_db) if all_paths else during.loss_db > 20
    assert after.loss_db < 0.1


def test_the_best_beam_is_the_best_of_an_exhaustive_sweep():
    stage = make(WALLED, **{"blockers.starts_s": (2.0,)})
    simulator, beams = stage.simulator, stage.simulator.codebook.indices
    for time_s in np.arange(0.1, 4.0, 0.3):
        simulator.move(time_s, moving(time_s, turn_rate=0.9).pose)
        swept = max(simulator.snr(0, panel, beams).max() for panel in range(4))
        assert simulator.best().snr == pytest.approx(swept, rel=0.02)


def test_what_does_not_exist_or_is_not_finite_is_named_and_skipped():
    stage = make(follow="weights")
    probes = Probes(
        stamp_at(0.0), (Probe(3, 0, 1), Probe(0, 9, 1), Probe(0, 0, -1), Probe(0, 0, 1))
    )
    assert len(send(stage, topics.PROBES, probes)[topics.PILOTS].rows) == 1
    assert not send(stage, topics.TRUTH, moving(1.0)._replace(pose=Pose.planar(math.nan)))
    assert not send(stage, topics.WEIGHTS, ElementValues(stamp_at(0.0), np.ones((2, 2))))
    assert stage.health.problems.keys() == {
        "unknown beams",
        "ground_truth refused",
        "beam/weights refused",
    }


def test_probes_go_unanswered_once_the_truth_has_stopped():
    stage = make()
    assert not send(stage, topics.PROBES, Probes(stamp_at(0.9), (Probe(0, 0, 1),)))
    assert stage.health.counts["probes with no true pose"] == 1


def bus_losses_db(times_s, arrival=LEFT):
    blockers = Blockers(np.random.default_rng(1), 0.005)
    losses = []
    for time_s in times_s:
        blockers.advance(time_s, BlockerParams(per_minute=10.0))
        losses.append(blockers.loss_db(arrival, 30.0, True))
    return np.array(losses)


def test_buses_shadow_a_level_path_deeply_and_pass_under_a_steep_one():
    times_s = np.arange(0.0, 300.0, 0.1)
    level, steep = bus_losses_db(times_s), bus_losses_db(times_s, direction(math.pi / 2, 1.0))
    assert 0.03 < (level > 6).mean() < 0.2
    assert 25 < level.max() < 70
    assert steep.max() < 1


@given(st.integers(2, 50))
def test_the_traffic_does_not_depend_on_how_often_it_is_looked_at(every):
    times_s = np.arange(0.0, 60.0, 0.25)
    assert bus_losses_db(times_s[::every]) == pytest.approx(bus_losses_db(times_s)[::every])


def test_roadside_stations_measure_only_what_they_can_and_nothing_in_an_outage():
    route = np.column_stack([np.arange(0.0, 101.0, 10.0), np.zeros((11, 2))])
    stations = [Station(str(x), Pose.planar(x, 20.0, -math.pi / 2)) for x in (0.0, 100.0)]
    model = RoadsideModel(("range", "azimuth"), blocked_share=0, outage_s=2, outage_period_s=5)
    motion = Trajectory.planar(np.arange(11.0), route, 0.0)
    measured = roadside_paths(motion, stations, np.random.default_rng(0), model)
    assert [paths.stamp_ns for paths in measured] == [stamp_at(t) for t in (0, 1, 2, 5, 6, 7)]
    near, far = measured[2].rows[0], measured[-1].rows[0]
    assert (near.station, far.station) == (0, 1)
    assert near.range == pytest.approx(math.hypot(20, 20), abs=0.3)
    assert near.azimuth == pytest.approx(math.pi / 4, abs=0.03)
    assert math.isnan(near.elevation) and math.isnan(near.mobile_azimuth)


def snr_db_along(ranges_m, **values):
    """Of the beam that points at a mast 6 m up, from each range."""
    stage = make(Site((Station("mast", Pose.planar(0.0, 0.0, math.pi, 4.4)),)), **values)
    snr = []
    for range_m in ranges_m:
        stage.simulator.move(0.0, Pose.planar(-range_m))
        beam = stage.simulator.codebook.best(direction(0.0, math.atan2(4.4, range_m)))
        snr.append(stage.simulator.snr(0, 0, [beam]).item() * (range_m / 100) ** 2)
    return 10 * np.log10(snr)


def test_the_ground_fades_a_far_path_at_the_two_ray_models_rate_and_spares_a_near_one():
    flaws = {"flaws.ground_below_m": 1.6, "flaws.bandwidth_mhz": 100.0}
    ranges_m = np.linspace(200, 220, 200)
    far, near = snr_db_along(ranges_m, **flaws), snr_db_along(ranges_m / 10, **flaws)
    troughs = np.count_nonzero((far[1:-1] < far[:-2]) & (far[1:-1] < far[2:]))
    assert troughs == pytest.approx(2 * 6.0 * 1.6 / 0.005 * (1 / 200 - 1 / 220), abs=1)
    assert np.ptp(far) > 8 > 2 > np.ptp(near)
    assert np.ptp(snr_db_along(ranges_m, **{"flaws.ground_below_m": 1.6})) < 1


def test_a_far_end_that_is_commanded_away_takes_the_link_with_it():
    stage = make(**{"far_end.beam": "commanded"})
    far = stage.simulator.far_end.codebook
    snr_db = []
    for step, azimuth in enumerate((0.0, 0.25), 1):
        row = Beam(0, 0, far.best(direction(azimuth, 0.0)), 0, 0, 0, 1)
        send(stage, topics.FAR_COMMAND, BeamCommand(stamp_at(0.05 * step), (row,)))
        snr_db.append(slot(stage, beam_at(stage, 0), 0.05 * step)[topics.LINK].rows[0].snr_db)
    assert snr_db[0] == pytest.approx(20.0) and snr_db[1] < 0
    send(stage, topics.FAR_COMMAND, BeamCommand(stamp_at(0.1), (row._replace(panel=9),)))
    assert "no panel 9" in stage.health.problems["far_end/command refused"]


def test_readings_come_late_in_whole_db_and_never_under_the_floor():
    flaws = {"jitter_db": 1.0, "step_db": 1.0, "floor_db": 3.0, "delay_s": 0.08}
    stage = make(noise_power=1.0, **{f"flaws.{name}": value for name, value in flaws.items()})
    rows = (Probe(0, 0, beam_at(stage, 0)),) * 200 + (Probe(0, 0, beam_at(stage, 30)),) * 200
    assert not send(stage, topics.PROBES, Probes(stamp_at(0.0), rows))
    assert not send(stage, topics.TRUTH, moving(0.05, speed=0.0))
    answer = send(stage, topics.TRUTH, moving(0.1, speed=0.0))[topics.PILOTS]
    levels_db = 10 * np.log10([pilot.power for pilot in answer.rows])
    assert answer.stamp_ns == stamp_at(0.0)
    assert levels_db == pytest.approx(levels_db.round())
    assert (levels_db[:200].std(), levels_db.min()) == pytest.approx((1.05, 3.0), abs=0.15)


def test_a_misplaced_station_and_faulty_elements_spoil_the_stated_beam():
    beam = beam_at(make(), 0)
    near = Site((Station("ahead", Pose.planar(10.0)),))
    moved = make(near, **{"flaws.station_place_m": 2.0})
    assert slot(moved, beam)[topics.LINK].rows[0].loss_db > 3
    rough = make(**{"flaws.element_phase_deg": 40.0})
    expected_db = 20 - 10 * math.log10(math.e) * math.radians(40) ** 2  # Ruze's formula
    assert slot(rough, beam)[topics.LINK].rows[0].snr_db == pytest.approx(expected_db, abs=0.5)


@pytest.mark.parametrize("late_s", [0.0, 0.15])
def test_commands_that_come_late_are_reported_with_their_lateness(late_s):
    stage, row = make(), Beam(0, 0, 400, 0, 0, 0, 1)
    for step in range(4, 20):
        send(stage, topics.TRUTH, moving(0.05 * step))
        command = BeamCommand(stamp_at(0.05 * step - late_s), (row,))
        stage.receive(topics.COMMAND, command, stamp_at(0.05 * step))
    assert stage.health.values["command lateness (ms)"] == pytest.approx(1e3 * late_s)
    assert ("by 150 ms" in stage.health.problems.get("commands late", "")) == (late_s > 0)
