"""The commanded beam's main lobe, from its codebook's own pattern, coloured by the link's state."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..core import rotations
from ..core.angles import directions_at
from ..core.display import STATE_COLOURS, Marker, Shape
from ..core.pose import Pose
from ..core.types import Array

# Long enough to point visibly at a station across a street.
_LENGTH_M = 35.0
# The surface's mesh, which looks smooth with about 200 triangles.
_RINGS, _SPOKES = 9, 12
# A uniform array's first null lies this many half-power widths from its peak.
_NULL_IN_WIDTHS = 1.13


def beam_markers(stage: Any) -> Iterator[Marker]:
    steering, params = stage.steering, stage.params
    lobe, state, link = steering.commander.lobe, steering.commander.state, steering.serving
    if lobe is None or lobe.beam_index not in steering.codebook:
        return
    frame, mount = params.base_frame, Pose.from_degrees(params.antenna_xyz, (0, 0, 0))
    if params.at_station:
        frame, mount = params.map_frame, stage.site.stations[lobe.station].map_from_station
    colour = STATE_COLOURS[state]

    surface = _surface(steering.codebook, lobe.beam_index)
    corners = mount.apply(_triangles(surface) @ steering.panels.antenna_from_panel[lobe.panel].T)
    yield Marker("lobe", frame, Shape.TRIANGLE_LIST, corners, (*colour, 1.0))
    above = mount.position + np.array([[0, 0, 5.0]])
    yield Marker("state", frame, Shape.TEXT, above, (*colour, 1.0), 2.5, state.name.lower())

    leg = np.empty((0, 3))
    if link is not None:
        station = stage.site.stations[link.station].map_from_station.position
        leg = np.vstack([steering.belief.bounces(link), station]).repeat(2, axis=0)[1:-1]
    yield Marker("reflection", params.map_frame, Shape.LINE_LIST, leg, (*colour, 1.0), 0.2)


def _surface(codebook: Any, beam: int) -> Array:
    """Rings of points about the peak, each as far out as its share of the peak's gain."""
    azimuth, elevation = rotations.angles_of(codebook.directions[beam])
    extent = np.minimum(_NULL_IN_WIDTHS * np.nan_to_num(codebook.widths[beam], nan=1.0), np.pi / 2)
    rings = np.linspace(0, 1, _RINGS)[:, None]
    spokes = np.linspace(0, 2 * np.pi, _SPOKES + 1)
    across = azimuth + extent[0] * rings * np.cos(spokes)
    up = elevation + extent[1] * rings * np.sin(spokes)
    rays = directions_at(across, up)
    gains = codebook.gains([beam], rays.reshape(-1, 3)).reshape(*across.shape, 1)
    gains[-1] = 0  # The last ring closes the surface at the antenna.
    return _LENGTH_M * rays * gains / gains.max()


def _triangles(grid: Array) -> Array:
    a, b, c, d = grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]
    return np.stack([a, b, c, a, c, d], axis=2).reshape(-1, 3)
