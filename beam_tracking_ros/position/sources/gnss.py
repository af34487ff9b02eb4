"""GNSS: the antenna's position, with a slow error and a delay, and the course as a heading."""

import math

import numpy as np
import pymap3d

from ...core import kalman, matrices, rotations
from ...core.health import Health
from ...core.records import GnssFix
from ...core.types import NS_PER_S, Array, kernel
from ...core.vectors import cross
from ...site.site import Origin
from .. import state as s
from ..bank import MotionModel
from ..params import PositionParams
from ..update import Linearised, Measurement, UpdateResult
from .source import Source

# Of a receiver's stated sigma, most is an error that lasts, which many fixes do not average away.
_SLOW_SHARE, _WHITE_SHARE = 0.9, 0.5
_VERTICAL_RATIO = 2.0
_MIN_SIGMA_M, _MAX_SIGMA_M = 0.005, 500.0
_MAX_ALTITUDE_M = 1e5
_WGS_84 = pymap3d.Ellipsoid.from_name("wgs84")  # It would make one for each call.
_MOVING_M_S = 0.3
_SLOWEST_NS = 3 * NS_PER_S // 2  # A driver may repeat each fix of a 1 Hz receiver.
_COURSE_SIGMA_RAD = math.radians(10.0)  # How far the track may be from the heading.
# Heights stray far beyond their stated sigma, which must not cost the horizontal fix.
_BLOCKS = np.array((0.0, 0.0, 1.0, 2.0))


class Fix(Measurement):
    """East, north and up of the antenna at `lever`. With no altitude, up is NaN.

    `enu` may be made relative to another point, or lose its height. `as_read` stays.
    """

    def __init__(self, enu: Array, sigmas: Array, lever: Array, noise_factor: float = 1.0) -> None:
        self.as_read, self.enu, self.sigmas, self.lever = enu, enu, sigmas, lever
        self._noise_factor = noise_factor
        # A delay shows only against another sensor of the motion. With none, the course may serve
        # as the heading.
        self.is_timed = self.with_course = False

    def linearise(self, state: s.State) -> Linearised:
        residual, jacobian, variances = _linearise(
            *state, self.enu, self.sigmas, self.lever, self.is_timed
        )
        variances[:3] *= self._noise_factor
        if not self.with_course:
            residual[3] = math.nan
        return Linearised(residual, jacobian, variances, _BLOCKS)

    def correct(self, state: s.State, model: MotionModel, gate_sigmas: float) -> UpdateResult:
        velocity = state.mean[s.VELOCITY : s.VELOCITY + 3].copy()
        fit = super().correct(state, model, gate_sigmas)
        if self.is_timed:
            _keep_delay_unobservable(state.mean, state.covariance, velocity)
        return fit


class GnssSource(Source[GnssFix]):
    """Checks fixes and puts them in ENU about the origin: the site's, else the first fix."""

    is_absolute = True

    def __init__(self, origin: Origin | None, params: PositionParams, health: Health) -> None:
        super().__init__("GNSS", "gnss", params, health)
        self.origin = origin
        self._left = 0j
        self._last: GnssFix | None = None
        self._frozen_since_ns: int | None = None

    @property
    def has_read(self) -> bool:
        return self._last is not None

    def read(self, fix: GnssFix, lever: Array, state: s.State) -> Fix | None:
        if not fix.has_fix:
            self._health.count("GNSS without a fix")
            return None
        sigmas = _sigmas(fix.covariance, self.params.gnss_sigma_m)
        placed = abs(fix.latitude) <= 90 and abs(fix.longitude) <= 360
        if not placed or fix.latitude == fix.longitude == 0.0 or max(sigmas[:2]) > _MAX_SIGMA_M:
            self._health.warn("GNSS unusable", "a GNSS fix has no usable position; it is skipped")
            return None
        if not fix.status_known:
            self._health.warn(
                "GNSS status unknown",
                "GNSS leaves its status at -2, the message's default; using its fixes, which look "
                "valid. Have the driver set the status",
            )
        if self._is_frozen(fix, state):
            return None
        has_height = abs(fix.altitude) < _MAX_ALTITUDE_M and sigmas[2] <= _MAX_SIGMA_M
        self.origin = self.origin or Origin(fix.latitude, fix.longitude)
        if self.origin.altitude is None and has_height:
            self.origin = self.origin._replace(altitude=fix.altitude)
        origin = self.origin.geodetic()
        altitude = fix.altitude if has_height else origin[2]
        east, north, up = pymap3d.geodetic2enu(
            fix.latitude, fix.longitude, altitude, *origin, _WGS_84
        )
        up = up + self.params.gnss.altitude_offset_m if has_height else math.nan
        enu, limited = np.array((east, north, up), float), np.minimum(sigmas, _MAX_SIGMA_M)
        return Fix(enu, limited, lever, self.residuals.noise_factor)

    def scatter(self, measurement: Measurement, state: s.State, fit: UpdateResult) -> float:
        """Only the change from fix to fix is noise. A lasting residual must keep its weight."""
        residual, _, variances, _ = measurement.linearise(state)
        left, self._left = self._left, complex(*residual[:2].tolist())
        return abs(self._left - left) ** 2 / (2 * variances[:2].sum())

    def _is_frozen(self, fix: GnssFix, state: s.State) -> bool:
        """Whether it repeats a position that the vehicle has left. At rest, receivers do repeat."""
        last, self._last = self._last, fix
        if last is None or fix[1:3] != last[1:3]:
            self._frozen_since_ns = None
        elif self._frozen_since_ns is None and state.speed > _MOVING_M_S + 3 * state.speed_sigma:
            self._frozen_since_ns = last.stamp_ns
        if self._frozen_since_ns is None:
            return False
        if fix.stamp_ns - self._frozen_since_ns > _SLOWEST_NS:
            self._health.warn(
                "GNSS frozen",
                "GNSS repeats one fix while the vehicle moves, as some drivers do when the "
                "receiver has lost its fix; using dead reckoning until it changes",
            )
        return True


def _sigmas(covariance: Array | None, otherwise_m: float) -> list[float]:
    defaults = otherwise_m, otherwise_m, _VERTICAL_RATIO * otherwise_m
    given = (0.0, 0.0, 0.0) if covariance is None else covariance.diagonal().tolist()
    return [
        max(math.sqrt(variance), _MIN_SIGMA_M) if variance > 0.0 else default
        for variance, default in zip(given, defaults, strict=True)
    ]


@kernel
def _linearise(
    mean: Array,
    covariance: Array,
    orientation: Array,
    context: Array,
    enu: Array,
    sigmas: Array,
    lever: Array,
    is_timed: bool,
) -> tuple[Array, Array, Array]:
    """The fix is turned and moved into `map`, and compared there. The last row is the course."""
    residual, jacobian, variances = np.empty(4), np.zeros((4, s.SIZE)), np.empty(4)
    arm = rotations.rotate(orientation, lever)
    lever_velocity = cross(context[s.ANGULAR_VELOCITY : s.ANGULAR_VELOCITY + 3], lever)
    lever_velocity = rotations.rotated(orientation, lever_velocity)
    acceleration = rotations.rotate(orientation, context[s.ACCELERATION : s.ACCELERATION + 3])
    cos, sin = math.cos(mean[s.ENU_YAW]), math.sin(mean[s.ENU_YAW])
    turned = (cos * enu[0] - sin * enu[1], sin * enu[0] + cos * enu[1], enu[2])
    delay_s = mean[s.GNSS_DELAY] * is_timed
    matrices.add_block(jacobian, 0, s.ATTITUDE, matrices.skew(arm), -1.0)
    for i in range(3):
        velocity, slow = mean[s.VELOCITY + i] + lever_velocity[i], _SLOW_SHARE * sigmas[i]
        antenna = mean[i] + arm[i] - (velocity - acceleration[i] * delay_s / 2) * delay_s
        residual[i] = turned[i] - antenna - slow * mean[s.GNSS_ERROR + i] + mean[s.ENU_OFFSET + i]
        jacobian[i, i], jacobian[i, s.VELOCITY + i] = 1.0, -delay_s
        jacobian[i, s.GNSS_ERROR + i], jacobian[i, s.ENU_OFFSET + i] = slow, -1.0
        jacobian[i, s.GNSS_DELAY] = (acceleration[i] * delay_s - velocity) * is_timed
        variances[i] = (_WHITE_SHARE * sigmas[i]) ** 2
    # The turn acts on where the fix should be: its own noise would seem to show the turn.
    jacobian[0, s.ENU_YAW] = mean[1] + arm[1] - mean[s.ENU_OFFSET + 1]
    jacobian[1, s.ENU_YAW] = mean[s.ENU_OFFSET] - mean[0] - arm[0]

    east, north = mean[s.VELOCITY], mean[s.VELOCITY + 1]
    spread = (covariance[s.VELOCITY, s.VELOCITY] + covariance[s.VELOCITY + 1, s.VELOCITY + 1]) / 2
    residual[3] = rotations.wrap(math.atan2(north, east) - rotations.yaw_of(orientation))
    jacobian[3, s.YAW], variances[3] = 1.0, _COURSE_SIGMA_RAD**2 + spread / (east**2 + north**2)
    if is_timed or east**2 + north**2 <= 9 * spread:
        residual[3] = np.nan
    return residual, jacobian, variances


@kernel
def _keep_delay_unobservable(mean: Array, covariance: Array, velocity: Array) -> None:
    """Only a true change of velocity shows a delay. A correction of it must not seem to."""
    jacobian = np.eye(3, s.SIZE)
    for i in range(3):
        jacobian[i, s.GNSS_DELAY] = mean[s.VELOCITY + i] - velocity[i]
    kalman.transform(covariance, jacobian)
