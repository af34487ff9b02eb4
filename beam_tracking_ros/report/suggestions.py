"""`suggested_params.yaml`: a run's own parameters, and what its nodes learnt or had to assume."""

import json
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import yaml

from ..core.display import Status
from ..core.errors import InputError
from ..core.health import SUGGESTED
from ..stages import catalogue

NodeValues = Mapping[str, Mapping[str, Any]]

_HEADING = """\
# The parameters that this run was given, and what its nodes learnt or had to assume.
# Check each value, and give this file to the next run as --params, or to the nodes.
"""
_NOTHING = """\
# This run was given no parameters, and has none to suggest.
/**:
  ros__parameters: {}
"""


class Suggestion(NamedTuple):
    node: str
    parameter: str
    value: Any
    reason: str


def suggestions_in(statuses: Mapping[str, Status], given: NodeValues) -> list[Suggestion]:
    """What the last statuses offer. A value that its node would refuse is left out.

    Where two nodes offer the same parameter, the node that owns it decides.
    """
    offers = [
        (offer.node == source, offer)
        for source, status in statuses.items()
        for offer in _offers(source, status)
    ]
    chosen: dict[str, dict[str, Suggestion]] = {name: {} for name in catalogue.NAMES}
    for _, offer in sorted(offers, key=lambda pair: pair[0]):
        if (own := chosen.get(offer.node)) is None:
            continue
        values = {**given.get(offer.node, {}), **{name: s.value for name, s in own.items()}}
        try:
            checked = _checked(offer.node, {**values, offer.parameter: offer.value})
        except InputError:
            continue
        own[offer.parameter] = offer._replace(value=checked[offer.parameter])
    return [offer for own in chosen.values() for offer in own.values()]


def parameter_file_text(given: NodeValues, suggestions: list[Suggestion]) -> str:
    """A ROS 2 parameter file, for nodes in any namespace, with a comment on each value."""
    sections = []
    for node in catalogue.NAMES:
        own = given.get(node, {})
        entries = {name: (value, "Given to this run.") for name, value in own.items()}
        for _, name, value, reason in (offer for offer in suggestions if offer.node == node):
            comment = f"{reason[:1].upper()}{reason[1:].rstrip('.')}."
            if own.get(name, value) != value:
                comment += f" This run was given {as_yaml(own[name])}."
            entries[name] = value, comment
        # ROS cannot read an empty list, so one that is the default is left unsaid.
        lines = [
            f"{_as_comment(comment)}\n    {name}: {as_yaml(value)}\n"
            for name, (value, comment) in entries.items()
            if value != () or _checked(node, {})[name] != ()
        ]
        if lines:
            sections.append(f"\n/**/{node}:\n  ros__parameters:\n{''.join(lines)}")
    return _HEADING + "".join(sections) if sections else _NOTHING


def as_yaml(value: Any) -> str:
    """On one line. Text is quoted, so that ROS does not take `on` or `1` for another type."""
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(as_yaml, value))}]"
    style = '"' if isinstance(value, str) else None
    text = yaml.safe_dump(value, default_style=style, allow_unicode=True, width=2**30)
    return text.splitlines()[0]


def _offers(source: str, status: Status) -> Iterator[Suggestion]:
    for key, text in status.values.items():
        if key.startswith(SUGGESTED) and isinstance(text, str):
            node, _, parameter = key.removeprefix(SUGGESTED).rpartition("/")
            try:
                value, end = json.JSONDecoder().raw_decode(text)
            except ValueError:
                continue
            yield Suggestion(node or source, parameter, value, text[end:].lstrip(" #"))


def _checked(node: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """Each of the stage's parameters, in its declared type."""
    shared = catalogue.NodeParams().values()
    own = {name: value for name, value in values.items() if name not in shared}
    return {**values, **catalogue.stage_class(node).params_type.build(own).values()}


def _as_comment(text: str) -> str:
    """A reason may quote a frame's name, which must not break out of the comment."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.fill(printable, 100, initial_indent="    # ", subsequent_indent="    # ")
