"""Applies a calibration to beam steering."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from ...core.errors import InputError
from ...core.health import Health
from ...site.site import Site
from ..antenna.codebook import Codebook
from ..antenna.panels import PanelParams
from ..params import RadioParams
from ..trackers.calibrated import CalibratedTracker
from .fit import uses_codebook
from .model import ArrayCalibration, Calibration
from .place_map import PlaceMap


class Installation:
    """A calibration checked against a site and a radio.

    `panel_params` holds the mounts as fitted. Steering must use them in place of the stated ones,
    since the trackers' angles are in those frames.
    """

    def __init__(
        self,
        calibration: Calibration,
        site: Site,
        radio: RadioParams,
        codebook: Codebook,
        health: Health,
    ) -> None:
        self._site, self._codebook = site, codebook
        _check_end(calibration, radio)
        covered = {
            (station, panel): array
            for station in radio.stations_in(site)
            for panel, array in calibration.of(site.stations[station].name).items()
        }
        if not covered:
            logged = ", ".join(sorted({repr(array.station) for array in calibration.arrays}))
            raise InputError(f"the calibration is for {logged}, and no such station is steered")
        for array in covered.values():
            _check_radio(array, radio, codebook)
        self._maps = {key: PlaceMap(array) for key, array in covered.items()}
        self._matches_codebook = {
            key for key, array in covered.items() if uses_codebook(array, codebook)
        }
        station = site.stations[next(iter(covered))[0]].map_from_station
        antenna = (
            Rotation.from_quat(station.orientation) if radio.at_station else Rotation.identity()
        )
        self.panel_params = _as_fitted(radio.panels, list(covered.values()), antenna)
        health.values["calibrated stations"] = len({station for station, _ in covered})

    def tracker(self, station: int, panel: int) -> CalibratedTracker | None:
        """A new tracker for a link, if the calibration covers it."""
        if (station, panel) not in self._maps:
            return None
        return CalibratedTracker(
            self._maps[station, panel],
            self._site.stations[station].map_from_station.position,
            self._codebook if (station, panel) in self._matches_codebook else None,
        )


def _check_end(calibration: Calibration, radio: RadioParams) -> None:
    if calibration.on_vehicle and radio.at_station:
        raise InputError(
            f"the calibration is of the vehicle's array, but at_station is {radio.at_station!r}"
        )
    if not (calibration.on_vehicle or radio.at_station):
        raise InputError(
            "the calibration is of a station's array; set at_station to "
            + " or ".join(sorted({repr(array.station) for array in calibration.arrays}))
        )


def _check_radio(array: ArrayCalibration, radio: RadioParams, codebook: Codebook) -> None:
    if array.panel >= len(radio.panels.yaw_deg):
        raise InputError(
            f"the calibration has a panel {array.panel}, but panels.yaw_deg lists only "
            f"{len(radio.panels.yaw_deg)}"
        )
    if unknown := [beam for beam in array.beams.tolist() if beam not in codebook]:
        raise InputError(
            f"the calibration has a beam {unknown[0]}, which is not among the codebook's "
            f"{len(codebook)}; give the array and codebook of the radio that was logged"
        )


def _as_fitted(
    stated: PanelParams, arrays: list[ArrayCalibration], mount_from_antenna: Rotation
) -> PanelParams:
    """The antenna is rigid, so a panel that was not logged is rotated like the most logged one."""
    roll, tilt, yaw = np.broadcast_arrays(stated.roll_deg, stated.tilt_deg, stated.yaw_deg)
    mounts = Rotation.from_euler("xyz", np.column_stack((roll, -tilt, yaw)), degrees=True)
    fitted = {
        array.panel: mount_from_antenna.inv() * Rotation.from_euler("xyz", array.mount_rad)
        for array in arrays
    }
    most = max(arrays, key=lambda array: len(array.places_m)).panel
    turn = fitted[most] * mounts[most].inv()
    turned = [fitted.get(panel, turn * mounts[panel]) for panel in range(len(yaw))]
    roll, pitch, yaw = Rotation.concatenate(turned).as_euler("xyz", degrees=True).T
    return replace(stated, yaw_deg=tuple(yaw), tilt_deg=tuple(-pitch), roll_deg=tuple(roll))
