"""Shared type names, and the decorators of the compiled kernels."""

import sys
from collections.abc import Callable
from functools import cache, partial, wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.extending import models, register_jitable, register_model
from numpy.typing import NDArray

Array = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]

NS_PER_S = 1_000_000_000

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Unless it says so with `_nrt`, a kernel may not allocate if its first caller is one that may not.
_compiler = partial(numba.njit, error_model="numpy", no_cfunc_wrapper=True, _nrt=True)


def kernel(function: _Function) -> _Function:
    """Compile with numba: cached on disk, free of the GIL, and with IEEE division by zero.

    Other kernels call a copy that has no Python wrapper, which is quicker to compile.
    """
    try:
        outer = _compiler(nogil=True, cache=True)(function)
    except RuntimeError:  # numba has found no folder that it can write to.
        _warn_once_of_no_cache()
        outer = _compiler(nogil=True)(function)
    entry: Any = wraps(function)(partial(outer))
    entry._numba_type_ = _InnerKernel(_compiler(no_cpython_wrapper=True)(function))
    return cast(_Function, entry)


class _InnerKernel(types.Dispatcher):
    """numba's own type would compile a kernel again for each constant that is passed to it."""

    def __init__(self, dispatcher: Any) -> None:
        super().__init__(dispatcher)
        self._kept = dispatcher  # The base class holds only a weak reference.

    def get_call_type(self, context: Any, args: Any, kws: Any) -> Any:
        return super().get_call_type(context, tuple(map(types.unliteral, args)), kws)


register_model(_InnerKernel)(models.OpaqueModel)


def subkernel(function: _Function) -> _Function:
    """Compile into the kernels that call it. It cannot allocate. Python can call it too."""
    return cast(_Function, register_jitable(error_model="numpy", _nrt=False)(function))


@cache
def _warn_once_of_no_cache() -> None:
    print(
        "warning: neither the package's folder nor the home folder can be written, so the kernels "
        "are compiled at every start; set NUMBA_CACHE_DIR to a folder that can keep them",
        file=sys.stderr,
    )
