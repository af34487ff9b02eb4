"""A gyroscope's turn between scans, weighted by its agreement with the radars."""

import math
from collections import deque

from ...core.health import Health
from ...core.types import NS_PER_S

_NOISE = 7e-4  # rad/√s: a MEMS gyroscope's angle random walk, with a vehicle's vibration.
_MAX_SAMPLES = 8192  # 8 s at 1 kHz, which covers the longest gap between scans.
_MAX_RATE = 1e4  # rad/s: beyond any gyroscope's range, even if its driver gives deg/s.
_MAX_GAP_NS = NS_PER_S // 8  # A 10 Hz IMU passes. Over a longer gap the turn is unknown.
_WINDOW_S = 0.25  # Over a shorter time, the radars' turn is mostly noise.
_MEMORY = 4  # Windows: one second, so that a fault shows within a corner.
_TURNING = 0.02  # rad/s, which is more than the radars' own error over a window.
_DISAGREEMENT = 0.05  # rad/s, which is more than any bias.


class Gyro:
    """A gyroscope outweighs the radars, so it must first agree with them in a turn without it.

    One that is mirrored, or in the wrong unit, agrees on a straight just as a good one does.
    """

    def __init__(self, health: Health) -> None:
        self._health = health
        self._samples: deque[tuple[int, float, float]] = deque(maxlen=_MAX_SAMPLES)
        self._heading: float | None = None
        self._variance = self._rate = 0.0
        self._windows = self._agreed_turns = 0
        self._window_s = self._own_turn = self._radar_turn = 0.0
        self.is_rejected = False

    def add(self, stamp_ns: int, yaw_rate: float) -> None:
        """Integrate one reading. A late or impossible one is skipped, and a gap resets the sum."""
        last_ns, heading, rate = (
            self._samples[-1] if self._samples else (stamp_ns - NS_PER_S, 0.0, 0.0)
        )
        if not abs(yaw_rate) < _MAX_RATE or -NS_PER_S < stamp_ns - last_ns <= 0:
            self._health.count("gyro samples skipped")
            return
        if abs(stamp_ns - last_ns) > _MAX_GAP_NS:
            self._samples.clear()
            self._heading = None
        heading += (rate + yaw_rate) / 2 * (stamp_ns - last_ns) / NS_PER_S
        self._samples.append((stamp_ns, heading, yaw_rate))

    def turn_to(self, stamp_ns: int) -> float | None:
        """The turn since the last call, if the samples cover it.

        The last sample before the stamp is extrapolated, and the next turn cancels that error.
        """
        samples, before = self._samples, self._heading
        while len(samples) > 1 and samples[1][0] <= stamp_ns:
            samples.popleft()
        self._heading = None
        if samples and 0 <= stamp_ns - samples[0][0] <= _MAX_GAP_NS:
            sample_ns, heading, rate = samples[0]
            self._heading = heading + rate * (stamp_ns - sample_ns) / NS_PER_S
        return None if before is None or self._heading is None else self._heading - before

    def weight(self, turn: float, elapsed_s: float, can_be_checked: bool) -> float:
        """The inverse variance of a turn. If the radars cannot check it, it is used unchecked."""
        is_straight = abs(self._rate) < _TURNING and abs(turn) < _DISAGREEMENT * elapsed_s
        is_unverified = self._agreed_turns < _MEMORY and not (self._windows and is_straight)
        if self.is_rejected or (is_unverified and can_be_checked):
            return 0.0
        excess = max(self._variance - _TURNING**2, 0.0)
        return 1.0 / ((_NOISE**2 + excess * _WINDOW_S * _MEMORY) * max(elapsed_s, 1e-3))

    def compare(self, turn: float, radar_turn: float, elapsed_s: float) -> None:
        """Learn from a step that the radars have corrected."""
        self._window_s += elapsed_s
        self._own_turn += turn
        self._radar_turn += radar_turn
        if self._window_s < _WINDOW_S:
            return
        rate, radar_rate = self._own_turn / self._window_s, self._radar_turn / self._window_s
        self._window_s = self._own_turn = self._radar_turn = 0.0
        self._rate, error = rate, min(abs(rate - radar_rate), 1.0)
        is_turning = max(abs(rate), abs(radar_rate)) > _TURNING
        if is_turning and self._agreed_turns < _MEMORY:
            self._agreed_turns = self._agreed_turns + 1 if error < abs(rate) / 2 else 0
        if is_turning or not self.is_rejected:  # Only a turn can show that it is right again.
            self._windows += 1
            self._variance += (error**2 - self._variance) / min(self._windows, _MEMORY)
        self.is_rejected = self._windows >= _MEMORY and self._variance > _DISAGREEMENT**2
        self._health.values["gyro error (deg/s)"] = math.degrees(math.sqrt(self._variance))
        if self.is_rejected and error > _DISAGREEMENT:
            self._agreed_turns = 0
            self._health.warn(
                "gyro disagrees",
                f"the gyroscope reads {rate:.3f} rad/s where the radar finds {radar_rate:.3f}; it "
                "is not used. Check that it is in rad/s, and both mountings in /tf_static",
            )
