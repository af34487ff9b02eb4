import io
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beam_tracking_ros.beam.antenna.array import AntennaArray, ArrayParams
from beam_tracking_ros.beam.trackers import particle_filter as particles
from beam_tracking_ros.core.rotations import wrap
from beam_tracking_ros.studies.papers import handset, monopulse, particle, spebt
from beam_tracking_ros.studies.papers.line_array import line_gain, line_gain_and_slope
from beam_tracking_ros.studies.papers.monopulse import flight
from beam_tracking_ros.studies.papers.particle import kang_ekf
from beam_tracking_ros.studies.papers.spebt import exact_training, stages
from beam_tracking_ros.studies.papers.spebt.drives import load_drives
from beam_tracking_ros.studies.papers.spebt.link import SCALE
from beam_tracking_ros.studies.study import StudyOptions


def figures_of(study, **options):
    return checked(study.run(StudyOptions(**options)))


def checked(result):
    """A study's figures, once its tables are seen to be whole and its plots can be drawn."""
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


def test_the_amplitude_ekfs_jacobian_matches_finite_differences():
    state = np.array((40.0, 12.0, 0, 0, 0, 0, 0, 0, 0.8, 0))
    jacobian = kang_ekf.amplitude_measurement(state, 0.25, 16)[1]
    for column, step in enumerate(1e-6 * np.eye(10)):
        after, before = (
            kang_ekf.amplitude_measurement(state + s, 0.25, 16)[0] for s in (step, -step)
        )
        assert jacobian[0, column] == pytest.approx((after - before) / 2e-6, abs=1e-6)


def test_algorithm_1_meets_its_targets_under_real_drift(data):
    drives = [drive for drive in load_drives(StudyOptions(data)) if drive.is_held_out]
    scores = spebt.run_algorithm_1(drives, 5, 0)
    improved, published = (
        np.mean([scores[drive.name, form] for drive in drives], axis=(0, 1))
        for form in ("improved", "published")
    )
    assert (improved < (0.15, 0.16, 1.0, 0.01)).all()
    assert (published > improved).all()


def test_the_shipped_stages_hold_a_drifting_heading_on_the_papers_weak_pilots():
    drive = load_drives(StudyOptions())[1].first(0.0, 480)
    poses = drive.poses.copy()
    steps = np.diff(poses[:, 0] + 1j * poses[:, 1])
    # A pull of 0.02° a metre, on top of the drive's own drift.
    pull = math.radians(0.02) * np.r_[0.0, np.cumsum(abs(steps))] / SCALE
    places = complex(*poses[0, :2]) + np.r_[0, np.cumsum(steps * np.exp(1j * pull[:-1]))]
    drive = drive._replace(poses=np.column_stack([places.real, places.imag, poses[:, 2] + pull]))
    tracked, trainings = stages.track(stages.SETUPS["spebt"], drive, np.random.default_rng(0))
    errors_deg = np.degrees(wrap(tracked[:, 2] - drive.channels[:, 2]))
    assert trainings == 0
    assert np.sqrt(np.mean(errors_deg**2)) < 3.5 < 0.5 * np.degrees(np.sqrt(np.mean(pull**2)))


def test_spebt_with_no_data_says_that_its_route_is_simulated(monkeypatch):
    monkeypatch.setattr(spebt, "_LEAST_SLOTS", 40)
    result = spebt.run(StudyOptions(runs=1))
    figures = checked(result)
    assert "simulated" in result.notes[0]
    assert figures["aoa_rmse_deg"] < figures["published_aoa_rmse_deg"]
    assert figures["stages_retrain_share"] == 0 < figures["stages_aoa_rmse_deg"] < 3
    assert 0 < figures["fast_cfear_stages_aoa_rmse_deg"] < 3


def test_algorithm_1_is_exact_only_in_the_slots_that_count_as_trainings():
    drive, rng = load_drives(StudyOptions())[1], np.random.default_rng(0)
    tracked, trainings = exact_training.track(exact_training.IMPROVED, drive, rng)
    assert (tracked[1:] == drive.channels[1:]).any(axis=1).sum() == trainings > 0


def test_the_improved_particle_filter_beats_every_ekf_and_the_published_one_the_papers(monkeypatch):
    monkeypatch.setattr(particle, "_SHIPPED_SHARE", 0.2)
    figures = figures_of(particle, runs=150)
    assert figures["mse_over_ekf"] < 0.7
    assert figures["published_mse_over_ekf"] < 0.5
    assert figures["mse"] < 0.2 * figures["published_mse"]
    assert figures["shipped_mse"] < 0.4 * figures["shipped_published_mse"]
    assert figures["shipped_lost_share"] < 0.2


def test_monopulse_is_near_the_bound_and_catches_figure_6():
    figures = figures_of(monopulse, runs=20)
    assert 0.85 < figures["mse_over_bound"] <= 1.15 < figures["published_mse_over_bound"]
    assert 0.9 < figures["shipped_mse_over_bound"] < 1.25
    assert 1.3 < figures["shipped_published_mse_over_bound"] < figures["beam_pair_mse_over_bound"]
    assert figures["fitted_codebook_mse_over_bound"] < 1.15
    assert figures["mse"] < figures["mse_upper_bound"]
    assert figures["misalignment_caught"] == figures["published_misalignment_caught"] == 1
    assert figures["false_alarm_share"] == 0


def test_a_codebook_ekf_that_is_told_the_gain_confirms_the_posterior_bound():
    setting = flight.FlightSetting()
    mse = flight.fly(flight.CODEBOOK_TOLD, setting, 100, 1).squared_errors.mean()
    assert mse == pytest.approx(flight.posterior_bound(setting).mean(), rel=0.08)


def test_the_shipped_stages_beat_the_handset_papers_filters_at_a_fine_threshold(monkeypatch):
    """The jumping scenario and two of the trackers are left out, to save time."""
    methods = {k: v for k, v in handset._METHODS.items() if not k.startswith(("auto", "geometric"))}
    monkeypatch.setattr(handset, "_METHODS", methods)
    monkeypatch.setattr(handset, "_SCENARIOS", handset._SCENARIOS[:2])
    figures = figures_of(handset, runs=1)
    assert figures["worst_loss_db"] < 1.0
    assert figures["mean_loss_db"] < 0.12 < figures["published_fine_mean_loss_db"] < 0.35
    assert 0.5 < figures["coarse_mean_loss_db"] < 1.0
    assert 0.5 < figures["published_mean_loss_db"] < 1.2
    assert figures["fixed_position_rmse_m"] < 0.13
    assert figures["moving_position_rmse_m"] < 0.27 < figures["published_moving_position_rmse_m"]
