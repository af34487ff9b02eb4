import math

import numpy as np
import pytest
from support.closed_loop import drive_past

from beam_tracking_ros.beam.antenna.array import AntennaArray, ArrayParams
from beam_tracking_ros.beam.antenna.codebook import CodebookParams, SteeredCodebook
from beam_tracking_ros.beam.trackers.registry import TRACKERS, TrackerContext, TrackerParams
from beam_tracking_ros.beam.trackers.tracker import LineOfSight
from beam_tracking_ros.core.errors import InputError
from beam_tracking_ros.core.health import Health
from beam_tracking_ros.core.radio import Pilot
from beam_tracking_ros.core.rotations import direction

IMPROVED = ["spebt", "particle", "monopulse"]
ALL = IMPROVED + [f"{name}_published" for name in IMPROVED]
ENDS = {"vehicle": {}, "station": {"at_station": "mast"}}
ARRAY = AntennaArray(ArrayParams())
BOOK = SteeredCodebook(ARRAY, CodebookParams())
SLOT_NS = 50_000_000


def make(name, array=ARRAY):
    return TRACKERS[name](TrackerContext(TrackerParams(), array, BOOK, Health()))


def sight_at(stamp_ns):
    return LineOfSight(stamp_ns, 0.3, 0.1, 0.03**2 * np.eye(2), 40.0, 0, np.zeros(3))


def slot(tracker, stamp_ns, azimuth=0.33, power=1.0):
    """Answer one slot free of noise, and return what the pilots and the snapshot showed."""
    sight, towards = sight_at(stamp_ns), direction(azimuth, 0.1)
    beams = list(tracker.probes(sight, 24))
    pilots = list(map(Pilot, beams, (power * BOOK.gains(beams, towards)[:, 0]).tolist()))
    samples = math.sqrt(power) * ARRAY.response(towards)
    return tracker.take_pilots(sight, pilots), tracker.take_snapshot(sight, samples)


def settled(name, power=1.0):
    tracker = make(name)
    for k in range(10):
        slot(tracker, k * SLOT_NS, power=power)
    return tracker


@pytest.mark.parametrize("end", ENDS)
def test_the_drifting_pose_alone_loses_the_link(end):
    assert drive_past({"tracker": "geometric"}, ENDS[end]).loss_db[20:].mean() > 10


@pytest.mark.parametrize("end", ENDS)
@pytest.mark.parametrize("name", ALL)
def test_each_tracker_holds_the_link_at_either_end_on_a_few_probes(name, end):
    outcome = drive_past({"tracker": name}, ENDS[end])
    assert outcome.loss_db[20:].mean() < 0.8
    assert outcome.probes_a_slot < 6
    assert not outcome.health.problems


@pytest.mark.parametrize("name", ALL)
def test_each_tracker_finds_the_path_again_after_the_pose_jumps(name):
    outcome = drive_past({"tracker": name}, error=lambda time_s: (0.0, 25.0 * (time_s > 2)))
    assert outcome.loss_db.max() > 10
    assert outcome.loss_db[-40:].mean() < 2.5


@pytest.mark.parametrize("name", IMPROVED)
@pytest.mark.parametrize(
    ("steering", "radio", "link"),
    [({"max_probes": 1}, {}, {}), ({}, {"array.rows": 1}, {}), ({}, {}, {"snr_db": 0.0})],
    ids=["one probe a slot", "a linear array", "a weak link"],
)
def test_the_improved_forms_hold_the_link_with(name, steering, radio, link):
    assert drive_past({"tracker": name} | steering, radio, link).loss_db[20:].mean() < 0.8


@pytest.mark.parametrize("name", ["spebt", "particle"])
def test_the_power_trackers_work_on_a_routers_measured_sectors(name, data):
    radio = {"codebook.file": str(data / "beam/talon")}
    alone, tracked = (
        drive_past({"tracker": tracker}, radio, error=lambda _: (0.0, 12.0)).loss_db[20:].mean()
        for tracker in ("geometric", name)
    )
    assert tracked < 0.5 * alone


def test_monopulse_needs_no_pilots_and_gives_bearings():
    outcome = drive_past({"tracker": "monopulse"}, link={"publish_pilots": False})
    assert outcome.loss_db[20:].mean() < 0.5
    assert len(outcome.bearings) > 100


@pytest.mark.parametrize("name", IMPROVED)
@pytest.mark.parametrize("power", [1e-20, 1.0, 1e100])
def test_the_radios_unit_does_not_matter(name, power):
    aim = settled(name, power).aim(sight_at(10 * SLOT_NS))
    assert aim[:2] == pytest.approx((0.33, 0.1), abs=0.004)


@pytest.mark.parametrize("name", ["spebt", "particle"])
def test_between_trainings_two_pilots_follow_a_creeping_error(name):
    tracker = settled(name)
    for k in range(10, 60):
        assert len(tracker.probes(sight_at(k * SLOT_NS), 24)) == 2
        slot(tracker, k * SLOT_NS, 0.33 + 0.001 * (k - 10))
    assert tracker.aim(sight_at(60 * SLOT_NS)).azimuth == pytest.approx(0.379, abs=0.006)


@pytest.mark.parametrize("name", ALL)
def test_silence_spikes_and_odd_stamps_leave_the_aim_finite_and_able_to_recover(name):
    tracker = settled(name)
    for k, power in ((10, 0.0), (10, 1e140), (3, 1e-300), (11, 0.0), (12, 0.0), (10**6, 1.0)):
        slot(tracker, k * SLOT_NS, power=power)
        assert np.isfinite(tracker.aim(sight_at(k * SLOT_NS))).all()
    for k in range(10**6, 10**6 + 10):
        slot(tracker, k * SLOT_NS)
    assert tracker.aim(sight_at(k * SLOT_NS)).azimuth == pytest.approx(0.33, abs=0.03)


@pytest.mark.parametrize("name", ALL)
def test_a_correction_that_nothing_renews_gives_way_to_the_pose(name):
    assert settled(name).aim(sight_at(200 * SLOT_NS))[:3] == pytest.approx((0.3, 0.1, 0.03))


@pytest.mark.parametrize("name", ["monopulse", "monopulse_published"])
def test_monopulse_reports_its_bound_and_asks_for_realignment_once_the_wave_has_gone(name):
    tracker = settled(name)
    assert 0 < tracker.mse_bound < 1e-3
    asked = [slot(tracker, k * SLOT_NS, power=0.0)[1].realign for k in (10, 11, 12)]
    assert asked == [False, False, True]


def test_monopulse_refuses_an_array_that_is_no_grid():
    with pytest.raises(InputError, match="needs a grid array"):
        make("monopulse", AntennaArray(ArrayParams(positions=(0, 0, 0, 0, 0.5, 0))))


@pytest.mark.parametrize("name", ["spebt", "particle"])
def test_a_published_power_tracker_probes_only_its_own_beam(name):
    own, sight = BOOK.best(direction(0.33, 0.1)), sight_at(10 * SLOT_NS)
    assert list(settled(f"{name}_published").probes(sight, 24)) == [own]
    assert len(set(settled(name).probes(sight, 24))) == 2


def test_only_the_improved_monopulse_tracker_gives_bearings():
    published, improved = (
        slot(settled(name), 10 * SLOT_NS)[1] for name in ("monopulse_published", "monopulse")
    )
    assert math.isnan(published.azimuth)
    assert improved[:2] == pytest.approx((0.33, 0.1), abs=1e-6)


def noisy_slots(tracker, snr, count, budget=24, first=0, azimuth=0.33, **changes):
    """Answer slots at this peak SNR, and return what each slot's pilots showed."""
    rng, towards = np.random.default_rng(first), direction(azimuth, 0.1)
    peak, measurements = BOOK.gains([BOOK.best(towards)], towards).item(), []
    for k in range(first, first + count):
        sight = sight_at(k * SLOT_NS)._replace(**changes)
        beams = list(tracker.probes(sight, budget))
        samples = np.sqrt(snr / peak * BOOK.gains(beams, towards)[:, 0])
        samples = samples + rng.normal(0, math.sqrt(0.5), (len(beams), 2)) @ (1, 1j)
        pilots = list(map(Pilot, beams, (abs(samples) ** 2).tolist()))
        measurements.append(tracker.take_pilots(sight, pilots))
    return measurements


@pytest.mark.parametrize("snr", [4.0, 100.0])
def test_spebts_bearings_are_as_good_as_their_sigmas_say_though_the_noise_is_unknown(snr):
    rows = np.array(noisy_slots(make("spebt"), snr, 1000))
    rows = rows[np.isfinite(rows[:, 0])]
    assert len(rows) > 30
    assert rows[:, :2].mean(axis=0) == pytest.approx((0.33, 0.1), abs=0.006)
    assert 0.5 < np.sqrt(np.mean(((rows[:, :2] - (0.33, 0.1)) / rows[:, 2:3]) ** 2)) < 1.3


def test_spebt_keeps_a_bearing_until_steering_can_publish_it():
    tracker = settled("spebt")
    held = noisy_slots(tracker, 1e3, 20, first=10, takes_bearings=False)
    assert np.isnan([measurement.azimuth for measurement in held[5:]]).all()
    assert noisy_slots(tracker, 1e3, 1, first=30)[0].azimuth == pytest.approx(0.33, abs=0.005)


@pytest.mark.parametrize("name", ["spebt", "particle"])
def test_a_training_on_weak_pilots_does_not_replace_a_good_pose(name):
    exact = 1e-3**2 * np.eye(2)
    for first in range(20):
        tracker = make(name)
        noisy_slots(tracker, 10.0, 1, first=first, azimuth=0.3, covariance=exact, noise_power=1.0)
        aim = tracker.aim(sight_at(first * SLOT_NS)._replace(covariance=exact))
        assert aim[:2] == pytest.approx((0.3, 0.1), abs=1e-3)


def test_spebt_does_not_correct_again_what_the_pose_has_taken_from_its_bearing():
    tracker, k = settled("spebt"), 10
    while math.isnan((bearing := slot(tracker, k * SLOT_NS)[0]).azimuth):
        k += 1
    gain = 0.03**2 / (0.03**2 + bearing.sigma**2)
    corrected = sight_at((k + 1) * SLOT_NS)._replace(
        azimuth=0.3 + gain * (bearing.azimuth - 0.3), covariance=(1 - gain) * 0.03**2 * np.eye(2)
    )
    assert tracker.aim(corrected).azimuth == pytest.approx(0.33, abs=0.002)


@pytest.mark.parametrize("name", ["spebt", "particle"])
def test_what_is_left_of_a_blocked_path_does_not_move_the_beam(name):
    tracker, towards = settled(name), direction(0.37, 0.1)
    before = tracker.aim(sight_at(10 * SLOT_NS))
    for k in range(10, 20):
        sight = sight_at(k * SLOT_NS)._replace(least_power=0.3 * BOOK.peak_gains.max())
        beams = list(tracker.probes(sight, 24))
        powers = 0.05 * BOOK.gains(beams, towards)[:, 0]
        tracker.take_pilots(sight, list(map(Pilot, beams, powers.tolist())))
    assert tracker.aim(sight)[:2] == pytest.approx(before[:2], abs=0.003)


def test_the_particle_trackers_aim_leads_a_steady_drift():
    tracker = settled("particle")
    for k in range(10, 60):
        slot(tracker, k * SLOT_NS, 0.33 + 0.001 * (k - 10))
    now, later = (tracker.aim(sight_at(k * SLOT_NS)).azimuth for k in (59, 63))
    assert later - now == pytest.approx(0.004, abs=0.002)


def trainings_during(name, sights, power_of):
    """The trainings that a settled tracker adds while its pose moves with the path."""
    health = Health()
    tracker = TRACKERS[name](TrackerContext(TrackerParams(), ARRAY, BOOK, health))
    counts = []
    for k, sight in enumerate([sights[0]] * 10 + sights):
        counts.append(health.counts["trainings"])
        sight = sight._replace(stamp_ns=k * SLOT_NS, covariance=1e-6 * np.eye(2))
        beams = list(tracker.probes(sight, 24))
        powers = power_of(sight) * BOOK.gains(beams, direction(*sight[1:3]))[:, 0]
        tracker.take_pilots(sight, list(map(Pilot, beams, powers.tolist())))
    return health.counts["trainings"] - counts[10]


def test_only_the_published_spebt_trains_again_for_motion_that_the_pose_explains():
    sights = [sight_at(0)._replace(azimuth=math.radians(0.5 * k)) for k in range(40)]
    assert trainings_during("spebt_published", sights, lambda _: 1.0) == 2  # each 7.5°
    assert trainings_during("spebt", sights, lambda _: 1.0) == 0


@pytest.mark.parametrize("name", ["spebt", "particle"])
def test_a_power_that_follows_the_range_needs_no_training(name):
    sights = [sight_at(0)._replace(range_m=range_m) for range_m in [40.0] + [10.0] * 10]
    assert trainings_during(name, sights, lambda sight: sight.range_m**-2) == 0


def test_spebt_drops_an_offset_that_another_sensor_has_corrected_in_the_pose():
    exact = sight_at(10 * SLOT_NS)._replace(azimuth=0.33, covariance=1e-8 * np.eye(2))
    tracker = make("spebt")
    for k in range(4):
        slot(tracker, k * SLOT_NS)
    assert tracker.aim(exact).azimuth == pytest.approx(0.33, abs=0.008)


def test_monopulse_takes_the_grating_lobe_that_is_nearest_the_pose():
    sparse = AntennaArray(ArrayParams(rows=8, columns=8, spacing=2.0))
    bearing = make("monopulse", sparse).take_snapshot(
        sight_at(0), sparse.response(direction(0.31, 0.1))
    )
    assert bearing[:2] == pytest.approx((0.31, 0.1), abs=1e-6)
