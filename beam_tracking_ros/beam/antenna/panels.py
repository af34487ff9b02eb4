"""The antenna: identical panels, each with its own mount and the same field of view."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...core import rotations
from ...core.errors import InputError
from ...core.params import Params, param
from ...core.types import Array

_MAX_PANELS = 16
_HYSTERESIS_RAD = math.radians(3)


@dataclass(frozen=True)
class PanelParams(Params):
    """Where the panels look. A panel's x axis is its boresight."""

    yaw_deg: tuple[float, ...] = param(
        (0.0, 90.0, 180.0, 270.0),
        "Each panel's heading on the vehicle or station; a panel an item.",
        unit="deg",
        low=-360,
        high=360,
        fixed=True,
    )
    tilt_deg: tuple[float, ...] = param(
        (0.0,),
        "How far each panel looks up; one value for all, or one a panel.",
        unit="deg",
        low=-90,
        high=90,
        fixed=True,
    )
    roll_deg: tuple[float, ...] = param(
        (0.0,),
        "Each panel's turn about its boresight; one value for all, or one a panel.",
        unit="deg",
        low=-360,
        high=360,
        fixed=True,
    )
    field_of_view_deg: float = param(
        140.0,
        "The full angle of the cone that a panel can serve.",
        unit="deg",
        low=1,
        high=360,
        fixed=True,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        count = len(self.yaw_deg)
        if not 1 <= count <= _MAX_PANELS:
            raise InputError(f"yaw_deg must hold 1 to {_MAX_PANELS} values, not {count}")
        for name, values in (("tilt_deg", self.tilt_deg), ("roll_deg", self.roll_deg)):
            if len(values) not in (1, count):
                raise InputError(
                    f"{name} must hold one value, or {count} as yaw_deg does, not {len(values)}"
                )


class Panels:
    """Turns directions between the antenna's axes (the vehicle's or station's) and a panel's.

    `antenna_from_panel` holds each panel's axes with the mounting error, and `as_mounted` without:
    the radio knows only the stated mounts, so every angle that is published is by those.
    """

    def __init__(self, params: PanelParams, error: Array | None = None) -> None:
        """`error` is a rotation vector by which the whole antenna is turned from its mount."""
        mounts = np.radians(np.broadcast_arrays(params.roll_deg, params.tilt_deg, params.yaw_deg))
        self.as_mounted = [
            rotations.to_matrix(rotations.from_euler(r, -t, y)) for r, t, y in mounts.T
        ]
        self.edge_cosine = math.cos(math.radians(params.field_of_view_deg) / 2)
        self.turn(np.zeros(3) if error is None else error)
        alike = self._boresights @ self._boresights.T - 2 * np.eye(len(self))
        self._own_cosine = np.sqrt(np.clip((1 + alike.max(axis=1)) / 2, 0, 1)).tolist()

    def __len__(self) -> int:
        return len(self.as_mounted)

    def turn(self, error: Array) -> None:
        """Set the mounting error."""
        turned = rotations.to_matrix(rotations.from_rotation_vector(error)) @ np.array(
            self.as_mounted
        )
        self.antenna_from_panel = list(turned)
        self._boresights = np.ascontiguousarray(turned[:, :, 0])

    def facing(self, directions: Array) -> NDArray[np.int64]:
        """The panel whose boresight is nearest to a direction, or to each row."""
        return (directions @ self._boresights.T).argmax(axis=-1)

    def after(self, panel: int, azimuth: float, elevation: float) -> int:
        """The panel to use for a direction that `panel` now serves, with hysteresis."""
        cosine = math.cos(azimuth) * math.cos(elevation)
        if cosine > self._own_cosine[panel]:
            return panel
        cosines = self._boresights @ self.from_panel(panel, azimuth, elevation)
        best = int(cosines.argmax())
        gained = math.acos(cosine) - math.acos(min(1.0, cosines[best]))
        return best if gained > _HYSTERESIS_RAD or cosine < self.edge_cosine else panel

    def to_panel(self, panel: int, direction: Array) -> tuple[float, float]:
        """A direction's azimuth and elevation in a panel's frame."""
        return rotations.angles_of(direction @ self.antenna_from_panel[panel])

    def from_panel(self, panel: int, azimuth: float, elevation: float) -> Array:
        return self.antenna_from_panel[panel].dot(rotations.direction(azimuth, elevation))
