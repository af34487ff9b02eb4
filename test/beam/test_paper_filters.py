import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beam_tracking_ros.beam.trackers import monopulse_filter as monopulse
from beam_tracking_ros.beam.trackers import particle_filter as particles
from beam_tracking_ros.beam.trackers import spebt_filter as spebt
from beam_tracking_ros.studies.papers.monopulse.song_beams import waves

steps = st.floats(-2.8, 2.8)


def wave(across, up, size=8):
    return np.exp(0.7j) * waves(np.array([[across, up]]), size)[0]


def noise(rng, power, shape=(8, 8)):
    return rng.normal(0, math.sqrt(power / 2), (*shape, 2)) @ (1, 1j)


def test_the_spebt_update_is_a_kalman_update_on_the_slope_of_the_power():
    def power(state):
        return (1 + state[0]) ** 2 * (0.5 + 2 * state[1] - state[2])

    state, root = np.array((0.2, 0.0, 0.0)), np.random.default_rng(0).normal(0, 0.1, (3, 3))
    covariance = root @ root.T
    slopes = np.array([(power(state + d) - power(state - d)) / 2e-6 for d in 1e-6 * np.eye(3)])
    total = slopes @ covariance @ slopes + (0.1 + 2 * power(state)) * 0.1
    gain = covariance @ slopes / total
    expected = state + gain * (1.0 - 0.1 - power(state)), covariance - total * np.outer(gain, gain)
    assert spebt.update(state, covariance, 1.0, (0.5, 2.0, -1.0), 0.1, math.inf)
    assert state == pytest.approx(expected[0])
    assert covariance == pytest.approx(expected[1])


@pytest.mark.parametrize("power", [50.0, math.nan, math.inf, 1e308])
def test_a_wild_pilot_leaves_the_spebt_state_alone(power):
    state, covariance = np.zeros(3), 0.01 * np.eye(3)
    assert not spebt.update(state, covariance, power, (0.5, 2.0, 0.0), 0.01, 5.0)
    assert not state.any()


def test_spebt_probes_alternate_sides_along_the_less_certain_angle():
    state, covariance, sides = np.zeros(3), np.diag((0.1, 1e-6, 0.01)), []
    for _ in range(4):
        sides.append(spebt.probe_side(covariance, 1.0, 1.0))
        spebt.update(state, covariance, 0.6, (0.5, 0.0, 3 * sides[-1][1]), 0.1, math.inf)
    assert sides == [(0, 1), (0, -1), (0, 1), (0, -1)]


def test_straying_is_measured_the_short_way_round():
    assert not spebt.has_moved((1.0, 3.1, 0.0), (1.0, -3.1, 0.0), 0.1, 0.13)
    assert spebt.has_moved((1.0, 0.0, 0.14), (1.0, 0.0, 0.0), 0.1, 0.13)
    assert spebt.has_moved((1.2, 0.0, 0.0), (1.0, 0.0, 0.0), 0.1, 0.13)


def test_a_marginalised_gain_weighs_as_very_many_sampled_gains_do():
    rng, count, shares = np.random.default_rng(0), 200_000, []
    responses = np.where(np.arange(count) % 2, 0.9, 0.4)
    for marginalised in (True, False):
        cloud = particles.new_cloud(count, 1 + 0j)
        particles.fade(cloud, 0.9, marginalised, rng)
        particles.weigh(cloud, responses, 0.6 + 0.3j, 0.1)
        shares.append(cloud[particles.WEIGHT, ::2].sum())
    assert shares[0] == pytest.approx(shares[1], abs=0.005)


def test_resampling_keeps_the_mean_and_waits_until_the_weights_are_uneven():
    rng, cloud = np.random.default_rng(0), particles.new_cloud(2000, 1 + 0j)
    places = cloud[particles.POSITION] = rng.uniform(0, 1, 2000)
    particles.resample(cloud, rng)
    assert np.array_equal(cloud[particles.POSITION], places)
    particles.weigh(cloud, places, 0.7 + 0j, 0.01)
    before = particles.moments(cloud, places)
    particles.resample(cloud, rng)
    assert np.ptp(cloud[particles.WEIGHT]) == 0
    assert particles.moments(cloud, cloud[particles.POSITION]) == pytest.approx(before, abs=0.005)


def test_a_sample_that_no_particle_explains_leaves_proper_weights():
    cloud = particles.new_cloud(100, 1 + 0j)
    assert particles.weigh(cloud, np.linspace(0, 1, 100), 1e9 + 0j, 1e-3) > 1e6
    assert cloud[particles.WEIGHT].sum() == pytest.approx(1)


def test_a_pilot_on_the_flank_scores_above_one_on_the_peak():
    cloud, errors = particles.new_cloud(60, 1 + 0j), np.linspace(-0.2, 0.2, 60)
    responses = np.exp(-((errors - np.array([[0.0], [0.7]])) ** 2))
    on_peak, on_flank = particles.probe_scores(cloud, errors**2, responses, 0.01)
    assert on_flank > 10 * on_peak


@given(steps, steps)
def test_the_monopulse_ratio_is_the_tangent_of_half_the_step(across, up):
    expected = math.tan(across / 2), math.tan(up / 2)
    assert monopulse.mean_ratios(wave(across, up)) == pytest.approx(expected, abs=1e-9)


@given(steps, steps)
def test_the_fit_finds_a_clean_wave_whatever_the_guess(across, up):
    fit = monopulse.fit_wave(wave(across, up), np.zeros(2))
    assert fit.steps == pytest.approx((across, up), abs=1e-9)
    assert fit.power == pytest.approx(1)


def test_the_fits_variance_is_its_real_one_and_the_cramer_rao_bound():
    rng = np.random.default_rng(0)
    fits = [monopulse.fit_wave(wave(1, -2) + noise(rng, 0.1), np.zeros(2)) for _ in range(2000)]
    bound = 6 * 0.1 / (64 * 63)
    assert np.var([fit.steps for fit in fits], axis=0) == pytest.approx([bound] * 2, rel=0.1)
    assert np.mean([fit.variances for fit in fits]) == pytest.approx(bound, rel=0.03)


def test_noise_or_silence_is_seldom_taken_for_a_wave():
    rng = np.random.default_rng(0)
    snrs = [monopulse.fit_wave(noise(rng, 1), np.zeros(2)).excess_snr for _ in range(1000)]
    assert np.mean(np.array(snrs) > monopulse.DETECTION_SNR) < 0.01
    assert not monopulse.fit_wave(np.zeros((8, 8), complex), np.zeros(2)).excess_snr > 0


@pytest.mark.parametrize(("flat", "converges"), [(True, False), (False, True)])
def test_the_printed_jacobian_diverges_past_a_quarter_turn(flat, converges):
    state, covariances = np.array((1.81, 0.0)), np.zeros((2, 2, 2))
    for _ in range(8):
        monopulse.predict(state, covariances, 0.0, 0.05**2)
        monopulse.update_from_ratios(state, covariances, wave(1.8, 0.0), 5e-8, flat)
    assert (abs(state[0] - 1.8) < 0.01) == converges


@pytest.mark.parametrize(("share", "alarm"), [(0.5, False), (1.0, True), (3.0, True)])
def test_misalignment_is_declared_by_the_half_power_angle(share, alarm):
    power = monopulse.beam_power(wave(share * 0.89 * math.pi / 8, 0.0), np.zeros(2))
    assert monopulse.is_misaligned(power) == alarm
