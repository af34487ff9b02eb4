"""The default tracker where a calibration covers the link: its map of beam power is the prior."""

import math
from collections.abc import Sequence

import numpy as np

from ...core.radio import Pilot
from ...core.types import NS_PER_S, Array
from ..antenna.bearing import fit_bearing
from ..antenna.codebook import Codebook
from ..calibration.belief import SweepBelief, Verdict
from ..calibration.lag import Turn
from ..calibration.place_map import PlaceMap, View
from .tracker import Aim, BeamTracker, BearingMeasurement, LineOfSight

_BEAMS_FOR_A_BEARING = 3


class CalibratedTracker(BeamTracker):
    """Follows the strongest path to one station, be it direct or a reflection that was logged.

    Raw bearings need exact patterns, so there are none without a `codebook` that the calibration
    bore out.
    """

    def __init__(
        self,
        place_map: PlaceMap,
        station_position: Array,
        codebook: Codebook | None = None,
    ) -> None:
        self._belief = SweepBelief(place_map)
        self._turn = Turn()
        self._station_position, self._codebook = station_position, codebook
        self.uses_codebook = codebook is not None

    def verdict(self, sight: LineOfSight) -> Verdict:
        """The aim with its runners-up."""
        return self._belief.verdict(self._view(sight))

    def aim(self, sight: LineOfSight) -> Aim:
        beams, (azimuth, elevation), sigma = self.verdict(sight)
        return Aim(float(azimuth), float(elevation), sigma, int(beams[0]))

    def probes(self, sight: LineOfSight, budget: int) -> Sequence[int]:
        return self._belief.probes(self._view(sight), budget) if budget > 0 else ()

    def take_pilots(self, sight: LineOfSight, pilots: Sequence[Pilot]) -> BearingMeasurement:
        powers = {pilot.beam_index: pilot.power for pilot in pilots}
        used, power = self._belief.update(self._view(sight), powers, sight.least_power)
        if self._codebook is None or len(used) < _BEAMS_FOR_A_BEARING:
            return BearingMeasurement(power=power)
        # The belief says only where to look: the fit has no prior.
        where = self.aim(sight)._replace(sigma=math.pi)
        used_powers = {beam: powers[beam] for beam in used}
        return BearingMeasurement(
            *fit_bearing(self._codebook, used_powers, where, sight.noise_power)[:3], power
        )

    def realign(self, sight: LineOfSight, found: Aim) -> None:
        self._belief.restart(self._view(sight), np.array(found[:2]), found.sigma)

    def _view(self, sight: LineOfSight) -> View:
        """An aim's sight counts towards the turn too, since a radio may allow no probes."""
        self._turn = self._turn.after(sight.stamp_ns / NS_PER_S, sight.azimuth)
        return View(
            sight.stamp_ns,
            sight.position - self._station_position,
            np.array((sight.azimuth, sight.elevation)),
            sight.covariance.diagonal(),
            self._turn,
        )
