"""Tracks the vehicle in the local map, by registering each scan from the predicted pose.

If that fits poorly, a wider area is searched. If the search fails too, the tracker coasts: it keeps
the prediction. After repeated failures it starts a new map.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.health import Health
from ...core.types import NS_PER_S, Array
from ..params import OdometryParams
from . import motion
from .gyro import GyroPrior
from .keyframes import Keyframes
from .motion import Belief
from .registration import Registration, distance_m, register
from .scan import FilteredScan, ScanFeatures
from .search import candidate_poses
from .surfaces import placed

MIN_SURFACES = 15  # With fewer, a couple of wrong matches would decide the pose.
MAX_COAST_S = 5.0  # After this long the last twist says nothing about the motion.
_STALE_S = 0.6  # Over two periods of a 4 Hz radar: nearest neighbours may then be the wrong ones.

# A fit is the share of a scan's surface points that lie on the map.
MIN_FIT = 0.15  # An unrelated street can fit this well by chance.
_SEARCH_BELOW = 0.7  # Of the usual fit: a larger drop than passing traffic causes.
_FAIL_BELOW = 0.5  # Of the usual fit: half of the scene is then unexplained.
_CLEARLY_BETTER = 1.1  # A ratio of fits. A smaller gain is noise, so the prediction's result stays.
_DISTINCT_RATIO = 1.4  # A poor fit is accepted if it is this many times the runner-up's.
_DISTINCT_M = 3.0  # Results that are closer than two matching radii are the same place.
_FIT_GAIN = 0.3  # The usual fit is a mean over about three scans, as the scene changes quickly.
_FAILURES_TO_RESTART = 2  # One failure may be a bad scan. Two in a row mean a new scene.

# How far a unit error in each part of the twist moves the ends of a scan: half of a 0.25 s period,
# in s, and for the yaw rate that time at a range of 32 m, in m·s.
_DISTORTION_PER_TWIST = np.array((0.125, 0.125, 4.0))
_MAX_DISTORTION_M = 0.05  # About one range bin.
# A prior that lets a keyframe's pose move by 0.3 m and 1°, and does not tie its twist to that.
_LOOSE_POSE_PRIOR = np.diag(np.square((0.3, 0.3, 0.02, 1.0, 1.0, 1.0)))
_NO_CHANGE = np.zeros(3)


class ScanEstimate(NamedTuple):
    """The result of one scan.

    The twist is the mean since the last scan. It has a covariance only if both were registered.
    """

    pose: Array
    pose_covariance: Array
    twist: Array
    twist_covariance: Array | None
    features: ScanFeatures
    registered: bool


class _StampedBelief(NamedTuple):
    """The belief at a scan, with the covariance that its pose has accumulated in `odom`."""

    stamp_ns: int
    belief: Belief
    pose_covariance: Array

    def elapsed_s(self, stamp_ns: int) -> float:
        return (stamp_ns - self.stamp_ns) / NS_PER_S


class _KeyframeScan(NamedTuple):
    """The scan that a keyframe was made from, with the mean twist and duration of its step."""

    scan: FilteredScan
    twist: Array
    elapsed_s: float


class ScanTracker:
    """Holds the keyframes and the belief. For each scan, call `predict` and then `correct`."""

    def __init__(self, params: OdometryParams, health: Health) -> None:
        self.params = params
        self.gyro = GyroPrior(health)
        self._health = health
        self._keyframes = Keyframes()
        unknown = motion.at_unknown_speed(np.zeros(3), params.motion)
        # The last accepted pose, from which each prediction starts.
        self._reference = _StampedBelief(0, unknown, np.zeros((3, 3)))
        self._last: _StampedBelief | None = None  # Of the last scan, accepted or not.
        self._is_coasting = False  # A scan has failed since the reference.
        # The scan that started the map, until a second one gives its twist.
        self._first_scan: FilteredScan | None = None
        # Kept for one scan after it became a keyframe, in case that has to be rebuilt.
        self._keyframe_scan: _KeyframeScan | None = None
        self._usual_fit = 0.0
        self._failures = 0

    def predict(self, stamp_ns: int, interval_s: float) -> Belief:
        """Where the vehicle should be at a stamp, given the usual time between scans."""
        if self._last is None:
            return self._reference.belief
        if self._reference.elapsed_s(stamp_ns) > MAX_COAST_S:
            self._stop_coasting(self._last, stamp_ns, interval_s)
        before, elapsed_s = self._reference.belief, self._reference.elapsed_s(stamp_ns)
        prior = motion.predict(before, elapsed_s, self.params.motion)
        rate = self.gyro.mean_rate(self._reference.stamp_ns, stamp_ns)
        return prior if rate is None else self.gyro.correct(prior, before.pose[2], rate, elapsed_s)

    def correct(self, scan: FilteredScan, features: ScanFeatures, prior: Belief) -> ScanEstimate:
        """Register a scan, undistorted by the predicted twist. If that fails, coast."""
        if len(features.surfaces) < MIN_SURFACES:
            self._warn(
                f"a scan has {len(features.surfaces)} surface points, from {len(features.points)} "
                "returns, which is too sparse to register (is filter.min_intensity too high?)"
            )
            return self._coast(scan, features, prior, restart=False)
        if not self._keyframes:
            return self._coast(scan, features, prior, restart=True)
        keyframe, self._keyframe_scan = self._keyframe_scan, None
        result = self._register(scan, features, prior)
        self._health.values["fit"] = result.fit
        # After a gap even the right place fits poorly, but still far better than any other.
        required_fit = min(_FAIL_BELOW * self._usual_fit, _DISTINCT_RATIO * result.runner_up_fit)
        if result.fit >= max(MIN_FIT, required_fit):
            pose = result.belief.pose
            if keyframe is not None and self._rebuild_keyframe(keyframe, scan.stamp_ns, pose):
                result = self._register(scan, features, prior)
            return self._accept(scan, result)
        self._warn(f"only {result.fit:.0%} of a scan fits the map")
        self._failures += 1
        return self._coast(scan, features, prior, restart=self._failures >= _FAILURES_TO_RESTART)

    def _register(self, scan: FilteredScan, features: ScanFeatures, prior: Belief) -> Registration:
        """Start from the prediction, and look farther if that is stale or fits poorly."""
        if self._first_scan is not None:
            return self._search(scan, features, prior)
        result = register(features, self._keyframes, prior, prior.state, self.params)
        elapsed_s = self._reference.elapsed_s(scan.stamp_ns)
        is_fresh = not self._is_coasting and elapsed_s < _STALE_S
        if is_fresh and result.fit >= max(MIN_FIT, _SEARCH_BELOW * self._usual_fit):
            return result
        widened = motion.widened(self._reference.belief)
        wider = motion.predict(widened, elapsed_s, self.params.motion)
        found = self._search(scan, features, wider)
        if found.fit > _CLEARLY_BETTER * result.fit:
            return found
        return result._replace(runner_up_fit=found.runner_up_fit)

    def _search(self, scan: FilteredScan, features: ScanFeatures, prior: Belief) -> Registration:
        """Register from each candidate pose of a voting search, and refine the best result."""
        self._health.count("searches")
        x, y, turn = 3 * np.sqrt(prior.covariance.diagonal()[:3])
        targets = self._keyframes.newest
        poses = candidate_poses(features.surfaces, targets, prior.pose, max(x, y), turn)
        results = [self._register_from(pose, scan, prior) for pose in (prior.pose, *poses)]
        best = max(results, key=lambda result: result.fit)
        for _ in range(2):
            best = self._register_from(best.belief.pose, scan, prior)
        others = (r for r in results if distance_m(r.belief.pose, best.belief.pose) > _DISTINCT_M)
        return best._replace(runner_up_fit=max((r.fit for r in others), default=math.inf))

    def _register_from(self, pose: Array, scan: FilteredScan, prior: Belief) -> Registration:
        """Undistort the scan, and the map's first, by the twist that a pose implies; register."""
        start, _ = motion.given_pose(*prior, pose, np.zeros((3, 3)))
        if self._first_scan is not None:
            surfaces = self._first_scan.features(start[3:], self.params).surfaces
            self._keyframes.replace_newest(placed(surfaces, self._keyframes.pose, _NO_CHANGE))
        features = scan.features(start[3:], self.params)
        return register(features, self._keyframes, prior, start, self.params)

    def _accept(self, scan: FilteredScan, result: Registration) -> ScanEstimate:
        (belief, features, fit, _), stamp_ns = result, scan.stamp_ns
        before, elapsed_s = self._reference, self._reference.elapsed_s(stamp_ns)
        twist, twist_covariance = belief.twist, None
        if not self._is_coasting:  # Otherwise the step includes the error of a coasted pose.
            twist = motion.twist_between(before.belief.pose, belief.pose, elapsed_s)
            twist_covariance = motion.twist_covariance(belief, elapsed_s)
            if (rate := self.gyro.mean_rate(before.stamp_ns, stamp_ns)) is not None:
                self.gyro.compare(rate, twist[2])
        if math.dist(belief.pose[:2], self._keyframes.pose[:2]) >= self.params.keyframes.spacing_m:
            self._add_keyframe(features, belief)
            if self.params.registration.undistort:
                self._keyframe_scan = _KeyframeScan(scan, twist, elapsed_s)
        self._usual_fit += (_FIT_GAIN if self._usual_fit else 1.0) * (fit - self._usual_fit)
        self._reference = self._last = self._stamped(stamp_ns, belief)
        self._first_scan, self._failures, self._is_coasting = None, 0, False
        return ScanEstimate(
            belief.pose, self._last.pose_covariance, twist, twist_covariance, features, True
        )

    def _rebuild_keyframe(self, keyframe: _KeyframeScan, stamp_ns: int, pose: Array) -> bool:
        """Rebuild the newest keyframe if the steps before and after it show a different twist.

        A scan is undistorted by a twist from the past alone, which lags in a swerve or after a gap.
        Return whether the keyframe was rebuilt.
        """
        belief, elapsed_s = self._reference.belief, self._reference.elapsed_s(stamp_ns)
        after = motion.twist_between(belief.pose, pose, elapsed_s)
        twist = keyframe.twist + (after - keyframe.twist) / (1 + elapsed_s / keyframe.elapsed_s)
        distortion_m = np.abs(twist - belief.twist) @ _DISTORTION_PER_TWIST
        if len(self._keyframes) < 2 or distortion_m < _MAX_DISTORTION_M:
            return False
        self._health.count("keyframes mended")
        self._keyframes.drop_newest()
        prior = Belief(np.concatenate((belief.pose, twist)), _LOOSE_POSE_PRIOR)
        features = keyframe.scan.features(twist, self.params)
        result = register(features, self._keyframes, prior, prior.state, self.params)
        self._add_keyframe(features, result.belief)
        return True

    def _coast(
        self, scan: FilteredScan, features: ScanFeatures, prior: Belief, restart: bool
    ) -> ScanEstimate:
        """Keep the prediction. With `restart`, start a new map from this scan."""
        self._is_coasting = self._last is not None and not restart
        self._last = self._stamped(scan.stamp_ns, prior)
        if not self._is_coasting:
            self._reference = self._last
        if restart:
            self._keyframes, self._first_scan = Keyframes(), scan
            self._usual_fit, self._failures = 0.0, 0
            self._add_keyframe(features, prior)
        return ScanEstimate(
            prior.pose, self._last.pose_covariance, prior.twist, None, features, False
        )

    def _stop_coasting(self, last: _StampedBelief, stamp_ns: int, interval_s: float) -> None:
        """Hold the last pose, forget the speed, and add the untracked distance as uncertainty."""
        self._keyframe_scan, self._is_coasting = None, True
        untracked_m = self.params.motion.max_speed / 3 * min(last.elapsed_s(stamp_ns), 3600.0)
        self._reference = _StampedBelief(
            stamp_ns - round(min(interval_s, 1.0) * NS_PER_S),
            motion.at_unknown_speed(last.belief.pose, self.params.motion),
            last.pose_covariance + np.diag((untracked_m**2, untracked_m**2, 1.0)),
        )

    def _stamped(self, stamp_ns: int, belief: Belief) -> _StampedBelief:
        before = self._reference
        covariance = motion.accumulate(before.pose_covariance, before.belief.pose, belief)
        return _StampedBelief(stamp_ns, belief, covariance)

    def _add_keyframe(self, features: ScanFeatures, belief: Belief) -> None:
        surfaces = placed(features.surfaces, belief.pose, belief.twist - features.twist)
        self._keyframes.add(surfaces, belief.pose, self.params.keyframes.count)

    def _warn(self, cause: str) -> None:
        self._health.warn("failed registrations", f"{cause}; coasting on the last velocity")
