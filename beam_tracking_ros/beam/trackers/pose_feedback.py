"""Keeps a tracker from correcting an error that the pose has meanwhile corrected itself."""

import numpy as np

from ...core.types import NS_PER_S, Array
from .tracker import Aim, LineOfSight

# A position filter has taken a bearing within this time, or it will not take it.
_LONGEST_DELAY_NS = NS_PER_S
# A smaller fall of the variance, as a share, may come from the changing geometry alone.
_LEAST_GAIN = 0.005
# An offset within this many standard deviations is taken to be part of that random error.
_SIGNIFICANT_SIGMAS = 2.0


class PoseFeedback:
    """Reads what the position filter has done from the variances of the line of sight.

    The share by which a variance falls is the Kalman gain of a measurement: first of the bearing
    that the tracker has just sent, and then of other sensors. Arrays hold azimuth and elevation.
    """

    def __init__(self) -> None:
        self._variances = np.zeros(2)
        self._sent: tuple[int, Aim] | None = None
        self._is_just_sent = self._is_closed_loop = False

    def restart(self, sight: LineOfSight) -> None:
        self._variances, self._sent, self._is_just_sent = sight.covariance.diagonal(), None, False

    def sent(self, stamp_ns: int, offset: Aim) -> None:
        """Note a bearing that was published, as an offset from the line of sight."""
        self._sent, self._is_just_sent = (stamp_ns, offset), True

    def carried(
        self, sight: LineOfSight, offsets: Array, variances: Array
    ) -> tuple[Array, Array, Array]:
        """A tracker's offsets from a later pose, their errors' transition, and its noise."""
        now = sight.covariance.diagonal()
        own_gains, bearing = self._own_gains(sight)
        offsets, before = offsets - own_gains * bearing, (1 - own_gains) * self._variances
        if self._is_just_sent and self._is_closed_loop:
            # The pose knows all that the pilots showed, unless a significant offset remains.
            offsets = offsets * (offsets**2 > _SIGNIFICANT_SIGMAS**2 * variances)
        # Other sensors cannot correct an offset that is too large to be the pose's own error.
        gains = np.maximum(before - now, 0.0) / (
            before + (offsets / _SIGNIFICANT_SIGMAS) ** 2 + 1e-30
        )
        noise = np.maximum(now - before, 0.0) + gains * (1 - gains) * before
        return (1 - gains) * offsets, 1 - gains, noise

    def advance(self, sight: LineOfSight) -> None:
        """Make this pose the one that the next is compared with."""
        if self._own_gains(sight)[0].max() > _LEAST_GAIN:
            self._sent, self._is_closed_loop = None, True
        self._variances, self._is_just_sent = sight.covariance.diagonal(), False

    def _own_gains(self, sight: LineOfSight) -> tuple[Array, Array]:
        """The gains with which the pose has taken the last bearing, and that bearing's offsets."""
        if self._sent is None or sight.stamp_ns - self._sent[0] > _LONGEST_DELAY_NS:
            return np.zeros(2), np.zeros(2)
        before, offset = self._variances + 1e-30, self._sent[1]
        fallen = 1 - sight.covariance.diagonal() / before
        gains = fallen.clip(0.0, before / (before + offset.sigma**2))
        return gains * np.isfinite(offset[:2]), np.nan_to_num(offset[:2])
