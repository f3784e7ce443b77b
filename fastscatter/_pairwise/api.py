"""Post-hoc tests: the two-sample test refitted on each pair of groups."""

import functools
import itertools
from collections.abc import Callable
from inspect import signature
from types import SimpleNamespace
from typing import Any

import numpy as np

from .._compare import text as comparison_text
from .._compare.api import compare
from .._compare.result import Comparison
from .._data.input.groups import column_labels, group_values
from .._data.opening import open_groups
from .._data.rows.base import Rows
from .._data.rows.local import LocalRows
from .._data.rows.parts import some_groups
from .._engine.result.records import Part
from .._engine.result.single import TestResult
from .._engine.shape_warnings import other_columns
from .._fit.lone_rows import without_lone_rows
from .._parallel.job import progress_bar
from .._rank.api import rank_test
from .._size.verdict import verdict_of
from .._util.checks import choice, finite_array
from .._util.errors import CalibrationWarning, DegenerateDataError, PackageWarning, Remedy, warn
from .._util.keywords import check_keywords, keywords_of
from .._util.multiplicity import ADJUSTMENTS, adjust_pvalues
from .._util.text import count, show
from .._util.typing import Array
from .result import PairwiseResult

MAX_PAIRS = 1_000_000
_RESAMPLES_PER_PAIR = 100  # puts the floor of an adjusted p-value at 0.01
_MOST_RESAMPLES = 99_999  # for one pair, which bounds its time
_FEW_EXCEEDANCES = 10  # a p-value from fewer draws is uncertain by a third, and is drawn again
# The keywords that describe all the data, and cannot be left to the test of one pair.
_OF_THE_DATA = "groups", "columns", "clusters", "strata", "covariates", "nan_policy"
_OF_SIZE = "spread_ratio", "spread_ratio_interval", "equivalence_pvalue"


def pairwise_test(
    *samples: Any,
    groups: Any = None,
    columns: Any = None,
    clusters: Any = None,
    test: Callable[..., Any] = rank_test,
    adjust: str = "holm",
    nan_policy: str = "raise",
    progress: bool = False,
    **options: Any,
) -> PairwiseResult:
    """Test each pair of groups on its own rows, and adjust the p-values for their number.

    Parameters
    ----------
    *samples, groups, columns, clusters, nan_policy
        The data, as for `rank_test`.
    test : callable
        Any of this package's tests, or a function of two arrays that returns such a test's result.
        The keywords of a `functools.partial` of this package's test count as if given here. To
        describe the data in both places, and differently, is an error.
    adjust : {"holm", "bonferroni", "bh", "none"}
        Holm and Bonferroni bound the chance of any false rejection. Benjamini-Hochberg aims
        at the expected share of false ones among the rejections.
    progress : bool
        Show a bar over the pairs on standard error.
    **options
        Passed to `test`, such as `compare`'s tolerance, strata and covariates.
        Known locations, (m, k), are cut to each pair.

    Returns
    -------
    PairwiseResult
        Each pair's statistic, its p-value and its adjusted p-value.

    See Also
    --------
    rank_test : One p-value for all groups.
    differences : Which spreads and correlations differ.

    Notes
    -----
    A p-value from B resamples is at least 1/(B + 1), which adjustment multiplies by up to the
    number of pairs. So, unless `n_resamples` is given, a pair whose p-value is near that floor
    is tested again with 100 resamples for each pair in the family, 99,999 at most. Where the
    floor still keeps an adjusted p-value above 0.05, a `CalibrationWarning` says so.

    References
    ----------
    .. [1] Holm, S. (1979). A simple sequentially rejective multiple test procedure. Scandinavian
       Journal of Statistics 6, 65-70.

    Examples
    --------
    >>> import fastscatter as fs
    >>> a, b, c = (fs.sample(fs.Student(3), 100, 2, rng=seed) for seed in range(3))
    >>> result = fs.pairwise_test(a, b, 3 * c)
    >>> result.pairs
    ((0, 1), (0, 2), (1, 2))
    >>> result.pvalue_adjusted < 0.05
    array([False,  True,  True])
    """
    choice("adjust", adjust, tuple(ADJUSTMENTS))
    if not callable(test):
        raise TypeError(f"test must be a function such as fastscatter.rank_test, not {test!r}.")
    given = {"groups": groups, "columns": columns, "clusters": clusters}
    given["nan_policy"] = None if nan_policy == "raise" else nan_policy
    test, options = _with_bound_keywords(test, given | options)
    if is_ours(test):
        others = (name for name in options if name not in _OF_THE_DATA)
        check_keywords("pairwise_test", others, keywords_of(pairwise_test) | keywords_of(test))
    groups, columns, clusters, strata, covariates, nan_policy = (
        options.pop(name, None) for name in _OF_THE_DATA
    )
    nan_policy = nan_policy or "raise"
    design = {"clusters": clusters, "strata": strata, "covariates": covariates}
    for name in (name for name, value in design.items() if value is not None):
        if not (is_ours(test) and name in signature(test).parameters):
            raise TypeError(f"With {name}=, test must be one of this package's that takes them.")
    design["takes_gaps"] = getattr(test, "func", test) is compare
    design["progress"] = progress
    rows = open_groups(samples, groups, columns, nan_policy, options.get("workers"), **design)
    if 1 in rows.sizes and isinstance(options.get("location"), str | None):
        rows, warning = without_lone_rows(rows, nan_policy)
        warn(warning)
    data = rows.groups
    m = len(data.labels)
    n_pairs = m * (m - 1) // 2
    if n_pairs > MAX_PAIRS:
        raise ValueError(
            f"{m:,} groups make {n_pairs:,} pairs, past the limit of {MAX_PAIRS:,}. Test fewer "
            "groups: the test of all groups together shows which stand out."
        )
    rows.explain_nonfinite(nan_policy)
    if not isinstance(options.get("location"), str | None):
        options["location"] = finite_array("location", options["location"], (m, data.k))
    family = 1 if adjust == "none" else n_pairs

    pairs = list(itertools.combinations(range(m), 2))
    figures = []
    by_pair: dict[tuple, list[PackageWarning]] = {}
    left_out = column_labels(data, range(data.k))
    for pair in progress_bar(pairs, unit="pair", leave=False) if progress else pairs:
        pair_rows = some_groups(rows, list(pair))
        pair_rows.groups.collected_warnings = by_pair[pair_rows.groups.labels] = []
        result = _test_pair(test, pair_rows, list(pair), nan_policy, options, family)
        figures.append(_figures(result))
        left_out = tuple(name for name in left_out if name in result.columns_left_out)
    warn(*_summed_up(by_pair))

    def stacked(name: str) -> Any:
        return np.stack([row[name] for row in figures], axis=-1)

    def part(name: str) -> Part | None:
        if not all(name in row for row in figures):
            return None
        statistic, pvalue, asymptotic = stacked(name)
        return Part(statistic, degrees(name), pvalue, asymptotic)

    def degrees(name: str) -> Any:
        each = stacked(f"{name} df")
        return int(each[0]) if (each == each[0]).all() else each

    measured_columns = data.columns and data.columns[: data.k - data.n_covariates]
    statistic, pvalue, pvalue_asymptotic = stacked("overall")
    adjusted, sizes = adjust_pvalues(pvalue, adjust), {}
    if "spread_ratio" in figures[0]:
        sizes["spread_ratio"] = stacked("spread_ratio")
        sizes["spread_ratio_interval"] = stacked("spread_ratio_interval").swapaxes(-1, -2)
    if "equivalence_pvalue" in figures[0]:
        sizes["equivalence_pvalue"] = within = stacked("equivalence_pvalue")
        sizes["verdict"] = np.frompyfunc(verdict_of, 2, 1)(adjusted, within)
    outcome = PairwiseResult(
        test=result.test,
        adjust=adjust,
        pairs=tuple((data.labels[i], data.labels[j]) for i, j in pairs),
        statistic=statistic,
        df=degrees("overall"),
        pvalue=pvalue,
        pvalue_adjusted=adjusted,
        pvalue_asymptotic=pvalue_asymptotic,
        method=stacked("method"),
        n_resamples=stacked("n_resamples"),
        scale=part("scale"),
        shape=part("shape"),
        labels=data.labels,
        columns=tuple(other_columns(data, left_out)[1]) if left_out else measured_columns,
        groups_left_out=data.groups_left_out,
        columns_left_out=left_out,
        n_dropped=data.n_dropped,
        **sizes,
    )
    if held_back := int((outcome.at_floor & (outcome.pvalue_adjusted > 0.05)).sum()):
        message = (
            f"In {count(held_back, 'pair')} no resample reached the statistic, yet the adjusted "
            "p-value is above 0.05: the resamples are too few to reject among "
            f"{count(n_pairs, 'pair')}. Pass "
        )
        warn(CalibrationWarning(message, Remedy(n_resamples=_RESAMPLES_PER_PAIR * family - 1), "."))
    return outcome


def is_ours(test: Callable[..., Any]) -> bool:
    """Whether this is one of the package's tests, or a partial of one."""
    while isinstance(test, functools.partial):
        test = test.func
    ours = (getattr(test, "__module__", None) or "").startswith("fastscatter._")
    return ours and test is not pairwise_test


def _with_bound_keywords(
    test: Callable[..., TestResult], given: dict[str, Any]
) -> tuple[Callable[..., TestResult], dict[str, Any]]:
    """This package's test without its partials, and their keywords joined to the given ones."""
    if not is_ours(test):
        return test, given
    options = dict(given)
    while isinstance(test, functools.partial):
        if test.args:
            raise TypeError("test is a partial that holds samples. Pass them to pairwise_test.")
        for name, value in test.keywords.items():
            if name not in options or (name in _OF_THE_DATA and options[name] is None):
                options[name] = value
            elif _conflict(name, given.get(name), value):
                raise ValueError(
                    f"{name}= is given both to pairwise_test and in the partial that is its test, "
                    "with different values. Give it once."
                )
        test = test.func
    # Two known locations in a partial have always stood for those of every pair.
    if "location" not in given and np.shape(options.get("location", ()))[:1] == (2,):
        test = functools.partial(test, location=options.pop("location"))
    return test, options


def _conflict(name: str, given: Any, bound: Any) -> bool:
    """Whether two values of a keyword describe the data, and differently."""
    if given is None or bound is None or given is bound:
        return False
    if name in _OF_THE_DATA or (name == "location" and np.ndim(given) + np.ndim(bound)):
        return not _same(given, bound)
    return False


def _same(first: Any, second: Any) -> bool:
    # Clusters may come as one array for each group, of unequal lengths.
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(_same, first, second))
    return bool(np.array_equal(first, second))


def _values(rows: Rows, i: int) -> Array:
    if isinstance(rows, LocalRows):
        return group_values(rows.groups, i)
    return rows.select(np.array([i])).excerpt(0, int(rows.sizes[i]))


def _test_pair(
    test: Callable[..., TestResult],
    rows: Rows,
    pair: list[int],
    nan_policy: str,
    options: dict[str, Any],
    family: int,
) -> TestResult:
    if isinstance(options.get("location"), np.ndarray):
        options = options | {"location": options["location"][pair]}
    # Our own tests take the rows in place, with their labels. Other functions get arrays.
    if ours := is_ours(test):
        test_pair = functools.partial(test, rows, nan_policy=nan_policy, **options)
    else:
        test_pair = functools.partial(test, *(_values(rows, i) for i in (0, 1)), **options)
    try:
        result = test_pair()
        if isinstance(result, Comparison):  # its default p-value has no floor from resamples
            return _as_test(result)
        if not isinstance(result, TestResult):
            raise TypeError(
                f"test must return the result of a fastscatter test, not {type(result).__name__}."
            )
        wanted = min(_RESAMPLES_PER_PAIR * family - 1, _MOST_RESAMPLES)
        if ours and test_pair.keywords.get("n_resamples") is None and _is_coarse(result, wanted):
            # Valid: the new p-value is valid itself, and an old one stays only above a fixed bound.
            result = test_pair(n_resamples=wanted)
    except DegenerateDataError as error:
        first, second = map(show, rows.groups.labels)
        raise error.within(f"In the pair {first} and {second}: ") from None
    return result


def _as_test(comparison: Comparison) -> Any:
    """What is kept of a test's result. The statistic is -2 log p, a chi-square on 2 df."""
    return SimpleNamespace(
        test=comparison_text.TITLE,
        statistic=-2 * np.log(np.maximum(comparison.pvalue, 1e-300)),
        df=2,
        pvalue=comparison.pvalue,
        pvalue_asymptotic=comparison.pvalue * np.nan,
        method=comparison.method,
        n_resamples=comparison.n_resamples,
        scale=None,
        shape=None,
        columns_left_out=(),
        **{name: getattr(comparison, name) for name in _OF_SIZE},
    )


def _summed_up(by_pair: dict[tuple, list[PackageWarning]]) -> list[PackageWarning]:
    """The data warnings of the first pair that drew any, and how many pairs did."""
    if not (pairs := [pair for pair, drawn in by_pair.items() if drawn]):
        return []
    first, second = map(show, pairs[0])
    head = f"{len(pairs):,} of {len(by_pair):,} pairs drew a warning. In {first} and {second}: "
    by_text = {str(warning): warning for warning in by_pair[pairs[0]]}
    return [warning.within(head) for warning in by_text.values()]


def _is_coarse(result: TestResult, wanted: int) -> bool:
    drawn = np.asarray(result.n_resamples)
    reached = result.pvalue * (drawn + 1)  # a whole number, unless the p-value is from a curve
    near_floor = (reached < _FEW_EXCEEDANCES + 0.5) & np.isclose(reached, np.rint(reached), 1e-9, 0)
    # A refit that stopped on a clear difference gives the floor of the draws that it had planned.
    stopped = (np.asarray(result.method) == "permutation") & (reached < 1 - 1e-9)
    could_be_lower = result.pvalue * (wanted + 1) > 1 + 1e-9
    return bool(np.any((drawn > 0) & (drawn < wanted) & (near_floor | stopped & could_be_lower)))


def _figures(result: TestResult) -> dict[str, Any]:
    """What is kept of one pair: its matrices and resamples would add up over many pairs."""
    shape = np.shape(result.statistic)
    parts: dict[str, Any] = {"overall": result, "scale": result.scale, "shape": result.shape}
    degrees = {f"{name} df": part.df for name, part in parts.items() if part is not None}
    sizes = {name: getattr(result, name, None) for name in _OF_SIZE}
    return (
        degrees
        | {name: np.array(value) for name, value in sizes.items() if value is not None}
        | {
            name: np.array([part.statistic, part.pvalue, part.pvalue_asymptotic])
            for name, part in parts.items()
            if part is not None
        }
        | {
            "method": np.broadcast_to(np.array(result.method, dtype=object), shape),
            "n_resamples": np.broadcast_to(result.n_resamples, shape),
        }
    )
