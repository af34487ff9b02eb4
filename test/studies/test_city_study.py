"""The `city` study, on short stretches of its scenarios."""

import json
import math

import pytest

from beam_tracking_ros.beam.trackers.registry import TRACKERS
from beam_tracking_ros.core.radio import LinkQuality
from beam_tracking_ros.studies.system import city
from beam_tracking_ros.studies.system.city import cases, scenarios
from beam_tracking_ros.studies.system.city.baselines import Baseline, run_baselines
from beam_tracking_ros.studies.system.city.loop import Trace, close_loop


def cut(scenario, share):
    return scenario._replace(entries=scenario.entries[: round(share * len(scenario.entries))])


def test_slots_with_no_link_are_not_scored_and_recovery_counts_from_a_blockages_end():
    trace = Trace(beams=100, probes=16)
    slots = (0.0, 0), (9.0, 1), (math.nan, 1), (9.0, 0), (4.0, 0), (1.0, 0), (0.0, 0), (3.0, 0)
    for number, (loss_db, blocked) in enumerate(slots):
        trace.add(LinkQuality(loss_db, 20.0, blocked), number // 5, 0.5)
    figures = trace.figures()
    assert figures["share_beyond_3db"] == pytest.approx(3 / 7)
    assert figures["pilot_share"] == pytest.approx(0.02)
    assert figures["worst_recovery_s"] == pytest.approx(0.1)
    assert figures["handovers"] == 1


def test_the_study_writes_its_figures_and_the_closed_loop_beats_each_baseline(
    cli, tmp_path, monkeypatch
):
    flight = scenarios.drone
    monkeypatch.setattr(scenarios, "drone", lambda *arguments: cut(flight(*arguments), 0.1))
    monkeypatch.setattr(cases, "_SCANS_WITHOUT_IMU", 30)
    monkeypatch.setattr(cases, "_SCANS_FOR_TRACKERS", 6)
    monkeypatch.setattr(scenarios, "_SIMULATED_ROUTE_M", 400.0)
    monkeypatch.setattr(city, "on_all_cores", lambda work, jobs: list(map(work, jobs)))
    assert cli("study", "city", "--out", tmp_path)[0] == 0
    results = json.loads((tmp_path / "results.json").read_text())
    figures = results["figures"]
    assert figures["ideal_share_beyond_3db"] < 0.015
    assert figures["share_beyond_3db"] < 0.04
    assert figures["pilot_share"] < 0.004
    assert figures["ideal_worst_recovery_s"] <= 0.5
    assert figures["max_position_error_m"] < 3.0
    assert figures["drone_share_beyond_3db"] < 0.1
    assert "Nothing here is real" in results["notes"][0]
    for baseline in ("pose_alone", "feedback"):
        assert figures[f"{baseline}_share_beyond_3db"] > figures["share_beyond_3db"]
    assert (
        figures["geometric_gnss_max_position_error_m"] != figures["geometric_max_position_error_m"]
    )
    assert {row[0] for row in results["tables"][1]["rows"]} > {"auto", *TRACKERS}
    assert {path.name for path in tmp_path.glob("*.png")} == {"city_loss.png", "city_timeline.png"}


def test_the_loop_holds_on_a_real_route_with_real_drift(data):
    scenario = scenarios.city(data / "routes/oxford-2019-01-10-12-32-52", 5, 280, is_ideal=True)
    figures = close_loop(scenario).figures()
    assert figures["share_beyond_3db"] < 0.01
    assert figures["max_position_error_m"] < 3.0


def test_the_baselines_pay_for_their_sweeps_and_suffer_the_radios_delay():
    scenario = cut(scenarios.drone(0, at_station=False), 0.25)
    baselines = Baseline(0.5), Baseline(0.5, uses_gyro=True), Baseline(5.0, 3.0)
    sweeps, with_gyro, feedback = (t.figures() for t in run_baselines(scenario, baselines))
    assert sweeps["pilot_share"] == pytest.approx(0.1, rel=0.05)
    assert max(with_gyro["mean_loss_db"], feedback["mean_loss_db"]) < sweeps["mean_loss_db"]
    delayed = scenario._replace(values=scenario.values | {"flaws.delay_s": 0.03})
    (late,) = run_baselines(delayed, baselines[:1])
    assert late.figures()["mean_loss_db"] > sweeps["mean_loss_db"]


def test_sharing_the_best_beams_changes_no_score():
    scenario, shared = scenarios.city(None, 0, 12), {}
    run_baselines(scenario, [Baseline(0.2)], shared)
    assert shared
    assert close_loop(scenario, shared).loss_db == close_loop(scenario).loss_db


def test_a_routers_sectors_in_a_real_hand_are_held_better_than_by_the_pose_alone(data):
    trial = data / "imu/broad/02_undisturbed_slow_rotation_B.mat"
    scenario = cut(scenarios.handheld(trial, data / "beam/talon", 5), 0.8)
    alone = close_loop(scenario._replace(values=scenario.values | {"tracker": "geometric"}))
    assert close_loop(scenario).figures()["mean_loss_db"] < 0.5 * alone.figures()["mean_loss_db"]


def test_data_with_no_drive_is_refused(cli, tmp_path):
    (tmp_path / "routes").mkdir()
    status, said = cli("study", "city", "--data", tmp_path, "--out", tmp_path / "out")
    assert status == 2
    assert "cfear-3.txt" in said
