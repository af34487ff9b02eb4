import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beam_tracking_ros.studies.papers import map_at
from beam_tracking_ros.studies.papers.map_at.kanhere_ekf import range_and_cosine
from beam_tracking_ros.studies.study import StudyOptions


@pytest.fixture(scope="module")
def figures():
    return map_at.run(StudyOptions(runs=10, seed=1)).figures


@given(st.floats(1, 100), st.floats(-np.pi, np.pi))
def test_the_published_jacobian_matches_finite_differences(range_m, angle):
    offset = range_m * np.array((np.cos(angle), np.sin(angle)))
    slopes = [
        (range_and_cosine(offset + step)[0] - range_and_cosine(offset - step)[0]) / 2e-5
        for step in 1e-5 * np.eye(2)
    ]
    assert range_and_cosine(offset)[1][:, ::2] == pytest.approx(np.transpose(slopes), abs=1e-6)


def test_the_papers_filter_reaches_its_figure_but_only_when_handed_the_corners(figures):
    assert figures["mean_error_m"] <= 0.248 < figures["no_corners_mean_error_m"]
    assert figures["mean_error_m"] < figures["half_ns_mean_error_m"] <= 0.384


def test_odometry_takes_the_place_of_the_corners_and_bridges_the_outage(figures):
    assert figures["aided_mean_error_m"] <= 0.15
    assert figures["aided_outage_error_m"] < figures["outage_error_m"]


def test_the_position_filter_follows_the_corners_by_radio_alone(figures):
    assert figures["unaided_mean_error_m"] < 0.28 < figures["tuned_no_corners_mean_error_m"]


def test_two_paths_give_a_fix_with_no_tracking(figures):
    assert figures["snapshot_fix_share"] > 0.98
    assert figures["snapshot_error_m"] < 0.13
