"""The attitude stage under wrong stamps, gaps and jumps in time."""

import numpy as np
import pytest
from support.attitude_runs import (
    UNKNOWN_YAW,
    S,
    changed,
    errors_of,
    feed,
    orientations,
    shifted,
)
from support.imu_scenes import T0, scene

from beam_tracking_ros.core import topics
from beam_tracking_ros.studies.system.attitude.scores import errors_deg


def test_a_looping_bag_starts_again_and_says_so(motion, clean):
    samples, health = feed(motion.entries() + shifted(motion.entries(), 10 * S, stamps=False))
    assert "time jumped back" in health.problems
    assert len(samples) == 2 * len(clean)
    assert errors_of(samples[-100:], motion)[:, 0].max() < 1.5


def test_a_jump_forward_is_not_integrated_and_widens_the_covariance():
    entries = scene(10, lambda t: (0, 0, 20 * t)).entries(mag_every=0)
    samples, health = feed(entries[:800] + shifted(entries[800:], 100 * S))
    before, after = samples[799:801]
    assert errors_deg(orientations([before]), orientations([after]))[0, 0] < 0.1
    assert after.orientation_covariance[0, 0] > 100 * before.orientation_covariance[0, 0]
    assert health.counts["IMU gaps"] == 1


def test_an_imu_that_was_turned_over_in_a_gap_is_found_again():
    moved = scene(10, lambda t: (170 * (t > 4), 0, 90 * (t > 4)))
    entries = [entry for entry in moved.entries() if not 3 * S < entry.arrival_ns - T0 < 6 * S]
    assert errors_of(feed(entries)[0], moved)[-1, 0] < 1.5


def test_zero_stamps_take_the_time_of_arrival(motion):
    entries = [e._replace(record=e.record._replace(stamp_ns=0)) for e in motion.entries()]
    samples, health = feed(entries)
    assert errors_of(samples, motion)[-1, 0] < 1.5
    assert "imu/data_raw has zero stamps" in health.problems["imu/data_raw zero stamps"]


@pytest.mark.parametrize("apart_ns", [0, -1000, 2000])
def test_doubled_samples_give_no_spike_and_stamps_that_rise(motion, clean, apart_ns):
    entries = motion.entries()
    pairs = zip(entries, shifted(entries, apart_ns), strict=True)
    samples, _ = feed([entry for pair in pairs for entry in pair])
    assert np.diff([sample.stamp_ns for sample in samples]).min() > 0
    on_time = [sample for sample in samples if sample.stamp_ns % 10**7 == 0]
    assert errors_deg(orientations(on_time), clean)[:, 0].max() < 0.5


def test_one_stamp_in_the_future_is_survived(motion):
    entries = motion.entries(mag_every=0)
    entries[300] = shifted(entries[300:301], 3600 * S)[0]._replace(
        arrival_ns=entries[300].arrival_ns
    )
    samples, health = feed(entries)
    assert "in the future" in health.problems["imu/data_raw stray stamps"]
    assert errors_of(samples[-1:], motion)[0, 2] < 1.5


def test_stamps_that_are_all_in_the_future_are_named_and_used(motion):
    entries = [
        e._replace(arrival_ns=e.arrival_ns - 5 * S) for e in shifted(motion.entries(), 9 * S)
    ]
    samples, health = feed(entries)
    assert "5.0 s in the future" in health.problems["imu/data_raw future stamps"]
    assert errors_deg(orientations(samples[-1:]), motion.truth.as_quat()[-1:])[0, 0] < 1.5


def test_readings_that_no_imu_sample_reaches_do_not_pile_up(motion):
    entries = [entry for entry in motion.entries(mag_every=1) if entry.topic is topics.IMU_MAG]
    samples, health = feed(entries + shifted(entries, 10 * S) + shifted(motion.entries(), 20 * S))
    assert "untimely magnetic field" in health.problems
    assert errors_deg(orientations(samples[-1:]), motion.truth.as_quat()[-1:])[0, 0] < 1.5


@pytest.mark.parametrize("pace", [0, 10])
def test_a_slow_or_absent_clock_changes_nothing(motion, clean, pace):
    entries = [
        e._replace(arrival_ns=pace and T0 + (e.arrival_ns - T0) // pace) for e in motion.entries()
    ]
    assert (orientations(feed(entries)[0]) == clean).all()


@pytest.mark.parametrize("offset_s", [-1000, -25, 1000])
def test_a_magnetometer_on_another_clock_is_named_and_never_misleads(motion, offset_s):
    def move(reading):
        return reading._replace(stamp_ns=reading.stamp_ns + offset_s * S)

    samples, health = feed(changed(motion.entries(), topics.IMU_MAG, move)[1:])
    assert len(samples) == 1000
    assert any("mag" in key for key in health.problems)
    is_unreferenced = samples[-1].orientation_covariance[2, 2] == UNKNOWN_YAW
    assert is_unreferenced or errors_of(samples, motion)[-1, 1] < 2
