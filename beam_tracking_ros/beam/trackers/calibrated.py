"""The default tracker where a calibration covers the link: its map of beam power is the prior."""

import math
from collections.abc import Sequence

import numpy as np

from ...core.radio import Pilot
from ...core.types import NS_PER_S, Array
from ..antenna.bearing import fit_bearing
from ..antenna.codebook import Codebook
from ..calibration.belief import BeamRanking, SweepBelief
from ..calibration.lag import AzimuthRate
from ..calibration.place_map import MapQuery, PlaceMap
from .tracker import Aim, BeamTracker, BearingMeasurement, LineOfSight

# A bearing fits a level and an angle, and needs one more reading to estimate its error.
_BEAMS_FOR_A_BEARING = 3
# A pilot this many times stronger than the tracked path (3 dB) is more than fading explains.
_OTHER_PATH_RATIO = 2.0


class CalibratedTracker(BeamTracker):
    """Follows the strongest path to one station, whether direct or a reflection that was logged.

    Raw bearings need exact patterns, so there are none without a `codebook` that the calibration
    has confirmed.
    """

    def __init__(
        self,
        place_map: PlaceMap,
        station_position: Array,
        codebook: Codebook | None = None,
    ) -> None:
        self._belief = SweepBelief(place_map)
        self._patterns = place_map.patterns
        self._azimuth_rate = AzimuthRate()
        self._probed: list[int] = []
        self._station_position, self._codebook = station_position, codebook
        self.uses_codebook = codebook is not None

    def rank(self, sight: LineOfSight) -> BeamRanking:
        """The candidate beams, best first."""
        return self._belief.rank(self._query(sight))

    def aim(self, sight: LineOfSight) -> Aim:
        beams, (azimuth, elevation), sigma = self.rank(sight)
        return Aim(float(azimuth), float(elevation), sigma, int(beams[0]))

    def probes(self, sight: LineOfSight, budget: int) -> Sequence[int]:
        self._probed = self._belief.probes(self._query(sight), budget) if budget > 0 else []
        return self._probed

    def take_pilots(self, sight: LineOfSight, pilots: Sequence[Pilot]) -> BearingMeasurement:
        powers = {pilot.beam_index: pilot.power for pilot in pilots}
        used, power = self._belief.update(self._query(sight), powers, sight.least_power)
        if self._codebook is not None:
            self.uses_codebook = self._shows_another_path(sight, powers)
        if not self._patterns.covers(np.array((sight.azimuth, sight.elevation))):
            power = 0.0  # No beam receives the direct path, which is what steering asks about.
        if self._codebook is None or len(used) < _BEAMS_FOR_A_BEARING:
            return BearingMeasurement(power=power)
        # The belief says only where to look: the fit has no prior.
        where = self.aim(sight)._replace(sigma=math.pi)
        used_powers = {beam: powers[beam] for beam in used}
        return BearingMeasurement(
            *fit_bearing(self._codebook, used_powers, where, sight.noise_power)[:3], power
        )

    def realign(self, sight: LineOfSight, found: Aim) -> None:
        self._belief.restart(self._query(sight), np.array(found[:2]), found.sigma)

    def _shows_another_path(self, sight: LineOfSight, powers: dict[int, float]) -> bool:
        """Only then does steering's own belief get the raw pilots. Otherwise it would take a logged
        reflection or a GNSS error for a new path, and follow that without the calibration."""
        own_beams = self._probed + self.rank(sight).beams.tolist()
        own = max(powers.get(beam, 0.0) for beam in own_beams)
        return max(powers.values()) > _OTHER_PATH_RATIO * own

    def _query(self, sight: LineOfSight) -> MapQuery:
        """Every call updates the azimuth rate, since a radio may allow no probes."""
        self._azimuth_rate = self._azimuth_rate.after(sight.stamp_ns / NS_PER_S, sight.azimuth)
        return MapQuery(
            sight.stamp_ns,
            sight.position - self._station_position,
            np.array((sight.azimuth, sight.elevation)),
            sight.covariance.diagonal(),
            self._azimuth_rate,
        )
