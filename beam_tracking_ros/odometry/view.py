"""What each method gives beside the pose: the last scan, for display, and the time of each step."""

import time
from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from ..core.pose import Pose
from ..core.types import Array

UNKNOWN_VARIANCE = 1e6  # Published for what is not measured, so that a filter ignores it.

_Method = TypeVar("_Method", bound=Callable[..., Any])


class ScanView(NamedTuple):
    """The last scan in `base_link`, for display and mapping.

    `returns` are rows of x, y and intensity, and `moving` those that Doppler shows not to be
    static. `timings_ms` has the CPU time of each step.
    """

    stamp_ns: int
    odom_from_base: Pose
    returns: Array
    surface_points: Array
    normals: Array
    registered: bool
    timings_ms: dict[str, float]
    moving: Array = np.empty((0, 3))


def timed(step: str) -> Callable[[_Method], _Method]:
    """Keep a method's CPU time in its object's `timings_ms`, under the name of the step."""

    def decorate(method: _Method) -> _Method:
        @wraps(method)
        def run(self: Any, *arguments: Any) -> Any:
            started_s = time.thread_time()
            result = method(self, *arguments)
            self.timings_ms[step] = 1e3 * (time.thread_time() - started_s)
            return result

        return cast(_Method, run)

    return decorate
