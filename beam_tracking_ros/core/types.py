"""Shared type names, and the decorators of the compiled kernels."""

import sys
from collections.abc import Callable
from functools import cache, partial, wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from .linking import LinkedKernel

Array = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]

NS_PER_S = 1_000_000_000

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Unless it says so with `_nrt`, a kernel may not allocate if its first caller is one that may not.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": True}


def kernel(function: _Function) -> _Function:
    """Compile with numba: cached on disk, free of the GIL, and with IEEE division by zero.

    Other kernels call a copy that has no Python wrapper, which is quicker to compile.
    """
    try:
        outer = numba.njit(nogil=True, cache=True, **_OPTIONS)(function)
    except RuntimeError:  # numba has found no folder that it can write to.
        _warn_once_of_no_cache()
        outer = numba.njit(nogil=True, **_OPTIONS)(function)
    entry: Any = wraps(function)(partial(outer))
    entry._numba_type_ = LinkedKernel(function, **_OPTIONS)
    return cast(_Function, entry)


def subkernel(function: _Function) -> _Function:
    """Compile into the kernels that call it. It cannot allocate. Python can call it too."""
    vars(function)["_numba_type_"] = LinkedKernel(function, **{**_OPTIONS, "_nrt": False})
    return function


@cache
def _warn_once_of_no_cache() -> None:
    print(
        "warning: neither the package's folder nor the home folder can be written, so the kernels "
        "are compiled at every start; set NUMBA_CACHE_DIR to a folder that can keep them",
        file=sys.stderr,
    )
