"""When a fit does not exist: try the statistic's fallback, or find remedies that work."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fastscatter_kernels import layout
from fastscatter_kernels.statistics.gaussian import COMMON_KURTOSIS, SEPARATE_KURTOSIS

from .._data.rows.base import Rows
from .._data.rows.parts import some_columns
from .._fit.diagnosis import tests_for_many_columns
from .._fit.robust import MAX_ITER, make_model
from .._gaussian.statistic import GaussianStatistic
from .._rank.statistic import RankStatistic
from .._rank_scores.functions import resolve_score
from .._util.errors import DegenerateDataError, Edit, InputError, Remedy, either
from .nulls.base import Null
from .outcome import Outcome
from .shape_warnings import other_columns, takes_columns
from .single import test_one
from .statistic import Statistic


def or_fallback(
    refusal: DegenerateDataError, statistic: Statistic, null: Null, rows: Rows, nan_policy: str
) -> Outcome:
    """The outcome of the statistic's fallback. If that fails too, raise with advice."""
    if other := statistic.fallback():
        try:
            return test_one(other, null, rows, nan_policy)
        except DegenerateDataError as error:
            refusal = error.within()
    raise advised(refusal, statistic, null, rows) from None


def advised(
    refusal: DegenerateDataError, statistic: Statistic, null: Null, rows: Rows
) -> DegenerateDataError:
    """The error with remedies that were tried on these rows, unless it has some already."""
    has_advice = refusal.remedies or any(isinstance(part, Edit) for part in refusal.parts)
    if has_advice or not statistic.fits_shape or rows.sizes.min() < 2:
        return refusal
    candidates = _candidates(refusal, statistic, null, rows)
    remedies = [remedy for remedy, other, trial_rows in candidates if _works(other, trial_rows)]
    remedies += tests_for_many_columns(rows.groups, statistic.hypothesis)
    advice = (" On these data you can use ", either(remedies), ".") if remedies else ()
    return DegenerateDataError(refusal.parts, advice, group=refusal.group, columns=refusal.columns)


def _candidates(
    refusal: DegenerateDataError, statistic: Statistic, null: Null, rows: Rows
) -> Iterator[tuple[Remedy, Statistic, Rows]]:
    """Each possible remedy, with the statistic and the rows on which to try it."""
    kept, names = other_columns(rows.groups, refusal.columns)
    if len(kept) < rows.k and takes_columns(statistic, kept):
        yield Remedy(columns=names), statistic.on_columns(kept), some_columns(rows, kept)
    if isinstance(statistic, GaussianStatistic) and statistic.form == SEPARATE_KURTOSIS:
        yield Remedy(kurtosis="common"), replace(statistic, form=COMMON_KURTOSIS), rows
    if not isinstance(statistic, RankStatistic):
        model = make_model(len(rows.sizes), rows.k, "auto", None, None, MAX_ITER)
        yield Remedy("rank_test"), RankStatistic(resolve_score("vdw"), model), rows
    elif statistic.model.rule == layout.BY_GROUP and not statistic.model.may_pool:
        lenient = replace(statistic, model=statistic.model._replace(may_pool=True))
        if pooled := lenient.fallback():
            yield Remedy(location="pooled"), pooled, rows
    if statistic.hypothesis == "equal":
        needs_blocks = null.design.option_that_needs_blocks(rows.groups)
        method = "block-permutation" if needs_blocks else "permutation"
        other = GaussianStatistic("", COMMON_KURTOSIS, False)
        yield Remedy("pseudo_gaussian_test", method=method), other, rows


def _works(statistic: Statistic | None, rows: Rows) -> bool:
    """Whether the fit of this statistic, or of its fallback, converges."""
    while statistic is not None:
        try:
            statistic.check(rows.groups)
            reports = statistic.measure(rows).fitted.reports
            if np.all(reports[:, layout.STATUS] == layout.CONVERGED):
                return True
        except InputError:
            pass
        statistic = statistic.fallback()
    return False
