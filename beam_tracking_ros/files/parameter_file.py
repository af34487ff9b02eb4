"""Ordinary ROS 2 parameter files, read and written without ROS."""

from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from ..core.errors import InputError, suggestion
from .yaml_file import read_yaml

EVERY_NODE = "**"

_MARK = "ros__parameters"


def is_ros_own(name: str) -> bool:
    """Whether a parameter belongs to ROS itself."""
    return name in ("use_sim_time", "start_type_description_service") or name.startswith("qos_")


def read_parameter_file(path: Path, nodes: Collection[str]) -> dict[str, dict[str, Any]]:
    """Values by dotted name for each of `nodes` that has any, and for `EVERY_NODE`.

    A section is matched by the last part of its name, whatever its namespace. Sections of other
    nodes are ignored, as ROS does, unless their name is nearly one of `nodes`.
    """
    document = read_yaml(path)
    sections: dict[str, dict[str, Any]] = {}
    for name, values in _sections({} if document is None else document, "", path):
        node = name.rstrip("/").rpartition("/")[2].lower()
        if node in ("*", EVERY_NODE) or node in nodes:
            own = {key: value for key, value in _flattened(values) if not is_ros_own(key)}
            sections.setdefault(EVERY_NODE if node == "*" else node, {}).update(own)
        elif hint := suggestion(node, nodes, similarity=0.8):
            raise InputError(f"{path}: there is no node {node!r}{hint}")
    return sections


def write_parameter_file(path: Path, values: Mapping[str, Any]) -> None:
    """Write values for any node in any namespace, except empty lists, which ROS cannot read."""
    plain = {k: list(v) if isinstance(v, tuple) else v for k, v in values.items() if v != ()}
    document = {f"/{EVERY_NODE}": {_MARK: plain}}
    path.write_text(yaml.safe_dump(document, allow_unicode=True, width=10_000), "utf-8")


def _sections(tree: Any, name: str, path: Path) -> Iterator[tuple[str, Mapping[Any, Any]]]:
    if not isinstance(tree, dict):
        place = repr(name.strip("/")) if name else "the file"
        raise InputError(
            f"{path}: {place} must hold a node's name and under it `{_MARK}:` "
            f"(two underscores) with the values, not {str(tree)[:40]!r}"
        )
    for key, value in tree.items():
        if str(key).strip().lower() != _MARK:
            yield from _sections(value, f"{name}/{str(key).strip()}", path)
        elif not name or not isinstance(value, dict | None):
            raise InputError(f"{path}: `{_MARK}:` goes under a node's name, and holds name: value")
        else:
            yield name, value or {}


def _flattened(tree: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        name = prefix + str(key).strip().lower()
        yield from _flattened(value, f"{name}.") if isinstance(value, dict) else [(name, value)]
