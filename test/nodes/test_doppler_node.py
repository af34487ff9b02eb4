"""Several Doppler radars through the live node, each on a topic of its own."""

import pytest
from support import doppler_scenes as scenes
from support.live import parameters, probing
from support.radar_scenes import steady

from beam_tracking_ros.core import topics
from beam_tracking_ros.core.records import Transform, Transforms
from beam_tracking_ros.nodes.children import running
from beam_tracking_ros.recordings.recording import Entry


def test_a_list_of_topics_gives_one_odometry_with_a_pose_for_every_scan():
    named = {
        frame: topics.RADAR_POINTS._replace(name=f"/{frame}/points") for frame in scenes.MOUNTS
    }
    edges = tuple(Transform(0, pose, "base_link", frame) for frame, pose in scenes.MOUNTS.items())
    clouds = scenes.scans(steady(10.0), 2, tuple(named))
    given = parameters(points_topics=f"[{', '.join(topic.name for topic in named.values())}]")
    with (
        running({"radar_odometry": given}),
        probing(sends=[topics.TF_STATIC, *named.values()], hears=[topics.RADAR_ODOMETRY]) as probe,
    ):
        probe.ready("radar_odometry")
        probe.send([Entry(topics.TF_STATIC, Transforms(0, edges), 0)])
        heard = probe.heard[topics.RADAR_ODOMETRY]
        for count, cloud in enumerate(clouds, 1):
            probe.send([Entry(named[cloud.frame_id], cloud, cloud.stamp_ns)])
            probe.until(lambda count=count: len(heard) == count)
    assert [record.stamp_ns for record in heard] == [cloud.stamp_ns for cloud in clouds]
    assert heard[-1].pose.position == pytest.approx((19.9, 0, 0), abs=0.3)
