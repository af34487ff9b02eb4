"""One Kalman filter on everything that misplaces a path's direction.

The state is the error of the pose, of the map's place, of the antenna's mount and each panel's, of
each station's place, and of each reflection's anchor. Measuring one path therefore corrects the
others, including those that have never been probed.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dsygv

from ...core.types import NS_PER_S, Array, kernel
from ...site.site import Site
from ..antenna.panels import Panels
from ..params import SteeringParams
from . import sightlines as lines
from .gaussian import Gaussian, Indices, condition_late
from .poses import PoseHistory
from .routes import Kind, SpecularRoute
from .sightlines import MOUNT, PANELS, POSITION, ROTATION

# The pose's error changes by its own size in about this time.
_POSE_MEMORY_S = 4.0
# No pose is taken to be better than the first, whatever it claims. The second is as good as
# unknown.
_LEAST_POSE_VARIANCES = np.repeat((0.05, math.radians(0.2)), 3) ** 2
_MOST_POSE_VARIANCES = np.repeat((1000.0, math.pi), 3) ** 2
# A pose that leaves its covariance does so by about this much, and stays level.
_FAULT_VARIANCES = np.array((3.0, 3.0, 0.0, 0.0, 0.0, math.radians(5))) ** 2
# How much of the stated sigmas is one panel's own, and one wall's own. The rest is shared.
_PANEL_SHARE, _WALL_SHARE = 0.3, 0.3
# A real wall is not the map's plane, and may not be the wall that reflects. Each turns a path by
# this.
WALL_TURN_RAD = math.radians(1.0)
# Mounts creep with load and temperature, in rad²/s.
_MOUNT_CREEP = math.radians(0.01) ** 2
# How fast an anchor wanders, in m²/s by kind. A found path may come round an edge, not off a plane.
_ANCHOR_WANDER = np.array((0.0, 0.02, 0.05, 0.5))
# Gauss-Newton steps, enough for a heading that is half a turn off.
_RELOCATION_STEPS = 5


class PathDirections(NamedTuple):
    """The paths' directions at one time, a row a path.

    `antenna` and `heading` are the vehicle's, in `map`, and `axes` are those of the steered end.
    `angles` are in `map`, `units` are in `axes`, and `covariances` are the 2×2 covariances of
    offsets (`sightlines`). `errors` is the state that they came from.
    """

    stamp_ns: int
    antenna: Array
    heading: float
    axes: Array
    angles: Array
    units: Array
    lengths: Array
    covariances: Array
    errors: Array


class Geometry:
    """Rows are paths, in the order in which they were added. It turns `panels` as it learns."""

    def __init__(
        self, params: SteeringParams, site: Site, poses: PoseHistory, panels: Panels
    ) -> None:
        self._params, self._poses, self._panels = params, poses, panels
        self._lever = np.array(params.antenna_xyz)
        self._station_axes = None
        if params.at_station:
            (station,) = params.stations_in(site)
            self._station_axes = site.stations[station].map_from_station.rotation
        mount = math.radians(params.mounting_sigma_deg)
        shared = [0.0] * 6 + [params.map_sigma_m] * 2 + [0.0] + [mount] * 3
        self._errors = Gaussian(np.array(shared + [_PANEL_SHARE * mount] * 3 * len(panels)), 3)
        self._wander = np.zeros(self._errors.shared)
        self._wander[MOUNT:] = _MOUNT_CREEP * (mount > 0)
        self._pose_covariance: Array | None = None
        self._followed, self._stamp_ns = np.zeros((6, 6)), 0
        self._surveyed: dict[int, tuple[Array, Array]] = {}
        self._index([])
        self._turn_panels()

    def add(self, route: SpecularRoute, covariance: Array | None = None) -> None:
        """A station's direct route comes before its others. `covariance` is that of the anchor."""
        mean = np.zeros(3)
        if route.kind is Kind.DIRECT:
            prior = mean, self._params.station_sigma_m**2 * np.eye(3)
            mean, covariance = self._surveyed.get(route.station, prior)
        elif covariance is None:  # An image moves twice as far as its wall.
            sigma_m = 2 * _WALL_SHARE * self._params.map_sigma_m
            turned_m = WALL_TURN_RAD * math.dist(route.anchor, self.antenna_at(self._stamp_ns))
            covariance = len(route.walls) * (sigma_m**2 + turned_m**2) * np.diag((1.0, 1.0, 0.1))
        if route.kind is Kind.FOUND:  # Its anchor is as believed, with no corrections to come.
            errors, station = self._errors.mean, self._station_blocks[route.station]
            shift = errors[lines.MAP : lines.MAP + 3]
            mean = -shift - route.mirror @ (errors[station : station + 3] - shift)
        self._errors.append(mean, covariance)
        self._index([*self._routes, route])

    def tie_to_pose(self, stamp_ns: int, panel: int) -> None:
        """The last path's anchor was placed from the pose, so it shares all the errors of that.

        Its direction is then known as well as it was measured, and says nothing of the pose.
        """
        columns, jacobian = self._jacobian(self.look(stamp_ns), len(self._routes) - 1, panel)
        shared, covariance = columns[:-3], self._errors.covariance
        gain = -np.linalg.pinv(jacobian[:, -3:]) @ jacobian[:, :-3]
        covariance[-3:] += gain @ covariance[shared]
        covariance[:, -3:] += covariance[:, shared] @ gain.T

    def keep(self, rows: Indices) -> None:
        """Drop the other paths, but remember what was learnt of their stations' places."""
        for row, route in enumerate(self._routes):
            if route.kind is Kind.DIRECT:
                self._surveyed[route.station] = self._errors.block_of(row)
        self._errors.keep(rows)
        self._index([self._routes[row] for row in rows])

    def has_stale_covariance(self) -> bool:
        """Whether the latest pose's covariance has changed too much to wait for the next slot."""
        return _has_changed(self._followed, self._poses.covariance)

    def predict(self, stamp_ns: int, is_measured: bool, fault_rate: float = 0.0) -> None:
        """Let the errors change until now, and follow the latest pose's covariance.

        `fault_rate` is the probability a second that the pose leaves its covariance unnoticed.
        """
        elapsed_s = max(stamp_ns - self._stamp_ns, 0) / NS_PER_S
        self._stamp_ns = max(stamp_ns, self._stamp_ns)
        mean, covariance = self._errors.mean, self._errors.covariance
        old, new = self._pose_covariance, _bounded(self._poses.covariance)
        self._pose_covariance, self._followed = new, self._poses.covariance
        if old is None:
            covariance[:6, :6] = new
            return
        transition, noise = _pose_transition(old, new)
        # A pose that the pilots show to be far off no longer pulls the belief back to it.
        variances = new.diagonal()
        trust = variances / (variances + is_measured * mean[:6] ** 2)
        transition *= np.exp(-trust * elapsed_s / _POSE_MEMORY_S)[:, None]
        kept = math.exp(-2 * elapsed_s / _POSE_MEMORY_S)
        mean[:6] = transition @ mean[:6]
        covariance[:6] = transition @ covariance[:6]
        covariance[:, :6] = covariance[:, :6] @ transition.T
        covariance[:6, :6] += kept * noise + (1 - kept) * new
        noise = self._wander.copy()
        noise[:6] = fault_rate * _FAULT_VARIANCES
        self._errors.add_noise(noise * min(elapsed_s, _POSE_MEMORY_S))
        self._turn_panels()

    def forget_pose(self) -> None:
        """Go back to what the pose itself says."""
        self._errors.mean[:6] = self._errors.covariance[:6] = self._errors.covariance[:, :6] = 0.0
        self._errors.covariance[:6, :6] = self._pose_covariance

    def look(self, stamp_ns: int, row: int | None = None) -> PathDirections:
        """The directions as believed, of one path or of all."""
        return self._look(stamp_ns, row, self._errors.mean, self._errors.covariance)

    def look_by_pose(self, stamp_ns: int, row: int) -> tuple[PathDirections, Array]:
        """One path's direction by the pose and the site alone, and the vehicle's position."""
        mean, covariance = self._by_pose
        covariance[:6, :6] = self._poses.covariance
        return self._look(stamp_ns, row, mean, covariance), self._poses.at(stamp_ns).position

    def antenna_at(self, stamp_ns: int) -> Array:
        position, rotation, _ = self._poses.at(stamp_ns)
        return lines.corrected_pose(position, rotation, self._lever, self._errors.mean)[0]

    def map_error(self) -> Array:
        """How far the walls stand from where the map has them."""
        return self._errors.mean[lines.MAP : lines.MAP + 3]

    def station_error(self, station: int) -> Array:
        """How far a station stands from its stated place."""
        first = self._station_blocks.get(station)
        return np.zeros(3) if first is None else self._errors.mean[first : first + 3]

    def update(
        self, view: PathDirections, row: int, panel: int, score: Array, information: Array
    ) -> None:
        """Take what was learnt of one path's offset in a view of all; see `gaussian.condition`."""
        columns, jacobian = self._jacobian(view, row, panel)
        errors, then = self._errors, (view.errors, view.covariances[row])
        condition_late(errors.mean, errors.covariance, columns, jacobian, score, information, *then)

    def take_bearing(
        self, stamp_ns: int, row: int, panel: int, unit: Array, variances: Array
    ) -> None:
        """The Kalman update for a direction in the antenna's axes, with its offset's variances."""
        view = self.look(stamp_ns)
        weight = np.linalg.inv(view.covariances[row] + np.diag(variances))
        offset = lines.offset_of(unit, view.angles[row], view.axes)
        self.update(view, row, panel, weight @ offset, weight)

    def relocate(self, stamp_ns: int, row: int, panel: int, unit: Array, variance: float) -> None:
        """A direct path lies far from its belief, so the heading or the position is wrong."""
        heading = (ROTATION if self._station_axes is None else MOUNT) + 2
        for _ in range(_RELOCATION_STEPS):
            view = self.look(stamp_ns, row)
            across, up = lines.offset_of(unit, view.angles[0], view.axes).tolist()
            noise = np.zeros(len(self._errors.mean))
            noise[heading], noise[heading - 2 : heading] = across**2, up**2
            noise[POSITION : POSITION + 3] = (min(math.hypot(across, up), 0.1) * view.lengths) ** 2
            self._errors.add_noise(noise)
            self.take_bearing(stamp_ns, row, panel, unit, np.full(2, variance))

    @property
    def position_variance(self) -> float:
        """Summed over the three axes."""
        covariance = self._errors.covariance
        return covariance.item(0, 0) + covariance.item(1, 1) + covariance.item(2, 2)

    def mounting(self) -> tuple[Array, float]:
        """The rotation vector of the whole antenna from its stated mount, and its worst sigma."""
        variances = self._errors.covariance.diagonal()[MOUNT:PANELS]
        return self._errors.mean[MOUNT:PANELS], math.sqrt(max(variances.max(), 0.0))

    def panel_error(self, panel: int) -> tuple[Array, float]:
        """The rotation vector of one panel from the rest of the antenna, and its mean variance.

        Until the path has passed between panels, their errors cannot be told from the pose's. So
        the error counts only as its variance falls to under half of the prior's, and only
        beside a pose that states its own.
        """
        span = slice(PANELS + 3 * panel, PANELS + 3 * panel + 3)
        variances = self._errors.covariance.diagonal()[span]
        prior = (_PANEL_SHARE * math.radians(self._params.mounting_sigma_deg)) ** 2 + 1e-30
        shares = (2 - 2.5 * variances / prior).clip(0, 1) * self._poses.has_covariance
        return self._errors.mean[span] * shares, variances.sum() / 3

    def _jacobian(self, view: PathDirections, row: int, panel: int) -> tuple[Indices, Array]:
        path = view.angles[row], view.lengths[row], self._mirrors[row], self._blocks[row]
        return lines.jacobian_of(*path, view.axes, panel, self._station_axes is not None)

    def _turn_panels(self) -> None:
        mean = self._errors.mean
        self._panels.turn(mean[MOUNT:PANELS] + mean[PANELS : self._errors.shared].reshape(-1, 3))

    def _look(
        self, stamp_ns: int, row: int | None, mean: Array, covariance: Array
    ) -> PathDirections:
        position, rotation, age_s = self._poses.at(stamp_ns)
        antenna, axes = lines.corrected_pose(position, rotation, self._lever, mean)
        heading = math.atan2(axes.item(3), axes.item(0))
        axes = axes if self._station_axes is None else self._station_axes
        rows = slice(None) if row is None else slice(row, row + 1)
        seen = lines.sightlines(
            mean,
            covariance,
            self._anchors[rows],
            self._mirrors[rows],
            self._blocks[rows],
            antenna,
            axes,
            self._panels.boresights,
            self._station_axes is not None,
            age_s,
        )
        return PathDirections(stamp_ns, antenna, heading, axes, *seen, mean.copy())

    def _index(self, routes: list[SpecularRoute]) -> None:
        self._routes, first = routes, self._errors.shared
        direct = {r.station: row for row, r in enumerate(routes) if r.kind is Kind.DIRECT}
        rows = [(row, direct[route.station]) for row, route in enumerate(routes)]
        self._blocks = first + 3 * np.array(rows, np.int64).reshape(-1, 2)
        self._station_blocks = {station: first + 3 * row for station, row in direct.items()}
        self._anchors = np.array([route.anchor for route in routes]).reshape(-1, 3)
        self._mirrors = np.array([route.mirror for route in routes]).reshape(-1, 3, 3)
        wander = _ANCHOR_WANDER[[route.kind for route in routes]].repeat(3)
        self._wander = np.concatenate((self._wander[:first], wander))
        self._by_pose = np.zeros_like(self._errors.mean), np.zeros_like(self._errors.covariance)


@kernel
def _has_changed(old: Array, new: Array) -> bool:
    for i in range(6):
        if abs(new[i, i] - old[i, i]) > 0.25 * old[i, i] + _LEAST_POSE_VARIANCES[i]:
            return True
    return False


def _bounded(covariance: Array) -> Array:
    """Symmetric, and within the least and the most variances."""
    scales = np.sqrt(_MOST_POSE_VARIANCES / np.maximum(covariance.diagonal(), _MOST_POSE_VARIANCES))
    bounded = (covariance + covariance.T) * (scales[:, None] * scales / 2)
    bounded.ravel()[::7] += _LEAST_POSE_VARIANCES
    if dsygv(bounded, np.diag(bounded.diagonal()), jobz="N")[0][0] > 1e-9:
        return bounded
    return np.diag(bounded.diagonal())


def _pose_transition(old: Array, new: Array) -> tuple[Array, Array]:
    """The transition and the process noise that take the pose's error between two covariances.

    Along a direction in which the covariance has shrunk, the position filter has taken a
    measurement, and has removed the same share of the error. Without this, a bearing that the
    filter takes would correct the beam twice.
    """
    ratios, vectors, _ = dsygv(new, old)
    root, kept = old @ vectors, np.minimum(ratios, 1.0)
    return (root * kept) @ vectors.T, (root * (ratios - kept**2)) @ root.T
