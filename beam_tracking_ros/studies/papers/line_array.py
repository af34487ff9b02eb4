"""The papers' uniform line of isotropic elements, half a wavelength apart, in closed form."""

import math

from ...core.types import kernel


@kernel
def line_gain(sine_error: float, count: int) -> float:
    """The power gain, 1 at the peak, of a path this far from the beam's centre in sines."""
    half = math.pi / 2 * sine_error
    below = count * math.sin(half)
    return (math.sin(count * half) / below) ** 2 if abs(below) > 1e-6 else 1.0


@kernel
def line_gain_and_slope(sine_error: float, count: int) -> tuple[float, float]:
    """`line_gain`, and its derivative."""
    half = math.pi / 2 * sine_error
    sine, cosine = math.sin(half), math.cos(half)
    if abs(count * sine) <= 1e-6:
        return 1.0, 0.0
    field = math.sin(count * half) / (count * sine)
    return field**2, math.pi * field * (math.cos(count * half) - field * cosine) / sine
