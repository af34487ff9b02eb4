"""The `city` study, on short stretches of its scenarios."""

import json
import math

import pytest

from beam_tracking_ros.core.radio import LinkQuality
from beam_tracking_ros.studies.system import city
from beam_tracking_ros.studies.system.city import scenarios
from beam_tracking_ros.studies.system.city.baselines import METHODS, run_baselines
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
    monkeypatch.setattr(city, "_SCANS_WITHOUT_IMU", 30)
    monkeypatch.setattr(city, "_SCANS_A_TRACKER", 8)
    monkeypatch.setattr(scenarios, "_MADE_UP_M", 400.0)
    monkeypatch.setattr(city, "on_all_cores", lambda work, jobs: list(map(work, jobs)))
    assert cli("study", "city", "--out", tmp_path)[0] == 0
    results = json.loads((tmp_path / "results.json").read_text())
    figures = results["figures"]
    assert figures["ideal_share_beyond_3db"] < 0.02
    assert figures["share_beyond_3db"] < 0.06
    assert figures["pilot_share"] < 0.01
    assert figures["ideal_worst_recovery_s"] <= 0.5
    assert figures["max_position_error_m"] < 4.0
    assert figures["drone_share_beyond_3db"] < 0.1
    assert "Nothing here is real" in results["notes"][0]
    rows = {row[0]: row[1] for row in results["tables"][0]["rows"]}
    assert min(rows[method] for method in METHODS) > figures["share_beyond_3db"]
    assert {path.name for path in tmp_path.glob("*.png")} == {"city_loss.png", "city_timeline.png"}


def test_the_loop_holds_on_a_real_route_with_real_drift(data):
    scenario = scenarios.city(data / "routes/oxford-2019-01-10-12-32-52", 5, 280, is_ideal=True)
    figures = close_loop(scenario).figures()
    assert figures["share_beyond_3db"] < 0.02
    assert figures["max_position_error_m"] < 4.0


def test_a_routers_sectors_in_a_real_hand_are_held_better_than_by_the_pose_alone(data):
    trial = data / "imu/broad/02_undisturbed_slow_rotation_B.mat"
    scenario = cut(scenarios.handheld(trial, data / "beam/talon", 5), 0.8)
    (alone,) = run_baselines(scenario, ["pose alone"]).values()
    assert close_loop(scenario).figures()["mean_loss_db"] < 0.5 * alone.figures()["mean_loss_db"]


def test_data_with_no_drive_is_refused(cli, tmp_path):
    (tmp_path / "routes").mkdir()
    status, said = cli("study", "city", "--data", tmp_path, "--out", tmp_path / "out")
    assert status == 2
    assert "cfear-3.txt" in said
