import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support.sweeps import LINE, logged, road

from beam_tracking_ros.beam.calibration.fit import fit_calibration
from beam_tracking_ros.beam.calibration.lag import AzimuthRate, logged_rates
from beam_tracking_ros.beam.calibration.place_map import PlaceMap
from beam_tracking_ros.beam.trackers.calibrated import CalibratedTracker
from beam_tracking_ros.beam.trackers.tracker import LineOfSight
from beam_tracking_ros.core.angles import angles_of_rows


def driven(speed_m_s, lag_s):
    """One pass at 10 Hz: the places that were reported, and the true ones."""
    reported = road(round(360 / speed_m_s) + 1)
    return reported, reported + np.array((speed_m_s * lag_s, 0, 0))


def mapped(speeds_m_s, lag_s):
    passes = [driven(speed, lag_s) for speed in speeds_m_s]
    times_s = [60 * n + np.arange(len(places)) / 10 for n, (places, _) in enumerate(passes)]
    log = logged(*map(np.concatenate, zip(*passes, strict=True)))
    log = log._replace(times_s=np.concatenate(times_s))
    return PlaceMap(fit_calibration([log], False, LINE).arrays[0])


@given(st.floats(-1, 1), st.floats(-np.pi, np.pi), st.lists(st.floats(0.01, 2), min_size=2))
def test_a_steady_turn_is_measured_at_any_spacing_and_across_the_seam(rate, start, steps_s):
    times_s = np.cumsum(steps_s)
    azimuths = np.angle(np.exp(1j * (start + rate * times_s)))
    assert logged_rates(times_s, azimuths)[1:, 0] == pytest.approx(rate, abs=1e-6)


def test_a_late_sightline_is_ignored_and_one_after_a_gap_says_nothing_of_the_rate():
    turn = AzimuthRate().after(10.0, 0.0).after(10.5, 0.1)
    assert turn.after(10.5, 2.0) == turn.after(10.2, 2.0) == turn
    assert turn.after(20.0, 2.0).rate == turn.after(0.0, 2.0).rate == (0, 0)


@pytest.mark.parametrize("lag_s", [-0.3, 0.0, 0.3])
def test_passes_at_several_speeds_show_the_lag(lag_s):
    assert mapped((4, 8, 6, 10), lag_s).lag_s == pytest.approx(lag_s, abs=0.08)


@pytest.mark.parametrize("speeds_m_s", [(6,), (6, 6, 6)])
def test_one_pass_or_one_speed_shows_next_to_no_lag(speeds_m_s):
    assert mapped(speeds_m_s, 0.3).lag_s == pytest.approx(0, abs=0.1)


def test_with_no_probes_the_aim_leads_a_late_position_at_a_speed_that_was_never_logged():
    place_map, (reported, true) = mapped((4, 8, 6, 10), 0.3), driven(18, 0.3)
    mount = Rotation.from_euler("xyz", place_map.array.mount_rad).as_matrix()
    tracker, sightlines = (
        CalibratedTracker(place_map, np.zeros(3)),
        angles_of_rows(reported @ mount),
    )
    aims = [
        tracker.aim(
            LineOfSight(k * 10**8, *sightlines[k], np.zeros((2, 2)), 20.0, 0, place)
        ).azimuth
        for k, place in enumerate(reported)
    ]
    errors_deg = np.degrees(aims + np.arctan2(true[:, 0], true[:, 1]))
    assert np.abs(errors_deg[5:-5]).mean() < 2.5  # The map alone would be 8° behind.
