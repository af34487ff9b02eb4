"""Results over time, kept compactly as they arrive."""

from array import array
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from ..core.pose import Pose
from ..core.types import NS_PER_S, Array

_LONGEST_GAP_NS = NS_PER_S
_EDGE_NS = NS_PER_S // 50


class Series:
    """Stamped rows of `width` numbers."""

    def __init__(self, width: int) -> None:
        self._width, self._stamps, self._values = width, array("q"), array("d")

    def __len__(self) -> int:
        return len(self._stamps)

    def add(self, stamp_ns: int, values: Iterable[float]) -> None:
        self._stamps.append(stamp_ns)
        self._values.extend(values)

    def extend(self, stamps_ns: Iterable[int], rows: Array) -> None:
        self._stamps.extend(stamps_ns)
        self._values.frombytes(rows.tobytes())

    @property
    def stamps_ns(self) -> NDArray[np.int64]:
        return np.array(self._stamps, np.int64)

    @property
    def rows(self) -> Array:
        return np.array(self._values).reshape(-1, self._width)


class PoseSeries(Series):
    """Rows of x, y, z and an xyzw quaternion."""

    def __init__(self) -> None:
        super().__init__(7)

    def add_pose(self, stamp_ns: int, pose: Pose) -> None:
        self.add(stamp_ns, [*pose.position.tolist(), *pose.orientation.tolist()])

    def at(self, stamps_ns: NDArray[np.int64]) -> tuple[NDArray[np.bool_], Array]:
        """Which stamps the series covers with no gap, and its interpolated rows at those."""
        own_ns, first = np.unique(self.stamps_ns, return_index=True)
        if len(own_ns) < 2:
            return np.zeros(len(stamps_ns), bool), np.empty((0, 7))
        rows = self.rows[first]
        after = np.clip(np.searchsorted(own_ns, stamps_ns), 1, len(own_ns) - 1)
        since_ns, until_ns = stamps_ns - own_ns[after - 1], own_ns[after] - stamps_ns
        nearest_ns = np.minimum(since_ns, until_ns)
        is_spanned = (nearest_ns >= 0) & (since_ns + until_ns <= _LONGEST_GAP_NS)
        covered = is_spanned | (np.abs(nearest_ns) <= _EDGE_NS)
        share = (since_ns / (since_ns + until_ns))[covered, None]
        before, after_rows = rows[after[covered] - 1], rows[after[covered]]
        after_rows[np.sum(before[:, 3:] * after_rows[:, 3:], axis=1) < 0, 3:] *= -1
        blend = before + share * (after_rows - before)
        blend[:, 3:] /= np.linalg.norm(blend[:, 3:], axis=1, keepdims=True)
        return covered, blend


def x_y_yaw(rows: Array) -> Array:
    """Pose rows seen from above."""
    heading = Rotation.from_quat(rows[:, 3:]).apply([1.0, 0.0, 0.0])
    return np.column_stack([rows[:, :2], np.arctan2(heading[:, 1], heading[:, 0])])


def moved(pose: Pose, rows: Array) -> Array:
    """Pose rows in another frame."""
    turned = Rotation.from_quat(pose.orientation) * Rotation.from_quat(rows[:, 3:])
    return np.column_stack([pose.apply(rows[:, :3]), turned.as_quat()])
