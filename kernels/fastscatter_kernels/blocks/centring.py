"""Distances within blocks, and two rules for taking a robust location from each block.

Both start at the mean and take weighted means. `scratch` has k values for a location, and then a
weight for each row.
"""

import math

from ..fit.centres import MOST_STEPS, is_settled
from ..runtime.jit import Array, inner, kernel
from ..runtime.memory import flattened
from ..runtime.simd import fill, fma, lanes, load_part, root, store_part, total

TINY = 1e-20  # added to squared distances, whose typical size is 1 or more


@kernel
def measure_blocks(blocks: Array, squares: Array) -> None:
    """Fill `squares` (blocks, rows) with the squared lengths of the rows."""
    _, k, size = blocks.shape
    for b in range(len(blocks)):
        block, block_squares = flattened(blocks[b]), squares[b]
        for r in range(0, size, lanes(block)):
            square = fill(block, TINY)
            for j in range(k):
                z = load_part(block, j * size + r, size - r)
                square = fma(z, z, square)
            store_part(block_squares, r, size - r, square)


@inner
def _sum(values: Array) -> float:
    added = fill(values, 0.0)
    for r in range(0, len(values), lanes(values)):
        added = added + load_part(values, r, len(values) - r)
    return total(added)


@inner
def _subtract_mean(block: Array, weights: Array, mean: Array, squares: Array) -> float:
    """Subtract the weighted mean, and measure the rows anew. Returns the mean's squared length."""
    k, size = len(mean), len(weights)
    weight, length = _sum(weights), 0.0
    for j in range(k):
        added = fill(block, 0.0)
        for r in range(0, size, lanes(block)):
            z = load_part(block, j * size + r, size - r)
            added = fma(z, load_part(weights, r, size - r), added)
        mean[j] = total(added) / weight
        length += mean[j] * mean[j]
    for r in range(0, size, lanes(block)):
        square = fill(block, TINY)
        for j in range(k):
            z = load_part(block, j * size + r, size - r) - mean[j]
            store_part(block, j * size + r, size - r, z)
            square = fma(z, z, square)
        store_part(squares, r, size - r, square)
    return length


@inner
def _start_at_mean(block: Array, weights: Array, mean: Array, squares: Array) -> None:
    for r in range(len(weights)):
        weights[r] = 1.0
    _subtract_mean(block, weights, mean, squares)


@kernel
def centre_as_student(blocks: Array, damping: float, steps: int, scratch: Array) -> None:
    """Take some steps with the weights 1/(d² + damping × a typical d²) of Student's likelihood.

    After the weights, `scratch` has room for the rows' squared lengths.
    """
    _, k, size = blocks.shape
    mean, weights, squares = scratch[:k], scratch[k : k + size], scratch[k + size :]
    for b in range(len(blocks)):
        block = flattened(blocks[b])
        _start_at_mean(block, weights, mean, squares)
        for _ in range(steps):
            # A mean of eighth roots is all but as robust as one of logarithms, and allows for 0.
            roots = fill(block, 0.0)
            for r in range(0, size, lanes(block)):
                roots = roots + root(root(root(load_part(squares, r, size - r))))
            typical = (total(roots) / size) ** 8
            for r in range(0, size, lanes(block)):
                damped = load_part(squares, r, size - r) + damping * typical
                store_part(weights, r, size - r, typical / damped)
            _subtract_mean(block, weights, mean, squares)


@kernel
def centre_smoothly(blocks: Array, squares: Array, scratch: Array) -> None:
    """Follow the rule of `fit.centres`, on whitened rows whose typical distance is 1."""
    _, k, size = blocks.shape
    mean, weights = scratch[:k], scratch[k:]
    for b in range(len(blocks)):
        block, block_squares = flattened(blocks[b]), squares[b]
        _start_at_mean(block, weights, mean, block_squares)
        for _ in range(MOST_STEPS):
            for r in range(0, size, lanes(block)):
                distances = root(load_part(block_squares, r, size - r))
                store_part(weights, r, size - r, 1.0 / fma(distances, 2.0, 1.0))
            step = math.sqrt(_subtract_mean(block, weights, mean, block_squares))
            if is_settled(step, size, k):
                break
