"""Looks at one arm against all others. A sum over many arms would drown the one that differs."""

from functools import partial

import numpy as np

from .._blocks.scoring import Scoring
from .._util.typing import Array
from .parts import Look

# Of a look's weight. The sum over all arms keeps the rest (bench.kinds hidden).
_FARTHEST_SHARE = 0.5
# One small group among many can show little but its scale, in which all its columns share. So that
# look counts five times among those at single arms.
_EMPHASIS = 5.0


def with_single_arms(looks: list[Look], deviations: Array) -> list[Look]:
    """Each look, and the same at the arm where it is largest.

    `deviations` are those of the arms' contrasts under permutation. Two arms need no further look.
    """
    if len(deviations) < 3:
        return looks
    units = (1 / np.maximum(deviations, 1e-3)).astype(np.float32)[:, None]
    both = []
    for look in looks:
        share = _FARTHEST_SHARE if look.sums_arms else 1.0
        if look.sums_arms:
            both.append(look._replace(weight=look.weight * (1 - _FARTHEST_SHARE)))
        by_arm = partial(_in_units, look, units)
        statistic = partial(_largest, by_arm)
        both.append(
            look._replace(
                statistic=statistic, weight=emphasised(look).weight * share, by_arm=by_arm
            )
        )
    return both


def emphasised(look: Look) -> Look:
    return look._replace(weight=_EMPHASIS * look.weight) if look.feature == "scale" else look


def at_each_arm(look: Look, contrasts: Array, scoring: Scoring) -> Array:
    """(draws, arms): the look's statistic of each contrast by itself."""
    values = look.statistic(contrasts.reshape(-1, 1, contrasts.shape[-1]), scoring)
    return values.reshape(contrasts.shape[:-1])


def _in_units(look: Look, units: Array, contrasts: Array, scoring: Scoring) -> Array:
    return at_each_arm(look, contrasts * units, scoring)


def _largest(by_arm: partial[Array], contrasts: Array, scoring: Scoring) -> Array:
    return by_arm(contrasts, scoring).max(axis=1)
