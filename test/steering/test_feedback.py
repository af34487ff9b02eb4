"""The steering stage with a radio that answers its probes."""

import json
import math

import numpy as np
import pytest
from support.closed_loop import SITE, WALL, WALLED, Loop, drifting, exact, moving

from beam_tracking_ros.beam.trackers.registry import TRACKERS
from beam_tracking_ros.core import topics
from beam_tracking_ros.core.pose import Pose
from beam_tracking_ros.core.radio import ElementValues, Pilot, Pilots
from beam_tracking_ros.core.rotations import angles_of, wrap
from beam_tracking_ros.simulation.trajectory import stamp_at
from beam_tracking_ros.site.footprints import Building
from beam_tracking_ros.site.site import Site, Station
from beam_tracking_ros.stages.link_simulator import LinkSimulatorParams, LinkSimulatorStage

ENDS = {"vehicle": {}, "station": {"at_station": "mast"}}
BLOCKAGE = {"blockers.starts_s": (3.0,), "blockers.duration_s": 1.5}
TWO = Site(tuple(Station(f"at {x}", Pose.planar(x, 15.0, z=6.0)) for x in (0.0, 60.0)))


def bearing_errors_deg(loop, end="vehicle"):
    """Of azimuth and elevation, against the true line to the station or its image."""
    errors = []
    for record in loop.records(topics.BEARINGS):
        pose = moving((record.stamp_ns - stamp_at(0.0)) / 1e9).pose
        for row in record.rows:
            station = loop.stage.site.stations[row.station].map_from_station.position
            line = (station if math.isnan(row.anchor_x) else row[8:11]) - pose.position
            measured, true = (row[4:6], line) if end == "vehicle" else (row[2:4], -line)
            errors.append(wrap(np.subtract(measured, angles_of(true))))
    return np.degrees(errors)


@pytest.mark.parametrize("end", ENDS)
def test_a_few_pilots_hold_a_link_that_is_lost_without_them(end):
    closed, opened = (Loop({"max_probes": n}, ENDS[end]).drive(6.0, drifting) for n in (24, 0))
    assert closed.losses(1.0).max() < 1.5
    assert len(closed.rows(topics.PROBES, 3.0)) < 4 * 60
    assert closed.states(1.0) == ["tracking"]
    assert not closed.health.problems
    assert opened.losses(1.0).mean() > 10
    assert not opened.records(topics.PROBES) + opened.records(topics.BEARINGS)


@pytest.mark.parametrize("end", ENDS)
def test_bearings_are_of_the_true_direction_and_are_independent_of_the_pose(end):
    loop = Loop(None, ENDS[end]).drive(5.0, drifting)
    errors = bearing_errors_deg(loop, end)
    assert len(errors) > 10
    # The pose is degrees off. Each bearing is within its own sigma, and most are far better.
    assert (
        np.abs(errors).max(axis=1) < np.degrees([row.angle_sigma for row in loop.bearings])
    ).all()
    assert np.abs(errors).max() < 0.5 and np.median(np.abs(errors)) < 0.1
    assert all(math.isnan(row.range) and row.angle_sigma > 0 for row in loop.bearings)


@pytest.mark.parametrize("tracker", ["auto", *TRACKERS])
def test_every_tracker_warms_up_and_steers_through_a_blockage(tracker):
    loop = Loop({"tracker": tracker}, link=BLOCKAGE)
    loop.stage.warm_up()
    assert not loop.health.counts
    assert loop.drive(6.0).losses(5.0).max() < 3.0
    assert loop.states()[-1] == "tracking"


@pytest.mark.parametrize("budget", [1, 3, 8])
def test_a_small_budget_is_kept_and_still_holds_the_link(budget):
    loop = Loop({"max_probes": budget}).drive(6.0, lambda t: (0.5 * t, -0.7 * t))
    assert max(len(probes.rows) for probes in loop.records(topics.PROBES)) == budget
    assert loop.loss_db.mean() < 0.8


def test_a_pose_that_grows_uncertain_quickly_gets_more_probes():
    def probes(growth_deg):
        loop = Loop().drive(3.0, covariance=1e-6 * np.eye(6), speed=0.0)
        for step in range(1, 41):
            loop.drive(0.05, covariance=step * math.radians(growth_deg) ** 2 * np.eye(6), speed=0.0)
        return len(loop.rows(topics.PROBES, 3.0))

    assert probes(0.06) < 0.5 * probes(1.0)


@pytest.mark.parametrize(
    ("radio", "link"),
    [
        ({"array.rows": 1}, {}),
        ({"array.taper": "hamming", "array.phase_bits": 3}, {}),
        ({"codebook.oversampling": 1}, {}),
        ({"codebook.wide_levels": 2}, {}),
        ({}, {"snr_db": 0.0}),
        ({}, {"noise_power": 1e12}),
        ({}, {"iq": True}),
    ],
    ids=str,
)
def test_the_defaults_hold_the_link_with(radio, link):
    assert Loop(None, radio, link).drive(5.0, drifting).losses(1.5).mean() < 0.7


@pytest.mark.parametrize("error_deg", [15.0, -60.0, 170.0])
def test_a_search_finds_a_station_that_is_far_from_where_the_pose_says(error_deg):
    loop = Loop().drive(3.0, lambda _: (0.0, error_deg), speed=0.0)
    assert "searching" in loop.states()
    assert loop.losses(2.0).max() < 1.0
    assert loop.states()[-1] == "tracking"


def test_a_search_goes_all_the_way_round_once_the_link_is_gone():
    loop = Loop(link=BLOCKAGE | {"blockers.loss_db": 60.0}).drive(3.8, speed=0.0)
    azimuths = np.sort([probe.azimuth for probe in loop.rows(topics.PROBES, 3.05)])
    two_beamwidths = math.radians(12.7)
    assert np.diff(azimuths, append=azimuths[0] + math.tau).max() < two_beamwidths


def test_the_link_comes_back_after_the_pose_jumps():
    loop = Loop().drive(3.0).drive(2.0, lambda _: (0.0, 20.0))
    assert loop.losses(3.0).max() > 10
    assert loop.losses(3.5).max() < 2.0


@pytest.mark.parametrize("end", ENDS)
def test_a_blockage_is_named_gives_no_bearings_and_is_over_within_half_a_second(end):
    loop = Loop(None, ENDS[end], BLOCKAGE | {"blockers.loss_db": 50.0})
    loop.drive(3.0).drive(3.0, lambda t: (2.0 * min(t - 3, 1.5), -3.0 * min(t - 3, 1.5)))
    assert loop.states(2.5, 4.5) == ["tracking", "blocked"]
    assert not loop.rows(topics.BEARINGS, 3.0, 4.5)
    assert loop.losses(5.0).max() < 1.5
    assert loop.states()[-1] == "tracking"


@pytest.mark.parametrize("end", ENDS)
def test_a_wall_of_the_map_carries_the_link_through_a_blockage(end):
    loop = Loop(None, ENDS[end], BLOCKAGE, WALLED).drive(4.0)
    assert loop.health.values["path"] == "reflected"
    steering = loop.stage.steering
    assert steering.belief.bounces(steering.serving)[0, 1] == pytest.approx(-10.0, abs=0.01)
    loop.drive(2.0)
    assert loop.losses(3.1, 4.5).max() < 1.5
    assert loop.losses(4.6).max() < 1.5
    assert loop.states(2.5) == ["tracking", "blocked", "tracking"]
    assert np.abs(bearing_errors_deg(loop, end)).max() < 1.0


def test_a_wall_that_is_in_no_map_is_found_and_never_taken_for_the_station():
    loop = Loop(link=BLOCKAGE)
    loop.radio = LinkSimulatorStage(LinkSimulatorParams.build(BLOCKAGE), WALLED)
    loop.drive(6.0)
    assert loop.losses(3.7, 4.5).max() < 3.0
    assert loop.losses(5.0).max() < 1.5
    assert np.abs(bearing_errors_deg(loop)).max() < 1.0


def test_a_wall_is_used_although_the_poses_error_puts_the_bounce_just_past_its_end():
    short = WALL._replace(footprint=np.array([(-40.0, -20), (7, -20), (7, -10), (-40, -10)]))
    loop = Loop({"max_probes": 8}, link=BLOCKAGE, site=Site(SITE.stations, buildings=(short,)))
    loop.drive(4.0, lambda _: (0.7, 0.0), covariance=np.diag([0.25] * 3 + [1e-4] * 3), speed=0.0)
    assert loop.health.values["path"] == "reflected"
    assert loop.losses(3.5).max() < 1.5


def test_a_path_that_emerges_from_a_shadow_is_taken_the_slot_before_it_is_out():
    loop = Loop(link={"blockers.starts_s": (2.0,), "blockers.duration_s": 9.0}, site=WALLED)
    loop.drive(3.0, speed=0.0)
    for loss_db in (20.0, 14.0, 0.0):
        assert loop.stage.steering.serving.kind.label == ("reflected" if loss_db else "direct")
        loop.radio.retune(loop.radio.params.updated({"blockers.loss_db": loss_db}))
        loop.drive(0.05, speed=0.0)
    assert loop.loss_db[-1] < 1.0


def test_a_path_off_two_walls_carries_the_link_where_no_single_wall_can():
    right = Building(np.array([(3.0, -20), (12, -20), (12, -10), (3, -10)]), 15.0, -2.0)
    left = Building(np.array([(18.0, 10), (27, 10), (27, 20), (18, 20)]), 15.0, -2.0)
    site = Site((Station("mast", Pose.planar(30.0, 0.0, z=4.0)),), buildings=(right, left))
    link = {"channel.max_reflections": 2, "blockers.starts_s": (1.5,), "blockers.loss_db": 50.0}
    loop = Loop({"max_probes": 4}, link=link, site=site).drive(2.5, speed=0.0)
    assert loop.health.values["path"] == "twice reflected"
    assert loop.losses(1.7).max() < 1.5


def test_the_link_moves_to_another_station_before_a_mapped_corner_cuts_it():
    house = Building(np.array([(7.5, 4), (40, 4), (40, 8), (7.5, 8)]), 15.0, -2.0)
    stations = TWO.stations[0], Station("far", Pose.planar(30.0, -14.0, z=6.0))
    loop = Loop(site=Site(stations, buildings=(house,)), link={"flaws.delay_s": 0.15})
    assert (loop.drive(2.5, rate_hz=20).losses(0.5) > 10).sum() <= 1
    assert loop.changes("station", 0.5) == [0, 1]


def test_a_path_that_a_search_found_is_remembered_where_it_was_found():
    link = {"blockers.starts_s": (1.5, 8.0), "blockers.duration_s": 1.5}
    loop = Loop({"max_probes": 4}, link=link)
    walled, bare = (LinkSimulatorStage(LinkSimulatorParams.build(link), s) for s in (WALLED, SITE))
    for radio, seconds in ((walled, 3.0), (bare, 4.5)):
        loop.radio = radio
        loop.drive(seconds, speed=0.0)
    finds, loop.radio = loop.health.counts["paths found"], walled
    loop.drive(1.5, speed=0.0)
    assert loop.health.values["path"] == "found"
    assert loop.health.counts["paths found"] == finds
    assert loop.losses(8.3).max() < 1.5


def test_the_stronger_station_takes_over_once_and_with_no_break():
    loop = Loop(site=TWO).drive(7.0, lambda t: (0.3 * t, -0.5 * t))
    assert loop.changes("station") == [0, 1]
    assert loop.health.counts["handovers"] == 1
    assert loop.losses(0.5).max() < 3.0


def test_between_two_equal_stations_only_hysteresis_stops_the_flapping():
    site = Site(tuple(Station(f"at {x}", Pose.planar(x, 0.0, z=6.0)) for x in (-80.0, 80.0)))
    held, free = (
        Loop({"handover_db": margin}, site=site).drive(4.0, speed=0.0).changes("station", 1.0)
        for margin in (2.0, 0.0)
    )
    assert len(held) == 1
    assert len(free) > 5


def test_a_far_station_in_view_takes_over_from_a_near_one_that_a_building_hides():
    house = Building(np.array([(5.0, 4), (40, 4), (40, 8), (5, 8)]), 15.0, -2.0)
    stations = TWO.stations[0], Station("far", Pose.planar(90.0, -10.0, z=6.0))
    loop = Loop(site=Site(stations, buildings=(house,))).drive(3.0)
    assert loop.changes("station", 0.3) == [0, 1]
    assert (loop.losses(0.3) > 3).sum() <= 2


def test_the_mounting_error_is_learnt_and_serves_once_the_radio_is_silent():
    link, sure = {"mounting_error_deg": (1.5, -2.0, 3.0)}, 1e-5 * np.eye(6)
    loop = Loop({"station_sigma_m": 0.0}, link=link).drive(
        12.0, covariance=sure, speed=0.0, turn_rate=0.5
    )
    error, _ = loop.stage.steering.belief.geometry.mounting()
    assert np.degrees(error) == pytest.approx((1.5, -2, 3), abs=0.4)
    suggested = json.loads(loop.health.values["suggested panels.yaw_deg"].partition("#")[0])
    assert suggested == pytest.approx([3, 93, 183, 273], abs=0.5)
    assert loop.health.values["mounting yaw error (deg)"] == pytest.approx(3.0, abs=0.3)
    loop.stage.retune(loop.stage.params.updated({"max_probes": 0}))
    unlearnt = Loop({"max_probes": 0}, link=link).drive(2.0, speed=0.0, turn_rate=0.5)
    loop.drive(4.0, covariance=sure, speed=0.0, turn_rate=0.5)
    assert loop.losses(14.5).mean() < 0.3 < 1.5 < unlearnt.loss_db.mean()


def test_published_angles_are_by_the_stated_mount_so_they_suit_a_radio_steered_by_angle():
    loop = Loop(link={"mounting_error_deg": (0.0, 0.0, 3.0)}).drive(4.0, speed=0.0)
    seen = math.atan2(25, 30) - math.radians(3)
    assert loop.rows(topics.COMMAND)[-1].azimuth == pytest.approx(seen, abs=0.005)
    assert loop.bearings[-1].mobile_azimuth == pytest.approx(seen, abs=0.005)
    probe = loop.rows(topics.PROBES)[-1]
    beam = loop.stage.steering.codebook.directions[probe.beam_index]
    assert wrap(probe.azimuth - probe.panel * math.pi / 2) == pytest.approx(angles_of(beam)[0])


@pytest.mark.parametrize("delay_s", [0.005, 0.03, 0.1])
def test_a_radio_that_answers_many_poses_later_holds_the_link(delay_s):
    loop = Loop({"lead_s": delay_s}, link=BLOCKAGE, site=WALLED, delay_s=delay_s)
    loop.drive(6.0, lambda t: (0.4 * t, -0.7 * t), rate_hz=200)
    assert loop.health.counts["slots"] == pytest.approx(120, abs=1)
    for span_s in ((1.0, 3.0), (3.5, 4.5), (5.0, 6.0)):
        assert loop.losses(*span_s).max() < 2.0
    assert np.abs(bearing_errors_deg(loop)).max() < 1.0


def test_a_radio_that_sends_a_message_a_pilot_holds_the_link():
    class Piecemeal(Loop):
        def deliver(self, topic, record, now_ns):
            rows = record.rows if topic == topics.PILOTS else ()
            for part in [record._replace(rows=(row,)) for row in rows] or [record]:
                super().deliver(topic, part, now_ns)

    loop = Piecemeal().drive(5.0, drifting)
    assert loop.losses(1.5).mean() < 0.5
    assert np.abs(bearing_errors_deg(loop)).max() < 0.5


def test_a_radio_that_never_answers_leaves_the_pose_to_point():
    loop = Loop(link={"publish_pilots": False}).drive(4.0)
    assert loop.loss_db.max() < 1.5
    assert loop.states() == ["tracking"]
    assert loop.probes_a_slot < 1.1
    assert "pose alone" in loop.health.values["pilots"]


def test_a_radio_that_stops_is_named_until_it_is_back():
    loop = Loop().drive(2.0)
    loop.radio.retune(loop.radio.params.updated({"publish_pilots": False}))
    assert "pilots stopped" in loop.drive(3.0).health.problems
    loop.radio.retune(loop.radio.params.updated({"publish_pilots": True}))
    assert not loop.drive(2.0, lambda _: (0.0, 5.0)).health.problems
    assert loop.losses(0.0, 5.0).max() < 1.5
    assert loop.losses(6.0).max() < 1.5


def test_a_radio_that_sweeps_by_itself_needs_no_probes():
    loop = Loop({"max_probes": 0}, {"panels.yaw_deg": (45,), "array.rows": 1})
    simulator = loop.radio.simulator
    for step in range(60):
        loop.drive(0.05, lambda _: (0.0, 12.0))
        beams = simulator.codebook.indices.tolist()
        powers = np.abs(simulator.samples(0, 0, beams)) ** 2 if step else np.zeros(0)
        sweep = Pilots(stamp_at(0.05 * step), tuple(map(Pilot, beams, powers.tolist())))
        loop.deliver(topics.PILOTS, sweep, sweep.stamp_ns)
    assert loop.losses(1.0).max() < 1.5
    assert loop.bearings


@pytest.mark.parametrize(
    ("pilot", "words"),
    [
        (Pilot(400, -60.0), "not dB"),
        (Pilot(400, math.nan), "linear"),
        (Pilot(400, math.inf), "linear"),
        (Pilot(10**6, 1.0), "beam 1000000"),
        (Pilot(-1, 1.0), "beam -1"),
        (Pilot(400, 1.0, panel=7), "panel 7"),
        (Pilot(400, 1.0, station=9), "no station 9"),
    ],
)
def test_a_bad_pilot_is_named_and_skipped(pilot, words):
    loop = Loop(site=TWO).drive(0.5)
    loop.deliver(topics.PILOTS, Pilots(stamp_at(0.45), (pilot,)), stamp_at(0.45))
    assert words in "".join(loop.health.problems.values())
    assert loop.drive(0.5).loss_db.max() < 1.5


@pytest.mark.parametrize("gain", [0.0, 1e6], ids=["a dropout", "a spike"])
def test_one_absurd_answer_costs_the_link_little(gain):
    loop = Loop().drive(3.0)
    last = loop.records(topics.PILOTS)[-1]
    spoilt = last._replace(rows=tuple(p._replace(power=gain * p.power) for p in last.rows))
    loop.deliver(topics.PILOTS, spoilt, last.stamp_ns)
    loop.drive(3.0, lambda t: (0.0, 2.0 * (t - 3)))
    assert loop.losses(3.5).max() < 1.5
    assert loop.states(4.0) == ["tracking"]


def test_pilots_before_any_pose_and_a_snapshot_of_another_shape_are_skipped():
    loop = Loop({"tracker": "monopulse"})
    loop.deliver(topics.PILOTS, Pilots(stamp_at(0.0), (Pilot(400, 1.0),)), stamp_at(0.0))
    assert loop.health.counts["radio readings with no pose"] == 1
    loop.drive(0.2, exact)
    loop.deliver(topics.SNAPSHOT, ElementValues(stamp_at(0.2), np.ones((4, 4))), stamp_at(0.2))
    assert "(16, 16)" in loop.health.problems["radio/snapshot refused"]


def test_the_tracker_can_be_changed_on_the_move():
    loop = Loop({"tracker": "geometric"}).drive(2.0, drifting)
    loop.stage.retune(loop.stage.params.updated({"tracker": "auto"}))
    assert loop.drive(2.0, drifting).losses(3.0).max() < 1.5 < loop.losses(1.5, 2.0).min()
