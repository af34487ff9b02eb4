"""Shares a report's readings among the paths, and measures each path from its share.

The paths are measured in turn, the strongest first, each with the others as its background.
"""

import math
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.matrices import add_block, product
from ...core.types import Array, kernel, subkernel
from ..antenna.patterns import Indices, Patterns, gains_of
from . import likelihood
from .forecast import Forecast, PilotReport
from .geometry import PathDirections
from .levels import CLEAR_BINS, POWERS, faded
from .likelihood import WIDEST_LOBE_RAD
from .noise import DETECTION_THRESHOLD
from .sightlines import directions_around, offset_of

# The best beam and its eight neighbours hold nearly all that a sweep shows of a path.
_MOST_BEAMS_A_PATH = 9
# A beam with the first share of the best one's gain has the path in its main lobe. With the second,
# it is aimed well enough to say whether the path is there.
_MAIN_LOBE, _AIMED = 0.1, 0.3
# Errors of the elements fill a pattern's nulls to about the first share of its peak. The first side
# lobe of a uniform array, with some fading, can reach the second.
SIDE_LOBE_FLOOR, _SIDE_LOBE_PEAK = 0.002, 0.05
# A reading this many times what the known paths should give is of something else.
_UNEXPLAINED = 2.5
# Paths that share a beam make it fade, and also move its apparent direction (glint). By the two-ray
# model, that is about this many beamwidths for each dB of fading.
GLINT_IN_WIDTHS = 0.04
# An update that changes a direction's mean square error by a smaller share is not worth making.
_LEAST_CHANGE = 0.005


class PathMeasurement(NamedTuple):
    """What a report showed of the path in `row`, on one panel.

    `score` and `information` update its direction, if it `is_informative`. `level_db` and its
    variance are independent of the old histogram. `powers` are those of `beams` less the noise and
    the other paths; -1 if unreported.
    """

    row: int
    panel: int
    score: Array
    information: Array
    is_informative: bool
    level_db: float
    level_variance: float
    is_clear: bool
    is_aimed: bool
    is_detected: bool
    beams: Indices
    powers: Array


class Residuals(NamedTuple):
    """What the known paths leave for the search, a row a pilot.

    `powers` holds each reading and what the noise and those paths explain of it. `axes` are the
    panels' in `map`.
    """

    keys: Indices
    powers: Array
    axes: Array


class Association(NamedTuple):
    """`unexplained` lists, for each station that has one, its strongest pilot of no known path."""

    evidence: list[PathMeasurement]
    noise_samples: list[float]
    unexplained: list[tuple[int, int, int]]
    residuals: Residuals


class _Pilots(NamedTuple):
    """Rows of station, panel and beam. Those from `reported` on are only known to be weaker."""

    keys: Indices
    powers: Array
    reported: int
    noise_power: float


class _Paths(NamedTuple):
    stations: Indices
    kinds: Indices
    fading_db2: Array
    peak_gains: Array
    unit_powers: Array
    levels: Array


def associate(
    report: PilotReport,
    now: Forecast,
    levels: Array,
    patterns: Patterns,
    panel_axes: Array,
    noise_power: float,
) -> Association:
    """Take a report of a forecast's time, and update the histograms `levels` in place."""
    keys = [*report.powers, *report.weaker]
    powers = np.array([*report.powers.values(), *[report.bound] * len(report.weaker)])
    numbers = np.fromiter(chain.from_iterable(keys), np.int64).reshape(-1, 3)
    pilots = _Pilots(numbers, powers, len(report.powers), noise_power)
    fading = np.array([path.fading_db2 for path in now.paths])
    paths = _Paths(now.stations, now.kinds, fading, now.gains, now.panel_powers, levels)
    found, noise, excess, explained, axes = _associate(
        pilots, paths, now.view, patterns, panel_axes
    )
    strongest_last = sorted((power, n) for n, power in enumerate(excess.tolist()) if power > 0)
    unexplained = {keys[n][0]: keys[n] for _, n in strongest_last}
    samples = [sample for sample in noise.tolist() if sample >= 0] if report.shows_noise else []
    return Association(
        list(map(PathMeasurement._make, found)),
        samples,
        list(unexplained.values()),
        Residuals(numbers, explained, axes),
    )


@kernel
def _associate(
    pilots: _Pilots, paths: _Paths, view: PathDirections, patterns: Patterns, panel_axes: Array
) -> tuple[list[Any], Array, Array, Array, Array]:
    clear, is_near = _clear_powers(pilots, paths, view, patterns, panel_axes)
    means, strengths, evidence = np.zeros(len(paths.kinds)), np.zeros(len(paths.kinds)), []
    for row in range(len(means)):
        means[row] = _mean_power(paths.levels[row])
        for n in range(len(clear)):
            if is_near[n, row]:
                strengths[row] = means[row] * paths.unit_powers[row, 0] + 1e-300
    axes, near = np.zeros_like(panel_axes), np.zeros(len(clear))
    for panel in range(len(axes)):
        add_block(axes[panel], 0, 0, product(view.axes, panel_axes[panel]), 1.0)
    for row in _largest(strengths, len(strengths)):
        for panel in range(len(panel_axes)):
            count = 0
            for n in range(len(clear)):
                is_chosen = is_near[n, row] and pilots.keys[n, 1] == panel
                near[n], count = (pilots.powers[n] + 1e-300) * is_chosen, count + is_chosen
            if count:
                chosen = _largest(near, min(count, _MOST_BEAMS_A_PATH))
                evidence.append(
                    _measure_path(
                        row, panel, chosen, clear, means, pilots, paths, view, patterns, axes[panel]
                    )
                )
                means[row] = _mean_power(paths.levels[row])
    noise, excess, explained = _remainder(clear, means, pilots, paths)
    return evidence, noise, excess, explained, axes


@kernel
def _clear_powers(
    pilots: _Pilots, paths: _Paths, view: PathDirections, patterns: Patterns, panel_axes: Array
) -> tuple[Array, NDArray[np.bool_]]:
    """What each pilot gets from each path at 0 dB, and whether its main lobe may hold it."""
    clear = np.zeros((len(pilots.keys), len(paths.kinds)))
    is_near, rows = np.zeros(clear.shape, np.bool_), np.empty(len(paths.kinds), np.int64)
    seen, is_done = np.empty((len(rows), 3)), np.zeros(len(clear), np.bool_)
    group, beams = np.empty(len(clear), np.int64), np.empty(len(clear), np.int64)
    for first in range(len(clear)):
        if is_done[first]:
            continue
        # The pilots of one station and panel see the same paths in the same directions.
        station, panel, size, count = pilots.keys[first, 0], pilots.keys[first, 1], 0, 0
        for n in range(first, len(clear)):
            if pilots.keys[n, 0] == station and pilots.keys[n, 1] == panel:
                group[size], beams[size], is_done[n], size = n, pilots.keys[n, 2], True, size + 1
        axes = panel_axes[panel]
        for row in range(len(rows)):
            if paths.stations[row] == station:
                x, y, z = view.units[row, 0], view.units[row, 1], view.units[row, 2]
                for i in range(3):
                    seen[count, i] = x * axes[0, i] + y * axes[1, i] + z * axes[2, i]
                rows[count], count = row, count + 1
        gains = gains_of(patterns, beams[:size], seen[:count])
        for m in range(count):
            row = rows[m]
            peak = paths.peak_gains[row]
            sigma = math.sqrt(max(view.covariances[row, 0, 0], view.covariances[row, 1, 1]))
            for k in range(size):
                n, beam, cosine = group[k], beams[k], 0.0
                for i in range(3):
                    cosine += patterns.directions[beam, i] * seen[m, i]
                reach = min(3 * sigma + min(patterns.widths[beam, 0], WIDEST_LOBE_RAD) / 2, math.pi)
                is_near[n, row] = gains[k, m] > _MAIN_LOBE * peak or (
                    cosine > 1 - reach**2 / 2 and cosine > math.cos(reach)
                )
                clear[n, row] = (gains[k, m] + SIDE_LOBE_FLOOR * peak) * paths.unit_powers[
                    row, panel
                ]
    return clear, is_near


@kernel
def _measure_path(
    row: int,
    panel: int,
    chosen: Indices,
    clear: Array,
    means: Array,
    pilots: _Pilots,
    paths: _Paths,
    view: PathDirections,
    patterns: Patterns,
    axes: Array,
) -> tuple[Any, ...]:
    """A `PathMeasurement`'s fields. `chosen` are the pilots near the path, strongest first."""
    count, scale = len(chosen), paths.unit_powers[row, panel]
    peak, level, fading = scale * paths.peak_gains[row], paths.levels[row], paths.fading_db2[row]
    beams, readings, own = np.empty(count, np.int64), np.empty(count), np.empty(count)
    backgrounds, is_bound = np.empty(count), np.empty(count, np.bool_)
    is_aimed = is_detected = False
    for n, pilot in enumerate(chosen):
        beams[n], readings[n] = pilots.keys[pilot, 2], pilots.powers[pilot] / scale
        background = pilots.noise_power + 1e-9 * peak
        for other in range(len(means)):
            background += clear[pilot, other] * means[other] * (other != row)
        backgrounds[n], is_bound[n] = background / scale, pilot >= pilots.reported
        own[n] = -1.0 if is_bound[n] else max(pilots.powers[pilot] - background, 0.0)
        is_aimed |= clear[pilot, row] > _AIMED * peak
        is_detected |= own[n] > (DETECTION_THRESHOLD - 1) * pilots.noise_power

    widths, spread = patterns.widths[beams[0]], view.covariances[row].copy()
    for i in range(2):
        spread[i, i] += fading * (GLINT_IN_WIDTHS * min(widths[0], WIDEST_LOBE_RAD)) ** 2
    focus = offset_of(patterns.directions[beams[0]], view.angles[row], axes)
    # It takes two readings to fix a direction more finely than the beam's shape does.
    is_smooth = count == 1 or not is_detected
    offsets, weights, steps = likelihood.grid(spread, focus, widths, is_smooth)
    gains = gains_of(patterns, beams, directions_around(view.angles[row], offsets, axes))
    floor, clear_bins = SIDE_LOBE_FLOOR * paths.peak_gains[row], CLEAR_BINS[paths.kinds[row]]
    joint = likelihood.joint(gains, floor, readings, is_bound, backgrounds)
    prior = faded(level, fading)
    marginal, level_db, variance, is_clear = likelihood.level_posterior(
        joint, weights, level, clear_bins, fading
    )
    score, information = likelihood.direction_posterior(
        joint, marginal, prior, clear_bins, offsets, weights, steps, spread
    )
    change = (score[0] ** 2 + information[0, 0]) * spread[0, 0] + (
        score[1] ** 2 + information[1, 1]
    ) * spread[1, 1]
    direction = score, information, change > _LEAST_CHANGE
    return row, panel, *direction, level_db, variance, is_clear, is_aimed, is_detected, beams, own


@kernel
def _remainder(
    clear: Array, means: Array, pilots: _Pilots, paths: _Paths
) -> tuple[Array, Array, Array]:
    """For each pilot: a sample of the noise or else -1; its power if no path explains that; and its
    row of `Residuals.powers`."""
    noise, excess = np.full(len(clear), -1.0), np.zeros(len(clear))
    explained, highest = np.empty((len(clear), 2)), 0.0
    for n in range(pilots.reported):
        highest = max(highest, pilots.powers[n])
    for n in range(len(clear)):
        expected = strongest = 0.0
        for row in range(len(means)):
            if paths.stations[row] == pilots.keys[n, 0]:
                peak = paths.unit_powers[row, pilots.keys[n, 1]] * paths.peak_gains[row]
                expected += clear[n, row] * means[row]
                strongest = max(strongest, peak * means[row])
        power = pilots.powers[n] * (n < pilots.reported)
        if n < pilots.reported and expected < max(_MAIN_LOBE * strongest, pilots.noise_power):
            # Before the noise is known, a path may only seem to be there, and explain nothing.
            is_flat = not pilots.noise_power and power > _MAIN_LOBE * highest and len(clear) > 1
            if is_flat or max(power, pilots.noise_power) > _UNEXPLAINED * expected:
                noise[n] = power
            elif not pilots.noise_power:  # Side lobes explain it, so the noise is well under it.
                noise[n] = power / 100
        least = DETECTION_THRESHOLD * pilots.noise_power + _UNEXPLAINED * expected
        excess[n] = power * (power > least + _SIDE_LOBE_PEAK * strongest)
        # A beam that was left out shows only that nothing is above the bound.
        background = max(pilots.noise_power + expected, pilots.powers[n] - power, 1e-300)
        explained[n, 0], explained[n, 1] = max(power, background), background
    return noise, excess, explained


@subkernel
def _mean_power(level: Array) -> float:
    mean = 0.0
    for k in range(len(level)):
        mean += level[k] * POWERS[k]
    return mean


@kernel
def _largest(values: Array, count: int) -> Indices:
    """The places of the largest positive values, in falling order. It clears them."""
    places = np.zeros(count, np.int64)
    for n in range(count):
        for place in range(len(values)):
            if values[place] > values[places[n]]:
                places[n] = place
        if not values[places[n]] > 0:
            return places[:n]
        values[places[n]] = 0.0
    return places
