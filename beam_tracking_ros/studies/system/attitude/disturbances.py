"""Simulated magnetic disturbances, added to a real trial's readings."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from ....core.types import NS_PER_S, Array
from ....recordings.imu.imu_trial import TESLA_PER_MICROTESLA, ImuTrial

_KNOT_S = 0.1


def disturbed(trial: ImuTrial) -> Iterator[tuple[str, ImuTrial]]:
    """For a trial whose sensors and truth share their stamps. Times count from its first motion."""
    rng = np.random.default_rng(list(trial.name.encode()))
    times_s = (trial.imu_ns - trial.imu_ns[np.argmax(trial.scored)]) / NS_PER_S
    seen = np.flatnonzero(np.isfinite(trial.true_orientation).all(axis=1))
    nearest = seen[np.searchsorted(seen[:-1], np.arange(len(times_s)))]
    from_enu = Rotation.from_quat(trial.true_orientation[nearest]).inv().apply

    def steady(start_s: float, end_s: float) -> Array:
        direction = rng.normal(size=3)
        lasting = (start_s < times_s) & (times_s < end_s)
        return np.outer(lasting, direction / np.linalg.norm(direction))

    def wandering(smoothing_s: float) -> Array:
        knots_s = np.arange(times_s[0], times_s[-1], _KNOT_S)
        knots = gaussian_filter1d(rng.normal(size=(3, len(knots_s))), smoothing_s / _KNOT_S)
        field = np.array([np.interp(times_s, knots_s, axis) for axis in knots / knots.std()])
        return (field * np.clip(times_s / 3, 0, 1)).T

    microtesla = {
        "a room that varies by 6 µT over 2 s": from_enu(6 * wandering(2.0)),
        "a room that varies by 4 µT over 8 s": from_enu(4 * wandering(8.0)),
        "8 µT in the room for 40 s": from_enu(8 * steady(30.0, 70.0)),
        "15 µT in the room until it moves": from_enu(15 * steady(-np.inf, 3.0)),
        "a 30 µT magnet attached for a minute": 30 * steady(0.0, 60.0),
        "a 300 µT magnet attached for a minute": 300 * steady(0.0, 60.0),
        "8 µT of hard iron throughout": 8 * steady(-np.inf, np.inf),
        "25 µT of hard iron throughout": 25 * steady(-np.inf, np.inf),
    }
    for case, added in microtesla.items():
        yield case, trial._replace(field=trial.field + added * TESLA_PER_MICROTESLA)
