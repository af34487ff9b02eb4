"""A run's errors against ground truth, over time."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from ..core.angles import directions_at
from ..core.pose import Pose
from ..core.radio import BeamState
from ..core.types import Array
from .outcome import Outcome
from .series import moved


class Curve(NamedTuple):
    stamps_ns: NDArray[np.int64]
    values: Array


@dataclass
class Errors:
    """`curves` holds whichever of position_m, pointing_deg, attitude_deg and tilt_deg can be had.

    `placement` says how the truth was put into `map`, and `truth` holds its rows there.
    """

    curves: dict[str, Curve] = field(default_factory=dict)
    truth: Array = field(default_factory=lambda: np.empty((0, 7)))
    placement: str = ""


def errors_of(outcome: Outcome) -> Errors:
    errors = Errors()
    if len(outcome.truth) < 2:
        return errors
    errors.placement, map_from_truth = _placed(outcome)
    errors.truth = moved(map_from_truth, outcome.truth.rows)

    covered, truth = outcome.truth.at(outcome.pose.stamps_ns)
    if covered.any():
        offsets = outcome.pose.rows[covered, :3] - map_from_truth.apply(truth[:, :3])
        # Truth that is only relative, as Oxford's is, has no height.
        distances = np.linalg.norm(offsets[:, : 3 if outcome.truth_is_in_map else 2], axis=1)
        errors.curves["position_m"] = Curve(outcome.pose.stamps_ns[covered], distances)

    covered, truth = outcome.truth.at(outcome.beams.stamps_ns)
    beams = outcome.beams.rows[covered]
    direct = beams[:, 4] != BeamState.BLOCKED  # A blocked beam is meant to look elsewhere.
    if direct.any() and outcome.beams_are_in_base and errors.placement != "fitted":
        angles = _pointing_deg(outcome, beams[direct], moved(map_from_truth, truth[direct]))
        errors.curves["pointing_deg"] = Curve(outcome.beams.stamps_ns[covered][direct], angles)

    covered, truth = outcome.truth.at(outcome.attitude.stamps_ns)
    if covered.any() and outcome.truth_is_in_map:
        stamps_ns, estimate = outcome.attitude.stamps_ns[covered], outcome.attitude.rows[covered]
        error = Rotation.from_quat(estimate[:, 3:]) * Rotation.from_quat(truth[:, 3:]).inv()
        tilt = np.arccos(np.clip(error.as_matrix()[:, 2, 2], -1, 1))
        errors.curves["attitude_deg"] = Curve(stamps_ns, np.degrees(error.magnitude()))
        errors.curves["tilt_deg"] = Curve(stamps_ns, np.degrees(tilt))
    return errors


def _placed(outcome: Outcome) -> tuple[str, Pose]:
    """Relative truth starts where the filter did, unless the filter found its own place."""
    covered, truth = outcome.truth.at(outcome.pose.stamps_ns)
    if outcome.truth_is_in_map or not covered.any():
        return "as recorded", Pose.planar()
    estimate, values = outcome.pose.rows[covered], outcome.history.statuses.get("position_ekf")
    is_aided = values is not None and {"gnss/fix", "radio/paths"} & values.values.keys()
    if outcome.site.start is not None or not is_aided:
        first, true_first = (Pose(rows[0, :3], rows[0, 3:]) for rows in (estimate, truth))
        return "from the start", first @ true_first.inverse()
    ours, theirs = (rows[:, 0] + 1j * rows[:, 1] for rows in (estimate, truth))
    yaw = float(np.angle(np.vdot(theirs - theirs.mean(), ours - ours.mean())))
    shift = ours.mean() - np.exp(1j * yaw) * theirs.mean()
    return "fitted", Pose.planar(shift.real, shift.imag, yaw)


def _pointing_deg(outcome: Outcome, beams: Array, truth: Array) -> Array:
    """The angle between each beam and the straight line to its station."""
    stations = np.array([station.map_from_station.position for station in outcome.site.stations])
    sight = stations[beams[:, 0].astype(int)] - truth[:, :3]
    sight = Rotation.from_quat(truth[:, 3:]).inv().apply(sight)
    beam = directions_at(beams[:, 1], beams[:, 2])
    across = np.linalg.norm(np.cross(beam, sight), axis=1)
    return np.degrees(np.arctan2(across, np.sum(beam * sight, axis=1)))
