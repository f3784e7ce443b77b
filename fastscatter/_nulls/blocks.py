"""Block permutation: equal blocks of rows get their own locations, and are permuted whole.

Under the null hypothesis the blocks are exchangeable whatever the distribution, its ties and the
groups' locations, so nothing is fitted again for a permutation.
"""

import numpy as np
from scipy import special

from .._input.groups import Groups
from .._results.blocks import Blocks, draw, work_of_a_draw
from .._results.tally import Enough, combined, reaches
from .._rows.base import Rows
from .._rows.cut import Cut
from .._statistics.base import Measurement, Statistic
from .._util.errors import Caution, InputError, Mention
from .._util.typing import Array
from . import cuts
from .base import DEFAULT_RESAMPLES, Calibration, Null
from .moments import Curve, permutation_curve

_BUDGET = 1e9  # for drawn permutations, in the units of `costs`
_MOST_DRAWS = 199_999
_MANY_BLOCKS = 200  # from here on, a p-value may lie beyond the last draw
_ANCHOR = 10  # draws beyond the point from which the curve takes over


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
        features = statistic.block_features(rows.in_blocks(cut), cut.counts, measured)
        features[measured.fitted.failed] = 0.0
        degrees = statistic.fisher_degrees(len(rows.sizes), rows.k)
        found = self.test_features(features, cut, rows.sizes, degrees)
        found.cautions = cautions
        return found

    def test_features(
        self, features: Array, cut: Cut, sizes: Array, degrees: tuple[int, int] | None = None
    ) -> Calibration:
        """From features (sets, blocks, width), of which the first is the scale part's."""
        features, counts = _prepared(features, cut), cut.counts
        sums = np.add.reduceat(features, counts.cumsum() - counts, axis=1) ** 2 / counts[:, None]
        scale, shape = sums[..., 0].sum(axis=1), sums[..., 1:].sum(axis=(1, 2))
        values = combined(np.column_stack([scale + shape, scale, shape]), degrees)
        found, closed = Calibration.blank(len(values)), np.zeros(len(values), bool)
        if self.run.n_resamples is None and cut.kind != "paired":
            closed = has_closed_form(features, counts)
        if closed.any():
            found.pvalues[closed] = _closed_form(features[closed], counts, values[closed], degrees)
        affordable = max(int(_BUDGET / work_of_a_draw(features[0], counts)), 999)
        found.methods = [self.method] * len(values)
        found.counts[:, 0] = count = min(affordable, DEFAULT_RESAMPLES)
        shared = cut.kind, cut.size, counts, sizes - counts * cut.size
        for b, (own, is_closed) in enumerate(zip(values.tolist(), closed.tolist(), strict=True)):
            recipe = (features[b], self.run.seed, count, degrees) if is_closed else None
            found.blocks[b] = Blocks(*shared, *own, is_closed, recipe)
            if not is_closed:
                self._permute(features[b], cut, values[b], degrees, affordable, found, b)
        np.maximum(found.pvalues, _least_pvalue(cut), out=found.pvalues)
        found.intervals[..., 1] = np.maximum(found.intervals[..., 1], found.pvalues)
        return found

    def _permute(
        self,
        features: Array,
        cut: Cut,
        observed: Array,
        degrees: tuple[int, int] | None,
        affordable: int,
        found: Calibration,
        b: int,
    ) -> None:
        """Fill in data set b from drawn permutations."""
        run, many = self.run, len(features) >= _MANY_BLOCKS
        count = run.n_resamples or min(affordable, _MOST_DRAWS if many else DEFAULT_RESAMPLES)
        enough = Enough(None if run.n_resamples else observed, times=3)
        test = enough.test and (lambda draws: enough.test(combined(draws, degrees)))
        draws = draw(
            features, cut.counts, cut.kind == "paired", run.seed, count, enough=test, **run.where
        )
        draws = enough.trim(combined(draws, degrees))
        own = Calibration.from_draws(self.method, draws, observed)
        found.pvalues[b], found.intervals[b] = own.pvalues[0], own.intervals[0]
        found.draws[b], found.counts[b] = own.draws[0], own.counts[0]
        if many and run.n_resamples is None and len(draws) == count:
            curve, anchor = Curve.through(draws), np.sort(draws, axis=0)[-_ANCHOR]
            beyond = _ANCHOR / count * curve.tail(observed) / np.fmax(curve.tail(anchor), 1e-300)
            far = reaches(draws, observed).sum(axis=0) == 0
            found.pvalues[b, far] = np.minimum(beyond, found.pvalues[b])[far]

    def _cut(self, rows: Rows, measured: Measurement) -> tuple[Cut, list[Caution]]:
        if rows.groups.clusters is not None:
            return cuts.cluster_cut(rows.groups, self.run.block_size, self.run.seed), []
        if self.run.serial:
            return cuts.serial_cut(rows, measured.fitted, self.run.block_size)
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


def has_closed_form(features: Array, counts: Array) -> Array:
    return np.full(len(features), counts.sum() >= 6)


def _closed_form(
    features: Array, counts: Array, values: Array, degrees: tuple[int, int] | None
) -> Array:
    curves = [
        permutation_curve(own, counts) for own in (features, features[..., :1], features[..., 1:])
    ]
    pvalues = np.column_stack(
        [curve.tail(own) for curve, own in zip(curves, values.T, strict=True)]
    )
    return pvalues


def _least_pvalue(cut: Cut) -> float:
    """The share of all permutations that only move blocks within groups, or swap equal groups."""
    counts, log_factorial = cut.counts, lambda n: special.gammaln(n + 1.0)
    if cut.kind == "paired":
        return float(np.exp(-(counts[0] - 1) * log_factorial(len(counts))))
    alike = log_factorial(counts).sum() + log_factorial(np.bincount(counts)).sum()
    return float(np.exp(alike - log_factorial(counts.sum())))
