"""P-values from resampled statistics."""

import numpy as np
from scipy import special

from .._util.typing import Array


def reaches(draws: Array, observed: Array) -> Array:
    """Which draws are at least as large as what was observed, or short of it by rounding only."""
    return draws >= observed * (1 - 1e-6) - 1e-9


def tally(draws: Array, observed: Array) -> tuple[Array, Array]:
    """(b + 1)/(B + 1) and the 95% Clopper-Pearson interval, for each column of the draws."""
    total, b = len(draws), reaches(draws, observed).sum(axis=0)
    low = np.where(b > 0, special.betaincinv(np.maximum(b, 1), total - b + 1, 0.025), 0.0)
    high = np.where(b < total, special.betaincinv(b + 1, np.maximum(total - b, 1), 0.975), 1.0)
    return (b + 1) / (total + 1), np.column_stack([low, high])
