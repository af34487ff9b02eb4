import numpy as np
import pytest
from click.testing import CliRunner
from scipy.spatial.transform import Rotation

from beam_tracking_ros.cli.simulate import command
from beam_tracking_ros.core import topics
from beam_tracking_ros.core.errors import InputError
from beam_tracking_ros.files.site_file import read_site
from beam_tracking_ros.simulation.drive import DriveParams, simulate_drive
from beam_tracking_ros.simulation.imu import ImuModel, imu_samples
from beam_tracking_ros.simulation.trajectory import GRAVITY
from beam_tracking_ros.simulation.vehicles import VEHICLES, car
from beam_tracking_ros.simulation.wheels import WheelModel, simulate_wheels

TIMES_S = np.arange(0, 90, 0.1)


def motion_of(name, duration_s=90.0):
    return VEHICLES[name](np.random.default_rng(1), duration_s)


def in_body(motion, vectors):
    return motion.orientation(TIMES_S).inv().apply(vectors)


@pytest.mark.parametrize("name", VEHICLES)
def test_a_faultless_imu_integrates_to_the_true_pose(name):
    motion = motion_of(name, 20.0)
    model = ImuModel(100.0, *[0.0] * 7)
    samples = list(imu_samples(motion, np.random.default_rng(0), model))[1:]
    turned, velocity, place = motion.orientation(0.0), motion.velocity(0.0), motion.position(0.0)
    for sample in samples:
        half = Rotation.from_rotvec(sample.angular_velocity * 0.005)
        gained = ((turned * half).apply(sample.linear_acceleration) - GRAVITY) * 0.01
        place, velocity = place + (velocity + gained / 2) * 0.01, velocity + gained
        turned = turned * half * half
    assert np.linalg.norm(place - motion.position(20.0)) < 0.1
    assert np.degrees((turned.inv() * motion.orientation(20.0)).magnitude()) < 0.02


@pytest.mark.parametrize("name", VEHICLES)
@pytest.mark.parametrize("duration_s", [1.0, 7.3])
def test_a_short_motion_lasts_as_long_as_asked(name, duration_s):
    assert motion_of(name, duration_s).duration_s == pytest.approx(duration_s, abs=0.25)


def test_a_car_leans_out_of_corners_dips_under_braking_and_stops():
    motion = motion_of("car")
    ahead, left, _ = in_body(motion.chassis, motion.chassis.acceleration(TIMES_S)).T
    roll, pitch, _ = motion.orientation(TIMES_S).as_euler("xyz", degrees=True).T
    assert roll[left.argmax()] == pytest.approx(1.5, abs=0.3)
    assert pitch[ahead.argmin()] == pytest.approx(0.8, abs=0.2)
    assert (np.linalg.norm(motion.velocity(TIMES_S[100:]), axis=1) < 1e-3).sum() > 30


def test_wheels_on_hills_give_the_distance_along_the_slope_and_no_sideslip():
    motion = car(np.random.default_rng(1), 90.0, hills=True)
    faultless = WheelModel(10.0, 0.0, 0.0, 0.0, 0.0)
    records = list(simulate_wheels(motion, np.random.default_rng(0), faultless))[: len(TIMES_S)]
    wheeled = np.diff([record.pose.position for record in records], axis=0)
    steps = np.diff(motion.chassis.position(TIMES_S), axis=0)
    rolled_m = np.linalg.norm(wheeled, axis=1).sum()
    assert np.ptp(motion.position(TIMES_S)[:, 2]) > 5
    assert not wheeled[:, 2].any()
    assert rolled_m == pytest.approx(np.linalg.norm(steps, axis=1).sum(), abs=0.01)
    assert rolled_m > np.linalg.norm(steps[:, :2], axis=1).sum() + 0.5
    assert max(abs(record.linear_velocity[1]) for record in records) < 0.02


def test_a_skid_steered_robot_turns_on_the_spot():
    motion = motion_of("skid_steered")
    speeds = np.linalg.norm(motion.velocity(TIMES_S), axis=1)
    turning = np.abs(motion.angular_velocity(TIMES_S)[:, 2]) > 0.25
    assert speeds.max() < 1.4
    assert (turning & (speeds < 0.05)).sum() > 30
    assert (~turning & (speeds < 1e-3))[50:].sum() > 10


@pytest.mark.parametrize(("name", "least_m_s"), [("boat", 0.5), ("drone", 4), ("handset", 0.8)])
def test_a_vehicle_without_wheels_moves_sideways(name, least_m_s):
    motion = motion_of(name)
    assert np.abs(in_body(motion, motion.velocity(TIMES_S))[:, 1]).max() > least_m_s


def test_a_drone_climbs_hovers_and_tilts_to_accelerate():
    motion = motion_of("drone")
    velocity, heights_m = motion.velocity(TIMES_S), motion.position(TIMES_S)[:, 2]
    thrust = in_body(motion, motion.acceleration(TIMES_S) + GRAVITY + 0.2 * velocity)
    assert np.abs(thrust[:, :2]).max() < 0.05
    assert np.degrees(np.arccos(in_body(motion, (0, 0, 1))[:, 2].min())) > 12
    assert np.ptp(heights_m) > 8
    assert ((heights_m > 3) & (np.linalg.norm(velocity, axis=1) < 0.05)).any()


def test_stations_and_buildings_stand_on_the_hills():
    params = DriveParams(duration_s=60.0, hills=True, with_radar=False, with_imu=False)
    recording, site = simulate_drive(params)
    roof = np.array([e.record.pose.position for e in recording.read() if e.topic == topics.TRUTH])

    def above_road_m(x, y, z):
        distances_m = np.hypot(roof[:, 0] - x, roof[:, 1] - y)
        return z - roof[distances_m.argmin(), 2] + 1.5 if distances_m.min() < 15 else np.nan

    assert np.ptp(roof[:, 2]) > 8
    masts_m = [above_road_m(*station.map_from_station.position) for station in site.stations]
    assert masts_m == pytest.approx([6] * len(masts_m), abs=1.5)
    bases_m = [above_road_m(*each.footprint[0], each.base_m) for each in site.buildings]
    assert -6 < np.nanmin(bases_m) < np.nanmax(bases_m) < 2


def test_the_command_writes_a_drone_over_hills_and_refuses_its_wheels(tmp_path):
    flags = ["--vehicle", "drone", "--hills", "--no-radar", "--duration", "2"]
    assert CliRunner().invoke(command, [str(tmp_path / "flight"), *flags]).exit_code == 0
    assert read_site(tmp_path / "flight/site.yaml").start.position[2] == pytest.approx(0.2, 0.01)
    with pytest.raises(InputError, match="a drone has no wheels"):
        DriveParams(vehicle="drone", with_wheels=True)
