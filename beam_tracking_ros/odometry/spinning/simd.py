"""Two machine instructions that numba does not generate from plain loops.

They are written as LLVM vector operations, which it lowers to SSE, AVX or NEON as the CPU allows.
"""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

BLOCK = 64  # Bytes in one comparison: one for each bit of the mask.

# Callers leave out the first argument, which is numba's typing context.
_instruction = cast(Callable[[Any], Callable[..., Any]], intrinsic)


@_instruction
def brighter_mask(_typing: Any, row: Any, start: Any, level: Any) -> Any:
    """Bit i is set where `row[start + i] > level`. The row must hold `BLOCK` bytes from `start`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        block = ir.VectorType(ir.IntType(8), BLOCK)
        address = builder.bitcast(builder.gep(data, [arguments[1]]), block.as_pointer())
        one = builder.insert_element(block(None), arguments[2], ir.IntType(32)(0))
        levels = builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), BLOCK)(None))
        brighter = builder.icmp_unsigned(">", builder.load(address, align=1), levels)
        return builder.bitcast(brighter, ir.IntType(BLOCK))

    return types.uint64(row, types.intp, types.uint8), generate


@_instruction
def lowest_bit(_typing: Any, mask: Any) -> Any:
    """The index of the lowest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return types.int64(types.uint64), generate
