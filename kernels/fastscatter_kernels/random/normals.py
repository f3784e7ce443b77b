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
_BATCH = 32  # words that are hashed side by side, to hide the multiplier's latency
_FLOATS = Vector(types.float32, WIDTH)
_PAIR = types.UniTuple(_FLOATS, 2)
_ONE, _ROOT_HALF = 0x3F800000, 0x3F3504F3  # the bits of 1 and of sqrt(1/2)


def _all(like: Any, value: float) -> Any:
    return like.type([value] * like.type.count)


@intrinsic
def _uniform_pair(typing: Any, state: Any) -> Any:
    """Two vectors uniform on (0, 1), from the _BATCH words that follow a state of a stream."""
    words, bits, reals = (
        ir.VectorType(element, count * _BATCH)
        for element, count in ((ir.IntType(64), 1), (ir.IntType(32), 2), (ir.FloatType(), 1))
    )
    picks, result = ir.VectorType(ir.IntType(32), _BATCH), Vector(types.float32, _BATCH)
    # With even and odd words in different registers, no half has far to move.
    order = sorted(range(_BATCH), key=lambda c: (c // WIDTH, c % 2))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(words(ir.Undefined), values[0], ir.IntType(32)(0))
        states = builder.shuffle_vector(first, first, picks([0] * _BATCH))
        states = builder.add(states, words([c * GOLDEN % 2**64 for c in order]))
        halves, uniforms = builder.bitcast(emit_mix(builder, states), bits), []
        for upper in (1, 0):
            lanes = picks([2 * order.index(c) + upper for c in range(_BATCH)])
            half = builder.shuffle_vector(halves, halves, lanes)
            above_one = builder.or_(builder.lshr(half, _all(half, 9)), _all(half, _ONE))
            above_one = builder.bitcast(above_one, reals)
            uniforms.append(builder.fsub(above_one, _all(above_one, 1 - 2.0**-24)))
        return context.make_tuple(builder, signature.return_type, uniforms)

    return types.UniTuple(result, 2)(types.int64), generate


@intrinsic
def _split(typing: Any, vector: Any) -> Any:
    """(m, e) such that the value is m 2^e, with m between sqrt(1/2) and sqrt(2)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], ir.VectorType(ir.IntType(32), WIDTH))
        reals, shift = values[0].type, _all(bits, 23)
        exponent = builder.ashr(builder.sub(bits, _all(bits, _ROOT_HALF)), shift)
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, shift)), reals)
        return context.make_tuple(builder, _PAIR, [mantissa, builder.sitofp(exponent, reals)])

    return _PAIR(_FLOATS), generate


@inlined
def on_circle(uniform: Any, length: Any) -> tuple[Any, Any]:
    """The point at the angle 2π(u - 1/2). The polynomials fit half that angle to 5e-8."""
    x = uniform - 0.5
    y = x * x
    sine = fma(fma(fma(y, 0.0772173088, -0.598043655), y, 2.55003111), y, -5.16770686)
    sine = x * fma(sine, y, 3.14159258)
    cosine = fma(fma(fma(y, 0.219685855, -1.33187492), y, 4.05841113), y, -4.93479282)
    chord = (length + length) * sine
    return fma(0.0 - chord, sine, length), chord * fma(cosine, y, 0.999999953)


@inlined
def radius(uniform: Any) -> Any:
    """sqrt(-2 log u), with log m = 2 atanh((m - 1) / (m + 1))."""
    mantissa, exponent = _split(uniform)
    z = (mantissa - 1.0) / (mantissa + 1.0)
    y = z * z
    series = fma(fma(fma(y, -4 / 7, -4 / 5), y, -4 / 3), y, -4.0)
    return root(fma(series, z, exponent * (-2 * math.log(2))))


@inlined
def draw_uniforms(key: int, counter: int, count: int, out: Array, at: int, gap: int) -> None:
    """Pairs of uniforms from `count` consecutive words, in whole batches. A gap of 0 keeps one."""
    state = key + counter * GOLDEN
    for r in range(at, at + count, _BATCH):
        radial, angular = _uniform_pair(state)
        if gap:
            store(out, r, radial)
        store(out, r + gap, angular)
        state += _BATCH * GOLDEN


@inner
def draw_normals(key: int, counter: int, count: int, out: Array, at: int, gap: int) -> None:
    """Pairs of normals from `count` consecutive words, at `at` and at `at + gap`.

    In three short loops, whose turns overlap in the processor as those of one long loop cannot.
    """
    draw_uniforms(key, counter, count, out, at, gap)
    for r in range(at, at + count, WIDTH):
        store(out, r, radius(load(out, r)))
    for r in range(at, at + count, WIDTH):
        x, y = on_circle(load(out, r + gap), load(out, r))
        store(out, r, x)
        store(out, r + gap, y)
