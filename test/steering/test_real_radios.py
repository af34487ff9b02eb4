"""Radios that sweep on their own, report only their best beams, and have a real one's flaws."""

import math
from pathlib import Path

import numpy as np
import pytest
from support.closed_loop import SITE, WALLED, Loop, drifting, moving

from beam_tracking_ros.core import topics
from beam_tracking_ros.core.pose import Pose
from beam_tracking_ros.core.radio import BeamState
from beam_tracking_ros.core.rotations import angles_of, wrap
from beam_tracking_ros.plan import read_node_values
from beam_tracking_ros.simulation.flaws import REALISTIC
from beam_tracking_ros.simulation.trajectory import stamp_at
from beam_tracking_ros.site.site import Site, Station

CONFIG = Path(__file__).parents[2] / "config"
# 60 beams in all, about 13° wide.
SMALL = {"array.rows": 1, "array.columns": 8}
COARSE = {"flaws.jitter_db": 1.0, "flaws.step_db": 1.0, "flaws.delay_s": 0.05}
OWN_SWEEP = {"max_probes": 0}
TWO = Site(tuple(Station(f"at {x}", Pose.planar(x, 15.0, z=3.0)) for x in (0.0, 60.0)))


@pytest.mark.parametrize("reported", [0, 1, 2, 4])
def test_the_loop_closes_on_the_best_few_beams_of_a_radios_own_sweep(reported):
    link = COARSE | {"sweeps": "all", "reported_beams": reported}
    loop = Loop(OWN_SWEEP, SMALL, link).drive(3.0, lambda t: (0.0, 4.0 * t))
    assert loop.losses(1.0).mean() < 1.0
    assert loop.states(1.0) == ["tracking"]
    assert ("best" in loop.health.values["reports"]) == (reported > 0)


def test_without_those_reports_the_same_pose_loses_the_link():
    loop = Loop(OWN_SWEEP, SMALL).drive(3.0, lambda t: (0.0, 4.0 * t))
    assert loop.losses(1.0).mean() > 4


@pytest.mark.parametrize("reported", [0, 1, 4])
def test_a_short_sweep_of_pure_noise_is_searching(reported):
    link = {"sweeps": "all", "reported_beams": reported, "snr_db": -50.0}
    loop = Loop(OWN_SWEEP, SMALL, link).drive(4.0)
    states = np.array([beam.state for beam in loop.rows(topics.COMMAND, 0.5)])
    assert np.mean(states == BeamState.SEARCHING) > 0.95


@pytest.mark.parametrize("reported", [0, 4])
def test_a_radio_that_sweeps_only_its_serving_station_hands_over_by_the_map(reported):
    link = COARSE | {"sweeps": "serving", "reported_beams": reported}
    loop = Loop(OWN_SWEEP, SMALL, link, TWO).drive(4.0, speed=15.0)
    assert loop.changes("station") == [0, 1]
    assert np.mean(loop.losses(0.3) > 3) < 0.06


def test_a_blocked_path_that_is_left_out_of_a_report_is_known_to_be_weaker():
    link = {"sweeps": "all", "reported_beams": 2, "blockers.starts_s": (1.5,)}
    loop = Loop(OWN_SWEEP, SMALL, link, WALLED).drive(2.5)
    assert loop.states(1.0) == ["tracking", "blocked"]
    assert loop.losses(1.7).max() < 2.0


def test_answering_only_the_best_four_probes_holds_the_link_through_a_blockage():
    link = COARSE | {"blockers.starts_s": (2.0,), "blockers.duration_s": 1.0}
    every, best = (
        Loop({"max_probes": 8}, link=link | {"reported_beams": n}, site=WALLED).drive(4.0, drifting)
        for n in (0, 4)
    )
    lost = [(loop.losses(1.0) > 3).sum() for loop in (every, best)]
    assert lost[1] <= 2 * lost[0] < 20


@pytest.mark.parametrize(
    ("name", "end"), [("5g_nr_fr2", {"at_station": "mast"}), ("802_11ad", {})], ids=["NR", "ad"]
)
def test_a_shipped_radio_config_keeps_its_standards_limits_and_corrects_a_wrong_pose(name, end):
    values = read_node_values(CONFIG / f"radio_{name}.yaml")
    site = Site((Station("mast", Pose.planar(12.0, 30.0, -math.pi / 2, 4.0)),))
    steering, link = values["beam_steering"] | end, values["link_simulator"] | end
    covariance = np.diag([16.0, 16.0, 0.1, 1e-4, 1e-4, 0.01])
    closed, opened = (
        Loop(steering, link=link | {"publish_pilots": answers}, site=site).drive(
            3.0, lambda _: (6.0, 0.0), rate_hz=50, covariance=covariance
        )
        for answers in (True, False)
    )
    assert len(closed.stage.steering.codebook) <= 64
    assert max(len(pilots.rows) for pilots in closed.records(topics.PILOTS)) <= 4
    assert closed.losses(1.0).mean() < 1.0 < 3.0 < opened.losses(1.0).mean()


def test_bearings_have_honest_sigmas_through_a_flawed_radio_and_name_a_walls_image():
    flaws = REALISTIC | {"flaws.station_place_m": 0.0, "flaws.map_place_m": 0.0}
    far = Site((Station("mast", Pose.planar(110.0, 25.0, 0.0, 6.0)),), buildings=WALLED.buildings)
    loop = Loop(link=flaws, site=far).drive(10.0, covariance=1e-4 * np.eye(6))
    scores, anchors = [], set()
    for record in loop.records(topics.BEARINGS):
        place = moving((record.stamp_ns - stamp_at(0.0)) / 1e9).pose.position
        for row in record.rows:
            is_direct = math.isnan(row.anchor_x)
            anchor = far.stations[0].map_from_station.position if is_direct else row[8:11]
            anchors.add((*np.round(anchor, 6).tolist(), row.anchor_sigma > 1.0))
            scores += [*wrap(np.subtract(row[4:6], angles_of(anchor - place))) / row.angle_sigma]
    assert anchors == {(110.0, 25.0, 6.0, False), (110.0, -45.0, 6.0, True)}
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.5
    assert np.mean(loop.losses(1.0) > 3) < 0.1


def test_a_weak_panel_is_learnt_to_be_weak():
    loop = Loop(link={"flaws.panel_gain_db": 2.0, "seed": 1}, site=SITE)
    loop.drive(8.0, speed=0.0, turn_rate=1.6, covariance=1e-5 * np.eye(6))
    true_db = 20 * np.log10(loop.radio.simulator._hardware._gains)
    learnt_db = loop.stage.steering.belief.budget.panel_gains_db
    assert np.corrcoef(true_db, learnt_db)[0, 1] > 0.9
