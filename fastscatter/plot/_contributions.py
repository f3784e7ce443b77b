"""Where a test's statistic comes from."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from . import _common
from ._lettering import Lettering

_MAX_GROUPS = 30
_MAX_ANNOTATED = 12


def contributions(result: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the term that each pair of groups adds to the statistic, as a heat map.

    The terms describe; `pairwise_test` gives p-values. Of more than 30 groups, the 30 that
    contribute most are shown.

    Parameters
    ----------
    result : TestResult
        Of any test but the likelihood ratio tests and Box's M, which have no such terms.
    ax : Axes, optional
        By default a new figure is made.

    Returns
    -------
    Axes
        The axes that were drawn on.

    See Also
    --------
    fastscatter.pairwise_test : A p-value for each pair of groups.

    References
    ----------
    .. [1] Hallin, M. and Paindaveine, D. (2008). Optimal rank-based tests for homogeneity of
       scatter. Annals of Statistics 36, 1261-1298. The terms are those of equation (5.5).

    Examples
    --------
    >>> import fastscatter as fs
    >>> a, b, c = (fs.sample(fs.Gaussian(), 80, 2, rng=seed) for seed in range(3))
    >>> len(fs.plot.contributions(fs.rank_test(a, b, 2 * c)).texts)
    3
    """
    terms = _common.single(result).contributions
    if terms is None:
        raise ValueError(
            f"{result.test} is not a sum over pairs of groups, so it has no contributions to plot."
        )
    shown = np.sort(np.argsort(-terms.sum(axis=1), kind="stable")[:_MAX_GROUPS])
    letters = Lettering(result.labels[i] for i in shown)
    labels = [letters(result.labels[i]) for i in shown]
    side = len(shown) - 1
    lower = np.ma.array(terms[np.ix_(shown[1:], shown[:-1])], mask=~np.tri(side, dtype=bool))

    inches = min(3.4 + 0.35 * side, 9)
    ax = _common.axes(ax, (inches + 1.4, inches))
    image = ax.imshow(lower, cmap="Blues", vmin=0, vmax=lower.max() or 1)
    ax.figure.colorbar(image, ax=ax, label="contribution to the statistic")
    if len(shown) <= _MAX_ANNOTATED:
        for i, j in zip(*np.tril_indices(side), strict=True):
            term = lower[i, j]
            text = f"{term:.0f}" if term >= 100 else f"{term:.1f}"
            colour = "white" if term > 0.6 * lower.max() else "black"
            ax.text(float(j), float(i), text, ha="center", va="center", color=colour)
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(range(side), labels[:-1], **slant, **letters.style)
    ax.set_yticks(range(side), labels[1:], **letters.style)
    ax.spines[:].set_visible(False)
    ax.grid(False)
    if len(shown) < len(terms):
        ax.set_title(f"The {len(shown)} of {len(terms):,} groups that contribute most")
    return ax
