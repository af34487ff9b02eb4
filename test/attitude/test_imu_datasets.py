import numpy as np
import pytest
from scipy.io import savemat
from support.imu_scenes import scene, tumbling

from beam_tracking_ros.core import topics
from beam_tracking_ros.core.errors import InputError
from beam_tracking_ros.recordings.imu import broad, tyrex
from beam_tracking_ros.recordings.opening import open_recording

MOTION = scene(2, tumbling)


def write_broad(path, **changes):
    variables = {
        "imu_gyr": MOTION.gyro,
        "imu_acc": MOTION.accel,
        "imu_mag": MOTION.field * 1e6,
        "opt_quat": np.roll(MOTION.truth.as_quat(), 1, axis=1),
        "opt_pos": np.zeros((200, 3)),
        "movement": np.arange(200) >= 50,
        "sampling_rate": 100.0,
    } | changes
    savemat(path, {name: value for name, value in variables.items() if value is not None})
    return path


def write_tyrex(folder):
    sensors = {
        "accelerometer": MOTION.accel,
        "gyroscope-calibrated": MOTION.gyro,
        "magnetometer-calibrated": MOTION.field * 1e6,
    }
    for name, rows in sensors.items():
        np.savetxt(folder / f"{name}.txt", np.column_stack([MOTION.times_s + 1, rows]))
    return folder


def test_a_broad_trial_comes_in_si_units_and_xyzw(tmp_path):
    trial = broad.read_trial(write_broad(tmp_path / "trial.mat"))
    np.testing.assert_allclose(trial.field, MOTION.field)
    np.testing.assert_allclose(trial.true_orientation, MOTION.truth.as_quat())
    assert set(np.diff(trial.imu_ns)) == {10_000_000}
    assert trial.scored.sum() == 150


def test_gaps_in_the_truth_are_left_out_of_the_recording(tmp_path):
    positions = np.zeros((200, 3))
    positions[20:60] = np.nan
    recording = open_recording(write_broad(tmp_path / "trial.mat", opt_pos=positions))
    entries = list(recording.read())
    assert recording.counts == {topics.IMU_RAW: 200, topics.IMU_MAG: 200, topics.TRUTH: 160}
    assert len(entries) == 560
    assert np.diff([entry.arrival_ns for entry in entries]).min() >= 0


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"imu_gyr": None}, "no array of numbers named imu_gyr"),
        ({"imu_acc": np.zeros((7, 3))}, "imu_acc must be 200×3"),
        ({"imu_mag": "text"}, "imu_mag"),
        ({"sampling_rate": 0.0}, "sampling_rate"),
    ],
)
def test_a_broken_trial_is_refused_by_name(tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        open_recording(write_broad(tmp_path / "trial.mat", **changes))


def test_a_cut_off_mat_file_is_refused(tmp_path):
    path = write_broad(tmp_path / "trial.mat")
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match="not a readable MAT file"):
        open_recording(path)


def test_a_folder_of_several_trials_asks_for_one(tmp_path):
    for name in ("01_undisturbed.mat", "02_disturbed.mat"):
        write_broad(tmp_path / name)
    with pytest.raises(InputError, match="holds 2 trials; name one"):
        open_recording(tmp_path)


def test_a_phones_files_read_the_same_after_a_windows_editor(tmp_path):
    clean, path = tyrex.read_trial(write_tyrex(tmp_path)), tmp_path / "accelerometer.txt"
    path.write_bytes(b"\xef\xbb\xbf# t x y z\r\n" + path.read_bytes().replace(b"\n", b"\r\n\r\n"))
    np.testing.assert_array_equal(tyrex.read_trial(tmp_path).accel, clean.accel)
    np.testing.assert_allclose(clean.field, MOTION.field)
    assert open_recording(tmp_path).counts == {topics.IMU_RAW: 200, topics.IMU_MAG: 200}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "rows of 4 numbers"),
        ("1 2 3", "rows of 4 numbers"),
        ("1,5 0 0 0", "not a table of numbers"),
        ("1e18 0 0 0", "must be in seconds"),
        ("900 0 0 0", "do not overlap"),
    ],
)
def test_a_broken_phone_file_is_refused(tmp_path, text, cause):
    (write_tyrex(tmp_path) / "gyroscope-calibrated.txt").write_text(text)
    with pytest.raises(InputError, match=cause):
        open_recording(tmp_path)
