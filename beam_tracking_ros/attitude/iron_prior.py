"""Whether the magnetometer is calibrated: two priors on its hard iron, with only one filter.

The filter runs on a wide prior, so that it can learn a phone's iron. Conditioning its estimate on
"the iron is about zero" gives exactly what a narrow prior would have, and the Savage-Dickey ratio
of posterior to prior density at zero gives that hypothesis's odds. The output mixes the two.
"""

import math

from ..core.matrices import solve
from ..core.types import subkernel
from ..core.vectors import dot, vector_at
from .kalman import apply_error, observe
from .state import ATTITUDE, HARD_IRON, YAW, AttitudeState, Settings

_CALIBRATED_SIGMA = 0.005  # The share of the field that a good calibration leaves.
# The prior odds of iron. They are low, since soft iron and delay also look like some hard iron.
_ODDS_OF_IRON = 0.01
_MAX_EXPONENT = 100.0  # Keeps the odds finite.


@subkernel
def mix_iron_priors(state: AttitudeState, settings: Settings) -> None:
    """Find how the mixture's yaw differs from the filter's, and that yaw's row of covariance."""
    compass, p = state.compass, state.kalman.covariance
    iron, narrow = vector_at(state.kalman.estimate, HARD_IRON), _CALIBRATED_SIGMA**2
    pull, determinant = solve(p, HARD_IRON, narrow, iron)
    narrowing = math.sqrt(determinant / (settings.hard_iron_sigma**2 + narrow) ** 3)
    odds = _ODDS_OF_IRON * narrowing * math.exp(min(dot(iron, pull) / 2, _MAX_EXPONENT))
    probability = compass.calibrated_probability = 1 / (1 + odds)

    gain = solve(p, HARD_IRON, narrow, vector_at(p[YAW], HARD_IRON))[0]
    shift = -dot(gain, iron)
    compass.yaw_offset = probability * shift
    for i in range(ATTITUDE, ATTITUDE + 3):
        compass.yaw_covariance[i] = p[YAW, i] - probability * dot(gain, vector_at(p[i], HARD_IRON))
    compass.yaw_covariance[YAW] += probability * (1 - probability) * shift**2


@subkernel
def commit_iron_prior(state: AttitudeState) -> None:
    """Before the iron changes, apply the narrow prior if it is the more likely one."""
    kalman = state.kalman
    if state.compass.calibrated_probability > 0.5:
        for i in range(HARD_IRON, HARD_IRON + 3):
            kalman.jacobian[i] = 1.0
            observe(kalman, -kalman.estimate[i], _CALIBRATED_SIGMA**2)
        apply_error(kalman)
