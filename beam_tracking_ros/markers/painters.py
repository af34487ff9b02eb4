"""The painters of each stage's markers. Nothing is drawn or stored until `paint` is called."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Any, ClassVar

import numpy as np

from ..core import topics
from ..core.display import Marker, Markers, Shape
from ..core.records import Odometry
from ..core.topics import Topic
from ..core.types import Array
from ..odometry.view import ScanView
from ..stages.stage import Output, Stage
from .lobe import beam_markers
from .trail import Trail

# Limits that keep the messages small and RViz responsive.
_MAX_RETURNS, _MAX_NORMALS, _MAX_TRIANGLES = 1500, 300, 100_000
# Lengths of the lines that show a direction, visible at the scale of a street.
_NORMAL_M, _BORESIGHT_M = 2.0, 4.0
# The covariance ellipse holds 99 % of a two-dimensional Gaussian.
_SIGMAS = 3.0
_CIRCLE = np.exp(1j * np.linspace(0, 2 * np.pi, 41)).view(float).reshape(-1, 2)


class Painter(ABC):
    topic: ClassVar[Topic]

    def paint(self, stage: Stage[Any]) -> list[Output]:
        markers = tuple(self._markers(stage))
        return [(self.topic, Markers(0, markers))] if markers else []

    @abstractmethod
    def _markers(self, stage: Any) -> Iterable[Marker]: ...


class _Radar(Painter):
    topic = topics.RADAR_MARKERS

    def __init__(self) -> None:
        self._trail = Trail("odometry path", (0.85, 0.5, 0.8, 1.0), 0.3)

    def _markers(self, stage: Any) -> Iterator[Marker]:
        if not (scans := stage.estimator.views):
            return
        scan, frame, zero = scans[-1], stage.params.odom_frame, np.zeros(3)
        pose = scan.odom_from_base

        def in_odom(rows_of: Callable[[ScanView], Array], limit: int) -> Array:
            """The points of every radar's last scan, in `odom`."""
            parts = []
            for each in scans:
                kept = rows_of(each)[:: len(rows_of(each)) * len(scans) // limit + 1, :2]
                parts.append(
                    kept @ each.odom_from_base.rotation.T[:2] + each.odom_from_base.position
                )
            return np.concatenate(parts)

        returns = in_odom(lambda view: view.returns, _MAX_RETURNS)
        yield Marker("returns", frame, Shape.POINTS, returns, (1.0, 0.82, 0.3, 1.0), 0.4)
        moving = in_odom(lambda view: view.moving, _MAX_RETURNS)
        yield Marker("moving returns", frame, Shape.POINTS, moving, (1.0, 0.15, 0.35, 1.0), 0.6)
        bases = in_odom(lambda view: view.surface_points, _MAX_NORMALS)
        tips = in_odom(lambda view: view.surface_points + _NORMAL_M * view.normals, _MAX_NORMALS)
        yield Marker(
            "normals", frame, Shape.LINE_LIST, _pairs(bases, tips), (1.0, 0.45, 0.2, 1.0), 0.12
        )
        self._trail.add(Odometry(scan.stamp_ns, pose, zero, zero, frame_id=frame))
        yield self._trail.marker()


class _Position(Painter):
    topic = topics.POSITION_MARKERS

    def __init__(self) -> None:
        self._trail = Trail("filtered path", (0.25, 0.55, 1.0, 1.0), 0.5)

    def _markers(self, stage: Any) -> Iterator[Marker]:
        if (state := stage.latest) is None:
            return
        self._trail.add(state)
        yield self._trail.marker()
        ring = _ellipse(state.pose.position, state.pose_covariance[:2, :2])
        yield Marker(
            "covariance", state.frame_id, Shape.LINE_STRIP, ring, (0.5, 0.9, 1.0, 1.0), 0.15
        )
        legs = [_pairs(line[:-1], line[1:]) for line in stage.filter.polylines]
        lines = np.concatenate([np.empty((0, 3)), *legs])
        yield Marker(
            "radio paths", state.frame_id, Shape.LINE_LIST, lines, (0.7, 0.5, 1.0, 0.9), 0.15
        )


class _Site(Painter):
    """Drawn once, since its topic is latched."""

    topic = topics.SITE_MARKERS

    def __init__(self) -> None:
        self._drawn: object = None

    def _markers(self, stage: Any) -> Iterator[Marker]:
        site, frame = stage.site, stage.params.map_frame
        if site is self._drawn:
            return
        self._drawn = site
        if site.mesh is not None:
            triangles = site.mesh.triangles[:: len(site.mesh.triangles) // _MAX_TRIANGLES + 1]
            corners = site.mesh.vertices[triangles].reshape(-1, 3)
            yield Marker("buildings", frame, Shape.TRIANGLE_LIST, corners, (0.55, 0.6, 0.68, 0.45))
        if not site.stations:
            return
        white = (1.0, 1.0, 1.0, 1.0)
        heads = np.array([pose.position for _, pose in site.stations])
        ahead = np.array([pose.apply(np.array([_BORESIGHT_M, 0, 0])) for _, pose in site.stations])
        masts = np.concatenate([_pairs(heads, heads * [1, 1, 0]), _pairs(heads, ahead)])
        yield Marker("stations", frame, Shape.SPHERE_LIST, heads, white, 1.6)
        yield Marker("masts", frame, Shape.LINE_LIST, masts, white, 0.2)
        for number, (name, pose) in enumerate(site.stations):
            above = pose.position + np.array([[0, 0, 3.0]])
            yield Marker("names", frame, Shape.TEXT, above, white, 3.0, name, number)


class _Beam(Painter):
    topic = topics.BEAM_MARKERS

    def _markers(self, stage: Any) -> Iterable[Marker]:
        return beam_markers(stage)


_PAINTERS: dict[str, tuple[type[Painter], ...]] = {
    "radar_odometry": (_Radar,),
    "position_ekf": (_Position,),
    "beam_steering": (_Site, _Beam),
}


def painters_for(stage_name: str) -> list[Painter]:
    return [painter() for painter in _PAINTERS.get(stage_name, ())]


def _pairs(starts: Array, ends: Array) -> Array:
    return np.stack([starts, ends], axis=1).reshape(-1, 3)


def _ellipse(centre: Array, covariance: Array) -> Array:
    """A circle, stretched by the Cholesky factor of the covariance."""
    (xx, xy), (_, yy) = covariance.tolist()
    x_sigma = math.sqrt(max(xx, 0.0))
    shared = xy / x_sigma if x_sigma else 0.0
    factor = (x_sigma, shared, 0.0), (0.0, math.sqrt(max(yy - shared * shared, 0.0)), 0.0)
    return centre + _SIGMAS * _CIRCLE @ factor
