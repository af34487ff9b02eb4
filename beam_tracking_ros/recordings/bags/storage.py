"""The files of a bag as one stream of serialised messages, each file known by its content."""

import heapq
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, suppress
from operator import attrgetter
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from rosbags.rosbag1 import Reader as Ros1Reader
from rosbags.rosbag2.storage_mcap import McapReader
from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader

from ...core.errors import InputError
from ...core.health import Health
from ...files.yaml_file import read_yaml
from . import salvage
from .salvage import RawMessage

_ZSTD = b"\x28\xb5\x2f\xfd"


class _Format(NamedTuple):
    magic: bytes
    reader: Callable[[Any], Any]
    scan: Callable[[Path], Iterator[RawMessage]]


_ROS1 = _Format(b"#ROSBAG V2.0\n", Ros1Reader, salvage.scan_ros1)
_FORMATS = (
    _ROS1,
    _Format(b"\x89MCAP0\r\n", McapReader, salvage.scan_mcap),
    _Format(b"SQLite format 3\0", Sqlite3Reader, salvage.scan_sqlite),
)


def bag_files(path: Path) -> list[Path]:
    """The bag files that a file or folder holds, in the order of their numbers."""
    magics = (_ZSTD, *(kind.magic for kind in _FORMATS))
    files = [file for file in (path.iterdir() if path.is_dir() else [path]) if file.is_file()]
    return sorted(
        (file for file in files if _start_of(file).startswith(magics)),
        key=lambda file: re.sub(r"\d+", lambda number: number[0].zfill(20), file.name),
    )


class BagStorage:
    """All the files of one recording. `topics` counts the messages of each name and type.

    `metadata.yaml` is not needed: the files themselves say all that it does.
    """

    def __init__(self, path: Path, health: Health) -> None:
        self._files = [_BagFile(file, health) for file in bag_files(path)]
        self.topics: Counter[tuple[str, str]] = sum((f.topics for f in self._files), Counter())
        self.is_ros1 = self._files[0].format is _ROS1
        if any((file.format is _ROS1) != self.is_ros1 for file in self._files):
            raise InputError(f"{path} holds both ROS 1 and ROS 2 bags; name one of them")
        if path.is_dir():
            _check_against_metadata(path, [file.name for file in self._files], health)

    def messages(self, topics: Collection[tuple[str, str]]) -> Iterator[RawMessage]:
        streams = [file.messages(topics) for file in self._files]
        return heapq.merge(*streams, key=attrgetter("arrival_ns"))


class _BagFile:
    """Read through its index where it has a valid one, and else from its start."""

    def __init__(self, path: Path, health: Health) -> None:
        self.name, self._health = path.name, health
        if _start_of(path).startswith(_ZSTD):
            self._scratch = TemporaryDirectory(prefix="beam-tracking-")
            salvage.unpack_zstd(path, path := Path(self._scratch.name, "unpacked"))
        self._path = path
        formats = [kind for kind in _FORMATS if _start_of(path).startswith(kind.magic)]
        if not formats:
            raise InputError(f"{self.name} is compressed, and what it holds is not a bag")
        self.format = formats[0]
        indexed = self._indexed_topics()
        self._is_indexed = indexed is not None
        self.topics = indexed or Counter()
        if indexed is None:
            self.topics.update((raw.topic, raw.message_type) for raw in self.format.scan(path))
            health.warn(
                "bag cut off",
                f"{self.name} is cut off or has no index; "
                f"read the {self.topics.total():,} messages before the cut",
            )

    def messages(self, topics: Collection[tuple[str, str]]) -> Iterator[RawMessage]:
        if not any(topic in self.topics for topic in topics):
            return
        try:
            for raw in self._read(topics) if self._is_indexed else self.format.scan(self._path):
                if (raw.topic, raw.message_type) in topics:
                    is_packed = self.format is not _ROS1 and raw.data[:4] == _ZSTD
                    yield (
                        raw._replace(data=salvage.decompress(b"zstd", raw.data))
                        if is_packed
                        else raw
                    )
        except Exception as error:  # Damage surfaces as whatever each library's parser trips on.
            self._health.warn(
                "bag damaged", f"{self.name} is damaged ({error}); read it up to that place"
            )

    def _read(self, topics: Collection[tuple[str, str]]) -> Iterator[RawMessage]:
        with closing(self._open()) as reader:
            wanted = [c for c in reader.connections if (c.topic, c.msgtype) in topics]
            for connection, arrival_ns, data in reader.messages(wanted):
                yield RawMessage(arrival_ns, connection.topic, connection.msgtype, data)

    def _indexed_topics(self) -> Counter[tuple[str, str]] | None:
        if salvage.has_unmerged_log(self._path):
            return None
        with suppress(Exception), closing(self._open()) as reader:
            topics: Counter[tuple[str, str]] = Counter()
            for connection in reader.connections:
                topics[connection.topic, connection.msgtype] += connection.msgcount
            return topics
        return None

    def _open(self) -> Any:
        is_sqlite = self.format.reader is Sqlite3Reader
        # The SQLite reader pastes the path into a URI, where ?, # and % have meanings.
        path = Path(self._path.resolve().as_uri()[7:]) if is_sqlite else self._path
        reader = self.format.reader(path)
        reader.open()
        return reader


def _start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def _check_against_metadata(folder: Path, found: list[str], health: Health) -> None:
    with suppress(InputError, LookupError, TypeError):
        listed = read_yaml(folder / "metadata.yaml")["rosbag2_bagfile_information"]
        names = [Path(name).name for name in listed["relative_file_paths"]]
        if len(found) < len(names):
            missing = ", ".join(name for name in names if name not in found)
            health.warn("bag files missing", f"{missing} of the bag is missing or empty; skipped")
