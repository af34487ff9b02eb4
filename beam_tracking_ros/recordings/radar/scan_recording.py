"""A folder's scans as a recording, merged with the dataset's other sensors and its truth."""

import heapq
import os
import sys
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ...core import topics
from ...core.errors import InputError
from ...core.health import Health
from ...core.pose import Pose
from ...core.records import GnssFix, Odometry, PolarImage, Transform, Transforms
from ...core.topics import Topic
from ...core.types import NS_PER_S, Array
from ...odometry.spinning.layout import mid_scan_ns, scan_span_ns
from ...odometry.spinning.motion import twist_between
from ..recording import Entry, Recording
from ..routes import Route
from .scan_folder import ScanFile, read_scan

RADAR_FRAME = "radar"
BASE_FRAME = "base_link"

_PREFETCH = 16  # Enough to keep decoding through a slow scan, such as one that needs a search.
_DECODERS = 2  # A scan takes about as long to decode as to use, so one would fall behind.


def scan_recording(
    name: str,
    folder: Path,
    scans: Sequence[ScanFile],
    health: Health,
    records: Mapping[Topic, Sequence[Any]],
    mounts: Mapping[str, Pose] | None = None,
) -> Recording:
    """A recording of scans that are decoded a few ahead of their use, on other threads.

    `records` are the dataset's other topics, and `mounts` the sensors' poses by frame.
    """
    _require_a_scan(folder, scans, health)
    start_ns = min(stream[0].stamp_ns for stream in (scans, *records.values()) if stream)
    static = Transforms(start_ns, mountings(start_ns, mounts or {}))
    others = {topics.TF_STATIC: [static], **records}
    reported: set[Path] = set()

    def read() -> Iterator[Entry]:
        streams = {**others, topics.RADAR_POLAR: _images(scans, health, reported)}
        entries = (_entries(topic, records) for topic, records in streams.items())
        return heapq.merge(*entries, key=lambda entry: entry.arrival_ns)

    counts = {topic: len(records) for topic, records in others.items() if records}
    return Recording(
        f"{name} folder {folder}", {topics.RADAR_POLAR: len(scans), **counts}, read, health
    )


def mountings(stamp_ns: int, mounts: Mapping[str, Pose]) -> tuple[Transform, ...]:
    """The edges of `/tf_static`. The radar is the base unless it is given."""
    poses = {RADAR_FRAME: Pose.planar(), **mounts}
    return tuple(Transform(stamp_ns, pose, BASE_FRAME, frame) for frame, pose in poses.items())


def truth_records(route: Route, frame_id: str) -> list[Odometry]:
    """A route as `base_link` in a frame, with the twist of the step that led to each pose."""
    records = []
    for index, (stamp_ns, pose) in enumerate(zip(*route, strict=True)):
        twist, after = np.zeros(3), max(index, 1)
        if len(route.poses) > 1:
            elapsed_s = (route.stamps_ns[after] - route.stamps_ns[after - 1]) / NS_PER_S
            twist = twist_between(route.poses[after - 1], route.poses[after], elapsed_s)
        linear, angular = np.array((twist[0], twist[1], 0.0)), np.array((0.0, 0.0, twist[2]))
        records.append(
            Odometry(
                int(stamp_ns),
                Pose.planar(*pose),
                linear,
                angular,
                None,
                None,
                frame_id,
                BASE_FRAME,
            )
        )
    return records


def gnss_fix(stamp_ns: int, numbers: Array) -> GnssFix:
    """A fix from latitude, longitude, altitude and nine covariances, all zero when unknown."""
    covariance = numbers[3:].reshape(3, 3)
    latitude, longitude, altitude = numbers[:3].tolist()
    return GnssFix(
        int(stamp_ns), latitude, longitude, altitude, covariance if covariance.any() else None
    )


def _entries(topic: Topic, records: Iterable[Any]) -> Iterator[Entry]:
    arrival_ns = 0
    for record in records:
        arrival_ns = max(arrival_ns, record.stamp_ns)
        yield Entry(topic, record, arrival_ns)


def _images(scans: Sequence[ScanFile], health: Health, reported: set[Path]) -> Iterator[PolarImage]:
    """Decode ahead. A bad scan is counted once, however often the recording is read."""
    pool = ThreadPoolExecutor(_DECODERS, "decode scans", _lower_priority)
    jobs = ((scan.path, pool.submit(_image, scan)) for scan in scans)
    try:
        ahead: deque[tuple[Path, Future[PolarImage]]] = deque(islice(jobs, _PREFETCH))
        while ahead:
            path, job = ahead.popleft()
            ahead.extend(islice(jobs, 1))
            try:
                yield job.result()
            except InputError as error:
                if path not in reported:
                    reported.add(path)
                    health.warn("bad scans", f"{error}; skipping it")
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _lower_priority() -> None:
    """A decoder works ahead, so it should not take the core of the thread that uses the scans."""
    if sys.platform == "linux":  # Elsewhere, this would apply to the whole process.
        with suppress(OSError):
            os.nice(5)


def _image(scan: ScanFile) -> PolarImage:
    pixels = read_scan(scan.path)
    return PolarImage(mid_scan_ns(scan.stamp_ns, scan_span_ns(pixels)), pixels, RADAR_FRAME)


def _require_a_scan(folder: Path, scans: Sequence[ScanFile], health: Health) -> None:
    cause = health.problems.get("bad scans", "it has no PNG files").removesuffix("; skipping it")
    for scan in scans:
        try:
            read_scan(scan.path)
        except InputError as error:
            cause = str(error)
        else:
            return
    raise InputError(f"{folder} holds no readable radar scan: {cause}")
