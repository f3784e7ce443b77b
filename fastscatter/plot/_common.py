"""What the plots share: their input, their axes, colours, and users' text."""

import math
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from .._input.groups import Groups, group_values
from .._input.missing import explain_nonfinite
from .._input.reading import read_groups
from .._results.single import TestResult
from .._util.checks import choice
from .._util.text import printable
from .._util.typing import Array

AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Text properties under which "$5 to $10" stays what it is."""

_ROWS_IN_ALL = 50_000
_ROWS_PER_GROUP = 1_000
_POINTS_IN_ALL = 3_000


def read(samples: tuple[Any, ...], groups: Any, columns: Any, nan_policy: str) -> Groups:
    if any(isinstance(sample, TestResult) for sample in samples):
        raise TypeError("This plot needs the rows, which a result lacks. Pass it the test's data.")
    data = read_groups(
        samples, groups, columns, choice("nan_policy", nan_policy, ("raise", "omit"))
    )
    if data.batch is not None:
        raise ValueError(f"A plot shows one data set, but this is a batch of {data.batch}.")
    explain_nonfinite(data, nan_policy)
    return data


def rows_by_group(data: Groups) -> list[Array]:
    """Each group's rows. Large data are thinned, in proportion so that pooling stays fair."""
    share = _ROWS_IN_ALL / data.sizes.sum()
    return [
        group_values(data, i, limit=max(math.ceil(size * share), _ROWS_PER_GROUP))
        for i, size in enumerate(data.sizes)
    ]


def thinned(rows: Array, m: int) -> Array:
    """As many of one group's rows as can be told apart on paper."""
    most = max(_POINTS_IN_ALL // m, 20)
    if len(rows) <= most:
        return rows
    return rows[np.random.default_rng(0).choice(len(rows), most, replace=False)]


def single(result: Any) -> TestResult:
    if not isinstance(result, TestResult):
        raise TypeError(f"result must be what a test returns, not {type(result).__name__}.")
    if np.ndim(result.statistic):
        raise ValueError(f"A plot shows one test, but this is a batch of {len(result.statistic)}.")
    if np.isnan(result.statistic):
        raise ValueError('The result is NaN. Run the test with nan_policy="omit".')
    return result


def axes(ax: Any, size: tuple[float, float] = (6.4, 4.2)) -> Axes:
    if ax is None:
        return plt.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    return ax


def colours(m: int) -> list[Any]:
    """The style's own colours while they last."""
    cycle = mpl.rcParams["axes.prop_cycle"].by_key().get("color", [])
    return cycle[:m] if m <= len(cycle) else list(mpl.colormaps["turbo"](np.linspace(0, 1, m)))


def short(label: object) -> str:
    return printable(label, 40)
