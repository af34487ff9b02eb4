"""The tables of the simulations: tilt along a drive, and the consistency of the covariance."""

from dataclasses import replace

import numpy as np

from ....attitude.params import AttitudeParams
from ....core.types import NS_PER_S
from ....recordings.routes import Route
from ...study import Estimate, StudyOptions, StudyResult, Table, on_all_cores
from . import plots
from .motions import AIDS, SENSOR, SETTLING_S, AttitudeRun, car_on, in_the_hand, run_along
from .scores import rms

_STRETCHES = 4
_RUNS = 24
_RUN_S = 90.0

_DEFAULTS = AttitudeParams()
_FIELD = float(np.linalg.norm(SENSOR.field_enu))
_STATED_SENSOR = replace(
    SENSOR,
    gyro_noise=_DEFAULTS.gyro_noise,
    gyro_bias_sigma=_DEFAULTS.gyro_bias_sigma,
    gyro_bias_walk=_DEFAULTS.gyro_bias_walk,
    gyro_scale_sigma=_DEFAULTS.gyro_scale_sigma,
    gyro_misalignment_sigma=_DEFAULTS.gyro_scale_sigma,
    accel_bias_sigma=_DEFAULTS.accel_bias_sigma,
    field_wander=_DEFAULTS.local_field_sigma * _FIELD,
    field_wander_time_s=_DEFAULTS.local_field_time_s,
)

_Job = tuple[Route, tuple[int, ...]]


def add_simulations(result: StudyResult, route: Route, options: StudyOptions) -> None:
    _add_drive(result, route, options.seed)
    _add_consistency(result, route, options.seed, options.runs or _RUNS)
    result.notes += [
        "The drive follows a real Oxford Radar RobotCar route; its hills and sensors are "
        f"simulated. Simulations are scored from {SETTLING_S:g} s on.",
        "NEES is by degree of freedom: 1 for an exact covariance, and less for a cautious one.",
    ]


def _add_drive(result: StudyResult, route: Route, seed: int) -> None:
    """The whole route in stretches, each with a new filter and sensors of its own."""
    stretches = np.array_split(np.arange(len(route.poses)), _STRETCHES)
    jobs = [(_part(route, rows), (seed, 0, index)) for index, rows in enumerate(stretches)]
    runs = on_all_cores(_drive, jobs)
    rows = []
    for aid in AIDS:
        errors = np.vstack([run[aid].errors_deg for run in runs])
        _, heading, tilt = rms(errors).tolist()
        worst = float(errors[:, 2].max())
        figures = {"tilt_rms_deg": tilt, "tilt_max_deg": worst, "heading_rms_deg": heading}
        result.figures.update({f"drive_{aid}_{key}": value for key, value in figures.items()})
        rows.append([aid, *(round(value, 2) for value in figures.values())])
    columns = ["velocity from", "tilt RMS", "worst tilt", "heading RMS"]
    result.tables.append(Table("A simulated drive: degrees", columns, rows))
    result.plots["drive"] = plots.along_drive(runs[0])


def _add_consistency(result: StudyResult, route: Route, seed: int, count: int) -> None:
    """Many short runs, because most errors of a sensor hold for a whole run."""
    length = int(np.searchsorted(route.stamps_ns, route.stamps_ns[0] + _RUN_S * NS_PER_S))
    firsts = np.linspace(0, len(route.poses) - length, count).astype(int).tolist()
    jobs = [(_part(route, np.arange(length) + at), (seed, 1, i)) for i, at in enumerate(firsts)]
    runs = on_all_cores(_short_runs, jobs)
    rows = []
    for case in runs[0]:
        means = np.transpose([run[case] for run in runs])
        estimates = dict(zip(("tilt", "heading", "all"), map(Estimate.of, means), strict=True))
        result.figures.update({f"{case}_nees_{part}": e.mean for part, e in estimates.items()})
        rows.append([case, *map(str, estimates.values())])
    title = f"NEES over {count} runs, with sensors as the defaults describe them"
    result.tables.append(Table(title, ["motion", "tilt", "heading", "all"], rows))


def _part(route: Route, rows: np.ndarray) -> Route:
    return Route(*(column[rows] for column in route))


def _drive(job: _Job) -> dict[str, AttitudeRun]:
    route, seed = job
    car = car_on(route.stamps_ns / NS_PER_S, route.poses, np.random.default_rng(seed))
    return {aid: run_along(car, aid, np.random.default_rng((*seed, 1))) for aid in AIDS}


def _short_runs(job: _Job) -> dict[str, list[float]]:
    route, seed = job
    rng = np.random.default_rng(seed)
    car = car_on(route.stamps_ns / NS_PER_S, route.poses, rng)
    cases = {
        "handheld": (in_the_hand(_RUN_S, rng), "none"),
        "car_with_radar": (car, "radar"),
        "car_alone": (car, "none"),
        "car_with_gnss": (car, "gnss"),
    }
    return {
        case: run_along(motion, aid, rng, _STATED_SENSOR).normalised_errors.mean(axis=0).tolist()
        for case, (motion, aid) in cases.items()
    }
