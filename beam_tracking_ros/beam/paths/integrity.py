"""Tests for gross faults of the pose and of the radio's unit, which no small correction removes."""

import math
from operator import itemgetter

import numpy as np

from ...core.rotations import wrap
from ...core.types import NS_PER_S, Array
from . import levels
from .forecast import Forecast, PilotReport
from .poses import PoseHistory
from .routes import Kind

# The first signal may be of a side lobe or a reflection, until the search has had this long.
_ACQUISITION_S = 1.0
# A pose that no direct path has agreed with for this long is no longer trusted, and after the
# second time it is as likely as not to be far off. The third is for a pose that states no
# covariance.
_TRUSTED_S, _POSE_LIFE_S, _UNRATED_POSE_LIFE_S = 5.0, 15.0, 2.0
# This share of the faults is too slow to break a confirmed path.
_UNNOTICED_SHARE = 0.15
# Even a confirmed pose may be wrong, so the search never quite stops. A confirmation lasts for the
# few slots between two measurements of a path.
_LEAST_FAULT_PROBABILITY, _CONFIRMATION_LASTS_S = 1e-3, 0.25
# A path at this level is as likely to be direct as reflected. The odds grow e-fold with each step.
_EVEN_ODDS_DB, _ODDS_STEP_DB = -3.0, 2.5
# A wrong pose is more often a few degrees off than a half turn.
_TYPICAL_FAULT_RAD = math.radians(5)
# No fading, nor any difference between stations, explains a power this far above a clear path's.
_IMPOSSIBLE_DB = 12.0
# What comes round a building that hides a path is about 20 dB down.
_HIDDEN_SHARE = 0.01
# How fast a lasting fade is accepted as the station's power, in dB/s.
_FADE_ACCEPTANCE = 1.0
# A unit that rests on the map alone falls by this much a reading, and so by 20 dB in half a second.
_GIVEN_BACK_DB = 2.0


class Integrity:
    """Keeps the time since a direct or mapped path was last detected where the pose put it."""

    def __init__(self, poses: PoseHistory, peak_gain: float) -> None:
        self._poses, self._peak_gain = poses, peak_gain
        self._first_ns: int | None = None
        self._confirmed_ns = self._direct_ns = self._faded_ns = -math.inf
        self._excess: tuple[int, float] | None = None
        self._assumed_db = 0.0

    def confirm(self, stamp_ns: int, kind: Kind) -> None:
        if not self.is_acquiring(stamp_ns):
            self._confirmed_ns = max(stamp_ns, self._confirmed_ns)
            self._direct_ns = self._confirmed_ns if kind is Kind.DIRECT else self._direct_ns

    def knows_reflections(self, stamp_ns: int) -> bool:
        """A street has so many reflections that some wall fits one under almost any pose. They can
        be told apart only while a direct path has lately fixed the pose."""
        return stamp_ns - self._direct_ns < _TRUSTED_S * NS_PER_S

    def is_acquiring(self, stamp_ns: int) -> bool:
        return self._first_ns is None or stamp_ns - self._first_ns < _ACQUISITION_S * NS_PER_S

    def trusts_pose(self, stamp_ns: int) -> bool:
        return stamp_ns - self._confirmed_ns < _TRUSTED_S * NS_PER_S

    def pose_fault_probability(self, stamp_ns: int) -> float:
        """The probability that the pose is far outside its covariance."""
        since_ns = max(self._confirmed_ns, self._first_ns or stamp_ns)
        return max(
            0.5 * min((stamp_ns - since_ns) / NS_PER_S / self._life_s, 1.0),
            _LEAST_FAULT_PROBABILITY,
        )

    def fault_rate(self, stamp_ns: int) -> float:
        """The probability, a second, that the pose begins to leave its covariance."""
        is_unconfirmed = stamp_ns - self._confirmed_ns > _CONFIRMATION_LASTS_S * NS_PER_S
        is_free = is_unconfirmed and not self.is_acquiring(stamp_ns)
        return 0.5 / self._life_s * (1.0 if is_free else _UNNOTICED_SHARE)

    @property
    def _life_s(self) -> float:
        return _POSE_LIFE_S if self._poses.has_covariance else _UNRATED_POSE_LIFE_S

    def excess_power(self, now: Forecast, report: PilotReport) -> tuple[int, float] | None:
        """By how many dB a station, given by its row, or else the whole unit is underrated.

        The first power sets the unit. After that an excess must be seen twice, or one spike would
        make every clear path look blocked.
        """
        (station, _, _), power = max(report.powers.items(), key=itemgetter(1))
        stamp_ns, row = now.view.stamp_ns, now.direct_row(station)
        if row < 0:
            return None
        clear = max(now.panel_powers[row].tolist())
        strongest = clear if self._direct_ns > -math.inf else self._strongest_in_view(now, row)
        ratio, assumed_db = (
            power / (strongest * self._peak_gain),
            10 * math.log10(clear / strongest),
        )
        excess_db = 10 * math.log10(ratio) if ratio else -math.inf
        if self._first_ns is None and ratio:
            self._first_ns, self._assumed_db = stamp_ns, assumed_db
            return row, excess_db
        if excess_db < _IMPOSSIBLE_DB:
            return None
        earlier, self._excess = self._excess, (stamp_ns, excess_db)
        if earlier is None or not 0 < stamp_ns - earlier[0] < 2 * NS_PER_S:
            return None
        self._excess, self._assumed_db = None, assumed_db
        return row, min(excess_db, earlier[1])

    def _strongest_in_view(self, now: Forecast, direct: int) -> float:
        """The most that a station should give at unit gain. Until some direct path has been
        confirmed, the unit may rest on a reflection, so the map says which path is the
        strongest."""
        shares = np.where(
            now.visibility > 0.5, 10 ** (levels.CLEAR_DB[now.kinds] / 10), _HIDDEN_SHARE
        )
        powers = now.panel_powers.max(axis=1) * shares
        return powers[now.stations == now.stations[direct]].max()

    def fade_accepted_db(self, stamp_ns: int) -> float:
        """What to take off a station whose direct path is detected, in view, and yet not clear.

        What was added to the unit because the map hid the first paths is given back quickly.
        """
        if self._assumed_db > 0 and self._direct_ns == -math.inf:
            self._assumed_db -= _GIVEN_BACK_DB
            return -_GIVEN_BACK_DB
        elapsed_s = min(max(stamp_ns - self._faded_ns, 0) / NS_PER_S, 1.0)
        self._faded_ns = stamp_ns
        return 0.0 if self.trusts_pose(stamp_ns) else -_FADE_ACCEPTANCE * elapsed_s

    def misplaced_direct_path(self, now: Forecast, histograms: Array) -> int:
        """The row of a found path that is more likely to be the direct one, or -1."""
        view = now.view
        for row, path in enumerate(now.paths):
            if path.kind is not Kind.FOUND or not path.is_confirmed:
                continue
            direct = now.direct_row(path.station)
            own, other = (histograms[[row, direct]] @ levels.AMPLITUDES).tolist()
            own *= view.lengths[direct] / view.lengths[row]
            other *= now.pointing[direct]
            apart = math.hypot(*wrap(view.angles[row] - view.angles[direct]))
            density = 0.5 + _TYPICAL_FAULT_RAD / (apart**2 + _TYPICAL_FAULT_RAD**2)
            fault = self.pose_fault_probability(view.stamp_ns)
            if apart**2 < 9 * view.covariances[direct].trace():  # Its covariance allows it.
                fault = max(fault, (1 - now.pointing[direct]) / 2)
            if apart**2 < 9 * self._poses.covariance[5, 5] and not self.trusts_pose(view.stamp_ns):
                fault = 0.5  # The pose itself allows it, whatever side lobes have narrowed since.
            odds = fault / (1 - fault) * density * now.visibility[direct]
            if own > 2 * other and 20 * math.log10(
                min(own, 1.0)
            ) > _EVEN_ODDS_DB - _ODDS_STEP_DB * math.log(odds):
                return row
        return -1
