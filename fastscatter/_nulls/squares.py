"""The null distribution of one cut's sums of squares between arms: in closed form, or drawn."""

from typing import Any

import numpy as np
from scipy import special

from .._contrast import Contrast
from .._design.plan import Tier
from .._results.blocks import Blocks
from .._results.tally import TIPPETT_SHARES, combined, least_of, reaches
from .._util.typing import Array
from .base import DEFAULT_RESAMPLES, Calibration, Resampling
from .moments import FEWEST_BLOCKS, Curve, permutation_curves

METHOD = "block-permutation"
_BUDGET = 1e9  # for drawn permutations, in the units of `costs`
_SOME_BLOCKS = 32  # with this many, a fitted curve errs on the safe side beyond the last draw
_MANY_BLOCKS = 200  # with this many, it must be within a factor of 1.5 down to a tail of 1e-4
_ENOUGH = 100  # draws that reach the observed value, after which drawing stops
_BEYOND_DRAWS = 1e-8  # a tail probability that further draws would not reach
_MATCHED_RANK = 10  # the curve is matched to the draws at the tenth largest


def calibrate_cut(
    features: Array, tier: Tier, rule: str, resampling: Resampling, cuts: int
) -> Calibration:
    """The p-values of one cut, from features (sets, blocks, width). The first is the scale's.

    `rule` combines the scale and the shape part: "sum", "fisher" or "tippett". The budget for drawn
    permutations is shared among this many `cuts`.
    """
    cut, contrast = tier.cut, tier.contrast
    if rule == "tippett" and contrast.floor > 1e-3:
        rule = "even tippett"
    features = _reduced(features, contrast)
    squares = contrast.squares(features)
    sets = len(features)
    curves = _curves(features, contrast, resampling.seed)
    laws: Any = [None] * sets if rule == "sum" else curves.gamma()[:, 1:]
    values = squares if rule == "sum" else combined(squares.copy(), laws, rule)

    found = Calibration.blank(sets)
    closed = np.zeros(sets, bool)
    if resampling.n_resamples is None and not contrast.is_stratified:
        closed = _is_regular(features, contrast.counts, curves)
        found.pvalues = _closed_form(squares, values[:, 0], curves, rule)
    affordable = max(int(_BUDGET / cuts / contrast.work_of_a_draw(features.shape[2])), 999)
    count = min(affordable, DEFAULT_RESAMPLES)
    found.methods = [METHOD] * sets
    found.counts[:, 0] = count
    found.floors[:] = 0.0
    for b, (whole, scale, shape) in enumerate(values.tolist()):
        recipe = features[b], resampling.seed, count, laws[b], rule, contrast.counts
        if not closed[b]:
            drawn = _permute(
                features[b], contrast, values[b], laws[b], rule, resampling, affordable
            )
            found.take(b, drawn, 0)
        found.blocks[b] = Blocks(
            kind=cut.kind,
            size=cut.size,
            counts=cut.counts,
            left_over=np.empty(0),  # it depends on the other tiers
            statistic=whole,
            scale_statistic=scale,
            shape_statistic=shape,
            closed_form=bool(closed[b]),
            _recipe=recipe if closed[b] else None,
            clusters_each=cut.clusters_each,
            _shape_by_chance=float(curves.mean[b, 2]) / (len(contrast.counts) - 1),
        )
    np.maximum(found.floors, contrast.floor, out=found.floors)
    np.maximum(found.pvalues, found.floors[:, None], out=found.pvalues)
    return found


def _permute(
    features: Array,
    contrast: Contrast,
    observed: Array,
    laws: Array | None,
    rule: str,
    resampling: Resampling,
    affordable: int,
) -> Calibration:
    """Monte Carlo p-values of one data set.

    The draws grow tenfold while a p-value is small. A value beyond all draws gets its p-value from
    a curve that is fitted to them, if there are enough blocks to trust one.
    """
    has_curve = len(features) >= _SOME_BLOCKS
    most = min(_most_draws(contrast), affordable)
    count = resampling.n_resamples or 999
    while True:
        squares = contrast.draw_squares(features, resampling.seed, count, **resampling.where)
        draws = combined(squares, laws, rule)
        found = Calibration.from_draws(METHOD, draws, observed)
        if resampling.n_resamples:
            return found
        curve = Curve.through(draws)
        reached = reaches(draws, observed).sum(axis=0)
        settled = reached >= _ENOUGH
        if has_curve and count > DEFAULT_RESAMPLES // 2:
            settled |= curve.tail(observed) < _BEYOND_DRAWS
        if count >= most or settled.all():
            break
        count = min(10 * count + 9, most)
    if has_curve:
        found.floors[0] = 0.0
        beyond = _beyond_draws(curve, draws, observed)
        np.minimum(found.pvalues, np.where(reached == 0, beyond, 1.0), out=found.pvalues)
    else:
        found.floors[0] = 1 / (most + 1)
    return found


def _most_draws(contrast: Contrast) -> int:
    """How far drawing may go, where the budget allows it."""
    blocks = len(contrast.arms)
    if blocks >= _MANY_BLOCKS:
        return 999_999
    if blocks < _SOME_BLOCKS and contrast.floor < 1e-4:  # no curve can stand in for draws
        return 99_999
    return DEFAULT_RESAMPLES


def _beyond_draws(curve: Curve, draws: Array, observed: Array) -> Array:
    """The curve's tail at the observed values, scaled to agree with the largest draws."""
    high_draw = np.partition(draws, -_MATCHED_RANK, axis=0)[-_MATCHED_RANK]
    on_curve = np.fmax(curve.tail(high_draw), 1e-300)
    return _MATCHED_RANK / len(draws) * curve.tail(observed) / on_curve


def _reduced(features: Array, contrast: Contrast) -> Array:
    """Centred float64 features with the same inner products, and no more columns than need be."""
    sets, n, width = features.shape
    if width > n + 1:
        gram = np.zeros((sets, n, n))
        step = max(2**18 // (sets * n), 256)
        for first in range(1, width, step):
            part = contrast.centred(features[..., first : first + step])
            gram += part @ part.swapaxes(1, 2)
        diagonal = np.einsum("sii->si", gram)
        diagonal += 1e-11 * diagonal.max(axis=1, keepdims=True) + 1e-290
        features = np.concatenate([features[..., :1], np.linalg.cholesky(gram)], axis=2)
    features = np.ascontiguousarray(contrast.centred(features))
    if contrast.is_stratified:
        for own in features:
            own *= contrast.precisions((own * own).sum(axis=1))[:, None]
    return features


def _curves(features: Array, contrast: Contrast, seed: int) -> Curve:
    """Curves (sets, 3) from the exact moments, or where no formula applies, from 400 draws."""
    if features.shape[1] >= FEWEST_BLOCKS and not contrast.is_stratified:
        return permutation_curves(features, contrast.counts)
    each = [Curve.through(contrast.draw_squares(own, seed ^ 1, 400)) for own in features]
    return Curve(*np.array(each).swapaxes(0, 1))


def _is_regular(features: Array, counts: Array, curves: Curve) -> Array:
    """Whether three moments give the tail: there are enough blocks, and none stands out."""
    n = features.shape[1]
    squares = np.einsum("snj,snj->sn", features, features)
    share, leverage = (0.025, 0.6) if n >= _MANY_BLOCKS else (0.25, 1.0)
    # How far the largest block moves the statistic by landing in the smallest arm.
    excess = (squares.max(axis=1) - squares.mean(axis=1)) / counts.min()
    modest = squares.max(axis=1) <= share * squares.sum(axis=1)
    return modest & (excess <= leverage * curves.deviation[:, 0]) & (n >= _SOME_BLOCKS)


def _closed_form(squares: Array, whole: Array, curves: Curve, rule: str) -> Array:
    """The p-values (sets, 3) on the curves. `whole` is the parts' combination under the rule."""
    pvalues = curves.tail(squares)
    if rule in TIPPETT_SHARES:
        pvalues[:, 0] = least_of(pvalues[:, 1:].T, TIPPETT_SHARES[rule])
    elif rule == "fisher":
        # Brown's scaled chi-square, which allows for the parts' correlation.
        both, scale, shape = curves.deviation.T
        correlation = (both**2 - scale**2 - shape**2) / np.fmax(2 * scale * shape, 1e-300)
        factor = 1 + np.clip(correlation, 0.0, 1.0)
        pvalues[:, 0] = special.chdtrc(4 / factor, whole / factor)
    return pvalues
