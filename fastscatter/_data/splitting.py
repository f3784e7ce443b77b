"""The groups' rows, as the tests read them."""

from collections.abc import Hashable
from math import ceil
from typing import Any, NamedTuple

from .._util import checks
from .._util.typing import Array
from .input.groups import group_values
from .input.missing import explain_nonfinite
from .input.reading import read_groups


class Split(NamedTuple):
    """The groups as a test reads them.

    Attributes
    ----------
    rows : list of (n_i, k) arrays
        A float64 copy of each group's rows.
    labels : tuple
        The groups, in the order of `rows`.
    sizes : (m,) array
        The rows in each group, before any thinning.
    columns : tuple or None
        The columns' names, or their positions if some were chosen.
    """

    rows: list[Array]
    labels: tuple[Hashable, ...]
    sizes: Array
    columns: tuple[Hashable, ...] | None


def split(
    *samples: Any,
    groups: Any = None,
    columns: Any = None,
    nan_policy: str = "raise",
    thin_to: int | None = None,
) -> Split:
    """Copy each group's rows out of the data, as a test would read them.

    Parameters
    ----------
    *samples, groups, columns
        As for `rank_test`, but not a batch.
    nan_policy : {"raise", "omit"}
        "omit" drops whole rows.
    thin_to : int, optional
        Keep about this many rows in all: evenly spaced, in proportion to the groups' sizes, and at
        least 1,000 of each group that has them.

    Returns
    -------
    Split
        A float64 array for each group, with the labels, the sizes and the columns' names.

    See Also
    --------
    rank_test : The forms that the data may take.
    hettmansperger_randles : An estimate for one group's rows.

    References
    ----------
    .. [1] Wickham, H. (2011). The split-apply-combine strategy for data analysis. Journal of
       Statistical Software 40(1), 1-29.

    Examples
    --------
    >>> import fastscatter as fs
    >>> parts = fs.split([[1, 2], [3, 4], [5, 6]], groups=["a", "b", "a"])
    >>> parts.labels, parts.rows[1].tolist()
    (('a', 'b'), [[3.0, 4.0]])
    """
    checks.choice("nan_policy", nan_policy, ("raise", "omit"))
    data = read_groups(samples, groups, columns, nan_policy)
    if data.batch is not None:
        raise ValueError(f"Expected one data set, but this is a batch of {data.batch}.")
    explain_nonfinite(data, nan_policy)
    share = 1 if thin_to is None else checks.integer("thin_to", thin_to) / data.sizes.sum()
    rows = [group_values(data, i, max(ceil(n * share), 1000)) for i, n in enumerate(data.sizes)]
    return Split(rows, data.labels, data.sizes, data.columns)
