import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beam_tracking_ros.core.errors import InputError
from beam_tracking_ros.core.health import Health
from beam_tracking_ros.rotator.driver import RotatorReading
from beam_tracking_ros.rotator.lag import LagMonitor
from beam_tracking_ros.rotator.params import RotatorParams
from beam_tracking_ros.rotator.travel import Angles, Travel


def travel(low, high, lowest=0, highest=90):
    return Travel(Angles(low, lowest), Angles(high, highest))


def test_a_direction_to_the_left_has_a_negative_azimuth():
    assert Angles.towards(np.array([0, 2.0, 2.0])) == pytest.approx((-90, 45))


@pytest.mark.parametrize(
    ("stops", "present", "wanted", "setpoint"),
    [
        (travel(0, 450), (355, 0), (20, 5), (380, 5)),  # The overlap saves a turn.
        (travel(0, 450), (100, 0), (20, 5), (20, 5)),
        (travel(0, 360), (359, 0), (2, 0), (360, 0)),  # Within the tolerance of the stop.
        (travel(0, 360), (360, 0), (4, 0), (4, 0)),  # Past it: unwind.
        (travel(-180, 180), (-170, 0), (170, 0), (170, 0)),
        (travel(-90, 90), (80, 0), (-179, 0), (90, 0)),  # Out of reach from either stop.
        (travel(-90, 90), (80, 0), (-120, 0), (-90, 0)),
        (travel(0, 360), (0, 0), (30, -20), (30, 0)),
        (travel(0, 360, 0, 180), (10, 85), (-170, 80), (10, 100)),  # Over the zenith.
    ],
)
def test_the_setpoint_is_the_nearest_that_points_well(stops, present, wanted, setpoint):
    assert stops.aim(Angles(*wanted), Angles(*present), 3.0) == pytest.approx(setpoint)


@given(
    st.tuples(*[st.floats(-1, 1)] * 3).filter(lambda vector: np.linalg.norm(vector) > 0.1),
    st.floats(-360, 0),
    st.floats(360, 720),
    st.floats(0, 1),
)
def test_a_rotator_with_a_whole_turn_reaches_any_direction_inside_its_stops(vector, low, span, at):
    stops, vector = travel(low, low + span, -90, 90), np.array(vector) / np.linalg.norm(vector)
    setpoint = stops.aim(Angles.towards(vector), Angles(low + at * span, 0), 0.01)
    assert low <= setpoint.azimuth <= low + span
    assert setpoint.direction == pytest.approx(vector, abs=2e-4)


def test_a_direction_that_wavers_about_an_end_stop_does_not_turn_the_unwinding_round():
    present, path = Angles(360, 0), []
    for step in range(60):
        setpoint = travel(0, 360).aim(Angles(5.0 + (-1) ** step, 0), present, 3.0)
        present = Angles(present.azimuth + np.clip(setpoint.azimuth - present.azimuth, -6, 6), 0)
        path.append(present.azimuth)
    assert path[:59] == list(range(354, 0, -6))


def test_limits_only_narrow_the_travel_and_a_wrapped_reading_is_brought_into_it():
    assert travel(-180, 180).narrowed((-720, 90), (10, 180)) == travel(-180, 90, 10, 90)
    assert travel(-180, 180).unwrapped(Angles(350, 5)) == (-10, 5)
    assert travel(0, 450).unwrapped(Angles(-1, 5)) == (-1, 5)
    assert travel(0, 360).unwrapped(Angles(360.4, 5)) == (360.4, 5)
    with pytest.raises(InputError, match="lower end first"):
        RotatorParams(azimuth_limits_deg=(90, -90))


def test_a_rotator_that_does_not_move_is_named():
    monitor, wanted = LagMonitor(health := Health()), Angles(40, 0)
    for time_s in range(4):
        monitor.add(RotatorReading(time_s, Angles(0, 0), travel(0, 360), wanted, wanted), 3.0)
    assert "lags by 40°, and does not move" in health.problems["lag"]
