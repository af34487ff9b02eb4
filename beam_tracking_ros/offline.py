"""A plan carried out in this process, with no ROS."""

from collections.abc import Callable
from typing import Any

from .core import topics
from .core.display import Diagnostics
from .core.interrupt import Interrupt
from .core.types import NS_PER_S
from .markers.painters import painters_for
from .markers.trail import Trail
from .odometry.point_map import PointMap
from .pipeline import Pipeline
from .plan import Plan
from .recordings.recording import Entry
from .report.collector import Collector
from .stages.monitor import StatusMonitor
from .stages.stage import Output

# Markers are far larger than the results, so the bag gets fewer than a live RViz does.
_DISPLAY_STEP_NS = NS_PER_S // 2


def run_offline(
    plan: Plan,
    collector: Collector,
    stop: Interrupt,
    step: Callable[[], None],
    point_map: PointMap | None = None,
) -> None:
    """Feed the whole recording through the stages, calling `step` for each entry."""
    pipeline = Pipeline(plan.stages())
    stages: dict[str, Any] = {stage.name: stage for stage in pipeline.stages}
    display = _Display(pipeline)

    def keep(outputs: list[Output], now_ns: int) -> None:
        for topic, record in outputs:
            collector.add_output(Entry(topic, record, now_ns))
            if topic is topics.RADAR_ODOMETRY and point_map is not None:
                point_map.add(stages["radar_odometry"].latest)

    shown_ns = 0
    for entry in plan.recording.read():
        collector.add_input(entry)
        keep(pipeline.feed(entry), entry.arrival_ns)
        if entry.topic is topics.TRUTH:
            display.truth.add(entry.record)
        if entry.arrival_ns - shown_ns >= _DISPLAY_STEP_NS:
            shown_ns = entry.arrival_ns
            keep(display.outputs(shown_ns), shown_ns)
        step()
        if stop:
            break
    keep(display.outputs(collector.outcome.last_ns), collector.outcome.last_ns)


class _Display:
    """The markers and diagnostics that the live nodes would publish."""

    def __init__(self, pipeline: Pipeline) -> None:
        self.truth = Trail.of_truth()
        self._monitors = [StatusMonitor(stage) for stage in pipeline.stages]
        self._painters = [(s, painter) for s in pipeline.stages for painter in painters_for(s.name)]

    def outputs(self, now_ns: int) -> list[Output]:
        statuses = tuple(monitor.status(now_ns / NS_PER_S) for monitor in self._monitors)
        drawn = [output for stage, painter in self._painters for output in painter.paint(stage)]
        if self.truth:
            drawn.append((topics.TRUTH_MARKERS, self.truth.markers()))
        return [(topics.DIAGNOSTICS, Diagnostics(now_ns, statuses)), *drawn]
