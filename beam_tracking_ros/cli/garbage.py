"""Keeps Python's garbage collector out of a command's way."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager

THRESHOLD = 20_000  # New objects between collections. Python's own is 700.

# The collections at exit would walk all of numba's objects, for memory that is about to be freed.
atexit.register(gc.freeze)


@contextmanager
def few_collections() -> Iterator[None]:
    """Collecting at the usual rate takes a tenth of the time of importing and of compiling."""
    thresholds = gc.get_threshold()
    gc.set_threshold(THRESHOLD, *thresholds[1:])
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
