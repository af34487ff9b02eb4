"""Map-assisted positioning in a courtyard, after Kanhere and Rappaport (simulated).

The headline is the shipped position filter on radio alone. Its baseline is the paper's EKF
(`kanhere_ekf.py`) with the same information and a tuned process noise. The paper also gives its
filter the true state at each corner, and that is run too.
"""

from functools import cache

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ....core.radio import RadioPaths
from ....core.records import Odometry
from ....core.types import Array
from ....position.filter import PositionFilter
from ....position.multipath import BackTracer, snapshot_fix
from ....position.params import PositionParams
from ....report.legend import legend_below
from ....simulation.channel import LIGHT_M_PER_NS, PathNoise, measure_path
from ....simulation.courtyard import CORNERS, OUTAGE, PERIOD_S, courtyard
from ....simulation.trajectory import stamp_at
from ....simulation.wheels import WheelModel, simulate_wheels
from ...study import Estimate, StudyOptions, StudyResult, Table, on_all_cores
from . import kanhere_ekf

_DRAWS = 200
_TIMING_NS = (0.25, 0.5)
_WHEELS = WheelModel(rate_hz=2.0)
# In m/s². With no corners given, the paper's EKF had its least error here, of 0.05 to 5.
_TUNED_ACCELERATION_SIGMA = 1.0

# Each method's prefix in `figures`, and its label, in the order in which `_draw` runs them.
_TRACKERS = {
    "unaided_": "position filter, radio alone",
    "aided_": "position filter with odometry",
    "aided_one_path_": "the same, strongest path only",
    "tuned_no_corners_": "paper's EKF, tuned",
    "no_corners_": "paper's EKF, its own settings",
    "": "paper's EKF, given the corners",
}
_PUBLISHED_M = {
    "mean_error_m": ("all", 0.248),
    "los_error_m": ("in sight", 0.233),
    "nlos_error_m": ("out of sight", 0.264),
    "multipath_error_m": ("2+ paths", 0.1039),
    "outage_error_m": ("outage", 0.474),
    "half_ns_mean_error_m": ("all, 0.5 ns", 0.384),
}
_PUBLISHED_SNAPSHOT_M = 0.0739

_yard = cache(courtyard)


def run(options: StudyOptions) -> StudyResult:
    seeds = [(options.seed, draw) for draw in range(options.runs or _DRAWS)]
    errors = np.array(on_all_cores(_draw, seeds))  # Draw, timing noise, method, location.
    scores = {prefix: _scores(errors[:, :, index]) for index, prefix in enumerate(_TRACKERS)}
    snapshots = errors[:, 0, -1][:, _has_multipath()]
    snapshot = Estimate.of(snapshots[np.isfinite(snapshots)])
    figures = {
        prefix + name: score.mean for prefix, row in scores.items() for name, score in row.items()
    }
    figures["snapshot_error_m"] = snapshot.mean
    figures["snapshot_fix_share"] = float(np.isfinite(snapshots).mean())
    figures["draws"] = len(seeds)
    notes = [
        "Simulated. The paper's map is not published: this courtyard is a stand-in with its "
        "distances and path counts, and the map that the methods get is exact.",
        "The paper's EKF is told the first velocity. The position filter has its default "
        "parameters, and is not told where or how it starts.",
        "The headline is unaided_mean_error_m. Figures with no prefix are from the paper's EKF "
        "when it is given the true state at each corner.",
        f"Errors are horizontal; ± is the 95 % interval of the mean over {len(seeds)} draws.",
    ]
    return StudyResult(figures, [_table(scores, snapshot)], {"map-at": _plot(errors[:, 0])}, notes)


def _draw(seed: tuple[int, int]) -> Array:
    """Each method's error at each location. Both timing noises scale the same random numbers."""
    yard, errors = _yard(), []
    odometry = list(simulate_wheels(yard.walk, np.random.default_rng((*seed, 1)), _WHEELS))
    for timing_ns in _TIMING_NS:
        measured = _measure(
            PathNoise(timing_ns * LIGHT_M_PER_NS), np.random.default_rng((*seed, 2))
        )
        strongest = [record._replace(rows=record.rows[:1]) for record in measured]
        filtered = (
            _filtered(measured, []),
            _filtered(measured, odometry),
            _filtered(strongest, odometry),
        )
        tracks = *filtered, *_as_published(measured)
        errors.append(np.linalg.norm(np.array(tracks) - yard.positions[:, :2], axis=-1))
    return np.array(errors)


def _measure(noise: PathNoise, rng: np.random.Generator) -> list[RadioPaths]:
    yard = _yard()
    station = yard.site.stations[0].map_from_station
    return [
        RadioPaths(stamp_at(time_s), tuple(measure_path(p, 0, station, noise, rng) for p in paths))
        for time_s, paths in zip(yard.times_s, yard.paths, strict=True)
    ]


def _as_published(measured: list[RadioPaths]) -> tuple[Array, ...]:
    """The three forms of the paper's EKF, and then the snapshot fixes (NaN where none)."""
    yard = _yard()
    assert yard.site.mesh is not None
    tracer, station = BackTracer(yard.site.mesh), yard.site.stations[0].map_from_station
    epochs = [(rows, tracer.trace([station] * len(rows), rows)) for _, rows, _ in measured]
    velocities = np.diff(yard.positions, axis=0) / PERIOD_S
    corners = {
        at: np.column_stack([yard.positions[at], velocities[at]])[:2].ravel() for at in CORNERS
    }
    fixes = (snapshot_fix(*epoch) for epoch in epochs)
    return (
        kanhere_ekf.track(epochs, PERIOD_S, velocities[0], {}, _TUNED_ACCELERATION_SIGMA),
        kanhere_ekf.track(epochs, PERIOD_S, velocities[0], {}),
        kanhere_ekf.track(epochs, PERIOD_S, velocities[0], corners),
        np.array([fix.position[:2] if fix else (np.nan, np.nan) for fix in fixes]),
    )


def _filtered(measured: list[RadioPaths], odometry: list[Odometry]) -> Array:
    """The shipped filter's estimate at each location, as known at that time."""
    estimator, positions = PositionFilter(PositionParams(), _yard().site), []
    records: list[Odometry | RadioPaths] = [*odometry, *measured]
    for record in sorted(records, key=lambda item: item.stamp_ns):
        if isinstance(record, Odometry):
            estimator.add_wheel_odometry(record)
        else:
            estimator.add_paths(record)
            estimate = estimator.estimate(record.stamp_ns)
            assert estimate is not None
            positions.append(estimate.pose.position[:2])
    return np.array(positions)


def _has_multipath() -> list[bool]:
    return [len(paths) > 1 for paths in _yard().paths]


def _scores(errors: Array) -> dict[str, Estimate]:
    """One method's figures, in the order of `_PUBLISHED_M`."""
    fine, coarse, in_sight = errors[:, 0], errors[:, 1], np.array(_yard().in_sight)
    subsets = (fine[:, chosen] for chosen in (in_sight, ~in_sight, _has_multipath(), [OUTAGE]))
    means = (Estimate.of(part.mean(axis=1)) for part in (fine, *subsets, coarse))
    return dict(zip(_PUBLISHED_M, means, strict=True))


def _table(scores: dict[str, dict[str, Estimate]], snapshot: Estimate) -> Table:
    headings, published = zip(*_PUBLISHED_M.values(), strict=True)
    rows: list[list] = [["the paper, given the corners", *published]]
    rows += [[label, *map(str, scores[prefix].values())] for prefix, label in _TRACKERS.items()]
    for label, value in (
        ("the paper's snapshot", _PUBLISHED_SNAPSHOT_M),
        ("snapshot", str(snapshot)),
    ):
        rows.append([label, *(value if name == "2+ paths" else None for name in headings)])
    return Table("Mean position error, m", ("method", *headings), rows)


def _plot(errors: Array) -> Figure:
    figure = Figure(figsize=(9, 4.4), layout="constrained")
    plan, along = figure.subplots(1, 2, width_ratios=(2, 3))
    _draw_plan(plan)
    numbers = np.arange(errors.shape[-1]) + 1
    for index, label in enumerate(_TRACKERS.values()):
        along.semilogy(numbers, errors[:, index].mean(axis=0), ".-", label=label)
    for number in numbers[~np.array(_yard().in_sight)]:
        along.axvspan(number - 0.5, number + 0.5, color="0.92", linewidth=0, zorder=0)
    along.set(xlabel="location (shaded: out of sight)", ylabel="mean error, m")
    legend_below(figure, handles=along.lines, ncols=3, fontsize="small")
    return figure


def _draw_plan(axes: Axes) -> None:
    yard = _yard()
    for building in yard.site.buildings:
        axes.fill(*building.footprint.T, color="0.75")
    for paths in yard.paths:
        for path in paths:
            axes.plot(*path.polyline[:, :2].T, color="tan", linewidth=0.5)
    for number, place in enumerate(yard.positions, 1):
        axes.plot(
            *place[:2],
            "ko",
            markersize=4,
            fillstyle="full" if yard.in_sight[number - 1] else "none",
        )
        if number - 1 in (*CORNERS, OUTAGE):
            axes.annotate(str(number), place[:2], xytext=(4, 2), textcoords="offset points")
    axes.plot(*yard.site.stations[0].map_from_station.position[:2], "k^", markersize=9)
    axes.set(aspect="equal", xlabel="x, m", ylabel="y, m", title="The courtyard and its paths")
