"""What every node does, shown on the attitude and steering nodes."""

import signal

import pytest
from support.bags import imu_entries
from support.live import parameters, probing

from beam_tracking_ros.core import topics
from beam_tracking_ros.core.display import Level
from beam_tracking_ros.messages.codec import encode
from beam_tracking_ros.nodes.children import running

rclpy = pytest.importorskip("rclpy")
srv = pytest.importorskip("rcl_interfaces.srv")

pytestmark = pytest.mark.xdist_group("node shell")


@pytest.fixture(scope="class")
def attitude():
    given = parameters(declination_deg=2, use_mgg=False, gyro_noise=-1.0, max_probes=3)
    with running({"attitude": given}), probing(sends=[topics.IMU_RAW], hears=[topics.IMU]) as probe:
        probe.ready("attitude")
        yield probe


class TestARunningNode:
    def set(self, probe, name, value):
        change = rclpy.parameter.Parameter(name, value=value).to_parameter_msg()
        request = srv.SetParameters.Request(parameters=[change])
        return probe.call(srv.SetParameters, "attitude/set_parameters", request).results[0]

    def test_bad_parameters_are_named_and_another_nodes_are_not(self, attitude):
        status = attitude.statuses["attitude"]
        assert status.level is Level.ERROR
        assert status.problems.keys() == {"use_mgg", "gyro_noise"}
        assert "did you mean 'use_mag'" in status.summary

    def test_parameters_have_descriptions_and_ranges(self, attitude):
        request = srv.DescribeParameters.Request(names=["declination_deg", "base_frame"])
        answer = attitude.call(srv.DescribeParameters, "attitude/describe_parameters", request)
        declination, frame = answer.descriptors
        assert declination.floating_point_range[0].to_value == 180
        assert "[deg]" in declination.description and frame.read_only

    def test_a_parameter_changes_at_run_time_unless_the_value_is_bad(self, attitude):
        assert "must be at most" in self.set(attitude, "declination_deg", 999).reason
        assert not self.set(attitude, "base_frame", "other").successful
        attitude.listen(topics.TF)
        assert self.set(attitude, "publish_tf", True).successful
        attitude.fresh("attitude")
        attitude.send(imu_entries(20))
        attitude.until(lambda: attitude.heard[topics.TF])

    def test_reset_forgets_the_state(self, attitude):
        assert attitude.reset("attitude").success
        attitude.send(imu_entries(200)[:100])
        attitude.until(lambda: attitude.statuses["attitude"].values.get("imu/data_raw") == 100)
        turned = attitude.heard[topics.IMU][-1].orientation[2]
        attitude.heard.clear()
        assert attitude.reset("attitude").success
        attitude.send(imu_entries(200)[100:101])
        attitude.until(lambda: attitude.heard[topics.IMU])
        assert abs(attitude.heard[topics.IMU][0].orientation[2]) < 0.01 < turned

    def test_a_best_effort_driver_is_heard_and_its_silence_is_reported(self, attitude):
        from sensor_msgs.msg import Imu

        qos = rclpy.qos.qos_profile_sensor_data
        driver = attitude.node.create_publisher(Imu, topics.IMU_RAW.name, qos)
        attitude.until(driver.get_subscription_count)
        attitude.reset("attitude")
        attitude.heard.clear()
        for entry in imu_entries(100):
            driver.publish(encode(entry.topic, entry.record))
            attitude.wait(0.005)
        attitude.until(lambda: len(attitude.heard[topics.IMU]) > 20)
        assert attitude.statuses["attitude"].values["running without"]
        attitude.until(lambda: "imu/data_raw is stale" in attitude.statuses["attitude"].summary)


def test_a_node_outlives_a_bad_site_and_takes_the_corrected_one_on_reset(tmp_path):
    site = tmp_path / "site.yaml"
    site.write_text("stations: [{name: north}]")
    with running({"beam_steering": parameters(site=site)}), probing() as probe:
        status = probe.fresh("beam_steering")["beam_steering"]
        assert status.level is Level.ERROR and "position" in status.summary
        assert not probe.reset("beam_steering").success
        (tmp_path / "far.obj").write_text("v 9e3 0 0\nv 9e3 1 0\nv 9e3 0 1\nf 1 2 3\n")
        site.write_text("{mesh: far.obj, stations: [{name: north, position: [0, 9, 3]}]}")
        assert probe.reset("beam_steering").success
        probe.listen(topics.SITE_MARKERS)
        probe.until(lambda: probe.heard[topics.SITE_MARKERS])
        assert b"north" in probe.heard[topics.SITE_MARKERS][0]
        assert (
            "9.0 km from"
            in probe.fresh("beam_steering")["beam_steering"].problems["site warning 1"]
        )


def test_an_override_beats_a_nodes_own_section_unless_it_is_empty(tmp_path):
    own = "{site: a.yaml, use_sim_time: true, odom_frame: own}"
    file = tmp_path / "params.yaml"
    file.write_text(
        f"/**: {{ros__parameters: {{use_mag: false}}}}\n/**/attitude: {{ros__parameters: {own}}}"
    )
    given = parameters(
        override__site="b.yaml", override__use_sim_time="'false'", override__odom_frame="''"
    )
    with running({"attitude": ["--params-file", str(file), *given]}), probing() as probe:
        values = probe.get_parameters("attitude", "site", "use_sim_time", "odom_frame")
        assert values == ["b.yaml", False, "own"]
        assert probe.statuses["attitude"].problems.keys() == {"files"}


def test_each_radars_topic_is_subscribed_to_and_a_bad_name_is_reported():
    given = parameters(override__points_topics="'[/front/points, rear, 2nd]'")
    with running({"radar_odometry": given}), probing() as probe:
        status = probe.fresh("radar_odometry")["radar_odometry"]
        probe.until(lambda: all(map(probe.node.count_subscribers, ("/front/points", "/rear"))))
    assert status.problems.keys() == {"2nd"} and "not a valid topic name" in status.summary


def test_a_node_starts_with_no_home_folder(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    with probing() as probe:
        monkeypatch.setenv("HOME", str(tmp_path / "file/home"))
        monkeypatch.delenv("ROS_LOG_DIR", raising=False)
        with running({"attitude": []}):
            assert probe.fresh("attitude")["attitude"].level < Level.ERROR


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_node_with_no_traceback(number, capfd):
    with running({"attitude": []}) as children, probing() as probe:
        probe.fresh("attitude")
        children["attitude"].send_signal(number)
        assert children["attitude"].wait(30) == 0
    assert "Traceback" not in capfd.readouterr().err
