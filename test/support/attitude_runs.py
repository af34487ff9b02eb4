"""Feeds IMU scenes through the attitude stage, and alters their entries as drivers do."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.imu_scenes import T0

from beam_tracking_ros.core import topics
from beam_tracking_ros.core.pose import Pose
from beam_tracking_ros.core.records import Transform, Transforms
from beam_tracking_ros.pipeline import Pipeline
from beam_tracking_ros.recordings.recording import Entry
from beam_tracking_ros.site.site import Site
from beam_tracking_ros.stages.attitude import AttitudeStage, AttitudeStageParams
from beam_tracking_ros.studies.system.attitude.scores import errors_deg

S = 10**9
UNKNOWN_YAW = pytest.approx(np.pi**2 / 3)
MOUNTINGS = [(180.0, 0.0, 0.0), (90.0, 0.0, 90.0)]


def feed(entries, **values):
    stage = AttitudeStage(AttitudeStageParams(**values), Site())
    pipeline = Pipeline([stage])
    return [record for entry in entries for _, record in pipeline.feed(entry)], stage.health


def errors_of(samples, motion):
    rows = np.searchsorted(motion.stamps_ns, [sample.stamp_ns for sample in samples])
    return errors_deg(orientations(samples), motion.truth.as_quat()[rows])


def orientations(samples):
    return np.array([sample.orientation for sample in samples])


def changed(entries, topic, change):
    return [e._replace(record=change(e.record)) if e.topic is topic else e for e in entries]


def shifted(entries, by_ns, stamps=True):
    return [
        Entry(topic, record._replace(stamp_ns=record.stamp_ns + stamps * by_ns), arrival + by_ns)
        for topic, record, arrival in entries
    ]


def static(**frames):
    poses = {frame: Pose.from_degrees((0, 0, 0), rpy) for frame, rpy in frames.items()}
    edges = tuple(Transform(T0, pose, "base_link", frame) for frame, pose in poses.items())
    return [Entry(topics.TF_STATIC, Transforms(T0, edges), T0)]


def mounted(motion, rpy_deg):
    mount = Rotation.from_euler("xyz", rpy_deg, degrees=True)
    gyro, accel, field = (mount.inv().apply(rows) for rows in motion[2:])
    return motion._replace(truth=motion.truth * mount, gyro=gyro, accel=accel, field=field)
