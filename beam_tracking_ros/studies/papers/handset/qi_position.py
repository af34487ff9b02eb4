"""The position filter of Qi and Liu (2016): constant velocity, on fixes from DoA and ToA."""

import numpy as np

from ....core.types import Array


def qi_position(fixes: Array, step_s: float, fix_sigma_m: float, speed_sigma: float) -> Array:
    """(25) to (29) on each row of x, y and z. `speed_sigma` is a step's change of speed, in m/s.

    The model is linear and alike on each axis, so the axes share one covariance.
    """
    transition, pushed = np.array(((1.0, step_s), (0.0, 1.0))), np.array((step_s, 1.0))
    noise = speed_sigma**2 * np.outer(pushed, pushed)
    state, covariance = np.array((fixes[0], np.zeros(3))), np.diag((fix_sigma_m**2, 1.0))
    positions = [fixes[0]]
    for fix in fixes[1:]:
        state, covariance = transition @ state, transition @ covariance @ transition.T + noise
        gain = covariance[0] / (covariance[0, 0] + fix_sigma_m**2)
        state = state + np.outer(gain, fix - state[0])
        covariance = covariance - np.outer(gain, covariance[0])
        positions.append(state[0])
    return np.array(positions)
