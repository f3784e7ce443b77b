"""Views of memory that someone else owns, and reinterpretation of bits."""

from typing import Any

from numba import types
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array


@intrinsic
def view(typing: Any, address: Any, length: Any, dtype: Any) -> Any:
    """A 1-D array of `length` elements at `address`. The caller keeps the memory alive."""
    kind = types.Array(dtype.dtype, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(kind)(context, builder)
        size = context.get_constant(types.intp, kind.dtype.bitwidth // 8)
        data = builder.inttoptr(values[0], array.data.type)
        populate_array(array, data, [values[1]], [size], size, None)
        return array._getvalue()

    return kind(types.int64, types.int64, dtype), generate


@intrinsic
def flattened(typing: Any, array: Any) -> Any:
    """A C-ordered array as a 1-D one."""
    assert array.layout == "C"
    kind = types.Array(array.dtype, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        whole = context.make_array(array)(context, builder, values[0])
        flat = context.make_array(kind)(context, builder)
        populate_array(flat, whole.data, [whole.nitems], [whole.itemsize], whole.itemsize, None)
        return flat._getvalue()

    return kind(array), generate


@intrinsic
def as_matrix(typing: Any, array: Any, rows: Any, columns: Any) -> Any:
    """The start of a 1-D array as a C-ordered matrix."""
    kind = types.Array(array.dtype, 2, "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        flat = context.make_array(array)(context, builder, values[0])
        matrix = context.make_array(kind)(context, builder)
        strides = [builder.mul(values[2], flat.itemsize), flat.itemsize]
        populate_array(matrix, flat.data, list(values[1:]), strides, flat.itemsize, None)
        return matrix._getvalue()

    return kind(array, types.int64, types.int64), generate


@intrinsic
def address_of(typing: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.ptrtoint(data, context.get_value_type(types.int64))

    return types.int64(array), generate


@intrinsic
def aligned(typing: Any, array: Any) -> Any:
    """A 1-D array from its first cache line on. It loses up to 63 bytes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        whole, rest = (context.make_array(array)(context, builder, v) for v in (values[0], None))
        address = builder.ptrtoint(whole.data, whole.nitems.type)
        skipped = builder.udiv(builder.and_(builder.neg(address), address.type(63)), whole.itemsize)
        data, length = builder.gep(whole.data, [skipped]), builder.sub(whole.nitems, skipped)
        populate_array(rest, data, [length], [whole.itemsize], whole.itemsize, None)
        return rest._getvalue()

    return array(array), generate


@intrinsic
def bits_of(typing: Any, value: Any) -> Any:
    """The bits of a float64. For non-negative values they sort as the values do."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(types.int64))

    return types.int64(types.float64), generate
