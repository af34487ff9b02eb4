import shutil
import sqlite3

import numpy as np
import pytest
import yaml
from support.bags import T0, imu_entries, named, wheel_entries, write_ros1, write_ros2

from beam_tracking_ros.core import topics
from beam_tracking_ros.core.errors import InputError
from beam_tracking_ros.core.pose import Pose
from beam_tracking_ros.core.radio import ElementValues, RadioPath, RadioPaths
from beam_tracking_ros.core.records import GnssFix, PolarImage, RadarPoints, Transform, Transforms
from beam_tracking_ros.messages.motion import from_fix, to_fix
from beam_tracking_ros.plan import make_plan
from beam_tracking_ros.recordings.bags.writer import write_bag
from beam_tracking_ros.recordings.opening import open_recording
from beam_tracking_ros.recordings.recording import Entry

IMU = imu_entries(5000)
STATIC = Transforms(T0, (Transform(T0, Pose.planar(1), "base_link", "imu"),))
KINDS = {
    "ros1": lambda path, messages: write_ros1(path, messages),
    "ros1 bz2": lambda path, messages: write_ros1(path, messages, "BZ2"),
    "ros1 lz4": lambda path, messages: write_ros1(path, messages, "LZ4"),
    "sqlite": lambda path, messages: write_ros2(path, messages, "SQLITE3"),
    "sqlite file zstd": lambda path, messages: write_ros2(path, messages, "SQLITE3", "FILE"),
    "sqlite message zstd": lambda path, messages: write_ros2(path, messages, "SQLITE3", "MESSAGE"),
    "mcap": lambda path, messages: write_ros2(path, messages),
    "mcap chunk zstd": lambda path, messages: write_ros2(path, messages, "MCAP", "STORAGE"),
}


def data_file(bag):
    return bag if bag.is_file() else next(p for p in bag.iterdir() if p.suffix != ".yaml")


def rates(recording):
    return [entry.record.angular_velocity[0] for entry in recording.read()]


def roles(recording):
    return {topic.name: recording.health.values[topic.name] for topic in recording.counts}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_bag_is_read_whole_and_up_to_a_cut(tmp_path, kind):
    bag = KINDS[kind](tmp_path / "bag", named(IMU))
    expected = [entry.record.angular_velocity[0] for entry in IMU]
    whole = open_recording(bag)
    assert rates(whole) == expected and not whole.health.problems

    content = data_file(bag).read_bytes()
    (tmp_path / "no suffix #1?").write_bytes(content)
    bare = open_recording(tmp_path / "no suffix #1?")
    assert bare.counts == {topics.IMU_RAW: len(IMU)} and not bare.health.problems

    data_file(bag).write_bytes(content[: int(0.6 * len(content))])
    cut = open_recording(bag)
    kept = rates(cut)
    assert 0.4 * len(IMU) < len(kept) < len(IMU) and kept == expected[: len(kept)]
    assert "cut off" in cut.health.problems["bag cut off"]


def test_a_split_bag_is_read_in_order_and_a_missing_part_is_named(tmp_path):
    (tmp_path / "bag").mkdir()
    for part in range(12):
        piece = write_ros2(tmp_path / f"p{part}", named(IMU[10 * part : 10 * part + 10]))
        shutil.move(data_file(piece), tmp_path / "bag" / f"bag_{part}.mcap")
    assert rates(open_recording(tmp_path / "bag")) == rates_of(IMU[:120])

    listed = {"relative_file_paths": [f"bag_{part}.mcap" for part in range(13)]}
    (tmp_path / "bag/metadata.yaml").write_text(yaml.dump({"rosbag2_bagfile_information": listed}))
    assert "bag_12.mcap" in open_recording(tmp_path / "bag").health.problems["bag files missing"]


def rates_of(entries):
    return [entry.record.angular_velocity[0] for entry in entries]


def test_messages_left_in_sqlites_log_by_a_power_loss_are_read(tmp_path):
    bag = write_ros2(tmp_path / "bag", named(IMU[:10]), "SQLITE3")
    database = sqlite3.connect(data_file(bag), isolation_level=None)
    database.execute("PRAGMA journal_mode = WAL")
    database.execute(
        "INSERT INTO messages (topic_id, timestamp, data) "
        "SELECT topic_id, timestamp + 1000000000, data FROM messages"
    )
    shutil.copytree(bag, tmp_path / "as left")
    database.close()
    assert len(rates(open_recording(tmp_path / "as left"))) == 20


def test_topics_are_found_by_name_then_by_type_and_content(tmp_path):
    def one(topic, record):
        return [Entry(topic, record, T0)]

    messages = [
        *named(IMU[:2], "/car/imu/data_raw"),
        *named(IMU[:2], "/camera/imu"),
        *named(wheel_entries(2), "/gt"),
        *named(wheel_entries(2), "/encoders"),
        *named(one(topics.RADAR_POLAR, PolarImage(T0, np.ones((4, 4), np.uint8))), "/scan"),
        *named(one(topics.WEIGHTS, ElementValues(T0, np.ones((2, 2), complex))), "/complex"),
        *named(one(topics.RADAR_POINTS, RadarPoints(T0, np.ones((2, 2)))), "/lidar"),
        *named(one(topics.PATHS, RadioPaths(T0, (RadioPath(0, 1.0),))), "/uwb"),
    ]
    recording = open_recording(write_ros2(tmp_path / "bag", messages))
    assert roles(recording) == {
        "imu/data_raw": "/car/imu/data_raw",
        "ground_truth": "/gt",
        "wheel/odometry": "/encoders",
        "radar/polar": "/scan",
        "radio/paths": "/uwb",
    }
    assert "/camera/imu (sensor_msgs/msg/Imu)" in recording.health.values["skipped"]


def test_an_ambiguous_topic_lists_the_candidates_and_can_be_chosen(tmp_path):
    bag = write_ros2(tmp_path / "bag", named(IMU[:2], "/left") + named(IMU[:3], "/right"))
    with pytest.raises(InputError, match=r"/left, /right.*--topic imu/data_raw=NAME"):
        open_recording(bag)
    assert open_recording(bag, {"imu/data_raw": "right"}).counts == {topics.IMU_RAW: 3}
    with pytest.raises(InputError, match="no messages on /middle; its topics are /left, /right"):
        open_recording(bag, {"imu": "/middle"})
    with pytest.raises(InputError, match="must be sensor_msgs/msg/NavSatFix"):
        open_recording(bag, {"gnss": "/left"})
    with pytest.raises(InputError, match="did you mean 'imu/data_raw'"):
        open_recording(bag, {"imu/dataraw": "/left"})


def test_imu_data_with_no_orientation_is_taken_as_raw(tmp_path):
    bag = write_ros2(tmp_path / "bag", named(IMU[:2], "/imu/data"))
    assert roles(open_recording(bag)) == {"imu/data_raw": "/imu/data"}


LEVEL = Pose.planar().orientation


@pytest.mark.parametrize("orientation", [LEVEL, None])
@pytest.mark.parametrize(
    ("name", "frame"),
    [("/camera/imu", "imu"), ("/zed/imu/data_raw", "zed_imu"), ("/d435/imu", "imu_optical_frame")],
)
def test_the_vehicles_imu_is_taken_and_a_cameras_is_listed(tmp_path, name, frame, orientation):
    own = imu_entries(2, orientation=orientation, frame_id="imu")
    messages = named(own, "/imu/data") + named(imu_entries(2, frame_id=frame), name)
    recording = open_recording(write_ros2(tmp_path / "bag", messages))
    assert list(roles(recording).values()) == ["/imu/data"]
    assert name in recording.health.values["skipped"]


def test_a_cameras_imu_is_taken_where_there_is_no_other(tmp_path):
    bag = write_ros2(tmp_path / "bag", named(IMU[:2], "/camera/imu"))
    assert roles(open_recording(bag)) == {"imu/data_raw": "/camera/imu"}


def test_a_topic_that_has_a_role_and_is_not_used_is_listed(tmp_path):
    fused = named(imu_entries(2, orientation=LEVEL), "/xsens/imu/data")
    plan = make_plan(open_recording(write_ros2(tmp_path / "bag", named(IMU[:2]) + fused)))
    assert plan.recording.health.values["skipped"] == "/xsens/imu/data (sensor_msgs/msg/Imu)"


def test_an_ins_that_marks_its_rates_absent_gives_its_orientation(data, cli, tmp_path):
    bag = data / "field/novatel_ins2.bag"
    recording = open_recording(bag)
    assert roles(recording) == {"imu/data": "/gps/imu"}
    assert np.isnan(rates(recording)).all()
    assert cli("run", bag, "--out", tmp_path)[0] == 0
    last = np.loadtxt(tmp_path / "attitude.tum")[-1, 4:]
    assert np.abs(last) == pytest.approx((0.0, 0.01, 0.8, 0.6), abs=0.002)


@pytest.mark.parametrize(("status", "has_fix"), [(-2, True), (-1, False), (0, True), (2, True)])
def test_a_fix_whose_status_was_never_set_is_kept_and_marked(status, has_fix):
    message = to_fix(GnssFix(T0, 51.0, 0.5, 20.0))
    message.status.status = status
    fix = from_fix(message)
    assert (fix.has_fix, fix.status_known) == (has_fix, status != -2)
    assert from_fix(to_fix(fix)) == fix


@pytest.mark.parametrize("inside", ["", "drive.zip"])
def test_an_archive_is_to_be_unpacked(tmp_path, inside):
    (tmp_path / "radar").mkdir()
    shutil.make_archive(tmp_path / "drive", "zip", tmp_path / "radar")
    with pytest.raises(InputError, match=r"drive\.zip is an archive; unpack it"):
        open_recording(tmp_path / inside)


def test_static_transforms_come_first_however_late_they_were_recorded(tmp_path):
    late = Entry(topics.TF_STATIC, STATIC, IMU[5].arrival_ns)
    recording = open_recording(write_ros2(tmp_path / "bag", named([*IMU[:9], late])))
    assert next(recording.read()).topic is topics.TF_STATIC


def test_a_written_bag_has_rosbag2s_layout_and_latches_tf_static(tmp_path):
    with write_bag(tmp_path / "drive") as bag:
        for entry in [Entry(topics.TF_STATIC, STATIC, T0), *IMU[:3]]:
            bag.write(entry)
    assert {path.name for path in (tmp_path / "drive").iterdir()} == {
        "metadata.yaml",
        "drive_0.mcap",
    }
    info = yaml.safe_load((tmp_path / "drive/metadata.yaml").read_text())
    info = info["rosbag2_bagfile_information"]
    assert (info["version"], info["storage_identifier"], info["message_count"]) == (8, "mcap", 4)
    assert info["relative_file_paths"] == ["drive_0.mcap"] and info["custom_data"]
    durability = {
        topic["name"]: yaml.safe_load(topic["offered_qos_profiles"])[0]["durability"]
        for topic in (item["topic_metadata"] for item in info["topics_with_message_count"])
    }
    assert durability == {"/tf_static": 1, "/imu/data_raw": 2}  # rmw: transient local, volatile
    assert rates_of(list(open_recording(tmp_path / "drive").read())[1:]) == rates_of(IMU[:3])
