"""The antenna: identical panels, each with its own mount and the same field of view."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...core import rotations
from ...core.errors import InputError
from ...core.params import Params, param
from ...core.types import Array, kernel

# Each panel adds to the state of two filters, and vehicles have far fewer.
_MAX_PANELS = 16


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

    def __init__(self, params: PanelParams) -> None:
        mounts = np.radians(np.broadcast_arrays(params.roll_deg, params.tilt_deg, params.yaw_deg))
        self.as_mounted = np.array(
            [rotations.to_matrix(rotations.from_euler(r, -t, y)) for r, t, y in mounts.T]
        )
        self.edge_cosine = math.cos(math.radians(params.field_of_view_deg) / 2)
        self._params = params
        self.turn(np.zeros((len(self), 3)))

    def __len__(self) -> int:
        return len(self.as_mounted)

    def turn(self, errors: Array) -> None:
        """Set the rotation vector, in the antenna's axes, by which each panel is off its mount."""
        self.antenna_from_panel, self.boresights = _turned(self.as_mounted, errors)

    def learnt_mounts(self) -> dict[str, list[float]]:
        """The parameters that would state the mounts with their errors."""
        axes, stated = self.antenna_from_panel, np.array(self._params.yaw_deg)
        yaw = np.degrees(np.arctan2(axes[:, 1, 0], axes[:, 0, 0]))
        angles = {
            "yaw_deg": (stated + (yaw - stated + 180) % 360 - 180).clip(-360, 360),
            "tilt_deg": np.degrees(np.arcsin(axes[:, 2, 0].clip(-1, 1))),
            "roll_deg": np.degrees(np.arctan2(axes[:, 2, 1], axes[:, 2, 2])),
        }
        return {name: values.round(2).tolist() for name, values in angles.items()}

    def facing(self, directions: Array) -> NDArray[np.int64]:
        """The panel whose boresight is nearest to a direction, or to each row."""
        return (directions @ self.boresights.T).argmax(axis=-1)

    def to_panel(self, panel: int, direction: Array) -> tuple[float, float]:
        """A direction's azimuth and elevation in a panel's frame."""
        return rotations.angles_of(direction @ self.antenna_from_panel[panel])

    def from_panel(self, panel: int, azimuth: float, elevation: float) -> Array:
        return self.antenna_from_panel[panel].dot(rotations.direction(azimuth, elevation))


@kernel
def _turned(mounts: Array, errors: Array) -> tuple[Array, Array]:
    axes, boresights = np.zeros_like(mounts), np.empty((len(mounts), 3))
    for panel in range(len(mounts)):
        turn = rotations.to_matrix(rotations.from_rotation_vector(errors[panel]))
        for i in range(3):
            for j in range(3):
                for k in range(3):
                    axes[panel, i, j] += turn[i, k] * mounts[panel, k, j]
            boresights[panel, i] = axes[panel, i, 0]
    return axes, boresights
