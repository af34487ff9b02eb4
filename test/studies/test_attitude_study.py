import json
import tracemalloc
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy.io import loadmat, savemat
from scipy.spatial.transform import Rotation
from support.bags import named, write_ros2

from beam_tracking_ros.core import topics
from beam_tracking_ros.simulation.imu import ImuModel, imu_samples, mag_samples
from beam_tracking_ros.simulation.routes import random_route
from beam_tracking_ros.simulation.trajectory import Trajectory
from beam_tracking_ros.studies import study
from beam_tracking_ros.studies.system.attitude import motions
from beam_tracking_ros.studies.system.attitude.scores import errors_deg

EXACT = replace(
    ImuModel(),
    **{k: 0.0 for k in vars(ImuModel()) if k.endswith(("noise", "sigma", "walk", "wander"))},
)


def circle(duration_s):
    """10 m/s to the left, on a radius of 50 m."""
    times_s = np.arange(0.0, duration_s + 0.1, 0.5)
    yaw = times_s / 5
    return Trajectory.planar(times_s, np.column_stack([50 * np.sin(yaw), -50 * np.cos(yaw), yaw]))


def drive(aid):
    rng = np.random.default_rng(3)
    route = random_route(500, rng)[::8]
    return motions.run_along(motions.car_on(np.arange(len(route)) / 4, route, rng), aid, rng)


def test_a_simulated_imu_feels_a_left_bend():
    sample = list(imu_samples(circle(4), np.random.default_rng(0), EXACT))[200]
    assert sample.angular_velocity == pytest.approx([0, 0, 0.2], abs=1e-3)
    assert sample.linear_acceleration == pytest.approx([0, 2, 9.807], abs=0.01)
    reading = list(mag_samples(circle(4), np.random.default_rng(0), EXACT))[100]
    assert Rotation.from_euler("z", 0.4).apply(reading.field) == pytest.approx(
        EXACT.field_enu, abs=1e-9
    )


def test_a_simulated_bias_walks_on_without_a_jump():
    model = replace(EXACT, gyro_bias_walk=0.01)
    rates = [
        s.angular_velocity[0] for s in imu_samples(circle(40), np.random.default_rng(0), model)
    ]
    assert np.diff(rates).std() == pytest.approx(0.001, rel=0.05)
    assert np.abs(np.diff(rates)).max() < 0.005


@pytest.mark.parametrize("sensor", [imu_samples, mag_samples])
def test_an_hour_of_readings_is_not_held_in_memory(sensor):
    motion = circle(3600)
    tracemalloc.start()
    count = sum(1 for _ in islice(sensor(motion, np.random.default_rng(0)), 1500))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 1500
    assert peak < 1.5e6


@pytest.mark.parametrize("aid", ["radar", "wheels"])
def test_a_cars_tilt_stays_within_a_degree_and_its_covariance(aid):
    run = drive(aid)
    assert run.errors_deg[:, 2].max() < 1
    assert 0.05 < run.normalised_errors[:, 2].mean() < 2


def test_a_car_with_no_odometry_owns_up_to_a_worse_tilt():
    aided, alone = (drive(aid) for aid in ("radar", "none"))
    assert alone.sigmas_deg[-1, 0] > 2 * aided.sigmas_deg[-1, 0]
    assert alone.normalised_errors[:, 0].mean() < 3


def test_a_bag_with_only_an_imu_gives_the_attitude_of_the_base(cli, tmp_path):
    still = Trajectory.planar(np.arange(4.0), np.zeros((4, 3)))
    entries = motions.entries_of(still, "none", np.random.default_rng(0))
    bag = write_ros2(tmp_path / "bag", named(e for e in entries if e.topic is not topics.IMU_MAG))
    assert cli("run", bag, "--out", tmp_path / "out")[0] == 0
    rows = np.loadtxt(tmp_path / "out/attitude.tum")
    assert len(rows) == 301
    assert errors_deg(rows[:, 4:], Rotation.identity(301).as_quat())[:, 0].max() < 2


def test_the_study_tabulates_each_method(cli, data, tmp_path, monkeypatch):
    monkeypatch.setattr(study.os, "cpu_count", lambda: 1)
    name, route = "03_undisturbed_slow_rotation_C.mat", "routes/oxford-2019-01-15-14-24-38"
    for folder in ("imu/broad", "imu/tyrex", route):
        (tmp_path / folder).mkdir(parents=True)
    trial = {k: v for k, v in loadmat(data / "imu/broad" / name).items() if k[0] != "_"}
    savemat(
        tmp_path / "imu/broad" / name,
        {k: v[12000:15000] if len(v) > 1 else v for k, v in trial.items()},
    )
    lines = (data / route / "radar_odometry.csv").read_text().splitlines()
    (tmp_path / route / "radar_odometry.csv").write_text("\n".join(lines[:220]))

    status, text = cli(
        "study", "attitude", "--data", tmp_path, "--runs", 1, "--out", tmp_path / "out"
    )
    assert status == 0, text
    figures = json.loads((tmp_path / "out/results.json").read_text())["figures"]
    assert figures["broad_total_deg"] < 3
    assert figures["qi_broad_total_deg"] < 10
    assert figures["drive_radar_tilt_max_deg"] < 2
    assert (tmp_path / "out/trials.png").is_file()
