"""A codebook known only by its measured patterns, however irregular they are."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...core.errors import InputError
from ...core.rotations import direction, wrap
from ...core.types import Array
from .array import as_rows
from .codebook import Codebook, table_size
from .patterns import Measured, Patterns, best_of

# 128 MB of gains, on a grid no finer than a positioner can measure.
MAX_CELLS = 32_000_000
_FINEST_STEP_RAD = math.radians(0.1)


class Pattern(NamedTuple):
    """One beam's samples, in any order: angles in radians, and the gain in dB or NaN for a gap."""

    azimuth: Array
    elevation: Array
    gain_db: Array


class MeasuredCodebook(Codebook):
    """Patterns by beam index, resampled on one even grid and interpolated in power.

    Gaps are bridged in dB. Past the measured azimuths a beam has its weakest measured gain; past
    the measured elevations it has that of the nearest cut, so one cut serves every elevation.
    """

    def __init__(self, patterns: Mapping[int, Pattern]) -> None:
        self.indices = np.array(sorted(patterns), np.int64)
        size = table_size(self.indices)
        samples = [_measured(beam, patterns[beam]) for beam in self.indices.tolist()]
        azimuths = _even_axis([pattern.azimuth for pattern in samples], -math.pi, math.pi)
        heights = np.concatenate([pattern.elevation for pattern in samples])
        elevations = _even_axis([heights], heights.min(), heights.max())
        if len(samples) * len(azimuths) * len(elevations) > MAX_CELLS:
            raise InputError(
                f"{len(samples)} patterns of {len(azimuths)} × {len(elevations)} directions are "
                f"over the limit of {MAX_CELLS} values"
            )
        step = elevations[1] - elevations[0] if len(elevations) > 1 else 1.0
        table = np.array([_resampled(p, azimuths, elevations) for p in samples], np.float32)
        rows = np.full(size, -1, np.int64)
        rows[self.indices] = np.arange(len(self.indices))
        self.levels = np.minimum(rows, 0)
        self.directions, self.widths = np.full((size, 3), np.nan), np.full((size, 2), np.nan)
        self.peak_gains = np.full(size, np.nan)
        for beam, gains in zip(self.indices, table, strict=True):
            up, across = divmod(int(gains.argmax()), len(azimuths))
            self.peak_gains[beam] = gains[up, across]
            self.directions[beam] = direction(azimuths[across], elevations[up])
            around = np.roll(gains[up, :-1], len(azimuths) // 2 - across)
            self.widths[beam, 0] = _width(around, len(azimuths) // 2, azimuths[1] - azimuths[0])
            tall = len(elevations) > 1
            self.widths[beam, 1] = _width(gains[:, across], up, step) if tall else math.pi
        tables = self.directions, self.widths, self.peak_gains, self.levels
        measured = Measured(table, rows, float(elevations[0]), float(step))
        self.patterns = Patterns(*tables, self.indices, measured=measured)

    def best(self, direction: Array, level: int = 0) -> int:
        return best_of(self.patterns, as_rows(direction))[0].item()


def _measured(beam: int, pattern: Pattern) -> Pattern:
    kept = np.isfinite(pattern).all(axis=0)
    if kept.sum() < 3:
        raise InputError(f"beam {beam} has {kept.sum()} measured values; a pattern needs 3 or more")
    if (largest := np.abs(pattern.gain_db[kept]).max()) > 300:
        raise InputError(f"beam {beam} has a gain of {largest:g}, which cannot be in dB")
    azimuth = pattern.azimuth[kept]
    azimuth = np.where(np.abs(azimuth) > math.pi, wrap(azimuth), azimuth)
    return Pattern(azimuth, pattern.elevation[kept].round(6), pattern.gain_db[kept])


def _even_axis(samples: list[Array], low: float, high: float) -> Array:
    steps = np.concatenate([np.diff(np.unique(angles.round(6))) for angles in samples])
    step = max(float(np.median(steps)), _FINEST_STEP_RAD) if len(steps) else math.pi
    return np.linspace(low, high, round((high - low) / step) + 1)


def _resampled(pattern: Pattern, azimuths: Array, elevations: Array) -> Array:
    heights = np.unique(pattern.elevation)
    cuts = np.array([_cut(pattern, height, azimuths) for height in heights])
    place = np.interp(elevations, heights, np.arange(len(heights)))
    below, share = place.astype(int), place[:, None] % 1
    above = np.minimum(below + 1, len(heights) - 1)
    return 10 ** (((1 - share) * cuts[below] + share * cuts[above]) / 10)


def _cut(pattern: Pattern, elevation: float, azimuths: Array) -> Array:
    """The gain in dB round one elevation. Repeated samples are averaged."""
    chosen = pattern.elevation == elevation
    angles, which = np.unique(pattern.azimuth[chosen], return_inverse=True)
    gain_db = np.bincount(which, pattern.gain_db[chosen]) / np.bincount(which)
    cut = np.interp(azimuths, angles, gain_db, period=2 * math.pi)
    gaps = np.diff(angles, append=angles[0] + 2 * math.pi)
    step = azimuths[1] - azimuths[0]
    if gaps.max() > max(math.radians(30), 2.5 * np.median(gaps)):
        past_edge = (azimuths - angles[gaps.argmax()]) % (2 * math.pi)
        cut[(past_edge > step) & (past_edge < gaps.max() - step)] = pattern.gain_db.min()
    return cut


def _width(gains: Array, peak: int, step: float) -> float:
    """The angle about the peak over which the gain stays above half of it."""
    steps = 0.0
    for side in (gains[peak:], gains[peak::-1]):
        steps += np.interp(-gains[peak] / 2, -np.minimum.accumulate(side), np.arange(len(side)))
    return float(steps * step)
