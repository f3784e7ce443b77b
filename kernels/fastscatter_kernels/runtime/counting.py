"""Integer instructions for counting: the ones in a word, and running totals in a vector."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .simd import _pointer, _shuffle

TOTALS = 16


@intrinsic
def count_ones(typing: Any, word: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, _, values: builder.ctpop(values[0])


@intrinsic
def add_after(typing: Any, totals: Any, at: Any) -> Any:
    """Add 1 to the int32 `totals` past position `at`, up to the next multiple of TOTALS."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        array, at = values
        kind = ir.VectorType(ir.IntType(32), TOTALS)
        first = builder.and_(at, at.type(-TOTALS))
        lane = builder.trunc(builder.sub(at, first), kind.element)
        lane = builder.insert_element(kind(ir.Undefined), lane, kind.element(0))
        numbers = kind([kind.element(i) for i in range(TOTALS)])
        after = builder.icmp_signed(">", numbers, _shuffle(builder, lane, lane, [0] * TOTALS))
        pointer = _pointer(context, builder, totals, array, first, TOTALS)
        pointer = builder.bitcast(pointer, kind.as_pointer())
        added = builder.add(builder.load(pointer, align=4), builder.zext(after, kind))
        builder.store(added, pointer, align=4)

    return types.void(totals, types.int64), generate
