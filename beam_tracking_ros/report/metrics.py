"""The content of `metrics.json`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core import topics
from ..core.radio import BeamState
from ..core.types import Array
from .drift import score_odometry
from .errors import Errors
from .outcome import Outcome
from .series import x_y_yaw
from .suggestions import Suggestion

HELD_DB = 3.0


def metrics_of(
    outcome: Outcome, errors: Errors, suggestions: Sequence[Suggestion] = ()
) -> dict[str, Any]:
    """A section for each output that the run gave."""
    sections = {
        "odometry": _odometry(outcome),
        "attitude": {"samples": len(outcome.attitude)} if len(outcome.attitude) else {},
        "pose": _pose(outcome, errors),
        "beam": _beam(outcome),
        "link": _link(outcome),
    }
    for section, key, curve in (
        ("attitude", "error_deg", "attitude_deg"),
        ("attitude", "tilt_error_deg", "tilt_deg"),
        ("pose", "error_m", "position_m"),
        ("beam", "pointing_error_deg", "pointing_deg"),
    ):
        if curve in errors.curves:
            sections[section][key] = _spread(errors.curves[curve].values)
    return {
        "version": 1,
        "input": outcome.description,
        "stations": len(outcome.site.stations),
        "interrupted": outcome.is_interrupted,
        "duration_s": outcome.duration_s,
        "wall_s": outcome.wall_s,
        **{name: section for name, section in sections.items() if section},
        "problems": [vars(problem) for problem in outcome.history.problems],
        "silences": [
            {"topic": topic, "seen_s": seen_s} for topic, seen_s in outcome.history.silences.items()
        ],
        "suggestions": [suggestion._asdict() for suggestion in suggestions],
        "nodes": {name: status.values for name, status in outcome.history.statuses.items()},
    }


def _spread(values: Array) -> dict[str, float]:
    median, p95, worst = np.percentile(values, [50, 95, 100])
    return {"rmse": float(np.sqrt(np.mean(values**2))), "median": median, "p95": p95, "max": worst}


def _length_m(rows: Array) -> float:
    return float(np.linalg.norm(np.diff(rows[:, :3], axis=0), axis=1).sum())


def _odometry(outcome: Outcome) -> dict[str, Any]:
    if not len(outcome.odometry):
        return {}
    rows = outcome.odometry.rows
    section: dict[str, Any] = {"scans": len(rows), "distance_m": _length_m(rows)}
    status = outcome.history.statuses.get("radar_odometry")
    values = status.values if status else {}
    for topic in topics.RADAR_INPUTS:
        for key in ("median", "p99"):
            if f"{topic.name} {key} (ms)" in values:
                section[f"{key}_ms"] = values[f"{topic.name} {key} (ms)"]
    covered, truth = outcome.truth.at(outcome.odometry.stamps_ns)
    if covered.sum() > 1:
        section.update(score_odometry(x_y_yaw(truth), x_y_yaw(rows[covered])))
    return section


def _pose(outcome: Outcome, errors: Errors) -> dict[str, Any]:
    if not len(outcome.pose):
        return {}
    return {"poses": len(outcome.pose), **({"truth": errors.placement} if errors.placement else {})}


def _beam(outcome: Outcome) -> dict[str, Any]:
    if not len(outcome.beams):
        return {}
    stations, states = outcome.beams.rows[:, [0, 4]].T
    # Commands come when something changes, so each counts for as long as it stood.
    held_ns = np.diff(outcome.beams.stamps_ns, append=outcome.beams.stamps_ns[-1]).clip(1)
    return {
        "commands": len(states),
        "handovers": int(np.count_nonzero(np.diff(stations))),
        "pilots": outcome.pilots,
        "state_share": {
            state.name.lower(): held_ns[states == state].sum() / held_ns.sum()
            for state in BeamState
        },
    }


def _link(outcome: Outcome) -> dict[str, Any]:
    loss_db, _, blocked = outcome.link.rows.T
    linked_db = loss_db[np.isfinite(loss_db)]
    if not len(linked_db):
        return {}
    return {
        "slots": len(loss_db),
        "slots_with_link": len(linked_db),
        "blocked_slots": int(np.count_nonzero(blocked)),
        "held_share": float(np.mean(linked_db <= HELD_DB)),
        "mean_loss_db": float(linked_db.mean()),
        "median_loss_db": float(np.median(linked_db)),
        "pilots_per_slot": outcome.pilots / len(loss_db),
    }
