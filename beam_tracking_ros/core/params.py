"""Parameters, declared once. Validation, ROS descriptors and the docs table all come from here."""

import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cache
from typing import Any, ClassVar, NamedTuple, TypeVar, cast, get_args, get_type_hints

from .errors import InputError, suggestion

_P = TypeVar("_P", bound="Params")


class Spec(NamedTuple):
    """What is declared of a parameter beside its type and default."""

    description: str
    unit: str
    low: float | None
    high: float | None
    choices: tuple[str, ...]
    length: int | None
    fixed: bool
    retired: bool = False


def param(
    default: Any,
    description: str,
    *,
    unit: str = "",
    low: float | None = None,
    high: float | None = None,
    choices: tuple[str, ...] = (),
    length: int | None = None,
    fixed: bool = False,
) -> Any:
    """Declare a bool, int, float or str field, or a `tuple[X, ...]` of one of those.

    The range and the choices hold for each item of a tuple, and `length` is its size unless it is
    empty by default and left so. A `fixed` parameter cannot change while a node runs.
    """
    spec = Spec(description, unit, low, high, choices, length, fixed)
    return field(default=default, metadata={"spec": spec})


def retired(default: Any, instead: str) -> Any:
    """Declare a released parameter that no model uses any more. `instead` says what does its job.

    Old files and programs may still set it, and `Params.notices` then says so.
    """
    spec = Spec(f"No longer used: {instead}.", "", None, None, (), None, False, True)
    return field(default=default, metadata={"spec": spec})


@dataclass(frozen=True)
class Params:
    """A frozen set of parameters. A field that is itself a `Params` gives dotted names.

    A class with `PRESETS` also has a `preset` field; `build` applies it under the other values.
    """

    PRESETS: ClassVar[Mapping[str, Mapping[str, Any]]] = {}

    def __post_init__(self) -> None:
        types = _types(cast(Hashable, type(self)))
        for item in fields(self):
            if spec := item.metadata.get("spec"):
                value, kind = getattr(self, item.name), types[item.name]
                if not (item.default == () and isinstance(value, tuple) and not value):
                    object.__setattr__(self, item.name, _checked(item.name, value, kind, spec))

    @classmethod
    def build(cls: type[_P], values: Mapping[str, Any] | None = None) -> _P:
        """The defaults, then the preset that `values` names, then `values` by dotted name."""
        values = dict(values or {})
        if cls.PRESETS and "preset" in values:
            preset = cls().updated({"preset": values["preset"]}).values()["preset"]
            values = {**cls.PRESETS[preset], **values}
        return cls().updated(values)

    def updated(self: _P, values: Mapping[str, Any]) -> _P:
        """A copy with some values changed, by dotted name."""
        known = self.values()
        direct: dict[str, Any] = {}
        nested: dict[str, dict[str, Any]] = {}
        for name, value in values.items():
            if name not in known:
                raise InputError(f"{name!r} is not a parameter{suggestion(name, known)}")
            group, _, rest = name.partition(".")
            if rest:
                nested.setdefault(group, {})[rest] = value
            else:
                direct[name] = value
        for group, inner in nested.items():
            try:
                direct[group] = getattr(self, group).updated(inner)
            except InputError as error:
                raise InputError(f"{group}.{error}") from None
        return replace(self, **direct)

    def declared(self) -> Iterator[tuple[str, Any, Spec]]:
        """Each parameter's dotted name, value and declaration."""
        for item in fields(self):
            value = getattr(self, item.name)
            if isinstance(value, Params):
                yield from ((f"{item.name}.{name}", *rest) for name, *rest in value.declared())
            else:
                yield item.name, value, item.metadata["spec"]

    def notices(self) -> dict[str, str]:
        """By name, a message for each retired parameter that is not at its default."""
        defaults = type(self)().values()
        return {
            name: f"the parameter {name} is n{spec.description[1:-1]}"
            for name, value, spec in self.declared()
            if spec.retired and value != defaults[name]
        }

    def values(self) -> dict[str, Any]:
        """Each parameter's value by dotted name."""
        return {name: value for name, value, _ in self.declared()}


@cache
def _types(cls: Any) -> dict[str, Any]:
    return get_type_hints(cls)


def _checked(name: str, value: Any, kind: Any, spec: Spec) -> Any:
    if not get_args(kind):
        return _checked_item(name, value, kind, spec)
    if isinstance(value, str | Mapping) or not hasattr(value, "__len__"):
        raise InputError(f"{name} must be a list, not {value!r}")
    if spec.length not in (None, len(value)):
        raise InputError(f"{name} must hold {spec.length} values, not {len(value)}")
    return tuple(_checked_item(name, item, get_args(kind)[0], spec) for item in value)


def _checked_item(name: str, value: Any, kind: type, spec: Spec) -> Any:
    if kind is bool:
        if str(value).strip().lower() not in ("true", "false"):
            raise InputError(f"{name} must be true or false, not {value!r}")
        return str(value).strip().lower() == "true"
    if kind is str:
        if not isinstance(value, str):
            raise InputError(f"{name} must be text, not {value!r}; put it in quotes")
        if spec.choices and value.strip().lower() not in spec.choices:
            raise InputError(f"{name} must be one of {', '.join(spec.choices)}, not {value!r}")
        return value.strip().lower() if spec.choices else value
    number = to_number(name, value)
    if kind is int and number != int(number):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if spec.low is not None and number < spec.low:
        raise InputError(f"{name} must be at least {spec.low:g}, not {number:g}")
    if spec.high is not None and number > spec.high:
        raise InputError(f"{name} must be at most {spec.high:g}, not {number:g}")
    return kind(number)


def to_number(name: str, value: Any) -> float:
    """A finite number from one that was typed, such as `1e-3`, which YAML reads as text."""
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        hint = "; use a decimal point" if isinstance(value, str) and "," in value else ""
        raise InputError(f"{name} must be a finite number, not {value!r}{hint}")
    return number
