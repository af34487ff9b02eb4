"""Hard and soft iron from a recording: the ellipsoid on which a magnetometer's readings lie."""

from typing import NamedTuple

import numpy as np

from ..core.errors import InputError
from ..core.types import Array

MIN_READINGS = 100  # About ten for each of the nine unknowns.

_MAX_READINGS = 20_000  # More would only slow the fit.
_FLAT = 0.2  # A cloud that is thinner than this share of its width is a ring.
_MAX_SCATTER = 0.1  # Of the field. With more, the field changed during the recording.
_MAX_STRETCH = 3.0  # The ratio of the ellipsoid's axes. Real soft iron stays far below it.
_MIN_SPREAD = 0.08  # The least variance of the field's direction; all round a sphere it is 1/3.


class IronFit(NamedTuple):
    """`soft_iron @ (reading - hard_iron)` is of constant size, in the readings' own unit.

    `scatter` is the relative variation of that size. A `planar` fit comes from turns about
    one axis, as a car's: it corrects the heading and leaves the field along that axis alone.
    """

    hard_iron: Array
    soft_iron: Array
    scatter: float
    planar: bool


def fit_iron(readings: Array) -> IronFit:
    """Fit rows of readings in any unit. Those that are not finite are left out."""
    size = np.abs(readings).max(axis=1, initial=0.0)
    usable = readings[(size > 0) & (size < 1e30)]
    if len(usable) < MIN_READINGS:
        raise InputError(f"{len(usable)} usable magnetometer readings; {MIN_READINGS} are needed")
    points = _without_spikes(usable[:: -(-len(usable) // _MAX_READINGS)])
    middle = points.mean(axis=0)
    _, widths, axes = np.linalg.svd(points - middle, full_matrices=False)
    planar = bool(widths[2] < _FLAT * widths[1])
    axes, scale = axes[:2] if planar else axes, widths[0] / np.sqrt(len(points))
    if not widths[1] > 1e-9 * np.abs(points).max():
        raise _too_little_turning()
    centre, shape, scatter = _fit_ellipsoid((points - middle) @ axes.T / scale)
    shape /= np.linalg.det(shape) ** (1 / len(axes))
    soft_iron = np.eye(3) + axes.T @ (shape - np.eye(len(axes))) @ axes
    return IronFit(axes.T @ (axes @ middle + scale * centre), soft_iron, scatter, planar)


def _without_spikes(points: Array) -> Array:
    distances = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    return points[distances <= 3 * np.quantile(distances, 0.95)]


def _fit_ellipsoid(points: Array) -> tuple[Array, Array, float]:
    """The centre, the symmetric matrix that makes it a unit sphere, and the scatter about that."""
    from scipy.optimize import least_squares

    count = points.shape[1]
    upper = np.triu_indices(count)

    def unpacked(unknowns: Array) -> tuple[Array, Array]:
        shape = np.zeros((count, count))
        shape[upper] = unknowns[count:]
        return unknowns[:count], shape + np.triu(shape, 1).T

    def distances(unknowns: Array) -> Array:
        # In the points' unit: as a share of the radius, a huge sphere far away would fit anything.
        centre, shape = unpacked(unknowns)
        excess = np.linalg.norm((points - centre) @ shape, axis=1) - 1
        return excess / abs(np.linalg.det(shape)) ** (1 / count)

    # Start from the sphere, which is linear: |p|² = 2 p·c + r² - |c|².
    terms = np.column_stack((2 * points, np.ones(len(points))))
    centre = np.linalg.lstsq(terms, (points**2).sum(axis=1), rcond=None)[0][:count]
    radius = np.median(np.linalg.norm(points - centre, axis=1))
    start = np.r_[centre, (np.eye(count) / radius)[upper]]
    fit = least_squares(distances, start, loss="cauchy", f_scale=0.03 * radius, max_nfev=50)
    centre, shape = unpacked(fit.x)
    return centre, shape, _checked_scatter((points - centre) @ shape, shape)


def _checked_scatter(corrected: Array, shape: Array) -> float:
    sizes = np.linalg.norm(corrected, axis=1)
    scatter = 1.4826 * float(np.median(np.abs(sizes - 1)))  # A robust sigma.
    spread = np.linalg.eigvalsh(np.cov((corrected / sizes[:, None]).T))[0]
    stretches = np.linalg.eigvalsh(shape)
    if not (spread > _MIN_SPREAD and stretches[-1] < _MAX_STRETCH * stretches[0]):
        raise _too_little_turning()
    if scatter > _MAX_SCATTER:
        raise InputError(
            f"the magnetometer's readings lie {scatter:.0%} off any ellipsoid: either the sensor "
            "hardly turned, or the field changed; turn it all round, away from steel and motors"
        )
    return scatter


def _too_little_turning() -> InputError:
    return InputError(
        "the magnetometer did not turn enough: record it tumbling through all orientations, "
        "or a vehicle driving a full circle on level ground"
    )
