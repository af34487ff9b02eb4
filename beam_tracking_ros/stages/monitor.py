"""Turns a stage's health into a REP-107 status."""

import math
from collections.abc import Collection
from typing import Any

from ..core import topics
from ..core.display import Level, Status
from ..core.health import Health
from ..core.topics import Topic
from .stage import Stage

SILENCE = " silent for (s)"

_CURRENT_S = 5.0
_SILENT_S = 3.0
_OCCASIONAL = (topics.INITIAL_POSE, topics.PATHS, topics.BEARINGS, topics.PILOTS, topics.PROBES)


def summarise(name: str, health: Health) -> Status:
    """A status in which every problem that was met counts as current."""
    level = Level.WARN if health.problems else Level.OK
    summary = "; ".join(health.problems.values()) or "OK"
    return Status(name, level, summary, {**health.counts, **health.values}, dict(health.problems))


class StatusMonitor:
    """Asked about once a second. A problem is current while its count keeps rising."""

    def __init__(self, stage: Stage[Any]) -> None:
        self._stage = stage
        self._changes: dict[str, tuple[int, float]] = {}

    def status(self, now_s: float) -> Status:
        stage, health = self._stage, self._stage.health
        stage.update_health()
        for key, count in health.counts.items():
            if count != self._changes.get(key, (0,))[0]:
                self._changes[key] = (count, now_s)
        received = [topic for topic in stage.inputs if health.counts[topic.name]]
        silent_s = {
            topic.name: age_s
            for topic in received
            if topic not in _OCCASIONAL and (age_s := self._age_s(topic.name, now_s)) >= _SILENT_S
        }
        current = [f"{name} is stale: nothing for {age:.0f} s" for name, age in silent_s.items()]
        current += [
            text for key, text in health.problems.items() if self._age_s(key, now_s) < _CURRENT_S
        ]
        if not received:
            current.append(f"no input yet on {_names(stage.inputs)}")

        status = summarise(stage.name, health)
        status.values["running without"] = _names(_missing(stage.inputs, received))
        status.values.update((name + SILENCE, round(age, 1)) for name, age in silent_s.items())
        for name in (topic.name for topic in received):
            if times_ms := stage.timings[name].quantiles_ms(0.5, 0.99):
                status.values[f"{name} median (ms)"] = round(times_ms[0], 4)
                status.values[f"{name} p99 (ms)"] = round(times_ms[1], 4)
        level = Level.WARN if current else Level.OK
        return status._replace(level=level, summary="; ".join(current) or "OK")

    def _age_s(self, key: str, now_s: float) -> float:
        return now_s - self._changes[key][1] if key in self._changes else math.inf


def _missing(inputs: Collection[Topic], received: Collection[Topic]) -> list[Topic]:
    has_scans = any(topic in topics.RADAR_INPUTS for topic in received)
    return [t for t in inputs if t not in received and not (has_scans and t in topics.RADAR_INPUTS)]


def _names(inputs: Collection[Topic]) -> str:
    return ", ".join(topic.name for topic in inputs)
