import numpy as np
import pytest
from support.closed_loop import SITE, drive_past
from support.sweeps import LINE, logged, road

from beam_tracking_ros.beam.calibration.fit import fit_calibration
from beam_tracking_ros.beam.calibration.place_map import PlaceMap
from beam_tracking_ros.beam.trackers.calibrated import CalibratedTracker
from beam_tracking_ros.beam.trackers.tracker import Aim, LineOfSight
from beam_tracking_ros.core.errors import InputError
from beam_tracking_ros.core.radio import Pilot
from beam_tracking_ros.files.calibration_file import write_calibration
from beam_tracking_ros.stages.beam_steering import BeamSteeringParams, BeamSteeringStage

# The array faces south, and whoever wrote the parameters was 12° out.
RADIO = {
    "at_station": "mast",
    "array.rows": 1,
    "array.columns": 12,
    "codebook.oversampling": 4,
    "panels.yaw_deg": (270.0,),
}
MISSTATED = {"panels.yaw_deg": (258.0,)}


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    places = np.linspace((-35.0, -25.0, -6.0), (25.0, -25.0, -6.0), 200)
    path = tmp_path_factory.mktemp("calibration") / "mast.cal"
    log = logged(places, mount_deg=(0.0, 0.0, -90.0))
    write_calibration(path, fit_calibration([log], False, LINE))
    return MISSTATED | {"calibration": str(path)}


def test_a_calibration_makes_up_for_a_misstated_heading_with_no_probes(calibrated):
    before, after = (
        drive_past(steering | {"max_probes": 0}, RADIO, error=lambda _: (0.0, 0.0)).loss_db.mean()
        for steering in (MISSTATED, calibrated)
    )
    assert after < 0.5 < 6 < before


def test_the_calibrated_tracker_follows_a_drifting_pose_on_a_few_probes(calibrated):
    outcome = drive_past(calibrated, RADIO)
    assert outcome.loss_db[20:].mean() < 0.3
    assert outcome.probes_a_slot < 8
    assert outcome.bearings and not outcome.health.problems


def tracker_and_sight(azimuth):
    """The log spans 42° to each side of the boresight."""
    (array,) = fit_calibration([logged(road())], False, LINE).arrays
    place = 20 * np.array((-np.sin(azimuth), np.cos(azimuth), 0.0))
    sight = LineOfSight(0, azimuth, 0.0, np.zeros((2, 2)), 20.0, 0, place)
    return CalibratedTracker(PlaceMap(array), np.zeros(3), LINE), sight


@pytest.mark.parametrize(("far_power", "is_passed_on"), [(0.1, False), (1.5, False), (5.0, True)])
def test_steering_gets_the_raw_pilots_only_if_they_show_another_path(far_power, is_passed_on):
    tracker, sight = tracker_and_sight(0.0)
    tracker.take_pilots(sight, [Pilot(tracker.aim(sight).beam_index, 1.0), Pilot(2, far_power)])
    assert tracker.uses_codebook is is_passed_on


def test_its_own_probe_is_never_taken_for_another_path():
    """Even if the reading moves the belief so far that the beam is no longer a candidate."""
    tracker, sight = tracker_and_sight(0.5)
    (beam,) = tracker.probes(sight, 1)
    tracker.realign(sight, Aim(-0.5, 0.0, 0.01))
    assert beam not in tracker.rank(sight).beams
    tracker.take_pilots(sight, [Pilot(beam, 1.0)])
    assert not tracker.uses_codebook


@pytest.mark.parametrize(("azimuth", "is_covered"), [(0.5, True), (2.5, False)])
def test_a_direct_path_that_no_beam_covers_is_reported_with_no_power(azimuth, is_covered):
    tracker, sight = tracker_and_sight(azimuth)
    pilots = [Pilot(beam, 1.0) for beam in tracker.probes(sight, 1)]
    assert (tracker.take_pilots(sight, pilots).power > 0) is is_covered


@pytest.mark.parametrize(
    ("radio", "cause"),
    [({"at_station": ""}, "set at_station to 'mast'"), ({"array.columns": 4}, "not among the")],
)
def test_a_calibration_of_another_radio_is_refused(calibrated, radio, cause):
    with pytest.raises(InputError, match=cause):
        BeamSteeringStage(BeamSteeringParams.build(RADIO | calibrated | radio), SITE)
