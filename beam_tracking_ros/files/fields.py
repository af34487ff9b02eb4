"""The values of a YAML document as people type them, checked one by one."""

import os
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..core.errors import InputError, suggestion
from ..core.params import to_number
from .mesh_file import MAX_COORDINATE_M

_NUMBER = r"(\d+(?:\.\d*)?)"
_ANGLE = re.compile(
    rf"([-+NSEW]?)\s*{_NUMBER}\s*(?:[°º]\s*(?:{_NUMBER}\s*['′’]\s*(?:{_NUMBER}\s*(?:[\"″”]|''))?)?)?"
    r"\s*([NSEW]?)"
)


@contextmanager
def place(name: str) -> Iterator[None]:
    """Say in each error where in the file it occurred."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def plain_key(name: Any) -> str:
    return re.sub(r"[\s_-]+", "_", str(name).strip().lower())


def fields_of(
    value: Any, required: Sequence[str] = (), optional: Sequence[str] = ()
) -> dict[str, Any]:
    """A mapping with normalised keys, without those that have no value."""
    known = (*required, *optional)
    if not isinstance(value, dict):
        raise InputError(f"expected `key: value` pairs ({', '.join(known)}), not {value!r:.60}")
    fields = {}
    for typed, item in value.items():
        key = plain_key(typed)
        if key not in known:
            raise InputError(f"unknown key {typed!r:.60}{_hint(key, known)}")
        if key in fields:
            raise InputError(f"the key {key!r} appears twice")
        fields[key] = item
    for key in required:
        if fields.get(key) is None:
            raise InputError(f"{key} is missing")
    return {key: item for key, item in fields.items() if item is not None}


def _hint(key: str, known: Sequence[str]) -> str:
    if key.isdigit():  # What YAML makes of {x: 1,5}.
        return "; use a decimal point, not a comma"
    if ":" in key:
        return "; put a space after the colon"
    return suggestion(key, known) or f"; the keys are {', '.join(known)}"


def items_of(fields: dict[str, Any], key: str, limit: int | None = None) -> list[Any]:
    items = fields.get(key, [])
    if not isinstance(items, list):
        raise InputError(f"{key} must be a list, with a dash before each item, not {items!r:.60}")
    if limit and len(items) > limit:
        raise InputError(f"{len(items):,} {key} are past the limit of {limit:,}")
    return items


def point(name: str, value: Any, axes: str) -> list[float]:
    if isinstance(value, dict):
        with place(name):
            fields = fields_of(value, required=tuple(axes))
        value = [fields[axis] for axis in axes]
    if not isinstance(value, list) or len(value) != len(axes):
        split = isinstance(value, list) and len(value) > len(axes)
        hint = ", with decimal points" if split else ""
        raise InputError(f"{name} must be [{', '.join(axes)}] in metres{hint}, not {value!r:.60}")
    return [within(name, item, MAX_COORDINATE_M) for item in value]


def within(name: str, value: Any, limit: float) -> float:
    plain = value.replace("\N{MINUS SIGN}", "-") if isinstance(value, str) else value
    number = to_number(name, plain)
    if abs(number) > limit:
        raise InputError(f"{name} must be within ±{limit:,.0f}, not {number:g}")
    return number


def latitude_and_longitude(fields: dict[str, Any]) -> tuple[float, float]:
    """In degrees, from numbers or from what a map shows: `48.1352 N`, `48°08'06.7"N`."""
    return _degrees("latitude", fields, "NS", 90), _degrees("longitude", fields, "EW", 180)


def _degrees(name: str, fields: dict[str, Any], sides: str, limit: float) -> float:
    if name not in fields:
        raise InputError(f"{name} is missing")
    value = fields[name]
    text = str(value).strip().upper().replace("\N{MINUS SIGN}", "-")
    if isinstance(value, str) and (found := _ANGLE.fullmatch(text)):
        side = found[1] + found[5]
        degrees, minutes, seconds = (float(part or 0) for part in found.groups()[1:4])
        if side not in ("", "+", "-", *sides) or max(minutes, seconds) >= 60:
            raise InputError(f"{value!r:.60} is not a {name}")
        value = (degrees + minutes / 60 + seconds / 3600) * (-1 if side in ("-", sides[1]) else 1)
    return within(name, value, limit)


def file_named(key: str, value: Any, folder: Path) -> Path:
    """A file relative to `folder`, however the system that it was typed on spells it."""
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise InputError(f"{key} must be the name of a file; corners go under `buildings`")
    # Windows separates folders with a backslash, and macOS stores accents apart from their letters.
    name = value.strip()
    spellings = [unicodedata.normalize(form, name.replace("\\", "/")) for form in ("NFC", "NFD")]
    paths = [folder / os.path.expanduser(spelling) for spelling in (name, *spellings)]  # noqa: PTH111
    return next(filter(os.path.exists, paths), paths[0])
