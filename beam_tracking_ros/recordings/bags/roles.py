"""Which of a bag's topics plays which role of the contract."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from ...core import topics
from ...core.errors import InputError, suggestion
from ...core.topics import Topic
from ...core.types import Array


class _Role(NamedTuple):
    topic: Topic
    short: str
    other_names: str = ""
    by_type: bool = True


# Earlier roles choose first, so truth is never taken for a sensor.
_ROLES = (
    _Role(topics.TRUTH, "truth", r"(.*[/_])?(gt|(ground_?)?truth|mocap|vicon)([/_].*)?", False),
    _Role(topics.FILTERED, "filtered", by_type=False),
    _Role(topics.RADAR_ODOMETRY, "radar_odometry", by_type=False),
    _Role(topics.WHEEL_ODOMETRY, "wheel", r"(.*/)?odom"),
    _Role(topics.IMU, "attitude", by_type=False),
    _Role(topics.IMU_RAW, "imu"),
    _Role(topics.IMU_MAG, "mag"),
    _Role(topics.GNSS, "gnss"),
    _Role(topics.INITIAL_POSE, "initialpose", by_type=False),
    _Role(topics.PATHS, "paths"),
    _Role(topics.BEARINGS, "bearings", by_type=False),
    _Role(topics.PILOTS, "pilots"),
    _Role(topics.SNAPSHOT, "snapshot", by_type=False),
    _Role(topics.RADAR_POLAR, "radar", r"(.*/)?(polar|b_scan_image)"),
    _Role(topics.RADAR_COMPRESSED, "compressed", r"(.*/)?polar/compressed"),
    _Role(topics.RADAR_POINTS, "points"),
    _Role(topics.TF_STATIC, "tf_static", by_type=False),
)
_OWN_OUTPUTS = (topics.COMMAND, topics.PROBES, topics.WEIGHTS, topics.LINK)
_OTHER_SENSOR = re.compile(
    r"(?!.*radar).*(lidar|velodyne|ouster|livox|hesai|laser|cam|depth|optical|realsense|(?<![a-z])(zed|oak))",
    re.I,
)
_IMU_ROLES = (topics.IMU, topics.IMU_RAW)
_NONE = ("", "none")

# The first records of a bag's topic when it is read as a role's; none if it cannot be.
Peek = Callable[[str, Topic], list[Any]]


def parse_topic_names(pairs: Iterable[str]) -> dict[str, str]:
    """`ROLE=NAME` pairs, also as ROS writes a remapping: `ROLE:=NAME`.

    The names of a role that is given more than once are joined by commas.
    """
    names: dict[str, str] = {}
    for pair in pairs:
        role, equals, name = pair.replace(":=", "=").partition("=")
        if not equals:
            raise InputError(f"{pair!r} is not ROLE=NAME, as in imu/data_raw=/xsens/imu")
        is_repeated = role in names and role_named(role) in topics.RADAR_INPUTS
        names[role] = f"{names[role]},{name}" if is_repeated else name
    return names


def role_named(name: str) -> Topic:
    """The role that `--topic` names, by the contract's topic name or by its short one."""
    known = {key: role.topic for role in _ROLES for key in (role.topic.name.strip("/"), role.short)}
    known[topics.RADAR_SCAN.name] = topics.RADAR_POINTS
    key = name.strip(" /").lower()
    if key not in known:
        roles = ", ".join(role.topic.name for role in _ROLES)
        raise InputError(f"{name!r} is not one of the roles {roles}{suggestion(key, known)}")
    return known[key]


def assign_roles(
    offered: Mapping[str, str], given: Mapping[Topic, str], peek: Peek
) -> dict[Topic, str]:
    """Choose from a bag's topics and their types: as given, else by name, else by type.

    `radar/points` may get several topics, separated by commas.
    """
    roles = dict(_checked(role, name, offered) for role, name in given.items())
    radars = _doppler_radars(offered, peek)
    offered = {n: kind for n, kind in _without_other_imus(offered, peek).items() if n not in radars}
    for by_type in (False, True):
        for role in _ROLES:
            if role.topic is topics.RADAR_POINTS and radars and _is_open(role, roles):
                roles[role.topic] = _one_for_each_frame(radars)
            if _is_open(role, roles) and (role.by_type or not by_type):
                free = [
                    name
                    for name, message in offered.items()
                    if message == role.topic.message and name not in roles.values()
                ]
                fitting = _of_type(role, free, roles, peek) if by_type else _of_name(role, free)
                if len(fitting) > 1:
                    raise InputError(
                        f"{len(fitting)} topics could be {role.topic.name}: {', '.join(fitting)}. "
                        f"Choose with --topic {role.topic.name}=NAME, or leave it out with =none"
                    )
                roles.update((role.topic, name) for name in fitting)
    if given.keys().isdisjoint(role for role in _IMU_ROLES if roles.get(role)):
        _match_imu_to_content(roles, peek)
    if roles.get(topics.FILTERED) and not {topics.FILTERED, topics.WHEEL_ODOMETRY} & {*given}:
        frame = _frame_of(roles[topics.FILTERED], topics.FILTERED, peek)
        if frame.endswith("odom"):  # As robot_localization's is.
            roles.setdefault(topics.WHEEL_ODOMETRY, roles.pop(topics.FILTERED))
    return {role: name for role, name in roles.items() if name}


def _doppler_radars(offered: Mapping[str, str], peek: Peek) -> dict[str, str]:
    """The frame of each topic whose points have Doppler."""
    kinds = {topic.message: topic for topic in (topics.RADAR_POINTS, topics.RADAR_SCAN)}
    radars = {}
    for name, message in offered.items():
        if message in kinds and not _OTHER_SENSOR.match(name):
            for cloud in peek(name, kinds[message]):
                if cloud.doppler is not None:
                    radars[name] = cloud.frame_id
    return radars


def _one_for_each_frame(radars: Mapping[str, str]) -> str:
    first = {frame: name for name, frame in reversed(list(radars.items()))}
    return ",".join(sorted(first.values()))


def _without_other_imus(offered: Mapping[str, str], peek: Peek) -> Mapping[str, str]:
    """Leave out the IMU and compass inside a camera or a lidar, if the vehicle has its own IMU."""
    kinds = {topic.message: topic for topic in (topics.IMU, topics.IMU_MAG)}
    own = {
        name: message
        for name, message in offered.items()
        if message not in kinds
        or not _OTHER_SENSOR.match(f"{name} {_frame_of(name, kinds[message], peek)}")
    }
    return own if topics.IMU.message in own.values() else offered


def _match_imu_to_content(roles: dict[Topic, str], peek: Peek) -> None:
    """An IMU's topic is raw if it has no orientation, and an attitude if it has nothing else."""
    if roles.get(topics.IMU) and topics.IMU_RAW not in roles:
        if all(sample.orientation is None for sample in peek(roles[topics.IMU], topics.IMU)):
            roles[topics.IMU_RAW] = roles.pop(topics.IMU)
    elif roles.get(topics.IMU_RAW) and topics.IMU not in roles:
        samples = peek(roles[topics.IMU_RAW], topics.IMU_RAW)
        if any(sample.orientation is not None for sample in samples) and any(
            all(_is_unset(getattr(sample, field)) for sample in samples)
            for field in ("angular_velocity", "linear_acceleration")
        ):
            roles[topics.IMU] = roles.pop(topics.IMU_RAW)


def _is_unset(vector: Array) -> bool:
    return math.isnan(vector[0]) or not vector.any()


def _frame_of(name: str, topic: Topic, peek: Peek) -> str:
    return next((record.frame_id for record in peek(name, topic)), "")


def _checked(role: Topic, name: str, offered: Mapping[str, str]) -> tuple[Topic, str]:
    if name.lower() in _NONE:
        return role, ""
    if "," in name and role in topics.RADAR_INPUTS:
        parts = [_checked(role, part.strip(), offered) for part in name.split(",")]
        if any(kind is not topics.RADAR_POINTS for kind, _ in parts):
            raise InputError(f"only Doppler radars' clouds can be several, not {name}")
        return topics.RADAR_POINTS, ",".join(dict.fromkeys(found for _, found in parts if found))
    found = next((other for other in offered if other.strip("/") == name.strip("/")), None)
    if found is None:
        raise InputError(f"the bag has no messages on {name}; its topics are {', '.join(offered)}")
    kinds = topics.RADAR_INPUTS if role in topics.RADAR_INPUTS else (role,)
    if role in topics.RADAR_INPUTS and offered[found] == topics.RADAR_SCAN.message:
        return topics.RADAR_POINTS, found
    for kind in kinds:
        if kind.message == offered[found]:
            return kind, found
    raise InputError(f"{found} is {offered[found]}, and {role.name} must be {role.message}")


def _is_open(role: _Role, roles: Mapping[Topic, str]) -> bool:
    """One source of scans is enough."""
    is_radar = role.topic in topics.RADAR_INPUTS
    return not any(rival in roles for rival in (topics.RADAR_INPUTS if is_radar else [role.topic]))


def _of_name(role: _Role, names: list[str]) -> list[str]:
    """The exact name, else that name in a namespace, else a name that drivers commonly use."""
    exact = role.topic.name.strip("/")
    for pattern in (exact, f".*/{exact}", role.other_names):
        if found := [name for name in names if re.fullmatch(pattern, name.strip("/"), re.I)]:
            return found
    return []


def _of_type(role: _Role, names: list[str], roles: Mapping[Topic, str], peek: Peek) -> list[str]:
    """Images and clouds carry many things, so those must also read as the role's record."""
    if role.topic is topics.IMU_RAW and roles.get(topics.IMU):
        frame = _frame_of(roles[topics.IMU], topics.IMU, peek)
        names = [name for name in names if _frame_of(name, topics.IMU, peek) == frame]
        if len(names) > 1:
            return []
    others = [*(_Role(topic, "") for topic in _OWN_OUTPUTS), *_ROLES]
    spoken_for = {
        n for other in others if other != role for name in names for n in _of_name(other, [name])
    }
    is_general = role.topic.message.endswith(("Image", "PointCloud2"))
    return [
        name
        for name in names
        if name not in spoken_for
        and not (is_general and (_OTHER_SENSOR.match(name) or not peek(name, role.topic)))
    ]
