"""Resamples: rows of a pool dealt out at random, with or without replacement."""

from ..runtime.jit import Array, kernel
from .streams import random_below, stream_key


@kernel
def deal(pool: Array, seed: int, first: int, replace: bool, order: Array, hands: Array) -> None:
    """Fill `hands`, (resamples, k, n), with resamples `first` and on from the (rows, k) pool."""
    rows, (_, k, n) = len(pool), hands.shape
    for b in range(len(hands)):
        key = stream_key(seed, first + b)
        for r in range(rows):
            order[r] = r
        for r in range(n):
            if replace:
                order[r] = random_below(key, r, rows)
            else:  # Fisher-Yates, stopped after n rows
                other = r + random_below(key, r, rows - r)
                order[r], order[other] = order[other], order[r]
        for r in range(n):
            for j in range(k):
                hands[b, j, r] = pool[order[r], j]
