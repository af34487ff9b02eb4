"""From a pose to a moving antenna: the steering and rotator nodes, and Hamlib's `rotctld`."""

import numpy as np
import pytest
from support.bags import changed, wheel_entries
from support.live import parameters, probing
from support.rotctld import DummyRotator, needs_rotctld

from beam_tracking_ros.core import topics
from beam_tracking_ros.core.pose import Pose
from beam_tracking_ros.nodes.children import running


@needs_rotctld
def test_the_antenna_turns_to_the_station_also_after_a_reset_and_a_lost_connection(tmp_path):
    (tmp_path / "site.yaml").write_text("stations: [{name: mast, position: [100, 10, 5]}]")
    towards = np.array([100, 10, 5]) / np.linalg.norm([100, 10, 5])
    still = {"pose": Pose.planar(), "linear_velocity": np.zeros(3), "frame_id": "map"}
    poses = changed(wheel_entries(10, topic=topics.FILTERED), **still)
    with DummyRotator() as dummy:
        nodes = {
            "beam_steering": parameters(site=tmp_path / "site.yaml"),
            "rotator": parameters(port=dummy.port),
        }
        with running(nodes), probing(sends=[topics.FILTERED], hears=[topics.TF]) as probe:
            probe.ready(*nodes)
            assert probe.reset("rotator").success
            dummy.kill()
            probe.until(lambda: "no connection to rotctld" in probe.statuses["rotator"].summary)
            probe.send(poses)
            dummy.start()

            def boresight():
                return probe.heard[topics.TF][-1].transforms[0].pose.rotation[:, 0]

            probe.until(lambda: probe.heard[topics.TF] and boresight() @ towards > np.cos(0.01))
            assert dummy.position() == pytest.approx((-5.7, 2.85), abs=0.6)
