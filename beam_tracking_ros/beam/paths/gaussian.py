"""A Gaussian belief over a state that grows and shrinks as paths come and go."""

import numpy as np

from ...core.types import Array, kernel
from ..antenna.patterns import Indices


class Gaussian:
    """The state is some shared entries, followed by a block of `block` entries for each path."""

    def __init__(self, shared_sigmas: Array, block: int) -> None:
        self.mean, self.covariance = np.zeros(len(shared_sigmas)), np.diag(shared_sigmas**2)
        self.shared, self._block = len(shared_sigmas), block

    def append(self, mean: Array, covariance: Array) -> None:
        """Add a path's block, independent of the rest."""
        size = len(self.mean)
        grown = np.zeros((size + self._block,) * 2)
        grown[:size, :size], grown[size:, size:] = self.covariance, covariance
        self.mean, self.covariance = np.concatenate((self.mean, mean)), grown

    def block_of(self, row: int) -> tuple[Array, Array]:
        """A copy of the mean and covariance of one path's block."""
        span = slice(self.shared + self._block * row, self.shared + self._block * (row + 1))
        return self.mean[span].copy(), self.covariance[span, span].copy()

    def keep(self, rows: Indices) -> None:
        """Marginalise out the blocks of all other paths."""
        blocks = self.shared + self._block * rows[:, None] + np.arange(self._block)
        kept = np.concatenate((np.arange(self.shared), blocks.ravel()))
        self.mean, self.covariance = self.mean[kept], self.covariance.take(kept, 0).take(kept, 1)

    def add_noise(self, variances: Array) -> None:
        self.covariance.ravel()[:: len(self.mean) + 1] += variances


@kernel
def project(covariance: Array, columns: Indices, jacobian: Array, out: Array) -> None:
    """Add H P Hᵀ to `out`, where H is zero but for `jacobian` in some columns."""
    for a in range(len(jacobian)):
        for i in range(len(columns)):
            shared = 0.0
            for j in range(len(columns)):
                shared += covariance[columns[i], columns[j]] * jacobian[a, j]
            for b in range(len(jacobian)):
                out[a, b] += jacobian[b, i] * shared


@kernel
def condition(
    mean: Array,
    covariance: Array,
    columns: Indices,
    jacobian: Array,
    score: Array,
    information: Array,
) -> None:
    """Update in place: x += P Hᵀ score, and P -= P Hᵀ information H P.

    If a measurement takes the belief in H x from N(0, S) to N(m, C), then score is S⁻¹ m and
    information is S⁻¹ (S - C) S⁻¹. These are the gradient of the log-likelihood and its negative
    Hessian. For a linear measurement this is the Kalman update.
    """
    size, count = len(mean), len(jacobian)
    shared = np.zeros((count, size))
    for a in range(count):
        for j in range(len(columns)):
            for i in range(size):
                shared[a, i] += jacobian[a, j] * covariance[columns[j], i]
    for a in range(count):
        for i in range(size):
            mean[i] += shared[a, i] * score[a]
            weight = 0.0
            for b in range(count):
                weight += shared[b, i] * information[b, a]
            for j in range(size):
                covariance[i, j] -= weight * shared[a, j]


@kernel
def condition_late(
    mean: Array,
    covariance: Array,
    columns: Indices,
    jacobian: Array,
    score: Array,
    information: Array,
    old_mean: Array,
    old_spread: Array,
) -> None:
    """`condition` on two rows whose score and information were worked out from an earlier belief.

    With D the change in H P Hᵀ and d that in H x, the same likelihood now has the information A
    information and the score A (score - information d), where A is the inverse of I + information
    D.
    """
    change, moved, left = np.zeros((2, 2)), np.zeros(2), np.empty((2, 3))
    project(covariance, columns, jacobian, change)
    for a in range(2):
        for j in range(len(columns)):
            moved[a] += jacobian[a, j] * (mean[columns[j]] - old_mean[columns[j]])
    for a in range(2):
        left[a, 2] = score[a] - information[a, 0] * moved[0] - information[a, 1] * moved[1]
        for b in range(2):
            left[a, b] = a == b
            for c in range(2):
                left[a, b] += information[a, c] * (change[c, b] - old_spread[c, b])
    size = left[0, 0] * left[1, 1] - left[0, 1] * left[1, 0]
    new_score, new_information = np.empty(2), np.empty((2, 2))
    for a in range(2):
        own, other = left[1 - a, 1 - a] / size, -left[a, 1 - a] / size
        new_score[a] = own * left[a, 2] + other * left[1 - a, 2]
        for b in range(2):
            new_information[a, b] = own * information[a, b] + other * information[1 - a, b]
    new_information[1, 0] = new_information[0, 1]
    condition(mean, covariance, columns, jacobian, new_score, new_information)
