"""A ROS 1 or ROS 2 bag as a recording."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

from ...core import topics
from ...core.errors import InputError
from ...core.health import Health
from ...core.records import ImuSample, RadarPoints, Transforms
from ...core.topics import Topic
from ...messages.codec import decode
from ..recording import NEEDED, Entry, Recording
from .converters import converter_of
from .roles import assign_roles
from .storage import BagStorage

_NOT_ENOUGH = {topics.TF_STATIC, topics.TRUTH, topics.INITIAL_POSE}
# A driver often publishes before it has its first orientation, or its first points.
_PEEKED: dict[type, int] = {ImuSample: 500, RadarPoints: 10}


def open_bag(path: Path, topic_names: Mapping[Topic, str]) -> Recording:
    """Read the topics that have a role, and list the rest."""
    health = Health()
    storage = BagStorage(path, health)
    offered = dict(sorted(storage.topics))

    source = converter_of(offered)

    def peek(name: str, topic: Topic) -> list[Any]:
        records = []
        with suppress(InputError):
            for raw in islice(
                storage.messages({(name, topic.message)}), _PEEKED.get(topic.record, 1)
            ):
                records.append(decode(topic, raw.data, ros1=storage.is_ros1))
        return records

    roles = assign_roles(offered, {**source.roles, **topic_names}, peek)
    sources = {
        (name, offered[name]): topic for topic, names in roles.items() for name in names.split(",")
    }
    skipped = [f"{name} ({kind})" for name, kind in offered.items() if (name, kind) not in sources]
    if roles.keys() <= _NOT_ENOUGH:
        raise InputError(_nothing_usable(path, offered, health))
    health.values.update({topic.name: name.replace(",", ", ") for topic, name in roles.items()})
    if source.name:
        health.values["written by"] = source.name
    if skipped:
        health.values["skipped"] = ", ".join(skipped)

    def entries(static: bool) -> Iterator[Entry]:
        by_source = {key: t for key, t in sources.items() if (t is topics.TF_STATIC) == static}
        for raw in storage.messages(by_source):
            topic = by_source[raw.topic, raw.message_type]
            kind = topics.RADAR_SCAN if raw.message_type == topics.RADAR_SCAN.message else topic
            try:
                record = decode(kind, raw.data, ros1=storage.is_ros1)
            except InputError as error:
                health.warn(f"{topic.name} unreadable", f"{raw.topic}: {error}; skipped")
            else:
                correct = source.corrections.get(raw.topic)
                yield Entry(topic, correct(record) if correct else record, raw.arrival_ns)

    counts = dict.fromkeys(roles, 0)
    for key, topic in sources.items():
        counts[topic] += storage.topics[key]
    stand_ins = []
    if source.mounts and topics.TF_STATIC not in roles:
        stand_ins.append(Entry(topics.TF_STATIC, Transforms(0, source.mounts), 0))
        counts[topics.TF_STATIC] = 1

    def read() -> Iterator[Entry]:
        # A recorder often gets the latched transforms after the first readings that need them.
        static = list(entries(static=True))
        static += stand_ins
        latest_ns = 0
        for entry in entries(static=False):
            latest_ns = max(latest_ns, entry.arrival_ns)
            while static:
                yield static.pop(0)._replace(arrival_ns=latest_ns)
            yield entry if entry.arrival_ns == latest_ns else entry._replace(arrival_ns=latest_ns)

    description = f"ROS {1 if storage.is_ros1 else 2} bag {path.name}"
    return Recording(description, counts, read, health, source.params)


def _nothing_usable(path: Path, offered: Mapping[str, str], health: Health) -> str:
    held = "".join(f"\n  {name} ({message})" for name, message in offered.items())
    return (
        f"{path} has nothing to work from. It holds:{held or ' no messages'}\n"
        + "".join(f"{problem}\n" for problem in health.problems.values())
        + NEEDED
    )
