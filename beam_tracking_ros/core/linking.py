"""Compiles a kernel that another kernel calls, only as far as is needed to link it into that.

numba would optimise it and make machine code of it, and then do both again within each caller.
Leaving out the first round saves a quarter of the compile time.
"""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.extending import models, register_model


class LinkedKernel(types.Dispatcher):
    """The type to give a function as its `_numba_type_`. `options` are those of `numba.njit`."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        options |= {"nopython": True, "no_cpython_wrapper": True}
        # The base class holds only a weak reference.
        self._kept = _Dispatcher(function, {}, options, pipeline_class=_Compiler)
        super().__init__(self._kept)

    def get_call_type(self, context: Any, args: Any, kws: Any) -> Any:
        """numba's own type would compile a kernel again for each constant that is passed to it."""
        return super().get_call_type(context, tuple(map(types.unliteral, args)), kws)


register_model(LinkedKernel)(models.OpaqueModel)


class _Dispatcher(CPUDispatcher):
    def add_overload(self, cres: Any) -> None:
        """Callers look a function up by its entry point, so one that has none needs a stand-in."""
        result = cres._replace(entry_point=object())
        self.targetctx.insert_user_function(result.entry_point, result.fndesc, [result.library])
        self.overloads[tuple(result.signature.args)] = result


class _Compiler(Compiler):
    def compile_extra(self, func: Callable[..., Any]) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), func.__name__)
        self.state.flags.no_compile = True
        return super().compile_extra(func)


class _Library(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
