"""The two EKFs that Song and Ko compare with. Both spend a pilot on each of N² DFT beams.

Each filters many runs at once: a state is runs × 2 spatial angles, and a snapshot runs × N × N.
"""

import math

import numpy as np

from ....core.rotations import wrap
from ....core.types import Array, ComplexArray


def waves(steps: Array, size: int) -> ComplexArray:
    """The unit plane wave (1) of each run, with zero phase at the array's centre."""
    phasors = np.exp(1j * steps[:, :, None] * _centred(size))
    return phasors[:, 1, :, None] * phasors[:, 0, None, :]


def fitted_gains(predicted: Array, samples: ComplexArray) -> ComplexArray:
    """The least-squares gain of each run's predicted wave."""
    return (samples * waves(predicted, samples.shape[1]).conj()).mean(axis=(1, 2))


def codebook_measurement(
    predicted: Array, samples: ComplexArray, gains: ComplexArray, noise_power: float
) -> tuple[Array, Array]:
    """The error and variance that the I and Q of every beam show, linearised at the prediction.

    The DFT is unitary, so this is the 2N²-row update of the beams, done on the elements.
    """
    size = samples.shape[1]
    expected = gains[:, None, None] * waves(predicted, size)
    across = (samples * expected.conj()).imag
    slopes = np.column_stack([across.sum(axis) @ _centred(size) for axis in (1, 2)])
    curvature = np.abs(gains[:, None]) ** 2 * size**2 * (size**2 - 1) / 12
    return slopes / curvature, np.broadcast_to(noise_power / 2 / curvature, slopes.shape)


def beam_pair_measurement(
    predicted: Array, samples: ComplexArray, noise_power: float
) -> tuple[Array, Array]:
    """The error and variance from two more beams an axis, π/N either side of the strongest one.

    The ratio of their amplitudes is inverted exactly, and its variance is to first order.
    """
    runs, size, _ = samples.shape
    strongest = np.abs(np.fft.fft2(samples)).reshape(runs, -1).argmax(axis=1)
    centre = 2 * np.pi / size * np.column_stack(np.divmod(strongest, size)[::-1])
    apart = math.pi / size
    reach = 2 * math.tan(apart / 2)
    errors, variances = np.empty((runs, 2)), np.empty((runs, 2))
    for axis, side in enumerate(apart * np.eye(2)):
        low, high = (_amplitude(samples, centre + offset) for offset in (-side, side))
        found = centre[:, axis] + 2 * np.arctan(reach / 2 * (high - low) / (high + low))
        errors[:, axis] = wrap(found - predicted[:, axis])
        variances[:, axis] = 2 * reach**2 * noise_power * (low**2 + high**2) / (low + high) ** 4
    return errors, variances


def _amplitude(samples: ComplexArray, steps: Array) -> Array:
    size = samples.shape[1]
    return np.abs((samples * waves(steps, size).conj()).sum(axis=(1, 2))) / size


def _centred(size: int) -> Array:
    return np.linspace(-1, 1, size) * (size - 1) / 2
