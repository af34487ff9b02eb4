"""The known faults, such as a mirrored axis or a wrong unit, and the correction of each."""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...core.types import Array
from ..strapdown import GRAVITY
from .kinematics import Values

NAMES = {
    "imu": "the IMU",
    "compass": "the IMU's orientation",
    "radar": "radar odometry",
    "wheels": "wheel odometry",
    "gnss": "GNSS",
}
# Not a parameter: nothing says about which line fixes are mirrored, so they cannot be corrected.
GNSS_MIRRORED = "gnss mirrored"

_UNITS = {
    1 / 3.6: "km/h",
    0.44704: "mph",
    0.01: "centimetres",
    0.001: "millimetres",
}
_DELAYS_S = (0.4, 0.6, 0.8, 1.0, 1.25, 1.5, 2.0)
_SNAP = 0.15  # A fitted ratio this near to a known one is taken as that one.
_SNAP_RAD = math.radians(15.0)


class Fault(NamedTuple):
    """`prior_cost` is -2 ln of the odds against it, roughly by how common it is in drivers.

    A wrong convention has been there from the start. Any other fault is a failure, which may end.
    """

    source: str
    cause: str
    settings: dict[str, Any]
    prior_cost: float = 0.0
    is_convention: bool = True


def set_aside(source: str, cause: str) -> Fault:
    return Fault(source, cause, {f"{source}.use": False}, is_convention=False)


def of_imu(values: Values, fitted_rad: float) -> Iterator[Fault]:
    """Turned about the vertical, mirrored, or with rates of the other sign or in degrees.

    `fitted_rad` is the turn that would best match its accelerations to the others'.
    """
    roll, pitch, yaw = values["imu.rotation_rpy_deg"]
    settings: dict[str, Any]
    if abs(math.remainder(fitted_rad, math.pi / 2)) > _SNAP_RAD:
        angle = round(math.degrees(fitted_rad))
        settings = {"imu.rotation_rpy_deg": [roll, pitch, (yaw + angle + 180) % 360 - 180.0]}
        yield Fault("imu", f"is turned by about {angle}° from its stated mounting", settings, 6.0)
    rates = {1.0: "", -1.0: "has rates of the wrong sign", math.pi / 180: "has rates in deg/s"}
    for turn, is_mirrored, factor in product((0, 90, 180, -90), (False, True), rates):
        side, causes = (-1) ** is_mirrored, []
        settings = {}
        if is_mirrored:
            settings["imu.left_handed"] = not values["imu.left_handed"]
            causes.append("has left-handed axes")
        if turn:
            causes.append(f"is turned by {turn}° from its stated mounting")
        rpy = [side * roll + 0.0, pitch, (side * yaw + turn + 180) % 360 - 180.0]
        if rpy != [roll, pitch, yaw]:
            settings["imu.rotation_rpy_deg"] = rpy
        if factor != 1.0:
            settings["imu.gyro_scale"] = round(values["imu.gyro_scale"] * factor, 6)
            causes.append(rates[factor])
        if causes:
            yield Fault("imu", " and ".join(causes), settings, 3.0 * len(causes))


def of_compass(values: Values) -> Iterator[Fault]:
    settings = {"compass.clockwise": not values["compass.clockwise"]}
    yield Fault("compass", "has a heading that runs clockwise", settings, 1.0)
    yield from _late("compass", values)


def of_gnss(values: Values, was_rejected: bool) -> Iterator[Fault]:
    """A mirrored IMU is far more common, unless the fixes have also contradicted the start."""
    cause = "is mirrored, as when latitude and longitude are swapped or one has the wrong sign"
    settings = {GNSS_MIRRORED: True, "gnss.use": False}
    yield Fault("gnss", cause, settings, 1.0 if was_rejected else 9.0)
    yield from _late("gnss", values)


def of_odometry(
    group: str, values: Values, slides: bool, scale: float, turn_scale: float
) -> Iterator[Fault]:
    """`scale` and `turn_scale` are the factors that would best match it to the others."""

    def fault(cause: str, prior_cost: float, **settings: Any) -> Fault:
        return Fault(group, cause, {f"{group}.{k}": v for k, v in settings.items()}, prior_cost)

    own = {
        name.partition(".")[2]: value for name, value in values.items() if name.startswith(group)
    }
    yield fault("is mirrored: its y axis points right", 4.0, mirrored=not own["mirrored"])
    if slides:
        yield fault("has a heading that disagrees with its own motion", 6.0, use_heading=False)
    yield fault("has turns of the wrong sign", 3.5, turn_scale=-own["turn_scale"])
    for turn in (90, 180, -90):
        cause = f"is turned by {turn}° from the way that the vehicle faces"
        yield fault(cause, 5.0, yaw_deg=(own["yaw_deg"] + turn + 180) % 360 - 180.0)
    if 1e-3 < own["scale"] * scale < 1e3:
        unit = min(_UNITS, key=lambda known: abs(math.log(known / scale)))
        cause = f"reads {1 / scale:.2f} times the distance that the other sensors do"
        prior_cost = 14.0  # Any factor fits some stretch of a drive, and a known unit seldom does.
        if abs(unit / scale - 1) < _SNAP:
            scale, cause, prior_cost = unit, f"seems to be in {_UNITS[unit]}", 5.0
        yield fault(cause, prior_cost, scale=round(own["scale"] * scale, 5), scale_sigma=0.05)
    if 1e-3 < own["turn_scale"] * turn_scale < 1e3:
        cause = f"turns {1 / turn_scale:.2f} times as far as the other sensors do"
        if 0.5 < math.degrees(turn_scale) < 2.0:  # Nothing else is so far off.
            turn_scale, cause = math.pi / 180, "seems to give turns in degrees"
        factor = round(own["turn_scale"] * turn_scale, 5)
        yield fault(cause, 4.0, turn_scale=factor, turn_scale_sigma=0.1)
    yield from _late(group, values)


def of_force_unit(forces: Array, values: Values) -> Fault | None:
    """`forces` has a column a cell. With gravity removed they may average 1, but do not stay so."""
    if np.abs(np.linalg.norm(forces, axis=0) - 1).max() > 0.2:
        return None
    return Fault(
        "imu", "has accelerations in g", {"imu.accel_scale": values["imu.accel_scale"] * GRAVITY}
    )


def of_rate_unit(values: Values) -> Fault:
    scale = round(math.radians(values["imu.gyro_scale"]), 6)
    return Fault("imu", "has rates in deg/s", {"imu.gyro_scale": scale})


def of_mounting(force: Array, values: Values) -> Fault:
    """The mounting that makes this mean force point up, by right angles if those nearly do."""
    up, nearest = force / np.linalg.norm(force), np.zeros(3)
    nearest[np.abs(up).argmax()] = np.sign(up[np.abs(up).argmax()])
    up = nearest if up @ nearest > math.cos(_SNAP_RAD) else up
    roll, pitch = math.atan2(up[1], up[2]), -math.asin(up[0])
    stated = Rotation.from_euler("xyz", values["imu.rotation_rpy_deg"], degrees=True)
    matrix = (Rotation.from_euler("xyz", (roll, pitch, 0.0)) * stated).as_matrix().round(9) + 0.0
    pitch = -math.asin(matrix[2, 0])
    if abs(matrix[2, 0]) < 1.0:
        rpy = math.atan2(matrix[2, 1], matrix[2, 2]), pitch, math.atan2(matrix[1, 0], matrix[0, 0])
    else:
        rpy = 0.0, pitch, math.atan2(-matrix[0, 1], matrix[1, 1])
    cause = "is mounted upside down" if up[2] < -0.9 else "is mounted on its side"
    settings = {"imu.rotation_rpy_deg": [round(math.degrees(angle), 1) + 0.0 for angle in rpy]}
    return Fault("imu", f"{cause}, which /tf_static does not say", settings)


def of_orientation(cosine: float, values: Values) -> Fault:
    """`cosine` is that of the angle between its up and the accelerometer's."""
    if cosine < -0.7:
        settings = {"imu.orientation_is_ned": not values["imu.orientation_is_ned"]}
        return Fault("compass", "has its third axis down, as in NED", settings)
    return set_aside("compass", "does not agree with gravity")._replace(is_convention=True)


def _late(group: str, values: Values) -> Iterator[Fault]:
    for delay_s in _DELAYS_S:
        if (total_s := values[f"{group}.delay_s"] + delay_s) <= _DELAYS_S[-1]:
            settings = {f"{group}.delay_s": total_s, f"{group}.delay_sigma_s": 0.15}
            yield Fault(group, f"is stamped about {delay_s:g} s late", settings, 6.0)
