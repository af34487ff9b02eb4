import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beam_tracking_ros.recordings.routes import read_kitti_poses
from beam_tracking_ros.report.drift import score_odometry

STRAIGHT = np.arange(3000)[:, None] * np.array((0.3, 0.0, 0.0))


def test_a_scale_error_of_one_percent_drifts_one_percent():
    scores = score_odometry(STRAIGHT, 1.01 * STRAIGHT)
    assert scores["drift_percent"] == pytest.approx(1.0, abs=0.005)
    assert scores["rpe_m"] == pytest.approx(0.003)
    assert scores["ate_m"] == pytest.approx(0.01 * STRAIGHT[:, 0].std())


def test_a_drive_under_100_m_has_no_drift_figure():
    assert set(score_odometry(STRAIGHT[:300], STRAIGHT[:300])) == {"rpe_m", "rpe_deg", "ate_m"}


@given(st.floats(-10, 10), st.floats(-1e4, 1e4))
def test_the_same_motion_in_another_frame_with_wrapped_yaw_has_no_error(turn, shift):
    yaw = np.linspace(0, 9, 400)
    place = np.cumsum(np.exp(1j * yaw))
    moved = place * np.exp(1j * turn) + shift
    truth = np.column_stack((place.real, place.imag, yaw))
    estimate = np.column_stack((moved.real, moved.imag, np.angle(np.exp(1j * (yaw + turn)))))
    assert max(score_odometry(truth, estimate).values()) < 1e-8


@pytest.mark.parametrize("method", ["cfear-1", "cfear-3"])
@pytest.mark.parametrize("drive", ["10-12-32-52", "16-11-53-11", "17-13-26-39"])
def test_the_scores_are_those_that_cfears_authors_published(data, drive, method):
    folder = data / f"routes/oxford-2019-01-{drive}"
    lines = (folder / f"{method}.published-errors.txt").read_text().splitlines()
    published = {name: float(value) for name, value in (line.split(",") for line in lines)}
    scores = score_odometry(*(read_kitti_poses(folder / f"{n}.txt") for n in ("truth", method)))
    assert scores["drift_percent"] == pytest.approx(published["Trans.err.(%)"], abs=1e-5)
    assert scores["drift_deg_per_100m"] == pytest.approx(published["Rot.err.(deg/100m)"], abs=1e-4)
    assert scores["ate_m"] == pytest.approx(published["ATE(m)"], abs=1e-5)
    assert scores["rpe_m"] == pytest.approx(published["RPE(m)"], abs=1e-5)
    # Theirs is the arc cosine of a trace rounded to six decimals, which inflates small angles.
    assert -0.005 < scores["rpe_deg"] - published["RPE(deg)"] < 0
