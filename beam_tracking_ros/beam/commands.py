"""Turns aims into as few commands as will do."""

import math
from typing import NamedTuple

import numpy as np

from ..core.radio import (
    Beam,
    BeamCommand,
    BeamState,
    Direction,
    ElementValues,
    Probe,
    Probes,
    RadioPaths,
)
from ..core.rotations import angles_of, direction
from ..core.types import NS_PER_S, ComplexArray
from .antenna.array import AntennaArray
from .antenna.bearing import Aim
from .antenna.codebook import Codebook, SteeredCodebook
from .antenna.panels import Panels
from .params import SteeringParams

# Under a Gaussian error, the mean gain in dB is best with a beam about this many sigmas wide.
_WIDTH_IN_SIGMAS = 2.4
# A beam is widened by up to 2³, which leaves two of sixteen elements. Its level changes only once
# the wanted level is this far away, so that a steady sigma gives a steady beam.
_WIDEST_LEVEL = 3
_LEVEL_HYSTERESIS = 0.7


class Steering(NamedTuple):
    """What to publish after one event. Each part is None unless it has something new."""

    command: BeamCommand | None = None
    direction: Direction | None = None
    weights: ElementValues | None = None
    probes: Probes | None = None
    bearings: RadioPaths | None = None


class Target(NamedTuple):
    station: int
    panel: int
    aim: Aim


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

    def __init__(
        self, array: AntennaArray, codebook: Codebook, panels: Panels, frame_id: str
    ) -> None:
        self._frame_id = frame_id
        self._array, self._codebook, self._panels = array, codebook, panels
        self.lobe: Lobe | None = None
        self.state = BeamState.SEARCHING
        self.stamp_ns: int | None = None
        self.switched_ns = 0

    def next_stamp(self, wanted_ns: int) -> int:
        """Commands' stamps rise strictly."""
        return wanted_ns if self.stamp_ns is None else max(wanted_ns, self.stamp_ns + 1)

    def command(
        self, stamp_ns: int, target: Target, state: BeamState, params: SteeringParams, is_pose: bool
    ) -> Steering:
        """Put a target in force if it is new. Poses carry the heartbeat while there are any."""
        station, panel, aim = target
        is_beat = is_pose or state is BeamState.COASTING or state is BeamState.LOST
        lobe = self._lobe_for(station, panel, aim, params)
        is_new = lobe is not self.lobe
        is_due = self.stamp_ns is None or stamp_ns - self.stamp_ns >= NS_PER_S / params.heartbeat_hz
        is_wanted = (is_pose and not params.resteer_loss_db) or (is_beat and is_due)
        if not (is_new or is_wanted or state is not self.state):
            return Steering()
        if self.lobe is None or self.lobe[:2] != lobe[:2]:
            self.switched_ns = stamp_ns
        self.lobe, self.state, self.stamp_ns = lobe, state, stamp_ns
        towards = self._panels.as_mounted[panel].dot(direction(aim.azimuth, aim.elevation))
        row = Beam(*lobe[:3], *angles_of(towards), min(aim.sigma, math.pi), int(state))
        weights = self._weights(lobe) if is_new else None
        return Steering(
            BeamCommand(stamp_ns, (row,), self._frame_id),
            Direction(stamp_ns, towards, self._frame_id),
            None if weights is None else ElementValues(stamp_ns, weights, self._frame_id),
        )

    def key_of(self, target: Target) -> tuple[int, int, int]:
        """The station, the panel and the narrow beam."""
        return *target[:2], self._codebook.best(direction(*target.aim[:2]))

    def probes(self, stamp_ns: int, keys: list[tuple[int, int, int]]) -> Probes:
        """Each row has its beam's direction by the stated mount."""
        _, panels, beams = np.array(keys).T
        units = (self._panels.as_mounted[panels] @ self._codebook.directions[beams, :, None])[
            ..., 0
        ]
        rows = (
            Probe(*key, *angles_of(unit)) for key, unit in zip(keys, units.tolist(), strict=True)
        )
        return Probes(stamp_ns, tuple(rows), self._frame_id)

    def _lobe_for(self, station: int, panel: int, aim: Aim, params: SteeringParams) -> Lobe:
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

    def _weights(self, lobe: Lobe) -> ComplexArray | None:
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
