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

BETTER = ["spebt", "particle", "monopulse"]
ALL = BETTER + [f"{name}_published" for name in BETTER]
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


@pytest.mark.parametrize("name", BETTER)
@pytest.mark.parametrize(
    ("steering", "radio", "link"),
    [({"max_probes": 1}, {}, {}), ({}, {"array.rows": 1}, {}), ({}, {}, {"snr_db": 0.0})],
    ids=["one probe a slot", "a linear array", "a weak link"],
)
def test_the_better_forms_hold_the_link_with(name, steering, radio, link):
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


@pytest.mark.parametrize("name", BETTER)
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


@pytest.mark.parametrize("name", BETTER)
def test_a_published_form_is_not_its_better_one(name):
    published, better = (settled(form) for form in (f"{name}_published", name))
    if name == "monopulse":  # Only the better form gives raw bearings.
        bearings = [slot(tracker, 10 * SLOT_NS)[1].azimuth for tracker in (published, better)]
        assert np.isfinite(bearings).tolist() == [False, True]
    else:
        assert [len(t.probes(sight_at(10 * SLOT_NS), 24)) for t in (published, better)] == [1, 2]
