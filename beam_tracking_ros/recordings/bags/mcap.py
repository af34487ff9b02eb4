"""rosbags' MCAP writer, with a quicker way to add a message. Uncompressed, the file is the same."""

import struct
from functools import partial
from pathlib import Path
from typing import Any

from rosbags.interfaces import Connection
from rosbags.rosbag2 import CompressionMode, StoragePlugin, Writer
from rosbags.rosbag2.storage_mcap import McapWriter

from .salvage import zstd

# The opcode and length of a record; then a message's channel, sequence number and two times.
_MESSAGE = struct.Struct("<BQHIQQ")
_OPCODE, _FIELDS_BYTES = 0x05, _MESSAGE.size - 9
_CHUNK_BYTES = 2**20
_ZSTD_LEVEL = 1  # Up to twice as quick as the library's 3, for a few per cent more bytes.


class _Storage(McapWriter):
    def __init__(self, path: Path, compression: CompressionMode) -> None:
        super().__init__(path, compression)
        if self.compression:
            self.compressor = partial(zstd.compress, level=_ZSTD_LEVEL)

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
    storage: Any
    STORAGE_PLUGINS: Any = {StoragePlugin.MCAP: _Storage}  # noqa: RUF012

    def write(self, connection: Connection, timestamp: int, data: bytes | memoryview) -> None:
        """Only the storage counts the messages and their times."""
        self.storage.write(connection, timestamp, data)

    def close(self) -> None:
        self.counts.update(self.storage.channel_stats)
        self.min_timestamp = self.storage.message_start_time
        self.max_timestamp = self.storage.message_end_time
        super().close()
