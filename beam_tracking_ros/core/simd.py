"""Machine instructions for a radar scan's bytes that numba does not generate from plain loops.

They are written as LLVM vector operations, which it lowers to SSE, AVX or NEON as the CPU allows.
"""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

BLOCK = 64  # Bytes in one operation: one for each bit of a mask.

_BYTES, _PLACES = ir.VectorType(ir.IntType(8), BLOCK), ir.VectorType(ir.IntType(32), BLOCK)

# Callers leave out the first argument, which is numba's typing context.
_instruction = cast(Callable[[Any], Callable[..., Any]], intrinsic)


@_instruction
def brighter_mask(_typing: Any, row: Any, start: Any, level: Any) -> Any:
    """Bit i is set where `row[start + i] > level`. The row must hold `BLOCK` bytes from `start`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _block_at(context, builder, signature.args[0], *arguments[:2])
        levels = _repeated(builder, arguments[2])
        brighter = builder.icmp_unsigned(">", builder.load(address, align=1), levels)
        return builder.bitcast(brighter, ir.IntType(BLOCK))

    return types.uint64(row, types.intp, types.uint8), generate


@_instruction
def lowest_bit(_typing: Any, mask: Any) -> Any:
    """The index of the lowest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return types.int64(types.uint64), generate


@_instruction
def running_sum(_typing: Any, values: Any, source: Any, target: Any, total: Any) -> Any:
    """Add up a block's bytes onto `total`, store each sum so far from `target`, and give the last.

    The sums wrap at 256. `values` must hold `BLOCK` bytes from both `source` and `target`.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context, builder, signature.args[0], arguments[0]
        sums = builder.load(_block_at(*array, arguments[1]), align=1)
        for shift in (2**power for power in range(BLOCK.bit_length() - 1)):
            shifted = _PLACES(list(range(BLOCK - shift, 2 * BLOCK - shift)))
            sums = builder.add(sums, builder.shuffle_vector(_BYTES(None), sums, shifted))
        sums = builder.add(sums, _repeated(builder, arguments[3]))
        builder.store(sums, _block_at(*array, arguments[2]), align=1)
        return builder.extract_element(sums, ir.IntType(32)(BLOCK - 1))

    return types.uint8(values, types.intp, types.intp, types.uint8), generate


def _block_at(context: Any, builder: Any, array_type: Any, array: Any, start: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [start]), _BYTES.as_pointer())


def _repeated(builder: Any, byte: Any) -> Any:
    one = builder.insert_element(_BYTES(None), byte, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, _PLACES(None))
