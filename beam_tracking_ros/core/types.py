"""Shared type names, and the decorator of the compiled kernels."""

import sys
from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]

NS_PER_S = 1_000_000_000

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile with numba: cached on disk, free of the GIL, and with IEEE division by zero."""
    # Unless it says so, a kernel may not allocate if its first caller is one that may not.
    compiler = partial(numba.njit, nogil=True, error_model="numpy", _nrt=True)
    try:
        return cast(_Function, compiler(cache=True)(function))
    except RuntimeError:  # numba has found no folder that it can write to.
        _warn_once_of_no_cache()
        return cast(_Function, compiler()(function))


@cache
def _warn_once_of_no_cache() -> None:
    print(
        "warning: neither the package's folder nor the home folder can be written, so the kernels "
        "are compiled at every start; set NUMBA_CACHE_DIR to a folder that can keep them",
        file=sys.stderr,
    )
