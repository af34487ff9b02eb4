"""The monopulse EKF of Song and Ko (2020), on `radio/snapshot`.

The paper's state turns with a circling drone. Here the pose moves it, so any path will do.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.errors import InputError
from ...core.health import Health
from ...core.params import Params, param
from ...core.radio import Pilot
from ...core.rotations import angles_of, direction, wrap
from ...core.types import Array, ComplexArray
from ..antenna.array import AntennaArray
from ..antenna.codebook import Codebook
from . import monopulse_filter as monopulse
from .correcting import CorrectingTracker
from .tracker import Aim, BearingMeasurement, LineOfSight

# The paper realigns at once. Three snapshots in a row rule out a single outlier.
_MISSES_TO_REALIGN = 3
# Calibration errors and other paths limit a bearing to this, however strong the snapshot.
_LEAST_BEARING_SIGMA_RAD = math.radians(0.1)


@dataclass(frozen=True)
class MonopulseParams(Params):
    wander_deg: float = param(
        1.0, "How fast the pose's pointing error changes.", unit="deg/√s", low=0.01, high=90.0
    )
    ratio_variance: float = param(
        monopulse.PUBLISHED_RATIO_VARIANCE,
        "Published form: the variance of the mean monopulse ratio.",
        low=1e-12,
        high=10.0,
    )


class MonopulseTracker(CorrectingTracker):
    """The `published` form averages ratios under a set variance. The improved form fits the wave,
    derives the variance, and gives raw bearings. One pilot a slot watches for blockage.

    `mse_bound` is (30), in squared radians of spatial angle.
    """

    takes_snapshots = True

    def __init__(
        self,
        params: MonopulseParams,
        array: AntennaArray,
        codebook: Codebook,
        health: Health,
        published: bool = False,
    ) -> None:
        if not array.is_grid or array.shape[1] < 2:
            raise InputError("the monopulse tracker needs a grid array of two or more columns")
        super().__init__()
        self._params, self._codebook, self._health = params, codebook, health
        self._published, self._is_planar = published, array.shape[0] > 1
        self._step_per_sine = 2 * math.pi * array.params.spacing
        self._covariances = np.zeros((2, 2, 2))
        self._requests: deque[int] = deque(maxlen=2)
        self._has_pilots = False
        self._misses = 0
        self.mse_bound = math.nan

    def probes(self, sight: LineOfSight, budget: int) -> Sequence[int]:
        self._requests.append(self._codebook.best(direction(*self.aim(sight)[:2])))
        return [self._requests[-1]][:budget]

    def take_pilots(self, sight: LineOfSight, pilots: Sequence[Pilot]) -> BearingMeasurement:
        self._has_pilots = True
        own = [pilot.power for pilot in pilots if pilot.beam_index in self._requests]
        return BearingMeasurement(power=max(own, default=math.nan))

    def take_snapshot(self, sight: LineOfSight, samples: ComplexArray) -> BearingMeasurement:
        samples = np.array(samples, np.complex128, order="C")
        state = self._predict(sight)
        if self._published:
            variance = self._params.ratio_variance
            monopulse.update_from_ratios(state, self._covariances, samples, variance, False)
            power, bearing = abs(monopulse.neighbour_products(samples)[0]), BearingMeasurement()
        else:
            fit = monopulse.fit_wave(samples, state)
            monopulse.update_from_fit(state, self._covariances, fit)
            is_detected = fit.excess_snr > monopulse.DETECTION_SNR
            power, bearing = (
                (fit.power, self._bearing(sight, fit))
                if is_detected
                else (0.0, BearingMeasurement())
            )
        self._store(sight, state)
        share = monopulse.beam_power(samples, state) / power if power > 0 else 0.0
        if monopulse.is_misaligned(share):
            return self._miss()
        self._misses = 0
        return bearing

    def realign(self, sight: LineOfSight, found: Aim) -> None:
        super().realign(sight, found)
        self._restart(found.sigma)

    def _restart(self, sigma: float) -> None:
        self._covariances[:] = (self._step_per_sine * sigma) ** 2 * np.eye(2)
        self._misses = 0

    def _predict(self, sight: LineOfSight) -> Array:
        aim = self.aim(sight)
        state = self._step_per_sine * direction(aim.azimuth, aim.elevation)[1:]
        if self._is_fresh(sight):
            wander = self._step_per_sine * math.radians(self._params.wander_deg)
            monopulse.predict(state, self._covariances, 0.0, wander**2 * self._age_s(sight))
        else:
            self._restart(aim.sigma)
        return state

    def _store(self, sight: LineOfSight, state: Array) -> None:
        azimuth, elevation, sigma = self._angles(sight, state, self._covariances[0].diagonal())
        self._correct(sight, azimuth - sight.azimuth, elevation - sight.elevation, sigma)
        if not self._is_planar:
            self._covariances[:, 1] = self._covariances[:, :, 1] = 0.0
        self.mse_bound = monopulse.mse_bound(self._covariances)
        self._health.values["monopulse MSE bound (rad²)"] = self.mse_bound

    def _bearing(self, sight: LineOfSight, fit: monopulse.WaveFit) -> BearingMeasurement:
        azimuth, elevation, sigma = self._angles(
            sight, np.array(fit.steps), np.array(fit.variances)
        )
        sigma = math.hypot(sigma, _LEAST_BEARING_SIGMA_RAD)
        return BearingMeasurement(azimuth, elevation if self._is_planar else math.nan, sigma)

    def _angles(
        self, sight: LineOfSight, steps: Array, variances: Array
    ) -> tuple[float, float, float]:
        """Azimuth, elevation and sigma. Of steps a turn apart, the pose's nearest is taken."""
        seen = direction(sight.azimuth, sight.elevation)[1:]
        y, z = seen + wrap(steps - self._step_per_sine * seen) / self._step_per_sine
        z = z if self._is_planar else seen[1]
        forward = math.sqrt(max(1 - y * y - z * z, 0.0))
        variance = max(variances.max() if self._is_planar else variances[0], 0.0)
        sigma = math.sqrt(variance) / self._step_per_sine / max(forward, 0.1)
        return *angles_of(np.array((forward, y, z))), sigma

    def _miss(self) -> BearingMeasurement:
        """Lines 12 to 14 of Algorithm 1. A radio with no pilots cannot search, so there the filter
        starts again from the pose."""
        self._misses += 1
        if self._misses < _MISSES_TO_REALIGN:
            return BearingMeasurement()
        self._health.count("misalignments")
        self._corrected_ns, self._misses = None, 0
        return BearingMeasurement(realign=self._has_pilots)
