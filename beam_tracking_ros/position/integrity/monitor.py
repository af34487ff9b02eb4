"""The integrity monitor: it identifies the faulty source, and corrects or excludes it.

1. The IMU is checked against gravity: its unit, which way up it is, and its own orientation.
2. The sensors' measurements of the motion are compared. If they contradict each other, each known
   fault is tried, and the one that explains the contradiction is taken.
3. A source that no fault explains is excluded while it is stuck or outvoted.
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
from ...core.types import Array, kernel
from ...core.vectors import ZERO, cross, dot, norm, scaled, vector
from ..sources.imu import ImuLog, imu_axes
from ..strapdown import GRAVITY
from . import faults
from .comparison import Vote, acceleration_ratio, ratio, total_misfit
from .faults import Fault
from .history import MotionHistory
from .kinematics import CELL_S, CELLS, CURVE, SPEED, TURN, Kinematics, Values

# A fault is taken if it lowers the cost by this much, and leaves no more than this share of it.
_MIN_COST_GAIN, _MAX_REMAINING_SHARE = 10.0, 0.35
_UPRIGHT = 0.7  # The cosine of 45°.
_STEADY = 0.97  # The cosine of 14°.
_STUCK = "is stuck"
_DRIVING_M_S = 4.0  # Nothing faster than this is held in a hand.


class IntegrityMonitor:
    """`faults` holds what has been found, by the check that found it and its source."""

    def __init__(self, imu: ImuLog, given: Values, health: Health) -> None:
        """`given` has the values of the user's parameters."""
        self.history = MotionHistory(imu)
        self.faults: dict[tuple[str, str], Fault] = {}
        self.given = given
        self.gnss_was_rejected = False
        self._imu, self._health = imu, health
        self._reported: dict[tuple[str, str], Fault] = {}
        self._searched_at = {"motion": 0.0, "heading": 0.0}
        self._was_upright = False

    def values(self, *, without: tuple[str, ...] = ()) -> dict[str, Any]:
        """The parameters with the corrections in force, less those of some checks."""
        values = dict(self.given)
        for check in ("unit", "rates", "mounting", "orientation", "motion", "heading", "failure"):
            for (found_by, _), fault in self.faults.items():
                if found_by == check and check not in without:
                    values |= fault.settings
        return values

    def check(self, stamp_ns: int, sample: ImuSample | None) -> None:
        """`sample` is the IMU's latest, if it is fresh."""
        self.history.set_time(stamp_ns)
        if sample is not None:
            self._check_gravity(sample)
        values = self.values()
        motions = self.history.motions(values)
        # An orientation is made from the gyroscope, so it is no independent evidence.
        independent = [name for name in motions if name != "compass"]
        if not (
            self._find_fault("motion", independent, independent, motions)
            or self._find_fault("heading", ["compass"], ["imu", "compass"], motions)
        ):
            self._find_failure(motions, values)

    def report(self) -> None:
        """Warn of each fault while it holds, and suggest the settings that correct it."""
        health = self._health
        for (check, source), fault in self._reported.items():
            if self.faults.get((check, source)) is not fault:
                health.problems.pop(f"{source} {check}", None)
                health.withdraw(*fault.settings)
        self._reported = dict(self.faults)
        values = self.values()
        for (check, source), fault in self.faults.items():
            cause = f"{faults.NAMES[source]} {fault.cause}"
            outcome = "it is set aside until it agrees again"
            if fault.is_convention:
                names = [name for name in fault.settings if name != faults.GNSS_MIRRORED]
                settings = ", ".join(f"{name}: {json.dumps(values[name])}" for name in names)
                done = "corrected" if values[f"{source}.use"] else "set aside"
                outcome = f"it is {done}. Set {settings}"
                for name in names:
                    health.suggest(name, values[name], cause)
            health.warn(f"{source} {check}", f"{cause}; {outcome}")

    def _check_gravity(self, sample: ImuSample) -> None:
        means, values = self.history.imu_means, self.values()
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
        if (fault := faults.of_force_unit(forces, values)) and ("unit", "imu") not in self.faults:
            self.faults["unit", "imu"] = fault
        size = math.hypot(*force)
        if not 0.8 * GRAVITY < size < 1.3 * GRAVITY:
            return
        spins = _spins_against_gravity(means, float(values["imu.gyro_scale"]))
        if spins and ("rates", "imu") not in self.faults:
            self.faults["rates", "imu"] = faults.of_rate_unit(values)
        self._was_upright |= force[2] > _UPRIGHT * size
        if not self._was_upright and self._is_on_vehicle(values):
            self.faults["mounting", "imu"] = faults.of_mounting(force, values)
        elif orientation is not None and np.abs(recent - force).max() < GRAVITY / 4:
            cosine = rotations.rotate(orientation, recent)[2] / math.hypot(*recent)
            if cosine < _UPRIGHT and ("orientation", "compass") not in self.faults:
                self.faults["orientation", "compass"] = faults.of_orientation(cosine, values)

    def _is_on_vehicle(self, values: Values) -> bool:
        """A vehicle starts upright. A handset need not."""
        history = self.history
        if history.has("radar") or history.has("wheels"):
            return True
        if not (history.has("gnss") and values["moves_forward"]):
            return False
        speeds = history.of("gnss", values).values[SPEED].real
        return not self._imu.is_mounted or bool((speeds > _DRIVING_M_S).any())

    def _usable(
        self, motions: dict[str, Kinematics], names: Collection[str]
    ) -> dict[str, Kinematics]:
        """Without what is switched off or stuck. What was only outvoted may still be corrected."""
        stuck = [fault.source for fault in self.faults.values() if fault.cause.startswith(_STUCK)]
        usable = (name for name in names if self.given[f"{name}.use"] and name not in stuck)
        kept = {name: motions[name] for name in usable if name in motions}
        if "gnss" in kept and not self.given["moves_forward"]:
            speeds, sigmas = (rows[SPEED] for rows in kept["gnss"])
            kept["gnss"] = Kinematics.of({SPEED: (speeds, sigmas)})
        return kept

    def _cost(
        self, motions: dict[str, Kinematics], values: Values, source: str | None = None
    ) -> float:
        names = [name for name in motions if source in (None, name)]
        own = sum(self.history.sideways_cost(name, values) for name in names)
        return float(total_misfit(motions, source).sum()) + own

    def _find_fault(
        self, check: str, suspects: list[str], names: list[str], motions: dict[str, Kinematics]
    ) -> bool:
        """Try each fault in place of its source's present one, and in place of all present ones."""
        motions, values = self._usable(motions, names), self.values()
        cost = self._cost(motions, values)
        # A search is costly, and is repeated only for new evidence.
        searched_at = self._searched_at[check] = min(self._searched_at[check], cost)
        if cost < max(_MIN_COST_GAIN, searched_at + _MIN_COST_GAIN / 4):
            return False
        self._searched_at[check] = cost
        present = {source: fault for (by, source), fault in self.faults.items() if by == check}
        best_cost, best = cost + _prior_cost(present) - _MIN_COST_GAIN, None
        for source in (name for name in suspects if name in motions):
            limit = _MAX_REMAINING_SHARE * self._cost(motions, values, source)
            others = {name: fault for name, fault in present.items() if name != source}
            for kept in [others, {}] if others else [others]:
                base = self.values(without=(check, "failure"))
                base |= {
                    name: value for fault in kept.values() for name, value in fault.settings.items()
                }
                for fault, total, own in self._trials(source, base, names):
                    tried = kept | ({source: fault} if fault else {})
                    if total + _prior_cost(tried) < best_cost and own < limit:
                        best_cost, best = total + _prior_cost(tried), tried
        if best is None:
            return False
        dropped = [(check, name) for name in present] + [("failure", name) for name in names]
        self.faults = {key: fault for key, fault in self.faults.items() if key not in dropped}
        self.faults |= {(check, source): fault for source, fault in best.items()}
        return True

    def _trials(
        self, source: str, base: Values, names: list[str]
    ) -> Iterator[tuple[Fault | None, float, float]]:
        """Each fault of a source, or none, with the whole cost and that source's part of it."""
        motions = self._usable(self.history.motions(base), names)
        cells = total_misfit(motions, source)
        rest = self._cost(motions, base) - self._cost(motions, base, source)
        for fault in (None, *self._table(source, base, motions)):
            values = {**base, **(fault.settings if fault else {})}
            tried = motions | self._usable({source: self.history.of(source, values)}, names)
            own = self._cost(tried, values, source)
            # A delay leaves the newest cells unknown, which must not count as explaining them.
            delay_s = values.get(f"{source}.delay_s", 0.0) - base.get(f"{source}.delay_s", 0.0)
            own += cells[len(cells) - math.ceil(delay_s / CELL_S) :].sum()
            yield fault, rest + own, own

    def _table(
        self, source: str, values: Values, motions: dict[str, Kinematics]
    ) -> Iterator[Fault]:
        if source == "imu":
            return faults.of_imu(values, cmath.phase(acceleration_ratio(motions, source)))
        if source == "compass":
            return faults.of_compass(values)
        if source == "gnss":
            return faults.of_gnss(values, self.gnss_was_rejected)
        scale, turn_scale = (ratio(motions, source, quantity) for quantity in (SPEED, CURVE))
        if math.isnan(scale):  # Only the accelerometer can tell.
            scale = abs(acceleration_ratio(motions, source))
        return faults.of_odometry(source, values, self.history.slides(source), scale, turn_scale)

    def _find_failure(self, motions: dict[str, Kinematics], values: Values) -> None:
        """Only the turn and the speed are compared, which hold for a vehicle of any kind."""
        motions = {name: motion for name, motion in motions.items() if self.given[f"{name}.use"]}
        for quantity, word in ((TURN, "turn"), (SPEED, "speed")):
            voters = [name for name in motions if values[f"{name}.use"] and name != "compass"]
            vote = Vote(motions, quantity, voters)
            for source in vote.available:
                fault = self.faults.get(key := ("failure", source))
                if fault is not None and word in fault.cause and vote.confirms(source):
                    del self.faults[key]
                    self.history.forget(source)
                elif fault is None and values[f"{source}.use"] and vote.opponents(source):
                    if vote.is_stuck(source):
                        cause = f"{_STUCK}: it does not follow the {word} that other sensors see"
                    elif vote.is_outvoted(source):
                        cause = f"contradicts the {word} that other sensors see"
                    else:
                        continue
                    self.faults[key] = faults.set_aside(source, cause)
                    return


def _prior_cost(found: dict[str, Fault]) -> float:
    return sum(fault.prior_cost for fault in found.values())


@kernel
def _spins_against_gravity(means: Array, gyro_scale: float) -> bool:
    """Whether the rates tip the IMU right over in three seconds, while gravity hardly moves."""
    tipping_rad, count, last_up = 0.0, 0, ZERO
    for cell in range(CELLS - 1, CELLS - 1 - round(3 / CELL_S), -1):
        rate, force = vector(means[:3, cell]), vector(means[3:, cell])
        if not math.isnan(dot(rate, force)):
            up = scaled(force, 1 / norm(force))
            last_up, count = last_up if count else up, count + 1
            if not dot(up, last_up) > _STEADY:
                return False
            tipping_rad += norm(cross(rate, up)) * CELL_S * abs(gyro_scale)
    return count >= 4 and tipping_rad > math.pi
