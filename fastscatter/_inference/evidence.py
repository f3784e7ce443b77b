"""What a test of looks has shown, with the contrasts that showed it."""

from dataclasses import dataclass, field

import numpy as np

from .._blocks.encoder import Features
from .._blocks.scoring import Scoring
from .._report.verdicts import LEVEL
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
    arms: Array = field(default_factory=lambda: np.zeros(2))
    """The adjusted p-value of each arm against the others. None counts as below the whole's."""

    @property
    def pvalues(self) -> Array:
        """(1, 1 + parts + arms), as the loop over tiers takes them."""
        whole = min(self.parts.values())
        return np.concatenate([[whole], [*self.parts.values()], np.maximum(self.arms, whole)])[None]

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


def by_part(looks: list[Look], adjusted: Array, unadjusted: Array) -> dict[str, float]:
    """A part's p-value is the least of its looks', each raised to that of a check that fails.

    The p-value of the whole needs no check. It goes to the part with the least, or if none is then
    significant, to that of the strongest look.
    """
    checks = by_look(looks, unadjusted)
    parts: dict[str, float] = {}
    for look, pvalue in zip(looks, adjusted.tolist(), strict=True):
        check = checks.get((look.part, look.check), 0.0)
        checked = pvalue if check <= LEVEL else max(pvalue, check)
        parts[look.part] = min(parts.get(look.part, 1.0), checked)
    leading = min(parts, key=parts.__getitem__)
    if parts[leading] > LEVEL:
        leading = looks[adjusted.argmin()].part
    return parts | {leading: float(adjusted.min())}


def by_look(looks: list[Look], pvalues: Array) -> dict[tuple[str, str], float]:
    """Of a look over all arms and its twin at single ones, the lesser."""
    least: dict[tuple[str, str], float] = {}
    for look, pvalue in zip(looks, pvalues.tolist(), strict=True):
        least[look.part, look.feature] = min(least.get((look.part, look.feature), 1.0), pvalue)
    return least
