"""One group's ellipses for all pairs of columns, as shadows of a single body."""

from itertools import combinations
from typing import NamedTuple, Self

import numpy as np
from scipy import stats

_MOST_CORRELATION = 0.9999  # so that a line still has an inside


class Outlines(NamedTuple):
    """Ellipses about 0. A column of width 0 has none."""

    widths: np.ndarray  # (k,): how far each column reaches from the centre
    correlations: np.ndarray  # (k, k)

    @classmethod
    def fit(cls, residuals: np.ndarray, coverage: float) -> Self:
        """Column by column and pair by pair: an affine-equivariant fit can collapse on ties."""
        n, k = residuals.shape
        sizes = np.abs(residuals)
        cap = np.quantile(sizes, 0.8, axis=0, method="lower")
        widths = np.minimum(sizes, np.where(cap > 0, cap, np.inf)).mean(axis=0) * (n > 3)
        correlations = np.eye(k)
        for a, b in combinations(np.flatnonzero(widths), 2):
            tau = stats.kendalltau(residuals[:, a], residuals[:, b], method="asymptotic").statistic
            correlations[a, b] = correlations[b, a] = _MOST_CORRELATION * np.sin(np.pi / 2 * tau)
        return cls(widths, correlations)._holding(residuals, coverage)

    @classmethod
    def pool(cls, groups: list[Self], residuals: list[np.ndarray], coverage: float) -> Self:
        widths = np.array([group.widths for group in groups])
        weights = (widths > 0) * np.array([len(rows) for rows in residuals])[:, None]
        logs = (weights * np.log(np.where(widths > 0, widths, 1))).sum(axis=0)
        both = np.minimum(weights[:, :, None], weights[:, None, :])
        correlations = (both * [group.correlations for group in groups]).sum(axis=0)
        pooled = cls(
            np.exp(logs / weights.sum(axis=0).clip(1)) * weights.any(axis=0),
            correlations / both.sum(axis=0).clip(1),
        )
        return pooled._holding(np.concatenate(residuals), coverage)

    def points(self, pair: list[int]) -> np.ndarray | None:
        if not self.widths[pair].all():
            return None
        angle, turn = np.linspace(0, 2 * np.pi, 241), np.arccos(self.correlations[*pair])
        return np.column_stack([np.cos(angle), np.cos(angle - turn)]) * self.widths[pair]

    def _holding(self, residuals: np.ndarray, coverage: float) -> Self:
        """Widened by the one factor at which all panels together hold that share of the rows."""
        distances = []
        with np.errstate(over="ignore"):
            for a, b in combinations(np.flatnonzero(self.widths), 2):
                x, y = (residuals[:, [a, b]] / self.widths[[a, b]]).clip(-1e300, 1e300).T
                r = self.correlations[a, b]
                distances.append(np.hypot(x, (y - r * x) / np.sqrt(1 - r * r)))
        return self._replace(widths=self.widths * np.quantile(distances or 0, coverage))
