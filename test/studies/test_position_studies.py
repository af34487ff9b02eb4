import json

import pytest

from beam_tracking_ros.core.errors import InputError
from beam_tracking_ros.studies.datasets.hanyang import read_hanyang
from beam_tracking_ros.studies.datasets.kampusareena import read_kampusareena
from beam_tracking_ros.studies.system import position


def test_roadside_paths_hold_real_radar_drift_to_decimetres(data):
    folder = data / "routes/oxford-2019-01-17-13-26-39"
    scores = position.score(position.drive(position.DriveCase(folder, position.CASES[0], (5,))))
    assert scores["odometry_median_error_m"] > 30
    assert scores["median_error_m"] <= 0.2
    assert scores["p95_error_m"] <= 0.6
    assert 0.92 < scores["share_inside_95"] < 0.98


def test_real_ranges_and_paths_are_tracked_from_a_cold_start(data, cli, tmp_path):
    status, printed = cli("study", "ranging", "--data", data, "--out", tmp_path / "out")
    figures = json.loads((tmp_path / "out/results.json").read_text())["figures"]
    assert status == 0 and "0.358" in printed
    assert (tmp_path / "out/ranging.png").is_file()
    assert figures["kampusareena_rmse_m"] <= 0.25
    assert figures["kampusareena_unknown_clock_median_error_m"] < 0.6
    assert figures["hanyang_rmse_m"] < 0.8 < figures["hanyang_authors_ls_rmse_m"]


def test_the_position_study_names_the_drives_that_it_lacks(cli, tmp_path):
    (tmp_path / "routes").mkdir()
    status, printed = cli("study", "position", "--data", tmp_path, "--out", tmp_path / "out")
    assert status == 2 and "cfear-3.txt" in printed


@pytest.mark.parametrize(
    ("read", "name", "cause"),
    [
        (read_kampusareena, "notes.txt", "one MAT file"),
        (read_kampusareena, "run.mat", "not a readable MAT file"),
        (read_hanyang, "notes.txt", "no anchor's ranges"),
        (read_hanyang, "A3.csv", "field.stamp"),
    ],
)
def test_a_wrong_ranging_folder_is_named(tmp_path, read, name, cause):
    (tmp_path / name).write_text("a,b\n1,2\n")
    with pytest.raises(InputError, match=cause):
        read(tmp_path)
