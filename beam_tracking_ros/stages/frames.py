"""Frame names, and the mountings that `/tf_static` gives."""

from dataclasses import dataclass

from ..core.health import Health
from ..core.params import Params, param
from ..core.pose import Pose
from ..core.records import Transforms

# These bound the memory and the warnings if a driver writes a new frame_id in each message.
_MAX_FRAMES, _MAX_WARNINGS = 10_000, 16


@dataclass(frozen=True)
class FrameParams(Params):
    """The frames of REP-105."""

    map_frame: str = param("map", "The site's fixed frame.", fixed=True)
    odom_frame: str = param("odom", "The frame in which odometry is continuous.", fixed=True)
    base_frame: str = param("base_link", "The vehicle's frame.", fixed=True)


class StaticFrames:
    """The tree of fixed transforms, which says where each sensor sits on the vehicle."""

    def __init__(self, base_frame: str, health: Health) -> None:
        self._base = base_frame
        self._health = health
        self._parents: dict[str, tuple[str, Pose]] = {}
        self._mounts: dict[str, Pose] = {}
        self._warned_of: set[str] = set()

    def add(self, record: Transforms) -> None:
        for edge in record.transforms:
            if not edge.pose.is_valid():
                self._health.warn(
                    "invalid transform",
                    f"/tf_static's transform to {edge.child_frame_id!r} is not finite, or its "
                    "quaternion is zero; it is ignored",
                )
            elif len(self._parents) < _MAX_FRAMES:
                self._parents[edge.child_frame_id] = (edge.frame_id, edge.pose.normalised())
        for frame in self._mounts:
            if self.find(frame) is not None:
                self._health.problems.pop(f"no transform to {frame}", None)
        self._mounts.clear()

    def base_from(self, frame: str, otherwise: Pose | None = None) -> Pose:
        """A frame's mounting: from `/tf_static`, else `otherwise`, else identity with a warning.

        The answer from `/tf_static` is the same object each time until the tree changes.
        """
        if frame not in self._mounts:
            mount = self.find(frame)
            if mount is None and otherwise is not None:
                return otherwise
            if mount is None and frame and len(self._warned_of | {frame}) <= _MAX_WARNINGS:
                self._warned_of.add(frame)
                self._health.warn(
                    f"no transform to {frame}",
                    f"/tf_static has no transform from {self._base!r} to {frame!r}; "
                    f"assuming that the two coincide{self._other_base(frame)}",
                )
            if len(self._mounts) >= _MAX_FRAMES:
                self._mounts.clear()
            self._mounts[frame] = mount or Pose.planar()
        return self._mounts[frame]

    def find(self, frame: str) -> Pose | None:
        """The pose of `frame` in the base frame, if the tree joins them."""
        base_root, root_from_base = self._root_of(self._base)
        root, root_from_frame = self._root_of(frame)
        return root_from_base.inverse() @ root_from_frame if root == base_root else None

    def _other_base(self, frame: str) -> str:
        root = self._root_of(frame)[0]
        return f". If {root!r} is the vehicle, set base_frame to it" if root != frame else ""

    def _root_of(self, frame: str) -> tuple[str, Pose]:
        pose, seen = Pose.planar(), set()
        while frame in self._parents and frame not in seen:
            seen.add(frame)
            frame, step = self._parents[frame]
            pose = step @ pose
        return frame, pose
