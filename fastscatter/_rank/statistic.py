"""The rank statistic: fit, distances, scores, group matrices, Q."""

from dataclasses import dataclass, replace

import numpy as np

from fastscatter_kernels import layout
from fastscatter_kernels.statistics.aggregate import rank_statistics

from .._data.input.groups import Groups
from .._data.rows.base import Distances, Rows
from .._engine.features import features_of, matrices_of
from .._engine.statistic import Measurement, Statistic
from .._fit import diagnosis
from .._fit.fitted import Fitted
from .._fit.float32 import may_score_in_float32
from .._fit.robust import Model
from .._inference.aligning import aligned_invariantly
from .._inference.combining import combined
from .._inference.refit import HEAVY_TIES
from .._parallel import costs
from .._rank_scores import adaptive
from .._rank_scores.functions import Score
from .._rank_scores.tables import RankToScore
from .._util.errors import CalibrationWarning, DegenerateDataError, Mention, PackageWarning, Remedy
from .._util.typing import Array
from . import blocks as rank_blocks

_LOCATIONS = {layout.BY_GROUP: "group", layout.POOLED: "pooled", layout.KNOWN: "known"}


@dataclass
class RankStatistic(Statistic):
    score: Score | None
    """None to choose it from the data."""
    model: Model
    combine: str = "sum"

    title = "Rank test of scatter homogeneity"
    of_signs = takes_blocks = True

    @property
    def fits_shape(self) -> bool:
        return self.model.whitener is None

    @property
    def known_locations(self) -> Array | None:
        return self.model.locations

    def fallback(self) -> "RankStatistic | None":
        if not self.model.may_pool or self.hypothesis == "correlation":  # it needs own shapes
            return None
        return replace(self, model=self.model._replace(rule=layout.POOLED, may_pool=False))

    def on_columns(self, kept: Array) -> "RankStatistic":
        if len(kept) == 1 and self.hypothesis != "equal":
            message = " needs two columns, and one is left. Pass ", Remedy(hypothesis="equal"), "."
            raise DegenerateDataError(Mention(hypothesis=self.hypothesis), message)
        known = self.model.locations
        model = self.model._replace(locations=None if known is None else known[:, kept])
        return replace(self, model=model, combine=self.combine if len(kept) > 1 else "sum")

    def is_slow(self, cost: float) -> bool:
        return cost * self.model.max_iter / 12 >= costs.PATIENCE

    def check(self, groups: Groups) -> None:
        diagnosis.check_sizes(groups, self.model)

    def blank(self, fitted: Fitted, m: int) -> Measurement:
        sets, k, _ = fitted.whiteners.shape
        details = {
            "score": [self.score and self.score.name] * sets,
            "location": [_LOCATIONS[self.model.rule]] * sets,
        }
        return Measurement(
            fitted,
            values=np.zeros((sets, 3)),
            matrices=np.zeros((sets, m, k, k)),
            weights=np.zeros((sets, 2, m)),
            details=details,
            spreads=np.zeros((sets, m)),
        )

    def measure(self, rows: Rows) -> Measurement:
        rows = self.model.suit(rows)
        fitted = self.model.fit(rows)
        if not fitted.all_failed:
            distances = rows.distances(fitted.places, fitted.whiteners, fitted.reports)
        if fitted.all_failed:  # the distances, too, can fail
            return self.blank(fitted, len(rows.sizes))
        scores = [self.score] if self.score else self._choose_scores(distances, rows)
        measured = self.blank(fitted, len(rows.sizes))
        if not self.model.standardised:  # a resample needs no spreads
            measured.spreads = distances.typical()
        if not rows.is_stack:
            distances.in_float32 = may_score_in_float32(rows.n, fitted.whiteners, fitted.places)
        scorers = [RankToScore(score, rows.k, rows.n) for score in scores]
        sums = distances.scored_sums(scorers, fitted.reports)
        if self.score is None:
            measured.details["score"] = [score.name for score in scores]
        self.aggregate(sums, rows, [score.weights(rows.k) for score in scores], measured)
        self.combined(measured.values, len(rows.sizes), rows.k)
        return measured

    def aggregate(self, sums: Array, rows: Rows, per_row: list, measured: Measurement) -> None:
        """From the groups' sums to their matrices and (5.5)."""
        fitted, whiteners = measured.fitted, measured.whiteners
        weights = np.array(per_row)
        results = measured.weights, measured.matrices, measured.values
        scratch = fitted.roots[0]
        rank_statistics(sums, rows.sizes, fitted.places, whiteners, weights, results, scratch)
        fitted.describe()

    def combined(self, values: Array, m: int, k: int) -> Array:
        """Under Fisher's rule, replace Q in place by the parts' combination."""
        if self.combine == "sum":
            return values
        chi_squares = [[df / 2, 0, 2] for df in self.degrees(m, k)[1:]]  # as Gamma laws
        return combined(values, np.array(chi_squares))

    def degrees(self, m: int, k: int) -> tuple[int, int, int]:
        df, scale, shape = Statistic.degrees(self, m, k)
        return df if self.combine == "sum" else 4, scale, shape

    def _choose_scores(self, distances: Distances, rows: Rows) -> list[Score]:
        quantiles = distances.order_statistics(adaptive.positions(rows.n))
        return [adaptive.CANDIDATES[i] for i in adaptive.choose(quantiles, rows.n, rows.k)]

    def block_features(self, blocks: Rows, counts: Array, measured: Measurement) -> Array:
        fitted = measured.fitted
        reports = measured.fitted.reports.copy()
        k = blocks.k
        whiteners = fitted.whiteners
        scales = fitted.working_scales().repeat(len(blocks.sizes))
        scores = [self.chosen_score(measured, b) for b in range(1 if self.score else blocks.sets)]
        shape = whiteners[0], fitted.roots[0]
        has_fitted_centres = self.model.rule != layout.KNOWN
        if has_fitted_centres and rank_blocks.is_suited(blocks, *shape, measured.spreads):
            return rank_blocks.block_features(blocks, *shape, scales[0], scores[0], reports[0])
        distances = self.block_distances(blocks, counts, fitted, whiteners, scales)
        scorers = [RankToScore(score, k, blocks.n) for score in scores]
        sums = distances.scored_chunks(scorers, reports)
        matrices = matrices_of(sums, blocks, distances.places, whiteners, centre=False)
        return features_of(matrices, blocks, np.array([score.weights(k) for score in scores]))

    def block_distances(
        self, blocks: Rows, counts: Array, fitted: Fitted, whiteners: Array, scales: Array
    ) -> Distances:
        """Each row's distance from its block's centre, or from its group's known location."""
        if self.model.rule != layout.KNOWN:
            return blocks.centred_distances(whiteners, scales)
        places = fitted.places.repeat(np.tile(counts, blocks.sets), axis=0)
        return blocks.distances(places, whiteners, fitted.reports.copy())

    def chosen_score(self, measured: Measurement, which: int = 0) -> Score:
        """The score that was given, or else the one chosen for a data set."""
        name = measured.details["score"][which]
        return self.score or next(score for score in adaptive.CANDIDATES if score.name == name)

    def aligned(self, pool: Array, sizes: Array) -> Array:
        return aligned_invariantly(pool, sizes) if self.model.rule == layout.BY_GROUP else pool

    def for_residuals(self, measured: Measurement) -> "RankStatistic":
        model = self.model.for_residuals(measured.fitted.whiteners.shape[1])
        return replace(self, score=self.chosen_score(measured), model=model)

    def cost(self, sizes: Array, k: int) -> float:
        n = int(sizes.sum())
        return (2 + self.model.passes(sizes, k)) * costs.per_pass(n, len(sizes), k) + 20.0 * n

    def explain(self, rows: Rows, fitted: Fitted) -> DegenerateDataError:
        return diagnosis.explain_fit(rows, self.model, fitted)

    def warnings(self, reports: Array, groups: Groups, method: str) -> list[PackageWarning]:
        warnings = diagnosis.convergence_warnings(reports, groups, self.model)
        share = max(reports[:, layout.TIED_ROWS].tolist()) / sum(groups.sizes.tolist())
        if share >= HEAVY_TIES and method != "block-permutation":
            message = (
                f"{'Up to ' * (len(reports) > 1)}{share:.0%} of the rows have distances tied with "
                "three or more others. With ties this heavy, this p-value can be far too "
                "small. Pass "
            )
            warnings.append(CalibrationWarning(message, Remedy(method="block-permutation"), "."))
        return warnings
