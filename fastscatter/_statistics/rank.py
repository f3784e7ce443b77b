"""The rank statistic: fit, distances, scores, group matrices, Q."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastscatter_kernels import layout, triangular
from fastscatter_kernels.fit import start
from fastscatter_kernels.layout import EXHAUSTED, MAX_PASSES, STATUS, TOLERANCE
from fastscatter_kernels.ranks import ranking
from fastscatter_kernels.statistics import aggregate, whole

from .._fit import diagnosis
from .._fit.iteration import canceller, fit
from .._input.groups import Groups
from .._nulls.base import Plan
from .._nulls.monte_carlo import simulate_parts
from .._parallel import costs
from .._rows.base import Rows
from .._util.errors import CalibrationWarning, ConvergenceWarning
from .._util.typing import Array
from .base import Caution, Measurement, Statistic
from .scores import adaptive
from .scores.functions import Score
from .scores.tables import score_table

_LARGEST_WHOLE = 1e5  # the cost of a pass up to which one compiled call beats the threads
# Small fits go far enough for symmetric rows to tie. Large ones stop once Q is good to 1e-7.
_TOLERANCE_WHOLE, _TOLERANCE_LARGE, _TOLERANCE_RESAMPLE = 1e-12, 1e-9, 1e-7
_TOLERANCE_ESTIMATE = 2e-7  # with no ranks to settle, a fit to many rows needs no more
_HEAVY_TIES = 0.25


@dataclass(slots=True)
class RankStatistic(Statistic):
    score: Score | None
    """None to choose it from the data."""
    settings: Array
    """A TOLERANCE of 0 leaves it to the size of the problem."""
    locations: Array | None = None
    whitener: Array | None = None

    title = "Rank test of scatter homogeneity"
    of_signs = True

    def fix_locations(self, locations: Array) -> None:
        self.settings[layout.LOCATION_RULE], self.locations = layout.KNOWN, locations

    def check(self, groups: Groups) -> None:
        diagnosis.check_sizes(groups, self.settings)

    def blank(self, sets: int, m: int, k: int) -> Measurement:
        measured = Measurement.zeros(sets, m, k)
        measured.weights = np.zeros((sets, 2, m))
        measured.details["score"] = [self.score and self.score.name] * sets
        if self.locations is not None:
            measured.places[:, :, layout.ANCHOR, :k] = self.locations
        if self.whitener is not None:
            measured.whiteners[:] = self.whitener
        return measured

    def measure(self, rows: Rows) -> Measurement:
        m, k, n = len(rows.sizes), rows.k, rows.n
        work = costs.per_pass(n, m, k)
        if rows.segments is not None and work < _LARGEST_WHOLE:
            segments = rows.segments[None]
            if work * self.settings[MAX_PASSES] < 5e8:
                return self.measure_sets(segments, k)
        measured = self.blank(1, m, k)
        places, whitener = measured.places[0], measured.whiteners[0]
        large = _TOLERANCE_ESTIMATE if m == 1 and n >= 20_000 else _TOLERANCE_LARGE
        settings = self._settings(_TOLERANCE_WHOLE if work < _LARGEST_WHOLE else large)
        measured.reports[0], tie = fit(rows, settings, places, whitener)
        report = measured.reports[0]
        if report[STATUS] > EXHAUSTED:
            return measured
        if (distances := rows.distances(places, whitener)) is None:
            report[STATUS] = layout.NON_FINITE
            return measured
        middle = np.array([(n - 1) // 2, n // 2])
        if m == 1:  # an estimator's fit: there is nothing to compare
            found = distances.order_statistics(middle)
        else:
            score = self.score
            if score is None:
                quantiles = distances.order_statistics(adaptive.positions(n))
                score = adaptive.CANDIDATES[adaptive.choose(quantiles[None], n, k)[0]]
            sums, found, report[layout.TIED_ROWS] = distances.scored_sums(score, tie, middle)
            weights = measured.weights = _weights(score, rows.sizes, k)[None]
            measured.details["score"] = [score.name]
            aggregate.rank_statistic(
                *(sums, rows.sizes, places, whitener, weights[0]),
                *(measured.matrices[0], np.empty((k, k)), report),
            )
        size = triangular.describe_whitener(whitener, measured.roots[0], measured.shapes[0])
        report[layout.SCALE] = size * float(found[0] + found[1]) / 2
        return measured

    def measure_sets(self, segments: Array, k: int) -> Measurement:
        if self.score is not None:
            return self._measure_whole(segments, k, self.score, ())[0]
        n = int(segments[0, :, layout.COUNT].sum())
        wanted = adaptive.positions(n).tolist()
        measured, found = self._measure_whole(segments, k, adaptive.CANDIDATES[0], wanted)
        choices = adaptive.choose(found[:, 2:], n, k)
        for choice in set(choices.tolist()) - {0}:
            sets = np.flatnonzero(choices == choice)
            again, _ = self._measure_whole(segments[sets], k, adaptive.CANDIDATES[choice], ())
            measured.reports[sets], measured.matrices[sets] = again.reports, again.matrices
            measured.weights[sets] = again.weights  # type: ignore[index]
        measured.details["score"] = [adaptive.CANDIDATES[choice].name for choice in choices]
        return measured

    def _measure_whole(
        self, segments: Array, k: int, score: Score, wanted: Any
    ) -> tuple[Measurement, Array]:
        sets, m, _ = segments.shape
        sizes = segments[0, :, layout.COUNT]
        n = sum(sizes.tolist())
        measured, weights = self.blank(sets, m, k), _weights(score, sizes, k)
        measured.weights[:] = weights  # type: ignore[index]
        positions = np.array([(n - 1) // 2, n // 2, *wanted])
        found = np.zeros((sets, len(positions)))
        moving = m if self.settings[layout.LOCATION_RULE] == layout.POOLED else 1
        scratch = (
            np.empty(max(n, start.PROBES)),
            ranking.new_rank_scratch(n),
            layout.new_sums(m, k),
            np.zeros(layout.memo_shape(moving, k)),
            np.empty((2, k, k)),
            layout.new_block(k),
        )
        whole.rank_test_sets(
            *(segments, self._settings(_TOLERANCE_WHOLE), score_table(score, k, n), weights),
            *(positions, (*measured.arrays(), found), scratch),
        )
        return measured, found

    def _settings(self, tolerance: float) -> Array:
        if self.settings[TOLERANCE]:
            return self.settings
        settings = self.settings.copy()
        settings[TOLERANCE] = tolerance
        return settings

    def _chosen_score(self, measured: Measurement) -> Score:
        name = measured.details["score"][0]
        return self.score or next(score for score in adaptive.CANDIDATES if score.name == name)

    def for_residuals(self, measured: Measurement) -> "RankStatistic":
        settings = self.settings.copy()
        settings[TOLERANCE] = max(settings[TOLERANCE], _TOLERANCE_RESAMPLE)
        settings[layout.STANDARDISED] = 1
        if settings[layout.LOCATION_RULE] == layout.KNOWN:
            settings[layout.SHAPE_KNOWN] = 1  # the pooled rows are the same in every permutation
        return replace(
            self,
            score=self._chosen_score(measured),
            settings=settings,
            locations=None,
            whitener=None,
        )

    def cost(self, sizes: Array, k: int) -> float:
        m, n = len(sizes), int(sizes.sum())
        passes = 2.0
        if k > 1 and self.settings[layout.LOCATION_RULE] != layout.KNOWN:
            # Fits slow down as the rows in a group come near k.
            passes += 10 + 40 * min(k * m / n, 1.0) ** 1.5
        return passes * costs.per_pass(n, m, k) + 20.0 * n

    def canceller(self, cost: float) -> Any:
        self.settings = self._settings(_TOLERANCE_WHOLE)  # the array that the kernels will read
        return canceller(self.settings, cost / 12)

    def explain(self, rows: Rows, measured: Measurement) -> str:
        return diagnosis.explain_fit(rows, self.settings, measured, self.locations)

    def cautions(self, reports: Array, groups: Groups) -> list[Caution]:
        cautions, n = [], sum(groups.sizes.tolist())
        worst = reports[0] if len(reports) == 1 else np.fmax.reduce(reports)
        if worst[STATUS] == EXHAUSTED:
            message = diagnosis.explain_exhausted(reports, groups, self.settings)
            cautions.append(Caution(message, ConvergenceWarning))
        if worst[layout.TIED_ROWS] >= _HEAVY_TIES * n and len(groups.sizes) > 1:
            share = f"{'Up to ' * (len(reports) > 1)}{worst[layout.TIED_ROWS] / n:.0%}"
            message = (
                f"{share} of the rows have distances tied with three or more others. The rank "
                "test assumes continuous data, and with ties this heavy no method of it is sure to "
                'hold the level. Use pseudo_gaussian_test with method="permutation".'
            )
            cautions.append(Caution(message, CalibrationWarning))
        return cautions

    def simulate(self, measured: Measurement, rows: Rows, count: int, plan: Plan) -> Array:
        score = self._chosen_score(measured)
        key = (rows.sizes.tobytes(), score.name)
        if key not in plan.simulated:
            plan.simulated[key] = simulate_parts(
                *(rows.sizes, rows.k, score, count, plan.seed),
                workers=plan.workers,
                executor=plan.executor,
                progress=plan.progress,
            )
        return plan.simulated[key]


def _weights(score: Score, sizes: Array, k: int) -> Array:
    """The weights (2, m) of the scale and the shape part in (5.5)."""
    square, variance = score.moments(k)
    return np.array([[1 / variance], [k * (k + 2) / (2 * square)]]) * sizes
