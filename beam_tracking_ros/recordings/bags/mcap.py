"""rosbags' MCAP writer, with a quicker way to add a message. The file is the same."""

import struct
from typing import Any

from rosbags.interfaces import Connection
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.rosbag2.storage_mcap import McapWriter

# The opcode and length of a record; then a message's channel, sequence number and two times.
_MESSAGE = struct.Struct("<BQHIQQ")
_OPCODE, _FIELDS_BYTES = 0x05, _MESSAGE.size - 9
_CHUNK_BYTES = 2**20


class _Storage(McapWriter):
    def write(self, connection: Connection, timestamp: int, data: bytes | memoryview) -> None:
        chunk, channel = self.chunk, connection.id
        if timestamp < chunk.message_start_time:
            chunk.message_start_time = timestamp
            self.message_start_time = min(timestamp, self.message_start_time)
        if timestamp > chunk.message_end_time:
            chunk.message_end_time = timestamp
            self.message_end_time = max(timestamp, self.message_end_time)
        self.channel_stats[channel] += 1
        offset, length = chunk.bio.tell(), _FIELDS_BYTES + len(data)
        chunk.msgs[channel].append((timestamp, offset))
        head = _MESSAGE.pack(_OPCODE, length, channel, 0, timestamp, timestamp)
        if offset + chunk.bio.write(head + data) > _CHUNK_BYTES:
            self.close_chunk()


class McapBag(Writer):
    STORAGE_PLUGINS: Any = {StoragePlugin.MCAP: _Storage}  # noqa: RUF012
