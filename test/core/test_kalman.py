import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beam_tracking_ros.core import kalman

SEEDS = st.integers(0, 2**32 - 1).map(np.random.default_rng)


@given(SEEDS, st.integers(1, 5))
def test_an_update_is_the_textbooks(rng, rows):
    root, h = rng.normal(size=(6, 6)), rng.normal(size=(rows, 6)) * (rng.random((rows, 6)) < 0.6)
    prior, innovation, variances = root @ root.T, rng.normal(size=rows), rng.uniform(0.1, 2, rows)
    spread = h @ prior @ h.T + np.diag(variances)
    gain = prior @ h.T @ np.linalg.inv(spread)
    squared = innovation @ np.linalg.solve(spread, innovation)
    widening = np.log(np.linalg.det(spread) / variances.prod())
    assert kalman.distance(prior, innovation, h, variances) == pytest.approx((squared, widening))
    assert kalman.correction(prior, innovation, h, variances) == pytest.approx(gain @ innovation)
    mean, covariance = np.zeros(6), prior.copy()
    assert kalman.update(mean, covariance, innovation, h, variances) == pytest.approx(squared)
    assert mean == pytest.approx(gain @ innovation)
    assert covariance == pytest.approx(prior - gain @ h @ prior)


@given(SEEDS)
def test_a_prediction_may_leave_out_the_rows_that_do_not_change(rng):
    root, f = rng.normal(size=(6, 6)), np.vstack([rng.normal(size=(2, 6)), np.eye(6)[2:]])
    covariance = root @ root.T
    expected = f @ covariance @ f.T + np.diag([1, 1, 0, 0, 0, 0])
    kalman.predict(covariance, f[:2].copy(), np.eye(2))
    assert covariance == pytest.approx(expected)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_an_innovation_that_is_not_finite_changes_nothing(value):
    mean, covariance = np.ones(2), np.eye(2)
    assert kalman.update(mean, covariance, np.full(2, value), np.eye(2), np.ones(2)) == np.inf
    assert (mean.tolist(), covariance.tolist()) == ([1, 1], np.eye(2).tolist())
