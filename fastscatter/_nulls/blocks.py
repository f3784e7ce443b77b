"""Block permutation: equal blocks of rows get their own locations, and are permuted whole.

Under the null hypothesis the blocks are exchangeable whatever the distribution, its ties and the
groups' locations, so nothing is fitted again for a permutation.
"""

from typing import Any

import numpy as np
from scipy import special

from .._input.groups import Groups
from .._results.blocks import Blocks, draw, work_of_a_draw
from .._results.tally import combined, reaches
from .._rows.base import Rows
from .._rows.cut import Cut
from .._statistics.base import Measurement, Statistic
from .._util.errors import Caution, InputError, Mention
from .._util.typing import Array
from . import cuts
from .base import DEFAULT_RESAMPLES, Calibration, Null
from .moments import FEWEST_BLOCKS, Curve, permutation_curves

_BUDGET = 1e9  # for drawn permutations, in the units of `costs`
_LARGEST_WHOLE = 1e5  # the cost of a pass up to which one thread beats several
_MOST_DRAWS = 999_999
_SOME_BLOCKS = 32  # from here on a curve errs on the safe side, so a p-value has no floor
_MANY_BLOCKS = 200  # and from here on it is kept within a factor of 1.5 down to 1e-4
_ENOUGH, _HOPELESS = 100, 1e-8  # draws that reach a value; a tail that no draws would reach
_ANCHOR = 10  # draws beyond the point from which a curve takes over


class BlockPermutation(Null):
    method = "block-permutation"
    takes_blocks = True

    def check(self, rows: Rows) -> None:
        if self.run.serial and rows.groups.clusters is not None:
            both = Mention(serial=True), " or ", Mention(clusters=...)
            raise InputError("Give ", both, ", not both. Rows of a cluster may depend in any way.")

    def takes_stacks(self, statistic: Statistic, groups: Groups) -> bool:
        return not self.run.serial and groups.sizes.min() >= (self.run.block_size or 2)

    def calibrate(self, statistic: Statistic, rows: Rows, measured: Measurement) -> Calibration:
        cut, cautions = self._cut(rows, measured)
        blocks = rows.whole_below(_LARGEST_WHOLE).in_blocks(cut)
        features = statistic.block_features(blocks, cut.counts, measured)
        features[measured.fitted.failed] = 0.0
        found = self.test_features(features, cut, rows.sizes, statistic.combine == "fisher")
        found.cautions = cautions
        return found

    def test_features(
        self, features: Array, cut: Cut, sizes: Array, fisher: bool = False
    ) -> Calibration:
        """From features (sets, blocks, width), of which the first is the scale part's."""
        features, counts, run = _prepared(features, cut), cut.counts, self.run
        sums = np.add.reduceat(features, counts.cumsum() - counts, axis=1) ** 2 / counts[:, None]
        scale, shape = sums[..., 0].sum(axis=1), sums[..., 1:].sum(axis=(1, 2))
        values = np.column_stack([scale + shape, scale, shape])
        found, closed = Calibration.blank(len(values)), np.zeros(len(values), bool)
        curves = permutation_curves(features, counts) if counts.sum() >= FEWEST_BLOCKS else None
        laws: Any = [None] * len(values)
        if fisher and curves:
            combined(values, laws := curves.gamma()[:, 1:])
        if curves and run.n_resamples is None and cut.kind != "paired":
            closed, found.pvalues = _is_regular(features, counts, curves), curves.tail(values)
            if fisher:
                found.pvalues[:, 0] = _brown(values[:, 0], curves)
        affordable = max(int(_BUDGET / work_of_a_draw(features[0], counts)), 999)
        found.methods = [self.method] * len(values)
        found.counts[:, 0] = count = min(affordable, DEFAULT_RESAMPLES)
        shared = cut.kind, cut.size, counts, sizes - counts * cut.size
        for b, (whole, scale, shape) in enumerate(values.tolist()):
            is_closed = bool(closed[b])
            recipe = (features[b], run.seed, count, laws[b]) if is_closed else None
            found.blocks[b] = Blocks(*shared, whole, scale, shape, is_closed, recipe)
            if not is_closed:
                drawn = self._permute(features[b], cut, values[b], laws[b], affordable)
                found.pvalues[b], found.intervals[b] = drawn.pvalues[0], drawn.intervals[0]
                found.draws[b], found.counts[b] = drawn.draws[0], drawn.counts[0]
        np.maximum(found.pvalues, least_pvalue(cut), out=found.pvalues)
        found.intervals[..., 1] = np.maximum(found.intervals[..., 1], found.pvalues)
        return found

    def _permute(
        self, features: Array, cut: Cut, observed: Array, laws: Array | None, affordable: int
    ) -> Calibration:
        """Draw ten times as many while a p-value is small, but not hopelessly so."""
        run, paired = self.run, cut.kind == "paired"
        most = min(affordable, _MOST_DRAWS if len(features) >= _MANY_BLOCKS else DEFAULT_RESAMPLES)
        count = run.n_resamples or 999
        while True:
            draws = combined(draw(features, cut.counts, paired, run.seed, count, **run.where), laws)
            found = Calibration.from_draws(self.method, draws, observed)
            if run.n_resamples:
                return found
            curve, reached = Curve.through(draws), reaches(draws, observed).sum(axis=0)
            hopeless = (curve.tail(observed) < _HOPELESS) & (count > DEFAULT_RESAMPLES // 2)
            if count >= most or ((reached >= _ENOUGH) | hopeless).all():
                break
            count = min(10 * count + 9, most)
        if len(features) >= _SOME_BLOCKS:  # past the last draw, go on along the curve
            anchor = curve.tail(np.partition(draws, -_ANCHOR, axis=0)[-_ANCHOR])
            beyond = _ANCHOR / count * curve.tail(observed) / np.fmax(anchor, 1e-300)
            np.minimum(found.pvalues, np.where(reached == 0, beyond, 1.0), out=found.pvalues)
        return found

    def _cut(self, rows: Rows, measured: Measurement) -> tuple[Cut, list[Caution]]:
        if rows.groups.clusters is not None:
            return cuts.cluster_cut(rows.groups, self.run.block_size, self.run.seed), []
        if self.run.serial:
            return cuts.serial_cut(rows, measured, self.run.block_size)
        return cuts.random_cut(rows.groups, self.run.block_size, self.run.seed), []


def _prepared(features: Array, cut: Cut) -> Array:
    """Centred float64 features with the same inner products, and no more columns than need be."""
    sets, n, width = features.shape
    strata = cut.counts[0] if cut.kind == "paired" else 1

    def centred(part: Array) -> Array:
        part = part.reshape(sets, -1, strata, part.shape[2])
        return (part - part.mean(axis=1, keepdims=True, dtype=np.float64)).reshape(sets, n, -1)

    if width <= n + 1:
        return centred(features)
    gram, step = np.zeros((sets, n, n)), max(2**18 // (sets * n), 256)
    for first in range(1, width, step):
        part = centred(features[..., first : first + step])
        gram += part @ part.swapaxes(1, 2)
    diagonal = np.einsum("sii->si", gram)
    diagonal += 1e-11 * diagonal.max(axis=1, keepdims=True) + 1e-290
    return centred(np.concatenate([features[..., :1], np.linalg.cholesky(gram)], axis=2))


def _is_regular(features: Array, counts: Array, curves: Curve) -> Array:
    """Whether three moments give the tail: there are enough blocks, and none stands out."""
    n, squares = features.shape[1], np.einsum("snj,snj->sn", features, features)
    share, leverage = (0.05, 0.6) if n >= _MANY_BLOCKS else (0.25, 1.0)
    excess = (squares.max(axis=1) - squares.mean(axis=1)) / counts.min()
    modest = squares.max(axis=1) <= share * squares.sum(axis=1)
    return modest & (excess <= leverage * curves.deviation[:, 0]) & (n >= _SOME_BLOCKS)


def _brown(fisher: Array, curves: Curve) -> Array:
    """The tail of Fisher's sum, as a scaled chi-square that allows for the parts' correlation."""
    whole, scale, shape = curves.deviation.T
    correlation = (whole**2 - scale**2 - shape**2) / np.fmax(2 * scale * shape, 1e-300)
    factor = 1 + np.clip(correlation, 0.0, 1.0)
    return special.chdtrc(4 / factor, fisher / factor)


def least_pvalue(cut: Cut) -> float:
    """The share of all permutations that only move blocks within groups, or swap equal groups."""
    counts, log_factorial = cut.counts, lambda n: special.gammaln(n + 1.0)
    if cut.kind == "paired":
        return float(np.exp(-(counts[0] - 1) * log_factorial(len(counts))))
    alike = log_factorial(counts).sum() + log_factorial(np.bincount(counts)).sum()
    return float(np.exp(alike - log_factorial(counts.sum())))
