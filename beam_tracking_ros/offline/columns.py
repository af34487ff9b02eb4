"""Pickles many records quickly: a field's arrays go as one, since each array has a high cost."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice, repeat
from operator import attrgetter
from typing import Any

import numpy as np

from ..core import topics
from ..core.topics import Topic
from ..stages.stage import Output

# Topics are compared by identity, which a copy from another process lacks.
_TOPICS = {topic: topic for topic in vars(topics).values() if isinstance(topic, Topic)}
_DTYPE = attrgetter("dtype")


class OutputLists(list[list[Output]]):
    """Lists of outputs, which are pickled by topic and field."""

    def __reduce__(self) -> tuple[Any, ...]:
        by_topic: dict[Topic, list[Any]] = defaultdict(list)
        order = []
        for topic, record in chain.from_iterable(self):
            by_topic[topic].append(record)
            order.append(topic)
        columns = {topic: _Column(records) for topic, records in by_topic.items()}
        return _output_lists, (list(map(len, self)), order, columns)


class _Column:
    """Once unpickled, it is an iterable of the same values."""

    def __init__(self, values: Sequence[Any]) -> None:
        self._values = values

    def __reduce__(self) -> tuple[Any, ...]:
        values, kinds = self._values, set(map(type, self._values))
        kind = kinds.pop() if len(kinds) == 1 else None
        if kind is np.ndarray and values[0].ndim and len(set(map(_DTYPE, values))) == 1:
            with suppress(ValueError):  # Their shapes may differ.
                return iter, (np.array(values),)
        if kind is tuple:
            return _tuples, (list(map(len, values)), _Column(list(chain.from_iterable(values))))
        if getattr(kind, "_fields", ()):
            return _records, (kind, [_Column(field) for field in zip(*values, strict=True)])
        return iter, (values,)


def _output_lists(
    counts: list[int], order: list[Topic], columns: dict[Topic, Iterator[Any]]
) -> OutputLists:
    pairs = {topic: zip(repeat(_TOPICS[topic]), records) for topic, records in columns.items()}
    outputs = map(next, map(pairs.__getitem__, order))
    return OutputLists([list(islice(outputs, count)) for count in counts])


def _tuples(counts: list[int], items: Iterator[Any]) -> Iterator[tuple[Any, ...]]:
    return (tuple(islice(items, count)) for count in counts)


def _records(kind: type, fields: list[Iterable[Any]]) -> Iterator[Any]:
    return map(tuple.__new__, repeat(kind), zip(*fields, strict=True))
