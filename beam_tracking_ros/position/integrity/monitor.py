"""The integrity monitor: it names the source at fault, and corrects it or sets it aside.

1. The IMU is checked against gravity: its unit, which way up it is, and its own orientation.
2. The sensors' accounts of the motion are compared. If they contradict each other, each known slip
   is tried, and the one that explains the contradiction is taken.
3. A source that no slip explains is set aside while it is stuck or outvoted.
"""

import cmath
import json
import math
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from ...core import rotations
from ...core.health import Health
from ...core.records import ImuSample
from ...core.types import Array
from ..sources.imu import ImuLog, imu_axes
from ..strapdown import GRAVITY
from . import slips
from .comparison import Vote, push_ratio, ratio, total_misfit
from .evidence import Evidence
from .slips import Slip
from .witnesses import CELL_S, CURVE, SPEED, TURN, Motion, Values

# A slip is taken if it lowers the cost by this much, and leaves no more than this share of it.
_PROOF, _LEFT_SHARE = 10.0, 0.35
_UPRIGHT = 0.7  # The cosine of 45°.
_STEADY = 0.97  # The cosine of 14°.
_STUCK = "is stuck"
_DRIVING_M_S = 4.0  # Nothing faster than this is held in a hand.


class Monitor:
    """`slips` holds what has been found, by the check that found it and its source."""

    def __init__(self, imu: ImuLog, given: Values, health: Health) -> None:
        """`given` has the values of the user's parameters."""
        self.evidence = Evidence(imu)
        self.slips: dict[tuple[str, str], Slip] = {}
        self.given = given
        self.gnss_was_refused = False
        self._imu, self._health = imu, health
        self._reported: dict[tuple[str, str], Slip] = {}
        self._searched_at = {"motion": 0.0, "heading": 0.0}
        self._was_upright = False

    def values(self, *, without: tuple[str, ...] = ()) -> dict[str, Any]:
        """The parameters with the cures in force, less those of some checks."""
        values = dict(self.given)
        for check in ("unit", "rates", "stance", "orientation", "motion", "heading", "failure"):
            for (found_by, _), slip in self.slips.items():
                if found_by == check and check not in without:
                    values |= slip.settings
        return values

    def check(self, stamp_ns: int, sample: ImuSample | None) -> None:
        """`sample` is the IMU's latest, if it is fresh."""
        self.evidence.look(stamp_ns)
        if sample is not None:
            self._check_gravity(sample)
        values = self.values()
        motions = self.evidence.motions(values)
        # An orientation is made from the gyroscope, so it is no witness for it, or against others.
        independent = [name for name in motions if name != "compass"]
        if not (
            self._find_slip("motion", independent, independent, motions)
            or self._find_slip("heading", ["compass"], ["imu", "compass"], motions)
        ):
            self._find_failure(motions, values)

    def report(self) -> None:
        """Warn of each slip while it holds, and suggest the settings that cure it."""
        health = self._health
        for (check, source), slip in self._reported.items():
            if self.slips.get((check, source)) is not slip:
                health.problems.pop(f"{source} {check}", None)
                health.withdraw(*slip.settings)
        self._reported = dict(self.slips)
        values = self.values()
        for (check, source), slip in self.slips.items():
            cause = f"{slips.NAMES[source]} {slip.cause}"
            outcome = "it is set aside until it agrees again"
            if slip.is_convention:
                names = [name for name in slip.settings if name != slips.GNSS_MIRRORED]
                cure = ", ".join(f"{name}: {json.dumps(values[name])}" for name in names)
                done = "corrected" if values[f"{source}.use"] else "set aside"
                outcome = f"it is {done}. Set {cure}"
                for name in names:
                    health.suggest(name, values[name], cause)
            health.warn(f"{source} {check}", f"{cause}; {outcome}")

    def _check_gravity(self, sample: ImuSample) -> None:
        means, values = self.evidence.imu_means, self.values()
        assert means is not None
        orientation = self._imu.orientation_of_base(sample) if values["compass.use"] else None
        stated = self._imu.stated.rotation
        axes = imu_axes(stated, values["imu.rotation_rpy_deg"], values["imu.left_handed"])
        forces = axes @ means[3:, ~np.isnan(means[3])] * values["imu.accel_scale"]
        if not forces.size and orientation is not None:
            forces = GRAVITY * rotations.to_matrix(orientation)[2:].T
        if not forces.size or not values["imu.use"]:
            return
        force, recent = forces.mean(axis=1), forces[:, -round(1 / CELL_S) :].mean(axis=1)
        if (slip := slips.of_force_unit(forces, values)) and ("unit", "imu") not in self.slips:
            self.slips["unit", "imu"] = slip
        size = math.hypot(*force)
        if not 0.8 * GRAVITY < size < 1.3 * GRAVITY:
            return
        if _spins_against_gravity(means, values) and ("rates", "imu") not in self.slips:
            self.slips["rates", "imu"] = slips.of_rate_unit(values)
        self._was_upright |= force[2] > _UPRIGHT * size
        if not self._was_upright and self._is_on_vehicle(values):
            self.slips["stance", "imu"] = slips.of_stance(force, values)
        elif orientation is not None and np.abs(recent - force).max() < GRAVITY / 4:
            cosine = rotations.rotate(orientation, recent)[2] / math.hypot(*recent)
            if cosine < _UPRIGHT and ("orientation", "compass") not in self.slips:
                self.slips["orientation", "compass"] = slips.of_orientation(cosine, values)

    def _is_on_vehicle(self, values: Values) -> bool:
        """A vehicle starts upright. A handset need not."""
        evidence = self.evidence
        if evidence.has("radar") or evidence.has("wheels"):
            return True
        if not (evidence.has("gnss") and values["moves_forward"]):
            return False
        speeds = evidence.of("gnss", values).values[SPEED].real
        return not self._imu.is_mounted or bool((speeds > _DRIVING_M_S).any())

    def _trusted(self, motions: dict[str, Motion], names: Collection[str]) -> dict[str, Motion]:
        """Without what is switched off or stuck. What was only outvoted may still be cured."""
        stuck = [slip.source for slip in self.slips.values() if slip.cause.startswith(_STUCK)]
        usable = (name for name in names if self.given[f"{name}.use"] and name not in stuck)
        kept = {name: motions[name] for name in usable if name in motions}
        if "gnss" in kept and not self.given["moves_forward"]:
            speeds, sigmas = (rows[SPEED] for rows in kept["gnss"])
            kept["gnss"] = Motion.of({SPEED: (speeds, sigmas)})
        return kept

    def _cost(self, motions: dict[str, Motion], values: Values, source: str | None = None) -> float:
        names = [name for name in motions if source in (None, name)]
        own = sum(self.evidence.sideways_cost(name, values) for name in names)
        return float(total_misfit(motions, source).sum()) + own

    def _find_slip(
        self, check: str, suspects: list[str], names: list[str], motions: dict[str, Motion]
    ) -> bool:
        """Try each slip in place of its source's present one, and in place of all present ones."""
        motions, values = self._trusted(motions, names), self.values()
        cost = self._cost(motions, values)
        # A search is costly, and is repeated only for new evidence.
        searched_at = self._searched_at[check] = min(self._searched_at[check], cost)
        if cost < max(_PROOF, searched_at + _PROOF / 4):
            return False
        self._searched_at[check] = cost
        present = {source: slip for (by, source), slip in self.slips.items() if by == check}
        best_cost, best = cost + _rarity(present) - _PROOF, None
        for source in (name for name in suspects if name in motions):
            limit = _LEFT_SHARE * self._cost(motions, values, source)
            others = {name: slip for name, slip in present.items() if name != source}
            for kept in [others, {}] if others else [others]:
                base = self.values(without=(check, "failure"))
                base |= {
                    name: value for slip in kept.values() for name, value in slip.settings.items()
                }
                for slip, total, own in self._trials(source, base, names):
                    tried = kept | ({source: slip} if slip else {})
                    if total + _rarity(tried) < best_cost and own < limit:
                        best_cost, best = total + _rarity(tried), tried
        if best is None:
            return False
        dropped = [(check, name) for name in present] + [("failure", name) for name in names]
        self.slips = {key: slip for key, slip in self.slips.items() if key not in dropped}
        self.slips |= {(check, source): slip for source, slip in best.items()}
        return True

    def _trials(
        self, source: str, base: Values, names: list[str]
    ) -> Iterator[tuple[Slip | None, float, float]]:
        """Each slip of a source, or none, with the whole cost and that source's part of it."""
        motions = self._trusted(self.evidence.motions(base), names)
        cells = total_misfit(motions, source)
        rest = self._cost(motions, base) - self._cost(motions, base, source)
        for slip in (None, *self._table(source, base, motions)):
            values = {**base, **(slip.settings if slip else {})}
            tried = motions | self._trusted({source: self.evidence.of(source, values)}, names)
            own = self._cost(tried, values, source)
            # A delay leaves the newest cells unknown, which must not count as explaining them.
            delay_s = values.get(f"{source}.delay_s", 0.0) - base.get(f"{source}.delay_s", 0.0)
            own += cells[len(cells) - math.ceil(delay_s / CELL_S) :].sum()
            yield slip, rest + own, own

    def _table(self, source: str, values: Values, motions: dict[str, Motion]) -> Iterator[Slip]:
        if source == "imu":
            return slips.of_imu(values, cmath.phase(push_ratio(motions, source)))
        if source == "compass":
            return slips.of_compass(values)
        if source == "gnss":
            return slips.of_gnss(values, self.gnss_was_refused)
        scale, turn_scale = (ratio(motions, source, quantity) for quantity in (SPEED, CURVE))
        if math.isnan(scale):  # Only the accelerometer can tell.
            scale = abs(push_ratio(motions, source))
        return slips.of_odometry(source, values, self.evidence.slides(source), scale, turn_scale)

    def _find_failure(self, motions: dict[str, Motion], values: Values) -> None:
        """Only the turn and the speed are compared, which hold for a vehicle of any kind."""
        motions = {name: motion for name, motion in motions.items() if self.given[f"{name}.use"]}
        for quantity, word in ((TURN, "turn"), (SPEED, "speed")):
            voters = [name for name in motions if values[f"{name}.use"] and name != "compass"]
            vote = Vote(motions, quantity, voters)
            for source in vote.heard:
                slip = self.slips.get(key := ("failure", source))
                if slip is not None and word in slip.cause and vote.confirms(source):
                    del self.slips[key]
                    self.evidence.forget(source)
                elif slip is None and values[f"{source}.use"] and vote.opponents(source):
                    if vote.is_stuck(source):
                        cause = f"{_STUCK}: it does not follow the {word} that other sensors see"
                    elif vote.is_outvoted(source):
                        cause = f"contradicts the {word} that other sensors see"
                    else:
                        continue
                    self.slips[key] = slips.set_aside(source, cause)
                    return


def _rarity(found: dict[str, Slip]) -> float:
    return sum(slip.rarity for slip in found.values())


def _spins_against_gravity(means: Array, values: Values) -> bool:
    """Whether the rates tip the IMU right over in three seconds, while gravity hardly moves."""
    cells = means[:, -round(3 / CELL_S) :]
    rates, forces = np.split(cells[:, ~np.isnan(cells.sum(axis=0))].T, 2, axis=1)
    if len(rates) < 4:
        return False
    ups = forces / np.linalg.norm(forces, axis=1, keepdims=True)
    tipping = (
        np.linalg.norm(np.cross(rates, ups), axis=1).sum() * CELL_S * abs(values["imu.gyro_scale"])
    )
    return bool(tipping > math.pi and (ups @ ups[-1]).min() > _STEADY)
