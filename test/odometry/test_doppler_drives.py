"""Doppler odometry on whole drives: simulated ones in traffic, and real ones."""

import numpy as np
import pytest
from support import results

from beam_tracking_ros.core import topics
from beam_tracking_ros.markers.painters import painters_for
from beam_tracking_ros.recordings.opening import open_recording
from beam_tracking_ros.recordings.routes import read_tum_route
from beam_tracking_ros.report.odometry_steps import (
    drift_of,
    poses_of,
    step_errors,
    step_sigmas,
    truth_at,
)
from beam_tracking_ros.simulation.drive import DriveParams, simulate_drive
from beam_tracking_ros.site.site import Site
from beam_tracking_ros.stages.radar_odometry import RadarOdometryStage, RadarOdometryStageParams

NUSCENES = ("nuscenes-0061", "nuscenes-0103", "nuscenes-0796", "nuscenes-0916")


def follow(entries):
    stage, records = RadarOdometryStage(RadarOdometryStageParams(), Site()), []
    for topic, record, arrival_ns in entries:
        if topic in (topics.TF_STATIC, topics.RADAR_POINTS, topics.IMU_RAW):
            outputs = stage.receive(
                topics.IMU if topic == topics.IMU_RAW else topic, record, arrival_ns
            )
            records += [record for topic, record in outputs if topic == topics.RADAR_ODOMETRY]
    assert not stage.health.problems
    return records, stage


@pytest.mark.parametrize("radars", [1, 4])
def test_in_simulated_traffic_the_drift_is_small_and_the_covariance_covers_it(radars):
    entries = list(
        simulate_drive(DriveParams(duration_s=20.0, seed=7, doppler_radars=radars))[0].read()
    )
    states = [entry.record for entry in entries if entry.topic == topics.TRUTH]
    records, stage = follow(entries)
    assert drift_of(records, np.array([s.stamp_ns for s in states]), poses_of(states))[0] < 1.0
    truth = truth_at(states, records)
    ratios = step_errors(poses_of(records), truth) / step_sigmas(records)
    assert 0.25 < np.sqrt(np.mean(ratios**2)) < 1.5
    error = step_errors(poses_of(records)[[0, -1]], truth[[0, -1]])[0]
    assert np.all(np.abs(error) < 3 * np.sqrt(records[-1].pose_covariance.diagonal()[[0, 1, 5]]))

    ((_, drawn),) = painters_for(stage.name)[0].paint(stage)
    markers = {marker.name: marker for marker in drawn.markers}
    assert min(len(markers[name].points) for name in ("returns", "moving returns")) >= 5 * radars
    assert markers["returns"].rgba != markers["moving returns"].rgba


@pytest.mark.parametrize(
    ("names", "chosen", "percent"),
    [
        (("radarscenes-108",), {}, 1.5),
        (NUSCENES, {}, 0.8),
        (NUSCENES, {"radar": "/radar_front/points"}, 1.1),
    ],
)
def test_drift_on_real_drives(data, names, chosen, percent):
    drifts = []
    for folder in (data / "vehicles" / name for name in names):
        records, _ = follow(open_recording(folder / "bag", chosen).read())
        truth = read_tum_route(folder / "truth.tum")
        drifts.append(drift_of(records, *truth)[0])
    assert np.mean(drifts) < percent


def test_a_hand_held_single_chip_radar_stands_walks_a_loop_and_stands(data, cli, tmp_path):
    status, said = cli("run", data / "bags/ti_radar.bag", "--out", tmp_path)
    assert status == 0 and "no frame_id" in said and "zero stamps" in said
    places = results.tum(tmp_path, "odometry")[:, 1:3]
    steps_m = np.linalg.norm(np.diff(places, axis=0), axis=1)
    assert len(places) == 412 and 20 < steps_m.sum() < 28 and steps_m.max() < 0.25
    assert steps_m[:110].sum() < 0.1 and steps_m[-50:].sum() < 0.1
    assert np.linalg.norm(places[-1]) < 5
