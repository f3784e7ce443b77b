"""The null distribution, with the observed value."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import stats

from . import _common

_BELOW_LEGEND = 0.72  # the share of the height that the drawing takes


def null_distribution(result: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the asymptotic null density, the resampled statistics if any, and the observed one.

    A value far past the distribution is marked by an arrow at the edge.

    Parameters
    ----------
    result : TestResult
    ax : Axes, optional

    Examples
    --------
    >>> import fastscatter as fs
    >>> a, b = fs.sample(fs.Gaussian(), 40, 2, rng=1), fs.sample(fs.Gaussian(), 40, 2, rng=2)
    >>> result = fs.rank_test(a, b, method="permutation", n_resamples=199)
    >>> fs.plot.null_distribution(result).get_xlabel()
    'statistic'
    """
    observed = float(_common.single(result).statistic)
    if result.df_denominator is None:
        law, name = stats.chi2(result.df), f"χ²({result.df})"
    else:
        law = stats.f(result.df, result.df_denominator)
        name = f"F({result.df}, {result.df_denominator:.0f})"
    low, high = law.ppf([0.0005, 0.9995])

    ax = _common.axes(ax)
    if result.null_distribution is not None:
        draws = result.null_distribution[np.isfinite(result.null_distribution)]
        if len(draws):
            low, high = min(low, draws.min()), max(high, np.quantile(draws, 0.999))
            bins = int(np.clip(np.sqrt(len(draws)), 10, 60))
            weights = np.full(len(draws), bins / (high - low) / len(draws))
            label = f"{result.method}, {len(result.null_distribution):,} resamples"
            style: dict[str, Any] = {"color": "C0", "alpha": 0.45, "label": label}
            ax.hist(draws, bins, range=(low, high), weights=weights, **style)
    # With one degree of freedom the density has a pole at 0.
    x = np.linspace(max(low, high / 200), high, 400)
    ax.plot(x, law.pdf(x), color="C0", label=name)

    pvalue = f"= {result.pvalue:.3g}" if result.pvalue > 0 else "< 1e-300"
    label = f"observed {observed:.4g}, p {pvalue}"
    if observed <= high + 4 * (high - low):
        ax.axvline(observed, ymax=_BELOW_LEGEND, color="C3", linewidth=2, label=label)
    else:
        edge = {"transform": ax.transAxes, "label": f"{label} (off the scale)"}
        ax.plot([0.98], [0.06], ">", color="C3", markersize=10, **edge)  # type: ignore[arg-type]
    top = ax.dataLim.ymax / _BELOW_LEGEND
    ax.set(xlabel="statistic", ylabel="density under the null hypothesis", ylim=(0, top))
    ax.legend(loc="upper right", frameon=False)
    return ax
