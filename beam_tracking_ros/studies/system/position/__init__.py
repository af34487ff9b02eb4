"""Real radar drift over three 9 km drives, held by simulated roadside radio."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from ....core.errors import InputError
from ....core.pose import Pose
from ....core.records import Odometry
from ....core.types import Array
from ....position.filter import PositionFilter
from ....position.params import PositionParams
from ....recordings.routes import read_kitti_poses
from ....report.legend import legend_below
from ....simulation.roadside import RoadsideModel, roadside_paths
from ....simulation.streets import stations_along
from ....simulation.trajectory import Trajectory, stamp_at
from ....site.site import Site
from ...study import StudyOptions, StudyResult, Table, on_all_cores
from . import husky

SCAN_S = 0.25
# Chi-squared with two degrees of freedom at 95 %.
_INSIDE_95 = 5.991
_MOBILE = ("mobile_azimuth", "mobile_elevation")


class RadioCase(NamedTuple):
    """`key` starts the names of its figures."""

    key: str
    label: str
    odometry: str
    radio: RoadsideModel


CASES = (
    RadioCase("", "paths, CFEAR-3", "cfear-3", RoadsideModel()),
    RadioCase("cfear_1_", "paths, CFEAR-1", "cfear-1", RoadsideModel()),
    RadioCase(
        "both_ends_",
        "paths with both ends' angles, CFEAR-3",
        "cfear-3",
        RoadsideModel(fields=("range", "azimuth", "elevation", *_MOBILE)),
    ),
    RadioCase(
        "bearings_",
        "bearings only, CFEAR-3",
        "cfear-3",
        RoadsideModel(fields=_MOBILE, rate_hz=20.0, angle_sigma_deg=1.0, mounting_error_deg=1.5),
    ),
)


class DriveTrack(NamedTuple):
    """At each scan: the horizontal error, its squared Mahalanobis length, and its sigma."""

    error_m: Array
    squared: Array
    sigma_m: Array
    unaided_m: Array
    is_out: NDArray[np.bool_]


class DriveCase(NamedTuple):
    folder: Path
    case: RadioCase
    seed: tuple[int, ...]
    scans: int | None = None


def run(options: StudyOptions) -> StudyResult:
    routes = options.folder("routes")
    folders = sorted(path.parent for path in routes.glob("*/cfear-3.txt"))
    if not folders:
        raise InputError(f"{routes} holds no drive with truth.txt, cfear-1.txt and cfear-3.txt")
    runs = options.runs or 3
    jobs = [
        DriveCase(folder, case, (options.seed, number, repeat))
        for case in CASES
        for number, folder in enumerate(folders)
        for repeat in range(1 if case.radio.rate_hz > 1 else runs)
    ]
    tracks: dict[tuple[RadioCase, Path], list[DriveTrack]] = {}
    for job, track in zip(jobs, on_all_cores(drive, jobs), strict=True):
        tracks.setdefault((job.case, job.folder), []).append(track)

    figures: dict[str, float] = {}
    rows = []
    for (case, folder), repeats in tracks.items():
        scores = score(DriveTrack(*map(np.concatenate, zip(*repeats, strict=True))))
        rows.append((case.label, folder.name, *scores.values()))
        for name, value in scores.items():
            worst = min if name == "share_inside_95" else max
            figures[case.key + name] = worst(value, figures.get(case.key + name, value))
    columns = ("median", "95 %", "95 % with radio", "worst", "inside own 95 %", "odometry alone")
    result = StudyResult(
        figures,
        [Table("Horizontal error, m", ("case", "drive", *columns), rows)],
        {"position": _plot({folder.name: tracks[CASES[0], folder][0] for folder in folders})},
        [
            "Real: Oxford Radar RobotCar truth (Barnes et al., 2020), and CFEAR's published "
            "odometry (Adolfsson et al., 2023), which carries no covariance. Simulated: the radio.",
            "Each figure is that of the worst drive. No figure is published for this experiment.",
            "The odometry's noise was set on drive 2019-01-10-12-32-52. All three drives were "
            "used for tuning the allowance for slips, on seeds other than 1.",
        ],
    )
    if (bag := routes.parent / "bags/husky.bag").is_file():
        _add_husky(result, bag)
    return result


def _add_husky(result: StudyResult, bag: Path) -> None:
    bridges = on_all_cores(husky.bridge, [(bag, from_s) for from_s in husky.CUTS_FROM_S])
    gaps_m = [bridge.gap_at_end_m for bridge in bridges]
    result.figures["husky_median_cut_gap_m"] = float(np.median(gaps_m))
    result.figures["husky_max_cut_gap_m"] = max(gaps_m)
    columns = ("cut from, s", "moved meanwhile", "at the cut's end", "elsewhere, median")
    result.tables.append(Table("husky.bag: distance to the GNSS fixes, m", columns, bridges))
    result.notes.append("husky.bag (robot_localization's test data) is real, and has no truth.")


def drive(job: DriveCase) -> DriveTrack:
    """Run the filter with its defaults from the true start, and score it as known at each scan."""
    truth = read_kitti_poses(job.folder / "truth.txt")[: job.scans]
    odometry = read_kitti_poses(job.folder / f"{job.case.odometry}.txt")[: job.scans]
    if len(truth) != len(odometry):
        raise InputError(f"{job.folder}: the truth and {job.case.odometry} differ in length")
    times_s = SCAN_S * np.arange(len(truth), dtype=np.float64)
    site = Site(stations_along(truth), start=Pose.planar(*truth[0]))
    rng = np.random.default_rng(job.seed)
    paths = roadside_paths(Trajectory.planar(times_s, truth), site.stations, rng, job.case.radio)

    position = PositionFilter(PositionParams(), site)
    places, covariances, unknown = [], [], np.full(3, np.nan)
    paths.reverse()
    for stamp_ns, pose in zip(map(stamp_at, times_s), odometry, strict=True):
        while paths and paths[-1].stamp_ns <= stamp_ns:
            position.add_paths(paths.pop())
        position.add_radar_odometry(Odometry(stamp_ns, Pose.planar(*pose), unknown, unknown))
        estimate = position.estimate()
        assert estimate is not None and estimate.pose_covariance is not None
        places.append(estimate.pose.position[:2])
        covariances.append(estimate.pose_covariance[:2, :2])

    errors = np.array(places) - truth[:, :2]
    return DriveTrack(
        np.linalg.norm(errors, axis=1),
        np.einsum("ni,nij,nj->n", errors, np.linalg.inv(covariances), errors),
        np.sqrt(np.trace(covariances, axis1=1, axis2=2)),
        np.linalg.norm(odometry[:, :2] - truth[:, :2], axis=1),
        job.case.radio.is_out(times_s),
    )


def score(track: DriveTrack) -> dict[str, float]:
    return {
        "median_error_m": float(np.median(track.error_m)),
        "p95_error_m": float(np.percentile(track.error_m, 95)),
        "p95_error_with_radio_m": float(np.percentile(track.error_m[~track.is_out], 95)),
        "max_error_m": float(track.error_m.max()),
        "share_inside_95": float(np.mean(track.squared < _INSIDE_95)),
        "odometry_median_error_m": float(np.median(track.unaided_m)),
    }


def _plot(tracks: dict[str, DriveTrack]) -> Figure:
    figure = Figure(figsize=(10, 1 + 2.3 * len(tracks)), layout="constrained")
    panels = figure.subplots(len(tracks), sharex=True, sharey=True, squeeze=False)[:, 0]
    for axes, (name, track) in zip(panels, tracks.items(), strict=True):
        minutes = SCAN_S * np.arange(len(track.error_m)) / 60
        axes.fill_between(minutes, 1e-2, 1e3, where=track.is_out, color="0.9", label="outage")
        axes.plot(minutes, track.unaided_m, color="0.4", lw=1, label="odometry alone")
        axes.plot(minutes, track.error_m, color="C0", lw=0.4, label="filter")
        axes.plot(minutes, 2 * track.sigma_m, color="C1", lw=0.5, label="its own 2σ")
        axes.set(yscale="log", ylim=(2e-2, 300), ylabel="error (m)", title=name)
    panels[-1].set_xlabel("time (min)")
    legend_below(figure, *panels[0].get_legend_handles_labels(), ncols=4)
    return figure
