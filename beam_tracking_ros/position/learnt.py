"""What the filter has learnt of its sensors, for `/diagnostics` and `suggested_params.yaml`."""

import math

from ..core.health import Health
from ..core.rotations import wrap
from . import state as s
from .estimator import Estimator
from .sources.odometry import OdometrySource

_SIGMAS = 3.0  # A correction is suggested once it is this many of its sigmas.
_TURNED_RAD = math.radians(30.0)  # Neither declination nor iron usually turns a compass further.
_SNAP_DEG = 20.0


def describe(estimator: Estimator, health: Health) -> None:
    latest, values = estimator.timeline.latest, health.values
    values["state"] = estimator.localiser.status.value
    if latest is None:
        return
    state, params = latest.state, estimator.params
    values["motion model"] = latest.bank[0].model.name
    values["heading hypotheses"] = len({item.origin for item in latest.bank})
    delays = {"gnss": s.GNSS_DELAY, "compass": s.COMPASS_DELAY, "radio": s.RADIO_DELAY}
    for source in estimator.watch.sources:
        if isinstance(source, OdometrySource) and source.odometer.stamp_ns is not None:
            delays[source.group] = s.ODOMETRY + source.index * s.PER_SOURCE + s.DELAY
            _describe_odometry(source, state, health)
        if not math.isnan(source.residuals.rms):
            health.note_residual(source.name, source.residuals.rms)
            index = delays[source.group]
            values[f"{source.name} delay (s)"] = delay_s = source.own.delay_s + state.mean[index]
            if _is_significant(state, index):
                reason = f"{source.name} is stamped this late beside the others (early if negative)"
                health.suggest(f"{source.group}.delay_s", round(delay_s, 3), reason)
    if estimator.inertial.has_forces:
        for name, first, unit in (("gyro", s.GYRO_BIAS, "rad/s"), ("accel", s.ACCEL_BIAS, "m/s²")):
            values[f"{name} bias ({unit})"] = math.hypot(*state.mean[first : first + 3])
    if params.unknown_clock:
        values["clock offset (m)"] = state.mean.item(s.CLOCK)
    tie = estimator.localiser.tie
    if estimator.gnss.has_read:
        is_known = tie is None or tie.is_turned
        values["east in map (deg)"] = math.degrees(state.mean[s.ENU_YAW]) if is_known else "unknown"
    if tie is None and params.compass.use and values["heading hypotheses"] == 1:
        _describe_compass(state, params.compass.offset_deg, health)
    else:
        _clear_compass(health)


def _describe_odometry(source: OdometrySource, state: s.State, health: Health) -> None:
    topic, group = source.name.replace(" ", "/"), source.group
    first, own = s.ODOMETRY + source.index * s.PER_SOURCE, getattr(source.params, group)
    scale, turn_scale, yaw_bias, slip = state.mean[first : first + 4].tolist()
    health.values[f"{topic} yaw bias (deg/m)"] = math.degrees(yaw_bias)
    for label, name, k, value, reason in (
        ("scale", "scale", s.SCALE, own.scale * (1 + scale), "distances"),
        ("turn scale", "turn_scale", s.TURN_SCALE, own.turn_scale * (1 + turn_scale), "turns"),
        ("slip (deg)", "yaw_deg", s.SLIP, own.yaw_deg + math.degrees(slip), "direction of travel"),
    ):
        health.values[f"{topic} {label}"] = value
        if _is_significant(state, first + k):
            reason = f"learnt from how {source.name}'s {reason} compared with the other sensors'"
            health.suggest(f"{group}.{name}", round(value, 4), reason)


def _describe_compass(state: s.State, offset_deg: float, health: Health) -> None:
    """The bias has already corrected a compass that is turned. This names it."""
    bias_rad = wrap(state.mean.item(s.COMPASS_BIAS))
    if abs(bias_rad) < _TURNED_RAD + _SIGMAS * state.sigma(s.COMPASS_BIAS):
        _clear_compass(health)
        return
    turn_deg = math.degrees(wrap(math.radians(offset_deg) - bias_rad))
    nearest_deg = 90 * round(turn_deg / 90)
    turn_deg = (
        nearest_deg + 360 * (nearest_deg == -180)
        if abs(turn_deg - nearest_deg) < _SNAP_DEG
        else round(turn_deg)
    )
    cause = "counts from north, not east" if turn_deg == 90 else f"is turned by {-turn_deg:.0f}°"
    cause = f"the IMU's heading {cause}"
    health.suggest("compass.offset_deg", float(turn_deg), cause)
    health.warn(
        "compass turned", f"{cause}; it is corrected. Set compass.offset_deg: {turn_deg:.1f}"
    )


def _clear_compass(health: Health) -> None:
    health.problems.pop("compass turned", None)
    health.withdraw("compass.offset_deg")


def _is_significant(state: s.State, index: int) -> bool:
    return abs(state.mean.item(index)) > _SIGMAS * state.sigma(index) > 0.0
