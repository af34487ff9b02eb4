"""Real recordings: each method's orientations, and their errors against the cameras' truth."""

from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from ....attitude.filter import AttitudeFilter
from ....attitude.params import AttitudeParams
from ....core.types import NS_PER_S, Array
from ....pipeline import Pipeline
from ....recordings.imu.imu_trial import TESLA_PER_MICROTESLA, ImuTrial
from ....site.site import Site
from ....stages.attitude import AttitudeStage, AttitudeStageParams
from ...papers.handset.qi_attitude import qi_attitude
from .scores import errors_deg, rms

Method = Callable[[ImuTrial], Array]

OURS, VQF, MADGWICK, QI = "ours", "VQF", "Madgwick", "Qi and Liu"

_MADGWICK_GAIN = 0.12  # the best single gain in BROAD's paper
_GRENOBLE_DECLINATION_DEG = 1.5
_SHIFTS_S = np.arange(-0.06, 0.0601, 0.002)


def installed_methods() -> dict[str, Method]:
    methods = {OURS: through_stage, VQF: _vqf, MADGWICK: _madgwick, QI: _qi}
    packages = {VQF: "vqf", MADGWICK: "ahrs"}
    return {k: v for k, v in methods.items() if k not in packages or find_spec(packages[k])}


def through_stage(trial: ImuTrial) -> Array:
    """Message by message with the default parameters, as `beam-tracking run` takes a bag."""
    pipeline = Pipeline([AttitudeStage(AttitudeStageParams(), Site())])
    orientations = np.full((len(trial.imu_ns), 4), np.nan)
    entries = trial.readings()
    samples = [sample for entry in entries for _, sample in pipeline.feed(entry)]
    rows = np.searchsorted(trial.imu_ns, [sample.stamp_ns for sample in samples])
    orientations[rows] = np.reshape([sample.orientation for sample in samples], (-1, 4))
    return orientations


def in_batch(trial: ImuTrial, params: AttitudeParams | None = None) -> Array:
    """The same orientations, from the faster batch call."""
    readings = trial.imu_ns, trial.gyro, trial.accel, trial.mag_ns, trial.field
    return AttitudeFilter(params).add_batch(*readings).orientation


def score(trial: ImuTrial, orientations: Array) -> Array:
    """Total, heading and inclination RMSE, for a trial whose truth shares the IMU's stamps."""
    return rms(errors_deg(orientations[trial.scored], trial.true_orientation[trial.scored]))


def aligned(trial: ImuTrial) -> ImuTrial:
    """A phone's trial with its truth at the IMU's stamps, and about magnetic north.

    The dataset's own alignment is tens of milliseconds out. The rest is the shift at which the
    gyroscope best fits the true rate, so it favours no filter.
    """
    imu_s, truth_s = trial.imu_ns / NS_PER_S, trial.truth_ns / NS_PER_S
    seen = np.isfinite(trial.true_orientation).all(axis=1)
    truth, seen_s = Rotation.from_quat(trial.true_orientation[seen]), truth_s[seen]
    rates = (truth[:-1].inv() * truth[1:]).as_rotvec() / np.diff(seen_s)[:, None]
    middle_s = (seen_s[1:] + seen_s[:-1]) / 2

    def misfit(shift_s: float) -> float:
        measured = [np.interp(middle_s, imu_s + shift_s, axis) for axis in trial.gyro.T]
        return float(np.abs(np.transpose(measured) - rates).mean())

    times_s = imu_s + min(_SHIFTS_S, key=misfit)
    scored = np.interp(times_s, truth_s, seen, left=0, right=0) == 1
    orientation = np.full((len(times_s), 4), np.nan)
    to_magnetic = Rotation.from_euler("z", _GRENOBLE_DECLINATION_DEG, degrees=True)
    orientation[scored] = (to_magnetic * Slerp(seen_s, truth)(times_s[scored])).as_quat()
    position = np.transpose([np.interp(times_s, truth_s, axis) for axis in trial.true_position.T])
    return trial._replace(
        truth_ns=trial.imu_ns, true_position=position, true_orientation=orientation, scored=scored
    )


def _synchronous(trial: ImuTrial) -> tuple[float, Array]:
    """The peers take one period, and a field in µT with each sample: the latest."""
    latest = np.maximum(np.searchsorted(trial.mag_ns, trial.imu_ns, side="right") - 1, 0)
    period_s = float(np.median(np.diff(trial.imu_ns))) / NS_PER_S
    return period_s, trial.field[latest] / TESLA_PER_MICROTESLA


def _vqf(trial: ImuTrial) -> Array:
    import vqf

    period_s, field = _synchronous(trial)
    wxyz = vqf.VQF(period_s).updateBatch(trial.gyro, trial.accel, field)["quat9D"]
    return np.roll(wxyz, -1, axis=1)


def _madgwick(trial: ImuTrial) -> Array:
    from ahrs.filters import Madgwick

    period_s, field = _synchronous(trial)
    enu_from_nwu = Rotation.from_euler("z", 90, degrees=True)
    first = qi_attitude(np.zeros(1), trial.gyro, trial.accel, field)[0]  # from gravity and field
    start = enu_from_nwu.inv() * Rotation.from_quat(first)
    method, wxyz = Madgwick(Dt=period_s, gain=_MADGWICK_GAIN), [np.roll(start.as_quat(), 1)]
    for readings in zip(trial.gyro[1:], trial.accel[1:], field[1:], strict=True):
        wxyz.append(np.asarray(method.updateMARG(wxyz[-1], *readings)))
    return (enu_from_nwu * Rotation.from_quat(np.roll(wxyz, -1, axis=1))).as_quat()


def _qi(trial: ImuTrial) -> Array:
    return qi_attitude(trial.imu_ns / NS_PER_S, trial.gyro, trial.accel, _synchronous(trial)[1])
