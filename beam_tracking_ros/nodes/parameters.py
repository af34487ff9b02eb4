"""A node's ROS parameters, declared from its `Params` classes."""

import re
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.node import Node
from rclpy.parameter import Parameter

from ..core.errors import InputError, suggestion
from ..core.params import Params, Spec
from ..files.parameter_file import is_ros_own

# Of two values for one name, rclpy takes that of the section which it met last, so a file's
# `/**/node` beats a later `-p`. The launch files therefore give their arguments under this prefix.
_OVERRIDE = "override."


class NodeParameters:
    """`current` holds the values of each class. A bad value at the start is a named problem, and
    its default is used; a bad value later is refused.

    `foreign()` gives the names that other nodes take, which a `/**` section hands to this one too.
    """

    def __init__(
        self,
        node: Node,
        classes: Sequence[type[Params]],
        on_change: Callable[[], None],
        foreign: Callable[[], Collection[str]] = tuple,
    ) -> None:
        defaults = {name: value for cls in classes for name, value in cls().values().items()}
        given = _given(node, defaults)
        if "use_sim_time" in given:
            is_simulated = str(given["use_sim_time"]).lower() in ("true", "1")
            node.set_parameters([Parameter("use_sim_time", value=is_simulated)])
        self.problems: dict[str, str] = {}
        self.current: list[Any] = [self._built(cls, given) for cls in classes]
        self._on_change = on_change
        for name in given:
            if name not in defaults and not is_ros_own(name) and name not in foreign():
                self.problems[name] = f"{name!r} is not a parameter{suggestion(name, defaults)}"
        for params in self.current:
            for name, value, spec in params.declared():
                plain = list(value) if isinstance(value, tuple) else value
                node.declare_parameter(name, plain, _descriptor(name, value, spec), True)
        node.add_on_set_parameters_callback(self._set)

    def _built(self, cls: type[Params], given: Mapping[str, Any]) -> Params:
        values = {name: value for name, value in given.items() if name in cls().values()}
        try:
            return cls.build(values)
        except InputError:
            sound: dict[str, Any] = {}
        for name, value in values.items():
            try:
                cls.build({**sound, name: value})
                sound[name] = value
            except InputError as error:
                self.problems[name] = f"{error}; using its default"
        return cls.build(sound)

    def _set(self, changes: Sequence[Any]) -> SetParametersResult:
        before = self.current
        try:
            self.current = [
                params.updated({c.name: c.value for c in changes if c.name in params.values()})
                for params in before
            ]
            self._on_change()
        except InputError as error:
            self.current = before
            return SetParametersResult(successful=False, reason=str(error))
        for change in changes:
            self.problems.pop(change.name, None)
        return SetParametersResult(successful=True)


def _given(node: Node, defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Each value by name, or its override unless that is empty. A list's may be `"[a, b]"`."""
    # rclpy has no public way to see what was given for a name that is never declared.
    given = {name: item.value for name, item in node._parameter_overrides.items()}
    for name in [name for name in given if name.startswith(_OVERRIDE)]:
        if (value := given.pop(name)) not in ("", None):
            name = name.removeprefix(_OVERRIDE)
            if isinstance(value, str) and isinstance(defaults.get(name), tuple):
                value = re.findall(r"[^][,'\"\s]+", value)
            given[name] = value
    return given


def _descriptor(name: str, value: Any, spec: Spec) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(
        description=f"{spec.description} [{spec.unit}]" if spec.unit else spec.description,
        additional_constraints=f"one of {', '.join(spec.choices)}" if spec.choices else "",
        read_only=spec.fixed,
        dynamic_typing=True,  # So that 2 is taken for 2.0; `Params` checks the type.
    )
    if spec.low is not None or spec.high is not None:
        kind, widest = (int, 2**63 - 1) if type(value) is int else (float, sys.float_info.max)
        low = kind(-widest if spec.low is None else spec.low)
        high = kind(widest if spec.high is None else spec.high)
        if type(value) is int:
            descriptor.integer_range = [IntegerRange(from_value=low, to_value=high)]
        elif type(value) is float:
            descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
    return descriptor
