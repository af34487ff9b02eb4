"""Which path to serve, and what to say of the link."""

import math
from typing import NamedTuple

import numpy as np

from ..core.radio import BeamState
from ..core.types import NS_PER_S, Array, kernel
from .antenna.bearing import Aim
from .params import SteeringParams
from .paths.forecast import Forecast, Path
from .paths.gaussian import Indices
from .paths.levels import AMPLITUDES, CLEAR_BINS, LEVELS_DB, STEP_DB
from .paths.routes import Kind

# A change of path within one station needs no signalling, so it takes this share of the hysteresis.
_SAME_STATION_SHARE = 0.25
# With a sigma above this, even the widest beam would miss the station.
_AIMLESS_RAD = math.radians(30.0)
# The state is `tracking` only while the direct path is at least this likely to stay clear.
_SURELY_CLEAR = 0.9
# Its direction must also be known: at this `pointing`, the sigma is 0.7 of a beam's width.
_ON_TARGET = 0.4
# A path is worth its share of the best amplitude to this power. Like a link's rate, that falls
# little over the first few dB: 2 dB costs as much as a risk of one in ten of losing the link.
_SHARE_EXPONENT = 0.5
# Some radios measure only the station that serves, so the only way to learn of another is to try
# it. A direct path that has gone this long unmeasured gets 2.3 dB, which offsets its risk of a
# blockage.
_UNTRIED_NS, _UNTRIED_BONUS = NS_PER_S, 1.3
# A pilot gains from averaging, so a path whose pilots are this near the noise carries no data.
_USABLE_SNR = 4.0
# The paths' histograms are compared on a common scale of this many steps, which spans 108 dB.
_COMMON_BINS = 72


class Choice(NamedTuple):
    """The path to serve, and whether it should stay clear and in the beam for a slot."""

    path: Path
    is_clear: bool


def least_expected_loss(
    ahead: Forecast, serving: Path | None, hysteresis_db: float, has_radio: bool, noise_power: float
) -> Choice:
    """The path with the greatest expected share of the strongest path's amplitude.

    By expected dB, a small risk of a deep fade would outweigh everything else. By expected power or
    amplitude, a small chance of a strong path would. The share is bounded both ways. With no radio
    nothing could correct an uncertain direction, so that counts against no path.
    """
    amplitudes = ahead.expected_amplitudes * (ahead.pointing if has_radio else 1.0)
    if serving in ahead.paths:
        amplitudes[ahead.paths.index(serving)] *= 10 ** (_SAME_STATION_SHARE * hysteresis_db / 20)
    if has_radio and serving:
        tried_ns = ahead.view.stamp_ns - _UNTRIED_NS
        for row, path in enumerate(ahead.paths):
            if path.kind is Kind.DIRECT and path.measured_ns < tried_ns and path is not serving:
                amplitudes[row] *= _UNTRIED_BONUS
    bonus = 10 ** ((1 - _SAME_STATION_SHARE) * hysteresis_db / 20)
    station, least = serving.station if serving else -1, math.sqrt(_USABLE_SNR * noise_power)
    row = _best_share(ahead.levels, amplitudes, ahead.stations, station, bonus, least)
    clear = sum(ahead.levels[row].tolist()[: CLEAR_BINS[ahead.paths[row].kind]])
    return Choice(ahead.paths[row], clear > _SURELY_CLEAR and ahead.pointing[row] > _ON_TARGET)


def link_state(
    params: SteeringParams,
    pose_age_s: float,
    choice: Choice,
    aim: Aim,
    has_radio: bool,
    trusts_pose: bool,
) -> BeamState:
    """While a radio answers, only its pilots can make the state `tracking`."""
    if pose_age_s > params.lost_after_s:
        return BeamState.LOST
    if pose_age_s > params.coast_after_s:
        return BeamState.COASTING
    if not has_radio:
        return BeamState.TRACKING if aim.sigma < _AIMLESS_RAD else BeamState.SEARCHING
    if choice.path.kind is Kind.DIRECT and choice.path.is_confirmed and choice.is_clear:
        return BeamState.TRACKING
    return BeamState.BLOCKED if trusts_pose else BeamState.SEARCHING


@kernel
def _best_share(
    histograms: Array, expected: Array, stations: Indices, favoured: int, bonus: float, least: float
) -> int:
    """The row with the greatest E[√(a / max(a, the others))], for independent amplitudes a.

    Each histogram is scaled to its `expected` amplitude, and one station's by `bonus` too. An
    amplitude under `least` counts as none.
    """
    scales, top = np.zeros(len(expected)), 1e-300
    for n in range(len(expected)):
        mean = 0.0
        for k in range(len(AMPLITUDES)):
            mean += histograms[n, k] * AMPLITUDES[k]
        scales[n] = expected[n] / mean * (bonus if stations[n] == favoured else 1.0)
        top = max(top, scales[n])
    # The probability that each path, and that every path, is no stronger than a bin.
    below, all_below = np.zeros((len(expected), _COMMON_BINS + 1)), np.ones(_COMMON_BINS + 1)
    for n in range(len(expected)):
        shift = 20 / STEP_DB * math.log10(top / scales[n]) if scales[n] > 0 else math.inf
        whole, part = divmod(min(shift, _COMMON_BINS - len(AMPLITUDES)), 1.0)
        for k in range(len(AMPLITUDES) - 1):
            below[n, int(whole) + k] += (1 - part) * histograms[n, k]
            below[n, int(whole) + k + 1] += part * histograms[n, k]
        below[n, -1] = histograms[n, -1] + 1e-9
        for k in range(_COMMON_BINS - 1, -1, -1):
            below[n, k] += below[n, k + 1]
        for k in range(_COMMON_BINS + 1):
            all_below[k] *= below[n, k]
    usable = _COMMON_BINS
    if least > 0:  # If even a clear path would be too weak, the strongest bins still count.
        bins = (LEVELS_DB[0] + 20 * math.log10(top / least)) / STEP_DB
        usable = int(min(max(bins, CLEAR_BINS[0]), _COMMON_BINS))
    best, most, step = 0, -1.0, (AMPLITUDES[1] / AMPLITUDES[0]) ** _SHARE_EXPONENT
    for n in range(len(expected)):
        share, beaten, others = 0.0, 0.0, 1.0
        for k in range(usable):
            # `beaten` is the share that this bin keeps when another path is stronger.
            above, others = others, all_below[k] / below[n, k]
            beaten = step * (beaten + above - others)
            share += (below[n, k] - below[n, k + 1]) * (others + beaten)
        if share > most:
            best, most = n, share
    return best
