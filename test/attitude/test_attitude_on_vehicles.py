"""GNSS, odometry and the compass on a moving vehicle, sound and faulty."""

import json
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.imu_scenes import scene, tumbling

from beam_tracking_ros.attitude.filter import AttitudeFilter
from beam_tracking_ros.attitude.params import AttitudeParams
from beam_tracking_ros.core.records import GnssFix, ImuSample, MagSample, Odometry
from beam_tracking_ros.simulation.gnss import GnssModel, simulate_gnss
from beam_tracking_ros.simulation.imu import ImuModel, imu_samples, mag_samples
from beam_tracking_ros.simulation.trajectory import stamp_at
from beam_tracking_ros.simulation.vehicles import VEHICLES, car
from beam_tracking_ros.simulation.wheels import WheelModel, simulate_wheels
from beam_tracking_ros.site.site import Origin
from beam_tracking_ros.studies.system.attitude.scores import errors_deg

IMU = ImuModel(rate_hz=50.0, mag_rate_hz=10.0)
SETTLED = 500  # Samples, which are ten seconds.


class Drive(NamedTuple):
    truth: Rotation
    imu: list
    mag: list
    wheels: list
    fixes: list


@cache
def drive(name="car", **gnss):
    rng = np.random.default_rng(7)
    motion = car(rng, 90.0, hills=True) if name == "car" else VEHICLES[name](rng, 90.0)
    imu = list(imu_samples(motion, rng, IMU))
    return Drive(
        motion.orientation(np.arange(len(imu)) / IMU.rate_hz),
        imu,
        list(mag_samples(motion, rng, IMU)),
        list(simulate_wheels(motion, rng, WheelModel(rate_hz=10.0))),
        list(simulate_gnss(motion, Origin(51.76, -1.26, 110.0), rng, GnssModel(**gnss))),
    )


def run(truth, *streams, **values):
    """The errors in degrees of total, heading and tilt once settled, the samples and the health."""
    attitude = AttitudeFilter(AttitudeParams(**values))
    add = {
        ImuSample: attitude.add_imu,
        MagSample: attitude.add_mag,
        Odometry: attitude.add_odometry,
        GnssFix: attitude.add_gnss,
    }
    records = sorted((r for stream in streams for r in stream), key=lambda r: r.stamp_ns)
    samples = [sample for record in records if (sample := add[type(record)](record))]
    errors = errors_deg(
        np.array([s.orientation for s in samples]), truth.as_quat()[-len(samples) :]
    )
    return errors[SETTLED:], samples, attitude.health


def tilt_rms(truth, *streams, **values):
    return np.sqrt(np.mean(run(truth, *streams, **values)[0][:, 2] ** 2))


def changed(records, field, change, from_s=0.0, to_s=1e6):
    return [
        record._replace(**{field: change(getattr(record, field))})
        if stamp_at(from_s) <= record.stamp_ns < stamp_at(to_s)
        else record
        for record in records
    ]


@pytest.mark.parametrize(
    ("name", "limit_deg"),
    [("car", 0.9), ("skid_steered", 0.4), ("boat", 1.5), ("drone", 0.6), ("handset", 0.5)],
)
def test_with_gnss_each_vehicle_keeps_its_tilt_and_raises_no_alarm(name, limit_deg):
    d = drive(name)
    errors, _, health = run(d.truth, d.imu, d.mag, d.fixes)
    assert np.sqrt(np.mean(errors[:, 2] ** 2)) < limit_deg
    assert not health.problems
    assert not [key for key in health.values if key.startswith("suggested")]


def test_gnss_needs_no_compass_and_never_references_the_heading():
    d = drive()
    errors, samples, health = run(d.truth, d.imu, d.fixes)
    assert errors[:, 2].max() < 2
    assert min(sample.orientation_covariance[2, 2] for sample in samples) > 1
    assert health.values["aided by GNSS"] and not health.values["heading referenced"]


def test_gnss_levels_a_start_in_a_corner():
    d = drive()
    start = int(np.argmax([abs(sample.linear_acceleration[1]) for sample in d.imu[:1500]]))
    imu, fixes = d.imu[start:], d.fixes[start // 10 :]
    assert run(d.truth, imu, fixes)[0][1000:, 2].max() < 1.5
    assert run(d.truth, imu, fixes, use_gnss=False)[0][1000:, 2].max() > 5


def test_a_smooth_start_on_a_hill_is_not_taken_for_rest():
    d = drive()
    assert tilt_rms(d.truth, d.imu) < 2.5


def frozen(fixes):
    place = {"latitude": fixes[100].latitude, "longitude": fixes[100].longitude}
    return [fix._replace(**place) if 100 < k < 175 else fix for k, fix in enumerate(fixes)]


@pytest.mark.parametrize(
    ("spoil", "limit_deg"),
    [
        (lambda fixes: changed(fixes, "stamp_ns", lambda ns: ns + 300_000_000), 1.1),
        (lambda fixes: changed(fixes, "latitude", lambda x: x + 3e-4, 30, 50), 0.8),
        (lambda fixes: changed(fixes, "latitude", lambda x: 103.52 - x), 1.5),
        (frozen, 1.5),
        (lambda _: drive(rate_hz=1.0, noise_m=2.0, wander_m=2.0).fixes, 3.5),
    ],
    ids=["late", "jumping", "mirrored", "frozen", "metres of noise"],
)
def test_poor_fixes_do_not_wreck_the_tilt(spoil, limit_deg):
    d = drive()
    assert tilt_rms(d.truth, d.imu, spoil(d.fixes)) < limit_deg


@pytest.mark.parametrize(
    ("spoil", "limit_deg"),
    [
        (lambda wheels: changed(wheels, "linear_velocity", np.negative), 0.6),
        (lambda wheels: changed(wheels, "linear_velocity", lambda v: v[[1, 0, 2]]), 0.6),
        (lambda w: changed(w, "linear_velocity", lambda _: w[200].linear_velocity, 20, 50), 1.2),
        (lambda wheels: changed(wheels, "linear_velocity", np.zeros_like), 2.5),
    ],
    ids=["backwards", "sideways", "frozen", "dead"],
)
def test_odometry_that_disagrees_wrecks_neither_the_tilt_nor_the_bias(spoil, limit_deg):
    d = drive()
    sound = run(d.truth, d.imu, d.wheels)[2]
    errors, _, health = run(d.truth, d.imu, spoil(d.wheels))
    assert np.sqrt(np.mean(errors[:, 2] ** 2)) < limit_deg
    bias = "gyro bias (deg/s)"
    assert health.values[bias] == pytest.approx(sound.values[bias], abs=0.05)
    disagreeing = "odometry that disagrees with the IMU"
    assert health.counts[disagreeing] > 100 and not sound.counts[disagreeing]


def test_odometry_is_taken_back_when_it_recovers():
    d = drive()
    wheels = changed(d.wheels, "linear_velocity", np.negative, 0, 20)
    assert run(d.truth, d.imu, wheels)[2].values["aided by odometry"]


def test_an_imu_that_is_upside_down_with_no_transform_keeps_its_tilt_with_gnss():
    d, flip = drive(), Rotation.from_euler("x", np.pi)
    imu = changed(d.imu, "angular_velocity", lambda rate: rate * (1, -1, -1))
    imu = changed(imu, "linear_acceleration", lambda force: force * (1, -1, -1))
    assert tilt_rms(d.truth * flip, imu, d.fixes) < 0.9


@pytest.mark.parametrize("name", ["car", "drone"])
@pytest.mark.parametrize(
    "exchange", [lambda m: m[[1, 0, 2]] * (1, 1, -1), lambda m: m * (1, -1, 1)], ids=["NED", "y"]
)
def test_a_compass_with_exchanged_axes_is_refused_and_not_called_iron(name, exchange):
    d = drive(name)
    errors, samples, health = run(d.truth, d.imu, d.fixes, changed(d.mag, "field", exchange))
    assert list(health.problems) == ["magnetometer axes"]
    assert health.values["suggested use_mag"].startswith("false")
    assert min(sample.orientation_covariance[2, 2] for sample in samples[1000:]) > 1
    assert errors[:, 2].max() < 2


@pytest.mark.parametrize(
    ("spoil", "problem"),
    [
        (lambda m: m * (1, -1, 1), "magnetometer axes"),
        (lambda _: np.array([2e-5, 0, -4e-5]), "magnetometer frozen"),
    ],
)
def test_a_compass_is_taken_back_when_it_recovers(spoil, problem):
    d = drive("drone")
    mag = changed(d.mag, "field", spoil, 0, 25)
    errors, _, health = run(d.truth, d.imu, d.fixes, mag)
    assert list(health.problems) == [problem]
    assert health.values["heading referenced"] and "suggested use_mag" not in health.values
    assert errors[-1, 1] < 4


def suggested(health, name):
    return json.loads(health.values[f"suggested {name}"].partition("#")[0])


def test_suggested_iron_and_delay_make_the_next_run_right_from_its_start():
    first = scene(60, tumbling).with_field(0, iron=(8, -6, 4))
    first = first._replace(field=np.vstack([first.field[:3], first.field[:-3]]))
    _, health, errors = first.run(hard_iron=(1e-6, 0.0, 0.0))
    learnt = {name: suggested(health, name) for name in ("hard_iron", "mag_delay_s")}
    assert learnt["hard_iron"] == pytest.approx([8e-6, -6e-6, 4e-6], abs=0.3e-6)
    assert learnt["mag_delay_s"] == pytest.approx(0.03, abs=0.008)
    _, health, corrected = first.run(**learnt)
    assert corrected[100:300, 1].max() < 1.5 < errors[100:300, 1].min()
    assert not health.problems
