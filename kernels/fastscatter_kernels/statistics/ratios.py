"""Each group's spread over the pooled one, from a log spread for each of some blocks.

A log is its group's effect plus its stratum's. A block whose weight is 0 is left out.
"""

import math

from ..runtime.jit import Array, inner, kernel
from ..triangular import clear

_MOST_STEPS, _SETTLED = 200, 1e-9  # of the alternating fit of groups and strata
# The rows of the scratch.
_TOTAL, _COUNT, _EFFECT, _SUM, _MET, _STRATUM_TOTAL, _LEVEL, _CELL_TOTAL, SCRATCH_ROWS = range(9)

Keys = tuple[Array, Array, Array]  # each block's group, stratum, and cell of both


@inner
def _fit(logs: Array, weights: Array, keys: Keys, m: int, scratch: Array) -> int:
    """The effects, by weighted least squares. Returns the number of strata."""
    (groups, strata, cells), effects, levels = keys, scratch[_EFFECT], scratch[_LEVEL]
    clear(scratch)
    n_strata = 0
    for b in range(len(logs)):
        n_strata += weights[b] > 0.0 and scratch[_STRATUM_TOTAL, strata[b]] == 0.0
        scratch[_TOTAL, groups[b]] += weights[b]
        scratch[_COUNT, groups[b]] += weights[b] > 0.0
        scratch[_STRATUM_TOTAL, strata[b]] += weights[b]
        scratch[_CELL_TOTAL, cells[b]] += weights[b]
    for _ in range(_MOST_STEPS):
        clear(levels)
        clear(scratch[_SUM])
        for b in range(len(logs)):
            share = weights[b] / (scratch[_STRATUM_TOTAL, strata[b]] + 1e-300)
            levels[strata[b]] += share * (logs[b] - effects[groups[b]])
        for b in range(len(logs)):
            scratch[_SUM, groups[b]] += weights[b] * (logs[b] - levels[strata[b]])
        change = 0.0
        for g in range(m):
            effect = scratch[_SUM, g] / (scratch[_TOTAL, g] + 1e-300)
            change, effects[g] = max(change, abs(effect - effects[g])), effect
        if n_strata == 1 or change < _SETTLED:
            break
    return n_strata


@inner
def _errors(
    logs: Array,
    weights: Array,
    keys: Keys,
    degrees: float,
    prior: float,
    scratch: Array,
    out: Array,
) -> None:
    """Turn out[1], each group's share of the pool, into its variance, and give out[2] its df."""
    (groups, strata, cells), totals, squares = keys, scratch[_TOTAL], scratch[_SUM]
    m, shares, free = out.shape[1], out[1], scratch[_COUNT]
    clear(squares)
    pooled = weight = all_free = 0.0
    for b in range(len(logs)):
        residual = logs[b] - scratch[_EFFECT, groups[b]] - scratch[_LEVEL, strata[b]]
        squares[groups[b]] += weights[b] * residual * residual
        # Only the part of a group that meets other groups in its strata tells of a difference.
        alone = scratch[_CELL_TOTAL, cells[b]] / (scratch[_STRATUM_TOTAL, strata[b]] + 1e-300)
        scratch[_MET, groups[b]] += weights[b] * (1 - alone)
    for g in range(m):
        free[g] = max(free[g] - 1, 0.0)
        pooled, weight, all_free = pooled + squares[g], weight + totals[g], all_free + free[g]
    pooled = pooled / degrees if degrees > 0 else math.nan
    in_pooled = unsure = 0.0
    for g in range(m):
        free[g] = free[g] * degrees / max(all_free, 1.0) + prior
        met = scratch[_MET, g] / (1 - totals[g] / weight + 1e-300)
        squares[g] = (squares[g] + prior * pooled) / free[g] / max(met, 1e-12) if totals[g] else 0.0
        in_pooled += shares[g] ** 2 * squares[g]
        unsure += (shares[g] ** 2 * squares[g]) ** 2 / free[g]
    for g in range(m):  # Satterthwaite's degrees of freedom
        from_itself, from_pool = squares[g] * (1 - shares[g]) ** 2, shares[g] ** 2 * squares[g]
        out[1, g] = from_itself + in_pooled - from_pool
        df = out[1, g] ** 2 / ((from_itself**2 - from_pool**2) / free[g] + unsure + 1e-300)
        out[2, g] = min(max(df, 1.0), max(degrees, 1.0))


@kernel
def fit_ratios(
    logs: Array, weights: Array, keys: Keys, sizes: Array, prior: float, scratch: Array, out: Array
) -> None:
    """Fill `out` (sets, 3, m) with each group's ratio, its log's variance, and that one's df.

    A group's variance borrows `prior` blocks from all groups. NaN stands for a group with no block,
    or with none to be compared with.
    """
    m, totals, effects = len(sizes), scratch[_TOTAL], scratch[_EFFECT]
    for s in range(len(logs)):
        degrees = 1.0 - _fit(logs[s], weights[s], keys, m, scratch)
        known = rows = pooled = 0.0
        for g in range(m):
            if totals[g]:
                known, rows, pooled = known + 1, rows + sizes[g], pooled + sizes[g] * effects[g]
                degrees += scratch[_COUNT, g] - 1
        for g in range(m):
            is_known = totals[g] > 0.0 and known > 1
            out[s, 0, g] = math.exp(effects[g] - pooled / rows) if is_known else math.nan
            out[s, 1, g] = sizes[g] / rows if is_known else 0.0
        _errors(logs[s], weights[s], keys, degrees, prior, scratch, out[s])
