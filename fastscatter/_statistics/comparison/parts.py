"""The parts of `compare`. To add one, write its statistic and list it in PARTS.

A statistic gets the contrasts of one feature, (draws, arms, width), and returns a value for each
draw, which is larger the more the arms differ. A contrast is a weighted sum of the blocks' features
with a mean of 0 under the null hypothesis. The features are scaled so that the squares of a draw's
contrasts add up to at most 1. A statistic needs no null law of its own, since permutations give it.
"""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from fastscatter_kernels.statistics.eigenvalues import STEPS, largest_eigenvalues

from ..._util.checks import choice
from ..._util.typing import Array
from ..triangles import order_of, triangle
from .features import NAMES
from .scoring import Scoring

HYPOTHESES = ("equal", "proportional", "correlation")


class Look(NamedTuple):
    """One statistic of a part."""

    feature: str
    """One of those in `features`. A look is left out where the data have no such feature."""
    statistic: Callable[[Array, Scoring], Array]
    weight: float
    """Its share of the level, in proportion to the other looks'."""
    hypotheses: tuple[str, ...] = HYPOTHESES


class Part(NamedTuple):
    meaning: str
    """For the summary: what differs, if this part is significant."""
    looks: tuple[Look, ...]


def explained(contrasts: Array, _: Scoring) -> Array:
    """-log(1 - R²) of an analysis of variance, whose tail a Gamma curve follows far out."""
    return -np.log1p(-np.minimum(sum_of_squares(contrasts, _), 1 - 1e-6))


def sum_of_squares(contrasts: Array, _: Scoring) -> Array:
    flat = contrasts.reshape(len(contrasts), -1)
    return np.vecdot(flat, flat)


def traceless_squares(contrasts: Array, _: Scoring) -> Array:
    """The sum of squares of all entries of the matrices, once their traces are taken out."""
    diagonals = contrasts[..., triangle(order_of(contrasts))[1]]
    traces = diagonals.sum(axis=2, keepdims=True)
    twice = 2 * sum_of_squares(contrasts, _) - sum_of_squares(diagonals, _)
    return twice - sum_of_squares(traces, _) / diagonals.shape[2]


def largest_eigenvalue(contrasts: Array, _: Scoring) -> Array:
    """Its square, in the arm where it is largest."""
    k, flat = order_of(contrasts), contrasts.reshape(-1, contrasts.shape[2])
    found = np.empty(len(flat))
    largest_eigenvalues(flat, k, np.empty((2, k), np.float32), np.empty((2, STEPS + 1)), found)
    return found.reshape(len(contrasts), -1).max(axis=1) ** 2


def standardised_squares(contrasts: Array, weights: Array) -> Array:
    """(draws, width): each entry's sum of squares over the arms, in units of its variance."""
    return np.einsum("daw,daw,w->dw", contrasts, contrasts, weights)


def largest_spread(contrasts: Array, scoring: Scoring) -> Array:
    return standardised_squares(contrasts, scoring.entry_weights[: contrasts.shape[2]]).max(axis=1)


def largest_product(contrasts: Array, scoring: Scoring) -> Array:
    return standardised_squares(contrasts, scoring.entry_weights[-contrasts.shape[2] :]).max(axis=1)


PARTS = {
    "scale": Part(
        "their overall spread",
        (Look("scale", explained, 1.25, ("equal",)), Look("far", explained, 0.25, ("equal",))),
    ),
    "tails": Part("how heavy their tails are", (Look("tails", sum_of_squares, 2.25, ("equal",)),)),
    "shape": Part(
        "many spreads and correlations together",
        (Look("whitened", traceless_squares, 2.5), Look("columns", traceless_squares, 0.5)),
    ),
    "direction": Part(
        "the spread of one combination of the columns",
        (Look("whitened", largest_eigenvalue, 1.0), Look("columns", largest_eigenvalue, 0.75)),
    ),
    "entry": Part(
        "one column's spread or one pair's correlation",
        (
            Look("spreads", largest_spread, 1.25, ("equal", "proportional")),
            Look("columns", largest_product, 1.0),
        ),
    ),
}


def looks_for(features: Collection[str], hypothesis: str) -> list[tuple[str, Look]]:
    """The looks that apply, each with the name of its part. They share all that part's weight."""
    found = []
    for name, part in PARTS.items():
        looks = [look for look in part.looks if hypothesis in look.hypotheses]
        for look in looks:
            choice("feature", look.feature, NAMES)
        present = [look for look in looks if look.feature in features]
        for look in present:
            factor = sum(own.weight for own in looks) / sum(own.weight for own in present)
            found.append((name, look._replace(weight=factor * look.weight)))
    return found


def shares_of(looks: list[Look]) -> Array:
    weights = np.array([look.weight for look in looks])
    return weights / weights.sum()
