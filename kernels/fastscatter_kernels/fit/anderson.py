"""Anderson acceleration: the step that the last few passes predict will reach the fixed point."""

import math

from ..layout import CHANGES, DEPTH, GRAM, LAST_PLAIN, OUTCOMES, PLAIN, REMEMBERED, STATE, TAKEN
from ..runtime.jit import Array, inner
from ..triangular import cholesky, dot

_LARGEST_CORRECTION = 0.25  # keeps the shape positive definite and the model local


@inner
def accelerate(memo: Array, size: int) -> float:
    """Fill memo[TAKEN] from memo[PLAIN] and the history. Returns the correction's length."""
    seen = int(memo[STATE, REMEMBERED])
    memo[STATE, REMEMBERED] = seen + 1
    depth, slot = min(seen, DEPTH), (seen + DEPTH - 1) % DEPTH
    for i in range(size):
        change = memo[PLAIN, i] - memo[LAST_PLAIN, i]
        memo[CHANGES + slot, i] = change
        memo[OUTCOMES + slot, i] = change + memo[TAKEN, i]
        memo[LAST_PLAIN, i] = memo[PLAIN, i]
        memo[TAKEN, i] = 0.0

    # Least squares for the mix of past changes that cancels the plain step. Factoring the normal
    # equations with the right-hand side as their last row does the forward substitution too.
    gram, weights = memo[GRAM:], memo[GRAM + depth]
    for a in range(depth):
        for b in range(a + 1):
            gram[a, b] = dot(memo[CHANGES + a], memo[CHANGES + b], size)
        gram[a, a] *= 1.0 + 1e-7
        weights[a] = dot(memo[CHANGES + a], memo[PLAIN], size)
    cholesky(gram, depth + 1, 1e-8)
    for a in range(depth - 1, -1, -1):
        for b in range(a + 1, depth):
            weights[a] -= gram[b, a] * weights[b]
        weights[a] /= gram[a, a]
        for i in range(size):
            memo[TAKEN, i] -= weights[a] * memo[OUTCOMES + a, i]

    length = math.sqrt(dot(memo[TAKEN], memo[TAKEN], size))
    if not length < math.inf:
        length = memo[STATE, REMEMBERED] = 0.0
    share = min(1.0, _LARGEST_CORRECTION / length)
    # A root behind us repels the plain iteration, or is a mere dip in the step's length that
    # would hold the secants for ever. Go as far the other way.
    if dot(memo[TAKEN], memo[PLAIN], size) < -dot(memo[PLAIN], memo[PLAIN], size):
        share = -share
    for i in range(size):
        memo[TAKEN, i] = memo[PLAIN, i] + (share * memo[TAKEN, i] if length else 0.0)
    return length
