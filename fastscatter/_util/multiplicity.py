"""P-values adjusted for multiple testing."""

import numpy as np

from .typing import Array

ADJUSTMENTS = {
    "holm": "Holm",
    "bonferroni": "Bonferroni",
    "bh": "Benjamini-Hochberg",
    "none": "no",
}


def adjust_pvalues(pvalues: Array, method: str) -> Array:
    """Adjust along the last axis. A NaN stays NaN, and counts as a test that did not reject."""
    count = pvalues.shape[-1]
    if method == "none":
        return pvalues.copy()
    if method == "bonferroni":
        return np.minimum(count * pvalues, 1.0)
    known = np.nan_to_num(pvalues, nan=1.0)
    order = np.argsort(known, axis=-1)
    rising = np.take_along_axis(known, order, axis=-1)
    rank = np.arange(1, count + 1)
    if method == "holm":
        steps = np.maximum.accumulate(rising * rank[::-1], axis=-1)
    else:
        steps = np.minimum.accumulate((rising * count / rank)[..., ::-1], axis=-1)[..., ::-1]
    adjusted = np.empty_like(known)
    np.put_along_axis(adjusted, order, np.minimum(steps, 1.0), axis=-1)
    return np.where(np.isnan(pvalues), np.nan, adjusted)
