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

from .._blocks.encoder import FEATURES
from .._blocks.scoring import Scoring
from .._blocks.triangles import order_of, triangle
from .._util.checks import choice
from .._util.typing import Array

HYPOTHESES = ("equal", "proportional", "correlation")


class Look(NamedTuple):
    """One statistic of a part."""

    feature: str
    """One of the encoder's `FEATURES`. A look is left out where the data have no such feature."""
    statistic: Callable[[Array, Scoring], Array]
    weight: float
    """Its share of the level, in proportion to the other looks'."""
    hypotheses: tuple[str, ...] = HYPOTHESES
    check: str = ""
    """For a look that other kinds of difference move too: the feature of a look of the same part
    that they do not move. This look speaks for its part only as far as that one agrees."""
    sums_arms: bool = True
    """False for a statistic that is already that of the arm where it is largest."""
    part: str = ""
    """The name of its part, which `looks_for` fills in."""
    by_arm: Callable[[Array, Scoring], Array] | None = None
    """For a look at single arms: the values (draws, arms) whose largest is the statistic."""


class PartDefinition(NamedTuple):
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
    eigenvalues = np.empty(len(flat))
    largest_eigenvalues(
        flat, k, np.empty((2, k), np.float32), np.empty((2, STEPS + 1)), eigenvalues
    )
    return eigenvalues.reshape(len(contrasts), -1).max(axis=1) ** 2


def standardised_squares(contrasts: Array, weights: Array) -> Array:
    """(draws, width): each entry's sum of squares over the arms, in units of its variance."""
    return np.einsum("daw,daw,w->dw", contrasts, contrasts, weights)


def largest_spread(contrasts: Array, scoring: Scoring) -> Array:
    return standardised_squares(contrasts, scoring.entry_weights[: contrasts.shape[2]]).max(axis=1)


def mean_marginal(contrasts: Array, scoring: Scoring) -> Array:
    means = contrasts @ scoring.marginal_weights
    return np.vecdot(means, means)


def largest_marginal(contrasts: Array, scoring: Scoring) -> Array:
    """Of the columns' spreads, each over the overall spread."""
    weights = scoring.marginal_weights
    if len(weights) > 1:
        contrasts = contrasts - (contrasts @ weights)[..., None]
    return standardised_squares(contrasts, weights).max(axis=1)


def largest_product(contrasts: Array, scoring: Scoring) -> Array:
    return standardised_squares(contrasts, scoring.entry_weights[-contrasts.shape[2] :]).max(axis=1)


# Any fixed weights hold the level, and a larger one buys a look power at the others' cost. These
# give the power in docs/evidence/compare.md.
PARTS = {
    "scale": PartDefinition(
        "their overall spread",
        (
            # A change of correlation alone also moves the whitened distances.
            Look("scale", explained, 1.25, ("equal",), check="marginals"),
            Look("far", explained, 0.25, ("equal",), check="marginals"),
            Look("marginals", mean_marginal, 0.0, ("equal",)),
        ),
    ),
    "tails": PartDefinition(
        "how heavy their tails are", (Look("tails", sum_of_squares, 2.25, ("equal",)),)
    ),
    "shape": PartDefinition(
        "many spreads and correlations together",
        (Look("whitened", traceless_squares, 2.5), Look("columns", traceless_squares, 0.5)),
    ),
    "direction": PartDefinition(
        "the spread of one combination of the columns",
        (
            Look("whitened", largest_eigenvalue, 1.0, sums_arms=False),
            Look("columns", largest_eigenvalue, 0.75, sums_arms=False),
        ),
    ),
    "entry": PartDefinition(
        "one column's spread or one pair's correlation",
        (
            # A change of scale alone also moves each column's spread.
            Look("spreads", largest_spread, 1.5, ("equal", "proportional"), check="marginals"),
            Look("marginals", largest_marginal, 0.5, ("equal",)),
            Look("columns", largest_product, 1.0),
        ),
    ),
}


def looks_for(features: Collection[str], hypothesis: str) -> list[Look]:
    """The looks that apply. Those of one part share all its weight."""
    looks = []
    for name, part in PARTS.items():
        suited = [look for look in part.looks if hypothesis in look.hypotheses]
        for look in suited:
            choice("feature", look.feature, FEATURES)
        present = [look for look in suited if look.feature in features]
        if present:
            factor = sum(look.weight for look in suited) / sum(look.weight for look in present)
            looks += [look._replace(weight=factor * look.weight, part=name) for look in present]
    return looks


def shares_of(looks: list[Look]) -> Array:
    """A look of weight 0, which is only a check, gets a share that still has a logarithm."""
    weights = np.array([look.weight for look in looks])
    return np.maximum(weights / weights.sum(), 1e-300)
