"""Which path to serve, and what to say of the link."""

import math
from typing import NamedTuple

from ..core.radio import BeamState
from .antenna.bearing import Aim
from .params import SteeringParams
from .paths.forecast import Forecast, Path
from .paths.levels import CLEAR_BINS
from .paths.routes import Kind

# A change of path within one station needs no signalling, so it takes this share of the hysteresis.
_SAME_STATION_SHARE = 0.25
# With a sigma above this, even the widest beam would miss the station.
_AIMLESS_RAD = math.radians(30.0)
_SURELY_CLEAR = 0.8


class Choice(NamedTuple):
    """The path to serve, and whether it is expected to be clear for as long as the choice holds."""

    path: Path
    is_clear: bool


def least_expected_loss(
    ahead: Forecast, serving: Path | None, hysteresis_db: float, has_radio: bool
) -> Choice:
    """The path with the greatest expected amplitude, less the cost of changing to it.

    Loss is counted in amplitude. In dB a small risk of a deep fade would outweigh everything else,
    and in power a small chance of a strong path would. With no radio nothing could correct a vague
    direction, so that counts against no path.
    """
    worths = (ahead.expected_amplitudes * (ahead.pointing if has_radio else 1.0)).tolist()
    for row, path in enumerate(ahead.paths):
        if serving and path.station == serving.station:
            share = 1.0 if path is serving else 1 - _SAME_STATION_SHARE
            worths[row] *= 10 ** (share * hysteresis_db / 20)
    row = worths.index(max(worths))
    clear = sum(ahead.levels[row].tolist()[: CLEAR_BINS[ahead.paths[row].kind]])
    return Choice(ahead.paths[row], clear > _SURELY_CLEAR)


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
