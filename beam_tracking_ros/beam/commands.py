"""Turns aims into as few commands as will do."""

import math
from typing import NamedTuple

from ..core.radio import Beam, BeamState
from ..core.rotations import angles_of, direction
from ..core.types import NS_PER_S, Array, ComplexArray
from .antenna.array import AntennaArray
from .antenna.codebook import Codebook, SteeredCodebook
from .antenna.panels import Panels
from .params import SteeringParams
from .trackers.tracker import Aim

# Under a Gaussian error, the mean gain in dB is best with a beam about this many sigmas wide.
_WIDTH_IN_SIGMAS = 2.4
_WIDEST_LEVEL = 3
_LEVEL_HYSTERESIS = 0.7


class Lobe(NamedTuple):
    """The beam in force. Its weights are 2 to the power of `level` times as wide as usual."""

    station: int
    panel: int
    beam_index: int
    level: int


class Commander:
    """Holds a beam until it has lost enough, and repeats its command only as a heartbeat.

    `switched_ns` is the stamp of the last command to change the station or the panel.
    """

    def __init__(self, array: AntennaArray, codebook: Codebook, panels: Panels) -> None:
        self._array, self._codebook, self._panels = array, codebook, panels
        self.lobe: Lobe | None = None
        self.state = BeamState.SEARCHING
        self.stamp_ns: int | None = None
        self.switched_ns = 0

    def lobe_for(self, station: int, panel: int, aim: Aim, params: SteeringParams) -> Lobe:
        """The lobe in force, as the same object, unless it is time for another."""
        held, codebook = self.lobe, self._codebook
        if aim.beam_index >= 0:
            named = Lobe(station, panel, aim.beam_index, 0)
            return held if held is not None and held == named else named
        towards = direction(aim.azimuth, aim.elevation)
        best = codebook.best(towards)
        level = self._level(aim.sigma, codebook.widths.item(best, 0))
        if level and codebook.wide_levels:
            best = codebook.best(towards, level)
        if held is None or (held.station, held.panel, held.level) != (station, panel, level):
            return Lobe(station, panel, best, level)
        if best == held.beam_index:
            return held
        if params.resteer_loss_db and held.beam_index in codebook:
            (old,), (new,) = codebook.gains((held.beam_index, best), towards).tolist()
            if old > new * 10 ** (-params.resteer_loss_db / 10):
                return held
        return Lobe(station, panel, best, level)

    def is_beat_due(self, stamp_ns: int, params: SteeringParams) -> bool:
        return self.stamp_ns is None or stamp_ns - self.stamp_ns >= NS_PER_S / params.heartbeat_hz

    def issue(self, stamp_ns: int, lobe: Lobe, aim: Aim, state: BeamState) -> tuple[Beam, Array]:
        """Put a lobe in force; return its command's row and the direction that it is meant for."""
        if self.lobe is None or self.lobe[:2] != lobe[:2]:
            self.switched_ns = stamp_ns
        self.lobe, self.state, self.stamp_ns = lobe, state, stamp_ns
        towards = self._panels.as_mounted[lobe.panel].dot(direction(aim.azimuth, aim.elevation))
        return Beam(*lobe[:3], *angles_of(towards), min(aim.sigma, math.pi), int(state)), towards

    def weights(self, lobe: Lobe) -> ComplexArray | None:
        """None where the codebook knows only patterns, or not this beam."""
        codebook = self._codebook
        if not (isinstance(codebook, SteeredCodebook) and lobe.beam_index in codebook):
            return None
        if lobe.level <= codebook.wide_levels:
            return codebook.weights(lobe.beam_index)
        return self._array.steer(codebook.directions[lobe.beam_index], 2.0**lobe.level)

    def _level(self, sigma: float, width: float) -> int:
        wanted = min(math.log2(max(_WIDTH_IN_SIGMAS * sigma / width, 1.0)), _WIDEST_LEVEL)
        held = self.lobe.level if self.lobe else 0
        return held if abs(wanted - held) < _LEVEL_HYSTERESIS else round(wanted)
