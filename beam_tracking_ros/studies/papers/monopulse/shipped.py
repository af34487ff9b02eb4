"""The node's own monopulse trackers on Song and Ko's flight."""

import math

import numpy as np

from ....beam.antenna.array import AntennaArray, ArrayParams
from ....beam.antenna.codebook import CodebookParams, SteeredCodebook
from ....beam.trackers.registry import TRACKERS, TrackerContext, TrackerParams
from ....beam.trackers.tracker import LineOfSight
from ....core.health import Health
from ....core.rotations import direction
from ....core.types import NS_PER_S, Array, ComplexArray

# Neither matters: the noise is stated for a frame, and the tracker does not use the range.
_FRAME_S, _RANGE_M = 0.1, 100.0


class ShippedTrackers:
    """A tracker a run. Its pose moves by the step that the paper's motion model (15) predicts
    from the last aim, so it knows as much as the other filters.

    Directions are spatial angles, and `sigma` is their process noise in a frame.
    """

    def __init__(
        self,
        name: str,
        size: int,
        starts: Array,
        start_sigma: float,
        sigma: float,
        ratio_variance: float,
    ) -> None:
        array = AntennaArray(ArrayParams(rows=size, columns=size))
        params = TrackerParams.build(
            {
                "monopulse.wander_deg": math.degrees(sigma / math.pi) / math.sqrt(_FRAME_S),
                "monopulse.ratio_variance": ratio_variance,
            }
        )
        context = TrackerContext(params, array, SteeredCodebook(array, CodebookParams()), Health())
        self._trackers = [TRACKERS[name](context) for _ in starts]
        self._poses, self._aims, self._stamp_ns = starts.copy(), starts.copy(), 0
        self._variance, self._growth = (start_sigma / math.pi) ** 2, (sigma / math.pi) ** 2

    def step(self, rotation: float, snapshots: ComplexArray) -> Array:
        """Go on along the circle, take a snapshot a run, and return each run's aim."""
        cos, sin = math.cos(rotation), math.sin(rotation)
        self._poses += self._aims @ ((cos, sin), (-sin, cos)) - self._aims
        self._stamp_ns += round(_FRAME_S * NS_PER_S)
        self._variance += self._growth
        covariance, aims = self._variance * np.eye(2), []
        sines = (self._poses / math.pi).tolist()
        for tracker, (y, z), samples in zip(self._trackers, sines, snapshots, strict=True):
            angles = math.atan2(y, math.sqrt(1 - y * y - z * z)), math.asin(z)
            sight = LineOfSight(self._stamp_ns, *angles, covariance, _RANGE_M, 0, np.zeros(3))
            tracker.take_snapshot(sight, samples)
            aims.append(direction(*tracker.aim(sight)[:2])[1:])
        self._aims = math.pi * np.array(aims)
        return self._aims
