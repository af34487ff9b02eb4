import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer

from beam_tracking_ros.messages.common import TYPES
from beam_tracking_ros.recordings.bags.mcap import McapBag


def written(writer_type, folder):
    rng = np.random.default_rng(0)
    folder.mkdir()
    with writer_type(folder / "bag", version=8, storage_plugin=StoragePlugin.MCAP) as writer:
        connections = [
            writer.add_connection(name, "std_msgs/msg/String", typestore=TYPES) for name in "ab"
        ]
        for index in range(400):  # Several chunks, with stamps a little out of order.
            stamp_ns, data = 100 + index + int(rng.integers(9)), rng.bytes(rng.integers(20_000))
            writer.write(connections[index % 2], stamp_ns, data)
    return [(folder / "bag" / name).read_bytes() for name in ("bag.mcap", "metadata.yaml")]


def test_the_quick_writer_gives_the_same_files_as_the_library(tmp_path):
    assert written(McapBag, tmp_path / "ours") == written(Writer, tmp_path / "theirs")
