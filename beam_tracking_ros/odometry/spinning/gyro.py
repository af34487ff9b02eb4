"""A gyroscope as a prior on the turn between scans, weighted by its error against the radar."""

import math
from collections import deque

import numpy as np

from ...core.health import Health
from ...core.types import NS_PER_S
from .motion import Belief

_MAX_SAMPLES = 8192  # 8 s at 1 kHz, which covers the longest time that the tracker coasts.
_MAX_RATE = 1e4  # rad/s: beyond any gyroscope's range, even if its driver gives deg/s.
_MAX_GAP_NS = NS_PER_S // 8  # A 10 Hz IMU passes. Over a longer gap the turn is unknown.
_MIN_SIGMA = 4e-3  # rad/s. With more weight, the remaining bias would bend the map.
_START_SIGMA = 0.06  # rad/s: above `_DISAGREEMENT`, so that it is used after four good steps.
_DISAGREEMENT = 0.05  # rad/s: an RMS error that neither a bias nor the radar's noise explains.
_MAX_BIAS = 0.05  # rad/s: 3°/s, the most that an uncalibrated MEMS gyroscope has.
_BIAS_GAIN = 0.02  # The bias is a mean over 50 scans, which averages out the radar's noise.
_VARIANCE_GAIN = 0.1  # The error is a mean over 10 scans, so that a fault shows within a corner.
_GATE_SIGMAS = 15.0  # Wide, since a real swerve lies far outside the prediction.
_MIRROR_SHARE = 0.25  # Mirroring is suggested if it leaves less of the squared error than this.


class GyroPrior:
    """Learns the gyroscope's bias, and its error against the radar, which sets its weight.

    A wrong unit or mounting gives a large error, and the gyroscope is then not used.
    """

    def __init__(self, health: Health) -> None:
        self.mirroring: tuple[str, str | bool] = ("", "")  # The setting that mirrors the scans.
        self._health = health
        self._headings: deque[tuple[int, float]] = deque(maxlen=_MAX_SAMPLES)
        self._rate = 0.0
        self._bias = 0.0
        self._compared = 0
        self._variance = _START_SIGMA**2
        self._mirrored_variance = _START_SIGMA**2  # The same, if the radar turned the other way.

    def add(self, stamp_ns: int, yaw_rate: float) -> None:
        """Integrate one reading. A late or impossible one is skipped, and a gap resets the sum."""
        last_ns, heading = self._headings[-1] if self._headings else (stamp_ns - NS_PER_S, 0.0)
        if not abs(yaw_rate) < _MAX_RATE or -NS_PER_S < stamp_ns - last_ns <= 0:
            self._health.count("gyro samples skipped")
            return
        if abs(stamp_ns - last_ns) > _MAX_GAP_NS:
            self._headings.clear()
        heading += (self._rate + yaw_rate) / 2 * (stamp_ns - last_ns) / NS_PER_S
        self._headings.append((stamp_ns, heading))
        self._rate = yaw_rate

    def mean_rate(self, start_ns: int, stop_ns: int) -> float | None:
        """The mean reading between two times, if the samples cover them. Older ones are dropped."""
        headings = self._headings
        while len(headings) > 1 and headings[1][0] <= start_ns:
            headings.popleft()
        # Samples after `stop_ns` are left out, so that the order of arrival does not matter.
        last = next((sample for sample in reversed(headings) if sample[0] <= stop_ns), None)
        if last is None or headings[0][0] > start_ns or stop_ns - last[0] > _MAX_GAP_NS:
            return None
        span_ns = last[0] - headings[0][0]
        return (last[1] - headings[0][1]) * NS_PER_S / span_ns if span_ns else None

    def correct(self, prior: Belief, yaw_before: float, rate: float, elapsed_s: float) -> Belief:
        """The Kalman update of a prediction by the turn that the mean reading implies."""
        innovation = yaw_before + (rate - self._bias) * elapsed_s - prior.state[2]
        variance = prior.covariance[2, 2] + (self._variance + _MIN_SIGMA**2) * elapsed_s**2
        if self._variance > _DISAGREEMENT**2 or innovation**2 > _GATE_SIGMAS**2 * variance:
            return prior
        self._health.count("gyro priors")
        gain = prior.covariance[2] / variance
        return Belief(
            prior.state + gain * innovation, prior.covariance - np.outer(gain, gain) * variance
        )

    def compare(self, rate: float, radar_rate: float) -> None:
        """Learn from a step that the radar has measured."""
        error = max(-1.0, min(1.0, rate - self._bias - radar_rate))
        self._compared += 1
        gain = max(_BIAS_GAIN, 1 / self._compared)  # A plain mean at first, so that it starts fast.
        self._bias = max(-_MAX_BIAS, min(_MAX_BIAS, self._bias + gain * error))
        self._variance += _VARIANCE_GAIN * (error**2 - self._variance)
        mirrored_error = min(1.0, abs(rate + radar_rate))
        self._mirrored_variance += _VARIANCE_GAIN * (mirrored_error**2 - self._mirrored_variance)
        if self._variance > _DISAGREEMENT**2 and abs(error) > _DISAGREEMENT:
            self._warn(rate, radar_rate)
        self._health.values["gyro error (deg/s)"] = math.degrees(math.sqrt(self._variance))

    def _warn(self, rate: float, radar_rate: float) -> None:
        """Turns alone show that one of the two is mirrored, but not which."""
        advice = "Check that it is in rad/s, and its mounting in /tf_static"
        if self._mirrored_variance < _MIRROR_SHARE * self._variance:
            name, value = self.mirroring
            reason = "the radar turns opposite to the gyroscope; keep this if the IMU is right"
            self._health.suggest(name, value, reason)
            advice = (
                f"One of the two is mirrored: if it is the radar, set {name} to "
                f"{str(value).lower()}, and else check the IMU's mounting in /tf_static"
            )
        self._health.warn(
            "gyro disagrees",
            f"the gyroscope reads {rate:.3f} rad/s where the radar finds {radar_rate:.3f}; "
            f"it is not used. {advice}",
        )
