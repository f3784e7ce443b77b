"""The null distribution of one cut's sums of squares between arms: in closed form, or drawn."""

from typing import Any

import numpy as np
from scipy import special

from ..._blocks.contrast import Contrast
from ..._blocks.tier import Tier
from ..._inference.combining import TIPPETT_SHARES, combined, least_of
from ..._inference.draws import DEFAULT_RESAMPLES, Resampling
from ..._inference.moments import FEWEST_BLOCKS, permutation_curves
from ..._inference.squares import OfSquares
from ..._inference.tails import Curve
from ..._inference.tally import reaches
from ..._util.typing import Array
from ..result.blocks import Blocks
from .base import Calibration

METHOD = "block-permutation"
_BUDGET = 1e9  # for drawn permutations, in the units of `costs`
_FEWEST_DRAWS = 999  # they settle any p-value above a tenth
_STAGES = _FEWEST_DRAWS, DEFAULT_RESAMPLES, 99_999, 999_999
# bench.power tails sets the curves beside drawn permutations.
_SOME_BLOCKS = 32  # with this many, a fitted curve errs on the safe side beyond the last draw
_MANY_BLOCKS = 200  # with this many, it must be within a factor of 1.5 down to a tail of 1e-4
# For the closed form: the most that one block may hold of the sum of squares, and how many standard
# deviations it may move the statistic. With many blocks the curve promises more, and so asks more.
_MOST_SHARE, _MOST_LEVERAGE = 0.25, 1.0
_MOST_SHARE_OF_MANY, _MOST_LEVERAGE_OF_MANY = 0.025, 0.6
_ENOUGH = 100  # draws that reach the observed value: its p-value is then known to within a tenth
_BEYOND_DRAWS = 1e-8  # a tail probability that a million draws reach once in a hundred runs
_PILOT_DRAWS = 400  # for a curve that only weighs the two parts, so that its noise costs no level
_COARSE_FLOOR = 1e-3  # above it, a tenth of the level could leave the scale part unable to reject


def calibrate_cut(features: Array, tier: Tier, rule: str, resampling: Resampling) -> Calibration:
    """The p-values of one cut, from features (sets, blocks, width). The first is the scale's.

    `rule` combines the scale and the shape part: "sum", "fisher" or "tippett".
    """
    cut, contrast = tier.cut, tier.contrast
    if rule == "tippett" and contrast.floor > _COARSE_FLOOR:
        rule = "even tippett"
    features = _reduced(features, contrast)
    squares = contrast.squares(features)
    sets = len(features)
    curves = _curves(features, contrast, resampling.seed)
    laws: Any = [None] * sets if rule == "sum" else curves.gamma()[:, 1:]
    values = squares if rule == "sum" else combined(squares.copy(), laws, rule)

    calibration = Calibration.blank(sets)
    closed = np.zeros(sets, bool)
    if resampling.n_resamples is None and not contrast.is_stratified:
        closed = _is_regular(features, contrast.counts, curves)
        calibration.pvalues = _closed_form(squares, values[:, 0], curves, rule)
    cost = OfSquares(features[0], contrast).cost
    affordable = max(int(_BUDGET * resampling.budget_share / cost), _FEWEST_DRAWS)
    count = min(affordable, DEFAULT_RESAMPLES)
    calibration.counts[:, 0] = count
    calibration.floors[:] = 0.0
    for b, (whole, scale, shape) in enumerate(values.tolist()):
        recipe = features[b], resampling.seed, count, laws[b], rule, contrast.counts
        if not closed[b]:
            permutations = OfSquares(features[b], contrast, laws[b], rule)
            calibration.take(b, _permute(permutations, values[b], resampling, affordable), 0)
        calibration.blocks[b] = Blocks(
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
    np.maximum(calibration.floors, contrast.floor, out=calibration.floors)
    np.maximum(calibration.pvalues, calibration.floors[:, None], out=calibration.pvalues)
    return calibration


def _permute(
    permutations: OfSquares, observed: Array, resampling: Resampling, affordable: int
) -> Calibration:
    """Monte Carlo p-values of one data set.

    The draws grow tenfold while a p-value is small. A value beyond all draws gets its p-value from
    a curve that is fitted to them, if there are enough blocks to trust one.
    """
    if resampling.n_resamples:
        draws = permutations.draw([resampling.n_resamples], resampling)
        return Calibration.from_draws(METHOD, draws, observed)
    has_curve = len(permutations.features) >= _SOME_BLOCKS

    def is_settled(draws: Array) -> bool:
        settled = reaches(draws, observed).sum(axis=0) >= _ENOUGH
        if has_curve and len(draws) > _FEWEST_DRAWS:
            settled |= Curve.through(draws).tail(observed) < _BEYOND_DRAWS
        return bool(settled.all())

    most = min(_most_draws(permutations.contrast), affordable)
    stages = sorted({min(stage, most) for stage in _STAGES})
    draws = permutations.draw(stages, resampling, is_settled)
    calibration = Calibration.from_draws(METHOD, draws, observed)
    calibration.floors[0] = 0.0 if has_curve else 1 / (most + 1)
    is_reached = reaches(draws, observed).any(axis=0)
    if has_curve and not is_reached.all():
        beyond = Curve.through(draws).matched_tail(observed, draws)
        calibration.pvalues = np.minimum(calibration.pvalues, np.where(is_reached, 1.0, beyond))
    return calibration


def _most_draws(contrast: Contrast) -> int:
    """How far drawing may go, where the budget allows it."""
    blocks = len(contrast.arms)
    if blocks >= _MANY_BLOCKS:
        return 999_999
    if blocks < _SOME_BLOCKS and contrast.floor < 1e-4:  # no curve can stand in for draws
        return 99_999
    return DEFAULT_RESAMPLES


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
        for of_set in features:
            of_set *= contrast.precisions((of_set * of_set).sum(axis=1))[:, None]
    return features


def _curves(features: Array, contrast: Contrast, seed: int) -> Curve:
    """Curves (sets, 3) from the exact moments, or where no formula applies, from a pilot."""
    if features.shape[1] >= FEWEST_BLOCKS and not contrast.is_stratified:
        return permutation_curves(features, contrast.counts)
    pilot = Resampling(_PILOT_DRAWS, seed ^ 1)
    draws = (OfSquares(of_set, contrast).draw([_PILOT_DRAWS], pilot) for of_set in features)
    return Curve(*np.array(list(map(Curve.through, draws))).swapaxes(0, 1))


def _is_regular(features: Array, counts: Array, curves: Curve) -> Array:
    """Whether three moments give the tail: there are enough blocks, and none stands out."""
    n = features.shape[1]
    squares = np.einsum("snj,snj->sn", features, features)
    share = _MOST_SHARE_OF_MANY if n >= _MANY_BLOCKS else _MOST_SHARE
    leverage = _MOST_LEVERAGE_OF_MANY if n >= _MANY_BLOCKS else _MOST_LEVERAGE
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
