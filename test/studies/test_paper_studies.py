import io
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beam_tracking_ros.beam.antenna.array import AntennaArray, ArrayParams
from beam_tracking_ros.beam.trackers import particle_filter as particles
from beam_tracking_ros.studies.papers import handset, monopulse, particle, spebt
from beam_tracking_ros.studies.papers.line_array import line_gain, line_gain_and_slope
from beam_tracking_ros.studies.papers.monopulse import flight
from beam_tracking_ros.studies.papers.particle import kang_ekf
from beam_tracking_ros.studies.papers.spebt.drives import load_drives
from beam_tracking_ros.studies.study import StudyOptions


def figures_of(study, **options):
    """Run a study, and check that its tables are whole and its plots can be drawn."""
    result = study.run(StudyOptions(**options))
    assert all(len(row) == len(table.columns) for table in result.tables for row in table.rows)
    for plot in result.plots.values():
        plot.savefig(io.BytesIO(), dpi=20)
    return result.figures


@pytest.fixture(autouse=True)
def one_process(monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 1)


@given(st.floats(-0.99, 0.99))
def test_the_closed_form_line_is_the_products_array(sine):
    array = AntennaArray(ArrayParams(rows=1, columns=4, element_exponent=0))
    seen = np.array((math.sqrt(1 - sine**2), sine, 0.0))
    gain, slope = line_gain_and_slope(sine, 4)
    assert 4 * gain == pytest.approx(array.steered_gains(np.eye(1, 3), seen).item(), abs=1e-9)
    differences = (line_gain(sine + 1e-5, 4) - line_gain(sine - 1e-5, 4)) / 2e-5
    assert slope == pytest.approx(differences, abs=1e-4)


def test_the_baseline_ekfs_jacobian_matches_finite_differences():
    state = np.array((40.0, 12.0, 0, 0, 0, 0, 0, 0, 0.8, -0.5))
    jacobian = kang_ekf.measurement(state, 0.25, 16)[1]
    for column, step in enumerate(1e-6 * np.eye(10)):
        after, before = (kang_ekf.measurement(state + s, 0.25, 16)[0] for s in (step, -step))
        assert complex(*jacobian[:, column]) == pytest.approx((after - before) / 2e-6, abs=1e-6)


def test_the_baseline_ekf_has_the_spread_of_the_true_mobility():
    model, rng = particles.Mobility(), np.random.default_rng(0)
    transition, noise = kang_ekf.linear_model(model)
    cloud, covariance = particles.new_cloud(10_000, 1 + 0j), np.zeros((10, 10))
    for _ in range(30):
        particles.move(cloud, model, rng)
        covariance = transition @ covariance @ transition.T + noise
    assert cloud[:6].var(axis=1) == pytest.approx(covariance.diagonal()[:6], rel=0.07)


def test_spebt_meets_its_targets_under_real_drift(data):
    figures = figures_of(spebt, data=data, runs=5)
    assert figures["aoa_rmse_deg"] <= 1.0 < figures["published_aoa_rmse_deg"]
    assert figures["aod_rmse_deg"] <= 0.22
    assert figures["gain_rmse_percent"] <= 1.58
    assert figures["retrain_share"] <= 0.01 < figures["published_retrain_share"]


def test_spebt_with_no_data_says_that_its_route_is_simulated():
    result = spebt.run(StudyOptions(runs=2))
    assert "simulated" in result.notes[0]
    assert result.figures["aoa_rmse_deg"] < result.figures["published_aoa_rmse_deg"]


def test_spebt_is_exact_only_in_the_slots_that_count_as_trainings():
    drive = load_drives(StudyOptions())[1]
    tracked, trainings = spebt.track(spebt.BETTER, drive, np.random.default_rng(0))
    assert (tracked[1:] == drive.channels[1:]).any(axis=1).sum() == trainings > 0


def test_the_better_particle_filter_beats_every_ekf_and_the_published_one_the_papers():
    figures = figures_of(particle, runs=150)
    assert figures["mse_over_ekf"] < 0.7
    assert figures["published_mse_over_ekf"] < 0.5
    assert figures["mse"] < 0.2 * figures["published_mse"]


def test_monopulse_is_near_the_bound_and_catches_figure_6():
    figures = figures_of(monopulse, runs=20)
    assert 0.85 < figures["mse_over_bound"] <= 1.15 < figures["published_mse_over_bound"]
    assert figures["mse"] < figures["mse_upper_bound"]
    assert figures["misalignment_caught"] == figures["published_misalignment_caught"] == 1
    assert figures["false_alarm_share"] == 0


def test_a_codebook_ekf_that_is_told_the_gain_confirms_the_posterior_bound():
    setting = flight.Setting()
    mse = flight.fly(flight.CODEBOOK_TOLD, setting, 100, 1).squared_errors.mean()
    assert mse == pytest.approx(flight.posterior_bound(setting).mean(), rel=0.08)


def test_the_handset_meets_its_targets_fixed_and_moving():
    figures = figures_of(handset, runs=1)
    assert figures["worst_loss_db"] <= 3
    assert figures["mean_loss_db"] <= 0.5 < figures["published_mean_loss_db"]
    assert figures["fixed_position_rmse_m"] < 0.5585
    assert figures["moving_position_rmse_m"] < 0.6055
