"""What a test of looks has shown, with the contrasts that showed it."""

from dataclasses import dataclass

import numpy as np

from .._blocks.encoder import Features
from .._blocks.scoring import Scoring
from .._util.typing import Array
from .parts import Look


@dataclass(frozen=True)
class Evidence:
    parts: dict[str, float]
    """Each part's p-value, adjusted for all. The least is the p-value of the whole."""
    looks: dict[tuple[str, str], float]
    """Each look's unadjusted p-value, by its part and its feature."""
    floor: float
    n_draws: int
    method: str
    contrasts: Features
    """The data's own, (1, arms, width). A description starts from them."""
    scoring: Scoring
    """What the looks measured them with."""

    @property
    def pvalues(self) -> Array:
        """(1, 1 + parts), as the loop over tiers takes them."""
        return np.array([[min(self.parts.values()), *self.parts.values()]])

    @property
    def floors(self) -> Array:
        return np.array([self.floor])

    def squares_by_arm(self) -> Array:
        """Each contrast's sum of squares, in the feature of the look with the least p-value."""
        _, feature = min(self.looks, key=self.looks.__getitem__)
        return np.vecdot(self.contrasts[feature][0], self.contrasts[feature][0])

    def strongest_feature(self, part: str, *features: str) -> str:
        """The one whose look in this part has the least p-value, or in a tie the first."""
        return min(features, key=lambda feature: self.looks.get((part, feature), np.inf))


def by_part(looks: list[Look], adjusted: Array) -> dict[str, float]:
    """A part's p-value is the least of its looks'."""
    parts: dict[str, float] = {}
    for look, pvalue in zip(looks, adjusted.tolist(), strict=True):
        parts[look.part] = min(parts.get(look.part, 1.0), pvalue)
    return parts


def by_look(looks: list[Look], pvalues: Array) -> dict[tuple[str, str], float]:
    keys = [(look.part, look.feature) for look in looks]
    return dict(zip(keys, pvalues.tolist(), strict=True))
