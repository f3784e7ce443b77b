"""Counter-based random streams: word c of a stream is a hash of its key and c.

The hash is the output function of SplitMix64 (Steele, Lea and Flood, 2014) with Stafford's
constants. A replicate's draws depend on (seed, replicate) alone, whoever computes them.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..runtime.jit import Array, inner

GOLDEN = 0x9E3779B97F4A7C15 - 2**64  # the step between a stream's states


def emit_mix(builder: Any, state: Any) -> Any:
    """Code for the hash of a 64-bit integer, or of each in a vector."""

    def constant(value: int) -> Any:
        return state.type([value] * state.type.count if _is_vector(state) else value)

    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state = builder.xor(state, builder.lshr(state, constant(shift)))
        state = builder.mul(state, constant(factor))
    return builder.xor(state, builder.lshr(state, constant(31)))


def _is_vector(value: Any) -> bool:
    return isinstance(value.type, ir.VectorType)


@intrinsic
def random_word(typing: Any, key: Any, counter: Any) -> Any:
    """64 random bits."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        key, counter = values
        return emit_mix(builder, builder.add(key, builder.mul(counter, key.type(GOLDEN))))

    return types.int64(types.int64, types.int64), generate


@intrinsic
def high_product(typing: Any, a: Any, b: Any) -> Any:
    """The upper 64 bits of the unsigned product."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(value, wide) for value in values))
        return builder.trunc(builder.lshr(product, wide(64)), values[0].type)

    return types.int64(types.int64, types.int64), generate


@inner
def stream_key(seed: int, replicate: int) -> int:
    """The key of one replicate's stream. A key may serve as the seed of further streams."""
    return random_word(random_word(seed, 1) ^ np.int64(0x5851F42D4C957F2D), replicate)


@inner
def random_below(key: int, counter: int, bound: int) -> int:
    """An integer in [0, bound), uniform to within bound / 2^64."""
    return high_product(random_word(key, counter), bound)


@inner
def shuffle(values: Array, count: int, key: int, mirror: int) -> None:
    """Fisher-Yates, stopped once the first `count` places hold a random sample.

    It uses the counters from 0 up if `mirror` is 0, and from -1 down if it is -1.
    """
    for step in range(count):
        other = step + random_below(key, step ^ mirror, len(values) - step)
        i, j = np.uint64(step), np.uint64(other)
        values[i], values[j] = values[j], values[i]
