"""The run from above: buildings, stations, paths and beams."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation

from ..core.angles import directions_at
from ..core.display import STATE_COLOURS
from ..core.pose import Pose
from ..core.radio import BeamState
from ..core.types import Array
from ..site.mesh import Mesh
from .errors import Errors
from .legend import legend_above
from .outcome import Outcome
from .series import moved

_MOST_BEAMS, _MOST_POINTS, _MOST_LABELS, _MOST_TRIANGLES = 160, 5000, 12, 100_000


def map_figure(outcome: Outcome, errors: Errors) -> Figure:
    figure = Figure(figsize=(6.6, 5.6), layout="constrained")
    axes = figure.subplots()
    poses = outcome.pose.rows
    _draw_path(axes, errors.truth, "truth", color="0.15", linestyle=(0, (4, 3)), zorder=5)
    if len(outcome.odometry):
        covered, filtered = outcome.pose.at(outcome.odometry.stamps_ns)
        if covered.any():
            rows = outcome.odometry.rows[covered]
            start, own_start = (Pose(r[0, :3], r[0, 3:]) for r in (filtered, rows))
            odometry = moved(start @ own_start.inverse(), rows)
            _draw_path(axes, odometry, "radar odometry", color="#b07aa1", zorder=3)
    _draw_path(axes, poses, "filtered", color="#1f5fbf", linewidth=2.2, zorder=4)
    axes.plot(*poses[0, :2], "o", color="#1f5fbf", markerfacecolor="white", zorder=6, label="start")
    _draw_stations(axes, outcome)
    _draw_beams(axes, outcome)
    if outcome.site.mesh is not None:
        _draw_buildings(axes, outcome.site.mesh)
    axes.margins(0.08)
    axes.set_aspect("equal", "datalim")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    legend_above(axes, ncols=4, columnspacing=1.2)
    return figure


def _draw_path(axes: Axes, rows: Array, label: str, **style: object) -> None:
    if len(rows):
        axes.plot(*rows[:: len(rows) // _MOST_POINTS + 1, :2].T, label=label, **style)  # type: ignore[arg-type]


def _draw_stations(axes: Axes, outcome: Outcome) -> None:
    """Those that were used, or all if none was, so that a far one does not shrink the route."""
    used = set(outcome.beams.rows[:, 0].astype(int).tolist())
    stations = [s for index, s in enumerate(outcome.site.stations) if index in used or not used]
    if not stations:
        return
    places = np.array([station.map_from_station.position[:2] for station in stations])
    axes.plot(*places.T, "^", color="0.1", markersize=8, zorder=7, label="station")
    for station, place in zip(stations, places, strict=True) if len(places) <= _MOST_LABELS else ():
        axes.annotate(
            station.name[:30], place, (6, 6), textcoords="offset points", zorder=7, parse_math=False
        )


def _draw_beams(axes: Axes, outcome: Outcome) -> None:
    """Evenly in time, each as long as its station is far, so that a good one ends there."""
    stamps_ns = outcome.beams.stamps_ns
    if not len(stamps_ns) or not outcome.beams_are_in_base:
        return
    times_ns = np.linspace(stamps_ns.min(), stamps_ns.max(), _MOST_BEAMS)
    picks = np.unique(np.searchsorted(stamps_ns, times_ns).clip(max=len(stamps_ns) - 1))
    covered, poses = outcome.pose.at(stamps_ns[picks])
    if not covered.any():
        return
    station, azimuth, elevation, _, states = outcome.beams.rows[picks[covered]].T
    local = directions_at(azimuth, elevation)
    places = np.array([outcome.site.stations[int(i)].map_from_station.position for i in station])
    reach = np.linalg.norm(places - poses[:, :3], axis=1, keepdims=True)
    ends = poses[:, :3] + reach * Rotation.from_quat(poses[:, 3:]).apply(local)
    for state in BeamState:
        if (chosen := states == state).any():
            lines = list(np.stack([poses[chosen, :2], ends[chosen, :2]], axis=1))
            style = {"linewidths": 0.7, "alpha": 0.75, "label": f"beam, {state.name.lower()}"}
            axes.add_collection(LineCollection(lines, colors=[STATE_COLOURS[state]], **style))  # type: ignore[arg-type]


def _draw_buildings(axes: Axes, mesh: Mesh) -> None:
    corners = mesh.vertices[mesh.triangles[:: len(mesh.triangles) // _MOST_TRIANGLES + 1]]
    shapes = PolyCollection(list(corners[..., :2]), color="0.86", linewidths=0.6, zorder=0)
    axes.add_collection(shapes, autolim=False)
