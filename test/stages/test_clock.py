from beam_tracking_ros.core import topics
from beam_tracking_ros.core.health import Health
from beam_tracking_ros.stages.clock import InputClock

S = 10**9
T0 = 1_700_000_000 * S
IMU, MAG = topics.IMU_RAW.name, topics.IMU_MAG.name


def started(arrival_ns=T0):
    health = Health()
    clock = InputClock((topics.IMU_RAW, topics.IMU_MAG), health)
    clock.correct(IMU, T0, arrival_ns)
    return clock, health


def test_sound_stamps_pass_whatever_the_arrival_clock_says():
    for arrival_ns in (0, T0, T0 + 10**8 * S):
        clock, health = started(arrival_ns)
        assert clock.correct(MAG, T0 + 5, arrival_ns) == (T0 + 5, False)
        assert clock.correct(IMU, T0 + 9, arrival_ns) == (T0 + 9, False)
        assert not health.problems


def test_a_loop_calls_for_one_reset():
    clock, health = started()
    assert [clock.correct(IMU, T0 - 60 * S + k, T0)[1] for k in range(3)] == [True, False, False]
    assert "jumped back by 60.0 s" in health.problems["time jumped back"]


def test_zero_stamps_take_the_time_of_arrival():
    clock, health = started()
    assert clock.correct(IMU, 0, T0 + 7) == (T0 + 7, False)
    assert IMU in health.problems[f"{IMU} zero stamps"]


def test_a_second_input_on_another_clock_is_moved_onto_the_leaders():
    for offset_ns, side in ((3600 * S, "in the future"), (-3600 * S, "behind")):
        clock, health = started()
        assert clock.correct(MAG, T0 + offset_ns, T0 + 5) == (T0 + 5, False)
        assert side in health.problems[f"{MAG} on another clock"]


def test_the_first_clock_message_is_not_taken_for_time_passing():
    clock, _ = started(arrival_ns=0)
    assert clock.now_ns(T0) == T0
