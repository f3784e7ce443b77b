"""Logarithms and exponentials of vectors, to about nine digits or the rounding of float32."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .jit import inlined
from .simd import fma, if_less

_LOG_2 = math.log(2)
_LEAST_EXPONENT = -80.0  # its exponential is still a normal float32


def _as_integers(vector: Any) -> tuple[Any, Any]:
    """The type of a vector's bits, and the description of its floats."""
    return ir.VectorType(ir.IntType(vector.dtype.bitwidth), vector.width), np.finfo(
        str(vector.dtype)
    )


@intrinsic
def _split(typing: Any, vector: Any) -> Any:
    """m between √½ and √2, and the whole number e, for a positive value m 2^e."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        integers, floats = _as_integers(vector)
        least = int(floats.dtype.type(math.sqrt(0.5)).view(f"i{floats.bits // 8}"))
        bits, shift = builder.bitcast(values[0], integers), integers([floats.nmant] * vector.width)
        exponent = builder.ashr(builder.sub(bits, integers([least] * vector.width)), shift)
        fraction = builder.bitcast(builder.sub(bits, builder.shl(exponent, shift)), values[0].type)
        parts = fraction, builder.sitofp(exponent, values[0].type)
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(vector, 2)(vector), generate


@intrinsic
def _power_of_two(typing: Any, vector: Any) -> Any:
    """The value cut to a whole number e, and 2^e."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        integers, floats = _as_integers(vector)
        exponent = builder.fptosi(values[0], integers)
        biased = builder.add(exponent, integers([floats.maxexp - 1] * vector.width))
        bits = builder.shl(biased, integers([floats.nmant] * vector.width))
        parts = builder.sitofp(exponent, values[0].type), builder.bitcast(bits, values[0].type)
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(vector, 2)(vector), generate


@inlined
def larger(a: Any, b: Any) -> Any:
    return if_less(b, a, a, b)


@inlined
def clipped(values: Any, limit: float) -> Any:
    values = if_less(limit, values, limit, values)
    return if_less(values, -limit, -limit, values)


@inlined
def log(x: Any) -> Any:
    """By the series of 2 atanh((m - 1)/(m + 1)). It is finite at 0."""
    fraction, exponent = _split(x)
    ratio = (fraction - 1.0) / (fraction + 1.0)
    square = ratio * ratio
    series = fma(fma(fma(fma(square, 2 / 9, 2 / 7), square, 2 / 5), square, 2 / 3), square, 2.0)
    return fma(exponent, _LOG_2, ratio * series)


@inlined
def exp(x: Any) -> Any:
    """By Taylor's series about a near power of two. It takes values up to 80."""
    x = if_less(x, _LEAST_EXPONENT, _LEAST_EXPONENT, x)
    exponent, power = _power_of_two(fma(x, 1 / _LOG_2, if_less(x, 0.0, -0.5, 0.5)))
    rest = fma(exponent, -_LOG_2, x)
    series = fma(
        fma(fma(fma(rest, 1 / 40320, 1 / 5040), rest, 1 / 720), rest, 1 / 120), rest, 1 / 24
    )
    return power * fma(fma(fma(fma(series, rest, 1 / 6), rest, 0.5), rest, 1.0), rest, 1.0)
