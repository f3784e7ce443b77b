"""Sums over one column of a block. Two registers hide the adder's latency."""

from ..runtime.jit import Array, inner
from ..runtime.simd import (
    fill_double,
    fma,
    lanes,
    load_part,
    load_part_double,
    magnitude,
    store_part,
    total,
)


@inner
def sum_of(values: Array) -> float:
    added = fill_double(values, 0.0)
    for r in range(0, len(values), 2 * lanes(values)):
        added = added + load_part_double(values, r, len(values) - r)
    return total(added)


@inner
def mean_size(values: Array) -> float:
    added = fill_double(values, 0.0)
    for r in range(0, len(values), 2 * lanes(values)):
        added = added + magnitude(load_part_double(values, r, len(values) - r))
    return total(added) / len(values)


@inner
def inner_product(a: Array, b: Array) -> float:
    """Over the length of `a`."""
    added = fill_double(a, 0.0)
    for r in range(0, len(a), 2 * lanes(a)):
        added = fma(load_part_double(a, r, len(a) - r), load_part_double(b, r, len(a) - r), added)
    return total(added)


@inner
def multiply(values: Array, factor: float) -> None:
    for r in range(0, len(values), lanes(values)):
        store_part(values, r, len(values) - r, load_part(values, r, len(values) - r) * factor)


@inner
def subtract(values: Array, term: float) -> None:
    for r in range(0, len(values), lanes(values)):
        store_part(values, r, len(values) - r, load_part(values, r, len(values) - r) - term)
