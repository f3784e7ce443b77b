"""Resamples: drawing row numbers, and gathering those rows."""

import numpy as np

from ..runtime.jit import Array, kernel
from .streams import random_below, shuffle, stream_key


@kernel
def draw_permutations(seed: int, first: int, n: int, orders: Array) -> None:
    """Fill the first n positions of each order, from resample `first` on, without replacement."""
    for b in range(len(orders)):
        for r in range(orders.shape[1]):
            orders[b, r] = r
        shuffle(orders[b], n, stream_key(seed, first + b), 0)


@kernel
def draw_with_replacement(seed: int, first: int, n: int, orders: Array) -> None:
    for b in range(len(orders)):
        key = stream_key(seed, first + b)
        for r in range(n):
            orders[b, r] = random_below(key, r, orders.shape[1])


@kernel
def gather_rows(pool: Array, orders: Array, resamples: Array) -> None:
    """Fill `resamples`, (resamples, k, n), from the (rows, k) pool."""
    for b in range(len(resamples)):
        for j in range(resamples.shape[1]):
            for r in range(resamples.shape[2]):
                resamples[b, j, r] = pool[np.uint64(orders[b, r]), j]
