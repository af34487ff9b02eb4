"""What the study runs: each case is a table, and each row a method in a scenario."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ....beam.trackers.registry import TRACKERS
from ....core.errors import InputError
from ....recordings.imu.broad import trial_files
from ...study import StudyOptions
from . import scenarios
from .baselines import Baseline

CLOSED_LOOP, POSE_ALONE = "closed loop", "pose alone"

# A seed picks its drive. This one was used for tuning, so it comes last.
_TUNING_DRIVE = "2019-01-10-12-32-52"
# Eight and four minutes, which keep the study to about a quarter of an hour of CPU time.
_SCANS_WITHOUT_IMU, _SCANS_FOR_TRACKERS = 1920, 960
# The default tracker also runs with these limits on probes per slot, besides the default of 24.
_SMALLER_BUDGETS = (2, 4)
# The feedback baseline's longest time between sweeps (s) and the fade that starts one (dB). On the
# tuning drive these had the least loss for their pilots.
_FEEDBACK_SETTINGS = ((5.0, 6.0), (5.0, 4.5), (5.0, 3.0), (1.0, 3.0), (0.25, 3.0))
# The knee of that curve, beyond which more pilots gain little.
_TUNED_FEEDBACK = Baseline(1.0, 3.0, uses_gyro=True)
# The last is a sweep in every slot, which is the most that a method can measure.
_SWEEP_PERIODS_S = (1.0, 0.2, 0.05)
_BROAD_TRIALS = {"slow": "03_", "fast": "21_"}


class Loop(NamedTuple):
    """The shipped stages with these parameters, which must not change the simulated radio."""

    title: str
    values: dict[str, Any] = {}  # noqa: RUF012
    has_gnss: bool = False


class Row(NamedTuple):
    """`key` starts the names of its figures in `results.json`. With None it has no figures."""

    key: str | None
    method: Loop | Baseline


class Case(NamedTuple):
    """There is a scenario for each run."""

    title: str
    runs: Sequence[Callable[..., scenarios.Scenario]]
    rows: Sequence[Row]


_GEOMETRIC = {"tracker": "geometric"}


def all_cases(options: StudyOptions) -> list[Case]:
    """The whole drive comes first, and the comparison of trackers second."""
    seeds = range(options.seed, options.seed + (options.runs or 1))
    drives = _drives(options)
    draws = [(drives[seed % len(drives)], seed) for seed in seeds]
    route = "real Oxford route and CFEAR-3 drift" if options.data else "simulated route and drift"
    whole = [partial(scenarios.city, *draw) for draw in draws]
    ideal = [partial(scenarios.city, *draw, is_ideal=True) for draw in draws]
    short = [partial(scenarios.city, *draw, _SCANS_FOR_TRACKERS) for draw in draws]
    no_imu = [partial(scenarios.without_imu, *draw, _SCANS_WITHOUT_IMU) for draw in draws]
    cases = [
        Case(f"City, 9 km: {route}, with no GNSS", whole, list(_whole_drive_rows())),
        Case("Its first four minutes, with every tracker", short, list(_tracker_rows())),
        Case("The whole drive with an ideal radio", ideal, [Row("ideal_", Loop(CLOSED_LOOP))]),
        Case("Its first eight minutes, with no IMU", no_imu, [Row("no_imu_", Loop(CLOSED_LOOP))]),
    ]
    for key, end in (("drone_", "the drone"), ("station_", "a station that follows it")):
        flights = [partial(scenarios.drone, seed, key == "station_") for seed in seeds]
        cases.append(Case(f"Simulated flight, steered at {end}", flights, _short_rows(key)))
    if options.data:
        files, patterns = trial_files(options.folder("imu/broad")), options.folder("beam/talon")
        for pace, number in _BROAD_TRIALS.items():
            for path in (path for path in files if path.name.startswith(number)):
                held = [partial(scenarios.handheld, path, patterns, seed) for seed in seeds]
                title = f"Talon's sectors, BROAD {path.stem}"
                cases.append(Case(title, held, _short_rows(f"talon_{pace}_")))
    return cases


def _whole_drive_rows() -> Iterator[Row]:
    yield Row("", Loop(CLOSED_LOOP))
    yield Row("pose_alone_", Loop(POSE_ALONE, _GEOMETRIC))
    yield Row("feedback_", _TUNED_FEEDBACK)
    yield Row("sweeps_", Baseline(scenarios.SLOT_S, uses_gyro=True))


def _tracker_rows() -> Iterator[Row]:
    for budget in _SMALLER_BUDGETS:
        yield Row(
            f"auto_{budget}_probes_", Loop(f"auto, max_probes {budget}", {"max_probes": budget})
        )
    for name in ("auto", *TRACKERS):
        values = {"tracker": name, "publish_snapshot": name.startswith("monopulse")}
        yield Row(f"{name}_", Loop(name, values))
    yield Row("geometric_gnss_", Loop("geometric, with GNSS", _GEOMETRIC, has_gnss=True))
    for uses_gyro in (False, True):
        yield from (Row(None, Baseline(*setting, uses_gyro)) for setting in _FEEDBACK_SETTINGS)
    yield from (Row(None, Baseline(period_s, uses_gyro=True)) for period_s in _SWEEP_PERIODS_S)


def _short_rows(key: str) -> list[Row]:
    """A gyroscope is of no use to a station."""
    feedback = _TUNED_FEEDBACK._replace(uses_gyro=key != "station_")
    return [
        Row(key, Loop(CLOSED_LOOP)),
        Row(f"{key}pose_alone_", Loop(POSE_ALONE, _GEOMETRIC)),
        Row(f"{key}feedback_", feedback),
    ]


def _drives(options: StudyOptions) -> Sequence[Path | None]:
    if options.data is None:
        return [None]
    routes = options.folder("routes")
    folders = [path.parent for path in routes.glob("*/cfear-3.txt")]
    if not folders:
        raise InputError(f"{routes} holds no drive with truth.txt and cfear-3.txt")
    return sorted(folders, key=lambda folder: (_TUNING_DRIVE in folder.name, folder.name))
