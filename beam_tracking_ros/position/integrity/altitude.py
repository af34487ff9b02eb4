"""Altitudes on another datum than the site's origin: sea level and the ellipsoid differ by up to
100 m, and a beam that is aimed from the wrong height misses.
"""

import math

import numpy as np

from ...core.health import Health
from ...site.site import Site
from .. import state as s
from ..bank import placing
from ..params import PositionParams
from ..sources.gnss import Fix
from ..timeline import Timeline

# The ground is within this of the origin's height, and of each station's foot, and rises by no
# more than this grade away from them.
_MARGIN_M, _GRADE = 8.0, 0.15
_MAST_M = 40.0


class AltitudeCheck:
    """Asks once whether a vehicle could be as high as its first fix says."""

    def __init__(
        self, site: Site, timeline: Timeline, params: PositionParams, health: Health
    ) -> None:
        self._site, self._timeline, self._params, self._health = site, timeline, params, health
        # A start gives the height itself, and an origin with no altitude takes the first fix's.
        has_datum = site.origin is not None and site.origin.altitude is not None
        self._is_due = has_datum and site.start is None and bool(site.stations)
        self._fixes = 0

    def check(self, stamp_ns: int, fix: Fix, is_on_ground: bool) -> None:
        """If it could not, the height becomes unknown until the radio shows it."""
        self._fixes += 1
        if not self._is_due or math.isnan(height_m := fix.enu[2] - fix.lever[2]):
            return
        self._is_due = self._fixes < 10  # By then it is known whether there are wheels.
        places = np.array([station.map_from_station.position for station in self._site.stations])
        rises = _GRADE * np.hypot(*(places[:, :2] - fix.enu[:2]).T)
        rise_m, margin_m = _GRADE * math.hypot(*fix.enu[:2]), _MARGIN_M + 3 * fix.sigmas[2]
        lowest_m = max(-rise_m, (places[:, 2] - _MAST_M - rises).max())
        highest_m = min(rise_m, (places[:, 2] + rises).min()) if is_on_ground else math.inf
        if lowest_m - margin_m < height_m < highest_m + margin_m:
            return
        self._is_due, ground_m = False, float(np.clip(0.0, lowest_m, max(highest_m, lowest_m)))
        entries = {
            s.POSITION + 2: (ground_m, margin_m),
            s.ENU_OFFSET + 2: (ground_m - height_m, s.UNKNOWN_M),
        }
        self._timeline.correct(stamp_ns, placing(entries))
        offset_m = round(self._params.gnss.altitude_offset_m + ground_m - height_m, 1)
        side = "above" if height_m > 0 else "below"
        cause = f"GNSS puts the vehicle {abs(height_m):.0f} m {side} the site's origin"
        self._health.suggest("gnss.altitude_offset_m", offset_m, f"assumed, since {cause}")
        self._health.warn(
            "GNSS altitude datum",
            f"{cause}, as when one altitude is above the sea and the other above the ellipsoid; "
            "the height is taken as unknown. Correct the origin's altitude, or set "
            "gnss.altitude_offset_m",
        )
