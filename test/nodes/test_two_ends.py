"""A vehicle's node and a station's node steer the two ends of one link."""

import math
import time
from contextlib import ExitStack

import numpy as np
from support.live import parameters, probing

from beam_tracking_ros import BeamState, Odometry, Pose
from beam_tracking_ros.core import topics
from beam_tracking_ros.nodes.children import running
from beam_tracking_ros.recordings.recording import Entry

NODES = ("beam_steering", "link_simulator")
RANGE_M = 50.0


def arguments(site, own, other, **values):
    """Each end has an 8×8 array, and a simulator that holds the other end's commanded beam."""
    shared = parameters(site=site, array__rows=8, array__columns=8, **values)
    remaps = [f"__ns:=/{own}", f"far_end/command:=/{other}/beam/command"]
    remaps += [f"{topic.name}:=/{topic.name}" for topic in (topics.FILTERED, topics.TRUTH)]
    shared += [word for remap in remaps for word in ("-r", remap)]
    far_end = parameters(far_end__beam="commanded", far_end__yaw_deg=[0.0, 90.0, 180.0, 270.0])
    return {"beam_steering": shared, "link_simulator": shared + far_end}


def test_both_ends_find_each_other_from_a_pose_that_points_each_of_them_off(tmp_path):
    site = tmp_path / "site.yaml"
    site.write_text(f"stations: [{{name: mast, position: [{RANGE_M}, 0, 0], yaw_deg: 180}}]")
    with ExitStack() as stack:
        stack.enter_context(running(arguments(site, "car", "mast")))
        stack.enter_context(running(arguments(site, "mast", "car", at_station="mast")))
        world = stack.enter_context(probing(sends=[topics.TRUTH, topics.FILTERED]))
        ends = [
            stack.enter_context(probing(namespace=name, hears=[topics.LINK, topics.COMMAND]))
            for name in ("car", "mast")
        ]
        world.ready(*(f"{end}/{node}" for end in ("car", "mast") for node in NODES))
        # It is 8° off as seen from either end, which costs each over 5 dB.
        wrong = Pose.planar(0.0, RANGE_M * math.tan(math.radians(8)))
        covariance = np.diag([25.0, 25.0, 0.1, 1e-4, 1e-4, 1e-4])

        def is_aligned():
            truth = Odometry(time.time_ns(), Pose.planar(), np.zeros(3), np.zeros(3))
            pose = truth._replace(pose=wrong, pose_covariance=covariance)
            world.send([Entry(topics.TRUTH, truth, 0), Entry(topics.FILTERED, pose, 0)], 0.02)
            for end in ends:
                end.wait(0.005)
            links = [link.rows[0] for end in ends for link in end.heard[topics.LINK][-5:]]
            beams = [command.rows[0] for end in ends for command in end.heard[topics.COMMAND][-1:]]
            is_tracking = [beam.state for beam in beams] == [BeamState.TRACKING] * 2
            # A clear path of 100 m has 20 dB with both beams on it.
            return is_tracking and len(links) == 10 and min(link.snr_db for link in links) > 25

        world.until(is_aligned)
    for end in ends:
        commands = end.heard[topics.COMMAND]
        assert abs(math.degrees(commands[0].rows[0].azimuth)) > 7
        assert abs(math.degrees(commands[-1].rows[0].azimuth)) < 3
