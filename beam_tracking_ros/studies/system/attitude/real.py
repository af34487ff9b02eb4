"""The tables of the real recordings: by trial, by method, by setting and by added disturbance."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....attitude.params import AttitudeParams
from ....core.errors import InputError
from ....core.types import Array
from ....recordings.imu import broad, tyrex
from ...study import StudyResult, Table, on_all_cores
from . import plots, trials
from .disturbances import disturbed
from .trials import MADGWICK, OURS, QI, VQF, in_batch, score

_SETTINGS = (
    "gyro_noise",
    "gyro_bias_sigma",
    "gyro_bias_walk",
    "gyro_scale_sigma",
    "gyro_turn_noise",
    "accel_bias_sigma",
    "motion_time_s",
    "mag_noise",
    "local_field_sigma",
    "local_field_time_s",
    "mag_disturbance",
    "mag_recovery_s",
    "hard_iron_sigma",
)
_FACTORS = (0.5, 2.0)
_TUNING_HALF = ("02", "07", "11", "16", "24", "29", "33")
_KEYS = {OURS: "", VQF: "vqf_", MADGWICK: "madgwick_", QI: "qi_"}
_PARTS = ("total", "heading", "inclination")


class _Scores(NamedTuple):
    """One trial's RMSE in degrees."""

    name: str
    by_method: dict[str, Array]  # each of `_PARTS`
    by_setting: Array  # the total, for each of `_SETTINGS` and `_FACTORS`
    by_disturbance: dict[str, dict[str, float]]  # the total, by method


def add_real_trials(result: StudyResult, files: Sequence[Path], folders: Sequence[Path]) -> None:
    scored = on_all_cores(_score_trial, [*files, *folders])
    lab, phones = scored[: len(files)], scored[len(files) :]
    _add_trials(result, scored)
    _add_means(result, lab)
    _add_settings(result, {"BROAD": lab, "phones": phones})
    _add_disturbances(result, [trial for trial in lab if trial.by_disturbance])
    for phone in phones:
        for method, parts in phone.by_method.items():
            result.figures[f"{_KEYS[method]}{phone.name.lower()}_total_deg"] = float(parts[0])
    result.notes += [
        "BROAD (Laidig et al., Data 2021) and Tyrex (Michel et al.) are real, with optical truth.",
        "These 14 BROAD trials and both phone trials are not held out. The defaults were tuned on "
        f"the phones and the tuning half: {', '.join(_TUNING_HALF)}.",
    ]
    if missing := [method for method in _KEYS if method not in scored[0].by_method]:
        result.notes.append(f"Not run, as the `peers` extra is missing: {', '.join(missing)}.")


def _score_trial(path: Path) -> _Scores:
    trial = tyrex.read_trial(path) if path.is_dir() else broad.read_trial(path)
    if np.isfinite(trial.true_orientation[trial.scored]).all(axis=1).sum() < 2:
        raise InputError(f"{path} has no ground truth to score against")
    trial = trials.aligned(trial) if path.is_dir() else trial
    methods, defaults = trials.installed_methods(), AttitudeParams()
    varied = (
        defaults.updated({name: factor * getattr(defaults, name)})
        for name in _SETTINGS
        for factor in _FACTORS
    )
    compared = {OURS: in_batch} | ({VQF: methods[VQF]} if VQF in methods else {})
    is_clean = "undisturbed" in trial.name and trial.name[:2] not in _TUNING_HALF
    return _Scores(
        trial.name,
        {name: score(trial, method(trial)) for name, method in methods.items()},
        np.reshape([score(trial, in_batch(trial, p))[0] for p in varied], (-1, len(_FACTORS))),
        {
            case: {name: score(changed, method(changed))[0] for name, method in compared.items()}
            for case, changed in (disturbed(trial) if is_clean else ())
        },
    )


def _add_trials(result: StudyResult, scored: Sequence[_Scores]) -> None:
    names = [trial.name for trial in scored]
    scores = {m: np.array([trial.by_method[m] for trial in scored]) for m in scored[0].by_method}
    columns = [f"{method} {part}" for method in scores for part in _PARTS[::2]]
    cells = np.hstack([rows[:, ::2] for rows in scores.values()]).round(2).tolist()
    rows = [[name, *row] for name, row in zip(names, cells, strict=True)]
    result.tables.append(Table("Real recordings: RMSE, degrees", ["trial", *columns], rows))
    result.plots["trials"] = plots.by_trial(names, scores)


def _add_means(result: StudyResult, scored: Sequence[_Scores]) -> None:
    groups = {
        ("all", "broad"): scored,
        ("tuning half", "broad_tuning"): [t for t in scored if t.name[:2] in _TUNING_HALF],
        ("the others", "broad_others"): [t for t in scored if t.name[:2] not in _TUNING_HALF],
    }
    rows = []
    for method in scored[0].by_method:
        for (label, key), group in groups.items():
            if group:
                means = np.mean([trial.by_method[method] for trial in group], axis=0)
                keys = (f"{_KEYS[method]}{key}_{part}_deg" for part in _PARTS)
                result.figures.update(zip(keys, means.tolist(), strict=True))
                rows.append([method, label, *means.round(2).tolist()])
    result.tables.append(Table("BROAD: mean RMSE, degrees", ["method", "trials", *_PARTS], rows))


def _add_settings(result: StudyResult, groups: dict[str, Sequence[_Scores]]) -> None:
    means = {
        k: np.mean([t.by_setting for t in group], axis=0) for k, group in groups.items() if group
    }
    columns = [f"{name} ×{factor:g}" for name in means for factor in _FACTORS]
    cells = np.hstack(list(means.values())).round(2).tolist()
    rows = [[name, *row] for name, row in zip(_SETTINGS, cells, strict=True)]
    title = "One setting halved or doubled: mean total RMSE, degrees"
    result.tables.append(Table(title, ["setting", *columns], rows))
    result.figures["broad_worst_setting_total_deg"] = float(means["BROAD"].max())


def _add_disturbances(result: StudyResult, scored: Sequence[_Scores]) -> None:
    if not scored:
        return
    cases = scored[0].by_disturbance
    methods = list(next(iter(cases.values())))
    rows = [
        [case, *(round(np.mean([t.by_disturbance[case][m] for t in scored]), 2) for m in methods)]
        for case in cases
    ]
    names = ", ".join(trial.name[:2] for trial in scored)
    title = f"Simulated disturbances added to trials {names}: mean total RMSE, degrees"
    result.tables.append(Table(title, ["disturbance", *methods], rows))
