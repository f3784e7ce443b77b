"""Explicit SIMD vectors for the kernels.

The hot loops are vectorised by construction, not by the optimiser's choice, and their sums run
in a fixed order. LLVM maps a vector to whatever registers the processor has. Vectors take
``+ - * /`` with each other and with scalars. Loads and stores obey ``NUMBA_BOUNDSCHECK``.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_FEATURES = config.CPU_FEATURES
if _FEATURES is None:
    _FEATURES = codegen.get_host_cpu_features()
LANES = 8 if "+avx512f" in _FEATURES else 4  # float64 values in a vector
_INT32 = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"Vector{width}x{dtype}")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.width))


def _vector_of(array: Any, registers: int = 1) -> Vector:
    return Vector(array.dtype, registers * LANES * 64 // array.dtype.bitwidth)


def _first_vector(*kinds: Any) -> Vector | None:
    return next((kind for kind in kinds if isinstance(kind, Vector)), None)


def _shuffle(builder: Any, left: Any, right: Any, lanes: Any) -> Any:
    picks = [_INT32(lane) for lane in lanes]
    return builder.shuffle_vector(left, right, ir.VectorType(_INT32, len(picks))(picks))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, vector: Vector) -> Any:
    """Broadcast a scalar, or convert a vector's precision."""
    target = context.get_value_type(vector)
    if not isinstance(kind, Vector):
        scalar = context.cast(builder, value, kind, vector.dtype)
        first = builder.insert_element(target(ir.Undefined), scalar, _INT32(0))
        return _shuffle(builder, first, first, [0] * vector.width)
    if kind.dtype == vector.dtype:
        return value
    return (builder.fpext if vector.dtype == types.float64 else builder.fptrunc)(value, target)


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    return [
        _as_vector(context, builder, value, kind, signature.return_type)
        for value, kind in zip(values, signature.args, strict=True)
    ]


def _llvm(name: str) -> Callable[..., Any]:
    """Code that applies the lane-wise LLVM function `name`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, operands = signature.return_type, _operands(context, builder, signature, values)
        kind = ir.FunctionType(operands[0].type, [operand.type for operand in operands])
        full_name = f"llvm.{name}.v{vector.width}f{vector.dtype.bitwidth}"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, full_name), operands
        )

    return generate


def _define_operator(symbol: Any, instruction: str) -> None:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*_operands(context, builder, signature, values))

    type_callable(symbol)(lambda context: lambda left, right: _first_vector(left, right))
    for kinds in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(symbol, *kinds)(generate)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


def _pointer(context: Any, builder: Any, kind: Any, array: Any, at: Any, width: int) -> Any:
    assert kind.ndim == 1 and kind.layout == "C"
    array = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        for position in (at, builder.add(at, at.type(width - 1))):
            cgutils.do_boundscheck(context, builder, position, array.nitems)
    return builder.gep(array.data, [at], inbounds=True)


def _generate_load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    vector = signature.return_type
    pointer = _pointer(context, builder, signature.args[0], values[0], values[1], vector.width)
    pointer = builder.bitcast(pointer, context.get_value_type(vector).as_pointer())
    return builder.load(pointer, align=4)


def _generate_fill(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _as_vector(context, builder, values[1], signature.args[1], signature.return_type)


@intrinsic
def lanes(typing: Any, array: Any) -> Any:
    """How many of the array's elements fit in a vector."""
    width = _vector_of(array).width
    return types.int64(array), lambda context, *_: context.get_constant(types.int64, width)


@intrinsic
def load(typing: Any, array: Any, at: Any) -> Any:
    return _vector_of(array)(array, types.int64), _generate_load


@intrinsic
def load_double(typing: Any, array: Any, at: Any) -> Any:
    """Load a vector two registers wide."""
    return _vector_of(array, 2)(array, types.int64), _generate_load


@intrinsic
def fill(typing: Any, array: Any, value: Any) -> Any:
    """A vector like `load` gives for this array, with `value` in every lane."""
    return _vector_of(array)(array, value), _generate_fill


@intrinsic
def fill_double(typing: Any, array: Any, value: Any) -> Any:
    return _vector_of(array, 2)(array, value), _generate_fill


@intrinsic
def store(typing: Any, array: Any, at: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        value = _as_vector(context, builder, values[2], vector, Vector(array.dtype, vector.width))
        pointer = _pointer(context, builder, array, values[0], values[1], vector.width)
        builder.store(value, builder.bitcast(pointer, value.type.as_pointer()), align=4)

    return types.void(array, types.int64, vector), generate


def _masked(builder: Any, name: str, vector: Vector, result: Any, arguments: list[Any]) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    full_name = f"llvm.masked.{name}.v{vector.width}f{vector.dtype.bitwidth}.p0"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), arguments)


def _first_lanes(context: Any, builder: Any, count: Any, width: int) -> Any:
    """A mask of the first `count` lanes."""
    counts = _as_vector(context, builder, count, types.int64, Vector(types.int32, width))
    numbers = counts.type([_INT32(lane) for lane in range(width)])
    return builder.icmp_signed("<", numbers, counts)


def _part_pointer(context: Any, builder: Any, kind: Any, values: Any, vector: Vector) -> Any:
    """To the lanes from ``values[1]`` on, of which no more than ``values[2]`` are touched."""
    array, at, count = values[:3]
    width = count.type(vector.width)
    touched = builder.select(builder.icmp_signed("<", count, width), count, width)
    _pointer(context, builder, kind, array, builder.add(at, builder.sub(touched, at.type(1))), 1)
    pointer = _pointer(context, builder, kind, array, at, 1)
    return builder.bitcast(pointer, context.get_value_type(vector).as_pointer())


def _generate_load_part(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    vector = signature.return_type
    pointer = _part_pointer(context, builder, signature.args[0], values, vector)
    mask = _first_lanes(context, builder, values[2], vector.width)
    others = context.get_value_type(vector)(None)
    if len(values) > 3:
        others = _as_vector(context, builder, values[3], signature.args[3], vector)
    return _masked(builder, "load", vector, others.type, [pointer, _INT32(4), mask, others])


@intrinsic
def load_part(typing: Any, array: Any, at: Any, count: Any) -> Any:
    """`load`, but of at most `count` elements. Any other lanes are 0."""
    return _vector_of(array)(array, types.int64, types.int64), _generate_load_part


@intrinsic
def load_part_double(typing: Any, array: Any, at: Any, count: Any) -> Any:
    return _vector_of(array, 2)(array, types.int64, types.int64), _generate_load_part


@intrinsic
def load_padded(typing: Any, array: Any, at: Any, count: Any, padding: Any) -> Any:
    """`load_part`, with `padding` in the other lanes."""
    return _vector_of(array)(array, types.int64, types.int64, padding), _generate_load_part


@intrinsic
def store_part(typing: Any, array: Any, at: Any, count: Any, vector: Any) -> Any:
    """`store`, but of at most `count` lanes."""
    stored = Vector(array.dtype, vector.width)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        value = _as_vector(context, builder, values[3], vector, stored)
        pointer = _part_pointer(context, builder, array, values, stored)
        is_whole = builder.icmp_signed(">=", values[2], values[2].type(vector.width))
        # Some processors take many cycles for a store with a mask.
        with builder.if_else(is_whole, likely=True) as (whole, part):
            with whole:
                builder.store(value, pointer, align=4)
            with part:
                mask = _first_lanes(context, builder, values[2], vector.width)
                _masked(builder, "store", stored, ir.VoidType(), [value, pointer, _INT32(4), mask])

    return types.void(array, types.int64, types.int64, vector), generate


@intrinsic
def load_float64(typing: Any, array: Any, at: Any) -> Any:
    """LANES consecutive elements, widened to float64."""
    stored, result = Vector(array.dtype, LANES), Vector(types.float64, LANES)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = _generate_load(context, builder, stored(*signature.args), values)
        return _as_vector(context, builder, value, stored, result)

    return result(array, types.int64), generate


@intrinsic
def gather(typing: Any, array: Any, starts: Any, shift: Any) -> Any:
    """``array[start + shift]`` for a tuple of starts, widened to float64.

    Scalar loads, since the gather instruction is slower on most processors.
    """
    stored, result = Vector(array.dtype, len(starts)), Vector(types.float64, len(starts))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = context.get_value_type(stored)(ir.Undefined)
        for lane, start in enumerate(cgutils.unpack_tuple(builder, values[1])):
            at = builder.add(start, values[2])
            element = builder.load(_pointer(context, builder, array, values[0], at, 1))
            vector = builder.insert_element(vector, element, _INT32(lane))
        return _as_vector(context, builder, vector, stored, result)

    return result(array, starts, types.int64), generate


@intrinsic
def gather_pair(typing: Any, array: Any, starts: Any, shift: Any) -> Any:
    """`gather` at `shift` and at `shift + 1`, with half the loads."""
    width = len(starts)
    stored, result = Vector(array.dtype, width), Vector(types.float64, width)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        load_pair = Vector(array.dtype, 2)(array, types.int64)
        parts = [
            _generate_load(context, builder, load_pair, (values[0], builder.add(start, values[2])))
            for start in cgutils.unpack_tuple(builder, values[1])
        ]
        # Even rows in one register and odd rows in another: each column is then one shuffle.
        parts = parts[0::2] + parts[1::2]
        while len(parts) > 2:
            both = range(2 * parts[0].type.count)
            parts = [
                _shuffle(builder, parts[i], parts[i + 1], both) for i in range(0, len(parts), 2)
            ]
        even, odd = parts
        picks = [(row & -2) + width * (row & 1) for row in range(width)]
        columns = [_shuffle(builder, even, odd, [pick + j for pick in picks]) for j in (0, 1)]
        widened = [_as_vector(context, builder, column, stored, result) for column in columns]
        return context.make_tuple(builder, signature.return_type, widened)

    return types.UniTuple(result, 2)(array, starts, types.int64), generate


@intrinsic
def row_starts(typing: Any, index: Any, first: Any, last: Any, step: Any, stride: Any) -> Any:
    """Where LANES rows from `first` start, as a tuple. Rows past `last` repeat it.

    Row r starts at ``index[r * step] * stride``, or at ``r * step * stride`` if `index` is empty.
    """
    result = types.UniTuple(types.int64, LANES)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array, first, last, step, stride = values
        slots = [cgutils.alloca_once(builder, first.type) for _ in range(LANES)]
        for lane, slot in enumerate(slots):
            row = builder.add(first, first.type(lane))
            row = builder.select(builder.icmp_signed("<", row, last), row, last)
            builder.store(builder.mul(row, step), slot)
        length = context.make_array(index)(context, builder, array).nitems
        with builder.if_then(cgutils.is_not_null(builder, length)):
            for slot in slots:
                pointer = _pointer(context, builder, index, array, builder.load(slot), 1)
                builder.store(builder.load(pointer), slot)
        starts = [builder.mul(builder.load(slot), stride) for slot in slots]
        return context.make_tuple(builder, result, starts)

    return result(index, *[types.int64] * 4), generate


@intrinsic
def prefetch(typing: Any, address: Any) -> Any:
    """Ask for a cache line, into the second level. Any address is safe."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        pointer = builder.inttoptr(values[0], cgutils.voidptr_t)
        builder.call(function, [pointer, _INT32(0), _INT32(2), _INT32(1)])

    return types.void(types.int64), generate


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c."""
    return types.unliteral(_first_vector(a, b, c))(a, b, c), _llvm("fmuladd")


@intrinsic
def root(typing: Any, vector: Any) -> Any:
    return vector(vector), _llvm("sqrt")


@intrinsic
def magnitude(typing: Any, vector: Any) -> Any:
    return vector(vector), _llvm("fabs")


@intrinsic
def if_less(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Lane by lane, `then` where a < b, and `otherwise` elsewhere or at a NaN."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right, yes, no = _operands(context, builder, signature, values)
        return builder.select(builder.fcmp_ordered("<", left, right), yes, no)

    return types.unliteral(_first_vector(a, b))(a, b, then, otherwise), generate


def _add_neighbours(builder: Any, left: Any, right: Any, span: int) -> Any:
    """Add adjacent lanes within each `span` of 128 bits, where shuffles are cheap."""
    count = left.type.count
    evens = [
        side + start + lane
        for start in range(0, count, span)
        for side in (0, count)
        for lane in range(0, span, 2)
    ]
    odds = _shuffle(builder, left, right, [lane + 1 for lane in evens])
    return builder.fadd(_shuffle(builder, left, right, evens), odds)


def _fold(builder: Any, value: Any, width: int, order: str = "") -> Any:
    """Add a vector's halves until it has this many lanes, or keep the first in an `order`."""
    while (count := value.type.count) > width:
        low = _shuffle(builder, value, value, range(count // 2))
        high = _shuffle(builder, value, value, range(count // 2, count))
        if order:
            value = builder.select(builder.fcmp_ordered(order, low, high), low, high)
        else:
            value = builder.fadd(low, high)
    return value


def _reduction(order: str) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.extract_element(_fold(builder, values[0], 1, order), _INT32(0))
        return context.cast(builder, first, signature.args[0].dtype, types.float64)

    return generate


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of the lanes."""
    return types.float64(vector), _reduction("")


@intrinsic
def largest_lane(typing: Any, vector: Any) -> Any:
    return types.float64(vector), _reduction(">")


@intrinsic
def least_lane(typing: Any, vector: Any) -> Any:
    return types.float64(vector), _reduction("<")


@intrinsic
def add_totals(typing: Any, array: Any, at: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Add the lane sums of four vectors to ``array[at:at + 4]``."""
    result = Vector(array.dtype, 4)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        span = 128 // a.dtype.bitwidth
        ab, cd = (_add_neighbours(builder, values[i], values[i + 1], span) for i in (2, 4))
        if span == 4:
            value = _fold(builder, _add_neighbours(builder, ab, cd, span), 4)
        else:
            value = _shuffle(builder, _fold(builder, ab, 2), _fold(builder, cd, 2), range(4))
        value = _as_vector(context, builder, value, Vector(a.dtype, 4), result)
        pointer = _pointer(context, builder, array, values[0], values[1], 4)
        pointer = builder.bitcast(pointer, value.type.as_pointer())
        builder.store(builder.fadd(builder.load(pointer, align=4), value), pointer, align=4)

    return types.void(array, types.int64, a, b, c, d), generate
