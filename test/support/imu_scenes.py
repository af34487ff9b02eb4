"""IMU readings as arrays, from a rate of turn, for tests that bend them before they are fed."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from beam_tracking_ros.attitude.filter import AttitudeFilter
from beam_tracking_ros.attitude.params import AttitudeParams
from beam_tracking_ros.core import topics
from beam_tracking_ros.core.records import ImuSample, MagSample
from beam_tracking_ros.recordings.recording import Entry
from beam_tracking_ros.studies.system.attitude.scores import errors_deg

T0 = 1_700_000_000 * 10**9
RATE_HZ = 100
UP = np.array([0.0, 0.0, 9.80665])
EARTH = np.array([0.0, 20e-6, -44e-6])


class Scene(NamedTuple):
    times_s: np.ndarray
    truth: Rotation
    gyro: np.ndarray
    accel: np.ndarray
    field: np.ndarray

    @property
    def stamps_ns(self):
        return T0 + np.rint(self.times_s * 1e9).astype(np.int64)

    def during(self, start_s, end_s=np.inf):
        return (start_s <= self.times_s) & (self.times_s < end_s)

    def with_field(self, start_s, end_s=np.inf, room=(0, 0, 0), iron=(0, 0, 0)):
        """More field for a while, in µT: fixed in ENU, or fixed to the sensor."""
        added = (self.truth.inv().apply(room) + iron) * 1e-6
        return self._replace(field=self.field + added * self.during(start_s, end_s)[:, None])

    def run(self, **values):
        """The filter's output, its health, and its total, heading and tilt errors in degrees."""
        attitude, stamps_ns = AttitudeFilter(AttitudeParams(**values)), self.stamps_ns
        out = attitude.add_batch(stamps_ns, self.gyro, self.accel, stamps_ns, self.field)
        return out, attitude.health, errors_deg(out.orientation, self.truth.as_quat())

    def entries(self, frame="base_link", mag_every=2, **fields):
        entries = []
        for row, stamp_ns in enumerate(self.stamps_ns.tolist()):
            if mag_every and row % mag_every == 0:
                reading = MagSample(stamp_ns, self.field[row], frame)
                entries.append(Entry(topics.IMU_MAG, reading, stamp_ns))
            sample = ImuSample(stamp_ns, self.gyro[row], self.accel[row], frame_id=frame, **fields)
            entries.append(Entry(topics.IMU_RAW, sample, stamp_ns))
        return entries


def scene(duration_s, rpy_deg=lambda t: (10, -20, 50), bias=(0.003, -0.004, 0.005)):
    """A sensor that stays in one place, with roll, pitch and yaw given as functions of time."""
    times_s = np.arange(-1, round(duration_s * RATE_HZ)) / RATE_HZ

    def at(times):
        angles = np.broadcast_arrays(*rpy_deg(times), times)[:3]
        return Rotation.from_euler("xyz", np.transpose(angles), degrees=True)

    edges, times_s = at(times_s), times_s[1:]
    truth, noise = edges[1:], np.random.default_rng(0).normal(size=(3, len(times_s), 3))
    gyro = (edges[:-1].inv() * truth).as_rotvec() * RATE_HZ + bias + 0.002 * noise[0]
    accel = at(times_s - 0.5 / RATE_HZ).inv().apply(UP) + 0.03 * noise[1]
    return Scene(times_s, truth, gyro, accel, truth.inv().apply(EARTH) + 0.3e-6 * noise[2])


def tumbling(t):
    return 70 * np.sin(0.7 * t), 50 * np.sin(0.45 * t), 30 * t


def level(t):
    return 0, 0, 0
