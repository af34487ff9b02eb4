import gc
import shutil
import threading

import numpy as np
import pytest
from support import radar_scenes as scenes

from beam_tracking_ros.core import topics
from beam_tracking_ros.core.errors import InputError
from beam_tracking_ros.core.pose import Pose
from beam_tracking_ros.files.png import encode_png
from beam_tracking_ros.recordings.opening import open_recording
from beam_tracking_ros.report.odometry_steps import poses_of

STAMPS = [scenes.stamp_of(index) for index in range(3)]
TO_2021_NS = 81_000_000 * 10**9
HALF_SCAN_US = 124_688


def pixels_of(index, bins=3768):
    return scenes.scan(scenes.town(), scenes.steady(8.0), index, bins=bins).pixels


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else encode_png(content))


def read(folder):
    """The records of each topic, checked for order and against the promised counts."""
    recording = open_recording(folder)
    entries, records = list(recording.read()), {}
    assert entries[0].topic == topics.TF_STATIC
    assert np.all(np.diff([entry.arrival_ns for entry in entries]) >= 0)
    for entry in entries:
        records.setdefault(entry.topic, []).append(entry.record)
    if not recording.health.problems:
        assert recording.counts == {topic: len(found) for topic, found in records.items()}
    return records, recording


def stamps(records):
    return [record.stamp_ns for record in records]


@pytest.fixture
def oxford(tmp_path):
    for index, stamp_ns in enumerate(STAMPS):
        write(tmp_path / f"radar/{stamp_ns // 1000 - HALF_SCAN_US}.png", pixels_of(index))
    times_us = [scenes.stamp_of(index) // 1000 for index in range(-4, 8)]
    steps = "".join(f"{t + 250_000},{t},2,0,0.1\n" for t in times_us)
    write(
        tmp_path / "gt/radar_odometry.csv",
        "source_timestamp,destination_timestamp,x,y,yaw\n" + steps,
    )
    header = "timestamp,latitude,longitude,altitude,latitude_sigma,longitude_sigma,altitude_sigma\n"
    write(tmp_path / "gps/gps.csv", header + "".join(f"000{t},51,-1,60,1,2,3\n" for t in times_us))
    return tmp_path


@pytest.mark.parametrize("inside", ["", "radar"])
def test_oxford_scans_are_stamped_mid_scan_and_truth_starts_at_the_first(oxford, inside):
    records, _ = read(oxford / inside)
    scans, truth = records[topics.RADAR_POLAR], records[topics.TRUTH]
    assert stamps(scans) == stamps(truth) == STAMPS
    assert np.array_equal(scans[1].pixels, pixels_of(1))
    np.testing.assert_allclose(poses_of(truth[:2]), [(0, 0, 0), (2, 0, -0.1)], atol=1e-12)
    assert (truth[0].frame_id, scans[0].frame_id) == ("odom", "radar")
    assert truth[0].linear_velocity[0] == pytest.approx(8.0, abs=0.05)
    assert len(records[topics.GNSS]) == 4
    assert records[topics.GNSS][0].covariance.diagonal().tolist() == [4, 1, 9]


def test_oxfords_altitudes_are_moved_from_sea_level_to_the_ellipsoid(data):
    fixes = read(data / "radar/oxford")[0][topics.GNSS]
    assert [fix.altitude for fix in fixes] == pytest.approx([70.1 + 47] * len(fixes), abs=0.5)


def in_base(records, sample):
    """The pose of a sample's IMU in the base frame."""
    (mount,) = (
        e.pose for e in records[topics.TF_STATIC][0].transforms if e.child_frame_id == "imu"
    )
    assert sample.frame_id == "imu"
    return mount


def test_oxfords_ins_gives_an_orientation_in_ros_axes_once_it_is_aligned(oxford):
    """Heading 30° east of north, with the nose 10° up."""
    states = ("INS_ALIGNING", "INS_SOLUTION_GOOD", "INS_BAD_GPS_AGREEMENT")
    rows = [
        f"000{t // 1000},{s},0,0.174533,0.523599\n" for t, s in zip(STAMPS, states, strict=True)
    ]
    write(oxford / "gps/ins.csv", "timestamp,ins_status,roll,pitch,yaw\n" + "".join(rows))
    records, _ = read(oxford)
    assert stamps(records[topics.IMU]) == STAMPS[1:]
    sample = records[topics.IMU][0]
    forward, _, up = Pose(np.zeros(3), sample.orientation).rotation.T
    np.testing.assert_allclose(forward, (0.4924, 0.8529, 0.1736), atol=1e-3)
    assert up[2] > 0.98 and np.isnan(sample.angular_velocity).all()
    assert in_base(records, sample).position[2] == pytest.approx(-1.7, abs=0.1)


def test_an_imu_file_that_cannot_be_read_costs_only_the_imu(oxford):
    write(oxford / "gps/ins.csv", "timestamp,roll,pitch,yaw\n1,2,3,north\n")
    records, recording = read(oxford)
    assert stamps(records[topics.RADAR_POLAR]) == STAMPS and topics.IMU not in records
    assert "line 2: yaw" in recording.health.problems["bad IMU file"]


def test_without_truth_the_other_records_are_the_same(oxford):
    before, _ = read(oxford)
    shutil.rmtree(oxford / "gt")
    after, _ = read(oxford)
    assert set(before) - set(after) == {topics.TRUTH}
    assert stamps(after[topics.RADAR_POLAR]) == stamps(before[topics.RADAR_POLAR])


def test_one_truncated_scan_is_a_warning_and_is_counted_once(oxford):
    path = min((oxford / "radar").iterdir())
    path.write_bytes(path.read_bytes()[:500])
    records, recording = read(oxford)
    list(recording.read())
    assert stamps(records[topics.RADAR_POLAR]) == STAMPS[1:]
    assert recording.health.counts["bad scans"] == 1
    assert f"{path.name}: the PNG image is truncated" in recording.health.problems["bad scans"]


@pytest.mark.parametrize("index_file", [True, False])
def test_a_folder_with_no_good_scan_is_refused(oxford, index_file):
    if index_file:
        write(oxford / "radar.timestamps", "")
    for path in (oxford / "radar").iterdir():
        path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match=r"no readable radar scan.*truncated"):
        open_recording(oxford)


def test_dropping_the_iterator_ends_the_decoding_thread(oxford):
    entries = open_recording(oxford).read()
    next(entries)
    workers = [thread for thread in threading.enumerate() if "decode scans" in thread.name]
    del entries
    gc.collect()
    assert workers
    for worker in workers:
        worker.join(10)
        assert not worker.is_alive()


def test_another_radars_scans_in_oxfords_form_open_too(tmp_path):
    write(tmp_path / "scan.png", pixels_of(0, bins=1000))
    assert stamps(read(tmp_path)[0][topics.RADAR_POLAR]) == STAMPS[:1]


def test_a_boreas_sequence_gives_truth_in_ros_axes(tmp_path):
    rows = "GPSTime,easting,northing,roll,pitch,heading\n"
    for index, stamp_ns in enumerate(STAMPS):
        pixels, name = pixels_of(index, bins=3360), (stamp_ns + TO_2021_NS) // 1000
        pixels[:, :8].view("<i8")[:] += TO_2021_NS // 1000
        write(tmp_path / f"radar/{name}.png", pixels)
        rows += f"{name},623425,{4848820 + 2 * index},{np.pi},0,{np.pi / 2}\n"
    write(tmp_path / "applanix/radar_poses.csv", rows)
    records, recording = read(tmp_path / "radar")
    assert recording.description.startswith("Boreas")
    assert stamps(records[topics.RADAR_POLAR]) == stamps(records[topics.TRUTH])
    np.testing.assert_allclose(records[topics.TRUTH][1].linear_velocity, (8, 0, 0), atol=1e-9)


@pytest.mark.parametrize(
    ("name", "heading", "row"),
    [
        (
            "applanix/imu_raw.csv",
            "GPSTime,angvel_z,angvel_y,angvel_x,accelz,accely,accelx",
            f"{(STAMPS[0] + TO_2021_NS) / 1e9},-0.1,0,0,-9.8,0,-1",
        ),
        ("imu/dmu_imu.csv", "time,wx,wy,wz,ax,ay,az", f"{STAMPS[0] + TO_2021_NS},0,0,0.1,0,1,9.8"),
    ],
)
def test_boreas_gives_raw_imu_readings_and_not_those_of_the_truth(tmp_path, name, heading, row):
    """A car that speeds up in a left turn."""
    pixels, stamp_ns = pixels_of(0, bins=3360), STAMPS[0] + TO_2021_NS
    pixels[:, :8].view("<i8")[:] += TO_2021_NS // 1000
    write(tmp_path / f"radar/{stamp_ns // 1000}.png", pixels)
    write(tmp_path / "applanix/imu.csv", f"{heading}\n{row}\n")
    assert topics.IMU_RAW not in read(tmp_path)[0]

    write(tmp_path / name, f"{heading}\n{row}\n")
    write(tmp_path / "calib/T_applanix_lidar.txt", "0 -1 0 0\n1 0 0 0\n0 0 1 0.45\n0 0 0 1\n")
    write(tmp_path / "calib/T_radar_lidar.txt", "1 0 0 0\n0 -1 0 0\n0 0 -1 0.21\n0 0 0 1\n")
    write(tmp_path / "calib/T_applanix_dmu.txt", "1 0 0 0\n0 1 0 0\n0 0 1 0\n0 0 0 1\n")
    records, _ = read(tmp_path)
    (sample,) = records[topics.IMU_RAW]
    mount = in_base(records, sample)
    assert sample.stamp_ns == stamp_ns
    np.testing.assert_allclose(mount.rotation @ sample.angular_velocity, (0, 0, 0.1), atol=1e-9)
    np.testing.assert_allclose(mount.rotation @ sample.linear_acceleration, (1, 0, 9.8), atol=1e-9)
    assert mount.position[2] == pytest.approx(-0.66)


@pytest.mark.parametrize("inside", ["", "sensor_data/radar/polar"])
def test_a_mulran_sequence_gives_its_mounting_truth_gnss_and_imu(tmp_path, inside):
    for index, stamp_ns in enumerate(STAMPS):
        pixels = pixels_of(index, bins=3360)[:, 11:].T.copy()
        write(tmp_path / f"sensor_data/radar/polar/{stamp_ns}.png", pixels)
    write(tmp_path / "global_pose.csv", "".join(f"{t},0,-1,0,5,1,0,0,7,0,0,1,9\n" for t in STAMPS))
    write(tmp_path / "sensor_data/gps.csv", f"{STAMPS[1]},36.3,127.3,50,4,0,0,0,4,0,0,0,9\n")
    imu = f"{STAMPS[1]},0,0,0,1,0,0,0,0.1,0.2,0.3,0.4,0.5,9.8,0.6,0.7,-0.8\n"
    write(tmp_path / "sensor_data/xsens_imu.csv", imu)
    records, recording = read(tmp_path / inside)
    assert np.concatenate(records[topics.IMU_RAW][0][1:3]).tolist() == [
        0.1,
        0.2,
        0.3,
        0.4,
        0.5,
        9.8,
    ]
    assert records[topics.IMU_MAG][0].field.tolist() == [0.6, 0.7, -0.8]
    assert recording.description.startswith("MulRan")
    assert stamps(records[topics.RADAR_POLAR]) == STAMPS
    assert records[topics.RADAR_POLAR][0].pixels.shape == (3360, 400)
    assert records[topics.TF_STATIC][0].transforms[0].pose.position[0] == 1.5
    np.testing.assert_allclose(poses_of(records[topics.TRUTH])[0], (5, 7, np.pi / 2))
    assert records[topics.GNSS][0][1:4] == (36.3, 127.3, 50)


@pytest.fixture
def radiate(tmp_path):
    for frame in (1, 2):
        write(tmp_path / f"Navtech_Polar/00000{frame}.png", np.zeros((576, 400), np.uint8))
    index = "Frame: 000001 Time: 1574859771.744660272\r\nFrame: 000002 Time: 1574859771.98\r\n"
    write(tmp_path / "Navtech_Polar.txt", index)
    write(tmp_path / "GPS_IMU_Twist.txt", index)
    write(tmp_path / "GPS_IMU_Twist/000001.txt", "55.9,-3.3,140\n1,0,0\n0,1,0\n0,0,4\n0,0,0,1\n")
    return tmp_path


def test_radiate_stamps_keep_every_digit_and_a_missing_fix_is_a_warning(radiate):
    records, recording = read(radiate)
    assert stamps(records[topics.RADAR_POLAR]) == [1574859771_744660272, 1574859771_980000000]
    assert [fix.latitude for fix in records[topics.GNSS]] == [55.9]
    assert "000002.txt" in recording.health.problems["bad fixes"]


def test_radiate_without_a_sound_index_says_so(radiate):
    write(radiate / "Navtech_Polar.txt", "Frame: 1 Time: soon")
    with pytest.raises(InputError, match="line 1: expected 'Frame: N Time: SECONDS'"):
        open_recording(radiate)
    (radiate / "Navtech_Polar.txt").unlink()
    with pytest.raises(InputError, match=r"no Navtech_Polar\.txt"):
        open_recording(radiate)


@pytest.mark.parametrize(
    ("name", "scans"), [("Oxford", 11), ("RADIATE", 6), ("MulRan", 2), ("Boreas", 1)]
)
def test_the_real_samples_are_recognised(data, name, scans):
    records, recording = read(data / "radar" / name.lower())
    assert recording.description.startswith(name)
    assert len(records[topics.RADAR_POLAR]) == scans
    assert not recording.health.problems
