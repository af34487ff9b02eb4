"""Fits an array's mount and beam angles to logged sweeps."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from ...core.angles import angles_of_rows, directions_at
from ...core.errors import InputError
from ...core.health import Health
from ...core.rotations import wrap
from ...core.types import Array
from ..antenna.codebook import Codebook
from .model import MAX_BEAMS, MAX_SWEEPS, ArrayCalibration, Calibration, SweepLog
from .sweeps import (
    MIN_ANGLE_RAD,
    REWEIGHTINGS,
    arrivals,
    means_by,
    robust_sigma,
    robust_weights,
    split,
)

# With fewer, the robust fits cannot tell an outlier, and a sweep has no floor apart from its lobe.
_MIN_SWEEPS = 10
MIN_BEAMS = 4

# Keeps a link's table of powers within 16 MiB.
_MAX_READINGS = 2**22
# Readings are limited to 60 dB below their sweep's peak, so that a zero has a value in dB.
_DYNAMIC_RANGE = 1e-6
# A beam points at the far end when it has half of the peak power.
_STRONG_SHARE = 0.5
# Beams whose width in azimuth is under this share of that in elevation are fans, as a linear
# array's are. They do not measure elevation.
_FAN_ASPECT = 0.3


class _Fit(NamedTuple):
    """One fit of a log: a mount, the beams in its frame, and the residual scatter."""

    mount: Rotation
    angles: Array
    widths: Array
    scatter_rad: float


def fit_calibration(
    logs: Sequence[SweepLog],
    on_vehicle: bool,
    codebook: Codebook | None = None,
    health: Health | None = None,
) -> Calibration:
    """Calibrate each log's array. A panel on the vehicle is fitted to all its stations at once.

    The beam angles are the codebook's if a rotation of it explains the log, and else the log's own.
    """
    groups: dict[tuple[str, int], list[SweepLog]] = {}
    for log in map(_usable, logs):
        groups.setdefault(("" if on_vehicle else log.station, log.panel), []).append(log)
    faults = {key: fault for key, group in groups.items() if (fault := _shortage(group))}
    if len(faults) == len(groups):
        raise InputError(next(iter(faults.values()), "there are no sweeps to calibrate from"))
    for fault in faults.values():
        (health or Health()).warn("too few sweeps", f"{fault}; left out")
    fitted = (_fit_array(group, codebook) for key, group in groups.items() if key not in faults)
    arrays = [array for group in fitted for array in group]
    return Calibration(on_vehicle, tuple(arrays))


def uses_codebook(array: ArrayCalibration, codebook: Codebook) -> bool:
    """Whether a calibration's beam angles are those of this codebook."""
    return _has_beams(codebook, array.beams) and np.allclose(
        directions_at(*array.beam_angles_rad.T), codebook.directions[array.beams], atol=1e-6
    )


def _usable(log: SweepLog) -> SweepLog:
    """The sweeps that have a place and half of their beams, thinned evenly to the size limit.

    A beam that was not measured gets the lesser of its two neighbours, or its sweep's minimum.
    """
    is_read = np.isfinite(log.power) & (log.power >= 0)
    power = np.where(is_read, log.power, np.nan)
    peak, least = np.fmax.reduce(power, axis=1), np.fmin.reduce(power, axis=1)
    has_place = (np.abs(log.places_m) < 1e6).all(axis=1) & np.isfinite(log.sightlines).all(axis=1)
    has_peak = (peak > least) & (peak > 1e-90) & (peak < 1e90)
    rows = np.flatnonzero(has_place & has_peak & (2 * is_read.sum(axis=1) >= len(log.beams)))
    most = min(MAX_SWEEPS, _MAX_READINGS // len(log.beams))
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), most)).round().astype(int)]
    lowest = np.maximum(least[rows], _DYNAMIC_RANGE * peak[rows])
    power = np.where(is_read[rows], power[rows], _lesser_neighbours(power[rows]))
    return log._replace(
        times_s=log.times_s[rows],
        places_m=log.places_m[rows],
        sightlines=log.sightlines[rows],
        power=np.fmax(power, lowest[:, None]),
    )


def _lesser_neighbours(power: Array) -> Array:
    padded = np.pad(power, ((0, 0), (1, 1)), constant_values=np.nan)
    return np.minimum(padded[:, :-2], padded[:, 2:])


def _shortage(logs: Sequence[SweepLog]) -> str:
    sweeps, beams = sum(len(log.power) for log in logs), len(logs[0].beams)
    if sweeps >= _MIN_SWEEPS and MIN_BEAMS <= beams <= MAX_BEAMS:
        return ""
    return (
        f"station {', '.join(repr(log.station) for log in logs)}, panel {logs[0].panel} has "
        f"{sweeps} usable sweeps of {beams} beams. A calibration needs {_MIN_SWEEPS} or more, each "
        f"with a position and the linear power (not dB) of at least half of {MIN_BEAMS} to "
        f"{MAX_BEAMS} beams"
    )


def _fit_array(logs: Sequence[SweepLog], codebook: Codebook | None) -> list[ArrayCalibration]:
    beams, sightlines = logs[0].beams, np.concatenate([log.sightlines for log in logs])
    shares = split(np.concatenate([log.power for log in logs])).shares
    fit = _from_log_alone(shares, sightlines)
    if codebook is not None and _has_beams(codebook, beams):
        rotated = _from_codebook(shares, sightlines, codebook, beams)
        # The log's own angles have far more freedom, so they must do clearly better.
        if rotated.scatter_rad < 1.2 * fit.scatter_rad + 0.1 * np.median(rotated.widths[:, 0]):
            fit = rotated
    return [
        ArrayCalibration(
            log.station,
            log.panel,
            fit.mount.as_euler("xyz"),
            beams,
            fit.angles,
            fit.widths,
            fit.scatter_rad,
            log.times_s,
            log.places_m,
            angles_of_rows(log.sightlines @ fit.mount.as_matrix()),
            (10 * np.log10(log.power)).astype(np.float32),
        )
        for log in logs
        if len(log.power)
    ]


def _has_beams(codebook: Codebook, beams: NDArray[np.int64]) -> bool:
    return all(beam in codebook for beam in beams.tolist())


def _from_codebook(
    shares: Array, sightlines: Array, codebook: Codebook, beams: NDArray[np.int64]
) -> _Fit:
    """Wahba's problem between the sweeps' arrivals and sightlines, reweighted for outliers."""
    angles = angles_of_rows(codebook.directions[beams])
    widths = np.clip(codebook.widths[beams], MIN_ANGLE_RAD, math.tau)
    arrived = arrivals(shares, angles, widths)
    # A log along one line of sight leaves the rotation about it free; this keeps the array upright.
    in_mount = np.vstack((sightlines, (0.0, 0.0, 1.0)))
    in_panel = np.vstack((directions_at(*arrived.T), (0.0, 0.0, 1.0)))
    is_fan = np.median(widths[:, 0]) < _FAN_ASPECT * np.median(widths[:, 1])
    weights = np.ones(len(shares))
    for _ in range(REWEIGHTINGS):
        upright = weights.sum() * (1e3 if is_fan else 1e-3)
        mount = Rotation.align_vectors(in_mount, in_panel, np.append(weights, upright))[0]
        errors = _angle_errors(arrived, angles_of_rows(sightlines @ mount.as_matrix()), widths)
        weights = robust_weights(errors, robust_sigma(errors))
    return _Fit(mount, angles, widths, robust_sigma(errors))


def _from_log_alone(shares: Array, sightlines: Array) -> _Fit:
    """Each beam points at the sightlines of the sweeps in which it was strong.

    The mount is level, and its heading is the middle of the beams that were ever the best.
    """
    directions, best = _mean_sightlines(shares, sightlines), shares.argmax(axis=1)
    mean = sightlines.mean(axis=0)
    ahead = math.atan2(mean[1], mean[0])
    spanned = wrap(angles_of_rows(directions[np.unique(best)])[:, 0] - ahead)
    mount = Rotation.from_euler("z", ahead + (spanned.min() + spanned.max()) / 2)
    angles = angles_of_rows(directions @ mount.as_matrix())
    widths = np.tile(_typical_widths(shares, angles), (len(angles), 1))
    in_panel = angles_of_rows(sightlines @ mount.as_matrix())
    scatter_rad = robust_sigma(_angle_errors(arrivals(shares, angles, widths), in_panel, widths))
    return _Fit(mount, angles, widths, scatter_rad)


def _mean_sightlines(shares: Array, sightlines: Array) -> Array:
    """A robust mean, and not a median: that would jump between lanes with different GNSS errors."""
    rows, beams = np.nonzero(shares > _STRONG_SHARE)
    strengths = weights = shares[rows, beams] - _STRONG_SHARE
    for _ in range(REWEIGHTINGS):
        means = means_by(beams, sightlines[rows], weights, shares.shape[1])
        means /= np.maximum(np.linalg.norm(means, axis=1, keepdims=True), 1e-12)
        scatter = robust_sigma(np.linalg.norm(sightlines - means[shares.argmax(axis=1)], axis=1))
        errors = np.linalg.norm(sightlines[rows] - means[beams], axis=1)
        weights = strengths * robust_weights(errors, scatter)
    return means


def _typical_widths(shares: Array, angles: Array) -> tuple[float, float]:
    """From the flanks of the sweeps' lobes, taken as Gaussian; else from the beams' spacing."""
    known = np.isfinite(angles[:, 0])
    rows, beams = np.nonzero((shares > 0.4) & (shares < 0.8) & known)
    if len(rows) < _MIN_SWEEPS:
        width = np.linalg.norm(np.ptp(angles[known], axis=0)) / known.sum()
        return max(float(width), MIN_ANGLE_RAD), math.tau
    apart = np.abs(wrap(angles[beams] - angles[shares.argmax(axis=1)[rows]]))
    widths = 2 * np.linalg.norm(apart, axis=1) / np.sqrt(-np.log2(shares[rows, beams]))
    width = min(max(float(np.median(widths)), MIN_ANGLE_RAD), math.tau)
    across, up = apart.mean(axis=0)
    return width, math.tau if up <= _FAN_ASPECT * across else width


def _angle_errors(arrived: Array, sightlines: Array, widths: Array) -> Array:
    """Angles between the two, in which elevation counts only as far as the beams resolve it."""
    across, up = np.median(widths, axis=0)
    return np.linalg.norm(wrap(arrived - sightlines) * (1.0, min(across / up, 1.0)), axis=1)
