from hypothesis import given
from hypothesis import strategies as st

from beam_tracking_ros import Health, MagSample
from beam_tracking_ros.stages.strays import StrayScreen

S = 10**9


def passed(screen, stamps_ns):
    samples = (MagSample(stamp_ns, None) for stamp_ns in stamps_ns)
    return [record.stamp_ns for sample in samples for record, _ in screen.admit(sample, 0)]


@given(st.lists(st.integers(0, 1000 * S), min_size=1, max_size=30))
def test_rising_stamps_all_pass_in_order_however_they_jump(steps_ns):
    screen = StrayScreen("imu/mag", Health())
    stamps_ns = [S + sum(steps_ns[:k]) for k in range(len(steps_ns))]
    at_once = passed(screen, stamps_ns)
    assert at_once + [late.stamp_ns for late, _ in screen.overdue(10**6 * S)] == stamps_ns


def test_a_jump_with_nothing_after_it_is_accepted_in_the_end():
    screen = StrayScreen("imu/mag", Health())
    assert passed(screen, [S, S + 10, 90 * S]) == [S, S + 10]
    assert not screen.overdue(S // 2)
    assert screen.overdue(2 * S)[0][0].stamp_ns == 90 * S
