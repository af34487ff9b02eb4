"""Writes a rosbag2 in MCAP that `ros2 bag play` takes, from Humble on."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Final

from rosbags.interfaces import (
    Connection,
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

from ...core import topics
from ...core.topics import Topic
from ...messages.codec import encode
from ...messages.common import TYPES
from ..recording import Entry
from .mcap import McapBag

# Version 9 writes QoS policies as words, which Humble cannot read; later releases read both.
_METADATA_VERSION: Final = 8
_FOREVER = QosTime(9_223_372_036, 854_775_807)


class BagWriter:
    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._connections: dict[Topic, Connection] = {}

    def write(self, entry: Entry) -> None:
        self.write_serialised(entry.topic, encode(entry.topic, entry.record), entry.arrival_ns)

    def write_serialised(self, topic: Topic, data: bytes, arrival_ns: int) -> None:
        if (connection := self._connections.get(topic)) is None:
            connection = self._connections[topic] = self._writer.add_connection(
                "/" + topic.name.lstrip("/"),
                topic.message,
                typestore=TYPES,
                offered_qos_profiles=[_qos(topic)],
            )
        self._writer.write(connection, arrival_ns, data)


@contextmanager
def write_bag(folder: Path, name: str = "") -> Iterator[BagWriter]:
    """Fill `folder` with a bag whose file is called after `name`, or else after the folder."""
    folder.mkdir(parents=True, exist_ok=True)
    inner = folder / f"{name or folder.name}_0"
    writer = McapBag(inner, version=_METADATA_VERSION, storage_plugin=StoragePlugin.MCAP)
    writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
    # Jazzy wants a map here, and the library writes null for an empty one.
    writer.set_custom_data("generator", "beam_tracking_ros")
    with writer:
        yield BagWriter(writer)
    # The library names the file after a folder that it must make itself.
    for file in list(inner.iterdir()):
        file.rename(folder / file.name)
    inner.rmdir()


def _qos(topic: Topic) -> Qos:
    is_latched = topic in topics.LATCHED
    return Qos(
        history=QosHistory.KEEP_LAST,
        depth=100,
        reliability=QosReliability.RELIABLE,
        durability=QosDurability.TRANSIENT_LOCAL if is_latched else QosDurability.VOLATILE,
        deadline=_FOREVER,
        lifespan=_FOREVER,
        liveliness=QosLiveliness.AUTOMATIC,
        liveliness_lease_duration=_FOREVER,
        avoid_ros_namespace_conventions=False,
    )
