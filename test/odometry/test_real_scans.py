import numpy as np
import pytest

from beam_tracking_ros.core import topics
from beam_tracking_ros.odometry.params import OdometryParams
from beam_tracking_ros.odometry.radar_odometry import RadarOdometry
from beam_tracking_ros.recordings.opening import open_recording
from beam_tracking_ros.report.drift import score_odometry
from beam_tracking_ros.report.odometry_steps import poses_of


def records_of(folder, topic=topics.RADAR_POLAR):
    return [entry.record for entry in open_recording(folder).read() if entry.topic == topic]


def follow(scans, preset="default"):
    odometry = RadarOdometry(OdometryParams.build({"preset": preset}))
    records = [odometry.update(scan) for scan in scans]
    assert not odometry.health.problems
    return records


@pytest.fixture(scope="module")
def oxford(data):
    folder = data / "radar/oxford"
    return records_of(folder), records_of(folder, topics.TRUTH)


@pytest.mark.parametrize("preset", ["default", "accurate"])
def test_the_oxford_step_error_is_at_most_cfear_3s(oxford, preset):
    scans, truth = oxford
    records = follow(scans, preset)
    assert (
        np.abs([a.stamp_ns - b.stamp_ns for a, b in zip(records, truth, strict=True)]).max() < 2000
    )
    assert score_odometry(poses_of(truth), poses_of(records))["rpe_m"] <= 0.09


def test_whole_pngs_stamped_at_their_first_row_give_the_same_odometry(oxford):
    scans, _ = oxford
    early = [s._replace(stamp_ns=int(s.pixels[0, :8].view("<i8")[0]) * 1000) for s in scans]
    expected, found = follow(scans), follow(early)
    assert [record.stamp_ns for record in found] == [record.stamp_ns for record in expected]
    assert np.array_equal(poses_of(found), poses_of(expected))


@pytest.mark.parametrize("every", [2, 3, 5])
def test_oxford_steps_of_up_to_ten_metres_are_found(oxford, every):
    scans, truth = oxford
    scores = score_odometry(poses_of(truth[::every]), poses_of(follow(scans[::every])))
    assert scores["rpe_m"] <= 0.09 * every


@pytest.mark.parametrize("preset", ["default", "accurate"])
def test_radiate_in_fog_gives_steady_forward_motion(data, preset):
    records = follow(records_of(data / "radar/radiate"), preset)
    speeds = np.array([record.linear_velocity for record in records[1:]])
    assert records[-1].pose.position[0] == pytest.approx(14.0, abs=0.8)
    assert np.abs(np.diff(speeds[:, 0])).max() < 1.0
    assert np.abs(speeds[:, 1]).max() < 0.5


@pytest.mark.parametrize("name", ["oxford", "radiate"])
def test_real_scans_fit_the_map_best_with_the_default_doppler_shift(data, name):
    scans, fits = records_of(data / "radar" / name), {}
    for doppler_s in (-0.049, 0.0, 0.049, 0.1):
        odometry = RadarOdometry(OdometryParams.build({"sensor.doppler_s": doppler_s}))
        for scan in scans:
            odometry.update(scan)
            fits[doppler_s] = fits.get(doppler_s, 0) + odometry.health.values.get("fit", 0)
    assert max(fits, key=fits.get) == OdometryParams().sensor.doppler_s


def test_mulran_gives_the_same_step_in_its_own_form_as_in_oxfords(data):
    scans = records_of(data / "radar/mulran")
    own = [scan._replace(pixels=scan.pixels[:, 11:].T.copy()) for scan in scans]
    np.testing.assert_allclose(poses_of(follow(own)), poses_of(follow(scans)), atol=0.02)


def test_the_boreas_scan_gives_surface_points(data):
    odometry = RadarOdometry(OdometryParams())
    odometry.update(*records_of(data / "radar/boreas"))
    assert odometry.health.values["radar"] == "boreas"
    assert odometry.health.values["range resolution (m)"] == 0.04381
    assert len(odometry.latest.surface_points) > 100
