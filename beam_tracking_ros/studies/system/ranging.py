"""The position filter on real radio: Kampusareena's multipath and Hanyang's UWB ranges."""

import numpy as np
from matplotlib.figure import Figure

from ...core.pose import Pose
from ...core.radio import RadioPaths
from ...core.records import ImuSample
from ...core.types import Array
from ...position.filter import PositionFilter
from ...position.params import PositionParams
from ...simulation.trajectory import stamp_at
from ...site.site import Site
from ..datasets.hanyang import RangingRun, read_hanyang, read_track
from ..datasets.kampusareena import Snapshots, read_kampusareena
from ..study import StudyOptions, StudyResult, Table

_SNAPSHOT_S = 0.5
_CLOCK_OFFSET_M = 7.0
_INDOOR = {"range_sigma_m": 0.15, "angle_sigma_deg": 2.0, "magnetic_sigma_deg": 2.0}
_COMPASS_COVARIANCE = np.eye(3) * np.radians(1.0) ** 2
_TOLD = (
    ("kampusareena", "heading and clock", True, True),
    ("kampusareena_unknown_clock", "heading only", True, False),
    ("kampusareena_unknown_heading", "clock only", False, True),
    ("kampusareena_unknown_both", "neither", False, False),
)


def run(options: StudyOptions) -> StudyResult:
    indoor = read_kampusareena(options.folder("ranging/kampusareena"))
    folder = options.folder("ranging/hanyang")
    outdoor = read_hanyang(folder)
    figures: dict[str, float] = {}
    rows = []

    def add(key: str, label: str, errors_m: Array, published: float | None) -> None:
        figures[f"{key}_rmse_m"], median_m = rmse(errors_m), float(np.median(errors_m))
        figures[f"{key}_median_error_m"] = median_m
        rows.append((label, figures[f"{key}_rmse_m"], median_m, published))

    indoor_tracks = [track_snapshots(indoor, heading=row[2], clock=row[3]) for row in _TOLD]
    for (key, told, *_), track in zip(_TOLD, indoor_tracks, strict=True):
        add(key, f"Kampusareena: filter, told {told}", errors(track, indoor.truth), 0.358)
    outdoor_track = track_ranges(outdoor)
    add("hanyang", "Hanyang: filter", timed_errors(outdoor_track, outdoor.truth), None)
    for name, published in (("LS", 1.04), ("ESKF", 1.12)):
        theirs = timed_errors(read_track(folder / f"{name}.csv"), outdoor.truth)
        add(f"hanyang_authors_{name.lower()}", f"Hanyang: authors' {name}", theirs, published)

    return StudyResult(
        figures,
        [Table("Horizontal error, m", ("method", "RMSE", "median", "published RMSE"), rows)],
        {"ranging": _plot(indoor, indoor_tracks[0], outdoor, outdoor_track)},
        [
            "All ranges and angles are real. The filter starts by itself, with no map or odometry.",
            "Kampusareena (Kaltiokallio et al., 2024): the published figure is from single "
            "snapshots with unknown clock and heading. The filter is told that the snapshots form "
            "a walk, and what each row says. The heading is the surveyed one, given as a compass.",
            "Hanyang (ADIP laboratory): the published figures are of a part of the run, and those "
            "computed here of the whole.",
            "Both runs were used for tuning, and there are no others.",
        ],
    )


def track_snapshots(snapshots: Snapshots, *, heading: bool, clock: bool) -> Array:
    """The position after each snapshot, told the receiver's heading or clock, or not."""
    params = PositionParams.build({**_INDOOR, "unknown_clock": not clock})
    position = PositionFilter(params, Site((snapshots.station,)))
    offset_m, still, track = 0.0 if clock else _CLOCK_OFFSET_M, np.zeros(3), []
    for number, paths in enumerate(snapshots.paths):
        stamp_ns = stamp_at(number * _SNAPSHOT_S)
        if heading:
            compass = Pose.planar(yaw=snapshots.truth[number, 2]).orientation
            position.add_imu(ImuSample(stamp_ns, still, still, compass, _COMPASS_COVARIANCE))
        rows = tuple(path._replace(range=path.range + offset_m) for path in paths)
        position.add_paths(RadioPaths(stamp_ns, rows))
        estimate = position.estimate()
        assert estimate is not None
        track.append(estimate.pose.position[:2])
    return np.array(track)


def track_ranges(ranging: RangingRun) -> Array:
    """Rows of stamp, x and y with the filter's defaults, from the very first range on."""
    position = PositionFilter(PositionParams(), Site(ranging.stations))
    estimates = [position.add_paths(record) for record in ranging.ranges]
    return np.array([(e.stamp_ns, *e.pose.position[:2]) for e in estimates if e])


def errors(track: Array, truth: Array) -> Array:
    return np.linalg.norm(track[:, :2] - truth[:, :2], axis=1)


def timed_errors(track: Array, truth: Array) -> Array:
    """Of rows that start with a stamp, against the truth interpolated to each."""
    at = np.column_stack([np.interp(track[:, 0], truth[:, 0], truth[:, k]) for k in (1, 2)])
    return errors(track[:, 1:], at)


def rmse(errors_m: Array) -> float:
    return float(np.sqrt(np.mean(errors_m**2)))


def _plot(indoor: Snapshots, indoor_track: Array, outdoor: RangingRun, track: Array) -> Figure:
    figure = Figure(figsize=(11, 5), layout="constrained")
    panels = (
        ("Kampusareena", indoor.truth, indoor_track, (indoor.station,), "."),
        ("Hanyang", outdoor.truth[:, 1:], track[:, 1:], outdoor.stations, ""),
    )
    for axes, (name, truth, ours, stations, dot) in zip(figure.subplots(1, 2), panels, strict=True):
        places = np.array([station.map_from_station.position for station in stations])
        axes.plot(*truth[:, :2].T, color="0.3", marker=dot, lw=1.5, label="truth")
        axes.plot(*ours.T, color="C1", marker=dot, lw=0.8, label="filter")
        axes.plot(*places[:, :2].T, "^", color="C0", label="stations")
        axes.set(title=name, xlabel="x (m)", ylabel="y (m)")
        axes.set_aspect("equal", adjustable="datalim")
        axes.legend()
    return figure
