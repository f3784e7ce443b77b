"""Vectors of float32 standard normals, by Box-Muller with polynomial log, sine and cosine.

Word c of a stream gives one pair, whatever the vector width: its upper half sets the radius and
its lower half the angle. Each has 23 bits, so the radius stays within (0, 5.8).
"""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..runtime.jit import Array, inlined, inner
from ..runtime.simd import LANES, Vector, fma, load, root, store
from .streams import GOLDEN, emit_mix

WIDTH = 2 * LANES
_FLOATS = Vector(types.float32, WIDTH)
_PAIR = types.UniTuple(_FLOATS, 2)
_WORDS, _HALVES = (ir.VectorType(ir.IntType(bits), WIDTH) for bits in (64, 32))
_REALS = ir.VectorType(ir.FloatType(), WIDTH)
_ROOT_HALF = 0x3F3504F3  # the bits of sqrt(1/2)


def _all(kind: Any, value: float) -> Any:
    return kind([value] * WIDTH)


@intrinsic
def uniform_pair(typing: Any, key: Any, counter: Any) -> Any:
    """Two vectors uniform on (0, 1), from WIDTH consecutive words."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        key, counter = values
        state = builder.add(key, builder.mul(counter, key.type(GOLDEN)))
        first = builder.insert_element(_WORDS(ir.Undefined), state, ir.IntType(32)(0))
        states = builder.shuffle_vector(first, first, _all(_HALVES, 0))
        steps = _WORDS([lane * GOLDEN % 2**64 for lane in range(WIDTH)])
        words = emit_mix(builder, builder.add(states, steps))
        uniforms = []
        for half in (builder.lshr(words, _all(_WORDS, 32)), words):
            top = builder.lshr(builder.trunc(half, _HALVES), _all(_HALVES, 8))
            odd = builder.sitofp(builder.or_(top, _all(_HALVES, 1)), _REALS)
            uniforms.append(builder.fmul(odd, _all(_REALS, 2.0**-24)))
        return context.make_tuple(builder, _PAIR, uniforms)

    return _PAIR(types.int64, types.int64), generate


@intrinsic
def _split(typing: Any, vector: Any) -> Any:
    """(m, e) such that the value is m 2^e, with m between sqrt(1/2) and sqrt(2)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits, shift = builder.bitcast(values[0], _HALVES), _all(_HALVES, 23)
        exponent = builder.ashr(builder.sub(bits, _all(_HALVES, _ROOT_HALF)), shift)
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, shift)), _REALS)
        return context.make_tuple(builder, _PAIR, [mantissa, builder.sitofp(exponent, _REALS)])

    return _PAIR(_FLOATS), generate


@inlined
def on_circle(uniform: Any) -> tuple[Any, Any]:
    """Cosine and sine of 2π(u - 1/2), from the Taylor series of half that angle."""
    x = (uniform - 0.5) * math.pi
    y = x * x
    sine = fma(fma(fma(y, -1 / 39916800, 1 / 362880), y, -1 / 5040), y, 1 / 120)
    sine = x * fma(fma(sine, y, -1 / 6), y, 1.0)
    cosine = fma(fma(fma(y, 1 / 479001600, -1 / 3628800), y, 1 / 40320), y, -1 / 720)
    cosine = fma(fma(fma(cosine, y, 1 / 24), y, -1 / 2), y, 1.0)
    return (cosine - sine) * (cosine + sine), 2.0 * sine * cosine


@inlined
def radius(uniform: Any) -> Any:
    """sqrt(-2 log u), with log m = 2 atanh((m - 1) / (m + 1))."""
    mantissa, exponent = _split(uniform)
    z = (mantissa - 1.0) / (mantissa + 1.0)
    y = z * z
    series = fma(fma(fma(y, -4 / 7, -4 / 5), y, -4 / 3), y, -4.0)
    return root(fma(series, z, exponent * (-2 * math.log(2))))


@inner
def draw_normals(key: int, counter: int, count: int, out: Array, at: int, gap: int) -> None:
    """Pairs of normals from `count` consecutive words, in whole vectors at `at` and `at + gap`.

    In three short loops, whose turns overlap in the processor as those of one long loop cannot.
    """
    for r in range(0, count, WIDTH):
        radial, angular = uniform_pair(key, counter + r)
        store(out, at + r, radial)
        store(out, at + gap + r, angular)
    for r in range(at, at + count, WIDTH):
        store(out, r, radius(load(out, r)))
    for r in range(at, at + count, WIDTH):
        length, (cosine, sine) = load(out, r), on_circle(load(out, r + gap))
        store(out, r, length * cosine)
        store(out, r + gap, length * sine)
