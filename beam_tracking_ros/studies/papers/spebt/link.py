"""The link of Liu et al.'s Table I. Each end has a line of four elements along its own y axis.

A channel is the path's amplitude, its departure from the station's x axis and its arrival from the
vehicle's. Places are measured from the station, on the scaled route.
"""

import math

from ....core.types import kernel

ELEMENTS = 4
PATH_LOSS_EXPONENT = 2.2
AMPLITUDE_AT_1_M = 5e-4
NOISE_POWER_W = 1e-12
# The paper shrinks its route without saying by how much. This factor matches the authors' plot.
SCALE = 0.15

Channel = tuple[float, float, float]


@kernel
def channel_of(place: complex, yaw: float) -> Channel:
    """(22), and the geometry of Figure 1."""
    departure = math.atan2(place.imag, place.real)
    loss = (place.real**2 + place.imag**2) ** (PATH_LOSS_EXPONENT / 4)
    return AMPLITUDE_AT_1_M / loss, departure, departure + math.pi - yaw


@kernel
def range_of(amplitude: float) -> float:
    """The inverse of (22), in metres."""
    return (AMPLITUDE_AT_1_M / amplitude) ** (2 / PATH_LOSS_EXPONENT)
