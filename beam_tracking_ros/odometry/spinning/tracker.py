"""Follows the vehicle through the local map: predicts, registers, searches when lost, or coasts."""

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
from .search import candidate_poses
from .surfaces import placed
from .sweep import Shape, Sweep

MIN_SURFACES = 15
MIN_FIT = 0.15
MAX_COAST_S = 5.0

_FAILED_SHARE, _DOUBTFUL_SHARE = 0.5, 0.7  # Of the usual fit.
_CLEARLY_BETTER, _STANDS_OUT = 1.1, 1.4
_RIVAL_M = 3.0
_FIT_GAIN = 0.3
_MISSES_TO_RESTART = 2
_STALE_S = 0.6
_NO_CHANGE = np.zeros(3)
_SMEAR_M = np.array((0.125, 0.125, 4.0))  # How far a unit of twist moves the ends of a sweep.
_MAX_SMEAR_M = 0.05
_FREE_POSE = np.diag(np.square((0.3, 0.3, 0.02, 1.0, 1.0, 1.0)))  # It leaves the twist alone.


class Step(NamedTuple):
    """What a scan gave. The twist is the mean since the last scan; a guess has no covariance."""

    pose: Array
    pose_covariance: Array
    twist: Array
    twist_covariance: Array | None
    shape: Shape
    registered: bool


class _Anchor(NamedTuple):
    """The last pose that stands, from which the next is predicted, and its covariance in `odom`."""

    stamp_ns: int
    belief: Belief
    pose_covariance: Array

    def elapsed_s(self, stamp_ns: int) -> float:
        return (stamp_ns - self.stamp_ns) / NS_PER_S


class _Draft(NamedTuple):
    """The scan behind a new keyframe, and the mean twist and the time of the step to it."""

    sweep: Sweep
    twist: Array
    elapsed_s: float


class Tracker:
    """Holds the keyframes and the belief. For each scan, call `predict` and then `correct`."""

    def __init__(self, params: OdometryParams, health: Health) -> None:
        self.params = params
        self.gyro = GyroPrior(health)
        self._health = health
        self._keyframes = Keyframes()
        unknown = motion.at_unknown_speed(np.zeros(3), params.motion)
        self._anchor = _Anchor(0, unknown, np.zeros((3, 3)))
        self._last: _Anchor | None = None  # The last scan's, whether or not it stands.
        self._is_coasting = False  # A pose has been guessed since the anchor's.
        self._founder: Sweep | None = None  # The map's only scan, until a step gives its twist.
        self._draft: _Draft | None = None  # Set while the anchor is the newest keyframe.
        self._usual_fit = 0.0
        self._misses = 0

    def predict(self, stamp_ns: int, interval_s: float) -> Belief:
        """Where the vehicle should be at a stamp, given the usual time between scans."""
        if self._last is None:
            return self._anchor.belief
        if self._anchor.elapsed_s(stamp_ns) > MAX_COAST_S:
            self._stop_coasting(self._last, stamp_ns, interval_s)
        before, elapsed_s = self._anchor.belief, self._anchor.elapsed_s(stamp_ns)
        prior = motion.predict(before, elapsed_s, self.params.motion)
        rate = self.gyro.mean_rate(self._anchor.stamp_ns, stamp_ns)
        return prior if rate is None else self.gyro.inform(prior, before.pose[2], rate, elapsed_s)

    def correct(self, sweep: Sweep, shape: Shape, prior: Belief) -> Step:
        """Register a scan that was shaped by the prediction; failing that, keep the prediction."""
        if len(shape.surfaces) < MIN_SURFACES:
            self._warn(
                f"a scan has {len(shape.surfaces)} surface points, from {len(shape.points)} "
                "returns, which is too sparse to register (is filter.min_intensity too high?)"
            )
            return self._coast(sweep, shape, prior, restart=False)
        if not self._keyframes:
            return self._coast(sweep, shape, prior, restart=True)
        draft, self._draft = self._draft, None
        result = self._register(sweep, shape, prior)
        self._health.values["fit"] = result.fit
        # Far from the map, as after a gap, even the right place fits poorly. It still stands out.
        enough = min(_FAILED_SHARE * self._usual_fit, _STANDS_OUT * result.rival_fit)
        if result.fit >= max(MIN_FIT, enough):
            if draft and self._correct_keyframe(draft, sweep.stamp_ns, result.belief.pose):
                result = self._register(sweep, shape, prior)
            return self._accept(sweep, result)
        self._warn(f"only {result.fit:.0%} of a scan fits the map")
        self._misses += 1
        return self._coast(sweep, shape, prior, restart=self._misses >= _MISSES_TO_RESTART)

    def _register(self, sweep: Sweep, shape: Shape, prior: Belief) -> Registration:
        """Start from the prediction, and look farther if that is stale or fits poorly."""
        if self._founder:
            return self._search(sweep, shape, prior)
        result = register(shape, self._keyframes, prior, prior.state, self.params)
        elapsed_s = self._anchor.elapsed_s(sweep.stamp_ns)
        is_fresh = not self._is_coasting and elapsed_s < _STALE_S
        if is_fresh and result.fit >= max(MIN_FIT, _DOUBTFUL_SHARE * self._usual_fit):
            return result
        wider = motion.predict(motion.unsure(self._anchor.belief), elapsed_s, self.params.motion)
        found = self._search(sweep, shape, wider)
        if found.fit > _CLEARLY_BETTER * result.fit:
            return found
        return result._replace(rival_fit=found.rival_fit)

    def _search(self, sweep: Sweep, shape: Shape, prior: Belief) -> Registration:
        """Register from each pose that the votes favour, and again from the best."""
        self._health.count("searches")
        x, y, turn = 3 * np.sqrt(prior.covariance.diagonal()[:3])
        targets = self._keyframes.newest
        poses = candidate_poses(shape.surfaces, targets, prior.pose, max(x, y), turn)
        results = [self._register_from(pose, sweep, prior) for pose in (prior.pose, *poses)]
        best = max(results, key=lambda result: result.fit)
        for _ in range(2):
            best = self._register_from(best.belief.pose, sweep, prior)
        rivals = (r.fit for r in results if distance_m(r.belief.pose, best.belief.pose) > _RIVAL_M)
        return best._replace(rival_fit=max(rivals, default=math.inf))

    def _register_from(self, pose: Array, sweep: Sweep, prior: Belief) -> Registration:
        """Shape the scan, and a founding one, by the twist that a pose implies, and register."""
        start, _ = motion.given_pose(*prior, pose, np.zeros((3, 3)))
        if self._founder:
            surfaces = self._founder.shape(start[3:], self.params).surfaces
            self._keyframes.replace_newest(placed(surfaces, self._keyframes.pose, _NO_CHANGE))
        shape = sweep.shape(start[3:], self.params)
        return register(shape, self._keyframes, prior, start, self.params)

    def _accept(self, sweep: Sweep, result: Registration) -> Step:
        (belief, shape, fit, _), stamp_ns = result, sweep.stamp_ns
        before, elapsed_s = self._anchor, self._anchor.elapsed_s(stamp_ns)
        twist, twist_covariance = belief.twist, None
        if not self._is_coasting:  # Otherwise this step starts at a guess, and holds its error.
            twist = motion.twist_between(before.belief.pose, belief.pose, elapsed_s)
            twist_covariance = motion.twist_covariance(belief, elapsed_s)
            if (rate := self.gyro.mean_rate(before.stamp_ns, stamp_ns)) is not None:
                self.gyro.compare(rate, twist[2])
        if math.dist(belief.pose[:2], self._keyframes.pose[:2]) >= self.params.keyframes.spacing_m:
            self._add_keyframe(shape, belief)
            if self.params.registration.undistort:
                self._draft = _Draft(sweep, twist, elapsed_s)
        self._usual_fit += (_FIT_GAIN if self._usual_fit else 1.0) * (fit - self._usual_fit)
        self._anchor = self._last = self._anchor_at(stamp_ns, belief)
        self._founder, self._misses, self._is_coasting = None, 0, False
        return Step(belief.pose, self._last.pose_covariance, twist, twist_covariance, shape, True)

    def _correct_keyframe(self, draft: _Draft, stamp_ns: int, pose: Array) -> bool:
        """Place the newest keyframe anew if the steps to both sides of it show it to be smeared.

        A scan's own twist comes from the past alone, and so lags in a swerve or after a gap.
        """
        belief, elapsed_s = self._anchor.belief, self._anchor.elapsed_s(stamp_ns)
        after = motion.twist_between(belief.pose, pose, elapsed_s)
        twist = draft.twist + (after - draft.twist) / (1 + elapsed_s / draft.elapsed_s)
        if len(self._keyframes) < 2 or np.abs(twist - belief.twist) @ _SMEAR_M < _MAX_SMEAR_M:
            return False
        self._health.count("keyframes mended")
        self._keyframes.drop_newest()
        prior = Belief(np.concatenate((belief.pose, twist)), _FREE_POSE)
        shape = draft.sweep.shape(twist, self.params)
        result = register(shape, self._keyframes, prior, prior.state, self.params)
        self._add_keyframe(shape, result.belief)
        return True

    def _coast(self, sweep: Sweep, shape: Shape, prior: Belief, restart: bool) -> Step:
        """Keep the prediction. With `restart`, found a new map on this scan."""
        self._is_coasting = self._last is not None and not restart
        self._last = self._anchor_at(sweep.stamp_ns, prior)
        if not self._is_coasting:
            self._anchor = self._last
        if restart:
            self._keyframes, self._founder = Keyframes(), sweep
            self._usual_fit, self._misses = 0.0, 0
            self._add_keyframe(shape, prior)
        return Step(prior.pose, self._last.pose_covariance, prior.twist, None, shape, False)

    def _stop_coasting(self, last: _Anchor, stamp_ns: int, interval_s: float) -> None:
        """Go on from the last pose at an unknown speed, and own to the way that may be missing."""
        self._draft, self._is_coasting = None, True
        missing_m = self.params.motion.max_speed / 3 * min(last.elapsed_s(stamp_ns), 3600.0)
        self._anchor = _Anchor(
            stamp_ns - round(min(interval_s, 1.0) * NS_PER_S),
            motion.at_unknown_speed(last.belief.pose, self.params.motion),
            last.pose_covariance + np.diag((missing_m**2, missing_m**2, 1.0)),
        )

    def _anchor_at(self, stamp_ns: int, belief: Belief) -> _Anchor:
        before = self._anchor
        covariance = motion.accumulate(before.pose_covariance, before.belief.pose, belief)
        return _Anchor(stamp_ns, belief, covariance)

    def _add_keyframe(self, shape: Shape, belief: Belief) -> None:
        surfaces = placed(shape.surfaces, belief.pose, belief.twist - shape.twist)
        self._keyframes.add(surfaces, belief.pose, self.params.keyframes.count)

    def _warn(self, cause: str) -> None:
        self._health.warn("failed registrations", f"{cause}; coasting on the last velocity")
