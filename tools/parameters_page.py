"""Writes docs/parameters.md from the parameters' declarations.

python tools/parameters_page.py
"""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from beam_tracking_ros.beam.params import RadioParams
from beam_tracking_ros.core.params import Params, Spec
from beam_tracking_ros.stages.catalogue import NODES, NodeParams, PlayParams, stage_class
from beam_tracking_ros.stages.frames import FrameParams

PAGE = Path(__file__).parents[1] / "docs/parameters.md"
OPENING = """\
# Parameters

`config/*.yaml` are ordinary ROS 2 parameter files, which `--params FILE` reads too. A dotted name
may be written as nested keys. A section named `/**` reaches every node, and each takes the names
that it knows.

`ros2 param set` changes a parameter at run time unless it is marked *fixed*. Offline, an unknown
name or a bad value is an error. A live node uses the default, and reports the problem and the
nearest name on `/diagnostics`.

This page is written by `python tools/parameters_page.py`.
"""


def page() -> str:
    shared = {"Every node": (NodeParams(), FrameParams()), "The radio": (RadioParams(),)}
    parts = [OPENING, *(section(title, declared(*sets)) for title, sets in shared.items())]
    for name in NODES:
        params = stage_class(name).params_type()
        bases = [base for base in (FrameParams, RadioParams) if isinstance(params, base)]
        listed = {key for base in bases for key in base().values()}
        own = (item for item in params.declared() if item[0] not in listed)
        note = "It takes [the radio's](#the-radio) too.\n\n" * (RadioParams in bases)
        parts.append(section(f"`{name}`", own, note) + "".join(presets(params)))
    return "\n".join([*parts, section("`player`", PlayParams().declared())])


def declared(*sets: Params) -> Iterator[tuple[str, Any, Spec]]:
    return (item for params in sets for item in params.declared())


def section(title: str, items: Iterable[tuple[str, Any, Spec]], note: str = "") -> str:
    heading = "| name | default | allowed | meaning |\n| --- | --- | --- | --- |\n"
    return f"## {title}\n\n{note}{heading}" + "".join(row(*item) for item in items)


def row(name: str, default: Any, spec: Spec) -> str:
    limits = [
        f"{word} {end:.10g}"
        for word, end in (("from", spec.low), ("to", spec.high))
        if end is not None
    ]
    allowed = ", ".join(spec.choices) or " ".join(limits)
    value = f"`{json.dumps(default, ensure_ascii=False)}` {spec.unit}".rstrip()
    meaning = spec.description.rstrip(".").replace("|", "\\|") + "." + " *Fixed.*" * spec.fixed
    return f"| `{name}` | {value} | {allowed} | {meaning} |\n"


def presets(params: Params) -> Iterator[str]:
    for name, values in params.PRESETS.items():
        if values:
            settings = ", ".join(f"`{key}: {json.dumps(value)}`" for key, value in values.items())
            yield f"\nThe preset `{name}` sets {settings}.\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
