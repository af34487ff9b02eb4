"""Bags from known converters and drivers: which topics to read, and how to correct them."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...core import topics
from ...core.pose import Pose
from ...core.records import GnssFix, ImuSample, Odometry, PolarImage, Transform
from ...core.topics import Topic
from ..radar import oxford
from ..radar.inertial import IMU_FRAME
from ..radar.scan_recording import BASE_FRAME, RADAR_FRAME, mountings


class Converter(NamedTuple):
    """A converter or driver, known by a topic that it writes, in any namespace.

    `roles` gives each role's topic, or "" for none. `corrections` are applied to the records of a
    topic, `mounts` stand in for `/tf_static`, and `params` are those that the radar needs.
    """

    name: str
    telltale: str
    roles: Mapping[Topic, str] = {}
    corrections: Mapping[str, Callable[[Any], Any]] = {}
    mounts: tuple[Transform, ...] = ()
    params: Mapping[str, Any] = {}


def _truth_with_y_left(truth: Odometry) -> Odometry:
    """MulRan's player writes the same topics, in ROS axes and with no child frame."""
    if truth.child_frame_id != "navtech":
        return truth
    position, orientation = truth.pose
    pose = Pose(position * np.array((1, -1, -1)), orientation * np.array((1, -1, -1, 1)))
    return truth._replace(pose=pose, child_frame_id=BASE_FRAME)


def _scan_at_base(scan: PolarImage) -> PolarImage:
    return scan._replace(frame_id=RADAR_FRAME)


def _receivers_fix(fix: GnssFix) -> GnssFix:
    return fix._replace(altitude=fix.altitude + oxford.datum_offset_m(fix.altitude), frame_id="")


def _ins_fix(fix: GnssFix) -> GnssFix:
    return fix._replace(frame_id=IMU_FRAME)


def _ins_orientation(sample: ImuSample) -> ImuSample:
    if sample.orientation is None:
        return sample
    return oxford.ins_sample(sample.stamp_ns, sample.orientation)


# The converter's own transforms have z down and no `base_link`, so the folder reader's are used.
_OXFORD_MOUNTS = mountings(0, {IMU_FRAME: oxford.BASE_FROM_INS})
_NAVTECH = {"sensor.model": "navtech"}

_SOURCES = (
    Converter("CFEAR's converter", "Navtech/Polar", corrections={"gt": _truth_with_y_left}),
    Converter(
        "radar-robotcar-dataset-ros",
        "oxford/radar/polar",
        {topics.GNSS: "oxford/gps/gps", topics.IMU: "oxford/ins/imu", topics.TF_STATIC: ""},
        {
            "oxford/radar/polar": _scan_at_base,
            "oxford/gps/gps": _receivers_fix,
            "oxford/ins/gps": _ins_fix,
            "oxford/ins/imu": _ins_orientation,
        },
        _OXFORD_MOUNTS,
    ),
    # Its `ins/odom` has z down, axes turned by 90 rad, and the twist in the world's frame.
    Converter(
        "radar-robotcar-dataset-ros",
        "robotcar/radar/polar",
        {topics.WHEEL_ODOMETRY: "", topics.TF_STATIC: ""},
        {"robotcar/radar/polar": _scan_at_base, "robotcar/ins/gps": _ins_fix},
        _OXFORD_MOUNTS,
    ),
    Converter("Navtech's driver", "radar_data/b_scan_image", params=_NAVTECH),
    Converter("Navtech's driver", "radar_data/point_cloud", params=_NAVTECH),
)


def converter_of(names: Collection[str]) -> Converter:
    """What wrote a bag, with its topics as the bag spells them. An unknown one changes nothing."""

    def spelt(topic: str) -> str:
        return next((name for name in names if f"/{name}".endswith(f"/{topic}")), "")

    for source in _SOURCES:
        if spelt(source.telltale):
            roles = {role: topic and spelt(topic) for role, topic in source.roles.items()}
            return source._replace(
                roles={
                    role: name for role, name in roles.items() if name or not source.roles[role]
                },
                corrections={spelt(topic): fix for topic, fix in source.corrections.items()},
            )
    return Converter("", "")
