"""From a recording and the user's files to the stages that will run, checked before any work."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .core import topics
from .core.errors import InputError, suggestion
from .core.params import Params
from .core.topics import Topic
from .files.parameter_file import EVERY_NODE, read_parameter_file
from .files.site_file import read_site
from .recordings.recording import NEEDED, Recording
from .site.site import Site
from .stages import catalogue
from .stages.catalogue import NodeParams, stage_class
from .stages.stage import Stage

_KEPT_WITH_RESULTS = {topics.TF_STATIC, topics.TRUTH, topics.PILOTS, topics.IMU, topics.FILTERED}


@dataclass(frozen=True)
class Plan:
    """`recording` lacks the topics that the stages publish themselves, or that none takes.

    `values` holds, for each stage that runs, the parameters that were given, and `given` the
    same for every node, whether it runs or not.
    """

    recording: Recording
    site: Site
    site_path: Path | None
    values: dict[str, dict[str, Any]]
    given: dict[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def topics(self) -> set[Topic]:
        """Those that will carry messages."""
        return {*self.recording.counts, *_published(self.values, self.given, self.recording)}

    def params(self, name: str) -> Any:
        return _stage_params(name, self.values[name])

    def stages(self) -> list[Stage[Any]]:
        return [stage_class(name)(self.params(name), self.site) for name in self.values]


def make_plan(
    recording: Recording,
    site_path: Path | None = None,
    params_path: Path | None = None,
    preset: str | None = None,
    simulate_radio: bool = False,
) -> Plan:
    values = read_node_values(params_path)
    values["radar_odometry"] = {**recording.radar_params, **values["radar_odometry"]}
    if preset is not None:
        params = _stage_params("radar_odometry", {"preset": preset})
        values["radar_odometry"]["preset"] = params.values()["preset"]
    named_sites = [Path(given["site"]) for given in values.values() if given.get("site")]
    site_path = site_path or next(iter(named_sites), None)
    site = read_site(site_path) if site_path else Site()

    names = catalogue.stages_for(recording.counts, site)
    if simulate_radio:
        if "beam_steering" not in names or topics.TRUTH not in recording.counts:
            raise InputError("simulating the radio needs a site with stations, and ground truth")
        names.append("link_simulator")
    if not names and recording.counts.keys().isdisjoint((topics.IMU, topics.FILTERED)):
        held = ", ".join(topic.name for topic in recording.counts)
        skipped = recording.health.values.get("skipped", "nothing")
        raise InputError(f"{recording.description} holds only {held}; skipped {skipped}. {NEEDED}")
    published = _published(names, values, recording)
    taken = {topic for name in names for topic in stage_class(name).inputs}
    unused = published | (recording.counts.keys() - taken - _KEPT_WITH_RESULTS)
    _list_as_skipped(recording, unused)
    return Plan(recording.without(unused), site, site_path, {n: values[n] for n in names}, values)


def _published(
    names: Collection[str], given: dict[str, dict[str, Any]], recording: Recording
) -> set[Topic]:
    """What these stages publish. Radio paths and bearings need the means to measure them."""
    published = {topic for name in names for topic in stage_class(name).outputs}
    if not given.get("link_simulator", {}).get("publish_paths"):
        published.discard(topics.PATHS)
    if topics.PILOTS not in {*published, *recording.counts}:
        published.discard(topics.BEARINGS)
    return published


def _list_as_skipped(recording: Recording, unused: set[Topic]) -> None:
    values = recording.health.values
    skipped = [str(values["skipped"])] if "skipped" in values else []
    skipped += [
        f"{values.get(topic.name, topic.name)} ({topic.message})"
        for topic in recording.counts
        if topic in unused
    ]
    if skipped:
        values["skipped"] = ", ".join(dict.fromkeys(", ".join(skipped).split(", ")))


def _node_params(values: dict[str, Any]) -> Params:
    return NodeParams.build({k: v for k, v in values.items() if k in NodeParams().values()})


def _stage_params(name: str, values: dict[str, Any]) -> Params:
    own = {key: value for key, value in values.items() if key not in NodeParams().values()}
    return stage_class(name).params_type.build(own)


def read_node_values(path: Path | None) -> dict[str, dict[str, Any]]:
    """Each node's values: those for every node that it knows, then its own."""
    if path is None:
        return {name: {} for name in catalogue.NAMES}
    sections = read_parameter_file(path, catalogue.NAMES)
    known = {name: catalogue.parameter_names(name) for name in catalogue.NAMES}
    known[EVERY_NODE] = set(catalogue.all_parameter_names())
    for section, given in sections.items():
        for key in given.keys() - known[section]:
            hint = suggestion(key, known[section])
            raise InputError(f"{path}, {section}: {key!r} is not a parameter{hint}")
    values = {}
    for name in catalogue.NAMES:
        shared = {k: v for k, v in sections.get(EVERY_NODE, {}).items() if k in known[name]}
        given = {**shared, **sections.get(name, {})}
        try:
            checked = {**_node_params(given).values(), **_stage_params(name, given).values()}
        except InputError as error:
            raise InputError(f"{path}, {name}: {error}") from None
        values[name] = {key: checked[key] for key in given}
    return values
