"""A site from above and from the south, so that a mistake in its file shows."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from ..core.pose import Pose
from ..site.mesh import Mesh
from ..site.site import Site

_MOST_LABELS, _MOST_TRIANGLES = 40, 200_000
_STATION, _START = "#c8321e", "#1f5fbf"
_HEIGHTS = LinearSegmentedColormap.from_list("heights", ["#e4e7eb", "#56657a"])


def site_figure(site: Site, title: str) -> Figure:
    figure = Figure(figsize=(8.5, 9.0), layout="constrained")
    above, side = figure.subplots(2, height_ratios=(5, 1))
    if site.mesh is not None:
        roofs = _draw_mesh(above, side, site.mesh)
        figure.colorbar(roofs, ax=above, label="z of the roofs (m)", shrink=0.5)
    poses = [pose for _, pose in site.stations]
    _draw_poses(above, side, poses, "^", _STATION, "station, and the way that it faces")
    _draw_poses(above, side, [site.start] if site.start else [], "o", _START, "start")
    for name, pose in site.stations if len(poses) <= _MOST_LABELS else ():
        box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
        place = pose.position[:2]
        above.annotate(
            name[:30], place, (8, 8), textcoords="offset points", bbox=box, parse_math=False
        )
    above.plot(0, 0, "+", color="0.1", markersize=12, label="origin", scalex=False, scaley=False)
    above.margins(0.08)
    above.set_aspect("equal", "datalim")
    above.set(xlabel="x, east (m)", ylabel="y, north (m)")
    above.set_title(title, parse_math=False)
    above.legend(loc="upper left", fontsize="small")
    side.autoscale_view()
    side.set(xlabel="x, east (m)", ylabel="z, up (m)")
    return figure


def _draw_mesh(above: Axes, side: Axes, mesh: Mesh) -> PolyCollection:
    """The highest triangles are drawn last, as they would be seen."""
    corners = mesh.vertices[mesh.triangles[:: len(mesh.triangles) // _MOST_TRIANGLES + 1]]
    tops = corners[..., 2].max(axis=1)
    corners = corners[np.argsort(tops)]
    roofs = PolyCollection(list(corners[..., :2]), cmap=_HEIGHTS, edgecolors="face", linewidths=0.4)
    roofs.set_array(np.sort(tops))
    roofs.set_clim(corners[..., 2].min(), tops.max())
    above.add_collection(roofs)
    side.add_collection(PolyCollection(list(corners[..., ::2]), color="#b9c1cc", linewidths=0.4))
    return roofs


def _draw_poses(
    above: Axes, side: Axes, poses: list[Pose], marker: str, colour: str, label: str
) -> None:
    if poses:
        x, y, z = np.transpose([pose.position for pose in poses])
        east, north, _ = np.transpose([pose.rotation[:, 0] for pose in poses])
        above.quiver(x, y, east, north, color=colour, scale=14, width=0.004, zorder=3)
        above.plot(x, y, marker, color=colour, markersize=8, label=label, zorder=4)
        side.plot(x, z, marker, color=colour, markersize=8)
