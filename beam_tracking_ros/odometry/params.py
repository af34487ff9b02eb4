"""The radar odometry's parameters and presets."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

from ..core.errors import InputError
from ..core.params import Params, param

_COMPENSATED = re.compile(r"comp(ensated)?(_|$)|(^|_)abs(olute)?(_|$)", re.IGNORECASE)


@dataclass(frozen=True)
class SensorParams(Params):
    """The radar's geometry. What is left at its default is detected from each image."""

    model: str = param(
        "auto",
        "The dataset or driver whose conventions apply; `auto` detects it from each scan.",
        choices=("auto", "oxford", "boreas", "mulran", "radiate", "navtech", "other"),
        fixed=True,
    )
    range_resolution_m: float = param(
        0.0, "The length of a range bin; 0 takes the model's.", unit="m", low=0, high=10, fixed=True
    )
    range_offset_m: float = param(
        0.0, "Added to every range, on top of the model's own offset.", unit="m", low=-10, high=10
    )
    metadata: str = param(
        "auto",
        "Whether each azimuth starts with 11 bytes of time, encoder angle and flag.",
        choices=("auto", "present", "absent"),
        fixed=True,
    )
    azimuths: str = param(
        "auto",
        "Whether an azimuth is a row or a column of the image; `auto` takes the shorter side.",
        choices=("auto", "rows", "columns"),
        fixed=True,
    )
    clockwise: bool = param(
        True,
        "The radar turns clockwise seen from above, as Navtech's do; false mirrors the returns.",
        fixed=True,
    )
    cloud_y: str = param(
        "auto",
        "Which way a cloud's y axis points. `auto` takes `right` for Navtech's driver or if "
        "`clockwise` is false.",
        choices=("auto", "left", "right"),
        fixed=True,
    )
    stamp: str = param(
        "auto",
        "The moment of the scan that the stamp marks; `auto` takes the rows' times or the model's.",
        choices=("auto", "start", "middle", "end"),
        fixed=True,
    )
    sweep_s: float = param(
        0.0,
        "The duration of one scan. 0 measures it, but takes most clouds as instantaneous.",
        unit="s",
        low=0,
        high=2,
    )
    doppler_s: float = param(
        0.049,
        "How much nearer a return appears for each m/s of closing speed; 0 corrects nothing.",
        unit="s",
        low=-0.5,
        high=0.5,
    )


@dataclass(frozen=True)
class FilterParams(Params):
    """Which range bins count as returns."""

    strongest: int = param(
        60, "The maximum number of bins kept in each azimuth (K).", low=1, high=200
    )
    min_intensity: int = param(60, "A bin must be brighter than this (κ_min).", low=0, high=254)
    min_range_m: float = param(2.5, "Nearer returns are ignored.", unit="m", low=0, high=100)
    max_range_m: float = param(150.0, "Farther returns are ignored.", unit="m", low=5, high=500)
    peaks: bool = param(True, "Merge neighbouring bins into one return, weighted by its intensity.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_range_m >= self.max_range_m:
            raise InputError(
                f"min_range_m ({self.min_range_m:g}) must be under max_range_m "
                f"({self.max_range_m:g})"
            )


@dataclass(frozen=True)
class SurfaceParams(Params):
    """How returns become oriented surface points."""

    radius_m: float = param(
        1.5,
        "Returns within this make a surface point, and surface points within it can match (d_D).",
        unit="m",
        low=1,
        high=20,
    )
    spread_deg: float = param(
        2.0,
        "At long range, where azimuths lie far apart, the radius grows to subtend this angle.",
        unit="deg",
        low=0,
        high=10,
    )
    resampling: float = param(1.0, "Grid cells per radius (f_D).", low=0.5, high=3)


@dataclass(frozen=True)
class RegistrationParams(Params):
    """How a scan is fitted to the keyframes."""

    cost: str = param(
        "distribution",
        "Point-to-line, or point-to-distribution weighted by the similarity of the surfaces.",
        choices=("line", "distribution"),
    )
    loss: str = param("cauchy", "The robust loss.", choices=("huber", "cauchy"))
    loss_scale_m: float = param(
        0.15, "Residuals beyond this count less (δ).", unit="m", low=0.01, high=10
    )
    normal_gate_deg: float = param(
        30.0, "The largest angle between matched normals (Θ).", unit="deg", low=1, high=90
    )
    rounds: int = param(
        2, "Rounds of matching and fitting; all but the last use a coarser loss.", low=1, high=10
    )
    undistort: bool = param(True, "Correct the scan for the vehicle's motion and for Doppler.")


@dataclass(frozen=True)
class KeyframeParams(Params):
    """The local map."""

    count: int = param(
        8, "The number of keyframes that a scan is matched against.", low=1, high=200
    )
    spacing_m: float = param(
        3.0, "The travel between keyframes; 0 makes every scan one.", unit="m", low=0, high=50
    )


@dataclass(frozen=True)
class MotionParams(Params):
    """What the vehicle can do."""

    max_speed: float = param(
        40.0, "Bounds the search when the velocity is unknown.", unit="m/s", low=1, high=100
    )
    acceleration: float = param(
        0.6, "The typical change of speed in a second.", unit="m/s²", low=0.01, high=100
    )
    yaw_acceleration: float = param(
        0.06, "The typical change of yaw rate in a second.", unit="rad/s²", low=0.001, high=100
    )
    use_gyro: bool = param(True, "Predict turns from `imu/data` while it agrees with the radar.")


@dataclass(frozen=True)
class DopplerParams(Params):
    """Automotive and single-chip radars. Few of the other groups' parameters apply to them."""

    field: str = param(
        "", "The cloud's field with the raw Doppler in m/s; empty takes a known name.", fixed=True
    )
    sign: str = param(
        "auto",
        "When the Doppler is positive; `auto` starts with receding, and checks it in motion.",
        choices=("auto", "receding", "approaching"),
        fixed=True,
    )
    velocity_sigma: float = param(0.1, "A point's Doppler noise.", unit="m/s", low=0.005, high=5)
    range_sigma_m: float = param(0.15, "A point's range noise.", unit="m", low=0.01, high=2)
    azimuth_sigma_deg: float = param(0.5, "A point's azimuth noise.", unit="deg", low=0.05, high=10)
    min_range_m: float = param(0.5, "Nearer points are ignored.", unit="m", low=0, high=100)
    strongest: int = param(
        100, "The maximum number of a scan's static points that are registered.", low=1, high=512
    )
    acceleration: float = param(
        1.0, "The typical change of velocity in a second.", unit="m/s²", low=0.01, high=100
    )
    yaw_acceleration: float = param(
        0.12, "The typical change of yaw rate in a second.", unit="rad/s²", low=0.001, high=100
    )
    wheeled: bool = param(
        True,
        "Assume that the vehicle does not slide sideways, which helps to learn the radars' yaw. "
        "Set it to false for a boat.",
    )
    frames: tuple[str, ...] = param(
        (), "The frames of the radars that the next two lists describe.", fixed=True
    )
    yaw_offsets_deg: tuple[float, ...] = param(
        (),
        "The initial correction of each radar's yaw on `/tf_static`.",
        unit="deg",
        low=-180,
        high=180,
        fixed=True,
    )
    scales: tuple[float, ...] = param(
        (),
        "The initial ratio of each radar's Doppler to the true value.",
        low=0.1,
        high=10,
        fixed=True,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if _COMPENSATED.search(self.field):
            raise InputError(
                f"field must hold the raw Doppler, and {self.field!r} is compensated for the "
                "vehicle's motion"
            )

    def calibration(self, frame: str) -> tuple[float, float]:
        """A radar's yaw offset in radians, and its scale."""
        yaws_deg = dict(zip(self.frames, self.yaw_offsets_deg, strict=False))
        scales = dict(zip(self.frames, self.scales, strict=False))
        return math.radians(yaws_deg.get(frame, 0.0)), scales.get(frame, 1.0)


def doppler_advice(fields: Collection[str]) -> str:
    """What to do about a cloud with these further fields, none of which is a known Doppler."""
    compensated = [name for name in fields if _COMPENSATED.search(name)]
    advice = "set doppler.field to the one with the raw range rate"
    if compensated:
        advice += f", not to {compensated[0]}, from which the vehicle's motion has been taken out"
    return f"of {', '.join(fields)}, {advice}" if fields else "have the driver publish it"


@dataclass(frozen=True)
class OdometryParams(Params):
    """All that tunes `RadarOdometry`."""

    PRESETS: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "default": {},
        "accurate": {
            "filter.strongest": 100,
            "filter.min_intensity": 55,
            "registration.loss_scale_m": 0.1,
            "registration.rounds": 3,
            "keyframes.count": 48,
        },
        # Fast-CFEAR: Table I of Liu et al., 2023.
        "paper": {
            "filter.strongest": 3,
            "filter.min_intensity": 55,
            "filter.min_range_m": 5.0,
            "filter.max_range_m": 100.0,
            "filter.peaks": False,
            "surface.radius_m": 3.5,
            "surface.spread_deg": 0.0,
            "surface.resampling": 1.0,
            "registration.cost": "line",
            "registration.loss": "huber",
            "registration.loss_scale_m": 0.1,
            "registration.normal_gate_deg": 30.0,
            "registration.undistort": False,
            "keyframes.count": 1,
            "keyframes.spacing_m": 0.0,
            "motion.use_gyro": False,
        },
    }

    preset: str = param(
        "default",
        "Sets the parameters that are not given explicitly.",
        choices=("default", "accurate", "paper"),
        fixed=True,
    )
    sensor: SensorParams = field(default_factory=SensorParams)
    filter: FilterParams = field(default_factory=FilterParams)
    surface: SurfaceParams = field(default_factory=SurfaceParams)
    registration: RegistrationParams = field(default_factory=RegistrationParams)
    keyframes: KeyframeParams = field(default_factory=KeyframeParams)
    motion: MotionParams = field(default_factory=MotionParams)
    method: str = param(
        "auto",
        "`auto` takes Doppler odometry if the first scan is a cloud with Doppler.",
        choices=("auto", "spinning", "doppler"),
        fixed=True,
    )
    doppler: DopplerParams = field(default_factory=DopplerParams)
