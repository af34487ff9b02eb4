"""A ROS 1 or ROS 2 bag as a recording."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

from ...core import topics
from ...core.errors import InputError
from ...core.health import Health
from ...core.records import ImuSample, Transforms
from ...core.topics import Topic
from ...messages.codec import decode
from ..recording import NEEDED, Entry, Recording
from .converters import source_of
from .roles import assign_roles
from .storage import BagStorage

_NOT_ENOUGH = {topics.TF_STATIC, topics.TRUTH, topics.INITIAL_POSE}
_IMU_SAMPLES_PEEKED = 500


def open_bag(path: Path, topic_names: Mapping[Topic, str]) -> Recording:
    """Read the topics that have a role, and list the rest."""
    health = Health()
    storage = BagStorage(path, health)
    offered = dict(sorted(storage.topics))

    source = source_of(offered)

    def peek(name: str, topic: Topic) -> list[Any]:
        records = []
        with suppress(InputError):
            for raw in islice(storage.messages({(name, topic.message)}), _peeked(topic)):
                records.append(decode(topic, raw.data, ros1=storage.is_ros1))
        return records

    roles = assign_roles(offered, {**source.roles, **topic_names}, peek)
    skipped = [f"{name} ({offered[name]})" for name in offered if name not in roles.values()]
    if roles.keys() <= _NOT_ENOUGH:
        raise InputError(_nothing_usable(path, offered, health))
    health.values.update({topic.name: name for topic, name in roles.items()})
    if source.name:
        health.values["written by"] = source.name
    if skipped:
        health.values["skipped"] = ", ".join(skipped)

    def entries(wanted: Mapping[Topic, str]) -> Iterator[Entry]:
        by_source = {(name, topic.message): topic for topic, name in wanted.items()}
        for raw in storage.messages(by_source):
            topic = by_source[raw.topic, raw.message_type]
            try:
                record = decode(topic, raw.data, ros1=storage.is_ros1)
            except InputError as error:
                health.warn(f"{topic.name} unreadable", f"{raw.topic}: {error}; skipped")
            else:
                correct = source.corrections.get(raw.topic)
                yield Entry(topic, correct(record) if correct else record, raw.arrival_ns)

    counts = {topic: storage.topics[name, topic.message] for topic, name in roles.items()}
    stand_ins = []
    if source.mounts and topics.TF_STATIC not in roles:
        stand_ins.append(Entry(topics.TF_STATIC, Transforms(0, source.mounts), 0))
        counts[topics.TF_STATIC] = 1

    def read() -> Iterator[Entry]:
        # A recorder often gets the latched transforms after the first readings that need them.
        static = list(entries({t: name for t, name in roles.items() if t is topics.TF_STATIC}))
        static += stand_ins
        latest_ns = 0
        for entry in entries({t: name for t, name in roles.items() if t is not topics.TF_STATIC}):
            latest_ns = max(latest_ns, entry.arrival_ns)
            while static:
                yield static.pop(0)._replace(arrival_ns=latest_ns)
            yield entry._replace(arrival_ns=latest_ns)

    description = f"ROS {1 if storage.is_ros1 else 2} bag {path.name}"
    return Recording(description, counts, read, health, source.params)


def _peeked(topic: Topic) -> int:
    """An IMU's driver often publishes before it has its first orientation."""
    return _IMU_SAMPLES_PEEKED if topic.record is ImuSample else 1


def _nothing_usable(path: Path, offered: Mapping[str, str], health: Health) -> str:
    held = "".join(f"\n  {name} ({message})" for name, message in offered.items())
    return (
        f"{path} has nothing to work from. It holds:{held or ' no messages'}\n"
        + "".join(f"{problem}\n" for problem in health.problems.values())
        + NEEDED
    )
