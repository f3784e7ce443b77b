"""What a test of looks has shown, with the contrasts that showed it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._blocks.scoring import Scoring
from .._util.typing import Array
from .table import Table


@dataclass(frozen=True)
class Evidence:
    """Each array has the data sets along its first axis."""

    parts: dict[str, Array]
    """Each part's p-value, adjusted for all. The least is the p-value of the whole."""
    keys: list[tuple[str, str]]
    """The part and the feature of each look."""
    looks: Array
    """Their unadjusted p-values."""
    floor: float
    n_draws: Array
    method: str
    contrasts: Array
    """The data's own, (sets, arms, width). A description starts from them."""
    scoring: Scoring
    """What the looks measured them with."""
    arms: Array
    """The adjusted p-value of each arm against the others. None counts as below the whole's."""

    @staticmethod
    def of_looks(table: Table, adjusted: Array, unadjusted: Array) -> tuple[dict, list, Array]:
        """The first three fields."""
        looks = table.by_look(unadjusted)
        return table.by_part(adjusted, looks), table.keys, looks

    @property
    def pvalues(self) -> Array:
        """(sets, 1 + parts + arms), as the loop over tiers takes them."""
        parts = np.array([*self.parts.values()]).T
        whole = parts.min(axis=1, keepdims=True)
        return np.hstack([whole, parts, np.maximum(self.arms, whole)])

    @property
    def floors(self) -> Array:
        return np.full(len(self.looks), self.floor)

    def look(self, part: str, feature: str, default: float = np.inf) -> Array:
        if (part, feature) in self.keys:
            return self.looks[:, self.keys.index((part, feature))]
        return np.full(len(self.looks), default)

    def squares_by_arm(self) -> Array:
        """Of the first data set: each contrast's sum of squares in its strongest feature."""
        _, feature = self.keys[self.looks[0].argmin()]
        contrasts = self.contrasts[0, :, self.scoring.layout.places[feature]]
        return np.vecdot(contrasts, contrasts)

    def strongest(self, part: str, features: Sequence[str]) -> Array:
        """The position of the feature whose look has the least p-value, or in a tie the first."""
        return np.array([self.look(part, feature) for feature in features]).argmin(axis=0)
