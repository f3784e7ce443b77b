"""The null distribution, with the observed value."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import stats

from .._util.text import count
from . import _common
from ._legend import add_legend


def null_distribution(result: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the asymptotic null density, the resampled statistics if any, and the observed one.

    After block permutation these are block statistics, which have no asymptotic density here. A
    value far past the distribution is marked by an arrow at the edge.

    Parameters
    ----------
    result : TestResult
        Of one data set.
    ax : Axes, optional
        By default a new figure is made.

    Returns
    -------
    Axes
        The axes that were drawn on.

    See Also
    --------
    fastscatter.null_distribution : Simulated rank statistics, without data.

    References
    ----------
    .. [1] Hallin, M. and Paindaveine, D. (2008). Optimal rank-based tests for homogeneity of
       scatter. Annals of Statistics 36, 1261-1298. Section 7.

    Examples
    --------
    >>> import fastscatter as fs
    >>> a, b = fs.sample(fs.Gaussian(), 40, 2, rng=1), fs.sample(fs.Gaussian(), 40, 2, rng=2)
    >>> result = fs.rank_test(a, b, method="permutation", n_resamples=199)
    >>> fs.plot.null_distribution(result).get_xlabel()
    'statistic'
    """
    blocks = _common.single(result).blocks
    observed = float((blocks or result).statistic)
    law, name = _law(result)
    draws = np.array([] if result.null_distribution is None else result.null_distribution)
    draws = draws[np.isfinite(draws)]
    if law is None and not len(draws):
        raise ValueError("This result has neither resamples nor an asymptotic law to plot.")
    ends = [*law.ppf([0.0005, 0.9995])] if law else []
    ends += [draws.min(), np.quantile(draws, 0.999)] if len(draws) else []
    low, high = min(ends), max(*ends, min(ends) + 1e-9)

    ax, entries = _common.axes(ax), []
    if len(draws):
        bins = int(np.clip(np.sqrt(len(draws)), 10, 60))
        weights = np.full(len(draws), bins / (high - low) / len(draws))
        bars: Any = ax.hist(draws, bins, range=(low, high), weights=weights, color="C0", alpha=0.45)
        entries.append(
            (bars[2][0], f"{result.method}, {count(len(result.null_distribution), 'resample')}")
        )
    if law:
        # With one degree of freedom the density has a pole at 0.
        x = np.linspace(max(low, high / 200), high, 400)
        entries.append((ax.plot(x, law.pdf(x), color="C0")[0], name))

    pvalue = f"= {result.pvalue:.3g}" if result.pvalue > 0 else "< 1e-300"
    label, top = f"observed {observed:.4g}, p {pvalue}", 1.03 * ax.dataLim.ymax
    if observed <= high + 4 * (high - low):
        entries.append((ax.plot([observed] * 2, [0, top], color="C3", linewidth=2)[0], label))
    else:
        arrow = ax.plot([0.98], [0.06], ">", color="C3", markersize=10, transform=ax.transAxes)
        entries.append((arrow[0], f"{label} (off the scale)"))
    ax.set_xlabel("block statistic" if blocks else "statistic")
    ax.set(ylabel="density under the null hypothesis", ylim=(0, top))
    add_legend(ax, entries, {})
    return ax


def _law(result: Any) -> tuple[Any, str]:
    if result.blocks or not result.df:
        return None, ""
    if result.df_denominator is None:
        return stats.chi2(result.df), f"χ²({result.df})"
    return stats.f(result.df, result.df_denominator), f"F({result.df}, {result.df_denominator:.0f})"
