from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pymap3d
import pytest
from scipy.spatial.transform import Rotation

from beam_tracking_ros.core import topics
from beam_tracking_ros.core.types import NS_PER_S
from beam_tracking_ros.pipeline import Pipeline
from beam_tracking_ros.plan import make_plan
from beam_tracking_ros.position.filter import PositionFilter
from beam_tracking_ros.position.params import PositionParams
from beam_tracking_ros.recordings.opening import open_recording
from beam_tracking_ros.studies.system.position import husky


def test_the_husky_follows_its_gnss_and_bridges_a_cut_of_30_s(data):
    bridge = husky.bridge((data / "bags/husky.bag", 200.0))
    assert bridge.median_gap_elsewhere_m < 2
    assert bridge.moved_m > 25
    assert bridge.gap_at_end_m < 4


def test_the_auvs_gnss_has_no_fix_and_does_not_move_it(data):
    recording = open_recording(data / "bags/auv_mcap")
    pipeline = Pipeline(make_plan(recording).stages())
    outputs = [output for entry in recording.read() for output in pipeline.feed(entry)]
    estimates = [record for topic, record in outputs if topic == topics.FILTERED]
    pipeline.stages[-1].update_health()
    health = pipeline.stages[-1].health
    refused = health.counts["GNSS without a fix"] + health.counts["GNSS unusable"]
    assert refused == recording.counts[topics.GNSS] > 0
    assert health.values["state"] == "at the origin until something says otherwise"
    # Its three odometry messages say that it stands still, and the IMU then coasts from there.
    for estimate in estimates:
        assert np.hypot(*estimate.pose.position[:2]) < 3 * np.trace(estimate.pose_covariance) ** 0.5


@pytest.mark.parametrize("yaw_deg", [0, 130])
def test_oxfords_gps_leaves_the_beam_on_a_station_placed_from_the_start(
    data, cli, tmp_path, yaw_deg
):
    station = 10 + 24j
    placed = station * np.exp(1j * np.radians(yaw_deg)) + (100 - 50j)
    (site := tmp_path / "site.yaml").write_text(
        f"start: {{x: 100, y: -50, yaw_deg: {yaw_deg}}}\n"
        f"stations: [{{name: a, position: [{placed.real}, {placed.imag}, 0]}}]\n"
    )
    recording = open_recording(data / "radar/oxford")
    assert recording.counts[topics.GNSS] > 0
    status, _ = cli("run", data / "radar/oxford", "--site", site, "--out", tmp_path / "out")
    assert status == 0

    truth = [entry.record for entry in recording.read() if entry.topic == topics.TRUTH]
    times_s = [state.stamp_ns / NS_PER_S for state in truth]
    true_deg = [
        np.degrees(np.angle(station - complex(*state.pose.position[:2])) - state.pose.yaw)
        for state in truth
    ]
    beams = np.genfromtxt(tmp_path / "out/beams.csv", delimiter=",", names=True)
    assert len(beams) >= 11
    assert beams["azimuth_deg"] == pytest.approx(
        np.interp(beams["stamp"], times_s, true_deg), abs=2
    )
    assert np.abs(beams["elevation_deg"]).max() < 2


class Track(NamedTuple):
    """Seconds, and x + iy, for the estimates and for the fixes; and what the filter said."""

    times_s: np.ndarray
    places: np.ndarray
    angles_deg: np.ndarray
    fix_times_s: np.ndarray
    fixes: np.ndarray
    problems: dict

    def off_course_deg(self, least_speed):
        """The heading less the direction of travel over ten fixes, while that is plain."""
        moves, spans_s = (
            self.fixes[10:] - self.fixes[:-10],
            self.fix_times_s[10:] - self.fix_times_s[:-10],
        )
        headings = np.exp(1j * np.radians(self.angles_deg[:, 2]))
        gaps = np.angle(np.interp(self.fix_times_s[5:-5], self.times_s, headings) * moves.conj())
        return np.degrees(np.abs(gaps[np.abs(moves) > least_speed * spans_s]))


def track(path, **topic_names):
    plan = make_plan(open_recording(path, topic_names))
    pipeline, estimates, fixes, problems = Pipeline(plan.stages()), [], [], {}
    for entry in plan.recording.read():
        fixes += [entry.record] * (entry.topic == topics.GNSS)
        estimates += [record for topic, record in pipeline.feed(entry) if topic == topics.FILTERED]
        problems |= pipeline.stages[-1].health.problems
    pipeline.stages[-1].update_health()
    problems |= pipeline.stages[-1].health.problems
    east, north, _ = pymap3d.geodetic2enu(*np.transpose([f[1:4] for f in fixes]), *fixes[0][1:4])
    return Track(
        np.array([estimate.stamp_ns for estimate in estimates]) / NS_PER_S,
        np.array([complex(*estimate.pose.position[:2]) for estimate in estimates]),
        Rotation.from_quat([e.pose.orientation for e in estimates]).as_euler("xyz", degrees=True),
        np.array([fix.stamp_ns for fix in fixes]) / NS_PER_S,
        east + 1j * north,
        {key: text for key, text in problems.items() if not key.startswith("no transform")},
    )


def test_a_real_car_bridges_its_cuts_in_gnss_and_raises_no_alarm(data):
    result, truth = (
        track(data / "vehicles/rtk_car-70/bag"),
        np.loadtxt(data / "vehicles/rtk_car-70/truth.tum"),
    )
    errors_m = np.abs(
        np.interp(truth[:, 0], result.times_s, result.places) - truth[:, 1:3] @ (1, 1j)
    )
    cuts = [(a, b) for a, b in pairwise(result.fix_times_s) if b - a > 5]
    worst_m = [errors_m[(truth[:, 0] > a) & (truth[:, 0] < b - 0.1)].max() for a, b in cuts]
    assert len(cuts) == 11
    assert np.median(worst_m) <= 2.0 and max(worst_m) <= 8.0
    assert result.problems == {}


def test_a_heading_in_another_convention_is_corrected_by_the_course(data):
    result = track(data / "field/unita_2025_08_07", gnss="/fix", imu="none")
    assert np.median(result.off_course_deg(0.7)) < 2.5
    assert "upside down" in result.problems["imu mounting"]
    assert "compass.offset_deg" in result.problems["compass turned"]


def test_a_real_imu_that_is_upside_down_leaves_the_vehicle_upright(data):
    result = track(data / "field/unita_2025_08_18")
    assert np.abs(result.angles_deg[20:, :2]).max() < 8
    assert np.median(result.off_course_deg(0.7)) < 2.5
    assert "imu.rotation_rpy_deg: [180.0, 0.0, 0.0]" in result.problems["imu mounting"]


def test_real_odometry_with_a_false_heading_gives_one_warning(data):
    result = track(data / "field/kitti42.bag")
    gaps_m = np.abs(np.interp(result.fix_times_s, result.times_s, result.places) - result.fixes)
    assert np.percentile(gaps_m, 95) < 3
    assert np.percentile(result.off_course_deg(3.0), 95) < 5
    assert ["heading that disagrees" in text for text in result.problems.values()] == [True]


def test_an_ins_that_gives_only_its_orientation_turns_the_pose(data):
    entries = list(open_recording(data / "field/novatel_ins2.bag").read())
    position = PositionFilter(PositionParams())
    last = [position.add_imu(entry.record) for entry in entries][-1]
    turn = (
        Rotation.from_quat(last.pose.orientation) * Rotation.from_quat(entries[-1].record[3]).inv()
    )
    assert np.degrees(turn.magnitude()) < 0.5
