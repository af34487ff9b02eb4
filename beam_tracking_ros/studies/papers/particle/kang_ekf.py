"""The EKF that Kang and Kim compare with, given all that their particle filter knows.

The state is x and y, their velocities, accelerations and commands, then the gain's two parts. The
command is the Gauss-Markov process with the mean and the correlation of the true Markov chain.
"""

import math

import numpy as np

from ....beam.trackers.particle_filter import Mobility
from ....core.types import Array, kernel
from ..line_array import line_gain_and_slope

SIZE = 10
GAIN = 8


def linear_model(model: Mobility) -> tuple[Array, Array]:
    """The transition matrix and the process noise of one step."""
    step, memory = model.step_s, (5 * model.command_stays - 1) / 4
    pushed = np.array((step**2 / 2, step, 0.0, 0.0))
    by_noise, by_command = pushed + np.eye(4)[2], pushed + np.eye(4)[3]
    axis = np.column_stack(
        [
            (1.0, 0.0, 0.0, 0.0),
            (step, 1.0, 0.0, 0.0),
            pushed + model.acceleration_memory * np.eye(4)[2],
            memory * by_command,
        ]
    )
    command_variance = 2 / 5 * model.command**2 * (1 - memory**2)
    axis_noise = model.acceleration_sigma**2 * np.outer(by_noise, by_noise)
    axis_noise += command_variance * np.outer(by_command, by_command)
    transition, noise = model.gain_memory * np.eye(SIZE), (1 - model.gain_memory**2) * np.eye(SIZE)
    transition[:GAIN, :GAIN] = np.kron(axis, np.eye(2))
    noise[:GAIN, :GAIN] = np.kron(axis_noise, np.eye(2))
    return transition, noise


@kernel
def sine_of(state: Array, covariance: Array) -> tuple[float, float]:
    """The sine of the direction, and its standard deviation."""
    sine, by_x, by_y = _sine_and_slopes(state)
    variance = by_x**2 * covariance[0, 0] + by_y**2 * covariance[1, 1]
    return sine, math.sqrt(max(0.0, variance + 2 * by_x * by_y * covariance[0, 1]))


@kernel
def off_peak_beam(state: Array, covariance: Array, slot: int, half_width: float) -> float:
    """Alternate between the beam's two slopes, and further out when the EKF is less certain."""
    sine, sigma = sine_of(state, covariance)
    return sine + (1 - 2 * (slot % 2)) * max(half_width, sigma)


@kernel
def measurement(state: Array, beam_sine: float, elements: int) -> tuple[complex, Array]:
    """The expected sample (11), and the Jacobian of its real and imaginary parts."""
    sine, by_x, by_y = _sine_and_slopes(state)
    response, slope = line_gain_and_slope(sine - beam_sine, elements)
    jacobian = np.zeros((2, SIZE))
    for part in range(2):
        jacobian[part, 0] = state[GAIN + part] * slope * by_x
        jacobian[part, 1] = state[GAIN + part] * slope * by_y
        jacobian[part, GAIN + part] = response
    return response * complex(state[GAIN], state[GAIN + 1]), jacobian


@kernel
def amplitude_measurement(state: Array, beam_sine: float, elements: int) -> tuple[float, Array]:
    """The expected amplitude where only the station has an array, and its Jacobian."""
    sine, by_x, by_y = _sine_and_slopes(state)
    power, slope = line_gain_and_slope(sine - beam_sine, elements)
    field, gain = max(math.sqrt(power), 1e-6), abs(state[GAIN])
    jacobian = np.zeros((1, SIZE))
    jacobian[0, 0] = gain * slope / (2 * field) * by_x
    jacobian[0, 1] = gain * slope / (2 * field) * by_y
    jacobian[0, GAIN] = math.copysign(field, state[GAIN])
    return field * gain, jacobian


@kernel
def _sine_and_slopes(state: Array) -> tuple[float, float, float]:
    x, y = state[0], state[1]
    distance = math.hypot(x, y)
    return y / distance, -x * y / distance**3, x**2 / distance**3
